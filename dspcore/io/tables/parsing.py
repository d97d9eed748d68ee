"""Parses whole columns of text with Arrow. Only the cells that it cannot read are parsed in Python."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.io.tables.delimited import (
    SPACES,
    CellKind,
    classify_cell,
    find_possible_marks,
    normalize_number,
    split_lines,
)
from dspcore.io.tables.timestamps import TimestampParser
from dspcore.io.text import escape_formula

BoolArray = NDArray[np.bool_]
type Strings = Any
"""An Arrow array of strings, for which there are no type stubs."""

_SCPI_OVERLOAD = 9.9e37, 9.92e37  # What SCPI instruments send for infinity and for not-a-number.
_UNIT_SEPARATOR = "\x1f"
_PLAIN_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_SECONDS_FIELD = r"(?P<minutes>\d:\d\d):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"


@dataclass(frozen=True)
class Numbers:
    values: Floats
    """NaN where a cell holds no number."""
    cells: Strings
    """The same digits, with a decimal point and no thousands marks."""
    is_text: BoolArray
    """True where a cell is neither a number nor a missing-value marker."""


def match_pattern(cells: Strings, pattern: str) -> BoolArray:
    """`pattern` is in the syntax of RE2."""
    return np.asarray(pc.match_substring_regex(cells, pattern))


def is_empty(cells: Strings) -> BoolArray:
    return np.asarray(np.asarray(pc.binary_length(cells)) == 0)


def split_cells(lines: Strings, separator: str, width: int) -> tuple[list[Strings], BoolArray]:
    """Return the trimmed cells of `width` columns, and a mask of the lines that have more cells."""
    if separator == SPACES:
        lines = pc.binary_join(pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines)), SPACES)
    if b'"' in (lines.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
        lines, separator = _remove_quotes(lines, separator), _UNIT_SEPARATOR
    rows = pc.split_pattern(lines, separator, max_splits=width)
    starts, stops = np.asarray(rows.offsets[:-1]), np.asarray(rows.offsets[1:])
    # The cells that a short row lacks are taken from an empty one at the end.
    cells = pa.concat_arrays([pc.ascii_trim_whitespace(rows.values), pa.array([""])])
    indexes = starts + np.arange(width + 1, dtype=starts.dtype)[:, None]
    by_column = cells.take(np.where(indexes < stops, indexes, len(cells) - 1).ravel())
    *columns, rest = (by_column.slice(n * len(rows), len(rows)) for n in range(width + 1))
    return columns, ~is_empty(pc.utf8_trim(rest, f"{separator} \t"))


def _remove_quotes(lines: Strings, separator: str) -> Strings:
    """Remove quotes, and delimit with `_UNIT_SEPARATOR`. The csv module splits quoted separators' lines."""
    escaped = rf"\x{{{ord(separator):x}}}"
    cell = rf'(?: *"[^"{escaped}]*"|[^"{escaped}]*)'
    needs_csv_module = ~match_pattern(lines, rf"^{cell}(?:{escaped}{cell})*$")
    rows = split_lines(lines.filter(needs_csv_module).to_pylist(), separator)
    simple = pc.replace_substring(pc.replace_substring(lines, '"', ""), separator, _UNIT_SEPARATOR)
    return pc.replace_with_mask(
        simple, needs_csv_module, pa.array(map(_UNIT_SEPARATOR.join, rows), pa.string())
    )


def _convert_distinct(cells: Strings, convert: Callable[[str], object], kind: Any) -> Any:
    """Call `convert` once for each distinct cell."""
    encoded = cells.dictionary_encode()
    return pa.array(map(convert, encoded.dictionary.to_pylist()), kind).take(encoded.indices)


def _to_floats(cells: Strings, skipped: BoolArray) -> Floats:
    if skipped.any():
        cells = pc.if_else(skipped, "nan", cells)
    return np.array(cells.cast(pa.float64()))


