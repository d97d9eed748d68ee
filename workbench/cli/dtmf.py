"""`dtmf`: encodes and decodes DTMF tones."""

import argparse
import json
from dataclasses import fields

from dspcore import FileError
from dspcore.dtmf import Decoding, Dialler, KeyEvent, decode_dtmf_file, write_dtmf
from dspcore.dtmf.events import event_to_dict
from dspcore.dtmf.keys import DEFAULT_THRESHOLD_DBM0, PAUSE, parse_dial_string
from dspcore.units import format_count
from workbench.cli.console import EXIT_BAD_INPUT, print_error, show_progress, warn
from workbench.cli.overwrite import add_overwrite_argument, compare_with_synthesized_audio, validate_output
from workbench.cli.parser import Parser, collect_options, decibels, hertz, number
from workbench.cli.raw_options import add_raw_arguments, parse_raw_format

_DURATION_FLAGS = (
    ("--on-ms", "on_s", "duration of each tone"),
    ("--off-ms", "off_s", "silence after each tone"),
    ("--pause-ms", "pause_s", "silence for each comma"),
)


def add_arguments(parser: Parser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    for name, summary, add_action_arguments, action in (
        ("encode", "encode a dial string as tones", _add_encode_arguments, _run_encode),
        ("decode", "decode the keys in audio files", _add_decode_arguments, _run_decode),
    ):
        command = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        command.set_defaults(action=action)
        add_action_arguments(command)


def run(arguments: argparse.Namespace) -> None:
    arguments.action(arguments)


def _add_encode_arguments(parser: Parser) -> None:
    parser.add_argument(
        "digits",
        nargs="+",
        metavar="DIGITS",
        help="0 to 9, *, # and A to D, or a number such as 1-800-FLOWERS; commas pause, and spaces, "
        "dashes, brackets and + are skipped",
    )
    parser.add_argument("-o", "--output", required=True, metavar="OUT.wav", help="mono, 16 bits")
    add_overwrite_argument(parser)
    parser.add_argument(
        "--fs", dest="sample_rate_hz", type=hertz, default=8000.0, metavar="HZ", help="default 8000"
    )
    for flag, field, help_text in _DURATION_FLAGS:
        default = 1000 * getattr(Dialler, field)
        parser.add_argument(
            flag, dest=field, type=_parse_milliseconds, metavar="MS", help=f"{help_text}; default {default:g}"
        )
    parser.add_argument(
        "--level",
        dest="level_dbm0",
        type=number,
        metavar="DBM0",
        help=f"level of the stronger tone; default {Dialler.level_dbm0:g}",
    )
    parser.add_argument(
        "--twist", dest="twist_db", type=decibels, metavar="DB", help="column tone level minus row tone level"
    )
    parser.add_argument(
        "--frequency-error",
        dest="frequency_error_percent",
        type=number,
        metavar="PERCENT",
        help="frequency offset of both tones",
    )


def _parse_milliseconds(text: str) -> float:
    return number(text.strip().removesuffix("ms")) / 1000


def _run_encode(arguments: argparse.Namespace) -> None:
    dialler = Dialler(**collect_options(arguments, *(field.name for field in fields(Dialler))))
    digits = " ".join(arguments.digits)
    validate_output(arguments.output, compare_with_synthesized_audio, overwrite=arguments.overwrite)
    duration_s = write_dtmf(
        arguments.output, digits, sample_rate_hz=arguments.sample_rate_hz, dialler=dialler
    )
    symbols = parse_dial_string(digits)
    keys = format_count(len(symbols.replace(PAUSE, "")), "key")
    translation = f" ({symbols})" if any(map(str.isalpha, digits)) else ""
    print(f"Wrote {keys}{translation}, {duration_s:.4g} s, to {arguments.output}.")


def _add_decode_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="WAV, AU, FLAC, OGG, MP3 and others")
    detail = parser.add_mutually_exclusive_group()
    detail.add_argument("--json", action="store_true", help="one JSON line per file, with every measurement")
    detail.add_argument("--events", action="store_true", help="a table of the accepted and rejected events")
    parser.add_argument(
        "--threshold",
        dest="threshold_dbm0",
        type=number,
        default=DEFAULT_THRESHOLD_DBM0,
        metavar="DBM0",
        help=f"the minimum level of a key's stronger tone; default {DEFAULT_THRESHOLD_DBM0:g}",
    )
    add_raw_arguments(parser)


def _run_decode(arguments: argparse.Namespace) -> None:
    raw, errors = parse_raw_format(arguments), []
    for path in arguments.files:
        try:
            with show_progress("Decoding") as progress:
                decoding = decode_dtmf_file(
                    path, raw=raw, threshold_dbm0=arguments.threshold_dbm0, progress=progress
                )
        except FileError as error:
            errors.append(error)
            if arguments.json:
                print(
                    json.dumps({"file": path, "digits": "", "events": [], "error": error.cause}), flush=True
                )
            continue
        for note in decoding.notes:
            warn(f"{path}: {note}")
        print(
            _format_json(path, decoding) if arguments.json else _format_text(path, decoding, arguments),
            flush=True,
        )
    # Errors are printed last, so that the results do not scroll them out of view.
    for failure in errors:
        print_error(str(failure), arguments.parser.find_flag(failure.field))
    if errors:
        raise SystemExit(EXIT_BAD_INPUT)


def _format_json(path: str, decoding: Decoding) -> str:
    accepted = [event_to_dict(event) for event in decoding.events if event.accepted]
    rejected = [event_to_dict(event) for event in decoding.events if not event.accepted]
    return json.dumps({"file": path, "digits": decoding.digits, "events": accepted, "near_misses": rejected})


def _format_text(path: str, decoding: Decoding, arguments: argparse.Namespace) -> str:
    """For a single file the path is omitted, so that a script can capture the digits."""
    lines = [f"{path}: {decoding.digits}" if len(arguments.files) > 1 else decoding.digits]
    if arguments.events and decoding.events:
        lines.append("Key    Start s  Length ms   Row Hz   dBm0  Column Hz   dBm0  Twist dB  Channel")
        lines += map(_format_event, decoding.events)
    elif decoding.events and not decoding.digits:
        count, first = len(decoding.events), decoding.events[0]
        warn(f"{path}: no key, but {count} rejected, the first as {first.rejection!r}. --events lists them.")
    return "\n".join(lines)


def _format_event(event: KeyEvent) -> str:
    return (
        f"{event.key:3}{event.start_s:11.3f}{1000 * event.duration_s:11.0f}{event.row_hz:9.1f}"
        f"{event.row_dbm0:7.1f}{event.column_hz:11.1f}{event.column_dbm0:7.1f}{event.twist_db:+z10.1f}"
        f"{event.channel + 1:9}{'' if event.accepted else f'  rejected, {event.rejection}'}"
    )
