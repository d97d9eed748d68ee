"""A realization's coefficients as rows of text. A row is formatted on demand."""

import math
from dataclasses import replace
from enum import Enum
from functools import cached_property

import numpy as np

from dspcore import Realization
from dspcore.datapath.block import OUTPUT, Block
from dspcore.datapath.expressions import Taps
from dspcore.realization.structures.sections import SectionFacts
from dspcore.units import format_count, format_frequency

_DISPLAY_DIGITS, _TAP_DISPLAY_DIGITS = 7, 13
_TAPS_PER_ROW = 5
_FACT_COLUMNS = {
    "Pole |z|": "The distance of the section's outer pole from the origin. Below 1 is stable.",
    "Natural freq.": "The natural frequency of the poles, through the prewarped bilinear transform.",
    "Pole Q": "The sharpness of the poles' resonance. It is not an equalizer band's own Q.",
    "Peak": "The highest gain from the filter's input to this section's output. Above 0 dB, it can overflow.",
}
_FEEDBACK = "Of the denominator 1 + a1 z⁻¹ + a2 z⁻² + …"


class Notation(Enum):
    DECIMAL = "Decimal"
    INTEGER = "Integer"
    HEXADECIMAL = "Hexadecimal"


class Listing:
    """The sections come first, so that row and section indices agree. Taps follow, then delay lines as text.

    A single block of taps has one row per delay. Otherwise each block has a heading row, and then
    several taps per row.
    """

    def __init__(self, realization: Realization, notation: Notation) -> None:
        self._realization = realization
        self._notation = notation if realization.word_bits else Notation.DECIMAL
        section_blocks = realization.section_stage.blocks if realization.section_stage else ()
        self._sections = next((block for block in section_blocks if block.columns), None)
        self._text_blocks = [
            block for block in realization.blocks if block.columns and block not in section_blocks
        ]
        tap_blocks = [
            _order_by_delay(block) for block in realization.blocks if block.table.size and not block.columns
        ]
        is_single = len(tap_blocks) == 1 and self._sections is None and not realization.filter.is_multirate
        self._single_tap_block = tap_blocks[0] if is_single else None
        self._tap_rows = [
            (block, 1 + -(-block.table.size // _TAPS_PER_ROW))
            for block in tap_blocks
            if block is not self._single_tap_block
        ]
        self._digits = _TAP_DISPLAY_DIGITS if self._single_tap_block else _DISPLAY_DIGITS
        self.section_count = len(self._sections.table) if self._sections else 0
        self.first_text_row = self.section_count + sum(count for _, count in self._tap_rows)
        self.first_text_row += (
            1 + max(self._single_tap_block.history.values(), default=0) if self._single_tap_block else 0
        )
        self.row_count = self.first_text_row + len(self._text_blocks)

    @cached_property
    def columns(self) -> dict[str, str]:
        """Each heading, with its tooltip. Words are shown as they are stored, with the feedback negated."""
        as_stored = self._notation is not Notation.DECIMAL
        feedback = _FEEDBACK + ", negated as it is stored" * as_stored
        if self._single_tap_block:
            columns = {"k": "The delay in samples", "b[k]": "Multiplies the input, delayed by k"}
            return columns | (
                {f"{'−' * as_stored}a[k]": feedback} if OUTPUT.name in self._single_tap_block.history else {}
            )
        if self._sections is None:
            return {"k": "The delay of the row's first tap"} | {
                f"+{n}": "A tap" for n in range(_TAPS_PER_ROW)
            }
        columns = {"": "The section"}
        for name in self._sections.columns:
            is_feedback = name.startswith("−")
            columns[name if as_stored else name.lstrip("−")] = (
                feedback if is_feedback else "As in Equations and Diagram"
            )
        return columns | _FACT_COLUMNS

    @cached_property
    def widest_number(self) -> str:
        """A text at least as wide as any coefficient's."""
        bits = self._realization.word_bits or 0
        if self._notation is Notation.DECIMAL:
            magnitudes = (abs(block.table[block.table != 0]) for block in self._realization.blocks)
            has_long_exponent = any(((size < 1e-99) | (size > 1e99)).any() for size in magnitudes)
            return f"-0.{'0' * (self._digits - 4)}e-00" + "0" * has_long_exponent
        word = str(-(1 << bits - 1)) if self._notation is Notation.INTEGER else "0xC" + "D" * (bits // 4 - 1)
        return word + " »00" * bool(self._sections and "post_shift" not in self._sections.constants)

    @property
    def shifts(self) -> str:
        realization = self._realization
        post_shifts = (block.constants.get("post_shift") for block in realization.blocks if block.table.size)
        text = ", ".join(
            dict.fromkeys("word » shift" if shift is None else f"post-shift {shift}" for shift in post_shifts)
        )
        return f"output × {1 << realization.output_shift}, " * bool(realization.output_shift) + text

    def format_row(self, index: int, *, exact: bool = False) -> list[str]:
        """With `exact`, decimals have round-trip precision."""
        if index >= self.first_text_row:
            block = self._text_blocks[index - self.first_text_row]
            cells = [block.name.split("_")[0].capitalize(), self._describe_block(block)]
        elif self._single_tap_block:
            cells = [str(index), *self._format_taps_at_delay(self._single_tap_block, index, exact)]
        elif self._sections and index < self.section_count:
            assert self._realization.section_stage
            facts = self._realization.section_stage.compute_section_facts(index)
            numbers = (
                self._format_coefficient(self._sections, index, column, exact)
                for column in range(len(self._sections.columns))
            )
            cells = [str(index + 1), *numbers, *_describe_section(facts)]
        elif tap_row := self._find_tap_row(index):
            cells = self._format_tap_row(*tap_row, exact)
        else:
            raise IndexError(index)
        return cells + [""] * (len(self.columns) - len(cells))

    def is_heading_row(self, index: int) -> bool:
        tap_row = self._find_tap_row(index)
        return tap_row is not None and tap_row[1] < 0

    def find_coefficient(self, index: int, column: int) -> tuple[Block, int, int] | None:
        """Return the block, and the row and column in its table, of the decimal value in a cell."""
        if self._notation is not Notation.DECIMAL or column < 1 or index >= self.first_text_row:
            return None
        if self._single_tap_block:
            return (self._single_tap_block, 0, index) if column == 1 else None
        if tap_row := self._find_tap_row(index):
            block, tap = tap_row[0], tap_row[1] + column - 1
            return (block, 0, tap) if column <= _TAPS_PER_ROW and 0 <= tap < block.table.size else None
        assert self._sections
        return (self._sections, index, column - 1) if column <= len(self._sections.columns) else None

    def _find_tap_row(self, index: int) -> tuple[Block, int] | None:
        """Return the row's block and the index of its first tap, which is negative for the heading."""
        index -= self.section_count
        for block, count in self._tap_rows:
            if 0 <= index < count:
                return block, _TAPS_PER_ROW * (index - 1)
            index -= count
        return None

    def _format_tap_row(self, block: Block, first_tap: int, exact: bool) -> list[str]:
        if first_tap < 0:
            # The direct form's table is its numerator, and then its negated denominator.
            title, name = ("b, −a", "c") if OUTPUT.name in block.history else ("FIR", "b")
            if block.changes_rate:
                factors = f" ↑{block.up}" * (block.up > 1) + f" ↓{block.down}" * (block.down > 1)
                kind = block.name.split("_")[0]
                title, name = {"halfband": ("IIR", "a"), "cic": ("CIC", "c")}.get(kind, ("FIR", "b"))
                title += factors
            return [title, f"{name}[k]", *(f"{name}[k+{offset}]" for offset in range(1, _TAPS_PER_ROW))]
        columns = range(block.table.size)[first_tap:][:_TAPS_PER_ROW]
        return [f"k={first_tap}", *(self._format_coefficient(block, 0, column, exact) for column in columns)]

    def _format_taps_at_delay(self, block: Block, delay: int, exact: bool) -> list[str]:
        cells, constants = [], block.get_row_constants(0)
        for taps in (node for node in block.list_nodes() if isinstance(node, Taps)):
            tap, is_feedback = delay - taps.newest.delay.base, taps.newest.signal == OUTPUT.name
            if 0 <= tap < taps.count.evaluate(constants):
                cells.append(
                    self._format_coefficient(
                        block, 0, taps.column.evaluate(constants) + tap, exact, is_feedback
                    )
                )
            else:
                # The denominator's leading 1 is not stored.
                cells.append("1" if tap < 0 and self._notation is Notation.DECIMAL else "")
        return cells

    def _format_coefficient(
        self, block: Block, row: int, column: int, exact: bool, is_negated: bool = False
    ) -> str:
        name = block.columns[column] if block.columns else ""
        if self._notation is Notation.DECIMAL or block.words is None:
            value = float(block.table[row, column])
            value = 0 - value if is_negated or name.startswith("−") else value
            return repr(value) if exact else format_compact(value, self._digits)
        word, bits = int(block.words[row, column]), self._realization.word_bits or 0
        text = (
            str(word) if self._notation is Notation.INTEGER else f"0x{word % (1 << bits):0{-(-bits // 4)}X}"
        )
        shifts = block.constants.get(f"{name}_shift")
        return f"{text} »{shifts[row]}" if isinstance(shifts, tuple) else text

    def _describe_block(self, block: Block) -> str:
        constants = block.get_row_constants(0)
        shift = constants.pop("post_shift", None)
        if self._notation is Notation.DECIMAL:
            values, shifts = [f"{value:.9g}" for value in block.table[0].tolist()], []
        else:
            values = [
                self._format_coefficient(block, 0, column, False) for column in range(len(block.columns))
            ]
            shifts = [f"post-shift {shift}"]
        named = [f"{name} {value}" for name, value in zip(block.columns, values, strict=True)]
        return ",  ".join([*(format_count(count, "sample") for count in constants.values()), *named, *shifts])


def _order_by_delay(block: Block) -> Block:
    """An interpolator stores its taps phase by phase."""
    if block.up == 1 or not block.buffered:
        return block
    order = np.arange(block.table.size).reshape(block.up, -1).T.ravel()
    return replace(
        block, table=block.table[:, order], words=None if block.words is None else block.words[:, order]
    )


def format_compact(value: float, digits: int) -> str:
    """Format `value` in about `digits` characters, regardless of its magnitude."""
    if value == round(value) and abs(value) < 10**digits:
        return str(round(value))
    if min(0.01, 10.0 ** (4 - digits)) <= abs(value) < 10 ** (digits - 1):
        return f"{value:.{digits - len(str(int(abs(value))))}f}"
    mantissa, exponent = f"{value:.{max(digits - 4, 2)}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _describe_section(facts: SectionFacts) -> list[str]:
    # One more digit distinguishes a high-Q pole from one on the unit circle.
    digits = 6 if abs(1 - facts.pole_radius) < 1e-3 else 5
    return [
        f"{facts.pole_radius:.{digits}f}",
        "–" if facts.natural_frequency_hz is None else format_frequency(facts.natural_frequency_hz, 4),
        "–"
        if facts.q is None
        else "∞"
        if math.isinf(facts.q)
        else f"{facts.q:.{3 if facts.q < 999 else 5 if facts.q < 99_999 else 1}g}",
        "∞"
        if math.isinf(facts.peak_gain_db)
        else "–∞"
        if facts.peak_gain_db < -1000
        else f"{facts.peak_gain_db:z.1f} dB",
    ]
