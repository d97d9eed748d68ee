"""The spectrum of many taps at any frequency, by Lagrange interpolation of one oversampled FFT."""

import math
import threading
from functools import cache, cached_property

import numpy as np

from dspcore.arrays import Complexes, Floats

_NODES = np.arange(-7, 9)
"""With eight times oversampling, this many bins give an error of about 1e-12 of the peak gain."""
_BATCH = 16_384
_MIN_SUMMED_TAP_COUNT = 16_384
"""From this length, a single frequency is summed directly, which is faster than the FFT."""
_UPWARD_BIAS = 0.5
"""A step of phase within this many radians of -pi is a zero on the circle, and counts as +pi."""


class SpectrumTable:
    """Values have the delay of the middle tap taken out, so they are real for symmetric taps."""

    def __init__(self, taps: Floats) -> None:
        self._taps, self._lock = taps, threading.Lock()
        self._cached_bins: Complexes | None = None
        self.bin_count = max((8 if len(taps) <= 32_768 else 4) << (len(taps) - 1).bit_length(), 64)
        """The number of bins from 0 Hz to Nyquist."""

    def evaluate(self, normalized_frequencies: Floats) -> Complexes:
        """For frequencies from 0 to 0.5."""
        if len(normalized_frequencies) == 1 and len(self._taps) >= _MIN_SUMMED_TAP_COUNT:
            return np.array([self._sum_directly(float(normalized_frequencies[0]))])
        positions = normalized_frequencies * (2 * self.bin_count)
        nearest = np.rint(positions)
        values = self._bins[nearest.astype(np.intp) + len(_NODES)]
        between = np.flatnonzero(np.abs(positions - nearest) > 1e-9)
        for start in range(0, len(between), _BATCH):
            batch = between[start : start + _BATCH]
            below = np.floor(positions[batch])
            weights = np.vander(positions[batch] - below - 0.5, len(_NODES)) @ _compute_lagrange_polynomials()
            bins = self._bins[below.astype(np.intp)[:, None] + (_NODES + len(_NODES))]
            values[batch] = np.einsum("ij,ij->i", bins, weights)
        return values

    def compute_unwrapped_angle(self, normalized_frequencies: Floats) -> Floats:
        bin_angles, values = (
            self._angles[(normalized_frequencies * (2 * self.bin_count)).astype(np.intp)],
            self.evaluate(normalized_frequencies),
        )
        return np.where(
            np.abs(values) > self.floor, bin_angles + _wrap_angle(np.angle(values) - bin_angles), bin_angles
        )

    @cached_property
    def floor(self) -> float:
        """Values below this are round-off, and have no angle."""
        return 1e-12 * float(np.abs(self._bins).max())

    @property
    def _bins(self) -> Complexes:
        # The plots and the verdict request it concurrently, from different threads.
        with self._lock:
            if self._cached_bins is None:
                self._cached_bins = self._compute_bins()
            return self._cached_bins

    def _compute_bins(self) -> Complexes:
        taps, count, margin = self._taps, len(self._taps), len(_NODES)
        middle, padded = (count - 1) // 2, np.zeros(2 * self.bin_count)
        padded[: count - middle], padded[len(padded) - middle :] = taps[middle:], taps[:middle]
        half = np.fft.rfft(padded)
        bins: Complexes = np.concatenate([half[margin:0:-1].conj(), half, half[-2 : -2 - margin : -1].conj()])
        if count % 2 == 0:
            bins *= np.exp(0.5j * np.pi / self.bin_count * (np.arange(len(bins)) - margin))
        return bins

    def _sum_directly(self, normalized_frequency: float) -> complex:
        """With the taps in a square, so that only a row's and a column's phasors are computed."""
        count = len(self._taps)
        side = math.isqrt(count - 1) + 1
        square = np.pad(self._taps, (0, side * side - count)).reshape(side, side)
        delays = np.arange(side) * side - (count - 1) / 2, np.arange(side)
        rows, columns = (np.exp(-2j * np.pi * (normalized_frequency * offsets % 1)) for offsets in delays)
        return complex(rows @ (square @ columns.real + 1j * (square @ columns.imag)))

    @cached_property
    def _angles(self) -> Floats:
        bins = self._bins[len(_NODES) : -len(_NODES)]
        usable = np.abs(bins) > self.floor
        angles = np.angle(bins[usable]) if usable.any() else np.zeros(1)
        angles[1:] = angles[0] + _wrap_angle(np.diff(angles)).cumsum()
        return np.asarray(angles[np.maximum(usable.cumsum() - 1, 0)])


def _wrap_angle(radians: Floats) -> Floats:
    return np.asarray((radians + np.pi - _UPWARD_BIAS) % (2 * np.pi) - np.pi + _UPWARD_BIAS)


@cache
def _compute_lagrange_polynomials() -> Floats:
    """A column for each node, in falling powers of the distance from the middle of the gap."""
    nodes = _NODES - 0.5
    others = [np.delete(nodes, index) for index in range(len(nodes))]
    return np.column_stack(
        [np.poly(rest) / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)]
    )
