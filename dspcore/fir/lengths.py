"""The constraints on an FIR filter's length, and the search for the minimum length that meets a mask."""

import math
from collections.abc import Callable

from dspcore.design.mask import Band
from dspcore.errors import SpecError
from dspcore.progress import Progress
from dspcore.units import format_quantity
from dspcore.validation import validate_integer


def has_nyquist_passband(band: Band) -> bool:
    return band in (Band.HIGHPASS, Band.BANDSTOP)


def validate_length(length: int, max_length: int, band: Band) -> None:
    validate_integer(length, 1, max_length, "length", "number of taps")
    if length % 2 == 0 and has_nyquist_passband(band):
        raise SpecError(
            "A passband at Nyquist needs an odd number of taps, since an even number has a null there. Use "
            f"{length - 1:,}{f' or {length + 1:,}' if length < max_length else ''}.",
            "length",
        )


def clamp_length(length: int, max_length: int, band: Band) -> int:
    """Return the nearest length that `validate_length` accepts."""
    return min(length | 1, (max_length - 1) | 1) if has_nyquist_passband(band) else min(length, max_length)


def describe_delay(length: int, sample_rate_hz: float) -> str:
    """Describe the delay of a linear-phase filter."""
    samples = (length - 1) / 2
    time = format_quantity(samples / sample_rate_hz, "s", 3)
    return f"{length:,} taps delay by {samples:,.10g} samples, or {time}."


_TRIALS_TO_HALF_DONE = 3
_REJECTION_RATIO = 1.25
"""An estimate above this multiple of the limit is rejected without a trial. Estimates err by far less."""


class TooLongError(SpecError):
    """A mask needs about `length` taps, which exceeds the limit."""

    def __init__(self, length: float, limit: int, advice: str = "", field: str = "stop_hz") -> None:
        self.length = max(round(float(f"{length:.3g}")), limit + 1)
        super().__init__(
            f"This mask needs about {self.length:,} taps; the limit for this method is {limit:,}. Widen the "
            f"transition band, allow more ripple or less attenuation, or lower the sample rate.{advice}",
            field,
        )


class TrialProgress:
    """Progress through an unknown number of trial designs. Calling it repeats the last report."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._trial_count = progress, 0

    def __call__(self) -> None:
        self._progress(self._trial_count / (self._trial_count + _TRIALS_TO_HALF_DONE))

    def count_trial(self) -> None:
        self._trial_count += 1
        self()


def find_min_length(
    compute_error: Callable[[int], float],
    estimate: float,
    decay: float,
    *,
    limit: int,
    odd_only: bool = False,
) -> int:
    """Return a length whose error is at most 1, while the errors of the two next shorter lengths exceed 1.

    An optimal filter's error cannot increase with two more taps, so for it this is the minimum length.
    `decay` is the expected decrease of ln(error) per tap. Raises `TooLongError`.
    """
    if estimate > _REJECTION_RATIO * limit:
        raise TooLongError(estimate, limit)
    parities = (1,) if odd_only else (0, 1)
    log_errors: dict[int, float] = {}
    max_failing_length, best, guess = {0: 0, 1: -1}, limit + 1, estimate
    while spans := [
        range(max_failing_length[parity] + 2, best, 2)
        for parity in parities
        if max_failing_length[parity] + 2 < best
    ]:
        nearest = [span[min(max(round((guess - span.start) / 2), 0), len(span) - 1)] for span in spans]
        length = min(nearest, key=lambda candidate: abs(candidate - guess))
        error = compute_error(length)
        log_errors[length] = math.log(min(max(error, 1e-6), 1e6))
        if error <= 1:
            best = length
        else:
            max_failing_length[length % 2] = length
        guess = _estimate_crossing(log_errors, length, best, decay)
    if best > limit:
        raise TooLongError(max(guess, estimate), limit)
    return best


def _estimate_crossing(log_errors: dict[int, float], last: int, best: int, decay: float) -> float:
    """Estimate the length at which the error is 1. Steps grow until that is bracketed, to cross plateaus."""
    failing_lengths = [length for length, value in log_errors.items() if value > 0 and length < best]
    if not failing_lengths or best not in log_errors:
        step_scale = 1.6 ** (len(log_errors) - 1)
        step = log_errors[last] / decay * step_scale
        return last + math.copysign(min(max(abs(step), step_scale), last / 2 + 2), step or -1)
    failing_length = max(failing_lengths)
    fraction = log_errors[failing_length] / (log_errors[failing_length] - log_errors[best])
    return failing_length + (best - failing_length) * min(max(fraction, 0.15), 0.85)
