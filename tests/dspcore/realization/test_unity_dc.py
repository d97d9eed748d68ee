import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from dspcore import (
    Biquad,
    Design,
    Mask,
    MaskRecipe,
    OrderRecipe,
    SpecError,
    Structure,
    Target,
    best_structure,
    fit,
    judge,
    load_design,
    realize,
    save_design,
)
from dspcore.design.imported import Imported
from dspcore.fir import FirMaskRecipe, FirWindowRecipe, MovingAverage
from dspcore.realization.verdict.findings import Code
from dspcore.special import Comb, CriticallyDamped, Gain, Notch
from tests.resamplers import CHAINS

LOWPASS = Mask(band="lowpass", pass_hz=20, stop_hz=40, ripple_db=1, attenuation_db=60, unity_dc=True)
BANDSTOP = replace(LOWPASS, band="bandstop", pass_hz=(80, 160), stop_hz=(105, 130), attenuation_db=40)
IIR_RECIPES = [
    MaskRecipe(family=family, mask=mask)
    for family in ("butterworth", "chebyshev1", "chebyshev2", "elliptic")
    for mask in (LOWPASS, BANDSTOP)
]
FIR_RECIPES = [
    *(FirMaskRecipe(mask=LOWPASS, method=method) for method in ("equiripple", "kaiser", "least-squares")),
    FirMaskRecipe(mask=BANDSTOP, phase="minimum"),
]


def make_design(*recipes, **target):
    return Design.of(*recipes, sample_rate_hz=1000, target=Target(**target))


def compute_exact_dc_gain(design):
    realization = realize(design)
    if design.target.structure is Structure.STATE_VARIABLE:
        return math.prod(Fraction(row[4]) * Fraction(row[6]) for row in realization.section_stage.rows)
    if design.target.structure is Structure.DIRECT:
        return sum(map(Fraction, realization.b)) / sum(map(Fraction, realization.a))
    ratios = (stage.get_polynomials() for stage in realization.filter.stages)
    return math.prod(sum(map(Fraction, b.values())) / sum(map(Fraction, a.values())) for b, a in ratios)


def measure_constant_error_lsb(design):
    levels = np.array([16_000, -12_345, 300, 1]) / 32768
    return 32768 * abs(realize(design).processor().process(np.tile(levels, (8000, 1)))[-500:] - levels).max()


@pytest.mark.parametrize("recipe", IIR_RECIPES + FIR_RECIPES, ids=lambda recipe: recipe.name)
def test_the_gain_is_1_and_the_mask_moves_with_it(recipe):
    design = make_design(recipe)
    frequencies, response = (
        signal.freqz(design.filter.ba[0], worN=2**14, fs=1000)
        if design.filter.is_fir
        else signal.freqz_sos(design.filter.sos, worN=2**14, fs=1000)
    )
    assert response[0] == pytest.approx(1, abs=1e-12)
    gains_db = 20 * np.log10(abs(response) / abs(response).max())
    for band in recipe.mask.list_bands(1000):
        inside_db = gains_db[(band.low_hz <= frequencies) & (frequencies <= band.high_hz)] + band.limit_db
        assert inside_db.min() > -0.01 if band.is_passband else inside_db.max() < 0.01
    assert judge(design, simulate=False).meets_spec


@pytest.mark.parametrize("structure", ["cascade", "error-feedback", "transposed", "state-variable"])
@pytest.mark.parametrize("arithmetic", ["q15", "q31"])
def test_rounded_sections_keep_the_gain_exactly(structure, arithmetic):
    for recipe in [*IIR_RECIPES, CriticallyDamped(frequency_hz=3, unity_dc=True)]:
        design = make_design(recipe, structure=structure, arithmetic=arithmetic)
        assert compute_exact_dc_gain(design) == 1
        assert realize(design).stored_peak.value < realize(design).output_peak.value + 0.5


@pytest.mark.parametrize("arithmetic", ["q15", "q31", "f32"])
def test_rounded_taps_sum_to_1_and_stay_symmetric(arithmetic):
    window = FirWindowRecipe(window="hann", band="lowpass", length=100, cutoff_hz=50, unity_dc=True)
    for recipe in [*FIR_RECIPES[:3], window, MovingAverage(length=10, unity_dc=True)]:
        design = make_design(recipe, arithmetic=arithmetic)
        taps = realize(design).filter.ba[0]
        assert compute_exact_dc_gain(design) == 1
        assert np.array_equal(taps, taps[::-1])


