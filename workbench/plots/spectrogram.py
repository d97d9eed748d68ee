"""Static and scrolling spectrogram plots."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush
from PySide6.QtWidgets import QGraphicsRectItem, QGraphicsSimpleTextItem

from dspcore.analysis.spectrum import FLOOR_DB, choose_fft_size, compute_spectrogram_db
from dspcore.arrays import Floats
from workbench.plots.axis import FREQUENCY, TIME, Range
from workbench.plots.cursors import Readings
from workbench.plots.frame import Frame
from workbench.plots.plot import Plot
from workbench.widgets.theme import ColorRole, get_color

_LIVE_COLUMN_COUNT = 480
_COLOR_BAR_SIZE = 40, 7
_FIGURE_PIXEL_RATIO = 3


@dataclass(frozen=True, eq=False)
class Levels:
    """`db` is shaped (columns, bins). The columns fill `seconds` evenly, and the bins run up to `max_hz`."""

    db: Floats
    seconds: Range
    max_hz: float


@cache
def _load_color_map() -> Any:
    """Magma's lightness is monotonic, so it is readable in greyscale and with colour blindness."""
    return pg.colormap.get("magma")


def _reduce_to_maxima(db: Floats, edges: Floats, axis: int) -> Floats:
    """Return the maximum between consecutive `edges`, so that downsampling loses no narrow line."""
    cells = np.clip(edges.astype(int), 0, db.shape[axis] - 1)
    within = db[: cells[-1] + 1] if axis == 0 else db[:, : cells[-1] + 1]
    return np.asarray(np.maximum.reduceat(within, cells[:-1], axis))


