"""The local extrema of an FIR filter's response, found by FFT and refined by interpolation."""

from collections.abc import Callable

import numpy as np

from dspcore.arrays import Complexes, Floats, Integers

_OVERSAMPLING = 32
"""FFT bins for each tap. The ripples beside a band edge are ten times narrower than the rest."""
_MAX_OVERSAMPLED_TAP_COUNT = 1 << 14
"""Longer filters are window designs, whose ripples are more even, and get half as many bins."""
_MIN_FFT_SIZE = 2048
_ROW_BATCH_SIZE = 512

_STENCIL = np.arange(-5, 6)
_MARGIN = len(_STENCIL) // 2
_FINE_STEPS = np.linspace(-1, 1, 33)
_TO_FINE_STEPS = np.array(
    [
        np.prod([(_FINE_STEPS - other) / (node - other) for other in _STENCIL if other != node], axis=0)
        for node in _STENCIL
    ]
)
"""Lagrange interpolation from the bins of the stencil. At this oversampling it is exact to rounding."""


def find_amplitude_extrema(
    taps: Floats, antisymmetric: bool, shape: Callable[[Floats], Floats] | None = None
) -> tuple[Floats, Floats]:
    """Return the increasing normalized frequencies and the values of the extrema of amplitude / `shape`.

    The amplitude is the real, signed zero-phase response of a linear-phase filter.
    """
    spectrum, size = _compute_extended_spectrum(taps)
    amplitude = spectrum.imag if antisymmetric else spectrum.real
    coarse = amplitude if shape is None else amplitude / shape((np.arange(len(amplitude)) - _MARGIN) / size)
    bins, directions = _find_turning_points(coarse)
    fine = _interpolate_around(amplitude, bins)
    if shape is not None:
        fine /= shape((bins[:, None] - _MARGIN + _FINE_STEPS) / size)
    return _select_extrema(fine, bins, directions, size)


def find_magnitude_extrema(taps: Floats) -> tuple[Floats, Floats]:
    """As `find_amplitude_extrema`, for the magnitude of any taps."""
    spectrum, size = _compute_extended_spectrum(taps)
    bins, directions = _find_turning_points(np.abs(spectrum))
    real, imaginary = _interpolate_around(spectrum.real, bins), _interpolate_around(spectrum.imag, bins)
    normalized_frequencies, powers = _select_extrema(
        real * real + imaginary * imaginary, bins, directions, size
    )
    return normalized_frequencies, np.sqrt(powers)


def compute_centred_phasors(length: int, normalized_frequencies: Floats | float) -> Complexes:
    """Return the matrix that maps taps to their response, with time 0 at the centre."""
    turns = np.multiply.outer(normalized_frequencies, np.arange(length) - (length - 1) / 2)
    return np.asarray(np.exp(-2j * np.pi * turns))


def compute_centred_spectrum(taps: Floats, size: int) -> Complexes:
    """The response at the bins of a real FFT, with time 0 at tap `len(taps) // 2`."""
    middle, rotated = len(taps) // 2, np.zeros(size)
    rotated[: len(taps) - middle], rotated[size - middle :] = taps[middle:], taps[:middle]
    return np.fft.rfft(rotated)


def _compute_extended_spectrum(taps: Floats) -> tuple[Complexes, int]:
    """Return the zero-phase spectrum, extended by `_MARGIN` bins at each end, and the FFT size."""
    oversampling = _OVERSAMPLING // (1 if len(taps) <= _MAX_OVERSAMPLED_TAP_COUNT else 2)
    size = max(1 << (len(taps) * oversampling - 1).bit_length(), _MIN_FFT_SIZE)
    spectrum, is_even = compute_centred_spectrum(taps, size), len(taps) % 2 == 0
    if is_even:
        # The outer product needs few exponentials, which cost more than the FFT does.
        step = -1j * np.pi / size
        delays = np.outer(np.exp(step * np.arange(0, size // 2 + 1, 64)), np.exp(step * np.arange(64)))
        spectrum *= delays.ravel()[: len(spectrum)]
    before, after = spectrum[_MARGIN:0:-1].conj(), spectrum[-2 : -_MARGIN - 2 : -1].conj()
    return np.concatenate([before, spectrum, -after if is_even else after]), size


def _find_turning_points(values: Floats) -> tuple[Integers, Floats]:
    """Return the indices of the local extrema, and 1 for each maximum or -1 for each minimum."""
    rising = values[_MARGIN : len(values) - _MARGIN + 1] > values[_MARGIN - 1 : -_MARGIN]
    turns = np.flatnonzero(rising[1:] != rising[:-1])
    return turns + _MARGIN, np.where(rising[turns], 1.0, -1.0)


def _interpolate_around(values: Floats, bins: Integers) -> Floats:
    """Small blocks keep BLAS single-threaded. Its thread startup dominates on a loaded machine."""
    stencils, fine = values[bins[:, None] + _STENCIL], np.empty((len(bins), len(_FINE_STEPS)))
    for start in range(0, len(bins), _ROW_BATCH_SIZE):
        rows = slice(start, start + _ROW_BATCH_SIZE)
        np.matmul(stencils[rows], _TO_FINE_STEPS, out=fine[rows])
    return fine


def _select_extrema(fine: Floats, bins: Integers, directions: Floats, size: int) -> tuple[Floats, Floats]:
    steps = (fine * directions[:, None]).argmax(axis=1)
    return (bins - _MARGIN + _FINE_STEPS[steps]) / size, fine[np.arange(len(bins)), steps]
