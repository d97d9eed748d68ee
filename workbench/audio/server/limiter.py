"""A look-ahead peak limiter, which keeps the output under a ceiling without clipping it."""

import math

import numpy as np

from dspcore.arrays import Floats
from dspcore.processing.jit.decorators import kernel
from workbench.audio.source import ENGINE_RATE_HZ

LOOK_AHEAD_FRAMES = 48
"""One millisecond. It adds to the latency of every key."""
_HOLD_FRAMES = 1440
"""Longer than half a period of 20 Hz, so the gain does not follow the waveform of a bass note."""
_RELEASE = math.exp(-1 / (0.15 * ENGINE_RATE_HZ))
"""Gain reduction decays in dB with a time constant of 150 ms, so recovery from a large peak is quick."""
_CEILING_FALL = 10 ** (-200 / 20 / ENGINE_RATE_HZ)
"""200 dB a second."""


class Limiter:
    """Both channels share one gain. Below the ceiling it only delays.

    The gain that each peak needs is held, then averaged over the look-ahead. Every term of that average is
    low enough for the sample that leaves the delay, so the output never exceeds the ceiling.
    """

    def __init__(self) -> None:
        self._delay = np.zeros((LOOK_AHEAD_FRAMES + 1, 3))
        self._delay[:, 2] = 1
        self._state = np.array([1.0, 0, 0, 1])

    def process(self, block: Floats, ceiling: float) -> Floats:
        """A lower ceiling is approached gradually, since a step in gain would be heard."""
        output = np.empty((len(block), 2))
        _limit(np.ascontiguousarray(block), float(ceiling), self._delay, self._state, output)
        return output


@kernel()
def _limit(block: Floats, target_ceiling: float, delay: Floats, state: Floats, output: Floats) -> None:
    """Rows of `delay` are left, right and gain."""
    gain, hold, index, ceiling, size = state[0], int(state[1]), int(state[2]), state[3], len(delay)
    for n in range(len(block)):
        ceiling = max(target_ceiling, ceiling * _CEILING_FALL)
        peak = max(abs(block[n, 0]), abs(block[n, 1]))
        hold = max(hold - 1, 0)
        if hold == 0:
            gain = gain**_RELEASE if gain < 0.99999 else 1.0
        if peak * gain > 0.98 * ceiling:
            gain, hold = min(gain, ceiling / peak), _HOLD_FRAMES
        delay[index, 0], delay[index, 1], delay[index, 2] = block[n, 0], block[n, 1], gain
        index = (index + 1) % size
        total = 0.0
        for k in range(size):
            total += delay[k, 2]
        output[n, 0], output[n, 1] = delay[index, 0] * (total / size), delay[index, 1] * (total / size)
    state[0], state[1], state[2], state[3] = gain, hold, index, ceiling


def warm_up() -> None:
    Limiter().process(np.zeros((1, 2)), 1.0)
