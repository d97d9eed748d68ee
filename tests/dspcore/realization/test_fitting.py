from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy import signal

from dspcore.design.imported import Imported
from dspcore.errors import CancelledError, TargetError
from dspcore.filters import Biquad
from dspcore.fir.window_recipe import FirWindowRecipe
from dspcore.formats.design_file import load_design, save_design
from dspcore.realization import best_structure, fit, judge, realize, shortest_word_length
from dspcore.realization.quantization.reference_gain import find_reference_frequency, measure_reference_gain
from dspcore.realization.verdict.findings import Code
from dspcore.special.cleanup import DcBlocker
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Peak
from dspcore.special.resonators import Resonator


def compute_gains_db(sos, spans):
    hz = np.concatenate([np.linspace(*span, 8000) for span in spans])
    return 20 * np.log10(np.abs(signal.sosfreqz(sos, hz, fs=48000)[1]) + 1e-30)


def compute_reference_hz(mask):
    """The image of a lowpass prototype's DC."""
    if mask.band == "bandpass":
        return np.arctan(np.sqrt(np.tan(np.pi * np.array(mask.pass_hz) / 48000).prod())) * 48000 / np.pi
    return 24000 if mask.band == "highpass" else 0


def assert_gain_is_preserved(design, frequency_hz, tolerance=1e-3):
    actual, expected = (
        abs(signal.sosfreqz(source.filter.sos, [frequency_hz], fs=48000)[1][0])
        for source in (realize(design), design)
    )
    assert actual == pytest.approx(expected, rel=tolerance)


def assert_words_meet(design, mask):
    realization = realize(design)
    words = realization.integers(realization.section_table())
    assert np.abs(words).max() <= 2 ** (realization.word_bits - 1)
    values = words / 2.0 ** (realization.word_bits - 1 - realization.post_shift)
    sos = np.c_[values[:, :3], np.ones(len(values)), -values[:, 3:]]
    passing = compute_gains_db(sos, mask.passbands_hz(48000))
    assert all(np.abs(np.roots(row[3:])).max() < 1 for row in sos)
    assert -mask.ripple_db - 0.01 <= passing.min() <= passing.max() <= 0.01
    assert compute_gains_db(sos, mask.stopbands_hz(48000)).max() <= 0.01 - mask.attenuation_db
    assert all(compute_gains_db(sos[:count], [(0, 24000)]).max() < 0.11 for count in range(1, len(sos)))


@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
@pytest.mark.parametrize(
    "edges",
    [
        ("lowpass", 1, 1.8),
        ("highpass", 1.8, 1),
        ("bandpass", (1, 1.6), (0.6, 2.7)),
        ("bandstop", (0.6, 2.7), (1, 1.6)),
    ],
    ids=lambda edges: edges[0],
)
def test_q15_masks_fit_with_at_most_one_more_order(make_design, make_mask_recipe, family, edges):
    band, passing, stopping = edges
    hz = np.random.default_rng(len(family) + len(band)).uniform(600, 1500)
    recipe = make_mask_recipe(
        family, band, hz * np.array(passing, ndmin=1), hz * np.array(stopping, ndmin=1), 0.5, 50
    )
    design = make_design(recipe, structure="error-feedback", arithmetic="q15")
    fitted = fit(design)
    assert_gain_is_preserved(fitted, compute_reference_hz(recipe.mask))
    assert_words_meet(fitted, recipe.mask)
    assert realize(fitted).filter.order <= design.filter.order + recipe.mask.band.edge_count


@pytest.fixture
def failing_design(make_design, make_mask_recipe):
    design = make_design(
        make_mask_recipe("elliptic", "lowpass", 500, 650, 0.5, 60),
        structure="error-feedback",
        arithmetic="q15",
    )
    assert not judge(design, simulate=False).meets_spec
    return design


def test_a_fit_is_repeatable_and_survives_saving(failing_design, tmp_path):
    fitted = fit(failing_design)
    assert fit(failing_design) == fit(fitted) == fitted
    assert realize(fitted).sections == fitted.fitted.sections
    save_design(fitted, tmp_path / "fitted.dspw")
    assert load_design(tmp_path / "fitted.dspw") == fitted


def test_progress_rises_and_can_cancel(failing_design):
    fractions = []
    fit(failing_design, progress=fractions.append)
    assert fractions == sorted(fractions) and 0 <= fractions[0] < fractions[-1] <= 1

    def cancel(fraction):
        raise CancelledError

    with pytest.raises(CancelledError):
        fit(failing_design, progress=cancel)


