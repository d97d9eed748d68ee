"""Opens and writes audio files and tables through one interface."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, Self

from dspcore.arrays import Floats
from dspcore.errors import FileError
from dspcore.filesystem import PathName, format_os_error
from dspcore.io.audio import writer as audio_writer
from dspcore.io.audio.format import AUDIO_SUFFIXES, AudioFormat, RawFormat
from dspcore.io.audio.reader import AudioReader
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.options import (
    BINARY_TABLE_SUFFIXES,
    EDF_SUFFIXES,
    READ_ONLY_TABLE_SUFFIXES,
    TABLE_SUFFIXES,
    WRITABLE_TABLE_SUFFIXES,
    TableOptions,
)
from dspcore.io.tables.reader import identify_binary_format, read_table
from dspcore.io.tables.table import ColumnRole, Table
from dspcore.io.text import decode_text, is_binary_text
from dspcore.io.unsupported import describe_unsupported_format
from dspcore.processing.sample_store import SampleStore
from dspcore.processing.segments import Segmentation, Span
from dspcore.progress import Progress, ignore_progress

_SAMPLE_BYTES = 4096
_AUDIO_WITH_TEXT_HEADERS = (b"NIST_1A", b"PVF1", b"RIFF", b"FORM", b"ID3")


class SignalWriter(Protocol):
    frames: int

    def write(self, block: Floats) -> None: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal:
    """Samples, with the format and metadata needed to write a result like their source."""

    samples: AudioReader | SampleStore
    """An `AudioReader` is read once, from its start to its end."""
    like: AudioFormat | Table
    metadata: Sequence[MetadataItem] = ()
    path: Path | None = None
    output_rate_hz: float | None = None
    """If set, the signal is converted to this rate after it has been filtered."""

    @classmethod
    def from_reader(
        cls, path: Path, reader: AudioReader | Table, output_rate_hz: float | None = None
    ) -> Self:
        samples, like = (
            (reader, reader.format) if isinstance(reader, AudioReader) else (reader.samples, reader)
        )
        return cls(
            samples=samples, like=like, metadata=reader.metadata, path=path, output_rate_hz=output_rate_hz
        )

    @property
    def table(self) -> Table | None:
        return self.like if isinstance(self.like, Table) else None

    @property
    def segmentation(self) -> Segmentation:
        return self.table.segmentation if self.table else Segmentation()


def open_signal(
    path: PathName,
    *,
    raw: RawFormat | None = None,
    table: TableOptions | None = None,
    scratch_directory: PathName | None = None,
    progress: Progress = ignore_progress,
) -> AudioReader | Table:
    """A table is read at once, into scratch files, and `progress` follows that. Audio is read on demand."""
    if raw is None and is_table(path):
        return read_table(path, table, scratch_directory=scratch_directory, progress=progress)
    return AudioReader(path, raw=raw)


def is_table(path: PathName) -> bool:
    """Decide by content, unless the suffix is an audio one: some audio encodings resemble text."""
    suffix = Path(path).suffix.lower()
    try:
        if suffix in AUDIO_SUFFIXES or not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            start = file.read(_SAMPLE_BYTES)
    except OSError:
        return False  # `AudioReader` reports the error.
    if identify_binary_format(path, start) is not None:
        return True
    if start.startswith(_AUDIO_WITH_TEXT_HEADERS) or describe_unsupported_format(start):
        return False
    return suffix in BINARY_TABLE_SUFFIXES or not is_binary_text(decode_text(start))


def list_signal_files(directory: Path) -> list[Path]:
    """Return the audio and table files, sorted, without hidden files and Excel's lock files."""
    try:
        paths = sorted(path for path in directory.iterdir() if path.is_file())
    except OSError as error:
        raise FileError(directory, f"cannot be read: {format_os_error(error)}.") from error
    suffixes = AUDIO_SUFFIXES + TABLE_SUFFIXES
    return [
        path for path in paths if path.suffix.lower() in suffixes and not path.name.startswith((".", "~$"))
    ]


def choose_output_suffix(source: PathName, *, is_resampled: bool = False) -> str:
    """Return the suffix of `source` if that format is writable, and otherwise .csv or .wav."""
    suffix = Path(source).suffix
    if suffix.lower() in (*AUDIO_SUFFIXES, ".npy", ".csv", *(() if is_resampled else EDF_SUFFIXES)):
        return suffix
    return ".csv" if is_table(source) else ".wav"


