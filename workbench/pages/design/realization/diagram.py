"""The signal-flow diagram of the realization, drawn from left to right."""

import math
from itertools import pairwise
from typing import NamedTuple

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QGuiApplication, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QScrollArea, QWidget

from dspcore import Realization
from dspcore.datapath.flow_graph import FlowGraph
from workbench.model.document import Document
from workbench.pages.design.realization.flow_symbols import COLUMN_WIDTH, FlowPainter
from workbench.pages.design.realization.view_helpers import paint_error_placeholder
from workbench.widgets.labels import add_action, set_accessible_text
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole, get_color

_END_WIDTH = 40
_BRANCH_GAP = 28
_ROW_HEIGHT = 140
_FIGURE_WIDTH = 700
_BUS_GAP = 13


class _Cell(NamedTuple):
    graph: FlowGraph
    left: int
    right: int
    title: str
    section: int | None
    is_branch: bool


def _build_cells(realization: Realization) -> list[_Cell]:
    cells, left = [], _END_WIDTH
    for part in realization.parts:
        if (graph := part.flow_graph()) is not None:
            is_branch = part.block.is_branch
            title = "FIR" * is_branch if part.section is None else str(part.section + 1)
            cells.append(
                _Cell(graph, left, left + round(COLUMN_WIDTH * graph.width), title, part.section, is_branch)
            )
            left = cells[-1].right + _BRANCH_GAP * is_branch
    return cells


def _get_right_edge(cells: list[_Cell]) -> int:
    return cells[-1].right + _BRANCH_GAP * cells[-1].is_branch


