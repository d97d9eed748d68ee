"""The IIR families and the FIR methods side by side, for the selected mask."""

from contextlib import suppress
from functools import partial
from itertools import zip_longest

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QCheckBox, QHeaderView, QTableWidget, QWidget

from dspcore import Candidate, SpecError, StepMetrics, compare_families, compare_fir_methods, reporting_to
from dspcore.fir import FirMaskRecipe, Phase
from dspcore.fir.methods import METHODS
from dspcore.iir.families import MASK_FAMILIES
from dspcore.progress import Progress
from dspcore.recipes.comparison import FIR_CHOICES
from dspcore.units import format_quantity
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.pages.design.controls import configure_table, make_selected_editor, make_table_item
from workbench.pages.design.plots.view_state import ViewState
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.refresher import Refresher

_COLUMNS = {
    "": "Click a family to use it.",
    "Order": "The minimum order that meets the mask. An FIR filter has one tap more.",
    "Mults": "Multiplies for each sample. A linear-phase FIR filter needs one for each pair of taps.",
    "Group\ndelay": "The maximum group delay in the passband.",
    "Delay\nvariation": "Group-delay variation in the passband, peak to peak. It distorts waveforms.",
    "Overshoot": "The peak of the step response beyond its final value.",
    "Rise\ntime": "Of the step response, from 10 % to 90 %.",
    "Settling\ntime": "Until the step response stays within 2 % of its final value or, at 0, of its peak.",
}
_FIRST_STEP_COLUMN = 5
_VALUE_COUNT = len(_COLUMNS) - 1
_TITLES = {
    **{family.title: f"An IIR filter of the {family.title} family." for family in MASK_FAMILIES.values()},
    **{
        f"FIR {METHODS[name].title if phase is Phase.LINEAR else 'min. φ'}": (
            f"{METHODS[name].title} FIR filter of {phase} phase."
        )
        for name, phase in FIR_CHOICES
    },
}
"""Each row's title and tooltip."""
_DEBOUNCE_MS = 250
_MAX_COMPARED_TAP_COUNT = 10_000
"""A longer design takes seconds, so its row shows the estimate until it is selected."""


