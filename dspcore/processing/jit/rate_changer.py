"""A block that changes the sample rate, and computes only the outputs that it keeps.

One kernel runs the equations of the input rate, and a second those of the output rate. Without feedback
each computes several outputs of one phase at once, each with its products added in the stated order.
"""

from functools import cache, partial

import numpy as np

from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation
from dspcore.datapath.expressions import Count, Sample, Taps
from dspcore.processing.jit.buffered import BufferedBuilder, SampleBuffer
from dspcore.processing.jit.evaluator import WideSums
from dspcore.processing.jit.function import INTEGER, FunctionBuilder, Kernel, Value, get_sample_code
from dspcore.processing.processor import Samples

_FEEDFORWARD_LANES = 8
_MAX_FRAME_COUNT = 16_384
"""Of one call of a kernel, at the higher rate."""


class RateChanger:
    def __init__(self, block: Block, table: Samples, wide_sums: WideSums) -> None:
        self._up, self._down, self._table = block.up, block.down, np.ascontiguousarray(table[0])
        self._frame_count = min(_MAX_FRAME_COUNT, max(_MAX_FRAME_COUNT * block.down // block.up, 1))
        self._constants = np.array(list(block.get_row_constants(0).values()), np.int64)
        first, second = (
            block.equations[: block.input_equation_count],
            block.equations[block.input_equation_count :],
        )
        read_later = {
            node.signal for equation in second for node in equation.value.walk() if isinstance(node, Sample)
        }
        inputs, outputs = (
            (
                first_name,
                *(name for name in (e.signal.name for e in equations) if name in {*block.history, *extra}),
            )
            for first_name, equations, extra in (
                (INPUT.name, first, read_later),
                (OUTPUT.name, second, set[str]()),
            )
        )
        self._depths = [[block.history.get(name, 0) for name in signals] for signals in (inputs, outputs)]
        compile_kernel = partial(_compile_kernel, wide_sums, tuple(block.constants), get_sample_code(table))
        self._input_kernel = first and compile_kernel(first, inputs[:1], inputs[1:], 1, 1)
        self._output_kernel = compile_kernel(second, inputs, outputs, block.up, block.down)

    def start(self, channels: int) -> None:
        """Allocate zero state."""
        self._offset = 0
        """From the next input to the next output, at `up` times the input rate."""
        sizes = (self._frame_count, self._down), (self._frame_count * self._up // self._down + 1, self._up)
        self._inputs, self._outputs = (
            [
                SampleBuffer(depth, channels, self._table.dtype, count, _FEEDFORWARD_LANES * stride)
                for depth in depths
            ]
            for depths, (count, stride) in zip(self._depths, sizes, strict=True)
        )

    def convert(self, samples: Samples) -> tuple[Samples, int]:
        """Return the output for (frames, channels), and the overflow count."""
        output = np.empty((self._count_outputs(len(samples)), samples.shape[1]), samples.dtype)
        tables, overflows, written = (self._table.ctypes.data, self._constants.ctypes.data), 0, 0
        for start in range(0, len(samples), self._frame_count):
            part = samples[start : start + self._frame_count]
            count = self._count_outputs(len(part))
            for buffers, frames in ((self._inputs, len(part)), (self._outputs, count)):
                for buffer in buffers:
                    buffer.advance(frames)
            self._inputs[0].newest[:] = part.T
            for channel in range(part.shape[1]):
                inputs, outputs = (
                    [buffer.get_address(channel) for buffer in buffers]
                    for buffers in (self._inputs, self._outputs)
                )
                if self._input_kernel:
                    overflows += self._input_kernel.call(len(part), *tables, *inputs, 0)
                overflows += self._output_kernel.call(count, *tables, *inputs, *outputs, self._offset)
                output[written : written + count, channel] = self._outputs[0].newest[channel]
            self._offset += count * self._down - len(part) * self._up
            written += count
        return output, overflows

    def _count_outputs(self, frames: int) -> int:
        return -((self._offset - frames * self._up) // self._down)


@cache
def _compile_kernel(
    wide_sums: WideSums,
    constants: tuple[str, ...],
    sample_code: str,
    equations: tuple[Equation, ...],
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    up: int,
    down: int,
) -> Kernel:
    samples = (node for equation in equations for node in equation.value.walk() if isinstance(node, Sample))
    has_feedback = any(sample.signal in outputs and sample.delay != Count() for sample in samples)
    lanes = 1 if has_feedback else _FEEDFORWARD_LANES
    function = FunctionBuilder(sample_code, lanes, 4 + len(inputs) + len(outputs))
    builder = _Builder(function, equations, wide_sums, (*inputs, *outputs, "offset"), constants)
    builder.build_loops(inputs, outputs, up, down)
    return function.compile()


class _Builder(BufferedBuilder):
    """The lanes hold outputs that are `up` apart, whose inputs are `down` apart."""

    def build_loops(self, inputs: tuple[str, ...], outputs: tuple[str, ...], up: int, down: int) -> None:
        function, build = self.function, self.build
        self._input_signals, self._down = inputs, down
        # The recursion stays in registers. Negligible values are flushed in the buffers, so between calls.
        self._previous = {
            signal: function.allocate_variable(function.load_vector(self._buffers[signal], -1))
            for signal in outputs
            if function.lanes == 1
            and Sample(signal, Count(1)) in (n for e in self.equations for n in e.value.walk())
        }
        lane_offsets = build.mul(function.lane_numbers, function.broadcast(up))
        with function.emit_loop(0, self._frames, function.lanes * up) as first:
            stop = function.emit_min(build.add(first, INTEGER(up)), self._frames)
            with function.emit_loop(first, stop) as self._frame:
                time = build.add(self._buffers["offset"], build.mul(self._frame, INTEGER(down)))
                self._input_frame, self._phase = build.udiv(time, INTEGER(up)), build.urem(time, INTEGER(up))
                remaining = function.broadcast(build.sub(self._frames, self._frame))
                sample, *known = (self._load_delayed(signal, INTEGER(0)) for signal in inputs)
                active = build.icmp_signed("<", lane_offsets, remaining)
                self.emit_step(sample, active, **dict(zip(inputs[1:], known, strict=True)))
                for signal, variable in self._previous.items():
                    build.store(self.present[signal], variable)
                for signal in outputs:
                    function.store_strided(
                        self._get_stored_value(signal), self._buffers[signal], self._frame, up
                    )

    def load_past(self, sample: Sample) -> Value:
        if sample.delay == Count(1) and sample.signal in self._previous:
            return self.build.load(self._previous[sample.signal])
        return super().load_past(sample)

    def emit_phased(self, first: Value, other: Value) -> Value:
        return self.build.select(self.build.icmp_signed("==", self._phase, INTEGER(0)), first, other)

    def _emit_first_column(self, taps: Taps) -> Value:
        phase_offset = self.build.mul(self._phase, self._emit_scalar_count(taps.count))
        return self.build.add(super()._emit_first_column(taps), phase_offset)

    def _load_delayed(self, signal: str, delay: Value) -> Value:
        if signal not in self._input_signals:
            return super()._load_delayed(signal, delay)
        index = self.build.sub(self._input_frame, delay)
        return self.function.load_strided(self._buffers[signal], index, self._down)
