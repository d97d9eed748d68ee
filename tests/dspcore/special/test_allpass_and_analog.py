import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.filters import Stability
from dspcore.special.allpass import Allpass
from dspcore.special.analog import AnalogRecipe
from dspcore.special.equalizers import TunedAllpass


@pytest.mark.parametrize("a", [0.1, 0.5, 0.9])
def test_first_order_phase_and_its_nominal_delay(a):
    recipe, angle, delay = Allpass(coefficients=(a,)), np.linspace(0, 3.14, 200), (1 - a) / (1 + a)
    filter = recipe.design(2 * np.pi)
    assert filter.phase_radians(angle) == pytest.approx(-2 * np.arctan(delay * np.tan(angle / 2)))
    assert filter.gain_db(angle) == pytest.approx(0, abs=1e-12)
    assert recipe.compute_nominal_delay_samples(1) == pytest.approx(delay)
    assert Allpass(delay_samples=delay).design(1).sos[0] == pytest.approx([a, 1, 0, 1, a, 0])


def test_the_tuned_allpass_has_the_nominal_delay_that_scipy_measures():
    recipe = TunedAllpass(frequency_hz=900, q=2)
    row = recipe.design(8000).sos[0]
    assert recipe.compute_nominal_delay_samples(8000) == pytest.approx(
        signal.group_delay((row[:3], row[3:]), [0.0])[1][0]
    )


def test_any_order_matches_its_polynomials(rng):
    denominators = [np.poly([0.5] * 4), [1, 0.3, 0, 0], [1, 0], [1, 0, 0, 0.5]]
    for order in range(1, 13):
        a = np.array([1.0])
        for reflection in rng.uniform(-0.8, 0.8, order):
            a = np.r_[a, 0] + reflection * np.r_[0, a[::-1]]
        denominators.append(a)
    for a in denominators:
        angle, expected = signal.freqz(a[::-1], a, 64)
        assert Allpass(coefficients=a[1:]).design(2 * np.pi).response(angle) == pytest.approx(
            expected, abs=1e-9
        )


def test_an_unstable_allpass_is_rejected_with_the_likely_cause():
    with pytest.raises(SpecError, match="leading 1"):
        Allpass(coefficients=(1, -1.5, 0.7)).design(8000)


def test_analog_matches_scipys_bilinear_transform(rng):
    for _ in range(30):
        order = int(rng.integers(0, 6))
        numerator, denominator = (
            rng.normal(size=int(rng.integers(0, order + 1)) + 1),
            rng.normal(size=order + 1),
        )
        angle, expected = signal.freqz(*signal.bilinear(numerator, denominator, fs=1.5), 32)
        filter = AnalogRecipe(numerator=numerator, denominator=denominator, match_magnitude=False).design(1.5)
        assert filter.response(angle * 1.5 / (2 * np.pi)) == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_prewarping_matches_the_analog_response_at_that_frequency():
    """A-weighting, whose coefficients in rad/s span 25 orders of magnitude."""
    numerator = [7.39705e9, 0, 0, 0, 0]
    denominator = np.poly(-2 * np.pi * np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194]))
    filter = AnalogRecipe(numerator=numerator, denominator=denominator, prewarp_hz=10_000).design(48_000)
    assert filter.response(10_000) == pytest.approx(
        signal.freqs(numerator, denominator, [2 * np.pi * 10_000])[1], rel=1e-9
    )


def test_a_scaled_prototype_is_the_digital_butterworth():
    numerator, denominator = signal.butter(16, 1, analog=True)
    filter = AnalogRecipe(numerator=numerator, denominator=denominator, scale_hz=20, prewarp_hz=20).design(
        48_000
    )
    hz, expected = signal.sosfreqz(
        signal.butter(16, 20, fs=48_000, output="sos"), np.linspace(1, 60), fs=48_000
    )
    assert filter.response(hz) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("denominator", "stability"),
    [
        ((1, 0), Stability.MARGINAL),
        ((1, 37, 0), Stability.MARGINAL),
        ((1, 0, 1e6), Stability.MARGINAL),
        ((1, 3, 1e6, 3e6), Stability.MARGINAL),
        ((1, 0, 0), Stability.UNSTABLE),
        ((1, -5), Stability.UNSTABLE),
    ],
)
@pytest.mark.parametrize("match_magnitude", [None, False])
def test_analog_stability_carries_over_exactly(denominator, stability, match_magnitude):
    recipe = AnalogRecipe(numerator=(1,), denominator=denominator, match_magnitude=match_magnitude)
    assert recipe.design(8000).stability is stability


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"numerator": (1, 0, 0), "match_magnitude": False}, "numerator"),
        ({"numerator": (0,)}, "numerator"),
        ({"denominator": (1, float("inf"))}, "denominator"),
        ({"denominator": (1,) * 30}, "denominator"),
        ({"denominator": (1, -16_000)}, "denominator"),
        ({"prewarp_hz": 4000}, "prewarp_hz"),
    ],
)
def test_bad_analog_values_name_their_field(options, field):
    with pytest.raises(SpecError) as raised:
        AnalogRecipe(**{"numerator": (1,), "denominator": (1, 1)} | options).design(8000)
    assert raised.value.field == field
