import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.processing.signals import PinkNoiseGenerator, SweepGenerator, ToneGenerator, WhiteNoiseGenerator

SWEEP = {"low_hz": 20, "high_hz": 3900, "duration_s": 2, "sample_rate_hz": 8000}


@pytest.mark.parametrize(
    "make_generator",
    [
        WhiteNoiseGenerator,
        PinkNoiseGenerator,
        lambda: ToneGenerator(frequency_hz=997, sample_rate_hz=8000),
        lambda: SweepGenerator(**SWEEP),
    ],
    ids=["white", "pink", "tone", "sweep"],
)
def test_output_is_independent_of_block_boundaries(make_generator, rng):
    counts = [0, 1, *rng.integers(0, 60_000, 20)]
    expected, generator = make_generator().generate(sum(counts)), make_generator()
    np.testing.assert_allclose(np.concatenate([generator.generate(n) for n in counts]), expected, atol=1e-9)


@pytest.mark.parametrize(("kind", "db_per_octave"), [(WhiteNoiseGenerator, 0), (PinkNoiseGenerator, -3.01)])
def test_noise_has_its_level_and_slope(kind, db_per_octave):
    samples = kind(rms=0.2).generate(2**19)
    normalized_frequencies, density = signal.welch(samples, nperseg=8192)
    slope = np.polyfit(np.log2(normalized_frequencies[4:-1]), 10 * np.log10(density[4:-1]), 1)[0]
    assert slope == pytest.approx(db_per_octave, abs=0.05)
    assert samples.std() == pytest.approx(0.2, rel=0.01)


def test_sweep_is_scipys_logarithmic_chirp_between_its_fades():
    samples = SweepGenerator(**SWEEP).generate(32_000)
    chirp = signal.chirp(np.arange(16_000) / 8000, 20, 2, 3900, "logarithmic", phi=-90)
    np.testing.assert_allclose(samples[100:15_900], chirp[100:15_900], atol=1e-9)
    assert np.abs(samples[15_999:16_002]).max() < 1e-3
    np.testing.assert_array_equal(samples[16_000:], samples[:16_000])


def test_a_tone_at_the_nyquist_frequency_is_rejected():
    with pytest.raises(SpecError) as raised:
        ToneGenerator(frequency_hz=4000, sample_rate_hz=8000)
    assert raised.value.field == "frequency_hz"
