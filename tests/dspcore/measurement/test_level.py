import numpy as np
import pytest

from dspcore import SpecError
from dspcore.measurement import Sweep, analyze_capture
from dspcore.measurement.level import make_level_sweep, predict_level

SWEEP = Sweep(sample_rate_hz=8000, duration_s=4, level_dbfs=-20, start_hz=200)


def measure_gain(sweep, gain):
    samples = gain * sweep.generate()
    return analyze_capture(sweep, samples + 1e-4 * np.random.default_rng(0).standard_normal(len(samples)))


def test_the_quiet_sweep_predicts_the_real_one():
    quiet = make_level_sweep(SWEEP)
    assert (quiet.level_dbfs, quiet.lowest_hz) == (-32, 200)
    check, real = predict_level(SWEEP, measure_gain(quiet, 2)), measure_gain(SWEEP, 2)
    response = real.sample_response()
    assert check.peak_dbfs == pytest.approx(real.peak_dbfs, abs=0.1)
    assert check.snr_db == pytest.approx(np.median(response.gain_db - response.noise_db), abs=2)


def test_a_sweep_that_would_clip_is_refused():
    with pytest.raises(SpecError) as raised:
        predict_level(SWEEP, measure_gain(make_level_sweep(SWEEP), 10))
    assert raised.value.field == "level_dbfs"


@pytest.mark.parametrize(("rate_hz", "duration_s"), [(100, 60), (8000, 0.6), (48_000, 0.1), (1e6, 3)])
def test_every_sweep_has_a_level_sweep(rate_hz, duration_s):
    sweep = Sweep(sample_rate_hz=rate_hz, duration_s=duration_s, level_dbfs=-80)
    assert make_level_sweep(sweep).duration_s <= duration_s
