"""Minimum-phase taps from a magnitude, by folding the real cepstrum.

Oppenheim and Schafer, Discrete-Time Signal Processing, "Cepstrum Analysis and Homomorphic Deconvolution".
"""

from enum import StrEnum

import numpy as np

from dspcore.arrays import Floats
from dspcore.progress import Progress, ignore_progress

_MIN_FFT_SIZE, _MAX_FFT_SIZE = 1 << 12, 1 << 22
_MIN_RELATIVE_MAGNITUDE = 1e-15


class Phase(StrEnum):
    """Linear phase has a constant delay of half the length. Minimum phase has the minimum delay."""

    LINEAR = "linear"
    MINIMUM = "minimum"


def choose_cepstrum_size(length: int, oversampling: int) -> int:
    """Return the FFT size for `length` taps. Zeros near the unit circle need more `oversampling`."""
    return min(max(1 << (length * oversampling - 1).bit_length(), _MIN_FFT_SIZE), _MAX_FFT_SIZE)


def to_minimum_phase(taps: Floats, stopband_gain: float, progress: Progress = ignore_progress) -> Floats:
    """Return minimum-phase taps of equal length and magnitude, with a floor 24 dB below `stopband_gain`.

    The floor moves the zeros just off the unit circle, where the cepstrum converges.
    """
    magnitude = np.abs(np.fft.rfft(taps, choose_cepstrum_size(len(taps), 512)))
    return fold_cepstrum(np.hypot(magnitude, stopband_gain / 16), len(taps), progress)


def fold_cepstrum(magnitude: Floats, length: int, progress: Progress = ignore_progress) -> Floats:
    """Return the minimum-phase impulse response with this `magnitude`, truncated to `length` samples.

    `magnitude` holds linear gains at the bins of a real FFT that is much longer than `length`.
    """
    peak = magnitude.max()
    if peak == 0:
        return np.zeros(length)
    cepstrum = np.fft.irfft(np.log(np.maximum(magnitude / peak, _MIN_RELATIVE_MAGNITUDE)))
    progress(0.3)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    spectrum = np.exp(np.fft.rfft(cepstrum))
    progress(0.7)
    taps: Floats = peak * np.fft.irfft(spectrum)[:length]
    return taps
