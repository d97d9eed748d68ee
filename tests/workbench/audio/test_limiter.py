import numpy as np

from tests.workbench.audio.listening import RATE, make_sine, measure_amplitude
from workbench.audio.server.limiter import LOOK_AHEAD_FRAMES, Limiter
from workbench.audio.source import as_stereo


def test_a_signal_below_the_ceiling_is_only_delayed(rng):
    sound = rng.uniform(-1, 1, (5000, 2))
    output = Limiter().process(sound, 1)
    np.testing.assert_array_equal(output[LOOK_AHEAD_FRAMES:], sound[:-LOOK_AHEAD_FRAMES])


def test_output_never_exceeds_the_ceiling(rng):
    limiter = Limiter()
    for _ in range(300):
        block = rng.standard_cauchy((rng.integers(1, 3000), 2)) * 10 ** rng.uniform(-4, 4)
        assert np.abs(limiter.process(block, 1)).max() <= 1 + 1e-9


def test_a_loud_bass_tone_is_attenuated_without_distortion():
    output = Limiter().process(as_stereo(make_sine(40, 1, level=30)), 1)[RATE // 2 :]
    assert 0.99 < measure_amplitude(output, 40) <= 1.001
    assert measure_amplitude(output, 120) < 1e-4


def test_gain_recovers_from_a_large_peak():
    sound = np.full((2 * RATE, 2), 0.1)
    sound[0] = 1e14
    assert Limiter().process(sound, 1)[round(1.3 * RATE), 0] > 0.09
