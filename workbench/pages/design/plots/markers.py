"""Plot markers for poles and zeros."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols
from PySide6.QtCore import QPointF
from PySide6.QtGui import QPainterPath

from dspcore.analysis.root_map import NO_ROOTS, Roots
from workbench.plots.annotations import Text
from workbench.plots.curve import Markers, Shape
from workbench.plots.layer import Color
from workbench.plots.plot import Plot

HIT_PIXELS = 9.0

_MAX_LABEL_COUNT = 24
_LABEL_ANCHORS = {Shape.CROSS: (-0.3, 1.05), Shape.RING: (-0.3, -0.05)}
"""A pole's multiplicity goes above and a zero's below, so both can be read where they coincide."""


class RootMarkers(Markers):
    def __init__(self, plot: Plot, name: str, shape: Shape, color_role: Color) -> None:
        super().__init__(plot, name, shape, color_role)
        self.roots = NO_ROOTS
        self.shows_multiplicity = shape in _LABEL_ANCHORS
        self.zero_shape: Shape | None = None
        """Set for poles whose legend entry also stands for the zeros of the same design."""
        self._labels: list[Text] = []

    def make_legend_sample(self) -> Any:
        sample = super().make_legend_sample()
        if self.zero_shape:
            pair = QPainterPath()
            for shape, offset in ((self.shape, -0.6), (self.zero_shape, 0.55)):
                symbol = shape.value[0]
                pair.addPath((Symbols[symbol] if isinstance(symbol, str) else symbol).translated(offset, 0))
            sample.opts.update(symbol=pair, size=8)
        return sample

    def set_roots(self, roots: Roots, is_emphasized: NDArray[np.bool_] | None = None) -> None:
        """Roots whose `is_emphasized` element is False are grey."""
        self.roots, self.is_emphasized = roots, is_emphasized
        self.set_data(roots.positions.real, roots.positions.imag)

    def update_labels(self) -> None:
        """Label the multiple roots in view with their multiplicity."""
        (left, right), (bottom, top) = self.plot.frame.x_range, self.plot.frame.y_range
        is_in_view = (self.x >= left) & (self.x <= right) & (self.y >= bottom) & (self.y <= top)
        indices = np.flatnonzero(is_in_view & (self.roots.counts > 1)).tolist()
        if (
            len(indices) > _MAX_LABEL_COUNT
            or not self.shows_multiplicity
            or self.name in self.plot.hidden_names
        ):
            indices = []
        while len(self._labels) < len(indices):
            self._labels.append(Text(self.plot, anchor=_LABEL_ANCHORS[self.shape]))
        for label, index in zip(self._labels, indices, strict=False):
            label.set_text(f"{self.roots.counts[index]:,}", self.x[index], self.y[index])
        for label in self._labels[len(indices) :]:
            label.set_text("")


def find_nearest_marker(markers: list[RootMarkers], point: QPointF) -> tuple[RootMarkers, int] | None:
    """Return the series and index of the nearest visible marker within `HIT_PIXELS` of the pixel `point`."""
    candidates = [(series.compute_distances(point), series) for series in markers if series.is_drawn]
    distances, closest = min(candidates, key=lambda pair: pair[0].min(), default=(np.array([np.inf]), None))
    return (closest, int(distances.argmin())) if closest and distances.min() <= HIT_PIXELS else None
