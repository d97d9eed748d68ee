"""The live waveform and spectrogram of the instrument."""

import math

import numpy as np

from dspcore.arrays import Floats
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.pages.strings.controller import InstrumentController
from workbench.plots.spectrogram import SpectrogramPlot
from workbench.plots.waveform import WaveformPlot

_VISIBLE_PERIOD_COUNT = 4
_BUFFER_FRAMES = 2**14
"""Five periods of the lowest key."""

_HISTORY_S, _GAP_S = 5.0, 0.5
_MAX_HZ = 8000.0
_LEVEL_FRAMES = 2400
"""More than a period of the lowest key."""
_MIN_AMPLITUDE = 3e-3
"""Below this peak amplitude the waveform is frozen."""


class Scope(WaveformPlot):
    """A few periods of the last key, triggered on a peak so that the waveform is stationary.

    The y range follows the level in powers of two, which keeps the decay of the overtones visible.
    """

    def __init__(self, controller: InstrumentController) -> None:
        super().__init__()
        self._controller = controller
        self._recent = np.zeros(_BUFFER_FRAMES)
        self._y_limit = 0.5
        self._draw()
        controller.samples_received.connect(self._on_samples_received)

    def _on_samples_received(self, block: Floats) -> None:
        if not self.isVisible():
            return
        self._recent = np.concatenate([self._recent, block])[-_BUFFER_FRAMES:]
        peak = float(np.abs(self._recent[-_LEVEL_FRAMES:]).max())
        if peak > _MIN_AMPLITUDE:
            if not self._y_limit / 3 < peak <= self._y_limit:
                self._y_limit = 2.0 ** math.ceil(math.log2(peak))
            self._draw()

    def _draw(self) -> None:
        # Use a fixed time axis for a score, whose pitch changes too often.
        period = math.ceil(
            ENGINE_RATE_HZ / (110 if self._controller.score else self._controller.loop.pitch_hz)
        )
        latest = self._recent[-(_VISIBLE_PERIOD_COUNT + 1) * period :]
        start = int(latest[:period].argmax())
        self.show_samples(latest[start : start + _VISIBLE_PERIOD_COUNT * period], ENGINE_RATE_HZ)
        self.set_default_range(y=(-self._y_limit, self._y_limit))


class Waterfall(SpectrogramPlot):
    def __init__(self, controller: InstrumentController) -> None:
        super().__init__(max_hz=_MAX_HZ)
        self._controller = controller
        self.set_level_range(-110, -10)
        self.start_live(ENGINE_RATE_HZ, seconds=_HISTORY_S)
        controller.samples_received.connect(self._on_samples_received)

    def _on_samples_received(self, block: Floats) -> None:
        """Scrolling stops in silence, so that the last notes stay visible."""
        if self.isVisible() and self._controller.silent_s < _GAP_S:
            self.push(block)
