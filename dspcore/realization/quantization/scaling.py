"""Distributing a cascade's gain among its sections, so that none overflows and none wastes its range.

L. B. Jackson, "On the interaction of roundoff noise and dynamic range in digital filters", Bell System
Technical Journal 49(2), 1970.
"""

import math

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.datapath.target import Scaling
from dspcore.design.fitted import SectionChain
from dspcore.filters import Biquad, Stability
from dspcore.filters.biquad import BiquadSeries
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.section_peaks import find_output_peaks

_UNCHANGED_DB = 1e-3
"""Below the precision of the peak search, so that sections scaled already keep their coefficients."""
_MAX_LEVEL_STEP_DB = 1200.0
"""A level past this belongs to a section that is all zeros, or to one near the limits of float64."""
_UNITY_SLACK_DB = 0.01
OCTAVE_DB = 20 * math.log10(2)


def compute_scaling_gains(sections: tuple[Biquad, ...], scaling: Scaling) -> Floats:
    """A factor for each section. Their product is 1, so the response does not change.

    The gain from the input to each section's output but the last gets a norm of 1. If the whole filter's
    norm is larger, the input must be attenuated by that much anyway, so sections may reach it too.
    A filter that is not stable has no finite norm, and is not scaled.
    """
    unscaled = np.ones(len(sections))
    series = Filter(1.0, sections)
    if scaling is Scaling.NONE or len(sections) < 2 or series.stability is not Stability.STABLE:
        return unscaled
    if scaling is Scaling.PEAK:
        levels_db = find_output_peaks(sections, in_series=True).gains_db
    else:
        normalized_frequencies, weights = _make_quadrature(make_frequency_grid(series, count=64))
        levels_db = _compute_rms_db(
            weights, BiquadSeries(sections).compute_section_gains_db(normalized_frequencies).cumsum(axis=0)
        )
    offsets_db = np.clip(levels_db, 0, max(levels_db[-1], 0)) - levels_db
    offsets_db[np.abs(offsets_db) < _UNCHANGED_DB] = offsets_db[-1] = 0
    if np.abs(np.diff(levels_db, prepend=0)).max() > _MAX_LEVEL_STEP_DB:
        return unscaled
    if any(map(_has_sensitive_zeros, sections)):
        return np.asarray(2.0 ** np.diff(np.floor(offsets_db / OCTAVE_DB), prepend=0))
    return np.asarray(10 ** (np.diff(offsets_db, prepend=0) / 20))


def scale_chain(chain: SectionChain, scaling: Scaling) -> SectionChain:
    if chain.unity_dc:
        return _scale_for_unity_dc(chain)
    gains = compute_scaling_gains(chain.sections, scaling).tolist()
    sections = tuple(map(Biquad.scale, chain.sections, gains, strict=True))
    return SectionChain(sections=sections, members=chain.members, gains=tuple(gains))


def compute_dc_gains(sections: tuple[Biquad, ...]) -> Floats:
    return np.array([math.fsum(section.row[:3]) / math.fsum(section.row[3:]) for section in sections])


def round_to_power_of_two(gains: Floats) -> Floats:
    return np.asarray(np.sign(gains) * 2.0 ** np.rint(np.log2(np.maximum(np.abs(gains), 1e-300))))


def _scale_for_unity_dc(chain: SectionChain) -> SectionChain:
    """Give each section a gain of 1 at 0 Hz, which its quantized coefficients can keep exactly.

    A section that would then overflow is moved later. If all would, the gains become other powers of two.
    """
    gains = 1 / np.abs(compute_dc_gains(chain.sections))
    sections = tuple(map(Biquad.scale, chain.sections, gains.tolist(), strict=True))
    curves_db = BiquadSeries(sections).compute_section_gains_db(
        make_frequency_grid(Filter(1.0, sections), count=64)
    )
    ceiling_db = curves_db.sum(axis=0).max() + _UNITY_SLACK_DB
    remaining, order, shifts, total_db = list(range(len(sections))), [], [], np.zeros(curves_db.shape[1])
    while remaining:
        excesses_db = np.maximum((total_db + curves_db[remaining]).max(axis=1) - ceiling_db, 0)
        order.append(remaining.pop(int(excesses_db.argmin())))
        shifts.append(math.ceil(excesses_db.min() / OCTAVE_DB))
        total_db += curves_db[order[-1]]
    factors = 2.0 ** -np.diff(shifts, prepend=0)
    return SectionChain(
        sections=tuple(
            sections[index].scale(factor) for index, factor in zip(order, factors.tolist(), strict=True)
        ),
        members=tuple(chain.members[index] for index in order),
        gains=tuple((gains[order] * factors).tolist()),
        unity_dc=True,
    )


def _has_sensitive_zeros(section: Biquad) -> bool:
    """Whether zeros lie so near z = 1 or -1 that only a power of two scales them without moving them."""
    return 0 < abs(math.fsum((abs(section.b0 + section.b2), -abs(section.b1)))) < 1e-11 * abs(section.b1)


def _make_quadrature(normalized_frequencies: Floats) -> tuple[Floats, Floats]:
    """Points and weights for a mean over frequency: two-point Gauss in each gap of a grid from 0 to 0.5."""
    gaps = np.diff(normalized_frequencies)
    points = normalized_frequencies[:-1, None] + gaps[:, None] * (0.5 + np.array([-0.5, 0.5]) / math.sqrt(3))
    return points.ravel(), np.repeat(gaps, 2)


def _compute_rms_db(weights: Floats, curves_db: Floats) -> Floats:
    """The L2 norm of each row, which is its gain for white noise."""
    maxima = curves_db.max(axis=-1, keepdims=True)
    return np.asarray(maxima[..., 0] + 10 * np.log10(10 ** ((curves_db - maxima) / 10) @ weights))
