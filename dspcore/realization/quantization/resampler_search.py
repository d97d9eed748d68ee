"""Fit for a resampler: each stage's taps are rounded together, against the margin that the others leave."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.compliance import TOLERANCE_DB
from dspcore.design.design import Design
from dspcore.design.fitted import Fitted
from dspcore.design.spec import Spec
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Fir, PolyphaseFir, StandaloneStage
from dspcore.filters.filter import Filter
from dspcore.progress import Progress, reporting_to, scale_progress
from dspcore.realization.quantization.resampler import quantize_resampler, quantize_stage, scale_stages
from dspcore.realization.quantization.tap_rounding import GainLimits, GainPin, TapSearch

_MAX_TAP_COUNT = 2048
"""A longer stage stays plainly rounded."""
_MAX_FREQUENCY_COUNT = 2**22
"""So does one whose search would evaluate the other stages at more aliases than this."""
_ROUND_COUNT = 5
_MARGIN_STEPS = (1, 2)
"""The `extra_order` of each redesign, if the designed stages have too little margin."""


def fit_resampler(design: Design, progress: Progress) -> Fitted | None:
    """For a design of one member. None if plain rounding meets its spec, or if no search does."""
    spec = design.active[0][0].spec
    if not (spec and design.target.fixed_bits):
        return None

    def meets_spec(stages: tuple[StandaloneStage, ...]) -> bool:
        return spec.check(Filter(design.sample_rate_hz, stages)).margin_db > -0.9 * TOLERANCE_DB

    try:
        if meets_spec(tuple(stage for stage, _ in quantize_resampler(design))):
            return None
        for ideal, report in _generate_designs(design, progress):
            # Plain taps come first, because every consumer can run them.
            for fill_word in (False, True)[: 1 + design.target.scale_taps]:
                if meets_spec(stages := _search_stages(design, spec, ideal, report, fill_word=fill_word)):
                    return Fitted(stages)
    except TargetError:
        pass
    return None


def _generate_designs(design: Design, progress: Progress) -> Iterator[tuple[Filter, Progress]]:
    """The designed filter, and then ones with more margin that have no other kind of stage."""
    (recipe, designed), count = design.active[0], 1 + len(_MARGIN_STEPS)
    yield designed, scale_progress(progress, 0, 1 / count)
    for step in _MARGIN_STEPS:
        middle = (step + 0.5) / count
        try:
            with reporting_to(scale_progress(progress, step / count, middle)):
                filter = recipe.with_margin(design.sample_rate_hz, extra_order=step, passband_fraction=0.5)
        except SpecError:
            return
        if filter and {*map(type, filter.stages)} <= {Fir, PolyphaseFir, *map(type, designed.stages)}:
            yield filter, scale_progress(progress, middle, (step + 1) / count)


def _search_stages(
    design: Design, spec: Spec, ideal: Filter, progress: Progress, *, fill_word: bool
) -> tuple[StandaloneStage, ...]:
    """From the shortest stage to the longest, which has the most freedom to correct the others' errors."""
    stages = list(scale_stages(ideal, design.target))
    for number, index in enumerate(np.argsort([len(stage.coefficients) for stage in stages], kind="stable")):
        report = scale_progress(progress, number / len(stages), number / len(stages))
        stage, (best, quantizer) = (
            stages[index],
            quantize_stage(stages[index], design.target, fill_word=fill_word),
        )
        taps, up = stage.coefficients, stage.ratio.numerator
        limits = _StageLimits(spec, ideal, replace(ideal, stages=tuple(stages)), int(index))
        stages[index] = best
        size = 64 * len(taps) * limits.factor
        if (
            not isinstance(stage, Fir | PolyphaseFir)
            or len(taps) > _MAX_TAP_COUNT
            or size > _MAX_FREQUENCY_COUNT
        ):
            continue
        step = float(quantizer.compute_steps(taps).max()) / up
        total = float(best.coefficients.sum())
        pin = GainPin(0.0, total / up - step / 2, total / up + step / 2)
        search = TapSearch(taps / up, step, limits.compute, limits.edges, partial(report, 0), pin)
        min_error = float(search.compute_errors(best.coefficients / up).max())
        for candidate, error in search.generate_rounds(_ROUND_COUNT):
            words = quantizer.quantize(candidate * up)
            if error < min_error and words.sum() == total and quantizer.is_in_range(words).all():
                stages[index], min_error = stage.with_coefficients(words), error
    return tuple(stages)


class _StageLimits:
    """The gain that the stage at `index` of `filter` may have, at all the frequencies that alias together."""

    def __init__(self, spec: Spec, ideal: Filter, filter: Filter, index: int) -> None:
        self._spec, self._ideal, equivalent = spec, ideal, filter.equivalent
        self.factor: int = equivalent.stages[index].factor  # type: ignore[attr-defined]
        self._others = replace(equivalent, stages=equivalent.stages[:index] + equivalent.stages[index + 1 :])
        self._rate_hz = equivalent.sample_rate_hz / self.factor
        edges = spec.list_search_frequencies_hz(ideal.sample_rate_hz) / self._rate_hz
        self.edges = np.abs(edges - np.rint(edges))[edges > 0]

    def compute(self, normalized_frequencies: Floats) -> GainLimits:
        aliases = (np.arange(self.factor)[:, None] + normalized_frequencies) / self.factor
        frequencies_hz = np.minimum(aliases, 1 - aliases).ravel() * self._others.sample_rate_hz
        bounds = self._spec.compute_gain_bounds(self._ideal, np.maximum(frequencies_hz, 1e-9 * self._rate_hz))
        assert bounds
        others_db = self._others.gain_db(frequencies_hz)
        lower, upper = (
            10 ** (np.minimum(db - others_db, 100) / 20).reshape(aliases.shape) for db in bounds[:2]
        )
        # Limits that contradict each other cannot be met, but the search needs an interval.
        return GainLimits(lower.max(axis=0), np.maximum(upper.min(axis=0), 1.00001 * lower.max(axis=0)))
