"""The transport's level meter."""

import math
import time

import numpy as np
from PySide6.QtCore import QRectF, Qt, QTimer
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from workbench.audio.engine import AudioEngine
from workbench.audio.taps import Tap, TapReader
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.theme import ColorRole, get_color

FLOOR_DB = -60.0
_WARNING_DB = -6.0
_FALL_DB_PER_S = 40.0
_OVERLOAD_HOLD_S = 1.5
_PERIOD_MS = 40
_SEGMENT_COUNT = 15


class LevelMeter(QWidget):
    """A stereo sample-peak meter, left above right. It reads every sample, and stops polling when idle."""

    def __init__(self, engine: AudioEngine) -> None:
        super().__init__()
        set_accessible_text(
            self,
            "Level",
            "Peak level before the volume control, from −60 dB to full scale in steps of 4 dB. "
            "It falls at 40 dB a second. The red indicator shows that the limiter is active.",
        )
        self.setFixedSize(5 * (_SEGMENT_COUNT + 1) + 2, 14)
        self.levels_db = [FLOOR_DB, FLOOR_DB]
        self._engine = engine
        self._reader: TapReader | None = None
        self._last_read_s = self._overload_end_s = 0.0
        self._painted_state = (0, 0, False)
        self._timer = QTimer(self, interval=_PERIOD_MS)
        self._timer.timeout.connect(self._measure)
        engine.changed.connect(self._on_engine_changed)

    @property
    def is_limiting(self) -> bool:
        return self._last_read_s < self._overload_end_s

    def paintEvent(self, event: QPaintEvent) -> None:
        *counts, limiting = self._painted_state
        with QPainter(self) as painter:
            painter.setPen(Qt.PenStyle.NoPen)
            for channel, count in enumerate(counts):
                for segment in range(_SEGMENT_COUNT):
                    is_warning = FLOOR_DB * (1 - (segment + 1) / _SEGMENT_COUNT) > _WARNING_DB
                    color_role = (
                        ColorRole.BORDER
                        if segment >= count
                        else ColorRole.WARNING
                        if is_warning
                        else ColorRole.GOOD
                    )
                    painter.fillRect(QRectF(5 * segment, 1 + 7 * channel, 4, 5), get_color(color_role))
            indicator = QRectF(5 * _SEGMENT_COUNT + 2, 1, 4, 12)
            painter.fillRect(indicator, get_color(ColorRole.BAD if limiting else ColorRole.BORDER))

    def _on_engine_changed(self) -> None:
        if self._engine.source and not self._reader:
            self._reader, self._last_read_s = self._engine.make_reader(Tap.OUTPUT), time.monotonic()
            self._timer.start()

    def _measure(self) -> None:
        assert self._reader
        now = time.monotonic()
        peaks = np.abs(self._reader.read()).max(axis=0, initial=1e-9)
        fall_db, self._last_read_s = _FALL_DB_PER_S * (now - self._last_read_s), now
        if peaks.max() > self._engine.plan.ceiling:
            self._overload_end_s = now + _OVERLOAD_HOLD_S
        self.levels_db = [
            max(min(20 * math.log10(peak), 0), level - fall_db, FLOOR_DB)
            for peak, level in zip(peaks, self.levels_db, strict=True)
        ]
        left, right = (math.ceil(_SEGMENT_COUNT * (1 - level / FLOOR_DB)) for level in self.levels_db)
        if (left, right, self.is_limiting) != self._painted_state:
            self._painted_state = left, right, self.is_limiting
            self.update()
        if not self._engine.source and not any(self._painted_state):
            self._timer.stop()
            self._reader = None
