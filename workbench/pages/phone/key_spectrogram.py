"""A spectrogram with the keys marked on it."""

from bisect import bisect_left
from collections.abc import Sequence
from enum import Enum
from functools import cache, cached_property

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QBrush, QColor, QFont, QMouseEvent, QPainterPath, QTransform

from dspcore.arrays import Floats
from dspcore.dtmf import KeyEvent
from dspcore.dtmf.keys import FULL_SCALE_DBM0
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.model.worker import Worker
from workbench.pages.phone.recording import SEGMENT_S, Recording
from workbench.plots.annotations import OVER_CURVES, Line
from workbench.plots.curve import Markers, Shape, Stroke
from workbench.plots.frame import Frame
from workbench.plots.layer import Layer
from workbench.plots.spectrogram import Levels, SpectrogramPlot

_MAX_HZ, _LIVE_S = 2400.0, 6.0
_RANGE_DB, _LIVE_MAX_DB = 70.0, -5.0
# Scroll interval. Longer than the meters', since a frame takes several times as long to draw.
_SCROLL_S = 0.07
_DEBOUNCE_MS = 80
_HIT_RADIUS_PIXELS = 6
_OUTLINE_MARGIN_HZ = 130.0
_GLYPH_BRUSH = QBrush(QColor("#0b1420"))


class _Mark(Enum):
    """The colour of an event's outline and label. The spectrogram is dark in both themes."""

    ACCEPTED = "#ffffff"
    REJECTED = "#f0c04a"
    SELECTED = "#58a9ff"

    def get_color(self) -> QColor:
        return QColor(self.value)

    @cached_property
    def brush(self) -> QBrush:
        """pyqtgraph renders a symbol again for each new brush object."""
        return QBrush(self.get_color())


@cache
def _make_glyph(key: str) -> QPainterPath:
    """Return the character as a pyqtgraph symbol, which is centred in a unit square."""
    path, font = QPainterPath(), QFont()
    font.setPixelSize(100)
    font.setBold(True)
    path.addText(0, 0, font, key)
    path.translate(-path.boundingRect().center())
    return QTransform.fromScale(0.008, 0.008).map(path)


class _KeyLabels(Layer):
    """One `ScatterPlotItem` of squares and glyphs, which scrolls faster than a text item for each key."""

    def __init__(self, plot: SpectrogramPlot) -> None:
        super().__init__(plot, pg.ScatterPlotItem(pen=None, antialias=True), OVER_CURVES)
        self.labels: list[tuple[QRectF, str, _Mark]] = []
        """Each label's square in pixels, its key and its colour."""

    def _has_content(self) -> bool:
        return bool(self.labels)

    def _get_state(self) -> object:
        return self.labels

    def _apply(self, frame: Frame) -> None:
        rects, keys, marks = zip(*self.labels, strict=True)
        self.item.setData(
            pos=[frame.to_view_point(rect.center()).toTuple() for rect in rects] * 2,
            size=rects[0].width(),
            symbol=["s"] * len(keys) + [_make_glyph(key) for key in keys],
            brush=[mark.brush for mark in marks] + [_GLYPH_BRUSH] * len(keys),
        )


