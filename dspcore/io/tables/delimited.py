"""Delimited text, for tables, curves and coefficients: separators, comments and decimal marks."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache
from itertools import compress, pairwise

from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables.timestamps import is_timestamp
from dspcore.io.text import normalize_typography

SPACES = " "
"""The separator that denotes any run of spaces and tabs."""
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
COMMENT_MARK = r"(?:#(?![A-Z]+[/!?])|[%*!]|//|/\*|>>)"
"""A pattern that excludes a spreadsheet's errors, such as #N/A, and the semicolon, which may end a cell."""
SPACED_COMMA = re.compile(r",\s")

_DECLARED = re.compile(r'"?sep=([^\w"])"?[,;\t]*', re.IGNORECASE)
_SPACED_COMMA_ROW = re.compile(r'.*,\t.*|(?=.*\d,\d)(?=.*,\s)(?!.*(?:\d,\d+[,.]\d|\.\d+,\d))[^";|]*')
_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 2**15
_MISSING = re.compile(
    r"|[-–—?*.]+|[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.#\w+)|#?n[/.]?[av]\.?|<na>|null|none|missing"
    r"|#[a-z/0]+[!?]|#+|[+-]?(?:ol|ovl|ovf|ovld|over|under|overload|overflow|overrange|burnout)|err(?:or)?",
    re.IGNORECASE,
)
_ACCOUNTING_MINUS = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_SIMPLE_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]? ?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class CellKind(Enum):
    MISSING = auto()
    NUMBER = auto()
    TIMESTAMP = auto()
    TEXT = auto()


def split_lines(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Return one row of trimmed cells for each line, even if a line has unbalanced quotation marks."""
    if separator == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        rows = []
    if len(rows) != len(lines):
        if len(lines) > 1:
            return [split_lines([line], separator)[0] for line in lines]
        rows = [lines[0].split(separator)]
    return [list(map(str.strip, row)) for row in rows]


def has_spaced_commas(lines: list[str]) -> bool:
    """Return whether `SPACED_COMMA` separates the cells, which may then have decimal commas, as REW's do."""
    return 2 * sum(bool(_SPACED_COMMA_ROW.fullmatch(line[:120])) for line in lines) > len(lines)


def classify_cell(cell: str) -> CellKind:
    if _SIMPLE_NUMBER.fullmatch(cell) or find_possible_marks(cell):
        return CellKind.NUMBER
    if is_missing(cell):
        return CellKind.MISSING
    return CellKind.TIMESTAMP if is_timestamp(cell) else CellKind.TEXT


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def _normalize_spelling(cell: str) -> str:
    """Spreadsheets may show a negative number as (1.5) or 1.5-."""
    plain = normalize_typography(cell.strip()).lower().replace("d", "e")
    match = _ACCOUNTING_MINUS.fullmatch(plain) if plain.endswith((")", "-")) else None
    return f"-{match[1] or match[2]}" if match else plain


@lru_cache(2**13)
def find_possible_marks(cell: str) -> str:
    """Return the decimal marks with which `cell` parses as a number."""
    plain = _normalize_spelling(cell)
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(plain))


def count_decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """Count the decimal marks of the unambiguous cells, such as "1,5" but not "1,500"."""
    return Counter(marks for marks in map(find_possible_marks, cells) if len(marks) == 1)


def find_decimal_mark(
    cells: Sequence[str], separator: str, file_marks: Counter[str] | None = None, *, is_sorted: bool = False
) -> str | None:
    """Return the decimal mark of a column, or None if its "1,234" may be either 1.234 or 1234.

    The evidence, strongest first: the column's unambiguous cells, the order of its values if it is usually
    sorted, `file_marks` from `count_decimal_marks`, and the convention that goes with `separator`.
    """
    numbers = list(filter(find_possible_marks, cells))
    marks = count_decimal_marks(numbers)
    if is_sorted and not marks:
        ordered_marks = [mark for mark in ".," if _is_monotonic(numbers, mark)]
        marks = Counter(ordered_marks if len(ordered_marks) == 1 else ())
    if evidence := marks or file_marks:
        return evidence.most_common(1)[0][0]
    if not (example := re.search("[.,]", "".join(numbers))):
        return "," if separator == ";" else "."
    if is_sorted or separator == ";":
        # A fixed three decimals gives no integers, and values below 1000 have no thousands separator.
        return None if any(cell.lstrip("+-").isdigit() for cell in numbers) else example[0]
    return "." if example[0] == "." else None


