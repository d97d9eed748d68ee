"""The input and the output of an import: `ImportOptions` and `ImportResult`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum, auto
from pathlib import Path
from typing import NamedTuple, Self

from dspcore.design.design import Design
from dspcore.errors import DspError, FileError, SpecError
from dspcore.filesystem import PathName

COLUMN_ORDERS = {
    "sos": "b0 b1 b2 a0 a1 a2",
    "sos-columns": "b0 b1 b2 a0 a1 a2 downwards",
    "five": "b0 b1 b2 a1 a2",
    "q15": "b0 0 b1 b2 a1 a2",
}
LAYOUTS = {
    "sos": f"Sections: {COLUMN_ORDERS['sos']}",
    "sos-columns": f"Sections in columns: {COLUMN_ORDERS['sos-columns']}",
    "five": f"Sections: {COLUMN_ORDERS['five']}",
    "q15": f"CMSIS Q15 sections: {COLUMN_ORDERS['q15']}",
    "ba-rows": "A row of b, then a row of a",
    "ba-columns": "A column of b and a column of a",
    "swapped": "a is the numerator and b the denominator",
    "zpk": "Zeros, poles and gain",
    "fir": "The taps of an FIR filter",
    "stated": "Sections in the order that the file's comment lists",
}
DENOMINATORS = {"standard": "1 + a1 z⁻¹ + a2 z⁻²", "negated": "1 − a1 z⁻¹ − a2 z⁻²"}
SIGNS = {sign: f"{sign.title()}: {denominator}" for sign, denominator in DENOMINATORS.items()}
ANSWER_FIELDS = ("layout", "sign", "post_shift", "fraction_bits", "pick")

_MAX_LISTING_LENGTH = 400


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    source: str = ""
    """The file's name. A `Path` that is imported supplies this and `directory`."""
    directory: Path | None = None
    """Where referenced files are looked up. Pasted text has none."""
    encoding: str | None = None
    """The text encoding of the file and the files that it refers to. None detects it."""
    sample_rate_hz: float | None = None
    assumed_rate_hz: float | None = None
    """Used, and reported as assumed, only if no rate is given or stated."""
    answers: Mapping[str, str] = field(default_factory=dict)
    """Keyed by `ANSWER_FIELDS`."""
    editable_bands: bool = True
    """Whether equalizer bands become recipes of their own, rather than coefficients."""
    keeps_channels: bool = False
    """Whether channels with different filters are all imported by default, instead of asking for one."""

    def with_answer(self, field: str, answer: str) -> Self:
        return replace(self, answers={**self.answers, field: answer})


class OpenQuestionError(SpecError):
    """`cause` is the message without the list of answers, which the dialog shows in a menu."""

    def __init__(self, cause: str, options: Mapping[str, str], field: str) -> None:
        answers = "; ".join(name if name == text else f"{name} ({text})" for name, text in options.items())
        if len(answers) > _MAX_LISTING_LENGTH:
            answers = f"{answers[:_MAX_LISTING_LENGTH].rpartition('; ')[0]}; …"
        super().__init__(f"{cause} Choose: {answers}.", field)
        self.cause = cause


@dataclass(frozen=True)
class Question:
    """An option that a file may not determine. `answer` is None if neither the file nor the user sets it."""

    field: str
    label: str
    options: Mapping[str, str]
    answer: str | None


class Topic(StrEnum):
    """The lines of an import's summary, in display order."""

    FORMAT = "Format"
    CHANNEL = "Channel"
    LAYOUT = "Layout"
    SIGN = "Sign"
    SCALE = "Scale"
    GAIN = "Gain"
    RATE = "Rate"


class WarningCode(Enum):
    OMITTED = auto()
    """A part of the file is not in the filter."""
    APPROXIMATED = auto()
    AMBIGUOUS = auto()
    """The file has another possible interpretation."""
    BANDS_MERGED = auto()
    BLANK_LINE = auto()
    RATE_MISMATCH = auto()
    UNUSED_ANSWER = auto()
    UNSTABLE = auto()
    UNSTABLE_SIGN = auto()
    ANALOG_POLES = auto()
    LOW_PRECISION = auto()
    WORD_OVERFLOW = auto()
    """A word exceeds its signed type, and is read as the negative value that C stores."""
    UNSCALED_GAIN = auto()
    IMPLAUSIBLE_GAIN = auto()


class Diagnostic(NamedTuple):
    code: WarningCode
    message: str


@dataclass(frozen=True, kw_only=True)
class ImportResult:
    """Has either a `design` or an `error`. After an error, the other fields cover what was read before it."""

    options: ImportOptions
    design: Design | None
    error: DspError | None
    stated_rate_hz: float | None
    questions: Mapping[str, Question]
    warnings: tuple[Diagnostic, ...]
    summary: Mapping[Topic, str]
    """How the file was read. It is for display only."""

    @property
    def open_question(self) -> Question | None:
        return next((question for question in self.questions.values() if question.answer is None), None)

    def get_design(self, path: PathName | None = None) -> Design:
        """Return `design`, or raise `error`: as a `FileError` that names `path`, if that is given."""
        if (error := self.error) is None:
            assert self.design is not None
            return self.design
        if path is None or (isinstance(error, FileError) and Path(error.path) == Path(path)):
            raise error
        is_option = error.field in ("sample_rate_hz", "encoding", *ANSWER_FIELDS)
        raise FileError(path, str(error), error.field if is_option else None) from error

    def format_summary(self) -> list[str]:
        return [f"{topic}: {self.summary[topic]}" for topic in Topic if topic in self.summary]

    def format_report(self) -> str:
        """Return the summary and the warnings, as `Imported.reading` stores them."""
        return "\n".join([*self.format_summary(), *(f"Warning: {message}" for _, message in self.warnings)])
