"""Estimates one tone's frequency, amplitude and stability from the Goertzel bank's output.

The frequency is the slope of a least-squares line through the unwrapped phase: S. A. Tretter, "Estimating the
frequency of a noisy sinusoid by linear regression", IEEE Trans. Information Theory 31(6), 1985.
"""

import math
from dataclasses import dataclass

from dspcore.arrays import Floats
from dspcore.dtmf.keys import TONES_HZ, WINDOW_HOPS
from dspcore.processing.jit.decorators import inner_kernel


@dataclass(slots=True)
class ToneEstimate:
    tone: int  # the index in `TONES_HZ`
    frequency_hz: float
    error_percent: float
    amplitude: float
    jitter_hz: float  # RMS deviation of the frequency from frame to frame
    drift_radians: float  # RMS deviation of the phase from a straight line
    flutter: float  # RMS deviation of the amplitude, as a fraction of it
    rise: float  # the amplitude over that of 15 to 25 ms before the run


@inner_kernel()
def compute_window_gain(step_radians: float) -> float:
    """A Hann window's response u bins from its centre: sinc(u) / (1 - u^2). Held constant past 1.5 bins."""
    bins = min(abs(step_radians) * (WINDOW_HOPS / (2 * math.pi)), 1.5) + 1e-9
    return math.sin(math.pi * bins) / (math.pi * bins * (1 - bins * bins))


@inner_kernel()
def estimate_frequency(
    estimate: ToneEstimate, steps: Floats, hop_s: float, tone: int, first: int, count: int
) -> None:
    """Set the fields that depend on the phase, from `count` frames starting at `first`."""
    # Divisions are slow, so those that do not depend on the sums come first.
    index_variance, per_frame, per_step = (count * count - 1) / 12, 1 / count, 1 / (count - 1)
    hz_per_radian, nominal_hz = 1 / (2 * math.pi * hop_s), TONES_HZ[tone]
    phase = step_squares = phase_sum = phase_squares = moment = 0.0
    for n in range(1, count):
        step = steps[first + n, tone]
        phase += step
        step_squares += step * step
        phase_sum += phase
        phase_squares += phase * phase
        moment += n * phase
    slope = (moment - phase_sum * (count - 1) / 2) * (1 / (count * index_variance))
    mean_phase, mean_step = phase_sum * per_frame, phase * per_step
    estimate.tone = tone
    estimate.frequency_hz = nominal_hz + slope * hz_per_radian
    estimate.error_percent = slope * (100 * hz_per_radian / nominal_hz)
    estimate.jitter_hz = math.sqrt(max(step_squares * per_step - mean_step * mean_step, 0.0)) * hz_per_radian
    estimate.drift_radians = math.sqrt(
        max(phase_squares * per_frame - mean_phase * mean_phase - slope * slope * index_variance, 0.0)
    )


@inner_kernel()
def estimate_amplitude(
    estimate: ToneEstimate, levels: Floats, hop_s: float, first: int, count: int, onset: int
) -> None:
    """Set the remaining fields, for a run that began at the frame `onset`."""
    tone, total, squares = estimate.tone, 0.0, 0.0
    for frame in range(first, first + count):
        level = levels[frame, tone]
        total += level
        squares += level * level
    mean, offset_hz = total / count, estimate.frequency_hz - TONES_HZ[tone]
    before = levels[onset - 5, tone] + levels[onset - 4, tone] + levels[onset - 3, tone]
    estimate.amplitude = mean / compute_window_gain(2 * math.pi * hop_s * offset_hz)
    estimate.flutter = math.sqrt(max(squares / count - mean * mean, 0.0)) / mean
    estimate.rise = 3 * mean / (before + 3e-20)
