"""The structures compared for the current design and arithmetic."""

import math
from dataclasses import replace

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHeaderView, QTableWidget

from dspcore import Design, Structure, StructureTrial, compare_structures
from dspcore.progress import Progress
from dspcore.realization.structures import get_structure_type
from workbench.model.document import Document
from workbench.pages.design.controls import configure_table, make_table_item
from workbench.pages.design.realization.view_helpers import compute_on_change
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.theme import ColorRole, get_color

_COLUMNS = {
    "Structure": "Click a structure to use it.",
    "Verdict": "With plain rounding, unless marked as optimized. Optimization may resolve a spec violation.",
    "Noise": "Total round-off error, including DC, relative to a full-scale sine.",
    "Multiplies": "For each sample.",
    "Bytes": "Of coefficients and state, for one channel.",
    "M4 instr.": ("Estimated Cortex-M4 instructions per sample for the sections, in the C export."),
}
_VERDICT_COLUMN = 1

_Row = tuple[Structure, ColorRole, list[str], str]


class StructureTable(QTableWidget):
    def __init__(self, document: Document) -> None:
        super().__init__(0, len(_COLUMNS))
        self._document = document
        self._structures: list[Structure] = []
        set_accessible_text(self, "Structures compared", "")
        configure_table(self, self.fontMetrics().height() + 3)
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(_VERDICT_COLUMN, QHeaderView.ResizeMode.Stretch)
        for column_index, (heading, tooltip) in enumerate(_COLUMNS.items()):
            item = make_table_item(heading, tooltip, is_numeric=column_index > _VERDICT_COLUMN)
            self.setHorizontalHeaderItem(column_index, item)
        self.cellClicked.connect(self._select_structure)
        self.cellActivated.connect(self._select_structure)
        self.worker = compute_on_change(self, document, _compute_rows, self._show_rows)
        self.worker.busy_changed.connect(
            lambda busy: self.setCursor(Qt.CursorShape.BusyCursor if busy else Qt.CursorShape.ArrowCursor)
        )

    def _show_rows(self, rows: list[_Row]) -> None:
        self._structures = [structure for structure, *_ in rows]
        self.setRowCount(len(rows))
        for row_index, (structure, color_role, cells, details) in enumerate(rows):
            for column_index, text in enumerate(cells):
                tooltip = details if column_index else get_structure_type(structure).summary
                item = make_table_item(text, tooltip, is_numeric=column_index > _VERDICT_COLUMN)
                if column_index == _VERDICT_COLUMN:
                    item.setForeground(get_color(color_role))
                self.setItem(row_index, column_index, item)
        self.selectRow(self._structures.index(self._document.design.target.structure))

    def _select_structure(self, row_index: int) -> None:
        target = replace(self._document.design.target, structure=self._structures[row_index])
        self._document.edits.apply_change("Change structure", lambda design: design.with_target(target))


def _compute_rows(design: Design, progress: Progress) -> list[_Row]:
    rows = []
    for trial in compare_structures(design):
        progress(0)
        rows.append(_format_row(trial))
    return rows


def _format_row(trial: StructureTrial) -> _Row:
    verdict, cost, structure = trial.verdict, trial.cost, trial.design.target.structure
    color_role, mark = (ColorRole.GOOD, "✓") if verdict.meets_spec else (ColorRole.BAD, "✕")
    headline = f"{mark} {verdict.headline}"
    noise = (
        f"{trial.noise_dbfs:.0f} dBFS"
        if math.isfinite(trial.noise_dbfs)
        else "–"
        if trial.noise_dbfs > 0
        else "none"
    )
    costs = (
        [f"{round(count, 2):,}" for count in (cost.multiplies, cost.memory_bytes, trial.instructions)]
        if cost
        else ["–"] * 3
    )
    details = " ".join([replace(verdict, advice_findings=()).explanation, *verdict.warnings])
    return (
        structure,
        color_role,
        [structure.label, headline + ", optimized" * bool(trial.design.fitted), noise, *costs],
        details,
    )
