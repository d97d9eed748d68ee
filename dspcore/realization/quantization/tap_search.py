"""Fit for FIR stages: search the integer taps, add a few taps if that fails, and scale them up last."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dspcore.analysis.extremes import find_peak_gain
from dspcore.arrays import Floats
from dspcore.design.compliance import TOLERANCE_DB
from dspcore.design.design import Design
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.filters.stage import to_decibels
from dspcore.fir.lengths import TrialProgress, clamp_length
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.fir.methods import METHODS
from dspcore.fir.special import Halfband, Hilbert
from dspcore.progress import Progress, ignore_progress, reporting_to, scale_progress
from dspcore.realization.quantization.chain import (
    has_unity_dc,
    list_member_stages,
    list_requirements,
    select_designed_members,
)
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.realization.quantization.reference_gain import GAIN_TOLERANCES_DB, find_reference_frequency
from dspcore.realization.quantization.tap_rounding import GainLimits, GainPin, TapSearch
from dspcore.realization.quantization.tolerance import Tolerance

_MAX_TAP_COUNT = 8191
_MAX_ROUND_COUNT = 6
_ROUND_TAPS = 4000
"""Longer filters get fewer rounds at each length: this over the length."""
_MAX_SEARCHED_ERROR = 1.2
"""Errors are in units of the tolerance. After two rounds, more of them do not bring this one down to 1."""
_MAX_ROUNDING_ERROR = 1.8
"""Once rounding alone adds this much error, more taps cannot provide the margin for it."""
_MIN_ERROR_FRACTION = 0.8
"""At another length, rounding adds at least about this fraction of the error that it did at the last."""
_MAX_EXTRA_FRACTION = 0.35
_MIN_PIN_TOLERANCE = 1e-5
_MAX_GAIN_LENGTH_COUNT = 4
"""How many lengths are searched for the designed gain, once one meets the spec at another gain."""


def fit_fir_stages(design: Design, progress: Progress) -> tuple[Fir, ...]:
    """One for each of the design's FIR stages, or none if they all stay plainly rounded."""
    stages = designed = design.filter.get_stages(Fir)
    for index, stage in enumerate(designed):
        if stage.order < _MAX_TAP_COUNT:
            report = TrialProgress(scale_progress(progress, index / len(stages), (index + 1) / len(stages)))
            fitted = _StageFit(design, stages, index, report).search() or stage
            stages = (*stages[:index], fitted, *stages[index + 1 :])
    return () if stages == designed else stages


def quantize_stage(design: Design, quantizer: Quantizer, coefficients: Floats) -> Floats:
    """Round the coefficients of a standalone stage. For unity DC gain they are taps, and sum to 1."""
    return (
        quantizer.quantize_with_sum(coefficients, 1.0)
        if has_unity_dc(design)
        else quantizer.quantize(coefficients)
    )


def choose_tap_quantizer(design: Design, index: int, plain: Quantizer) -> Quantizer:
    """For the FIR stage at `index`: `plain`, or one that fills the word where that misses the spec."""
    designed = design.filter.get_stages(Fir)
    stages = (design.fitted and design.fitted.get_stages(Fir)) or designed
    taps = stages[index].coefficients
    scaled = Quantizer.from_range(design.target, taps, fill_word=True)
    if (
        not design.target.scale_taps
        or scaled == plain
        or np.array_equal(rounded := quantize_stage(design, plain, taps), taps)
    ):
        return plain
    # Fit has chosen the fraction bits of its taps, and a check of very many taps would delay every edit.
    if stages[index] != designed[index] or len(taps) > _MAX_TAP_COUNT:
        return scaled
    stage_fit = _StageFit(design, designed, index, TrialProgress(ignore_progress))
    return plain if stage_fit.meets_spec(rounded) else scaled


class _Outcome(NamedTuple):
    """Of the search at one length and one gain tolerance."""

    taps: Floats | None
    rounding_error: float
    """What rounding added to the design's error, in units of the tolerance. NaN if there was no search."""


