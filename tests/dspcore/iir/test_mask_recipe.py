"""Design from a mask, the families compared, and conversions between requests."""

import numpy as np
import pytest
from scipy import signal

from dspcore.analysis.grid import make_frequency_grid
from dspcore.design.mask import Band, Mask, check_mask
from dspcore.errors import SpecError
from dspcore.iir.mask_recipe import Margin, MaskRecipe
from dspcore.recipes.comparison import compare_families, estimate_fir_taps
from dspcore.recipes.conversions import (
    convert_to_mask_recipe,
    convert_to_order_recipe,
    estimate_mask,
    scale_recipe_frequencies,
)
from dspcore.recipes.switching import with_band, with_family

ORDERS = {
    "butterworth": signal.buttord,
    "chebyshev1": signal.cheb1ord,
    "chebyshev2": signal.cheb2ord,
    "elliptic": signal.ellipord,
}
LOWPASS = {"band": "lowpass", "pass_hz": 1000, "stop_hz": 1500, "ripple_db": 1, "attenuation_db": 60}


def make_random_mask(rng, band):
    """At a sample rate of 1, with edges from 1e-5 to near Nyquist."""
    warped = 10 ** rng.uniform(-4.5, 0.5) * np.cumprod([1, *rng.uniform(1.5, 3, 3)])
    edges = (np.arctan(warped) / np.pi).tolist()[: 2 * band.edge_count]
    outer, inner = edges[::3], edges[1:3]
    passband, stopband = (outer, inner) if band.passes_dc else (inner, outer)
    ripple, attenuation = rng.choice([0.01, 0.5, 3]), rng.choice([20, 60, 120])
    return Mask(band=band, pass_hz=passband, stop_hz=stopband, ripple_db=ripple, attenuation_db=attenuation)


def compute_scipy_gains_db(filter, spans):
    frequencies = np.concatenate([np.linspace(*span, 3000) for span in spans])
    return 20 * np.log10(np.abs(signal.sosfreqz(filter.sos, frequencies, fs=1)[1]) + 1e-300)


@pytest.mark.parametrize("family", ORDERS)
@pytest.mark.parametrize("band", Band)
def test_every_margin_meets_the_mask_at_the_minimum_order(family, band, rng):
    for _ in range(4):
        mask = make_random_mask(rng, band)
        edges = np.squeeze(mask.pass_hz), np.squeeze(mask.stop_hz)
        scipys_order = ORDERS[family](*edges, mask.ripple_db, mask.attenuation_db, fs=1)[0]
        for margin in Margin:
            filter = MaskRecipe(family=family, mask=mask, margin=margin).design(1)
            passband, stopband = (
                compute_scipy_gains_db(filter, mask.passbands_hz(1)),
                compute_scipy_gains_db(filter, mask.stopbands_hz(1)),
            )
            passband_margin, stopband_margin = (
                passband.min() + mask.ripple_db,
                -stopband.max() - mask.attenuation_db,
            )
            assert filter.order <= scipys_order * band.edge_count
            assert min(-passband.max(), passband_margin, stopband_margin) > -1e-3
            assert margin is not Margin.PASSBAND_EXACT or passband_margin < 1e-3
            assert margin is not Margin.STOPBAND_EXACT or stopband_margin < 1e-3
            compliance = check_mask(filter, mask)
            assert compliance.is_met
            assert compliance.passband_min.value == pytest.approx(passband.min(), abs=1e-3)
            assert compliance.stopband_max.value == pytest.approx(stopband.max(), abs=1e-3)


def test_shared_margin_leaves_a_margin_in_both_bands():
    recipe = MaskRecipe(family="elliptic", mask=Mask(**LOWPASS))
    compliance = check_mask(recipe.design(48_000), recipe.mask)
    assert compliance.ripple_db < 0.9
    assert compliance.attenuation_db > 61


