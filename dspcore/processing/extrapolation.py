"""Extrapolates a signal before its first sample, for the automatic padding of zero-phase filtering.

Each reflection suits one kind of signal: odd suits smooth ones, even suits noisy ones, and neither suits hum.
This model has a term for each: stationary tones, a local linear trend, and an autoregression of the residual,
fitted by Burg's method (J. P. Burg, "Maximum Entropy Spectral Analysis", 1975). A holdout test on the first
samples then weights the model against odd reflection. Each row of an array is one signal, with its own model.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dspcore.arrays import Complexes, Floats, Integers

MIN_FIT_SAMPLES, MAX_FIT_SAMPLES = 256, 2**20
MIN_PREDICTED_SAMPLES = 64
"""A model of fewer samples is too often less accurate than odd reflection."""

_MAX_TONE_FIT_SAMPLES = 2**16
_MAX_TONE_COUNT = 64
_MIN_PROMINENCE_DB, _TONE_RANGE_DB = 15, 70
_FFT_OVERSAMPLING = 4
_MAX_ORDER = 32
_MAX_FORECAST_SAMPLES = 4096
_MAX_FORECAST_GROWTH = 4
_PIVOT_COUNT = 8
_FORECAST_BLOCK_SAMPLES = 128
_NEGLIGIBLE_FORECAST = 1e-7
"""Relative to the peak of the residual."""
_DIAGONAL_LOADING = 1e-14
"""Relative to the power. It exceeds the rounding errors of the autocorrelation."""


class Prediction:
    """A model of each row of `samples`, which has `MIN_PREDICTED_SAMPLES` or more.

    Attributes:
        weights: Each prediction's weight in the extension, from 0 to 1. Odd reflection has the remainder.
    """

    def __init__(self, samples: Floats, settling_samples: float, length: int) -> None:
        """`settling_samples` is the filter's, for 60 dB. `length` is the number of samples to predict."""
        self._frequencies, self._phasors = _find_tones(samples[:, :_MAX_TONE_FIT_SAMPLES])
        trend_count = round(max(settling_samples, MIN_FIT_SAMPLES) / 4)
        head = samples[:, : max(trend_count, MIN_FIT_SAMPLES)]
        head_count = head.shape[1]
        toneless = head - self._synthesize_tones(slice(None), 0, head_count)

        # The holdout is about one time constant of the filter, the span on which its output depends most.
        count = max(min(head_count // 4, round(settling_samples / 8), _MAX_FORECAST_SAMPLES // 2), 1)
        holdout_line, holdout_residual = _remove_trend(toneless[:, count:], trend_count)
        self._line, residual = _remove_trend(toneless, trend_count)
        holdout_predictors, predictors = np.split(_fit_predictors([holdout_residual, residual]), 2)
        forecast, _ = _compute_forecast(holdout_residual, holdout_predictors, count)
        error = _evaluate_line(holdout_line, -count, 0) - toneless[:, :count]
        error[:, count - forecast.shape[1] :] += forecast[:, ::-1]
        # The noise on its pivot dominates a reflection's error, so that is averaged over several pivots.
        odd_power = np.full(len(samples), 1e-300)
        for pivot in range(count, count + _PIVOT_COUNT):
            odd_error = head[:, pivot + 1 : pivot + count + 1] + head[:, pivot - count : pivot][:, ::-1]
            odd_error -= 2 * head[:, pivot, None]
            odd_power += np.vecdot(odd_error, odd_error) / _PIVOT_COUNT
        log_ratio = (np.log2(np.vecdot(error, error) + 1e-320) - np.log2(odd_power)) / 2
        # Equal errors give 0.5, and a factor of 2 in power gives 0 or 1. A short signal needs a wider margin.
        weights = np.clip(0.5 - log_ratio - 0.75 * MIN_PREDICTED_SAMPLES / head_count, 0, 1)
        self._forecast, is_bounded = _compute_forecast(residual * (weights > 0)[:, None], predictors, length)
        self.weights: Floats = weights * is_bounded

    def read(self, rows: slice, start: int, stop: int) -> Floats:
        """Return the samples from `start` up to `stop`, which is 0 or less."""
        values = _evaluate_line(self._line[rows], start, stop) + self._synthesize_tones(rows, start, stop)
        forecast = self._forecast[rows, -stop:-start]
        values[:, stop - start - forecast.shape[1] :] += forecast[:, ::-1]
        return values

    def correlate(self, kernels: Sequence[Floats], moments: Floats, levels: Floats) -> Floats:
        """Return the inner products of the samples from -1 downwards, less `levels`, with each kernel."""
        sums = (self._line - np.outer(levels, [1, 0])) @ moments
        is_tone = (self._phasors != 0) & (self.weights > 0)[:, None]
        frequencies, tones = self._frequencies[is_tone], np.zeros_like(self._phasors)
        longest = max(kernels, key=len, default=np.empty(0))
        spectrum = _compute_dtft(longest, frequencies)
        for column, kernel in zip(sums.T, kernels, strict=True):
            column += self._forecast[:, : len(kernel)] @ kernel[: self._forecast.shape[1]]
            shift = len(longest) - len(kernel)
            suffix_spectrum = spectrum - _compute_dtft(longest[:shift], frequencies)
            tones[is_tone] = suffix_spectrum * np.exp(2j * np.pi * frequencies * (shift - 1))
            column += (self._phasors * tones).real.sum(axis=1)
        return np.asarray(sums)

    def _synthesize_tones(self, rows: slice, start: int, stop: int) -> Floats:
        """A product of two small matrices is much faster than a sine for each sample."""
        frequencies, step = self._frequencies[rows], math.isqrt(stop - start) + 1
        if not frequencies.size:
            return np.zeros(1)
        coarse = self._phasors[rows, None] * _compute_exponentials(np.arange(start, stop, step), frequencies)
        fine = _compute_exponentials(np.arange(step), -frequencies)
        products = coarse.view(np.float64) @ fine.view(np.float64).mT
        return np.asarray(products.reshape(len(frequencies), -1)[:, : stop - start])


def compute_moments(kernels: Sequence[Floats]) -> Floats:
    """Return the inner products of each kernel with a unit level and a unit slope, from sample -1 down."""
    ramp = -np.arange(1.0, max(map(len, kernels), default=0) + 1)
    return np.array(
        [[kernel.sum() for kernel in kernels], [kernel @ ramp[: len(kernel)] for kernel in kernels]]
    )


def _compute_exponentials(indexes: Integers, normalized_frequencies: Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * indexes[:, None] * normalized_frequencies[..., None, :]))


def _compute_dtft(samples: Floats, frequencies: Floats) -> Complexes:
    """Along the last axis of both arrays."""
    if not frequencies.size:
        return frequencies.astype(np.complex128)
    count, step = samples.shape[-1], math.isqrt(samples.shape[-1]) + 1
    fine = _compute_exponentials(np.arange(step), -frequencies).view(np.float64)
    blocks, rest = np.split(samples, [count - count % step], axis=-1)
    sums = (
        blocks.reshape(*samples.shape[:-1], count // step, step) @ fine,
        rest[..., None, :] @ fine[..., : count % step, :],
    )
    coarse = _compute_exponentials(np.arange(0, count + 1, step), -frequencies)
    return np.asarray((np.concatenate(sums, axis=-2).view(np.complex128) * coarse).sum(axis=-2))


def _find_tones(samples: Floats) -> tuple[Floats, Complexes]:
    """Return the normalized frequency, and the complex amplitude at sample 0, of each prominent peak.

    A row with fewer peaks than another is padded with amplitudes of 0.
    """
    count = samples.shape[1]
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    centred = np.arange(count) - (count - 1) / 2
    windowed = samples - (samples @ window / window.sum())[:, None]
    windowed -= np.outer(windowed @ (window * centred) / ((window * centred) @ centred), centred)
    windowed *= window
    size = _FFT_OVERSAMPLING << (count - 1).bit_length()
    # Single precision covers the range of the tones, once each row is normalized.
    padded = np.zeros((len(samples), size), np.float32)
    np.divide(windowed, np.abs(windowed).max(axis=1, keepdims=True) + 1e-300, out=padded[:, :count])
    levels = np.abs(np.fft.rfft(padded, norm="forward"))
    resolution = round(size / count)
    first, stop = 4 * resolution + 1, size // 2 - 2 * resolution
    before, at, after = (levels[:, first + shift : stop + shift] for shift in (-1, 0, 1))
    floor = levels.max(axis=1, keepdims=True) * 10 ** (-_TONE_RANGE_DB / 20)
    rows, peaks = np.divmod(np.flatnonzero((at > before) & (at >= after) & (at > floor)), stop - first)
    peaks += first
    # A tone is `_MIN_PROMINENCE_DB` above the median of its neighbours, and the maximum of the nearest ones.
    # A few of the neighbours reject most of the peaks of noise first.
    centres, prominence = rows * levels.shape[1] + peaks, 10 ** (_MIN_PROMINENCE_DB / 20)
    sampled = levels.take(np.array([[-7], [-5], [-3], [3], [5], [7]]) * resolution + centres, mode="clip")
    is_candidate = (sampled < levels.take(centres) / prominence).sum(axis=0) >= 2
    rows, peaks = rows[is_candidate], peaks[is_candidate]
    bins = peaks[:, None] + np.arange(-8 * resolution, 8 * resolution)
    neighbours = levels.take(bins + rows[:, None] * levels.shape[1], mode="clip")
    peak_levels, is_valid = levels[rows, peaks, None], (bins >= 0) & (bins <= size // 2)
    is_tone = (is_valid & (neighbours * prominence < peak_levels)).sum(axis=1) > is_valid.sum(axis=1) // 2
    is_tone &= ((neighbours <= peak_levels) | ~is_valid)[:, 5 * resolution : 11 * resolution].all(axis=1)
    order = np.flatnonzero(is_tone)[np.lexsort((-peak_levels[is_tone, 0], rows[is_tone]))]
    rows, peaks = rows[order], peaks[order]
    # The vertex of the parabola through three bins.
    left, centre, right = np.log(levels[rows, peaks + np.array([[-1], [0], [1]])].astype(np.float64) + 1e-300)
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    frequencies = np.zeros((len(samples), ranks.max(initial=-1) + 1))
    frequencies[rows, ranks] = (peaks + (left - right) / (2 * (left - 2 * centre + right))) / size
    frequencies = frequencies[:, :_MAX_TONE_COUNT]
    return frequencies, 2 * _compute_dtft(windowed, frequencies) * (frequencies > 0) / window.sum()


def _evaluate_line(line: Floats, start: int, stop: int) -> Floats:
    return np.asarray(line @ np.stack([np.ones(stop - start), np.arange(start, stop, 1.0)]))


def _remove_trend(samples: Floats, trend_count: int) -> tuple[Floats, Floats]:
    """Return the level at sample 0 and the slope of the first `trend_count` samples, and the residual.

    The fit is weighted towards sample 0. Noise shrinks the slope.
    """
    head, samples = samples[:, :trend_count], samples[:, :_MAX_TONE_FIT_SAMPLES]
    indexes = np.arange(head.shape[1], dtype=np.float64)
    weights = np.cos(np.pi / 2 * indexes / len(indexes)) ** 2
    weights /= weights.sum()
    centre, mean = weights @ indexes, head @ weights
    offsets, deviations = indexes - centre, head - mean[:, None]
    gains = weights * offsets / (weights @ offsets**2)
    slope = deviations @ gains
    deviations -= np.outer(slope, offsets)
    variance = deviations**2 @ weights * (gains @ gains)
    slope -= np.divide(variance, slope, out=slope.copy(), where=slope**2 > variance)
    line = np.column_stack([mean - slope * centre, slope])
    return line, samples - _evaluate_line(line, 0, samples.shape[1])


def _compute_autocorrelation(samples: Floats, lag_count: int) -> Floats:
    padded = np.concatenate([samples, np.zeros((len(samples), lag_count - 1))], axis=1)
    return np.asarray(np.vecdot(sliding_window_view(padded, samples.shape[1], axis=1), samples[:, None]))


def _fit_predictors(groups: Sequence[Floats]) -> Floats:
    """Return the prediction-error filter of each row of each array in `groups`, by Burg's method.

    The recursion runs on the autocorrelation and the samples at both ends, so that a step does not depend on
    the length (K. Vos, "A Fast Implementation of Burg's Method", 2013). Its arrays are shaped (lags, rows).
    """
    max_orders = np.concatenate([np.full(len(rows), rows.shape[1] // 3) for rows in groups])
    size = min(_MAX_ORDER, max_orders.max()) + 2
    lagged = 2 * np.concatenate([_compute_autocorrelation(rows, size) for rows in groups]).T.copy()
    ends = np.concatenate([[x[:, :size].T, x[:, : -size - 1 : -1].T] for x in groups], axis=2).copy()
    predictor, gradient = state = np.zeros((2, *lagged.shape))
    predictor[0], gradient[1] = 1, lagged[1]
    gradient[0] = lagged[0] * (1 + _DIAGONAL_LOADING) - (ends[:, 0] ** 2).sum(axis=0) + 1e-300
    is_active = np.arange(size)[:, None] <= max_orders
    for order in range(1, size - 1):
        both, edges = state[:, : order + 1], ends[:, order::-1]
        a, g = both
        cross, power = np.vecdot(a.T, g[::-1].T), np.vecdot(a.T, g.T)
        both -= cross / np.where(is_active[order] & (abs(cross) < power), power, np.inf) * both[:, ::-1]
        g -= np.einsum("eir,er->ir", edges, np.einsum("eir,ir->er", edges, a))
        lagged[: order + 1] -= np.einsum("eir,er->ir", edges, edges[:, 0])
        gradient[order + 1] = np.vecdot(a.T, lagged[order + 1 : 0 : -1].T)
    return np.ascontiguousarray(predictor[:-1].T)


def _compute_forecast(samples: Floats, predictors: Floats, length: int) -> tuple[Floats, NDArray[np.bool]]:
    """Return the samples from -1 down to -`length`, or until all have decayed. They fade out at the limit.

    The flag is False for a row that had to be clipped, as that of a smooth curve does.
    """
    from scipy.linalg.blas import dtbsv

    order, length = predictors.shape[1] - 1, min(length, _MAX_FORECAST_SAMPLES)
    peaks, step = np.abs(samples).max(axis=1), min(length, _FORECAST_BLOCK_SAMPLES)
    limits, blocks = _MAX_FORECAST_GROWTH * peaks[:, None], [np.zeros((len(samples), 0))]
    # The recursions of all rows are one banded triangular system, in which each row starts with its history.
    equations = np.add.outer(np.arange(order + step), np.arange(order + 1))
    rows, history = np.flatnonzero(peaks), samples[peaks > 0, order - 1 :: -1]
    band = predictors[rows, None].repeat(order + step, axis=1)
    band[:, (equations < order) | (equations >= order + step)] = 0
    while len(rows) and (len(blocks) - 1) * step < length:
        inputs = np.concatenate([history, np.zeros((len(rows), step))], axis=1)
        solution = dtbsv(order, band.reshape(-1, order + 1).T, inputs.ravel(), lower=True, diag=True)
        values = solution.reshape(inputs.shape)
        blocks.append(np.zeros((len(samples), step)))
        blocks[-1][rows], history = values[:, order:], values[:, step:]
        levels = np.abs(history).max(axis=1) / peaks[rows]
        # Rounding can move a pole of the predictor just outside the unit circle.
        if not (is_active := (levels > _NEGLIGIBLE_FORECAST) & (levels < 1e6)).all():
            rows, history, band = rows[is_active], history[is_active], band[is_active]
    forecast = np.concatenate(blocks, axis=1)[:, :length]
    fade = np.minimum(4 - 4 * np.arange(forecast.shape[1]) / _MAX_FORECAST_SAMPLES, 1)
    forecast *= np.sin(np.pi / 2 * fade) ** 2
    return forecast.clip(-limits, limits), np.asarray((np.abs(forecast) <= limits).all(axis=1))
