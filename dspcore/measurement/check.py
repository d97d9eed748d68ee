"""Checks a measurement against the filter that should be running, and names the usual mistakes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum, auto

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Stability, Stage
from dspcore.filters.filter import Filter
from dspcore.filters.stage import to_decibels
from dspcore.measurement.measurement import MIN_SNR_DB, MeasuredResponse, Measurement
from dspcore.units import format_frequency
from dspcore.validation import validate_range, validate_type

DEFAULT_TOLERANCE_DB = 0.5
PHASE_TOLERANCE_DEGREES = 20.0
JUDGED_DEPTH_DB = 60.0
"""Further below the peak, a response only has to stay that low: a sound card's crosstalk may be there."""

_AUDIO_RANGE_HZ, _MIN_AUDIO_RATE_HZ = (20.0, 20_000.0), 8000.0
_NOISE_DEVIATIONS = 4
_FREQUENCY_TOLERANCE = 3e-4
"""The filter may run on either clock, which matters on a steep slope."""
_PHASE_DEPTH_DB = 30.0
_STANDARD_RATES_HZ = (8000, 11_025, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 88_200, 96_000, 192_000)
_SHIFTS = (1, 2, 3, 4, -1, -2)
_DB_PER_BIT = 20 * math.log10(2)
_MAX_TRIED_STAGE_COUNT = 64


class Cause(StrEnum):
    """A mistake that explains a measurement."""

    GAIN = auto()
    BYPASS = auto()
    SAMPLE_RATE = "sample-rate"
    FEEDBACK_SIGN = "feedback-sign"
    POST_SHIFT = "post-shift"
    MISSING_STAGE = "missing-stage"
    STAGE_COUNT = "stage-count"


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasurementCheck:
    """The result of `check_measurement`.

    Attributes:
        matches: Whether the magnitude and the phase are within tolerance at every judged frequency.
        response: The measurement, unsmoothed.
        expected_db: The filter's gain at its frequencies, plus `offset_db` if the gain is ignored.
        is_judged: For each of them, whether it is in range, and either curve is above the noise.
        error_db: The measured gain less the expected, at `error_at_hz`, where it is furthest from tolerance.
        phase_error_degrees: The largest, after removing a pure delay.
        offset_db: The median difference in the passband, from the filter that fits.
        is_inverted: Whether the polarity is reversed. That alone is not a difference.
        cause: The `Cause` that fits a measurement that differs, or None.
        cause_value: Its sample rate in Hz, number of bits, number of the stage from 1, or number of stages.
    """

    matches: bool
    response: MeasuredResponse
    expected_db: Floats
    is_judged: NDArray[np.bool_]
    error_db: float
    error_at_hz: float
    phase_error_degrees: float
    offset_db: float
    is_inverted: bool
    cause: Cause | None = None
    cause_value: float = 0

    def describe(self) -> str:
        """Return the verdict and any cause, in sentences."""
        error = f"{self.error_db:+.2f} dB at {format_frequency(self.error_at_hz, 4)}"
        errors = f"{error}, and up to {self.phase_error_degrees:.0f}° of phase."
        polarity = " The polarity is inverted." * self.is_inverted
        if not self.matches:
            return f"Differs from the design: {errors} {self._describe_cause()}{polarity}"
        low, high = (format_frequency(hz, 3) for hz in self.response.frequencies_hz[self.is_judged][[0, -1]])
        return f"Matches the design from {low} to {high}: {errors}{polarity}"

    def _describe_cause(self) -> str:
        value, bits = self.cause_value, round(self.offset_db / _DB_PER_BIT)
        is_shift = abs(self.offset_db - bits * _DB_PER_BIT) < 0.1
        return {
            None: "None of the usual causes fits.",
            Cause.GAIN: f"The shape is right, but the gain is off by {self.offset_db:+.2f} dB"
            + f", which is a shift of {abs(bits)} bit{'s' * (abs(bits) > 1)}" * is_shift
            + ": a gain or a post-shift was lost. If it is the sound card's gain, ignore the gain, or use a "
            "loopback reference.",
            Cause.BYPASS: "The response is flat: the filter is not in the signal path.",
            Cause.SAMPLE_RATE: f"It fits these coefficients run at {format_frequency(value, 5)}.",
            Cause.FEEDBACK_SIGN: "It fits feedback coefficients a1 and a2 of the opposite sign.",
            Cause.POST_SHIFT: f"It fits a post-shift that is off by {-value:+g}.",
            Cause.MISSING_STAGE: f"It fits the filter without section {value:g}.",
            Cause.STAGE_COUNT: f"It fits the filter up to section {value:g}: check the number of stages.",
        }[self.cause]


