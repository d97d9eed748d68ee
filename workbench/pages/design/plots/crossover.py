"""The Crossover tab: the ways of a design and their sum, or the two ways that a lowpass or highpass gives."""

import contextlib
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from PySide6.QtWidgets import QWidget

from dspcore import Band, Design, DspError, SpecError, realize, reporting_to
from dspcore.curves.crossover import make_crossover
from dspcore.curves.way_sum import WaySum, sum_ways
from dspcore.curves.ways import add_way, list_ways, split_into_ways
from dspcore.filesystem import write_file
from dspcore.progress import Progress
from workbench.context import Context
from workbench.model.worker import Worker
from workbench.pages.design.plots.way_table import WayTable
from workbench.plots.axis import LOG_FREQUENCY, Axis
from workbench.plots.curve import Curve, Stroke
from workbench.plots.plot import Plot
from workbench.widgets.labels import Label, make_button, set_role
from workbench.widgets.layout import GAP, make_column, make_row
from workbench.widgets.prompts import choose_file_to_save, finish_editing, show_error
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole

_SPAN_RATIO = 30
_DEPTH_DB = 48
_WAY_STYLES = (
    (ColorRole.THIRD, Stroke.DASH_DOT),
    (ColorRole.SECOND, Stroke.DASHED),
    (ColorRole.FOURTH, Stroke.LONG_DASHED),
    (ColorRole.TEXT, Stroke.DASH_DOT_DOT),
)


class _Result(NamedTuple):
    total: WaySum
    """Of the whole chains on their target, as they are exported."""
    summary: str


