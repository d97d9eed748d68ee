"""A polyphase windowed-sinc resampler for live sound, at any ratio.

The method is bandlimited interpolation from a table (J. O. Smith, Digital Audio Resampling Home Page).

It lags by 32 samples of the lower rate. Resamplers that work by FFT, such as soxr, buffer about a
thousand, which at 250 Hz would delay each edit by seconds.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.processing.jit.decorators import kernel

# In samples and cycles of the lower rate: flat to 0.41, and 90 dB down from 0.5.
_HALF_WIDTH = 32
_CUTOFF = 0.454
_KAISER_BETA = 9.0
_PHASES = 256
"""Interpolating linearly between this many keeps the error below -100 dB."""

Singles = NDArray[np.float32]


class Resampler:
    """Stereo. `process` converts a block of input; `pull` reads the input for a number of outputs."""

    def __init__(self, from_hz: float, to_hz: float) -> None:
        self._step = from_hz / to_hz
        self._table = _compute_sinc_table(max(self._step, 1.0)) if from_hz != to_hz else None
        self._taps = 0 if self._table is None else self._table.shape[1]
        self._history = np.zeros((2, max(self._taps - 1, 0)), np.float32)
        self._time = 0.0
        """The start of the next output's window, as a fractional index into the held input."""

    def process(self, block: Floats) -> Floats:
        if self._table is None:
            return block
        surplus = self._history.shape[1] + len(block) - self._taps - self._time
        return self._convert(self._table, block, max(math.floor(surplus / self._step) + 1, 0))

    def pull(self, read: Callable[[int], Floats], frames: int) -> Floats:
        if self._table is None or not frames:
            return read(frames) if frames else np.zeros((0, 2))
        # One more than the last window needs, in case the kernel rounds its time the other way.
        missing = int(self._time + (frames - 1) * self._step) + self._taps + 1 - self._history.shape[1]
        return self._convert(self._table, read(missing) if missing > 0 else np.zeros((0, 2)), frames)

    def _convert(self, table: Singles, block: Floats, frames: int) -> Floats:
        history_length = self._history.shape[1]
        history = np.empty((2, history_length + len(block)), np.float32)
        history[:, :history_length], history[:, history_length:] = self._history, block.T
        output = np.empty((frames, 2))
        _interpolate(history[0], history[1], table, self._time, self._step, output)
        used, self._time = divmod(self._time + frames * self._step, 1.0)
        self._history = history[:, int(used) :]
        return output


@lru_cache(maxsize=4)
def _compute_sinc_table(stretch: float) -> Singles:
    """A row of taps for each fraction of an input sample. `stretch` widens the sinc, for downsampling."""
    half, phases = math.ceil(_HALF_WIDTH * stretch), math.ceil(_PHASES / stretch)
    time = (np.arange(1 - half, half + 1) - np.linspace(0, 1, phases + 1)[:, None]) / stretch
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (time / _HALF_WIDTH) ** 2, 0)))
    table = np.sinc(2 * _CUTOFF * time) * (window - 1)
    return np.asarray(table / table.sum(axis=1, keepdims=True), np.float32)


@kernel(fastmath=True)
def _interpolate(
    left: Singles, right: Singles, table: Singles, time: float, step: float, output: Floats
) -> None:
    phases, taps = table.shape[0] - 1, table.shape[1]
    for n in range(len(output)):
        now = time + n * step
        start = int(now)
        phase = (now - start) * phases
        row = min(int(phase), phases - 1)
        fraction = np.float32(phase - row)
        early, late, x, y = (
            table[row],
            table[row + 1],
            left[start : start + taps],
            right[start : start + taps],
        )
        x_sum = y_sum = np.float32(0)
        for k in range(len(x)):
            tap = early[k] + fraction * (late[k] - early[k])
            x_sum += tap * x[k]
            y_sum += tap * y[k]
        output[n, 0], output[n, 1] = x_sum, y_sum


def warm_up() -> None:
    Resampler(1, 2).process(np.zeros((100, 2)))
