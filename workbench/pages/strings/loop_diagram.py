"""The block diagram of the loop, with the numbers of the last note."""

from typing import NamedTuple

from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QSizePolicy, QWidget

from dspcore.strings import Loop, Model, note_name
from workbench.pages.strings.controller import InstrumentController
from workbench.plots.export import export_diagram
from workbench.widgets.labels import add_action, set_accessible_text
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole, get_color

TITLE = "Karplus-Strong loop"

_MODEL_NOTES = {
    Model.COMB: "An integer delay rounds the pitch, and all harmonics decay at the same rate.",
    Model.PLUCKED: "The lowpass damps overtones and adds half a sample. The pitch is still rounded.",
    Model.TUNABLE: "The allpass supplies the fraction δ, but exactly so only at 0 Hz.",
    Model.EXACT: "a and g put the fundamental's pole exactly at the requested pitch and decay.",
}
_CENTRED = Qt.AlignmentFlag.AlignCenter
_SUM_RADIUS = 9


class DiagramBox(NamedTuple):
    name: str
    values: str
    """Empty if this model has no such block."""


def describe_blocks(loop: Loop) -> tuple[DiagramBox, DiagramBox, DiagramBox, DiagramBox]:
    """In the order in which the signal passes them."""
    lowpass = allpass = ""
    if loop.lowpass is not None:
        lowpass = f"(1 − c) / (1 − c z⁻¹)\nc = {-loop.lowpass.a1:.4g}" if loop.lowpass.a1 else "(1 + z⁻¹) / 2"
    if loop.allpass is not None:
        allpass = f"(a + z⁻¹) / (1 + a z⁻¹)\nδ = {loop.fraction_samples:.4f}   a = {loop.allpass:.4f}"
    return (
        DiagramBox("Lowpass", lowpass),
        DiagramBox("Allpass", allpass.replace("-", "−")),
        DiagramBox("Delay", f"L = {loop.delay_samples}"),
        DiagramBox("Gain", f"g = {loop.gain:.6f}".replace("-", "−")),
    )


