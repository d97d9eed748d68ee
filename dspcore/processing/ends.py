"""Extends a signal past its ends, so that a filter has settled by the time it reaches them."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters.filter import Filter
from dspcore.processing.extrapolation import (
    MAX_FIT_SAMPLES,
    MIN_FIT_SAMPLES,
    MIN_PREDICTED_SAMPLES,
    Prediction,
    compute_moments,
)
from dspcore.processing.sample_store import SampleStore
from dspcore.progress import Progress

_MAX_LAG_CANDIDATES = 200
_BATCH_SAMPLES = 2**17
"""Of each end. Channels are modelled together up to this size, which amortizes the calls of NumPy."""

type Extension = CopiedExtension | PredictedExtension


class Ends(StrEnum):
    """How zero-phase filtering extends the signal past each end."""

    ODD = "odd"
    """Reflected through its end point, x[-n] = 2 x[0] - x[n], which preserves its level and slope."""
    EVEN = "even"
    """Mirrored, x[-n] = x[n], which preserves its local mean and so suits noise under a slow filter."""
    PERIODIC = "periodic"
    """Repeated after whole cycles of the filter's notches, so that hum continues in phase."""
    AUTO = "auto"
    """The default: predicted from its tones, trend and spectrum, or odd where that predicts it better."""


def make_extension(
    store: SampleStore, ends: Ends, filter: Filter, length: int, progress: Progress
) -> Extension:
    """Extend the current contents of `store` by up to `length` frames at each end."""
    copied = CopiedExtension(store, ends, filter, length)
    if ends is not Ends.AUTO or store.frames < MIN_PREDICTED_SAMPLES:
        return copied
    return PredictedExtension(store, copied, filter.estimate_settling_samples(60), length, progress)


