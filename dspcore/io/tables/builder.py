"""Collects the rows of any kind of table, checks their values, and interpolates those that are missing."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dspcore.arrays import Floats, Integers
from dspcore.errors import SpecError
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.cell_store import CellStore
from dspcore.io.tables.levels import ColumnLevels
from dspcore.io.tables.options import MAX_MAGNITUDE, ReadRequest
from dspcore.io.tables.parsing import Strings, is_empty
from dspcore.io.tables.rate import set_sample_rate
from dspcore.io.tables.roles import PROVISIONAL_ROLES, ensure_signal
from dspcore.io.tables.stated_rate import StatedRate
from dspcore.io.tables.table import Column, ColumnRole, Table
from dspcore.processing.sample_store import SampleStore
from dspcore.processing.segments import MAX_INTERPOLATED_FRAMES
from dspcore.units import format_count

_MAX_LISTED_ROW_COUNT = 8
_MAX_TOTAL_ROW_COUNT = 6
_NINES = [
    float("9" * digits + decimals)
    for digits in range(3, 10)
    for decimals in ("", ".9", ".99", ".999", ".9999")
]
_SENTINELS = [-99, -99.9, -99.99, -999.25, -6999, -7999, -8888, -32768, -32767, 32767, 65535, -1e34]
_SENTINELS += [sign * value for value in (*_NINES, 1e20, 1e30, 9.96921e36) for sign in (-1, 1)]
_SENTINEL_SET = frozenset(_SENTINELS + np.array(_SENTINELS, np.float32).tolist())
"""The values that loggers and data archives write for a missing sample, also as rounded to float32."""


class RowList:
    """Counts rows, and stores the first line numbers for a message."""

    def __init__(self) -> None:
        self.count = 0
        self.first: list[int] = []

    def add(self, lines: Sequence[int] | Floats) -> None:
        self.count += len(lines)
        self.first = sorted([*self.first, *map(int, lines[:_MAX_LISTED_ROW_COUNT])])[:_MAX_LISTED_ROW_COUNT]

    def extend(self, other: RowList) -> None:
        self.add(other.first)
        self.count += other.count - len(other.first)

    def __str__(self) -> str:
        more = f" and {self.count - len(self.first):,} more" if self.count > len(self.first) else ""
        return f"row{'s' * (self.count > 1)} {', '.join(map(str, self.first))}{more}"


class _SentinelDetector:
    """Finds the sentinel values that lie far outside the range of a column's other values."""

    def __init__(self) -> None:
        self._low, self._high = math.inf, -math.inf
        self._candidates: dict[float, RowList] = {}

    def add(self, values: Floats, lines: Floats) -> None:
        others = values
        while len(others):
            low, high = float(np.fmin.reduce(others)), float(np.fmax.reduce(others))
            if not (extremes := _SENTINEL_SET.intersection((low, high))):
                self._low, self._high = min(self._low, low), max(self._high, high)
                return
            for value in extremes:
                self._candidates.setdefault(value, RowList()).add(lines[values == value])
                others = others[others != value]

    def find_sentinels(self) -> dict[float, RowList]:
        spread = self._high - self._low
        return {
            value: rows
            for value, rows in self._candidates.items()
            # A two-level signal may switch between 0 and a positive candidate.
            if spread > 0 or (spread == 0 and (value < 0 or self._low != 0))
            if max(self._low - value, value - self._high) > max(2 * spread, abs(value) / 2)
        }


