"""The static check: a verdict on the quantized coefficients alone, fast enough for interactive editing."""

import math
from collections import Counter
from dataclasses import replace
from functools import lru_cache

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.findings import Finding, make_finding
from dspcore.design.mask import Band
from dspcore.errors import TargetError
from dspcore.filters import Fir, Stability
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.chain import has_unity_dc, list_requirements
from dspcore.realization.quantization.reference_gain import measure_reference_gain
from dspcore.realization.structures import get_structure_type, realize
from dspcore.realization.structures.realization import OVER_FULL_SCALE_DB, Realization
from dspcore.realization.verdict.findings import Code
from dspcore.realization.verdict.spec_check import check_specs
from dspcore.realization.verdict.verdict import Outcome, Size, Verdict


@lru_cache(maxsize=16)
def compute_static_verdict(design: Design) -> Verdict:
    designed, arithmetic = design.filter.stability, design.target.arithmetic
    try:
        realization = realize(design)
    except TargetError as error:
        cause = str(error).removesuffix(".")
        is_too_coarse = get_structure_type(design.target.structure).is_cascade and arithmetic.is_fixed
        return Verdict(
            outcome=Outcome.UNREALIZABLE,
            stability=designed,
            arithmetic=arithmetic,
            sample_bits=design.target.sample_bits,
            fault_findings=(make_finding(Code.UNREALIZABLE, cause=cause[0].lower() + cause[1:]),),
            advice_findings=(make_finding(Code.TRY_FLOATING_POINT if is_too_coarse else Code.TRY_CASCADE),),
        )
    warnings = [warning for stage in realization.stages for warning in stage.list_warnings()]
    if arithmetic.is_fixed and designed is Stability.MARGINAL:
        warnings.append(make_finding(Code.UNBOUNDED_GAIN, arithmetic=arithmetic))
    verdict = Verdict(
        outcome=_get_passing_outcome(design),
        stability=realization.filter.stability,
        arithmetic=arithmetic,
        sample_bits=design.target.sample_bits,
        size=measure_size(design, realization),
        warning_findings=tuple(warnings),
    )
    verdict = _check_stability(verdict, design, realization.filter)
    if not verdict.meets_spec:
        return verdict
    return _check_gains(_check_response(verdict, design, realization), design, realization)


def compute_float64_verdict(design: Design) -> Verdict:
    """Before any target is chosen. If this misses, no target can help."""
    return compute_static_verdict(replace(design, target=Target(), fitted=None))


def can_be_fitted(design: Design) -> bool:
    try:
        realize(design)
    except TargetError:
        return False
    if design.filter.is_multirate:
        return design.filter.stability is Stability.STABLE
    # Without a search, Fit can only redistribute a spec's margin.
    has_freedom = (
        design.filter.sections
        if get_structure_type(design.target.structure).is_cascade
        else list_requirements(design)
    )
    return bool(has_freedom or design.filter.get_stages(Fir)) and design.filter.stability is Stability.STABLE


def locate_worst_pole(filter: Filter) -> Finding:
    """The fault of a `filter` that is not stable."""
    radius = max(
        abs(loop.gain) ** (1 / loop.samples) for stage in filter.stages for loop in stage.list_loops()
    )
    if radius > 1 + 1e-12:
        digits = max(5, 2 - int(math.log10(radius - 1)))
        return make_finding(Code.POLE_OUTSIDE_CIRCLE, radius=radius, digits=digits)
    is_repeated = filter.stability is Stability.UNSTABLE
    return make_finding(Code.REPEATED_POLE_ON_CIRCLE if is_repeated else Code.POLE_ON_CIRCLE)


def _check_stability(verdict: Verdict, design: Design, realized: Filter) -> Verdict:
    designed = design.filter.stability
    if designed is Stability.UNSTABLE or any(
        filter.stability is Stability.MARGINAL and not recipe.is_marginal_by_design
        for recipe, filter in design.active
    ):
        return replace(
            verdict,
            outcome=Outcome.UNSTABLE if designed is Stability.UNSTABLE else Outcome.MARGINAL,
            stability=designed,
            fault_findings=(locate_worst_pole(design.filter),),
            advice_findings=(make_finding(Code.STABILIZE),),
        )
    if realized.stability <= designed:
        return verdict
    return replace(
        verdict,
        outcome=Outcome.UNSTABLE_AFTER_ROUNDING,
        fault_findings=(locate_worst_pole(realized),),
        advice_findings=(_get_general_advice(design),),
    )


