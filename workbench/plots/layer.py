"""The base class of everything that a plot shows, and its colours and pens."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPen

from workbench.plots.frame import Frame
from workbench.widgets.theme import ColorRole, Theme, get_color, get_theme

if TYPE_CHECKING:
    from workbench.plots.canvas import Canvas

Color = ColorRole | Callable[[], QColor]
"""A function is called again after each change of theme."""


class Stroke(Enum):
    """The line style, which distinguishes curves independently of colour."""

    BOLD = auto()
    THIN = auto()
    """The fastest to draw: use it for live and noisy traces."""
    DASHED = auto()
    DOTTED = auto()
    DASH_DOT = auto()
    LONG_DASHED = auto()
    DASH_DOT_DOT = auto()
    BAND = auto()
    """The area between two bounds, or down to the bottom of the plot."""
    STEMS = auto()
    """Stems if the samples are at least 4 pixels apart, or else a line."""


_DASH_PIXELS = {
    Stroke.DASHED: [6, 4],
    Stroke.DOTTED: [2, 3],
    Stroke.DASH_DOT: [9, 3, 2, 3],
    Stroke.LONG_DASHED: [14, 4],
    Stroke.DASH_DOT_DOT: [8, 3, 2, 3, 2, 3],
}
_WIDTH_PIXELS = {Stroke.BOLD: 1.7, Stroke.THIN: 1.0, Stroke.BAND: 1.0}
_DEFAULT_WIDTH_PIXELS = 1.4


def resolve_color(color: Color, opacity: float = 1.0) -> QColor:
    resolved = get_color(color) if isinstance(color, ColorRole) else color()
    resolved.setAlphaF(resolved.alphaF() * opacity)
    return resolved


def make_pen(color: Color, stroke: Stroke = Stroke.THIN, opacity: float = 1.0, scale: float = 1.0) -> QPen:
    """Return a cosmetic pen. Its width is in device pixels, so `scale` should be the device pixel ratio."""
    return QPen(_make_themed_pen(color, stroke, opacity, scale, get_theme()))


@lru_cache(maxsize=256)
def _make_themed_pen(color: Color, stroke: Stroke, opacity: float, scale: float, _: Theme) -> QPen:
    width = _WIDTH_PIXELS.get(stroke, _DEFAULT_WIDTH_PIXELS)
    # On noisy data, an antialiased pen wider than one device pixel is 100 times slower.
    pen = QPen(resolve_color(color, opacity), width * scale if width > 1 else 1, c=Qt.PenCapStyle.FlatCap)
    pen.setCosmetic(True)
    if stroke in _DASH_PIXELS:
        pen.setDashPattern([length / width for length in _DASH_PIXELS[stroke]])
    return pen


@dataclass(frozen=True)
class Drag:
    """The callbacks of a drag. `move` receives the values under the pointer."""

    move: Callable[[float, float], object]
    finish: Callable[[], object] = lambda: None
    cursor: Qt.CursorShape = Qt.CursorShape.SizeAllCursor


class Layer:
    """A pyqtgraph item that is positioned by values, and follows the plot's scales, units and theme.

    After changing an attribute, call the plot's `redraw`, unless in its `update_layers`.
    """

    def __init__(self, plot: Canvas, item: Any, z: float) -> None:
        self.plot, self.item = plot, item
        self.is_visible = True
        self.is_exported = True
        self.find_drag: Callable[[QPointF], Drag | None] | None = None
        """Makes the item draggable. It receives the pointer's pixel, also on hover, so must be pure."""
        self._applied_state: object = None
        item.setZValue(z)
        plot.view.addItem(item, ignoreBounds=True)
        plot.layers.append(self)
        plot.redraw()

    @property
    def is_drawn(self) -> bool:
        return self.is_visible and (self.is_exported or not self.plot.is_exporting) and self._has_content()

    def remove(self) -> None:
        self.plot.layers.remove(self)
        self.plot.view.removeItem(self.item)
        self.plot.redraw()

    def synchronize(self, frame: Frame) -> None:
        """Update the item, if anything that determines it has changed."""
        plot = self.plot
        is_shown = self.is_drawn
        if is_shown:
            state = frame, get_theme(), plot.pen_scale, plot.is_exporting, self._get_state()
            if state != self._applied_state:
                self._applied_state = state
                self._apply(frame)
        if is_shown != self.item.isVisible():
            self.item.setVisible(is_shown)

    def _has_content(self) -> bool:
        return True

    def _get_state(self) -> object:
        """Return the attributes that `_apply` reads."""
        raise NotImplementedError

    def _apply(self, frame: Frame) -> None:
        raise NotImplementedError
