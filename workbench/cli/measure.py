"""`measure`: writes a test sweep, and analyzes its capture."""

import argparse
from dataclasses import fields
from pathlib import Path

from dspcore import SpecError, TargetError, realize
from dspcore.curves.curve_file import MagnitudeUnit, read_curve
from dspcore.filesystem import write_files
from dspcore.measurement import (
    Sweep,
    analyze_capture_file,
    check_measurement,
    read_sweep,
    write_sweep,
)
from dspcore.measurement.check import DEFAULT_TOLERANCE_DB
from dspcore.measurement.files import format_distortion, format_response, write_impulse_response
from dspcore.measurement.measurement import format_summary
from dspcore.units import format_frequency
from workbench.cli.console import warn
from workbench.cli.overwrite import (
    add_overwrite_argument,
    compare_with_synthesized_audio,
    validate_not_input,
    validate_output,
)
from workbench.cli.parser import (
    Parser,
    collect_options,
    decibels,
    hertz,
    make_argument_type,
    reject_options,
    seconds,
)
from workbench.cli.source import add_source_arguments, load_source
from workbench.editors.parameters import parse_octaves

_CHECK_OPTIONS = ("tolerance_db", "ignore_gain", "range_hz")


def add_arguments(parser: Parser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    for name, summary, add_action_arguments, action in (
        ("sweep", "write a sweep to play through a device", _add_sweep_arguments, _run_sweep),
        ("analyze", "compute the response from a capture of the sweep", _add_analyze_arguments, _run_analyze),
    ):
        command = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        command.set_defaults(action=action)
        add_action_arguments(command)


def run(arguments: argparse.Namespace) -> None:
    arguments.action(arguments)


def _add_sweep_arguments(parser: Parser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="SWEEP.wav", help="mono, 24 bits")
    add_overwrite_argument(parser)
    for flag, field, metavar, argument_type, help_text in (
        ("--fs", "sample_rate_hz", "HZ", hertz, "the rate at which it is played"),
        ("--seconds", "duration_s", "S", seconds, "the duration of each sweep"),
        ("--repeats", "repeats", "N", int, "the number of sweeps, which are averaged"),
        ("--level", "level_dbfs", "DB", decibels, "the peak level in dBFS"),
    ):
        help_text = f"{help_text} (default: {getattr(Sweep, field):g})"
        parser.add_argument(flag, dest=field, metavar=metavar, type=argument_type, help=help_text)
    parser.add_argument(
        "--start",
        dest="start_hz",
        metavar="HZ",
        type=hertz,
        help="the first frequency (default: 10 for audio)",
    )


def _run_sweep(arguments: argparse.Namespace) -> None:
    sweep = Sweep(**collect_options(arguments, *(field.name for field in fields(Sweep))))
    validate_output(arguments.output, compare_with_synthesized_audio, overwrite=arguments.overwrite)
    write_sweep(sweep, arguments.output)
    start = format_frequency(sweep.lowest_hz, 4)
    print(
        f"Wrote {sweep.repeats} sweeps of {sweep.duration_s:g} s, from {start}, at {sweep.level_dbfs:g} dBFS."
    )


def _add_analyze_arguments(parser: Parser) -> None:
    parser.add_argument("sweep", metavar="SWEEP.wav", help="the file that `measure sweep` wrote")
    parser.add_argument("capture", metavar="CAPTURE.wav", help="a recording of all of it")
    parser.add_argument("-o", "--output", metavar="RESPONSE.txt", help="rows of Hz, dB and degrees")
    parser.add_argument("--impulse", metavar="OUT.wav", help="the impulse response")
    parser.add_argument("--distortion", metavar="OUT.csv", help="THD and harmonics 2 to 5")
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")
    parser.add_argument("--channel", metavar="N", type=int, help="the channel of CAPTURE to analyze, from 1")
    parser.add_argument(
        "--reference-channel", metavar="N", type=int, help="a channel that was wired straight to the output"
    )
    parser.add_argument("--calibration", metavar="FILE", help="the microphone's response, in Hz and dB")
    parser.add_argument(
        "--window",
        dest="window_s",
        metavar="S",
        type=seconds,
        help="the time kept after the peak, such as 5ms",
    )
    parser.add_argument(
        "--smoothing",
        dest="smoothing_octaves",
        metavar="OCTAVES",
        type=make_argument_type(parse_octaves),
        help="of RESPONSE.txt, such as 1/6 (default: none)",
    )
    check = parser.add_argument_group("checking against a design", "A difference exits with status 3.")
    check.add_argument(
        "--design-channel", metavar="NAME", help="the channel of SOURCE that was measured, such as L or R"
    )
    check.add_argument(
        "--tolerance",
        dest="tolerance_db",
        metavar="DB",
        type=decibels,
        help=f"default {DEFAULT_TOLERANCE_DB:g}",
    )
    check.add_argument("--ignore-gain", action="store_const", const=True, help="allow a constant offset")
    check.add_argument(
        "--range",
        dest="range_hz",
        metavar=("LOW", "HIGH"),
        nargs=2,
        type=hertz,
        help="the frequencies to judge",
    )
    check.add_argument("--force", action="store_true", help="write the outputs even if the response differs")
    add_source_arguments(parser, flag="--against")


def _run_analyze(arguments: argparse.Namespace) -> None:
    inputs = filter(None, (arguments.sweep, arguments.capture, arguments.calibration, arguments.source))
    for input_path in inputs:
        for path in filter(None, (arguments.output, arguments.impulse, arguments.distortion)):
            validate_not_input(path, input_path)
            # A measurement cannot be computed again once its capture is gone, so none is replaced unasked.
            validate_output(path, lambda _: "exists.", overwrite=arguments.overwrite)
    if arguments.source is None:
        reject_options(arguments, (*_CHECK_OPTIONS, "design_channel"), "This flag requires --against.")
    design = arguments.source and load_source(arguments)
    try:
        design = design and design.for_channel(arguments.design_channel)
    except SpecError as error:
        raise SpecError(str(error), "design_channel") from error
    options = collect_options(arguments, "channel", "reference_channel", "window_s")
    if arguments.calibration:
        options["calibration"] = read_curve(arguments.calibration, unit=MagnitudeUnit.DB)
    measurement = analyze_capture_file(read_sweep(arguments.sweep), Path(arguments.capture), **options)
    response = measurement.sample_response(arguments.smoothing_octaves or 0)
    print(*format_summary(measurement, response), sep="\n")
    if design:
        options = collect_options(arguments, *_CHECK_OPTIONS)
        check = check_measurement(measurement, realize(design).filter, **options)
        if not (check.matches or arguments.force):
            raise TargetError(f"{check.describe()} Add --force to write the measurement anyway.")
        (print if check.matches else warn)(check.describe())
    if arguments.impulse:
        write_impulse_response(measurement, arguments.impulse)
    formats = {arguments.output: format_response, arguments.distortion: format_distortion}
    write_files({path: format_text(response) for path, format_text in formats.items() if path})
