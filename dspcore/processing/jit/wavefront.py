"""Several sections in series at once, one in each lane of a vector.

A section cannot start on a sample until the one before has finished it, so they run as a wavefront: at step
t, section k works on sample t - 3k. A skew of three rather than one keeps the move between lanes out of the
recursion's critical path. The wavefront fills and drains within each call, so there is no latency.
"""

from ctypes import c_int64
from functools import cache

import numpy as np

from dspcore.datapath.block import OUTPUT, Block, Equation
from dspcore.datapath.expressions import Product, Sample
from dspcore.processing.jit.evaluator import Evaluator, WideSums
from dspcore.processing.jit.function import (
    INTEGER,
    LANE_INDEX,
    FunctionBuilder,
    Kernel,
    Value,
    get_sample_code,
)
from dspcore.processing.processor import Samples

_VECTOR_BYTES = 32
"""With wider vectors, the coefficients and states of a section do not fit the registers of AVX2."""
_SKEW = 3
_SPAN = 1024
"""Negligible states are flushed to zero at multiples of this position, whatever the block boundaries."""


def get_lane_count(table: Samples) -> int:
    return _VECTOR_BYTES // table.itemsize


class Wavefront:
    """A `ProcessingUnit` for some rows of a block whose delays are all short. They take the last lanes."""

    def __init__(self, block: Block, table: Samples, rows: range, wide_sums: WideSums) -> None:
        self._rows, self._states = len(rows), sum(block.history.values())
        history, names = tuple(block.history.items()), tuple(block.constants)
        self._lanes = lanes = get_lane_count(table)
        self._kernel = _compile_kernel(
            block.equations, wide_sums, history, names, get_sample_code(table), lanes
        )
        self._table = _to_lanes(table[rows], lanes)
        self._constants = _to_lanes(
            np.array([list(block.get_row_constants(row).values()) for row in rows], np.int64), lanes
        )
        self._state: Samples = np.empty(0)

    def start(self, channels: int) -> None:
        if len(self._state) == channels:
            self._state.fill(0)
            return
        self._state = np.zeros((channels, self._states, self._lanes), self._table.dtype)
        addresses = (array.ctypes.data for array in (self._table, self._constants, self._state))
        # Converted once, since that takes as long as a short block does to filter.
        self._fixed_arguments = list(map(c_int64, (channels, self._rows, *addresses)))

    def run(self, source: Samples, output: Samples, position: int) -> int:
        arrays = source.ctypes.data, *source.strides, output.ctypes.data, *output.strides
        return int(self._kernel.call(*arrays, len(source), position, *self._fixed_arguments))


def _to_lanes(rows: Samples, lane_count: int) -> Samples:
    """Transposed. Lanes that have no row compute zeros."""
    lanes = np.zeros((rows.shape[1], lane_count), rows.dtype)
    lanes[:, lane_count - len(rows) :] = rows.T
    return lanes


@cache
def _compile_kernel(
    equations: tuple[Equation, ...],
    wide_sums: WideSums,
    history: tuple[tuple[str, int], ...],
    constants: tuple[str, ...],
    sample_code: str,
    lanes: int,
) -> Kernel:
    function = FunctionBuilder(sample_code, lanes, 13)
    _Builder(function, equations, wide_sums, history, constants).build_body()
    return function.compile()


