"""The live spectra of the filter's input and output."""

import math
import time
from functools import lru_cache

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from dspcore.analysis.spectrum import (
    choose_fft_size,
    compute_bin_frequencies_hz,
    compute_segment_power,
    convert_power_to_db,
)
from dspcore.arrays import Floats, Integers
from workbench.audio.engine import AudioEngine
from workbench.audio.taps import Tap

_PERIOD_MS = 40
_SEGMENT_S = 0.17
"""Gives bins 6 Hz apart."""
_SIZES = (128, 16384)
_FALL_S, _STEADY_S = 0.08, 0.35
"""Time constants: for a level that has dropped by more than noise fluctuates, and for any other."""
_NOISE_POWER_RATIO = 100.0
# A point covers at most this fraction of its frequency and of the band, to suit a log or a linear axis.
_RELATIVE_WIDTH, _BAND_FRACTION = 0.015, 1 / 400


class LiveSpectra(QObject):
    """Levels are in dB relative to a full-scale sine. The timer runs only while enabled and playing."""

    updated = Signal(object, object, object)
    """Frequencies in Hz, above 0, then the input's and the output's levels."""
    cleared = Signal()

    def __init__(self, engine: AudioEngine, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._engine, self._enabled = engine, False
        self._power: Floats | None = None
        self._rate_hz = self._updated_at = 0.0
        self._timer = QTimer(self, interval=_PERIOD_MS)
        self._timer.timeout.connect(self._update)
        engine.changed.connect(self._on_engine_changed)

    def set_enabled(self, enabled: bool) -> None:
        self._enabled = enabled
        self._on_engine_changed()

    def _on_engine_changed(self) -> None:
        should_run = self._enabled and self._engine.filtered
        if should_run and not self._timer.isActive():
            self._timer.start()
        elif not should_run and self._timer.isActive():
            self._timer.stop()
            self._power = None
            self.cleared.emit()

    def _update(self) -> None:
        if self._engine.starting:
            return
        rate_hz, now = self._engine.get_tap_rate_hz(Tap.AFTER), time.monotonic()
        size = int(np.clip(choose_fft_size(_SEGMENT_S, self._engine.plan.running_rate_hz), *_SIZES))
        segments = np.stack([self._engine.read_latest(tap, size).T for tap in (Tap.BEFORE, Tap.AFTER)])
        power = compute_segment_power(segments, size).mean(axis=1)
        if self._power is not None and (self._rate_hz, self._power.shape) == (rate_hz, power.shape):
            power = _smooth_power(self._power, power, now - self._updated_at)
        self._power, self._rate_hz, self._updated_at = power, rate_hz, now
        # The highest bin of each group, so that a tone keeps its level.
        starts = _compute_group_starts(size)
        frequencies_hz = np.add.reduceat(compute_bin_frequencies_hz(size, rate_hz), starts) / np.diff(
            starts, append=size // 2 + 1
        )
        self.updated.emit(frequencies_hz, *convert_power_to_db(np.maximum.reduceat(power, starts, axis=1)))


def _smooth_power(old: Floats, new: Floats, elapsed_s: float) -> Floats:
    """Averaged power would take seconds to fall 60 dB after an edit, so a large fall is followed in dB."""
    steady = old + (new - old) * -math.expm1(-elapsed_s / _STEADY_S)
    fraction = -math.expm1(-elapsed_s / _FALL_S)
    falling = old ** (1 - fraction) * (new * _NOISE_POWER_RATIO) ** fraction
    return np.asarray(np.maximum(np.minimum(steady, falling), np.minimum(new, steady)))


@lru_cache(maxsize=4)
def _compute_group_starts(size: int) -> Integers:
    starts = [1]
    while starts[-1] <= size // 2:
        starts.append(starts[-1] + max(int(min(starts[-1] * _RELATIVE_WIDTH, size / 2 * _BAND_FRACTION)), 1))
    return np.array(starts[:-1])
