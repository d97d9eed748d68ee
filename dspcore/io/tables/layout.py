"""Finds where a table's data starts, and what its columns hold, from the first lines of the file."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain

from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables.affixes import CellAffixes
from dspcore.io.tables.delimited import (
    CellKind,
    classify_cell,
    count_decimal_marks,
    find_decimal_mark,
    find_possible_marks,
    split_lines,
)
from dspcore.io.tables.header import VALUE_KINDS, append_unit, find_tabulated_settings, pad_row, parse_heading
from dspcore.io.tables.options import MAX_COLUMN_COUNT
from dspcore.io.tables.stated_rate import StatedRate, find_start_time_s, parse_stated_rates
from dspcore.io.tables.table import Column
from dspcore.io.tables.timestamps import is_timestamp

_SAMPLED_CELLS = 4000
_MAX_STRAY_ROW_COUNT = 3
"""The maximum number of numeric rows above the column names."""
_UNIX_TIME = r"[1-3]\d{9}\.0+"


@dataclass(frozen=True, kw_only=True)
class TableLayout:
    separator: str
    first_line: int
    """The first line of data, counted from 0."""
    width: int
    columns: list[Column]
    """Excludes columns that hold an instrument's settings. The roles are not yet assigned."""
    timestamp_columns: list[int]
    """The indexes of the columns that form the first timestamp of a row."""
    optional_columns: set[int]
    """The indexes of columns with no name, or no cell in most rows. They are omitted if they stay empty."""
    example_row: list[str]
    stated_rates: list[StatedRate]
    start_s: float
    preamble: list[str]
    """The lines above the data, and the settings beside it, that the column names do not carry."""
    stray_line: int | None
    """A row of numbers above the names, which is not read."""


