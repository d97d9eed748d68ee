"""Window designs and the special FIR filters, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import signal

from dspcore.design.mask import Band
from dspcore.errors import SpecError
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.fir import (
    Differentiator,
    FirMaskRecipe,
    FirWindowRecipe,
    Halfband,
    Hilbert,
    MovingAverage,
    RaisedCosine,
    RootRaisedCosine,
)
from dspcore.fir.minimum_phase import fold_cepstrum
from dspcore.recipes.switching import FAMILY_TITLES, with_band, with_family

SCIPY_WINDOWS = {
    "kaiser": ("kaiser", signal.kaiser_beta(70)),
    "rectangular": "boxcar",
    "bartlett": "bartlett",
    "hann": "hann",
    "hamming": "hamming",
    "blackman": "blackman",
    "blackman-harris": "blackmanharris",
    "nuttall": "nuttall",
    "flat-top": "flattop",
    "dolph-chebyshev": ("chebwin", 70),
}


def design_taps(recipe, rate=1):
    return recipe.design(rate).stages[0].coefficients


def compute_centred_response(taps, normalized_frequencies):
    return signal.freqz(taps, worN=normalized_frequencies, fs=1)[1] * np.exp(
        1j * np.pi * normalized_frequencies * (len(taps) - 1)
    )


@pytest.mark.parametrize("window", SCIPY_WINDOWS)
def test_windows_match_firwin(window):
    for band, length in zip(Band, (40, 41, 64, 33), strict=True):
        cutoffs = (0.1, 0.3)[: band.edge_count]
        recipe = FirWindowRecipe(
            window=window, band=band, length=length, cutoff_hz=cutoffs, attenuation_db=70
        )
        expected = signal.firwin(
            length, cutoffs, window=SCIPY_WINDOWS[window], pass_zero=band.passes_dc, fs=1
        )
        np.testing.assert_allclose(design_taps(recipe), expected, atol=1e-12)


def test_a_kaiser_window_by_beta_and_in_minimum_phase():
    options = {"window": "kaiser", "band": "lowpass", "length": 61, "cutoff_hz": 0.1, "beta": 4.54}
    expected = signal.firwin(61, 0.1, window=("kaiser", 4.54), fs=1)
    np.testing.assert_allclose(design_taps(FirWindowRecipe(**options)), expected, atol=1e-14)
    taps = design_taps(FirWindowRecipe(**options, phase="minimum"))
    np.testing.assert_allclose(abs(np.fft.rfft(taps, 1024)), abs(np.fft.rfft(expected, 1024)), atol=3e-4)
    assert np.abs(np.roots(taps)).max() < 1


def test_minimum_phase_reflects_the_zeros_outside_the_circle():
    mixed = np.poly([2, 0.5j, -0.5j, -0.8])
    taps = fold_cepstrum(abs(np.fft.rfft(mixed, 4096)), 5)
    np.testing.assert_allclose(taps, 2 * np.poly([0.5, 0.5j, -0.5j, -0.8]), atol=1e-12)


@pytest.mark.parametrize(("edge", "attenuation_db"), [(0.2, 40), (0.23, 120), (0.01, 180), (0.248, 60)])
def test_a_halfband_is_the_shortest_with_its_zeros_exact(edge, attenuation_db):
    taps = design_taps(Halfband(pass_hz=edge, attenuation_db=attenuation_db))
    shorter = design_taps(Halfband(pass_hz=edge, length=len(taps) - 4))
    odd = taps[1::2].tolist()
    assert (odd.pop(len(odd) // 2), set(odd)) == (0.5, {0})
    stopband = np.linspace(0.5 - edge, 0.5, 3000)
    stopband_peaks = [
        abs(compute_centred_response(candidate, stopband)).max() for candidate in (taps, shorter)
    ]
    assert stopband_peaks[0] <= 10 ** (-attenuation_db / 20) < stopband_peaks[1]


def test_a_halfband_is_the_equiripple_lowpass_and_its_spec_checks_the_stopband():
    taps = design_taps(Halfband(pass_hz=0.2, length=31))
    np.testing.assert_allclose(
        taps, signal.remez(31, [0, 0.2, 0.3, 0.5], [1, 0], fs=1, grid_density=256), atol=1e-6
    )
    filter = Filter(1, (Fir(tuple(taps)),))
    assert Halfband(pass_hz=0.2, attenuation_db=55).spec.check(filter).faults() == []
    compliance = Halfband(pass_hz=0.2, attenuation_db=60).spec.check(filter)
    assert compliance.margin_db == compliance.attenuation_db - 60 < -1
    with pytest.raises(SpecError, match="31 or 35") as raised:
        Halfband(pass_hz=0.2, length=33)
    assert raised.value.field == "length"


@pytest.mark.parametrize("size", [{"ripple_db": 0.05}, {"length": 61}, {"length": 63}, {"length": 60}])
def test_a_hilbert_transformer_turns_a_cosine_into_a_sine(size):
    taps = design_taps(Hilbert(edge_hz=0.03, **size))
    assert len(taps) == size.get("length", len(taps))
    response = compute_centred_response(taps, np.linspace(0.03, 0.47 if len(taps) % 2 else 0.5, 2000))
    assert np.abs(response + 1j).max() < 0.0029


@pytest.mark.parametrize(
    ("length", "pass_edge", "stop_edge", "error"),
    [
        (32, 0.5, None, 0.007),
        (31, 0.4, None, 1e-4),
        (61, 0.1, 0.2, 1e-4),
        (400, 0.05, None, 1e-8),
        (2, 0.01, None, 1e-3),
    ],
)
def test_a_differentiator_has_the_response_j_omega(length, pass_edge, stop_edge, error):
    stop_hz = stop_edge and 100 * stop_edge
    taps = design_taps(
        Differentiator(pass_hz=100 * pass_edge, stop_hz=stop_hz, length=length, per_second=True), 100
    )
    normalized_frequencies = np.linspace(1e-4, pass_edge, 2000)
    assert (
        np.abs(
            compute_centred_response(taps, normalized_frequencies)
            / (2j * np.pi * 100 * normalized_frequencies)
            - 1
        ).max()
        < error
    )
    if stop_edge:
        assert np.abs(compute_centred_response(taps, np.linspace(stop_edge, 0.5, 2000))).max() < 100 * error


@pytest.mark.parametrize("rolloff", [0, 0.25, 0.35, 0.5, 1])
def test_raised_cosines_match_the_textbook_quotients(rolloff):
    options = {"samples_per_symbol": 8, "rolloff": rolloff, "span_symbols": 6}
    # The quotients are 0 / 0 at some taps, so they are taken just beside each.
    t, a = np.arange(-24, 25) / 8 + 1e-7, rolloff
    raised_cosine = np.sinc(t) * np.cos(np.pi * a * t) / (1 - (2 * a * t) ** 2)
    root = (np.sin(np.pi * t * (1 - a)) + 4 * a * t * np.cos(np.pi * t * (1 + a))) / (
        np.pi * t * (1 - (4 * a * t) ** 2)
    )
    taps = design_taps(RaisedCosine(**options, scale="peak"))
    np.testing.assert_allclose(taps, raised_cosine, atol=1e-6)
    assert taps[::8].tolist() == [0, 0, 0, 1, 0, 0, 0]
    np.testing.assert_allclose(
        design_taps(RootRaisedCosine(**options, scale="energy")), root / np.linalg.norm(root), atol=1e-6
    )
    assert design_taps(RootRaisedCosine(**options)).sum() == pytest.approx(1)


def test_a_moving_average_removes_its_period():
    gains = np.abs(MovingAverage(length=20).design(1000).response([0, 50, 150]))
    np.testing.assert_allclose(gains, [1, 0, 0], atol=1e-12)


def test_any_sequence_of_family_and_band_changes_can_be_designed():
    rng, recipe = np.random.default_rng(0), FirMaskRecipe.make_example(48_000)
    for _ in range(40):
        family, band = str(rng.choice(list(FAMILY_TITLES))), Band(rng.choice(list(Band)))
        recipe = with_band(with_family(recipe, family, 48_000), band, 48_000)
        assert recipe.family == family
        assert recipe.design(48_000).order > 0
