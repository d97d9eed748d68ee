"""Conversions between FIR recipes that preserve as much of the specification as applies."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dspcore.design.mask import Band, Mask
from dspcore.errors import SpecError
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.fir.bands import convert_mask_to_bands, estimate_length, measure_taps
from dspcore.fir.lengths import clamp_length
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.fir.methods import METHODS
from dspcore.fir.window_recipe import MAX_WINDOW_ATTENUATION_DB, MIN_WINDOW_ATTENUATION_DB, FirWindowRecipe
from dspcore.validation import validate_frequency

DEFAULT_RIPPLE_DB = 0.1
_MAX_WIDENING_COUNT = 12


def estimate_kaiser_width_hz(length: int, attenuation_db: float, sample_rate_hz: float) -> float:
    """Kaiser's formula for the transition of a window design."""
    return sample_rate_hz * max(attenuation_db - 7.95, 13) / (14.36 * max(length - 1, 1))


def make_centred_mask(
    band: Band,
    cutoff_hz: Sequence[float],
    width_hz: float,
    levels_db: tuple[float, float],
    sample_rate_hz: float,
) -> Mask:
    """Centre transitions of at most `width_hz` on `cutoff_hz`. `levels_db` is (ripple, attenuation)."""
    validate_frequency(cutoff_hz[-1], sample_rate_hz, "cutoff_hz", "cutoff")
    max_widths = [2 * cutoff_hz[0], sample_rate_hz - 2 * cutoff_hz[-1], *np.diff(cutoff_hz).tolist()]
    half = min(width_hz, 0.96 * min(max_widths)) / 2
    digits = 2 - math.floor(math.log10(half))
    edges = [round(cutoff + side * half, digits) for cutoff in cutoff_hz for side in (-1, 1)]
    outer, inner = tuple(edges[::3]), tuple(edges[1:3])
    pass_hz, stop_hz = (outer, inner) if band.passes_dc else (inner, outer)
    return Mask(
        band=band, pass_hz=pass_hz, stop_hz=stop_hz, ripple_db=levels_db[0], attenuation_db=levels_db[1]
    )


def convert_mask_to_window(mask: Mask, sample_rate_hz: float) -> FirWindowRecipe:
    """Return a Kaiser window design that approximately meets `mask`."""
    pairs = list(zip(mask.pass_hz, mask.stop_hz, strict=True))
    attenuation_db = min(max(mask.attenuation_db, MIN_WINDOW_ATTENUATION_DB), 200)
    width_hz = min(abs(pass_hz - stop_hz) for pass_hz, stop_hz in pairs)
    length = math.ceil(estimate_kaiser_width_hz(2, attenuation_db, sample_rate_hz) / width_hz) + 1
    return FirWindowRecipe(
        window="kaiser",
        band=mask.band,
        length=clamp_length(length | 1, MAX_TAP_COUNT, mask.band),
        cutoff_hz=tuple(float(f"{sum(pair) / 2:.10g}") for pair in pairs),
        attenuation_db=attenuation_db,
        unity_dc=mask.unity_dc,
    )


def convert_window_to_mask(recipe: FirWindowRecipe, sample_rate_hz: float) -> Mask:
    """Return a mask that `recipe` approximately meets."""
    attenuation_db = min(recipe.stopband_db, 200)
    width_hz = estimate_kaiser_width_hz(recipe.length, attenuation_db, sample_rate_hz)
    ripple_db = DEFAULT_RIPPLE_DB if attenuation_db >= 50 else 1.0
    mask = make_centred_mask(
        recipe.band, recipe.cutoff_hz, width_hz, (ripple_db, attenuation_db), sample_rate_hz
    )
    return replace(mask, unity_dc=recipe.unity_dc)


def with_window(recipe: FirWindowRecipe, window: str) -> FirWindowRecipe:
    return replace(
        recipe, window=window, attenuation_db=min(recipe.stopband_db, MAX_WINDOW_ATTENUATION_DB), beta=None
    )


def with_steepest_mask(recipe: FirMaskRecipe, mask: Mask, sample_rate_hz: float) -> FirMaskRecipe:
    """Find the narrowest feasible transition width, for the length, and the levels and centres of `mask`."""
    length = recipe.length or 1
    cutoffs = [sum(pair) / 2 for pair in zip(mask.pass_hz, mask.stop_hz, strict=True)]
    width_hz = abs(mask.pass_hz[0] - mask.stop_hz[0])
    width_hz *= 0.98 * estimate_length(convert_mask_to_bands(mask, sample_rate_hz)) / length
    for _ in range(_MAX_WIDENING_COUNT):
        levels = mask.ripple_db, mask.attenuation_db
        recipe = replace(recipe, mask=make_centred_mask(mask.band, cutoffs, width_hz, levels, sample_rate_hz))
        error = _measure_error(recipe, sample_rate_hz)
        if error <= 1:
            return recipe
        width_hz *= 1.005 + 20 * math.log10(error) / max(mask.attenuation_db, 30)
    raise SpecError(
        f"{length:,} taps cannot reach {mask.attenuation_db:g} dB at this cutoff. "
        "Increase the number of taps or reduce the attenuation.",
        "length",
    )


def with_achieved_levels(recipe: FirMaskRecipe, mask: Mask, sample_rate_hz: float) -> FirMaskRecipe:
    """Weight the bands equally, for fixed length and edges, and set the mask to the resulting levels."""

    def with_deviation(deviation: float) -> FirMaskRecipe:
        method = METHODS[recipe.method]
        deviation = min(max(deviation, 10 ** (-method.max_attenuation_db / 20)), 0.24)
        ripple_db = max(float(f"{-20 * math.log10(1 - 2 * deviation) * 1.005:.3g}"), method.min_ripple_db)
        attenuation_db = math.floor(-200 * math.log10(deviation)) / 10
        return replace(recipe, mask=replace(mask, ripple_db=ripple_db, attenuation_db=attenuation_db))

    return with_deviation(0.0102 * _measure_error(with_deviation(0.01), sample_rate_hz))


def _measure_error(recipe: FirMaskRecipe, sample_rate_hz: float) -> float:
    taps, _ = recipe.design(sample_rate_hz).ba
    return measure_taps(taps, recipe.make_bands(sample_rate_hz), lambda: None).error
