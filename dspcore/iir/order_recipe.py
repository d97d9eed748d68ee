"""A prototype filter specified by its order and cutoff."""

import math
from dataclasses import dataclass
from typing import Self

from dspcore.design.bilinear import AnalogSection, warp
from dspcore.design.mask import (
    Band,
    describe_edges,
    validate_edges,
    validate_ripple_below_attenuation,
    validate_unity_dc,
)
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.iir.band_transform import transform_prototype
from dspcore.iir.families import FAMILIES
from dspcore.iir.families.family import compute_epsilon
from dspcore.validation import (
    as_choice,
    validate_frequency,
    validate_integer,
    validate_name,
    validate_positive,
    validate_range,
)

MAX_POLE_COUNT = 128

_MIN_DENOMINATOR = 1e-14
"""Rounding perturbs a denominator by 1e-16, so below this its relative error is 1 % or more."""


@dataclass(frozen=True, kw_only=True)
class OrderRecipe(Recipe):
    """A classical filter of a given order and cutoff, by the prewarped bilinear transform.

    Args:
        family: "butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel", "bessel-3db" or "linkwitz-
            riley".
        band: A `Band`, or its name.
        order: The prototype's, so a bandpass or bandstop has twice as many poles. The limit is 128 poles.
        cutoff_hz: One frequency, or two for a bandpass or bandstop. It is MATLAB's and SciPy's `Wn`.
        ripple_db: Of the passband, for Chebyshev I and elliptic. Other families ignore it.
        attenuation_db: Of the stopband, for Chebyshev II and elliptic. Other families ignore it.
        unity_dc: Whether the gain at 0 Hz is exactly 1, also when quantized. For a lowpass or bandstop.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "order"
    title = "Prototype by order and cutoff"

    family: str
    band: Band
    order: int
    cutoff_hz: tuple[float, ...]
    ripple_db: float | None = None
    attenuation_db: float | None = None
    unity_dc: bool = False

    def __post_init__(self) -> None:
        validate_name(self.family, FAMILIES, "family")
        object.__setattr__(self, "band", as_choice(Band, self.band, "band"))
        object.__setattr__(
            self, "cutoff_hz", validate_edges(self.band, self.cutoff_hz, "cutoff_hz", "cutoff")
        )
        validate_integer(
            self.order, 1, MAX_POLE_COUNT // self.band.edge_count, "order", f"order of a {self.band}"
        )
        validate_unity_dc(self.unity_dc, self.band)
        family = FAMILIES[self.family]
        if self.order % family.order_step:
            raise SpecError(f"{family.title} filters need an even order, got {self.order}.", "order")
        for level, used, label in (
            (self.ripple_db, family.uses_ripple, "ripple"),
            (self.attenuation_db, family.uses_attenuation, "attenuation"),
        ):
            if level is not None:
                validate_positive(level, f"{label}_db", label)
                validate_range(level, 0, 1000, f"{label}_db", label, "dB")
            elif used:
                raise SpecError(f"{family.title} filters need the {label} in dB.", f"{label}_db")
        if family.uses_ripple and family.uses_attenuation and self.ripple_db and self.attenuation_db:
            validate_ripple_below_attenuation(self.ripple_db, self.attenuation_db)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(
            family="butterworth", band=Band.LOWPASS, order=4, cutoff_hz=(float(f"{sample_rate_hz / 48:.2g}"),)
        )

    @property
    def name(self) -> str:
        return f"{FAMILIES[self.family].title} {self.band}"

    @property
    def prototype_band(self) -> Band:
        return self.band

    @property
    def nominal_edges_hz(self) -> tuple[float, ...]:
        return self.cutoff_hz

    @property
    def shared_cutoff_hz(self) -> float | None:
        family = FAMILIES[self.family]
        return None if family.uses_ripple or family.uses_attenuation else self.cutoff_hz[0]

    def describe(self) -> str:
        family = FAMILIES[self.family]
        words = [self.name, f"order {self.order}", f"cutoff {describe_edges(self.cutoff_hz)}"]
        words += [f"ripple {self.ripple_db:g} dB"] if family.uses_ripple else []
        words += [f"attenuation {self.attenuation_db:g} dB"] if family.uses_attenuation else []
        return ", ".join(words + ["unity DC gain"] * self.unity_dc)

    def design_analog_sections(self, sample_rate_hz: float) -> list[AnalogSection]:
        """The prewarped analog filter, in units of twice the sample rate: s = (z - 1) / (z + 1)."""
        validate_frequency(self.cutoff_hz[-1], sample_rate_hz, "cutoff_hz", "cutoff")
        epsilons = (compute_epsilon(level or 0) for level in (self.ripple_db, self.attenuation_db))
        cutoffs = tuple(warp(cutoff, sample_rate_hz) for cutoff in self.cutoff_hz)
        try:
            sections = transform_prototype(
                FAMILIES[self.family].design_prototype(self.order, *epsilons), self.band, cutoffs
            )
            if all(_compute_min_denominator(section) > _MIN_DENOMINATOR for section in sections):
                return sections
        except ArithmeticError:
            pass
        raise SpecError(
            f"At order {self.order} the poles are too close to the unit circle for float64 coefficients. "
            "Lower the order, widen the band, or move the edges away from 0 Hz and Nyquist "
            "(a lower sample rate helps).",
            "order",
        )

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        return tuple(section.to_biquad() for section in self.design_analog_sections(sample_rate_hz))


def _compute_min_denominator(section: AnalogSection) -> float:
    """Return the minimum of the digital denominator's magnitude at DC, Nyquist and the resonance."""
    d2, d1, d0 = section.denominator
    total = d2 + d1 + d0
    if d2 == 0:
        return 2 * min(d0, d1) / total
    natural = math.sqrt(d0 / d2)
    return 4 * min(d0, d2, d1 * natural / (1 + natural**2)) / total
