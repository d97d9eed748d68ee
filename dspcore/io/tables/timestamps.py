"""Dates and times of day as seconds since the first of them."""

import contextlib
import datetime
import math
import re

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_TIMESTAMP = re.compile(
    rf"""\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{{0,6}},?\ )?
    (?P<date>\d{{4}}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)
        | \d\d?[-/\ ]{_MONTH}[-/\ ](?:\d{{4}}|\d\d) | {_MONTH}\ \d\d?,?\ \d{{4}})?
    (?:(?(date)(?:[T_]|,?\ +))
        (?P<first>\d{{1,5}}):(?P<second>[0-5]\d)(?::(?P<third>[0-6]\d))?(?:[.,:](?P<fraction>\d{{1,12}}))?
        \ ?(?P<half>[ap]\.?m\.?)?\ ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?
    )?\]?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[T_](\d\d)(\d\d)(\d\d)")
_DOTTED_TIME = re.compile(r"T(\d\d)\.(\d\d)\.")
_DURATION = re.compile(r"(\d{1,3}) days?,? (\d\d?)(?=:)")
_DAY_S = 86_400


def _match_timestamp(text: str) -> re.Match[str] | None:
    text = text.replace("\u202f", " ").strip()
    if (match := _TIMESTAMP.fullmatch(text)) is None:
        match = _TIMESTAMP.fullmatch(_to_extended_form(text))
    return match if match and (match["date"] or match["first"]) else None


def _to_extended_form(text: str) -> str:
    """Convert ISO 8601 with points or no separators, and the durations of Python and pandas."""
    if match := _DURATION.match(text):
        return f"{24 * int(match[1]) + int(match[2])}{text[match.end() :]}"
    text = _DOTTED_TIME.sub(r"T\1:\2:", text)
    return _COMPACT.sub(r"\1-\2-\3T\4:\5:\6", text)


def is_timestamp(text: str) -> bool:
    return _match_timestamp(text) is not None


def _parse_ordinals(date: str) -> list[int]:
    """Return the possible ordinals: two for a date such as 01/02/2024, day first and then month first."""
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    numbers = [int(part) if part.isdigit() else _MONTHS.index(part[:3]) + 1 for part in parts]
    first, second, third = numbers
    year = third if len(parts[2]) == 4 else 2000 + third
    if len(parts[0]) == 4 and parts[0].isdigit():
        candidates = [(first, second, third)]
    else:
        candidates = [(year, second, first)] * parts[0].isdigit() + [(year, first, second)] * parts[
            1
        ].isdigit()
        candidates += [(2000 + first, second, third)] * all(
            part.isdigit() and len(part) == 2 for part in parts
        )
    days = []
    for candidate in candidates:
        with contextlib.suppress(ValueError):
            days.append(datetime.date(*candidate).toordinal())
    return days


class TimestampParser:
    """Reads a column's timestamps in order.

    The order of day and month is not assumed: each date is parsed as the candidate nearest to the previous
    date. Times with no date continue across midnight.
    """

    def __init__(self) -> None:
        self._date: str | None = None
        self._days: list[int] = []
        self._carried_s = 0
        self._origin_s: int | None = None
        self._last_s = 0

    def parse_seconds(self, text: str) -> float:
        """Return the seconds since the first timestamp, or NaN if `text` is not one."""
        if (match := _match_timestamp(text)) is None:
            return math.nan
        date, first, second, third, fraction, half, zone = match.groups()
        if date and date != self._date and not self._advance_to(date):
            return math.nan
        if fraction and not third:
            integer_s, period_s = (
                60 * int(first) + int(second),
                3600,
            )  # Minutes and seconds, as Excel shows them.
        else:
            hours = int(first) % 12 + 12 * (half[0] in "pP") if half else int(first or 0)
            integer_s, period_s = 3600 * hours + 60 * int(second or 0) + int(third or 0), _DAY_S
        if zone:
            integer_s -= 3600 * int(zone[:3]) + 60 * int(zone[0] + (zone[3:].lstrip(":") or "0"))
        if not date and integer_s < self._last_s - period_s / 2:
            self._carried_s += period_s
        self._last_s = integer_s
        if self._origin_s is None:
            self._origin_s = integer_s
        return self._carried_s + integer_s - self._origin_s + (float(f".{fraction}") if fraction else 0.0)

    def _advance_to(self, date: str) -> bool:
        if not (days := _parse_ordinals(date)):
            return False
        steps = [new - old for new in days for old in self._days]
        self._carried_s += _DAY_S * min(steps, key=lambda step: (abs(step - 0.6), step), default=0)
        self._date, self._days = date, days
        return True
