"""The min/max envelope of a waveform at any zoom, at a cost that does not grow with its length."""

from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.filesystem import PathName
from dspcore.processing.sample_store import SampleStore, get_block_frames

_FINEST_BUCKET = 256
_LEVEL_RATIO = 16
_MAX_SAMPLES_PER_COLUMN = 4
"""Up to this density, drawing every sample is fast enough."""


class Outline(NamedTuple):
    """Positions in frames, with the maximum and minimum around each. `lows` is None for raw samples."""

    positions: Floats
    highs: Floats
    lows: Floats | None


def compute_outline(samples: Floats, start: int, stop: int, columns: int) -> Outline:
    """Reduce frames `start` to `stop` (exclusive) of one channel to about `columns` points."""
    start = max(start, 0)
    return _reduce_samples(samples[start : max(stop, start)], start, columns)


def _reduce_samples(samples: Floats, first: int, columns: int) -> Outline:
    if len(samples) <= _MAX_SAMPLES_PER_COLUMN * columns:
        return Outline(first + np.arange(len(samples), dtype=np.float64), samples, None)
    return _reduce_buckets(samples, samples, first, 1, columns)


def _reduce_buckets(highs: Floats, lows: Floats, first: int, bucket: int, columns: int) -> Outline:
    """Groups start at fixed multiples, so that the outline does not flicker while panning."""
    group = max(1, round(len(highs) / columns))
    edges = np.unique(np.maximum(np.arange(-(first % group), len(highs), group), 0))
    middles = (edges + np.append(edges[1:], len(highs))) / 2
    return Outline(
        (first + middles) * bucket - 0.5, np.maximum.reduceat(highs, edges), np.minimum.reduceat(lows, edges)
    )


class PeakPyramid:
    """A mipmap of the maxima and minima of `samples`, in buckets of 256, 4096, ... frames."""

    def __init__(self, samples: SampleStore, directory: PathName | None = None) -> None:
        self._samples, self._directory = samples, directory
        self._levels: list[SampleStore] = []
        self._pending = np.empty((samples.channels, 0))

    def add(self, block: Floats) -> None:
        """Append `block`. Call `finish` after the last one."""
        buffered = np.concatenate([self._pending, block.T], axis=1, out=self._allocate_buffer(len(block)))
        complete_count = buffered.shape[1] // _FINEST_BUCKET * _FINEST_BUCKET
        self._store(buffered[:, :complete_count])
        self._pending = buffered[:, complete_count:]

    def finish(self) -> None:
        self._store(self._pending)
        while self._levels and (finer := self._levels[-1]).frames > 1:
            coarser, step = self._add_level(), _LEVEL_RATIO * get_block_frames(finer.channels)
            for start in range(0, finer.frames, step):
                block = finer.read(start, start + step)
                coarser.append(np.maximum.reduceat(block, np.arange(0, len(block), _LEVEL_RATIO)))

    def get_range(self, channel: int | None = None) -> tuple[float, float]:
        """Return the minimum and maximum sample of `channel`, or of all channels."""
        coarsest = self._levels[-1].read(0, 1).reshape(2, -1)
        high, negated_low = coarsest.max(axis=1) if channel is None else coarsest[:, channel]
        return -float(negated_low), float(high)

    def compute_outline(self, channel: int, start: int, stop: int, columns: int) -> Outline:
        start, stop = max(start, 0), min(stop, self._samples.frames)
        for index, level in reversed(list(enumerate(self._levels))):
            bucket = _FINEST_BUCKET * _LEVEL_RATIO**index
            if stop - start >= bucket * columns:
                rows = level.read(start // bucket, -(-stop // bucket))
                highs, lows = rows[:, channel], -rows[:, self._samples.channels + channel]
                return _reduce_buckets(highs, lows, start // bucket, bucket, columns)
        return _reduce_samples(self._samples.read_channel(channel, start, stop), start, columns)

    def _allocate_buffer(self, frames: int) -> Floats:
        """The layout is planar, because NumPy reduces interleaved samples ten times as slowly."""
        return np.empty((self._samples.channels, self._pending.shape[1] + frames))

    def _add_level(self) -> SampleStore:
        """The columns are each channel's maxima and then its negated minima, so one `maximum` pools both."""
        self._levels.append(
            SampleStore(2 * self._samples.channels, dtype=self._samples.dtype, directory=self._directory)
        )
        return self._levels[-1]

    def _store(self, channels: Floats) -> None:
        if channels.size:
            edges = np.arange(0, channels.shape[1], _FINEST_BUCKET)
            highs, lows = np.maximum.reduceat(channels, edges, 1), np.minimum.reduceat(channels, edges, 1)
            (self._levels[0] if self._levels else self._add_level()).append(np.concatenate([highs, -lows]).T)
