"""Inserting a curve match into an existing chain, and replacing it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dspcore.curves.curve_fir import CurveFir
from dspcore.curves.curve_spec import CurveSpec
from dspcore.curves.response_curve import ResponseCurve
from dspcore.design.channels import parse_channel, parse_channels
from dspcore.design.design import Design, Member
from dspcore.design.spec import Spec
from dspcore.errors import SpecError
from dspcore.special.equalizers import Gain, GainBand


def append_match(design: Design, match: Design, channel: str | None = None) -> Design:
    """Return `design` at the rate of `match`, with the members of `match` appended.

    The curve describes the appended members alone, so the earlier ones become exempt from it, and keep their
    own specs. If `design` already has a spec, that stays instead: a curve still covers only the members that
    it covered, and a mask covers the whole chain.

    Args:
        design: The chain to extend.
        match: A result of `match_bands` or `match_fir`.
        channel: The one channel that gets the members and the curve, such as "L". None means all.
            The corrections of all channels are then attenuated to one median gain, to keep their balance.

    Raises:
        SpecError: If the chain would be too long, or cannot be designed at that rate.
    """
    if not (specs := list_channel_specs(design, channel)):
        return _insert_match(design, match, design.chain, (), channel)
    is_exempt = any(isinstance(spec, CurveSpec) for spec in specs)
    appended = [replace(m, exempt_from_spec=is_exempt) for m in assign_channel(match, channel).chain]
    return _merge(design, match, (*design.chain, *appended))


def assign_channel(match: Design, channel: str | None) -> Design:
    """Return `match` with its members and its spec on `channel` alone. None leaves them on all."""
    if channel is None:
        return match
    chain = tuple(replace(member, channels=(channel,)) for member in match.chain)
    return match.with_spec(None).with_chain(chain).with_spec(match.spec, channel)


def list_channel_specs(design: Design, channel: str | None) -> list[Spec]:
    """Return the specs that hold on `channel` or, for None, on any channel."""
    parts = design.channel_designs if channel is None else (design.for_channel(channel),)
    return [part.spec for part in parts if part.spec]


def find_matched_members(design: Design, channel: str | None = None) -> list[int]:
    """Return the chain indices of the bands or FIR filter that a curve covers, and their gain.

    The curve is the design's, or the one that `channel` has of its own.
    """
    spec, channels = (
        (design.for_channel(channel).spec, parse_channels(channel)) if channel else (design.spec, ())
    )
    recipes = {
        index: member.recipe
        for index, member in enumerate(design.chain)
        if isinstance(spec, CurveSpec)
        and member.channels == channels
        and not (member.exempt_from_spec or member.bypassed)
    }
    indices = [index for index, recipe in recipes.items() if isinstance(recipe, GainBand | CurveFir)]
    leading = recipes.get(indices[0] - 1) if indices else None
    return [indices[0] - 1, *indices] if isinstance(leading, Gain) and not leading.inverted else indices


def replace_match(design: Design, match: Design, channel: str | None = None) -> Design:
    """Return `design` with `match` and its curve in place of `find_matched_members`. Other members stay."""
    indices = find_matched_members(design, channel)
    kept = [member for index, member in enumerate(design.chain) if index not in indices]
    position = min(indices, default=len(kept))
    return _insert_match(design, match, kept[:position], kept[position:], channel)


def subtract_match(curve: ResponseCurve, design: Design, channel: str | None = None) -> ResponseCurve:
    """Return `curve`, which was measured through `design`, without the gain of `find_matched_members`."""
    filters = (design.member_filters[index] for index in find_matched_members(design, channel))
    frequencies_hz = np.array(curve.frequencies_hz)
    gains_db = sum(
        filter.gain_db(np.minimum(frequencies_hz, filter.sample_rate_hz / 2)) for filter in filters
    )
    return ResponseCurve.from_points(frequencies_hz, curve.points[1] - gains_db, name=curve.name)


def _insert_match(
    design: Design, match: Design, before: Sequence[Member], after: Sequence[Member], channel: str | None
) -> Design:
    name = channel and parse_channel(channel)
    before, after = (
        [replace(m, exempt_from_spec=True) if name is None or m.applies_to(name) else m for m in part]
        for part in (before, after)
    )
    chain = (*before, *assign_channel(match, name).chain, *after)
    merged = _merge(design, match, chain).with_spec(match.spec, name)
    return _balance_corrections(merged) if name else merged


def _balance_corrections(design: Design) -> Design:
    """Attenuate each channel's correction to the median gain of the quietest.

    Each match has the gain that its own boosts need, which would otherwise shift the stereo image.
    """
    medians_db = {}
    for entry in design.channel_specs:
        indices = find_matched_members(design, entry.channel)
        if indices and isinstance(entry.spec, CurveSpec) and entry.spec.correct:
            filters = [design.member_filters[index] for index in indices]
            frequencies_hz, _, weights = entry.spec.sample_target(filters[0].sample_rate_hz)
            gains_db = sum(filter.gain_db(frequencies_hz) for filter in filters)
            medians_db[indices[0]] = float(np.quantile(gains_db, 0.5, weights=weights, method="inverted_cdf"))
    chain = list(design.chain)
    for index in sorted(medians_db, reverse=True):
        change_db, first = round(min(medians_db.values()) - medians_db[index], 1), chain[index]
        if isinstance(first.recipe, Gain):
            chain[index] = replace(first, recipe=Gain(gain_db=round(first.recipe.gain_db + change_db, 6)))
        elif change_db:
            chain.insert(index, replace(first, recipe=Gain(gain_db=change_db)))
    return design.with_chain(tuple(chain))


def _merge(design: Design, match: Design, chain: tuple[Member, ...]) -> Design:
    filter = design.common.filter
    if filter.is_multirate and match.sample_rate_hz != filter.output_rate_hz:
        raise SpecError(
            f"The match follows a resampler, so its sample rate must be {filter.output_rate_hz:.12g} Hz, got "
            f"{match.sample_rate_hz:.12g} Hz.",
            "sample_rate_hz",
        )
    return replace(
        design,
        sample_rate_hz=design.sample_rate_hz if filter.is_multirate else match.sample_rate_hz,
        chain=chain,
        fitted=None,
        results=design.results + match.results,
    )
