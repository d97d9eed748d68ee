"""Metadata stated in a text: the sample rate, the word format, the sign and the column order."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from dspcore.io.tables.stated_rate import find_unique_rate_hz

_SEARCH_LENGTH = 2**17
"""The characters searched at each end of a text. The middle of a longer text is a list of taps."""

_MATLAB_FORMAT = re.compile(r"Numerator {0,40}: {0,4}[su](\d\d?),(-?\d\d?)\b")
_POINT_FORMAT = re.compile(
    r"(?:(?<![a-z\d])Q|format\W{1,4}|(?<![\d.])(?=5\.23\b|8\.24\b))(\d\d?)\.(\d\d?)(?!\d)"
    r"|(?<![\d.])(\d\d?)\.(\d\d?)(?= (?:format|fixed))",
    re.IGNORECASE,
)
_FRACTION_BITS = re.compile(
    r"frac(?:tion(?:al)?)?[ _-]?(?:bits|length)[ \t=:]{1,40}(\d\d?)\b|\b(\d\d?)[ -]fraction(?:al)? bits"
    r"|(?:scaled|multiplied) by 2 ?(?:\^|\*\*) ?(\d\d?)\b",
    re.IGNORECASE,
)
_Q_NUMBER = re.compile(r"(?<![a-z\d])Q([7-9]|[12]\d|3[01])(?![a-z\d]|\.\d)", re.IGNORECASE)
_POST_SHIFT = re.compile(
    r"(?<!fir_)(?<!fir_\d_)(?<!fir_\d\d_)post[-_ ]?shift(?: of| is)?[ \t=:(]{1,40}(-?\d\d?)\b"
    r"|arm_biquad_cas\w{0,20}_init_q\d\d *\([^;]{0,400}, *(\d\d?) *\) *;",
    re.IGNORECASE,
)
_FIR_POST_SHIFT = re.compile(r"FIR_(?:\d\d?_)?POST_SHIFT \(?(-?\d\d?)\b")
_TARGET_LINE = re.compile(r"Target: .{0,80}Q(15|31), (\d\d?)-bit samples(?:, (\d\d?)-bit coefficients)?")
"""In this program's exports, whose words are as long as the longer of the two."""
_HEXADECIMAL = re.compile(r"\b0[xX]([0-9a-fA-F]{1,8})(?![0-9a-fA-F])")
_TFILTER_BITS = re.compile(r"fixed point precision: (\d\d?) bits")
_TFILTER_GAIN = re.compile(r"Hz\s{1,20}gain = (\d{1,9}(?:\.\d{1,20})?)")
_NEGATING_TOOLS = re.compile(r"arm_biquad|cmsis|minidsp|sigmastudio", re.IGNORECASE)
_INCLUDE_LINE = re.compile(r"(?m)^[ \t]{0,40}#[ \t]{0,9}include.*")
_LABEL = r"-?[ab]1?[012]"
_COLUMN_ORDER = re.compile(
    rf"(?<![\w-]){_LABEL}(?:[ \t,;]{{1,20}}{_LABEL}\b){{4,5}}(?![ \t,;]{{1,20}}-?[ab]\d)", re.IGNORECASE
)
_LABELS_AFTER_VALUES = re.compile(
    rf"[\df,] {{0,80}}(?://|/\*|#|%) {{0,9}}((?:{_LABEL}\b[ ,]{{0,9}}){{1,4}})(?:\*/|$)",
    re.IGNORECASE | re.MULTILINE,
)
_FIR_WORDS = re.compile(r"(?<![a-z])(?:fir|taps|impulse)(?![a-z])", re.IGNORECASE)
_FULL_SCALE_FRACTIONS = {7, 15, 31}
"""Q7, Q15 and Q31, which often name the integer type rather than the coefficients' scale."""


@dataclass(frozen=True, kw_only=True)
class StatedFacts:
    """Each field is None, or empty, where the text does not state it or contradicts itself."""

    word_bits: int | None = None
    fraction_bits: int | None = None
    """From a format that specifies the binary point: s16,14, Q2.13, 5.23, Q14."""
    full_scale_bits: frozenset[int] = frozenset()
    """The word lengths of the Q7, Q15 and Q31 that are mentioned."""
    hexadecimal_bits: Mapping[int, int] = field(default_factory=dict)
    """For each value that is written in hexadecimal, 4 bits per digit."""
    post_shift: int | None = None
    fir_post_shift: int | None = None
    tfilter_bits: int | None = None
    tfilter_gain: float = 1.0
    """The highest band gain that TFilter's header specifies."""
    sign: str | None = None
    """The feedback coefficients' sign convention, if it is stated explicitly."""
    names_negating_tool: bool = False
    column_order: tuple[str, ...] = ()
    """From a list such as "a1, a2, b0, b1, b2"."""
    mentions_fir: bool = False
    has_reversed_taps: bool = False


