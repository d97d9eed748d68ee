"""Converts an impulse response in an audio file to a frequency response."""

import math
from pathlib import Path

import numpy as np

from dspcore.arrays import Floats
from dspcore.curves.response_curve import MAX_POINT_COUNT, ResponseCurve, compute_bin_means
from dspcore.errors import FileError
from dspcore.filesystem import PathName
from dspcore.io.audio.reader import AudioReader

MAX_SAMPLE_COUNT = 2**23

_MAX_UNCHECKED_FRAMES = 4096
"""A file this short may be the taps of any FIR filter, which need not decay."""
_MAX_SPREAD_S, _MAX_SPREAD_FRACTION = 0.4, 0.2
"""Limits on the interquartile range of the energy in time. A reverberation time of 5 s gives 0.4 s."""
_MIN_FFT_LENGTH = 2**16
_USABLE_BAND = 0.47
"""Above this fraction of the sample rate, a measured response shows the anti-aliasing filter."""
_FLOOR_DB = -200.0


def read_impulse_curves(path: PathName) -> dict[str, ResponseCurve]:
    """Return the gain of each distinct channel that is not silent, keyed by its number from 1."""
    with AudioReader(path) as audio:
        if audio.frames * audio.channels > MAX_SAMPLE_COUNT:
            raise FileError(path, f"is too long for an impulse response of {MAX_SAMPLE_COUNT:,} samples.")
        channels, rate_hz = audio.read(audio.frames).T, audio.sample_rate_hz
    if (channels == channels[0]).all():
        channels = channels[:1]
    used = {str(number): samples for number, samples in enumerate(channels, 1) if samples.any()}
    if not used:
        raise FileError(path, "is silent, so it holds no impulse response.")
    if not all(_is_impulsive(samples, rate_hz) for samples in used.values()):
        raise FileError(
            path,
            "is not an impulse response: its energy does not decay. If it is the capture of a sweep, "
            "analyze it on the Measure page, or with `measure analyze`.",
        )
    name = Path(path).name
    return {
        number: _compute_curve(samples, rate_hz, name + f", channel {number}" * (len(channels) > 1))
        for number, samples in used.items()
    }


def _is_impulsive(samples: Floats, rate_hz: float) -> bool:
    energy = np.cumsum((samples / np.abs(samples).max()) ** 2)
    spread = np.ptp(np.searchsorted(energy, energy[-1] * np.array([0.25, 0.75])))
    max_spread = min(_MAX_SPREAD_S * rate_hz, _MAX_SPREAD_FRACTION * len(samples))
    return bool(len(samples) <= _MAX_UNCHECKED_FRAMES or spread <= max_spread)


def _compute_curve(samples: Floats, rate_hz: float, name: str) -> ResponseCurve:
    """Average the power of the bins around each point of a logarithmic grid."""
    length, peak = max(2 ** math.ceil(math.log2(len(samples))), _MIN_FFT_LENGTH), np.abs(samples).max()
    bins = np.arange(math.ceil(length / 4800), math.floor(_USABLE_BAND * length))
    power, octaves = np.abs(np.fft.rfft(samples / peak, length)[bins]) ** 2, np.log2(bins * rate_hz / length)
    octaves, power = compute_bin_means(octaves, power, np.linspace(octaves[0], octaves[-1], MAX_POINT_COUNT))
    gains_db = 10 * np.log10(np.maximum(power * min(peak, 1e6) ** 2, 10 ** (_FLOOR_DB / 10)))
    return ResponseCurve.from_points(2**octaves, gains_db, name=name)