def test_no_other_order_or_pairing_is_much_quieter(make_design, make_mask_recipe):
    """Against every arrangement of three sections, with noise gains from impulse responses."""
    sos = realize(
        fit(make_design(make_mask_recipe("elliptic", "highpass", 3000, 2100), arithmetic="q15"))
    ).filter.sos
    assert len(sos) == 3

    def compute_noise_db(rows):
        total = 0
        for index in range(3):
            peak = np.abs(signal.sosfreqz(rows[: index + 1], 2048)[1]).max() if index < 2 else 1
            path = np.vstack([[1, 0, 0, *rows[index, 3:]], rows[index + 1 :]])
            total += peak**2 * (signal.sosfilt(path, np.eye(1, 4000)) ** 2).sum()
        return 10 * np.log10(total)

    orders = list(map(list, permutations(range(3))))
    assert (
        compute_noise_db(sos)
        < min(compute_noise_db(np.c_[sos[z, :3], sos[p, 3:]]) for z in orders for p in orders) + 1
    )


def test_a_highpass_still_blocks_dc_exactly(make_design, make_mask_recipe):
    fitted = fit(
        make_design(
            make_mask_recipe("chebyshev1", "highpass", 500, 300, 0.1, 50),
            structure="error-feedback",
            arithmetic="q15",
        )
    )
    assert all(s.b0 + s.b1 + s.b2 == 0 for s in realize(fitted).sections)


def test_a_mask_with_no_margin_takes_one_more_order(make_design, make_mask_recipe):
    loose = make_design(
        replace(make_mask_recipe("elliptic", "lowpass", 700, 1000, 0.1), margin="passband-exact")
    )
    reached_db = -compute_gains_db(loose.filter.sos, [(1000, 24000)]).max()
    recipe = make_mask_recipe("elliptic", "lowpass", 700, 1000, 0.1, reached_db - 1e-3)
    fitted = fit(make_design(recipe, structure="error-feedback", arithmetic="q15"))
    assert_words_meet(fitted, recipe.mask)
    assert realize(fitted).filter.order == loose.filter.order + 1


def test_a_chain_fits_as_one_filter(failing_design, make_design, make_mask_recipe):
    others = (
        Peak(frequency_hz=2000, gain_db=-6, q=1),
        make_mask_recipe("butterworth", "highpass", 300, 100, 1, 30),
    )
    design = make_design(
        failing_design.chain[0].recipe, *others, structure="error-feedback", arithmetic="q15"
    )
    assert not judge(design, simulate=False).meets_spec
    sos = realize(fit(design)).filter.sos
    passing = compute_gains_db(sos, [(300, 500)]) - compute_gains_db(
        design.member_filters[1].sos, [(300, 500)]
    )
    assert -1.62 < passing.min() < passing.max() < 0.12
    assert compute_gains_db(sos, [(650, 24000)]).max() < -59.9
    assert compute_gains_db(sos, [(0, 100)]).max() < -29.9


def test_a_filter_with_no_mask_is_fitted_to_its_float64_response(make_design, make_order_recipe):
    design = make_design(
        make_order_recipe("butterworth", 6, 500), structure="error-feedback", arithmetic="q15"
    )
    assert not judge(design, simulate=False).meets_spec
    error_db = compute_gains_db(realize(fit(design)).filter.sos, [(0, 500)]) - compute_gains_db(
        design.filter.sos, [(0, 500)]
    )
    assert np.abs(error_db).max() < 0.115


# In Q31 this direct form does not recover from overload, so only its coefficients are fixed point.
@pytest.mark.parametrize(
    ("structure", "target"), [("parallel", {"arithmetic": "q15"}), ("direct", {"coefficient_bits": 32})]
)
def test_other_structures_use_the_margin(make_design, make_mask_recipe, structure, target):
    edges = (2000, 3000, 1, 50) if structure == "parallel" else (1000, 1500)
    design = make_design(make_mask_recipe("elliptic", "lowpass", *edges), structure=structure, **target)
    assert not judge(design, simulate=False).meets_spec
    fitted = fit(design)
    assert judge(fitted).meets_spec
    # The direct form's denominator sums to under 20 LSB here, so its DC gain has steps of 5 %.
    assert_gain_is_preserved(fitted, 0, tolerance=1e-3 if structure == "parallel" else 0.025)


def test_a_failed_fit_suggests_another_target(make_design, make_mask_recipe):
    with pytest.raises(TargetError, match=r"No coefficients .* with Q31\. A wider transition"):
        fit(make_design(make_mask_recipe("elliptic", "lowpass", 20, 24), arithmetic="q15"))
    with pytest.raises(TargetError, match=r"comb's gain.* with the full word length"):
        fit(make_design(Comb(delay_samples=4800, feedback=0.97), arithmetic="q15", coefficient_bits=8))


def test_what_needs_no_fit_is_returned_as_it_is(make_design, make_mask_recipe):
    for design in (
        make_design(make_mask_recipe("elliptic", "lowpass", 1000, 1500)),
        make_design(Resonator(frequency_hz=5000), arithmetic="q15"),
        make_design(Comb(delay_samples=4800, feedback=0.5), arithmetic="f32"),
    ):
        assert fit(design) == design


