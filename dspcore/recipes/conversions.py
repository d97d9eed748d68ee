"""Converting a recipe to another band, family or form of request, keeping as much of it as applies."""

import math
from dataclasses import fields, replace
from itertools import batched, pairwise
from typing import Any

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.curves.curve_fir import CurveFir
from dspcore.curves.curve_spec import CurveSpec
from dspcore.curves.response_curve import ResponseCurve
from dspcore.design.bilinear import unwarp, warp
from dspcore.design.compliance import find_extrema
from dspcore.design.mask import MAX_ATTENUATION_DB, Band, BandKind, Mask, MaskBand, ToleranceMask, check_mask
from dspcore.design.multiband import MultibandMask
from dspcore.design.recipe import Recipe
from dspcore.design.spec import Spec
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.iir.band_transform import LowpassMap
from dspcore.iir.families import FAMILIES, MASK_FAMILIES
from dspcore.iir.families.family import compute_epsilon
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe

_DEFAULT_RIPPLE_DB, _DEFAULT_ATTENUATION_DB, _DEFAULT_ORDER = 1.0, 60.0, 4
_NEW_BAND_RATIO = 3.0

PrototypeRecipe = MaskRecipe | OrderRecipe


def reduce_mask(mask: ToleranceMask, sample_rate_hz: float) -> Mask:
    """Return a `Mask` of the first two transitions of `mask`, with its tightest limits."""
    if isinstance(mask, Mask):
        return mask
    bands = mask.list_bands(sample_rate_hz)
    transitions = [(before, after) for before, after in pairwise(bands) if before.kind != after.kind][:2]
    edges = [hz for before, after in transitions for hz in (before.high_hz, after.low_hz)]
    passes_dc, outer, inner = bands[0].is_passband, tuple(edges[::3]), tuple(edges[1:3])
    return Mask(
        band=next(band for band in Band if (band.passes_dc, band.edge_count) == (passes_dc, len(outer))),
        pass_hz=outer if passes_dc else inner,
        stop_hz=inner if passes_dc else outer,
        ripple_db=min(band.limit_db for band in bands if band.is_passband),
        attenuation_db=mask.attenuation_db,
        unity_dc=mask.unity_dc,
    )


def with_unity_dc[R: Recipe](recipe: R, unity_dc: bool) -> R:
    """For a recipe that has a mask, or the field `unity_dc`."""
    mask = recipe.drawn_mask
    changes: dict[str, Any] = {"mask": replace(mask, unity_dc=unity_dc)} if mask else {"unity_dc": unity_dc}
    return replace(recipe, **changes)


def convert_mask_shape(mask: ToleranceMask, band: Band | None, sample_rate_hz: float) -> ToleranceMask:
    """As `convert_mask_band`, where a `band` of None is a multiband mask."""
    return (
        convert_mask_band(mask, band, sample_rate_hz)
        if band
        else MultibandMask.from_mask(mask, sample_rate_hz)
    )


def convert_mask_band(mask: ToleranceMask, band: Band, sample_rate_hz: float) -> Mask:
    """Keep the transition bands that apply to `band`, and add an equally steep one if it needs two."""
    mask = reduce_mask(mask, sample_rate_hz)
    edges = convert_edges(sorted(mask.pass_hz + mask.stop_hz), mask.band, band, sample_rate_hz)
    # The edges are ordered pass, stop, stop, pass if DC passes, and stop, pass, pass, stop otherwise.
    outer, inner = tuple(edges[::3]), tuple(edges[1:3])
    pass_hz, stop_hz = (outer, inner) if band.passes_dc else (inner, outer)
    return replace(
        mask, band=band, pass_hz=pass_hz, stop_hz=stop_hz, unity_dc=mask.unity_dc and band.passes_dc
    )


def convert_to_order_recipe(recipe: PrototypeRecipe, sample_rate_hz: float) -> OrderRecipe:
    """Return the equivalent `OrderRecipe`, or a default order if the mask is infeasible."""
    if isinstance(recipe, OrderRecipe):
        return recipe
    try:
        order_recipe = recipe.to_order_recipe(sample_rate_hz)
    except SpecError:
        return make_default_order_recipe(recipe.mask, recipe.family)
    family, mask = FAMILIES[recipe.family], recipe.mask
    return replace(
        order_recipe,
        ripple_db=order_recipe.ripple_db if family.uses_ripple else mask.ripple_db,
        attenuation_db=order_recipe.attenuation_db if family.uses_attenuation else mask.attenuation_db,
    )


