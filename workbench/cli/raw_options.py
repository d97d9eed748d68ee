"""The flags that describe a headerless audio file."""

import argparse

from dspcore import RawFormat, SpecError
from dspcore.io.audio.format import MAX_AUDIO_RATE_HZ, MAX_CHANNEL_COUNT, RAW_ENCODINGS
from dspcore.validation import validate_integer, validate_range
from workbench.cli.parser import hertz


def add_raw_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("headerless audio")
    group.add_argument(
        "--raw",
        choices=RAW_ENCODINGS,
        metavar="ENCODING",
        help=f"the sample encoding: {', '.join(RAW_ENCODINGS)}",
    )
    group.add_argument("--raw-rate", type=hertz, metavar="HZ", help="the sample rate")
    group.add_argument("--raw-channels", type=int, metavar="N", help="the channel count (default 1)")


def parse_raw_format(arguments: argparse.Namespace) -> RawFormat | None:
    if arguments.raw is None:
        if arguments.raw_rate is not None or arguments.raw_channels is not None:
            raise SpecError(
                "Missing. --raw-rate and --raw-channels require a sample encoding, such as s16le.", "raw"
            )
        return None
    if arguments.raw_rate is None:
        raise SpecError("Missing. A headerless file does not store its sample rate.", "raw_rate")
    channel_count = RawFormat.channels if arguments.raw_channels is None else arguments.raw_channels
    validate_range(arguments.raw_rate, 1, MAX_AUDIO_RATE_HZ, "raw_rate", "sample rate", "Hz")
    validate_integer(channel_count, 1, MAX_CHANNEL_COUNT, "raw_channels", "number of channels")
    return RawFormat(sample_rate_hz=arguments.raw_rate, encoding=arguments.raw, channels=channel_count)
