"""The SOURCE argument: a design file, coefficients, equalizer settings or an impulse response."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from dspcore import Design, FileError, Member, SpecError
from dspcore.design.design import MAX_CHAIN_LENGTH
from dspcore.design.imported import Imported
from dspcore.formats.importers.result import ANSWER_FIELDS, LAYOUTS, SIGNS, ImportOptions, ImportResult, Topic
from dspcore.special import Gain
from dspcore.units import format_frequency
from workbench.cli.console import print_note, warn
from workbench.cli.parser import (
    BAND_CHOICES,
    MASK_FIELDS,
    add_encoding_argument,
    add_mask_arguments,
    collect_options,
    decibels,
    hertz,
    parse_mask_arguments,
    parse_multiband_arguments,
    reject_options,
)

_CHANNEL_FORMATS = ("apo", "camilladsp")
_PARAMETRIC_FORMATS = ("parametric", *_CHANNEL_FORMATS)


def add_source_arguments(
    parser: argparse.ArgumentParser, *, with_input: bool = False, flag: str = ""
) -> None:
    """With `with_input`, the command takes a signal IN, and --redesign converts to its sample rate.

    With `flag`, SOURCE is that optional flag's value.
    """
    help_text = "a .dspw design, a file of coefficients, or an impulse response"
    if flag:
        parser.add_argument(flag, dest="source", metavar="SOURCE", help=help_text)
    else:
        parser.add_argument("source", metavar="SOURCE", help=help_text)
    parser.add_argument(
        "--fs",
        dest="sample_rate_hz",
        metavar="HZ",
        type=hertz,
        help="the sample rate of imported coefficients; a design is redesigned at this rate",
    )
    parser.set_defaults(with_input=with_input, made_for_hz=None)
    if with_input:
        parser.add_argument("--redesign", action="store_true", help="redesign at IN's sample rate")
    else:
        parser.add_argument(
            "--redesign", action="store_true", help="convert coefficients from their original rate to --fs"
        )
        parser.add_argument(
            "--made-for",
            dest="made_for_hz",
            metavar="HZ",
            type=hertz,
            help="with --redesign, the coefficients' original rate, if the file does not state it",
        )
        add_encoding_argument(parser.add_argument, "SOURCE")
    import_group = parser.add_argument_group(
        "a file of coefficients", "Required only if the file is ambiguous."
    )
    import_group.add_argument(
        "--layout", metavar="NAME", type=str.lower, choices=LAYOUTS, help=", ".join(LAYOUTS)
    )
    import_group.add_argument(
        "--sign", type=str.lower, choices=SIGNS, help="the sign convention of a1 and a2"
    )
    scale = import_group.add_mutually_exclusive_group()
    scale.add_argument(
        "--post-shift",
        metavar="N",
        type=int,
        help="of integer words: 1.0 is 2^(15-N) in Q15, 2^(31-N) in Q31",
    )
    scale.add_argument("--fraction-bits", metavar="N", type=int, help="of integer words: 1.0 is 2^N")
    import_group.add_argument("--pick", metavar="NAME", help="one of several filters or channels, or all")
    import_group.add_argument(
        "--extra-gain", dest="extra_gain_db", metavar="DB", type=decibels, help="an additional gain"
    )

    mask = parser.add_argument_group("a mask to verify imported coefficients against")
    mask.add_argument(
        "--mask",
        dest="band",
        metavar="BAND",
        type=str.lower,
        choices=BAND_CHOICES,
        help=", ".join(BAND_CHOICES),
    )
    add_mask_arguments(mask.add_argument)


def load_source(arguments: argparse.Namespace, channel: str | None = None) -> Design:
    """Load SOURCE. For imported coefficients, print the import summary to standard error.

    With `channel`, the result is that channel's design.
    """
    from dspcore import load_design
    from dspcore.formats.design_file import is_design_file

    converts_rate = not arguments.with_input and arguments.redesign
    if converts_rate and arguments.sample_rate_hz is None:
        raise SpecError("Missing. --redesign requires the rate to convert to.", "sample_rate_hz")
    if not converts_rate:
        reject_options(arguments, ["made_for_hz"], "This flag requires --redesign. Otherwise use --fs.")
    # With an input signal, --text-encoding applies to that instead.
    encoding = None if arguments.with_input else arguments.encoding
    if is_design_file(arguments.source):
        message = f"This flag is for imported coefficients, but {arguments.source} is a design."
        reject_options(
            arguments, (*ANSWER_FIELDS, "extra_gain_db", "made_for_hz", "bands", *MASK_FIELDS), message
        )
        design, rate_hz = load_design(arguments.source, encoding=encoding), arguments.sample_rate_hz
        design = design if rate_hz is None else design.with_sample_rate(rate_hz)
        return design.for_channel(channel).with_snapshots(design.snapshots) if channel else design
    # The importers are slow to load, and a design file does not need them.
    from dspcore.formats.importers.detection import read_coefficients

    options = ImportOptions(
        sample_rate_hz=arguments.made_for_hz if converts_rate else arguments.sample_rate_hz,
        assumed_rate_hz=arguments.sample_rate_hz,
        answers={field: str(value) for field, value in collect_options(arguments, *ANSWER_FIELDS).items()},
        encoding=encoding,
        keeps_channels=bool(channel) or getattr(arguments, "format", None) in (None, *_CHANNEL_FORMATS),
    )
    result = read_coefficients(Path(arguments.source), options)
    if converts_rate:
        result = _convert_rate(result, arguments)
    design = result.get_design(arguments.source)
    print_note(f"read {arguments.source} as follows.")
    for line in result.format_summary():
        print(f"  {line}", file=sys.stderr)
    for warning in result.warnings:
        warn(warning.message)
    return _apply_mask_and_gain(design.for_channel(channel) if channel else design, result, arguments)


def _convert_rate(result: ImportResult, arguments: argparse.Namespace) -> ImportResult:
    design, rate = result.get_design(arguments.source), format_frequency(arguments.sample_rate_hz, 12)
    if result.options.sample_rate_hz or result.stated_rate_hz:
        description = f"{result.summary[Topic.RATE]}; converted to {rate}"
    elif any(isinstance(member.recipe, Imported) for member in design.chain):
        cause = "does not state its sample rate. Specify the rate to convert from."
        raise FileError(arguments.source, cause, "made_for_hz")
    else:
        description = f"{rate}, as given"
    design = design.with_sample_rate(arguments.sample_rate_hz)
    return replace(result, design=design, summary={**result.summary, Topic.RATE: description})


def _apply_mask_and_gain(design: Design, result: ImportResult, arguments: argparse.Namespace) -> Design:
    from dspcore.formats.importers.chain import merge_into_one_recipe

    has_mask, gain_db = collect_options(arguments, "bands", *MASK_FIELDS), arguments.extra_gain_db or 0.0
    is_multiband = arguments.band == "multiband" or (arguments.bands and arguments.band is None)
    parse_mask = parse_multiband_arguments if is_multiband else parse_mask_arguments
    mask = parse_mask(arguments, design.sample_rate_hz) if has_mask else None
    # A separate preamp member costs one more section, so for a target it is merged into the bands.
    is_for_target = collect_options(arguments, "arithmetic", "data_bits") or (
        getattr(arguments, "format", None) not in (None, *_PARAMETRIC_FORMATS)
    )
    has_bands = not all(isinstance(member.recipe, Imported) for member in design.chain)
    if (design.has_channels and not mask) or (
        has_bands
        and not (mask or is_for_target)
        and len(design.chain) < MAX_CHAIN_LENGTH
        and abs(gain_db) < 100
    ):
        return design.with_chain((Member(Gain(gain_db=gain_db)), *design.chain)) if gain_db else design
    recipe = replace(merge_into_one_recipe(design, result), mask=mask, gain_db=gain_db)
    return Design.of(recipe, sample_rate_hz=design.sample_rate_hz)
