"""Runs audio files and tables through a design, in bounded memory."""

import contextlib
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from dspcore.design.design import Design
from dspcore.errors import FileError, SpecError
from dspcore.file_filter.signal_filter import (
    FilterSettings,
    SignalFilter,
    prepare_for_output_rate,
    resample_table,
    validate_replacement,
)
from dspcore.io.audio.format import RawFormat
from dspcore.io.audio.reader import AudioReader
from dspcore.io.metadata import MetadataItem
from dspcore.io.signal_file import (
    Signal,
    are_rates_equal,
    choose_output_suffix,
    find_matching_time_unit,
    open_signal,
)
from dspcore.io.tables.options import TableOptions
from dspcore.io.tables.table import Table
from dspcore.progress import Progress, ignore_progress, reporting_to, scale_progress
from dspcore.units import format_frequency


class RateError(FileError):
    """A file's sample rate is not the design's. `time_unit` would make it so, if the file states none."""

    time_unit: str | None = None


@dataclass
class FileReport:
    """The outcome for one file. It is filled in incrementally, so that it is available after an error."""

    summary: str = ""
    """For a table: the columns that were filtered, the rate, and the source of that rate."""
    warnings: list[str] = field(default_factory=list)
    omitted: list[MetadataItem] = field(default_factory=list)
    may_resample: bool = False
    has_other_datasets: bool = False


@dataclass(frozen=True, kw_only=True)
class FileFilter:
    """The options for reading and filtering files."""

    design: Design
    prepare: Callable[[Design], Design] = lambda design: design
    """Maps the design at the file's rate to the design to run. It may raise, as for a violated spec."""
    settings: FilterSettings = field(default_factory=FilterSettings)
    announce_omitted: Callable[[Path, list[MetadataItem]], None] = lambda source, omitted: None
    """Called before writing with what the output format cannot hold. It may raise, to reject the file."""
    overwrite: bool = False
    redesign: bool = False
    """Redesign at each file's rate, instead of rejecting a rate mismatch."""
    input_rate_hz: float | None = None
    resample: bool = False
    """Put a table on an even grid: at the design's rate or, with `redesign`, at its own mean rate."""
    keeps_even_tables: bool = False
    """Resample only the tables whose times are uneven."""
    output_rate_hz: float | None = None
    """Convert to this rate after filtering. A table below it may be converted first."""
    raw: RawFormat | None = None
    table: TableOptions = field(default_factory=TableOptions)

    def run(
        self, source: str | Path, output: str | Path, report: FileReport, progress: Progress = ignore_progress
    ) -> None:
        """`output` is written atomically. With `overwrite` it may exist, and may be `source`."""
        if not self.overwrite:
            validate_new_file(output)
        directory = _choose_scratch_directory(output)
        with contextlib.ExitStack() as stack:
            reader = open_signal(
                source,
                raw=self.raw,
                table=self.table,
                scratch_directory=directory,
                progress=scale_progress(progress, 0, 0.4),
            )
            stack.callback(reader.close)
            if isinstance(reader, Table):
                reader = stack.enter_context(
                    self._resample(source, reader, directory, scale_progress(progress, 0.4, 0.5))
                )
                report.warnings += reader.describe_warnings()
                report.may_resample = reader.timing.may_resample and not self.output_rate_hz
                report.has_other_datasets = len(reader.datasets) > 1 and self.table.dataset is None
                progress = scale_progress(progress, 0.5, 1)
            with reporting_to(scale_progress(progress, 0, 0)):
                design = self.prepare(self._match_design_rate(source, reader))
            signal = Signal.from_reader(Path(source), reader, self.output_rate_hz)
            rate_hz = self.output_rate_hz or design.common.filter.output_rate_hz
            report.omitted = validate_replacement(signal, output, rate_hz, (0, reader.frames))
            if report.omitted:
                self.announce_omitted(Path(source), report.omitted)
            signal_filter = SignalFilter(signal, design, self.settings, directory)
            report.warnings += signal_filter.save(output, design.sample_rate_hz, progress=progress)
            if isinstance(reader, Table):
                report.summary = self._format_summary(reader, design.sample_rate_hz)
                if rate_hz != design.sample_rate_hz:
                    report.summary += f" Then resampled to {format_frequency(rate_hz, 9)}."
            else:
                report.warnings += reader.notes

    def _resample(
        self, source: str | Path, table: Table, directory: Path | None, progress: Progress
    ) -> Table:
        if self.output_rate_hz and (self.redesign or not self.resample):
            if self._keeps_table_rate(table, self.output_rate_hz):
                return table
            return prepare_for_output_rate(source, table, self.output_rate_hz, directory, progress)
        if self.resample and (table.timing.may_resample or not self.keeps_even_tables):
            rate_hz = (self.redesign and table.sample_rate_hz) or self.design.sample_rate_hz
            with table:
                return resample_table(source, table, rate_hz, directory, progress)
        return table

    def _keeps_table_rate(self, table: Table, output_rate_hz: float) -> bool:
        """Whether to filter at the table's own rate, though it is unknown or below `output_rate_hz`."""
        rate_hz = table.sample_rate_hz
        if self.input_rate_hz or rate_hz is None:
            return bool(self.input_rate_hz) or table.time_column is None
        is_matched = not self.redesign and are_rates_equal(
            rate_hz, self.design.sample_rate_hz, table.rate_tolerance
        )
        return rate_hz < output_rate_hz and (is_matched or self.design.common.filter.is_multirate)

    def _match_design_rate(self, source: str | Path, signal: AudioReader | Table) -> Design:
        table = signal if isinstance(signal, Table) and self.input_rate_hz is None else None
        rate_hz, design = self.input_rate_hz or signal.sample_rate_hz, self.design
        if table and table.needs_resampling:
            raise FileError(
                source, "has times with no steady rate. Resample it onto an even grid.", "resample"
            )
        if rate_hz is None and self.redesign:
            raise FileError(source, "does not give its sample rate. State it.", "input_rate")
        if rate_hz is None or are_rates_equal(
            rate_hz, design.sample_rate_hz, table.rate_tolerance if table else 0
        ):
            return design
        sampled = f"is sampled at {format_frequency(rate_hz, 9)}" + (
            f" ({table.rate_source})" if table else ""
        )
        if not self.redesign:
            design_rate = format_frequency(design.sample_rate_hz, 9)
            mismatch = RateError(source, f"{sampled}, but the filter is designed for {design_rate}.")
            mismatch.time_unit = find_matching_time_unit(table, design.sample_rate_hz) if table else None
            raise mismatch
        try:
            return design.with_sample_rate(rate_hz)
        except SpecError as error:
            raise FileError(source, f"{sampled}, where this filter cannot be designed. {error}") from error

    def _format_summary(self, table: Table, rate_hz: float) -> str:
        source = table.rate_source or "the design's, since the file gives no sample rate"
        if self.input_rate_hz is not None:
            source = "as given"
        elif table.sample_rate_hz and not are_rates_equal(table.sample_rate_hz, rate_hz):
            source = f"the design's, close to {format_frequency(table.sample_rate_hz, 9)}, {source}"
        copied = table.describe_copied()
        filtered = f"Filtered {table.describe_signals()} at {format_frequency(rate_hz, 9)} ({source})."
        return filtered + f" Copied {copied}." * bool(copied)


