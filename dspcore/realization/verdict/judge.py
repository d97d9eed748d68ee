"""The whole verdict: the static check, then the simulation, then other targets that would do better."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import cast

from dspcore.datapath.target import Arithmetic, Scaling, SectionOrder, Structure, Target
from dspcore.design.design import Design
from dspcore.design.findings import Finding, make_finding
from dspcore.errors import TargetError
from dspcore.filters import Stability
from dspcore.progress import get_current_progress
from dspcore.realization.quantization.chain import has_unity_dc, list_requirements
from dspcore.realization.structures import get_structure_type, realize, validate_design
from dspcore.realization.structures.realization import OVER_FULL_SCALE_DB
from dspcore.realization.verdict.findings import Code
from dspcore.realization.verdict.simulation import (
    compute_headroom_bits,
    compute_noise_floor_dbfs,
    measure_constant_error,
    measure_round_off,
)
from dspcore.realization.verdict.static_check import (
    can_be_fitted,
    compute_float64_verdict,
    compute_static_verdict,
)
from dspcore.realization.verdict.verdict import Outcome, Remedy, RoundOff, Verdict, combine_verdicts

type TargetFilter = Callable[[Target], bool]

_MAX_UNSIMULATED_SECTION_COUNT = 8
"""This many float64 sections have negligible round-off in any order, and are not simulated."""
_DEFAULT_NOISE_LIMIT_DB = 50.0
"""The minimum SNR if no spec implies one. A mask implies its attenuation."""
_MIN_NOISE_LIMIT_DB = 20.0
"""Applies to every filter, even one whose noise is only the floor of the samples."""
_WARNINGS_WITHOUT_REMEDY = Code.GAIN_CHANGED, Code.FLOAT32_ERROR, Code.UNITY_DC_LOST
"""Another target is tried without Fit and without a consumer, so it would only seem to avoid these,
except the last, which no target avoids."""
_COMMON_SAMPLE_BITS = 12, 16, 18, 24
_MAX_CONSTANT_ERROR_LSB, _MAX_CONSTANT_BITS = 2, 24
"""For unity DC gain. Longer samples are held to the LSB of this many bits."""
_FLOOR_MARGIN_DB = 6.0
"""Noise within one bit of a single rounding is the floor of the samples themselves."""


def judge(design: Design, *, simulate: bool = True) -> Verdict:
    """Check a design, as its target runs it, against its spec.

    Args:
        design: Anything but a `Design` raises `SpecError`. A missed spec is reported, not raised.
        simulate: Also run the bit-true simulation to measure round-off, and try other targets to see which
            would work. Without it this is fast enough for interactive editing, but checks only the
            coefficients: it passes a filter whose output round-off noise would dominate.
    """
    validate_design(design)
    if not simulate:
        return judge_channels(design, lambda part, _: compute_static_verdict(part))
    return judge_channels(
        design, lambda part, is_allowed: add_advice(compute_simulated_verdict(part), part, is_allowed)
    )


def judge_channels(design: Design, judge_one: Callable[[Design, TargetFilter], Verdict]) -> Verdict:
    """Combine the verdicts of `judge_one` on each channel. It may advise only targets that suit them all."""
    if not design.has_channels:
        return judge_one(design, lambda _: True)

    def meets_all_specs(target: Target) -> bool:
        return meets_spec(design.with_target(target))

    verdicts = (judge_one(part, meets_all_specs) for part in design.channel_designs)
    return combine_verdicts(design.channel_names, verdicts)


def add_advice(verdict: Verdict, design: Design, is_allowed: TargetFilter = lambda _: True) -> Verdict:
    """Tries the other targets that `is_allowed` accepts, for one that meets the spec or has no warnings."""
    if verdict.meets_spec:
        return _add_warning_remedy(design, verdict, is_allowed)
    if not compute_float64_verdict(design).meets_spec:
        return replace(verdict, advice_findings=compute_float64_verdict(design).advice_findings)
    advice, remedy = _suggest_targets(design, is_allowed, suggest_fit=not design.fitted)
    return replace(verdict, advice_findings=advice, remedy=remedy)


@lru_cache(maxsize=16)
def compute_simulated_verdict(design: Design, *, shift_for_headroom: bool = False) -> Verdict:
    """The verdict with its measured figures, but without trying other targets.

    With `shift_for_headroom`, the input is shifted down and the output up, as Arm's Q31 kernels need.
    """
    get_current_progress()(0)
    verdict, target = compute_static_verdict(design), design.target
    try:
        realization = realize(design)
    except TargetError:
        return verdict
    is_exact_cascade = target.is_exact and get_structure_type(target.structure).is_cascade
    if verdict.stability is not Stability.STABLE or (
        is_exact_cascade and len(realization.sections) <= _MAX_UNSIMULATED_SECTION_COUNT
    ):
        return verdict
    if realization.filter.is_silent:
        return verdict
    round_off = measure_round_off(
        realization, compute_headroom_bits(realization) if shift_for_headroom else 0
    )
    faults, outcome, warnings = _find_round_off_faults(design, round_off), verdict.outcome, []
    faults += _check_constant_input(design, compute_headroom_bits(realization) if shift_for_headroom else 0)
    if round_off.stays_in_overflow:
        faults.append(make_finding(Code.OVERFLOW_OSCILLATION))
    if verdict.meets_spec and faults:
        outcome = Outcome.STAYS_IN_OVERFLOW if faults[0].code is Code.OVERFLOW_OSCILLATION else Outcome.NOISY
    if round_off.overflows and round_off.headroom_db >= -OVER_FULL_SCALE_DB and not faults:
        warnings.append(make_finding(Code.TEST_SIGNAL_OVERFLOW, count=round_off.overflows))
    return replace(
        verdict,
        outcome=outcome,
        round_off=round_off,
        fault_findings=(*verdict.fault_findings, *faults),
        warning_findings=(*verdict.warning_findings, *warnings),
    )


def meets_spec(design: Design) -> bool:
    """Whether the design passes both the static check and the simulation."""
    return all(
        compute_static_verdict(part).meets_spec and compute_simulated_verdict(part).meets_spec
        for part in design.channel_designs
    )


def format_target_advice(design: Design) -> str:
    """The other targets that meet the spec, for a design that Fit has failed on."""
    return " ".join(map(str, _suggest_targets(design, lambda _: True, suggest_fit=False)[0]))


def _find_round_off_faults(design: Design, round_off: RoundOff) -> list[Finding]:
    """Each effect is a fault if it exceeds both the spec's limit and the floor of the samples."""
    if round_off.snr_db == -math.inf:
        return [make_finding(Code.RANGE_EXCEEDED)]
    target, specs = design.target, (spec for spec, _, _ in list_requirements(design))
    limits_db = [spec.noise_limit_db for spec in specs if spec.noise_limit_db is not None]
    limit_db = -max(max(limits_db, default=_DEFAULT_NOISE_LIMIT_DB), _MIN_NOISE_LIMIT_DB)
    noise_db = -round_off.snr_db
    if target.arithmetic.is_fixed:
        # The floor is absolute, so a filter that attenuates has a low SNR with no noise of its own.
        noise_db += realize(design).output_peak.value + min(round_off.headroom_db, 0)
    is_floor = noise_db <= compute_noise_floor_dbfs(target) + _FLOOR_MARGIN_DB
    faults = []
    if -round_off.snr_db > (-_MIN_NOISE_LIMIT_DB if is_floor else limit_db):
        faults.append(make_finding(Code.NOISE, level_db=-round_off.snr_db, limit_db=limit_db))
    for code, amplitude in (
        (Code.DC_OFFSET, max(abs(round_off.dc_offset), abs(round_off.stuck_at))),
        (Code.LIMIT_CYCLE, round_off.limit_cycle or 0),
    ):
        if amplitude > max(10 ** (limit_db / 20), 2.0 ** (1 - target.sample_bits)):
            faults.append(make_finding(code, level_db=20 * math.log10(amplitude), limit_db=limit_db))
    return faults


