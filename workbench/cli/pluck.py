"""`pluck`: renders notes or a MIDI file."""

import argparse
import os
from dataclasses import fields, replace

from dspcore import SpecError, read_midi
from dspcore.io.midi import MIDI_SUFFIXES
from dspcore.io.score import MAX_SCORE_DURATION_S
from dspcore.strings import PRESETS, Instrument, Model, Note, Score, Tone, parse_note, render_score, tune
from dspcore.strings.tone import TONE_RANGES
from dspcore.strings.tuning import get_playable_keys
from dspcore.units import format_count, format_frequency
from dspcore.validation import validate_range
from workbench.cli.console import show_progress, warn
from workbench.cli.overwrite import (
    add_overwrite_argument,
    compare_with_synthesized_audio,
    validate_not_input,
    validate_output,
)
from workbench.cli.parser import Parser, collect_options, hertz, number, reject_options, seconds

_TONE_FLAGS = (
    ("--decay", "decay_s", seconds, "S", "60 dB decay time of the fundamental"),
    ("--brightness", "brightness", number, "X", "pick hardness and overtone decay time"),
    ("--position", "pluck_position", number, "X", "pluck position, as a fraction of the string length"),
    ("--release", "release_s", seconds, "S", "60 dB decay time after a MIDI note-off"),
    ("--drive", "drive", number, "X", "distortion"),
    ("--concert-pitch", "concert_pitch_hz", hertz, "HZ", "pitch of A4"),
)


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "notes", nargs="+", metavar="NOTE", help="A0 to C8, such as A4, C#3 or Bb2; or one MIDI file"
    )
    parser.add_argument("-o", "--output", required=True, metavar="OUT.wav", help="mono, 24 bits")
    add_overwrite_argument(parser)
    parser.add_argument(
        "--fs", dest="sample_rate_hz", type=hertz, default=48_000.0, metavar="HZ", help="default 48000"
    )
    parser.add_argument(
        "--seconds",
        dest="duration_s",
        type=seconds,
        metavar="S",
        help="duration; default until the sound has decayed",
    )
    parser.add_argument("--velocity", type=number, metavar="X", help="note velocity, 0 to 1; default 0.8")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="seed of the excitation noise; default 0"
    )
    sound = parser.add_argument_group("sound", "An omitted flag keeps the preset's value.")
    sound.add_argument("--preset", choices=PRESETS, help="default steel, or tube for --instrument tube")
    sound.add_argument("--instrument", choices=Instrument)
    sound.add_argument("--model", choices=Model, help="the loop model; only exact, the default, is in tune")
    for flag, field, argument_type, metavar, help_text in _TONE_FLAGS:
        low, high, *_ = TONE_RANGES[field]
        sound.add_argument(
            flag, dest=field, type=argument_type, metavar=metavar, help=f"{help_text}, {low:g} to {high:g}"
        )


def run(arguments: argparse.Namespace) -> None:
    preset = arguments.preset or ("tube" if arguments.instrument == Instrument.TUBE else "steel")
    tone = replace(PRESETS[preset], **collect_options(arguments, *(field.name for field in fields(Tone))))
    if any(_is_file_name(token) for token in arguments.notes):
        score, duration_s = _read_score(arguments, tone), arguments.duration_s
    else:
        duration_s = tone.decay_s if arguments.duration_s is None else arguments.duration_s
        score = _build_chord(arguments, tone)
    validate_output(arguments.output, compare_with_synthesized_audio, overwrite=arguments.overwrite)
    with show_progress("Rendering") as progress:
        gain_db = render_score(
            score,
            arguments.output,
            tone,
            sample_rate_hz=arguments.sample_rate_hz,
            duration_s=duration_s,
            seed=arguments.seed,
            progress=progress,
        )
    attenuation_note = f", attenuated by {-gain_db:.1f} dB to avoid clipping" if gain_db < -0.05 else ""
    print(f"Wrote {format_count(len(score), 'note')} to {arguments.output}{attenuation_note}.")


def _is_file_name(token: str) -> bool:
    try:
        parse_note(token)
    except SpecError:
        return token.lower().endswith(MIDI_SUFFIXES) or os.path.exists(token)  # noqa: PTH110 (never raises)
    return False


def _build_chord(arguments: argparse.Namespace, tone: Tone) -> Score:
    """The notes are never released."""
    options = collect_options(arguments, "velocity")
    validate_range(options.get("velocity", 0), 0, 1, "velocity", "velocity")
    keys = {
        parse_note(name) for token in arguments.notes for name in token.replace(",", " ").split() or [token]
    }
    # Raises if the highest note is too high for the sample rate. The player would silently skip it.
    tune(max(keys), tone, sample_rate_hz=arguments.sample_rate_hz)
    return Score.of(Note(key, 0, MAX_SCORE_DURATION_S, **options) for key in sorted(keys))


def _read_score(arguments: argparse.Namespace, tone: Tone) -> Score:
    if len(arguments.notes) > 1:
        raise SpecError("Specify either notes or one MIDI file.")
    reject_options(arguments, ["velocity"], "A MIDI file has its own velocities. Omit this flag.")
    playable_keys = get_playable_keys(tone, sample_rate_hz=arguments.sample_rate_hz)
    piece = read_midi(arguments.notes[0])
    validate_not_input(arguments.output, arguments.notes[0])
    for warning in piece.warnings:
        warn(warning)
    if skipped_count := int((piece.score.keys >= playable_keys.stop).sum()):
        rate = format_frequency(arguments.sample_rate_hz)
        warn(f"Skipped {format_count(skipped_count, 'note')} too high for {rate}. Use --fs 22050 or more.")
    return piece.score