def is_same_file(first: PathName, second: PathName) -> bool:
    with contextlib.suppress(OSError):
        return Path(first).samefile(second)
    return False


def _is_table_output(path: PathName, like: AudioFormat | Table) -> bool:
    """The output is of the source's kind, unless the suffix of `path` names the other."""
    suffix = Path(path).suffix.lower()
    if suffix in EDF_SUFFIXES:
        raise FileError(path, "can be written only from a recording in that format. Name a .csv file.")
    if suffix in READ_ONLY_TABLE_SUFFIXES:
        raise FileError(path, "has the suffix of a read-only format. Use .csv or .npy.")
    return suffix in WRITABLE_TABLE_SUFFIXES or (isinstance(like, Table) and suffix not in AUDIO_SUFFIXES)


def find_omitted_metadata(
    path: PathName, signal: Signal, sample_rate_hz: float, span: Span
) -> list[MetadataItem]:
    """Return the parts of the source that the file at `path` cannot hold."""
    if signal.table and Path(path).suffix.lower() in EDF_SUFFIXES:
        from dspcore.io.tables import edf_writer

        return edf_writer.find_omitted_metadata(path, signal.table, frames=span[1] - span[0], start=span[0])
    if _is_table_output(path, signal.like):
        from dspcore.io.tables.writer import find_omitted_columns

        return [*signal.metadata, *(find_omitted_columns(path, signal.table) if signal.table else ())]
    if isinstance(signal.like, AudioFormat):
        format = replace(signal.like, sample_rate_hz=sample_rate_hz)
        return audio_writer.find_omitted_metadata(path, format, signal.metadata, start=span[0])
    labels = [column.mention for column in signal.like.columns if column.role is not ColumnRole.SIGNAL]
    labels += ["the column names"] * any(column.name for column in signal.like.signals)
    labels += ["the gaps, which become silence"] * bool(signal.segmentation.gaps)
    return [*signal.metadata, *(MetadataItem("column", label) for label in labels)]


def describe_metadata(items: Sequence[MetadataItem]) -> str:
    return "; ".join(item.label for item in items)


def open_signal_writer(
    path: PathName,
    *,
    like: AudioFormat | Table,
    sample_rate_hz: float,
    frames: int,
    start: int = 0,
    rate_ratio: float = 1.0,
    metadata: Sequence[MetadataItem] = (),
    source: PathName | None = None,
) -> contextlib.AbstractContextManager[SignalWriter]:
    """The output begins at frame `start` of the file `source`, whose permissions limit its own.

    `rate_ratio` is the rate of the output over that of an audio source.
    """
    table = like if isinstance(like, Table) else None
    if table and Path(path).suffix.lower() in EDF_SUFFIXES:
        from dspcore.io.tables.edf_writer import open_edf_writer

        return open_edf_writer(
            path, like=table, sample_rate_hz=sample_rate_hz, frames=frames, start=start, source_path=source
        )
    if _is_table_output(path, like):
        from dspcore.io.tables.writer import open_table_writer

        return open_table_writer(
            path,
            like=table,
            channels=like.channels,
            sample_rate_hz=sample_rate_hz,
            start=start * rate_ratio,
            source=source,
        )
    if isinstance(like, Table):
        # Measurements have no full scale, and floating point does not clip.
        like = AudioFormat(sample_rate_hz=sample_rate_hz, channels=like.channels, encoding="FLOAT")
    return audio_writer.open_audio_writer(
        path,
        replace(like, sample_rate_hz=sample_rate_hz),
        frames=frames,
        metadata=() if table else metadata,
        start=start,
        source=source,
    )


def are_rates_equal(signal_hz: float, design_hz: float, tolerance: float = 0.0) -> bool:
    """`tolerance` is the relative uncertainty of the signal's rate."""
    return abs(signal_hz - design_hz) <= max(tolerance, 1e-9) * signal_hz


def find_matching_time_unit(table: Table, design_hz: float) -> str | None:
    """Return the time unit that gives `design_hz`, if the table states no unit."""
    if table.sample_rate_hz is None or not table.time_unit_is_assumed:
        return None
    from dspcore.io.tables.rate import find_time_unit

    return find_time_unit(table.sample_rate_hz, table.rate_tolerance, design_hz)
