"""The receiver's front end: eight Goertzel filters, read every 5 ms, and the last second of their output."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.dtmf.decimator import Decimator
from dspcore.dtmf.keys import TONES_HZ, WINDOW_HOPS, compute_hop_samples
from dspcore.processing.goertzel import GoertzelRecursion
from dspcore.processing.jit.decorators import kernel

# A second, for the gap before a repeated key.
HISTORY_FRAMES = 220
# The limit for one call of `FrameBuffer.append`.
MAX_BLOCK_LENGTH = 1 << 16

TONE_COUNT = len(TONES_HZ)
# atan(t) / t in descending powers of t^2, within 2e-8 for |t| <= 1: Abramowitz and Stegun, formula 4.4.49.
_ARCTANGENT_SERIES = np.array(
    [
        *(0.0028662257, -0.0161657367, 0.0429096138, -0.0752896400),
        *(0.1065626393, -0.1420889944, 0.1999355085, -0.3333314528, 1.0),
    ]
)


def make_hann_window(length: int) -> Floats:
    """Scaled so that a sine reads its amplitude."""
    window = np.hanning(length + 2)[1:-1]
    return np.asarray(2 * window / window.sum())


def frame_to_seconds(frame: float, hop_s: float) -> float:
    """The time from the stream's start to the centre of `frame`, which counts the discarded frames too."""
    return (frame - HISTORY_FRAMES + 1 - WINDOW_HOPS / 2) * hop_s


@kernel()
def _convert_to_polar(
    y1: Floats, y2: Floats, omegas: Floats, hop: int, levels: Floats, steps: Floats
) -> None:
    """Fill `levels` and `steps`, shaped (tones, frames), from states that start one frame earlier."""
    for tone in range(TONE_COUNT):
        cos, sin = math.cos(omegas[tone]), math.sin(omegas[tone])
        hop_cos, hop_sin = math.cos(omegas[tone] * hop), math.sin(omegas[tone] * hop)
        for frame in range(levels.shape[1]):
            last_real, last_imag = cos * y1[tone, frame] - y2[tone, frame], sin * y1[tone, frame]
            real, imag = cos * y1[tone, frame + 1] - y2[tone, frame + 1], sin * y1[tone, frame + 1]
            # The phasor that the nominal frequency predicts from the last one.
            expected_real = last_real * hop_cos - last_imag * hop_sin
            expected_imag = last_real * hop_sin + last_imag * hop_cos
            x, y = real * expected_real + imag * expected_imag, imag * expected_real - real * expected_imag
            # atan2(y, x), in a form that is vectorized. Adding a phasor's length to its real part halves its
            # angle, and twice brings it within 45 degrees.
            x += math.sqrt(x * x + y * y)
            tangent, series = y / (x + math.sqrt(x * x + y * y) + 1e-150), 0.0
            for n in range(len(_ARCTANGENT_SERIES)):
                series = series * (tangent * tangent) + _ARCTANGENT_SERIES[n]
            levels[tone, frame] = math.sqrt(real * real + imag * imag)
            steps[tone, frame] = 4 * series * tangent


class Frames(NamedTuple):
    """The newest block's frames after `HISTORY_FRAMES` older ones. `offset` earlier ones were discarded.

    Frame n is the window that starts at `samples[n * hop]`. `levels` and `steps` are shaped (frames, 8).
    A level is an amplitude. A step is the phase gained on the nominal frequency in one hop, in radians.
    """

    samples: Floats
    levels: Floats
    steps: Floats
    offset: int
    hop: int
    hop_s: float


class FrameBuffer:
    def __init__(self, sample_rate_hz: float) -> None:
        self._decimator = Decimator(sample_rate_hz)
        self.rate_hz = self._decimator.output_rate_hz
        hop = compute_hop_samples(self.rate_hz)
        self._omegas = 2 * np.pi * np.array(TONES_HZ) / self.rate_hz
        self._recursion = GoertzelRecursion(self._omegas, make_hann_window(WINDOW_HOPS * hop), hop)
        self._last_states = np.zeros((2, TONE_COUNT, 1))
        # Reused for every block, since the page faults of new arrays cost as much as the filters do.
        capacity = HISTORY_FRAMES + MAX_BLOCK_LENGTH // hop + 2
        self._samples = np.zeros((capacity + WINDOW_HOPS) * hop)
        self._levels, self._steps = np.zeros((2, capacity, TONE_COUNT))
        # A stream is assumed to follow silence, so a tone that is present in its first sample has an onset.
        silence = self._samples[: (HISTORY_FRAMES + WINDOW_HOPS - 1) * hop]
        self.frames = Frames(
            silence, self._levels[:HISTORY_FRAMES], self._steps[:HISTORY_FRAMES], 0, hop, hop / self.rate_hz
        )

    def append(self, block: NDArray[Any]) -> None:
        """`block` is contiguous, finite float64, or any int16 at its own full scale."""
        samples, levels, steps, offset, hop, hop_s = self.frames
        discarded_count = len(levels) - HISTORY_FRAMES
        retained = samples[discarded_count * hop :]
        self._samples[: len(retained)] = retained
        self._levels[:HISTORY_FRAMES] = levels[discarded_count:]
        self._steps[:HISTORY_FRAMES] = steps[discarded_count:]
        free = self._samples[len(retained) :]
        if block.dtype == np.int16:
            free[: len(block)] = block
            block = free[: len(block)]
            block *= 2.0**-15
        decimated = self._decimator.process(block)
        # NumPy skips this copy if source and destination are the same.
        free[: len(decimated)] = decimated
        samples = self._samples[: len(retained) + len(decimated)]
        new_states = self._recursion.compute_states(samples[HISTORY_FRAMES * hop :])
        y1, y2 = states = np.concatenate([self._last_states, new_states], axis=2)
        self._last_states = states[:, :, -1:]
        count = HISTORY_FRAMES + new_states.shape[2]
        levels, steps = self._levels[:count], self._steps[:count]
        new_levels, new_steps = np.empty_like(new_states)
        _convert_to_polar(y1, y2, self._omegas, hop, new_levels, new_steps)
        levels[HISTORY_FRAMES:], steps[HISTORY_FRAMES:] = new_levels.T, new_steps.T
        self.frames = Frames(samples, levels, steps, offset + discarded_count, hop, hop_s)
