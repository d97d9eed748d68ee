"""The chains that meet the selected resampler's spec, side by side."""

from dataclasses import replace
from functools import partial

from PySide6.QtWidgets import QHeaderView, QTableWidget, QWidget

from dspcore import DspError, reporting_to
from dspcore.multirate import Plan, Resampler
from dspcore.progress import Progress
from dspcore.units import format_quantity
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.pages.design.controls import configure_table, make_table_item
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.layout import make_column
from workbench.widgets.refresher import Refresher

_COLUMNS = {
    "Factors": "The rate change of each stage. Click a plan to use it.",
    "Mults": "Multiplies for each input sample. Symmetric taps are not folded.",
    "Words": "Memory: the coefficients and the stored samples.",
    "Delay": "The group delay at 0 Hz.",
}


class PlanTable(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._worker = document, Worker(self)
        self._request: tuple[Resampler, float] | None = None
        self._plans: tuple[Plan, ...] = ()
        self.table = table = QTableWidget(0, len(_COLUMNS))
        configure_table(table, table.fontMetrics().height() + 4)
        set_accessible_text(table, "Plans compared", _COLUMNS["Factors"])
        table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for index, (heading, tooltip) in enumerate(_COLUMNS.items()):
            table.setHorizontalHeaderItem(index, make_table_item(heading, tooltip, is_numeric=index > 0))
            table.setColumnWidth(index, table.fontMetrics().horizontalAdvance("00.0 ms") + 9)
        table.cellClicked.connect(self._select_plan)
        table.cellActivated.connect(self._select_plan)
        self.setLayout(make_column(Label("Plans compared", "heading"), table, spacing=3))
        self._show_plans(())
        Refresher(self, self._refresh, document.settled, document.selection_changed)

    def _refresh(self) -> None:
        document = self._document
        if not isinstance(recipe := document.recipe, Resampler):
            return
        request = (
            replace(recipe, plan=1),
            document.member_rate_hz,
        )
        if request != self._request:
            self._request = request
            self._show_plans(())
            self._worker.start(partial(_list_plans, *request), self._show_plans, self._on_search_failed)
        self._select_current()

    def _on_search_failed(self, error: DspError) -> None:
        """A saved result stays valid if its recipe can no longer be planned, and then has no runners-up."""

    def _show_plans(self, plans: tuple[Plan, ...]) -> None:
        self._plans, table = plans, self.table
        table.setRowCount(len(plans))
        for row_index, plan in enumerate(plans):
            factors = (max(stage.ratio, 1 / stage.ratio) for stage in plan.filter.stages)
            cells = (
                " × ".join(map(str, factors)),
                f"{plan.multiplies_per_input:,.{2 if plans[0].multiplies_per_input < 100 else 0}f}",
                f"{plan.memory_words:,}",
                format_quantity(plan.delay_seconds, "s", 3),
            )
            for index, text in enumerate(cells):
                table.setItem(row_index, index, make_table_item(text, plan.describe(), is_numeric=index > 0))
        table.setFixedHeight(
            table.horizontalHeader().sizeHint().height() + table.verticalHeader().length() + 2
        )
        self._select_current()

    def _select_current(self) -> None:
        filters = [plan.filter for plan in self._plans]
        if (filter := self._document.design.member_filters[self._document.selected_member]) in filters:
            self.table.selectRow(filters.index(filter))
        else:
            self.table.clearSelection()

    def _select_plan(self, row_index: int) -> None:
        recipe = self._document.recipe
        if isinstance(recipe, Resampler) and self._request and self._request[0] == replace(recipe, plan=1):
            self._document.edits.set_recipe("Change plan", lambda: replace(recipe, plan=row_index + 1))
        if not self._document.edits.is_designing:
            self._select_current()


def _list_plans(recipe: Resampler, sample_rate_hz: float, progress: Progress) -> tuple[Plan, ...]:
    with reporting_to(progress):
        return recipe.list_plans(sample_rate_hz)