def _check_constant_input(design: Design, headroom_bits: int) -> list[Finding]:
    if not (design.target.arithmetic.is_fixed and has_unity_dc(design)):
        return []
    bits = design.target.sample_bits
    error_lsb = measure_constant_error(realize(design), headroom_bits) * 2.0 ** (bits - 1)
    limit_lsb = _MAX_CONSTANT_ERROR_LSB * 2 ** max(bits - _MAX_CONSTANT_BITS, headroom_bits)
    return [make_finding(Code.CONSTANT_ERROR, error_lsb=error_lsb, limit_lsb=limit_lsb)] * (
        error_lsb > limit_lsb
    )


def _suggest_targets(
    design: Design, is_allowed: TargetFilter, *, suggest_fit: bool
) -> tuple[tuple[Finding, ...], Remedy | None]:
    """Advice that names the nearest other targets that meet the spec, having tried them, and the first."""
    target = design.target
    finer = list(_generate_finer_arithmetic_remedies(target))
    trials = [
        trial for trial in (*_generate_same_arithmetic_remedies(target), *finer) if is_allowed(trial.target)
    ]
    # The cascade is named too, because it is the structure that every library has.
    cascades = [trial for trial in trials if trial.target.structure in (target.structure, Structure.CASCADE)]
    nearest = (
        next((trial for trial in candidates if meets_spec(design.with_target(trial.target))), None)
        for candidates in (trials, cascades)
    )
    remedies = [remedy for remedy in dict.fromkeys(nearest) if remedy]
    names = ", or with ".join(remedy.name for remedy in remedies)
    advice = [make_finding(Code.USE_TARGET, names=names)] if remedies else []
    if suggest_fit and can_be_fitted(design):
        advice.append(make_finding(Code.TRY_FIT))
    elif not remedies and finer:
        advice.append(make_finding(Code.TRY_FIT_IN, arithmetic=finer[0].target.arithmetic))
    if not (suggest_fit and remedies) and any(recipe.drawn_mask for recipe, _ in design.active):
        advice.append(make_finding(Code.RELAX_MASK))
    return tuple(advice), remedies[0] if remedies else None