class _StageFit:
    """The FIR stage at `index`, with the other `stages` fixed."""

    def __init__(self, design: Design, stages: tuple[Fir, ...], index: int, progress: TrialProgress) -> None:
        self._design, self._stage, self._progress = design, stages[index], progress
        self._rate_hz, members = (
            design.sample_rate_hz,
            [member for _, member in list_member_stages(design, Fir)],
        )
        self._recipe, own = design.active[members[index]]
        self._is_whole_member = len(own.stages) == 1
        self._reference = np.array([find_reference_frequency(design) / self._rate_hz])
        self._reference_gain = float(np.abs(self._stage.response(self._reference))[0])
        # The FIR stages divide the tolerance among them. Any sections correct the total afterwards.
        self._tolerances_db = [tolerance_db / len(stages) for tolerance_db in GAIN_TOLERANCES_DB]
        # Each spec that applies to this stage, with the other stages that it applies to.
        self._specs = [
            (
                spec,
                (
                    *(
                        stage
                        for stage in select_designed_members(design, judged).stages
                        if not isinstance(stage, Fir)
                    ),
                    *(stage for i, stage in enumerate(stages) if i != index and members[i] in judged),
                ),
            )
            for spec, judged, _ in list_requirements(design)
            if members[index] in judged
        ]

    def search(self) -> Fir | None:
        """None if rounding meets the spec at the designed gain, or if nothing meets the spec.

        Plain taps come first, because every consumer can run them: `arm_fir_*` has no post-shift.
        """
        target, designed = self._design.target, self._stage.coefficients
        try:
            plain = Quantizer.from_range(target, designed)
        except TargetError:
            return None
        fitted = self._search_lengths(fill_word=False)
        if fitted == Fir(quantize_stage(self._design, plain, designed)) and self._preserves_gain(
            fitted.coefficients
        ):
            return None
        can_scale = target.scale_taps and Quantizer.from_range(target, designed, fill_word=True) != plain
        return self._search_lengths(fill_word=True) if fitted is None and can_scale else fitted

    def _preserves_gain(self, taps: Floats) -> bool:
        return self._measure_gain_error_db(taps) <= self._tolerances_db[0]

    def _search_lengths(self, *, fill_word: bool) -> Fir | None:
        tightest_db, *wider_db = self._tolerances_db
        best, rounding_error, searched_count = None, 0.0, 0
        for attempt, taps in enumerate(self._generate_designs()):
            try:
                quantizer = Quantizer.from_range(self._design.target, taps, fill_word=fill_word)
            except TargetError:
                break
            search_at = partial(self._search_length, taps, quantizer, rounding_error if attempt else None)
            plain = quantize_stage(self._design, quantizer, taps)
            if self._preserves_gain(plain) and self.meets_spec(plain):
                return Fir(plain)
            candidate, error = search_at(tightest_db)
            if candidate is not None:
                return Fir(candidate)
            if best is None:
                # The gain is released, to learn whether this length can meet the spec at all.
                best, error = (plain, math.nan) if self.meets_spec(plain) else search_at(math.inf)
                for tolerance_db in wider_db:
                    if best is not None and tolerance_db < self._measure_gain_error_db(best):
                        candidate = search_at(tolerance_db).taps
                        best = best if candidate is None else candidate
            if not math.isnan(error):
                rounding_error, searched_count = error, searched_count + (best is not None)
            if rounding_error > _MAX_ROUNDING_ERROR or searched_count >= _MAX_GAIN_LENGTH_COUNT:
                break
        return None if best is None else Fir(best)

    def _search_length(
        self, taps: Floats, quantizer: Quantizer, previous_error: float | None, tolerance_db: float
    ) -> _Outcome:
        """`previous_error` is the rounding error at a shorter length, which may rule this one out."""
        edges_hz = np.concatenate(
            [[0.0], *(spec.list_search_frequencies_hz(self._rate_hz) for spec, _ in self._specs)]
        )
        step = float(quantizer.compute_steps(taps).max())
        gain, ratio = self._reference_gain, 10 ** (tolerance_db / 20)
        ideal = self._stage
        if has_unity_dc(self._design):
            # The mask follows the peak gain, which differs at each length.
            ideal = Fir(taps)
            # The last steps of the sum are corrected after the search.
            ratio = min(ratio, 1 + max(2 * step, _MIN_PIN_TOLERANCE))
        pin = GainPin(float(self._reference[0]), gain / ratio, gain * ratio) if ratio < math.inf else None
        search = TapSearch(
            taps, step, partial(self._compute_limits, ideal), edges_hz / self._rate_hz, self._progress, pin
        )
        if self._specs:
            search.optimize_gain()
        if pin and previous_error is not None:
            search.equalize()
        if (
            previous_error is not None
            and search.designed_error + _MIN_ERROR_FRACTION * min(previous_error, 1) > 1.05
        ):
            return _Outcome(None, math.nan)
        min_error, round_count = math.inf, 1 + min(max(_ROUND_TAPS // len(taps), 2), _MAX_ROUND_COUNT)
        for number, (rounded, error) in enumerate(search.generate_rounds(round_count)):
            candidate = quantize_stage(self._design, quantizer, rounded)
            if (
                error < min(min_error, _MAX_ROUNDING_ERROR)
                and self._measure_gain_error_db(candidate) <= 1.2 * tolerance_db
                and quantizer.is_in_range(candidate).all()
                and self.meets_spec(candidate)
            ):
                return _Outcome(candidate, error - search.designed_error)
            min_error = min(min_error, error)
            if number >= 2 and min_error > _MAX_SEARCHED_ERROR:
                break
        return _Outcome(None, min_error - search.designed_error)

    def _measure_gain_error_db(self, taps: Floats) -> float:
        gain = np.abs(Fir(taps).response(self._reference))[0]
        return abs(float(np.diff(to_decibels(np.array([gain, self._reference_gain])))[0]))

    def _generate_designs(self) -> Iterator[Floats]:
        """The designed taps, and then longer designs if the recipe left the length free."""
        yield self._stage.coefficients
        for longer in (
            _generate_longer_recipes(self._recipe, self._stage.order + 1) if self._is_whole_member else ()
        ):
            self._progress.count_trial()
            try:
                with reporting_to(lambda _: self._progress()):
                    (stage,) = longer.design(self._rate_hz).get_stages(Fir)
            except SpecError:
                return
            yield stage.coefficients

    def _compute_limits(self, ideal: Fir, normalized_frequencies: Floats) -> GainLimits:
        frequencies_hz, lowers, uppers = normalized_frequencies * self._rate_hz, [], []
        for spec, others in self._specs:
            if bounds := spec.compute_gain_bounds(Filter(self._rate_hz, (*others, ideal)), frequencies_hz):
                others_db = Filter(self._rate_hz, others).gain_db(frequencies_hz)
                lowers.append(bounds.lower_db - others_db)
                uppers.append(bounds.upper_db - others_db)
        if not lowers:
            own = Tolerance.from_filter(
                Filter(self._rate_hz, (self._stage,)), frequencies_hz
            ).to_gain_bounds()
            lowers, uppers = [own.lower_db], [own.upper_db]
        upper_db = np.minimum(np.min(uppers, axis=0), 0 if self._has_ceiling else 180)
        lower_db = np.minimum(np.max(lowers, axis=0), 180)
        # Half the verdict's tolerance is used, which in a very flat passband saves several taps.
        allowance_db = TOLERANCE_DB / 2 if self._specs else 0
        return GainLimits(10 ** ((lower_db - allowance_db) / 20), 10 ** ((upper_db + allowance_db) / 20))

    @property
    def _has_ceiling(self) -> bool:
        """Whether the gain must stay at or below 0 dB between the bands too."""
        # A mask for unity DC gain has its own, at the peak gain.
        return isinstance(self._recipe, FirMaskRecipe) and not self._recipe.has_unity_dc

    def meets_spec(self, taps: Floats) -> bool:
        """Stricter than the verdict's tolerance, so that a check by other arithmetic agrees with it."""
        stage, slack_db = Fir(taps), 0.9 * TOLERANCE_DB
        if not self._specs:
            normalized_frequencies = np.linspace(0, 0.5, max(8 * len(taps), 512))
            (lower, upper), gains = (
                self._compute_limits(self._stage, normalized_frequencies),
                np.abs(stage.response(normalized_frequencies)),
            )
            return bool(((lower <= gains) & (gains <= upper)).all())
        if self._has_ceiling and find_peak_gain(Filter(self._rate_hz, (stage,))).value > slack_db:
            return False
        return all(
            spec.check(Filter(self._rate_hz, (*others, stage))).margin_db > -slack_db
            for spec, others in self._specs
        )


def _generate_longer_recipes(recipe: Recipe, length: int) -> Iterator[Recipe]:
    """At ever larger steps, up to about a third longer."""
    if isinstance(recipe, FirMaskRecipe) and recipe.length is None:
        max_length = min(METHODS[recipe.method].max_tap_count, _MAX_TAP_COUNT)
        lengths = {
            clamp_length(length + extra, max_length, recipe.mask.band)
            for extra in _generate_extra_lengths(length)
        }
        yield from (replace(recipe, length=longer) for longer in sorted(lengths - {length}))
    elif isinstance(recipe, Halfband | Hilbert) and recipe.length is None:
        lengths = {min((length + extra) | 3, _MAX_TAP_COUNT) for extra in _generate_extra_lengths(length)}
        yield from (recipe.with_field("length", longer) for longer in sorted(lengths - {length}))


def _generate_extra_lengths(length: int) -> Iterator[int]:
    extra = 1 + length // 200
    while extra <= 4 + _MAX_EXTRA_FRACTION * length:
        yield extra
        extra = max(extra + 1 + length // 200, round(1.3 * extra))
