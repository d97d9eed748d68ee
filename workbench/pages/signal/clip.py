"""The signal that the page has open, and its loading from a file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from dspcore import FileError, RawFormat
from dspcore.analysis.peaks import PeakPyramid
from dspcore.arrays import Floats
from dspcore.file_filter.signal_filter import prepare_for_output_rate
from dspcore.filesystem import PathName
from dspcore.io.signal_file import Signal, choose_output_suffix, open_signal
from dspcore.io.tables.options import MAX_MAGNITUDE, TableOptions
from dspcore.io.tables.table import Column, Table
from dspcore.processing.sample_store import SampleStore, track_progress
from dspcore.progress import Progress, scale_progress
from dspcore.recipes.detection import find_hum, has_drift, make_drift_remover
from dspcore.special import HumRemover
from dspcore.units import format_count, format_frequency, format_quantity


class Version(StrEnum):
    ORIGINAL = "Original"
    CAUSAL = "Causal"
    ZERO_PHASE = "Zero-phase"


class SignalBuffer:
    """`first_frame` is the frame of the signal at which it starts, which is 0 unless it is a preview."""

    def __init__(
        self, channels: int, dtype: DTypeLike, scratch_directory: PathName | None, first_frame: int = 0
    ) -> None:
        self.first_frame = first_frame
        self.samples = SampleStore(channels, dtype=dtype, directory=scratch_directory)
        self.peaks = PeakPyramid(self.samples, scratch_directory)

    def append(self, block: Floats) -> None:
        self.samples.append(block)
        self.peaks.add(block)

    def finish(self, blocks: Iterable[Floats]) -> Self:
        """Append the final `blocks`. On failure or cancellation, release the disk space immediately."""
        try:
            for block in blocks:
                self.append(block)
            self.peaks.finish()
        except BaseException:
            self.samples.close()
            raise
        return self

    def contains(self, start: int, stop: int) -> bool:
        return self.first_frame <= start and stop <= self.first_frame + self.samples.frames

    def read(self, channel: int, start: int, stop: int) -> Floats:
        return self.samples.read_channel(channel, start - self.first_frame, stop - self.first_frame)


@dataclass(frozen=True)
class ReadRequest:
    """A file, with the user's options for reading it."""

    path: Path
    raw: RawFormat | None = None
    table: TableOptions = field(default_factory=TableOptions)
    resample_hz: float | None = None
    """The rate of the even grid to save a table on. It is filtered at the higher of this and its own."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Clip(Signal):
    """The open signal. `samples` is the store of `original`."""

    name: str
    original: SignalBuffer
    sample_rate_hz: float | None
    """None if the file does not state it, in which case the design's is used."""
    description: str
    request: ReadRequest | None = None
    example: str | None = None
    notes: tuple[str, ...] = ()
    suffix: str = ".wav"
    """The default suffix of a saved result."""
    hum: HumRemover | None = None
    """The filter for any mains hum that it has."""
    has_drift: bool = False
    file_columns: tuple[Column, ...] = ()
    """A table's columns as they are in the file, before any resampling."""

    def analyse(self, sample_rate_hz: float | None) -> Clip:
        """Return a copy at `sample_rate_hz`, with the hum and drift that are detected at that rate."""
        if sample_rate_hz is None:
            return self
        samples, is_audio = self.original.samples, self.table is None
        cutoff_hz = make_drift_remover(self.frames, sample_rate_hz, is_audio=is_audio).cutoff_hz[0]
        return replace(
            self,
            sample_rate_hz=sample_rate_hz,
            hum=find_hum(samples, sample_rate_hz),
            has_drift=has_drift(samples, sample_rate_hz, cutoff_hz),
        )

    @property
    def frames(self) -> int:
        return self.original.samples.frames

    @property
    def channel_names(self) -> list[str]:
        if self.table is not None:
            return [column.label[:60] for column in self.table.signals]
        numbered = [f"Channel {number + 1}" for number in range(self.like.channels)]
        return {1: ["Mono"], 2: ["Left", "Right"]}.get(self.like.channels, numbered)

    def format_details(self, sample_rate_hz: float) -> str:
        seconds = self.frames / sample_rate_hz
        minutes, remainder_s = divmod(round(seconds), 60)
        length = (
            f"{minutes // 60}:{minutes % 60:02}:{remainder_s:02}"
            if minutes
            else format_quantity(seconds, "s", 4)
        )
        size = f"{length} · {format_count(self.frames, 'sample')}"
        if (table := self.table) is None:
            file_hz = self.like.sample_rate_hz or sample_rate_hz
            note = f"\nRelabelled from {format_frequency(file_hz, 9)}. To convert, set the output rate."
            return f"{self.description} · {size}" + note * (file_hz != sample_rate_hz)
        dataset = f", {table.datasets[0][:40]!r}" if len(table.datasets) > 1 else ""
        rate = table.rate_source if table.sample_rate_hz == sample_rate_hz else "as typed"
        copied = table.describe_copied()
        return (
            f"{self.description}{dataset} · {size}\nFilters {table.describe_signals()}."
            + f" Copies {copied}." * bool(copied)
            + f"\nRate: {rate if self.sample_rate_hz else 'not in the file, so that of the design'}."
        )


def load_clip(request: ReadRequest, scratch_directory: Path | None, progress: Progress) -> Clip:
    """Copies the samples, so that the file may be moved or overwritten."""
    signal = open_signal(
        request.path,
        raw=request.raw,
        table=request.table,
        scratch_directory=scratch_directory,
        progress=scale_progress(progress, 0, 0.95),
    )
    columns = tuple(signal.columns) if isinstance(signal, Table) else ()
    if isinstance(signal, Table):
        if request.resample_hz is not None:
            signal = prepare_for_output_rate(
                request.path,
                signal,
                request.resample_hz,
                scratch_directory,
                scale_progress(progress, 0.95, 0.95),
            )
        with signal.samples:
            blocks = track_progress(signal.read_blocks(), signal.frames, scale_progress(progress, 0.95, 1))
            original = SignalBuffer(signal.channels, np.float64, scratch_directory).finish(blocks)
        description, notes = signal.description, signal.describe_warnings()
    else:
        with signal:
            # Float32 holds samples of up to 24 bits exactly, in half the space.
            is_wide = signal.format.integer_bits == 32 or signal.format.encoding == "DOUBLE"
            original = SignalBuffer(signal.channels, np.float64 if is_wide else np.float32, scratch_directory)
            original.finish(track_progress(signal.read_blocks(), signal.frames, progress))
        description, notes = signal.format.describe(), signal.notes
    if not original.samples.frames:
        raise FileError(request.path, "holds no samples. Open a file that has some.")
    if max(map(abs, original.peaks.get_range())) > MAX_MAGNITUDE:
        raise FileError(request.path, f"has samples beyond ±{MAX_MAGNITUDE:g}. Check its encoding.")
    output_rate_hz = None if request.resample_hz == signal.sample_rate_hz else request.resample_hz
    source = Signal.from_reader(request.path, signal, output_rate_hz)
    return Clip(
        name=request.path.name,
        original=original,
        samples=original.samples,
        path=request.path,
        like=source.like,
        sample_rate_hz=signal.sample_rate_hz,
        description=description,
        request=request,
        notes=tuple(notes),
        metadata=source.metadata,
        output_rate_hz=source.output_rate_hz,
        suffix=choose_output_suffix(request.path, is_resampled=request.resample_hz is not None).lower(),
        file_columns=columns,
    ).analyse(signal.sample_rate_hz)
