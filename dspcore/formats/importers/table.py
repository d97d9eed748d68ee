"""Rows of numbers with no brackets: CSV in any dialect, a console's output, Octave's text files."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from dspcore.formats.importers.context import (
    ImportContext,
    make_number_error,
    quote_excerpt,
    validate_token_count,
    validate_value_count,
)
from dspcore.formats.importers.numbers import UNSIGNED, parse_literal
from dspcore.formats.importers.result import WarningCode
from dspcore.formats.importers.variables import (
    Content,
    Variable,
    is_known_name,
    parse_coefficient_label,
    split_variable_name,
)
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables.delimited import (
    COMMENT_MARK,
    SPACED_COMMA,
    find_decimal_mark,
    find_separator,
    has_spaced_commas,
    split_lines,
)

_COMMENT = re.compile(rf"[\"']?{COMMENT_MARK}+\s*")
_LABEL = re.compile(r"([^\W\d][^=:,;\t]{0,60}?)\"? {0,40}[=:]")
_COMMON_FACTOR = re.compile(rf"({UNSIGNED}) {{0,4}}\*")
_MORE_COLUMNS = re.compile(r"Columns? (\d{1,6})(?: (?:through|and) \d+)?:?")
_SPACED_IMAGINARY = re.compile(rf"(?<=[\d.]) {{0,20}}([+-]) {{0,20}}(?={UNSIGNED}[ij]\b)")
_NUMERIC_RUN = re.compile(r"(?:^|(?<=[\s;,|\"]))[-+(\"]{0,3}[.,]?\d[\d\s.,;|eE+\-\"()ij]*$")
_WORD = re.compile(r"-?[^\W\d_][^.]*")
_NOT_A_VALUE = re.compile(r"[+-]?(?:nan|inf|n/?a|null|none)", re.IGNORECASE)
_ACCOUNTING_NEGATIVE = re.compile(
    r'(?<![^\s,;|"])(?:\((\d+[.,]\d+(?:[eE][+-]?\d+)?|(?<=..)\d+)\)|(\d+(?:[.,]\d+)?)-)(?![^\s,;|"])'
)
_PLAIN_ROW = re.compile(r'[-+.,;"\deE \t]+', re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r",0\d|(?<!\d)0,\d\d|,\d{5}")
_ARRAY_NAMES = [
    (content, "")
    for content in (Content.NUMERATOR, Content.DENOMINATOR, Content.ZEROS, Content.POLES, Content.SOS)
]

_SAMPLE_LINE_COUNT = 1000
_MAX_SAMPLE_LINE_LENGTH = 20_000
"""The sample size for dialect detection. Beyond it, rows of plain numbers use a fast path."""

Row = list[complex | None]
"""None is an empty cell."""


@dataclass
class _Block:
    name: str = ""
    header: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    """The indices of the rows that follow a blank line."""
    factor: float = 1.0
    next_row: int | None = None
    """The row that the next line continues, once a console has begun to wrap columns."""


def parse_table(text: str, context: ImportContext) -> list[Variable]:
    lines = text.split("\n")
    runs = _sample_numeric_runs(lines)
    # "1,2" alone is more likely two integers than one decimal number.
    is_decimal = any(map(_DECIMAL_COMMA.search, runs)) and not any("." in run for run in runs)
    if is_decimal and has_spaced_commas(runs):
        lines, runs = ([SPACED_COMMA.sub(";", line) for line in part] for part in (lines, runs))
    delimited = [run for run in runs if re.search(r"[\t;,|]", run)]
    dialect = _Dialect(runs, find_separator(delimited or [""], "," if is_decimal else "."))
    blocks, follows_blank, count, plain_count = [_Block()], False, 0, 0
    for line_number, line in enumerate(lines, 1):
        block = blocks[-1]
        is_long = len(block.rows) >= _SAMPLE_LINE_COUNT or len(line) > _MAX_SAMPLE_LINE_LENGTH
        if is_long and (row := dialect.parse_plain_row(line)):
            validate_value_count(plain_count := plain_count + len(row))
            _add_row(blocks, "", row, line_number, after_blank=follows_blank)
            follows_blank = False
            continue
        validate_token_count(len(line) // 8)
        line = _normalize_numbers(line)
        if not line.strip(' \t,;|"-=_'):
            follows_blank = True
        elif match := _COMMON_FACTOR.fullmatch(line):
            block.factor = (parse_literal(match[1]) or 0).real
        elif match := _MORE_COLUMNS.fullmatch(line):
            block.next_row = 0 if int(match[1]) > 1 else None
        else:
            label, row = dialect.parse_line(line, line_number, block.header)
            count += len(row) + 1
            validate_token_count(count)
            in_column = len(block.rows[-1]) == 1 if block.rows else bool(block.name)
            if in_column and len(row) == 1 and label and not (is_known_name(label) or _LABEL.match(line)):
                raise make_number_error(line, line_number)
            if not row:
                _handle_heading(blocks, line, dialect)
            elif block.next_row is not None and block.next_row < len(block.rows):
                block.rows[block.next_row] += row
                block.next_row += 1
            else:
                _add_row(blocks, label, row, line_number, after_blank=follows_blank)
            follows_blank = False
    return [variable for block in blocks if block.rows for variable in _convert_block(block, context)]


def _sample_numeric_runs(lines: list[str]) -> list[str]:
    """Return the numbers at the end of each of the first lines, without its label."""
    sample = (_normalize_numbers(line[:_MAX_SAMPLE_LINE_LENGTH]) for line in lines[:_SAMPLE_LINE_COUNT])
    matches = (_NUMERIC_RUN.search(line[-400:]) for line in sample if not _COMMENT.match(line))
    return [match[0].strip(" \t,;|") for match in matches if match]


def _normalize_numbers(line: str) -> str:
    """MATLAB spaces out a complex number, and a spreadsheet may show -1.5 as (1.5) or 1.5-."""
    return _ACCOUNTING_NEGATIVE.sub(_format_negative, _SPACED_IMAGINARY.sub(r"\1", line).strip(" "))


def _format_negative(match: re.Match[str]) -> str:
    return f"-{match[1] or match[2]}"


class _Dialect:
    """The separator and decimal mark, from a sample of lines. Unlike a table's, the rows may be ragged."""

    def __init__(self, runs: list[str], separator: str) -> None:
        cells = [token for row in split_lines(runs, separator) for cell in row for token in cell.split()]
        self._delimiter = separator.strip(" ")
        self._decimal_comma = any("," in cell.strip(",") for cell in cells)
        self._maybe_thousands = self._decimal_comma and (
            any("." in cell for cell in cells) or find_decimal_mark(cells, self._delimiter) != ","
        )

    def split_cells(self, line: str) -> list[str]:
        fallback_delimiters = "\t;" if self._decimal_comma else "\t;,"
        delimiter = next((mark for mark in self._delimiter + fallback_delimiters if mark in line), None)
        if delimiter is None:
            return [cell.strip("\"'") for cell in line.split()]
        return [cell.strip(" \t\"';,") for cell in split_lines([line], delimiter)[0]]

    def parse_plain_row(self, line: str) -> Row:
        """Return the values of a line that holds only decimal numbers and separators, or else []."""
        if self._maybe_thousands or not _PLAIN_ROW.fullmatch(line) or _has_empty_cell(line):
            return []
        spaced = line.replace(",", "." if self._decimal_comma else " ").replace(";", " ").replace('"', " ")
        try:
            return list(map(float, spaced.split()))
        except ValueError:
            return []

    def parse_line(self, line: str, line_number: int, header: list[str]) -> tuple[str, Row]:
        """Return the line's label and values. A line of text has no values."""
        if _COMMENT.match(line):
            return "", []
        line, label = re.split(r"\s(?:#(?![A-Z]+[/!?])|%|//)", line, maxsplit=1)[0], ""
        if match := _LABEL.match(line.lstrip('"')):
            label, line = match[1], line.lstrip('"')[match.end() :].strip(" \t,;")
        words = self.split_cells(line)
        if len(words) == len(header) and not label and sum(map(self._is_value, words)) > 2:
            # Ignore columns of comments.
            words = [word if is_known_name(name) else "" for word, name in zip(words, header, strict=True)]
        cells = [
            token
            for cell in words
            for token in (cell.split() if cell.split() and all(map(self._is_value, cell.split())) else [cell])
        ]
        while cells and not cells[-1]:
            cells.pop()
        values = [self._parse_cell(cell, line_number) for cell in cells]
        first = next((index for index, value in enumerate(values) if value is not None), len(cells))
        leading = [cell for cell in cells[:first] if cell]
        if all(_WORD.fullmatch(cell) and not _NOT_A_VALUE.fullmatch(cell) for cell in leading) and leading:
            label, cells, values = " ".join([label, *leading]).strip(), cells[first:], values[first:]
        invalid_cells = [cell for cell, value in zip(cells, values, strict=True) if cell and value is None]
        valid_count = sum(value is not None for value in values)
        if not invalid_cells:
            return label, values
        # A title may hold a number or two. A line of mostly numbers, or with a damaged number, is a row.
        has_damaged_number = any(
            re.match(r"[+-]?\d*[.,]\d{3}|#", cell) or _NOT_A_VALUE.fullmatch(cell) for cell in invalid_cells
        )
        has_damaged_number |= any(
            re.search(r"\d[.,]\d{6}", cell) and (valid_count or _PLAIN_ROW.fullmatch(cell))
            for cell in invalid_cells
        )
        fractions = sum(value is not None and not value.real.is_integer() for value in values)
        if label:
            is_row = valid_count > len(invalid_cells) + 2 or (
                fractions > 0 and split_variable_name(label) in _ARRAY_NAMES
            )
        else:
            is_row = valid_count > len(invalid_cells) or fractions >= len(invalid_cells) or has_damaged_number
        if is_row:
            raise make_number_error(invalid_cells[0], line_number)
        return "", []

    def _is_value(self, cell: str) -> bool:
        return parse_literal(cell.replace(",", ".") if self._decimal_comma else cell) is not None

    def _parse_cell(self, cell: str, line_number: int) -> complex | None:
        if self._maybe_thousands and _GROUPED.fullmatch(cell):
            message = f"the comma in {cell!r} may mark thousands or decimals. Write the number without it."
            raise ContentError(ErrorCode.SYNTAX, message, value=cell, line=line_number)
        return parse_literal(cell.replace(",", ".") if self._decimal_comma else cell)


