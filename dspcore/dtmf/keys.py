"""The keypad's sixteen keys, their tones, and dial strings."""

import math
import re
import unicodedata

from dspcore.errors import SpecError
from dspcore.validation import validate_range, validate_type

KEYS = "123A456B789C*0#D"
ROWS_HZ = (697.0, 770.0, 852.0, 941.0)
COLUMNS_HZ = (1209.0, 1336.0, 1477.0, 1633.0)
TONES_HZ = ROWS_HZ + COLUMNS_HZ
PAUSE = ","
# The letters printed on each key: ITU-T E.161.
LETTERS = dict(zip("23456789", ["ABC", "DEF", "GHI", "JKL", "MNO", "PQRS", "TUV", "WXYZ"], strict=True))

# A sine that just fills a G.711 A-law channel.
FULL_SCALE_DBM0 = 3.14
# ITU-T Q.24 requires -55 dBm0 to be rejected. Recordings can be very quiet, so this is just above that.
DEFAULT_THRESHOLD_DBM0 = -53.0
# Between the 23 ms that Q.24 rejects and the fastest diallers' 30 ms, minus their soft edges.
MIN_DURATION_S = 0.025
# Between the 1.5 % that Q.24 accepts and the 3.5 % that it rejects.
MAX_ERROR_PERCENT = 2.5
MAX_TWIST_DB = 20.0

# Phase advance over 5 ms gives a frequency within 100 Hz either way, which spans the gaps between tones.
HOP_S = 0.005
# 20 ms: short enough to time a 23 ms burst, long enough to put the next tone of a group 13 dB down.
WINDOW_HOPS = 4

# Dashes, brackets, spaces, and the invisible marks that address books put around a number.
_LAYOUT_CATEGORIES = ("Pd", "Ps", "Pe", "Zs", "Cf")
_LAYOUT_CHARACTERS = "+./−\t\r\n"

_LETTER_DIGITS = {letter: digit for digit, letters in LETTERS.items() for letter in letters}
# Digits and then a word with a letter past D. A lone letter, or OO, is more likely a typing error.
_VANITY_NUMBER = re.compile(r"[^A-Z0-9]*[0-9].*?(?:[A-Z][E-Z]|[E-Z][A-Z])", re.DOTALL)
# An extension, or a telephone's pause or wait. To dial these as letters would reach a wrong number.
_EXTENSION = re.compile(r"(?<![A-Z])(?:EXT|EXTN|EXTENSION|X|P+|W+)(?=[ .:=#]*[0-9])")


def check_line_rate(sample_rate_hz: float) -> None:
    validate_range(sample_rate_hz, 4000, 768_000, "sample_rate_hz", "sample rate", "Hz")


def check_threshold(threshold_dbm0: float) -> None:
    validate_range(threshold_dbm0, -120, 0, "threshold_dbm0", "threshold", "dBm0")


def compute_hop_samples(sample_rate_hz: float) -> int:
    return round(HOP_S * sample_rate_hz)


def get_tone_indexes(key: str) -> tuple[int, int]:
    """The indexes in `TONES_HZ` of a key's row and column."""
    validate_type(key, str, "key")
    if len(key) != 1 or key not in KEYS:
        raise SpecError(f"There is no key {key!r}. The keys are 0 to 9, *, # and A to D.", "key")
    row, column = divmod(KEYS.index(key), 4)
    return row, 4 + column


def get_key(row: int, column: int) -> str:
    """The inverse of `get_tone_indexes`."""
    return KEYS[4 * row + column - 4]


def dbm0_to_amplitude(level_dbm0: float) -> float:
    """A sine's peak, with full scale at 1."""
    return math.pow(10, (level_dbm0 - FULL_SCALE_DBM0) / 20)


def amplitude_to_dbm0(amplitude: float) -> float:
    return 20 * math.log10(max(amplitude, 1e-10)) + FULL_SCALE_DBM0


def parse_dial_string(text: str) -> str:
    """The keys and pauses in a number as people write it, such as "+1 (555) 010-9999,,42#".

    In a number with a word, such as 1-800-FLOWERS, each letter is the digit that it is printed on.
    Otherwise A to D are the keys of the fourth column.
    """
    validate_type(text, str, "digits", "Quote the number, so that it keeps any leading zero.")
    # Full-width and Arabic digits are digits too.
    forms = (
        str(unicodedata.decimal(character, unicodedata.normalize("NFKC", character).upper()))
        for character in text
    )
    normalized = "".join(form if len(form) == 1 else "?" for form in forms)
    if extension := _EXTENSION.search(normalized):
        start, end = extension.span()
        raise SpecError(
            f"{text[start:end][:20]!r}, character {start + 1}, is not a key. "
            "To wait before an extension, use commas.",
            "digits",
        )
    symbols, letter_digits = (
        [],
        _LETTER_DIGITS if _VANITY_NUMBER.match(normalized.replace("OO", "00")) else {},
    )
    for position, (character, form) in enumerate(zip(text, normalized, strict=True), 1):
        if (symbol := letter_digits.get(form, form)) in KEYS + PAUSE:
            symbols.append(symbol)
        elif symbol not in _LAYOUT_CHARACTERS and unicodedata.category(character) not in _LAYOUT_CATEGORIES:
            raise SpecError(
                f"{character!r}, character {position}, is not a key. Use 0 to 9, *, #, A to D, "
                "commas to pause, or words after digits, as in 1-800-FLOWERS.",
                "digits",
            )
    if not set(symbols) - {PAUSE}:
        raise SpecError("There is no key to dial. Use 0 to 9, *, # or A to D.", "digits")
    return "".join(symbols)