def parse_numbers(cells: Strings, decimal_mark: str) -> Numbers:
    def is_word(cell: str) -> bool:
        return normalize_number(cell, decimal_mark) is None and classify_cell(cell) is not CellKind.MISSING

    def normalize_cell(cell: str) -> str:
        return escape_formula(cell) if is_word(cell) else normalize_number(cell, decimal_mark) or ""

    plain, is_text = cells, np.zeros(len(cells), bool)
    if decimal_mark == ",":
        # A point is then a thousands mark, and must not parse.
        plain = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    try:
        values = _to_floats(plain, is_empty(plain))
    except pa.ArrowInvalid:
        is_nonstandard = ~match_pattern(plain, _PLAIN_NUMBER)
        nonstandard = cells.filter(is_nonstandard)
        is_text[is_nonstandard] = np.asarray(_convert_distinct(nonstandard, is_word, pa.bool_()))
        plain = pc.replace_with_mask(
            plain, is_nonstandard, _convert_distinct(nonstandard, normalize_cell, pa.string())
        )
        values = _to_floats(plain, is_text | is_empty(plain))
    magnitude = np.abs(values)
    values[np.isinf(magnitude) | ((_SCPI_OVERLOAD[0] <= magnitude) & (magnitude < _SCPI_OVERLOAD[1]))] = (
        np.nan
    )
    return Numbers(values, plain, is_text)


def parse_columns(columns: list[Strings], decimal_mark: str) -> list[Numbers]:
    """As `parse_numbers` for each. They are parsed as one array, since a wide table has short columns."""
    parsed, count = parse_numbers(pa.concat_arrays(columns), decimal_mark), len(columns[0])
    values, is_text = (array.reshape(len(columns), count) for array in (parsed.values, parsed.is_text))
    return [Numbers(values[n], parsed.cells.slice(n * count, count), is_text[n]) for n in range(len(columns))]


def parse_timestamps(parts: list[Strings], parser: TimestampParser) -> Numbers:
    """`parts` are the timestamp's columns. Python parses each minute, and Arrow adds the seconds."""
    timestamps = pc.binary_join_element_wise(*parts, " ")
    seconds = pc.struct_field(pc.extract_regex(timestamps, _SECONDS_FIELD), "seconds").fill_null("0")
    runs = pc.run_end_encode(
        pc.replace_substring_regex(timestamps, _SECONDS_FIELD, r"\1:00", max_replacements=1)
    )
    minutes, counts = runs.values.to_pylist(), np.diff(np.asarray(runs.run_ends), prepend=0)
    starts = np.array([parser.parse_seconds(minute) for minute in minutes])
    is_text = np.isnan(starts)
    is_text[is_text] = [classify_cell(minutes[n]) is not CellKind.MISSING for n in np.flatnonzero(is_text)]
    values = np.repeat(starts, counts) + np.asarray(
        pc.replace_substring(seconds, ",", ".").cast(pa.float64())
    )
    return Numbers(values, timestamps, np.repeat(is_text, counts))


def escape_formulas(cells: Strings) -> Strings:
    """Escape the cells that a spreadsheet would evaluate as formulas."""
    may_be_formula = match_pattern(cells, r"^[^\p{L}\p{N}]|\p{Cc}")
    safe = _convert_distinct(
        cells.filter(may_be_formula),
        lambda cell: cell if find_possible_marks(cell) else escape_formula(cell),
        pa.string(),
    )
    return pc.replace_with_mask(cells, may_be_formula, safe)


def format_numbers(values: Floats) -> Strings:
    """Use the fewest digits that round-trip. NaN becomes an empty cell."""
    return pa.array(values, mask=np.isnan(values)).cast(pa.string()).fill_null("")


def format_csv_rows(columns: list[Strings | Floats]) -> Any:
    """Return the bytes of comma-separated rows."""
    cells = [
        format_numbers(column) if isinstance(column, np.ndarray) else _add_quotes(column)
        for column in columns
    ]
    if len(columns) == 1:
        # A blank line would not be read back as a sample.
        cells[0] = pc.if_else(is_empty(cells[0]), "nan", cells[0])
    cells[-1] = pc.binary_join_element_wise(cells[-1], "", "\n")
    rows = pc.binary_join_element_wise(*cells, ",")
    return rows.buffers()[2][: pc.sum(pc.binary_length(rows)).as_py()]


def _add_quotes(cells: Strings) -> Strings:
    if not (needs_quotes := match_pattern(cells, '[",]')).any():
        return cells
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(needs_quotes, quoted, cells)
