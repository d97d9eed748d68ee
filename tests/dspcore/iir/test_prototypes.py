"""Prototypes by order and cutoff, against SciPy, closed forms and mpmath."""

import mpmath
import numpy as np
import pytest
from scipy import signal

from dspcore.analysis.grid import make_frequency_grid
from dspcore.design.mask import Band, Mask, check_mask
from dspcore.errors import SpecError
from dspcore.filters import Stability
from dspcore.iir.order_recipe import OrderRecipe

SCIPY = {
    "butterworth": signal.butter,
    "chebyshev1": lambda n, *rest, **named: signal.cheby1(n, 1, *rest, **named),
    "chebyshev2": lambda n, *rest, **named: signal.cheby2(n, 60, *rest, **named),
    "elliptic": lambda n, *rest, **named: signal.ellip(n, 1, 60, *rest, **named),
    "bessel": signal.bessel,
    "bessel-3db": lambda *arguments, **named: signal.bessel(*arguments, norm="mag", **named),
}


def design_filter(family, band, order, cutoff_hz, rate_hz, ripple_db=1, attenuation_db=60):
    recipe = OrderRecipe(
        family=family,
        band=band,
        order=order,
        cutoff_hz=cutoff_hz,
        ripple_db=ripple_db,
        attenuation_db=attenuation_db,
    )
    return recipe.design(rate_hz)


@pytest.mark.parametrize("family", SCIPY)
@pytest.mark.parametrize("band", Band)
def test_complex_response_equals_scipys(family, band):
    frequencies = np.linspace(1, 23_999, 500)
    for order in (1, 2, 5, 12):
        for cutoffs in ((1000, 1200), (300, 19_000)):
            cutoff = np.squeeze(cutoffs[: band.edge_count])
            sos = SCIPY[family](order, cutoff, str(band), fs=48_000, output="sos")
            filter = design_filter(family, band, order, cutoffs[: band.edge_count], 48_000)
            assert filter.order == order * band.edge_count
            assert (
                np.abs(filter.response(frequencies) - signal.sosfreqz(sos, frequencies, fs=48_000)[1]).max()
                < 1e-7
            )


@pytest.mark.parametrize("rate_hz", [0.01, 48_000, 5e9])
@pytest.mark.parametrize("normalized_frequency", [1e-5, 0.1, 0.4999])
@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2"])
def test_128_poles_follow_the_closed_form(family, normalized_frequency, rate_hz):
    x = np.geomspace(0.3, 1.3, 400)
    chebyshev = np.abs(np.cosh(128 * np.arccosh((1 / x if family == "chebyshev2" else x) + 0j)))
    loss = {
        "butterworth": x**256,
        "chebyshev1": (10**0.1 - 1) * chebyshev**2,
        "chebyshev2": (1e6 - 1) / chebyshev**2,
    }
    expected = -10 * np.log10(1 + loss[family])
    filter = design_filter(family, "lowpass", 128, normalized_frequency * rate_hz, rate_hz)
    actual = filter.gain_db(np.arctan(x * np.tan(np.pi * normalized_frequency)) / np.pi * rate_hz)
    assert filter.stability is Stability.STABLE
    assert np.abs(actual - expected)[expected > -75].max() < 0.01


@pytest.mark.parametrize("order", [30, 85, 128])
def test_bessel_past_scipys_limit_equals_its_polynomial(order):
    with mpmath.workdps(200):
        f = mpmath.factorial
        terms = [f(2 * order - k) / (2 ** (order - k) * f(k) * f(order - k)) for k in range(order + 1)]
        scale = mpmath.root(terms[0], order)
        x = np.array([0.01, 0.1, 0.3, 0.6, 1.0])
        expected = [
            complex(terms[0] / sum(c * (1j * w * scale) ** k for k, c in enumerate(terms)))
            for w in x.tolist()
        ]
    actual = design_filter("bessel", "lowpass", order, 0.1, 1).response(
        np.arctan(x * np.tan(0.1 * np.pi)) / np.pi
    )
    assert actual == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2"])
@pytest.mark.parametrize(
    ("band", "cutoff"), [("lowpass", 2000), ("bandpass", (2000, 3000)), ("bandstop", (200, 9000))]
)
def test_128_poles_run_in_float64_without_amplifying_round_off(family, band, cutoff, rng):
    """Two runs that differ by an inexact factor differ by their round-off."""
    sos = design_filter(family, band, 128 // Band(band).edge_count, cutoff, 48_000).sos
    noise = rng.normal(size=5000)
    assert np.abs(signal.sosfilt(sos, noise) - signal.sosfilt(sos, noise * 0.3) / 0.3).max() < 1e-9


def test_narrow_elliptic_keeps_its_passband_and_poles():
    filter = design_filter("elliptic", "lowpass", 10, 0.005, 1, ripple_db=2)
    compliance = check_mask(
        filter, Mask(band="lowpass", pass_hz=0.005, stop_hz=0.006, ripple_db=2, attenuation_db=60)
    )
    drawn = filter.gain_db(make_frequency_grid(filter, 0, 0.005))
    assert (compliance.passband_min.value, compliance.passband_max.value) == pytest.approx((-2, 0), abs=1e-5)
    assert (drawn.min(), drawn.max()) == pytest.approx((-2, 0), abs=0.01)
    assert np.abs(filter.poles).max() == pytest.approx(0.99991, abs=5e-6)


def test_narrow_bandpass_delay_at_its_centre():
    # The analog value: 2 sqrt(2) / (2 pi 30 Hz), which is 1440.5 samples.
    delay = design_filter("butterworth", "bandpass", 2, (985, 1015), 96_000).group_delay_samples(1000)
    assert delay[0] == pytest.approx(1440.5, abs=1)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"order": 0}, "order"),
        ({"order": 129}, "order"),
        ({"order": 2.5}, "order"),
        ({"order": 100}, "order"),
        ({"band": "bandpass"}, "cutoff_hz"),
        ({"band": "bandpass", "cutoff_hz": (2000, 1000)}, "cutoff_hz"),
        ({"cutoff_hz": 24_000}, "cutoff_hz"),
        ({"cutoff_hz": float("nan")}, "cutoff_hz"),
        ({"cutoff_hz": 1e-200}, "order"),
        ({"ripple_db": None}, "ripple_db"),
        ({"ripple_db": 61}, "ripple_db"),
        ({"attenuation_db": -60}, "attenuation_db"),
        ({"family": "cauer"}, "family"),
        ({"rate_hz": 0}, "sample_rate_hz"),
    ],
)
def test_errors_name_the_field(changes, field):
    valid = {"family": "elliptic", "band": "lowpass", "order": 4, "cutoff_hz": 1000, "rate_hz": 48_000}
    with pytest.raises(SpecError) as raised:
        design_filter(**valid | changes)
    assert raised.value.field == field
