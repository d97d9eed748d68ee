import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.processing.oscillators import DirectResonator, MagicCircle

parametrize_oscillators = pytest.mark.parametrize("oscillator", [DirectResonator, MagicCircle])


def make_sine(frequency_hz, rate_hz, count, amplitude=1.0, phase=0.0):
    return amplitude * np.sin(2 * np.pi * frequency_hz / rate_hz * np.arange(count) + phase)


@parametrize_oscillators
def test_any_amplitude_phase_and_frequency_follow_the_closed_form(oscillator):
    rng = np.random.default_rng(1)
    for frequency, amplitude, phase in rng.uniform([20, 0, -7], [3990, 5, 7], (30, 3)):
        instance = oscillator(
            frequency_hz=frequency, sample_rate_hz=8000, amplitude=amplitude, phase_radians=phase
        )
        np.testing.assert_allclose(
            instance.generate(8000), make_sine(frequency, 8000, 8000, amplitude, phase), atol=1e-8
        )


def test_resonator_equals_its_filter_fed_with_the_two_start_values():
    omega, phase = 2 * np.pi * 697 / 8000, 0.4
    start = np.r_[np.sin(phase), -np.sin(phase - omega), np.zeros(498)]
    expected = signal.lfilter([1], [1, -2 * np.cos(omega), 1], start)
    instance = DirectResonator(frequency_hz=697, sample_rate_hz=8000, phase_radians=phase).generate(500)
    np.testing.assert_allclose(instance, expected, atol=1e-12)


@parametrize_oscillators
@pytest.mark.parametrize("arithmetic", ["f64", "f32", "q11"])
def test_output_is_independent_of_block_boundaries_and_restarts_on_reset(oscillator, arithmetic):
    instance = oscillator(
        frequency_hz=440, sample_rate_hz=8000, amplitude=0.5, arithmetic=arithmetic, recalibrate_samples=100
    )
    expected = instance.generate(1000)
    instance.reset()
    np.testing.assert_array_equal(
        np.concatenate([instance.generate(n) for n in (1, 0, 99, 250, 650)]), expected
    )


def test_float32_matches_a_float32_reference():
    instance = DirectResonator(frequency_hz=50, sample_rate_hz=48000, arithmetic="f32")
    omega = 2 * np.pi * 50 / 48000
    gain, now, before = np.float32([2 * np.cos(omega), 0, -np.sin(omega)])
    for sample in instance.generate(2000):
        assert sample == now
        now, before = gain * now - before, now


def test_q15_matches_an_integer_reference():
    instance = MagicCircle(frequency_hz=697, sample_rate_hz=8000, amplitude=0.5, arithmetic="q15")
    omega = 2 * np.pi * 697 / 8000
    gain, x1, x2 = round(2 * np.sin(omega / 2) * 2**14), 0, round(np.cos(omega / 2) * 2**14)
    for sample in instance.generate(2000):
        assert sample * 2**15 == x1
        x1 += (gain * x2 + 2**13) >> 14
        x2 -= (gain * x1 + 2**13) >> 14


def test_recalibration_bounds_the_drift():
    def measure_error(interval):
        instance = DirectResonator(
            frequency_hz=100, sample_rate_hz=48000, arithmetic="f32", recalibrate_samples=interval
        )
        return np.abs(instance.generate(480_000) - make_sine(100, 48000, 480_000)).max()

    assert measure_error(256) < 1e-3 < 0.1 < measure_error(None)


@parametrize_oscillators
def test_realized_frequency_is_the_one_in_the_output(oscillator):
    instance = oscillator(frequency_hz=300, sample_rate_hz=8000, amplitude=0.9, arithmetic="q11")
    peak_hz = np.abs(np.fft.rfft(instance.generate(80_000))).argmax() / 10
    assert peak_hz == pytest.approx(instance.realized_frequency_hz, abs=0.3)


@pytest.mark.parametrize(
    ("field", "value"),
    [("frequency_hz", 4000), ("arithmetic", "q99"), ("amplitude", np.nan), ("recalibrate_samples", 0)],
)
def test_bad_values_name_their_field(field, value):
    with pytest.raises(SpecError) as caught:
        MagicCircle(**{"frequency_hz": 440, "sample_rate_hz": 8000, field: value})
    assert caught.value.field == field