def test_the_shortest_word_length_works_and_one_bit_less_does_not(make_design, make_mask_recipe):
    recipe = make_mask_recipe("elliptic", "lowpass", 500, 1250, 1, 40)
    shortest = shortest_word_length(make_design(recipe, arithmetic="q15"))
    bits = shortest.target.coefficient_bits
    assert_words_meet(shortest, recipe.mask)
    assert not (realize(shortest).integers(realize(shortest).section_table()) % 2 ** (16 - bits)).any()
    with pytest.raises(TargetError):
        fit(shortest.with_target(replace(shortest.target, coefficient_bits=bits - 1)))


def test_fit_reorders_sections_that_are_noisy_even_in_float64(make_design, rng):
    sos = signal.cheby1(80, 1, 1 / 3, output="sos")
    design = make_design(Imported(stages=tuple(map(Biquad.from_row, sos))))
    assert Code.TRY_FIT in [finding.code for finding in judge(design).advice_findings]
    noise = rng.uniform(-1, 1, 2000)
    hz = np.fft.rfftfreq(1 << 19, 1 / 48000)
    expected = np.fft.irfft(np.fft.rfft(noise, 1 << 19) * signal.sosfreqz(sos, hz, fs=48000)[1])[:2000]
    np.testing.assert_allclose(realize(fit(design)).processor().process(noise), expected, atol=1e-6)


@pytest.mark.parametrize("family", ["butterworth", "elliptic"])
@pytest.mark.parametrize(
    ("structure", "arithmetic"),
    [
        ("cascade", "f32"),
        ("cascade", "q15"),
        ("transposed", "q15"),
        ("state-variable", "q15"),
        ("cascade-32x64", "q31"),
        ("parallel", "q31"),
        ("direct", "f32"),
    ],
)
def test_a_constant_settles_at_the_designed_dc_gain(
    make_design, make_mask_recipe, family, structure, arithmetic
):
    design = make_design(
        make_mask_recipe(family, "lowpass", 4000, 9000, 1, 40), structure=structure, arithmetic=arithmetic
    )
    output = realize(fit(design)).processor().process(np.full(2000, 0.5))
    expected = signal.sosfilt(design.filter.sos, np.full(2000, 0.5))
    assert output[-200:].mean() == pytest.approx(expected[-1], rel=1e-3)


@pytest.mark.parametrize("search", [best_structure, shortest_word_length])
def test_best_and_shortest_preserve_the_gain(make_design, make_mask_recipe, search):
    design = make_design(make_mask_recipe("chebyshev1", "lowpass", 2000, 4000, 1, 40), arithmetic="q15")
    assert_gain_is_preserved(search(design), 0)


def test_the_sections_correct_the_gain_of_a_whole_chain(make_design, make_mask_recipe):
    taps = FirWindowRecipe(window="bartlett", band="lowpass", length=9, cutoff_hz=9000)
    recipes = (
        make_mask_recipe("elliptic", "lowpass", 3000, 5000, 1, 40),
        Peak(frequency_hz=6000, gain_db=-6, q=1),
        taps,
    )
    fitted = fit(make_design(*recipes, structure="error-feedback", arithmetic="q15", coefficient_bits=13))
    output = realize(fitted).processor().process(np.full(2000, 0.5))
    assert output[-1] == pytest.approx(fitted.filter.apply(np.full(2000, 0.5))[-1], rel=1e-3)


def test_the_gain_moves_only_as_far_as_the_words_require(make_design, make_mask_recipe):
    """With 8 bits, one section's DC gain is a ratio of two small integers."""
    section = Biquad(0.2, 0.2, 0, -0.58, 0)
    design = make_design(
        Imported(stages=(section,), mask=make_mask_recipe("butterworth", "lowpass", 1000, 23000, 3, 10).mask),
        structure="error-feedback",
        arithmetic="q15",
        coefficient_bits=8,
    )
    fitted = fit(design)
    assert abs(measure_reference_gain(fitted, realize(fitted).filter).change) < 0.007


def test_the_reference_frequency_is_in_the_passband_of_the_whole_chain(
    make_design, make_mask_recipe, make_order_recipe
):
    lowpass = make_mask_recipe("elliptic", "lowpass", 3000, 4000)
    assert find_reference_frequency(make_design(lowpass)) == 0
    assert find_reference_frequency(make_design(Peak(frequency_hz=100, gain_db=12, q=1))) == 0
    assert find_reference_frequency(make_design(DcBlocker(frequency_hz=10))) == 24000
    assert 100 < find_reference_frequency(make_design(lowpass, DcBlocker(frequency_hz=10))) < 300
    bandpass = make_mask_recipe("chebyshev1", "bandpass", (300, 3400), (200, 5000), 10, 40)
    assert find_reference_frequency(make_design(bandpass)) == pytest.approx(
        compute_reference_hz(bandpass.mask)
    )
