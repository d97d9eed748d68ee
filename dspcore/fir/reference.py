"""Initial reference frequencies for the Remez exchange.

As the filter length grows, the extremal frequencies converge to the equilibrium measure of the bands (Saff
and Totik, Logarithmic Potentials with External Fields, 1997). A uniform initial reference loses so much
precision that long or high-attenuation designs never converge.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats, Integers
from dspcore.errors import SpecError
from dspcore.fir.bands import Bands, compute_min_transition, merge_bands, scale_transition_width

_NODE_COUNT = 96
_ANGLES = np.linspace(0, np.pi, _NODE_COUNT + 1)
_MIDPOINT_ANGLES = (_ANGLES[1:] + _ANGLES[:-1]) / 2
_WIDE_TRANSITION_RATIO, _MERGED_GAP_RATIO = 1.3, 0.4
_TRANSITION_POINT_REDUCTIONS = (0, 1, 2, 3, 5)
"""Points to remove from each transition band. More would make its amplitude too large for float64."""


class _Span(NamedTuple):
    """An interval in which the amplitude oscillates by `ripple`, and its band index."""

    low: float
    high: float
    ripple: float
    band: int


def generate_references(
    bands: Bands, transition_ripple: float, length: int, count: int, nulls: tuple[bool, bool]
) -> Iterator[tuple[Floats, Integers]]:
    """Yield `count` increasing normalized frequencies, and for each 2k if in band k or 2k + 1 if after it.

    `transition_ripple` is half the range of the transition bands, or 0 if they are unconstrained. `nulls` is
    whether the filter has a null at 0 Hz and at Nyquist. The best estimate comes first, and each later one
    has fewer points in the transition bands.
    """
    degree = max((length - 1) / 2, 1)
    # The measure needs a gap for each step in tolerance.
    merged = merge_bands(bands, _MERGED_GAP_RATIO * compute_min_transition(bands))
    # Rounding the degree lets the trials of a length search share their integrals.
    spans = _find_oscillating_spans(merged, transition_ripple, 1.2 ** round(math.log(degree, 1.2)))
    table = np.array(spans)
    with np.errstate(all="ignore"):
        masses = degree * _compute_cumulative_masses(table[:, :2], np.log(table[:, 2]) / degree)
    if not np.isfinite(masses).all():
        raise SpecError(
            f"Two band edges are only {np.diff(table[:, :2].ravel()).min():.3g} of the sample rate apart, "
            "which float64 cannot resolve. Increase their separation.",
            "stop_hz",
        )
    is_transition = np.array([span.band % 2 == 1 for span in spans])
    # A band has a ripple peak on each edge. At a null, or in a transition, the first is half a step inside.
    insets = np.outer(is_transition, [0.5, 0.5])
    insets[0, 0] += 0.5 * (nulls[0] and spans[0].low < 0.25 / length)
    insets[-1, 1] += 0.5 * (nulls[1] and spans[-1].high > 0.5 - 0.25 / length)
    ideal_counts = masses[:, -1] + 1 - insets.sum(axis=1)
    for reduction in _TRANSITION_POINT_REDUCTIONS:
        moved = np.minimum(reduction, ideal_counts + 1) * is_transition
        added = moved.sum() * ideal_counts * ~is_transition / ideal_counts[~is_transition].sum()
        counts = _round_to_total(ideal_counts - moved + added, count, is_transition)
        points = [
            _compute_span_points(*arguments) for arguments in zip(spans, masses, insets, counts, strict=True)
        ]
        reference, indices = np.concatenate(points), np.repeat([span.band for span in spans], counts)
        yield (
            _split_merged_bands(reference, indices, merged, bands)
            if len(merged) < len(bands)
            else (reference, indices)
        )
        if not counts[is_transition].any():
            return


def _split_merged_bands(
    reference: Floats, indices: Integers, merged: Bands, bands: Bands
) -> tuple[Floats, Integers]:
    """Map the points of each of `merged` linearly onto the `bands` that it joins, skipping their gaps."""
    lows, highs = np.array([band[:2] for band in bands]).T
    points, band_indices = reference.copy(), indices.copy()
    for index, whole in enumerate(merged):
        parts, is_own = np.flatnonzero((lows >= whole.low) & (highs <= whole.high)), indices == 2 * index
        ends = np.cumsum(highs[parts] - lows[parts])
        offsets = (reference[is_own] - whole.low) * (ends[-1] / (whole.high - whole.low))
        owners = np.minimum(ends.searchsorted(offsets), len(parts) - 1)
        points[is_own] = (highs[parts][owners] - (ends[owners] - offsets)).clip(whole.low, whole.high)
        band_indices[is_own], band_indices[indices == 2 * index + 1] = 2 * parts[owners], 2 * parts[-1] + 1
    return points, band_indices


def _compute_span_points(span: _Span, masses: Floats, insets: Floats, count: int) -> Floats:
    steps = count - 1 + insets.sum()
    fractions = (np.arange(count) + insets[0]) / steps if steps > 0 else np.full(count, float(span.low == 0))
    angles = np.interp(fractions * masses[-1], masses, _ANGLES)
    return np.asarray(span.low + (span.high - span.low) * np.sin(angles / 2) ** 2)


def _find_oscillating_spans(bands: Bands, transition_ripple: float, degree: float) -> list[_Span]:
    """Include each wide transition band, inset by the width that the amplitude needs to reach its bounds."""
    spans = [_Span(band.low, band.high, band.tolerance, 2 * index) for index, band in enumerate(bands)]
    min_widths = scale_transition_width(bands, compute_min_transition(bands))
    for index, ((before, after), min_width) in enumerate(
        zip(itertools.pairwise(bands), min_widths, strict=True)
    ):
        if transition_ripple and after.low - before.high > _WIDE_TRANSITION_RATIO * min_width:
            growths = [math.acosh(1 + transition_ripple / band.tolerance) for band in (before, after)]
            below, above = (min(growth / (math.pi**2 * degree), 0.6 * min_width) for growth in growths)
            spans.append(_Span(before.high + below, after.low - above, transition_ripple, 2 * index + 1))
    return sorted(spans)


def _compute_cumulative_masses(spans: Floats, potentials: Floats) -> Floats:
    """The equilibrium measure of each span up to each of `_ANGLES`.

    In x = cos w its density is q(x) / sqrt(|product of (x - edge)|) / pi. The monic polynomial q is set by
    the integral across each gap, which is the step in potential from one span to the next.
    """
    terms = _compute_density_terms(tuple(spans.ravel().tolist()))
    signs = (-1.0) ** np.arange(len(spans))
    gaps = terms[1::2].sum(axis=1)
    lower = np.linalg.solve(gaps[:, :-1], signs[:-1] * np.diff(potentials) - gaps[:, -1])
    density = signs[:, None] * (terms[::2] @ np.append(lower, 1)) / np.pi
    masses: Floats = np.hstack([np.zeros((len(spans), 1)), np.maximum(density, 1e-12).cumsum(axis=1)])
    return masses / float(masses[:, -1].sum())


@lru_cache(maxsize=4)
def _compute_density_terms(span_edges: tuple[float, ...]) -> Floats:
    """Return the quadrature terms, shaped (spans and gaps, nodes, terms of q)."""
    edges = np.array(span_edges)
    lows, widths = edges[:-1, None], np.diff(edges)[:, None]
    # This substitution cancels the inverse square roots at the edges.
    nodes = lows + widths * np.sin(_MIDPOINT_ANGLES / 2) ** 2
    steps = np.pi * widths * np.sin(_MIDPOINT_ANGLES) * np.pi / _NODE_COUNT * np.sin(2 * np.pi * nodes)
    distances = 2 * np.sin(np.pi * (nodes[..., None] + edges)) * np.sin(np.pi * (nodes[..., None] - edges))
    weights = steps / np.sqrt(np.abs(distances.prod(axis=-1)))
    # The Newton basis about the gap centres stays well conditioned when the gaps cluster near 0 Hz.
    centres = (edges[1:-1:2] + edges[2::2]) / 2
    factors = -2 * np.sin(np.pi * (nodes[..., None] + centres)) * np.sin(np.pi * (nodes[..., None] - centres))
    basis = np.concatenate([np.ones((*nodes.shape, 1)), factors.cumprod(axis=-1)], axis=-1)
    return np.asarray(basis * weights[..., None])


def _round_to_total(ideal_counts: Floats, total: int, may_be_empty: NDArray[np.bool_]) -> Integers:
    """Return integers near `ideal_counts` that sum to `total`, by the largest remainder method."""
    min_counts = ~may_be_empty & (np.cumsum(~may_be_empty) <= total)
    counts: Integers = np.maximum(np.floor(ideal_counts), min_counts).astype(np.int64)
    while counts.sum() < total:
        counts[np.argmax(ideal_counts - counts)] += 1
    while counts.sum() > total:
        counts[np.argmax(np.where(counts > min_counts, counts - ideal_counts, -np.inf))] -= 1
    return counts
