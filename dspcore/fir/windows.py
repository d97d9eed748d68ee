"""Window functions, and the ideal impulse responses that the window method tapers.

The windows are those of Harris, "On the Use of Windows for Harmonic Analysis with the Discrete Fourier
Transform" (Proc. IEEE 66(1), 1978), in their symmetric forms, as MATLAB and SciPy define them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dspcore.arrays import Floats


@dataclass(frozen=True)
class Window:
    name: str
    title: str
    shape: Callable[[Floats, float], Floats]
    """Maps tap positions from -1 to 1, and an attenuation in dB, to the window's values."""
    attenuation_db: float | None
    """The typical stopband attenuation of a filter with this window, or None if it is adjustable."""


def compute_kaiser_beta(attenuation_db: float) -> float:
    """Kaiser's formula for the beta that gives a stopband of `attenuation_db`."""
    if attenuation_db > 50:
        return 0.1102 * (attenuation_db - 8.7)
    excess = max(attenuation_db - 21, 0)
    return float(0.5842 * excess**0.4 + 0.07886 * excess)


def compute_kaiser_attenuation_db(beta: float) -> float:
    """The inverse of `compute_kaiser_beta`, to 0.1 dB."""
    levels = [*range(21, 52), 300]
    return round(float(np.interp(beta, [compute_kaiser_beta(level) for level in levels], levels)), 1)


def compute_kaiser_window(positions: Floats, beta: float) -> Floats:
    values: Floats = np.i0(np.append(beta * np.sqrt(1 - positions**2), beta))
    return values[:-1] / float(values[-1])


def _make_cosine_sum(*weights: float) -> Callable[[Floats, float], Floats]:
    return lambda positions, _: sum(
        (weight * np.cos(np.pi * order * positions) for order, weight in enumerate(weights)),
        np.zeros(len(positions)),
    )


def _compute_dolph_chebyshev(positions: Floats, sidelobes_db: float) -> Floats:
    length = len(positions)
    if length < 3:
        return np.ones(length)
    bins = np.arange(length)
    x = math.cosh(math.acosh(10 ** (sidelobes_db / 20)) / (length - 1)) * np.cos(np.pi * bins / length)
    spectrum = np.cos((length - 1) * np.arccos(x + 0j)).real * np.exp(
        -1j * np.pi * bins * (length - 1) / length
    )
    window: Floats = np.fft.ifft(spectrum).real
    return (window + window[::-1]) / 2 / float(window.max())


WINDOWS = {
    window.name: window
    for window in (
        Window(
            "kaiser",
            "Kaiser",
            lambda positions, level: compute_kaiser_window(positions, compute_kaiser_beta(level)),
            None,
        ),
        Window("rectangular", "Rectangular", _make_cosine_sum(1), 21),
        Window("bartlett", "Bartlett", lambda positions, _: 1 - np.abs(positions), 25),
        Window("hann", "Hann", _make_cosine_sum(0.5, 0.5), 44),
        Window("hamming", "Hamming", _make_cosine_sum(0.54, 0.46), 53),
        Window("blackman", "Blackman", _make_cosine_sum(0.42, 0.5, 0.08), 74),
        Window(
            "blackman-harris", "Blackman-Harris", _make_cosine_sum(0.35875, 0.48829, 0.14128, 0.01168), 109
        ),
        Window("nuttall", "Nuttall", _make_cosine_sum(0.3635819, 0.4891775, 0.1365995, 0.0106411), 114),
        Window(
            "flat-top",
            "Flat top",
            _make_cosine_sum(0.21557895, 0.41663158, 0.277263158, 0.083578947, 0.006947368),
            116,
        ),
        Window("dolph-chebyshev", "Dolph-Chebyshev", _compute_dolph_chebyshev, None),
    )
}


def compute_tap_times(length: int) -> Floats:
    """Return each tap's time in samples, relative to the centre."""
    return np.arange(length, dtype=np.float64) - (length - 1) / 2


def compute_tap_positions(length: int) -> Floats:
    """Return each tap's position, from -1 to 1."""
    return compute_tap_times(length) / max((length - 1) / 2, 0.5)


def compute_ideal_taps(length: int, cutoffs: Sequence[float], passes_dc: bool) -> Floats:
    """Return the truncated ideal response that steps between 0 and 1 at each normalized cutoff."""
    times, edges = compute_tap_times(length), [0.0, *cutoffs, 0.5]
    taps = np.zeros(length)
    for low, high in list(pairwise(edges))[0 if passes_dc else 1 :: 2]:
        taps += 2 * high * np.sinc(2 * high * times) - 2 * low * np.sinc(2 * low * times)
    return taps
