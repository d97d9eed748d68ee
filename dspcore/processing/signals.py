"""Generators of noise, a sine and a repeating sweep. Their output is independent of the block size."""

import math

import numpy as np

from dspcore.arrays import Floats
from dspcore.validation import validate_frequency

_PINK_PERIOD = 2**19
"""Eleven seconds at 48 kHz, at which the repetition is inaudible."""
_PINK_CORNER = 1e-4
"""In cycles per sample. The spectrum is flat below, or most of the power would be infrasonic."""


class WhiteNoiseGenerator:
    """Gaussian, with equal power in each hertz."""

    def __init__(self, *, rms: float = 0.1) -> None:
        self._rms, self._random = rms, np.random.default_rng(0)

    def generate(self, count: int) -> Floats:
        return self._random.normal(0, self._rms, count)


class PinkNoiseGenerator:
    """Equal power in each octave. One long period is shaped by FFT, so the slope is exact at any rate."""

    def __init__(self, *, rms: float = 0.1) -> None:
        normalized_frequencies = np.fft.rfftfreq(_PINK_PERIOD)
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(normalized_frequencies))
        spectrum = np.exp(1j * phases) / np.sqrt(np.maximum(normalized_frequencies, _PINK_CORNER))
        spectrum[0] = 0
        period = np.fft.irfft(spectrum)
        self._period = period * (rms / period.std())
        self._position = 0

    def generate(self, count: int) -> Floats:
        start, self._position = self._position, (self._position + count) % _PINK_PERIOD
        return np.asarray(self._period[np.arange(start, start + count) % _PINK_PERIOD])


class ToneGenerator:
    def __init__(self, *, frequency_hz: float, sample_rate_hz: float, amplitude: float = 1.0) -> None:
        validate_frequency(frequency_hz, sample_rate_hz, "frequency_hz", "tone's frequency")
        self._normalized_frequency, self._amplitude = frequency_hz / sample_rate_hz, amplitude
        self._phase_cycles = 0.0

    def generate(self, count: int) -> Floats:
        phase_cycles = self._phase_cycles + self._normalized_frequency * np.arange(count)
        self._phase_cycles = (self._phase_cycles + self._normalized_frequency * count) % 1
        return self._amplitude * np.sin(2 * np.pi * phase_cycles)


class SweepGenerator:
    """A repeating exponential sine sweep (Farina, AES 108, 2000), with equal time in each octave.

    Its frequency is f(t) = low e^(t / T), with T = duration / ln(high / low).
    The phase is the integral of that, 2 pi low T (e^(t / T) - 1). Each sweep fades in and out.
    """

    _FADE_FRACTION = 0.005

    def __init__(
        self,
        *,
        low_hz: float,
        high_hz: float,
        duration_s: float,
        sample_rate_hz: float,
        amplitude: float = 1.0,
    ) -> None:
        self._length = max(round(duration_s * sample_rate_hz), 1)
        self._growth = math.log(high_hz / low_hz)
        self._radians = 2 * np.pi * low_hz / sample_rate_hz * self._length / self._growth
        self._amplitude = amplitude
        self._position = 0

    def generate(self, count: int) -> Floats:
        fraction = (np.arange(self._position, self._position + count) % self._length) / self._length
        self._position = (self._position + count) % self._length
        samples = self._amplitude * np.sin(self._radians * np.expm1(self._growth * fraction))
        edge = np.minimum(fraction, 1 - fraction) / self._FADE_FRACTION
        fading = edge < 1
        samples[fading] *= np.sin(np.pi / 2 * edge[fading]) ** 2
        return np.asarray(samples)