class _Canvas(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.cells: list[_Cell] = []

    def mousePressEvent(self, event: QMouseEvent) -> None:
        x = event.position().x()
        section = next((cell.section for cell in self.cells if cell.left <= x < cell.right), None)
        self._document.select_section(None if section == self._document.selected_section else section)

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._document.evaluation.realization is None or not self.cells:
            paint_error_placeholder(self, self._document)
            return
        height = min(self.height(), _ROW_HEIGHT)
        with QPainter(self) as painter:
            painter.translate(0, (self.height() - height) // 2)
            span = event.rect().left(), event.rect().right()
            _paint_row(painter, self.cells, height, ("x[n]", "y[n]"), self._document.selected_section, span)


def _paint_row(
    painter: QPainter,
    cells: list[_Cell],
    height: int,
    signal_names: tuple[str, str],
    selected_section: int | None = None,
    visible_span: tuple[float, float] = (0, math.inf),
) -> None:
    middle, half_height, font = height // 2, height // 2 - 9, QGuiApplication.font()
    font.setPixelSize(11)
    painter.save()
    painter.setFont(font)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    # Align to pixel centres, so that thin lines are sharp.
    painter.translate(0.5 + _END_WIDTH - cells[0].left, 0.5)
    flow, start, end = FlowPainter(painter), cells[0].left, _get_right_edge(cells)
    for cell in cells:
        if cell.right + _BRANCH_GAP < visible_span[0] or cell.left > visible_span[1]:
            continue
        extent = half_height - (_BUS_GAP - 5) * cell.is_branch
        box = QRectF(cell.left, middle - extent, cell.right - cell.left, 2 * extent)
        if cell.section is not None and cell.section == selected_section:
            painter.fillRect(box.adjusted(0, -9, -2, 8), get_color(ColorRole.HIGHLIGHT, 0.12))
        flow.draw_graph(cell.graph, box)
        flow.draw_label((box.left() + 8, box.bottom() - 2), cell.title, ColorRole.MUTED)
    if branches := [cell for cell in cells if cell.is_branch]:
        _draw_buses(flow, branches, middle, half_height + 5)
    flow.draw_label((start - _END_WIDTH + 2, middle), signal_names[0])
    flow.draw_wire((start - 8, middle), (start, middle))
    flow.draw_wire((end, middle), (end + 10, middle))
    flow.draw_arrow((end, middle), (end + 10, middle))
    flow.draw_label((end + 14, middle), signal_names[1])
    painter.restore()


def _draw_buses(flow: FlowPainter, branches: list[_Cell], middle: int, extent: int) -> None:
    """Draw the input bus above the branches, and the summing bus below them."""
    top, bottom, first, last = middle - extent, middle + extent - 3, branches[0], branches[-1]
    flow.draw_wire((first.left, top), (last.left, top))
    end = last.right + _BRANCH_GAP
    flow.draw_wire((first.right + 8, bottom), (end - 2, bottom), (end - 2, middle), (end, middle))
    for cell in branches:
        x = cell.right + 8
        flow.draw_wire((cell.left, top), (cell.left, middle))
        flow.draw_wire((cell.right, middle), (x, middle), (x, bottom))
        if cell is not first:
            flow.draw_adder((x, bottom), (x, middle), (first.right, bottom))


def _wrap_cells(cells: list[_Cell]) -> list[list[_Cell]]:
    """Split `cells` into rows of at most `_FIGURE_WIDTH`, but never between two parallel branches."""
    rows = [[cells[0]]]
    for previous, cell in pairwise(cells):
        if cell.right - rows[-1][0].left > _FIGURE_WIDTH and not (previous.is_branch and cell.is_branch):
            rows.append([])
        rows[-1].append(cell)
    return rows


class DiagramView(QScrollArea):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self.canvas = document, _Canvas(document)
        set_accessible_text(
            self,
            "Signal-flow diagram",
            "Triangles multiply, boxes delay or quantize (Q), and circles add, or subtract at a minus sign. "
            "Click a section, or use Left "
            "and Right, to highlight it in the plots.",
        )
        self.setWidgetResizable(True)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidget(self.canvas)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        add_action(self, "Export figure…", self.export_figure)
        Refresher(self, self._refresh, document.settled, document.segment_changed)
        Refresher(self, self._show_selection, document.selection_changed)

    def export_figure(self) -> None:
        """Open the figure dialog. A long diagram continues on further rows, through named signals."""
        from workbench.plots.export import export_diagram

        if not self.canvas.cells:
            return
        rows = _wrap_cells(self.canvas.cells)
        signal_names = ["x[n]", *(f"v{index}[n]" for index in range(1, len(rows))), "y[n]"]

        def paint(painter: QPainter) -> None:
            for row, names in zip(rows, pairwise(signal_names), strict=True):
                _paint_row(painter, row, _ROW_HEIGHT, names)
                painter.translate(0, _ROW_HEIGHT + _BUS_GAP)

        width = max(_get_right_edge(row) - row[0].left for row in rows) + 2 * _END_WIDTH + 14
        size = QSize(width, len(rows) * (_ROW_HEIGHT + _BUS_GAP) - _BUS_GAP)
        export_diagram(self, "Signal-flow diagram", size, paint)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        count = sum(cell.section is not None for cell in self.canvas.cells)
        selected = self._document.selected_section
        if event.key() == Qt.Key.Key_Escape:
            self._document.select_section(None)
        elif count and event.key() in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            step = 1 if event.key() == Qt.Key.Key_Right else -1
            self._document.select_section(0 if selected is None else min(max(selected + step, 0), count - 1))
        else:
            super().keyPressEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Both wheel axes scroll horizontally."""
        bar, delta = self.horizontalScrollBar(), event.angleDelta()
        bar.setValue(bar.value() - (delta.x() or delta.y()))

    def _refresh(self) -> None:
        realization = self._document.evaluation.segment_realization
        cells = self.canvas.cells = _build_cells(realization) if realization else []
        self.canvas.setMinimumWidth(_get_right_edge(cells) + _END_WIDTH + 4 if cells else 0)
        self.canvas.update()

    def _show_selection(self) -> None:
        for cell in self.canvas.cells:
            if cell.section is not None and cell.section == self._document.selected_section:
                self.ensureVisible((cell.left + cell.right) // 2, 0, (cell.right - cell.left) // 2, 0)
        self.canvas.update()
