"""`filter`: runs audio files and tables through a design."""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

from dspcore import Design, DspError, Ends, FileError, SpecError, Start, Target, TargetError
from dspcore.file_filter.files import (
    FileFilter,
    FileReport,
    RateError,
    choose_output_paths,
    get_file_identity,
    validate_new_file,
)
from dspcore.file_filter.signal_filter import ClippingError, FilterSettings
from dspcore.filesystem import format_os_error
from dspcore.io.metadata import MetadataItem
from dspcore.io.signal_file import describe_metadata, is_table, list_signal_files
from dspcore.io.tables.options import DECIMAL_MARKS, TIME_UNITS, TableOptions
from dspcore.processing.filters import warm_up
from dspcore.units import format_count
from dspcore.validation import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ, validate_range
from workbench.cli.console import print_error, print_note, show_progress, warn
from workbench.cli.parser import (
    Parser,
    add_channel_argument,
    add_encoding_argument,
    collect_options,
    decibels,
    hertz,
    reject_options,
)
from workbench.cli.raw_options import add_raw_arguments, parse_raw_format
from workbench.cli.source import add_source_arguments, load_source
from workbench.cli.target_options import add_target_arguments, apply_target, require_spec

_MAX_GAIN_DB = 1000
_TABLE_OPTIONS = ("time_column", "time_unit", "columns", "dataset", "decimal_mark", "encoding")


def add_arguments(parser: Parser) -> None:
    add_source_arguments(parser, with_input=True)
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="IN",
        help="an audio file or a table (text, Excel, MAT, EDF, TDMS, NumPy), or a directory of them",
    )
    parser.add_argument("output", metavar="OUT", help="the file to write; for several, the directory")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace existing files, which may be the inputs"
    )
    parser.add_argument(
        "--zero-phase", action="store_true", help="filter forwards and backwards: no delay, squared magnitude"
    )
    parser.add_argument(
        "--ends",
        choices=Ends,
        help="the padding for --zero-phase: auto extrapolates (default), odd preserves the slope, "
        "even the mean of noise, and periodic the phase of hum",
    )
    parser.add_argument(
        "--start",
        choices=Start,
        help="the initial state of causal filtering: rest (the default for audio), or the steady state "
        "for the first sample (the default for tables)",
    )
    parser.add_argument("--gain", type=decibels, default=0.0, metavar="DB", help="a gain before the filter")
    parser.add_argument(
        "--input-rate", type=hertz, metavar="HZ", help="overrides the sample rate that IN states"
    )
    parser.add_argument(
        "--output-rate", type=hertz, metavar="HZ", help="convert to this rate after filtering, without delay"
    )
    parser.add_argument(
        "--force", action="store_true", help="write even if the target misses the spec, or the output clips"
    )
    add_channel_argument(parser, "apply this channel's filters to every channel of IN, as to a mono file")
    add_target_arguments(parser)
    table = parser.add_argument_group("tables", "An omitted flag is detected from the content.")
    table.add_argument("--time-column", metavar="COLUMN", help="its name, its number from 1, or none")
    table.add_argument("--time-unit", choices=TIME_UNITS, help="the unit of the times")
    table.add_argument(
        "--column",
        dest="columns",
        action="append",
        metavar="COLUMN",
        help="filter this column and copy the rest; may be repeated",
    )
    table.add_argument("--dataset", metavar="NAME", help="the sheet, variable or channel group to read")
    table.add_argument(
        "--resample",
        action="store_true",
        help="resample nonuniform times at the filter's rate or, with --redesign, at their mean rate",
    )
    table.add_argument("--decimal-mark", choices=DECIMAL_MARKS, help="as in 1.5 or as in 1,5")
    add_encoding_argument(table.add_argument, "IN")
    add_raw_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    _validate_arguments(arguments)
    with ThreadPoolExecutor(1) as pool:
        # LLVM compiles without the GIL, so compilation overlaps with importing the recipes.
        pool.submit(warm_up)
        design = load_source(arguments, arguments.channel)
    job = FileFilter(
        design=design,
        prepare=cache(partial(_prepare_design, arguments)),
        settings=FilterSettings(
            zero_phase=arguments.zero_phase,
            ends=Ends(arguments.ends or FilterSettings.ends),
            start=arguments.start and Start(arguments.start),
            gain_db=arguments.gain,
            allow_clipping=arguments.force,
        ),
        announce_omitted=_warn_of_omitted_metadata,
        overwrite=arguments.overwrite,
        output_rate_hz=arguments.output_rate,
        redesign=arguments.redesign,
        input_rate_hz=arguments.input_rate,
        resample=arguments.resample,
        raw=parse_raw_format(arguments),
        table=_build_table_options(arguments),
    )
    first_input, output = arguments.inputs[0], arguments.output
    sources = [path for name in arguments.inputs for path in _expand_input(name)]
    if sources != [Path(first_input)] or output.endswith(("/", os.sep)) or Path(output).is_dir():
        _filter_into_directory(job, sources, Path(output), arguments)
        return
    if os.path.realpath(output) == os.path.realpath(arguments.source):
        raise FileError(output, "is also SOURCE. Choose another output file.")
    table_fields = [name for name in (*_TABLE_OPTIONS, "resample") if getattr(arguments, name)]
    if table_fields and (job.raw or not is_table(first_input)) and Path(first_input).is_file():
        raise FileError(first_input, "is not a table. Omit this flag.", table_fields[0])
    _filter_file(job, first_input, output, "Filtering")


