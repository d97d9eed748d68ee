import numpy as np
import pytest
from scipy import signal

from dspcore.analysis.spectrum import FLOOR_DB, compute_bin_frequencies_hz, compute_spectrogram_db


@pytest.mark.parametrize("size", [256, 4096])
@pytest.mark.parametrize("normalized_frequency", [0, 0.125, 0.5])
def test_a_tone_reads_its_amplitude_at_its_frequency(size, normalized_frequency):
    levels = compute_spectrogram_db(
        0.1 * np.cos(2 * np.pi * normalized_frequency * np.arange(10_000)), size=size, hop=size // 4
    )
    assert levels[:, compute_bin_frequencies_hz(size, 1) == normalized_frequency] == pytest.approx(
        -20, abs=1e-3
    )


def test_noise_reads_as_in_scipys_welch(rng):
    x = rng.normal(size=(20_000, 2))
    welch = signal.welch(x, 1, "blackmanharris", 512, 384, detrend=False, scaling="spectrum", axis=0)[1]
    # A sine of amplitude 1 has a power of 1/2.
    expected = 10 * np.log10(2 * welch.mean(axis=1))
    mean_power = (10 ** (compute_spectrogram_db(x, size=512, hop=128) / 10)).mean(axis=0)
    np.testing.assert_allclose(10 * np.log10(mean_power[1:-1]), expected[1:-1], atol=0.02)


def test_silence_is_at_the_floor_and_a_short_signal_has_no_column():
    assert compute_spectrogram_db(np.zeros(16), size=16, hop=4).tolist() == [[FLOOR_DB] * 9]
    assert compute_spectrogram_db(np.ones(15), size=16, hop=4).shape == (0, 9)


def test_a_spectrogram_in_pieces_is_the_same_as_in_one(rng):
    x = rng.normal(size=5000)
    first = compute_spectrogram_db(x[:1777], size=256, hop=100)
    rest = compute_spectrogram_db(x[100 * len(first) :], size=256, hop=100)
    np.testing.assert_allclose(np.r_[first, rest], compute_spectrogram_db(x, size=256, hop=100))
