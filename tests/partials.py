"""Measures a plucked note's partials independently of dspcore, by a linear fit of phase and log magnitude."""

import numpy as np
from scipy import signal


def measure_partial(samples, rate, near_hz, spacing_hz=None, start_s=0.0):
    """Return the frequency in Hz, the amplitude and the 60 dB decay time. Partials are `spacing_hz` apart."""
    period = rate / (spacing_hz or near_hz)
    size, start = round(14 * period), round(start_s * rate + 3 * period + 0.015 * rate)
    window = signal.get_window(("kaiser", 16), size)
    offsets = start + np.arange(9) * (size // 8)
    frames = offsets[:, None] + np.arange(size)
    phasors = (samples[frames] * window * np.exp(-2j * np.pi * near_hz / rate * frames)).sum(axis=1)
    # A dropout in a recording is exact silence. The floor makes the estimate wrong rather than NaN.
    levels = np.log(np.maximum(abs(phasors), 1e-300))
    phase_slope, level_slope = (
        np.polyfit(offsets / rate, y, 1)[0] for y in (np.unwrap(np.angle(phasors)), levels)
    )
    decay_s = -np.log(1000) / level_slope if level_slope else np.inf
    return near_hz + phase_slope / (2 * np.pi), 2 * abs(phasors[0]) / window.sum(), decay_s


def compute_cents(pitch_hz, reference_hz):
    return 1200 * np.log2(pitch_hz / reference_hz)


def compute_pitch_hz(key, concert_pitch_hz=440):
    return concert_pitch_hz * 2 ** ((key - 69) / 12)
