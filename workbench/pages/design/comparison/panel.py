"""The design and its snapshots in one table, and the commands that manage the snapshots."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QEvent, QSize, Qt, QTimer
from PySide6.QtGui import QAction, QGuiApplication, QIcon, QPainter, QPixmap
from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

import dspcore
from dspcore import Design, DspError
from dspcore.design.design import Snapshot
from dspcore.progress import Progress
from dspcore.realization.metrics import METRIC_COLUMNS, DesignMetrics, measure_design
from dspcore.recipes.snapshots import (
    CURRENT_NAME,
    add_snapshot,
    suggest_name,
)
from workbench.context import Context
from workbench.model.worker import Worker
from workbench.pages.design.controls import add_shortcut, configure_table, make_table_item
from workbench.pages.design.plots.view_state import FilterTrace, ViewState
from workbench.plots.layer import make_pen
from workbench.widgets.banner import Banner
from workbench.widgets.labels import Label, make_button, set_accessible_text
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.prompts import choose_file_to_open, finish_editing
from workbench.widgets.refresher import Refresher

_DEBOUNCE_MS = 150
_SWATCH_SIZE = QSize(30, 10)


class ComparisonPanel(QWidget):
    """Row 0 is the design, and each further row a snapshot."""

    def __init__(self, context: Context, state: ViewState) -> None:
        super().__init__()
        self._context, self._document, self._state = context, context.document, state
        self._metrics: dict[Design, DesignMetrics] = {}
        self._worker = Worker(self)
        self._debounce = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce.timeout.connect(self._measure_next_design)
        self.table, self.banner = self._make_table(), Banner()
        self.hint = Label("Take a snapshot, and then edit the design: the plots show both.", "muted")
        self.take_button = make_button(
            "Take snapshot", "Keep the design for comparison (Ctrl+K)", self.take_snapshot
        )
        self.open_button = make_button(
            "Open file…", "Add a saved design or a coefficient file as a snapshot", self._open_snapshot
        )
        self.families_button = make_button(
            "Families at equal order…",
            "Add Butterworth, Chebyshev I, Chebyshev II and elliptic snapshots with one order and cutoff",
            self._compare_families,
        )
        self.restore_button = make_button(
            "Restore", "Make the selected snapshot the design", self._restore_snapshot
        )
        self.delete_button = make_button(
            "Delete", "Delete the selected snapshot (Del)", self._delete_snapshot
        )
        self.report_button = make_button(
            "Report…", "Export the table and the plots as one HTML page", self._export_report
        )
        self.header = make_row(
            None,
            *(self.take_button, self.open_button, self.families_button),
            *(self.restore_button, self.delete_button, self.report_button),
            spacing=4,
        )
        self.setLayout(make_column(self.header, self.table, self.hint, self.banner, spacing=3))
        self.table.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self._row_actions = [
            add_shortcut(self.table, "Rename", ["F2"], self._edit_name),
            add_shortcut(self.table, "Show or hide", ["Space"], self._toggle_visibility),
            add_shortcut(self.table, "Restore as the design", [], self._restore_snapshot),
            add_shortcut(self.table, "Delete", ["Del", "Backspace"], self._delete_snapshot),
        ]
        add_shortcut(self.table, "Copy table", ["Ctrl+C"], self._copy_table)
        document = self._document
        document.changed.connect(self._worker.cancel)
        self._refresher = Refresher(self, self._refresh, document.settled, document.snapshots_changed)

    def take_snapshot(self) -> None:
        if finish_editing(self, self._document):
            self._add_snapshot(suggest_name(self._document.design), self._document.design)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange:
            self._refresher.request()

    def _make_table(self) -> QTableWidget:
        table = QTableWidget(0, 1 + len(METRIC_COLUMNS))
        configure_table(table, self.fontMetrics().height() + 5)
        set_accessible_text(table, "Designs compared", "")
        table.setIconSize(_SWATCH_SIZE)
        tooltip = "Double-click a snapshot to rename it. Uncheck it to hide it in the plots."
        table.setHorizontalHeaderItem(0, make_table_item("Design", tooltip, is_numeric=False))
        for index, column in enumerate(METRIC_COLUMNS, 1):
            table.setHorizontalHeaderItem(
                index, make_table_item(column.heading, column.description, is_numeric=True)
            )
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        table.horizontalHeader().setMinimumSectionSize(self.fontMetrics().horizontalAdvance("0" * 8))
        table.horizontalHeader().setMaximumSectionSize(self.fontMetrics().horizontalAdvance("0" * 48))
        table.itemChanged.connect(self._on_item_changed)
        table.itemSelectionChanged.connect(self._update_commands)
        return table

    @property
    def _selected_index(self) -> int | None:
        """The index of the selected snapshot."""
        rows = [index.row() - 1 for index in self.table.selectionModel().selectedRows()]
        return rows[0] if rows and 0 <= rows[0] < len(self._document.design.snapshots) else None

    def _list_designs(self) -> list[Design]:
        design = self._document.design
        return list(map(self._state.select_channel, [design, *(entry.design for entry in design.snapshots)]))

    def _refresh(self) -> None:
        design, designs = self._document.design, self._list_designs()
        self._metrics = {key: self._metrics[key] for key in designs if key in self._metrics}
        names = [self._make_name_item(CURRENT_NAME, design, self._state.chain_traces[-1])]
        for snapshot, trace in zip(design.snapshots, self._state.snapshot_traces, strict=True):
            names.append(item := self._make_name_item(snapshot.name, snapshot.design, trace))
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            item.setCheckState(Qt.CheckState.Checked if snapshot.is_visible else Qt.CheckState.Unchecked)
        self.table.blockSignals(True)
        self.table.setRowCount(len(names))
        for row_index, item in enumerate(names):
            self.table.setItem(row_index, 0, item)
        self.table.blockSignals(False)
        self.hint.setVisible(not design.snapshots)
        self._show_metrics()
        self._update_commands()
        self._debounce.start()

    def _make_name_item(self, name: str, design: Design, trace: FilterTrace) -> QTableWidgetItem:
        item = make_table_item(
            name, "\n".join([*design.describe(), design.describe_target()]), is_numeric=False
        )
        ratio = self.devicePixelRatioF()
        swatch, pen = QPixmap(_SWATCH_SIZE * ratio), make_pen(trace.color_role, trace.stroke)
        swatch.setDevicePixelRatio(ratio)
        swatch.fill(Qt.GlobalColor.transparent)
        pen.setCosmetic(False)
        with QPainter(swatch) as painter:
            painter.setPen(pen)
            painter.drawLine(0, _SWATCH_SIZE.height() // 2, _SWATCH_SIZE.width(), _SWATCH_SIZE.height() // 2)
        item.setIcon(QIcon(swatch))
        return item

    def _show_metrics(self) -> None:
        for row_index, design in enumerate(self._list_designs()):
            metrics = self._metrics.get(design)
            cells = metrics.format_cells() if metrics else ["…"] * len(METRIC_COLUMNS)
            for column_index, text in enumerate(cells, 1):
                self.table.setItem(row_index, column_index, make_table_item(text, is_numeric=True))

    def _measure_next_design(self) -> None:
        design = next((design for design in self._list_designs() if design not in self._metrics), None)
        if design is not None and not self._document.is_dragging:
            self._worker.start(partial(_measure, design), partial(self._store_metrics, design))

    def _store_metrics(self, design: Design, metrics: DesignMetrics) -> None:
        self._metrics[design] = metrics
        self._show_metrics()
        self._measure_next_design()

    def _update_commands(self) -> None:
        commands: list[QWidget | QAction] = [self.restore_button, self.delete_button, *self._row_actions]
        for command in commands:
            command.setEnabled(self._selected_index is not None)

    def _commit(self, text: str, edit: Callable[[Design], Design]) -> None:
        self.banner.hide()
        try:
            self._document.commit_snapshots(text, edit(self._document.design))
        except DspError as error:
            self.banner.fail(str(error))
        self._refresher.request()

    def _add_snapshot(self, name: str, added: Design) -> None:
        self._commit(
            "Add snapshot", lambda design: design.with_snapshots(add_snapshot(design.snapshots, name, added))
        )

    def _replace_snapshot(self, text: str, index: int, make: Callable[[Snapshot], list[Snapshot]]) -> None:
        old = self._document.design.snapshots
        self._commit(
            text, lambda design: design.with_snapshots((*old[:index], *make(old[index]), *old[index + 1 :]))
        )

    def _on_item_changed(self, item: QTableWidgetItem) -> None:
        index, snapshots = item.row() - 1, self._document.design.snapshots
        if item.column() == 0 and 0 <= index < len(snapshots):
            name, is_visible = " ".join(item.text().split()), item.checkState() is Qt.CheckState.Checked
            verb = "Rename" if name != snapshots[index].name else "Show" if is_visible else "Hide"
            self._replace_snapshot(
                f"{verb} snapshot", index, lambda old: [replace(old, name=name, is_visible=is_visible)]
            )

    def _edit_name(self) -> None:
        self.table.edit(self.table.model().index(self.table.currentRow(), 0))

    def _toggle_visibility(self) -> None:
        if (item := self.table.item(self.table.currentRow(), 0)) is not None:
            is_visible = item.checkState() is Qt.CheckState.Checked
            item.setCheckState(Qt.CheckState.Unchecked if is_visible else Qt.CheckState.Checked)

    def _delete_snapshot(self) -> None:
        if (index := self._selected_index) is not None:
            self._replace_snapshot("Delete snapshot", index, lambda _: [])

    def _restore_snapshot(self) -> None:
        if (index := self._selected_index) is not None:
            self._commit(
                "Restore snapshot",
                lambda design: design.snapshots[index].design.with_snapshots(design.snapshots),
            )

    def _open_snapshot(self) -> None:
        from dspcore.formats.design_file import SUFFIX, is_design_file
        from workbench.dialogs.import_dialog import import_coefficients

        path = choose_file_to_open(self, "Open as a snapshot", f"Designs (*{SUFFIX});;Coefficient files (*)")
        if path is None:
            return
        try:
            design = (
                dspcore.load_design(path)
                if is_design_file(path)
                else import_coefficients(self._context, self.window(), path=path)
            )
        except DspError as error:
            self.banner.fail(str(error))
            return
        if design is not None:
            self._add_snapshot(path.stem, design)

    def _compare_families(self) -> None:
        from workbench.pages.design.comparison.families_dialog import FamiliesDialog

        if not finish_editing(self, self._document):
            return
        try:
            dialog = FamiliesDialog(self._document, self.window())
        except DspError as error:
            self.banner.fail(str(error))
            return
        self.banner.hide()
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _copy_table(self) -> None:
        rows = [["Design", *(column.heading for column in METRIC_COLUMNS)]]
        for row_index in range(self.table.rowCount()):
            items = (self.table.item(row_index, index) for index in range(self.table.columnCount()))
            rows.append([item.text() if item else "" for item in items])
        # A spreadsheet would run a name that starts like a formula.
        lines = ("'" * row[0].startswith(tuple("=+-@")) + "\t".join(row) for row in rows)
        QGuiApplication.clipboard().setText("\n".join(lines))

    def _export_report(self) -> None:
        from workbench.dialogs.export_dialog import ExportDialog

        if finish_editing(self, self._document):
            dialog = ExportDialog(self._context, self.window())
            dialog.formats.select_format("report")
            dialog.finished.connect(dialog.deleteLater)
            dialog.open()


def _measure(design: Design, progress: Progress) -> DesignMetrics:
    with dspcore.reporting_to(progress):
        return measure_design(design)
