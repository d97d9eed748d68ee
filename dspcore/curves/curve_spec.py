"""A curve as a specification: the target gain, and the tolerances on a filter's error."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.curves.response_curve import MAX_CURVE_GAIN_DB, ResponseCurve, compute_bin_means
from dspcore.design.compliance import TOLERANCE_DB
from dspcore.design.findings import Finding, Violation, make_finding
from dspcore.design.parametric import round_significant, validate_range_hz
from dspcore.design.spec import GainBounds, Spec
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency
from dspcore.validation import validate_range, validate_type

AUDIO_HZ = (20.0, 20_000.0)
FADE_OCTAVES = 0.5
"""Outside a narrowed range, the target gain returns to 0 dB over this width."""
MAX_NORMALIZED_FREQUENCY = 0.49
DEFAULT_MAX_BOOST_DB = {True: 6.0, False: None}
DEFAULT_SMOOTHING_OCTAVES = {True: 1 / 6, False: 0.0}
"""By `CurveSpec.correct`. A deep or narrow measured dip varies with position, and costs headroom to fill."""

_UNSET: Any = object()
_SAMPLE_BIN_COUNT = 360
_MIN_ROLLOFF_DB = 15.0
_MIN_REPORTED_SHORTFALL_DB = 0.05


@dataclass(frozen=True, kw_only=True)
class CurveSpec(Spec):
    """The target shape of a chain's gain. The overall level is ignored.

    Args:
        curve: The gain to follow or, with `correct`, the measured response to correct.
        correct: Whether the target gain is `target` minus `curve`.
        target: What the corrected response should be. The default is flat.
        smoothing_octaves: From 0 to 2. The default is 1/6 with `correct`, and otherwise 0.
        range_hz: The low and high frequency to match. The default is all that the curve covers, but no more
            than 20 Hz to 20 kHz for an audio curve.
        max_boost_db: The upper limit of the target gain, or None for no limit. The default is 6 with
            `correct`, and otherwise None.
        tolerance_db: The maximum error at any frequency.
        rms_tolerance_db: The maximum RMS error, with equal weight per octave.

    Raises:
        SpecError: Naming the field at fault.
    """

    curve: ResponseCurve
    correct: bool = False
    target: ResponseCurve | None = None
    smoothing_octaves: float = _UNSET
    range_hz: tuple[float, float] | None = None
    max_boost_db: float | None = _UNSET
    tolerance_db: float | None = None
    rms_tolerance_db: float | None = None

    def __post_init__(self) -> None:
        if self.smoothing_octaves is _UNSET:
            object.__setattr__(self, "smoothing_octaves", DEFAULT_SMOOTHING_OCTAVES[bool(self.correct)])
        if self.max_boost_db is _UNSET:
            object.__setattr__(self, "max_boost_db", DEFAULT_MAX_BOOST_DB[bool(self.correct)])
        validate_type(self.curve, ResponseCurve, "curve", "Use read_curve or ResponseCurve.from_points.")
        if self.target is not None:
            validate_type(self.target, ResponseCurve, "target")
            if not self.correct:
                raise SpecError(
                    "A target curve applies only when correcting a curve, not when following it.", "target"
                )
        validate_range(self.smoothing_octaves, 0, 2, "smoothing_octaves", "smoothing", "octaves")
        for field, label, low in (
            ("max_boost_db", "maximum boost", 0.0),
            ("tolerance_db", "tolerance", 0.001),
            ("rms_tolerance_db", "RMS tolerance", 0.001),
        ):
            if (value := getattr(self, field)) is not None:
                validate_range(value, low, 1e4, field, label, "dB")
        if self.range_hz is not None:
            object.__setattr__(self, "range_hz", validate_range_hz(self.range_hz, "range_hz", "range"))
        low, high = self.matched_hz
        if high < 1.001 * low:
            covered = " to ".join(format_frequency(edge_hz, 4) for edge_hz in self.curve.range_hz)
            raise SpecError(f"The range does not overlap the curve, which covers {covered}.", "range_hz")

    @property
    def default_range_hz(self) -> tuple[float, float]:
        """The range that applies if `range_hz` is None."""
        low, high = self.curve.range_hz
        is_audio = low < 1000 and 10_000 <= high <= 100_000
        return (max(low, AUDIO_HZ[0]), min(high, AUDIO_HZ[1])) if is_audio else (low, high)

    @property
    def matched_hz(self) -> tuple[float, float]:
        """The intersection of the range and the curve's own range."""
        (low, high), (first, last) = self.range_hz or self.default_range_hz, self.curve.range_hz
        return max(low, first), min(high, last)

    @property
    def keeps_level(self) -> bool:
        """Whether the curve is a gain to follow, so that the filter's level must equal the curve's."""
        return not self.correct and not self.curve.is_absolute_level

    @cached_property
    def deviation(self) -> ResponseCurve:
        """The smoothed gain that would match exactly, before the range and the limit on boost apply."""
        grid_hz, gains = np.array(self.curve.frequencies_hz), self.curve.points[1]
        if self.target is not None:
            corners = np.array(self.target.frequencies_hz)
            grid_hz = np.union1d(grid_hz, corners[(corners > grid_hz[0]) & (corners < grid_hz[-1])])
            gains = self.curve.gain_db(grid_hz) - self.target.gain_db(grid_hz)
        gains = np.clip(-gains if self.correct else gains, -MAX_CURVE_GAIN_DB, MAX_CURVE_GAIN_DB)
        curve = ResponseCurve.from_points(grid_hz, gains).smoothed(self.smoothing_octaves)
        if self.keeps_level:
            return curve
        # The median is robust against roll-off at the ends and against peaks.
        level_db = np.median(curve.gain_db(np.geomspace(*self.default_range_hz, _SAMPLE_BIN_COUNT)))
        gains = np.clip(curve.points[1] - level_db, -MAX_CURVE_GAIN_DB, MAX_CURVE_GAIN_DB)
        return ResponseCurve(frequencies_hz=curve.frequencies_hz, gains_db=tuple(gains))

    def compute_measured_db(self, frequencies_hz: Floats) -> Floats:
        """Return the smoothed curve of a correction, at a median level of 0 dB."""
        target_db = self.target.gain_db(frequencies_hz) if self.target else 0.0
        gains_db = target_db - self.deviation.gain_db(frequencies_hz)
        return np.asarray(gains_db - np.median(gains_db))

    @cached_property
    def target_gain(self) -> ResponseCurve:
        """The target gain. Outside the range it is constant, or fades to 0 dB past a narrowed edge."""
        (low, high), (first, last) = self.matched_hz, self.default_range_hz
        grid_hz = np.array(self.deviation.frequencies_hz)
        grid_hz = np.r_[low, grid_hz[(grid_hz > low) & (grid_hz < high)], high]
        gains = np.minimum(
            self.deviation.gain_db(grid_hz), np.inf if self.max_boost_db is None else self.max_boost_db
        )
        fade = 2**FADE_OCTAVES
        ends = [
            end
            for end, narrowed in ((low / fade, low > first * fade), (high * fade, high < last / fade))
            if narrowed
        ]
        return ResponseCurve.from_points(
            np.r_[grid_hz, ends], np.r_[gains, np.zeros(len(ends))], name=self.curve.name
        )

    @cached_property
    def without_boost_limit(self) -> CurveSpec | None:
        """The same spec with no `max_boost_db`, or None if that limit does not change the target."""
        if self.max_boost_db is None:
            return None
        unlimited = replace(self, max_boost_db=None)
        is_limited = max(unlimited.target_gain.gains_db) > self.max_boost_db + _MIN_REPORTED_SHORTFALL_DB
        return unlimited if is_limited else None

    def sample_target(self, sample_rate_hz: float) -> tuple[Floats, Floats, Floats]:
        """Return frequencies in Hz across the range, the target gains in dB, and weights that sum to 1.

        They are the curve's points, averaged where dense and interpolated where sparse.
        Raises `SpecError` if the range lies above the Nyquist frequency.
        """
        low, high = self.matched_hz[0], min(self.matched_hz[1], MAX_NORMALIZED_FREQUENCY * sample_rate_hz)
        if high < 1.001 * low:
            raise SpecError(
                f"The curve's range starts at {format_frequency(low, 4)}, too high for the "
                f"Nyquist frequency, {format_frequency(sample_rate_hz / 2)}. Raise the sample rate.",
                "sample_rate_hz",
            )
        positions, gains = self.target_gain.points
        edges = np.linspace(math.log2(low), math.log2(high), _SAMPLE_BIN_COUNT + 1)
        inside = (positions >= edges[0] - 1e-9) & (positions <= edges[-1] + 1e-9)
        positions, gains = compute_bin_means(positions[inside], gains[inside], edges)
        centres = (edges[1:] + edges[:-1]) / 2
        neighbours = positions.take(np.searchsorted(positions, centres) + np.c_[[-1, 0]], mode="clip")
        gaps = centres[np.abs(centres - neighbours).min(axis=0) > edges[1] - edges[0]]
        order = np.argsort(np.r_[positions, gaps])
        positions, gains = (
            np.r_[positions, gaps][order],
            np.r_[gains, self.target_gain.gain_db(2**gaps)][order],
        )
        widths = np.diff(np.r_[edges[0], (positions[1:] + positions[:-1]) / 2, edges[-1]])
        return 2**positions, gains, widths / widths.sum()

    def compute_offset_db(self, filter: Filter) -> float:
        """Return the weighted mean of the filter's gain minus the target gain."""
        grid_hz, target_db, weights = self.sample_target(filter.sample_rate_hz)
        return float((filter.gain_db(grid_hz) - target_db) @ weights)

    def error_db(self, filter: Filter, frequencies_hz: ArrayLike) -> Floats:
        """Return the filter's gain minus the target gain and the level offset, at `frequencies_hz`."""
        return (
            filter.gain_db(frequencies_hz)
            - self.target_gain.gain_db(frequencies_hz)
            - self.compute_offset_db(filter)
        )

    def check(self, filter: Filter) -> CurveCheck:
        """Measure the errors of `filter` against the tolerances."""
        try:
            grid_hz, target_db, weights = self.sample_target(filter.sample_rate_hz)
        except SpecError:
            return CurveCheck(self, math.inf, math.inf, filter.sample_rate_hz / 2)
        errors = filter.gain_db(grid_hz) - target_db
        level_db = errors @ weights
        errors -= level_db
        # A narrow band may lie between the samples. Compare it with their interpolation, not the raw curve.
        between = make_frequency_grid(
            Filter(filter.sample_rate_hz, filter.sections), grid_hz[0], grid_hz[-1], count=2
        )
        errors_between = (
            filter.gain_db(between) - level_db - np.interp(np.log(between), np.log(grid_hz), target_db)
        )
        grid_hz, magnitudes = np.r_[grid_hz, between], np.abs(np.r_[errors, errors_between])
        return CurveCheck(
            self,
            math.sqrt(errors**2 @ weights),
            float(magnitudes.max()),
            float(grid_hz[magnitudes.argmax()]),
            self.without_boost_limit.check(filter) if self.without_boost_limit else None,
        )

    def compute_gain_bounds(self, ideal: Filter, frequencies_hz: Floats) -> GainBounds:
        """A gain within the remaining margin of the gain of `ideal` meets both tolerances."""
        low, high = self.matched_hz
        margin_db = min(max(self.check(ideal).margin_db, 0.05), 1.0)
        margins_db = np.where((frequencies_hz >= low) & (frequencies_hz <= high), margin_db, 3.0)
        gains_db = ideal.gain_db(frequencies_hz)
        return GainBounds(gains_db - margins_db, gains_db + margins_db, margin_db / margins_db)

    @property
    def rolloff_hz(self) -> float | None:
        """The low-frequency roll-off of a measured response, if the correction would boost below it."""
        grid_hz = np.geomspace(*self.matched_hz, _SAMPLE_BIN_COUNT)
        boost_db = self.deviation.gain_db(grid_hz)
        if not self.correct or boost_db[0] < _MIN_ROLLOFF_DB or self.max_boost_db == 0 or boost_db.min() > 3:
            return None
        return round_significant(grid_hz[np.argmax(boost_db <= 3)], 2)

    def format_advice(self) -> str:
        """Return a warning about `rolloff_hz`, or an empty string."""
        if self.rolloff_hz is None:
            return ""
        edge = format_frequency(self.rolloff_hz)
        return (
            f"The response rolls off below {edge}, and the filter boosts there. To protect a loudspeaker "
            f"and keep headroom, start the range at {edge}."
        )

    def describe(self) -> str:
        """Return a one-line summary."""
        name = self.curve.name or "a curve"
        target = "flat" if self.target is None else self.target.name or "a target"
        words = [f"{name} corrected towards {target}" if self.correct else name]
        words += [" to ".join(format_frequency(edge_hz, 4) for edge_hz in self.matched_hz)]
        words += [f"smoothed over {format_octaves(self.smoothing_octaves)}"] if self.smoothing_octaves else []
        words += [] if self.max_boost_db is None else [f"boost up to {self.max_boost_db:g} dB"]
        words += [f"within {self.rms_tolerance_db:g} dB RMS"] if self.rms_tolerance_db else []
        words += [f"within {self.tolerance_db:g} dB everywhere"] if self.tolerance_db else []
        return ", ".join(words)


