"""Conversion of a reader's parts to the recipes of a design."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import groupby
from operator import and_

from dspcore.design.design import MAX_CHAIN_LENGTH, Design, Member
from dspcore.design.imported import Imported
from dspcore.design.parametric import MAX_GAIN_DB
from dspcore.design.recipe import Recipe
from dspcore.filters import Biquad, Stability, Stage
from dspcore.formats.importers.bands import Part
from dspcore.formats.importers.context import ImportContext, validate_part_count
from dspcore.formats.importers.result import ImportResult, WarningCode
from dspcore.formats.importers.transfer_functions import merge_gains
from dspcore.special.equalizers import Gain

_ROUNDED_DIGITS = range(4, 11)
"""Significant digits that indicate rounding. Fewer indicate an exact value, and more are nearly float64."""


def build_recipes(parts: Sequence[Part], context: ImportContext) -> list[Recipe]:
    """Return one `Imported`, or with `editable_bands` a gain and a recipe for each band."""
    validate_part_count(len(parts))
    if context.options.editable_bands and any(isinstance(part, Recipe) for part in parts):
        recipes = _build_separate_recipes(parts, context)
        if len(recipes) <= MAX_CHAIN_LENGTH:
            return recipes
        context.warn(
            WarningCode.BANDS_MERGED,
            f"A chain holds at most {MAX_CHAIN_LENGTH} filters, so the bands were imported as coefficients.",
        )
    stages = [
        stage
        for part in parts
        for stage in (part.design(context.get_rate_hz()).stages if isinstance(part, Recipe) else (part,))
    ]
    return [_make_imported(stages, context)]


def merge_channels(recipes_by_channel: Mapping[str, Sequence[Recipe]]) -> list[Member]:
    """Return one chain. What every channel has comes first and applies to all, since filters commute."""
    counts = {channel: Counter(recipes) for channel, recipes in recipes_by_channel.items()}
    shared = reduce(and_, counts.values())
    chain = list(map(Member, shared.elements()))
    for channel, recipes in counts.items():
        own = (recipes - shared).elements()
        chain += [Member(recipe, channels=(channel,)) for recipe in own if recipe != Gain(gain_db=0.0)]
    return chain or [Member(Gain(gain_db=0.0))]


def merge_into_one_recipe(design: Design, result: ImportResult) -> Imported:
    """Return an imported chain as coefficients, with the preamp multiplied into a section."""
    recipes = [member.recipe for member in design.chain]
    if len(recipes) == 1 and isinstance(recipes[0], Imported):
        return recipes[0]
    is_quantized = any(isinstance(recipe, Imported) and recipe.quantized for recipe in recipes)
    options = replace(result.options, sample_rate_hz=design.sample_rate_hz)
    recipe = _make_imported(design.filter.stages, ImportContext(options, is_quantized=is_quantized))
    return replace(recipe, reading=result.format_report())


def _build_separate_recipes(parts: Sequence[Part], context: ImportContext) -> list[Recipe]:
    gains = [part for part in parts if isinstance(part, Gain)]
    gain_db, inverted = math.fsum(gain.gain_db for gain in gains), sum(gain.inverted for gain in gains) % 2
    recipes: list[Recipe] = list(gains)
    if abs(gain_db) <= MAX_GAIN_DB:
        recipes = [Gain(gain_db=gain_db, inverted=bool(inverted))] if gain_db or inverted else []
    # A run of sections is one member. Taps are another, so that they can be bypassed on their own.
    for _, run in groupby((part for part in parts if not isinstance(part, Gain)), key=type):
        members = list(run)
        recipes += [member for member in members if isinstance(member, Recipe)]
        if stages := [member for member in members if not isinstance(member, Recipe)]:
            recipes.append(_make_imported(stages, context))
    return recipes or [Gain(gain_db=0.0)]


def _make_imported(stages: Sequence[Stage], context: ImportContext) -> Imported:
    has_rounded_pole = any(isinstance(stage, Biquad) and _has_rounded_pole(stage) for stage in stages)
    return Imported(
        stages=tuple(merge_gains(stages)),
        made_for_hz=context.get_rate_hz(),
        source=context.options.source,
        quantized=context.is_quantized or has_rounded_pole,
    )


def _has_rounded_pole(section: Biquad) -> bool:
    """Whether rounding a1 and a2 to few decimal digits has put a real pole on the unit circle."""
    digits = max(
        len(f"{abs(value):.14e}".partition("e")[0].rstrip("0")) - 1 for value in (section.a1, section.a2)
    )
    return section.stability is Stability.MARGINAL and section.a2 != 1 and digits in _ROUNDED_DIGITS