class LoopDiagram(QWidget):
    def __init__(self, controller: InstrumentController) -> None:
        super().__init__()
        self._controller = controller
        set_accessible_text(
            self, "Loop diagram", "The filter that sounds the last key. Delays are in samples."
        )
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(62 * self.fontMetrics().horizontalAdvance("0"), 10 * self.fontMetrics().height())
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        add_action(self, "Export figure…", self.export_figure)
        self._refresh()
        Refresher(self, self._refresh, controller.loop_changed)

    def _refresh(self) -> None:
        loop = self._controller.loop
        self.blocks = describe_blocks(loop)
        self.heading = (
            f"{note_name(self._controller.last_key)}: "
            f"{loop.target_hz:.2f} Hz is a period of {loop.sample_rate_hz / loop.target_hz:.3f} samples"
            f"{', or two passes' if loop.gain < 0 else ''}"
        )
        self.setAccessibleDescription(". ".join([self.heading, *(f"{n} {v}" for n, v in self.blocks if v)]))
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            self._paint(painter, self.size())

    def export_figure(self) -> None:
        metrics = self.fontMetrics()
        size = QSize(100 * metrics.horizontalAdvance("0"), 13 * metrics.height())
        export_diagram(self, TITLE, size, lambda painter: self._paint(painter, size))

    def _paint(self, painter: QPainter, size: QSize) -> None:
        metrics, content_rect = self.fontMetrics(), QRectF(4, 0, size.width() - 8, size.height())
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setFont(self.font())
        for text, color_role, alignment in (
            (self.heading, ColorRole.TEXT, Qt.AlignmentFlag.AlignTop),
            (_MODEL_NOTES[self._controller.tone.model], ColorRole.MUTED, Qt.AlignmentFlag.AlignBottom),
        ):
            painter.setPen(get_color(color_role))
            elided = metrics.elidedText(text, Qt.TextElideMode.ElideRight, size.width() - 8)
            painter.drawText(content_rect, alignment, elided)
        self._paint_loop(painter, content_rect.adjusted(0, metrics.height(), 0, -metrics.height()))

    def _paint_loop(self, painter: QPainter, area: QRectF) -> None:
        line_height, digit_width = self.fontMetrics().height(), self.fontMetrics().horizontalAdvance("0")
        width = min(area.width(), 96 * digit_width)
        left, right = area.center().x() - width / 2, area.center().x() + width / 2
        half_height = min(max(area.height() / 4, 1.8 * line_height), 2.8 * line_height)
        top = round(area.center().y() - half_height + line_height / 4) + 0.5
        bottom = round(area.center().y() + half_height + line_height / 4) + 0.5
        join, fork = round(left + 0.14 * width) + 0.5, round(right - 0.12 * width) + 0.5
        inner = fork - join - _SUM_RADIUS

        def make_box(fraction: float, y: float, lines: int) -> QRectF:
            rect = QRectF(0, 0, min(0.44 * inner, 26 * digit_width), lines * line_height + 7)
            rect.moveCenter(QPointF(join + _SUM_RADIUS + fraction * inner, y))
            return QRectF(rect.toRect()).translated(0.5, 0.5)

        boxes = (
            make_box(0.27, top, 3),
            make_box(0.755, top, 3),
            make_box(0.755, bottom, 2),
            make_box(0.27, bottom, 2),
        )
        painter.setPen(QPen(get_color(ColorRole.MUTED), 1))
        painter.drawText(QPointF(left, top - 6), "Pluck")
        painter.drawText(QPointF(right - self.fontMetrics().horizontalAdvance("Sound"), top - 8), "Sound")
        painter.drawLine(QLineF(left, top, right, top))
        painter.drawPolyline(
            [QPointF(fork, top), QPointF(fork, bottom), QPointF(join, bottom), QPointF(join, top)]
        )
        painter.setBrush(get_color(ColorRole.MUTED))
        painter.drawEllipse(QPointF(fork, top), 2, 2)
        _paint_arrowhead(painter, QPointF(join - _SUM_RADIUS, top), 0)
        _paint_arrowhead(painter, QPointF(join, top + _SUM_RADIUS), -90)
        _paint_arrowhead(painter, QPointF(right, top), 0)
        for block, rect, y in zip(self.blocks, boxes, (top, top, bottom, bottom), strict=True):
            if block.values:
                _paint_arrowhead(
                    painter, QPointF(rect.left() if y == top else rect.right(), y), 0 if y == top else 180
                )
        painter.setBrush(get_color(ColorRole.PANEL))
        painter.drawEllipse(QPointF(join, top), _SUM_RADIUS, _SUM_RADIUS)
        painter.drawLines([QLineF(join - 4, top, join + 4, top), QLineF(join, top - 4, join, top + 4)])
        for block, rect in zip(self.blocks, boxes, strict=True):
            _paint_block(painter, block, rect, line_height)


def _paint_block(painter: QPainter, block: DiagramBox, rect: QRectF, line_height: int) -> None:
    """A block that the model lacks is drawn as a dashed outline."""
    name_rect = QRectF(rect.left(), rect.top() + 3, rect.width(), line_height)
    if not block.values:
        painter.setPen(QPen(get_color(ColorRole.BORDER), 1, Qt.PenStyle.DashLine))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRoundedRect(rect, 5, 5)
        painter.setPen(get_color(ColorRole.MUTED))
        painter.drawText(name_rect, _CENTRED, f"No {block.name.lower()}")
        return
    painter.setPen(QPen(get_color(ColorRole.ACCENT), 1))
    for fill in (get_color(ColorRole.PANEL), get_color(ColorRole.ACCENT, 0.08)):
        painter.setBrush(fill)
        painter.drawRoundedRect(rect, 5, 5)
    painter.drawText(name_rect, _CENTRED, block.name)
    painter.setPen(get_color(ColorRole.TEXT))
    painter.drawText(rect.adjusted(-20, line_height + 3, 20, -3), _CENTRED, block.values)


def _paint_arrowhead(painter: QPainter, tip: QPointF, degrees: float) -> None:
    painter.save()
    painter.translate(tip)
    painter.rotate(degrees)
    painter.drawPolygon([QPointF(-1, 0), QPointF(-7, -3), QPointF(-7, 3)])
    painter.restore()