def _has_empty_cell(line: str) -> bool:
    cells = line.replace(";", ",").rstrip(", ")
    return cells.startswith(",") or ",," in cells


def _handle_heading(blocks: list[_Block], line: str, dialect: _Dialect) -> None:
    comment = _COMMENT.match(line)
    words = line[comment.end() :] if comment else line
    name = re.sub(r"^name: ", "", words).strip(" \t,;\"'")
    content, stem = split_variable_name(name)
    is_array_name = (content is not None and not stem) or name.endswith("=") or words.startswith("name: ")
    is_array_name |= content is not None and name.endswith(":") and len(stem.split()) < 3
    cells = dialect.split_cells(words)
    # A sentence such as "a lowpass with a gain of 2" has words that could be headings too.
    parts, is_prose = sum(map(is_known_name, cells)), cells == words.split()
    is_header = parts > (max(1, len(cells) / 2) if is_prose else 1) and "=" not in words
    if blocks[-1].rows and (is_array_name or is_header or not comment):
        # Rows that continue after a comment keep the same header.
        blocks.append(_Block(header=blocks[-1].header))
    if is_header and all(len(cell.split()) < 4 for cell in cells):
        blocks[-1].header = cells
    elif is_array_name:
        blocks[-1].name, blocks[-1].header = name.rstrip(" =:"), []


