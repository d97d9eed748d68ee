"""Conversions between IIR families, FIR methods and windows that preserve the specification."""

from dataclasses import replace

from dspcore.design.mask import Band, Mask
from dspcore.design.multiband import MultibandMask
from dspcore.errors import SpecError
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.fir.conversions import convert_mask_to_window, convert_window_to_mask
from dspcore.fir.lengths import clamp_length
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.fir.methods import METHODS
from dspcore.fir.minimum_phase import Phase
from dspcore.fir.window_recipe import FirWindowRecipe
from dspcore.iir.families import FAMILIES, MASK_FAMILIES
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import MAX_POLE_COUNT, OrderRecipe
from dspcore.recipes.conversions import (
    convert_edges,
    convert_mask_band,
    convert_to_mask_recipe,
    get_levels_db,
    make_default_order_recipe,
    reduce_mask,
)

FirRecipe = FirMaskRecipe | FirWindowRecipe
BandRecipe = MaskRecipe | OrderRecipe | FirMaskRecipe | FirWindowRecipe
"""Any lowpass, highpass, bandpass or bandstop."""

FAMILY_TITLES = {
    **{name: family.title for name, family in FAMILIES.items()},
    **{name: f"FIR: {method.title}" for name, method in METHODS.items()},
    FirWindowRecipe.family: "FIR: Window",
}


def with_family(recipe: BandRecipe, family: str, sample_rate_hz: float) -> BandRecipe:
    if family == recipe.family:
        return recipe
    if isinstance(recipe.drawn_mask, MultibandMask) and family not in METHODS:
        raise SpecError(
            f"{FAMILY_TITLES[family]} has no multiband design. Choose another band first.", "family"
        )
    if family in FAMILIES:
        if isinstance(recipe, FirRecipe):
            recipe = MaskRecipe(family="elliptic", mask=_derive_mask(recipe, sample_rate_hz))
        if isinstance(recipe, MaskRecipe):
            is_mask_family = family in MASK_FAMILIES
            return (
                replace(recipe, family=family)
                if is_mask_family
                else make_default_order_recipe(recipe.mask, family)
            )
        ripple_db, attenuation_db = get_levels_db(recipe)
        order = recipe.order + -recipe.order % FAMILIES[family].order_step
        return replace(recipe, family=family, order=order, ripple_db=ripple_db, attenuation_db=attenuation_db)
    if isinstance(recipe, FirMaskRecipe) and family in METHODS:
        length = recipe.length and clamp_length(
            recipe.length, METHODS[family].max_tap_count, recipe.mask.band
        )
        return replace(recipe, method=family, length=length)
    mask = _derive_mask(recipe, sample_rate_hz)
    phase = recipe.phase if isinstance(recipe, FirRecipe) else Phase.LINEAR
    if family == FirWindowRecipe.family:
        return replace(convert_mask_to_window(mask, sample_rate_hz), phase=phase)
    return FirMaskRecipe(mask=mask, method=family, phase=phase)


def with_band(recipe: BandRecipe, band: Band | None, sample_rate_hz: float) -> BandRecipe:
    """A `band` of None is a multiband mask, for which an IIR or window design becomes an equiripple one."""
    if band is None:
        fir = (
            recipe
            if isinstance(recipe, FirMaskRecipe)
            else FirMaskRecipe(mask=_derive_mask(recipe, sample_rate_hz))
        )
        return replace(fir, mask=MultibandMask.from_mask(fir.mask, sample_rate_hz))
    if isinstance(recipe, FirMaskRecipe):
        length = recipe.length and clamp_length(recipe.length, METHODS[recipe.method].max_tap_count, band)
        return replace(recipe, mask=convert_mask_band(recipe.mask, band, sample_rate_hz), length=length)
    if isinstance(recipe, MaskRecipe):
        return replace(recipe, mask=convert_mask_band(recipe.mask, band, sample_rate_hz))
    cutoff_hz = tuple(convert_edges(list(recipe.cutoff_hz), recipe.band, band, sample_rate_hz))
    recipe = replace(recipe, unity_dc=recipe.unity_dc and band.passes_dc)
    if isinstance(recipe, FirWindowRecipe):
        length = clamp_length(recipe.length, MAX_TAP_COUNT, band)
        return replace(recipe, band=band, cutoff_hz=cutoff_hz, length=length)
    return replace(
        recipe, band=band, cutoff_hz=cutoff_hz, order=min(recipe.order, MAX_POLE_COUNT // band.edge_count)
    )


def _derive_mask(recipe: BandRecipe, sample_rate_hz: float) -> Mask:
    if isinstance(recipe, FirWindowRecipe):
        return convert_window_to_mask(recipe, sample_rate_hz)
    return (
        reduce_mask(recipe.mask, sample_rate_hz)
        if isinstance(recipe, FirMaskRecipe)
        else convert_to_mask_recipe(recipe, sample_rate_hz).mask
    )
