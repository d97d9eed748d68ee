"""Data series: curves and markers. Those with a name are in the legend, the cursors and the CSV export."""

from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike, NDArray
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QPainter, QPainterPath, QPen, QTransform

from dspcore.arrays import Floats
from workbench.plots.frame import Frame
from workbench.plots.layer import Color, Layer, Stroke, make_pen, resolve_color
from workbench.widgets.theme import ColorRole

if TYPE_CHECKING:
    from workbench.plots.canvas import Canvas

__all__ = ["Curve", "Markers", "Shape", "Stroke"]

_MIN_STEM_SPACING_PIXELS = 4
_MAX_WIDE_PEN_VARIATION = 5
"""A curve whose total variation exceeds this many plot widths is drawn thin, to resolve its lobes."""
_PASS_DIRECTIONS = (-1, -1), (1, 1), (1, -1), (-1, 1)
_FILL_OPACITY = 0.35
_MAX_FULL_SIZE_COUNT = 96


class _ViewBounded:
    """Bounds an item by the view. Searching the data for tight bounds costs more than it saves."""

    view_bounds: QRectF = QRectF()

    def boundingRect(self) -> QRectF:
        return self.view_bounds

    def set_view_bounds(self: Any, frame: Frame) -> None:
        (left, right), (bottom, top) = frame.x_view, frame.y_view
        self.prepareGeometryChange()
        self.view_bounds = QRectF(left, bottom, right - left, top - bottom)


class _ScatterItem(_ViewBounded, pg.ScatterPlotItem):  # type: ignore[misc]
    pass


class _MultiPassCurveItem(_ViewBounded, pg.PlotCurveItem):  # type: ignore[misc]
    """Widens a 1-pixel pen by painting it at several offsets, up to 100 times faster than a wide pen."""

    offsets: Sequence[tuple[float, float]] = ((0.0, 0.0),)

    def paint(self, painter: QPainter, *arguments: object) -> None:
        transform = painter.transform()
        for offset in self.offsets:
            painter.setTransform(transform * QTransform.fromTranslate(*offset))
            super().paint(painter, *arguments)


class _DataItem(pg.PlotDataItem):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(antialias=True, dynamicRangeLimit=None, symbolPen=None, symbol=None)
        self.curve.setParentItem(None)
        self.curve: Any = _MultiPassCurveItem(parent=self)