def _check_response(verdict: Verdict, design: Design, realization: Realization) -> Verdict:
    results = check_specs(design, realization)
    faults = results.faults
    if faults and realization.filter.is_silent and not design.filter.is_silent:
        faults = (make_finding(Code.ZERO_NUMERATOR),)
    # A spec requires a stable filter, even of a recipe that is marginal by design.
    if any(
        filter.stability is not Stability.STABLE
        for recipe, filter in design.active
        if recipe.spec or design.spec
    ):
        faults = (make_finding(Code.POLE_ON_CIRCLE), *faults)
    if not faults:
        return replace(verdict, spec_checks=results.checks, deviation_db=results.deviation_db)
    return replace(
        verdict,
        outcome=Outcome.MISSES_SPEC,
        spec_checks=results.checks,
        fault_findings=faults,
        advice_findings=(_get_general_advice(design),),
    )


def _check_gains(verdict: Verdict, design: Design, realization: Realization) -> Verdict:
    """Adds the DC, reference and peak gains, and the warnings about them."""
    verdict = replace(verdict, dc_gain=10 ** min(float(realization.filter.gain_db([0.0])[0]) / 20, 300))
    if verdict.stability is not Stability.STABLE:
        return verdict
    is_fixed, warnings = design.target.arithmetic.is_fixed, list(verdict.warning_findings)
    reference = measure_reference_gain(design, realization.filter) if design.fitted else None
    if reference and not reference.is_preserved:
        warnings.append(
            make_finding(
                Code.GAIN_CHANGED, frequency_hz=reference.frequency_hz, percent=100 * reference.change
            )
        )
    if design.requests_unity_dc and not has_unity_dc(design):
        warnings.append(make_finding(Code.UNITY_DC_LOST, gain=realization.filter.response(0)[0].real))
    is_masked = all(recipe.drawn_mask for recipe, _ in design.active)
    peak_db = realization.output_peak.value if is_fixed or not is_masked else 0.0
    if is_fixed and (level := realization.stored_peak).value > OVER_FULL_SCALE_DB:
        code = Code.INTERNAL_CLIPPING if level.value > peak_db + OVER_FULL_SCALE_DB else Code.OUTPUT_CLIPS
        warnings.append(
            make_finding(
                code, gain_db=level.value, frequency_hz=level.frequency_hz, max_input_dbfs=-level.value
            )
        )
    return replace(
        verdict,
        reference_gain=reference,
        peak_gain_db=peak_db if peak_db > OVER_FULL_SCALE_DB else None,
        warning_findings=tuple(warnings),
    )


def _get_passing_outcome(design: Design) -> Outcome:
    if not design.active:
        return Outcome.ALL_BYPASSED
    if design.filter.stability is Stability.MARGINAL:
        return Outcome.MARGINAL_BY_DESIGN
    if list_requirements(design):
        return Outcome.MEETS_SPEC
    return Outcome.STABLE if design.target.is_exact else Outcome.MATCHES_FLOAT64


def _get_general_advice(design: Design) -> Finding:
    """For a miss, without trying other targets."""
    if not get_structure_type(design.target.structure).is_cascade:
        return make_finding(Code.TRY_CASCADE)
    if design.target.is_exact:
        has_mask = any(recipe.drawn_mask for recipe, _ in design.active)
        return make_finding(Code.CHANGE_DESIGN, spec="mask" if has_mask else "spec")
    can_fit = not design.fitted and can_be_fitted(design)
    return make_finding(Code.TRY_FIT_OR_FINER_ARITHMETIC if can_fit else Code.TRY_FINER_ARITHMETIC)


def measure_size(design: Design, realization: Realization) -> Size | None:
    if not design.active:
        return None
    pole_count = sum(stage.order for stage in realization.stages) - design.filter.cancelled_pole_count
    if design.filter.is_multirate:
        pole_count = design.filter.order
    recipe = design.active[0][0]
    band = recipe.drawn_mask.band if recipe.drawn_mask else getattr(recipe, "band", None)
    has_two_edges = len(design.active) == 1 and isinstance(band, Band) and band.edge_count == 2
    stage_sizes: Counter[str] = Counter()
    for count, unit in (stage.size for stage in realization.stages):
        stage_sizes[unit] += count
    is_doubled = has_two_edges and pole_count % 2 == 0 and design.filter.has_only_sections
    return Size(pole_count // 2 if is_doubled else pole_count, pole_count, +stage_sizes)
