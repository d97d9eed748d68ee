"""Finds the rows and headings of a curve in delimited text, and parses cells that may have units."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables.delimited import (
    COMMENT_MARK,
    SEPARATOR_NAMES,
    SPACED_COMMA,
    SPACES,
    CellKind,
    count_decimal_marks,
    find_decimal_mark,
    find_possible_marks,
    find_separator,
    has_spaced_commas,
    is_missing,
    normalize_number,
    split_lines,
)
from dspcore.io.tables.header import pad_row, parse_heading, split_heading
from dspcore.io.text import normalize_typography
from dspcore.units import parse_frequency, parse_number

MAX_ROW_COUNT = 300_000
MAX_COLUMN_COUNT = 64

_MAX_LINE_LENGTH = 4000
_SAMPLED_ROW_COUNT = 200
_MAX_HEADING_LINE_COUNT = 6
_FREQUENCY_WORD = re.compile(r"freq|hz\b|rad/s", re.IGNORECASE)
_COMMENT = re.compile(rf"[\"']?(?:{COMMENT_MARK}|;(?![^;\w]*\w[^;]*;))[*#%!/;\s]*")
_TRAILING_COMMENT = re.compile(rf"\s{COMMENT_MARK}.*")
_STARTS_WITH_NUMBER = re.compile(r"[\s,;|\"'=]*[+-]?[.,]?\d")
_NUMBER = re.compile(
    r"[+-]?[.,]?\d[\d.,' ]*+(?:e[+-]?\d+)?\s*(?:[kmg]\d*)?(?:hz|db\w*|°|deg)?", re.IGNORECASE
)
_SPACED_UNIT = re.compile(r"(?<=\d) (?=(?:[kmg]?hz|db|deg)\b|°)", re.IGNORECASE)
_SPICE_PAIR = re.compile(r"\(([^(),]*dB),([^(),]*)\)")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_UNIT_SUFFIX = re.compile(r"(?<=\d) ?(?:[kmg]?hz|k|db\w*|°|deg)", re.IGNORECASE)
_DEGREES_SUFFIX = re.compile(r" ?(?:°|deg)$", re.IGNORECASE)
_INTEGER_KILO = re.compile(r"^(\d+) ?[kK]$")
_INFINITY = re.compile(r"\+?(?:inf(?:inity)?|∞)", re.IGNORECASE)
_TAB_ALIGNED_ROW = re.compile(r"[^;|]*\t\t[^;|]*")
_DECIBEL_UNITS = dict.fromkeys(("db", "dbspl", "dbfs", "dbr", "dbv", "dbu"), 1.0)


@dataclass
class TextTable:
    headings: list[str]
    """One for each column, or none."""
    rows: list[list[str]]
    """All of one length."""
    line_numbers: list[int]
    restarts: list[int]
    """Rows that follow a repeat of the headings."""
    preamble: str
    """The last lines above the first row, which may state units."""
    separator: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def is_numeric(self, index: int) -> bool:
        cells = (row[index] for row in self.rows if row[index])
        return any(_NUMBER.fullmatch(cell) or find_possible_marks(cell) for cell in cells)

    def get_heading(self, index: int) -> str:
        return self.headings[index] if self.headings else ""

    def has_decibel_cells(self, index: int) -> bool:
        return any("db" in row[index].lower() for row in _sample_evenly(self.rows))

    def has_unit(self, index: int) -> np.ndarray:
        return np.array([row[index][-1:] in ("z", "Z", "k", "K") for row in self.rows])

    def parse_column(self, index: int, *, is_frequency: bool) -> Floats:
        """Return the values, with NaN where one is missing."""
        cells = [row[index] for row in self.rows]
        mark = self._find_decimal_mark(cells) if is_frequency else None
        values = []
        for line, cell in zip(self.line_numbers, cells, strict=True):
            try:
                values.append(_parse_cell(cell, mark))
            except SpecError as error:
                quantity = "a frequency" if is_frequency else "a magnitude or a phase"
                raise ContentError(
                    ErrorCode.NOT_A_NUMBER, f"has {cell[:40]!r} on line {line}, which is not {quantity}."
                ) from error
        return np.array(values)

    def parse_phases(self, index: int) -> Floats:
        """As `parse_column`, for cells that may end in a unit of degrees."""
        rows = [[_DEGREES_SUFFIX.sub("", row[index])] for row in self.rows]
        return replace(self, rows=rows).parse_column(0, is_frequency=False)

    def _find_decimal_mark(self, cells: list[str]) -> str:
        """Return the decimal mark, which determines whether "1,000" and "1.000" are 1 or 1000."""
        numerals = [_INTEGER_KILO.sub(r"\g<1>000", re.sub(r"(?i)\s*hz$", "", cell)) for cell in cells]
        if not (example := next(filter(_MAY_BE_THOUSANDS.fullmatch, numerals), None)):
            return "."
        sampled = (_UNIT_SUFFIX.sub("", cell) for row in _sample_evenly(self.rows) for cell in row)
        if mark := find_decimal_mark(numerals, self.separator, count_decimal_marks(sampled), is_sorted=True):
            return mark
        raise ContentError(
            ErrorCode.AMBIGUOUS,
            f"has the frequency {example!r}, which is ambiguous. Save it without thousands separators.",
        )


def split_table(text: str) -> TextTable:
    """Raises `ContentError` if `text` has no table, or exceeds a limit."""
    lines = normalize_typography(text).split("\n", 2 * MAX_ROW_COUNT)
    if len(lines) > 2 * MAX_ROW_COUNT:
        raise _make_row_limit_error()
    numbered = {number: line.strip(" ") for number, line in enumerate(lines, 1) if line.strip(' \t,;|"')}
    if not numbered:
        raise ContentError(ErrorCode.EMPTY, "is empty.")
    rows, separator = _find_rows(numbered)
    line_numbers, width = list(rows), max(map(len, rows.values()))
    if width > MAX_COLUMN_COUNT:
        raise ContentError(ErrorCode.LIMIT, f"has {width} columns; the limit is {MAX_COLUMN_COUNT}.")
    above = [line for number, line in numbered.items() if number < line_numbers[0]][-_MAX_HEADING_LINE_COUNT:]
    headings = _find_headings(above, separator, width)
    for number, cells in rows.items():
        if 0 < len(headings) < len(cells) and _NUMBER.fullmatch(cells[-1]):
            raise ContentError(
                ErrorCode.CELL_COUNT,
                f"has more values on line {number} than it has headings. If a comma is both the decimal mark "
                "and the separator, save it with semicolons or tabs between the columns.",
            )
    repeats = [number for number, line in numbered.items() if line in above[-2:] and len(line) > 3]
    return TextTable(
        pad_row(headings, width) if headings else [],
        [pad_row(cells, width) for cells in rows.values()],
        line_numbers,
        np.searchsorted(line_numbers, repeats[:100]).tolist(),
        "\n".join(line[:_MAX_LINE_LENGTH] for line in above),
        separator,
    )


def _find_rows(lines: dict[int, str]) -> tuple[dict[int, list[str]], str]:
    """Return the cells by line number, without titles, comments and footers, and the separator."""
    lines = {
        number: line if _is_plain(line) else _strip_annotations(line)
        for number, line in lines.items()
        if not _COMMENT.match(line[:_MAX_LINE_LENGTH])
    }
    numeric = {number: line for number, line in lines.items() if _STARTS_WITH_NUMBER.match(line)}
    if len(lines) > MAX_ROW_COUNT:
        raise _make_row_limit_error()
    if long_line_numbers := [number for number, line in numeric.items() if len(line) > _MAX_LINE_LENGTH]:
        raise ContentError(
            ErrorCode.LIMIT,
            f"has over {_MAX_LINE_LENGTH} characters on line {long_line_numbers[0]}.",
        )
    sample = _sample_evenly(list(numeric.values()))
    if has_spaced_commas(sample):
        lines = {number: SPACED_COMMA.sub(";", line) for number, line in lines.items()}
    elif 2 * sum(bool(_TAB_ALIGNED_ROW.fullmatch(line[:120])) for line in sample) > len(sample):
        # Several tabs align a column, and leave no empty cells.
        lines = {number: line.replace("\t", " ") for number, line in lines.items()}
    sample = [lines[number] for number in _sample_evenly(list(numeric))]
    separator = find_separator([_UNIT_SUFFIX.sub("", line).replace("=", "") for line in sample] or [""], ".")
    rows: dict[int, list[str]] = {}
    for number, cells in zip(lines, _split_rows(lines.values(), separator), strict=True) if numeric else ():
        # A title or a date may start with a digit too, and a row may have a mistyped frequency.
        if (rows and number in numeric) or _is_data_row([cell for cell in cells if cell]):
            rows[number] = cells
    if not rows:
        raise ContentError(
            ErrorCode.NO_DATA, "holds no table of frequency and gain in dB. It needs the two on each line."
        )
    return rows, separator


def _is_plain(line: str) -> bool:
    """Nearly all lines are bare numbers, and can skip the regular expressions."""
    return not line.strip("0123456789.,;+-eE \t")


def _strip_annotations(line: str) -> str:
    """Remove a trailing comment, and the brackets that SPICE puts around a gain and its phase."""
    return _SPICE_PAIR.sub(r"\1\t\2", _TRAILING_COMMENT.sub("", line[: _MAX_LINE_LENGTH + 1]))


def _is_data_row(cells: list[str]) -> bool:
    has_values = [bool(re.search(r"\d", cell)) or is_missing(cell) for cell in cells[:2]]
    if len(cells) < 2 or not has_values[0]:
        return False
    if _NUMBER.fullmatch(cells[0]) and has_values[1]:
        return True
    return ":" not in cells[0] and all(_NUMBER.fullmatch(cell) for cell in cells[1:])


def _make_row_limit_error() -> SpecError:
    return ContentError(
        ErrorCode.LIMIT, f"has more than {MAX_ROW_COUNT:,} rows. Export it with fewer points per octave."
    )


def _sample_evenly[Item](items: list[Item]) -> list[Item]:
    return items[:: max(len(items) // _SAMPLED_ROW_COUNT, 1)]


def _split_rows(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Return the cells of each line, without the empty ones at its end."""
    lines = [line[:_MAX_LINE_LENGTH] for line in lines]
    if separator == SPACES:
        lines = [line if _is_plain(line) else _SPACED_UNIT.sub("", line) for line in lines]
    rows = [[cell.strip("=\"' \t") for cell in row] for row in split_lines(lines, separator)]
    for cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return rows


