"""Crossovers: the complementary half of a lowpass or highpass, and the response of their sum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Complexes, Floats
from dspcore.design.bilinear import AnalogSection, unwarp, warp
from dspcore.design.design import Design, Member
from dspcore.design.imported import Imported
from dspcore.design.mask import Band
from dspcore.design.parametric import round_significant
from dspcore.design.recipe import Recipe, design_cascade
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Fir, Stability
from dspcore.filters.filter import Filter
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.equalizers import Gain, Highpass, Lowpass
from dspcore.units import format_frequency
from dspcore.validation import validate_integer, validate_type

_OPPOSITE_BAND = {Band.LOWPASS: Band.HIGHPASS, Band.HIGHPASS: Band.LOWPASS}
_HALF_POWER_DB, _HALF_GAIN_DB = 10 * math.log10(2), 20 * math.log10(2)
_INVERTER = Member(Gain(gain_db=0.0, inverted=True))


@dataclass(frozen=True, kw_only=True)
class Crossover:
    """The result of `make_crossover`. `design` is the `band` half, which crosses the other at `frequency_hz`.

    `lowpass` and `highpass` contain only the crossover's members, and neither is inverted. `mirrored` holds
    the (chain index, recipe) pairs of the other half.
    """

    design: Design
    band: Band
    frequency_hz: float
    mirrored: tuple[tuple[int, Recipe], ...]
    lowpass: Filter
    highpass: Filter

    @property
    def other_band(self) -> Band:
        return _OPPOSITE_BAND[self.band]

    @property
    def needs_inversion(self) -> bool:
        """Whether the sum is flatter with one half inverted."""
        same, opposite = (np.ptp(self.compute_sum_range_db(inverted=inverted)) for inverted in (False, True))
        return bool(opposite < same - 0.01)

    def get_half(self, band: Band) -> Design:
        """Return the full chain that contains the `band` half, as it is exported."""
        return self.design if band is self.band else self._other_half

    def other_half(self) -> Design:
        """Return the same chain and target with the opposite band, inverted if `needs_inversion`."""
        return self._other_half

    def sum_db(self, frequencies_hz: ArrayLike, *, inverted: bool) -> Floats:
        """Return the gain of the summed halves at `frequencies_hz`, with one negated if `inverted`."""
        low, high = self.lowpass.response(frequencies_hz), self.highpass.response(frequencies_hz)
        return convert_to_db(low - high if inverted else low + high)

    def compute_sum_range_db(self, *, inverted: bool) -> tuple[float, float]:
        """Return the minimum and maximum gain of the sum."""
        both = Filter(self.lowpass.sample_rate_hz, self.lowpass.stages + self.highpass.stages)
        gains_db = self.sum_db(np.r_[make_frequency_grid(both), self.frequency_hz], inverted=inverted)
        return float(gains_db.min()), float(gains_db.max())

    def describe(self) -> str:
        """Describe the crossover frequency, the flatness of the sum and the required polarity."""
        if len(self.design.active) == len(self.mirrored):
            return self._describe_halves()
        high_hz = min(4 * self.frequency_hz, self.design.sample_rate_hz / 2)
        grid_hz = np.geomspace(self.frequency_hz / 4, high_hz, 400)
        gains_db = convert_to_db(
            self.design.filter.response(grid_hz) + self._other_half.filter.response(grid_hz)
        )
        return (
            f"{self._describe_halves()} With the chain's other filters, which both halves contain, the sum "
            f"runs from {gains_db.min():+z.2f} to {gains_db.max():+z.2f} dB within two octaves of the "
            "crossover."
        )

    def _describe_halves(self) -> str:
        inverted = self.needs_inversion
        low, high = self.compute_sum_range_db(inverted=inverted)
        level_db = float(self.lowpass.gain_db(self.frequency_hz)[0])
        crossing = f"The halves cross at {format_frequency(self.frequency_hz, 5)}, at {level_db:.1f} dB."
        total = "is flat" if high - low < 0.01 else f"runs from {low:+z.2f} to {high:+z.2f} dB"
        if not inverted:
            return f"{crossing} Their sum {total}. Neither needs inverting."
        dip_db = self.compute_sum_range_db(inverted=False)[0]
        dip = "cancel" if dip_db < -40 else f"dip to {dip_db:.1f} dB"
        return (
            f"{crossing} One must be inverted, or they {dip}. Inverted, their sum {total}. "
            "The exported halves have the right polarity."
        )

    @cached_property
    def _other_half(self) -> Design:
        chain = list(self.design.chain)
        for index, recipe in self.mirrored:
            chain[index] = Member(recipe)
        if self.needs_inversion:
            if _INVERTER in chain:
                chain.remove(_INVERTER)
            else:
                chain.append(_INVERTER)
        return self.design.with_spec(None).with_chain(tuple(chain))


def make_crossover(design: Design, member: int | None = None) -> Crossover:
    """Pair a lowpass or highpass with its mirror image about the crossover frequency.

    A linear-phase FIR filter is paired with its complement, so that the two sum to a pure delay.

    Args:
        design: Contains the lowpass or highpass. Equal members of its chain form one half together.
        member: The index of that filter in the chain. The default is the last lowpass or highpass.

    Raises:
        SpecError: If that member is not a lowpass or highpass, or has no complement.
    """
    validate_type(design, Design, "design")
    if design.has_channels:
        raise SpecError(
            f"A crossover splits one channel. Choose one: {', '.join(design.channel_names)}.", "channel"
        )
    if any(filter.is_multirate for filter in design.member_filters):
        raise SpecError("A crossover requires one sample rate. Remove the resampler.", "design")
    recipes, filters = [entry.recipe for entry in design.chain], design.member_filters
    bands = [
        None if entry.bypassed else classify_band(filters[index]) for index, entry in enumerate(design.chain)
    ]
    if member is None:
        member = max((index for index, band in enumerate(bands) if band), default=None)
    else:
        validate_integer(member, 0, len(bands) - 1, "member", "member index")
    if member is None or (band := bands[member]) is None:
        raise SpecError("A crossover requires a stable lowpass or highpass that is not bypassed.", "member")
    cutoff_hz = recipes[member].shared_cutoff_hz
    indices = [
        index
        for index, recipe in enumerate(recipes)
        if bands[index] is band
        and (recipe == recipes[member] or (cutoff_hz and recipe.shared_cutoff_hz == cutoff_hz))
    ]
    half = Filter(design.sample_rate_hz, tuple(stage for index in indices for stage in filters[index].stages))

    def mirror_about(frequency_hz: float) -> Crossover:
        mirrored = {
            index: _mirror_recipe(recipes[index], filters[index], band, frequency_hz) for index in indices
        }
        other = design_cascade(mirrored.values(), design.sample_rate_hz)
        low, high = (half, other) if band is Band.LOWPASS else (other, half)
        pairs = tuple(mirrored.items())
        return Crossover(
            design=design, band=band, frequency_hz=frequency_hz, mirrored=pairs, lowpass=low, highpass=high
        )

    if cutoff_hz:
        return mirror_about(cutoff_hz)
    # In-phase halves sum flat when they cross at -6 dB, and quadrature halves at -3 dB.
    losses_db = [_HALF_POWER_DB, _HALF_GAIN_DB] if half.has_only_sections else [_HALF_GAIN_DB]
    candidates = [mirror_about(_find_edge_hz(half, band, loss_db)) for loss_db in losses_db]
    return min(
        candidates, key=lambda pair: float(np.ptp(pair.compute_sum_range_db(inverted=pair.needs_inversion)))
    )


def convert_to_db(response: Complexes) -> Floats:
    return np.asarray(20 * np.log10(np.maximum(np.abs(response), 1e-15)))


def classify_band(filter: Filter) -> Band | None:
    """Classify by the response, so that imported and pole-zero filters qualify too."""
    if filter.stability is not Stability.STABLE:
        return None
    at_dc, at_nyquist = filter.gain_db([0, filter.sample_rate_hz / 2]).tolist()
    if (
        abs(at_dc - at_nyquist) < 19
        or max(at_dc, at_nyquist) < filter.gain_db(make_frequency_grid(filter)).max() - 20
    ):
        return None
    return Band.LOWPASS if at_dc > at_nyquist else Band.HIGHPASS


def _find_edge_hz(filter: Filter, band: Band, loss_db: float) -> float:
    """Return the outermost frequency at which the gain is `loss_db` below the passband's."""
    grid_hz = make_frequency_grid(filter)[:: 1 if band is Band.LOWPASS else -1]
    gains_db = filter.gain_db(grid_hz)
    # The reference is the ripple's maximum, but excludes a resonant peak.
    level_db = min(gains_db.max(), max(gains_db[0], 0.0) if gains_db[0] > -3 else gains_db[0]) - loss_db
    pass_hz, stop_hz = grid_hz[np.flatnonzero(gains_db >= level_db)[-1] :][:2].tolist()
    for _ in range(40):
        middle = (pass_hz + stop_hz) / 2
        pass_hz, stop_hz = (middle, stop_hz) if filter.gain_db(middle)[0] >= level_db else (pass_hz, middle)
    return round_significant(pass_hz, 7)


