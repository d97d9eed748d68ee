"""A block with long delays or taps, whose past samples are stored in buffers.

Delays and counts are arguments, so that editing one needs no recompilation. A block without feedback computes
many consecutive samples at once, each with its products added in the stated order.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation
from dspcore.datapath.expressions import Count, Sample, Taps
from dspcore.processing.jit.evaluator import Evaluator, WideSums
from dspcore.processing.jit.function import INTEGER, FunctionBuilder, Kernel, Value, get_sample_code
from dspcore.processing.processor import Samples

_FEEDFORWARD_LANES = 32
"""Several vectors, so that no addition waits for the one before it."""
_MAX_FRAME_COUNT = 4096


class Buffered:
    """A `ProcessingUnit` for one row of a block."""

    def __init__(self, block: Block, table: Samples, row: int, wide_sums: WideSums) -> None:
        self._depths = {INPUT.name: 0, OUTPUT.name: 0} | block.history
        self._table = np.ascontiguousarray(table[row])
        self._constants = np.array(list(block.get_row_constants(row).values()), np.int64)
        lanes = _FEEDFORWARD_LANES if block.history.keys() <= {INPUT.name} else 1
        self._kernel = _compile_kernel(
            block.equations,
            wide_sums,
            tuple(self._depths),
            tuple(block.constants),
            get_sample_code(table),
            lanes,
        )

    def start(self, channels: int) -> None:
        self._buffers = [SampleBuffer(depth, channels, self._table.dtype) for depth in self._depths.values()]

    def run(self, source: Samples, output: Samples, position: int) -> int:
        overflows, (inputs, outputs, *_) = 0, self._buffers
        for start in range(0, len(source), _MAX_FRAME_COUNT):
            part = source[start : start + _MAX_FRAME_COUNT]
            for buffer in self._buffers:
                buffer.advance(len(part))
            inputs.newest[:] = part.T
            for channel in range(part.shape[1]):
                addresses = (buffer.get_address(channel) for buffer in self._buffers)
                overflows += self._kernel.call(
                    len(part), self._table.ctypes.data, self._constants.ctypes.data, *addresses
                )
            for channel, samples in enumerate(outputs.newest):
                output[start : start + len(part), channel] = samples
        return overflows


class SampleBuffer:
    """`newest` is preceded by `depth` past samples, and followed by padding for a partial last vector."""

    def __init__(
        self,
        depth: int,
        channels: int,
        dtype: np.dtype[np.generic],
        max_frame_count: int = _MAX_FRAME_COUNT,
        padding: int = _FEEDFORWARD_LANES,
    ) -> None:
        self._depth = self._end = depth
        self._capacity = depth + max(depth // 4, max_frame_count)
        self._samples: Samples = np.zeros((channels, self._capacity + padding), dtype)
        self._address: int = self._samples.ctypes.data

    def advance(self, frames: int) -> None:
        if self._end + frames > self._capacity:
            for channel in self._samples:
                channel[: self._depth] = channel[self._end - self._depth : self._end]
            self._end = self._depth
        self.newest = self._samples[:, self._end : self._end + frames]
        self._start, self._end = self._end, self._end + frames

    def get_address(self, channel: int) -> int:
        """Of the first sample of `newest`."""
        return self._address + channel * self._samples.strides[0] + self._start * self._samples.itemsize


@cache
def _compile_kernel(
    equations: tuple[Equation, ...],
    wide_sums: WideSums,
    signals: tuple[str, ...],
    constants: tuple[str, ...],
    sample_code: str,
    lanes: int,
) -> Kernel:
    function = FunctionBuilder(sample_code, lanes, 3 + len(signals))
    BufferedBuilder(function, equations, wide_sums, signals, constants).build_body()
    return function.compile()


class BufferedBuilder(Evaluator):
    def __init__(
        self,
        function: FunctionBuilder,
        equations: tuple[Equation, ...],
        wide_sums: WideSums,
        signals: tuple[str, ...],
        constants: tuple[str, ...],
    ) -> None:
        super().__init__(function, equations, wide_sums)
        self._frames, self._table, constants_address, *buffers = function.arguments
        self._buffers = dict(zip(signals, buffers, strict=True))
        self._constants = {
            name: self.build.load(function.get_pointer(constants_address, row, INTEGER))
            for row, name in enumerate(constants)
        }

    def load_coefficient(self, column: Value | int) -> Value:
        return self.function.broadcast(self.build.load(self.function.get_pointer(self._table, column)))

    def load_constant(self, name: str) -> Value:
        return self.function.broadcast(self._constants[name])

    def load_past(self, sample: Sample) -> Value:
        return self._load_delayed(sample.signal, self._emit_scalar_count(sample.delay))

    def emit_tap_loop(self, taps: Taps, accumulate: Callable[[Value], None]) -> None:
        build, count = self.build, self._emit_scalar_count(taps.count)
        with self.function.emit_loop(0, count) as iteration:
            tap = build.sub(build.sub(count, INTEGER(1)), iteration) if taps.oldest_first else iteration
            sample = self._load_delayed(
                taps.newest.signal, build.add(self._emit_scalar_count(taps.newest.delay), tap)
            )
            accumulate(
                self.multiply(self.load_coefficient(build.add(self._emit_first_column(taps), tap)), sample)
            )

    def build_body(self) -> None:
        function, build = self.function, self.build
        with function.emit_loop(0, self._frames, function.lanes) as self._frame:
            active = build.icmp_signed(
                "<", function.lane_numbers, function.broadcast(build.sub(self._frames, self._frame))
            )
            self.emit_step(self._load_delayed(INPUT.name, INTEGER(0)), active)
            for signal, buffer in self._buffers.items():
                if signal != INPUT.name:
                    function.store_vector(self._get_stored_value(signal), buffer, self._frame)

    def _get_stored_value(self, signal: str) -> Value:
        function, value = self.function, self.present[signal]
        if function.lanes > 1 or self.is_fixed:
            return value
        return self.build.select(function.is_negligible(value), function.zero, value)

    def _emit_first_column(self, taps: Taps) -> Value:
        return self._emit_scalar_count(taps.column)

    def _load_delayed(self, signal: str, delay: Value) -> Value:
        return self.function.load_vector(self._buffers[signal], self.build.sub(self._frame, delay))

    def _emit_scalar_count(self, count: Count) -> Value:
        variable = self._constants[count.constant] if count.constant else INTEGER(0)
        return self.build.add(INTEGER(count.base), self.build.mul(INTEGER(count.sign), variable))
