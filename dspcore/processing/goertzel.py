"""The Fourier transform at a few chosen frequencies, by Goertzel's recursion.

    y(n) = 2 cos(w) y(n-1) - y(n-2) + x(n),   n = 0 .. N,  with x(N) = 0
    X(w) = sum of x(n) e^(-jwn) = e^(-jwN) (y(N) - e^(-jw) y(N-1))

On a DFT bin, w = 2 pi k / N, the factor e^(-jwN) is 1. With it, the result holds between bins too.
G. Goertzel, "An algorithm for the evaluation of finite trigonometric series", American Mathematical Monthly
65(1), 1958.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError
from dspcore.processing.jit.decorators import kernel
from dspcore.validation import as_real_array, validate_integer, validate_range, validate_sample_rate

# Each step of a recursion depends on the one before, so the compiler vectorizes it across a batch of windows.
# It processes a chunk of samples while the states are in registers.
_BATCH_SIZE, _CHUNK_LENGTH = 128, 8


@kernel(fastmath={"contract"})
def _run_recursion(
    samples: Floats, window: Floats, hop: int, gains: Floats, x: Floats, y1: Floats, y2: Floats
) -> None:
    """Advance `y1` and `y2`, shaped (gains, windows), through their windows. `x` is scratch for a chunk."""
    window_count = y1.shape[1]
    for first in range(0, window_count, _BATCH_SIZE):
        batch_size = min(window_count - first, _BATCH_SIZE)
        for start in range(0, len(window), _CHUNK_LENGTH):
            for n in range(len(x) // _BATCH_SIZE):
                weight, row = window[start + n], x[n * _BATCH_SIZE :]
                for m in range(batch_size):
                    # An unsigned index avoids numba's test for a negative one.
                    row[m] = weight * samples[np.uint64((first + m) * hop + start + n)]
            for k in range(len(gains)):
                gain, last, before = gains[k], y1[k, first:], y2[k, first:]
                for m in range(batch_size):
                    y, y_previous = last[m], before[m]
                    for n in range(_CHUNK_LENGTH):
                        y, y_previous = gain * y + (x[n * _BATCH_SIZE + m] - y_previous), y
                    last[m], before[m] = y, y_previous


class GoertzelRecursion:
    """The recursion at each of `omegas`, in radians per sample, over windows `hop` samples apart."""

    def __init__(self, omegas: Floats, window: Floats, hop: int) -> None:
        self._gains, self._window, self._hop = 2 * np.cos(omegas), window, hop
        self._scratch = np.empty(_CHUNK_LENGTH * _BATCH_SIZE)

    def compute_states(self, samples: Floats) -> Floats:
        """y(N-1) and y(N-2) for each complete window in `samples`, shaped (2, omegas, windows)."""
        count = max(0, (len(samples) - len(self._window)) // self._hop + 1)
        states, window = np.zeros((2, len(self._gains), count)), self._window
        # Leading zeros leave the states at zero, and make the window's length a multiple of the chunk's.
        if padding := -len(window) % _CHUNK_LENGTH:
            samples, window = (np.concatenate([np.zeros(padding), array]) for array in (samples, window))
        _run_recursion(samples, window, self._hop, self._gains, self._scratch, *states)
        return states


def validate_channel(samples: ArrayLike, field: str) -> NDArray[Any]:
    channel = np.asarray(samples)
    if channel.ndim != 1 or channel.dtype.kind not in "fiu":
        actual = f"{channel.dtype} shaped {channel.shape}"
        raise SpecError(
            f"`{field}` must be one channel of real numbers, shaped (frames,), not {actual}.", field
        )
    return channel


def as_channel(samples: ArrayLike, field: str) -> Floats:
    return np.ascontiguousarray(validate_channel(samples, field), dtype=np.float64)


class GoertzelBank:
    """The Fourier transform of a stream at chosen frequencies, in overlapping windows.

    Args:
        frequencies_hz: Any, up to the sample rate either way. They need not lie on DFT bins.
        sample_rate_hz: The stream's rate.
        window: The weight of each sample in a window, which also sets its length.
        hop_samples: From the start of one window to the next, at most a window's length.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """

    def __init__(
        self, *, frequencies_hz: Sequence[float], sample_rate_hz: float, window: ArrayLike, hop_samples: int
    ) -> None:
        validate_sample_rate(sample_rate_hz)
        for frequency_hz in (frequencies := as_real_array(frequencies_hz, "frequencies_hz").ravel()):
            validate_range(frequency_hz, -sample_rate_hz, sample_rate_hz, "frequencies_hz", "frequency", "Hz")
        weights = as_channel(window, "window")
        validate_integer(hop_samples, 1, len(weights), "hop_samples", "hop")
        self._hop = int(hop_samples)
        omegas = 2 * np.pi * frequencies / sample_rate_hz
        self._recursion = GoertzelRecursion(omegas, weights.copy(), self._hop)
        self._advance, self._rewind = np.exp(1j * np.outer([1, -len(weights)], omegas))
        self.reset()

    def reset(self) -> None:
        """Discard the buffered samples."""
        self._pending: Floats = np.zeros(0)

    def process(self, block: ArrayLike) -> Complexes:
        """Consume `block`, shaped (frames,), and return a row for each window that they complete.

        A row has a complex value for each frequency, with its phase at the window's first sample.

        Raises:
            SpecError: If `block` is not one channel of real numbers.
        """
        samples = np.concatenate([self._pending, as_channel(block, "block")])
        last, before = self._recursion.compute_states(samples).swapaxes(1, 2)
        self._pending = samples[len(last) * self._hop :].copy()
        # y(N) - e^(-jw) y(N-1), with y(N) = 2 cos(w) y(N-1) - y(N-2).
        return np.asarray(self._rewind * (self._advance * last - before))


def goertzel(samples: ArrayLike, *, frequency_hz: float, sample_rate_hz: float) -> complex:
    """The sum of x(n) e^(-jwn) at one frequency. At k * rate / N it is bin k of the FFT.

    Args:
        samples: Real numbers, shaped (frames,).
        frequency_hz: Any, up to the sample rate either way.
        sample_rate_hz: Their rate.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """
    channel = as_channel(samples, "samples")
    if not len(channel):
        return 0j
    bank = GoertzelBank(
        frequencies_hz=[frequency_hz],
        sample_rate_hz=sample_rate_hz,
        window=np.ones(len(channel)),
        hop_samples=len(channel),
    )
    return complex(bank.process(channel)[0, 0])
