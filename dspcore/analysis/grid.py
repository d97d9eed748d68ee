"""Frequencies at which to sample a response so that no narrow peak or notch is missed."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Floats
from dspcore.filters.filter import Filter

_STEPS = np.array([0.3, 0.6, 1.0, 1.7, 3.0, 6.0, 15.0])
_POLE_OFFSETS = np.concatenate([-_STEPS, _STEPS])
_ROUNDING_WIDTHS = np.maximum(np.abs(_POLE_OFFSETS), 1) / 4
_GAP_FRACTIONS = np.array([1e-4, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 1 - 1e-4])


def make_frequency_grid(
    filter: Filter, low_hz: float = 0.0, high_hz: float | None = None, *, count: int = 256
) -> Floats:
    """Return increasing frequencies from `low_hz` to `high_hz` (default: Nyquist), inclusive.

    They are `count` linearly spaced points, `count` log-spaced points, and those of `Filter.sampling`.
    """
    high_hz = filter.sample_rate_hz / 2 if high_hz is None else high_hz
    filter = filter.equivalent
    rate = filter.sample_rate_hz
    features_hz, nearest_root_hz = _compute_root_frequencies(filter)
    first = low_hz or min(max(nearest_root_hz / 100, rate * 1e-10), high_hz / 100)
    # NumPy's linspace, geomspace and unique would take longer than evaluating a small filter.
    inner = np.arange(1, count - 1) / (count - 1)
    even, logarithmic = low_hz + (high_hz - low_hz) * inner, first * np.exp(math.log(high_hz / first) * inner)
    parts: list[ArrayLike] = [[low_hz, first, high_hz], even, logarithmic, features_hz]
    if steps := filter.sampling.uniform_step_count:
        bins = np.arange(math.ceil(2 * steps * low_hz / rate), 2 * steps * high_hz / rate)
        parts.append(bins * (rate / (2 * steps)))
    grid = np.concatenate(parts)
    grid.sort(kind="stable" if steps else None)
    is_kept = (grid >= low_hz) & (grid <= high_hz)
    is_kept[1:] &= grid[1:] != grid[:-1]
    return np.asarray(grid[is_kept])


@lru_cache(maxsize=16)
def _compute_root_frequencies(filter: Filter) -> tuple[Floats, float]:
    """Return frequencies around each pole and zero, and the nearest root's distance from 0 Hz."""
    rate = filter.sample_rate_hz
    poles, zeros = (roots[(roots.imag >= 0) & (roots != 0)] for roots in filter.sampling[:2])

    # A root's bandwidth is about its distance from the unit circle.
    shaping = np.concatenate([poles, zeros[np.abs(np.abs(zeros) - 1) > 1e-9]])
    widths = np.maximum(np.abs(1 - np.abs(shaping)), 1e-12)
    angles = np.abs(np.angle(shaping))
    # Rounding to power-of-two steps lets overlapping roots share samples.
    steps = 2.0 ** np.floor(np.log2(widths[:, None] * _ROUNDING_WIDTHS))
    around = np.rint((angles[:, None] + widths[:, None] * _POLE_OFFSETS) / steps) * steps
    notches = np.array(sorted({0.0, math.pi, *np.abs(np.angle(zeros)).tolist()}))
    between = notches[:-1, None] + (notches[1:] - notches[:-1])[:, None] * _GAP_FRACTIONS
    features = np.concatenate([angles, around.ravel(), notches, between.ravel()])
    return features * (rate / math.tau), float(np.abs(1 - shaping).min(initial=1.0)) * rate / math.tau
