import math

import numpy as np
import pytest
from scipy import signal

from dspcore import SpecError
from dspcore.special import Allpass, CriticallyDamped, HumRemover, Smoother


@pytest.mark.parametrize("order", [1, 2, 7, 32])
@pytest.mark.parametrize("cutoff_hz", [0.01, 10, 300, 499])
def test_the_cutoff_is_exact_and_a_step_never_overshoots(order, cutoff_hz):
    recipe = CriticallyDamped(frequency_hz=cutoff_hz, order=order)
    sos = recipe.design(1000).sos
    assert abs(signal.freqz_sos(sos, [0, cutoff_hz], fs=1000)[1]) == pytest.approx([1, math.sqrt(0.5)])
    assert signal.sosfilt(sos, np.eye(1, 2000)[0]).min() >= 0
    assert recipe.derive_fields(1000)["frequency_hz"] == pytest.approx(cutoff_hz)


def test_a_time_constant_gives_the_step_response_of_an_rc_circuit():
    step = signal.sosfilt(Smoother(time_constant_seconds=0.05).design(1000).sos, np.ones(200))
    assert step == pytest.approx(1 - np.exp(-np.arange(1, 201) / 50))


def test_a_first_order_allpass_turns_by_90_degrees_at_its_frequency():
    filter = Allpass(frequency_hz=300).design(48_000)
    assert filter.order == 1
    assert signal.freqz_sos(filter.sos, [0, 300, 24_000], fs=48_000)[1] == pytest.approx([1, -1j, -1])


@pytest.mark.parametrize(("rate_hz", "mains_hz", "order"), [(80, 50, 7), (100, 50, 1), (33, 60, 10)])
def test_sampled_mains_above_nyquist_is_removed_and_dc_is_kept(rate_hz, mains_hz, order):
    time = np.arange(60 * rate_hz) / rate_hz
    numbers = [number for number in range(1, 6) if number * mains_hz % rate_hz]
    hum = sum(np.cos(2 * np.pi * number * mains_hz * time + number) for number in numbers)
    filter = HumRemover(frequency_hz=mains_hz, width_hz=1, aliases=True).design(rate_hz)
    assert filter.order == order
    assert signal.sosfilt(filter.sos, 3 + hum)[-100:] == pytest.approx(3)


@pytest.mark.parametrize(
    ("make_recipe", "field"),
    [
        (lambda: HumRemover(frequency_hz=50), "aliases"),
        (lambda: HumRemover(frequency_hz=80.5, aliases=True), "frequency_hz"),
        (lambda: Smoother(), "time_constant_seconds"),
        (lambda: Smoother(time_constant_seconds=1e20), "time_constant_seconds"),
        (lambda: Smoother(frequency_hz=40), "frequency_hz"),
        (lambda: Allpass(frequency_hz=40), "frequency_hz"),
    ],
)
def test_an_invalid_value_names_its_field(make_recipe, field):
    with pytest.raises(SpecError) as error:
        make_recipe().design(80)
    assert error.value.field == field
