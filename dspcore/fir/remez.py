"""The Remez exchange for linear-phase FIR filters.

It follows Parks and McClellan, "Chebyshev Approximation for Nonrecursive Digital Filters with Linear Phase"
(IEEE Trans. Circuit Theory 19(2), 1972), with three changes. The extrema are located between grid points.
Transition bands can be bounded. Each iteration interpolates only a correction, and this iterative refinement
removes the rounding errors that otherwise stall high-attenuation designs.

The reference, and every array of `points`, holds normalized frequencies in cycles per sample.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats, Integers
from dspcore.fir.bands import Bands, ToleranceBand
from dspcore.fir.barycentric import Interpolator
from dspcore.fir.extrema import compute_centred_phasors, find_amplitude_extrema
from dspcore.fir.reference import generate_references

_CONVERGENCE_RATIO = 1.0005
"""The peak error over its lower bound, at which a design counts as optimal: 0.004 dB."""
_ROUNDING_NOISE = 2e-14
_MAX_CORRECTED_TAP = 10.0
"""Correcting larger taps would carry their rounding errors forward."""
_UNBOUNDED = 1e100
_MAX_ITERATION_COUNT = 100
_MAX_STALL_COUNT = 4
_PHASOR_BATCH_SIZE = 1 << 16


class Exchange:
    """The state of one exchange. Errors are in units of each band's tolerance, so 1 or less meets the bands.

    `peak_error` is that of `taps`, the best iterate. No filter of this length has an error below
    `lower_bound` (de la Vallée Poussin's theorem), so feasibility is usually decided long before convergence.
    Between the bands, the amplitude stays above the lower bound of `gap_limits[0]` and below the upper bound
    of `gap_limits[1]`. `shape`, a function of frequency, multiplies all bounds. `poll` is called often, and
    may raise.
    """

    def __init__(
        self,
        bands: Bands,
        length: int,
        poll: Callable[[], None],
        *,
        gap_limits: tuple[ToleranceBand, ToleranceBand] | None = None,
        antisymmetric: bool = False,
        shape: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.length, self.taps, self.peak_error, self.lower_bound = length, np.zeros(length), math.inf, 0.0
        self._poll, self._antisymmetric, self._shape = poll, antisymmetric, shape
        self._set_up_bounds(bands, gap_limits)
        self._iteration_count, self._stall_count = 0, 0
        # The amplitude is a fixed factor times a polynomial in cos w, of this many terms.
        self._term_count = length // 2 + (length % 2 == 1 and not antisymmetric)
        self._null_at_nyquist = (length % 2 == 0) != antisymmetric
        self._set_up_edges()
        self._set_up_nodes()
        transition_ripple = (gap_limits[1].level - gap_limits[0].level) / 2 if gap_limits else 0
        nulls = antisymmetric, self._null_at_nyquist
        self._initial_references = generate_references(
            bands, transition_ripple, length, self._term_count + 1, nulls
        )
        self._reference, self._band_indices = next(self._initial_references)
        self._current_taps: Floats = np.zeros(length)
        self._values: Floats = np.zeros(self._term_count + 1)

    @property
    def is_decided(self) -> bool:
        return self.lower_bound > 1 or self.peak_error <= 1

    @property
    def has_converged(self) -> bool:
        return bool(
            self.peak_error
            <= _CONVERGENCE_RATIO * self.lower_bound + _ROUNDING_NOISE / self._tolerances.min()
        )

    def run(self, until_decided: bool = False) -> None:
        """Iterate until convergence or a stall or, with `until_decided`, until feasibility is decided."""
        with np.errstate(all="ignore"):
            while (
                self._stall_count < _MAX_STALL_COUNT
                and self._iteration_count < _MAX_ITERATION_COUNT
                and not self.has_converged
            ):
                if until_decided and self.is_decided:
                    return
                self._iteration_count += 1
                self._stall_count += 1
                self._iterate(until_decided)

    def _iterate(self, until_decided: bool) -> None:
        interpolator = Interpolator(np.cos(2 * np.pi * self._reference), self._poll)
        level, corrections = self._solve_reference(interpolator.weights)
        if not level > 0:
            self._restart()
        elif not (until_decided and self.is_decided):
            polynomial = interpolator.evaluate(corrections, self._node_cosines)
            self._current_taps = self._current_taps + self._compute_taps(polynomial)
            self._exchange(level)

    def _solve_reference(self, weights: Floats) -> tuple[float, Floats]:
        """Return the levelled error on the reference, and the polynomial's corrections there.

        The level is negative if the reference has too many points in transition bands.
        """
        to_polynomial = self._evaluate_shape(self._reference) / self._evaluate_fixed_factor(self._reference)
        weights = weights * to_polynomial
        residuals = self._midpoints[self._band_indices] - self._values
        imbalance, magnitudes = weights @ residuals, np.abs(weights)
        is_above = weights * imbalance < 0
        half_ranges = self._half_ranges[self._band_indices]
        tolerances = self._tolerances[self._band_indices, is_above.view(np.int8)]
        level = float((abs(imbalance) - magnitudes @ half_ranges) / (magnitudes @ tolerances))
        bound = level - _ROUNDING_NOISE / 10 * float(magnitudes.sum() / (magnitudes @ tolerances))
        if bound > self.lower_bound:
            self.lower_bound, self._stall_count = bound, 0
        offsets = np.where(is_above, 1, -1) * (half_ranges + level * tolerances)
        return level, (residuals + offsets) * to_polynomial

    def _exchange(self, level: float) -> None:
        """Move the reference to the peaks of the current error."""
        points, values, bands = self._find_extrema()
        is_above, errors = self._compute_errors(values, bands)
        if (peak := float(errors.max())) < self.peak_error:
            self.taps, self.peak_error, self._stall_count = self._current_taps, peak, 0
        selected = select_alternating(is_above, errors, self._term_count + 1, 0.9 * level)
        if selected is None:
            # Rounding removed some alternations. Merge in the old reference, or else solve on it again.
            self._values = self._evaluate_amplitude(self._reference)
            points, first = np.unique(np.concatenate([self._reference, points]), return_index=True)
            values = np.concatenate([self._values, values])[first]
            bands = np.concatenate([self._band_indices, bands])[first]
            is_above, errors = self._compute_errors(values, bands)
            selected = select_alternating(is_above, errors, self._term_count + 1, 0.5 * level)
        if selected is not None:
            self._reference, self._values = points[selected], values[selected]
            self._band_indices = bands[selected]
        if not np.abs(self._current_taps).max() < _MAX_CORRECTED_TAP:
            self._clear()

    def _restart(self) -> None:
        start = next(self._initial_references, None)
        self._stall_count = _MAX_STALL_COUNT if start is None else 0
        if start is not None:
            self._reference, self._band_indices = start
            self._clear()

    def _clear(self) -> None:
        self._current_taps, self._values = np.zeros(self.length), np.zeros(self._term_count + 1)

    def _set_up_bounds(self, bands: Bands, gap_limits: tuple[ToleranceBand, ToleranceBand] | None) -> None:
        """The bands occupy the even rows of each array, and the transition bands the odd rows."""
        edges = np.array([band[:2] for band in bands]).ravel()
        self._lows, self._highs = edges[:-1], edges[1:]
        floor, ceiling = gap_limits or [bands[0]._replace(level=sign * _UNBOUNDED) for sign in (-1, 1)]
        rows = [limits for band in bands for limits in ((band, band), (floor, ceiling))][:-1]
        self._midpoints = np.array([(upper.level + lower.level) / 2 for lower, upper in rows])
        self._half_ranges = np.array([(upper.level - lower.level) / 2 for lower, upper in rows])
        self._tolerances = np.array([(lower.tolerance, upper.tolerance) for lower, upper in rows])

    def _set_up_edges(self) -> None:
        bands = np.arange(0, len(self._lows), 2).repeat(2)
        edges = np.stack([self._lows, self._highs], axis=1)[bands[::2]].ravel()
        is_free = np.abs(self._evaluate_fixed_factor(edges)) > 1e-12
        # Where two bands touch, only the edge of the tighter one is kept.
        touching = np.flatnonzero(edges[1:] == edges[:-1])
        is_free[
            touching + (self._tolerances[bands[touching], 0] <= self._tolerances[bands[touching + 1], 0])
        ] = False
        self._edges, self._edge_bands = edges[is_free], bands[is_free]
        self._to_edges = self._build_amplitude_matrix(self._edges)

    def _set_up_nodes(self) -> None:
        """Sample the polynomial at the bins of a DFT of size `length`, except at structural nulls."""
        self._node_bins = np.arange(self._term_count) + self._antisymmetric
        nodes = self._node_bins / self.length
        self._node_cosines = np.cos(2 * np.pi * nodes)
        delay = np.exp(1j * np.pi * nodes) * (-1.0) ** self._node_bins
        self._to_bins = self._evaluate_fixed_factor(nodes) * delay * (1j if self._antisymmetric else 1)

    def _compute_taps(self, polynomial: Floats) -> Floats:
        bins = np.zeros(self.length // 2 + 1, np.complex128)
        bins[self._node_bins] = polynomial * self._to_bins
        taps = np.fft.irfft(bins, self.length)
        return (taps - taps[::-1]) / 2 if self._antisymmetric else (taps + taps[::-1]) / 2

    def _find_extrema(self) -> tuple[Floats, Floats, Integers]:
        """Return the frequency, amplitude and band index of each extremum and band edge, sorted."""
        points, values = find_amplitude_extrema(self._current_taps, self._antisymmetric, self._shape)
        bands = np.maximum(self._lows.searchsorted(points) - 1, 0)
        inside = (points > self._lows[bands]) & (points < self._highs[bands])
        points = np.concatenate([points[inside], self._edges])
        order = points.argsort()
        values = np.concatenate([values[inside], self._to_edges @ self._current_taps])
        return points[order], values[order], np.concatenate([bands[inside], self._edge_bands])[order]

    def _compute_errors(self, values: Floats, bands: Integers) -> tuple[NDArray[np.bool_], Floats]:
        """Return whether each value is above its band's midpoint, and its normalized error."""
        offsets = values - self._midpoints[bands]
        is_above = offsets > 0
        tolerances = self._tolerances[bands, is_above.view(np.int8)]
        return is_above, (np.abs(offsets) - self._half_ranges[bands]) / tolerances

    def _evaluate_amplitude(self, points: Floats) -> Floats:
        parts = []
        for part in np.array_split(points, 1 + len(points) * self.length // _PHASOR_BATCH_SIZE):
            self._poll()
            parts.append(self._build_amplitude_matrix(part) @ self._current_taps)
        return np.concatenate(parts)

    def _build_amplitude_matrix(self, points: Floats) -> Floats:
        phasors = compute_centred_phasors(self.length, points)
        return (phasors.imag if self._antisymmetric else phasors.real) / self._evaluate_shape(points)[:, None]

    def _evaluate_fixed_factor(self, points: Floats) -> Floats:
        factor = np.sin(np.pi * points) if self._antisymmetric else np.ones_like(points)
        return factor * np.cos(np.pi * points) if self._null_at_nyquist else factor

    def _evaluate_shape(self, points: Floats) -> Floats:
        return np.ones_like(points) if self._shape is None else self._shape(points)


def select_alternating(
    is_above: NDArray[np.bool_], errors: Floats, count: int, min_error: float
) -> Integers | None:
    """Return the indices of `count` errors above `min_error` that alternate in sign, or None."""
    large = np.flatnonzero(errors > min_error)
    sides = is_above[large]
    runs = np.concatenate([[0], np.cumsum(sides[1:] != sides[:-1])])
    if runs[-1] + 1 < count:
        return None
    ranked = np.lexsort((-errors[large], runs))
    selected = large[ranked[runs.searchsorted(np.arange(runs[-1] + 1))]]
    while len(selected) > count:
        magnitudes, last = errors[selected], len(selected) - 1
        min_index = int(magnitudes.argmin())
        if len(selected) == count + 1 or min_index in (0, last):
            dropped = [0 if magnitudes[0] < magnitudes[last] else last]
        else:
            dropped = [
                min_index,
                min_index - 1 if magnitudes[min_index - 1] < magnitudes[min_index + 1] else min_index + 1,
            ]
        selected = np.delete(selected, dropped)
    return selected
