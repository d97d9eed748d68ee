import math

import numpy as np
import pytest
from scipy import signal

from dspcore import Biquad, DelayLine, Filter, Fir, OrderRecipe
from dspcore.analysis.step_metrics import measure_step


def design_filter(family, band, order, cutoff_hz):
    recipe = OrderRecipe(
        family=family, band=band, order=order, cutoff_hz=cutoff_hz, ripple_db=1, attenuation_db=60
    )
    return recipe.design(1)


@pytest.mark.parametrize(
    ("family", "order", "cutoff"),
    [("butterworth", 128, 0.01), ("chebyshev1", 4, 0.1), ("elliptic", 7, 0.02), ("bessel", 4, 0.2)],
)
def test_metrics_equal_those_of_scipys_step_response(family, order, cutoff):
    filter = design_filter(family, "lowpass", order, cutoff)
    step = signal.sosfilt(filter.sos, np.ones(60_000))
    step /= step[-1]
    metrics = measure_step(filter)
    assert metrics.overshoot_percent == pytest.approx(100 * (step.max() - 1), abs=1e-4)
    assert metrics.rise_time_s == pytest.approx(np.argmax(step >= 0.9) - np.argmax(step >= 0.1), abs=1)
    assert metrics.settling_time_s == np.flatnonzero(abs(step - 1) > 0.02)[-1] + 1


@pytest.mark.parametrize("other_stages", [(), (Fir((0.25,) * 4),)])
def test_a_time_constant_of_a_billion_samples(other_stages):
    pole = 1 - 2.0**-30
    metrics = measure_step(Filter(1, (Biquad(1 - pole, a1=-pole), *other_stages)))
    assert metrics.overshoot_percent == 0
    assert metrics.rise_time_s == pytest.approx(2**30 * math.log(9), rel=1e-4)
    assert metrics.settling_time_s == pytest.approx(2**30 * math.log(50), rel=1e-4)


def test_a_low_cutoff_has_the_analog_overshoot():
    metrics = measure_step(design_filter("butterworth", "lowpass", 2, 1e-6))
    assert metrics.overshoot_percent == pytest.approx(100 * math.exp(-math.pi), abs=1e-3)


def test_an_inverted_moving_average_rises_linearly():
    metrics = measure_step(Filter(1000, (Fir((-1 / 64,) * 64),)))
    assert (metrics.final_value, metrics.overshoot_percent) == (pytest.approx(-1), 0)
    assert (metrics.rise_time_s, metrics.settling_time_s) == pytest.approx((0.0512, 0.062))


def test_a_comb_settles_after_whole_round_trips():
    metrics = measure_step(Filter(1, (DelayLine(delay_samples=1000, feedback=0.9),)))
    assert metrics.settling_time_s == 1000 * math.floor(math.log(0.02, 0.9))


def test_a_stopband_at_dc_has_only_a_settling_time():
    filter = design_filter("elliptic", "highpass", 4, 0.01)
    error = abs(signal.sosfilt(filter.sos, np.ones(10_000)) - 1e-3)
    metrics = measure_step(filter)
    assert metrics.overshoot_percent is metrics.rise_time_s is None
    assert metrics.settling_time_s == np.flatnonzero(error > 0.02 * error.max())[-1] + 1


@pytest.mark.parametrize(
    "stage",
    [Biquad(1, a1=-1), Biquad(1, a1=-1.1), Biquad(0), DelayLine(delay_samples=100_000, feedback=0.999)],
)
def test_a_response_that_does_not_settle_has_no_metrics(stage):
    assert measure_step(Filter(1, (stage,))) is None