class FamilyTable(QWidget):
    def __init__(self, document: Document, view: ViewState) -> None:
        super().__init__()
        self._document = document
        self._candidates: list[Candidate] = []
        self._designed_row_count = 0
        self._is_suspended = False
        self.overlay = set_accessible_text(
            QCheckBox("Overlay"), "Overlay families", "Draw every IIR family's curves on the plots."
        )
        self.overlay.toggled.connect(view.set_compares_families)
        self.step = set_accessible_text(
            QCheckBox("Step"), "Step metrics", "Show overshoot, rise time and settling time."
        )
        self.step.toggled.connect(self._show_columns)
        self.table = self._make_table()
        self._show_columns(False)
        self.table.cellClicked.connect(self._select_family)
        self.table.cellActivated.connect(self._select_family)
        self.setLayout(
            make_column(
                make_row(Label("Families compared", "heading"), None, self.step, self.overlay),
                self.table,
                spacing=3,
            )
        )
        # Delays and FIR lengths require designing each filter, so they are debounced.
        self._debounce = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce.timeout.connect(self._design_next_row)
        self._worker = Worker(self)
        document.changed.connect(self._cancel_design)
        Refresher(self, self._refresh, document.settled, document.selection_changed)

    @property
    def is_complete(self) -> bool:
        """Whether every row has been designed."""
        return 0 < self._designed_row_count == len(self._candidates)

    def set_suspended(self, is_suspended: bool) -> None:
        """Suspend the FIR designs, which take seconds and would slow a running search."""
        self._is_suspended = is_suspended
        self._cancel_design()
        self._debounce.start()

    def _make_table(self) -> QTableWidget:
        table = QTableWidget(len(_TITLES), len(_COLUMNS))
        configure_table(table, table.fontMetrics().height() + 4)
        set_accessible_text(table, "Families compared", _COLUMNS[""])
        for column_index, (heading, tooltip) in enumerate(_COLUMNS.items()):
            table.setHorizontalHeaderItem(
                column_index, make_table_item(heading, tooltip, is_numeric=column_index > 0)
            )
        for row_index, (title, tooltip) in enumerate(_TITLES.items()):
            table.setItem(row_index, 0, make_table_item(title, tooltip, is_numeric=False))
        metrics, header_view = table.fontMetrics(), table.horizontalHeader()
        header_view.setMinimumSectionSize(10)
        header_view.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for column_index, widest_text in enumerate(
            ("Order", "Mults", "000 ms", "variation", "Overshoot", "0.00 ms", "0.00 ms"), 1
        ):
            table.setColumnWidth(column_index, metrics.horizontalAdvance(widest_text) + 9)
        table.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        table.setFixedHeight(header_view.sizeHint().height() + table.verticalHeader().length() + 2)
        return table

    def _show_columns(self, shows_step: bool) -> None:
        for column_index in range(1, len(_COLUMNS)):
            self.table.setColumnHidden(column_index, (column_index >= _FIRST_STEP_COLUMN) != shows_step)

    def _refresh(self) -> None:
        if (comparison := make_selected_editor(self._document).family_comparison) is None:
            return
        (mask, margin), rate_hz = comparison, self._document.member_rate_hz
        candidates = compare_families(mask, sample_rate_hz=rate_hz, margin=margin)
        # If no FIR method reaches the mask's attenuation, the FIR rows stay empty.
        with suppress(SpecError):
            candidates += compare_fir_methods(mask, sample_rate_hz=rate_hz)
        if candidates != self._candidates:
            self._candidates, self._designed_row_count = candidates, 0
            self._worker.cancel()
            for row_index, candidate in zip_longest(range(len(_TITLES)), candidates):
                self._show_row(row_index, _format_initial_cells(candidate) if candidate else ["–"])
        self._select_current()
        self._debounce.start()

    def _select_current(self) -> None:
        recipes = [candidate.recipe for candidate in self._candidates]
        if self._document.recipe in recipes:
            self.table.selectRow(recipes.index(self._document.recipe))
        else:
            self.table.clearSelection()

    def _cancel_design(self) -> None:
        """Cancel the worker's design, which would slow a drag."""
        self._worker.cancel()
        self._debounce.stop()

    def _design_next_row(self) -> None:
        if self._designed_row_count < len(self._candidates) and not self._is_suspended:
            self._worker.start(
                partial(_compute_cells, self._candidates[self._designed_row_count]), self._on_row_designed
            )

    def _on_row_designed(self, cells: list[str]) -> None:
        self._show_row(self._designed_row_count, cells)
        self._designed_row_count += 1
        self._design_next_row()

    def _show_row(self, row_index: int, cells: list[str]) -> None:
        """The last of `cells` fills the remaining columns."""
        for column_index, text in enumerate(cells + cells[-1:] * (_VALUE_COUNT - len(cells)), 1):
            self.table.setItem(row_index, column_index, make_table_item(text, is_numeric=True))

    def _select_family(self, row_index: int) -> None:
        if row_index < len(self._candidates):
            self._document.edits.set_recipe("Change family", lambda: self._candidates[row_index].recipe)
        if not self._document.edits.is_designing:
            self._select_current()


def _format_initial_cells(candidate: Candidate) -> list[str]:
    if isinstance(candidate.recipe, FirMaskRecipe):
        return ["…"]
    return [_format_count(candidate.order), _format_count(candidate.multiplies_per_sample), "…"]


def _compute_cells(candidate: Candidate, progress: Progress) -> list[str]:
    rate_hz = candidate.sample_rate_hz
    fir = candidate.recipe if isinstance(candidate.recipe, FirMaskRecipe) else None
    if fir and (tap_count := fir.estimate_length(rate_hz)) > _MAX_COMPARED_TAP_COUNT:
        return [f"~{_format_approximate_count(tap_count)}", "–"]
    with reporting_to(progress):
        delays = candidate.delay_samples, candidate.delay_spread_samples
    if fir and candidate.filter is None:
        return [f"~{_format_approximate_count(candidate.order)}", "–"]
    times = [
        "–" if delay is None else format_quantity(delay / rate_hz, "s", 2) if delay else "0"
        for delay in delays
    ]
    return [
        _format_count(candidate.order),
        _format_count(candidate.multiplies_per_sample),
        *times,
        *_format_step_cells(candidate.step),
    ]


def _format_step_cells(step: StepMetrics | None) -> list[str]:
    if step is None:
        return ["–"]
    overshoot = "–" if step.overshoot_percent is None else f"{step.overshoot_percent:.1f} %"
    times_s = step.rise_time_s, step.settling_time_s
    return [overshoot, *("–" if time_s is None else format_quantity(time_s, "s", 3) for time_s in times_s)]


def _format_count(number: int) -> str:
    return str(number) if number < 100_000 else _format_approximate_count(number)


def _format_approximate_count(number: float) -> str:
    return format_quantity(number, "", 2).replace(" ", "")
