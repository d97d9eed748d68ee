"""Curve matching: equalizer bands or an FIR filter, the gain before them, and their tolerances."""

import math
from dataclasses import replace

import numpy as np

from dspcore.analysis.extremes import find_peak_gain
from dspcore.curves.band_fit import BandProblem, FittedBand, fit_bands
from dspcore.curves.curve_fir import CurveFir
from dspcore.curves.curve_spec import FADE_OCTAVES, MAX_NORMALIZED_FREQUENCY, CurveSpec
from dspcore.design.design import Design
from dspcore.design.parametric import MAX_GAIN_DB, clamp, round_significant
from dspcore.design.recipe import Recipe, design_cascade
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.fir.minimum_phase import Phase
from dspcore.progress import Progress, ignore_progress, reporting_to
from dspcore.special.equalizers import Gain, HighShelf, LowShelf, Peak
from dspcore.validation import validate_integer, validate_range, validate_sample_rate, validate_type

MAX_BAND_COUNT = 40
DEFAULT_BAND_COUNT, DEFAULT_MAX_GAIN_DB, DEFAULT_Q_RANGE = 10, 20.0, (0.2, 10.0)


_KINDS = (Peak, LowShelf, HighShelf)
_MIN_NORMALIZED_FREQUENCY = 1e-6
_WEIGHT_EXCLUDED, _WEIGHT_BEYOND_CURVE = 0.3, 0.002
"""The weights of an octave outside the range, relative to one inside."""
_RMS_MARGIN_DB, _PEAK_MARGIN_DB = 0.25, 1.0
_MAX_DEFAULT_RMS_DB = 3.0
"""The maximum default RMS tolerance."""


def match_bands(
    spec: CurveSpec,
    *,
    sample_rate_hz: float,
    bands: int = DEFAULT_BAND_COUNT,
    max_gain_db: float = DEFAULT_MAX_GAIN_DB,
    q_range: tuple[float, float] = DEFAULT_Q_RANGE,
    shelves: bool = True,
    progress: Progress = ignore_progress,
) -> Design:
    """Fit a gain, peaks and shelves to `spec` with minimum RMS error. The result is deterministic.

    Args:
        spec: It becomes the design's spec. A tolerance that is None is set a little above the error,
            but the RMS one to 3 dB at most.
        sample_rate_hz: In Hz.
        bands: From 1 to 40.
        max_gain_db: The maximum boost or cut of one band.
        q_range: The minimum and maximum Q. A shelf's Q is also limited to 0.4 to 1, within this range.
        shelves: Whether bands may be shelves.
        progress: Called with the fraction done. It may raise `CancelledError`.

    Raises:
        SpecError: Naming the argument at fault.
    """
    _validate_arguments(spec, sample_rate_hz)
    validate_integer(bands, 1, MAX_BAND_COUNT, "bands", "number of bands")
    validate_range(max_gain_db, 0.1, 60, "max_gain_db", "maximum gain of a band", "dB")
    if np.shape(q_range) != (2,):
        raise SpecError(f"The Q range must be a minimum and a maximum, got {q_range!r}.", "q_range")
    validate_range(q_range[0], 0.05, 100, "q_range", "minimum Q")
    validate_range(q_range[1], q_range[0], 100, "q_range", "maximum Q")
    problem = _build_problem(spec, sample_rate_hz, max_gain_db, q_range, shelves)
    fitted_bands = fit_bands(problem, bands, progress)

    def make_recipes(boost_scale: float) -> list[Recipe]:
        return [_make_recipe(band, boost_scale, problem, sample_rate_hz) for band in fitted_bands]

    def meets_boost_limit(boost_scale: float) -> bool:
        return (
            find_peak_gain(design_cascade(make_recipes(boost_scale), sample_rate_hz)).value
            <= problem.max_boost_db + 0.005
        )

    # The optimizer treats the boost limit as a penalty. Enforce it by bisecting a scale for the boosts.
    low, high = (1.0, 1.0) if meets_boost_limit(1) else (0.0, 1.0)
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if meets_boost_limit(middle) else (low, middle)
    return _build_design(make_recipes(low), spec, sample_rate_hz)


def match_fir(
    spec: CurveSpec,
    *,
    sample_rate_hz: float,
    taps: int = 4096,
    phase: Phase = Phase.MINIMUM,
    progress: Progress = ignore_progress,
) -> Design:
    """Fit a gain and an FIR filter of 8 to 65,536 `taps` and "minimum" or "linear" `phase` to `spec`.

    The other arguments and the errors are those of `match_bands`.
    """
    _validate_arguments(spec, sample_rate_hz)
    with reporting_to(progress):
        return _build_design([CurveFir(curve=spec.target_gain, taps=taps, phase=phase)], spec, sample_rate_hz)