def convert_to_mask_recipe(recipe: PrototypeRecipe, sample_rate_hz: float) -> MaskRecipe:
    """Return a mask that `recipe` meets with little margin, and that therefore needs the same order."""
    if isinstance(recipe, MaskRecipe):
        return recipe
    family = MASK_FAMILIES.get(recipe.family, MASK_FAMILIES["butterworth"])
    ripple_db, attenuation_db = get_levels_db(recipe)
    attenuation_db = min(attenuation_db, MAX_ATTENUATION_DB)
    discrimination = compute_epsilon(attenuation_db) / compute_epsilon(ripple_db)
    max_steepness, min_steepness = 1e6, 1 + 1e-9
    for _ in range(60):
        middle = 1 + math.sqrt((max_steepness - 1) * (min_steepness - 1))
        # Aim slightly below the order, to leave a margin for rounding the edges.
        fits = family.compute_order(middle, discrimination) < recipe.order - 0.02
        max_steepness, min_steepness = (middle, min_steepness) if fits else (max_steepness, middle)
    cutoffs = [warp(cutoff, sample_rate_hz) for cutoff in recipe.cutoff_hz]
    centre, width = (
        (math.sqrt(math.prod(cutoffs)), cutoffs[1] - cutoffs[0]) if len(cutoffs) == 2 else (0, cutoffs[0])
    )
    lowpass = LowpassMap(recipe.band, centre, width, max_steepness)
    pass_edge = 1 / family.compute_cutoff(recipe.order, max_steepness, compute_epsilon(ripple_db))
    pass_hz, stop_hz = (
        tuple(float(f"{unwarp(edge, sample_rate_hz):.7g}") for edge in lowpass.map_to_edges(edge_frequency))
        for edge_frequency in (pass_edge, pass_edge * max_steepness)
    )
    mask = Mask(
        band=recipe.band, pass_hz=pass_hz, stop_hz=stop_hz, ripple_db=ripple_db, attenuation_db=attenuation_db
    )
    return MaskRecipe(family=family.name, mask=replace(mask, unity_dc=recipe.unity_dc))


def scale_recipe_frequencies(recipe: Recipe, factor: float) -> Recipe:
    """Multiply every frequency by `factor`, which gives the same filter at `factor` times the rate."""
    changes: dict[str, Any] = {}
    for field in fields(recipe):
        value, scale = getattr(recipe, field.name), 1 / factor if field.name.endswith("_seconds") else factor
        # `Design` recomputes `earlier_hz` from the chain.
        if value is not None and field.name.endswith(("_hz", "_seconds")) and field.name != "earlier_hz":
            changes[field.name] = (
                _scale_values(value, scale) if isinstance(value, tuple) else _scale_values((value,), scale)[0]
            )
    if isinstance(recipe, CurveFir):
        changes["curve"] = _scale_curve(recipe.curve, factor)
    if recipe.drawn_mask is not None:
        changes["mask"] = scale_spec_frequencies(recipe.drawn_mask, factor)
    return replace(recipe, **changes)


def scale_spec_frequencies(spec: Spec | None, factor: float) -> Spec | None:
    """The spec that a design still meets after `scale_recipe_frequencies`."""
    if isinstance(spec, Mask):
        return replace(
            spec, pass_hz=_scale_values(spec.pass_hz, factor), stop_hz=_scale_values(spec.stop_hz, factor)
        )
    if isinstance(spec, MultibandMask):
        edges = (_scale_values((band.low_hz, band.high_hz), factor) for band in spec.bands)
        bands = zip(spec.bands, edges, strict=True)
        return replace(spec, bands=tuple(replace(b, low_hz=low, high_hz=high) for b, (low, high) in bands))
    if isinstance(spec, CurveSpec):
        low, high = _scale_values(spec.matched_hz, factor)
        target = spec.target and _scale_curve(spec.target, factor)
        return replace(spec, curve=_scale_curve(spec.curve, factor), target=target, range_hz=(low, high))
    return spec


