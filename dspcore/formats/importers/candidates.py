"""Candidate layouts of a filter's numbers: their ranking, and the selection of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property

from dspcore.errors import DspError
from dspcore.filters import Stage
from dspcore.formats.importers.context import ImportContext, make_zero_numerator_error
from dspcore.formats.importers.plausibility import Ratio, apply_signs, find_fault, list_stable_signs
from dspcore.formats.importers.result import LAYOUTS, Topic, WarningCode
from dspcore.formats.importers.transfer_functions import build_fir_stages, build_series_stages
from dspcore.formats.importers.word_formats import FixedPointWords, as_words, resolve_scale

_MIN_FIXED_POINT_A0 = 256


class Evidence(IntEnum):
    """The evidence for a layout, other than the plausibility tests."""

    NONE = auto()
    """The size fits, and nothing else. The layout is offered in a question, but is never the default."""
    SHAPE = auto()
    PATTERN = auto()
    """A pattern unlikely to be random, such as symmetric taps, or a comment that lists the order."""
    KNOWN = auto()
    """A known layout, such as rows whose a0 is 1. It is used even if it fails the tests, with a warning."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """One interpretation of the numbers. If `has_a0` is false, each denominator's leading 1 is implied."""

    layout: str
    description: str
    ratios: Sequence[Ratio]
    evidence: Evidence
    context: ImportContext
    has_a0: bool = True
    word_bits: int | None = None
    sign: str | None = "standard"
    """None if the layout does not determine it."""
    sign_origin: str = ""
    warning: str = ""
    was_float32: bool = False
    title: str = ""
    """Overrides the layout's title in `LAYOUTS` when a question lists it."""

    @cached_property
    def words(self) -> FixedPointWords | None:
        """None if `has_a0`, since dividing by a0 removes any scale."""
        if self.has_a0:
            return None
        return as_words(self.ratios, self.word_bits, self.context, are_taps=self.layout == "fir")

    @cached_property
    def fault(self) -> str | None:
        """Why the filter is implausible at every sign and scale, or None."""
        if self.words:
            is_plausible = any(peak_db is not None for peak_db in self.words.compute_peaks_db().values())
            return None if is_plausible else "is implausible at every scale"
        faults = [find_fault(ratios) for ratios in self._list_stable_ratios()] or ["is unstable"]
        return None if None in faults else faults[0]

    @cached_property
    def zero_numerator_error(self) -> DspError | None:
        """For the first section whose numerator is 0, if the feedback is stable at some scale."""
        index = next((index for index, (b, _) in enumerate(self.ratios) if not any(b)), None)
        if index is None or not any(self.ratios[index][1][1:]):
            return None
        scales = map(self.words.scale_ratios, range(3)) if self.words else [self.ratios]
        if not any(map(list_stable_signs, scales)):
            return None
        label = f"section {index + 1}" if len(self.ratios) > 1 else "the filter"
        are_words = bool(self.words) or abs(self.ratios[index][1][0]) >= _MIN_FIXED_POINT_A0
        return make_zero_numerator_error(label, are_words=are_words)

    @property
    def is_stable(self) -> bool:
        return bool(self.words or self._list_stable_ratios())

    @property
    def rank(self) -> int:
        """Higher is better. 0 if the candidate cannot be the default."""
        if self.evidence is Evidence.NONE:
            return 0
        if self.fault:
            return 2 if self.evidence is Evidence.KNOWN else 0
        return {Evidence.SHAPE: 1, Evidence.PATTERN: 3, Evidence.KNOWN: 4}[self.evidence]

    def build_stages(self) -> list[Stage]:
        if self.zero_numerator_error:
            raise self.zero_numerator_error
        context = self.context
        context.summary[Topic.LAYOUT] = self.description
        context.is_layout_evident = self.evidence >= Evidence.PATTERN
        if self.warning:
            context.warn(WarningCode.AMBIGUOUS, self.warning)
        ratios = resolve_scale(self.words, context) if self.words else self.ratios
        if self.layout == "fir":
            if not context.stated.has_reversed_taps:
                return build_fir_stages(ratios[0][0])
            context.summary[Topic.LAYOUT] += ", last first, as arm_fir takes them"
            return build_fir_stages(ratios[0][0][::-1])
        context.is_quantized |= all(abs(a[0]) >= _MIN_FIXED_POINT_A0 and not a[0] % 1 for _, a in ratios)
        return build_series_stages(ratios, context, sign=self.sign, sign_origin=self.sign_origin)

    def _list_stable_ratios(self) -> list[Sequence[Ratio]]:
        signed = apply_signs(self.ratios)
        return [signed[sign] for sign in list_stable_signs(self.ratios) if self.sign in (None, sign)]


def find_best_candidates(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the candidates of the highest rank, if it is above 0."""
    max_rank = max((candidate.rank for candidate in candidates), default=0)
    return [candidate for candidate in candidates if candidate.rank == max_rank > 0]


def select_candidate(candidates: Sequence[Candidate], label: str, context: ImportContext) -> Candidate:
    """Return the user's choice or the single best candidate, or raise a question that lists each fault."""
    best = find_best_candidates(candidates)
    if len(candidates) == 1 and best and candidates[0].layout not in LAYOUTS:
        return best[0]
    ordered = sorted(candidates, key=lambda candidate: (-candidate.rank, bool(candidate.fault)))
    options = {
        candidate.layout: (candidate.title or LAYOUTS[candidate.layout])
        + (f", which {candidate.fault}" if candidate.fault else "")
        for candidate in ordered
    }
    if len(best) > 1:
        cause = f"{len(best)} layouts of {label} each give a plausible filter."
    elif any(not candidate.fault for candidate in candidates):
        cause = f"The file does not indicate the layout of {label}."
    else:
        context.fails_every_layout = True
        cause = f"No layout of {label} gives a plausible filter."
    errors = [candidate.zero_numerator_error for candidate in candidates if candidate.zero_numerator_error]
    if errors and not best:
        if context.fails_every_layout and "layout" not in context.options.answers:
            raise errors[0]
        cause += f" If it holds sections: {errors[0]}"
    layout = context.choose("layout", "Layout", options, best[0].layout if len(best) == 1 else None, cause)
    return next(candidate for candidate in candidates if candidate.layout == layout)
