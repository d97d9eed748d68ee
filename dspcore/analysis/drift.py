"""The amplitude and phase error of a recursive oscillator, measured by running it."""

import math
from dataclasses import dataclass

import numpy as np

from dspcore.arrays import Floats
from dspcore.processing.oscillators import DirectResonator, MagicCircle
from dspcore.progress import Progress, ignore_progress
from dspcore.validation import validate_integer

AMPLITUDE = 0.5
"""Leaves 6 dB of headroom for the amplitude to drift in fixed point."""

_MAX_SAMPLE_COUNT = 10**8

_FIT_SAMPLES = 64
_BLOCK_SAMPLES = 2**17
_POINT_COUNT = 100
_WAVEFORM_PERIOD_COUNT, _WAVEFORM_POINT_COUNT = 3, 1000


@dataclass(frozen=True)
class Drift:
    """Each amplitude and phase error is the maximum since the previous point."""

    times_s: Floats
    amplitude_percent: Floats
    phase_degrees: Floats
    frequency_error_hz: float
    """From the quantization of the coefficient alone."""
    coefficient: float
    """As quantized."""
    last_times_s: Floats
    last_samples: Floats
    """The last few cycles of the output, decimated if they are long."""
    exact_samples: Floats
    """The error-free values of `last_samples`."""


def measure_drift(
    kind: type[DirectResonator] | type[MagicCircle],
    *,
    frequency_hz: float,
    sample_rate_hz: float,
    arithmetic: str,
    samples: int,
    recalibrate_samples: int | None = None,
    progress: Progress = ignore_progress,
) -> Drift:
    """Run the oscillator, and fit a sine to short windows of its output by least squares.

    With recalibration, each window ends just before a recalibration, where the error is largest.
    """
    if recalibrate_samples is not None:
        validate_integer(
            recalibrate_samples, 2, _BLOCK_SAMPLES, "recalibrate_samples", "recalibration interval"
        )
    hop = recalibrate_samples or _FIT_SAMPLES
    validate_integer(samples, hop, _MAX_SAMPLE_COUNT, "samples", "sample count")
    oscillator = kind(
        frequency_hz=frequency_hz,
        sample_rate_hz=sample_rate_hz,
        amplitude=AMPLITUDE,
        arithmetic=arithmetic,
        recalibrate_samples=recalibrate_samples,
    )
    error_hz = oscillator.realized_frequency_hz - frequency_hz
    step = math.tau * oscillator.realized_frequency_hz / sample_rate_hz
    length, count = min(hop, _FIT_SAMPLES), samples // hop
    # Time 0 is each window's last sample, so a fit gives the amplitude and phase there.
    angles = step * np.arange(1 - length, 1)
    solver = np.linalg.pinv(np.column_stack([np.sin(angles), np.cos(angles)])).T
    fits, tail = [], np.empty(0)
    tail_length = min(
        max(math.ceil(_WAVEFORM_PERIOD_COUNT * sample_rate_hz / frequency_hz), 16), _BLOCK_SAMPLES
    )
    for done in range(0, count, _BLOCK_SAMPLES // hop):
        progress(done / count)
        runs = oscillator.generate(min(_BLOCK_SAMPLES // hop, count - done) * hop).reshape(-1, hop)
        fits.append((runs[:, -length:] @ solver).view(np.complex128)[:, 0])
        tail = np.concatenate([tail, runs.ravel()[-tail_length:]])[-tail_length:]
    phasors = np.concatenate(fits)

    ends = np.arange(1.0, count + 1) * hop - 1
    elapsed = np.full(count, hop - 1.0) if recalibrate_samples else ends
    # Mistuning can add many cycles between fits, so subtract it before unwrapping and add it back after.
    expected = math.tau * frequency_hz / sample_rate_hz * (ends - elapsed) + step * elapsed
    residual = np.angle(phasors * np.exp(-1j * expected))
    phase = residual if recalibrate_samples else np.unwrap(residual)
    phase += math.tau * error_hz / sample_rate_hz * elapsed
    starts = np.unique(np.arange(_POINT_COUNT) * count // _POINT_COUNT)
    tail_indices = np.arange(0, len(tail), -(-len(tail) // _WAVEFORM_POINT_COUNT))
    last_times_s = (count * hop - len(tail) + tail_indices) / sample_rate_hz
    return Drift(
        times_s=np.maximum.reduceat(ends, starts) / sample_rate_hz,
        amplitude_percent=_reduce_to_maxima(100 * (np.abs(phasors) / AMPLITUDE - 1), starts),
        phase_degrees=_reduce_to_maxima(np.degrees(phase), starts),
        frequency_error_hz=error_hz,
        coefficient=oscillator.coefficient,
        last_times_s=last_times_s,
        last_samples=tail[tail_indices],
        exact_samples=AMPLITUDE * np.sin(math.tau * frequency_hz * last_times_s),
    )


def _reduce_to_maxima(errors: Floats, starts: np.ndarray) -> Floats:
    return np.asarray(np.maximum.reduceat(np.abs(errors), starts))