class Curve(Layer):
    """A `PlotDataItem`. NaN breaks the line."""

    def __init__(
        self, plot: Canvas, name: str, color_role: Color, stroke: Stroke, opacity: float = 1.0
    ) -> None:
        super().__init__(plot, self._make_item(), z=0)
        self.name, self.color_role, self.stroke, self.opacity = name, color_role, stroke, opacity
        self.x: Floats = np.empty(0)
        self.y: Floats = np.empty(0)
        self.lower: Floats | None = None
        self.is_filled = True
        """If False, the area above `lower` is only outlined."""
        self.fill_level: float | None = None
        """If set, the area between the curve and this y value is tinted. Too slow for noisy data."""
        self.part = ""
        """Distinguishes, in a CSV file, curves that share a name and so a legend entry."""
        self._revision = 0
        self._fill: Any = None
        plot.curves.append(self)

    def set_data(self, x: ArrayLike, y: ArrayLike, lower: ArrayLike | None = None) -> None:
        """With `lower`, the area between it and `y` is filled, whatever the stroke."""
        self.x, self.y = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
        self.lower = None if lower is None else np.asarray(lower, dtype=np.float64)
        self._revision += 1
        self.plot.redraw()

    def clear(self) -> None:
        if len(self.x):
            self.set_data([], [])

    def remove(self) -> None:
        self.plot.curves.remove(self)
        super().remove()

    def read_value(self, x: float) -> float | None:
        """Return the value at `x`, or None outside the data. Of an envelope, return the upper bound."""
        if not len(self.x) or not self.x[0] <= x <= self.x[-1]:
            return None
        axis = self.plot.x_axis
        with np.errstate(invalid="ignore"):
            return float(np.interp(axis.to_view_scalar(x), axis.to_view(self.x), self.y))

    def make_legend_sample(self) -> Any:
        """Return an item without data, in this curve's style."""
        pen = make_pen(self.color_role, self._get_drawn_stroke(), max(self.opacity, 0.6))
        pen.setCosmetic(False)
        return pg.PlotCurveItem(pen=pen, antialias=True)

    def _make_item(self) -> Any:
        return _DataItem()

    def _has_content(self) -> bool:
        return bool(len(self.x)) and self.name not in self.plot.hidden_names

    def _get_drawn_stroke(self) -> Stroke:
        """The only curve that the legend leaves visible needs no dashes."""
        is_alone = self.plot.hidden_names and self.plot.visible_curves == [self]
        return (
            Stroke.BOLD
            if is_alone and self.stroke not in (Stroke.THIN, Stroke.BAND, Stroke.STEMS)
            else self.stroke
        )

    def _get_state(self) -> object:
        return (
            self._revision,
            self.color_role,
            self._get_drawn_stroke(),
            self.opacity,
            self.is_filled,
            self.fill_level,
        )

    def _apply(self, frame: Frame) -> None:
        (x, y), stroke = frame.to_view(self.x, self.y), self._get_drawn_stroke()
        lower = None if self.lower is None else frame.to_view(0, self.lower)[1]
        options: dict[str, Any] = {"connect": "finite", "symbol": None, "fillLevel": None}
        if self.is_filled and (lower is not None or stroke is Stroke.BAND):
            self._fill_between(frame, x, y, np.full(len(x), frame.y_view[0]) if lower is None else lower)
        elif self._fill is not None:
            self._fill.hide()
        if lower is not None:
            x, y, stroke = np.r_[x, np.nan, x], np.r_[y, np.nan, lower], Stroke.THIN
        elif stroke is Stroke.STEMS and _can_draw_stems(frame, x):
            baseline = np.full(len(y), frame.to_view(0, 0)[1])
            x, y = np.repeat(x, 2), np.column_stack([baseline, y]).ravel()
            brush = resolve_color(self.color_role, self.opacity)
            options |= {
                "connect": "pairs",
                "symbol": "o",
                "symbolSize": [0, 4] * len(baseline),
                "symbolBrush": brush,
            }
        if self.fill_level is not None:
            level = float(frame.to_view(0, self.fill_level)[1])
            options |= {"fillLevel": level, "fillBrush": resolve_color(self.color_role, 0.14)}
        options["pen"] = pen = make_pen(self.color_role, stroke, self.opacity)
        is_dense = _is_dense(frame, y)
        is_thin = pen.widthF() == 1 or is_dense
        if self.plot.is_exporting:
            pen.setWidthF(0.7 if is_dense else pen.widthF())
        else:
            scale = self.plot.pen_scale
            pass_count = (1 if is_thin else 3 if stroke is Stroke.BOLD else 2) + (scale >= 1.5)
            distance = 0.0 if pass_count == 1 else 0.17 if is_thin else 0.35
            self.item.curve.offsets = [
                (distance * dx, distance * dy) for dx, dy in _PASS_DIRECTIONS[:pass_count]
            ]
            if pen.style() != Qt.PenStyle.SolidLine:
                pen.setDashPattern([length * pen.widthF() * scale for length in pen.dashPattern()])
            pen.setWidth(1)
        self.item.curve.set_view_bounds(frame)
        self.item.setData(x=x, y=y, **options)

    def _fill_between(self, frame: Frame, x: Floats, upper: Floats, lower: Floats) -> None:
        if self._fill is None:
            self._fill = pg.PlotCurveItem(parent=self.item, antialias=False)
            self._fill.setZValue(-1)
        opacity = _FILL_OPACITY * self.opacity
        if self.plot.is_exporting:
            outline = np.r_[x, x[::-1]], np.r_[upper, lower[::-1]]
            brush = resolve_color(self.color_role, opacity)
            self._fill.setData(*outline, connect="all", pen=None, fillLevel="enclosed", brush=brush)
        else:
            # One vertical line per device pixel column is much faster than filling a noisy polygon.
            count = max(round(frame.area.width() * self.plot.pen_scale), 1)
            columns = np.linspace(*frame.x_view, 2 * count + 1)[1::2]
            ends = np.column_stack(
                [np.interp(columns, x, y, left=np.nan, right=np.nan) for y in (upper, lower)]
            )
            is_finite = np.isfinite(ends).all(axis=1)
            pen = make_pen(self.color_role, Stroke.THIN, opacity)
            self._fill.setData(
                np.repeat(columns[is_finite], 2),
                ends[is_finite].ravel(),
                connect="pairs",
                pen=pen,
                fillLevel=None,
            )
        self._fill.show()


def _is_dense(frame: Frame, y: Floats) -> bool:
    bottom, top = frame.y_view
    variation = np.nansum(np.abs(np.diff(y.clip(bottom, top)))) * frame.area.height() / (top - bottom)
    return bool(variation > _MAX_WIDE_PEN_VARIATION * frame.area.width())


def _can_draw_stems(frame: Frame, x: Floats) -> bool:
    middle, (left, right) = len(x) // 2, frame.x_view
    return len(x) < 2 or bool(
        (x[middle] - x[middle - 1]) * frame.area.width() >= _MIN_STEM_SPACING_PIXELS * (right - left)
    )


