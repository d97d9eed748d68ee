"""Writes signals as UTF-8 comma-separated values or a NumPy array, a block at a time."""

import contextlib
import csv
import io
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import PurePath
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from dspcore.arrays import Floats
from dspcore.filesystem import PathName, flush_in_background, replace_atomically
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.cell_store import CellReader
from dspcore.io.tables.parsing import Strings, format_csv_rows, parse_numbers
from dspcore.io.tables.table import Column, ColumnRole, Table
from dspcore.io.text import escape_formula

_FORMATTING_THREADS = 3
_GENERATED_TIME = Column(-1, "Time (s)", ColumnRole.TIME)


class CsvWriter:
    """Puts new signals among the other columns of `like`. With no such table, it adds a time column."""

    def __init__(
        self,
        file: BinaryIO,
        like: Table | None,
        channels: int,
        sample_rate_hz: float,
        start: float,
        pool: ThreadPoolExecutor,
    ) -> None:
        self.frames = 0
        self._pool, self._formatted = pool, deque[Future[bytes]]()
        self._file, self._like, self._rate_hz, self._start = file, like, sample_rate_hz, start
        self._first_time_s = 0.0 if like is None else like.generated_start_s
        numbered = [Column(n, f"Channel {n + 1}", ColumnRole.SIGNAL) for n in range(channels)]
        self._columns = numbered if like is None else list(like.columns)
        if self._first_time_s is not None:
            self._columns.insert(len(self._columns) if like and like.appends_time else 0, _GENERATED_TIME)
        self._cells = None if like is None else CellReader(like.cells, int(start))
        self._write_header()

    def write(self, block: Floats) -> None:
        if not len(block):
            return
        cells: dict[int, Strings | Floats] = {} if self._cells is None else self._cells.read(len(block))
        signals = (column.index for column in self._columns if column.role is ColumnRole.SIGNAL)
        cells.update(zip(signals, block.T.copy(), strict=True))
        if self._first_time_s is not None:
            times_s = (self._start + self.frames + np.arange(len(block))) / self._rate_hz
            cells[_GENERATED_TIME.index] = self._first_time_s + times_s
        self._write_rows(cells)
        self.frames += len(block)

    def finish(self) -> None:
        while self._formatted:
            self._file.write(self._formatted.popleft().result())

    def _write_header(self) -> None:
        if any(column.name for column in self._columns):
            names = [escape_formula(column.name) for column in self._columns]
            csv.writer(text := io.StringIO(), lineterminator="\n").writerow(names)
            self._file.write(text.getvalue().encode(errors="replace"))

    def _write_rows(self, cells: dict[int, Strings | Floats]) -> None:
        """Formatting numbers is the slowest step, so a few blocks are formatted at once."""
        columns = [cells[column.index] for column in self._columns]
        self._formatted.append(self._pool.submit(format_csv_rows, columns))
        if len(self._formatted) > _FORMATTING_THREADS:
            self._file.write(self._formatted.popleft().result())


class _NpyWriter(CsvWriter):
    """A float64 array of the columns of numbers. Timestamps become seconds."""

    def finish(self) -> None:
        self._file.seek(0)
        self._write_header()

    def _write_header(self) -> None:
        """NumPy pads the header so that the shape can grow, so it can be rewritten in place."""
        self._time = None if self._like is None else self._like.time_column
        self._kept = [column for column in self._columns if _is_numeric(column, self._like)]
        transposed = self._like is not None and self._like.is_transposed
        shape = (self.frames, len(self._kept))[:: -1 if transposed else 1]
        if len(self._kept) == 1 and not transposed:
            shape = (self.frames,)
        npy.write_array_header_1_0(self._file, {"descr": "<f8", "fortran_order": transposed, "shape": shape})

    def _write_rows(self, cells: dict[int, Strings | Floats]) -> None:
        if self._like is not None and self._time is not None:
            first = int(self._start) + self.frames
            cells[self._time.index] = self._like.times.read(first, first + len(cells[self._time.index]))[:, 0]
        kept = (cells[column.index] for column in self._kept)
        numbers = [
            values if isinstance(values, np.ndarray) else parse_numbers(values, ".").values for values in kept
        ]
        self._file.write(np.column_stack(numbers).astype("<f8").tobytes())


def find_omitted_columns(path: PathName, table: Table) -> list[MetadataItem]:
    """A NumPy array holds neither text nor column names."""
    if PurePath(path).suffix.lower() != ".npy":
        return []
    omitted = [column.mention for column in table.columns if not _is_numeric(column, table)]
    names = ["the column names"] * any(column.name for column in table.columns)
    return [MetadataItem("column", label) for label in omitted + names]


def _is_numeric(column: Column, table: Table | None) -> bool:
    return bool(column.decimal_mark) or (table is not None and column == table.time_column)


@contextlib.contextmanager
def open_table_writer(
    path: PathName,
    *,
    like: Table | None,
    channels: int,
    sample_rate_hz: float,
    start: float = 0,
    source: PathName | None = None,
) -> Iterator[CsvWriter]:
    """The file is replaced atomically. `start` is the row of `like` that the first sample belongs to."""
    writer_type = _NpyWriter if PurePath(path).suffix.lower() == ".npy" else CsvWriter
    with (
        replace_atomically(path, source=source) as scratch,
        flush_in_background(scratch),
        scratch.open("wb") as file,
        ThreadPoolExecutor(_FORMATTING_THREADS) as pool,
    ):
        writer = writer_type(file, like, channels, sample_rate_hz, start, pool)
        yield writer
        writer.finish()