class PredictedExtension:
    """For each end of each channel, a weighted mean of its prediction and its odd reflection."""

    def __init__(
        self,
        store: SampleStore,
        odd: CopiedExtension,
        settling_samples: float,
        length: int,
        progress: Progress,
    ) -> None:
        """`settling_samples` is the filter's, for 60 dB. `length` is the extension at each end, in frames."""
        self._frames, self._odd = store.frames, odd
        self._batches = list[tuple[slice, Prediction]]()
        fit_count = min(max(round(settling_samples), MIN_FIT_SAMPLES), MAX_FIT_SAMPLES, store.frames)
        for first in range(0, store.channels, step := max(_BATCH_SAMPLES // fit_count, 1)):
            progress(first / store.channels)
            channels = slice(first, first + step)
            head, tail = (
                np.concatenate([block[:, channels].T.copy() for block in store.read_blocks(*span)], axis=1)
                for span in ((0, fit_count), (store.frames - fit_count, store.frames))
            )
            prediction = Prediction(np.concatenate([head, tail[:, ::-1]]), settling_samples, length)
            self._batches.append((channels, prediction))

    def read(self, start: int, stop: int) -> Floats:
        """The frames must all lie before the signal, or all after it."""
        values, is_after = self._odd.read(start, stop), start >= 0
        if is_after:
            start, stop = self._frames - stop, self._frames - start
        for channels, prediction in self._batches:
            columns = values[:: -1 if is_after else 1, channels].T
            rows = slice(len(columns), None) if is_after else slice(len(columns))
            if (weights := prediction.weights[rows, None]).any():
                columns += weights * (prediction.read(rows, start, stop) - columns)
        return values

    def correlate(self, kernels: Sequence[Floats], levels: Floats) -> Floats:
        """As `CopiedExtension.correlate`."""
        sums, moments = self._odd.correlate(kernels, levels), compute_moments(kernels)
        for channels, prediction in self._batches:
            odd = sums[:, channels]
            predicted = prediction.correlate(kernels, moments, np.tile(levels[channels], 2))
            odd += prediction.weights.reshape(2, -1, 1) * (predicted.reshape(odd.shape) - odd)
        return sums


class CopiedExtension:
    """The initial contents of `store`, reflected or repeated to any frame before or after it."""

    def __init__(self, store: SampleStore, ends: Ends, filter: Filter, settling_samples: int) -> None:
        self._store, self._last_index, self._ends = store, store.frames - 1, ends
        max_lag = min(settling_samples // 10, self._last_index)
        self._lag = _find_periodic_lag(filter, max_lag) if ends is Ends.PERIODIC else 0

    def read(self, start: int, stop: int) -> Floats:
        """The frames must all lie before the signal, or all after it."""
        if self._last_index == 0:
            return np.repeat(self._read_frame(0), stop - start, axis=0)
        return self._read_repeated(start, stop) if self._lag else self._read_reflected(start, stop)

    def correlate(self, kernels: Sequence[Floats], levels: Floats) -> Floats:
        """Return the inner products of the extension, less `levels`, shaped (2 ends, channels, kernels).

        A kernel starts at the frame next to the signal, and each is a suffix of the longest. The extension
        repeats with a constant offset, so only one period is read.
        """
        period, frames = self._lag or 2 * self._last_index, self._last_index + 1
        folded, ramp_sums = np.zeros((period, len(kernels))), np.zeros(len(kernels))
        for index, kernel in enumerate(kernels):
            count, remainder = divmod(len(kernel), period)
            blocks, rest = kernel[: count * period].reshape(count, period), kernel[count * period :]
            folded[:, index] = blocks.sum(axis=0)
            folded[:remainder, index] += rest
            ramp_sums[index] = (np.arange(count) @ blocks).sum() + count * rest.sum()
        ends = self.read(-period - 1, 0)[::-1], self.read(frames, frames + period + 1)
        return np.array(
            [(end[:-1] - levels).T @ folded + np.outer(end[-1] - end[0], ramp_sums) for end in ends]
        )

    def _read_reflected(self, start: int, stop: int) -> Floats:
        """Reflected repeatedly at both ends, so that a signal of any length can fill the extension."""
        last = self._last_index
        periods, indexes = np.divmod(np.arange(start, stop), 2 * last)
        mirrored = indexes > last
        values = self._gather_frames(np.where(mirrored, 2 * last - indexes, indexes))
        if self._ends is not Ends.EVEN:
            np.subtract(2 * self._read_frame(last), values, out=values, where=mirrored[:, None])
            values += np.outer(2.0 * periods, self._read_frame(last) - self._read_frame(0))
        return values

    def _read_repeated(self, start: int, stop: int) -> Floats:
        """Each repetition is offset by the change over one lag, so that drift causes no discontinuity."""
        first = 0 if start < 0 else self._last_index - self._lag
        periods, indexes = np.divmod(np.arange(start, stop) - first, self._lag)
        offset = self._read_frame(first + self._lag) - self._read_frame(first)
        return np.asarray(self._gather_frames(first + indexes) + periods[:, None] * offset)

    def _read_frame(self, frame: int) -> Floats:
        return self._store.read(frame, frame + 1)

    def _gather_frames(self, indexes: np.ndarray) -> Floats:
        """A range that wraps around is read in two parts, so that memory does not depend on the lag."""
        parts = np.split(indexes, np.flatnonzero(np.abs(np.diff(indexes)) > len(indexes)) + 1)
        blocks = [self._store.read(p.min(), p.max() + 1).take(p - p.min(), axis=0) for p in parts]
        return np.concatenate(blocks) if blocks[1:] else blocks[0]


def _find_periodic_lag(filter: Filter, max_lag: int) -> int:
    """Return the lag up to about `max_lag` that is nearest to whole periods of every notch, or else 0."""
    notches = [frequency for stage in filter.stages for frequency in stage.list_notch_frequencies()]
    if not notches or not (max_count := int(max_lag * min(notches))):
        return 0
    counts = np.arange(max_count, max_count // 2, -1)[:_MAX_LAG_CANDIDATES]
    lags = np.round(counts / min(notches))
    return int(lags[(np.sin(np.pi * np.outer(lags, notches)) ** 2).sum(axis=1).argmin()])