def find_layout(
    lines: list[str], separator: str, decimal_mark: str | None, affixes: CellAffixes
) -> TableLayout:
    """Raises `ContentError` if `lines` have no regular numeric columns."""
    rows = split_lines(lines, separator)
    kinds = _classify_columns(rows)
    first, stray = _find_first_data_row(rows, kinds)
    first -= first > 0 and _is_damaged_data(rows[: first + 1], kinds)
    names, preamble = parse_heading(
        lines[:first], separator, kinds, has_row_numbers=_has_row_numbers(rows[first : first + 3])
    )
    tabulated = find_tabulated_settings(rows[:first])
    setting_lines = list(chain(lines[:first], *tabulated.values()))
    rates, start_s = parse_stated_rates(setting_lines), find_start_time_s(setting_lines)
    if first == 0 and _is_empatica(rows):
        first, rates, start_s, preamble = 2, [StatedRate(float(rows[1][0]))], float(rows[0][0]), lines[:2]
    if None in kinds:
        side_settings = (
            [cell for cell, kind in zip(row, kinds, strict=False) if kind is None] for row in rows
        )
        preamble += [separator.join(cells) for cells in side_settings if any(cells)]
    modal_width = len(kinds)
    kinds += [CellKind.MISSING] * (len(names) - len(kinds))
    names = pad_row(names, len(kinds))
    for index, (label, unit) in affixes.find_labels(separator).items():
        if index < len(names):
            names[index] = append_unit(label or names[index], unit)
    sampled = rows[first:][: max(8, _SAMPLED_CELLS // len(kinds))]
    data = [pad_row(row, len(kinds)) for row in sampled if _matches_kinds(row, kinds)]
    if not data:
        raise ContentError(
            ErrorCode.NO_DATA, "has no rows of numbers in regular columns. Give each row the same columns."
        )
    columns = _make_columns(names, kinds, data, separator, decimal_mark)
    if any("," in cell for cell in data[-1]) and any(column.decimal_mark == "," for column in columns):
        rates = [rate for rate in rates if not rate.may_be_grouped]
    # Rigol puts settings at the end of its row of names.
    settings = {index for index, name in enumerate(names) if "=" in name or index in tabulated}
    return TableLayout(
        separator=separator,
        first_line=first,
        width=len(kinds),
        columns=columns,
        timestamp_columns=_find_timestamp_columns(kinds, data[-1]),
        optional_columns={
            index
            for index, name in enumerate(names)
            if not name or index >= modal_width or (index in settings and index >= modal_width - 2)
        },
        example_row=data[-1],
        stated_rates=rates,
        start_s=start_s,
        preamble=[line.strip(f"{separator} ") for line in preamble if not re.match(r'(?i)"?sep=', line)],
        stray_line=stray,
    )


def _make_columns(
    names: list[str], kinds: list[CellKind | None], rows: list[list[str]], separator: str, mark: str | None
) -> list[Column]:
    cells = list(zip(*rows, strict=True))
    numeric_cells = (cells[index] for index, kind in enumerate(kinds) if kind is CellKind.NUMBER)
    file_marks = count_decimal_marks(chain.from_iterable(numeric_cells))
    columns = []
    for index, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if kind in (CellKind.NUMBER, CellKind.MISSING):
            if not (column_mark := mark or find_decimal_mark(cells[index], separator, file_marks)):
                example = next(c for c in cells[index] if find_possible_marks(c) and {*c} & {*".,"})
                raise ContentError(
                    ErrorCode.AMBIGUOUS,
                    f"has {example!r} in {Column(index, name).mention}, which may have a decimal mark or a "
                    "thousands separator. Specify the decimal mark.",
                    "decimal_mark",
                )
            columns.append(Column(index, name, decimal_mark=column_mark))
        elif kind is not None:
            columns.append(Column(index, name, decimal_mark=None))
    return columns


def _find_timestamp_columns(kinds: list[CellKind | None], row: list[str]) -> list[int]:
    """The date, the time of day and AM or PM may each have a column."""
    indexes = [index for index, kind in enumerate(kinds) if kind is CellKind.TIMESTAMP][:2]
    if not is_timestamp(" ".join(row[index] for index in indexes)):
        return indexes[:1]
    has_half_day = "".join(row[indexes[-1] + 1 : indexes[-1] + 2]).upper() in ("AM", "PM")
    return indexes + [indexes[-1] + 1] * has_half_day


def _classify_columns(rows: list[list[str]]) -> list[CellKind | None]:
    """Return each column's most frequent kind, in the second half of the rows that have a value."""
    if max(map(len, rows)) > MAX_COLUMN_COUNT:
        raise ContentError(
            ErrorCode.LIMIT,
            f"has more than {MAX_COLUMN_COUNT} columns. Use one column per channel and one row per sample.",
        )
    with_values = [row for row in rows if any(classify_cell(cell) in VALUE_KINDS for cell in row)]
    if not with_values:
        example = next((cell for row in rows[::-1] for cell in row if re.search(r"\d", cell)), None)
        detail = f": {example[:40]!r} is not a plain number" if example else ""
        raise ContentError(
            ErrorCode.NO_DATA,
            f"holds no rows of numbers{detail}. Name an audio file or a table of measurements.",
        )
    body = with_values[len(with_values) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    kinds: list[CellKind | None] = []
    for cells in zip(*(pad_row(row, width) for row in body[-max(8, _SAMPLED_CELLS // width) :]), strict=True):
        counts = Counter(map(classify_cell, cells))
        modal_kind = max((*VALUE_KINDS, CellKind.TEXT), key=lambda kind: counts[kind])
        kinds.append(modal_kind if counts[modal_kind] else CellKind.MISSING)
    # Tektronix puts its settings in three columns beside the first rows of each channel's times and values.
    for index, cell in enumerate(with_values[0]):
        if cell == "Record Length" and kinds[index + 3 : index + 5] == [CellKind.NUMBER] * 2:
            kinds[index : index + 3] = [None] * 3
    return kinds


def _select_value_cells(row: list[str], kinds: list[CellKind | None]) -> list[tuple[str, CellKind]]:
    """Return the row's cells in the columns of numbers and timestamps, each with its column's kind."""
    cells = zip(pad_row(row, len(kinds)), kinds, strict=True)
    return [(cell, kind) for cell, kind in cells if kind is not None and kind in VALUE_KINDS]


def _matches_kinds(row: list[str], kinds: list[CellKind | None]) -> bool:
    cells = _select_value_cells(row, kinds)
    return any(cell for cell, _ in cells) and all(
        classify_cell(cell) in (kind, CellKind.MISSING) for cell, kind in cells
    )


def _is_complete(row: list[str], kinds: list[CellKind | None]) -> bool:
    return all(classify_cell(cell) is kind for cell, kind in _select_value_cells(row, kinds))


def _find_first_data_row(rows: list[list[str]], kinds: list[CellKind | None]) -> tuple[int, int | None]:
    first, complete, match_count = None, list[int](), 0
    stray = None
    for index, row in enumerate(rows):
        if _matches_kinds(row, kinds) and not _is_numeric_heading(row, kinds) and not _is_rule(row):
            first, match_count = index if first is None else first, match_count + 1
            complete += [index] * _is_complete(row, kinds)
            if len(complete) > _MAX_STRAY_ROW_COUNT or match_count > 100:
                break
        elif any(row) and first is not None:
            is_names = all(
                classify_cell(cell) is CellKind.TEXT for cell, _ in _select_value_cells(row, kinds)
            )
            later = sum(_matches_kinds(below, kinds) for below in rows[index : index + 20])
            if (is_names and later > match_count) or not complete:
                # A word where the data has an empty column is the name of a setting.
                numbers = [n for n in complete if kinds[0] is not CellKind.MISSING or not rows[n][0]]
                stray = numbers[0] if numbers else stray
                first, complete, match_count = None, [], 0
    if first is None:
        raise ContentError(
            ErrorCode.NO_DATA, "has no rows of numbers in regular columns. Give each row the same columns."
        )
    return first, stray


def _is_damaged_data(rows: list[list[str]], kinds: list[CellKind | None]) -> bool:
    """Test `rows[-2]`. A data row with a typing error must be rejected, not parsed as the names."""
    above, row, below = [[""], *rows][-3:]
    has_names = len(above) == len(row) and all(
        classify_cell(c) is CellKind.TEXT for c, _ in _select_value_cells(above, kinds)
    )
    cells = _select_value_cells(row, kinds)
    invalid_cells = [cell for cell, kind in cells if classify_cell(cell) not in (kind, CellKind.MISSING)]
    has_others = len(row) == len(below) and sum(classify_cell(cell) is kind for cell, kind in cells) > 0
    return (
        has_others
        and len(invalid_cells) == 1
        and bool(re.search(r"\b\d+$|\d[.,]\d" if has_names else r"\d[.,]\d", invalid_cells[0]))
    )


def _is_rule(row: list[str]) -> bool:
    """Return whether `row` is a horizontal rule, as under a Markdown heading."""
    return all(re.fullmatch(r":?-{3,}:?", cell) for cell in row if cell)


def _has_row_numbers(rows: list[list[str]]) -> bool:
    return [row[:1] for row in rows] == [["1"], ["2"], ["3"]]


def _is_numeric_heading(row: list[str], kinds: list[CellKind | None]) -> bool:
    """pandas heads unnamed columns ",0,1,2", and BIOPAC gives each channel's length as ",5000,5000"."""
    cells = [cell for cell in row[1:] if cell]
    if row[0] or kinds[0] not in VALUE_KINDS or not cells or not all(map(str.isdecimal, cells)):
        return False
    is_length = len(set(cells)) == 1 and len(cells[0]) > 2
    return is_length or cells == list(map(str, range(len(cells))))


def _is_empatica(rows: list[list[str]]) -> bool:
    """Empatica starts each column with a Unix time and then the rate, with no names."""
    first, second, third = ([*rows[index : index + 1], [""]][0] for index in range(3))
    is_start = len(set(first)) == 1 and re.fullmatch(_UNIX_TIME, first[0])
    is_rate = len(set(second)) == 1 and re.fullmatch(r"[1-9]\d{0,2}\.0+", second[0])
    return bool(is_start and is_rate and len(third) == len(first))
