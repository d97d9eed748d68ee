"""Writes a filtered EDF or BDF recording with edfio. Only the samples of the filtered channels change."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import FileError, SpecError
from dspcore.filesystem import PathName, replace_atomically
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.datasets import validate_loaded_size
from dspcore.io.tables.edf_files import BDF_MEMORY_PER_BYTE, EdfSource, find_calibration, load_recording
from dspcore.io.tables.table import Table
from dspcore.processing.sample_store import SampleStore

_CARRIED_KINDS = ("edf_header", "edf_annotations", "dataset")
_EDF_MEMORY_PER_BYTE = 2
_MIN_SPAN_COUNTS = 256
"""A result that the filter reduced to fewer counts than this gets a narrower physical range."""


class EdfWriter:
    """Collects the filtered channels, because each one's range must be known before it is quantized."""

    def __init__(self, samples: SampleStore) -> None:
        self.frames, self._samples = 0, samples

    def write(self, block: Floats) -> None:
        self._samples.append(block)
        self.frames += len(block)


def find_omitted_metadata(path: PathName, like: Table, *, frames: int, start: int = 0) -> list[MetadataItem]:
    """Raises `FileError` if these frames of `like` cannot be written to `path` at all."""
    _get_source(path, like, frames, start)
    return [item for item in like.metadata if item.kind not in _CARRIED_KINDS]


@contextlib.contextmanager
def open_edf_writer(
    path: PathName,
    *,
    like: Table,
    sample_rate_hz: float,
    frames: int,
    start: int = 0,
    source_path: PathName | None = None,
) -> Iterator[EdfWriter]:
    """The file is replaced atomically. A sample that is NaN keeps the source's value."""
    source = _get_source(path, like, frames, start)
    if not math.isclose(sample_rate_hz, source.sample_rate_hz, rel_tol=max(like.rate_tolerance, 1e-9)):
        raise FileError(
            path,
            f"cannot be written at {sample_rate_hz:g} Hz: the source's header and annotations are for "
            f"{source.sample_rate_hz:g} Hz. Name a .csv file.",
        )
    with (
        replace_atomically(path, source=source_path) as scratch,
        SampleStore(like.channels, directory=scratch.parent) as samples,
    ):
        yield EdfWriter(samples)
        recording = load_recording(source.content.read(0, source.size_bytes), is_bdf=source.is_bdf)
        for column, values in zip(like.signals, _read_channels(samples), strict=True):
            try:
                _store_samples(recording.signals[source.signal_indexes[column.index]], values)
            except (ValueError, OverflowError) as error:
                cause = f"cannot hold {column.mention}, which reaches {np.nanmax(np.abs(values)):g}"
                raise FileError(path, f"{cause}. Lower the gain, or name a .csv file.") from error
        recording.write(scratch)


def _get_source(path: PathName, like: Table, frames: int, start: int) -> EdfSource:
    suffix = PurePath(path).suffix.lower()
    source = next((item.value for item in like.metadata if isinstance(item.value, EdfSource)), None)
    if source is None or source.is_bdf != (suffix == ".bdf"):
        raise FileError(path, f"can be written only from a source in {suffix[1:].upper()}. Name a .csv file.")
    if (start, frames) != (0, source.frames):
        raise FileError(
            path,
            f"must hold all {source.frames:,} samples of the source at their own times, not a selection or "
            "a resampled signal. Name a .csv file.",
        )
    memory_per_byte = BDF_MEMORY_PER_BYTE if source.is_bdf else _EDF_MEMORY_PER_BYTE
    try:
        validate_loaded_size(memory_per_byte * source.size_bytes, "channels")
    except SpecError as error:
        raise FileError(path, str(error)) from error
    return source


def _read_channels(samples: SampleStore) -> Iterator[Floats]:
    """Yield whole channels. Reading an eighth of them in each pass bounds both the passes and the memory."""
    group_size = math.ceil(samples.channels / 8)
    for first in range(0, samples.channels, group_size):
        group = np.empty((min(group_size, samples.channels - first), samples.frames))
        for start, stop in samples.list_spans():
            group[:, start:stop] = samples.read(start, stop)[:, first : first + group_size].T
        yield from group


def _store_samples(signal: Any, values: Floats) -> None:
    """Keep the physical range unless `values` exceed it or would lose their resolution in it."""
    calibration = find_calibration(signal)
    gain, offset = calibration or (1.0, 0.0)
    values = np.where(np.isnan(values), gain * signal.digital + offset, values)
    counts = np.rint((values - offset) / gain)
    low, high = sorted(signal.digital_range) if calibration else type(signal)(np.zeros(1), 1).digital_range
    is_in_range = low <= counts.min() and counts.max() <= high
    source_span = int(signal.digital.max()) - int(signal.digital.min())
    is_coarse = np.ptp(values) > 0 and np.ptp(counts) < min(_MIN_SPAN_COUNTS, source_span / 2)
    if calibration and (is_coarse or not is_in_range):
        signal.update_data(values)
    elif is_in_range:
        signal.digital[:] = counts
    else:
        raise OverflowError(f"Raw counts must lie within {low} to {high}.")