def _has_avoidable_warning(verdict: Verdict) -> bool:
    return any(finding.code not in _WARNINGS_WITHOUT_REMEDY for finding in verdict.warning_findings)


def _add_warning_remedy(design: Design, verdict: Verdict, is_allowed: TargetFilter) -> Verdict:
    """For a design that meets its spec: adds the nearest target that has none of its warnings, if any."""
    if not _has_avoidable_warning(verdict):
        return verdict
    for trial in (
        *_generate_same_arithmetic_remedies(design.target),
        *_generate_finer_arithmetic_remedies(design.target),
    ):
        other = design.with_target(trial.target)
        if (
            is_allowed(trial.target)
            and not _has_avoidable_warning(compute_static_verdict(other))
            and meets_spec(other)
            and not _has_avoidable_warning(compute_simulated_verdict(other))
        ):
            advice = make_finding(Code.TARGET_REMOVES_WARNINGS, name=trial.name)
            return replace(verdict, advice_findings=(advice,), remedy=trial)
    return verdict


def _generate_same_arithmetic_remedies(target: Target) -> Iterator[Remedy]:
    """One change at a time, the smallest first."""
    structures = Structure.CASCADE, Structure.ERROR_FEEDBACK, Structure.STATE_VARIABLE
    cascade, *quieter = (
        Remedy(f"the {structure} structure", replace(target, structure=structure)) for structure in structures
    )
    trials = [
        cascade,
        Remedy("scaled taps", replace(target, scale_taps=True)),
        Remedy("peak scaling", replace(target, scaling=Scaling.PEAK)),
        Remedy("the sections as designed", replace(target, section_order=SectionOrder.DESIGNED)),
        Remedy("the full word length", replace(target, coefficient_bits=None)),
        *quieter,
        *(
            Remedy(f"{name} at the full word length", replace(other, coefficient_bits=None))
            for name, other in quieter
        ),
        *(
            Remedy(f"{bits}-bit samples", replace(target, data_bits=bits))
            for bits in (*_COMMON_SAMPLE_BITS, target.max_bits)
            if target.sample_bits < bits <= target.max_bits
        ),
        Remedy(f"a cascade in {target.arithmetic.label}", _reset_target(target, target.arithmetic)),
    ]
    distinct = {
        trial.target: trial
        for trial in reversed(trials)
        if trial.target != target and _is_suited(trial.target)
    }
    return (trial for trial in trials if distinct.get(trial.target) is trial)


def _generate_finer_arithmetic_remedies(target: Target) -> Iterator[Remedy]:
    arithmetics = list(Arithmetic)
    finer = arithmetics[: arithmetics.index(target.arithmetic)][::-1]
    if target.arithmetic is Arithmetic.F32:
        finer.insert(0, Arithmetic.Q31)
    trials = [Remedy(a.label, target.with_arithmetic(a)) for a in finer]
    for structure in (Structure.CASCADE, Structure.ERROR_FEEDBACK, Structure.STATE_VARIABLE):
        name = "a cascade" if structure is Structure.CASCADE else f"the {structure} structure"
        trials += [Remedy(f"{name} in {a.label}", _reset_target(target, a, structure)) for a in finer]
    return (trial for trial in trials if _is_suited(trial.target))


def _reset_target(target: Target, arithmetic: Arithmetic, structure: Structure | None = None) -> Target:
    """The default target in `arithmetic`. It keeps `scale_taps`, on which the export format may depend."""
    return Target(structure=cast(Structure, structure), arithmetic=arithmetic, scale_taps=target.scale_taps)


def _is_suited(target: Target) -> bool:
    return target.arithmetic in get_structure_type(target.structure).arithmetics
