"""Realized stages. Each member of `Structure` has a module here, whose `REALIZATION` implements it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from importlib import import_module

import numpy as np

from dspcore.datapath.target import Structure, Target
from dspcore.design.design import Design
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Biquad, DelayLine, Fir, StandaloneStage
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.chain import collect_sections, has_unity_dc, list_member_stages
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.realization.quantization.resampler import quantize_resampler
from dspcore.realization.quantization.tap_search import choose_tap_quantizer, quantize_stage
from dspcore.realization.structures.realization import Realization
from dspcore.realization.structures.sections import RealizedSections
from dspcore.realization.structures.stage import (
    RealizedRateChange,
    RealizedResamplerStage,
    RealizedStage,
    RealizedStandalone,
)
from dspcore.validation import validate_type

_UNIT_GAIN = SectionChain(sections=(Biquad(1),))


def get_structure_type(structure: Structure) -> type[RealizedSections]:
    kind: type[RealizedSections] = import_module(f"{__name__}.{structure.name.lower()}").REALIZATION
    return kind


def realize(design: Design) -> Realization:
    """Scale and quantize a `Design` for its target.

    Raises:
        TargetError: If the structure or the arithmetic cannot hold the filter at all.
        SpecError: If the design's channels differ. Realize each `Design.for_channel`.
    """
    validate_design(design)
    return _realize_cached(design.for_channel())


def validate_design(design: Design) -> None:
    validate_type(design, Design, "design", "Design.of makes one from a recipe or a Filter.")


def realize_unit_gain(target: Target, sample_rate_hz: float) -> RealizedSections:
    """A stage that passes its input unchanged."""
    return get_structure_type(target.structure).from_chain(_UNIT_GAIN, target, sample_rate_hz)


def realize_standalone_stages(design: Design) -> Iterator[RealizedStage]:
    """Each delay line and FIR filter, fitted or as designed.

    Stages of one type share a post-shift, except for taps that are scaled to fill their word.
    """
    target, designed = design.target, list_member_stages(design, StandaloneStage)  # type: ignore[type-abstract]
    counts = Counter[type]()
    for kind, member in ((type(stage), member) for stage, member in designed):
        stages = (design.fitted and design.fitted.get_stages(kind)) or design.filter.get_stages(kind)
        quantizer = Quantizer.from_range(target, np.concatenate([stage.coefficients for stage in stages]))
        if kind is Fir and target.fixed_bits:
            quantizer = choose_tap_quantizer(design, counts[kind], quantizer)
        stage = stages[counts[kind]]
        counts[kind] += 1
        try:
            if not target.is_exact:
                stage = _quantize_standalone(design, quantizer, stage)
        except SpecError as error:
            raise TargetError(f"Quantized, the {stage.noun} is not usable. {error}") from error
        yield RealizedStandalone(
            target=target,
            filter=Filter(design.sample_rate_hz, (stage,)),
            post_shift=quantizer.post_shift,
            stage=stage,
            member=member,
            number=counts[kind],
        )


def _quantize_standalone(design: Design, quantizer: Quantizer, stage: StandaloneStage) -> StandaloneStage:
    if not isinstance(stage, DelayLine):
        return stage.with_coefficients(quantize_stage(design, quantizer, stage.coefficients) + 0.0)
    if has_unity_dc(design):
        stage = stage.with_coefficients(quantizer.quantize(stage.coefficients)).with_unity_dc()
    return stage.with_coefficients(quantizer.quantize(stage.coefficients) + 0.0)


def _realize_sections(design: Design) -> Iterator[RealizedStage]:
    if design.filter.sections:
        fitted = design.fitted and design.fitted.get_stages(FittedSections)
        chain = fitted[0] if fitted else collect_sections(tuple(filter for _, filter in design.active))
        chain = replace(chain, unity_dc=has_unity_dc(design) and not design.target.is_exact)
        kind = get_structure_type(design.target.structure)
        stage = kind.from_chain(chain, design.target, design.sample_rate_hz)
        # Before another stage, a unit gain would only cost operations.
        if design.filter.has_only_sections or stage.filter.stages != _UNIT_GAIN.sections:
            yield stage


def _realize_resampler(design: Design) -> Iterator[RealizedStage]:
    rate_hz = design.sample_rate_hz
    for number, (stage, quantizer) in enumerate(quantize_resampler(design), 1):
        filter = Filter(rate_hz, (stage,))
        kind: type[RealizedResamplerStage] = (
            RealizedRateChange if filter.is_multirate else RealizedResamplerStage
        )
        yield kind(
            target=design.target,
            filter=filter,
            post_shift=quantizer.post_shift,
            stage=stage,
            member=0,
            number=number,
        )
        rate_hz = filter.output_rate_hz


@lru_cache(maxsize=16)
def _realize_cached(design: Design) -> Realization:
    if len(design.segments) > 1:
        return Realization.join([realize(segment) for segment in design.segments])
    if design.filter.is_multirate:
        return Realization(design.target, tuple(_realize_resampler(design)))
    stages = (*_realize_sections(design), *realize_standalone_stages(design))
    # If every member is bypassed, the input is copied.
    return Realization(design.target, stages or (realize_unit_gain(design.target, design.sample_rate_hz),))
