"""Parsing and formatting of numbers with units."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

from dspcore.errors import SpecError

_MAX_TEXT_LENGTH = 100
_QUANTITY = re.compile(r"([+-]?[\d.,]*\d[.,]?)(?:[eE]([+-]?\d{1,3}))?(.*)")
# Between digits, a space is valid only as a thousands separator: "100 20" is two numbers, not 10020.
_SPACING = re.compile(r"(?<=\d)[\s_'](?=\d{3}(?!\d))|(?<=[^\d\s.,])\s+|\s+(?=[^\d\s.,])")
_RESISTOR_STYLE = re.compile(r"(\d+)([kKMG])(\d+)(.*)")
_MULTIPLE_OF_PI = re.compile(
    r"(.*?)[*×]?\s*(?:pi|π)(?:\s*/\s*([1-9]\d*))?\s*(?:rad(?:/sample)?)?", re.IGNORECASE
)
_GROUPED_DIGITS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_TIME_UNITS_S = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_FREQUENCY_PREFIX_SCALES = {
    "": 1,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "g": 1e9,
    "G": 1e9,
    "T": 1e12,
    "m": 1e-3,
    "µ": 1e-6,
    "u": 1e-6,
}


def parse_number(
    text: str, units: Mapping[str, float] | None = None, *, decimal_mark: str | None = "."
) -> float:
    """Parse a number, and scale it by the unit suffix's value in `units`, matched exactly or in lower case.

    Either decimal mark is accepted. `decimal_mark` applies only where a mark could be a thousands separator,
    as in "1,500"; with None, such text raises `SpecError`.
    """
    compact_text = _SPACING.sub("", text[: _MAX_TEXT_LENGTH + 1].strip()).replace("−", "-").replace("μ", "µ")
    match = _QUANTITY.fullmatch(compact_text) if len(text) <= _MAX_TEXT_LENGTH else None
    if match is None:
        raise SpecError(f"{text.strip()[:40]!r} is not a number." if compact_text else "Enter a number.")
    digits, exponent, unit = match.groups()
    scales = {"": 1.0, **(units or {})}
    scale = scales.get(unit, scales.get(unit.lower()))
    if scale is None:
        raise SpecError(f"{text.strip()!r} ends in {unit!r}, which is not a unit for this value.")
    # Decimal keeps "1.1k" at exactly 1100.
    number = Decimal(f"{_normalize_digits(digits, decimal_mark)}e{exponent or 0}")
    value = float(number * Decimal(repr(float(scale))))
    if not math.isfinite(value):
        raise SpecError(f"{text.strip()!r} is too large.")
    return value


def _normalize_digits(digits: str, decimal_mark: str | None) -> str:
    marks = [character for character in digits if character in ".,"]
    if not marks:
        return digits
    last_mark = marks[-1]
    integer_part, _, fraction = digits.rpartition(last_mark)
    if len(marks) == 1:
        if not _GROUPED_DIGITS[last_mark].fullmatch(digits) or last_mark == (decimal_mark or "."):
            return f"{integer_part}.{fraction}"
        if decimal_mark is None:
            raise SpecError(
                f"{digits!r} is ambiguous. Write {integer_part}{fraction} or {integer_part}.{fraction}."
            )
        return integer_part + fraction
    if _GROUPED_DIGITS[last_mark].fullmatch(digits):
        return digits.replace(last_mark, "")
    if marks[0] != last_mark and _GROUPED_DIGITS[marks[0]].fullmatch(integer_part):
        return f"{integer_part.replace(marks[0], '')}.{fraction}"
    raise SpecError(f"{digits!r} is not a number.")


def parse_frequency(
    text: str, sample_rate_hz: float | None = None, *, decimal_mark: str | None = "."
) -> float:
    """Parse "1k", "1.5 kHz", "1,5k", "4k7", "2e3" or, with `sample_rate_hz`, "0.2 fs". Returns Hz.

    With `sample_rate_hz` it also accepts radians per sample: "0.2 pi", "3π/4" or "0.5 rad/sample".
    """
    units = {
        prefix + name: scale
        for prefix, scale in _FREQUENCY_PREFIX_SCALES.items()
        for name in ("", "Hz", "hz", "HZ")
    }
    if sample_rate_hz is not None:
        units |= dict.fromkeys(("fs", "*fs", "×fs"), sample_rate_hz)
        units |= dict.fromkeys(("rad", "rad/sample"), sample_rate_hz / math.tau)
        if len(text) <= _MAX_TEXT_LENGTH and (match := _MULTIPLE_OF_PI.fullmatch(text.strip())):
            multiple = f"{match[1].strip() or 1} pi"
            frequency_hz = parse_number(multiple, {"pi": sample_rate_hz / 2}, decimal_mark=decimal_mark)
            return frequency_hz / int(match[2] or 1)
    if match := _RESISTOR_STYLE.fullmatch(text.strip()):
        text = "{0}.{2}0000{1}{3}".format(*match.groups())
    return parse_number(text, units, decimal_mark=decimal_mark)


def parse_decibels(text: str, *, decimal_mark: str | None = ".") -> float:
    return parse_number(text, {"db": 1}, decimal_mark=decimal_mark)


def parse_duration(text: str, *, decimal_mark: str | None = ".") -> float:
    """Parse "2", "2 s" or "250 ms". Returns seconds."""
    return parse_number(text, _TIME_UNITS_S, decimal_mark=decimal_mark)


def parse_delay(text: str, sample_rate_hz: float, *, decimal_mark: str | None = ".") -> float:
    """Parse a delay as samples ("480"), a time ("10 ms") or 1 / period ("100 Hz"). Returns samples."""
    if text.strip().lower().endswith("hz"):
        pitch_hz = parse_frequency(text, decimal_mark=decimal_mark)
        if pitch_hz <= 0:
            raise SpecError(f"A delay's frequency must be greater than 0 Hz, got {pitch_hz:g} Hz.")
        samples = sample_rate_hz / pitch_hz
    else:
        units = {unit: scale * sample_rate_hz for unit, scale in _TIME_UNITS_S.items()}
        samples = parse_number(text, units | {"sample": 1, "samples": 1}, decimal_mark=decimal_mark)
    # Round to 14 digits, so that round-off cannot make an integer delay fractional.
    return float(f"{samples:.14g}")


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """Format `value` with an SI prefix, such as "1.5 kHz"."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    power = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -9), 12)
    return f"{rounded / 10.0**power:.{max(digits, 3)}g} {_PREFIXES[power]}{unit}"


def format_frequency(frequency_hz: float, digits: int = 6) -> str:
    # No prefix below 1 Hz: "500 mHz" is easily misread as megahertz.
    if abs(frequency_hz) < 1:
        return f"{frequency_hz:.{digits}g} Hz"
    return format_quantity(frequency_hz, "Hz", digits)


def format_count(count: float, noun: str) -> str:
    """Such as "1 section" or "3 sections"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