class SpectrogramPlot(Plot):
    """`max_hz` limits the frequencies that are kept and shown."""

    def __init__(self, title: str = "Spectrogram", max_hz: float | None = None) -> None:
        super().__init__(TIME, FREQUENCY, title)
        self.levels: Levels | None = None
        self.level_range_db: Range = (-100.0, 0.0)
        self._max_hz = max_hz
        self._live: tuple[int, int] | None = None
        self._pending_samples: Floats = np.empty(0)
        self._image: Any = pg.ImageItem(axisOrder="col-major")
        self._image.setLookupTable(_load_color_map().getLookupTable(nPts=256))
        self._image.setZValue(-20)
        self.view.addItem(self._image, ignoreBounds=True)
        self._image_state: object = None
        self._peak = self.add_curve("Strongest bin")
        self._color_bar = QGraphicsRectItem(0, 0, *_COLOR_BAR_SIZE, self.plot_item)
        self._color_bar.setPen(Qt.PenStyle.NoPen)
        self._color_bar.setBrush(
            QBrush(_load_color_map().getGradient(QPointF(), QPointF(_COLOR_BAR_SIZE[0], 0)))
        )
        self._color_bar_labels = [QGraphicsSimpleTextItem(self._color_bar) for _ in range(2)]
        self.set_default_range((0, 1), (0, max_hz or 4000))

    def set_levels(self, levels: Levels | None) -> None:
        self.levels = levels
        self.redraw()

    def set_level_range(self, low_db: float, high_db: float) -> None:
        self.level_range_db = low_db, high_db
        self.redraw()

    def clear_signal(self) -> None:
        self._live = None
        self.set_levels(None)

    def start_live(self, sample_rate_hz: float, seconds: float = 6.0, segment_s: float = 0.04) -> None:
        """Start an empty scrolling spectrogram, with the current time at 0 s on the right."""
        size = choose_fft_size(segment_s, sample_rate_hz)
        hop = max(1, round(seconds * sample_rate_hz / _LIVE_COLUMN_COUNT))
        self._live, self._pending_samples = (size, hop), np.zeros(size)
        self._start(np.full((_LIVE_COLUMN_COUNT, size // 2 + 1), FLOOR_DB), (-seconds, 0), sample_rate_hz)

    def push(self, block: Floats) -> None:
        """Append samples to the signal that `start_live` began."""
        if self._live is None or self.levels is None:
            return
        size, hop = self._live
        self._pending_samples = np.concatenate(
            [self._pending_samples, block if block.ndim == 1 else block.mean(axis=1)]
        )
        # The buffer starts with the previous segment, which also covers `hop` > `size`.
        new_columns = compute_spectrogram_db(self._pending_samples[hop:], size=size, hop=hop)
        if len(new_columns):
            self._pending_samples = self._pending_samples[len(new_columns) * hop :]
            db = np.concatenate([self.levels.db, new_columns[:, : self.levels.db.shape[1]]])[
                -_LIVE_COLUMN_COUNT:
            ]
            self.set_levels(replace(self.levels, db=db))

    def read_curves(self, x: float) -> Readings:
        """A cursor reads the frequency of the strongest bin."""
        if (levels := self.levels) is None or not levels.seconds[0] <= x < levels.seconds[1]:
            return []
        column = min(int(self._to_cell_coordinates(levels, np.array(x), np.array(0))[0]), len(levels.db) - 1)
        return [(self._peak, float(levels.db[column].argmax()) * levels.max_hz / (levels.db.shape[1] - 1))]

    def format_readout(self, x: float, y: float) -> str:
        text = f"{self.x_axis.format(x)}   {self.y_axis.format(y)}"
        if self.levels is not None:
            column, row = np.floor(self._to_cell_coordinates(self.levels, np.array(x), np.array(y)))
            if 0 <= column < self.levels.db.shape[0] and 0 <= row < self.levels.db.shape[1]:
                text += f"   {self.levels.db[int(column), int(row)]:.1f} dB".replace("-", "−")
        return text

    def update_layers(self, frame: Frame) -> None:
        ratio = _FIGURE_PIXEL_RATIO if self.is_exporting else self.devicePixelRatioF()
        if (state := (self.levels, frame, self.level_range_db, ratio)) != self._image_state:
            self._image_state = state
            self._image.setVisible(self.levels is not None and self._update_image(self.levels, frame, ratio))
        self._update_color_bar()

    def _start(self, db: Floats, seconds: Range, sample_rate_hz: float) -> None:
        max_hz = min(self._max_hz or np.inf, sample_rate_hz / 2)
        bin_hz = sample_rate_hz / 2 / (db.shape[1] - 1)
        bins = min(int(max_hz / bin_hz) + 2, db.shape[1])
        self.set_default_range(seconds, (0, max_hz))
        self.set_levels(Levels(db[:, :bins], seconds, (bins - 1) * bin_hz))

    @staticmethod
    def _to_cell_coordinates(
        levels: Levels, seconds: Floats, frequencies_hz: Floats
    ) -> tuple[Floats, Floats]:
        """Return fractional array indices, where cell k spans k to k + 1."""
        (start, stop), (columns, bins) = levels.seconds, levels.db.shape
        return (seconds - start) / (stop - start) * columns, frequencies_hz / levels.max_hz * (bins - 1) + 0.5

    def _update_image(self, levels: Levels, frame: Frame, ratio: float) -> bool:
        """Resample `levels` to the device's pixels, which a log axis needs. Return False if out of view."""
        corners = frame.to_point(levels.seconds[0], levels.max_hz), frame.to_point(levels.seconds[1], 0)
        area = QRectF(*corners) & frame.area
        width, height = round(area.width() * ratio), round(area.height() * ratio)
        if width < 1 or height < 1:
            return False
        (left, top), (right, bottom) = frame.to_values(area.topLeft()), frame.to_values(area.bottomRight())
        spacing = np.geomspace if self.y_axis.log else np.linspace
        columns, rows = self._to_cell_coordinates(
            levels, np.linspace(left, right, width + 1), spacing(bottom, top, height + 1)
        )
        db = _reduce_to_maxima(_reduce_to_maxima(levels.db, rows, 1), columns, 0)
        self._image.setImage(db, autoLevels=False, levels=self.level_range_db)
        self._image.setRect(
            QRectF(frame.to_view_point(area.bottomLeft()), frame.to_view_point(area.topRight()))
        )
        return True

    def _update_color_bar(self) -> None:
        """Show the colour bar in the header, in the position of the readout."""
        low, high = (f"{level:.0f}".replace("-", "−") for level in self.level_range_db)
        low, high, header, metrics = f"{low} ", f" {high} dB", self.header, self.fontMetrics()
        (width, height), low_width = _COLOR_BAR_SIZE, metrics.horizontalAdvance(low)
        left = header.right() - metrics.horizontalAdvance(high) - width
        has_space = left - low_width - header.left() > metrics.horizontalAdvance(f"{self.title}  ")
        self._color_bar.setVisible(
            self.levels is not None and has_space and (self.is_exporting or self.pointer is None)
        )
        self._color_bar.setPos(left, header.center().y() - height / 2)
        for label, text, x in zip(self._color_bar_labels, (low, high), (-low_width, width), strict=True):
            label.setFont(self.font())
            label.setText(text)
            label.setBrush(get_color(ColorRole.MUTED))
            label.setPos(x, (height - header.height()) / 2)
