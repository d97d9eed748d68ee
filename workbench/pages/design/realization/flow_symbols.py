"""Painting the symbols of a signal-flow graph."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPen, QPolygonF

from dspcore.datapath.flow_graph import FlowGraph, Point
from workbench.pages.design.realization.listing import format_compact
from workbench.widgets.theme import ColorRole, get_color

COLUMN_WIDTH = 62
_ADDER_RADIUS = 6
_LABEL_DIGITS = 5


def _get_direction(start: Point, stop: Point) -> Point:
    return (stop[0] > start[0]) - (stop[0] < start[0]), (stop[1] > start[1]) - (stop[1] < start[1])


class FlowPainter:
    def __init__(self, painter: QPainter) -> None:
        self._painter = painter
        self._wire_pen = QPen(get_color(ColorRole.MUTED), 1)

    def draw_graph(self, graph: FlowGraph, box: QRectF) -> None:
        def to_pixels(point: Point) -> Point:
            return round(box.left() + COLUMN_WIDTH * point[0]), round(
                box.center().y() + box.height() / 2 * point[1]
            )

        for wire in graph.wires:
            self.draw_wire(*map(to_pixels, wire))
        for start, stop, name, value in graph.gains:
            self.draw_multiplier(to_pixels(start), to_pixels(stop), name, value)
        for point in graph.nodes:
            self.draw_node(to_pixels(point))
        for point in graph.adders:
            self.draw_adder(to_pixels(point), *map(to_pixels, graph.find_inputs(point)))
        for x, y in map(to_pixels, graph.minus_signs):
            self.draw_label((x - 14, y + 11), "−")
        for point, text in graph.boxes:
            self.draw_box(to_pixels(point), text, *map(to_pixels, graph.find_inputs(point)))
        for point, text in graph.labels:
            self.draw_label(to_pixels(point), text, ColorRole.MUTED)

    def draw_wire(self, *points: Point) -> None:
        self._painter.setPen(self._wire_pen)
        self._painter.drawPolyline(QPolygonF([QPointF(*point) for point in points]))

    def draw_node(self, point: Point) -> None:
        self._set_colors(ColorRole.MUTED, ColorRole.MUTED)
        self._painter.drawEllipse(QPointF(*point), 1.8, 1.8)

    def draw_arrow(self, source: Point, target: Point, gap: float = 0) -> None:
        """Draw an arrowhead on the wire from `source`, with its tip `gap` pixels before `target`."""
        dx, dy = _get_direction(source, target)
        x, y = target[0] - gap * dx, target[1] - gap * dy
        self._set_colors(ColorRole.MUTED, ColorRole.MUTED)
        self._draw_triangle(
            (x, y), (x - 5 * dx - 2 * dy, y - 5 * dy - 2 * dx), (x - 5 * dx + 2 * dy, y - 5 * dy + 2 * dx)
        )

    def draw_adder(self, centre: Point, *sources: Point) -> None:
        x, y = centre
        for source in sources:
            self.draw_arrow(source, centre, _ADDER_RADIUS + 1)
        self._set_colors(ColorRole.TEXT, ColorRole.PANEL)
        self._painter.drawEllipse(QPointF(x, y), _ADDER_RADIUS, _ADDER_RADIUS)
        self._painter.drawLine(QPointF(x - 3, y), QPointF(x + 3, y))
        self._painter.drawLine(QPointF(x, y - 3), QPointF(x, y + 3))

    def draw_multiplier(self, start: Point, stop: Point, name: str, value: float) -> None:
        """On a vertical or horizontal wire, pointing from `start` to `stop`."""
        x, y = (start[0] + stop[0]) / 2, (start[1] + stop[1]) / 2
        dx, dy = (4 * step for step in _get_direction(start, stop))
        self.draw_wire(start, stop)
        self._set_colors(ColorRole.ACCENT, ColorRole.ACCENT)
        self._draw_triangle(
            (x + dx, y + dy),
            (x - dx - dy, y - dy - dx),
            (x - dx + dy, y - dy + dx),
        )
        # A two-digit exponent leaves no width for decimals.
        text = f"{value:.0e}" if 0 < abs(value) < 1e-9 else format_compact(value, _LABEL_DIGITS)
        text = text.replace("-", "−")
        if dy:
            self.draw_label((x + 7, y - 6), name, ColorRole.ACCENT)
            self.draw_label((x + 7, y + 5), text)
        else:
            measure = self._painter.fontMetrics().horizontalAdvance
            left = x - measure(f"{name} {text}") / 2
            self.draw_label((left, y - 10), name, ColorRole.ACCENT)
            self.draw_label((left + measure(f"{name} "), y - 10), text)

    def draw_box(self, centre: Point, text: str, *sources: Point) -> None:
        box = QRectF(0, 0, self._painter.fontMetrics().horizontalAdvance(text) + 8, 14)
        box.moveCenter(QPointF(*centre))
        for source in sources:
            self.draw_arrow(source, centre, 1 + (box.width() if source[1] == centre[1] else box.height()) / 2)
        self._set_colors(ColorRole.MUTED, ColorRole.BUTTON)
        self._painter.drawRoundedRect(box, 2, 2)
        self._painter.setPen(get_color(ColorRole.TEXT))
        self._painter.drawText(box, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip, text)

    def draw_label(self, left: Point, text: str, color_role: ColorRole = ColorRole.TEXT) -> None:
        self._painter.setPen(get_color(color_role))
        self._painter.drawText(QRectF(left[0], left[1] - 10, 200, 20), Qt.AlignmentFlag.AlignVCenter, text)

    def _set_colors(self, outline: ColorRole, fill: ColorRole) -> None:
        self._painter.setPen(get_color(outline))
        self._painter.setBrush(get_color(fill))

    def _draw_triangle(self, *corners: Point) -> None:
        self._painter.drawPolygon(QPolygonF([QPointF(*corner) for corner in corners]))
