"""Numbers as programs print them, and as configuration files hold them."""

import re
from typing import Any

from dspcore.errors import DspError
from dspcore.formats.importers.context import make_number_error, quote_excerpt

UNSIGNED = r"(?:\d{1,400}(?:\.\d{0,400})?|\.\d{1,400})(?:[eEdD][+-]?\d{1,4})?"

_REAL = re.compile(rf"([+-]?{UNSIGNED})[fFlLuU]{{0,3}}", re.ASCII)
_COMPLEX = re.compile(rf"([+-]?{UNSIGNED}(?=[+-]))?([+-]?{UNSIGNED})[ij]", re.ASCII)
_HEXADECIMAL = re.compile(r"([+-]?)0[xX]([0-9a-fA-F]{1,16})[lLuU]{0,3}")


def parse_literal(text: str, word_bits: int | None = None) -> complex | None:
    """Parse `text`, or return None if it is invalid. With `word_bits`, hexadecimal is two's complement."""
    text = text.strip("()")
    if match := _REAL.fullmatch(text):
        return _parse_decimal(match[1])
    if match := _COMPLEX.fullmatch(text):
        return complex(_parse_decimal(match[1] or "0"), _parse_decimal(match[2]))
    if match := _HEXADECIMAL.fullmatch(text):
        word = int(match[2], 16)
        if match[1] == "-" or not word_bits:
            return float(-word if match[1] == "-" else word)
        # A longer literal keeps its value, which fits the word if it was only sign-extended.
        return float(to_signed_word(word, next(bits for bits in (word_bits, 32, 64) if not word >> bits)))
    return None


def parse_real(text: str, line: int | None = None) -> float:
    """Parse a single value, in which a comma can only be a decimal mark."""
    match = _REAL.fullmatch(text.replace(",", "."))
    if match is None:
        raise make_number_error(text, line)
    return _parse_decimal(match[1])


def to_signed_word(word: int, bits: int) -> int:
    word &= (1 << bits) - 1
    return word - (1 << bits) if word >> (bits - 1) else word


def get_setting(content: object, key: str, default: float | None = None) -> float:
    """Return the number under `key` in a parsed configuration, where it may be a string."""
    value = as_mapping(content).get(key)
    if value is None and default is not None:
        return default
    return as_number(value, key)


def as_number(value: object, label: str) -> float:
    is_scalar = isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 10**100)
    parsed = parse_literal(str(value)) if is_scalar else None
    if parsed is None or parsed.imag or not abs(parsed) < 1e100:
        actual = (
            quote_excerpt(str(value)) if is_scalar else "no value" if value is None else type(value).__name__
        )
        raise DspError(f"`{label}` must be a finite real number, got {actual}.")
    return parsed.real


def as_mapping(content: object) -> dict[str, Any]:
    return {str(key): value for key, value in content.items()} if isinstance(content, dict) else {}


def as_list(content: object) -> list[Any]:
    return content if isinstance(content, list) else [] if content is None else [content]


def _parse_decimal(text: str) -> float:
    # Fortran and Scilab write the exponent with a D.
    return float(text.lower().replace("d", "e"))
