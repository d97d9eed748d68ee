"""Deconvolves a captured sweep into a frequency response, an impulse response and harmonics."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from dspcore.arrays import Complexes, Floats
from dspcore.curves.response_curve import ResponseCurve
from dspcore.errors import SpecError
from dspcore.measurement.capture import (
    MAX_CAPTURE_FRAMES,
    CaptureError,
    CaptureFault,
    find_period,
    interpolate_peak,
    validate_levels,
)
from dspcore.measurement.measurement import Measurement, average_bins
from dspcore.measurement.sweep import USABLE_BAND, Sweep, compute_fade
from dspcore.validation import as_real_array, validate_range, validate_sample_rate, validate_type

HARMONICS = range(2, 6)

_BAND_FADE = 0.475, 0.49
_MIN_WINDOW_FRAMES = 32
_MIN_REPEAT_LEVEL = 0.3
"""The least peak of a repeat's impulse response, as a fraction of the highest."""
_MIN_CREST_FACTOR = 12
_MIN_RELIABLE_POINT_COUNT = 10
_MAX_THIRD_HARMONIC = 0.05
"""Over the whole band. More is clipping before the recorder; 2 dB of hard clipping gives 0.08."""
_MAX_MISMATCH_FRACTION = 0.05
_NOISE_SMOOTHING_OCTAVES = 1 / 3


def analyze_capture(
    sweep: Sweep,
    capture: ArrayLike,
    *,
    sample_rate_hz: float | None = None,
    reference: ArrayLike | None = None,
    calibration: ResponseCurve | None = None,
    window_s: float | None = None,
) -> Measurement:
    """Measure the system that turned `sweep.generate()` into `capture`, at any latency and clock error.

    Args:
        sweep: What was played.
        capture: One channel of 16,777,216 samples at most, with full scale at 1.
        sample_rate_hz: The capture's nominal rate. The default is the sweep's.
        reference: A channel of the same recording that was wired straight to the output. The response is
            divided by this channel's, which removes the sound card and gives the true delay.
        calibration: The microphone's gain, which is subtracted.
        window_s: How much of the impulse response is kept after its peak, such as 0.005 to exclude a room's
            reflections. The default, and the limit, is the sweep's pause.

    Raises:
        CaptureError: If a capture is silent, clipped, truncated, interrupted or not this sweep.
        SpecError: If an argument is out of range.
    """
    validate_type(sweep, Sweep, "sweep")
    rate_hz = sweep.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
    validate_sample_rate(rate_hz)
    validate_range(rate_hz, 16 * sweep.lowest_hz, 16 * sweep.sample_rate_hz, "sample_rate_hz", "rate", "Hz")
    window_s = sweep.pause_s if window_s is None else window_s
    shortest_s = _MIN_WINDOW_FRAMES / min(rate_hz, sweep.sample_rate_hz)
    validate_range(window_s, shortest_s, sweep.pause_s, "window_s", "time window", "s")

    deconvolved = _deconvolve(sweep, capture, rate_hz, "capture")
    measurement = _measure(deconvolved, window_s)
    frequencies_hz = measurement.bin_width_hz * np.arange(len(measurement.spectrum), dtype=np.float64)
    divisor = np.ones(len(frequencies_hz), complex)
    if reference is not None:
        loopback = _deconvolve(sweep, reference, rate_hz, "reference", clock_ratio=deconvolved.clock_ratio)
        wire = _measure(loopback, sweep.pause_s)
        delay_s = (deconvolved.peak_position - loopback.peak_position) / deconvolved.true_rate_hz
        divisor = np.where(wire.spectrum, wire.spectrum, 1) * np.exp(2j * np.pi * frequencies_hz * delay_s)
        noise_power = measurement.noise_power + wire.noise_power * np.abs(measurement.spectrum / divisor) ** 2
        measurement = replace(measurement, delay_s=delay_s, noise_power=noise_power)
    if calibration is not None:
        divisor *= 10 ** (calibration.gain_db(frequencies_hz) / 20)
    if reference is None and calibration is None:
        return measurement
    return _divide_response(measurement, divisor, deconvolved.compute_band_limit(frequencies_hz))


