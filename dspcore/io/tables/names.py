"""Classifies a column by its name or unit."""

import re

_SECONDS = "s|secs?|seconds?|sek|sekunden?|secondes?|segundos?"
_TIME_UNIT_WORDS = {
    "ns": rf"n(?:{_SECONDS})|nanos|nano(?:{_SECONDS})|нс",
    "us": rf"[uµμ](?:{_SECONDS})|micros|mi[ck]ro(?:{_SECONDS})|мкс",
    "ms": rf"m(?:{_SECONDS})|millis|mill?i(?:{_SECONDS})|мс|毫秒",
    "s": rf"{_SECONDS}|с|сек|秒",
    "min": r"mins?|minutes?|minuten|minutos?|мин",
    "h": r"h|hrs?|hours?|stunden?|heures?",
    "d": r"d|days?|tage?",
}
_TIME_WORD = re.compile(
    r"(?:date|up|run|unix|epoch|elapsed|rel)?time(?:stamp)?s?|elapsed|epoch?|clock|date|datum"
    r"|(?:uhr|mess)?zeit(?:stempel)?"
    r"|temps|tiempo|tempo|tijd|tid|czas|čas|время|时间|時間|時刻|millis|micros|(?:milli|micro|nano)?seconds?"
)
_COUNTER_NAME = re.compile(
    r"#|[nik]|(?:(?:sample|row|record|scan|line|point|reading|frame|packet)s?|no|nr|num|number|unnamed 0)"
    r"(?: (?:no|nr|num|number|#))?|.*\b(?:index|idx|seq|nseq|sequence|counter|count|cnt)"
)
_CODE_NAME = re.compile(
    r"sub ?frame|.*\b(?:marker|event|trig(?:ger)?|stim|status|flag|label|class|state|mode|condition|code)s?"
    r"(?: ?(?:channel|value|#|\d++))*"
)
_DATE_PART = re.compile(r"year|month|day|hour|minute|sec(?:ond)?|millisecond|yy(?:yy)?|mm|dd|hh|ss")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PER_SECOND = re.compile(
    rf"(?<=[^\W\d_])(?<!time)(?<!zeit)(?<!\bt)(?:/| per )(?:{_SECONDS})\b", re.IGNORECASE
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnuµμmkMG]?(?:V|A|W|g|Pa|Hz|m|N|T|Ω|[Oo]hms?|bar)|°[CFK]?|[CK%-]|[Dd]eg ?[CF]?|dB\w*"
    r"|(?:[kcm]?m|deg|rad|°)/[sh]\S*"
    r"|(?i:volts?|amps?|amperes?|watts?|sequence|rpm|ts|rn|smp|avg|[hms:.]{7,}|[\d.]+ ?[mµu]?sec)"
)


def _split_words(name: str) -> list[str]:
    """Return the lowercase words, without the "per second" of a speed, which is not a time unit."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _PER_SECOND.sub("", name[:200]))
    return re.findall(r"[^\W_]+|#", spaced.lower())


def parse_time_unit(name: str) -> str | None:
    """Return a key of `TIME_UNITS`, from a name such as "Time (ms)", "t/µs" or "elapsed_seconds"."""
    for word in reversed(_split_words(name)):
        for unit, spellings in _TIME_UNIT_WORDS.items():
            if re.fullmatch(spellings, word):
                return unit
    return None


def parse_time_factor(name: str) -> float:
    """Return the multiplier of the unit, which is 10 for "Time (10 ms)"."""
    match = re.search(r"[(\[] ?[x×*]? ?(\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?) ?([^\W\d]+) ?[)\]]", name)
    # "24h" is a kind of clock.
    is_factor = match is not None and parse_time_unit(match[2]) not in (None, "h")
    return (float(match[1].replace(",", ".")) or 1.0) if match and is_factor else 1.0


def is_date_name(name: str) -> bool:
    return any(word.startswith(("date", "datum")) for word in _split_words(name))


def is_time_name(name: str) -> bool:
    return any(_TIME_WORD.fullmatch(word) for word in _split_words(name))


def is_possible_time_name(name: str) -> bool:
    """Also match "t" and "x", which may instead be a temperature or an accelerometer's axis."""
    words = _split_words(name)
    return (
        is_time_name(name) or words[:1] in (["t"], ["x"]) or (len(words) == 1 and bool(parse_time_unit(name)))
    )


def is_counter_name(name: str) -> bool:
    return any(
        _COUNTER_NAME.fullmatch(" ".join(_split_words(form))) for form in (name, _BRACKETS.sub("", name))
    )


def is_code_name(name: str) -> bool:
    """Return whether the name suggests a trigger or a code, for values that may also be a signal."""
    return bool(_CODE_NAME.fullmatch(" ".join(_split_words(_BRACKETS.sub("", name)))))


def is_date_part_name(name: str) -> bool:
    return bool(_DATE_PART.fullmatch(name.partition(" (")[0].lower()))


def has_other_unit(name: str) -> bool:
    """Return whether `name` ends in a unit, in brackets, that is not one of time."""
    return any(not parse_time_unit(unit) for unit in _BRACKETS.findall(name)[-1:])


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) or any(
        re.fullmatch(spellings, cell.lower()) for spellings in _TIME_UNIT_WORDS.values()
    )