def test_the_direct_and_parallel_forms_keep_the_gain():
    recipe = OrderRecipe(
        family="chebyshev1", band="lowpass", order=4, cutoff_hz=100, ripple_db=1, unity_dc=True
    )
    assert compute_exact_dc_gain(make_design(recipe, structure="direct", arithmetic="q15")) == 1
    parallel = realize(make_design(recipe, structure="parallel", arithmetic="q15"))
    half_step = 2.0 ** (parallel.post_shift + parallel.output_shift - 16)
    assert parallel.filter.response(0)[0] == pytest.approx(1, abs=half_step)


def test_a_chain_with_a_notch_keeps_the_gain():
    design = make_design(IIR_RECIPES[6], Notch(frequency_hz=50, q=5), FIR_RECIPES[0], arithmetic="q15")
    assert compute_exact_dc_gain(design) == 1


@pytest.mark.parametrize("delay_samples", [11, 11.4])
def test_a_chain_with_a_delay_line_keeps_the_gain(delay_samples):
    comb = Comb(delay_samples=delay_samples, feedback=0.3, normalized=True)
    design = make_design(IIR_RECIPES[6], comb, FIR_RECIPES[0], arithmetic="q15")
    assert compute_exact_dc_gain(design) == 1


@pytest.mark.parametrize("name", ["decimator", "interpolator", "CIC decimator"])
def test_every_segment_of_a_multirate_chain_keeps_the_gain(name):
    recipes = MovingAverage(length=10, unity_dc=True), Imported(stages=CHAINS[name]), MovingAverage(length=7)
    design = make_design(*recipes, Notch(frequency_hz=9, q=1), arithmetic="q31", coefficient_bits=14)
    assert [compute_exact_dc_gain(segment) for segment in design.segments[::2]] == [1, 1]
    assert realize(design).filter.response(0)[0] == pytest.approx(1, abs=1e-12)


def test_the_bias_of_truncation_after_a_rate_change_is_a_fault():
    lowpass = OrderRecipe(family="bessel", band="lowpass", order=2, cutoff_hz=6)
    recipes = MovingAverage(length=4, unity_dc=True), Imported(stages=CHAINS["decimator"]), lowpass
    verdict = judge(make_design(*recipes, structure="cascade", arithmetic="q15"))
    assert Code.CONSTANT_ERROR in [finding.code for finding in verdict.fault_findings]
    assert judge(make_design(*recipes).with_target(verdict.remedy.target)).meets_spec


def test_a_member_that_changes_the_gain_gives_a_warning():
    verdict = judge(make_design(FIR_RECIPES[0], Gain(gain_db=-6)))
    assert [finding.code for finding in verdict.warning_findings] == [Code.UNITY_DC_LOST]


@pytest.mark.parametrize("recipe", [*IIR_RECIPES[2::2], IIR_RECIPES[7], FIR_RECIPES[0]], ids=lambda r: r.name)
def test_the_best_structure_passes_a_constant_within_2_lsb(recipe, tmp_path):
    save_design(best_structure(make_design(recipe, arithmetic="q15")), tmp_path / "unity.dspw")
    design = load_design(tmp_path / "unity.dspw")
    assert compute_exact_dc_gain(design) == 1
    assert measure_constant_error_lsb(design) <= 2


def test_optimized_short_coefficients_keep_the_gain():
    design = fit(
        make_design(IIR_RECIPES[6], structure="error-feedback", arithmetic="q15", coefficient_bits=13)
    )
    assert design.fitted
    assert compute_exact_dc_gain(design) == 1


def test_the_bias_of_truncation_is_a_fault_with_a_remedy():
    recipe = OrderRecipe(family="bessel", band="lowpass", order=2, cutoff_hz=30, unity_dc=True)
    design = make_design(recipe, structure="cascade", arithmetic="q15")
    verdict = judge(design)
    assert measure_constant_error_lsb(design) > 2
    assert [finding.code for finding in verdict.fault_findings] == [Code.CONSTANT_ERROR]
    assert measure_constant_error_lsb(design.with_target(verdict.remedy.target)) <= 2


@pytest.mark.parametrize(
    "make_recipe",
    [
        lambda: replace(LOWPASS, band="highpass", pass_hz=50),
        lambda: OrderRecipe(family="bessel", band="bandpass", order=2, cutoff_hz=(1, 2), unity_dc=True),
        lambda: FirWindowRecipe(window="hann", band="highpass", length=9, cutoff_hz=50, unity_dc=True),
        lambda: Imported(stages=(Biquad(0.5, -0.5),), mask=LOWPASS),
    ],
)
def test_a_filter_that_does_not_pass_dc_is_refused(make_recipe):
    with pytest.raises(SpecError) as error:
        make_recipe().design(1000)
    assert error.value.field == "unity_dc"
