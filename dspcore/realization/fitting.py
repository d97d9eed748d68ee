"""Fit: a search for quantized coefficients that meet the spec at the designed gain, with the least noise.

An integer order leaves a margin inside the mask. Each attempt divides that margin differently between
passband and stopband, rounds, and searches nearby values. Only the verdict accepts a result.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.datapath.target import MIN_BITS
from dspcore.design.compliance import TOLERANCE_DB
from dspcore.design.design import Design
from dspcore.design.fitted import Fitted, FittedSections, SectionChain
from dspcore.design.mask import ToleranceMask
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Fir, Stability
from dspcore.filters.filter import Filter
from dspcore.progress import Progress, ignore_progress, scale_progress
from dspcore.realization.channels import search_channels
from dspcore.realization.quantization.bounds import compute_bounds, make_search_grid
from dspcore.realization.quantization.chain import collect_sections, has_unity_dc
from dspcore.realization.quantization.descent import Descent, GainTarget
from dspcore.realization.quantization.ordering import Arrangement, compute_noise_gain, find_quiet_arrangement
from dspcore.realization.quantization.reference_gain import (
    GAIN_TOLERANCES_DB,
    find_reference_frequency,
    measure_reference_gain,
)
from dspcore.realization.quantization.resampler_search import fit_resampler
from dspcore.realization.quantization.tap_search import fit_fir_stages
from dspcore.realization.structures import (
    get_structure_type,
    realize,
    realize_standalone_stages,
    validate_design,
)
from dspcore.realization.structures.realization import OVER_FULL_SCALE_DB
from dspcore.realization.verdict.judge import (
    compute_simulated_verdict,
    format_target_advice,
    judge,
    meets_spec,
)
from dspcore.realization.verdict.simulation import measure_noise
from dspcore.realization.verdict.spec_check import check_specs
from dspcore.realization.verdict.static_check import compute_float64_verdict, compute_static_verdict

MAX_SECTION_COUNT = 128

_INITIAL_FRACTIONS = (0.5, 0.3, 0.7, 0.12, 0.88)
"""The passband's fraction of the margin. These attempts are compared; later ones end at the first success."""
_MAX_ATTEMPT_COUNT = 40
_MAX_GAIN_ATTEMPT_COUNT = 16
"""The limit at each order once a result meets the spec, and only its gain is still out of tolerance."""
_MAX_REJECTED_COUNT = 8
"""The search ends once this many results have met the static check and failed the simulation."""
_MAX_WORK = 150_000_000
"""For each order, in gains evaluated: a second or two. One descent may take a fifth of it."""
_MAX_GRID_REFINEMENTS = 4
_ABORT_MISS_DB = 10.0
"""Abort an order if its first 10 attempts all violate the spec by more than this."""
_ABORT_PENALTY = _ABORT_MISS_DB**2


def fit(design: Design, *, progress: Progress = ignore_progress) -> Design:
    """The design with quantized coefficients that meet its spec on its target, at one more order at most.

    The gain at 0 Hz, or else at Nyquist or the passband's centre, stays within 0.1 % of the design's if the
    search can meet the spec so, and otherwise moves as little as it can. The same design always gives the
    same result.

    Args:
        design: A `Design`, whose target says what to fit it to.
        progress: Called with the fraction done, from 0 to 1. It may raise `CancelledError` to stop.

    Raises:
        TargetError: If no coefficients were found, with the targets that meet the spec.
    """
    validate_design(design)
    if design.has_channels:
        return search_channels(design, fit, fit, progress)
    result = search_fit(design, progress)
    if not meets_spec(result):
        raise make_no_fit_error(result)
    return result