def test_butterworth_of_order_24_and_its_delay_peak():
    mask = Mask(band="lowpass", pass_hz=0.1, stop_hz=0.15, ripple_db=1, attenuation_db=85)
    filter = MaskRecipe(family="butterworth", mask=mask, margin="passband-exact").design(1)
    assert filter.order == 24
    assert filter.group_delay_samples(make_frequency_grid(filter)).max() == pytest.approx(59.7, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"stop_hz": 500}, "stop_hz", "must be above its passband edge"),
        ({"band": "highpass"}, "stop_hz", "must be below its passband edge"),
        ({"band": "bandpass", "pass_hz": (1, 3), "stop_hz": (2, 4)}, "stop_hz", "lower stopband edge"),
        ({"ripple_db": -1}, "ripple_db", "above 0"),
        ({"ripple_db": 70}, "ripple_db", "less than the attenuation"),
        ({"stop_hz": 24_000}, "stop_hz", "Nyquist"),
        ({"stop_hz": 1010}, "stop_hz", r"needs order 760; .* elliptic filter \(order 13\)"),
        ({"pass_hz": 5e-324}, "stop_hz", "too close"),
    ],
)
def test_the_error_for_an_infeasible_mask_names_its_field_and_cause(changes, field, words):
    with pytest.raises(SpecError, match=words) as raised:
        MaskRecipe(family="butterworth", mask=Mask(**LOWPASS | changes)).design(48_000)
    assert raised.value.field == field


def test_families_compared_with_scipy():
    for candidate in compare_families(Mask(**LOWPASS), sample_rate_hz=48_000):
        assert candidate.order == ORDERS[candidate.recipe.family](1000, 1500, 1, 60, fs=48_000)[0]
        assert candidate.multiplies_per_sample == np.count_nonzero(np.delete(candidate.filter.sos, 3, axis=1))
        frequencies = np.linspace(0, 1000, 4000)
        delay = sum(
            signal.group_delay((s[:3], s[3:]), frequencies, fs=48_000)[1] for s in candidate.filter.sos
        )
        assert candidate.delay_spread_samples == pytest.approx(np.ptp(delay), rel=1e-4)


def test_fir_estimate_is_near_what_remez_needs():
    mask = Mask(band="lowpass", pass_hz=0.1, stop_hz=0.13, ripple_db=0.2, attenuation_db=60)
    taps, deviation = estimate_fir_taps(mask, sample_rate_hz=1), np.tanh(0.2 * np.log(10) / 40)

    def measure_attenuation_db(count):
        fir = signal.remez(count, [0, 0.1, 0.13, 0.5], [1, 0], weight=[1, deviation / 1e-3], fs=1)
        return -20 * np.log10(np.abs(signal.freqz(fir, worN=np.linspace(0.13, 0.5, 2000), fs=1)[1]).max())

    assert measure_attenuation_db(round(0.9 * taps)) < 60 < measure_attenuation_db(round(1.1 * taps))


@pytest.mark.parametrize("family", ORDERS)
@pytest.mark.parametrize("band", Band)
def test_conversions_keep_the_filter(family, band, rng):
    recipe = MaskRecipe(family=family, mask=make_random_mask(rng, band))
    filter = recipe.design(1)
    assert convert_to_order_recipe(recipe, 1).design(1) == filter
    again = convert_to_mask_recipe(convert_to_order_recipe(recipe, 1), 1)
    assert again.design(1).order == filter.order
    assert check_mask(filter, again.mask).is_met
    assert scale_recipe_frequencies(recipe, 8000).design(8000).sos == pytest.approx(
        filter.sos, rel=1e-6, abs=1e-9
    )
    assert with_family(recipe, "bessel", 1).cutoff_hz == recipe.mask.pass_hz
    for other in Band:
        assert with_band(recipe, other, 1).least_order(1) >= 1
        assert with_band(convert_to_order_recipe(recipe, 1), other, 1).band is other


@pytest.mark.parametrize("band", Band)
def test_an_estimated_mask_has_the_filters_band_and_is_met(band):
    filter = with_band(MaskRecipe.make_example(48_000), band, 48_000).design(48_000)
    mask = estimate_mask(filter)
    assert mask.band is band
    assert check_mask(filter, mask).is_met
