import numpy as np
import pytest

from dspcore.analysis.drift import measure_drift
from dspcore.processing.oscillators import DirectResonator, MagicCircle


def run_oscillator(kind, arithmetic, frequency_hz=100, **options):
    return measure_drift(
        kind,
        frequency_hz=frequency_hz,
        sample_rate_hz=48_000,
        arithmetic=arithmetic,
        samples=192_000,
        **options,
    )


@pytest.mark.parametrize("kind", [DirectResonator, MagicCircle])
def test_float64_does_not_drift(kind):
    measured = run_oscillator(kind, "f64")
    assert measured.amplitude_percent.max() < 1e-7 and measured.phase_degrees.max() < 1e-6


def test_phase_drifts_as_the_rounded_coefficient_predicts():
    coefficient = float(np.float32(2 * np.cos(2 * np.pi * 100 / 48_000)))
    error_hz = np.arccos(coefficient / 2) * 48_000 / (2 * np.pi) - 100
    measured = run_oscillator(DirectResonator, "f32")
    assert measured.frequency_error_hz == pytest.approx(error_hz)
    assert measured.phase_degrees[-1] == pytest.approx(abs(error_hz) * 360 * measured.times_s[-1], rel=0.05)


def test_phase_drift_is_unwrapped_over_many_periods():
    """The expected value is from the oscillator's zero crossings."""
    wave = DirectResonator(frequency_hz=100, sample_rate_hz=48_000, amplitude=0.5, arithmetic="q15").generate(
        192_000
    )
    lost_periods = abs(np.sum((wave[:-1] < 0) & (wave[1:] >= 0)) - 400)
    assert lost_periods > 5
    assert run_oscillator(DirectResonator, "q15").phase_degrees[-1] / 360 == pytest.approx(
        lost_periods, abs=1
    )


@pytest.mark.parametrize("arithmetic", ["f32", "q15"])
def test_recalibration_bounds_the_drift_and_the_magic_circle_has_less(arithmetic):
    direct = run_oscillator(DirectResonator, arithmetic).phase_degrees[-1]
    assert (
        run_oscillator(DirectResonator, arithmetic, recalibrate_samples=1000).phase_degrees.max()
        < direct / 30
    )
    assert run_oscillator(MagicCircle, arithmetic).phase_degrees[-1] < direct / 10
