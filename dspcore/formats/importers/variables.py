"""The named arrays that the parsers return, and what their names suggest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dspcore.arrays import Floats
from dspcore.errors import DspError
from dspcore.formats.importers.context import quote_excerpt


class Content(Enum):
    """The content that a variable's name suggests. A name alone never makes it a filter."""

    SOS = auto()
    POLES = auto()
    ZPK = auto()
    NUMERATOR = auto()
    BA = auto()
    TAPS = auto()
    DENOMINATOR = auto()
    ZEROS = auto()
    GAIN = auto()
    SCALE = auto()
    DELAY_LINES = auto()
    RATE = auto()
    POST_SHIFT = auto()


_NAMES = {
    Content.SOS: "sos sosmatrix",
    Content.POLES: "p pole poles",
    Content.ZPK: "zpk",
    Content.NUMERATOR: "b num numerator numerators feedforward",
    Content.BA: "ba",
    Content.TAPS: "tap taps fir",
    Content.DENOMINATOR: "a den denom denominator denominators feedback",
    Content.ZEROS: "z zero zeros",
    Content.GAIN: "k gain",
    Content.SCALE: "g gains scale scales scalevalues sv",
    Content.DELAY_LINES: "delaylines",
    Content.RATE: "fs samplerate samplingrate",
    Content.POST_SHIFT: "postshift",
}
_CONTENTS = {word: content for content, words in _NAMES.items() for word in words.split()}
_STOP_WORDS = re.compile(r"coef+(?:icient)?s?|matrix|values?|vector|array|output|overall|ans|out|arr|hz")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_LABEL = re.compile(r"(?<![a-z\d])([ab])_?[\[(]?(\d{1,2})[\])]?(?![a-z\d])", re.IGNORECASE)
_SECTION_WORDS = re.compile(r"iir|biquad|sos|section|stage", re.IGNORECASE)
_COEFFICIENT_WORDS = re.compile(
    r"coef|koef|filt|kernel|impulse|[lhb][ps]f|pass|notch|^(?:h|hn|ir)$", re.IGNORECASE
)


def split_variable_name(name: str) -> tuple[Content | None, str]:
    """Split a name such as "lowpass_den" into its content and the stem common to a filter's names."""
    words = " ".join(_WORD.findall(name[:200].replace("dB", "Db").replace("gain", "Gain"))).lower()
    words = re.sub(r"\b(delay|sample|sampling|post) (lines|rate|shift)\b", r"\1\2", words)
    stem_words = [word for word in words.split() if not _STOP_WORDS.fullmatch(word)]
    # In "filter_a_num" the longer word decides, and in "b_taps" the letter.
    keywords = [word for word in reversed(stem_words) if word in _CONTENTS]
    keyword = max(keywords, key=lambda word: (_CONTENTS[word] is not Content.TAPS, len(word)), default=None)
    if keyword is not None:
        stem_words.remove(keyword)
    return _CONTENTS.get(keyword or ""), " ".join(stem_words)


def parse_coefficient_label(name: str) -> tuple[str, str] | None:
    """For a name such as "LP_B0" or "a[1]", the coefficient ("b0") and the rest of the name."""
    match = _LABEL.search(name[:200])
    if match is None:
        return None
    rest = f"{name[: match.start()]} {name[match.end() :]}"
    return f"{match[1].lower()}{int(match[2])}", " ".join(_WORD.findall(rest)).lower()


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    """Empty for a bare array."""
    values: NDArray[Any]
    """Two-dimensional, and complex only if it needs to be."""
    word_bits: int | None = None
    """The size of the integer type that it was declared with."""
    is_signed: bool = False
    """Whether that type is signed."""
    error: DspError | None = None
    """A parse error, which is raised only if the values are used."""
    warning: str = ""
    """About a word that overflows its type, and likewise reported only if the values are used."""
    is_ragged: bool = False
    """Whether its rows were of different lengths, and have been padded with zeros."""
    was_float32: bool = False
    """Whether the file holds its values as float32 bit patterns."""

    @classmethod
    def from_values(cls, name: str, values: ArrayLike, word_bits: int | None = None) -> Self:
        array = np.atleast_2d(np.asarray(values, np.complex128))
        if array.ndim > 2:
            array = array.reshape(len(array), -1) if array.size else np.empty((1, 0), np.complex128)
        return cls(name, array if array.imag.any() else array.real, word_bits)

    @classmethod
    def from_rows(cls, name: str, rows: Sequence[Sequence[complex]], word_bits: int | None = None) -> Self:
        width = max(map(len, rows), default=0)
        if all(len(row) == width for row in rows):
            return cls.from_values(name, rows, word_bits)
        if len(rows) > 3:
            ragged_index = next(index for index, row in enumerate(rows) if len(row) != len(rows[0]))
            message = (
                f"Row {ragged_index + 1} has {len(rows[ragged_index])} values, but row 1 has {len(rows[0])}."
            )
            return cls.from_error(name, DspError(message))
        padded = cls.from_values(name, [[*row, *[0] * (width - len(row))] for row in rows])
        return cls(name, padded.values, word_bits, is_ragged=True)

    @classmethod
    def from_error(cls, name: str, error: DspError) -> Self:
        return cls(name, np.empty((1, 0)), error=error)

    @cached_property
    def content(self) -> Content | None:
        return split_variable_name(self.name)[0]

    @cached_property
    def stem(self) -> str:
        return split_variable_name(self.name)[1]

    @property
    def suggests_sections(self) -> bool:
        return bool(_SECTION_WORDS.search(self.name))

    @property
    def suggests_taps(self) -> bool:
        return self.content is Content.TAPS and not self.suggests_sections

    @property
    def suggests_coefficients(self) -> bool:
        named = self.content in (Content.TAPS, Content.BA) or (
            self.content is Content.NUMERATOR and not self.stem
        )
        return named or self.suggests_sections or bool(_COEFFICIENT_WORDS.search(self.name))

    @property
    def is_vector(self) -> bool:
        return any(length <= 1 for length in self.values.shape)

    @property
    def label(self) -> str:
        return quote_excerpt(self.name) if self.name else "the array"

    def get_valid_values(self) -> NDArray[Any]:
        if self.error:
            raise self.error
        if not (np.abs(self.values.real) + np.abs(self.values.imag) <= 1e100).all():
            raise DspError(f"A value in {self.label} is NaN, infinite or beyond ±1e100.")
        return self.values

    def get_real_values(self) -> Floats:
        if np.iscomplexobj(self.get_valid_values()):
            raise DspError(f"The values in {self.label} are complex. Only real coefficients can be used.")
        return self.values


def is_known_name(name: str) -> bool:
    """Return whether `name` denotes an array of coefficients, or one coefficient of a section."""
    return split_variable_name(name)[0] is not None or parse_coefficient_label(name) is not None
