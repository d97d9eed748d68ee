"""Removes the prefixes and units that programs print in cells, as in "ax:0.12, 35 %"."""

import re
from collections import Counter
from dataclasses import dataclass

from dspcore.io.tables.delimited import split_lines

_SAMPLED_LINES = 50
_MIN_ROW_FRACTION = 0.8
_EDGE = r'[^\s,;|"]'
_AFFIX = re.compile(
    rf"(?<!{_EDGE})(?P<label>[^\W\d](?:[\w()/°%]| (?=[^\W\d]|\()){{0,30}}) {{0,4}}[:=] {{0,9}}(?=[-+]?\.?\d)"
    r"|(?<=\d)(?<!:\d\d) ?(?P<unit>[pnuµμmckMG]?(?:V|A|W|Pa|Hz|N|Ω|[Oo]hm|bar|s|g|m)|hPa|°[CFK]?|\*C|[CFK%]"
    rf"|dB\w{{0,3}}|rpm|ppm|lux|m/s\^?[2²]?)(?!{_EDGE})"
)
_SINGLE_QUOTED = re.compile(rf"(?<!{_EDGE})'([^'\"\n]{{0,200}})'(?!{_EDGE})")
_TERMINATED = re.compile(r"(?:[^;,]*,){2}[^;]*; *")
_ARROW = re.compile(r"^([\d:.]{8,15}) -> (?=[^\n\t;,]*([\t;,])?)", re.MULTILINE)


def normalize_punctuation(text: str) -> str:
    """Replaces PhysioNet's single quotes, and the arrow after the timestamps of Arduino's monitor."""
    if "'" in text:
        text = _SINGLE_QUOTED.sub(r'"\1"', text)
    if ">" in text:
        text = _ARROW.sub(lambda match: match[1] + (match[2] or "\t"), text)
    return text


@dataclass(frozen=True)
class CellAffixes:
    """The labels and units that nearly every row has, as in `example`. Most tables have none."""

    affixes: tuple[tuple[str, str], ...] = ()
    example: str = ""
    has_terminator: bool = False
    """Rows of commas end in a semicolon."""

    @classmethod
    def from_lines(cls, lines: list[str]) -> CellAffixes:
        with_digits = [line for line in lines if re.search(r"\d", line)]
        body = {
            line: _find_affixes(line[:2000])
            for line in with_digits[len(with_digits) // 2 :][-_SAMPLED_LINES:]
        }
        if body and sum(bool(_TERMINATED.fullmatch(line)) for line in body) >= _MIN_ROW_FRACTION * len(body):
            return cls(has_terminator=True)
        for affixes, count in Counter(body.values()).most_common(1):
            if affixes and count >= _MIN_ROW_FRACTION * len(body):
                return cls(affixes, next(line for line in body if body[line] == affixes))
        return cls()

    def remove_from(self, text: str) -> str:
        """A row with any other unit is unchanged, so that mV is never read as V."""
        if self.has_terminator:
            return text.replace(";", "")
        if not self.affixes:
            return text
        return "\n".join(_AFFIX.sub("", line) if self._matches(line) else line for line in text.split("\n"))

    def find_labels(self, separator: str) -> dict[int, tuple[str, str]]:
        """Return the label and the unit of each column that has either, by index."""
        labels: dict[int, tuple[str, str]] = {}
        for match in _AFFIX.finditer(self.example):
            before = _AFFIX.sub("", self.example[: match.end()] + "0" * bool(match["label"]))
            index = len(split_lines([before], separator)[0]) - 1
            labels[index] = match["label"] or labels.get(index, ("",))[0], match["unit"] or ""
        return labels

    def _matches(self, line: str) -> bool:
        """An empty cell has no unit, so a row may have fewer affixes. A setting above the data has others."""
        expected = iter(self.affixes)
        return all(affix in expected for affix in _find_affixes(line))


def _find_affixes(line: str) -> tuple[tuple[str, str], ...]:
    return tuple(_AFFIX.findall(line))