def _make_lines_symbol(*lines: tuple[float, float, float, float]) -> QPainterPath:
    path = QPainterPath()
    for x1, y1, x2, y2 in lines:
        path.moveTo(x1, y1)
        path.lineTo(x2, y2)
    return path


class Shape(Enum):
    """A pyqtgraph symbol, its size in pixels, and whether it is filled."""

    CROSS = _make_lines_symbol((-0.45, -0.45, 0.45, 0.45), (-0.45, 0.45, 0.45, -0.45)), 9.0, False
    PLUS = _make_lines_symbol((-0.5, 0, 0.5, 0), (0, -0.5, 0, 0.5)), 10.0, False
    ASTERISK = (
        _make_lines_symbol((0, -0.5, 0, 0.5), (-0.43, -0.25, 0.43, 0.25), (-0.43, 0.25, 0.43, -0.25)),
        10.0,
        False,
    )
    SPOKES_DOWN = _make_lines_symbol((0, 0, 0, 0.5), (0, 0, -0.43, -0.3), (0, 0, 0.43, -0.3)), 11.0, False
    SPOKES_UP = _make_lines_symbol((0, 0, 0, -0.5), (0, 0, -0.43, 0.3), (0, 0, 0.43, 0.3)), 11.0, False
    SPOKES_LEFT = _make_lines_symbol((0, 0, -0.5, 0), (0, 0, 0.3, -0.43), (0, 0, 0.3, 0.43)), 11.0, False
    TRIANGLE_DOWN = "t", 8.0, False
    TRIANGLE_LEFT = "t3", 8.0, False
    TICK = _make_lines_symbol((0, -0.5, 0, 0.5)), 12.0, False
    RING = "o", 9.0, False
    DIAMOND = "d", 8.0, False
    SQUARE = "s", 7.0, False
    TRIANGLE = "t1", 8.0, False
    DOT = "o", 8.0, True
    HALO = "o", 18.0, True


class Markers(Curve):
    """A `ScatterPlotItem`. Many markers are drawn smaller."""

    def __init__(
        self, plot: Canvas, name: str, shape: Shape, color_role: Color, opacity: float = 1.0
    ) -> None:
        super().__init__(plot, name, color_role, Stroke.THIN, opacity)
        self.shape = shape
        self.is_emphasized: NDArray[np.bool_] | None = None
        """Set it before `set_data`. Markers whose element is False are grey."""

    def read_value(self, x: float) -> None:
        return None

    def compute_distances(self, point: QPointF) -> Floats:
        """Return each marker's distance from the pixel `point`, in pixels."""
        frame = self.plot.frame
        return np.hypot(frame.to_x_pixels(self.x) - point.x(), frame.to_y_pixels(self.y) - point.y())

    def make_legend_sample(self) -> Any:
        return pg.ScatterPlotItem(antialias=True, **self._get_style(1.0))

    def _make_item(self) -> Any:
        return _ScatterItem(antialias=True)

    def _get_state(self) -> object:
        return self._revision, self.color_role, self.shape, self.opacity

    def _apply(self, frame: Frame) -> None:
        x, y = frame.to_view(self.x, self.y)
        (left, right), (bottom, top) = frame.x_view, frame.y_view
        is_near = (np.abs(x - (left + right) / 2) < 0.55 * (right - left)) & (
            np.abs(y - (bottom + top) / 2) < 0.55 * (top - bottom)
        )
        is_dense = is_near.sum() > _MAX_FULL_SIZE_COUNT and self.shape is not Shape.TICK
        style = self._get_style(0.6 if is_dense else 1.0)
        if self.is_emphasized is not None:
            grey_pen = _make_marker_style(self.shape.name, resolve_color(ColorRole.MUTED).rgba(), 1.0)["pen"]
            style = style | {
                "pen": [style["pen"] if flag else grey_pen for flag in self.is_emphasized[is_near]]
            }
        self.item.set_view_bounds(frame)
        self.item.setData(x=x[is_near], y=y[is_near], **style)

    def _get_style(self, scale: float) -> dict[str, Any]:
        return _make_marker_style(self.shape.name, resolve_color(self.color_role, self.opacity).rgba(), scale)


@lru_cache(maxsize=256)
def _make_marker_style(shape_name: str, rgba: int, scale: float) -> dict[str, Any]:
    """Cached, because pyqtgraph renders a symbol again for each new pen or brush object."""
    (symbol, size, is_filled), color = Shape[shape_name].value, QColor.fromRgba(rgba)
    # Symbols are drawn at unit size and scaled, and a pen that is not cosmetic scales with them.
    pen = QPen(Qt.PenStyle.NoPen) if is_filled else QPen(color, 1.35 / size)
    return {
        "symbol": symbol,
        "size": size * scale,
        "pen": pen,
        "brush": QBrush(color) if is_filled else QBrush(),
    }