def _find_headings(above: list[str], separator: str, width: int) -> list[str]:
    """Return the column names in the lines `above` the table. They may have another separator than it."""
    rows = []
    for line in above:
        comment = _COMMENT.match(line := line[:_MAX_LINE_LENGTH])
        if ":" in line or (comment and not _FREQUENCY_WORD.search(line)):
            continue
        line = line[comment.end() if comment else 0 :]
        line = line if separator == "\t" else re.sub("\t+", "\t", line)
        marks = (separator.strip(" ") or "\t", *SEPARATOR_NAMES)
        options = [
            split_heading(text, mark, width) for text in (line.rstrip(",;|\t"), line) for mark in marks
        ]
        names, own = next((cells for cells in options if len(cells) == width), None), options[0]
        # Trailing columns may be empty, or have no heading. SPICE has one heading for a gain and its phase.
        if not names and re.match(r"(?i)\W*fr", line) and own != split_heading(line, SPACES, len(own)):
            names = own
        if names and len(names) > 1:
            rows.append(names)
    has_frequency = any(_FREQUENCY_WORD.search(row[0]) for row in rows[-2:])
    lines = ["\t".join(name.strip("\"' ") for name in row) for row in rows[-2 if has_frequency else -1 :]]
    return (
        parse_heading(lines, "\t", [CellKind.NUMBER if name else None for name in rows[-1]])[0]
        if rows
        else []
    )


def _parse_cell(cell: str, frequency_mark: str | None) -> float:
    """Parse a frequency if `frequency_mark` is set, and otherwise a gain, which is always below 1000."""
    mark = frequency_mark or ("," if "," in cell else ".")
    if cell[-1:].isdigit() and "_" not in cell and ("," if mark == "." else ".") not in cell:
        try:
            if math.isfinite(value := float(cell.replace(",", "."))):
                return value
        except ValueError:
            pass
    if is_missing(cell) and not _INFINITY.fullmatch(cell):
        return math.nan
    if numeral := normalize_number(cell, mark):
        cell, mark = numeral, "."
    if frequency_mark:
        return parse_frequency(cell, decimal_mark=mark)
    return parse_number(cell, _DECIBEL_UNITS, decimal_mark=mark)
