"""The peak gain to the output of each of many sections, fast enough for interactive editing."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats, Integers
from dspcore.filters import Biquad
from dspcore.filters.biquad import BiquadSeries

_POLE_OFFSETS = np.array([-8, -3, -1.2, -0.5, 0, 0.5, 1.2, 3, 8])
"""In distances of the pole from the circle."""
_UNIFORM = np.linspace(0, 0.5, 25)
_LOGARITHMIC = np.linspace(0, 1, 16, endpoint=False)
_NEAR_PEAK_DB = 1.0
"""The grid samples every peak to well within this."""
_PEAKS_PER_ROW, _PARABOLA_ERROR_DB = 2, 0.05
_REFINEMENT_OFFSETS = np.array([-0.1, 0, 0.1])


class Peaks(NamedTuple):
    gains_db: Floats
    normalized_frequencies: Floats


class _Vertices(NamedTuple):
    rows: Integers
    heights_db: Floats
    normalized_frequencies: Floats
    spans: Floats


@lru_cache(maxsize=8)
def find_output_peaks(sections: tuple[Biquad, ...], *, in_series: bool) -> Peaks:
    """The highest gain from the input to each section's output, and about where it is."""
    series = BiquadSeries(sections)

    def compute_gains_db(frequencies: Floats) -> Floats:
        sections_db = series.compute_section_gains_db(frequencies)
        return np.cumsum(sections_db, axis=0, out=sections_db) if in_series else sections_db

    frequencies = _make_grid(sections)
    curves = compute_gains_db(frequencies)
    maxima_db, peak_frequencies = curves.max(axis=1), frequencies[curves.argmax(axis=1)]
    vertices = _fit_vertices(frequencies, curves)
    if not len(vertices.rows):
        return Peaks(maxima_db, peak_frequencies)
    # Resample around the highest few parabolic vertices of each row.
    ranked = np.lexsort((-vertices.heights_db, vertices.rows))
    firsts = np.searchsorted(vertices.rows, vertices.rows)
    is_candidate = vertices.heights_db[ranked] > vertices.heights_db[ranked[firsts]] - _PARABOLA_ERROR_DB
    best = ranked[is_candidate & (np.arange(len(ranked)) - firsts < _PEAKS_PER_ROW)]
    rows, trials = (
        vertices.rows[best],
        vertices.normalized_frequencies[best, None] + vertices.spans[best, None] * _REFINEMENT_OFFSETS,
    )
    refined_db = compute_gains_db(trials.clip(0, 0.5).ravel()).reshape(len(sections), -1, 3)[
        rows, np.arange(len(rows))
    ]
    before, centre, after = refined_db.T
    curvature = 2 * centre - before - after
    correction_db = np.where(
        np.abs(after - before) < 4 * curvature, (after - before) ** 2 / (8 * np.maximum(curvature, 1e-300)), 0
    )
    heights = np.maximum(refined_db.max(axis=1), centre + np.minimum(correction_db, _PARABOLA_ERROR_DB))
    np.maximum.at(maxima_db, rows, heights)
    is_highest = heights == maxima_db[rows]
    peak_frequencies[rows[is_highest]] = trials[is_highest, 1]
    return Peaks(maxima_db, peak_frequencies)


def interpolate_peaks_db(frequencies: Floats, curves_db: Floats) -> Floats:
    """The maximum of each row of samples, allowing for peaks between them."""
    maxima_db: Floats = curves_db.max(axis=1)
    vertices = _fit_vertices(frequencies, curves_db)
    np.maximum.at(maxima_db, vertices.rows, vertices.heights_db)
    return maxima_db


def _make_grid(sections: tuple[Biquad, ...]) -> Floats:
    """Only poles make narrow peaks, so one sample between two notches is enough."""
    poles, zeros = (
        np.concatenate(roots) for roots in zip(*((s.poles(), s.zeros()) for s in sections), strict=True)
    )
    poles = poles[poles.imag >= 0]
    widths = np.maximum(np.abs(1 - np.abs(poles)), 1e-12)
    around = np.abs(np.angle(poles))[:, None] + widths[:, None] * _POLE_OFFSETS
    notches = np.sort(np.abs(np.angle(zeros[zeros.imag >= 0])))
    lowest = max(float(np.abs(1 - poles).min(initial=1.0)), 1e-9) / 4
    angles = [around.ravel(), (notches[1:] + notches[:-1]) / 2, lowest * (math.pi / lowest) ** _LOGARITHMIC]
    frequencies = np.sort(np.concatenate([_UNIFORM, np.concatenate(angles) / math.tau]).clip(0, 0.5))
    return np.asarray(frequencies[np.concatenate([[True], frequencies[1:] > frequencies[:-1] * (1 + 1e-13)])])


def _fit_vertices(frequencies: Floats, curves_db: Floats) -> _Vertices:
    """The parabolas through the highest samples of each row and their neighbours.

    They are fitted to the reciprocal of the power, which near a resonance is a parabola.
    """
    rows, columns = np.nonzero(curves_db[:, 1:-1] > curves_db.max(axis=1, keepdims=True) - _NEAR_PEAK_DB)
    before, centre, after = (
        curves_db[rows, columns],
        curves_db[rows, columns + 1],
        curves_db[rows, columns + 2],
    )
    peak = (centre >= before) & (centre > after)
    rows, columns, before, centre, after = rows[peak], columns[peak], before[peak], centre[peak], after[peak]
    middle = frequencies[columns + 1]
    left, right = middle - frequencies[columns], frequencies[columns + 2] - middle
    drops = np.expm1(np.minimum([centre - before, centre - after], 100) * (math.log(10) / 10))
    rise, fall = drops[0] / left, -drops[1] / right
    slope, span = rise * right + fall * left, left + right
    correction_db = -10 * np.log10(1 - np.minimum(slope**2 / (4 * (rise - fall) * span), 0.1))
    # Nearly coincident samples give a slope that is only rounding error, and a notch is not parabolic.
    is_reliable = (np.minimum(left, right) > 1e-6 * span) & (drops.max(axis=0) < 3)
    return _Vertices(
        rows, centre + correction_db * is_reliable, middle + is_reliable * slope / (2 * (rise - fall)), span
    )
