"""`match`: designs an equalizer or an FIR filter from a measured or drawn curve."""

import argparse
from pathlib import Path

from dspcore import SpecError
from dspcore.curves import CurveSpec, match_bands, match_fir
from dspcore.curves.chains import append_match, assign_channel, list_channel_specs
from dspcore.curves.curve_file import MagnitudeUnit, read_curve_file, read_target_curve
from dspcore.curves.curve_spec import DEFAULT_MAX_BOOST_DB
from dspcore.curves.matching import DEFAULT_BAND_COUNT, DEFAULT_MAX_GAIN_DB, DEFAULT_Q_RANGE
from dspcore.fir import Phase
from workbench.cli.console import print_note, warn
from workbench.cli.design_output import Destination, add_output_arguments
from workbench.cli.overwrite import validate_not_input
from workbench.cli.parser import (
    add_encoding_argument,
    collect_options,
    decibels,
    make_argument_type,
    number,
    parse_with_rate,
    reject_options,
)
from workbench.editors.parameters import parse_frequency_range, parse_octaves

_BAND_OPTIONS = ("bands", "max_gain_db", "q_range", "shelves")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "curve",
        metavar="CURVE",
        type=Path,
        help="REW text, FRD, AutoEq CSV, GraphicEQ, Touchstone, or a table of frequency and magnitude",
    )
    add_output_arguments(parser)
    add_encoding_argument(parser.add_argument, "CURVE and --target")
    goal = parser.add_argument_group(
        "what to match", "By default a measurement, such as dB SPL, is corrected, and a gain is followed."
    )
    goal.add_argument("--column", metavar="NAME", help="one of several curves in the file")
    goal.add_argument(
        "--unit", type=str.lower, choices=MagnitudeUnit, help="the magnitude unit, if CURVE states none"
    )
    mode = goal.add_mutually_exclusive_group()
    mode.add_argument("--correct", action="store_const", const=True, help="invert CURVE")
    mode.add_argument("--follow", dest="correct", action="store_const", const=False, help="approximate CURVE")
    goal.add_argument(
        "--target",
        metavar="FILE",
        help="correct towards this curve, or 'flat' (default: the target in an AutoEq file, or else flat)",
    )
    goal.add_argument(
        "--smoothing",
        dest="smoothing_octaves",
        metavar="OCTAVES",
        type=make_argument_type(parse_octaves),
        help="such as 1/3, or none (default: 1/6 to correct, none to follow)",
    )
    goal.add_argument(
        "--range",
        dest="range_hz",
        metavar=("LOW", "HIGH"),
        nargs=2,
        help="the frequency range to match (default: the entire curve, within 20 Hz to 20 kHz for audio)",
    )
    goal.add_argument(
        "--max-boost",
        dest="max_boost_db",
        metavar="DB",
        type=decibels,
        help=f"total gain limit (default: {DEFAULT_MAX_BOOST_DB[True]:g} to correct, no limit to follow)",
    )
    bands = parser.add_argument_group("the filter")
    bands.add_argument(
        "--bands", metavar="N", type=int, help=f"peaks and shelves (default: {DEFAULT_BAND_COUNT})"
    )
    bands.add_argument(
        "--max-gain",
        dest="max_gain_db",
        metavar="DB",
        type=decibels,
        help=f"maximum boost or cut of one band (default: {DEFAULT_MAX_GAIN_DB:g})",
    )
    bands.add_argument(
        "--q",
        dest="q_range",
        metavar=("LOW", "HIGH"),
        nargs=2,
        type=number,
        help="the limits of Q (default: {:g} {:g})".format(*DEFAULT_Q_RANGE),
    )
    bands.add_argument("--no-shelves", dest="shelves", action="store_const", const=False, help="peaks only")
    bands.add_argument("--taps", metavar="N", type=int, help="an FIR filter instead of bands")
    bands.add_argument("--phase", choices=Phase, help="of the FIR filter (default: minimum)")
    spec = parser.add_argument_group("the saved spec", "By default, slightly above the residual error.")
    spec.add_argument(
        "--tolerance", dest="tolerance_db", metavar="DB", type=decibels, help="maximum error at any frequency"
    )
    spec.add_argument(
        "--rms-tolerance", dest="rms_tolerance_db", metavar="DB", type=decibels, help="maximum RMS error"
    )


def run(arguments: argparse.Namespace) -> None:
    validate_not_input(arguments.output, *filter(None, (arguments.curve, arguments.target)))
    destination = Destination(arguments)
    rate_hz = destination.sample_rate_hz
    spec = _build_spec(arguments, rate_hz)
    if arguments.taps is None:
        reject_options(arguments, ["phase"], "This flag requires --taps.")
        design = match_bands(spec, sample_rate_hz=rate_hz, **collect_options(arguments, *_BAND_OPTIONS))
    else:
        reject_options(arguments, _BAND_OPTIONS, "This flag is for bands, but --taps selects an FIR filter.")
        design = match_fir(spec, sample_rate_hz=rate_hz, **collect_options(arguments, "taps", "phase"))
    if (existing := destination.existing) is None:
        design = assign_channel(design, destination.channel)
    else:
        if list_channel_specs(existing, destination.channel):
            errors = ", ".join(spec.check(design.filter).list_facts())
            print_note(f"{errors}. The curve is not saved, since the design already has a spec.")
        design = append_match(existing, design, destination.channel)
    destination.write(design)
    if advice := spec.format_advice():
        warn(advice)


def _build_spec(arguments: argparse.Namespace, rate_hz: float) -> CurveSpec:
    correct = True if arguments.correct is None and arguments.target else arguments.correct
    if arguments.target and not correct:
        raise SpecError("A target requires correcting the curve, but --follow was specified.", "target")
    curve_file = read_curve_file(arguments.curve, arguments.unit, encoding=arguments.encoding)
    curve = curve_file.get_curve(arguments.column, correct=correct)
    for note in curve_file.notes:
        print_note(note)
    if correct is None and (correct := curve_file.is_measurement(curve)):
        print_note("the curve is a measurement, so the filter corrects it. To approximate it, add --follow.")
    if arguments.target is None:
        target = curve_file.get_target(curve) if correct else None
    elif arguments.target.lower() == "flat":
        target = None
    else:
        target = read_target_curve(arguments.target, encoding=arguments.encoding)
    options = collect_options(
        arguments, "smoothing_octaves", "max_boost_db", "tolerance_db", "rms_tolerance_db"
    )
    if arguments.range_hz is not None:
        options["range_hz"] = parse_with_rate(
            parse_frequency_range, " to ".join(arguments.range_hz), rate_hz, "range_hz"
        )
    return CurveSpec(curve=curve, correct=correct, target=target, **options)
