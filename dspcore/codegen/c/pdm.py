"""A decimator's first stage for packed 1-bit PDM input, in C that looks each byte up in a table.

The filter is in transposed form: a byte's row holds what its eight bits add to each output that they reach,
and the state holds those outputs' partial sums. A group is the fewest bytes that span whole output periods.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.codegen.c.blocks import define_function
from dspcore.codegen.c.equations import BlockWriter, Value
from dspcore.codegen.c.helpers import INLINE
from dspcore.codegen.c.syntax import format_literal, wrap_literals, write_braces, write_struct
from dspcore.codegen.export import BitOrder
from dspcore.datapath.block import Block
from dspcore.datapath.expressions import Taps
from dspcore.datapath.target import Target
from dspcore.errors import SpecError
from dspcore.filters import Cic, Fir, PolyphaseFir, Stage
from dspcore.filters.filter import Filter

MAX_TABLE_BYTES = 48 * 1024
_ROW_BYTES = 256 * 4
"""Of one column of one table, in a 32-bit arithmetic."""
_LOOKUP_COST, _TAP_COST, _INPUT_COST, _OUTPUT_COST = 2.5, 3, 13, 20
"""About how many Cortex-M4 instructions each takes, by which the stages in the table are chosen."""


class _Span(NamedTuple):
    """The outputs that one byte of a group reaches, counted from the group's first."""

    first: int
    stop: int


