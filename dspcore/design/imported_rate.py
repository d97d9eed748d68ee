"""Converting sections and taps that were made for one sample rate to another."""

import math
from collections.abc import Sequence

import numpy as np

from dspcore.errors import SpecError
from dspcore.filters import Biquad, Fir
from dspcore.filters.fir import MAX_TAP_COUNT

ADVICE = "Clear 'Made for' to use the coefficients unchanged, or keep the rate they were made for."

_HALF_WIDTH = 64
"""The half-width of the resampling kernel, in samples of the lower rate."""
_CUTOFF, _KAISER_BETA = 0.95, 10.0
"""At that width, the passband ends at 0.9 of the lower Nyquist frequency, with 100 dB attenuation above it.
"""
_TABLE_STEPS = 1024
"""Kernel table entries per sample. Linear interpolation between them is accurate to 4e-7."""


def convert_sections(sections: Sequence[Biquad], rate_ratio: float) -> tuple[Biquad, ...]:
    """Substitute z^-1 -> (z^-1 - k) / (1 - k z^-1), which preserves all levels, and one frequency exactly.

    This is the lowpass-to-lowpass transformation of A. G. Constantinides, "Spectral transformations for
    digital filters" (1970). The exact frequency is that of the highest-Q pole, which is the most sensitive.
    The others are warped as between two bilinear designs: little, if well below both Nyquist frequencies.
    """
    roots = [root for section in sections for root in section.poles().tolist() if root]
    roots = roots or [root for section in sections for root in section.zeros().tolist() if root]
    sharpest = min(roots, key=lambda root: abs(1 - abs(root)) / (abs(1 - root) + 1e-300), default=1)
    # Half the angle that the bilinear transform gives this root's natural frequency.
    old = max(math.atan2(abs(sharpest - 1), abs(sharpest + 1)), 1e-9)
    new = old / rate_ratio
    if max(old, new) >= math.pi / 2:
        raise SpecError(
            f"These coefficients act at or above the Nyquist frequency of this rate. {ADVICE}",
            "sample_rate_hz",
        )
    k = math.sin(old - new) / math.sin(old + new)
    return tuple(_substitute_allpass(section, k) for section in sections)


def _substitute_allpass(section: Biquad, k: float) -> Biquad:
    def substitute(c0: float, c1: float, c2: float) -> tuple[float, float, float]:
        if section.order < 2:
            return (c0 - k * c1, c1 - k * c0, 0.0) if section.order else (c0, 0.0, 0.0)
        return c0 - k * c1 + k * k * c2, c1 * (1 + k * k) - 2 * k * (c0 + c2), c2 - k * c1 + k * k * c0

    return Biquad.from_row(substitute(*section.row[:3]) + substitute(*section.row[3:]))


def resample_taps(fir: Fir, rate_ratio: float) -> Fir:
    """Resample by bandlimited interpolation with a Kaiser-windowed sinc, preserving the gain.

    The result is delayed by half a kernel, to contain the pre-ringing of an abrupt first tap.
    """
    taps, is_upsampling = fir.coefficients, rate_ratio > 1
    is_delay = bool(taps[-1]) and not taps[:-1].any()
    # The kernel extends the taps on both sides. A pure delay needs no kernel.
    count = round(fir.order * rate_ratio + (0 if is_delay else 2 * _HALF_WIDTH * max(rate_ratio, 1))) + 1
    if count > MAX_TAP_COUNT:
        raise SpecError(
            f"At this rate the filter needs {count:,} taps; the limit is {MAX_TAP_COUNT:,}. {ADVICE}",
            "sample_rate_hz",
        )
    if is_delay:
        return Fir((0.0,) * (count - 1) + fir.taps[-1:])
    # Row j holds the kernel from j - _HALF_WIDTH to one sample later.
    times = np.arange(-_HALF_WIDTH, _HALF_WIDTH)[:, None] + np.linspace(0, 1, _TABLE_STEPS + 1)
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / _HALF_WIDTH) ** 2)) / np.i0(_KAISER_BETA)
    kernel = _CUTOFF * np.sinc(_CUTOFF * times) * window
    # The position of each sample of the higher rate, in samples of the lower.
    positions = np.arange(count) / rate_ratio if is_upsampling else np.arange(len(taps)) * rate_ratio
    indices = np.floor(positions).astype(np.intp)
    steps, fractions = np.divmod((positions - indices) * _TABLE_STEPS, 1)
    columns = steps.astype(np.intp)
    padded, result = np.pad(taps, 2 * _HALF_WIDTH + 1), np.zeros(count + 1)
    for j, row in enumerate(kernel):
        weights = row[columns] + fractions * np.diff(row)[columns]
        if is_upsampling:
            result[:count] += weights * padded[indices + 2 * _HALF_WIDTH + 1 - j] / rate_ratio
        else:
            result += np.bincount(indices + 2 * _HALF_WIDTH - j, weights * taps, count + 1)
    return Fir(result[:count])
