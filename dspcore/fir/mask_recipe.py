"""An FIR filter specified by a mask."""

from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache, partial
from itertools import pairwise
from typing import Self

import numpy as np

from dspcore.design.mask import Mask, ToleranceMask, make_example_mask, validate_mask
from dspcore.design.recipe import OptimizedRecipe
from dspcore.errors import SpecError
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.fir.bands import Bands, compute_min_transition, convert_mask_to_bands, narrow_transitions
from dspcore.fir.extrema import find_magnitude_extrema
from dspcore.fir.lengths import TooLongError, TrialProgress, validate_length
from dspcore.fir.methods import METHODS, design_taps
from dspcore.fir.minimum_phase import Phase
from dspcore.progress import Progress, get_current_progress
from dspcore.validation import MAX_SAMPLE_RATE_HZ, as_choice, validate_name

_MIN_LOBE_HEIGHT = 0.1


class Transitions(StrEnum):
    """The constraint on the wider transition bands of an equiripple filter."""

    BOUNDED = "bounded"
    """The gain is only bounded by 0 dB, which needs the fewest taps."""
    NARROWED = "narrowed"
    """It is narrowed to the width of the other, which leaves no lobes."""


@dataclass(frozen=True, kw_only=True)
class FirMaskRecipe(OptimizedRecipe):
    """An FIR filter that meets a mask, with its gain at or below 0 dB between the bands too.

    Args:
        mask: A `Mask` or a `MultibandMask`.
        method: "equiripple" or "least-squares", up to 8,191 taps, or "kaiser", up to 262,144.
        length: The number of taps, or None for the minimum that meets the mask. With too few, the
            ripple and attenuation only set the bands' relative weights.
        phase: "linear" or "minimum".
        transitions: "bounded" or "narrowed"; see `Transitions`. The other methods always narrow.

    Raises:
        SpecError: Naming the field. `design` also raises it if the required length exceeds the limit.
    """

    kind = "fir-mask"
    title = "FIR from a mask"

    mask: ToleranceMask
    method: str = "equiripple"
    length: int | None = None
    phase: Phase = Phase.LINEAR
    transitions: Transitions = Transitions.BOUNDED

    def __post_init__(self) -> None:
        validate_mask(self.mask)
        validate_name(self.method, METHODS, "method")
        object.__setattr__(self, "phase", as_choice(Phase, self.phase, "phase"))
        object.__setattr__(self, "transitions", as_choice(Transitions, self.transitions, "transitions"))
        method = METHODS[self.method]
        if self.length is not None:
            validate_length(self.length, method.max_tap_count, self.mask.band)
        # The limits do not depend on the rate, provided that every band lies below Nyquist.
        bands = self.mask.list_bands(MAX_SAMPLE_RATE_HZ)
        is_uniform = isinstance(self.mask, Mask)
        if self.mask.attenuation_db > method.max_attenuation_db:
            raise SpecError(
                f"{method.title} designs are limited to {method.max_attenuation_db:g} dB of attenuation, "
                f"got {self.mask.attenuation_db:g} dB.",
                "attenuation_db" if is_uniform else "bands",
            )
        if (ripple_db := min(band.limit_db for band in bands if band.is_passband)) < method.min_ripple_db:
            raise SpecError(
                f"{method.title} designs need a ripple of at least {method.min_ripple_db:g} dB, "
                f"got {ripple_db:g} dB.",
                "ripple_db" if is_uniform else "bands",
            )

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(mask=make_example_mask(sample_rate_hz / 12))

    @property
    def name(self) -> str:
        return f"{METHODS[self.method].title} FIR {self.mask.name}"

    @property
    def family(self) -> str:
        return self.method

    @property
    def has_transition_choice(self) -> bool:
        """Whether `transitions` can make a difference."""
        return self.method == "equiripple" and len(self.mask.list_bands(MAX_SAMPLE_RATE_HZ)) > 2

    def describe(self) -> str:
        words = [f"{METHODS[self.method].title} FIR {self.mask.describe()}"]
        words += [] if self.length is None else [f"{self.length:,} taps"]
        if self.has_transition_choice and self.transitions is Transitions.NARROWED:
            words += ["transitions narrowed"]
        return ", ".join([*words, f"{self.phase} phase"])

    def make_bands(self, sample_rate_hz: float) -> Bands:
        """Convert the mask to the tolerance bands that the design methods take."""
        bands = convert_mask_to_bands(self.mask, sample_rate_hz)
        return (
            narrow_transitions(bands, compute_min_transition(bands))
            if self.transitions is Transitions.NARROWED
            else bands
        )

    def has_lobes(self, filter: Filter) -> bool:
        """Return whether `filter`, this recipe's result, has a local maximum in a transition band."""
        if not self.has_transition_choice:
            return False
        normalized_frequencies, gains = find_magnitude_extrema(filter.get_stages(Fir)[0].coefficients)
        frequencies_hz, ripple = (
            normalized_frequencies * filter.sample_rate_hz,
            1 - 10 ** (-self.mask.ripple_db / 20),
        )
        for before, after in pairwise(self.mask.list_bands(filter.sample_rate_hz)):
            inside = gains[(before.high_hz < frequencies_hz) & (frequencies_hz < after.low_hz)]
            falling = inside if before.is_passband else inside[::-1]
            if (falling - np.minimum.accumulate(falling) > _MIN_LOBE_HEIGHT + ripple).any():
                return True
        return False

    def estimate_length(self, sample_rate_hz: float) -> int:
        """Estimate the required tap count, without designing."""
        return round(METHODS[self.method].estimate(self.make_bands(sample_rate_hz)))

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Fir, ...]:
        return (_design_fir(self, sample_rate_hz),)


@lru_cache(maxsize=6)
def _design_fir(recipe: FirMaskRecipe, sample_rate_hz: float) -> Fir:
    """Memoized, so that selecting a row of the family comparison does not repeat its design."""
    method, bands = METHODS[recipe.method], recipe.make_bands(sample_rate_hz)
    progress = TrialProgress(get_current_progress())
    design = partial(
        design_taps,
        method,
        length=recipe.length,
        minimum_phase=recipe.phase is Phase.MINIMUM,
        progress=progress,
    )
    try:
        taps = design(bands)
        if (
            recipe.mask.unity_dc
            and recipe.length is None
            and not recipe.mask.check(Filter(sample_rate_hz, (Fir(taps),))).is_met
        ):
            # The stopband was met by lowering the peak gain, which this mask follows.
            factor = 10 ** (-recipe.mask.ripple_db / 20)
            taps = design([b if b.level else b._replace(tolerance=factor * b.tolerance) for b in bands])
    except TooLongError as error:
        has_kaiser = 1.5 * error.length < METHODS["kaiser"].max_tap_count
        advice = " A Kaiser design can be that long." * has_kaiser
        field = "stop_hz" if isinstance(recipe.mask, Mask) else "bands"
        raise TooLongError(error.length, method.max_tap_count, advice, field) from None
    return Fir(taps)