def _list_spans(tap_count: int, down: int) -> list[_Span]:
    bits = range(0, math.lcm(8, down), 8)
    return [_Span(-(-bit // down), (bit + 6 + tap_count) // down + 1) for bit in bits]


def merge_leading_stages(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """Replace as many leading stages by one polyphase FIR filter as make the chain fastest for PDM input.

    Raises `SpecError` if no table of at most `MAX_TABLE_BYTES` can hold the first stage.
    """
    candidates = []
    for leading, rest in _generate_cuts(stages):
        head = Filter(1.0, leading)
        down = head.ratio.denominator
        spans = _list_spans(head.order + 1, down)
        column_count = sum(stop - first for first, stop in spans)
        if down > 1 and column_count * _ROW_BYTES <= MAX_TABLE_BYTES:
            # On a processor, a CIC filter's taps cost less than its integrators of 64 bits.
            tail = tuple(stage.to_polyphase_fir() if isinstance(stage, Cic) else stage for stage in rest)
            cost = _LOOKUP_COST * column_count / (8 * len(spans)) + _OUTPUT_COST / down
            candidates.append((cost + sum(_estimate_costs(tail)) / down, head, tail))
    if not candidates:
        raise SpecError(
            f"PDM input needs a design that begins with a FIR or CIC decimator whose table fits "
            f"{MAX_TABLE_BYTES // 1024} KiB. Put a resampler with CIC stages first, with a ratio that is a "
            "multiple of 8.",
            "pdm",
        )
    _, head, tail = min(candidates, key=lambda candidate: candidate[0])
    taps = head.equivalent.ba[0]
    is_symmetric = np.allclose(taps, taps[::-1], rtol=0, atol=1e-15)
    taps = (taps + taps[::-1]) / 2 if is_symmetric else taps
    return PolyphaseFir(taps=tuple(taps.tolist()), down=head.ratio.denominator), *tail


def _generate_cuts(stages: tuple[Stage, ...]) -> Iterator[tuple[tuple[Stage, ...], tuple[Stage, ...]]]:
    """Each split of the chain after FIR decimators only. A CIC filter can be split at any divisor."""
    for index, stage in enumerate(stages):
        if not isinstance(stage, Cic | Fir | PolyphaseFir) or stage.ratio.numerator > 1:
            return
        before, after = stages[:index], stages[index + 1 :]
        yield (*before, stage), after
        if isinstance(stage, Cic):
            for factor in (factor for factor in range(2, stage.down) if stage.down % factor == 0):
                first, second = (
                    replace(stage, down=factor, delay=1),
                    replace(stage, down=stage.down // factor),
                )
                yield (*before, first), (second, *after)


def _estimate_costs(stages: tuple[Stage, ...]) -> Iterator[float]:
    rate = 1.0
    for stage in stages:
        product_count = np.count_nonzero(getattr(stage, "coefficients", ())) / stage.ratio.numerator
        yield rate * (_INPUT_COST + (_TAP_COST * product_count + _OUTPUT_COST) * stage.ratio)
        rate *= stage.ratio


class PdmCode:
    """In place of a `RateCode`, for the block of a decimating FIR filter."""

    def __init__(self, block: Block, target: Target, bit_order: BitOrder) -> None:
        self.block, self._target, self.name = block, target, f"${{name}}_{block.name}"
        self.equivalent_block = block
        self._is_fixed = target.arithmetic.is_fixed
        self._taps = block.get_stored_table(self._is_fixed)[0]
        self._spans = _list_spans(len(self._taps), block.down)
        self.group_bytes, self._output_count = len(self._spans), 8 * len(self._spans) // block.down
        self._sum_count = max(self._spans[-1].stop - self._output_count, 1)
        shifts = np.arange(8)[:: -1 if bit_order is BitOrder.MSB_FIRST else 1]
        self._bits = np.arange(256)[:, None] >> shifts & 1
        self.macros = {"PDM_GROUP_BYTES": self.group_bytes}
        # A fixed-point sum counts only the taps whose bit is 1, so it takes one bit less.
        self._type = (
            "$T" if not self._is_fixed else "uint32_t" if np.abs(self._taps).sum() < 2**32 else "uint64_t"
        )

    def write_tables(self) -> list[str]:
        tables = []
        weights = self._bits if self._is_fixed else 2 * self._bits - 1
        for index, span in enumerate(self._spans):
            rows = weights @ self._select_taps(
                np.arange(*span) * self.block.down - 8 * index - np.arange(8)[:, None]
            )
            lines = [line for row in rows for line in wrap_literals(map(self._format, row.tolist()))]
            comment = (
                f"/* For each value of byte {index} of a group: what it adds to {rows.shape[1]} outputs. */"
            )
            head = f"{comment}\nstatic const {self._type} {self.name}_bytes{index}[256 * {rows.shape[1]}] ="
            tables.append("\n".join(write_braces(head, lines, ";")))
        return tables

    def write_state_type(self) -> list[str]:
        fields = [
            f"{self._type} sums[{self._sum_count}]; /* Of the outputs that are not complete yet. */",
            f"uint8_t group[{self.group_bytes}]; /* The bytes of an incomplete group. */",
            "size_t group_count;",
        ][: 3 if self.group_bytes > 1 else 1]
        return [write_struct(fields, f"{self.name}_state")]

    def write_state_fields(self) -> list[str]:
        return [f"{self.name}_state {self.block.name};"]

    def write_reset(self) -> list[str]:
        """In fixed point, rest is the state after alternating bits, whose mean is 0."""
        earlier_ones = np.arange(2, len(self._taps) + 2, 2)
        starts = range(0, self._sum_count * self._is_fixed * self.block.down, self.block.down)
        sums = (self._format(self._select_taps(start + earlier_ones).sum()) for start in starts)
        return [f"state->{self.block.name}.sums[{k}] = {value};" for k, value in enumerate(sums)]

    def write_functions(self) -> list[str]:
        if not self._is_fixed:
            return []
        (taps,) = (node for node in self.block.list_nodes() if isinstance(node, Taps))
        full_scale, lowest = 2 ** (self._target.sample_bits - 1) - 1, int(self._taps.clip(max=0).sum())
        lines = [
            f"const int64_t ones = (int64_t)(sum + {self._format(-lowest)}) - INT64_C({-lowest});",
            f"int64_t total = (2 * ones) - INT64_C({self._taps.sum()});",
        ]
        if int(np.abs(self._taps).sum()) * full_scale >= 2**63:
            limit = f"INT64_C({(2**63 - 1) // full_scale})"
            lines.append(f"total = (total > {limit}) ? {limit} : ((total < -{limit}) ? -{limit} : total);")
        lines += [
            f"total *= {full_scale};",
            *_ScalingWriter(self.block, self._target).write_scaling(taps),
            "return y;",
        ]
        comment = (
            "The output, from the sum of the taps whose bit is 1. A bit is +1 or -1 times the largest sample."
        )
        return [define_function(comment, INLINE, f"$T {self.name}_output", [f"{self._type} sum"], lines)]

    def write_step(self, next_step: str) -> list[str]:
        """The statements that take the group at `input`, as those of `RateCode.write_step` take a sample."""
        sums, count = f"state->{self.block.name}.sums", self._output_count
        lines = [
            f"const {self._type} *const row{index} = "
            f"&{self.name}_bytes{index}[{stop - first}U * input[{index}]];"
            for index, (first, stop) in enumerate(self._spans)
        ]
        for k in range(count + self._sum_count):
            terms = [f"{sums}[{k}]"] * (k < self._sum_count)
            terms += [
                f"row{index}[{k - first}]"
                for index, (first, stop) in enumerate(self._spans)
                if first <= k < stop
            ]
            destination = f"const {self._type} sum{k}" if k < count else f"{sums}[{k - count}]"
            lines.append(f"{destination} = {' + '.join(terms) or self._format(0)};")
        outputs = (f"{self.name}_output(sum{k})" if self._is_fixed else f"sum{k}" for k in range(count))
        calls = (f"written += {next_step}(state, {output}, &out[written]);" for output in outputs)
        return [*lines, "size_t written = 0U;", *calls, "return written;"]

    def write_process(self, step: str) -> list[str]:
        """The statements that pass `count` bytes of `in` to `step`, a group at a time."""
        state, size = f"state->{self.block.name}", self.group_bytes
        if size == 1:
            call = f"written += {step}(state, &in[n], &out[written]);"
            return [
                "size_t written = 0U;",
                *write_braces("for (size_t n = 0U; n < count; n++)", [call]),
                "return written;",
            ]
        collect = [
            f"{state}.group[{state}.group_count] = in[n];",
            f"{state}.group_count = ({state}.group_count + 1U) % {size}U;",
            f"group = ({state}.group_count == 0U) ? {state}.group : NULL;",
            "n++;",
        ]
        body = [
            "const uint8_t *group = &in[n];",
            *write_braces(
                f"if (({state}.group_count == 0U) && ((count - n) >= {size}U))", [f"n += {size}U;"]
            )[:-1],
            *write_braces("} else", collect),
            *write_braces("if (group != NULL)", [f"written += {step}(state, group, &out[written]);"]),
        ]
        return [
            "size_t written = 0U;",
            "size_t n = 0U;",
            *write_braces("while (n < count)", body),
            "return written;",
        ]

    def _select_taps(self, indices: np.ndarray) -> Floats:
        is_inside = (indices >= 0) & (indices < len(self._taps))
        return np.where(is_inside, self._taps[indices.clip(0, len(self._taps) - 1)], 0)

    def _format(self, value: float) -> str:
        if not self._is_fixed:
            return format_literal(value, self._target.arithmetic)
        return f"0x{int(value) % 2 ** int(self._type[4:6]):X}U"


class _ScalingWriter(BlockWriter):
    def write_scaling(self, taps: Taps) -> list[str]:
        """The statements that define `y` from `total`, the value of `taps`."""
        self._start(is_fast=False)
        self._known[taps] = Value("total", 64)
        self._write_equation(self.block.equations[0])
        return self._lines
