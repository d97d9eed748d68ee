"""The mapping between a plot's values and its pixels."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from PySide6.QtCore import QPointF, QRectF

from dspcore.arrays import Floats
from workbench.plots.axis import Axis, Range

_MAX_PIXEL_COORDINATE, _MAX_VIEW_SPANS = 2e4, 30
"""Qt slows down, or drops lines, when they run millions of pixels out of view."""


@dataclass(frozen=True)
class Frame:
    """The transform for one view range and widget size. Ranges are in view coordinates."""

    area: QRectF
    x_axis: Axis
    y_axis: Axis
    x_view: Range
    y_view: Range

    @property
    def x_range(self) -> Range:
        """The values in view."""
        return self.x_axis.from_view(self.x_view[0]), self.x_axis.from_view(self.x_view[1])

    @property
    def y_range(self) -> Range:
        return self.y_axis.from_view(self.y_view[0]), self.y_axis.from_view(self.y_view[1])

    def to_x_pixels(self, values: ArrayLike) -> Floats:
        return _map_to_pixels(self.x_axis.to_view(values), *self._mappings[0])

    def to_y_pixels(self, values: ArrayLike) -> Floats:
        return _map_to_pixels(self.y_axis.to_view(values), *self._mappings[1])

    def to_point(self, x: float, y: float) -> QPointF:
        """Map one point to pixels without NumPy, which is ten times slower for scalars."""
        x_mapping, y_mapping = self._mappings
        return QPointF(
            _map_to_pixel(self.x_axis.to_view_scalar(x), *x_mapping),
            _map_to_pixel(self.y_axis.to_view_scalar(y), *y_mapping),
        )

    def to_values(self, point: QPointF) -> tuple[float, float]:
        coordinates = self.to_view_point(point)
        return self.x_axis.from_view(coordinates.x()), self.y_axis.from_view(coordinates.y())

    def to_view(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Return the view coordinates of values, clipped to a distance from the view that Qt can draw."""
        return _clip_near(self.x_axis.to_view(x), *self.x_view), _clip_near(
            self.y_axis.to_view(y), *self.y_view
        )

    def to_view_point(self, point: QPointF) -> QPointF:
        """Return the view coordinates of a pixel."""
        (left, x_origin, x_scale), (bottom, y_origin, y_scale) = self._mappings
        return QPointF(left + (point.x() - x_origin) / x_scale, bottom + (point.y() - y_origin) / y_scale)

    @cached_property
    def _mappings(self) -> tuple[tuple[float, float, float], ...]:
        """For each axis: the view's start coordinate, its pixel position, and pixels per unit."""
        area, (left, right), (bottom, top) = self.area, self.x_view, self.y_view
        return (
            (left, area.left(), area.width() / (right - left)),
            (bottom, area.bottom(), -area.height() / (top - bottom)),
        )


def _clip_near(coordinates: Floats, low: float, high: float) -> Floats:
    margin = _MAX_VIEW_SPANS * (high - low)
    return np.minimum(np.maximum(coordinates, low - margin), high + margin)


def _map_to_pixel(coordinate: float, start: float, origin: float, scale: float) -> float:
    pixel = origin + (coordinate - start) * scale
    return math.copysign(_MAX_PIXEL_COORDINATE, pixel) if abs(pixel) > _MAX_PIXEL_COORDINATE else pixel


def _map_to_pixels(coordinates: Floats, start: float, origin: float, scale: float) -> Floats:
    max_offset = _MAX_PIXEL_COORDINATE / abs(scale)
    return np.minimum(np.maximum(coordinates - start, -max_offset), max_offset) * scale + origin
