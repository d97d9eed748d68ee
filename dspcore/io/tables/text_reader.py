"""Reads a table of text into scratch files, a megabyte at a time."""

import io
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import batched, chain
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.affixes import CellAffixes, normalize_punctuation
from dspcore.io.tables.arrangement import reject_channels_in_rows, reject_interleaved_sensors
from dspcore.io.tables.builder import RowList, TableBuilder
from dspcore.io.tables.delimited import SEPARATOR_NAMES, CellKind, classify_cell, find_separator
from dspcore.io.tables.header import VICON_SECTIONS
from dspcore.io.tables.layout import TableLayout, find_layout
from dspcore.io.tables.options import DECIMAL_MARKS, MAX_LINE_LENGTH, ReadRequest
from dspcore.io.tables.parsing import (
    BoolArray,
    Numbers,
    Strings,
    escape_formulas,
    is_empty,
    match_pattern,
    parse_columns,
    parse_timestamps,
    split_cells,
)
from dspcore.io.tables.roles import PROVISIONAL_ROLES, assign_roles
from dspcore.io.tables.table import Column, ColumnRole, Table, format_list
from dspcore.io.tables.timestamps import TimestampParser
from dspcore.io.text import detect_encoding, normalize_text, read_sample
from dspcore.progress import Progress

CHUNK_CHARACTERS = 2**20

_ENCODING_BYTES = 2**18
_LAYOUT_LINES = 4000
_PARSING_THREADS = 2
_NEXT_SECTION = re.compile(rf"\n({'|'.join(VICON_SECTIONS)})[,;\t]*\n\d")


def read_text_table(file: BinaryIO, request: ReadRequest) -> Table:
    encoding = request.options.encoding or detect_encoding(read_sample(file, _ENCODING_BYTES))
    table = read_text_chunks(_read_chunks(file, encoding, request.progress), request)
    if not encoding.startswith("utf"):
        table.description += f", {encoding}"
    return table


def _read_chunks(file: BinaryIO, encoding: str, progress: Progress) -> Iterator[str]:
    size = max(os.fstat(file.fileno()).st_size, 1)
    file.seek(0)
    # A NUL between CR and LF, as in UTF-16 with no byte-order mark, must be removed before translation.
    newline = "" if b"\r\0" in file.read(_ENCODING_BYTES) else None
    file.seek(0)
    with io.TextIOWrapper(file, encoding, errors="replace", newline=newline) as text:
        while chunk := text.read(CHUNK_CHARACTERS):
            progress(file.tell() / size)
            yield chunk + text.readline(MAX_LINE_LENGTH + 1)


