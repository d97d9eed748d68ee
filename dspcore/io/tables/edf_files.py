"""Reads the European Data Format (EDF, EDF+) and BioSemi's 24-bit BDF, in physical units, with edfio."""

import contextlib
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import edfio
import numpy as np

from dspcore.arrays import Floats
from dspcore.filesystem import PathName
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.datasets import RAW_UNIT, Channels, read_channels, validate_loaded_size
from dspcore.io.tables.header import append_unit
from dspcore.io.tables.options import NO_TIME_COLUMN, ReadRequest
from dspcore.io.tables.stated_rate import StatedRate
from dspcore.io.tables.table import Table
from dspcore.processing.sample_store import ScratchFile
from dspcore.units import format_count

BDF_MEMORY_PER_BYTE = 6

# The header has 256 bytes, then 256 for each signal, stored field by field (Kemp and Olivan, 2003).
# These are the offsets of the fields, to be multiplied by the number of signals.
_LIMITS_OFFSET, _LIMITS_END, _SAMPLE_COUNT_OFFSET = 104, 136, 216
_RECORD_COUNT = slice(236, 244)
_COPY_BYTES = 2**20


@dataclass(frozen=True)
class EdfSource:
    """A copy of the file's header and whole records, from which the writer takes all but the new samples."""

    content: ScratchFile
    size_bytes: int
    is_bdf: bool
    signal_indexes: dict[int, int]
    """For the index of each column, the index of its signal in the recording."""
    sample_rate_hz: float
    frames: int


def load_recording(source: Path | bytes, *, is_bdf: bool) -> Any:
    return (edfio.read_bdf if is_bdf else edfio.read_edf)(source, header_encoding="latin-1")


def find_calibration(signal: Any) -> tuple[float, float] | None:
    """Return the gain and offset from counts to physical units, or None if the header's limits give none."""
    with contextlib.suppress(ValueError, ZeroDivisionError):
        gain = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        if gain and math.isfinite(gain):
            return gain, signal.physical_min - gain * signal.digital_min
    return None


def read_edf(file: BinaryIO, request: ReadRequest) -> Table:
    original_header = file.read(256)
    signal_count = int(original_header[252:])
    original_header += file.read(256 * signal_count)
    header, is_bdf = bytearray(original_header), original_header.startswith(b"\xff")
    # Some recorders write the limits with the decimal comma of their locale.
    limits = slice(256 + _LIMITS_OFFSET * signal_count, 256 + _LIMITS_END * signal_count)
    header[limits] = header[limits].replace(b",", b".")
    file_bytes = os.fstat(file.fileno()).st_size
    if is_bdf or header != original_header:
        validate_loaded_size((BDF_MEMORY_PER_BYTE if is_bdf else 2) * file_bytes, "channels")
        recording = load_recording(bytes(header) + file.read(), is_bdf=is_bdf)
    else:
        recording = load_recording(Path(file.name), is_bdf=False)
    header[_RECORD_COUNT] = b"%-8d" % recording.num_data_records
    offsets = _compute_signal_offsets(header, signal_count, 3 if is_bdf else 2)
    onsets_s = _read_record_onsets(file, header, offsets, recording)

    signals = recording.signals
    channels = [
        _make_channel(signal, title, recording.num_data_records, onsets_s)
        for signal, title in zip(signals, _make_unique_labels(recording.labels), strict=True)
    ]
    options = replace(request.options, time_column=request.options.time_column or NO_TIME_COLUMN)
    table = read_channels(channels, replace(request, options=options))

    first = next(channel for channel in channels if channel.title == table.datasets[0])
    indexes = [index for index, channel in enumerate(channels) if channel.rates == first.rates]
    table.notes += [
        f"The limits of {channels[index].title!r} in the header are invalid, so its values are raw counts."
        for index in indexes
        if find_calibration(signals[index]) is None
    ]
    size_bytes = len(header) + recording.num_data_records * offsets[-1]
    source = EdfSource(
        content=_copy_records(file, header, size_bytes, request.scratch_directory),
        size_bytes=size_bytes,
        is_bdf=is_bdf,
        signal_indexes=dict(enumerate(indexes, onsets_s is not None)),
        sample_rate_hz=first.rates[0].hertz,
        frames=first.frames,
    )
    label = "the header's patient, recording, start date and time, transducer and prefiltering fields"
    table.metadata += [MetadataItem("edf_header", label, source), *_list_annotations(recording)]
    if file_bytes > size_bytes:
        table.metadata.append(MetadataItem("incomplete_record", "the incomplete last data record"))
    return table