def _validate_arguments(spec: CurveSpec, sample_rate_hz: float) -> None:
    validate_type(spec, CurveSpec, "spec", "For example: CurveSpec(curve=read_curve(path)).")
    validate_sample_rate(sample_rate_hz)
    spec.sample_target(sample_rate_hz)


def _build_design(recipes: list[Recipe], spec: CurveSpec, sample_rate_hz: float) -> Design:
    filter = Design.of(*recipes, sample_rate_hz=sample_rate_hz).filter
    design = Design.of(*_make_leading_gain(filter, spec), *recipes, sample_rate_hz=sample_rate_hz)
    return design.with_spec(_with_tolerances(spec, filter))


def _build_problem(
    spec: CurveSpec, rate_hz: float, max_gain_db: float, q_range: tuple[float, float], shelves: bool
) -> BandProblem:
    grid_hz, target_db, weights = spec.sample_target(rate_hz)
    low, high = (
        max(spec.matched_hz[0], _MIN_NORMALIZED_FREQUENCY * rate_hz),
        min(spec.matched_hz[1], MAX_NORMALIZED_FREQUENCY * rate_hz),
    )
    if low >= high:
        raise SpecError(
            "The curve lies below a millionth of the sample rate. Lower the rate.", "sample_rate_hz"
        )
    # Small weights outside the range bound the bands' effect there.
    first, last = spec.default_range_hz
    outside = np.r_[
        np.geomspace(min(low, first) / 8, low, 13)[:-1], np.geomspace(high, 0.499 * rate_hz, 13)[1:]
    ]
    octaves = np.repeat([math.log2(8 * low / min(low, first)), math.log2(0.499 * rate_hz / high)], 12) / 12
    fade = 2**FADE_OCTAVES
    is_excluded = ((outside > first) & (outside < low / fade)) | ((outside > high * fade) & (outside < last))
    outside_weights = np.where(is_excluded, _WEIGHT_EXCLUDED, _WEIGHT_BEYOND_CURVE) * octaves
    weights = np.r_[weights * math.log2(high / low), outside_weights]
    # The bands are fitted relative to the curve's median level, and the leading gain supplies the rest.
    level_db = float(np.median(target_db)) if spec.keeps_level and not is_excluded.any() else 0.0
    return BandProblem(
        normalized_frequencies=np.r_[grid_hz, outside] / rate_hz,
        target_db=np.r_[target_db, spec.target_gain.gain_db(outside)] - level_db,
        weights=weights / weights.sum(),
        normalized_range=(low / rate_hz, high / rate_hz),
        q_range=q_range,
        max_gain_db=max_gain_db,
        max_boost_db=math.inf if spec.max_boost_db is None else spec.max_boost_db - level_db,
        shelves=shelves,
    )


def _make_recipe(band: FittedBand, boost_scale: float, problem: BandProblem, rate_hz: float) -> Recipe:
    """Convert `band` to a recipe, with its values rounded for display and clamped to the limits."""
    gain_db = round(band.gain_db * (boost_scale if band.gain_db > 0 else 1), 2) + 0.0
    low, high = (float(f"{edge * rate_hz:.12g}") for edge in problem.normalized_range)
    return _KINDS[band.shape](
        frequency_hz=clamp(round_significant(band.normalized_frequency * rate_hz), low, high),
        gain_db=clamp(gain_db, -problem.max_gain_db, problem.max_gain_db),
        q=clamp(round_significant(band.q, 3), *problem.q_range),
    )


def _make_leading_gain(filter: Filter, spec: CurveSpec) -> list[Recipe]:
    """Return the gain that restores a followed curve's level, or else normalizes the peak to 0 dB."""
    peak_db = find_peak_gain(filter).value
    if spec.keeps_level:
        # An FIR filter is designed at the curve's level already.
        gain_db = 0.0 if filter.is_fir else round(-spec.compute_offset_db(filter), 2)
        if spec.max_boost_db is not None:
            gain_db = min(gain_db, math.floor(100 * (spec.max_boost_db - peak_db) + 0.5) / 100)
    else:
        gain_db = -math.ceil(100 * peak_db - 0.1) / 100
    return [Gain(gain_db=clamp(gain_db, -MAX_GAIN_DB, MAX_GAIN_DB))] if gain_db else []


def _with_tolerances(spec: CurveSpec, filter: Filter) -> CurveSpec:
    """Set each unspecified tolerance slightly above the error of `filter`."""
    check = spec.check(filter)
    max_error_db = math.ceil(2 * (check.largest_error_db + _PEAK_MARGIN_DB) - 0.1) / 2
    rms_db = min(math.ceil(20 * (check.rms_error_db + _RMS_MARGIN_DB)) / 20, _MAX_DEFAULT_RMS_DB)
    return replace(
        spec, tolerance_db=spec.tolerance_db or max_error_db, rms_tolerance_db=spec.rms_tolerance_db or rms_db
    )