def check_measurement(
    measurement: Measurement,
    filter: Filter,
    *,
    tolerance_db: float = DEFAULT_TOLERANCE_DB,
    ignore_gain: bool = False,
    range_hz: tuple[float, float] | None = None,
) -> MeasurementCheck:
    """Compare `measurement` with `filter`, down to 60 dB below its peak, and explain a difference.

    Args:
        measurement: From `analyze_capture`.
        filter: What should be running. For a quantized one, pass `realize(design).filter`.
        tolerance_db: The largest error, beyond that of the noise, from 0.01 to 20.
        ignore_gain: Whether to allow a constant offset, such as a sound card's gain.
        range_hz: What to judge. The default is all that was measured, within 20 Hz to 20 kHz for audio.

    Raises:
        SpecError: If an argument is out of range, or no frequency can be judged.
    """
    validate_type(measurement, Measurement, "measurement")
    validate_type(filter, Filter, "filter")
    validate_range(tolerance_db, 0.01, 20, "tolerance_db", "tolerance", "dB")
    is_audio = _MIN_AUDIO_RATE_HZ <= measurement.sample_rate_hz <= _STANDARD_RATES_HZ[-1]
    low_hz, high_hz = range_hz or (_AUDIO_RANGE_HZ if is_audio else measurement.range_hz)
    # Without a reference, the converters' own filters rotate the phase at high frequencies.
    phase_limit_hz = measurement.sample_rate_hz / 4 if measurement.delay_s is None else math.inf
    judge = _Judge(measurement.sample_response(), (low_hz, high_hz), tolerance_db, phase_limit_hz)
    check = judge.compare(filter, ignore_gain=ignore_gain)
    if not check.is_judged.any():
        raise SpecError(
            f"No frequency from {format_frequency(low_hz, 4)} to {format_frequency(high_hz, 4)} was measured "
            "above the noise and below the filter's Nyquist frequency.",
            "range_hz",
        )
    if check.matches:
        return check
    for cause, value, candidate in _generate_mistakes(filter, judge.compute_misfit):
        if (
            candidate.stability is Stability.STABLE
            and (trial := judge.compare(candidate, ignore_gain=True)).matches
        ):
            return replace(
                check,
                cause=cause,
                cause_value=value,
                offset_db=trial.offset_db,
                is_inverted=trial.is_inverted,
            )
    return replace(check, is_inverted=False)


@dataclass(frozen=True)
class _Judge:
    response: MeasuredResponse
    range_hz: tuple[float, float]
    tolerance_db: float
    phase_limit_hz: float

    def evaluate(self, filter: Filter, scale: float = 1) -> Complexes:
        frequencies_hz = np.minimum(self.response.frequencies_hz * scale, filter.sample_rate_hz / 2)
        return filter.response(frequencies_hz)

    def select_range(self, filter: Filter) -> NDArray[np.bool_]:
        high_hz = min(self.range_hz[1], 0.45 * min(filter.sample_rate_hz, filter.output_rate_hz))
        return (self.response.frequencies_hz >= self.range_hz[0]) & (self.response.frequencies_hz <= high_hz)

    def select_passband(self, filter: Filter) -> NDArray[np.bool_]:
        is_usable, gain_db = self.select_range(filter) & self.response.is_reliable, self.response.gain_db
        return is_usable & (gain_db >= gain_db.max(where=is_usable, initial=-np.inf) - _PHASE_DEPTH_DB)

    def compute_misfit(self, filter: Filter) -> float:
        """Return the standard deviation of the error in the passband, in dB."""
        errors_db = (self.response.gain_db - to_decibels(self.evaluate(filter)))[self.select_passband(filter)]
        return float(errors_db.std()) if len(errors_db) > 1 else math.inf

    def compare(self, filter: Filter, *, ignore_gain: bool) -> MeasurementCheck:
        response, in_range, passband = self.response, self.select_range(filter), self.select_passband(filter)
        expected = self.evaluate(filter)
        expected_db = to_decibels(expected)
        offset_db = float(np.median((response.gain_db - expected_db)[passband])) if passband.any() else 0.0
        neighbors = [self.evaluate(filter, 1 + side * _FREQUENCY_TOLERANCE) for side in (-1, 1)]
        levels_db = np.array([expected_db, *map(to_decibels, neighbors)]) + offset_db * ignore_gain
        is_judged = in_range & (np.maximum(response.gain_db, levels_db[0]) >= response.noise_db + MIN_SNR_DB)

        floor_db = levels_db.max(where=in_range, initial=-np.inf) - JUDGED_DEPTH_DB
        measured_db, limited_db = np.maximum(response.gain_db, floor_db), np.maximum(levels_db, floor_db)
        errors_db = measured_db - np.clip(measured_db, limited_db.min(axis=0), limited_db.max(axis=0))
        relative_noise = 10 ** ((response.noise_db - np.maximum(measured_db, limited_db[0])) / 20)
        uncertainty = np.minimum(_NOISE_DEVIATIONS * relative_noise, 0.9)
        excess_db = np.where(is_judged, np.abs(errors_db) + 20 * np.log10(1 - uncertainty), -np.inf)
        worst = int(excess_db.argmax())

        # Beside a zero on the unit circle, a small error in frequency turns the phase by 180 degrees.
        is_smooth = np.abs(neighbors[0] - neighbors[1]) < 0.1 * np.abs(expected)
        has_phase = passband & is_smooth & (response.frequencies_hz <= self.phase_limit_hz)
        differences = (np.radians(response.phase_degrees) - np.angle(expected))[has_phase]
        phase_errors, is_inverted = _remove_delay(response.frequencies_hz[has_phase], differences)
        phase_error = math.degrees((np.abs(phase_errors) - uncertainty[has_phase]).max(initial=0))
        is_within_tolerance = excess_db[worst] <= self.tolerance_db and phase_error <= PHASE_TOLERANCE_DEGREES
        return MeasurementCheck(
            matches=bool(is_judged.any() and is_within_tolerance),
            response=response,
            expected_db=levels_db[0],
            is_judged=is_judged,
            error_db=float(errors_db[worst]),
            error_at_hz=float(response.frequencies_hz[worst]),
            phase_error_degrees=phase_error,
            offset_db=offset_db,
            is_inverted=is_inverted,
        )