def _is_monotonic(cells: list[str], mark: str) -> bool:
    values = [float(normalize_number(cell, mark) or "nan") for cell in cells]
    return sorted(values) in (values, values[::-1])


def normalize_number(cell: str, mark: str) -> str | None:
    """Return `cell` with a decimal point and no thousands separators, or None if it is not a number."""
    plain = _normalize_spelling(cell)
    if not _NUMBERS[mark].fullmatch(plain):
        return None
    return re.sub("[, ']" if mark == "." else "[. ']", "", plain).replace(",", ".")


def find_separator(lines: list[str], decimal_mark: str | None) -> str:
    """Return the separator that puts the most digits inside cells that are numbers or timestamps."""
    if declared := _DECLARED.fullmatch(lines[0].strip(" ")):
        return declared[1]
    with_digits = [line for line in lines if re.search(r"\d", line)]
    # The later half, since titles and settings come first.
    body = with_digits[len(with_digits) // 2 :][-_SAMPLED_LINES:]
    while len(body) > 4 and sum(map(len, body)) > _SAMPLED_CHARACTERS:
        body = body[: len(body) // 2]
    scores = {separator: _score_separator(body, separator) for separator in SEPARATOR_NAMES}
    best = [separator for separator, score in scores.items() if score >= 0.9 * max(scores.values())]
    splitting = [separator for separator in best if _find_modal_width(body, separator) > 1]
    if not splitting:
        return best[0]
    if splitting[0] == "," and best[0] != "," and _has_commas_in_numbers(lines, body, decimal_mark):
        return best[0]
    # In "20,5 100,5" the space separates two numbers, rather than the thousands of "5 100".
    if splitting == [",", SPACES] and any(re.search(r"(?:^|,)\d+ \d{3}(?:,|$)", line) for line in body):
        return SPACES
    return splitting[0]


def _score_separator(lines: list[str], separator: str) -> float:
    """Sum the parsed fraction of each line's digits, so that a long comment weighs as much as a row."""
    total = 0.0
    for row in split_lines(lines, separator):
        digits = [sum(map(str.isdigit, cell)) for cell in row]
        # "20.500," is the first cell of "20.500,\t1" only if the comma is the separator.
        is_value = [classify_cell(cell) is not CellKind.TEXT and not cell.endswith(",") for cell in row]
        total += sum(compress(digits, is_value)) / max(sum(digits), 1)
    return total


def _find_modal_width(lines: list[str], separator: str) -> int:
    return Counter(map(len, split_lines(lines, separator))).most_common(1)[0][0] if lines else 0


def _has_commas_in_numbers(lines: list[str], body: list[str], decimal_mark: str | None) -> bool:
    """Return whether a line such as "12,5" is one number rather than two."""
    if decimal_mark is not None:
        return decimal_mark == ","
    rows = [row for row in split_lines(body, ",") if find_possible_marks(",".join(row))]
    if not rows:
        return False
    first_row = next(index for index, line in enumerate(lines) if find_possible_marks(line))
    heading = next((line for line in reversed(lines[:first_row]) if line.strip()), "")
    if len(split_lines([heading], ",")[0]) == _find_modal_width(body, ","):
        return False
    if len(set(map(len, rows))) > 1 or any(re.match(r"0\d", row[-1]) or row[0] == "-0" for row in rows):
        return True
    leading = [float(row[0]) for row in rows if re.fullmatch(r"[+-]?\d+", row[0])]
    if len(leading) > 2 and all(earlier < later for earlier, later in pairwise(leading)):
        return False
    if heading or len(rows[0]) != 2 or any("." in row[1] for row in rows):
        return bool(heading) and all(find_possible_marks(",".join(row)) != "." for row in rows)
    example = ",".join(rows[0])[:40]
    raise ContentError(
        ErrorCode.AMBIGUOUS,
        f"has rows such as {example!r}, which may be two columns or one with a decimal comma. "
        "Specify the decimal mark, or add a row of column names.",
        "decimal_mark",
    )