def _mirror_recipe(recipe: Recipe, filter: Filter, band: Band, frequency_hz: float) -> Recipe:
    """Apply the lowpass-to-highpass transformation s -> w^2 / s, in prewarped frequency."""
    rate = filter.sample_rate_hz
    squared = warp(frequency_hz, rate) ** 2

    def mirror(edges_hz: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(round_significant(unwarp(squared / warp(edge, rate), rate), 7) for edge in edges_hz)

    if isinstance(recipe, Lowpass | Highpass):
        return (Highpass if band is Band.LOWPASS else Lowpass)(frequency_hz=frequency_hz, q=recipe.q)
    if isinstance(recipe, OrderRecipe):
        cutoff_hz = recipe.cutoff_hz if recipe.shared_cutoff_hz else mirror(recipe.cutoff_hz)
        return replace(recipe, band=_OPPOSITE_BAND[band], cutoff_hz=cutoff_hz, unity_dc=False)
    if isinstance(recipe, MaskRecipe):
        mask = recipe.mask
        edges = {"pass_hz": mirror(mask.pass_hz), "stop_hz": mirror(mask.stop_hz)}
        return replace(recipe, mask=replace(mask, band=_OPPOSITE_BAND[band], unity_dc=False, **edges))  # type: ignore[arg-type]
    source = f"{_OPPOSITE_BAND[band].capitalize()} half of {recipe.name}"
    if not filter.has_only_sections:
        return Imported(stages=(_compute_complement(filter, band),), made_for_hz=rate, source=source)
    sections = tuple(_mirror_section(section, squared) for section in filter.sections)
    return Imported(stages=sections, made_for_hz=rate, source=source)


def _mirror_section(section: Biquad, squared: float) -> Biquad:
    def mirror(c0: float, c1: float, c2: float) -> tuple[float, float, float]:
        if section.order < 2:
            return 0.0, c0 + c1, (c0 - c1) * squared
        return math.fsum((c0, c1, c2)), 2 * (c0 - c2) * squared, math.fsum((c0, -c1, c2)) * squared**2

    return (
        AnalogSection(mirror(*section.row[:3]), mirror(*section.row[3:])).to_biquad()
        if section.order
        else section
    )


def _compute_complement(filter: Filter, band: Band) -> Fir:
    """Return a pure delay with the passband's gain, minus `filter`."""
    stage, *others = (stage for stage in filter.stages if not isinstance(stage, Biquad))
    if others or filter.order != stage.order or not isinstance(stage, Fir):
        raise SpecError("A crossover half must be second-order sections, or a single FIR filter.", "member")
    taps = stage.coefficients * math.prod(section.b0 for section in filter.sections)
    if len(taps) % 2 == 0 or not np.allclose(taps, taps[::-1], 0, 1e-9 * np.abs(taps).max()):
        raise SpecError(
            f"An FIR crossover half needs linear phase and an odd tap count, got {len(taps):,} taps.",
            "member",
        )
    middle = len(taps) // 2
    # The midpoint of the passband ripple maximizes the stopband attenuation.
    amplitude = np.fft.rfft(np.roll(np.pad(taps, (0, 15 * len(taps))), -middle)).real
    amplitude = amplitude[:: 1 if band is Band.LOWPASS else -1]
    magnitudes = np.abs(amplitude[: np.argmax(np.abs(amplitude) < abs(amplitude[0]) / 2)])
    passband = magnitudes[: np.flatnonzero(np.diff(magnitudes) > 0).max(initial=0) + 1]
    taps[middle] -= math.copysign(passband.max() + passband.min(), amplitude[0]) / 2
    return Fir(-taps)
