"""The order, cost and delay of each IIR family and FIR method for one mask."""

import math
from dataclasses import dataclass
from functools import cached_property

from dspcore.analysis.extremes import find_maximum, find_minimum
from dspcore.analysis.grid import make_frequency_grid
from dspcore.analysis.step_metrics import StepMetrics, measure_step
from dspcore.design.mask import Mask, ToleranceMask, validate_mask
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.fir.lengths import TooLongError
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.fir.minimum_phase import Phase
from dspcore.iir.families import MASK_FAMILIES
from dspcore.iir.mask_recipe import Margin, MaskRecipe
from dspcore.validation import validate_sample_rate, validate_type

FIR_CHOICES = (("equiripple", Phase.LINEAR), ("equiripple", Phase.MINIMUM), ("kaiser", Phase.LINEAR))
"""The methods and phases that `compare_fir_methods` designs."""


@dataclass(frozen=True)
class Candidate:
    """One IIR family or FIR method for a mask: a `recipe` at `sample_rate_hz`, designed on demand."""

    recipe: MaskRecipe | FirMaskRecipe
    sample_rate_hz: float

    @property
    def filter(self) -> Filter | None:
        """The designed filter, or None if it exceeds the limits."""
        return self._result if isinstance(self._result, Filter) else None

    @cached_property
    def order(self) -> int:
        """The IIR prototype order, or the tap count minus 1. An estimate if `filter` is None."""
        if isinstance(self.recipe, MaskRecipe):
            return self.recipe.least_order(self.sample_rate_hz)
        if isinstance(self._result, Filter):
            return self._result.order
        if isinstance(self._result, TooLongError):
            return self._result.length - 1
        return self.recipe.estimate_length(self.sample_rate_hz) - 1

    @property
    def multiplies_per_sample(self) -> int:
        """Five for each second-order section, three for a first-order one, and one for each distinct tap."""
        if isinstance(self.recipe, MaskRecipe):
            pair_count, single_count = divmod(self.order * self.recipe.mask.band.edge_count, 2)
            return 5 * pair_count + 3 * single_count
        return self.order // 2 + 1 if self.recipe.phase is Phase.LINEAR else self.order + 1

    @property
    def delay_samples(self) -> float | None:
        """The maximum passband group delay, or None if `filter` is None."""
        return None if self._delay_range is None else self._delay_range[1]

    @property
    def delay_spread_samples(self) -> float | None:
        """The peak-to-peak passband group delay, or None if `filter` is None."""
        return None if self._delay_range is None else self._delay_range[1] - self._delay_range[0]

    @cached_property
    def step(self) -> StepMetrics | None:
        """The overshoot, rise time and settling time, or None if `filter` is None."""
        return None if self.filter is None else measure_step(self.filter)

    @cached_property
    def _result(self) -> Filter | SpecError:
        try:
            return self.recipe.design(self.sample_rate_hz)
        except SpecError as error:
            return error.with_traceback(None)

    @cached_property
    def _delay_range(self) -> tuple[float, float] | None:
        if self.filter is None:
            return None
        delay, spans = self.filter.group_delay_samples, self.recipe.mask.passbands_hz(self.sample_rate_hz)
        grids = [make_frequency_grid(self.filter, *span, count=32) for span in spans]
        min_delay = min(find_minimum(delay, grid).value for grid in grids)
        return min_delay, max(find_maximum(delay, grid).value for grid in grids)


FirCandidate = Candidate
"""The public name for what `compare_fir_methods` returns."""


def compare_families(mask: Mask, *, sample_rate_hz: float, margin: Margin = Margin.SHARED) -> list[Candidate]:
    """Return Butterworth, Chebyshev I, Chebyshev II and elliptic candidates for `mask`.

    Args:
        mask: The specification.
        sample_rate_hz: In Hz.
        margin: Which band receives the margin that rounding up the order leaves.

    Raises:
        SpecError: If `mask` is not a `Mask`.
    """
    validate_type(mask, Mask, "mask")
    return [
        Candidate(MaskRecipe(family=name, mask=mask, margin=margin), sample_rate_hz) for name in MASK_FAMILIES
    ]


def compare_fir_methods(mask: ToleranceMask, *, sample_rate_hz: float) -> list[Candidate]:
    """Return minimum-length linear-phase equiripple, minimum-phase equiripple and Kaiser candidates.

    Args:
        mask: The specification.
        sample_rate_hz: In Hz.

    Raises:
        SpecError: If an edge is not below Nyquist, or the attenuation is more than 200 dB.
    """
    validate_mask(mask)
    validate_sample_rate(sample_rate_hz)
    mask.validate_below_nyquist(sample_rate_hz)
    return [
        Candidate(FirMaskRecipe(mask=mask, method=method, phase=phase), sample_rate_hz)
        for method, phase in FIR_CHOICES
    ]


def estimate_fir_taps(mask: Mask, *, sample_rate_hz: float) -> int:
    """Kaiser's estimate for an equiripple filter: (-10 log10(dp ds) - 13) / (14.6 df) + 1.

    dp and ds are the bands' linear deviations, and df the narrowest transition in cycles per sample.

    Args:
        mask: The specification. Anything but a `Mask` raises `SpecError`.
        sample_rate_hz: In Hz.
    """
    validate_type(mask, Mask, "mask")
    validate_sample_rate(sample_rate_hz)
    pass_deviation = math.tanh(mask.ripple_db * math.log(10) / 40)
    transition = min(abs(a - b) for a, b in zip(mask.pass_hz, mask.stop_hz, strict=True)) / sample_rate_hz
    depth_db = mask.attenuation_db / 2 - 10 * math.log10(pass_deviation)
    return max(math.ceil((depth_db - 13) / (14.6 * transition)) + 1, 2)