def _make_unique_labels(labels: Sequence[str]) -> list[str]:
    """A blank or repeated label gets the number of its channel."""
    folded = [label.casefold() for label in labels]
    return [
        label if label and folded.index(folded[index]) == index else f"{label or 'Channel'} #{index + 1}"
        for index, label in enumerate(labels)
    ]


def _make_channel(signal: Any, title: str, record_count: int, onsets_s: Floats | None) -> Channels:
    is_calibrated = find_calibration(signal) is not None
    read_slice = signal.get_data_slice if is_calibrated else signal.get_digital_slice
    rate_hz = signal.sampling_frequency
    return Channels(
        title=title,
        names=[append_unit(title, signal.physical_dimension if is_calibrated else RAW_UNIT)],
        frames=signal.samples_per_data_record * record_count,
        read=lambda start, stop: [read_slice(start / rate_hz, stop / rate_hz)],
        read_times=None if onsets_s is None else partial(_compute_times, signal, onsets_s),
        rates=(StatedRate(rate_hz),),
    )


def _compute_times(signal: Any, onsets_s: Floats, start: int, stop: int) -> Floats:
    records, positions = np.divmod(np.arange(start, stop), signal.samples_per_data_record)
    return np.asarray(np.round(onsets_s[records] + positions / signal.sampling_frequency, 9))


def _compute_signal_offsets(header: bytearray, signal_count: int, sample_bytes: int) -> list[int]:
    """Return the byte offset of each signal in a data record, and then the record's size."""
    start = 256 + _SAMPLE_COUNT_OFFSET * signal_count
    sizes = [sample_bytes * int(header[start + 8 * index :][:8]) for index in range(signal_count)]
    return [0, *np.cumsum(sizes).tolist()]


def _read_record_onsets(
    file: BinaryIO, header: bytearray, offsets: list[int], recording: Any
) -> Floats | None:
    """Return the start time of each record, or None if there is no pause. edfio does not expose them."""
    labels = [header[256 + 16 * index :][:16].strip() for index in range(len(offsets) - 1)]
    index = next((n for n, label in enumerate(labels) if label[1:] == b"DF Annotations"), None)
    if index is None or recording.reserved[3:5] != "+D":
        return None
    onsets_s = np.empty(recording.num_data_records)
    for record in range(len(onsets_s)):
        file.seek(len(header) + record * offsets[-1] + offsets[index])
        onsets_s[record] = float(file.read(offsets[index + 1] - offsets[index]).partition(b"\x14")[0])
    is_continuous = np.allclose(np.diff(onsets_s), recording.data_record_duration, rtol=0, atol=1e-7)
    return None if is_continuous else onsets_s


def _copy_records(
    file: BinaryIO, header: bytearray, size_bytes: int, directory: PathName | None
) -> ScratchFile:
    content = ScratchFile(directory)
    content.write(0, bytes(header))
    file.seek(len(header))
    for offset in range(len(header), size_bytes, _COPY_BYTES):
        content.write(offset, file.read(_COPY_BYTES))
    return content


def _list_annotations(recording: Any) -> list[MetadataItem]:
    try:
        count = len(recording.annotations)
    except ValueError:  # They are not valid UTF-8, but the writer copies their bytes.
        return [MetadataItem("edf_annotations", "the annotations")]
    return [MetadataItem("edf_annotations", f"the {format_count(count, 'annotation')}")] if count else []
