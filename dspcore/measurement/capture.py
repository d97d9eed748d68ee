"""Validates a capture, and finds the ratio between the player's clock and the recorder's."""

from enum import StrEnum, auto

import numpy as np
from scipy import fft

from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError
from dspcore.measurement.sweep import MAX_SIGNAL_FRAMES, Sweep

MAX_CAPTURE_FRAMES = 2 * MAX_SIGNAL_FRAMES
MAX_CLOCK_ERROR = 0.002

_FULL_SCALE = 0.999
_MIN_CLIPPED_COUNT = 3
_MIN_CORRELATION = 0.02
"""The normalized autocorrelation at one period: 0.5 for two clean repeats, and near 0 for noise."""
_SPEED_RANGE = 0.4, 2.5
_PEAK_RADIUS, _PEAK_OVERSAMPLING = 256, 64


class CaptureFault(StrEnum):
    """Why a capture is refused."""

    SILENT = auto()
    CLIPPED = auto()
    TRUNCATED = auto()
    SPEED = auto()
    MISMATCH = auto()
    DROPOUT = auto()


_MESSAGES = {
    CaptureFault.SILENT: "is silent, so it holds no sweep. Check the input channel and the cable.",
    CaptureFault.CLIPPED: "is clipped{}. Lower the sweep's level or the input gain. A filter that clips at "
    "any level is unstable: check the sign of its feedback coefficients.",
    CaptureFault.TRUNCATED: "is truncated: it must hold every sweep, and the pause after the last{}. Start "
    "recording before the sweep, and stop after it.",
    CaptureFault.SPEED: "holds the sweep at the wrong speed{}. Check the player's and the recorder's sample "
    "rates.",
    CaptureFault.MISMATCH: "does not hold this sweep above its noise. Check that this sweep was played, and "
    "raise its level or its duration.",
    CaptureFault.DROPOUT: "holds repeats of the sweep that differ: samples were dropped, or the system "
    "changed meanwhile. Turn off automatic gain control and noise suppression, and measure again.",
}


class CaptureError(SpecError):
    """A capture cannot be analyzed. `fault` is the `CaptureFault`, and `field` names the capture."""

    def __init__(self, fault: CaptureFault, field: str, detail: str = "") -> None:
        super().__init__(f"The {field} {_MESSAGES[fault].format(detail)}", field)
        self.fault = fault


def validate_levels(samples: Floats, field: str) -> None:
    """Raise `CaptureError` if `samples` are constant or reach full scale. Floats may exceed it."""
    if not len(samples) or not np.ptp(samples):
        raise CaptureError(CaptureFault.SILENT, field)
    magnitudes = np.abs(samples)
    clipped_count = np.count_nonzero(magnitudes >= _FULL_SCALE)
    if magnitudes.max() <= 1 and clipped_count >= _MIN_CLIPPED_COUNT:
        raise CaptureError(CaptureFault.CLIPPED, field, f" in {clipped_count:,} samples")


def find_period(spectrum: Complexes, expected_period: float, sweep: Sweep, field: str) -> float:
    """Return the spacing of the repeats, in samples of the capture whose zero-padded `spectrum` is given.

    The system under test is the same in each repeat, so it does not bias the autocorrelation's peak.
    """
    correlation = fft.irfft(spectrum.real**2 + spectrum.imag**2)
    correlation /= correlation[0]

    def find_peak(low: float, high: float) -> int:
        start = int(low * expected_period)
        return start + int(correlation[start : int(high * expected_period) + 2].argmax())

    lag = find_peak(1 - MAX_CLOCK_ERROR, 1 + MAX_CLOCK_ERROR)
    other_lag = find_peak(_SPEED_RANGE[0], min(_SPEED_RANGE[1], len(correlation) / 2 / expected_period))
    if correlation[other_lag] > max(0.3, 4 * correlation[lag]):
        rate_hz = sweep.sample_rate_hz * expected_period / other_lag
        raise CaptureError(CaptureFault.SPEED, field, f", as if played at {rate_hz:.4g} Hz, or another sweep")
    if correlation[lag] < _MIN_CORRELATION:
        raise CaptureError(CaptureFault.MISMATCH, field)
    return interpolate_peak(correlation, lag)


def interpolate_peak(samples: Floats, index: int) -> float:
    """Return the position of the band-limited extremum near `samples[index]`, which has the same sign."""
    offsets = np.arange(-_PEAK_RADIUS, _PEAK_RADIUS)
    # The flat top of the window leaves the position of even a broad peak unchanged.
    window = np.sin(np.pi / 2 * np.minimum(2 - 2 * np.abs(offsets) / _PEAK_RADIUS, 1)) ** 2
    segment = samples.take(index + offsets, mode="wrap") * window * np.sign(samples[index])
    dense = fft.irfft(fft.rfft(segment), len(segment) * _PEAK_OVERSAMPLING)
    peak = int(dense.argmax())
    before, at, after = dense.take([peak - 1, peak, peak + 1], mode="wrap")
    fraction = (before - after) / (2 * (before - 2 * at + after) or 1)
    return float(index - _PEAK_RADIUS + (peak + fraction) / _PEAK_OVERSAMPLING)
