"""Argument parsing that all commands share."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

from dspcore import DspError, Mask, SpecError
from dspcore.design.channels import CHANNEL_NAMES, parse_channel
from dspcore.design.mask import Band, MaskBand, ToleranceMask
from dspcore.design.multiband import MultibandMask
from dspcore.units import parse_decibels, parse_duration, parse_frequency, parse_number

MASK_FIELDS = ("band", "pass_hz", "stop_hz", "ripple_db", "attenuation_db")
BAND_CHOICES = (*Band, "multiband")


class Parser(argparse.ArgumentParser):
    """A flag's `dest` is the library's parameter name, so that `DspError.field` identifies the flag.

    The parsed arguments have the innermost parser as `parser`.
    """

    def __init__(self, **options: Any) -> None:
        # Adding a flag could make an abbreviation ambiguous.
        super().__init__(allow_abbrev=False, **options)
        self.set_defaults(parser=self)

    def find_flag(self, field: str | None) -> str | None:
        flags = (action.option_strings for action in self._actions if action.dest == field)
        return next((names[-1] for names in flags if names), None)


def make_argument_type[Value](parse: Callable[..., Value]) -> Callable[[str], Value]:
    def convert_argument(text: str) -> Value:
        try:
            # Scripts must not depend on the locale, so an ambiguous "1,500" is rejected.
            return parse(text, decimal_mark=None)
        except DspError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return convert_argument


hertz = make_argument_type(parse_frequency)
decibels = make_argument_type(parse_decibels)
seconds = make_argument_type(parse_duration)
number = make_argument_type(parse_number)


def parse_with_rate[Value](
    parse: Callable[..., Value], text: str, sample_rate_hz: float, field: str
) -> Value:
    """Parse a value that depends on the sample rate, such as "0.2fs". Errors are attributed to `field`."""
    try:
        return parse(text, sample_rate_hz, decimal_mark=None)
    except SpecError as error:
        raise SpecError(str(error), field) from error


def parse_frequencies(arguments: argparse.Namespace, field: str, sample_rate_hz: float) -> tuple[float, ...]:
    texts = getattr(arguments, field)
    return tuple(parse_with_rate(parse_frequency, text, sample_rate_hz, field) for text in texts)


def collect_options(arguments: argparse.Namespace, *fields: str) -> dict[str, Any]:
    """Return the provided values of `fields`, so that the library's defaults apply to the others."""
    return {field: value for field in fields if (value := getattr(arguments, field)) is not None}


def reject_options(arguments: argparse.Namespace, fields: Iterable[str], message: str) -> None:
    """Raise `SpecError` for the first of `fields` that was provided."""
    for field in collect_options(arguments, *fields):
        raise SpecError(message, field)


def add_channel_argument(parser: argparse.ArgumentParser, help_text: str) -> None:
    parser.add_argument(
        "--channel",
        metavar="NAME",
        type=make_argument_type(lambda text, **_: parse_channel(text)),
        help=f"{help_text}: {', '.join(CHANNEL_NAMES)}, or a number from 1",
    )


def add_encoding_argument(add_argument: Callable[..., object], file_name: str) -> None:
    help_text = f"the encoding of {file_name}, such as cp1251 or shift_jis (default: detected)"
    add_argument("--text-encoding", dest="encoding", metavar="NAME", help=help_text)


def add_mask_arguments(add_argument: Callable[..., object]) -> None:
    """Add the flags of a mask, except its band."""
    for flag, band in (("pass", "passband"), ("stop", "stopband")):
        add_argument(f"--{flag}", dest=f"{flag}_hz", metavar="F", nargs="+", help=f"one or two {band} edges")
    for flag, text in (
        ("ripple", "maximum passband ripple"),
        ("attenuation", "minimum stopband attenuation"),
    ):
        add_argument(f"--{flag}", dest=f"{flag}_db", metavar="DB", type=decibels, help=text)
    add_argument(
        "--band",
        dest="bands",
        metavar=("pass|stop", "LOW", "HIGH", "DB"),
        nargs=4,
        action="append",
        help="one band of a multiband mask, with its ripple or attenuation; repeat it for each band",
    )


def parse_multiband_arguments(arguments: argparse.Namespace, sample_rate_hz: float) -> ToleranceMask:
    reject_options(arguments, MASK_FIELDS[1:], "A multiband mask takes its edges and limits from --band.")
    if arguments.bands is None:
        raise SpecError("Missing. A multiband mask requires one for each passband and stopband.", "bands")
    bands = []
    for kind, *edges, limit in arguments.bands:
        try:
            low_hz, high_hz = (parse_frequency(edge, sample_rate_hz, decimal_mark=None) for edge in edges)
            bands.append(MaskBand(kind.lower(), low_hz, high_hz, parse_decibels(limit, decimal_mark=None)))
        except SpecError as error:
            raise SpecError(str(error), "bands") from error
    return MultibandMask(bands=tuple(bands))


def parse_mask_arguments(arguments: argparse.Namespace, sample_rate_hz: float, advice: str = "") -> Mask:
    """`advice` is appended to the error for a missing flag."""
    reject_options(arguments, ["bands"], f"This flag requires a multiband mask, got {arguments.band}.")
    values = collect_options(arguments, *MASK_FIELDS)
    for field in MASK_FIELDS:
        if field not in values:
            raise SpecError(
                f"Missing. A mask requires its band, edges, ripple and attenuation.{advice}", field
            )
    values |= {field: parse_frequencies(arguments, field, sample_rate_hz) for field in ("pass_hz", "stop_hz")}
    return Mask(**values)
