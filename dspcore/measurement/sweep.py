"""The test signal: a repeated exponential sweep (Farina, AES convention paper 5093, 2000)."""

import math
from dataclasses import dataclass

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.validation import validate_integer, validate_positive, validate_range, validate_sample_rate

MIN_SWEEP_FRAMES, MAX_SIGNAL_FRAMES, MAX_REPEATS = 4096, 2**23, 16
MIN_LEVEL_DBFS = -80.0
USABLE_BAND = 0.47
"""The highest frequency that is measured, as a fraction of the sample rate."""

_FADE_START = 0.48
_MIN_START_CYCLES = 16
"""The default start frequency has at least this many cycles in the duration of a sweep."""


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """x(t) = A sin(2 pi f0 L (exp(t / L) - 1)), from `start_hz` to Nyquist, played `repeats` times.

    A pause of a quarter of `duration_s` follows each sweep, and the response must decay within it. The
    repeats are averaged. Their spacing gives the ratio of the two clocks, and their difference the noise.

    Args:
        sample_rate_hz: The rate at which it is played.
        duration_s: The duration of one sweep, of 4,096 samples or more. The signal has 8,388,608 at most.
        repeats: 2 to 16.
        level_dbfs: The peak level, from -80 to -1 dB.
        start_hz: Up to a tenth of the rate; raise it to protect a tweeter. The default is 10 Hz for audio.

    Raises:
        SpecError: If a value is out of range.
    """

    sample_rate_hz: float = 48_000.0
    duration_s: float = 4.0
    repeats: int = 2
    level_dbfs: float = -12.0
    start_hz: float | None = None

    def __post_init__(self) -> None:
        rate_hz = self.sample_rate_hz
        validate_sample_rate(rate_hz)
        validate_positive(self.duration_s, "duration_s", "duration")
        validate_integer(self.repeats, 2, MAX_REPEATS, "repeats", "number of repeats")
        validate_range(self.level_dbfs, MIN_LEVEL_DBFS, -1, "level_dbfs", "level", "dBFS")
        min_duration_s, max_duration_s = (
            MIN_SWEEP_FRAMES / rate_hz,
            MAX_SIGNAL_FRAMES / rate_hz / (1.3 * self.repeats),
        )
        if not min_duration_s <= self.duration_s <= max_duration_s:
            raise SpecError(
                f"At this sample rate, each of {self.repeats} sweeps must last from {min_duration_s:.4g} to "
                f"{max_duration_s:.4g} s, got {self.duration_s:g} s.",
                "duration_s",
            )
        if self.start_hz is not None:
            lowest_hz = _MIN_START_CYCLES / 2 / self.duration_s
            validate_range(self.start_hz, lowest_hz, rate_hz / 10, "start_hz", "start frequency", "Hz")

    @property
    def lowest_hz(self) -> float:
        """`start_hz`, or its default."""
        return self.start_hz or max(min(10, self.sample_rate_hz / 4800), _MIN_START_CYCLES / self.duration_s)

    @property
    def time_constant_s(self) -> float:
        """L. Harmonic k deconvolves to an impulse response that leads the linear one by L ln k."""
        return self.duration_s / math.log(self.sample_rate_hz / 2 / self.lowest_hz)

    @property
    def pause_s(self) -> float:
        """The silence after each sweep."""
        return self.duration_s / 4

    @property
    def period_frames(self) -> int:
        """From the start of one sweep to the start of the next."""
        return round((self.duration_s + self.pause_s) * self.sample_rate_hz)

    def generate(self) -> Floats:
        """Return the whole signal. It starts with a short silence, in which a device can wake up."""
        period = np.zeros(self.period_frames)
        sweep = self.sample_once(self.sample_rate_hz)
        period[: len(sweep)] = sweep
        return np.concatenate([np.zeros(self.period_frames // 16), *[period] * self.repeats])

    def sample_once(self, sample_rate_hz: float) -> Floats:
        """Return one sweep as a recorder at `sample_rate_hz` sees it, faded out below either Nyquist."""
        times = np.arange(math.floor(self.duration_s * sample_rate_hz)) / sample_rate_hz
        frequencies_hz = self.lowest_hz * np.exp(times / self.time_constant_s)
        samples = np.sin(2 * np.pi * self.time_constant_s * (frequencies_hz - self.lowest_hz))
        fade = compute_fade(frequencies_hz / min(sample_rate_hz, self.sample_rate_hz), _FADE_START, 0.5)
        return 10 ** (self.level_dbfs / 20) * fade * samples


def compute_fade(positions: Floats, start: float, stop: float) -> Floats:
    """Return a raised cosine that is 1 on the far side of `start`, and 0 on the far side of `stop`."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((positions - start) / (stop - start), 0, 1))
