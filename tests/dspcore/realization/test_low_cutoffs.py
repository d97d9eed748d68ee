"""The structures that stay quiet at low cutoffs, and the choice among them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore import (
    Biquad,
    Filter,
    TargetError,
    best_structure,
    compare_structures,
    fit,
    judge,
    load_design,
    realize,
    save_design,
)
from dspcore.design.fitted import Fitted
from dspcore.progress import ignore_progress
from dspcore.realization.fitting import search_fit
from dspcore.realization.verdict.simulation import estimate_noise_spectrum
from dspcore.realization.verdict.verdict import Outcome
from dspcore.special.equalizers import Notch

QUIET = ["state-variable", "error-feedback", "transposed"]


def make_random_sections(rng, count):
    """Anywhere in the stability triangle, with real poles, first-order sections and no poles among them."""
    a2 = rng.uniform(-0.95, 0.98, count) * (rng.random(count) < 0.8)
    a1 = rng.uniform(-0.98, 0.98, count) * (1 + a2) * (rng.random(count) < 0.9)
    sos = np.c_[rng.normal(size=(count, 3)), np.ones(count), a1, a2]
    sos[0, :3] /= np.abs(signal.freqz_sos(sos, 4096)[1]).max()
    return Filter.from_sos(sos, sample_rate_hz=48000)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("structure", QUIET)
def test_any_stable_sections_run_as_sosfilt_does(make_design, structure, seed):
    rng = np.random.default_rng(seed)
    filter, samples = make_random_sections(rng, 1 + seed % 3), rng.integers(-3000, 3000, 2000) / 32768
    for arithmetic, error in (("f64", 1e-13), ("f32", 3e-6), ("q31", 1e-6), ("q15", 1e-4)):
        realization = realize(make_design(filter, structure=structure, arithmetic=arithmetic))
        expected = signal.sosfilt(filter.sos if arithmetic == "f64" else realization.filter.sos, samples)
        inner_roundings = 8 if arithmetic == "q15" and structure != "state-variable" else 1
        np.testing.assert_allclose(
            realization.processor().process(samples), expected, atol=error * inner_roundings
        )


def test_state_variable_sections_follow_their_stated_integer_arithmetic(make_design, make_order_recipe, rng):
    realization = realize(
        make_design(make_order_recipe("elliptic", 5, 70), structure="state-variable", arithmetic="q15")
    )
    _, block, _ = realization.blocks
    words = np.r_[rng.integers(-32768, 32768, 300), np.full(900, 32767), np.zeros(300, int)]

    def shift_to_nearest(value, bits):
        return (2 * value + 2**bits) >> (bits + 1)

    def saturate(value, bits=32):
        return min(max(value, -(2 ** (bits - 1))), 2 ** (bits - 1) - 1)

    wide = [word << 14 for word in words.tolist()]
    for row, (c1, c2, m0, m1, m2) in enumerate(block.words.tolist()):
        n1, n2, n3, n4, n5, g, k = block.get_row_constants(row).values()
        s1 = s2 = 0
        for index, x in enumerate(wide):
            t = saturate(shift_to_nearest(x, k) - s2)
            wide[index] = saturate(
                shift_to_nearest(m0 * t, n3) + shift_to_nearest(m1 * s1, n4) + shift_to_nearest(m2 * s2, n5)
            )
            first = s1 + shift_to_nearest(c1 * t, n1) - shift_to_nearest(c2 * s1, n2)
            first = saturate(first - (x == 0) * int(np.sign(first)))
            second = s2 + shift_to_nearest(first + s1, g)
            s1, s2 = first, saturate(second - (x == 0) * int(np.sign(second)))
    output = realization.processor().process(words / 32768) * 32768
    assert output.tolist() == [saturate(shift_to_nearest(value, 14), 16) for value in wide]


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("structure", QUIET)
@pytest.mark.parametrize("arithmetic", ["q15", "q31"])
def test_they_saturate_recover_from_an_overload_and_fall_silent(
    make_design, make_order_recipe, structure, arithmetic, seed
):
    rng = np.random.default_rng(seed)
    lowest_hz = 30 if structure == "state-variable" or arithmetic == "q31" else 700
    hz = float(np.exp(rng.uniform(np.log(lowest_hz), np.log(15000))))
    band = ["lowpass", "highpass", "bandpass", "bandstop"][seed % 4]
    recipe = make_order_recipe(
        ["elliptic", "chebyshev1", "butterworth"][seed % 3],
        int(rng.integers(1, 5)),
        (hz, 1.4 * hz)[: 1 + (seed % 4 > 1)],
        band,
    )
    realization = realize(make_design(recipe, structure=structure, arithmetic=arithmetic))
    count, processor = int(realization.filter.estimate_settling_samples(240)) + 200, realization.processor()
    square = np.sign(np.sin(2 * np.pi * 1.1 * hz / 48000 * np.arange(count)))
    processor.process(square)
    assert not processor.process(np.zeros(2 * count))[-count // 2 :].any()
    processor.process(square)
    quiet = np.rint(8000 * np.sin(2 * np.pi * hz / 48000 * np.arange(count))) / 32768
    error = processor.process(quiet) - signal.sosfilt(realization.filter.sos, quiet)
    assert np.abs(error[-count // 4 :]).max() < 3e-4


def measure_tone_noise_dbfs(design, hz):
    """What is left of the settled output once the tone is taken out, DC included."""
    settled = int(design.filter.estimate_settling_samples(140))
    angles = 2 * np.pi * hz / design.sample_rate_hz * np.arange(settled + int(8 * design.sample_rate_hz / hz))
    tone = 0.5 * np.sin(angles)
    output = realize(design).processor().process(tone)[settled:]
    basis = np.c_[np.sin(angles[settled:]), np.cos(angles[settled:])]
    return 10 * np.log10(2 * np.mean((output - basis @ np.linalg.lstsq(basis, output)[0]) ** 2))


@pytest.mark.parametrize(("arithmetic", "max_dbfs"), [("q15", -93), ("f32", -115), ("q31", -180)])
def test_best_is_near_the_floor_for_the_commonest_embedded_filters(
    make_design, make_order_recipe, make_mask_recipe, arithmetic, max_dbfs
):
    for recipe, hz in (
        (make_order_recipe("butterworth", 4, 20, "highpass"), 100),
        (Notch(frequency_hz=50, q=30), 120),
        (make_mask_recipe("elliptic", "lowpass", 100, 150, 0.5, 70), 70),
    ):
        best = best_structure(make_design(recipe, arithmetic=arithmetic))
        assert judge(best).meets_spec
        assert measure_tone_noise_dbfs(best, hz) < max_dbfs


def test_best_takes_a_cheaper_structure_where_that_is_quiet_too(make_design, make_mask_recipe):
    design = make_design(make_mask_recipe("elliptic", "lowpass", 5000, 9000, 1, 40), arithmetic="q15")
    trials = {trial.design.target.structure: trial for trial in compare_structures(design)}
    chosen = trials[best_structure(design).target.structure]
    assert chosen.instructions < trials["state-variable"].instructions
    assert chosen.noise_dbfs < -92 < trials["cascade"].noise_dbfs


def test_best_says_so_if_no_structure_works(make_design, make_mask_recipe):
    design = make_design(
        make_mask_recipe("elliptic", "lowpass", 20, 20.2, 0.01, 80), arithmetic="q15", coefficient_bits=8
    )
    with pytest.raises(TargetError, match="Q15"):
        best_structure(design, fitted=False)


@pytest.mark.parametrize(
    ("structure", "bits", "edges"),
    [("state-variable", 10, (100, 115, 0.3, 60)), ("parallel", 11, (3000, 4000, 0.5, 50))],
)
def test_fit_searches_a_structures_own_coefficients_and_they_are_saved(
    make_design, make_mask_recipe, tmp_path, structure, bits, edges
):
    design = make_design(
        make_mask_recipe("elliptic", "lowpass", *edges), structure=structure, coefficient_bits=bits
    )
    assert not judge(design, simulate=False).meets_spec
    fitted = fit(design)
    assert fitted.fitted.stages[0].table
    impulse = realize(fitted).processor().process(0.5 * np.eye(1, 1 << 17)[0])
    hz, gains_db = (
        np.fft.rfftfreq(1 << 17, 1 / 48000),
        20 * np.log10(np.abs(2 * np.fft.rfft(impulse)) + 1e-30),
    )
    assert -edges[2] - 0.02 < gains_db[hz <= edges[0]].min() < gains_db[hz <= edges[0]].max() < 0.02
    assert gains_db[hz >= edges[1]].max() < 0.3 - edges[3]
    save_design(fitted, tmp_path / "fitted.dspw")
    assert realize(load_design(tmp_path / "fitted.dspw")) == realize(fitted)


def test_fit_refuses_coefficients_that_meet_the_mask_and_run_too_noisily(make_design, make_mask_recipe):
    design = make_design(make_mask_recipe("elliptic", "lowpass", 500, 700, 0.5, 70), arithmetic="q15")
    nearest = search_fit(design, ignore_progress)
    assert judge(nearest, simulate=False).meets_spec
    assert judge(nearest).outcome is Outcome.NOISY
    with pytest.raises(TargetError, match=re.escape(judge(nearest).faults[0])):
        fit(design)


def test_the_noise_spectrum_is_one_rounding_shaped_by_the_poles(make_design):
    section = Biquad(0.02, 0.04, 0.02, -1.7, 0.8)
    realization = realize(make_design(Filter(48000, (section,)), arithmetic="q31"))
    spectrum = estimate_noise_spectrum(realization)
    shape_db = 20 * np.log10(np.abs(signal.freqz(1, section.row[3:], spectrum.frequencies_hz, fs=48000)[1]))
    assert spectrum.floor_db == pytest.approx(-6.02 * 32 - 1.76 - 10 * np.log10(24000), abs=0.05)
    assert (
        np.abs(spectrum.density_db - spectrum.floor_db - shape_db)[spectrum.frequencies_hz > 3000].mean()
        < 0.7
    )


def test_a_damaged_fitted_table_is_no_realization(make_design, make_mask_recipe):
    fitted = fit(
        make_design(
            make_mask_recipe("elliptic", "lowpass", 100, 150), structure="state-variable", arithmetic="q15"
        )
    )
    (stage,) = fitted.fitted.stages
    damaged = replace(fitted, fitted=Fitted((replace(stage, table=stage.table[1:]),)))
    assert judge(damaged).outcome is Outcome.UNREALIZABLE