@dataclass(frozen=True, eq=False)
class _Deconvolved:
    """A whole capture divided by one sweep: an impulse response for each repeat, led by its harmonics'."""

    sweep: Sweep
    field: str
    sample_rate_hz: float
    clock_ratio: float
    peak_dbfs: float
    samples: Floats
    peak_position: float = 0.0
    """Of the first repeat."""

    @property
    def true_rate_hz(self) -> float:
        """The capture's sample rate by the player's clock."""
        return self.sample_rate_hz * self.clock_ratio

    @property
    def period(self) -> float:
        return self.sweep.period_frames * self.true_rate_hz / self.sweep.sample_rate_hz

    @property
    def lower_rate_hz(self) -> float:
        return min(self.sample_rate_hz, self.sweep.sample_rate_hz)

    @property
    def fft_length(self) -> int:
        """About twice the longest window, whatever the window in use."""
        return 2 * int(fft.next_fast_len(math.ceil(1.5 * self.sweep.pause_s * self.sample_rate_hz), True))

    def compute_band_limit(self, frequencies_hz: Floats) -> Complexes:
        """Return the weight that keeps the division by the sweep from amplifying noise outside its band.

        Below the band it is a causal shelf, which never leads a peak. It is flat unless the sweep is weaker
        at 0 Hz than at the top of the band.
        """
        sweep = self.sweep
        top_level = math.sqrt(sweep.time_constant_s / (4 * USABLE_BAND * self.lower_rate_hz))
        gain = min(1 / (2 * math.pi * sweep.lowest_hz) / top_level, 1)
        s = 1j * frequencies_hz / (sweep.lowest_hz / 2)
        shelf = (s**2 + math.sqrt(2 * gain) * s + gain) / (s**2 + math.sqrt(2) * s + 1)
        return np.asarray(shelf * compute_fade(frequencies_hz / self.lower_rate_hz, *_BAND_FADE))

    def make_error(self, fault: CaptureFault, detail: str = "") -> CaptureError:
        """`fault` applies only if the sweep was recognized, which gives a distinct peak."""
        if np.abs(self.samples).max() < _MIN_CREST_FACTOR * self.samples.std():
            return CaptureError(CaptureFault.MISMATCH, self.field)
        return CaptureError(fault, self.field, detail)

    def transform(self, repeat: int, offset_s: float, before_s: float, after_s: float) -> Complexes:
        """Return the spectrum of a window whose time 0 is `offset_s` after a repeat's peak."""
        rate_hz = self.true_rate_hz
        center = self.peak_position + repeat * self.period + offset_s * rate_hz
        indices = np.arange(math.ceil(center - before_s * rate_hz), math.ceil(center + after_s * rate_hz))
        times = (indices - center) / rate_hz
        window = compute_fade(times, -before_s / 2, -before_s) * compute_fade(times, after_s * 0.75, after_s)
        spectrum = fft.rfft(self.samples.take(indices, mode="wrap") * window, self.fft_length)
        shift = np.exp(-2j * np.pi * fft.rfftfreq(self.fft_length) * (indices[0] - center))
        return np.asarray(spectrum * shift)


