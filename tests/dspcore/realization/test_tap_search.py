"""Fit for FIR filters, judged by SciPy's response of the integer taps."""

import itertools

import numpy as np
import pytest
from scipy import linalg, signal

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.mask import Mask
from dspcore.errors import CancelledError, TargetError
from dspcore.filters import Fir
from dspcore.fir import FirMaskRecipe, FirWindowRecipe, Halfband
from dspcore.realization import fit, judge, realize
from dspcore.realization.quantization.tap_lattice import find_nearest_vectors, reduce_basis
from dspcore.special import DcBlocker

MASK = Mask(band="bandpass", pass_hz=(0.15, 0.25), stop_hz=(0.12, 0.32), ripple_db=0.2, attenuation_db=72)


def make_design(*recipes, bits=None):
    target = Target(arithmetic="q15", coefficient_bits=bits, scale_taps=False)
    return Design.of(*recipes, sample_rate_hz=1, target=target)


def get_words(design, bits=16):
    words = realize(design).filter.get_stages(Fir)[0].coefficients * 2 ** (bits - 1)
    assert np.array_equal(words, np.rint(words))
    return words


def compute_gain_db(words, low, high, bits=16):
    return 20 * np.log10(
        abs(signal.freqz(words / 2 ** (bits - 1), worN=np.linspace(low, high, 4000), fs=1)[1]) + 1e-99
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "kaiser"}, {"phase": "minimum"}], ids=["equiripple", "kaiser", "minimum"]
)
def test_fit_meets_a_mask_that_plain_rounding_misses_with_few_more_taps(options):
    design = make_design(FirMaskRecipe(mask=MASK, **options))
    assert not judge(design, simulate=False).meets_spec
    words = get_words(fit(design))
    assert len(words) <= 1.08 * (design.filter.order + 1)
    assert np.array_equal(words, words[::-1]) == ("phase" not in options)
    assert compute_gain_db(words, 0, 0.5).max() < 0.01
    assert compute_gain_db(words, 0.15, 0.25).min() > -0.21
    assert max(compute_gain_db(words, 0, 0.12).max(), compute_gain_db(words, 0.32, 0.5).max()) < -71.99


def test_short_words_in_a_chain_and_a_set_length_is_kept():
    mask = Mask(band="lowpass", pass_hz=0.1, stop_hz=0.2, ripple_db=0.5, attenuation_db=42)
    design = make_design(FirMaskRecipe(mask=mask, length=24), DcBlocker(frequency_hz=0.05), bits=9)
    assert not judge(design, simulate=False).meets_spec
    words = get_words(fit(design), 9)
    assert len(words) == 24
    assert compute_gain_db(words, 0.2, 0.5, 9).max() < -41.99


def test_a_halfband_keeps_its_zeros_and_its_middle_tap():
    design = make_design(Halfband(pass_hz=0.2, attenuation_db=78))
    assert not judge(design, simulate=False).meets_spec
    words = get_words(fit(design))
    assert sorted(set(words[1::2])) == [0, 16_384]
    assert compute_gain_db(words, 0.3, 0.5).max() < -77.99


def test_an_infeasible_word_length_is_rejected_and_a_search_can_be_stopped():
    design = make_design(FirMaskRecipe(mask=MASK), bits=8)
    with pytest.raises(TargetError, match="No coefficients"):
        fit(design)

    def stop(fraction):
        raise CancelledError

    with pytest.raises(CancelledError):
        fit(design, progress=stop)


@pytest.mark.parametrize("seed", range(5))
def test_the_lattice_search_finds_what_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    matrix, centre = rng.normal(size=(4, 4)) * [1, 2, 4, 8] @ rng.normal(size=(4, 4)), rng.uniform(-9, 9, 4)
    gram = matrix.T @ matrix
    basis = reduce_basis(gram, lambda: None)
    candidates = find_nearest_vectors(gram, basis, centre, 20, lambda: None)
    box = np.rint(centre) + np.array(list(itertools.product(range(-6, 7), repeat=4)))
    distances = [np.linalg.norm((vectors - centre) @ matrix.T, axis=1).min() for vectors in (candidates, box)]
    assert abs(np.linalg.det(basis)) == pytest.approx(1)
    assert distances[0] <= distances[1] + 1e-12


