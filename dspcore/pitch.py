"""Names and pitches of the 88 piano keys, by MIDI note number."""

import math
import re
from numbers import Integral

from dspcore.errors import SpecError
from dspcore.validation import validate_integer, validate_positive, validate_range, validate_type

MIN_KEY, MAX_KEY = 21, 108
KEYS = range(MIN_KEY, MAX_KEY + 1)
CONCERT_KEY = 69

_PITCH_CLASS_NAMES = ("C", "C♯", "D", "D♯", "E", "F", "F♯", "G", "G♯", "A", "A♯", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}
_NOTE = re.compile(r"([a-g])([#♯b♭]?)(-?[0-9])")


def validate_key(key: int) -> None:
    validate_integer(key, MIN_KEY, MAX_KEY, "key", "key")


def parse_note(text: str) -> int:
    """The MIDI note number of a name such as "A4", "C#3" or "Bb2". Middle C is C4, number 60.

    Raises:
        SpecError: If `text` is not such a name, or is outside A0 to C8.
    """
    validate_type(text, str, "text")
    match = _NOTE.fullmatch(text.strip().lower())
    if match is None:
        raise SpecError(
            f"{text[:40]!r} is not a note. Write a letter and an octave, such as A4, C#3 or Bb2.", "key"
        )
    letter, accidental, octave = match.groups()
    key = 12 * (int(octave) + 1) + _PITCH_CLASS_NAMES.index(letter.upper()) + _ACCIDENTALS[accidental]
    if key not in KEYS:
        raise SpecError(f"{text.strip()} is outside the keyboard's range, A0 to C8.", "key")
    return key


def note_name(key: int) -> str:
    """The name of the MIDI note number `key`, such as "C♯3", which `parse_note` reads back.

    Raises:
        SpecError: If `key` is not an integer.
    """
    validate_type(key, Integral, "key", "For a name, use parse_note.")
    return f"{_PITCH_CLASS_NAMES[key % 12]}{key // 12 - 1}"


def is_black_key(key: int) -> bool:
    return len(_PITCH_CLASS_NAMES[key % 12]) > 1


def key_pitch_hz(key: int, *, concert_pitch_hz: float = 440.0) -> float:
    """The pitch of the MIDI note number `key` in equal temperament, with A4 (69) at `concert_pitch_hz`.

    Raises:
        SpecError: If `key` is not a number, or `concert_pitch_hz` is not positive.
    """
    validate_range(key, -math.inf, math.inf, "key", "key")
    validate_positive(concert_pitch_hz, "concert_pitch_hz", "concert pitch")
    return concert_pitch_hz * math.exp2((key - CONCERT_KEY) / 12)


def compute_cents(pitch_hz: float, reference_hz: float) -> float:
    return 1200 * math.log2(pitch_hz / reference_hz)