class KeySpectrogram(SpectrogramPlot):
    """Scrolls with live audio, or shows a recording at the resolution of the current zoom."""

    event_clicked = Signal(int)
    """The index of the event that was clicked."""

    def __init__(self) -> None:
        super().__init__(max_hz=_MAX_HZ)
        self._events: Sequence[KeyEvent] = ()
        self._recording: Recording | None = None
        self._selected_index: int | None = None
        self._label_rects: dict[int, QRectF] = {}
        self._origin_s = 0.0
        self._pending_blocks: list[Floats] = []
        self._playhead_s: float | None = None
        self._revision, self._marked = 0, object()
        self.outlines = {
            mark: self.add_curve("", mark.get_color, Stroke.DASHED if mark is _Mark.REJECTED else Stroke.THIN)
            for mark in _Mark
        }
        self._ticks = Markers(self, "", Shape.TICK, _Mark.ACCEPTED.get_color)
        self._labels, self._playhead = _KeyLabels(self), Line(self, _Mark.SELECTED.get_color)
        self._playhead.is_exported = False
        self._worker = Worker(self)
        self._debounce_timer = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce_timer.timeout.connect(self._request_levels)
        self.zoomed.connect(self._debounce_timer.start)
        self.clicked.connect(self._on_clicked)

    def show_live(self) -> None:
        self._recording, self._pending_blocks = None, []
        self._worker.cancel()
        self.title = "Spectrogram"
        self.start_live(ENGINE_RATE_HZ, _LIVE_S, SEGMENT_S)
        self.set_level_range(_LIVE_MAX_DB - _RANGE_DB, _LIVE_MAX_DB)
        self.reset_zoom()

    def append_block(self, block: Floats, now_s: float) -> None:
        if self._recording is None and self.isVisible():
            self._pending_blocks.append(block)
            if sum(map(len, self._pending_blocks)) >= _SCROLL_S * ENGINE_RATE_HZ:
                # The newest column is centred half a segment ago.
                self._origin_s = now_s - SEGMENT_S / 2
                self.push(np.concatenate(self._pending_blocks))
                self._pending_blocks = []

    def show_recording(self, recording: Recording) -> None:
        self._recording, self._origin_s, self.title = recording, 0.0, f"Spectrogram of {recording.path.name}"
        self.clear_signal()
        self.set_default_range((0, max(recording.duration_s, 0.01)), (0, _MAX_HZ))
        self.reset_zoom()
        self._request_levels()

    def set_events(self, events: Sequence[KeyEvent]) -> None:
        """Live events are drawn at the next scroll, or when `redraw` is called."""
        self._events, self._label_rects = events, {}
        self._revision += 1

    def set_playhead(self, seconds: float | None) -> None:
        if seconds != self._playhead_s:
            self._playhead_s = seconds
            self.redraw()

    def select_event(self, index: int | None) -> None:
        """Highlight the event at `index`, and in a recording scroll to it."""
        self._selected_index = index
        left, right = self.frame.x_range
        if self._recording and index is not None and not left <= self._events[index].start_s <= right:
            middle_s = self._events[index].start_s
            self.zoom_to((middle_s - (right - left) / 2, middle_s + (right - left) / 2))
        self.redraw()

    def format_readout(self, x: float, y: float) -> str:
        index = self._find_event(x, y)
        if index is None:
            return super().format_readout(x, y)
        event = self._events[index]
        return f"Key {event.key}: {event.rejection or f'{1000 * event.duration_s:.0f} ms'}"

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        if self._recording and self._find_event(*self.frame.to_values(event.position())) is not None:
            self.viewport().setCursor(Qt.CursorShape.PointingHandCursor)

    def update_layers(self, frame: Frame) -> None:
        super().update_layers(frame)
        self._playhead.set_value(self._playhead_s)
        if self._marked == (state := (frame, self._origin_s, self._selected_index, self._revision)):
            return
        self._marked = state
        left_s, right_s = (seconds + self._origin_s for seconds in frame.x_range)
        candidates = range(max(self._bisect_events(left_s) - 2, 0), self._bisect_events(right_s))
        events = {index: self._events[index] for index in candidates if self._events[index].end_s > left_s}
        spans = (
            np.reshape([(event.start_s, event.end_s) for event in events.values()], (-1, 2)) - self._origin_s
        )
        pixels, size = frame.to_x_pixels(spans), self.fontMetrics().height() - 1
        y_pixel = frame.area.top() + 4 + size / 2
        # A subset of the labels would read as a wrong number, so draw ticks unless all of them fit.
        has_space = len(events) * (size + 1) <= frame.area.width()
        starts_s = [] if has_space else spans[np.unique(pixels[:, 0].round(), return_index=True)[1], 0]
        self._ticks.set_data(starts_s, np.full(len(starts_s), frame.to_values(QPointF(0, y_pixel))[1]))
        lefts = _separate_labels(pixels.mean(axis=1) - size / 2, size + 1, frame.area)
        self._label_rects, labels = {}, []
        outlines: dict[_Mark, list[tuple[float, float]]] = {mark: [] for mark in _Mark}
        for (index, event), (start, end), left in (
            zip(events.items(), spans, lefts, strict=True) if has_space else ()
        ):
            mark = _Mark.ACCEPTED if event.accepted else _Mark.REJECTED
            mark = _Mark.SELECTED if index == self._selected_index else mark
            self._label_rects[index] = QRectF(left, y_pixel - size / 2, size, size)
            labels.append((self._label_rects[index], event.key, mark))
            low, high = event.row_hz - _OUTLINE_MARGIN_HZ, event.column_hz + _OUTLINE_MARGIN_HZ
            outlines[mark] += [
                (start, low),
                (start, high),
                (end, high),
                (end, low),
                (start, low),
                (np.nan, np.nan),
            ]
        self._labels.labels = labels
        for mark, points in outlines.items():
            self.outlines[mark].set_data(*np.reshape(points, (-1, 2)).T)

    def _bisect_events(self, seconds: float) -> int:
        return bisect_left(self._events, seconds, key=lambda event: event.start_s)

    def _find_event(self, x: float, y: float) -> int | None:
        point = self.frame.to_point(x, y)
        for index, label in self._label_rects.items():
            if label.contains(point):
                return index
        (left, right), seconds = self.frame.x_range, x + self._origin_s
        after = self._bisect_events(seconds)
        distances = {
            index: max(self._events[index].start_s - seconds, seconds - self._events[index].end_s, 0)
            for index in range(max(after - 2, 0), min(after + 1, len(self._events)))
        }
        nearest = min(distances, key=distances.__getitem__, default=None)
        radius_s = _HIT_RADIUS_PIXELS * (right - left) / self.frame.area.width()
        return nearest if nearest is not None and distances[nearest] <= radius_s else None

    def _on_clicked(self, x: float, y: float) -> None:
        if (index := self._find_event(x, y)) is not None:
            self.event_clicked.emit(index)

    def _request_levels(self) -> None:
        self._debounce_timer.stop()
        if (recording := self._recording) is None:
            return
        left, right = self.frame.x_range

        def show(result: tuple[Floats, float, float]) -> None:
            db, start_s, stop_s = result
            if self.levels is None:
                tones = [
                    max(event.row_dbm0, event.column_dbm0)
                    for event in recording.decoding.events
                    if event.accepted
                ]
                max_db = (
                    5 * round((max(tones) - FULL_SCALE_DBM0 if tones else max(float(db.max()), -60)) / 5) + 5
                )
                self.set_level_range(max_db - _RANGE_DB, max_db)
            self.set_levels(Levels(db, (start_s, stop_s), recording.store_rate_hz / 2))

        self._worker.start(lambda progress: recording.compute_spectrogram(left, right, progress), show)


def _separate_labels(lefts: Floats, width: float, area: QRectF) -> Floats:
    """Shift overlapping labels apart, keeping them in order and within `area`."""
    offsets = width * np.arange(len(lefts))
    shifted = np.maximum.accumulate(np.maximum(lefts, area.left()) - offsets)
    return np.asarray(np.minimum(shifted, area.right() - width * len(lefts)) + offsets)