def shortest_word_length(design: Design, *, progress: Progress = ignore_progress) -> Design:
    """The design fitted with the fewest coefficient bits at which Fit succeeds, found by bisection.

    If Fit preserves the gain at the full word length, the result preserves it too. The arguments and errors
    are those of `fit`.
    """
    validate_design(design)
    if design.has_channels:
        return search_channels(design, shortest_word_length, fit, progress)
    failing_bits, passing_bits = MIN_BITS - 1, design.target.max_bits
    step_count = 1 + math.ceil(math.log2(passing_bits - failing_bits))

    def search_at(bits: int, step: int) -> Design:
        trial = design.with_target(replace(design.target, coefficient_bits=bits))
        return search_fit(trial, scale_progress(progress, step / step_count, (step + 1) / step_count))

    best = search_at(passing_bits, 0)
    if not meets_spec(best):
        raise make_no_fit_error(best)
    must_preserve_gain = not measure_gain_error(best)
    for step in range(1, step_count):
        if (bits := (failing_bits + passing_bits + 1) // 2) == passing_bits:
            break
        result = search_at(bits, step)
        if meets_spec(result) and not (must_preserve_gain and measure_gain_error(result)):
            passing_bits, best = bits, result
        else:
            failing_bits = bits
    return best


def make_no_fit_error(nearest: Design) -> TargetError:
    """`nearest` is a result of `search_fit` that misses its spec."""
    design = replace(nearest, fitted=None)
    if not compute_float64_verdict(design).meets_spec:
        return TargetError(judge(design).explanation)
    try:
        realize(nearest)
        fault = (compute_static_verdict(nearest).faults or compute_simulated_verdict(nearest).faults)[0]
        cause = f"{'With the best coefficients' if nearest.fitted else 'Plainly rounded'}, {fault}."
    except TargetError as error:
        cause = str(error)
    advice = format_target_advice(design)
    if any(
        recipe.drawn_mask and filter.sections and not _has_margin(filter, recipe)
        for recipe, filter in design.active
    ):
        advice += " A prototype designed from the mask has a margin that the optimizer can use."
    return TargetError(
        f"No coefficients meet the spec ({design.describe_target()}). {cause} {advice}".rstrip()
    )


def measure_gain_error(design: Design) -> float:
    """How far the realized reference gain is from the designed one, in dB, or 0 if it is within tolerance."""
    gain = measure_reference_gain(design, realize(design).filter)
    return 0.0 if gain.is_preserved else abs(gain.realized_db - gain.designed_db)


def search_fit(design: Design, progress: Progress) -> Design:
    """As `fit`, but where that raises, this returns the nearest miss: check it with `meets_spec`."""
    design = replace(design, fitted=None)
    if (count := len(design.segments)) > 1:
        parts = tuple(
            search_fit(segment, scale_progress(progress, index / count, (index + 1) / count)).fitted
            or Fitted(())
            for index, segment in enumerate(design.segments)
        )
        return replace(design, fitted=Fitted((), parts) if any(part.stages for part in parts) else None)
    if design.filter.is_multirate:
        return replace(design, fitted=fit_resampler(design, progress))
    stages: tuple[Fir, ...] = ()
    if design.filter.get_stages(Fir) and not design.target.is_exact:
        fraction = 0.5 if design.filter.sections else 1.0
        stages = fit_fir_stages(design, scale_progress(progress, 0, fraction))
        progress = scale_progress(progress, fraction, 1)
    rounded = replace(design, fitted=Fitted(stages)) if stages else design
    if (
        not 0 < len(design.filter.sections) <= MAX_SECTION_COUNT
        or design.filter.stability is not Stability.STABLE
        or (design.target.is_exact and meets_spec(rounded))
    ):
        return rounded
    try:
        search = _SectionSearch(rounded)
    except TargetError:
        return rounded
    return search.run(progress)


class _SectionSearch:
    """The search for the sections of `design`. Every result keeps the FIR stages that are fitted already."""

    def __init__(self, design: Design) -> None:
        """Raises `TargetError` if the target cannot hold a delay line or an FIR stage."""
        self._design = design
        self._realization_type = get_structure_type(design.target.structure)
        self._reference_hz = find_reference_frequency(design)
        gain_db = self._measure_gain_db(design.filter)
        gain_db -= sum(self._measure_gain_db(stage.filter) for stage in realize_standalone_stages(design))
        self._gain_target = GainTarget(self._reference_hz / design.sample_rate_hz, gain_db)
        self._accepted: list[Design] = []
        self._rejected: list[Design] = []
        """Results that pass the static check and fail the simulation."""
        self._gain_error_db = math.inf
        """The least among the accepted results."""

    def run(self, progress: Progress) -> Design:
        """The plainly rounded sections are a candidate too, and the default result."""
        rounded = self._design
        members = [i for i, (recipe, filter) in enumerate(self._design.active) if _has_margin(filter, recipe)]
        # Each plan lists the members whose order is raised by one.
        plans: list[list[int]] = [[]]
        plans += [[member] for member in members] if 1 < len(members) <= 3 else []
        plans += [members] if members else []
        is_rounded_usable = meets_spec(rounded)
        if is_rounded_usable and not _has_internal_overflow(rounded):
            self._accept_best([rounded])
        for step, raised in enumerate(plans):
            is_cascade = self._realization_type.is_cascade
            start, middle, stop = (step + np.array([0, 0 if is_cascade else 0.3, 1])) / len(plans)
            previous_count = len(self._accepted)
            if not is_cascade:
                self._collect(self._round_designs(raised, scale_progress(progress, start, middle)))
            if is_cascade or self._gain_error_db or len(self._accepted) == previous_count:
                self._collect(self._search_designs(raised, scale_progress(progress, middle, stop)))
            if not self._gain_error_db:
                break
            if step and previous_count:
                # A higher order is kept only if it preserves the gain.
                del self._accepted[previous_count:]
            if not self._accepted and (self._rejected or is_rounded_usable):
                # A higher order would only be noisier.
                break
        return min(
            self._accepted or [rounded] * is_rounded_usable or self._rejected, key=_rank, default=rounded
        )

    def _collect(self, attempts: Iterator[list[Design]]) -> None:
        """Judge the results of the initial attempts together, and then those of each later one."""
        pending: list[Design] = []
        for count, results in enumerate(attempts, 1):
            pending += results
            if count >= len(_INITIAL_FRACTIONS):
                self._accept_best(pending)
                pending = []
                has_enough = self._accepted and count >= _MAX_GAIN_ATTEMPT_COUNT
                if not self._gain_error_db or has_enough or len(self._rejected) >= _MAX_REJECTED_COUNT:
                    return
        self._accept_best(pending)

    def _accept_best(self, results: list[Design]) -> None:
        """Accept the best result that passes the simulation, unless an earlier one is nearer in gain."""
        for result in sorted(results, key=_rank):
            if (error_db := measure_gain_error(result)) > self._gain_error_db:
                return
            if meets_spec(result):
                self._accepted.append(result)
                self._gain_error_db = error_db
                return
            self._rejected.append(result)

    def _apply(self, sections: FittedSections) -> Design:
        fir_stages = self._design.fitted.stages if self._design.fitted else ()
        return replace(self._design, fitted=Fitted((sections, *fir_stages)))

    def _measure_gain_db(self, filter: Filter) -> float:
        return float(filter.gain_db([self._reference_hz])[0])

    def _design_members(self, raised: list[int], fraction: float) -> tuple[Filter, ...]:
        """Each member at its designed reference gain. Raises `SpecError` if one cannot be designed so."""
        filters = []
        for index, (recipe, designed) in enumerate(self._design.active):
            filter = recipe.with_margin(
                self._design.sample_rate_hz, extra_order=int(index in raised), passband_fraction=fraction
            )
            if filter:
                # Outside the member's passband, the two gains are unrelated.
                change_db = self._measure_gain_db(designed) - self._measure_gain_db(filter)
                filter = _scale_filter(filter, change_db if abs(change_db) < _ABORT_MISS_DB else 0)
            filters.append(filter or designed)
        return tuple(filters)

    def _round_designs(self, raised: list[int], progress: Progress) -> Iterator[list[Design]]:
        """For each attempt, what plain rounding gives that passes the static check."""
        masks, min_miss_db = [recipe.drawn_mask for recipe, _ in self._design.active], math.inf
        # Each rounding finds all the roots of two polynomials.
        order = sum(section.order for section in self._design.filter.sections)
        attempt_count = min(_MAX_ATTEMPT_COUNT, max(2, 1000 // max(order, 1))) if any(masks) else 1
        for attempt in range(attempt_count):
            if attempt >= 2 * len(_INITIAL_FRACTIONS) and min_miss_db > _ABORT_MISS_DB:
                return
            progress(attempt / attempt_count)
            try:
                filters = self._design_members(raised, _get_passband_fraction(attempt))
            except SpecError:
                continue
            centring_db = np.array([_compute_centring_db(*pair) for pair in zip(filters, masks, strict=True)])
            centred = self._round_filters(filters, centring_db)
            min_miss_db = min(min_miss_db, miss_db := _measure_miss_db(centred))
            trials = self._generate_gain_trials(filters, centring_db, centred) if miss_db < 1 else iter(())
            yield list(islice(filter(_meets_static_check, trials), 1))

    def _generate_gain_trials(
        self, filters: tuple[Filter, ...], centring_db: Floats, centred: Design
    ) -> Iterator[Design]:
        """Roundings from the designed gain to that of `centred`, which has the most margin in the mask."""
        corrections_db = np.zeros(len(filters))
        first = next(index for index, filter in enumerate(filters) if filter.sections)
        # The numerator compensates for the gain change that rounding the poles causes.
        for _ in range(3):
            trial = self._round_filters(filters, corrections_db)
            if not math.isfinite(_measure_miss_db(trial)):
                break
            gain = measure_reference_gain(trial, realize(trial).filter)
            if gain.is_preserved:
                yield trial
                break
            corrections_db[first] += np.clip(gain.designed_db - gain.realized_db, -1, 1)
        for fraction in (0.1, 0.4):
            yield self._round_filters(filters, corrections_db + fraction * (centring_db - corrections_db))
        yield centred

    def _round_filters(self, filters: tuple[Filter, ...], gains_db: Floats) -> Design:
        chain = collect_sections(tuple(map(_scale_filter, filters, gains_db.tolist(), strict=True)))
        return self._apply(FittedSections(sections=chain.sections, members=chain.members))

    def _search_designs(self, raised: list[int], progress: Progress) -> Iterator[list[Design]]:
        """For each attempt, what the structure's local search finds that passes the static check."""
        design, is_cascade, generator = (
            self._design,
            self._realization_type.is_cascade,
            np.random.default_rng(0),
        )
        arrangement, work, min_penalty, min_error_db = None, 0, math.inf, math.inf
        visited: set[SectionChain] = set()
        must_preserve_gain = bool(raised and self._accepted)
        for attempt in range(_MAX_ATTEMPT_COUNT):
            is_late = attempt >= len(_INITIAL_FRACTIONS)
            # Outside a cascade, the numerators are rounded by least squares, so attempts differ little.
            may_abort = attempt >= (2 * len(_INITIAL_FRACTIONS) if is_cascade else 3)
            if work > _MAX_WORK or (may_abort and min_penalty > _ABORT_PENALTY):
                return
            fraction = max(attempt / _MAX_ATTEMPT_COUNT, work / _MAX_WORK)
            report = scale_progress(progress, fraction, fraction)
            report(0)
            try:
                source = collect_sections(self._design_members(raised, _get_passband_fraction(attempt)))
            except SpecError:
                continue
            count = len(source.sections)
            if arrangement is None or len(arrangement.poles) != count:
                arrangement = (
                    find_quiet_arrangement(source, design.target, report)
                    if is_cascade
                    else Arrangement.from_count(count)
                )
            # The quietest arrangement is not always one that rounds well.
            chain = (Arrangement.from_count(count) if is_late and attempt % 4 == 3 else arrangement).apply_to(
                source
            )
            is_dithered = chain in visited or (is_late and attempt % 2 == 0)
            dither = generator.uniform(-0.6, 0.6, (count, 2)) * is_dithered
            visited.add(chain)
            grid = np.union1d(make_search_grid(design, source), self._gain_target.normalized_frequency)
            try:
                search = self._realization_type.make_search(
                    replace(chain, unity_dc=has_unity_dc(design) and not design.target.is_exact),
                    design.target,
                    grid,
                    compute_bounds(design, grid),
                )
            except TargetError:
                continue
            if search is None:
                return
            search.set_gain_target(self._gain_target)
            if not design.target.is_exact:
                search.round(dither)
            # Only a smaller gain error is an improvement. The initial results have not been judged yet.
            limit_db = self._gain_error_db if is_late else min(self._gain_error_db, min_error_db)
            result = self._search_gain_tolerances(search, 0 if must_preserve_gain else limit_db, report)
            if result:
                min_error_db = min(min_error_db, measure_gain_error(result))
            work, min_penalty = work + search.work, min(min_penalty, search.compute_spec_penalty())
            yield [result] if result else []

    def _search_gain_tolerances(self, search: Descent, limit_db: float, progress: Progress) -> Design | None:
        """Descend at the tightest gain tolerance, and then at each wider one up to `limit_db`."""
        for index, tolerance_db in enumerate(GAIN_TOLERANCES_DB):
            if index and tolerance_db > limit_db:
                break
            if index and math.isfinite(tolerance_db) and search.compute_spec_penalty() > _ABORT_PENALTY:
                continue
            search.gain_tolerance_db = tolerance_db
            if result := self._refine(search, progress):
                return result
        return None

    def _refine(self, search: Descent, progress: Progress) -> Design | None:
        """Descend on the grid, check between its points, and add those where the spec is violated."""
        design = self._design
        for _ in range(_MAX_GRID_REFINEMENTS):
            is_feasible = search.descend(_MAX_WORK // 5, lambda: progress(0))
            has_gain = abs(search.compute_gain_error_db()) <= 1.2 * search.gain_tolerance_db
            if not has_gain or search.compute_spec_penalty() > _ABORT_PENALTY:
                return None
            trial = self._apply(search.get_result())
            try:
                realization = realize(trial)
            except TargetError:
                return None
            if realization.filter.stability is not Stability.STABLE:
                return None
            findings = check_specs(trial, realization)
            # Stricter than the verdict's tolerance, so that a check by other arithmetic agrees with it.
            has_margin = all(check.margin_db > -0.9 * TOLERANCE_DB for _, check in findings.checks)
            if (
                has_margin
                and not findings.faults
                and not (self._realization_type.is_cascade and _has_internal_overflow(trial))
            ):
                return trial
            if not is_feasible:
                return None
            worst_hz = [hz for _, check in findings.checks for hz in check.worst_hz]
            worst_hz.append(realization.stages[0].find_stored_peak(()).frequency_hz)
            grid = np.union1d(search.grid, np.array(worst_hz) / design.sample_rate_hz)
            if not findings.checks:
                grid = np.union1d(
                    grid, make_frequency_grid(Filter(1.0, realization.filter.sections), count=2)
                )
            search.use_grid(grid, compute_bounds(design, grid))
        return None


def _has_margin(filter: Filter, recipe: Recipe) -> bool:
    return recipe.with_margin(filter.sample_rate_hz, extra_order=0, passband_fraction=0.5) is not None


def _get_passband_fraction(attempt: int) -> float:
    if attempt < len(_INITIAL_FRACTIONS):
        return _INITIAL_FRACTIONS[attempt]
    # Multiples of the golden ratio cover the range evenly.
    return 0.05 + 0.9 * (attempt * (math.sqrt(5) - 1) / 2 % 1)


def _rank(design: Design) -> tuple[float, float]:
    """The gain error and then the noise, as a sort key."""
    realization = realize(design)
    if realization.section_stage and realization.section_stage.is_cascade:
        return measure_gain_error(design), compute_noise_gain(realization.sections, design.target)
    return measure_gain_error(design), -measure_noise(realization).snr_db


def _has_internal_overflow(design: Design) -> bool:
    """Whether a section's peak gain exceeds both 0 dB and the peak gain of the last section."""
    stage = realize(design).section_stage
    return (
        stage is not None
        and stage.find_stored_peak().value > max(stage.find_output_peak().value, 0) + OVER_FULL_SCALE_DB
    )


def _meets_static_check(design: Design) -> bool:
    return _measure_miss_db(design) <= TOLERANCE_DB and compute_static_verdict(design).meets_spec


def _measure_miss_db(design: Design) -> float:
    try:
        realization = realize(design)
    except TargetError:
        return math.inf
    if realization.filter.stability is not Stability.STABLE:
        return math.inf
    return max((-check.margin_db for _, check in check_specs(design, realization).checks), default=0.0)


def _compute_centring_db(filter: Filter, mask: ToleranceMask | None) -> float:
    """The gain change that centres the passband in the mask."""
    if mask is None or mask.unity_dc:
        return 0.0
    compliance = mask.check(filter)
    return -compliance.passband_max.value - (mask.ripple_db - compliance.ripple_db) / 2


def _scale_filter(filter: Filter, gain_db: float) -> Filter:
    """The sections of `filter`, with `gain_db` in the first."""
    scaled = (section.scale(10 ** (gain_db / 20)) for section in filter.sections[:1])
    return Filter(filter.sample_rate_hz, (*scaled, *filter.sections[1:]))