def _remove_delay(frequencies_hz: Floats, phases: Floats) -> tuple[Floats, bool]:
    """Return what remains of `phases` without the best delay and polarity, and whether that is inverted."""
    if len(phases) < 3:
        return np.zeros_like(phases), False
    # The frequencies are spaced logarithmically, so a delay can be unwrapped from the lowest upwards.
    steps, count = np.diff(frequencies_hz), min(len(phases), 16)
    slope = np.median(np.angle(np.exp(1j * np.diff(phases[:count]))) / steps[: count - 1])
    while True:
        residuals = np.unwrap(phases[:count] - slope * frequencies_hz[:count])
        correction, intercept = np.polyfit(frequencies_hz[:count], residuals, 1)
        slope += correction
        if count == len(phases):
            break
        count = min(2 * count, len(phases))
    half_turns = round(intercept / np.pi)
    residuals -= correction * frequencies_hz + half_turns * np.pi
    residuals -= frequencies_hz * (residuals @ frequencies_hz) / (frequencies_hz @ frequencies_hz)
    return np.angle(np.exp(1j * residuals)), half_turns % 2 == 1


def _generate_mistakes(
    filter: Filter, compute_misfit: Callable[[Filter], float]
) -> Iterator[tuple[Cause, float, Filter]]:
    """Yield each cause with the filter that it would give, the simplest first."""

    def scale_sections(forward: float, feedback: float) -> Filter:
        scales = [forward] * 3 + [1] + [feedback] * 2
        scaled: dict[Stage, Stage] = {
            section: Biquad.from_row(np.multiply(section.row, scales)) for section in filter.sections
        }
        return replace(filter, stages=tuple(scaled.get(stage, stage) for stage in filter.stages))

    yield Cause.GAIN, 0, filter
    yield Cause.BYPASS, 0, replace(filter, stages=())
    for standard_hz in _STANDARD_RATES_HZ:
        yield Cause.SAMPLE_RATE, standard_hz, replace(filter, sample_rate_hz=standard_hz)
    yield Cause.FEEDBACK_SIGN, 0, scale_sections(1, -1)
    for shift in _SHIFTS:
        yield Cause.POST_SHIFT, shift, scale_sections(2.0**-shift, 2.0**-shift)
    for index in range(min(len(filter.stages), _MAX_TRIED_STAGE_COUNT)):
        before, after = filter.stages[:index], filter.stages[index + 1 :]
        yield Cause.MISSING_STAGE, index + 1, replace(filter, stages=before + after)
        yield Cause.STAGE_COUNT, index, replace(filter, stages=before)

    rate_hz = filter.sample_rate_hz
    for octaves in (3, 1 / 12, 1 / 400):
        rates_hz = rate_hz * 2 ** np.linspace(-octaves, octaves, 73)
        rate_hz = float(min(rates_hz, key=lambda hz: compute_misfit(replace(filter, sample_rate_hz=hz))))
    yield Cause.SAMPLE_RATE, rate_hz, replace(filter, sample_rate_hz=rate_hz)