def validate_new_file(path: str | Path) -> None:
    if os.path.lexists(path):
        raise FileError(path, "already exists. Name another file, or allow overwriting.", "overwrite")


def choose_output_paths(
    directory: Path, sources: Sequence[Path], job: FileFilter, *, reserved_paths: Iterable[Path] = ()
) -> list[Path]:
    """Return a path in `directory` for each source. A name in `keep`, or a duplicate, is numbered."""
    used_identities, outputs = set(map(get_file_identity, reserved_paths)), []
    is_resampled = bool(
        job.output_rate_hz
        or job.input_rate_hz
        or job.design.common.filter.is_multirate
        or (job.resample and not job.keeps_even_tables)
    )
    for source in sources:
        stems = (f"{source.stem} ({number})" if number > 1 else source.stem for number in count(1))
        paths = (
            directory / f"{stem}{choose_output_suffix(source, is_resampled=is_resampled)}" for stem in stems
        )
        outputs.append(next(path for path in paths if get_file_identity(path) not in used_identities))
        used_identities.add(get_file_identity(outputs[-1]))
    return outputs


def get_file_identity(path: Path) -> str:
    """Return a key that is equal for paths that may be one file, as on a case-insensitive file system."""
    return os.path.realpath(path).casefold()


def _choose_scratch_directory(output: str | Path) -> Path | None:
    """Prefer the output's directory, since the system's temporary directory may be held in memory."""
    directory = Path(os.path.realpath(output)).parent
    return directory if os.access(directory, os.W_OK) else None
