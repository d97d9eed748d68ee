"""The excitation that sets a loop ringing.

The pick-position comb and the dynamics lowpass follow Jaffe and Smith, whose paper `tuning` cites.
"""

import math

import numpy as np

from dspcore.arrays import Floats
from dspcore.processing.jit.decorators import kernel
from dspcore.strings.tone import TONE_RANGES, Tone
from dspcore.strings.tuning import Loop

_LEVEL = 0.16
"""About the RMS of the hardest pluck, which leaves headroom for a chord."""

_NOISE_CORNER_HZ = 2500.0
"""Where the pick's noise is as strong as the harmonics. Those below are the same on every pluck."""

_MIN_PICK_CUTOFF_HZ = 300.0
_TAIL_TIME_CONSTANTS = 22
"""The pick's lowpass has decayed by 160 dB."""


def compute_max_pluck_frames(period_samples: float, sample_rate_hz: float) -> int:
    """The buffer length for any pluck with a period of up to `period_samples`."""
    tail = _TAIL_TIME_CONSTANTS * sample_rate_hz / (math.tau * _MIN_PICK_CUTOFF_HZ)
    return math.ceil(period_samples * (1 + TONE_RANGES["pluck_position"][1]) + tail) + 2


def make_pluck(loop: Loop, tone: Tone, velocity: float, random: np.random.Generator) -> Floats:
    """A harder pluck is both louder and brighter. `velocity` runs from 0 to 1."""
    pitch_hz, position = loop.pitch_hz, tone.pluck_position
    period = loop.sample_rate_hz / pitch_hz
    # The pitch is added so that a soft pick does not silence the top keys.
    cutoff_hz = _MIN_PICK_CUTOFF_HZ * 2 ** (4 * tone.brightness + 2 * velocity) + pitch_hz
    time_constant = loop.sample_rate_hz / (math.tau * cutoff_hz)
    # Harmonic k has the amplitude 1 / (pi k) in the sawtooth, and 2 roughness / sqrt(period) in the noise.
    roughness = math.sqrt(period) / (math.tau * max(_NOISE_CORNER_HZ / pitch_hz, 8))
    # A pulse that is high for `position` of the time has this RMS. A tube doubles its odd half.
    rms = math.sqrt(position * (1 - position)) * (1.4 if loop.gain < 0 else 1)
    level = _LEVEL * velocity**1.6 / rms
    pluck = np.empty(math.ceil(period * (1 + position) + _TAIL_TIME_CONSTANTS * time_constant) + 2)
    noise = roughness * random.standard_normal(math.ceil(period))
    _compute_pluck(noise, period, float(position), math.exp(-1 / time_constant), level, pluck)
    return pluck


@kernel()
def _compute_pluck(
    noise: Floats, period: float, position: float, pole: float, level: float, output: Floats
) -> None:
    """Fill `output` with the force that a pluck applies to the loop.

    It is one period of a sawtooth (harmonics 1/k) plus `noise`, minus a copy of both delayed by `position`
    periods (harmonics sin(pi k position)), through a double lowpass `pole`. The burst and the difference
    each have a zero at 0 Hz, so the loop's own mode there is not excited.
    """
    count = len(noise)
    burst = np.zeros(len(output))
    for n in range(count):
        burst[n] = (0.5 - (n + 0.5) / period) * min(period - n, 1.0) + noise[n]
    mean = burst.sum() / count
    for n in range(count):
        burst[n] -= mean
    delay = int(position * period)
    fraction = position * period - delay
    first = second = 0.0
    for n in range(len(output)):
        force = burst[n]
        if n >= delay:
            force -= (1 - fraction) * burst[n - delay]
        if n > delay:
            force -= fraction * burst[n - delay - 1]
        first = force + pole * (first - force)
        second = first + pole * (second - first)
        output[n] = level * second


def warm_up() -> None:
    _compute_pluck(np.zeros(4), 4.0, 0.25, 0.5, 1.0, np.zeros(8))