def _deconvolve(
    sweep: Sweep, capture: ArrayLike, rate_hz: float, field: str, clock_ratio: float | None = None
) -> _Deconvolved:
    samples = as_real_array(capture, field)
    if samples.ndim != 1 or len(samples) > MAX_CAPTURE_FRAMES or not np.isfinite(samples).all():
        raise SpecError(
            f"`{field}` must be one channel of at most {MAX_CAPTURE_FRAMES:,} finite samples, "
            f"got shape {samples.shape}.",
            field,
        )
    validate_levels(samples, field)
    period = sweep.period_frames * rate_hz / sweep.sample_rate_hz
    # The last sweep needs only half of its pause, as a recorder that stops with the player loses the latency.
    last_frames = (sweep.duration_s + sweep.pause_s / 2) * rate_hz
    required_frames = (sweep.repeats - 1) * period + last_frames
    duration = f" ({required_frames / rate_hz:.3g} s)"
    length = 2 * fft.next_fast_len(math.ceil((len(samples) + 1.01 * period) / 2), True)
    spectrum = fft.rfft(samples - np.median(samples), length)
    try:
        clock_ratio = clock_ratio or find_period(spectrum, period, sweep, field) / period
    except CaptureError as error:
        if error.fault is CaptureFault.MISMATCH and len(samples) < required_frames:
            raise CaptureError(CaptureFault.TRUNCATED, field, duration) from None
        raise

    peak_dbfs = 20 * math.log10(np.abs(samples).max())
    result = _Deconvolved(sweep, field, rate_hz, clock_ratio, peak_dbfs, samples)
    # The sweep is sampled at the recorder's true rate, so the capture needs no resampling.
    excitation = fft.rfft(sweep.sample_once(result.true_rate_hz), length)
    band_limit = result.compute_band_limit(fft.rfftfreq(length, 1 / result.true_rate_hz))
    in_band = band_limit != 0
    spectrum[in_band] /= excitation[in_band]
    result = replace(result, samples=fft.irfft(spectrum * band_limit, length))

    position = _find_first_peak(result.samples, result.period, sweep.repeats, len(samples) - last_frames)
    if position is None:
        raise result.make_error(CaptureFault.TRUNCATED, duration)
    return replace(result, peak_position=position)


def _find_first_peak(responses: Floats, period: float, repeats: int, last_position: float) -> float | None:
    """Return where the first of `repeats` complete sweeps peaks, or None if there are fewer."""
    magnitudes = np.abs(responses)
    positions = np.arange(
        interpolate_peak(responses, int(magnitudes.argmax())) % period, last_position + 1, period
    )
    # A dropout displaces a repeat, which the comparison of their spectra then reports.
    radius = round(period / 20)
    levels = np.array([magnitudes[max(int(at) - radius, 0) : int(at) + radius].max() for at in positions])
    is_sweep = levels >= _MIN_REPEAT_LEVEL * magnitudes.max()
    starts = (index for index in range(len(positions)) if is_sweep[index : index + repeats].sum() == repeats)
    return next((float(positions[index]) for index in starts), None)