class CrossoverView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, document = context, context.document
        self._worker = Worker(self)
        self.plot = Plot(LOG_FREQUENCY, Axis("Magnitude", "dB"))
        self.reversed_sum = self.plot.add_curve("Sum, reversed", ColorRole.MUTED, Stroke.DOTTED)
        self.sum = self.plot.add_curve("Sum", ColorRole.ACCENT, Stroke.BOLD)
        self.way_curves: list[Curve] = []
        self.table = WayTable(document)
        self.summary = Label(wrap=True)
        self.split = make_button(
            "Make two-way",
            "Put both halves in this design, each with its own gain, delay, polarity, bands and driver.",
            partial(self._apply_to_member, "Make two-way", split_into_ways),
        )
        set_role(self.split, "primary")
        self.swap = make_button(
            "Other half",
            "Make the design the other half, to hear it.",
            partial(self._apply_to_member, "Change to the other half", _make_other_half),
        )
        exports = [
            make_button(
                f"Export {band}…", "The whole chain, with this half in it.", partial(self._export, band)
            )
            for band in (Band.LOWPASS, Band.HIGHPASS)
        ]
        self.add_way = make_button(
            "Add way",
            "Divide the highest way in two.",
            partial(document.edits.apply_change, "Add way", add_way),
        )
        self.save_sum = make_button("Save sum…", "Write the sum as an FRD file.", self._save_sum)
        self._half_buttons = (self.split, *exports, self.swap)
        self._way_widgets = (self.table, self.add_way, self.save_sum)
        footer = make_row(self.summary, self.add_way, self.save_sum, spacing=4)
        footer.setStretchFactor(self.summary, 1)
        half_row = make_row(self.split, None, *exports, self.swap, spacing=4)
        controls = make_column(self.table, footer, half_row, margin=GAP - 2, spacing=2)
        self.setLayout(layout := make_column(self.plot, controls, spacing=0))
        layout.setStretchFactor(self.plot, 1)
        Refresher(self, self._refresh, document.settled, document.selection_changed)

    def _refresh(self) -> None:
        document = self._context.document
        design = document.design
        for widget in (*self._half_buttons, *self._way_widgets):
            widget.setVisible((widget in self._way_widgets) == design.has_channels)
        with contextlib.suppress(SpecError):
            self.table.show_ways(list_ways(design))
        # On a worker, because the other half may contain a delay equalizer that must be optimized again.
        self._worker.start(
            partial(_compute_result, design, document.selected_member), self._show_result, self._show_error
        )

    def _enable_buttons(self, is_enabled: bool) -> None:
        for button in (*self._half_buttons, self.add_way, self.save_sum):
            button.setEnabled(is_enabled)

    def _show_error(self, error: DspError) -> None:
        self._enable_buttons(False)
        self.summary.setText(str(error))
        for curve in self.plot.curves:
            curve.clear()

    def _show_result(self, result: _Result) -> None:
        total, summary = result
        self._enable_buttons(True)
        self.plot.link.set_sample_rate(self._context.document.design.sample_rate_hz)
        points_hz = total.frequencies_hz
        if len(self.way_curves) != len(total.ways):
            for curve in self.way_curves:
                curve.remove()
            styles = zip(total.ways, cycle(_WAY_STYLES))
            self.way_curves = [self.plot.add_curve(way.title, *style) for way, style in styles]
        for curve, way, gains_db in zip(self.way_curves, total.ways, total.way_gains_db, strict=True):
            curve.name = way.title
            curve.set_data(points_hz, gains_db)
        # The second way takes part in both crossovers of a three-way design.
        self.reversed_sum.name = f"{total.ways[1].title} reversed"
        self.reversed_sum.set_data(points_hz, total.compute_gain_db(total.ways[1].channel))
        self.sum.set_data(points_hz, total.compute_gain_db())
        crossings_hz = total.crossings_hz or (points_hz[0], points_hz[-1])
        low_hz, high_hz = min(crossings_hz) / _SPAN_RATIO, max(crossings_hz) * _SPAN_RATIO
        max_db = 6 * np.ceil(max(self.sum.y.max(), total.way_gains_db.max()) / 6 + 0.4)
        self.plot.set_default_range(
            x=(max(low_hz, points_hz[0]), min(high_hz, points_hz[-1])), y=(max_db - _DEPTH_DB, max_db)
        )
        self.summary.setText(summary)

    def _apply_to_member(self, text: str, change: Callable[[Design, int | None], Design]) -> None:
        document, member = self._context.document, self._context.document.selected_member
        document.edits.apply_change(text, lambda design: change(design, _find_member(design, member)))

    def _export(self, band: Band) -> None:
        from workbench.dialogs.export_dialog import ExportDialog

        document = self._context.document
        if not finish_editing(self, document):
            return
        try:
            member = _find_member(document.design, document.selected_member)
            design = make_crossover(document.design, member).get_half(band)
        except DspError as error:
            show_error(self, str(error))
            return
        dialog = ExportDialog(self._context, self.window(), design=design)
        dialog.setWindowTitle(f"Export the {band}")
        dialog.exec()
        dialog.deleteLater()

    def _save_sum(self) -> None:
        document = self._context.document
        if finish_editing(self, document) and (
            path := choose_file_to_save(self, "Save the sum", "Response (*.frd)", f"{document.name} sum.frd")
        ):
            try:
                write_file(path, _sum_realized_ways(document.design).format_frd())
            except DspError as error:
                show_error(self, str(error))


def _find_member(design: Design, member: int) -> int | None:
    """Return `member` if it is a lowpass or highpass, or else None, which selects the chain's last one."""
    with contextlib.suppress(SpecError):
        make_crossover(design, member)
        return member
    return None


def _make_other_half(design: Design, member: int | None) -> Design:
    return make_crossover(design, member).other_half()


def _sum_realized_ways(design: Design) -> WaySum:
    return sum_ways(design, get_filter=lambda way: realize(way).filter)


def _compute_result(design: Design, selected_member: int, progress: Progress) -> _Result:
    with reporting_to(progress):
        if design.has_channels:
            total = _sum_realized_ways(design)
            return _Result(total, " ".join([total.describe(), *total.list_notes()]))
        member = _find_member(design, selected_member)
        pair = make_crossover(design, member)
        # The halves are realized as they are exported, with any fitted coefficients of the given one.
        split = split_into_ways(design, member)
        low, high = (realize(pair.get_half(band)).filter for band in (Band.LOWPASS, Band.HIGHPASS))
        total = sum_ways(split, get_filter=lambda way: low if way is split.for_channel("L") else high)
        return _Result(total, pair.describe())
