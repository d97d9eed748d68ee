"""The description of a recipe's parameters, and their parsers, for both forms and commands."""

import re
from collections.abc import Sequence
from dataclasses import Field, dataclass
from enum import Enum
from typing import Any, get_args

from dspcore.design.parametric import get_field_type
from dspcore.errors import SpecError
from dspcore.special.delay import Delay
from dspcore.units import parse_decibels, parse_delay, parse_duration, parse_frequency, parse_number

_MAX_LIST_LENGTH, _MAX_RANGE_LENGTH = 10_000, 300
_LENGTH_UNITS_M = {"m": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}


class Unit(Enum):
    """How a parameter is parsed and formatted. The value is the field's name suffix, type or item types."""

    HERTZ = "hz"
    DECIBELS = "db"
    DELAY = "samples"
    """Stored in samples. It may be typed as a time or a pitch."""
    SECONDS = "seconds"
    METERS = "meters"
    NUMBER = float
    COUNT = int
    SWITCH = bool
    CHOICE = str
    NUMBERS = (float, ...)
    FREQUENCY_RANGE = (float, float)


@dataclass(frozen=True)
class Parameter:
    """One field of a recipe. If its default is None, it may be left empty."""

    field: Field[Any]
    label: str
    help: str
    choices: Sequence[tuple[str, str]]

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def unit(self) -> Unit:
        field_type, suffix = get_field_type(self.field), self.name.rpartition("_")[2]
        key = suffix if field_type is float and suffix in Unit else get_args(field_type) or field_type
        return Unit(key) if key in Unit else Unit.CHOICE


def parse_parameter(unit: Unit, text: str, sample_rate_hz: float, *, decimal_mark: str | None = ".") -> Any:
    """Parse `text` as a value of any `unit` but `SWITCH`. Raises `SpecError`."""
    if unit is Unit.HERTZ:
        return parse_frequency(text, sample_rate_hz, decimal_mark=decimal_mark)
    if unit is Unit.DELAY:
        return parse_delay(text, sample_rate_hz, decimal_mark=decimal_mark)
    if unit is Unit.DECIBELS:
        return parse_decibels(text, decimal_mark=decimal_mark)
    if unit is Unit.CHOICE:
        return text.strip().lower()
    if unit is Unit.SECONDS:
        return parse_duration(text, decimal_mark=decimal_mark)
    if unit is Unit.METERS:
        return parse_number(text, _LENGTH_UNITS_M, decimal_mark=decimal_mark)
    if unit is Unit.FREQUENCY_RANGE:
        return parse_frequency_range(text, sample_rate_hz, decimal_mark=decimal_mark)
    if unit is Unit.NUMBERS:
        return parse_numbers(text, decimal_mark=decimal_mark)
    number = parse_number(text, decimal_mark=decimal_mark)
    if unit is Unit.COUNT and not number.is_integer():
        raise SpecError(f"{text.strip()!r} is not an integer.")
    return int(number) if unit is Unit.COUNT else number


def parse_frequency_range(
    text: str, sample_rate_hz: float | None, *, decimal_mark: str | None = "."
) -> tuple[float, float]:
    """Parse "0 200", "20 Hz to 2 kHz", "20-2k" or "20; 2000"."""
    text = text[:_MAX_RANGE_LENGTH].strip()
    endpoints = re.split(r"(?i)\s*(?:\bto\b|[;–…]|\.\.+|,\s|(?<=[^e])-)\s*", text)
    endpoints = endpoints if len(endpoints) > 1 else re.split(r"\s+(?=[\d.])", text)
    if len(endpoints) != 2:
        raise SpecError(f"Expected two frequencies, such as 20 Hz to 2 kHz, got {text!r}.")
    low, high = (parse_frequency(end, sample_rate_hz, decimal_mark=decimal_mark) for end in endpoints)
    return low, high


def parse_way_delay(text: str, *, decimal_mark: str | None = ".", default_unit: str = "") -> Delay:
    """Parse "0.25 ms", "12 samples" or "86 mm". A bare number other than 0 needs `default_unit`."""
    text = text.strip()
    if not text[-1:].isalpha():
        if not default_unit and parse_number(text, decimal_mark=decimal_mark):
            raise SpecError(f"The delay {text!r} needs a unit, such as ms, samples or mm.")
        text += default_unit or "s"
    if text.lower().endswith(("sample", "samples")):
        return Delay(samples=parse_number(text, {"sample": 1, "samples": 1}, decimal_mark=decimal_mark))
    if text.lower().endswith(tuple(_LENGTH_UNITS_M)):
        return Delay(distance_meters=parse_number(text, _LENGTH_UNITS_M, decimal_mark=decimal_mark))
    return Delay(time_seconds=parse_duration(text, decimal_mark=decimal_mark))


def parse_octaves(text: str, *, decimal_mark: str | None = ".") -> float:
    """Parse "1/6", "0.5 octave" or "none"."""
    if text.strip().lower() == "none":
        return 0.0
    numerator, slash, denominator = re.sub(
        r"(?i)\s*oct(ave)?s?$", "", text[:_MAX_RANGE_LENGTH].strip()
    ).partition("/")
    divisor = parse_number(denominator, decimal_mark=decimal_mark) if slash else 1
    if divisor == 0:
        raise SpecError(f"{text.strip()!r} divides by zero. Enter octaves, such as 1/6.")
    return parse_number(numerator, decimal_mark=decimal_mark) / divisor


def parse_numbers(text: str, *, decimal_mark: str | None = ".") -> tuple[float, ...]:
    """Parse "1 1.4 1", "[1, 1.4, 1]", "1,2,1" or "1; 1,4; 1".

    A comma is a decimal mark only if other characters separate the numbers and none has a point.
    `decimal_mark` disambiguates a single "1,5"; if it is None, that raises `SpecError`.
    """
    if len(text) > _MAX_LIST_LENGTH:
        raise SpecError(f"The list has {len(text):,} characters; the limit is {_MAX_LIST_LENGTH:,}.")
    words = re.sub(r"[\[\](){};]|,(?=\s|$)", " ", text).split()
    commas_separate = "." in text or any(word.count(",") > 1 for word in words)
    if len(words) == 1 and "," in words[0] and not commas_separate:
        if decimal_mark is None:
            single, pair = (words[0].replace(",", mark) for mark in ". ")
            raise SpecError(f"{words[0]!r} is ambiguous. Write {single} for one number, or {pair} for two.")
        commas_separate = decimal_mark != ","
    words = " ".join(words).replace(",", " " if commas_separate else ".").split()
    if not words:
        raise SpecError("Enter one or more numbers, with spaces between them.")
    return tuple(parse_number(word) for word in words)
