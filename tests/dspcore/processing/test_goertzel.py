import numpy as np
import pytest

from dspcore.errors import SpecError
from dspcore.processing.goertzel import GoertzelBank, goertzel


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 64, 205])
def test_every_bin_equals_the_fft(count, rng):
    samples = rng.normal(size=count)
    bins = [goertzel(samples, frequency_hz=8000 * k / count, sample_rate_hz=8000) for k in range(count)]
    np.testing.assert_allclose(bins, np.fft.fft(samples), atol=1e-9)


def test_between_bins_it_is_the_defining_sum(rng):
    samples = rng.normal(size=1001)
    for frequency_hz in rng.uniform(-4000, 4000, 20):
        expected = samples @ np.exp(-2j * np.pi * frequency_hz / 8000 * np.arange(len(samples)))
        assert goertzel(samples, frequency_hz=frequency_hz, sample_rate_hz=8000) == pytest.approx(
            expected, abs=1e-7
        )
    assert goertzel([], frequency_hz=1, sample_rate_hz=8) == 0


def test_bank_output_is_independent_of_block_boundaries(rng):
    samples, window, frequency_hz = rng.normal(size=2000), np.hanning(161), np.linspace(697, 3999, 11)
    bank = GoertzelBank(frequencies_hz=frequency_hz, sample_rate_hz=8000, window=window, hop_samples=40)
    expected = bank.process(samples)
    segments = np.lib.stride_tricks.sliding_window_view(samples, 161)[::40] * window
    np.testing.assert_allclose(
        expected, segments @ np.exp(-2j * np.pi * np.outer(np.arange(161), frequency_hz) / 8000), atol=1e-8
    )
    bank.reset()
    pieces = [bank.process(block) for block in np.split(samples, np.sort(rng.integers(0, 2000, 60)))]
    np.testing.assert_array_equal(np.concatenate(pieces), expected)


@pytest.mark.parametrize("samples", [np.zeros((8, 2)), np.zeros(8, complex), ["a"]])
def test_only_one_real_channel_is_accepted(samples):
    with pytest.raises(SpecError, check=lambda error: error.field == "samples"):
        goertzel(samples, frequency_hz=1, sample_rate_hz=8)
