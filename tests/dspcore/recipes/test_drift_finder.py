import numpy as np
import pytest

from dspcore.processing.sample_store import SampleStore
from dspcore.recipes.detection import has_drift, make_drift_remover


@pytest.mark.parametrize(
    ("frames", "rate_hz", "is_audio", "cutoff_hz"),
    [
        (5000, 500, False, 0.5),
        (480_000, 48_000, True, 10),
        (86_400, 1, False, 0.01),
        (10_000, 1e6, False, 300),
        (2, 100, False, 10),
    ],
)
def test_the_cutoff_suits_the_kind_and_length_of_the_signal(frames, rate_hz, is_audio, cutoff_hz):
    highpass = make_drift_remover(frames, rate_hz, is_audio=is_audio).design(rate_hz)
    assert highpass.gain_db([cutoff_hz])[0] == pytest.approx(-3.01, abs=0.01)


@pytest.mark.parametrize(("wander", "expected"), [(0, False), (0.5, True)])
def test_a_wandering_baseline_is_drift_and_an_offset_is_not(rng, wander, expected):
    time = np.arange(10_000) / 500
    x = 900 + (time * 1.1 % 1 < 0.05) + 0.1 * rng.normal(size=len(time)) + wander * np.sin(time)
    with SampleStore(1) as store:
        store.append(x[:, None])
        assert has_drift(store, 500, 0.5) is expected
