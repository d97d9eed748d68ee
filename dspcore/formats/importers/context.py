"""Shared by all readers: the parser state of one import, the input limits, and error construction."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from dspcore.design.design import Design
from dspcore.design.imported import MAX_STAGE_COUNT
from dspcore.errors import DspError, SpecError
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.formats.importers.comments import StatedFacts
from dspcore.formats.importers.result import (
    Diagnostic,
    ImportOptions,
    ImportResult,
    OpenQuestionError,
    Question,
    Topic,
    WarningCode,
)
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.text import decode_text, is_binary_text, normalize_text, normalize_typography

MAX_FILE_BYTES = 16 * 2**20
MAX_VALUE_COUNT = 4 * MAX_TAP_COUNT
"""The total over all arrays of a file."""
MAX_TOKEN_COUNT = 50_000
"""Values, words or lines outside the long lists of plain numbers, which are converted in bulk."""
MAX_NESTING_DEPTH = 16

_CODE_FENCE = re.compile(r"^ {0,8}```[\w+]{0,20} *$", re.MULTILINE)


@dataclass
class ImportContext:
    """Mutable state of one import, private to this package. Callers get an `ImportResult`."""

    options: ImportOptions
    stated_rate_hz: float | None = None
    stated: StatedFacts = field(default_factory=StatedFacts)
    is_quantized: bool = False
    """Whether the coefficients were fixed-point or float32 words."""
    is_gain_resolved: bool = False
    """Whether the format accounts for the overall gain, so that no other variable can be that gain."""
    is_source_code: bool = False
    is_layout_evident: bool = False
    """Whether a name or a pattern identifies the layout, rather than the plausibility tests alone."""
    fails_every_layout: bool = False
    referenced_bytes: list[int] = field(default_factory=list)
    """The size of each referenced file read so far."""
    channel_picks: Mapping[str, str] = field(default_factory=dict)
    """If all channels are to be imported: for each one's name in a design, the answer that selects it."""
    summary: dict[Topic, str] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    questions: dict[str, Question] = field(default_factory=dict)

    def choose(
        self, field: str, label: str, options: Mapping[str, str], default: str | None, cause: str = ""
    ) -> str:
        """Return the user's answer, or else `default`. With neither, raise `OpenQuestionError`."""
        answer = self.options.answers.get(field, default)
        self.questions[field] = Question(field, label, options, answer if answer in options else None)
        if answer is not None and answer in options:
            return answer
        if answer is not None:
            cause = f"The {label.lower()} {quote_excerpt(answer)} is not valid for this file."
        raise OpenQuestionError(cause, options, field)

    def get_rate_hz(self) -> float:
        rate_hz = self.options.sample_rate_hz or self.stated_rate_hz or self.options.assumed_rate_hz
        if rate_hz is None:
            raise SpecError(
                "The file does not state its sample rate. Specify the rate that the filter was made for.",
                "sample_rate_hz",
            )
        return rate_hz

    def warn(self, code: WarningCode, message: str) -> None:
        if (code, message) not in self.warnings:
            self.warnings.append(Diagnostic(code, message))

    def resolve_gain(self, description: str) -> None:
        self.is_gain_resolved, self.summary[Topic.GAIN] = True, description

    def build_result(self, design: Design | None = None, error: DspError | None = None) -> ImportResult:
        return ImportResult(
            options=self.options,
            design=design,
            error=error,
            stated_rate_hz=self.stated_rate_hz,
            questions=dict(self.questions),
            warnings=tuple(self.warnings),
            summary=dict(self.summary),
        )


def clean_text(content: bytes | str, encoding: str | None, *, may_be_empty: bool = False) -> str:
    validate_count(len(content), MAX_FILE_BYTES, "characters")
    text = (
        decode_text(content, encoding)
        if isinstance(content, bytes)
        else normalize_text(content.encode(errors="replace").decode())
    )
    if not (text.strip() or may_be_empty):
        raise DspError("The file is empty.")
    if is_binary_text(text):
        raise DspError("The file is not text, audio, a MAT-file of level 5 (save -v7) or a NumPy file.")
    validate_value_count(max(text.count(","), text.count("\n"), len(text.split(maxsplit=MAX_VALUE_COUNT))))
    text = _CODE_FENCE.sub("", text)
    return normalize_typography(unicodedata.normalize("NFKC", text))[: 2 * MAX_FILE_BYTES]


def make_number_error(text: str, line: int | None = None) -> DspError:
    return ContentError(
        ErrorCode.NOT_A_NUMBER, f"{quote_excerpt(text)} is not a number.", value=text, line=line
    )


def make_zero_numerator_error(label: str, *, are_words: bool) -> DspError:
    cause = (
        "Its gain is too small for the integer words. Distribute the gain among the sections, "
        "use longer words or more fraction bits, or import the unrounded coefficients."
        if are_words
        else "If it was printed with few decimals, print more."
    )
    message = f"The numerator of {label} is all zeros: it has rounded to 0, and so does the output. {cause}"
    return ContentError(ErrorCode.ZERO_NUMERATOR, message, value=label)


def make_unsupported_error(label: str, name: str, remedy: str = "") -> DspError:
    message = f"The {label} {quote_excerpt(name)} cannot be imported. {remedy}"
    return ContentError(ErrorCode.UNSUPPORTED, message.rstrip(), value=name)


def make_undefined_error(label: str, name: str) -> DspError:
    message = f"The {label} {quote_excerpt(name)} is referenced but not defined."
    return ContentError(ErrorCode.MISSING, message, value=name)


@contextmanager
def locate_errors(location: str) -> Iterator[None]:
    """Prefix the message of a `DspError` with `location`, such as a filter's name."""
    try:
        yield
    except DspError as error:
        if location and not isinstance(error, OpenQuestionError):
            error.args = (f"{location}: {error}",)
        raise


def validate_count(count: float, limit: int, noun: str) -> None:
    """`count` may be a lower bound, since a reader stops as soon as it exceeds `limit`."""
    if count > limit:
        message = f"Too many {noun}: found at least {count:,.0f}, and the import limit is {limit:,}."
        raise ContentError(ErrorCode.LIMIT, message, value=limit)


def validate_value_count(count: int) -> None:
    validate_count(count, MAX_VALUE_COUNT, "values")


def validate_token_count(count: int) -> None:
    validate_count(count, MAX_TOKEN_COUNT, "values, words or lines outside a list of taps")


def validate_nesting_depth(depth: int) -> None:
    validate_count(depth, MAX_NESTING_DEPTH, "levels of nesting")


def validate_part_count(count: int) -> None:
    """Each section may have a separate gain, which is merged into it later."""
    validate_count((count + 1) // 2, MAX_STAGE_COUNT, "filters or sections")


def quote_excerpt(text: str) -> str:
    """Quote `text` for a message, truncated to 40 characters."""
    return repr(text if len(text) <= 40 else f"{text[:39]}…")
