"""A table that has been read: its signals, its times, and the cells that are copied unchanged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.timing import Timing
from dspcore.processing.sample_store import SampleStore
from dspcore.processing.segments import Segmentation
from dspcore.units import format_count, format_quantity

if TYPE_CHECKING:
    from dspcore.io.tables.cell_store import CellStore

_MAX_LISTED_COUNT = 8


class ColumnRole(StrEnum):
    """Only signals are filtered. The values are the words that users see."""

    SIGNAL = "signal"
    TIME = "time"
    """Two columns have this role when the date and the time of day are apart."""
    CLOCK = "second clock"
    COUNTER = "counter"
    DIGITAL = "digital"
    CODE = "codes"
    CONSTANT = "constant"
    STEPWISE = "stepwise"
    """Either codes or a signal with few levels: the values do not show which."""
    EMPTY = "mostly empty"
    OTHER_RATE = "at another rate"
    TEXT = "text"
    UNSELECTED = "not chosen"


@dataclass(frozen=True)
class Column:
    """`index` counts the file's columns from 0. `decimal_mark` is None unless the column may hold numbers."""

    index: int
    name: str
    role: ColumnRole = ColumnRole.TEXT
    decimal_mark: str | None = "."

    @property
    def label(self) -> str:
        return self.name or f"Column {self.index + 1}"

    @property
    def mention(self) -> str:
        """The phrase that identifies it in a message."""
        return f"column {self.name[:40]!r}" if self.name else f"column {self.index + 1}"


@dataclass(kw_only=True, eq=False)
class Table:
    """Its rows are in scratch files, so use it in a `with` block. It is read like an `AudioReader`."""

    columns: list[Column]
    samples: SampleStore
    """A channel for each of `signals`. Missing values are interpolated, also in `segmentation.gaps`."""
    times: SampleStore
    """Each row's time, in the time column's own unit, and its line in the file."""
    cells: CellStore
    """The columns that are copied."""
    sample_rate_hz: float | None = None
    rate_tolerance: float = 0.0
    """The relative uncertainty of the rate, from rounded or jittered times."""
    rate_source: str = ""
    """Where the rate came from, such as "stated in the file"."""
    time_unit_s: float = 1.0
    time_unit_is_assumed: bool = False
    start_s: float = 0.0
    """The time of the first row, or 0 if that is a date."""
    needs_resampling: bool = False
    """The times have no steady rate, so filtering the rows as they are would be wrong."""
    timing: Timing = field(default_factory=lambda: Timing(None))
    """What was measured in the time column."""
    segmentation: Segmentation = field(default_factory=Segmentation)
    generated_start_s: float | None = None
    """If set, the output gets a column of even times that starts here."""
    appends_time: bool = False
    """That column is the last, so that the file's columns keep their positions. Otherwise it is the first."""
    is_transposed: bool = False
    description: str = ""
    datasets: list[str] = field(default_factory=list)
    """The sheets, variables or groups that the file offers, with the one that was read first."""
    metadata: list[MetadataItem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        for store in (self.samples, self.times, self.cells):
            store.close()

    @property
    def signals(self) -> list[Column]:
        return [column for column in self.columns if column.role is ColumnRole.SIGNAL]

    @property
    def time_column(self) -> Column | None:
        return next((column for column in self.columns if column.role is ColumnRole.TIME), None)

    @property
    def channels(self) -> int:
        return self.samples.channels

    @property
    def frames(self) -> int:
        return self.samples.frames

    def read_blocks(self) -> Iterator[Floats]:
        return self.samples.read_blocks()

    def read_elapsed_s(self, start: int, stop: int) -> Floats:
        """Return the times of the rows from `start` to `stop`, in seconds since the first row."""
        if self.time_column is None:
            return np.arange(start, min(stop, self.frames), dtype=np.float64) / (self.sample_rate_hz or 1)
        return (self.times.read(start, stop)[:, 0] - float(self.times.read(0, 1)[0, 0])) * self.time_unit_s

    def describe_warnings(self) -> list[str]:
        """Return sentences on the irregular times and their treatment, and then the reader's notes."""
        sentences = self.timing.describe(self.time_unit_s)
        if pause_count := len(self.segmentation.pauses):
            sentences.append(
                f"Each of the {pause_count + 1:,} segments between pauses is filtered by itself."
            )
        if dropout_count := len(self.segmentation.dropouts):
            sentences.append(
                f"The filter's input is interpolated over {format_count(dropout_count, 'absent row')}."
            )
        if sentences and not self.timing.has_sample_clock and self.sample_rate_hz:
            step = format_quantity(1 / self.sample_rate_hz, "s", 4)
            sentences.append(f"The rows are taken to be evenly spaced, {step} apart.")
        return [" ".join(sentences)] * bool(sentences) + self.notes

    def describe_signals(self) -> str:
        """Return text such as "'Fx', 'Fy'"."""
        return format_list([_format_name(column) for column in self.signals])

    def describe_copied(self) -> str:
        """Return text such as "'Frame' (counter), column 5 (text)", without the time column."""
        copied = [c for c in self.columns if c.role not in (ColumnRole.SIGNAL, ColumnRole.TIME)]
        return format_list([f"{_format_name(column)} ({column.role})" for column in copied])


def _format_name(column: Column) -> str:
    return repr(column.name[:40]) if column.name else column.mention


def format_list(items: Sequence[str]) -> str:
    """Join the first items for a message, and count the rest."""
    more = f" and {len(items) - _MAX_LISTED_COUNT} more" if len(items) > _MAX_LISTED_COUNT else ""
    return ", ".join(items[:_MAX_LISTED_COUNT]) + more