def read_text_chunks(chunks: Iterator[str], request: ReadRequest, separator: str | None = None) -> Table:
    """Each chunk holds complete lines. The first determines the layout, and `separator` if it is None."""
    later_sections: list[str] = []
    chunks = _select_first_section(map(_normalize_chunk, chunks), later_sections)
    first_chunk = next(chunks, "")
    if not first_chunk.strip():
        raise ContentError(
            ErrorCode.EMPTY, "is empty. Name a file that holds audio or a table of measurements."
        )
    lines = _split_chunk(first_chunk)[:_LAYOUT_LINES].to_pylist()
    affixes, mark = CellAffixes.from_lines(lines), DECIMAL_MARKS.get(request.options.decimal_mark or "")
    lines = affixes.remove_from("\n".join(lines)).split("\n")
    layout = find_layout(lines, separator or find_separator(lines, mark), mark, affixes)
    # The first batch must show whether the table has more columns than rows, even if it is double-spaced.
    while (
        first_chunk.count("\n") < layout.first_line + 2 * layout.width
        and (chunk := next(chunks, None)) is not None
    ):
        first_chunk += f"\n{chunk}"
    first = _Batch(_split_chunk(affixes.remove_from(first_chunk))[layout.first_line :], layout)
    numbers, labels = first.select_data_rows()
    reject_channels_in_rows(numbers, has_timestamps=bool(layout.timestamp_columns))
    columns = assign_roles(layout.columns, numbers, layout.timestamp_columns, request.options)
    reject_interleaved_sensors(columns, numbers | labels)
    reader = _RowReader(TableBuilder(columns, request), layout)
    # Each batch costs some calls for each column, so a wide table gets more rows in one.
    chunks = map("\n".join, batched(chunks, min(1 + layout.width // 128, 4), strict=False))
    with ThreadPoolExecutor(_PARSING_THREADS) as pool:
        later = pool.map(
            lambda chunk: _Batch(_split_chunk(affixes.remove_from(chunk)), layout), chunks, buffersize=4
        )
        for batch in chain([first], later):
            reader.add(batch)
    table = reader.builder.finish(
        layout.stated_rates, layout.optional_columns, start_s=layout.start_s, appends_time=True
    )
    table.notes[:0] = reader.list_notes(table)
    table.metadata += reader.list_metadata()
    if later_sections:
        titles = format_list(list(map(repr, later_sections)))
        table.notes.insert(
            0, f"Only the first section was read. Save {titles} separately to filter the rest."
        )
        table.metadata += [MetadataItem("dataset", f"the section {title!r}") for title in later_sections]
    table.description = "Table, one column"
    if layout.width > 1:
        table.description = f"Table with {SEPARATOR_NAMES.get(layout.separator, repr(layout.separator))}"
    if any(column.decimal_mark == "," for column in table.signals):
        table.description += ", decimal commas"
    return table


def _normalize_chunk(chunk: str) -> str:
    return normalize_punctuation(normalize_text(chunk)).removesuffix("\n")


def _select_first_section(chunks: Iterator[str], later_titles: list[str]) -> Iterator[str]:
    """A Vicon export holds several tables, at different rates. Append the titles of all but the first."""
    has_sections = None
    for index, chunk in enumerate(chunks):
        if index == 0:
            has_sections = re.search(r"(?m)^Frame[,;\t]Sub Frame", chunk[:_ENCODING_BYTES])
        start = has_sections.end() if has_sections and index == 0 else 0
        if has_sections and (following := _NEXT_SECTION.search(f"\n{chunk}\n0", start)):
            yield chunk[: following.start()]
            for rest in chain([chunk[max(following.start() - 1, 0) :]], chunks):
                later_titles += _NEXT_SECTION.findall(f"\n{rest}\n0")
            return
        yield chunk


def _split_chunk(chunk: str) -> Strings:
    lines = pc.split_pattern(pa.array([chunk.encode(errors="replace")], pa.string()), "\n").values
    if pc.max(pc.utf8_length(lines)).as_py() > MAX_LINE_LENGTH:
        raise ContentError(
            ErrorCode.LIMIT,
            f"has a line of more than {MAX_LINE_LENGTH:,} characters. Put one sample on each line.",
        )
    return lines


class _Batch:
    """The lines of one chunk, split and parsed."""

    def __init__(self, lines: Strings, layout: TableLayout) -> None:
        self.lines = lines
        self.cells, self.is_overlong = split_cells(lines, layout.separator, layout.width)
        self.numbers: dict[int, Numbers] = {}
        for mark in dict.fromkeys(column.decimal_mark for column in layout.columns if column.decimal_mark):
            indexes = [column.index for column in layout.columns if column.decimal_mark == mark]
            self.numbers.update(
                zip(indexes, parse_columns([self.cells[n] for n in indexes], mark), strict=True)
            )
        self.numbers = dict(sorted(self.numbers.items()))

    def select_data_rows(self) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """Return the numeric columns, and the other columns with a number for each distinct text.

        Rows that are blank or start with a word, as a repeated header does, are excluded.
        """
        is_data = np.zeros(len(self.lines), bool)
        for parsed in self.numbers.values():
            is_data |= ~np.isnan(parsed.values)
        if 0 in self.numbers and (is_data & ~self.numbers[0].is_text).any():
            is_data &= ~self.numbers[0].is_text
        labels = {
            index: np.where(is_empty(cells), np.nan, cells.dictionary_encode().indices)[is_data]
            for index, cells in enumerate(self.cells)
            if index not in self.numbers
        }
        return {index: parsed.values[is_data] for index, parsed in self.numbers.items()}, labels


class _RowReader:
    """Separates data from comments and blank lines, and appends the data to the builder."""

    def __init__(self, builder: TableBuilder, layout: TableLayout) -> None:
        self.builder, self._layout = builder, layout
        self._times = [column for column in builder.columns if column.role is ColumnRole.TIME]
        self._signals = [column for column in builder.columns if column.role is ColumnRole.SIGNAL] or [
            column for column in builder.columns if column.role in PROVISIONAL_ROLES[:-1]
        ]
        # A word in one of these makes its row a comment. LabVIEW may leave its time column empty.
        self._keys = [c for c in builder.columns if c.role is ColumnRole.COUNTER or c.name == "X_Value"]
        self._timestamps = TimestampParser()
        self._line = layout.first_line + 1
        self._skipped, self._blank, self._blank_since_data = RowList(), RowList(), RowList()
        if layout.stray_line is not None:
            self._skipped.add([layout.stray_line + 1])

    def list_notes(self, table: Table) -> list[str]:
        notes = [f"Skipped {self._skipped}, as not part of the data."] if self._skipped.count else []
        # Doubled line ends, as Python's csv module writes on Windows, put a blank between every two rows.
        is_double_spaced = self._blank.count == table.frames - 1 > 2
        if self._blank.count and table.time_column is None and not is_double_spaced:
            notes.append(f"Skipped the blank {self._blank}. Write NaN where a sample is missing.")
        for column in table.columns:
            example = self._layout.example_row[column.index]
            is_unread = re.match(r"[-+.]?\d", example) and classify_cell(example) is not CellKind.TIMESTAMP
            if column.role is ColumnRole.TEXT and is_unread:
                notes.append(f"Not filtered, as not all plain numbers: {column.mention}.")
        return notes

    def list_metadata(self) -> list[MetadataItem]:
        items = [MetadataItem("remarks", f"the text in {self._skipped}")] if self._skipped.count else []
        if self._layout.preamble:
            lines = ", ".join(map(repr, self._layout.preamble))
            items.insert(0, MetadataItem("preamble", f"the header text {lines}"))
        return items

    def add(self, batch: _Batch) -> None:
        lines = self._line + np.arange(len(batch.lines), dtype=np.float64)
        self._line += len(lines)
        numbers = dict(batch.numbers)
        if self._times and not self._times[0].decimal_mark:
            parts = [batch.cells[column.index] for column in self._times]
            numbers[self._times[0].index] = parse_timestamps(parts, self._timestamps)
        has_text = np.any([numbers[column.index].is_text for column in self._signals], axis=0)
        keep = self._is_data(batch, numbers, has_text, lines)
        if (is_invalid := keep & (has_text | batch.is_overlong)).any():
            row_index = int(is_invalid.argmax())
            raise self._make_row_error(batch, row_index, int(lines[row_index]))
        self.builder.columns_with_text.update(
            n for n, parsed in numbers.items() if parsed.is_text[keep].any()
        )
        cells = {
            column.index: _get_copied_cells(batch, column).filter(keep) for column in self.builder.copied
        }
        self.builder.append(lines[keep], {n: parsed.values[keep] for n, parsed in numbers.items()}, cells)

    def _is_data(
        self, batch: _Batch, numbers: dict[int, Numbers], has_text: BoolArray, lines: Floats
    ) -> BoolArray:
        has_value = ~np.all([np.isnan(numbers[column.index].values) for column in self._signals], axis=0)
        is_comment = np.zeros(len(lines), bool)
        for index in (column.index for column in self._times[:1] + self._keys):
            is_comment |= numbers[index].is_text if index in numbers else ~is_empty(batch.cells[index])
        keep = ~np.isnan(numbers[self._times[0].index].values) if self._times else has_value & ~is_comment
        is_blank = np.zeros(len(lines), bool)
        if not keep.all():
            is_blank = np.all(list(map(is_empty, batch.cells)), axis=0)
            is_comment |= has_text
            if self._times:
                keep |= has_value & ~is_comment
            else:
                # A row without letters is a sample, not a comment: omitting it would shift the rest.
                is_wordless = match_pattern(batch.lines, r"^\P{L}*\d\P{L}*$")
                is_quoted_blank = match_pattern(batch.lines, '^""$')
                keep |= is_wordless | is_quoted_blank | ~(is_comment | is_blank)
            self._skipped.add(lines[~keep & ~is_blank])
        self._count_blank(lines[is_blank & ~keep], lines[keep])
        return keep

    def _count_blank(self, blank: Floats, data: Floats) -> None:
        """Count only the blank lines that precede data."""
        if len(data):
            self._blank.extend(self._blank_since_data)
            self._blank.add(blank[blank < data[-1]])
            self._blank_since_data, blank = RowList(), blank[blank > data[-1]]
        self._blank_since_data.add(blank)

    def _make_row_error(self, batch: _Batch, row_index: int, line: int) -> SpecError:
        for column in self._signals:
            if batch.numbers[column.index].is_text[row_index]:
                cell = batch.cells[column.index][row_index].as_py()
                return ContentError(
                    ErrorCode.NOT_A_NUMBER,
                    f"has {cell[:40]!r} in row {line}, {column.mention}, "
                    "which is not a number like the others. Correct or clear that cell.",
                )
        return ContentError(
            ErrorCode.CELL_COUNT,
            f"has more cells in row {line} than the {self._layout.width} of the others. Correct that row.",
        )


def _get_copied_cells(batch: _Batch, column: Column) -> Strings:
    """Numbers keep their digits, and text is made safe for a spreadsheet."""
    numbers = batch.numbers.get(column.index)
    return escape_formulas(batch.cells[column.index]) if numbers is None else numbers.cells