class _Builder(Evaluator):
    def __init__(
        self,
        function: FunctionBuilder,
        equations: tuple[Equation, ...],
        wide_sums: WideSums,
        history: tuple[tuple[str, int], ...],
        constants: tuple[str, ...],
    ) -> None:
        super().__init__(function, equations, wide_sums)
        (
            *arrays,
            self._frames,
            self._position,
            self._channels,
            rows,
            table,
            constants_address,
            self._state,
        ) = function.arguments
        self._source, self._output = arrays[:3], arrays[3:]
        build = self.build
        columns = {
            node.column
            for equation in equations
            for node in equation.value.walk()
            if isinstance(node, Product)
        }
        self._table = {column: function.load_vector(table, column * function.lanes) for column in columns}
        self._constants = {
            name: function.load_vector(constants_address, row * function.lanes, INTEGER)
            for row, name in enumerate(constants)
        }
        delays = [(signal, delay) for signal, depth in history for delay in range(1, depth + 1)]
        self._registers = {key: function.allocate_variable(function.zero) for key in delays}
        self._in_transit = [function.allocate_variable(function.zero) for _ in range(_SKEW)]
        self._lag = build.mul(build.sub(rows, INTEGER(1)), INTEGER(_SKEW))
        section_numbers = build.sub(
            function.lane_numbers, function.broadcast(build.sub(INTEGER(function.lanes), rows))
        )
        self._lane_lags = build.mul(section_numbers, function.broadcast(_SKEW))
        self._is_first = build.icmp_signed("==", section_numbers, function.broadcast(0))

    def load_coefficient(self, column: int) -> Value:
        return self._table[column]

    def load_constant(self, name: str) -> Value:
        return self._constants[name]

    def load_past(self, sample: Sample) -> Value:
        return self.build.load(self._registers[sample.signal, sample.delay.base])

    def store_past(self, sample: Sample, value: Value) -> None:
        self.build.store(value, self._registers[sample.signal, sample.delay.base])

    def build_body(self) -> None:
        """The channels alternate by span, so that interleaved samples are read from memory once."""
        function, build = self.function, self.build
        first_span = build.neg(build.urem(self._position, INTEGER(_SPAN)))
        with (
            function.emit_loop(first_span, self._frames, _SPAN) as span,
            function.emit_loop(0, self._channels) as self._channel,
        ):
            first = build.mul(self._channel, INTEGER(len(self._registers) * function.lanes))
            offsets = [build.add(first, INTEGER(row * function.lanes)) for row in range(len(self._registers))]
            for offset, register in zip(offsets, self._registers.values(), strict=True):
                build.store(function.load_vector(self._state, offset), register)
            for register in self._in_transit:
                build.store(function.zero, register)
            span_end = build.add(span, INTEGER(_SPAN))
            self._run_span(function.emit_max(span, INTEGER(0)), function.emit_min(span_end, self._frames))
            if self._registers and not self.is_fixed:
                self._flush(build.icmp_signed("<=", span_end, self._frames))
            for offset, register in zip(offsets, self._registers.values(), strict=True):
                function.store_vector(build.load(register), self._state, offset)

    def _run_span(self, start: Value, stop: Value) -> None:
        function, build = self.function, self.build
        filled, drained = build.add(start, self._lag), build.add(stop, self._lag)
        # Unrolling by the skew removes the moves between registers, which matter beside a float's few steps.
        unroll = 1 if self.is_fixed else _SKEW
        full_count = function.emit_max(build.sub(stop, filled), INTEGER(0))
        full_stop = build.add(filled, build.sub(full_count, build.urem(full_count, INTEGER(unroll))))
        with function.emit_loop(0, 2) as phase:
            is_draining = build.icmp_signed("==", phase, INTEGER(1))
            ends = full_stop, drained
            edge = [
                build.select(is_draining, late, early)
                for late, early in zip(ends, (start, filled), strict=True)
            ]
            # Filling or draining: lanes that have no sample keep their state.
            with function.emit_loop(*edge) as step:
                frames = build.sub(function.broadcast(step), self._lane_lags)
                has_started = build.icmp_signed(">=", frames, function.broadcast(start))
                active = build.and_(has_started, build.icmp_signed("<", frames, function.broadcast(stop)))
                output = self._advance(function.emit_min(step, build.sub(stop, INTEGER(1))), active)
                with build.if_then(is_draining):
                    self._store_output(output, step)
            with function.emit_loop(build.select(is_draining, full_stop, filled), full_stop, unroll) as first:
                for step in (build.add(first, INTEGER(offset)) for offset in range(unroll)):
                    self._store_output(self._advance(step, None), step)

    def _advance(self, frame: Value, active: Value | None) -> Value:
        """One step of every lane. Returns the last lane's output."""
        function, build = self.function, self.build
        forwarded = function.emit_shuffle(build.load(self._in_transit[-1]), [0, *range(function.lanes - 1)])
        sample = build.load(self._get_sample_pointer(self._source, frame), align=1)
        self.emit_step(build.select(self._is_first, function.broadcast(sample), forwarded), active)
        for (signal, delay), register in reversed(self._registers.items()):
            newer = self.present[signal] if delay == 1 else build.load(self._registers[signal, delay - 1])
            build.store(
                newer if active is None else build.select(active, newer, build.load(register)), register
            )
        output = moving = self.present[OUTPUT.name]
        for register in self._in_transit:
            moving, _ = build.load(register), build.store(moving, register)
        return build.extract_element(output, LANE_INDEX(function.lanes - 1))

    def _flush(self, is_due: Value) -> None:
        build, is_negligible = self.build, self.function.broadcast(is_due)
        for register in self._registers.values():
            is_negligible = build.and_(is_negligible, self.function.is_negligible(build.load(register)))
        for register in self._registers.values():
            build.store(build.select(is_negligible, self.function.zero, build.load(register)), register)

    def _store_output(self, output: Value, step: Value) -> None:
        self.build.store(output, self._get_sample_pointer(self._output, self.build.sub(step, self._lag)))

    def _get_sample_pointer(self, array: list[Value], frame: Value) -> Value:
        """`array` is an address, and the strides in bytes of a frame and of a channel."""
        build, (address, frame_stride, channel_stride) = self.build, array
        offset = build.add(build.mul(frame, frame_stride), build.mul(self._channel, channel_stride))
        return self.function.get_pointer(build.add(address, offset), 0)