def _scale_values(values: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return tuple(float(f"{value * factor:.12g}") for value in values)


def _scale_curve(curve: ResponseCurve, factor: float) -> ResponseCurve:
    return ResponseCurve.from_points(
        _scale_values(curve.frequencies_hz, factor), curve.gains_db, name=curve.name
    )


def get_levels_db(recipe: OrderRecipe) -> tuple[float, float]:
    ripple_db, attenuation_db = (
        recipe.ripple_db or _DEFAULT_RIPPLE_DB,
        recipe.attenuation_db or _DEFAULT_ATTENUATION_DB,
    )
    return min(ripple_db, attenuation_db / 2) if ripple_db >= attenuation_db else ripple_db, attenuation_db


def make_default_order_recipe(mask: Mask, family: str) -> OrderRecipe:
    return OrderRecipe(
        family=family,
        band=mask.band,
        order=_DEFAULT_ORDER,
        cutoff_hz=mask.pass_hz,
        ripple_db=mask.ripple_db,
        attenuation_db=mask.attenuation_db,
        unity_dc=mask.unity_dc,
    )


def convert_edges(edges: list[float], old: Band, new: Band, sample_rate_hz: float) -> list[float]:
    if old.edge_count == new.edge_count:
        return edges
    half = len(edges) // 2
    if new.edge_count == 1:
        return edges[:half] if new.passes_dc == old.passes_dc else edges[half:]
    shift = _NEW_BAND_RATIO * edges[-1] / edges[0]
    above = edges[-1] * shift < 0.45 * sample_rate_hz
    added = [edge * shift if above else edge / shift for edge in edges]
    rounded = [float(f"{edge:.3g}") for edge in added]
    return sorted(edges + (rounded if len(set(rounded)) == len(added) else added))


_PASSBAND_LOSS_DB, _STOPBAND_LOSS_DB = 3.0, 30.0


def estimate_mask(filter: Filter) -> ToleranceMask:
    """Estimate a mask with edges 3 dB and 30 dB below the peak, or return a default lowpass mask."""
    rate_hz = filter.sample_rate_hz
    grid = make_frequency_grid(filter, count=2048)[1:-1]
    gain = filter.gain_db(grid)
    is_passband, is_stopband = gain >= gain.max() - _PASSBAND_LOSS_DB, gain <= gain.max() - _STOPBAND_LOSS_DB
    band = {
        (True, False): Band.LOWPASS,
        (False, True): Band.HIGHPASS,
        (False, False): Band.BANDPASS,
        (True, True): Band.BANDSTOP,
    }[bool(is_passband[0]), bool(is_passband[-1])]
    # An edge is a change between passband and stopband samples.
    classified = np.flatnonzero(is_passband | is_stopband)
    changes = np.flatnonzero(np.diff(is_passband[classified]))
    edges = np.sort(np.r_[classified[changes], classified[changes + 1]])
    pass_hz, stop_hz = (
        tuple(float(f"{grid[i]:.4g}") for i in edges if side[i]) for side in (is_passband, is_stopband)
    )
    try:
        if len(changes) > 2:
            edges_hz = [0.0, *sorted(pass_hz + stop_hz), rate_hz / 2]
            return _estimate_multiband_mask(filter, edges_hz, bool(is_passband[classified[0]]))
        mask = Mask(
            band=band,
            pass_hz=pass_hz,
            stop_hz=stop_hz,
            ripple_db=_PASSBAND_LOSS_DB,
            attenuation_db=_STOPBAND_LOSS_DB,
        )
        compliance = check_mask(filter, mask)
        ripple_db = math.ceil(compliance.ripple_db * 10) / 10
        return replace(mask, ripple_db=ripple_db, attenuation_db=math.floor(compliance.attenuation_db))
    except SpecError:
        return MaskRecipe.make_example(rate_hz).mask


def _estimate_multiband_mask(filter: Filter, edges_hz: list[float], passes_dc: bool) -> MultibandMask:
    """Return alternating bands between pairs of `edges_hz`, with the levels that `filter` has in them."""
    bands = []
    for index, span in enumerate(batched(edges_hz, 2, strict=True)):
        minimum, maximum = find_extrema(filter, (span[0], span[1]))
        if passes_dc == (index % 2 == 0):
            bands.append(
                MaskBand(BandKind.PASS, span[0], span[1], math.ceil(max(-minimum.value, 0.1) * 10) / 10)
            )
        else:
            bands.append(MaskBand(BandKind.STOP, span[0], span[1], math.floor(-maximum.value)))
    return MultibandMask(bands=tuple(bands))
