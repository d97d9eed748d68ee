"""Decimates any rate to between 8 and 16 kHz, so that the receiver's work does not grow with the rate."""

from functools import cache

import numpy as np

from dspcore.arrays import Floats
from dspcore.processing.jit.decorators import kernel

MIN_OUTPUT_RATE_HZ = 8000
# A Kaiser window this long passes 3 kHz and keeps aliases of the tones 80 dB down, with 1.5 ms of delay.
_HALF_LENGTH, _KAISER_BETA = 12, 8.0


@kernel(fastmath={"reassoc", "contract"})
def _convolve(samples: Floats, taps: Floats, factor: int, output: Floats) -> None:
    for n in range(len(output)):
        total = 0.0
        for k in range(len(taps)):
            total += taps[k] * samples[np.uint64(n * factor + k)]
        output[n] = total


@cache
def _design_lowpass(factor: int) -> Floats:
    half = _HALF_LENGTH * factor
    taps = np.sinc(np.arange(-half, half + 1) / factor) * np.kaiser(2 * half + 1, _KAISER_BETA)
    return np.asarray(taps / taps.sum())


class Decimator:
    """Output sample n is centred on input sample n * factor."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._factor = max(1, int(sample_rate_hz // MIN_OUTPUT_RATE_HZ))
        self.output_rate_hz = sample_rate_hz / self._factor
        self._taps = _design_lowpass(self._factor)
        self.reset()

    def reset(self) -> None:
        self._pending: Floats = np.zeros(len(self._taps) // 2)

    def process(self, block: Floats) -> Floats:
        if self._factor == 1:
            return block
        samples = np.concatenate([self._pending, block])
        output = np.empty(max(0, (len(samples) - len(self._taps)) // self._factor + 1))
        _convolve(samples, self._taps, self._factor, output)
        self._pending = samples[len(output) * self._factor :].copy()
        return output
