"""The export path that the command, the dialog and `export_design` share."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import signal

from dspcore import Design, Target, TargetError, export_design, fit, load_design, save_design
from dspcore.design.mask import Mask
from dspcore.formats.exporters import prepare_export
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.realization.verdict.findings import Code
from dspcore.realization.verdict.verdict import Outcome
from dspcore.special.equalizers import Lowpass, Notch

HIGHPASS = OrderRecipe(family="butterworth", band="highpass", order=4, cutoff_hz=20)


def make_design(recipe, sample_rate_hz=48000, **target):
    return Design.of(recipe, sample_rate_hz=sample_rate_hz, target=Target(**target))


@pytest.mark.parametrize(
    ("format_name", "arithmetic", "min_snr_db"),
    [("c", "f32", 135), ("c", "q15", 90), ("verilog", "q31", 170)],
)
def test_code_gets_a_low_noise_structure_if_none_is_specified(format_name, arithmetic, min_snr_db):
    export = prepare_export(make_design(HIGHPASS, arithmetic=arithmetic), format_name).export
    assert export.verdict.meets_spec
    assert export.verdict.round_off.snr_db > min_snr_db


def test_a_specified_structure_a_fit_float64_and_other_formats_keep_the_cascade():
    highpass = replace(HIGHPASS, cutoff_hz=200)
    assert (
        prepare_export(make_design(highpass, arithmetic="f32"), "c").export.design.target.structure
        != "cascade"
    )
    for design, format_name in (
        (make_design(highpass, arithmetic="f32", structure="cascade"), "c"),
        (fit(make_design(highpass, arithmetic="f32", coefficient_bits=22)), "c"),
        (make_design(highpass), "c"),
        (make_design(highpass, arithmetic="f32"), "cmsis"),
    ):
        assert prepare_export(design, format_name).export.design == design


def test_only_an_omitted_structure_is_automatic():
    automatic = Target(arithmetic="q15")
    assert (automatic.structure, automatic.auto_structure) == ("cascade", True)
    assert automatic == Target(structure="cascade", arithmetic="q15")
    assert replace(automatic, arithmetic="f32").auto_structure
    assert not replace(automatic, structure="parallel").auto_structure
    assert not Target(structure="cascade").auto_structure


@pytest.mark.parametrize("target", [{}, {"arithmetic": "f32"}, {"structure": "cascade"}])
def test_a_saved_design_records_whether_its_structure_is_specified(tmp_path, target):
    path = tmp_path / "design.dspw"
    save_design(make_design(HIGHPASS, **target), path)
    assert load_design(path).target.auto_structure == ("structure" not in target)
    # Version 2 did not record it, and keeps the cascade in any arithmetic but float64.
    content = json.loads(path.read_text("utf-8")) | {"version": 2}
    del content["target"]["auto_structure"]
    path.write_text(json.dumps(content))
    assert load_design(path).target.auto_structure == ("arithmetic" not in target)


def test_symbols_are_named_after_the_file(tmp_path):
    for stem in ("left", "right"):
        export_design(make_design(HIGHPASS), "c", tmp_path / f"{stem}.h")
        assert f"{stem}_step(" in (tmp_path / f"{stem}.h").read_text()


@pytest.mark.parametrize("format_name", ["apo", "minidsp", "parametric"])
def test_sections_that_float32_makes_unstable_violate_the_spec(tmp_path, format_name):
    design = make_design(Lowpass(frequency_hz=2, q=0.7), 192_000)
    a1, a2 = design.filter.sos[0, 4:].astype(np.float32).astype(float)
    assert abs(a1) >= 1 + a2  # Outside the stability triangle.
    assert prepare_export(design, format_name).export.verdict.outcome is Outcome.FAILS_IN_FLOAT32
    with pytest.raises(TargetError):
        export_design(design, format_name, tmp_path / "out.txt")
    assert not list(tmp_path.iterdir())
    assert prepare_export(design, "ffmpeg").export.verdict.meets_spec


def test_the_consumer_is_verified_regardless_of_the_target():
    design = make_design(
        Lowpass(frequency_hz=2, q=0.7), 192_000, structure="state-variable", arithmetic="f32"
    )
    assert prepare_export(design, "c").export.verdict.meets_spec
    assert not prepare_export(design, "minidsp").export.verdict.meets_spec


def test_a_small_float32_error_is_a_warning():
    verdict = prepare_export(make_design(Notch(frequency_hz=50, q=30)), "minidsp").export.verdict
    assert verdict.meets_spec
    assert [finding.code for finding in verdict.warning_findings] == [Code.FLOAT32_ERROR]
    assert not prepare_export(make_design(Notch(frequency_hz=2000, q=3)), "minidsp").export.verdict.warnings


def test_cmsis_is_verified_with_the_headroom_shift_that_its_header_documents():
    design = make_design(Lowpass(frequency_hz=6000, q=0.7), structure="cascade", arithmetic="q31")
    plain, shifted = (prepare_export(design, name) for name in ("c", "cmsis"))
    assert "_HEADROOM_BITS 1\n" in shifted.render()
    # One bit costs 6 dB, and the rounding of the shifted input a little more.
    assert 6 < plain.export.verdict.round_off.snr_db - shifted.export.verdict.round_off.snr_db < 7


def test_an_impulse_response_keeps_a_deep_stopband(tmp_path):
    mask = Mask(band="lowpass", pass_hz=4000, stop_hz=8000, ripple_db=1, attenuation_db=170)
    export_design(make_design(MaskRecipe(family="elliptic", mask=mask)), "wav", tmp_path / "response.wav")
    taps, _ = soundfile.read(tmp_path / "response.wav")
    _, response = signal.freqz(taps, worN=np.linspace(8000, 24_000, 2000), fs=48000)
    assert 20 * np.log10(np.abs(response).max()) < -169.9