def parse_stated_facts(text: str, file_name: str = "") -> StatedFacts:
    text = f"{file_name}\n{_INCLUDE_LINE.sub('', get_text_ends(text))}"
    formats = {(int(bits), int(fraction)) for bits, fraction in _MATLAB_FORMAT.findall(text)}
    word_bits = _get_unique_value({bits for bits, _ in formats})
    fractions = {fraction for _, fraction in formats} or _find_integers(_FRACTION_BITS, text)
    points = {tuple(int(part) for part in match if part) for match in _POINT_FORMAT.findall(text)}
    # The others are not word formats: Q0.71 is a quality factor.
    points = {point for point in points if 7 <= sum(point) <= 32 and point[1] < 32}
    q_numbers = _find_integers(_Q_NUMBER, text) | {fraction for _, fraction in points}
    if points == {(5, 23)}:
        word_bits = 28
    if match := _TARGET_LINE.search(text):
        word_bits = max(int(match[2]), int(match[3] or int(match[1]) + 1))
    order = _find_column_order(text)
    states_negated = "Sign: negated" in text or ("-a1" in order and "-a2" in order)
    return StatedFacts(
        word_bits=word_bits or None,
        fraction_bits=_get_unique_value(fractions or q_numbers - _FULL_SCALE_FRACTIONS),
        full_scale_bits=frozenset(fraction + 1 for fraction in q_numbers & _FULL_SCALE_FRACTIONS),
        hexadecimal_bits={
            int(word, 16): 4 * len(word) for word in sorted(_HEXADECIMAL.findall(text), key=len)
        },
        post_shift=_get_unique_value(_find_integers(_POST_SHIFT, text)),
        fir_post_shift=_get_unique_value(_find_integers(_FIR_POST_SHIFT, text)),
        tfilter_bits=_get_unique_value(_find_integers(_TFILTER_BITS, text)),
        tfilter_gain=max(map(float, _TFILTER_GAIN.findall(text)), default=1.0) or 1.0,
        sign="negated" if states_negated else "standard" if "Sign: standard" in text else None,
        names_negating_tool=bool(_NEGATING_TOOLS.search(text)),
        column_order=tuple(label.lstrip("-") for label in order),
        mentions_fir=bool(_FIR_WORDS.search(text)),
        has_reversed_taps="arm_fir_" in text,
    )


def find_stated_rate_hz(text: str) -> float | None:
    """Return the rate in a phrase such as "fs = 48000", if all such phrases agree."""
    text = get_text_ends(text)
    # MATLAB's Filter Designer writes this in a script whose Fs is not in hertz.
    is_scaled = re.search(r"frequency values are (?:in [kMG]Hz|normalized)", text)
    return None if is_scaled else find_unique_rate_hz(text)


def _find_column_order(text: str) -> tuple[str, ...]:
    """Return the order from a list of labels, or from the labels in each line's trailing comment."""
    lists = [*_COLUMN_ORDER.findall(text), " ".join(_LABELS_AFTER_VALUES.findall(text.replace("\t", " ")))]
    # CMSIS-DSP's manual writes the first section as b10 b11 b12 a11 a12.
    labels = [re.findall(r"-?[ab]\d", re.sub(r"\d(?=\d)", "", listing.lower())) for listing in lists]
    orders = {order for row in labels if len(order := tuple(dict.fromkeys(row))) in (5, 6)}
    return orders.pop() if len(orders) == 1 else ()


def get_text_ends(text: str) -> str:
    """Return `text`, or only its first and last `_SEARCH_LENGTH` if it is longer."""
    if len(text) <= 2 * _SEARCH_LENGTH:
        return text
    return f"{text[:_SEARCH_LENGTH]}\n{text[-_SEARCH_LENGTH:]}"


def _find_integers(pattern: re.Pattern[str], text: str) -> set[int]:
    return {int(match[match.lastindex or 0]) for match in pattern.finditer(text)}


def _get_unique_value(values: set[int]) -> int | None:
    return next(iter(values)) if len(values) == 1 else None
