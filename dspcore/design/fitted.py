"""A chain's sections in running order, and the coefficients that Fit found for a design."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from dspcore.errors import SpecError
from dspcore.filters import Biquad, Fir, RateStage, StandaloneStage
from dspcore.filters.filter import Filter


@dataclass(frozen=True, kw_only=True)
class SectionChain:
    """The second-order sections of all the members of a chain, which one structure realizes together.

    So that each member can be judged alone, `members` holds the index of each section's active member, and
    `gains` the factor by which scaling multiplied it. They default to 0 and 1. With `unity_dc`, their gain
    at 0 Hz is 1, and quantization must keep it so.
    """

    sections: tuple[Biquad, ...]
    members: tuple[int, ...] = ()
    gains: tuple[float, ...] = ()
    unity_dc: bool = False

    def __post_init__(self) -> None:
        count = len(self.sections)
        vars(self).update(
            sections=tuple(self.sections),
            members=tuple(self.members) or (0,) * count,
            gains=tuple(self.gains) or (1.0,) * count,
        )
        are_gains_valid = all(math.isfinite(gain) and gain > 0 for gain in self.gains)
        if not (are_gains_valid and len(self.members) == len(self.gains) == count > 0):
            raise SpecError(
                "`sections` must not be empty, and each needs a member and a gain above 0.", "fitted"
            )


@dataclass(frozen=True, kw_only=True)
class FittedSections(SectionChain):
    """Sections that are already ordered and scaled, so that a structure only quantizes them."""

    table: tuple[tuple[float, ...], ...] = ()
    """The structure's own quantized coefficients, if they are not those of `sections`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(abs(value) <= 1e100 for row in self.table for value in row):
            raise SpecError("The fitted coefficients in `table` must be finite.", "fitted")


@dataclass(frozen=True)
class Fitted:
    """The result of Fit, which is valid for one design and target.

    Its `stages` replace the design's stages of the same type, in order. Other types stay as designed, but a
    resampler's are all replaced. If the design has several `segments`, each has its own result instead, with
    no stages if it stays plainly rounded. So has each of its `channels`, if it names any.
    """

    stages: tuple[FittedSections | StandaloneStage, ...]
    segments: tuple[Fitted, ...] = ()
    channels: tuple[Fitted, ...] = ()

    @property
    def sections(self) -> tuple[Biquad, ...]:
        """The fitted second-order sections, if any."""
        return tuple(section for chain in self.get_stages(FittedSections) for section in chain.sections)

    def get_stages[Kind](self, kind: type[Kind]) -> tuple[Kind, ...]:
        parts = self.segments or (self,)
        return tuple(stage for part in parts for stage in part.stages if isinstance(stage, kind))

    def validate(self, designed: Filter) -> None:
        """Raises `SpecError` unless each type in `stages` has as many stages as in `designed`."""
        if designed.is_multirate:
            stages = self.get_stages(Fir | RateStage)  # type: ignore[arg-type]
            if stages != self.stages or replace(designed, stages=stages).ratio != designed.ratio:
                raise SpecError("The fitted stages do not have the ratio of this resampler.", "fitted")
            return
        expected = Counter[type](map(type, designed.stages))
        expected[FittedSections] = min(expected[Biquad], 1)
        counts = Counter(map(type, self.stages))
        if self.segments or not counts or any(count != expected[kind] for kind, count in counts.items()):
            raise SpecError("The fitted stages are not those of this design.", "fitted")
