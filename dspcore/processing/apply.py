"""Filtering of a whole array along one axis."""

import math
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.processing.filters import get_reusable_processor
from dspcore.processing.processor import Start, with_start
from dspcore.processing.zero_phase import filter_in_place
from dspcore.validation import as_real_array, validate_integer

_BATCH_CHANNEL_COUNT, _BATCH_SAMPLES = 16, 2**19
"""A batch has this many channels, which bounds the buffers of a long filter, or more up to this size."""


def apply_filter(
    filter: Filter, samples: ArrayLike, axis: int | None, zero_phase: bool, start: str
) -> Floats:
    """As `Filter.apply`."""
    signal = as_real_array(samples, "samples")
    if not signal.ndim:
        raise SpecError(f"`samples` must be an array, not the scalar {signal}.", "samples")
    if axis is None:
        axis = -1
        if signal.shape[-1] < max(signal.shape):
            raise SpecError(
                f"`samples` is shaped {signal.shape}, so time may not run along its last axis. Give `axis`: "
                "0 for (frames, channels), or -1 for the last.",
                "axis",
            )
    elif axis != -1:
        validate_integer(axis, -signal.ndim, signal.ndim - 1, "axis", "axis")
    signal = signal.swapaxes(axis, -1)
    *shape, frame_count = signal.shape
    source = signal.reshape(math.prod(shape), frame_count).T
    if filter.is_multirate and not zero_phase:
        frame_count = reduce(lambda count, stage: math.ceil(count * stage.ratio), filter.stages, frame_count)
    output = np.empty_like(source, shape=(frame_count, source.shape[1]))
    processor = get_reusable_processor(filter)
    is_direct = start == Start.REST and not filter.is_multirate
    started = processor if is_direct else with_start(processor, filter, start)
    step = _BATCH_CHANNEL_COUNT
    if zero_phase and filter.has_only_sections:
        step = max(4 * step, _BATCH_SAMPLES // max(frame_count, 1024))
    for first in range(0, source.shape[1] if frame_count else 0, step):
        batch, batch_output = source, output
        if source.shape[1] > step:
            batch, batch_output = source[:, first : first + step], output[:, first : first + step]
        if zero_phase:
            batch_output[...] = batch
            filter_in_place(filter, batch_output)
        elif is_direct:
            processor.start(batch.shape[1])
            processor.run(batch, batch_output)
        else:
            started.reset()
            batch_output[...] = started.process(batch)
    return output.T.reshape(*shape, frame_count).swapaxes(axis, -1)