def _validate_arguments(arguments: argparse.Namespace) -> None:
    if arguments.zero_phase:
        reject_options(arguments, ["start"], "Zero-phase filtering has no initial state. Use --ends.")
    else:
        reject_options(arguments, ["ends"], "Only zero-phase filtering pads the signal. Add --zero-phase.")
    validate_range(arguments.gain, -_MAX_GAIN_DB, _MAX_GAIN_DB, "gain", "gain", "dB")
    for name in ("input_rate", "output_rate"):
        if (rate_hz := getattr(arguments, name)) is not None:
            validate_range(rate_hz, MIN_SAMPLE_RATE_HZ, MAX_SAMPLE_RATE_HZ, name, "sample rate", "Hz")
    if arguments.input_rate is not None and arguments.resample:
        raise SpecError("Resampling uses the file's times. Omit this flag.", "input_rate")


def _warn_of_omitted_metadata(source: Path, omitted: list[MetadataItem]) -> None:
    warn(f"{source}: The output format cannot store, and omits: {describe_metadata(omitted)}.")


def _build_table_options(arguments: argparse.Namespace) -> TableOptions:
    options = collect_options(arguments, *_TABLE_OPTIONS)
    options["columns"] = arguments.columns and tuple(arguments.columns)
    return TableOptions(**options)


def _expand_input(name: str) -> list[Path]:
    """Expand a directory or a glob pattern. Windows shells do not expand patterns."""
    path = Path(name)
    if os.path.isdir(path):  # noqa: PTH112 - it never raises
        paths = list_signal_files(path)
    elif set("*?") & set(path.name) and not os.path.lexists(path):
        paths = sorted(filter(Path.is_file, path.parent.glob(path.name.replace("**", "*"))))
    else:
        return [path]
    if not paths:
        raise FileError(name, "matches no audio file or table.")
    return paths


def _prepare_design(arguments: argparse.Namespace, design: Design) -> Design:
    design = apply_target(design, arguments)
    if arguments.zero_phase and design.target != Target():
        warn(f"Zero-phase filtering cannot run on a device. It uses float64, not {design.target.describe()}.")
        design = design.with_target(Target())
    try:
        require_spec(design, arguments.force)
    except TargetError as error:
        raise TargetError(f"{error} --force filters anyway.") from error
    return design


def _filter_into_directory(
    job: FileFilter, sources: list[Path], directory: Path, arguments: argparse.Namespace
) -> None:
    """Continue after a file fails, and raise at the end if any failed."""
    if directory.exists() and not directory.is_dir():
        raise FileError(directory, "is a file. With several inputs, the last argument must be a directory.")
    inputs = {get_file_identity(source): source for source in sources}
    sources = [source for source in dict.fromkeys(sources) if source != Path(arguments.source)]
    outputs = choose_output_paths(directory, sources, job, reserved_paths=[Path(arguments.source)])
    for source, output in zip(sources, outputs, strict=True):
        if (replaced := inputs.get(get_file_identity(output))) not in (None, source):
            raise FileError(
                replaced or "", f"would be replaced by the result of {source}. Choose another directory."
            )
        if not job.overwrite:
            validate_new_file(output)
    is_new_directory = not directory.exists()
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            directory, f"cannot be created: {format_os_error(error)}. Choose another directory."
        ) from error
    failures: list[DspError] = []
    for number, (source, output) in enumerate(zip(sources, outputs, strict=True), 1):
        try:
            _filter_file(job, source, output, f"File {number} of {len(sources)}")
        except DspError as error:
            failures.append(error)
            message = str(error) if isinstance(error, FileError) else f"{source}: {error}"
            print_error(message, arguments.parser.find_flag(error.field))
        else:
            print(f"{source} -> {output}", flush=True)
    if failures:
        if is_new_directory and len(failures) == len(sources):
            directory.rmdir()
        error_type = TargetError if all(isinstance(error, TargetError) for error in failures) else DspError
        raise error_type(
            f"{len(failures)} of {format_count(len(sources), 'file')} failed. "
            f"{len(sources) - len(failures)} written to {directory}."
        )


def _filter_file(job: FileFilter, source: str | Path, output: str | Path, label: str) -> None:
    report = FileReport()
    try:
        with show_progress(label) as progress:
            job.run(source, output, report, progress)
    except RateError as error:
        advice = "Add --redesign to redesign the filter at the file's rate"
        if error.time_unit:
            advice += f", or --time-unit {error.time_unit} if its times are not in seconds"
        raise FileError(source, f"{error.cause} {advice}.") from error
    except ClippingError as error:
        advice = "" if error.gain_db is None else f"Add --gain {error.gain_db:g}. "
        raise TargetError(f"{error} {advice}--force clips instead.") from error
    finally:
        # Also printed before an error, because a gap in the times may explain a rate mismatch.
        hints = ["--resample resamples the rows uniformly."] * report.may_resample
        hints += ["--dataset chooses another dataset."] * report.has_other_datasets
        for warning in report.warnings + hints:
            warn(f"{source}: {warning}")
    if report.summary:
        print_note(f"{source}: {report.summary}")
