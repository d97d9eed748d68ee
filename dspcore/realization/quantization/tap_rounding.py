"""Rounding an FIR filter's taps together, so that the error lies where the response has margin."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from dspcore.arrays import Complexes, Floats, Integers
from dspcore.realization.quantization.tap_lattice import find_nearest_vectors, reduce_basis

_BINS_PER_TAP = 24
_MAX_SIZE_STEP = 1 << 13
"""An FFT size is rounded up to a power of 2, or to a multiple of this if that is less."""
_MAX_FREE_TAP_COUNT = 4096
_MIN_WEIGHT = 1e-11
"""Relative to the largest. It keeps the Gram matrix positive definite in float64."""
_MAX_MARGIN = 5.0
"""A transition band has far more margin, but error that is concentrated there leaks past its edges."""
_BEAM_VALUES = 1 << 22
"""The widest beam is this over the square of the number of free taps."""
_MAX_BEAM_WIDTH, _INITIAL_BEAM_WIDTH = 4096, 16
_SHARPNESSES = (8, 16)
"""Of the soft maximum, over the range from the designed error to the rounded one, in two passes."""
_REFINED_ROW_COUNT, _MAX_REFINEMENT_BIN_COUNT = 32, 1 << 24
_BATCH_BINS = 1 << 17
_MAX_EQUALIZED_TAP_COUNT = 512
_NEWTON_SHARPNESSES = np.repeat([3, 8, 20, 50], [8, 4, 4, 4])
"""For each iteration, over the range from 0 to the peak error."""
_NEWTON_STEPS = np.array([0, 0.1, 0.4, 1, 2.5])


class GainLimits(NamedTuple):
    """Bounds on the linear gain at each frequency. `lower` is 0 where there is none."""

    lower: Floats
    upper: Floats


class GainPin(NamedTuple):
    """Tighter limits on the linear gain at a single frequency."""

    normalized_frequency: float
    lower: float
    upper: float


class Rounded(NamedTuple):
    taps: Floats
    error: float
    """1 at a limit, and 0 midway between the two."""


class TapSearch:
    """Finds multiples of `step` near `taps` whose gain is within `limits`, a function of cycles per sample.

    Symmetry is kept, and so are taps that are exactly 0 and a halfband filter's middle tap. `edges` are
    frequencies to check beside an even grid. `poll` is called often, and may raise.
    """

    def __init__(
        self,
        taps: Floats,
        step: float,
        limits: Callable[[Floats], GainLimits],
        edges: Floats,
        poll: Callable[[], None],
        pin: GainPin | None = None,
    ) -> None:
        self._taps, self._step, self._poll, self._pin = taps, step, poll, pin
        edges = np.append(edges, [pin.normalized_frequency] if pin else [])
        bin_count = len(taps) * _BINS_PER_TAP
        self._size = min(max(1 << bin_count.bit_length(), 1024), bin_count + -bin_count % _MAX_SIZE_STEP)
        angles = 2 * np.pi * np.outer(np.arange(len(taps)), edges)
        self._edge_cosines, self._edge_sines = np.cos(angles), np.sin(angles)
        lower, self._upper = limits(np.concatenate([np.fft.rfftfreq(self._size), edges]))
        if pin:
            lower[-1], self._upper[-1] = pin.lower, pin.upper
        is_passband = lower > 0
        self._lower = np.where(is_passband, lower, -np.inf)
        self._limit_sums = np.where(is_passband, self._upper + lower, -np.inf)
        scales = np.where(is_passband, (self._upper - lower) / 2, self._upper)
        # A transition band has only an upper bound, which is as strict as the passband's beside it.
        max_scale = scales[is_passband & np.isfinite(scales)].max(initial=0) or 1.0
        self._scales = np.clip(
            np.where(self._upper > 0.5 * lower.max(), np.minimum(scales, max_scale), scales), 1e-300, 1e9
        )
        self._symmetry = next((sign for sign in (1, -1) if np.array_equal(taps, sign * taps[::-1])), 0)
        is_free = taps != 0
        middle = len(taps) // 2
        self.is_halfband = len(taps) % 4 == 3 and taps[middle] == 0.5 and not taps[1:middle:2].any()
        is_free[middle] &= not self.is_halfband
        self._free = np.flatnonzero(is_free[: (len(taps) + 1) // 2 if self._symmetry else None])[::-1]

    def compute_errors(self, taps: Floats) -> Floats:
        """At each frequency, for each row of taps."""
        return self._compute_gain_errors(np.abs(self._compute_response(taps)))

    @property
    def designed_error(self) -> float:
        """Before any rounding."""
        return float(self.compute_errors(self._taps).max())

    def optimize_gain(self) -> None:
        """Scale the taps for the largest margin. A designed peak at 0 dB leaves none."""
        if self.is_halfband:
            return
        gains, low, high = np.abs(self._compute_response(self._taps)), 0.5, 1.5
        for _ in range(40):
            middle = (low + high) / 2
            is_high = ((middle * gains - self._upper) / self._scales).max() > (
                (self._lower - middle * gains) / self._scales
            ).max()
            low, high = (low, middle) if is_high else (middle, high)
        if self._compute_gain_errors(low * gains).max() < self._compute_gain_errors(gains).max():
            self._taps = low * self._taps

    def equalize(self) -> None:
        """Minimize the peak error of the unrounded taps, by Newton's method on its soft maximum.

        A design's ripple may peak on the wrong side of the pinned gain, and then no scaling meets both.
        """
        if not 0 < len(self._free) <= _MAX_EQUALIZED_TAP_COUNT:
            return
        taps, best_error = self._taps, self.designed_error
        for relative_sharpness in _NEWTON_SHARPNESSES:
            self._poll()
            response = self._compute_response(taps)
            errors = self._compute_gain_errors(np.abs(response))
            sharpness = relative_sharpness / max(errors.max(), 0.1)
            penalties = np.exp(np.maximum(sharpness * (errors - errors.max()), -10))
            slopes, lags = self._differentiate(response, penalties, sharpness)
            hessian = self._compute_gram(lags, self._free)
            hessian += 1e-12 * hessian.max() * np.eye(len(slopes))
            direction = np.zeros(len(taps))
            direction[self._free] = -self._step * np.linalg.solve(hessian, slopes)
            if self._symmetry:
                direction[len(taps) - 1 - self._free] = self._symmetry * direction[self._free]
            trials = taps + _NEWTON_STEPS[:, None] * direction
            trial_errors = self.compute_errors(trials)
            chosen = np.exp(np.clip(sharpness * (trial_errors - errors.max()), -50, 50)).sum(axis=1).argmin()
            taps = trials[chosen]
            if trial_errors[chosen].max() < best_error:
                self._taps, best_error = taps, float(trial_errors[chosen].max())

    def generate_rounds(self, count: int) -> Iterator[Rounded]:
        """The best of each of `count` rounds of the search. The first is plain rounding."""
        plain = np.rint(self._taps / self._step) * self._step
        best = Rounded(plain, float(self.compute_errors(plain).max()))
        yield best
        if not 0 < len(self._free) <= _MAX_FREE_TAP_COUNT:
            return
        designed, generator = self.compute_errors(self._taps), np.random.default_rng(0)
        max_beam = min(max(_BEAM_VALUES // len(self._free) ** 2, 4), _MAX_BEAM_WIDTH)
        beam, emphasis, basis = min(_INITIAL_BEAM_WIDTH, max_beam), np.ones(len(designed)), None
        for _ in range(count - 1):
            # Each frequency's weight is the inverse square of the margin that the design leaves there.
            allowance = max(best.error - designed.max(), 1e-3) * 2 ** generator.uniform(-1, 1.5)
            margin = np.minimum(designed.max() - designed, _MAX_MARGIN) + allowance
            weights = emphasis / (self._scales * margin) ** 2
            gram = self._compute_gram(self._compute_lags(self._smooth_weights(weights)), self._free)
            basis = reduce_basis(gram, self._poll) if basis is None else basis
            words = find_nearest_vectors(gram, basis, self._taps[self._free] / self._step, beam, self._poll)
            result = self._select_best(plain, words)
            for sharpness in _SHARPNESSES:
                result = self._refine(result, sharpness / max(result.error - float(designed.max()), 1e-6))
            best = min(best, result, key=lambda candidate: candidate.error)
            yield result
            # As in Lawson's algorithm, the next round has more weight where this one's error was largest.
            excess = (self.compute_errors(result.taps) - designed.max()) / max(
                result.error - designed.max(), 1e-9
            )
            emphasis = emphasis**0.8 * (1 + 2 * np.maximum(excess, 0) ** 2)
            beam = min(4 * beam, max_beam)

    def _refine(self, start: Rounded, sharpness: float) -> Rounded:
        """Step one or two taps at a time, to lower a soft maximum of the error.

        The lattice search lowers the error's energy, which in a long filter still leaves a few tall peaks.
        """
        best, taps, free, last = start, start.taps, self._free, len(start.taps) - 1
        lowest = math.inf
        for _ in range(min(len(free), _MAX_REFINEMENT_BIN_COUNT // self._size)):
            self._poll()
            response = self._compute_response(taps)
            errors = self._compute_gain_errors(np.abs(response))
            if errors.max() < best.error:
                best = Rounded(taps, float(errors.max()))
            penalties = np.exp(np.clip(sharpness * (errors - start.error), -50, 50))
            if penalties.sum() >= lowest:
                break
            lowest, (slopes, lags) = penalties.sum(), self._differentiate(response, penalties, sharpness)
            rows, signs = np.argsort(-np.abs(slopes))[:_REFINED_ROW_COUNT], -np.sign(slopes)
            alone = (lags[0] + self._symmetry * lags[np.abs(last - 2 * free)]) / 2 - np.abs(slopes)
            pairs = (
                alone[rows, None] + alone + self._compute_gram(lags, free[rows]) * signs[rows, None] * signs
            )
            pairs[np.arange(len(rows)), rows] = alone[rows]
            row, column = np.unravel_index(pairs.argmin(), pairs.shape)
            moved, taps = np.unique([rows[row], column]), taps.copy()
            taps[free[moved]] += self._step * signs[moved]
            if self._symmetry:
                taps[last - free[moved]] = self._symmetry * taps[free[moved]]
        return best

    def _differentiate(
        self, response: Complexes, penalties: Floats, sharpness: float
    ) -> tuple[Floats, Floats]:
        """The soft maximum's gradient for a step of each free tap, and the lags of its Hessian."""
        gains, rate = np.abs(response), sharpness * self._step
        weights = penalties / self._scales
        outward = np.copysign(weights / np.maximum(gains, 1e-150), 2 * gains - self._limit_sums)
        # How many taps one free tap moves, and what fraction of a change's energy goes into the gain.
        copies = np.where((2 * self._free != len(self._taps) - 1) & (self._symmetry != 0), 2, 1)
        fraction = 2 if self._symmetry else 0.5
        slopes = rate * copies * self._compute_lags(outward * response)[self._free]
        return slopes, fraction * rate**2 * self._compute_lags(weights / self._scales)

    def _compute_response(self, taps: Floats) -> Complexes:
        on_edges = taps @ self._edge_cosines - 1j * (taps @ self._edge_sines)
        return np.concatenate([scipy.fft.rfft(taps, self._size), on_edges], axis=-1)

    def _compute_gain_errors(self, gains: Floats) -> Floats:
        errors: Floats = gains - self._upper
        np.maximum(errors, self._lower - gains, out=errors)
        errors /= self._scales
        errors += 1
        return errors

    def _smooth_weights(self, weights: Floats) -> Floats:
        """Extend each band's weight slightly into the transition, or the error would peak at its edge."""
        weights = (weights / float(weights.max())).clip(_MIN_WEIGHT)
        bins, half_width = self._size // 2 + 1, self._size // (8 * len(self._taps))
        weights[:bins] = sliding_window_view(
            np.pad(weights[:bins], half_width, "edge"), 2 * half_width + 1
        ).max(axis=1)
        if self._pin:
            # A single frequency needs the weight of a whole lobe of bins.
            weights[-1] *= _BINS_PER_TAP
        return weights

    def _compute_lags(self, values: Floats | Complexes) -> Floats:
        """The real part of the sum over frequencies of value * exp(jwn), for each tap n."""
        bins = self._size // 2 + 1
        on_edges = self._edge_cosines @ values[bins:].real - self._edge_sines @ values[bins:].imag
        return np.asarray(scipy.fft.irfft(values[:bins])[: len(self._taps)] * (self._size / 2) + on_edges)

    def _compute_gram(self, lags: Floats, rows: Integers) -> Floats:
        """Some rows of the quadratic form that gives the weighted energy of a change to the free taps."""
        last = len(self._taps) - 1
        # The rows of the Toeplitz matrix of `lags`. Reversing the columns pairs a tap with the mirrored ones.
        toeplitz = sliding_window_view(np.concatenate([lags[:0:-1], lags]), last + 1)[last - rows]
        if not self._symmetry:
            return np.asarray(toeplitz.take(self._free, axis=1))
        gram: Floats = toeplitz.take(self._free, axis=1)
        gram += self._symmetry * toeplitz.take(last - self._free, axis=1)
        gram[2 * rows == last] /= 2
        gram[:, 2 * self._free == last] /= 2
        return gram

    def _select_best(self, plain: Floats, words: Floats) -> Rounded:
        taps = np.tile(plain, (len(words), 1))
        if self._symmetry:
            taps[:, len(plain) - 1 - self._free] = self._symmetry * self._step * words
        taps[:, self._free] = self._step * words
        worst = []
        for batch in np.array_split(taps, min(1 + len(taps) * self._size // _BATCH_BINS, len(taps))):
            self._poll()
            worst.append(self.compute_errors(batch).max(axis=1))
        errors = np.concatenate(worst)
        return Rounded(taps[errors.argmin()].copy(), float(errors.min()))
