"""The result of a measurement."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Complexes, Floats
from dspcore.curves.response_curve import ResponseCurve
from dspcore.filters.stage import to_decibels
from dspcore.units import format_frequency, format_quantity
from dspcore.validation import validate_range

MIN_SNR_DB = 20.0
POINT_COUNT = 2000

_MIN_DISTORTION_SMOOTHING_OCTAVES = 1 / 12
_MIN_HARMONIC_SNR_DB = 10.0


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """A measurement at up to 2,000 logarithmically spaced frequencies.

    Attributes:
        noise_db: The uncertainty of the response, on the scale of `gain_db`.
        harmonics_db: Rows for harmonics 2 to 5, relative to the fundamental at each frequency. NaN where the
            harmonic is out of the band or lost in noise.
    """

    frequencies_hz: Floats
    gain_db: Floats
    phase_degrees: Floats
    noise_db: Floats
    harmonics_db: Floats

    @cached_property
    def is_reliable(self) -> NDArray[np.bool_]:
        """For each frequency, whether the response is 20 dB above the noise. The others are lost in noise."""
        return self.gain_db >= self.noise_db + MIN_SNR_DB

    @property
    def distortion_percent(self) -> Floats:
        """The total harmonic distortion at each frequency, or NaN where no harmonic is above the noise."""
        power = np.nansum(10 ** (self.harmonics_db / 10), axis=0)
        return np.where(power > 0, 100 * np.sqrt(power), np.nan)

    def list_noisy_ranges(self) -> list[tuple[float, float]]:
        """Return the lowest and highest frequency in Hz of each run of points that is lost in noise."""
        edges = np.flatnonzero(np.diff(np.r_[True, self.is_reliable, True])).reshape(-1, 2)
        return [(float(self.frequencies_hz[low]), float(self.frequencies_hz[end - 1])) for low, end in edges]

    def to_curve(self, name: str = "") -> ResponseCurve:
        """Return the reliable points, for curve matching."""
        kept = self.is_reliable
        return ResponseCurve.from_points(self.frequencies_hz[kept], self.gain_db[kept], name=name)


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """What `analyze_capture` found. A wire has a gain of 0 dB and a phase of 0.

    Attributes:
        sample_rate_hz: The capture's.
        range_hz: The lowest and the highest frequency that the sweep and the time window resolve.
        impulse_response: Windowed and band-limited, with its peak at `peak_index`.
        delay_s: The time of that peak after the loopback reference's, which the phase includes. Without a
            reference it is None, and the phase is relative to the peak.
        clock_error_ppm: How much faster the recorder's clock is than the player's.
        peak_dbfs: The capture's peak level.
    """

    sample_rate_hz: float
    range_hz: tuple[float, float]
    impulse_response: Floats
    peak_index: int
    delay_s: float | None
    clock_error_ppm: float
    peak_dbfs: float
    bin_width_hz: float
    spectrum: Complexes
    noise_power: Floats
    harmonic_power: Floats
    """One row for each harmonic, at the harmonic's own frequency."""
    harmonic_noise_gains: tuple[float, ...]
    """The fraction of `noise_power` in each harmonic's shorter window."""

    def sample_response(self, smoothing_octaves: float = 0) -> MeasuredResponse:
        """Return the response, with its power averaged over `smoothing_octaves`, from 0 to 2, such as 1/6."""
        validate_range(smoothing_octaves, 0, 2, "smoothing_octaves", "smoothing", "octaves")
        low, high = (frequency_hz / self.bin_width_hz for frequency_hz in self.range_hz)
        bins = np.unique(np.geomspace(math.ceil(low), math.floor(high), POINT_COUNT).round().astype(int))
        bounds = int(bins[0]), int(bins[-1])
        power = average_bins(np.abs(self.spectrum) ** 2, bins, smoothing_octaves, bounds)
        # Smoothing must not rotate the delay into a loss of magnitude, so it is removed meanwhile.
        delay = np.exp(-2j * np.pi * self.bin_width_hz * (self.delay_s or 0) * np.arange(len(self.spectrum)))
        phase = np.angle(average_bins(self.spectrum / delay, bins, smoothing_octaves, bounds) * delay[bins])
        noise_power = average_bins(self.noise_power, bins, smoothing_octaves, bounds)
        is_reliable = power >= noise_power * 10 ** (MIN_SNR_DB / 10)

        harmonics_db = np.full((len(self.harmonic_power), len(bins)), np.nan)
        octaves = max(smoothing_octaves, _MIN_DISTORTION_SMOOTHING_OCTAVES)
        fundamental = average_bins(np.abs(self.spectrum) ** 2, bins, octaves, bounds)
        for order, (row, harmonic_power) in enumerate(zip(harmonics_db, self.harmonic_power, strict=True), 2):
            points = np.flatnonzero(is_reliable & (order * bins <= high))
            harmonic, noise = (
                average_bins(values, order * bins[points], octaves, bounds)
                for values in (harmonic_power, self.noise_power)
            )
            levels_db = to_decibels(np.sqrt(harmonic / fundamental[points]))
            threshold = noise * self.harmonic_noise_gains[order - 2] * 10 ** (_MIN_HARMONIC_SNR_DB / 10)
            row[points] = np.where(harmonic > threshold, levels_db, np.nan)
        gain_db, noise_db = to_decibels(np.sqrt(power)), to_decibels(np.sqrt(noise_power))
        return MeasuredResponse(bins * self.bin_width_hz, gain_db, np.degrees(phase), noise_db, harmonics_db)


def average_bins[Number: np.inexact](
    values: NDArray[Number], centers: NDArray[np.int_], octaves: float, bounds: tuple[int, int]
) -> NDArray[Number]:
    """Return the mean of `values` over `octaves` around each of `centers`, within the inclusive `bounds`."""
    low, high = (np.clip(np.round(centers * 2 ** (side * octaves / 2)), *bounds) for side in (-1, 1))
    edges = np.column_stack([low, high + 1]).astype(int).ravel()
    # A cumulative sum would lose a stopband's power in the round-off of the passband's.
    return np.asarray(np.add.reduceat(values[: bounds[1] + 2], edges)[::2] / (high + 1 - low), values.dtype)


def format_summary(measurement: Measurement, response: MeasuredResponse) -> list[str]:
    low, high = (format_frequency(frequency_hz, 3) for frequency_hz in measurement.range_hz)
    noisy_fraction = 1 - response.is_reliable.mean()
    lines = [
        f"Measured from {low} to {high}; {noisy_fraction:.0%} of the points are lost in noise.",
        f"Peak level {measurement.peak_dbfs:.1f} dBFS, clock error {measurement.clock_error_ppm:+z.1f} ppm.",
    ]
    if measurement.delay_s is not None:
        lines.append(f"Delay after the reference {format_quantity(measurement.delay_s, 's', 4)}.")
    distortion = response.distortion_percent[response.gain_db > response.gain_db.max() - 10]
    if not np.isnan(distortion).all():
        lines.append(f"Median THD in the passband {np.nanmedian(distortion):.2g} %.")
    return lines
