"""The response of a filter that changes the rate, by stage and folded into the band of its lowest rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters.filter import Filter
from dspcore.progress import Progress, ignore_progress

_MAX_POINT_COUNT, _MIN_POINT_COUNT = 1025, 129
_MAX_EVALUATION_COUNT = 2**18
_BATCH_SIZE = 2**15


class Aliasing(NamedTuple):
    """From 0 Hz to the Nyquist frequency of the lowest rate."""

    frequencies_hz: Floats
    signal_db: Floats
    alias_db: Floats
    """The maximum gain of the tones that alias to each frequency or, in an interpolator, of its images."""


def compute_aliasing(filter: Filter, progress: Progress = ignore_progress) -> Aliasing:
    """`filter` must change the rate."""
    rate_hz = min(filter.output_rate_hz, *(segment.sample_rate_hz for segment in filter.segments))
    common_hz = filter.equivalent.sample_rate_hz
    offsets_hz = rate_hz * np.arange(1, round(common_hz / rate_hz))
    count = min(max(_MAX_EVALUATION_COUNT // len(offsets_hz), _MIN_POINT_COUNT), _MAX_POINT_COUNT)
    grid_hz, alias_db = np.linspace(0, rate_hz / 2, count), np.full(count, -np.inf)
    for start in range(0, len(offsets_hz), step := _BATCH_SIZE // count):
        progress(start / len(offsets_hz))
        sources_hz = np.add.outer(offsets_hz[start : start + step], grid_hz)
        gains_db = filter.gain_db(np.minimum(sources_hz, common_hz - sources_hz)).reshape(sources_hz.shape)
        alias_db = np.maximum(alias_db, gains_db.max(axis=0))
    return Aliasing(grid_hz, filter.gain_db(grid_hz), alias_db)


def split_equivalent(filter: Filter) -> list[Filter]:
    """Return the factor of `filter.equivalent` that each of `filter.segments` contributes."""
    stages = iter(filter.equivalent.stages)
    return [
        replace(filter.equivalent, stages=tuple(next(stages) for _ in segment.stages))
        for segment in filter.segments
    ]
