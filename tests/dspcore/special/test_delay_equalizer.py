import re

import numpy as np
import pytest
from scipy import signal

from dspcore.design.design import Design
from dspcore.errors import SpecError
from dspcore.formats.design_file import load_design, save_design
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.delay_equalizer import DelayEqualizer


def make_elliptic(order, ripple, attenuation, *cutoff_hz):
    band = "lowpass" if len(cutoff_hz) == 1 else "bandpass"
    return OrderRecipe(
        family="elliptic",
        band=band,
        order=order,
        cutoff_hz=cutoff_hz,
        ripple_db=ripple,
        attenuation_db=attenuation,
    )


def measure_spread(design, low_hz, high_hz):
    """From the slope of SciPy's phase, in samples."""
    frequencies_hz = np.linspace(low_hz, high_hz, 4001)
    phase = np.unwrap(np.angle(signal.sosfreqz(design.filter.sos, frequencies_hz, fs=1000)[1]))
    return np.ptp(np.diff(phase)) / (2 * np.pi * (frequencies_hz[1] - frequencies_hz[0]) / 1000)


def equalize(recipe, **request):
    return Design.of(recipe, DelayEqualizer(**request), sample_rate_hz=1000)


@pytest.mark.parametrize(
    ("recipe", "band", "order", "max_spread"),
    [
        (make_elliptic(4, 1, 40, 100), (0, 100), 8, 1.15),
        (make_elliptic(7, 0.1, 60, 250), (0, 200), 6, 0.044),
        (make_elliptic(3, 1, 40, 100, 150), (100, 150), 8, 2.7),
        (OrderRecipe(family="butterworth", band="highpass", order=4, cutoff_hz=(300,)), (330, 500), 3, 0.1),
    ],
)
def test_the_delay_is_flattened_and_the_gain_is_untouched(recipe, band, order, max_spread):
    design = equalize(recipe, order=order, band_hz=band)
    allpass = design.member_filters[1]
    assert measure_spread(design, *band) < max_spread
    assert allpass.order == order
    assert np.abs(allpass.gain_db(np.linspace(0, 500))).max() < 1e-9
    reported = re.search(r"varies by (\S+)", design.chain[1].recipe.list_result_facts(allpass)[0])[1]
    assert float(reported) == pytest.approx(measure_spread(design, *band), rel=0.02)


def test_a_spread_gets_the_minimum_order_that_achieves_it():
    lowpass = make_elliptic(4, 1, 40, 100)
    design = equalize(lowpass, spread_samples=3, band_hz=(0, 100))
    lower = equalize(lowpass, order=design.member_filters[1].order - 1, band_hz=(0, 100))
    assert measure_spread(design, 0, 100) <= 3 < measure_spread(lower, 0, 100)


def test_it_follows_the_filter_before_it_and_finds_the_passband():
    design = equalize(make_elliptic(4, 1, 40, 100), order=4).with_recipe(0, make_elliptic(4, 1, 40, 30))
    low, high = design.chain[1].recipe.derive_fields(1000)["band_hz"]
    assert low == 0 and 26 < high < 30
    assert (
        measure_spread(design, low, high) < measure_spread(design.with_chain(design.chain[:1]), low, high) / 4
    )


def test_a_saved_result_is_not_designed_again(tmp_path, monkeypatch):
    design = equalize(make_elliptic(4, 1, 40, 100), order=2, band_hz=(0, 90))
    save_design(design, tmp_path / "flat.dspw")
    monkeypatch.setattr(DelayEqualizer, "_optimize", None)
    assert load_design(tmp_path / "flat.dspw").filter == design.filter


def test_as_the_first_member_it_is_an_identity_and_reports_that():
    design = Design.of(DelayEqualizer(order=4), sample_rate_hz=1000)
    assert design.filter.order == 0
    assert "Place it after" in design.chain[0].recipe.list_result_facts(design.filter)[0]


def test_a_band_too_wide_for_any_order_is_reported():
    design = equalize(OrderRecipe(family="butterworth", band="highpass", order=4, cutoff_hz=(1,)), order=2)
    assert "Narrow it" in design.chain[1].recipe.list_result_facts(design.member_filters[1])[-1]


@pytest.mark.parametrize("band", [(0, 501), (200, 100), (5,)])
def test_an_invalid_band_is_rejected(band):
    with pytest.raises(SpecError) as raised:
        equalize(make_elliptic(4, 1, 40, 100), order=2, band_hz=band)
    assert raised.value.field == "band_hz"
