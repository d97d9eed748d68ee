"""The protocols of block processors, and their start in steady state.

A steady start equals SciPy's `sosfilt` with `zi = sosfilt_zi(sos) * x[0]`, for any structure and stage.
"""

import math
from enum import StrEnum
from itertools import accumulate
from operator import mul
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.filters import Stability
from dspcore.filters.filter import Filter
from dspcore.processing.sample_store import get_block_frames
from dspcore.validation import as_choice

Samples = NDArray[Any]
"""In the arithmetic that runs: float64, float32, or fixed-point words held in int64."""


class Processor(Protocol):
    """Holds state between blocks. Its output does not depend on the block boundaries."""

    def process(self, block: Floats) -> Floats:
        """Filter `block`, shaped (frames,) or (frames, channels) with full scale at 1, into a new array.

        A stage that changes the rate has given ceil(n * up / down) frames once it has taken n.

        Raises:
            SpecError: If the block is not real, or has another shape.
        """

    def reset(self) -> None:
        """Return to rest."""


class CountingProcessor(Processor, Protocol):
    @property
    def overflows(self) -> int:
        """The number of fixed-point overflows since the last reset, including those of the input."""


class ProcessingUnit(Protocol):
    """One element of the series that a `FilterProcessor` runs."""

    def start(self, channels: int) -> None:
        """Allocate zero state."""

    def run(self, source: Samples, output: Samples, position: int) -> int:
        """Filter the frames from `position` on, and return the overflow count.

        Both arrays are shaped (frames, channels), with any strides. They may be the same array.
        """


MAX_PRE_ROLL_SAMPLES = 2**25

_SETTLED_DB = 200


class Start(StrEnum):
    """The initial state of a causal filter."""

    REST = "rest"
    """All states are zero, as on a device that has just been reset."""
    STEADY = "steady"
    """The steady state for a constant input that equals the first sample of each channel."""


def with_start(
    processor: CountingProcessor, filter: Filter, start: Start | str, *, is_float64: bool = True
) -> CountingProcessor:
    """Wrap `processor`, which runs `filter`, so that it has the initial state `start` after each reset.

    Raises `SpecError` if the filter has no steady state or, unless `is_float64`, settles too slowly.
    """
    if as_choice(Start, start, "start") is Start.REST:
        return processor
    with np.errstate(all="ignore"):
        dc_gain = float(filter.response([0])[0].real)
    has_pole_at_dc = filter.stability is Stability.MARGINAL and not abs(dc_gain) < 1e15
    if filter.stability is Stability.UNSTABLE or has_pole_at_dc:
        cause = "a pole at 0 Hz" if has_pole_at_dc else "an unstable pole"
        raise SpecError(f"The filter has {cause}, and so no steady state. Start it from rest.", "start")
    if is_float64:
        return _SteadyStartProcessor(processor, dc_gain=dc_gain)
    if (settling := filter.estimate_settling_samples(_SETTLED_DB)) > MAX_PRE_ROLL_SAMPLES / 2:
        raise SpecError(
            f"The filter settles in {settling:.2g} samples, and a steady start allows "
            f"{MAX_PRE_ROLL_SAMPLES / 2:.2g} in this arithmetic. Start it from rest, or use float64.",
            "start",
        )
    # The pre-roll must leave every rate change at its first phase.
    period = math.lcm(*(ratio.denominator for ratio in accumulate((s.ratio for s in filter.stages), mul)))
    return _SteadyStartProcessor(processor, settling_samples=math.ceil((settling + 1) / period) * period)


class _SteadyStartProcessor:
    """With `dc_gain`, the filter is linear: it runs on the input less its first value, by superposition.

    Otherwise rounding makes it nonlinear, so it is run on the first value for `settling_samples`.
    """

    def __init__(
        self, processor: CountingProcessor, *, dc_gain: float | None = None, settling_samples: int = 0
    ) -> None:
        self._processor, self._dc_gain, self._settling = processor, dc_gain, settling_samples
        self.reset()

    def reset(self) -> None:
        self._processor.reset()
        self._level: Floats | None = None
        self._overflows_before = 0

    @property
    def overflows(self) -> int:
        return self._processor.overflows - self._overflows_before

    def process(self, block: Floats) -> Floats:
        block = np.asarray(block)
        if not block.size or block.ndim not in (1, 2) or block.dtype.kind == "c":
            return self._processor.process(block)
        frames = block.reshape(len(block), -1)
        if self._level is None or len(self._level) != frames.shape[1]:
            self.reset()
            self._level = frames[0].astype(np.float64)
            self._run_pre_roll(self._level)
        if self._dc_gain is None:
            return self._processor.process(block)
        output = self._processor.process(add_to_channels(frames, -self._level, np.empty(frames.shape)))
        return add_to_channels(output, self._dc_gain * self._level, output).reshape(-1, *block.shape[1:])

    def _run_pre_roll(self, level: Floats) -> None:
        # The level is faded in, since the overshoot of a step could overflow.
        for start in range(0, 2 * self._settling, step := get_block_frames(len(level))):
            phase = np.minimum(np.arange(start, min(start + step, 2 * self._settling)) / self._settling, 1)
            self._processor.process(np.outer(np.sin(np.pi / 2 * phase) ** 2, level))
        self._overflows_before = self.overflows


def add_to_channels(block: Floats, offsets: Floats, output: Floats) -> Floats:
    """Return `output`. NumPy broadcasts slowly over a short row, so few channels run by column."""
    order: Literal["F", "K"] = "F" if len(offsets) < 8 else "K"
    return np.asarray(np.add(block, offsets, out=output, order=order, casting="unsafe"))