class TableBuilder:
    """A column with a provisional role is kept both as numbers and as cells until every row has been seen."""

    def __init__(self, columns: list[Column], request: ReadRequest) -> None:
        options, directory = request.options, request.scratch_directory
        self.columns, self._options, self._directory = columns, options, directory
        self.copied = [column for column in columns if column.role is not ColumnRole.SIGNAL]
        self.columns_with_text: set[int] = set()
        """The reader adds each numeric column in which it finds text."""
        self._time = next((column for column in columns if column.role is ColumnRole.TIME), None)
        provisional = [c for c in columns if c.role in PROVISIONAL_ROLES and not options.columns]
        self._levels = {column: ColumnLevels() for column in provisional}
        self._measured = [c for c in columns if c.role is ColumnRole.SIGNAL or c in self._levels]
        self._samples = SampleStore(len(self._measured), directory=directory)
        self._times = SampleStore(2, directory=directory)
        self._cells = CellStore([column.index for column in self.copied], directory)
        self._detectors = {column.index: _SentinelDetector() for column in self._measured}
        self._missing: dict[int, RowList] = {}
        self._filled = {column.index for column in columns if column.role is not ColumnRole.EMPTY}

    @property
    def frames(self) -> int:
        return self._samples.frames

    def append(self, lines: Floats, numbers: Mapping[int, Floats], cells: Mapping[int, Strings]) -> None:
        """By column index: `numbers` of the time and of each numeric column, and `cells` of each copied."""
        for column in self._measured if self._time is None else [self._time, *self._measured]:
            self._validate_values(column, numbers[column.index], lines)
        for index, detector in self._detectors.items():
            detector.add(numbers[index], lines)
        for column, levels in self._levels.items():
            levels.add(numbers[column.index])
        self._samples.append(np.column_stack([numbers[column.index] for column in self._measured]))
        if self._time is not None:
            self._times.append(np.column_stack([numbers[self._time.index], lines]))
        self._cells.append(cells)
        self._filled.update(
            index for index, column_cells in cells.items() if not is_empty(column_cells).all()
        )

    def finish(
        self,
        stated_rates: list[StatedRate],
        optional_columns: Collection[int] = (),
        *,
        start_s: float = 0.0,
        appends_time: bool = False,
    ) -> Table:
        """Omit `optional_columns` that are empty. `start_s` applies if there is a rate but no time column."""
        if not self.frames:
            raise ContentError(ErrorCode.NO_DATA, "holds no rows of numbers. Name a table of measurements.")
        columns = [
            self._resolve_role(column)
            for column in self.columns
            if column.index in self._filled or column.index not in optional_columns
        ]
        columns = ensure_signal(columns)
        table = Table(columns=columns, samples=self._samples, times=self._times, cells=self._cells)
        if len(table.signals) < len(self._measured):
            table.samples = self._select_channels(table.signals)
        self._drop_totals(table)
        if self._time and (rows := self._missing.get(self._time.index)):
            _interpolate_missing(table.times, 0, self._time)
            table.notes.append(f"In {self._time.mention}, the value is empty or NaN in {rows}.")
        set_sample_rate(table, stated_rates, self._options.time_unit)
        gaps = {
            channel: self._fill_signal(table, channel, column) for channel, column in enumerate(table.signals)
        }
        table.segmentation = replace(
            table.segmentation, gaps={channel: runs for channel, runs in gaps.items() if len(runs)}
        )
        if table.time_column is None and table.sample_rate_hz is not None:
            table.start_s = table.generated_start_s = start_s
            table.appends_time = appends_time
        return table

    def _fill_signal(self, table: Table, channel: int, column: Column) -> Integers:
        """Interpolate the channel's missing values, and return the runs that stay empty in the output."""
        sentinels = self._detectors[column.index].find_sentinels()
        causes = [f"{value:g}, a missing-data marker, in {rows}" for value, rows in sentinels.items()]
        if column.index in self._missing:
            causes.insert(0, f"empty or NaN in {self._missing[column.index]}")
        if not causes:
            return np.empty((0, 2), np.int64)
        gaps = _mark_missing(table, channel, list(sentinels))
        _interpolate_missing(table.samples, channel, column)
        remedy = "It was interpolated linearly."
        if len(gaps):
            remedy = (
                f"{format_count(len(gaps), 'gap')} will stay empty. Shorter runs are interpolated linearly."
            )
        table.notes.append(f"In {column.mention}, the value is {', and '.join(causes)}. {remedy}")
        return gaps

    def _validate_values(self, column: Column, values: Floats, lines: Floats) -> None:
        if (too_large := np.abs(values) > MAX_MAGNITUDE).any():
            index = too_large.argmax()
            raise ContentError(
                ErrorCode.OUT_OF_RANGE,
                f"has {values[index]:g} in row {lines[index]:.0f}, {column.mention}. "
                f"Values must lie within ±{MAX_MAGNITUDE:g}.",
            )
        if (missing := np.isnan(values)).any():
            self._missing.setdefault(column.index, RowList()).add(lines[missing])

    def _drop_totals(self, table: Table) -> None:
        """If only the last few rows lack a time, they are a spreadsheet's sums or means."""
        rows = self._missing.get(self._time.index) if self._time else None
        if self._time and rows and rows.count <= min(_MAX_TOTAL_ROW_COUNT, table.frames // 2):
            frames = table.frames - rows.count
            if np.isnan(table.times.read(frames, table.frames)[:, 0]).all():
                table.samples.frames = table.times.frames = frames
                del self._missing[self._time.index]
                table.notes.append(f"Skipped {rows}, for lack of a time.")
                table.metadata.append(MetadataItem("totals", f"{rows}, below the data"))

    def _resolve_role(self, column: Column) -> Column:
        if column.role in PROVISIONAL_ROLES and column.index in self.columns_with_text:
            return replace(column, role=ColumnRole.TEXT, decimal_mark=None)
        return (
            replace(column, role=self._levels[column].classify(column.name))
            if column in self._levels
            else column
        )

    def _select_channels(self, signals: list[Column]) -> SampleStore:
        indexes = [column.index for column in self._measured]
        channels = [indexes.index(column.index) for column in signals]
        selected = SampleStore(len(channels), directory=self._directory)
        with self._samples:
            for block in self._samples.read_blocks():
                selected.append(block[:, channels])
        return selected


def _mark_missing(table: Table, channel: int, sentinels: list[float]) -> Integers:
    """Replace `sentinels` by NaN. Return the (start, stop) of each run of NaN that is long or at a pause."""
    store, pauses = table.samples, table.segmentation.pauses
    gaps, open_edges = [], np.empty(0, np.int64)
    for start, stop in store.list_spans():
        block = store.read(start, stop)
        if sentinels:
            block[np.isin(block[:, channel], sentinels), channel] = np.nan
            store.write(start, block)
        is_missing = np.r_[len(open_edges) > 0, np.isnan(block[:, channel]), [False] * (stop == store.frames)]
        edges = np.r_[open_edges, start + np.flatnonzero(np.diff(is_missing))]
        closed_count = len(edges) - len(edges) % 2
        runs, open_edges = edges[:closed_count].reshape(-1, 2), edges[closed_count:]
        is_at_pause = np.searchsorted(pauses, runs[:, 1], "right") > np.searchsorted(pauses, runs[:, 0])
        gaps.append(runs[is_at_pause | (runs[:, 1] - runs[:, 0] > MAX_INTERPOLATED_FRAMES)])
    return np.concatenate(gaps)


def _interpolate_missing(store: SampleStore, channel: int, column: Column) -> None:
    """Interpolate linearly across each run of NaN, and hold the value at the ends."""
    if not _find_next_value(store, channel, 0):
        raise SpecError(f"has no value in {column.mention}. Choose the columns to filter.", "columns")
    before: list[tuple[float, float]] = []
    after: list[tuple[float, float]] | None = None
    for start, stop in store.list_spans():
        block = store.read(start, stop)
        values = block[:, channel]
        valid_indexes = np.flatnonzero(~np.isnan(values))
        if len(valid_indexes) < len(values):
            if after is None or (after and after[0][0] < stop):
                after = _find_next_value(store, channel, stop)
            points = np.vstack(
                [*before, np.column_stack([start + valid_indexes, values[valid_indexes]]), *after]
            )
            values[:] = np.interp(np.arange(start, stop), points[:, 0], points[:, 1])
            store.write(start, block)
        if len(valid_indexes):
            before = [(start + valid_indexes[-1], values[valid_indexes[-1]])]


def _find_next_value(store: SampleStore, channel: int, start: int) -> list[tuple[float, float]]:
    for first, stop in store.list_spans(start):
        values = store.read(first, stop)[:, channel]
        for index in np.flatnonzero(~np.isnan(values))[:1]:
            return [(first + index, values[index])]
    return []