def _add_row(blocks: list[_Block], label: str, row: Row, line_number: int, *, after_blank: bool) -> None:
    block = blocks[-1]
    if label and block.header and len(block.header) > len(row):
        # The label occupies a column.
        row = [None] * (len(block.header) - len(row)) + row
    elif label and (is_known_name(label) or len(row) < 3):
        blocks.insert(len(blocks) - (not block.rows), _Block(label, rows=[row], lines=[line_number]))
        if block.rows:
            blocks.append(_Block())
        return
    if after_blank and block.rows:
        block.gaps.append(len(block.rows))
    block.rows.append(row)
    block.lines.append(line_number)


def _convert_block(block: _Block, context: ImportContext) -> list[Variable]:
    rows, lines = block.rows, block.lines
    if block.header:
        return _convert_columns(block)
    first_row = [value for value in rows[0] if value is not None]
    if (
        has_column_numbers := len(rows) > 1
        and len(first_row) > 2
        and first_row == list(range(len(first_row)))
    ):
        # The column numbers that pandas writes.
        rows, lines = rows[1:], lines[1:]
    width = max(map(len, rows))
    validate_value_count(width * len(rows))
    used = [
        index for index in range(width) if any(row[index] is not None for row in rows if index < len(row))
    ]
    if len(rows) == 1:
        used = list(range(used[0], width))
    rows = [[row[index] for index in used if index < len(row)] for row in rows]
    if len(used) > (1 if len(rows) > 3 else 2) and _has_row_numbers(rows, is_likely=has_column_numbers):
        rows = [row[1:] for row in rows]
    if len(used) <= 3 and len(rows) > 3:
        # Columns such as b and a may differ in length.
        columns = [_get_column(rows, lines, index) for index in range(max(map(len, rows)))]
        rows = [[column[n] if n < len(column) else 0 for column in columns] for n in range(len(rows))]
    for row, line in zip(rows, lines, strict=True):
        if None in row:
            raise ContentError(ErrorCode.MISSING, f"column {row.index(None) + 1} is empty.", line=line)
        if len(row) != len(rows[0]) and len(rows) > 3:
            message = f"found {len(row)} values, but line {lines[0]} has {len(rows[0])}."
            error = ContentError(ErrorCode.SHAPE, message, value=len(row), line=line)
            return [Variable.from_error(block.name, error)]
    values = [[(value or 0) * block.factor for value in row] for row in rows]
    # In a single column, blank lines separate zeros, poles and gain, or b from an a that starts with 1.
    has_parts = block.gaps and (block.gaps[1:] == [len(rows) - 1] or values[block.gaps[0]] == [1])
    if len(used) == 1 and not block.name and has_parts and len(block.gaps) <= 2 < len(rows) - 1:
        boundaries = [0, *block.gaps, len(rows)]
        return [Variable.from_values("", [row[0] for row in values[a:b]]) for a, b in pairwise(boundaries)]
    if len(used) == 1 and block.gaps:
        _validate_blank_lines(block, [row[0] for row in values], context)
    return [Variable.from_rows(block.name, values)]


