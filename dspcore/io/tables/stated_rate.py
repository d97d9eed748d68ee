"""Parses the sample rate and the start time that a file's header or comments state."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from dspcore.errors import SpecError
from dspcore.io.tables.names import is_unit, parse_time_unit
from dspcore.io.tables.options import TIME_UNITS
from dspcore.units import parse_frequency, parse_number
from dspcore.validation import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ

MIN_RATE_TOLERANCE = 1e-4
"""Two clocks of the same nominal rate differ by up to 100 parts in a million."""
MAX_RATE_TOLERANCE = 0.02

_NUMBER = (
    r"(?P<number>[+-]?\d[\d.,]{0,30}?(?:e[+-]?\d{1,3})?)(?=[^\d.,e:]|[.,](?!\d)|$)"
    # Exclude an operand, as in "2 * 24000", and the first group of "48 000".
    r"(?!\.?f? {0,3}[*/] {0,3}(?!s\b|sec)[\w(]| \d{3}(?![\d.,]))"
)
_SETTING = re.compile(
    r"(?<![a-z])(?:(?P<step>(?:sampl(?:e|ing)|scan|log(?:ging)?)[ _]?(?:interval|period)|delta[ _]?[xt]"
    r"|x?increment|[xt]inc|dt|hresolution|tinterval|time[ _]?step|^\W*(?:interval|isi|ts|sampling))"
    r"|(?:sampl(?:e|es|ing)?|data|update|scan|frame|acquisition|measurement|recording)"
    r"[ _.]?(?:rate|freq(?:uency)?)"
    r"|samples[ _]per[ _]sec(?:ond|\.)?|f_?s|srate|sfreq|odr|abtastrate|^\W*(?:rate|sr)|(?-i:^FREQUENCY)"
    r"|date format \S+ at)"
    rf"(?:[ _]?[(\[]?(?P<before>[kmuµμ]?(?:hz|s|sec|sa?/s))[)\]]?| ?[(\[](?P<bracketed>\w+)[)\]])?"
    # A word before "=" is the name of the next setting, not a unit.
    rf"[\"'\s:=,;]{{1,40}}{_NUMBER}[\"\s,;]{{0,9}}(?P<after>[a-zµμ]++(?:/s)?(?!\w* ?[=\[]))?",
    re.IGNORECASE,
)
_PER_SAMPLE = re.compile(
    rf"(?<![\w.,]){_NUMBER} ?(?:(?P<step>[mµμu]?s(?:ec)?)/sample|(?P<after>k?)samples?(?:/| per )s(?:ec|\b))",
    re.IGNORECASE,
)
_START = re.compile(
    r"(?:^\W*start|(?<![a-z])(?:[tx]0|x[ _]?(?:origin|start|zero)))[\"\s:=,;]{1,40}"
    # A bare integer may be a date or a sample index.
    r"(?P<number>[+-]?\d{1,12}(?:[.,]\d{1,20})?e[+-]?\d{1,2}|[+-]?\d{1,12}(?:[.,]\d{1,20}|(?= ?[mµμun]?s\b)))"
    r"(?: ?(?P<unit>[mµμun]?s))?(?=[\t,;\"]|\s*$)",
    re.IGNORECASE,
)
_RATE_UNIT = re.compile(r"([kKMG]?)(?i:hz|sa?/s|sps|(?<=k)$)")
_BINARY_RATES_HZ = sorted(base * 2**power for base in (1, 100, 11_025) for power in range(24))


@dataclass(frozen=True)
class StatedRate:
    hertz: float
    tolerance: float = MIN_RATE_TOLERANCE
    """Relative. A step that was printed with few digits leaves the rate uncertain."""
    may_be_grouped: bool = field(default=False, compare=False)
    """The point may be a thousands separator, as in "48.000 Hz"."""


def parse_stated_rates(lines: Iterable[str]) -> list[StatedRate]:
    """From settings such as "Sample Interval,1e-6", '"sampling rate": 100' or "0.5 msec/sample"."""
    rates: dict[float, StatedRate] = {}
    for number, unit, is_step in _find_settings(lines):
        with contextlib.suppress(SpecError, ArithmeticError):
            if is_step or (parse_time_unit(unit) and "/" not in unit):
                rate = convert_step_to_rate(number, TIME_UNITS[parse_time_unit(unit) or "s"])
            else:
                prefix = match[1] if (match := _RATE_UNIT.match(unit)) else ""
                may_be_grouped = not prefix and bool(re.fullmatch(r"[1-9]\d{0,2}\.\d00", number))
                hertz = parse_frequency(number + prefix, decimal_mark=None)
                rate = StatedRate(hertz, may_be_grouped=may_be_grouped)
            if MIN_SAMPLE_RATE_HZ <= rate.hertz <= MAX_SAMPLE_RATE_HZ:
                rates.setdefault(rate.hertz, rate)
    return list(rates.values())


def find_unique_rate_hz(text: str) -> float | None:
    """Return the rate that `text` states, or None if it states none, several or an ambiguous one."""
    rates = parse_stated_rates(text.splitlines())
    return rates[0].hertz if len(rates) == 1 and not rates[0].may_be_grouped else None


def find_start_time_s(lines: Iterable[str]) -> float:
    """Return the time of the first sample, from a setting such as "t0 = -0.3s" or "X0 1.5", or else 0."""
    for match in filter(None, map(_START.search, lines)):
        return (
            float(match["number"].replace(",", ".")) * TIME_UNITS[parse_time_unit(match["unit"] or "") or "s"]
        )
    return 0.0


def convert_step_to_rate(digits: str, unit_s: float) -> StatedRate:
    """A step of 0.000488 s is 2,048 Hz, to the digits printed. One of 0.004 s is exactly 250 Hz."""
    step = parse_number(digits, decimal_mark="," if "," in digits else ".")
    hertz = float(f"{1 / (step * unit_s):.14g}")
    if float(f"{hertz:.4g}") == hertz:
        return StatedRate(hertz)
    last_digit = 10.0 ** int(Decimal(digits.replace(",", ".")).as_tuple().exponent)
    tolerance = min(last_digit / 2 / step, MAX_RATE_TOLERANCE)
    nearest = min(_BINARY_RATES_HZ, key=lambda rate: abs(rate - hertz))
    is_near = abs(nearest - hertz) <= tolerance * hertz
    return StatedRate(float(nearest) if is_near else hertz, max(tolerance, MIN_RATE_TOLERANCE))


def _find_settings(lines: Iterable[str]) -> Iterator[tuple[str, str, bool]]:
    """Yield each setting's number, its unit, and whether it is a time step."""
    for line in lines:
        for match in _SETTING.finditer(line):
            unit = match["before"] or match["bracketed"] or match["after"] or ""
            # "FS 10 V" is a full scale.
            if _RATE_UNIT.match(unit) or parse_time_unit(unit) or not is_unit(unit):
                yield match["number"], unit, bool(match["step"]) and not _RATE_UNIT.match(unit)
        for match in _PER_SAMPLE.finditer(line):
            yield match["number"], match["step"] or f"{match['after']}Hz", bool(match["step"])
