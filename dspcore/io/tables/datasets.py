"""Makes a table from the named channels of a binary file, which may differ in length and rate."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.arrangement import reject_interleaved_sensors
from dspcore.io.tables.builder import TableBuilder
from dspcore.io.tables.options import MAX_COLUMN_COUNT, MAX_LOADED_BYTES, NO_TIME_COLUMN, ReadRequest
from dspcore.io.tables.parsing import Strings, format_numbers
from dspcore.io.tables.roles import assign_roles
from dspcore.io.tables.stated_rate import StatedRate
from dspcore.io.tables.table import Column, Table, format_list
from dspcore.processing.sample_store import get_block_frames

REAL_KINDS = "fiub"
"""NumPy's letters for the types that hold real numbers."""
RAW_UNIT = "raw counts"
"""Replaces the stated unit of a channel whose scaling cannot be applied."""

_MIN_BLOCK_ROW_COUNT = 1024


@dataclass(frozen=True, kw_only=True)
class Channels:
    """One channel, or the columns of one matrix. A dataset shares its group, length, rates and start."""

    title: str
    names: Sequence[str]
    frames: int
    read: Callable[[int, int], Iterable[NDArray[Any]]]
    """Given `start` and `stop`, returns an array of numbers or dates for each name."""
    read_times: Callable[[int, int], Floats] | None = None
    """Likewise the times in seconds, if the recording has pauses. They become the first column."""
    group: str = ""
    rates: tuple[StatedRate, ...] = ()
    start_s: float = 0.0
    metadata: Sequence[MetadataItem] = ()


def validate_loaded_size(size_bytes: float, noun: str) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise ContentError(
            ErrorCode.LIMIT,
            f"has {noun} that would take more than the limit of {MAX_LOADED_BYTES >> 30} GB of memory. "
            "Save it as CSV, which has no limit.",
        )


def choose_dataset(sizes: Mapping[str, float], requested: str | None) -> tuple[list[str], list[str]]:
    """Return the names, the selected one (by default the largest) first, and a note if there are more."""
    if requested is None:
        chosen = max(sizes, key=lambda name: sizes[name])
    elif not (chosen := next((name for name in sizes if name.casefold() == requested.casefold()), "")):
        raise SpecError(
            f"has no dataset {requested!r}. Choose {format_list(list(map(repr, sizes)))}.", "dataset"
        )
    others = [name for name in sizes if name != chosen]
    note = f"Only the dataset {chosen!r} was read. The file also has {format_list(list(map(repr, others)))}."
    return [chosen, *others], [note] if others and requested is None else []


def read_channels(all_channels: Iterable[Channels], request: ReadRequest) -> Table:
    """A dataset has the title of its first channel, and any of its channels selects it."""
    groups: dict[object, list[Channels]] = {}
    for channels in all_channels:
        if channels.frames:
            start_frame = round(channels.start_s * channels.rates[0].hertz) if channels.rates else 0
            groups.setdefault((channels.group, channels.frames, channels.rates, start_frame), []).append(
                channels
            )
    if not groups:
        raise ContentError(
            ErrorCode.NO_DATA, "holds no arrays of real numbers. Name a file that has a sampled signal."
        )
    datasets = {group[0].title: group for group in groups.values()}
    aliases = {
        alias.casefold(): title
        for title, group in reversed(datasets.items())
        for channels in group
        for alias in (
            channels.title,
            channels.group,
            *channels.names,
            *(name.partition(" (")[0] for name in channels.names),
        )
    }
    options = request.options
    named = (aliases.get(str(name).casefold()) for name in options.columns or ())
    requested = (
        aliases.get(options.dataset.casefold(), options.dataset) if options.dataset else next(named, None)
    )
    sizes = {
        title: sum(len(channels.names) * channels.frames for channels in group)
        for title, group in datasets.items()
    }
    titles, notes = choose_dataset(sizes, requested)
    table = _read_dataset(datasets[titles[0]], request)
    table.datasets, table.notes[:0] = titles, notes
    for title in titles[1:]:
        label = ", ".join(repr(channels.title) for channels in datasets[title])
        table.metadata.append(MetadataItem("dataset", f"the dataset of {label}"))
    table.metadata += datasets[titles[0]][0].metadata
    return table


def _read_dataset(dataset: list[Channels], request: ReadRequest) -> Table:
    options = request.options
    if read_times := dataset[0].read_times:
        times = replace(dataset[0], names=["Time (s)"], read=lambda start, stop: [read_times(start, stop)])
        dataset = [times, *dataset]
        if options.time_column == NO_TIME_COLUMN:
            options = replace(options, time_column=1)
    names, frames = [name for channels in dataset for name in channels.names], dataset[0].frames
    if len(names) > MAX_COLUMN_COUNT:
        raise ContentError(ErrorCode.LIMIT, f"has more than {MAX_COLUMN_COUNT} channels. Save fewer.")

    def read(start: int, stop: int) -> list[NDArray[Any]]:
        return [array for channels in dataset for array in channels.read(start, min(stop, frames))]

    step = max(get_block_frames(len(names)), _MIN_BLOCK_ROW_COUNT)
    first_block = read(0, step)
    dates = [index for index, array in enumerate(first_block) if array.dtype.kind == "M"]
    columns = [Column(n, name, decimal_mark=None if n in dates else ".") for n, name in enumerate(names)]
    values = {n: _to_floats(array, array) for n, array in enumerate(first_block) if n not in dates}
    columns = assign_roles(columns, values, dates[:1], options)
    if not dataset[0].rates:  # A stated rate applies to each channel, so a row is one instant.
        reject_interleaved_sensors(columns, values)
    builder = TableBuilder(columns, request)
    for start in range(0, frames, step):
        request.progress(start / frames)
        arrays = read(start, start + step) if start else first_block
        builder.append(
            start + 1 + np.arange(len(arrays[0]), dtype=np.float64),
            {index: _to_floats(array, first_block[index]) for index, array in enumerate(arrays)},
            {column.index: _to_cells(arrays[column.index]) for column in builder.copied},
        )
    return builder.finish(list(dataset[0].rates), start_s=dataset[0].start_s)


def _to_floats(array: NDArray[Any], first_block: NDArray[Any]) -> Floats:
    """Dates become seconds from the first in `first_block`. Infinities become NaN."""
    if array.dtype.kind == "M":
        return np.asarray((array - first_block[0]) / np.timedelta64(1, "s"))
    with np.errstate(all="ignore"):
        values = array.astype(np.float64)
    values[np.isinf(values)] = np.nan
    return values


def _to_cells(array: NDArray[Any]) -> Strings:
    if array.dtype.kind == "M":
        return pa.array(np.datetime_as_string(array))
    if array.dtype.kind == "f":
        return format_numbers(_to_floats(array, array))
    return pa.array(array.astype(np.uint64 if array.dtype.kind == "u" else np.int64)).cast(pa.string())
