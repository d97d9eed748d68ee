"""Layers that are not data: lines, shaded boxes, text and handles."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QFont, QPainter, QPen, QTransform
from PySide6.QtWidgets import QGraphicsItem, QGraphicsSimpleTextItem

from workbench.plots.axis import Range
from workbench.plots.frame import Frame
from workbench.plots.layer import Color, Layer, Stroke, make_pen, resolve_color
from workbench.widgets.theme import ColorRole, get_theme

if TYPE_CHECKING:
    from workbench.plots.canvas import Canvas

EVERYWHERE: Range = -math.inf, math.inf
UNDER_CURVES, OVER_CURVES = -10.0, 10.0
"""Values for `z`. Curves are at 0."""


class Line(Layer):
    """An `InfiniteLine` at the x value `value` or, unless `is_vertical`, the y value. None hides it."""

    def __init__(
        self,
        plot: Canvas,
        color_role: Color = ColorRole.MUTED,
        stroke: Stroke = Stroke.THIN,
        opacity: float = 1.0,
        *,
        is_vertical: bool = True,
        z: float = OVER_CURVES,
    ) -> None:
        super().__init__(plot, pg.InfiniteLine(), z)
        self.color_role, self.stroke, self.opacity, self.is_vertical = (
            color_role,
            stroke,
            opacity,
            is_vertical,
        )
        self.value: float | None = None
        self.extent = EVERYWHERE
        """The values of the other axis that the line spans."""

    def set_value(self, value: float | None) -> None:
        if value != self.value:
            self.value = value
            self.plot.redraw()

    def _has_content(self) -> bool:
        return self.value is not None

    def _get_state(self) -> object:
        return self.value, self.extent, self.is_vertical, self.color_role, self.stroke, self.opacity

    def _apply(self, frame: Frame) -> None:
        value = self.value or 0.0
        axes = [(frame.x_axis, *frame.x_view), (frame.y_axis, *frame.y_view)]
        (axis, low, high), (other_axis, start, stop) = axes if self.is_vertical else axes[::-1]
        fractions = ((other_axis.to_view_scalar(end) - start) / (stop - start) for end in self.extent)
        if (
            pen := make_pen(self.color_role, self.stroke, self.opacity, self.plot.pen_scale)
        ) != self.item.pen:
            self.item.setPen(pen)
            self.item.setHoverPen(pen)
        if (angle := 90 if self.is_vertical else 0) != self.item.angle:
            self.item.setAngle(angle)
        self.item.setSpan(*(min(max(fraction, 0.0), 1.0) for fraction in fractions))
        self.item.setValue(min(max(axis.to_view_scalar(value), 2 * low - high), 2 * high - low))
        # setSpan and setAngle do not invalidate the item's cached end points.
        self.item.viewTransformChanged()


class Boxes(Layer):
    """A `BarGraphItem` of shaded rectangles, each an x range and a y range, which may be infinite."""

    def __init__(
        self,
        plot: Canvas,
        color_role: Color = ColorRole.MUTED,
        opacity: float = 0.1,
        *,
        z: float = UNDER_CURVES,
    ) -> None:
        super().__init__(plot, pg.BarGraphItem(x0=[], x1=[], y0=[], y1=[], pen=QPen(Qt.PenStyle.NoPen)), z)
        self.color_role, self.opacity = color_role, opacity
        self.pattern = Qt.BrushStyle.SolidPattern
        self.boxes: list[tuple[Range, Range]] = []

    def set_boxes(self, boxes: Sequence[tuple[Range, Range]]) -> None:
        if list(boxes) != self.boxes:
            self.boxes = list(boxes)
            self.plot.redraw()

    def _has_content(self) -> bool:
        return bool(self.boxes)

    def _get_state(self) -> object:
        return tuple(self.boxes), self.color_role, self.opacity, self.pattern

    def _apply(self, frame: Frame) -> None:
        x, y = frame.to_view(*np.array(self.boxes, np.float64).transpose(1, 2, 0))
        x, y = x.clip(*frame.x_view), y.clip(*frame.y_view)
        brush = pg.mkBrush(resolve_color(self.color_role, self.opacity))
        brush.setStyle(self.pattern)
        self.item.setOpts(x0=x[0], x1=x[1], y0=y[0], y1=y[1], brush=brush)


class Text(Layer):
    """A `TextItem`. `anchor` is its point at the position, from (0, 0), top left, to (1, 1)."""

    def __init__(
        self, plot: Canvas, color_role: Color = ColorRole.TEXT, anchor: tuple[float, float] = (0, 1)
    ) -> None:
        super().__init__(plot, pg.TextItem(), OVER_CURVES)
        self.color_role, self.anchor = color_role, anchor
        self.text, self.position = "", (0.0, 0.0)
        self.item.textItem.document().setDocumentMargin(2)
        self.item.setFont(plot.font())

    def set_text(self, text: str, x: float = 0.0, y: float = 0.0) -> None:
        """An infinite coordinate is that edge of the view."""
        if (text, (x, y)) != (self.text, self.position):
            self.text, self.position = text, (x, y)
            self.plot.redraw()

    def _has_content(self) -> bool:
        return bool(self.text)

    def _get_state(self) -> object:
        return self.text, self.position, self.color_role, self.anchor

    def _apply(self, frame: Frame) -> None:
        coordinates = zip(
            self.position, frame.to_view(*self.position), (frame.x_view, frame.y_view), strict=True
        )
        self.item.setText(self.text, resolve_color(self.color_role))
        self.item.setAnchor(self.anchor)
        self.item.setPos(
            *(view[value > 0] if math.isinf(value) else float(c) for value, c, view in coordinates)
        )


class _AntialiasedTarget(pg.TargetItem):  # type: ignore[misc]
    def paint(self, painter: QPainter, *arguments: object) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        super().paint(painter, *arguments)


class Handle(Layer):
    """A `TargetItem` centred on the pixel `point`, with an optional label inside. Figures omit it."""

    def __init__(self, plot: Canvas) -> None:
        super().__init__(plot, _AntialiasedTarget(symbol="o", movable=False), 2 * OVER_CURVES)
        self.is_exported = False
        self.point, self.diameter, self.label = QPointF(), 9.0, ""
        self.color_role: Color = ColorRole.TEXT
        self.is_filled = self.is_dotted = False
        self._applied_style: object = None
        self._text: Any = QGraphicsSimpleTextItem(self.item)
        self._text.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIgnoresTransformations)
        font = QFont(plot.font())
        font.setPixelSize(10)
        font.setBold(True)
        self._text.setFont(font)

    def _get_state(self) -> tuple[object, ...]:
        return self.point, self.diameter, self.label, self.color_role, self.is_filled, self.is_dotted

    def _apply(self, frame: Frame) -> None:
        self.item.setPos(frame.to_view_point(self.point))
        if (style := (self._get_state()[1:], get_theme(), self.plot.pen_scale)) != self._applied_style:
            self._applied_style = style
            self._apply_style()

    def _apply_style(self) -> None:
        stroke = Stroke.DOTTED if self.is_dotted else Stroke.BOLD
        fill, text = (
            (self.color_role, ColorRole.PANEL) if self.is_filled else (ColorRole.PANEL, self.color_role)
        )
        self.item.setPen(make_pen(self.color_role, stroke, scale=self.plot.pen_scale))
        self.item.setBrush(resolve_color(fill))
        self.item.scale = self.diameter
        # Changing `scale` does not invalidate the item's cached shape.
        self.item.viewTransformChanged()
        self._text.setText(self.label)
        self._text.setBrush(resolve_color(text))
        centre = self._text.boundingRect().center()
        self._text.setTransform(QTransform.fromTranslate(-centre.x(), -centre.y()))