def _validate_blank_lines(block: _Block, column: list[complex], context: ImportContext) -> None:
    """In a single column, a spreadsheet saves an empty cell as a blank line."""
    first = block.gaps[0]
    is_layout = len(block.gaps) > 1 and block.gaps == list(range(first, len(column), first))
    if is_layout or len(column) < 3:
        return
    line, mirror_index = block.lines[first - 1] + 1, len(column) - first
    if len(block.gaps) == 1 and not _is_mirrored(column):
        index = mirror_index - (mirror_index > first)
        if len(column) > 6 and _is_mirrored(column[:index] + column[index + 1 :]):
            message = "the line is blank, and the symmetry of the other values shows that one is missing."
            raise ContentError(ErrorCode.MISSING, message, line=line)
    elif len(block.gaps) == 1 and mirror_index != first:
        return
    context.warn(
        WarningCode.BLANK_LINE,
        f"Line {line} is blank, and was skipped. If it is an empty cell, a value is missing there.",
    )


def _is_mirrored(values: list[complex]) -> bool:
    return any(values == [sign * value for value in reversed(values)] for sign in (1, -1))


def _has_row_numbers(rows: list[Row], *, is_likely: bool) -> bool:
    first_column = [row[0] for row in rows if row]
    if len(rows) < 2 or not any(first_column == list(range(n, n + len(rows))) for n in (0, 1)):
        return False
    # Two rows may start with 0, 1 or 1, 2 by chance: b0 = 0 above a0 = 1, or two sections with b0 = 1 and 2.
    has_a0_at_index_4, has_a0_at_index_3 = (
        all(len(row) == index + 3 and row[index] == 1 for row in rows) for index in (4, 3)
    )
    return is_likely or has_a0_at_index_4 or len(rows) > 2 or (first_column[0] == 1 and not has_a0_at_index_3)


def _convert_columns(block: _Block) -> list[Variable]:
    header = list(block.header)
    while header and not header[-1]:
        header.pop()
    width = max(map(len, block.rows))
    validate_value_count(width * len(block.rows))
    if width > len(header) + 1:
        message = f"there are {width} values under {len(header)} headings."
        raise ContentError(ErrorCode.SYNTAX, message, line=block.lines[0])
    # A column of row numbers may have no heading.
    header = [""] * (width - len(header)) + header
    variables = []
    for index, name in enumerate(header):
        if parse_coefficient_label(name):
            for row, line in zip(block.rows, block.lines, strict=True):
                if index >= len(row) or row[index] is None:
                    message = f"{quote_excerpt(name)} has no value."
                    raise ContentError(ErrorCode.MISSING, message, value=name, line=line)
        elif split_variable_name(name)[0] is None:
            continue
        column = [value * block.factor for value in _get_column(block.rows, block.lines, index)]
        variables.append(Variable.from_values(name, column))
    return variables


def _get_column(rows: list[Row], lines: list[int], index: int) -> list[complex]:
    """Return a column's values. It may end before the last row, but must have no gaps."""
    cells = [row[index] if index < len(row) else None for row in rows]
    values = [cell for cell in cells if cell is not None]
    if None in cells[: len(values)]:
        raise ContentError(ErrorCode.MISSING, f"column {index + 1} is empty.", line=lines[cells.index(None)])
    return values
