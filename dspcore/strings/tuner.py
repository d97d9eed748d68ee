"""Measures the pitch of a note from its sound."""

import math

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.pitch import compute_cents
from dspcore.validation import as_real_array, validate_frequency, validate_range, validate_sample_rate

_KAISER_BETA = 14
"""Sidelobes are 106 dB down, and the main lobe spans 4.6 bins to each side."""

_MIN_PERIOD_COUNT = 12
"""In a window, which keeps the second harmonic far outside the main lobe."""

_DEFAULT_WINDOW_S = 0.16
_SEARCH_CENTS = 70
_MAX_SPREAD_CENTS, _CONVERGED_CENTS = 0.3, 0.002
_TIMEOUT_S = 2.5
_MIN_AMPLITUDE = 1e-7


class Tuner:
    """Measures one partial's frequency, in sound that begins at about its attack.

    The frequency is the rate at which the partial's phase turns from one window to the next, which its decay
    does not bias. A reading counts only if the next hop repeats it, which rules out attacks and neighbours.

    Args:
        near_hz: The partial is sought within 70 cents of this, which is between 0 and Nyquist.
        sample_rate_hz: The sound's rate.
        decay_s: If the note decays within this time, the window is made short enough to catch it.

    Attributes:
        pitch_hz: The steadiest reading so far, or None.
        is_finished: Whether more sound would no longer improve it.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """

    def __init__(self, *, near_hz: float, sample_rate_hz: float, decay_s: float = math.inf) -> None:
        validate_sample_rate(sample_rate_hz)
        validate_frequency(near_hz, sample_rate_hz, "near_hz", "frequency")
        validate_range(decay_s, 0, math.inf, "decay_s", "decay", "s")
        self.pitch_hz: float | None = None
        self.is_finished = False
        self._normalized_near, self._sample_rate_hz = near_hz / sample_rate_hz, sample_rate_hz
        window_length = math.ceil(
            max(_MIN_PERIOD_COUNT / near_hz, min(_DEFAULT_WINDOW_S, decay_s / 4)) * sample_rate_hz
        )
        self._window, self._hop = np.kaiser(window_length, _KAISER_BETA), window_length // 4
        self._samples, self._elapsed_frames, self._spread_cents = np.empty(0), 0, _MAX_SPREAD_CENTS

    def push(self, block: Floats) -> None:
        """Take the next samples, shaped (frames,). They are ignored once `is_finished`.

        Raises:
            SpecError: If `block` is not one channel of real numbers.
        """
        if (block := as_real_array(block, "block")).ndim != 1:
            raise SpecError(f"`block` must be one channel, shaped (frames,), got {block.shape}.", "block")
        if self.is_finished:
            return
        self._samples = np.concatenate([self._samples, block])
        while not self.is_finished and len(self._samples) >= len(self._window) + 2 * self._hop:
            self._measure_pitch()
            self._samples, self._elapsed_frames = self._samples[self._hop :], self._elapsed_frames + self._hop
            self.is_finished = (
                self._spread_cents < _CONVERGED_CENTS
                or self._elapsed_frames > _TIMEOUT_S * self._sample_rate_hz
            )

    def _measure_pitch(self) -> None:
        window_length, hop = len(self._window), self._hop
        windows = (
            np.stack([self._samples[k * hop : k * hop + window_length] for k in range(3)]) * self._window
        )
        # A silent window has no phase, and two of them would be mistaken for a perfectly steady pitch.
        if np.abs(windows).max(axis=1).min() < _MIN_AMPLITUDE:
            return
        fft_length = 2 ** math.ceil(math.log2(2 * window_length))
        low, high = (
            round(fft_length * self._normalized_near * 2 ** (side * _SEARCH_CENTS / 1200)) for side in (-1, 1)
        )
        frequency = (
            low + int(np.abs(np.fft.rfft(windows[1], fft_length)[low : high + 1]).argmax())
        ) / fft_length
        # `frequency` is in cycles per sample.
        # The second iteration uses the first one's estimate, where a changing decay has no effect either.
        for _ in range(2):
            phasors = (windows * np.exp(-2j * np.pi * frequency * np.arange(window_length))).sum(axis=1)
            turns = (
                np.angle(phasors[1:] * phasors[:-1].conj() * np.exp(-2j * np.pi * frequency * hop)) / math.tau
            )
            earlier, later = frequency + turns / hop
            frequency = float(earlier + later) / 2
        spread = abs(compute_cents(later, earlier))
        in_range = abs(compute_cents(frequency, self._normalized_near)) <= _SEARCH_CENTS
        if (
            in_range
            and np.abs(phasors).min() > _MIN_AMPLITUDE * window_length
            and spread < self._spread_cents
        ):
            self.pitch_hz, self._spread_cents = frequency * self._sample_rate_hz, spread
