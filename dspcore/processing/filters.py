"""Running a filter on blocks of samples. The compiler is loaded when the first processor is made."""

from collections.abc import Sequence
from functools import lru_cache
from threading import get_ident

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.block import Block
from dspcore.datapath.target import Arithmetic, Target
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.filters.filter import Filter
from dspcore.processing.processor import CountingProcessor, Samples, Start, with_start
from dspcore.validation import validate_type, warn_if_transposed

_MAX_CACHED_ORDER = 4096
"""A longer filter has large buffers."""


class FilterProcessor:
    """A `CountingProcessor` in any arithmetic. A block with a new number of channels starts it from rest."""

    def __init__(self, blocks: Sequence[Block], arithmetic: Arithmetic = Arithmetic.F64) -> None:
        from dspcore.processing.jit.units import make_segments

        self._segments, self._arithmetic = make_segments(blocks, arithmetic), arithmetic
        self._sample_bits = (blocks[0].input_bits if blocks else None) or arithmetic.bits
        self.reset()

    def reset(self) -> None:
        """Return to rest."""
        self._channels = self.overflows = 0

    def process(self, block: Floats) -> Floats:
        """As `Processor.process`."""
        block = np.asarray(block)
        if block.ndim not in (1, 2) or block.dtype.kind not in "biufO":
            raise SpecError(
                "`block` must hold real samples, shaped (frames,) or (frames, channels), "
                f"got {block.dtype} shaped {block.shape}.",
                "block",
            )
        if not block.size:
            return np.zeros(block.shape)
        frames = block.reshape(len(block), -1)
        if frames.shape[1] != self._channels:
            warn_if_transposed(frames)
            self.start(frames.shape[1])
        shape = (-1, *block.shape[1:])
        if self._arithmetic is Arithmetic.F64:
            return self.run(frames.astype(np.float64, copy=False), np.empty(frames.shape)).reshape(shape)
        if self._arithmetic.is_fixed:
            return self._run_fixed(frames).reshape(shape)
        with np.errstate(over="ignore"):
            samples = np.array(frames, np.float32, order="C")
        return self.run(samples, samples).astype(np.float64).reshape(shape)

    def start(self, channels: int) -> None:
        """Allocate zero state, for `run`."""
        self._channels, self._positions = channels, [0] * len(self._segments)
        for units, rate_changer in self._segments:
            for unit in units:
                unit.start(channels)
            if rate_changer:
                rate_changer.start(channels)

    def run(self, samples: Samples, output: Samples) -> Samples:
        """As `process`, without checks or copies. Return `output`, unless the rate changes.

        Both arrays are shaped (frames, channels), with any strides, and hold the arithmetic's type.
        """
        for index, (units, rate_changer) in enumerate(self._segments):
            for unit in units:
                self.overflows += unit.run(samples, output, self._positions[index])
                samples = output
            self._positions[index] += len(samples)
            if rate_changer:
                samples, overflows = rate_changer.convert(samples)
                self.overflows += overflows
                output = samples
                if not len(samples):
                    break
        if samples is not output:
            output[...] = samples
        return output

    def _run_fixed(self, frames: Floats) -> Floats:
        full_scale = 2.0 ** (self._sample_bits - 1)
        with np.errstate(over="ignore"):
            words = np.multiply(frames, full_scale, dtype=np.float64, casting="unsafe", order="C")
        np.rint(words, out=words)
        if not (words.min() >= -full_scale and words.max() < full_scale):
            self.overflows += int(np.count_nonzero((words < -full_scale) | (words >= full_scale)))
            np.nan_to_num(words.clip(-full_scale, full_scale - 1, out=words), copy=False)
        samples = words.astype(np.int64)
        output = self.run(samples, samples)
        return np.multiply(output, 1 / full_scale, out=words if len(output) == len(words) else None)


def make_processor(filter: Filter, *, start: Start | str = Start.REST) -> CountingProcessor:
    """A `Processor` that runs a filter in float64: at each sample rate its sections first, then the rest.

    Args:
        filter: A `Filter`.
        start: "rest", or "steady" to begin as if the first sample had always been there.

    Raises:
        SpecError: If `filter` is something else, or has no steady state to start in.
    """
    validate_type(filter, Filter, "filter", "A design's filter is `design.filter`.")
    return with_start(_make_float64_processor(filter), filter, start)


def _make_float64_processor(filter: Filter) -> FilterProcessor:
    return FilterProcessor([group.make_block(Target()) for group in filter.groups])


def get_reusable_processor(filter: Filter) -> FilterProcessor:
    """A float64 processor in any state, which the next call for this filter and thread may return again."""
    return _get_cached_processor(filter, get_ident()) or _make_float64_processor(filter)


@lru_cache(maxsize=8)
def _get_cached_processor(filter: Filter, thread_id: int) -> FilterProcessor | None:
    """Making one takes as long as filtering 30,000 samples."""
    return _make_float64_processor(filter) if filter.order <= _MAX_CACHED_ORDER else None


def warm_up() -> None:
    """Load the compiler, and compile the float64 cascade. Any other kernel then takes about 50 ms."""
    make_processor(Filter(1.0, (Biquad(1),)))
