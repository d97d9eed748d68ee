"""Coefficients stored as words: float32 bit patterns, and fixed point with a stated or specified scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dspcore.formats.importers.context import ImportContext
from dspcore.formats.importers.numbers import to_signed_word
from dspcore.formats.importers.plausibility import Ratio, apply_signs, approximate_peak_db, find_fault
from dspcore.formats.importers.result import Topic
from dspcore.formats.importers.variables import Variable
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.validation import validate_integer

_MIN_POST_SHIFT = -8
_MAX_UNSCALED_TAP = 16
"""Integer taps up to this, such as 1 4 6 4 1, are not scaled."""
_MAX_UNSCALED_COEFFICIENT = 256


def decode_words(variable: Variable, context: ImportContext) -> Variable:
    """Reinterpret unsigned words as two's complement, and float32 bit patterns as floats.

    If a word fits the declared length in neither way, the result has an error.
    """
    values, bits = variable.values, variable.word_bits
    if not bits or np.iscomplexobj(values) or not np.isfinite(values).all() or (values % 1).any():
        return _reinterpret_words(variable, context)
    limit = 2 ** (bits - 1)
    if not len(excess := values[(values < -limit) | (values >= limit)]):
        return _reinterpret_words(variable, context)
    word = int(excess[np.abs(excess).argmax()])
    message = (
        f"{word} in {variable.label} does not fit its declared type of {bits} bits, which holds {-limit} to "
        f"{limit - 1}. It wraps around to {to_signed_word(word, bits)}. "
        "Quantize the coefficients with fewer fraction bits (a larger post-shift), or declare a longer type."
    )
    if values.min() < 0 or values.max() >= 2 * limit:
        return replace(variable, error=ContentError(ErrorCode.OUT_OF_RANGE, message, value=word))
    decoded = _reinterpret_words(variable, context)
    return replace(decoded, warning=message) if variable.is_signed and not decoded.was_float32 else decoded


def _reinterpret_words(variable: Variable, context: ImportContext) -> Variable:
    values = variable.values
    if np.iscomplexobj(values) or values.size < 2 or not (np.abs(values) < 2**32).all() or (values % 1).any():
        return variable
    stated, words = context.stated, values.astype(np.int64)
    is_fixed_point = (
        stated.fraction_bits is not None or stated.post_shift is not None or stated.full_scale_bits
    )
    if not is_fixed_point and variable.word_bits in (None, 32):
        floats = words.astype(np.uint32).view(np.float32)
        magnitudes = np.abs(floats[(words & 0x7FFF_FFFF) != 0])
        # Small fixed-point words would be NaN or denormal, and round ones could be either.
        with np.errstate(invalid="ignore"):
            is_float = len(magnitudes) and magnitudes.min() > 1e-25 and 1e-6 < magnitudes.max() < 1e4
        if is_float and (words & 0xFFFF).any():
            return replace(variable, values=floats.astype(np.float64), word_bits=None, was_float32=True)
    # Programs often omit leading zeros, so the widest hexadecimal word gives the word length.
    hexadecimal_bits = stated.hexadecimal_bits.get(int(words.max()))
    bits = stated.word_bits or variable.word_bits or (hexadecimal_bits and max(hexadecimal_bits, 16))
    if bits and bits <= 32 and words.min() >= 0 and words.max() < 2**bits:
        return replace(variable, values=np.where(values >= 2 ** (bits - 1), values - 2**bits, values))
    return variable


@dataclass(frozen=True)
class FixedPointWords:
    """Taps, or sections with no a0, whose numbers are yet to be divided by a power of two."""

    ratios: Sequence[Ratio]
    bits: int
    are_taps: bool

    def scale_ratios(self, post_shift: int) -> list[Ratio]:
        unity = 2.0 ** (self.bits - 1 - post_shift)
        return [
            ((np.array(b) / unity).tolist(), [1.0, *(value / unity for value in a[1:])])
            for b, a in self.ratios
        ]

    def compute_peaks_db(self) -> dict[int, float | None]:
        """By post-shift, the peak nearest 0 dB that either sign gives, or None if neither is plausible."""
        shifts = range(_MIN_POST_SHIFT, self.bits)
        if self.are_taps:
            base_db = approximate_peak_db(self.scale_ratios(0))
            peaks = {shift: base_db + 20 * math.log10(2) * shift for shift in shifts}
            return {
                shift: None if find_fault([([10 ** (db / 20)], [1])]) else db for shift, db in peaks.items()
            }
        peak_by_shift: dict[int, float | None] = {}
        for shift in shifts:
            signed = apply_signs(self.scale_ratios(shift)).values()
            plausible = [approximate_peak_db(ratios) for ratios in signed if not find_fault(ratios)]
            peak_by_shift[shift] = min(plausible, key=abs, default=None)
        return peak_by_shift


def as_words(
    ratios: Sequence[Ratio], declared_bits: int | None, context: ImportContext, *, are_taps: bool
) -> FixedPointWords | None:
    """Return None if the numbers need no scaling."""
    values = np.concatenate([np.concatenate([b, a[1:]]) for b, a in ratios])
    max_magnitude, are_integers, stated = np.abs(values).max(), not (values % 1).any(), context.stated
    is_declared = bool(
        declared_bits or stated.word_bits or {"post_shift", "fraction_bits"} & {*context.options.answers}
    )
    if are_taps:
        are_words = max_magnitude > _MAX_UNSCALED_COEFFICIENT or (
            are_integers and (is_declared or max_magnitude > _MAX_UNSCALED_TAP)
        )
    else:
        # No stable section has a feedback coefficient past ±2.
        is_large = max_magnitude > _MAX_UNSCALED_COEFFICIENT or any(
            abs(value) > 2 for _, a in ratios for value in a
        )
        are_words = are_integers and (bool(declared_bits) or is_large)
    if not are_words:
        return None
    mentioned = [bits for bits in stated.full_scale_bits if max_magnitude <= 2 ** (bits - 1)]
    bits = stated.word_bits or (mentioned[0] if len(mentioned) == 1 else declared_bits)
    return FixedPointWords(ratios, bits or (16 if max_magnitude <= 2**15 else 32), are_taps)


def resolve_scale(words: FixedPointWords, context: ImportContext) -> list[Ratio]:
    """Scale `words` as the user specifies, or else as the file states. With neither, ask."""
    peaks_db = words.compute_peaks_db()
    shift, origin = _get_stated_post_shift(words, peaks_db, context)
    cause = f"The file holds {words.bits}-bit words, but does not state their scale."
    if (
        shift is not None
        and peaks_db.get(shift) is None
        and (context.stated.post_shift, context.stated.fir_post_shift) == (None, None)
    ):
        unity = 2.0 ** (words.bits - 1 - shift)
        shift, cause = None, f"At the stated scale, where 1.0 is {unity:,.0f}, the filter is implausible."
    if "fraction_bits" in context.options.answers:
        fraction_bits = int(context.options.answers["fraction_bits"])
        validate_integer(fraction_bits, 0, 63, "fraction_bits", "number of fraction bits")
        shift, origin = words.bits - 1 - fraction_bits, "as given"
    options = {}
    for post_shift in sorted(
        {*peaks_db, shift or 0},
        key=lambda post_shift: (_compute_distance_db(peaks_db.get(post_shift)), abs(post_shift)),
    ):
        fraction_bits = words.bits - 1 - post_shift
        peak = (
            ""
            if (peak_db := peaks_db.get(post_shift)) is None
            else f", peak {round(peak_db, 1) + 0.0:+.1f} dB"
        )
        options[str(post_shift)] = f"{fraction_bits} fraction bits{peak}"
    default = None if shift is None else str(shift)
    chosen = int(context.choose("post_shift", "Scale", options, default, cause))
    origin = "as chosen" if "post_shift" in context.options.answers else origin
    context.summary[Topic.SCALE] = (
        f"{words.bits}-bit words with a post-shift of {chosen}, "
        f"so 1.0 is {2.0 ** (words.bits - 1 - chosen):,.0f} ({origin})"
    )
    context.is_quantized = True
    return words.scale_ratios(chosen)


def _get_stated_post_shift(
    words: FixedPointWords, peaks_db: dict[int, float | None], context: ImportContext
) -> tuple[int | None, str]:
    stated, origin = context.stated, "as the file states"
    if words.are_taps and stated.fir_post_shift is not None:
        return stated.fir_post_shift, origin
    if stated.post_shift is not None and not (words.are_taps and stated.has_reversed_taps):
        return stated.post_shift, origin
    if stated.fraction_bits is not None:
        return words.bits - 1 - stated.fraction_bits, origin
    if words.are_taps and stated.tfilter_bits:
        # TFilter's headers of N bits are scaled by 2^N or by 2^(N-1), and do not state which.
        target_db = 20 * math.log10(stated.tfilter_gain)
        shifts = [words.bits - stated.tfilter_bits - n for n in (0, 1)]
        best = min(shifts, key=lambda shift: _compute_distance_db(peaks_db.get(shift), target_db))
        return best, "which gives the gain that the header states"
    # Sections called Q15 almost always have a post-shift, which is stored separately.
    return (0, origin) if words.are_taps and words.bits in stated.full_scale_bits else (None, "")


def _compute_distance_db(peak_db: float | None, target_db: float = 0.0) -> float:
    return math.inf if peak_db is None else abs(peak_db - target_db)
