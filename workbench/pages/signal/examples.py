"""Test signals, scaled to the design so that they are informative at any rate and cutoff."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dspcore import Filter
from dspcore.arrays import Floats
from dspcore.io.audio.format import AudioFormat
from dspcore.processing.signals import PinkNoiseGenerator, SweepGenerator, WhiteNoiseGenerator
from workbench.pages.signal.clip import Clip, SignalBuffer

_LEVEL = 0.5
_SECONDS = 4
_MIN_FRAME_COUNT, _MAX_FRAME_COUNT = 2**12, 2**20
_PERIODS = 36


def find_passband_hz(filter: Filter) -> float:
    """Return a central frequency among those whose gain is within 3 dB of the maximum."""
    grid = np.geomspace(1e-5, 0.45, 400) * filter.sample_rate_hz
    resonances = np.abs(np.angle([pole for section in filter.sections for pole in section.poles()]))
    grid = np.union1d(grid, np.clip(resonances / (2 * np.pi) * filter.sample_rate_hz, grid[0], grid[-1]))
    gain_db = filter.gain_db(grid)
    passed = grid[gain_db >= gain_db.max() - 3]
    # Half way up a lowpass, and low in a band so wide that a tone in its middle would be hard to see.
    target_hz = min((passed[0] + passed[-1]) / 2, max(3 * passed[0], filter.sample_rate_hz / 50))
    return float(passed[np.abs(passed - target_hz).argmin()])


def _compute_tone_phases(filter: Filter) -> Floats:
    """The phase of a tone in the passband at each frame, in cycles."""
    step = find_passband_hz(filter) / filter.sample_rate_hz
    return np.arange(min(max(round(_PERIODS / step), 512), _MAX_FRAME_COUNT), dtype=np.float64) * step


def _choose_frame_count(filter: Filter) -> int:
    return min(max(round(_SECONDS * filter.sample_rate_hz), _MIN_FRAME_COUNT), _MAX_FRAME_COUNT)


def _generate_bursts(filter: Filter) -> Floats:
    phases = _compute_tone_phases(filter)
    position = np.linspace(0, 1, len(phases))
    envelope = np.exp(-(((position - 0.27) / 0.09) ** 2)) + 0.7 * np.exp(-(((position - 0.72) / 0.06) ** 2))
    return _LEVEL * envelope * np.sin(2 * np.pi * phases) + WhiteNoiseGenerator(rms=0.04).generate(
        len(phases)
    )


def _generate_square(filter: Filter) -> Floats:
    return np.where(_compute_tone_phases(filter) / 4 % 1 < 0.5, -_LEVEL, _LEVEL)


def _generate_step_or_impulse(filter: Filter, *, is_step: bool) -> Floats:
    """Return a step or an impulse, centred because a zero-phase response is symmetric."""
    samples = np.zeros(len(_compute_tone_phases(filter)))
    middle = len(samples) // 2
    samples[middle : None if is_step else middle + 1] = _LEVEL
    return samples


def _generate_sweep(filter: Filter) -> Floats:
    rate_hz, frames = filter.sample_rate_hz, _choose_frame_count(filter)
    sweep = SweepGenerator(
        low_hz=rate_hz / 2400,
        high_hz=0.49 * rate_hz,
        duration_s=frames / rate_hz,
        sample_rate_hz=rate_hz,
        amplitude=_LEVEL,
    )
    return sweep.generate(frames)


EXAMPLES: dict[str, Callable[[Filter], Floats]] = {
    "Bursts in noise": _generate_bursts,
    "Sweep": _generate_sweep,
    "White noise": lambda filter: WhiteNoiseGenerator().generate(_choose_frame_count(filter)),
    "Pink noise": lambda filter: PinkNoiseGenerator().generate(_choose_frame_count(filter)),
    "Square wave": _generate_square,
    "Step": partial(_generate_step_or_impulse, is_step=True),
    "Impulse": partial(_generate_step_or_impulse, is_step=False),
}


def make_example_clip(name: str, filter: Filter) -> Clip:
    original = SignalBuffer(1, np.float64, None).finish([EXAMPLES[name](filter)[:, None]])
    return Clip(
        name=name,
        original=original,
        samples=original.samples,
        like=AudioFormat(sample_rate_hz=filter.sample_rate_hz, encoding="FLOAT"),
        sample_rate_hz=filter.sample_rate_hz,
        description="Test signal",
        example=name,
    )