def _measure(deconvolved: _Deconvolved, window_s: float) -> Measurement:
    sweep, repeats = deconvolved.sweep, range(deconvolved.sweep.repeats)
    bin_width_hz = deconvolved.true_rate_hz / deconvolved.fft_length
    range_hz = max(sweep.lowest_hz, 1 / window_s), USABLE_BAND * deconvolved.lower_rate_hz
    bounds = math.ceil(range_hz[0] / bin_width_hz), math.floor(range_hz[1] / bin_width_hz)
    before_s = min(window_s, sweep.time_constant_s * math.log(2) / 2)

    spectra = np.array([deconvolved.transform(repeat, 0, before_s, window_s) for repeat in repeats])
    spectrum = spectra.mean(axis=0)
    # Hum is the same in each repeat, so noise is also taken from a window after the response's end.
    idle = [
        deconvolved.transform(repeat, sweep.pause_s + before_s, before_s, window_s) for repeat in repeats[:-1]
    ]
    idle_power = np.abs(np.mean(idle, axis=0)) ** 2 * len(idle) / sweep.repeats
    centers = np.unique(np.geomspace(*bounds, 256).round().astype(int))
    power, variance, smooth_idle_power = (
        average_bins(values, centers, _NOISE_SMOOTHING_OCTAVES, bounds)
        for values in (np.abs(spectrum) ** 2, spectra.var(axis=0, ddof=1), idle_power)
    )
    is_loud = power + variance > 1000 * smooth_idle_power
    if np.count_nonzero(is_loud & (variance > power / 2)) > _MAX_MISMATCH_FRACTION * is_loud.sum():
        raise deconvolved.make_error(CaptureFault.DROPOUT)
    smooth_power = np.maximum(variance / sweep.repeats, smooth_idle_power)
    noise_power = np.maximum(np.interp(np.arange(len(spectrum)), centers, smooth_power), idle_power / 2)

    harmonic_power = np.array([_measure_harmonic(deconvolved, order, window_s) for order in HARMONICS])
    band_limit = deconvolved.compute_band_limit(bin_width_hz * np.arange(len(spectrum), dtype=np.float64))
    peak_index = round(before_s * deconvolved.true_rate_hz)
    measurement = Measurement(
        sample_rate_hz=deconvolved.sample_rate_hz,
        range_hz=range_hz,
        impulse_response=np.zeros(peak_index + round(window_s * deconvolved.true_rate_hz)),
        peak_index=peak_index,
        delay_s=None,
        clock_error_ppm=(deconvolved.clock_ratio - 1) * 1e6,
        peak_dbfs=deconvolved.peak_dbfs,
        bin_width_hz=bin_width_hz,
        spectrum=spectrum,
        noise_power=noise_power,
        harmonic_power=harmonic_power,
        harmonic_noise_gains=tuple(
            sum(_get_harmonic_window(sweep, order, window_s)) / (before_s + window_s) for order in HARMONICS
        ),
    )
    measurement = _divide_response(measurement, np.where(band_limit, band_limit, 1), band_limit)
    _validate_response(measurement, deconvolved.field)
    return measurement


def _get_harmonic_window(sweep: Sweep, order: int, window_s: float) -> tuple[float, float]:
    """Return the seconds before and after the peak of harmonic `order`, which exclude its neighbours."""
    before_s = 0.25 * sweep.time_constant_s * math.log((order + 1) / order)
    after_s = 0.5 * sweep.time_constant_s * math.log(order / (order - 1))
    return min(before_s, window_s), min(after_s, window_s)


def _measure_harmonic(deconvolved: _Deconvolved, order: int, window_s: float) -> Floats:
    sweep = deconvolved.sweep
    offset_s, window = -sweep.time_constant_s * math.log(order), _get_harmonic_window(sweep, order, window_s)
    spectra = [deconvolved.transform(repeat, offset_s, *window) for repeat in range(sweep.repeats)]
    return np.asarray(np.abs(np.mean(spectra, axis=0)) ** 2)


def _divide_response(measurement: Measurement, divisor: Complexes, band_limit: Complexes) -> Measurement:
    spectrum, power = measurement.spectrum / divisor, np.abs(divisor) ** 2
    delay = (measurement.delay_s or 0) * measurement.bin_width_hz * np.arange(len(spectrum))
    impulse_response = fft.irfft(spectrum * band_limit * np.exp(2j * np.pi * delay))
    return replace(
        measurement,
        spectrum=spectrum,
        noise_power=measurement.noise_power / power,
        harmonic_power=measurement.harmonic_power / power,
        impulse_response=np.roll(impulse_response, measurement.peak_index)[
            : len(measurement.impulse_response)
        ],
    )


def _validate_response(measurement: Measurement, field: str) -> None:
    response = measurement.sample_response()
    if np.count_nonzero(response.is_reliable) < _MIN_RELIABLE_POINT_COUNT:
        raise CaptureError(CaptureFault.MISMATCH, field)
    power = 10 ** (response.gain_db / 10) * response.is_reliable
    third_harmonic = math.sqrt(np.nansum(power * 10 ** (response.harmonics_db[1] / 10)) / power.sum())
    if third_harmonic > _MAX_THIRD_HARMONIC:
        detail = f" before the recorder, with {third_harmonic:.0%} of third harmonic"
        raise CaptureError(CaptureFault.CLIPPED, field, detail)
