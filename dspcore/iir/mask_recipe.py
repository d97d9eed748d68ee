"""A prototype filter specified by a mask, at the minimum order that meets it."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

from dspcore.design.bilinear import unwarp
from dspcore.design.mask import Band, Mask, make_example_mask
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError
from dspcore.filters import Stage
from dspcore.filters.filter import Filter
from dspcore.iir.band_transform import LowpassMap
from dspcore.iir.families import FAMILIES, MASK_FAMILIES
from dspcore.iir.families.family import compute_epsilon, compute_loss_db
from dspcore.iir.order_recipe import MAX_POLE_COUNT, OrderRecipe
from dspcore.validation import as_choice, validate_name, validate_type


class Margin(StrEnum):
    """Which band gets the margin that is left when the order is rounded up.

    `PASSBAND_EXACT` gives it all to the stopband, `STOPBAND_EXACT` to the passband, and `SHARED` to both.
    """

    PASSBAND_EXACT = "passband-exact"
    STOPBAND_EXACT = "stopband-exact"
    SHARED = "shared"


_PASSBAND_FRACTION = {Margin.PASSBAND_EXACT: 0.0, Margin.SHARED: 0.5, Margin.STOPBAND_EXACT: 1.0}


@dataclass(frozen=True, kw_only=True)
class MaskRecipe(Recipe):
    """A classical filter of the minimum order that meets a mask, up to 128 poles.

    Args:
        family: "butterworth", "chebyshev1", "chebyshev2" or "elliptic".
        mask: The band edges in Hz, and the ripple and attenuation in dB.
        margin: A `Margin`, or its name.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "mask"
    title = "Prototype from a mask"

    family: str
    mask: Mask
    margin: Margin = Margin.SHARED

    def __post_init__(self) -> None:
        validate_type(self.mask, Mask, "mask", "A multiband mask needs an FIR method, such as equiripple.")
        validate_name(self.family, FAMILIES, "family")
        if self.family not in MASK_FAMILIES:
            title = FAMILIES[self.family].title
            raise SpecError(
                f"{title} filters are not designed from a mask. Specify an order and a cutoff.", "family"
            )
        object.__setattr__(self, "margin", as_choice(Margin, self.margin, "margin"))

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(family="elliptic", mask=make_example_mask(sample_rate_hz / 48))

    @property
    def name(self) -> str:
        return f"{FAMILIES[self.family].title} {self.mask.band}"

    @property
    def prototype_band(self) -> Band:
        return self.mask.band

    def describe(self) -> str:
        return f"{FAMILIES[self.family].title} {self.mask.describe()}"

    def least_order(self, sample_rate_hz: float) -> int:
        """The minimum prototype order at a rate in Hz, even if that exceeds the limit.

        Raises `SpecError` if an edge is not below Nyquist.
        """
        steepness = LowpassMap.from_mask(self.mask, sample_rate_hz).steepness
        discrimination = compute_epsilon(self.mask.attenuation_db) / compute_epsilon(self.mask.ripple_db)
        # The tolerance keeps a rounding error from increasing the order.
        return max(1, math.ceil(MASK_FAMILIES[self.family].compute_order(steepness, discrimination) - 1e-9))

    def to_order_recipe(
        self, sample_rate_hz: float, *, extra_order: int = 0, passband_fraction: float | None = None
    ) -> OrderRecipe:
        """Return the equivalent `OrderRecipe`.

        `passband_fraction` overrides `margin`. At 0 the passband is met exactly and the excess margin
        increases the attenuation; at 1 it reduces the ripple.
        """
        family, mask = MASK_FAMILIES[self.family], self.mask
        order = self.least_order(sample_rate_hz) + extra_order
        if order * mask.band.edge_count > MAX_POLE_COUNT:
            raise self._make_order_error(order, sample_rate_hz)
        fraction = _PASSBAND_FRACTION[self.margin] if passband_fraction is None else passband_fraction
        lowpass = LowpassMap.from_mask(mask, sample_rate_hz)
        discrimination = family.compute_discrimination(order, lowpass.steepness)
        excess = discrimination * compute_epsilon(mask.ripple_db) / compute_epsilon(mask.attenuation_db)
        pass_epsilon = compute_epsilon(mask.ripple_db) / excess**fraction
        cutoffs = lowpass.map_to_edges(family.compute_cutoff(order, lowpass.steepness, pass_epsilon))
        return OrderRecipe(
            family=self.family,
            band=mask.band,
            order=order,
            cutoff_hz=tuple(unwarp(cutoff, sample_rate_hz) for cutoff in cutoffs),
            ripple_db=compute_loss_db(pass_epsilon),
            attenuation_db=compute_loss_db(pass_epsilon * discrimination),
            unity_dc=mask.unity_dc,
        )

    def with_margin(self, sample_rate_hz: float, *, extra_order: int, passband_fraction: float) -> Filter:
        order_recipe = self.to_order_recipe(
            sample_rate_hz, extra_order=extra_order, passband_fraction=passband_fraction
        )
        return order_recipe.design(sample_rate_hz)

    def _design_stages(self, sample_rate_hz: float) -> tuple[Stage, ...]:
        order_recipe = self.to_order_recipe(sample_rate_hz)
        try:
            return order_recipe.design(sample_rate_hz).stages
        except SpecError as error:
            raise SpecError(
                f"This mask needs order {order_recipe.order}, with poles too close to the unit circle "
                "for float64 coefficients. Widen the transition band, or lower the sample rate.",
                "stop_hz",
            ) from error

    def _make_order_error(self, order: int, sample_rate_hz: float) -> SpecError:
        per_order = self.mask.band.edge_count
        poles = f" ({order * per_order:,} poles)" if per_order > 1 else ""
        elliptic = replace(self, family="elliptic").least_order(sample_rate_hz)
        other = (
            f", or use an elliptic filter (order {elliptic})"
            if elliptic * per_order <= MAX_POLE_COUNT
            else ""
        )
        return SpecError(
            f"This mask needs order {order:,}{poles}; the limit is {MAX_POLE_COUNT} poles. "
            f"Widen the transition band, allow more ripple or less attenuation{other}.",
            "stop_hz",
        )