def test_taps_with_no_spec_are_held_to_their_float64_response():
    recipe = FirWindowRecipe(window="hamming", band="lowpass", length=61, cutoff_hz=0.2)
    design = make_design(recipe, bits=13)
    assert not judge(design, simulate=False).meets_spec
    actual, expected = (
        abs(np.fft.rfft(taps, 4096))
        for taps in (get_words(fit(design), 13) / 4096, signal.firwin(61, 0.2, fs=1))
    )
    assert (abs(actual - expected) < 0.0116 * expected + 0.001).all()


@pytest.mark.parametrize(
    ("pass_hz", "stop_hz", "attenuation_db"),
    [((7200, 11200), (8200, 10200), 90), ((6400, 7900), (7000, 7300), 100)],
)
def test_the_search_terminates_on_a_deep_stopband(pass_hz, stop_hz, attenuation_db):
    mask = Mask(band="bandstop", pass_hz=pass_hz, stop_hz=stop_hz, ripple_db=3, attenuation_db=attenuation_db)
    design = Design.of(FirMaskRecipe(mask=mask), sample_rate_hz=48_000, target=Target(arithmetic="q15"))
    words = get_words(fit(design))
    assert compute_gain_db(words, *np.divide(stop_hz, 48_000)).max() < 0.01 - attenuation_db


@pytest.mark.parametrize("depth_db", [60, 90, 110])
def test_an_ill_conditioned_basis_is_reduced(depth_db):
    """The norm weighs a band `depth_db` above the rest, as a deep stopband does."""
    lags = np.arange(60)
    band = 0.42 * np.sinc(0.42 * lags) - 0.34 * np.sinc(0.34 * lags)
    gram = linalg.toeplitz(band) + 10 ** (-depth_db / 10) * np.eye(60)
    basis = reduce_basis(gram, lambda: None)
    triangle = np.linalg.qr(np.linalg.cholesky(gram).T @ basis, mode="r")
    assert np.array_equal(basis, np.rint(basis))
    assert abs(np.linalg.det(basis)) == pytest.approx(1, rel=1e-4)
    assert np.abs(np.triu(triangle / triangle.diagonal()[:, None], 1)).max() < 0.52


@pytest.mark.parametrize(
    ("band", "pass_hz", "stop_hz", "reference_hz"),
    [
        ("lowpass", 0.1, 0.14, 0),
        ("highpass", 0.3, 0.26, 0.5),
        ("bandpass", (0.15, 0.25), (0.11, 0.29), 0.2),
        ("bandstop", (0.11, 0.29), (0.15, 0.25), 0),
    ],
)
def test_fit_preserves_the_gain(band, pass_hz, stop_hz, reference_hz):
    mask = Mask(band=band, pass_hz=pass_hz, stop_hz=stop_hz, ripple_db=1, attenuation_db=72)
    design = make_design(FirMaskRecipe(mask=mask))
    assert not judge(design, simulate=False).meets_spec
    actual, expected = (
        abs(signal.freqz(taps, worN=[reference_hz], fs=1)[1][0])
        for taps in (get_words(fit(design)) / 32768, design.filter.stages[0].coefficients)
    )
    assert actual == pytest.approx(expected, rel=1e-3)


def test_a_stopband_with_no_mask_keeps_its_depth():
    design = make_design(
        FirWindowRecipe(window="blackman", band="lowpass", length=101, cutoff_hz=0.1), bits=15
    )
    assert not judge(design, simulate=False).meets_spec
    depth_db = compute_gain_db(design.filter.stages[0].coefficients * 32768, 0.13, 0.5).max()
    assert compute_gain_db(get_words(fit(design)), 0.13, 0.5).max() < depth_db + 3
