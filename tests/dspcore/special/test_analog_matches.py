import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.special.analog import AnalogRecipe
from dspcore.special.analog_counterpart import derive_analog_factors
from dspcore.special.standard import CURVES, Emphasis, StandardCurve

K_TABLE = [
    [1.53512485958697, -2.69169618940638, 1.19839281085285, 1, -1.69065929318241, 0.73248077421585],
    [1, -2, 1, 1, -1.99004745483398, 0.99007225036621],
]
# The rounded tables of IEC 61672-1 (at exact base-ten frequencies), ITU-R BS.468-4 and the RIAA, in dB.
TABLES = {
    "a": {10**1.5: -39.4, 100: -19.1, 1000: 0, 10**3.4: 1.3, 10000: -2.5, 10**4.2: -6.6},
    "c": {10**1.5: -3.0, 100: -0.3, 1000: 0, 10000: -4.4, 10**4.2: -8.5},
    "itu-468": {
        31.5: -29.9,
        400: -7.8,
        1000: 0,
        2000: 5.6,
        6300: 12.2,
        10000: 8.1,
        16000: -11.7,
        20000: -22.2,
    },
    "riaa": {20: 19.27, 100: 13.09, 1000: 0, 10000: -13.73, 20000: -19.62},
}


def convert_to_db(response):
    return 20 * np.log10(np.abs(response))


def compute_response(filter, frequencies_hz):
    return signal.sosfreqz(filter.sos, frequencies_hz, fs=filter.sample_rate_hz)[1]


@pytest.mark.parametrize("curve", TABLES)
def test_the_published_tables_are_met(curve):
    actual = convert_to_db(
        compute_response(StandardCurve(curve=curve).design(48000), np.array(list(TABLES[curve]), float))
    )
    assert actual == pytest.approx(list(TABLES[curve].values()), abs=0.06)


@pytest.mark.parametrize("curve", [name for name in CURVES if name != "k"])
def test_each_curve_is_followed_at_any_rate(curve):
    recipe = StandardCurve(curve=curve)
    zeros, poles = recipe.analog_roots
    for rate in (44100, *np.exp(np.random.default_rng(len(curve)).uniform(np.log(2000), np.log(8e5), 3))):
        filter, frequencies_hz = recipe.design(rate), np.geomspace(10, min(20000, 0.45 * rate), 500)
        ((numerator, denominator),) = derive_analog_factors(recipe, filter)
        analog = signal.freqs(numerator, denominator, 2 * np.pi * frequencies_hz)[1]
        assert np.abs(convert_to_db(compute_response(filter, frequencies_hz) / analog)).max() < 0.005
        assert abs(np.angle(compute_response(filter, frequencies_hz)[0] / analog[0])) < 0.2
        assert len(filter.sections) <= (max(len(poles), len(zeros)) + 1) // 2 + 1
        assert np.abs(filter.poles).max() < 1


def test_k_weighting_is_the_table_at_48_khz_and_its_response_elsewhere():
    assert StandardCurve(curve="k").design(48000).sos.tolist() == K_TABLE
    for rate in (8000, 44100, 96000):
        filter, frequencies_hz = (
            StandardCurve(curve="k").design(rate),
            np.geomspace(10, min(20000, 0.45 * rate), 300),
        )
        assert (
            np.abs(
                convert_to_db(
                    compute_response(filter, frequencies_hz)
                    / signal.sosfreqz(K_TABLE, frequencies_hz, fs=48000)[1]
                )
            ).max()
            < 0.005
        )
        assert len(filter.sections) <= 3


@pytest.mark.parametrize("pre", [False, True])
def test_emphasis_follows_its_time_constants(pre):
    filter = Emphasis(time_constant_seconds=50e-6, shelf_seconds=15e-6, pre_emphasis=pre).design(44100)
    frequencies_hz = np.linspace(0, 20000, 200)
    expected = convert_to_db(
        (1 + 2j * np.pi * frequencies_hz * 15e-6) / (1 + 2j * np.pi * frequencies_hz * 50e-6)
    )
    assert convert_to_db(compute_response(filter, frequencies_hz)) == pytest.approx(
        -expected if pre else expected, abs=0.005
    )


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        signal.ellip(6, 0.5, 60, 9, analog=True),
        signal.butter(12, 0.3, analog=True),
        signal.cheby1(3, 1, [12, 23], "bandpass", analog=True),
        ([1, 30, 225], [1, 2, 225]),
        ([-1, 0], [1]),
        ([1], [1, 0]),
        ([-1, 4], [1, 1, 9]),
        ([1, -900], [1, 1]),
    ],
)
def test_any_h_of_s_is_matched_in_gain_and_sign(numerator, denominator):
    recipe = AnalogRecipe(numerator=numerator, denominator=denominator, scale_hz=1000)
    filter, frequencies_hz = recipe.design(48000), np.linspace(11, 21600, 997)
    ratio = (
        compute_response(filter, frequencies_hz)
        / signal.freqs(numerator, denominator, frequencies_hz / 1000)[1]
    )
    assert np.abs(convert_to_db(ratio)).max() < 0.01
    assert ratio[0].real > 0.9
    assert len(filter.sections) <= max(len(numerator), len(denominator)) // 2 + 1
    assert "within 0.00" in recipe.list_result_facts(filter)[0]


def test_the_bilinear_transforms_error_is_reported():
    recipe = AnalogRecipe(numerator=(1,), denominator=(1, 1), scale_hz=2000, match_magnitude=False)
    edge_hz = 0.4536 * 48000
    warped_hz = 48000 / np.pi * np.tan(np.pi * 0.4536)
    low_db = convert_to_db((1 + 1j * warped_hz / 2000) / (1 + 1j * edge_hz / 2000))
    assert f"{low_db:.3g} dB too low at 21.8 kHz" in recipe.list_result_facts(recipe.design(48000))[0]


def test_an_unstable_h_of_s_is_not_matched():
    with pytest.raises(SpecError) as raised:
        AnalogRecipe(numerator=(1,), denominator=(1, -1), match_magnitude=True).design(100)
    assert raised.value.field == "match_magnitude"
