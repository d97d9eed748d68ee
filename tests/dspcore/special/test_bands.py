import numpy as np
import pytest
from scipy import signal

from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.filters import Biquad
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.bands import BAND_KINDS, as_bands, convert_band, make_new_band
from dspcore.special.cleanup import DcBlocker, HumRemover
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Gain, GainBand, HighShelf, Lowpass, LowShelf, Notch, Peak

RATE_HZ = 48_000


def find_bands(recipe):
    return as_bands(recipe, recipe.design(RATE_HZ))


@pytest.mark.parametrize("kind", BAND_KINDS)
def test_a_band_is_recognized_from_its_coefficients(kind, rng):
    for _ in range(25):
        values = {
            "frequency_hz": round(10 ** rng.uniform(1, 4.3), 1),
            "q": round(10 ** rng.uniform(-1, 2), 2),
        }
        if issubclass(kind, GainBand):
            values["gain_db"] = round(rng.choice([-1, 1]) * rng.uniform(0.1, 30), 1)
        band = kind(**values)
        (section,) = band.design(RATE_HZ).sections
        assert find_bands(Imported(stages=(section,))) == (band,)


def test_a_gain_folded_into_a_section_is_recovered():
    shelf = LowShelf(frequency_hz=105, gain_db=5.5, q=0.7)
    section = shelf.design(RATE_HZ).sections[0].scale(-(10 ** (-6.4 / 20)))
    assert find_bands(Imported(stages=(section,))) == (Gain(gain_db=-6.4, inverted=True), shelf)


def test_a_butterworth_filter_and_hum_notches_are_bands():
    bands = find_bands(OrderRecipe(family="butterworth", band="lowpass", order=4, cutoff_hz=80))
    assert {(type(band), band.frequency_hz) for band in bands} == {(Lowpass, 80)}
    # 1 / (2 cos(pi / 8)) and 1 / (2 cos(3 pi / 8))
    assert sorted(band.q for band in bands) == pytest.approx([0.541196, 1.306563])
    hum = HumRemover(frequency_hz=60, harmonics=3)
    assert [(type(band), band.frequency_hz) for band in find_bands(hum)] == [
        (Notch, f) for f in (60, 120, 180)
    ]
    frequencies_hz = np.linspace(1, 300, 200)
    rebuilt = Design.of(*find_bands(hum), sample_rate_hz=RATE_HZ).filter
    np.testing.assert_allclose(
        rebuilt.response(frequencies_hz), hum.design(RATE_HZ).response(frequencies_hz), atol=1e-5
    )


@pytest.mark.parametrize(
    "recipe",
    [
        DcBlocker(frequency_hz=5),
        Comb(delay_samples=10, feedback=0.5),
        Imported(stages=(Biquad(1, 0, 0, -1.5, 1),)),
        Imported(stages=(Biquad(0),)),
        Imported(stages=(Biquad.from_row(signal.cheby2(2, 90, 0.9, output="sos")[0]),)),
        OrderRecipe(
            family="elliptic", band="lowpass", order=2, cutoff_hz=100, ripple_db=1, attenuation_db=80
        ),
    ],
)
def test_other_filters_are_not_bands(recipe):
    assert find_bands(recipe) is None


def test_whatever_is_recognized_has_the_same_response(rng):
    frequencies_hz = np.geomspace(1, 23_990, 500)
    for _ in range(200):
        band = Peak(
            frequency_hz=10 ** rng.uniform(1.5, 4.3), gain_db=rng.uniform(-9, 9), q=rng.uniform(0.3, 9)
        )
        row = np.array(band.design(RATE_HZ).sections[0].row)
        row[:3] *= 1 + 10 ** rng.uniform(-13, -3) * rng.standard_normal(3)
        imported = Imported(stages=(Biquad.from_row(row),))
        if bands := find_bands(imported):
            rebuilt = Design.of(*bands, sample_rate_hz=RATE_HZ).filter
            np.testing.assert_allclose(
                rebuilt.gain_db(frequencies_hz), imported.design(RATE_HZ).gain_db(frequencies_hz), atol=0.003
            )


@pytest.mark.parametrize("rate_hz", [250, 48_000, 2e6])
def test_twenty_new_bands_stay_apart(rate_hz):
    chain = []
    for _ in range(20):
        chain.append(make_new_band(Peak, chain, rate_hz))
    Design.of(*chain, sample_rate_hz=rate_hz)
    assert chain[0] == Peak.make_example(rate_hz)
    assert np.diff(np.sort(np.log2([band.frequency_hz for band in chain]))).min() > 0.2


def test_a_second_shelf_stays_at_its_end_of_the_spectrum():
    first = HighShelf.make_example(RATE_HZ)
    assert make_new_band(HighShelf, [first], RATE_HZ).frequency_hz in (2500, 10_000)


def test_a_band_keeps_its_settings_as_another_kind():
    peak = Peak(frequency_hz=300, gain_db=-4, q=8)
    assert convert_band(LowShelf, peak, RATE_HZ) == LowShelf(frequency_hz=300, gain_db=-4)
    assert convert_band(Notch, peak, RATE_HZ) == Notch(frequency_hz=300, q=8)
