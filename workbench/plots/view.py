"""pyqtgraph's view box and axes, configured for this application."""

import html
import math
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QFont, QFontMetrics, QPen

from dspcore.units import format_frequency
from workbench.plots.axis import Axis, Range, format_plain, round_step
from workbench.widgets.theme import ColorRole, get_color

# The rate limit drops mouse moves, including the last one of a drag. Qt deletes the items at exit.
pg.setConfigOptions(mouseRateLimit=0, exitCleanup=False)

WHEEL_ZOOM_FACTOR = 0.8
_MIN_RELATIVE_SPAN = 1e-11
_MAX_TICK_COUNT = 13
_MIN_LOG_TICK_DECADES = 0.7
"""A log axis that spans less has linear ticks."""


def is_drawable(low: float, high: float) -> bool:
    """Whether the range of view coordinates is wide enough, and narrow enough, to map to pixels."""
    return _MIN_RELATIVE_SPAN * max(abs(low), abs(high), 1e-100) < high - low < 1e100


class View(pg.ViewBox):  # type: ignore[misc]
    """Ranges are in view coordinates; see `Axis`."""

    changed_by_user = Signal(list)
    """Emitted after a zoom or a pan, with [x changed, y changed]."""

    def __init__(self) -> None:
        super().__init__(enableMenu=False, defaultPadding=0)
        self.disableAutoRange()
        # The canvas draws the border.
        self.setFlag(self.GraphicsItemFlag.ItemHasNoContents)
        self.borderRect.hide()
        self.state["wheelScaleFactor"] = math.log(WHEEL_ZOOM_FACTOR, 1.02) / 120
        self.sigRangeChangedManually.connect(self.notify_user_change)

    @property
    def ranges(self) -> tuple[Range, Range]:
        (left, right), (bottom, top) = self.viewRange()
        return (float(left), float(right)), (float(bottom), float(top))

    @property
    def is_aspect_locked(self) -> bool:
        return self.state["aspectLocked"] is not False

    def set_ranges(self, x: Range | None = None, y: Range | None = None) -> None:
        """A range that is None, or is not finite, leaves its axis unchanged."""
        x, y = (limits if limits and math.isfinite(limits[1] - limits[0]) else None for limits in (x, y))
        if x or y:
            self.setRange(xRange=x, yRange=y, padding=0, disableAutoRange=False)

    def lock_aspect(self) -> None:
        self.setAspectLocked(True)

    def limit_x(self, low: float, high: float, min_span: float) -> None:
        self.setLimits(xMin=low, xMax=high, minXRange=min_span)

    def notify_user_change(self, axes: list[bool]) -> None:
        self.changed_by_user.emit([True, True] if self.is_aspect_locked else list(axes))

    def scaleBy(self, s: Any, center: QPointF | None = None) -> None:
        """Skip an axis whose range would not be drawable."""
        factors = [
            factor if factor and is_drawable(low, low + (high - low) * factor) else None
            for factor, (low, high) in zip(s, self.ranges, strict=True)
        ]
        super().scaleBy(factors, center)

    def set_box_zoom(self, is_box_zoom: bool) -> None:
        """Make the next drag zoom to a box, or else pan."""
        self.setMouseMode(self.RectMode if is_box_zoom else self.PanMode)
        if is_box_zoom:
            self.rbScaleBox.setPen(pg.mkPen(get_color(ColorRole.ACCENT)))
            self.rbScaleBox.setBrush(get_color(ColorRole.ACCENT, 0.18))

    def showAxRect(self, box: QRectF) -> None:
        box = box.normalized()
        if is_drawable(box.left(), box.right()) and is_drawable(box.top(), box.bottom()):
            super().showAxRect(box, padding=0)


