"""Spectra and spectrograms of signals.

Levels are in dB relative to a sine of amplitude 1, so a full-scale tone reads 0 dB whatever the size of
the transform. The level of noise falls by 3 dB each time the size doubles.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dspcore.arrays import Floats
from dspcore.validation import validate_integer

FLOOR_DB = -300.0
_MAX_FFT_SIZE = 2**22

# Four-term Blackman-Harris (Harris, Proc. IEEE 66, 1978). Its sidelobes, at -92 dB, do not hide a filter's
# stopband as Hann's would.
_WINDOW_TERMS = (0.35875, -0.48829, 0.14128, -0.01168)
_SAMPLES_PER_BATCH = 2**18


@lru_cache(maxsize=16)
def _make_window(length: int) -> Floats:
    """Scaled so that a sine's peak in the transform is its amplitude."""
    angle = 2 * np.pi * (np.arange(length) + 0.5) / length
    window = sum((term * np.cos(k * angle) for k, term in enumerate(_WINDOW_TERMS)), np.zeros(length))
    return np.asarray(window * (2 / window.sum()))


def compute_bin_frequencies_hz(size: int, sample_rate_hz: float) -> Floats:
    """Return the `size // 2 + 1` bin frequencies of a real FFT, from 0 Hz to Nyquist."""
    return np.arange(size // 2 + 1, dtype=np.float64) * (sample_rate_hz / size)


def choose_fft_size(seconds: float, sample_rate_hz: float) -> int:
    """Return the power-of-two FFT size nearest to a duration of `seconds`."""
    return int(2 ** np.clip(np.round(np.log2(seconds * sample_rate_hz)), 4, np.log2(_MAX_FFT_SIZE)))


def compute_segment_power(segments: Floats, size: int) -> Floats:
    """Return the windowed power spectrum along the last axis, zero-padded to `size`."""
    transform = np.fft.rfft(segments * _make_window(segments.shape[-1]), size)
    power = transform.real**2 + transform.imag**2
    # The DC and Nyquist bins have no negative-frequency counterpart.
    power[..., [0] if size % 2 else [0, -1]] /= 4
    return np.asarray(power)


def convert_power_to_db(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 10 ** (FLOOR_DB / 10))))


def compute_spectrogram_db(samples: Floats, *, size: int, hop: int) -> Floats:
    """Shaped (columns, bins), with channels averaged. Column k is centred on frame k hop + size / 2.

    Only complete segments are used, so a streaming caller keeps `samples[columns * hop :]` for its next call.
    """
    validate_integer(size, 2, _MAX_FFT_SIZE, "size", "transform size")
    validate_integer(hop, 1, 2**62, "hop", "hop")
    if len(samples) < size:
        return np.empty((0, size // 2 + 1))
    # Shaped (segments, channels, size).
    segments = sliding_window_view(samples.reshape(len(samples), -1), size, axis=0)[::hop]
    batch_size = max(1, _SAMPLES_PER_BATCH // (size * segments.shape[1]))
    batches = (segments[start : start + batch_size] for start in range(0, len(segments), batch_size))
    return np.concatenate(
        [convert_power_to_db(compute_segment_power(batch, size).mean(axis=1)) for batch in batches]
    )
