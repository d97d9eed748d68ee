"""Coefficients from another tool, as a recipe."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from dspcore.design.imported_rate import ADVICE, convert_sections, resample_taps
from dspcore.design.mask import ToleranceMask
from dspcore.design.recipe import Recipe, scale_stages
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Fir, Stage, StandaloneStage
from dspcore.units import format_count, format_frequency
from dspcore.validation import validate_range, validate_sample_rate

MAX_STAGE_COUNT = 512


@dataclass(frozen=True, kw_only=True)
class Imported(Recipe):
    """At a rate other than `made_for_hz`, sections and taps are converted to preserve their frequencies."""

    kind = "imported"
    title = "Imported coefficients"

    stages: tuple[Stage, ...]
    made_for_hz: float | None = None
    gain_db: float = 0.0
    mask: ToleranceMask | None = None
    source: str = ""
    """The name of the file, without its directory."""
    reading: str = ""
    """How the file was read: layout, sign, gain and rate, a line for each."""
    quantized: bool = False
    """Whether the coefficients were rounded to words or a few digits, which can put a pole on the circle."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", tuple(self.stages))
        if not 1 <= (count := len(self.stages)) <= MAX_STAGE_COUNT:
            raise SpecError(f"An imported filter has 1 to {MAX_STAGE_COUNT} stages, got {count:,}.", "stages")
        validate_range(self.gain_db, -1000, 1000, "gain_db", "extra gain", "dB")
        if self.made_for_hz is not None:
            try:
                validate_sample_rate(self.made_for_hz)
            except SpecError as error:
                raise SpecError(str(error), "made_for_hz") from error

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(stages=(Biquad(0.25, 0.5, 0.25),), made_for_hz=sample_rate_hz)

    @property
    def name(self) -> str:
        return self.source or self.title

    @property
    def is_marginal_by_design(self) -> bool:
        return not self.quantized

    def describe(self) -> str:
        words = [f"Imported from {self.source}" if self.source else self.title]
        counts = Counter(stage.noun for stage in self.stages if not isinstance(stage, Fir))
        words += [format_count(count, noun) for noun, count in counts.items()]
        words += [format_count(*stage.size) for stage in self.stages if isinstance(stage, Fir)]
        words += [f"made for {format_frequency(self.made_for_hz)}"] if self.made_for_hz else []
        words += [f"extra gain {self.gain_db:g} dB"] if self.gain_db else []
        words += [f"held to: {self.mask.describe()}"] if self.mask else []
        return ", ".join(words)

    def _design_stages(self, sample_rate_hz: float) -> tuple[Stage, ...]:
        sections = tuple(stage for stage in self.stages if isinstance(stage, Biquad))
        others = tuple(stage for stage in self.stages if isinstance(stage, StandaloneStage))
        if self.made_for_hz is not None and self.made_for_hz != sample_rate_hz:
            rate_ratio = sample_rate_hz / self.made_for_hz
            others = tuple(_convert_rate(stage, rate_ratio) for stage in others)
            sections = convert_sections(sections, rate_ratio) if sections else ()
        stages = (*sections, *others)
        return scale_stages(stages, 10 ** (self.gain_db / 20)) if self.gain_db else stages


@lru_cache(maxsize=4)
def _convert_rate(stage: StandaloneStage, rate_ratio: float) -> StandaloneStage:
    """Memoized, so that editing the mask does not resample long taps each time."""
    if not isinstance(stage, Fir):
        raise SpecError(f"Imported {stage.noun}s cannot change their rate. {ADVICE}", "sample_rate_hz")
    return resample_taps(stage, rate_ratio)