class AxisItem(pg.AxisItem):  # type: ignore[misc]
    """Ticks at 1, 2 and 5 times a power of ten, or at multiples of 45°, with a grid behind the data."""

    def __init__(self, orientation: str) -> None:
        self._axis, self._metrics, self._bounds = Axis(""), QFontMetrics(QFont()), QRectF()
        super().__init__(orientation, maxTickLength=0)
        self.setStyle(
            maxTextLevel=0, autoExpandTextSpace=False, tickTextOffset=4 if orientation == "left" else 3
        )
        self.setGrid(255)

    def configure(self, axis: Axis, font: QFont, max_label_width: float, text_role: ColorRole) -> None:
        """Apply the arguments and the current theme."""
        self._axis, self._metrics = axis, QFontMetrics(font)
        self.setTickFont(font)
        self.label.setFont(font)
        self.setPen(QPen(Qt.PenStyle.NoPen))
        self.setTickPen(QPen(get_color(ColorRole.GRID), 1))
        self.setTextPen(QPen(get_color(text_role)))
        self.enableAutoSIPrefix(axis.unit == "s" and not axis.log)
        name_width = max_label_width - self._metrics.horizontalAdvance(axis.title.removeprefix(axis.name))
        name = self._metrics.elidedText(axis.name, Qt.TextElideMode.ElideRight, int(name_width))
        self.setLabel(html.escape(name), html.escape(axis.display_unit), siPrefixEnableRanges=((0, 1),))
        self.resizeEvent()

    def updateAutoSIPrefix(self) -> None:
        """pyqtgraph leaves the prefix in place when it is disabled."""
        if self.autoSIPrefix:
            super().updateAutoSIPrefix()
        else:
            self.autoSIPrefixScale, self.labelUnitPrefix = 1.0, ""

    def set_bounds(self, plot_bounds: QRectF, *, is_cached: bool) -> None:
        """Let the axis paint anywhere in the plot. pyqtgraph would omit end labels that protrude from it.

        Text dominates the time to paint an axis, so on the screen it is cached as a pixmap.
        """
        self.prepareGeometryChange()
        self._bounds = self.mapRectFromParent(plot_bounds)
        self.setCacheMode(self.CacheMode.DeviceCoordinateCache if is_cached else self.CacheMode.NoCache)

    def boundingRect(self) -> QRectF:
        return self._bounds

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        axis, metrics = self._axis, self._metrics
        is_vertical = self.orientation == "left"
        length = self.height() if is_vertical else self.width()
        max_count = length / (1.5 * metrics.height() if is_vertical else metrics.horizontalAdvance("0" * 7))
        max_count = min(max_count, _MAX_TICK_COUNT) if is_vertical else max_count
        if axis.log:
            low, high = max(low, -300), min(high, 300)
            if high - low > _MIN_LOG_TICK_DECADES:
                return _compute_log_ticks(low, high, max_count)
            low, high = 10 ** min(low, 300), 10 ** max(high, -300)
        if not is_drawable(low, high):
            return []
        if not is_vertical:
            # Labels lengthen as the zoom deepens.
            max_count *= 7 / max(7, 5 + math.log10(max(abs(low), abs(high)) / (high - low)))
        min_step = (high - low) / max(max_count, 2)
        is_angle = axis.unit == "°" and 20 < min_step <= 720
        step = 45 * 2.0 ** math.ceil(math.log2(min_step / 45)) if is_angle else round_step(min_step)
        values = [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
        return [(step, [math.log10(value) for value in values] if axis.log else values)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        numbers = [(10**value if self._axis.log else value) * scale for value in values]
        # Without an SI prefix, six digits would overlap the title of a vertical axis.
        if self._axis.display_unit == "Hz" or 1e5 <= max(map(abs, numbers), default=0) < 1e9:
            return [
                format_frequency(number, 12).removesuffix("Hz").replace(" ", "").replace("-", "−")
                for number in numbers
            ]
        return [format_plain(number, 12) for number in numbers]


def _compute_log_ticks(low: float, high: float, max_count: float) -> list[tuple[float, list[float]]]:
    """Return the labelled level and the minor level. pyqtgraph labels either every digit or only decades."""
    per_decade = max(max_count, 1) / (high - low)
    digits = range(1, 10) if per_decade > 16 else (1, 2, 5) if per_decade > 2.4 else (1,)
    stride = math.ceil(0.8 / per_decade)
    decades = [decade for decade in range(math.floor(low), math.ceil(high) + 1) if decade % stride == 0]
    minor_digits = [digit for digit in range(2, 10) if digit not in digits and stride == 1]
    return [
        (1.0, [decade + math.log10(digit) for decade in decades for digit in level])
        for level in (digits, minor_digits)
    ]