@dataclass(frozen=True)
class CurveCheck:
    """A filter's errors in dB against a curve, after removing the level offset."""

    spec: CurveSpec
    rms_error_db: float
    largest_error_db: float
    largest_at_hz: float
    without_boost_limit: CurveCheck | None = None
    """The errors against the target as it was chosen, if `max_boost_db` changed it."""

    @property
    def margin_db(self) -> float:
        """The minimum margin to a tolerance; negative if one is exceeded."""
        return min((limit - error for error, limit, _ in self._list_limits()), default=math.inf)

    @property
    def is_met(self) -> bool:
        """Whether both tolerances are met, to within 0.01 dB."""
        return math.isfinite(self.rms_error_db) and self.margin_db >= -TOLERANCE_DB

    @property
    def worst_hz(self) -> list[float]:
        return [self.largest_at_hz]

    def faults(self) -> list[str]:
        """Return a phrase for each exceeded tolerance."""
        return list(map(str, self.list_violations()))

    def list_violations(self) -> list[Finding]:
        if math.isinf(self.rms_error_db):
            return [make_finding(Violation.CURVE_ABOVE_NYQUIST)]
        return [
            make_finding(code, error_db=error, limit_db=limit, frequency_hz=self.largest_at_hz)
            for error, limit, code in self._list_limits()
            if error > limit + TOLERANCE_DB
        ]

    def list_facts(self) -> list[str]:
        """The errors against the target as it was chosen, and then against the boost-limited one."""
        if math.isinf(self.rms_error_db):
            return []
        rms, largest = _format_db(self.rms_error_db), _format_db(self.largest_error_db)
        if self.without_boost_limit is None:
            return [f"curve error {rms} RMS", f"{largest} at most"]
        limited = f"{rms} RMS from the target as limited to {self.spec.max_boost_db:g} dB of boost"
        return [*self.without_boost_limit.list_facts(), limited]

    def _list_limits(self) -> list[tuple[float, float, Violation]]:
        both = (
            (self.largest_error_db, self.spec.tolerance_db, Violation.CURVE_PEAK_ERROR),
            (self.rms_error_db, self.spec.rms_tolerance_db, Violation.CURVE_RMS_ERROR),
        )
        return [(error, limit, code) for error, limit, code in both if limit is not None]


def format_octaves(octaves: float) -> str:
    """Such as "1/6 octave"."""
    parts = round(1 / octaves)
    if parts > 1 and math.isclose(parts * octaves, 1):
        return f"1/{parts} octave"
    return f"{octaves:.3g} octave{'' if octaves == 1 else 's'}"


def _format_db(value: float) -> str:
    return f"{value:.2f} dB" if value < 10 else f"{value:.0f} dB"
