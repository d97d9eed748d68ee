"""Samples of any length, and taps that are scaled to fill their word."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore import (
    Design,
    Filter,
    Fir,
    Mask,
    OrderRecipe,
    SpecError,
    Structure,
    Target,
    fit,
    judge,
    load_design,
    realize,
    save_design,
)
from dspcore.fir import FirMaskRecipe, FirWindowRecipe
from dspcore.formats.exporters import FORMATS, prepare_export, render

LOWPASS = OrderRecipe(family="butterworth", band="lowpass", order=4, cutoff_hz=0.15)
NARROW = FirWindowRecipe(window="blackman", band="lowpass", length=301, cutoff_hz=0.01)


def make_design(recipe, **target):
    return Design.of(recipe, sample_rate_hz=1, target=Target(**target))


@pytest.mark.parametrize(("data_bits", "coefficient_bits"), [(8, 16), (12, 10), (18, 18), (24, 18), (18, 25)])
def test_taps_equal_an_integer_convolution(data_bits, coefficient_bits):
    design = make_design(NARROW, arithmetic="q31", data_bits=data_bits, coefficient_bits=coefficient_bits)
    stored, full_scale = json.loads(render(design, "json"))["fixed_point"], 2 ** (data_bits - 1)
    words = np.r_[np.random.default_rng(1).integers(-full_scale, full_scale, 400), [full_scale - 1] * 400]
    sums = np.convolve(words, stored["fir_words"][0])[: len(words)]
    expected = (sums >> (stored["word_bits"] - 1 - stored["fir_post_shift"])).clip(
        -full_scale, full_scale - 1
    )
    assert expected.max() == full_scale - 1
    np.testing.assert_array_equal(
        realize(design).processor().process(words / full_scale) * full_scale, expected
    )


@pytest.mark.parametrize("structure", Structure)
def test_each_sample_bit_adds_6_db_of_snr(structure):
    snr_db = [
        judge(make_design(LOWPASS, structure=structure, arithmetic="q31", data_bits=bits)).round_off.snr_db
        for bits in (12, 20)
    ]
    assert snr_db[1] - snr_db[0] == pytest.approx(8 * 6.02, abs=1.5)


def test_samples_too_short_for_the_spec_get_a_remedy_that_meets_it():
    design = make_design(replace(LOWPASS, cutoff_hz=(0.02,)), arithmetic="q15", data_bits=8)
    verdict = judge(design)
    assert not verdict.meets_spec
    assert judge(design.with_target(verdict.remedy.target)).meets_spec


@pytest.mark.parametrize(
    ("arithmetic", "bits"), [("f32", 16), ("q15", 17), ("q31", 7), ("q31", 33), ("q31", 9.5)]
)
def test_an_invalid_sample_length_is_rejected(arithmetic, bits):
    with pytest.raises(SpecError) as error:
        Target(arithmetic=arithmetic, data_bits=bits)
    assert error.value.field == "data_bits"


def test_longer_samples_keep_the_coefficient_length():
    assert Target(arithmetic="q15").with_data_bits(18) == Target(
        arithmetic="q31", coefficient_bits=16, data_bits=18
    )
    assert Target().with_data_bits(12) == Target(arithmetic="q15", data_bits=12)


def test_cmsis_rejects_short_samples_with_a_remedy():
    design = make_design(LOWPASS, arithmetic="q31", data_bits=18)
    with pytest.raises(SpecError):
        render(design, "cmsis")
    assert FORMATS["cmsis"].suggest_remedy(design).target == Target(arithmetic="q31")


def test_taps_are_scaled_only_where_plain_taps_miss():
    scaled, plain = (make_design(NARROW, arithmetic="q15", scale_taps=value) for value in (True, False))
    assert 2**14 <= np.abs(realize(scaled).blocks[0].words).max() < 2**15
    assert judge(scaled).meets_spec
    assert judge(plain).remedy.target == scaled.target
    assert realize(make_design(replace(NARROW, window="hann", length=21), arithmetic="q15")).post_shift == 0


def test_each_filter_of_a_chain_gets_its_own_fraction_bits():
    wide = Filter(1, (Fir([0.25, 0.5, 0.25]),))
    design = Design.of(NARROW, wide, sample_rate_hz=1, target=Target(arithmetic="q15"))
    assert [stage.post_shift for stage in realize(design).stages] == [-5, 0]


def test_cmsis_is_judged_with_plain_taps():
    verdict = (export := prepare_export(make_design(NARROW, arithmetic="q15"), "cmsis").export).verdict
    assert export.realization.post_shift == 0
    assert not verdict.meets_spec
    assert prepare_export(export.design.with_target(verdict.remedy.target), "cmsis").export.verdict.meets_spec


def test_fit_scales_taps_that_no_plain_search_fits_and_the_file_keeps_them(tmp_path):
    mask = Mask(band="lowpass", pass_hz=0.01, stop_hz=0.04, ripple_db=0.2, attenuation_db=70)
    design = make_design(FirMaskRecipe(mask=mask), arithmetic="q15", coefficient_bits=12, data_bits=15)
    save_design(fit(design), tmp_path / "narrow.dspw")
    realization = realize(load_design(tmp_path / "narrow.dspw"))
    taps = realization.filter.stages[0].coefficients
    assert realization.target == design.target
    assert realization.post_shift < 0
    assert not (taps * 2.0 ** (11 - realization.post_shift) % 1).any()
    assert np.abs(signal.freqz(taps, worN=np.linspace(0.04, 0.5, 4000), fs=1)[1]).max() < 10 ** (-69.99 / 20)


def test_a_version_2_file_keeps_its_plain_taps(tmp_path):
    design = make_design(NARROW, arithmetic="q15")
    save_design(design, path := tmp_path / "old.dspw")
    content = json.loads(path.read_text()) | {"version": 2, "target": {"arithmetic": "q15"}}
    path.write_text(json.dumps(content))
    expected = np.rint(design.filter.stages[0].coefficients * 32768)
    np.testing.assert_array_equal(realize(load_design(path)).blocks[0].words[0], expected)
