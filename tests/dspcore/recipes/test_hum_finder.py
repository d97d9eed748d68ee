import numpy as np
import pytest
from scipy import signal

from dspcore.processing.sample_store import SampleStore
from dspcore.recipes.detection import find_hum


def detect_hum(x, rate_hz):
    with SampleStore(1) as store:
        store.append(x[:, None])
        return find_hum(store, rate_hz)


def generate_tones(frequencies_hz, rate_hz, seconds):
    time = np.arange(round(seconds * rate_hz)) / rate_hz
    return sum(
        0.03 * np.sin(2 * np.pi * frequency_hz * time + frequency_hz) for frequency_hz in frequencies_hz
    )


@pytest.mark.parametrize(
    ("mains_hz", "numbers", "rate_hz", "seconds"),
    [
        (50, [1], 250, 5),
        (60, [1, 3, 5], 8000, 1.5),
        (49.83, [1, 2, 3, 7], 44_100, 8),
        (60.1, [2, 4], 1000, 60),
    ],
)
def test_hum_is_measured_and_its_filter_removes_it(rng, mains_hz, numbers, rate_hz, seconds):
    hum = generate_tones(mains_hz * np.array(numbers), rate_hz, seconds)
    remover = detect_hum(3 + hum + 0.01 * rng.normal(size=len(hum)), rate_hz)
    assert remover.frequency_hz == pytest.approx(mains_hz, abs=0.02)
    assert (remover.harmonics, remover.odd_only) == (max(numbers), numbers == [1, 3, 5])
    assert remover.design(rate_hz).gain_db(mains_hz * np.array(numbers)).max() < -30


@pytest.mark.parametrize(
    ("mains_hz", "numbers", "rate_hz"), [(50, [1], 80), (60, [1, 3], 100), (50.1, [1], 30), (50, [1], 100)]
)
def test_mains_above_nyquist_is_found_by_its_alias(rng, mains_hz, numbers, rate_hz):
    noise = 0.005 * rng.normal(size=60 * rate_hz)
    hum = generate_tones(mains_hz * np.array(numbers), rate_hz, 60)
    remover = detect_hum(3 + hum + noise, rate_hz)
    assert remover.aliases
    assert remover.frequency_hz == pytest.approx(mains_hz, abs=0.03)
    assert abs(signal.sosfilt(remover.design(rate_hz).sos, hum)[-100:]).max() < 0.001
    assert detect_hum(3 + noise + generate_tones([1.2, 7], rate_hz, 60), rate_hz) is None


def test_a_far_tone_is_not_taken_for_a_harmonic(rng):
    x = generate_tones([50, 100, 1000], 8000, 5)
    assert detect_hum(x + 0.001 * rng.normal(size=len(x)), 8000).harmonics == 2


def test_noise_notes_and_other_tones_are_not_hum(rng):
    for seconds in (1, 1, 2, 2, 3, 20):
        assert detect_hum(signal.lfilter([1], [1, -0.999], rng.normal(size=2000 * seconds)), 2000) is None
    assert detect_hum(np.zeros(9000), 2000) is None
    assert detect_hum(np.round(generate_tones([100, 55, 440], 8000, 5) * 2**15), 8000) is None
    note = np.r_[generate_tones([50], 2000, 3), np.zeros(40_000)]
    assert detect_hum(note + 0.001 * rng.normal(size=len(note)), 2000) is None


def test_harmonics_that_show_only_in_a_pause_are_removed_too(rng):
    hum = generate_tones([60], 8000, 8) + generate_tones(60 * np.arange(2, 13), 8000, 8) / 30
    speech = signal.lfilter([1, -1], [1, -0.5], rng.normal(size=len(hum))) / 5
    speech[30_000:36_000] = 0
    assert detect_hum(hum + speech + 1e-4 * rng.normal(size=len(hum)), 8000).harmonics == 12
