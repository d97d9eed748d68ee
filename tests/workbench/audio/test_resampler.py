import numpy as np
import pytest

from tests.workbench.audio.listening import make_sine
from workbench.audio.server.resampler import Resampler
from workbench.audio.source import as_stereo

RATES = [(44_100, 48_000), (48_000, 44_100), (250, 48_000), (48_000, 250), (2e6, 48_000), (8000.5, 96_000)]


@pytest.mark.parametrize(("from_hz", "to_hz"), RATES)
def test_a_passband_tone_is_preserved(from_hz, to_hz):
    lower = min(from_hz, to_hz)
    tone = as_stereo(make_sine(0.4 * lower, 400 / lower, from_hz)) * [1, -0.5]
    output = Resampler(from_hz, to_hz).process(tone)
    assert len(output) / to_hz == pytest.approx(400 / lower, abs=1.5 / lower)
    time = np.arange(len(output)) / to_hz - np.ceil(32 * (from_hz / lower)) / from_hz
    expected = np.outer(np.sin(2 * np.pi * 0.4 * lower * time), [0.5, -0.25])
    np.testing.assert_allclose(output[len(output) // 4 :], expected[len(output) // 4 :], atol=1e-4)


@pytest.mark.parametrize("frequency_hz", [4000.1, 4100, 7000, 23_000])
def test_aliases_are_attenuated_by_85_db(frequency_hz):
    output = Resampler(48_000, 8000).process(as_stereo(make_sine(frequency_hz, 0.1, level=1)))
    assert np.abs(output[100:]).max() < 10 ** (-85 / 20)


@pytest.mark.parametrize(("from_hz", "to_hz"), RATES)
def test_pull_and_process_agree_for_any_block_sizes(from_hz, to_hz, rng):
    noise = rng.normal(size=(round(300 * max(from_hz / to_hz, 1)), 2))
    expected = Resampler(from_hz, to_hz).process(noise)
    pusher = Resampler(from_hz, to_hz)
    pushed = [pusher.process(part) for part in np.split(noise, np.sort(rng.integers(0, len(noise), 200)))]
    np.testing.assert_allclose(np.concatenate(pushed)[: len(expected) - 1], expected[:-1], atol=1e-5)

    rows, puller = iter(noise), Resampler(from_hz, to_hz)
    counts = np.diff(np.sort(rng.integers(0, len(expected) * 0.9, 200)), prepend=0)
    pulled = [puller.pull(lambda n: np.array([next(rows) for _ in range(n)]), count) for count in counts]
    np.testing.assert_allclose(np.concatenate(pulled), expected[: counts.sum()], atol=1e-5)
