"""Converts a stream of blocks to another sample rate with libsoxr, without delay or end transients.

libsoxr's very high quality is flat to 91 % of the lower Nyquist frequency, and its stopband starts at 100 %.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import soxr

from dspcore.arrays import Floats
from dspcore.filters.filter import Filter
from dspcore.processing.ends import CopiedExtension, Ends, PredictedExtension
from dspcore.processing.extrapolation import MAX_FIT_SAMPLES, MIN_FIT_SAMPLES, MIN_PREDICTED_SAMPLES
from dspcore.processing.sample_store import SampleStore, get_block_frames
from dspcore.progress import ignore_progress

MAX_RATE_RATIO = 2**16

_PADDING_PERIODS = 160
"""Half the length of libsoxr's lowpass, in periods of the lower rate."""
_MAX_ALIGNMENT_FRAMES = 2**18
_HOLDOUT_FRAMES = 16
_MAX_HOLDOUT_ERROR = 0.1
"""As a fraction of the held-out energy."""


def choose_padding(ratio: float) -> tuple[int, float]:
    """Return the input frames to prepend, and by how many input frames the output is then late.

    libsoxr aligns its output with its first input, so the padding should be a whole number of frames at both
    rates. `ratio` is the output rate over the input rate.
    """
    counts = math.ceil(_PADDING_PERIODS / min(ratio, 1)) + np.arange(
        _MAX_ALIGNMENT_FRAMES // math.ceil(ratio)
    )
    errors = np.rint(counts * ratio) / ratio - counts
    best = np.abs(errors).round(7).argmin()
    return int(counts[best]), float(errors[best].round(7))


def convert_rate(
    blocks: Iterable[Floats], ratio: float, frame_count: int | None = None, *, is_audio: bool = False
) -> Iterator[Floats]:
    """Yield `frame_count` frames, by default `ratio` times the input's, from the time of the first input.

    The signal is predicted past its ends. Audio that cannot be predicted, such as an impulse response, is
    taken to be silent there. Blocks may be empty, so that the caller can report progress and cancel.
    """
    padding, length = choose_padding(ratio)[0], math.ceil(_PADDING_PERIODS / min(ratio, 1))
    context_count = min(max(length, MIN_FIT_SAMPLES), MAX_FIT_SAMPLES)
    blocks, tail, input_count = iter(blocks), deque[Floats](), 0
    while input_count < context_count and (block := next(blocks, None)) is not None:
        tail.append(block)
        input_count += len(block)
    if not input_count:
        return
    head = np.concatenate(tail)
    converter = soxr.ResampleStream(1, ratio, head.shape[1], "float64", "VHQ")
    step, position = math.ceil(get_block_frames(head.shape[1]) / max(ratio, 1)), -round(padding * ratio)
    # A measurement's offset may be far larger than its variation.
    level = None if is_audio else head[0]

    def generate_input() -> Iterator[Floats]:
        nonlocal input_count
        for start in range(length, padding, step):
            yield np.zeros((min(step, padding - start), head.shape[1])) + (0 if level is None else level)
        yield from _extend_backwards(head[:context_count], length, is_audio, is_reversed=False)
        yield head
        tail_count = input_count
        for block in blocks:
            tail.append(block)
            input_count, tail_count = input_count + len(block), tail_count + len(block)
            while tail_count - len(tail[0]) >= context_count:
                tail_count -= len(tail.popleft())
            yield block
        yield from _extend_backwards(
            np.concatenate(tail)[::-1][:context_count], length, is_audio, is_reversed=True
        )

    parts = (
        block[start : start + step] for block in generate_input() for start in range(0, len(block), step)
    )
    for part in chain(parts, [head[:0]]):
        output = converter.resample_chunk(
            np.ascontiguousarray(part if level is None else part - level), not len(part)
        )
        stop = max(round(input_count * ratio), 1) if frame_count is None else frame_count
        kept = output[max(-position, 0) : max(stop - position, 0)]
        yield kept if level is None else kept + level
        position += len(output)


def _extend_backwards(samples: Floats, length: int, is_audio: bool, *, is_reversed: bool) -> Iterator[Floats]:
    """Yield the `length` frames before `samples`, the nearest last or, with `is_reversed`, first."""
    is_predictable = np.ones(samples.shape[1], bool)
    if is_audio:
        held_out, rest = np.split(samples, [_HOLDOUT_FRAMES])
        errors = (
            _make_extension(rest, _HOLDOUT_FRAMES).read(-_HOLDOUT_FRAMES, 0) - held_out
            if len(rest)
            else held_out
        )
        is_predictable = (errors**2).sum(axis=0) < _MAX_HOLDOUT_ERROR * (held_out**2).sum(axis=0)
    extension, step = _make_extension(samples, length), get_block_frames(samples.shape[1])
    order = slice(None, None, -1 if is_reversed else 1)
    for start in range(-length, 0, step)[order]:
        yield (extension.read(start, min(start + step, 0)) * is_predictable)[order]


def _make_extension(samples: Floats, length: int) -> CopiedExtension | PredictedExtension:
    store = SampleStore(samples.shape[1])
    store.append(samples)
    odd = CopiedExtension(store, Ends.ODD, Filter(1.0, ()), length)
    is_short = store.frames < MIN_PREDICTED_SAMPLES
    return odd if is_short else PredictedExtension(store, odd, length, length, ignore_progress)
