"""Editing one coefficient of an imported filter, addressed as its realization lists it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from dspcore.datapath.block import Block
from dspcore.datapath.target import Scaling, SectionOrder
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.filters import Biquad, Fir, Stage
from dspcore.realization.quantization.chain import list_member_stages
from dspcore.realization.structures import realize
from dspcore.realization.structures.sections import RealizedSections
from dspcore.realization.structures.stage import RealizedStandalone

_BIQUAD_COLUMNS = ("b0", "b1", "b2", "−a1", "−a2")


def find_coefficient_setter(
    design: Design, block: Block, row: int, column: int
) -> Callable[[float], Design] | None:
    """Return a function from a new value of `block.table[row, column]` to the edited design.

    The value has the standard sign. None unless it is a tap or an SOS coefficient of an imported member,
    in a chain with one sample rate and no channels.
    """
    stages = () if design.has_channels or design.filter.is_multirate else realize(design).stages
    match next((stage for stage in stages if any(block is own for own in stage.blocks)), None):
        case RealizedSections(is_cascade=True) as stage if block.columns == _BIQUAD_COLUMNS:
            member = stage.source.members[row]
            setter = partial(_set_section_coefficient, design, stage, row, block.columns[column].lstrip("−"))
        case RealizedStandalone(stage=Fir(), member=member, number=number):
            setter = partial(_set_tap, design, number - 1, column)
        case _:
            return None
    return setter if isinstance(design.active[member][0], Imported) else None


def _set_section_coefficient(
    design: Design, stage: RealizedSections, index: int, name: str, value: float
) -> Design:
    chain, member = stage.source, stage.source.members[index]
    sections = list(chain.sections)
    sections[index] = replace(sections[index], **{name: value})
    if set(chain.members) != {member}:
        # Scaling moves gain between members, so this member's part of it is removed again.
        owned = zip(sections, chain.members, chain.gains, strict=True)
        sections = [section.scale(1 / gain) for section, owner, gain in owned if owner == member]
    elif len(sections) > 1:
        # The listed scaling and order become the filter's own, so that no other listed value changes.
        target = replace(design.target, scaling=Scaling.NONE, section_order=SectionOrder.DESIGNED)
        design = design.with_target(target)
    others = (other for other in design.active[member][1].stages if not isinstance(other, Biquad))
    return _replace_stages(design, member, (*sections, *others))


def _set_tap(design: Design, fir_index: int, tap_index: int, value: float) -> Design:
    firs = list_member_stages(design, Fir)
    fir, member = firs[fir_index]
    taps, stages = fir.coefficients.copy(), list(design.active[member][1].stages)
    taps[tap_index] = value
    positions = [position for position, stage in enumerate(stages) if isinstance(stage, Fir)]
    stages[positions[sum(owner == member for _, owner in firs[:fir_index])]] = Fir(taps)
    return _replace_stages(design, member, tuple(stages))


def _replace_stages(design: Design, active_index: int, stages: tuple[Stage, ...]) -> Design:
    """`stages` are at the design's rate, and include the recipe's extra gain."""
    index = [index for index, member in enumerate(design.chain) if not member.bypassed][active_index]
    recipe = design.chain[index].recipe
    assert isinstance(recipe, Imported)
    rate_hz = recipe.made_for_hz and design.sample_rate_hz
    return design.with_recipe(index, replace(recipe, stages=stages, gain_db=0.0, made_for_hz=rate_hz))
