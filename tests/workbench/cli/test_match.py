import re

import numpy as np
import pytest

from dspcore.curves import CurveSpec
from dspcore.formats.design_file import load_design
from dspcore.realization import judge

FREQUENCIES_HZ = np.geomspace(20, 20000, 120)
PEAK_DB = 6 * np.exp(-2 * np.log2(FREQUENCIES_HZ / 500) ** 2)


@pytest.fixture
def run_match(command, tmp_path):
    np.savetxt(
        tmp_path / "speaker.txt",
        np.column_stack([FREQUENCIES_HZ, 85 + PEAK_DB, FREQUENCIES_HZ % 180]),
        fmt="%.3f",
    )
    return lambda *arguments, curve="speaker.txt": command(
        "match", tmp_path / curve, "--fs", "48k", "-o", tmp_path / "x.dspw", *arguments
    )


def test_a_measurement_is_corrected_and_exported(run_match, command, tmp_path):
    result = run_match("--correct", "--bands", "2", "--smoothing", "1/12", "--range", "30", "16k")
    assert result.code == 0 and "Meets spec" in result.out
    design = load_design(tmp_path / "x.dspw")
    assert np.ptp(PEAK_DB + design.filter.gain_db(FREQUENCIES_HZ)) < PEAK_DB.max() / 10
    assert (design.spec.smoothing_octaves, design.spec.range_hz) == (1 / 12, (30, 16000))
    assert (
        command("export", tmp_path / "x.dspw", "--format", "parametric", "-o", tmp_path / "eq.txt").code == 0
    )
    assert (tmp_path / "eq.txt").read_text().count(" Fc ") == 2


@pytest.mark.parametrize(("arguments", "expected_db"), [((), -PEAK_DB), (("--follow",), PEAK_DB - 6)])
def test_a_sound_pressure_level_is_corrected_unless_following_is_requested(
    arguments, expected_db, run_match, tmp_path
):
    assert run_match("--taps", "1024", *arguments).code == 0
    assert load_design(tmp_path / "x.dspw").filter.gain_db(FREQUENCIES_HZ) == pytest.approx(
        expected_db, abs=0.1
    )


def test_magnitudes_without_a_unit_need_the_flag(run_match, tmp_path):
    np.savetxt(tmp_path / "bare.txt", np.column_stack([FREQUENCIES_HZ, 10 ** (-PEAK_DB / 20)]))
    result = run_match("--taps", "1024", curve="bare.txt")
    assert result.code == 2 and "--unit" in result.err
    assert run_match("--taps", "1024", "--unit", "linear", curve="bare.txt").code == 0
    assert load_design(tmp_path / "x.dspw").filter.gain_db(FREQUENCIES_HZ) == pytest.approx(
        -PEAK_DB, abs=0.05
    )


def test_the_error_is_reported_against_the_chosen_target_when_the_boost_is_limited(run_match, tmp_path):
    np.savetxt(tmp_path / "dip.txt", np.column_stack([FREQUENCIES_HZ, 85 - 3 * PEAK_DB]))
    result = run_match("--taps", "1024", "--smoothing", "none", curve="dip.txt")
    design = load_design(tmp_path / "x.dspw")
    check = design.spec.check(design.filter)
    residual_db = np.std(design.filter.gain_db(FREQUENCIES_HZ) - 3 * PEAK_DB)
    assert check.rms_error_db < 0.2 and residual_db > 2
    assert check.without_boost_limit.rms_error_db == pytest.approx(residual_db, rel=0.01)
    assert f"curve error {check.without_boost_limit.rms_error_db:.2f} dB RMS" in result.out


@pytest.mark.parametrize(
    ("arguments", "fraction"), [((), 0.25), (("--correct",), -0.5), (("--target", "flat"), -1)]
)
def test_an_autoeq_file_gives_the_columns_that_the_goal_needs(arguments, fraction, run_match, tmp_path):
    table = np.column_stack([FREQUENCIES_HZ, PEAK_DB, PEAK_DB / 4, PEAK_DB / 2])
    header = "frequency,raw,equalization,target"
    np.savetxt(tmp_path / "phones.csv", table, fmt="%.3f", delimiter=",", header=header, comments="")
    assert run_match("--taps", "1024", *arguments, curve="phones.csv").code == 0
    assert np.std(load_design(tmp_path / "x.dspw").filter.gain_db(FREQUENCIES_HZ) - fraction * PEAK_DB) < 0.05


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        ("--bands 0", "--bands"),
        ("--taps 64 --no-shelves", "--no-shelves"),
        ("--range 30k 40k", "--range"),
        ("--smoothing 1/0", "--smoothing"),
        ("--column left", "--column"),
        ("--follow --target flat", "--target"),
        ("--q 3 1", "--q"),
        ("--fs 30", "--fs"),
    ],
)
def test_a_bad_flag_is_named_and_nothing_is_written(arguments, flag, run_match, tmp_path):
    result = run_match(*arguments.split())
    assert result.code == 2 and flag in result.err.splitlines()[-1]
    assert not (tmp_path / "x.dspw").exists()


def test_boosting_below_the_rolloff_gets_a_warning(run_match, tmp_path):
    np.savetxt(
        tmp_path / "small.txt",
        np.column_stack([FREQUENCIES_HZ, 85 - 10 * np.log10(1 + (80 / FREQUENCIES_HZ) ** 4)]),
    )
    assert re.search("warning: .* 8. Hz", run_match("--correct", "--taps", "64", curve="small.txt").err)
    assert not run_match("--correct", "--taps", "64", "--range", "80", "20k", curve="small.txt").err


def test_only_the_appended_match_is_verified_against_the_curve(run_match, command, tmp_path):
    command("special", "highpass", "--frequency", "2k", "--fs", "48k", "-o", tmp_path / "x.dspw")
    assert run_match("--bands", "2").code == 2
    assert run_match("--bands", "2", "--append").code == 0
    design = load_design(tmp_path / "x.dspw")
    assert (design.chain[0].recipe.kind, design.spec_members) == (
        "highpass",
        set(range(1, len(design.chain))),
    )
    assert judge(design, simulate=False).meets_spec
    assert not judge(design.with_chain(design.chain[:-2]), simulate=False).meets_spec


def test_a_new_match_does_not_replace_the_filters_beside_an_earlier_one(run_match, command, tmp_path):
    command("special", "gain", "--gain", "-4", "--fs", "48k", "-o", tmp_path / "x.dspw")
    assert run_match("--bands", "2", "--append").code == 0
    before = (tmp_path / "x.dspw").read_bytes()
    assert run_match("--bands", "2").code == 2
    assert (tmp_path / "x.dspw").read_bytes() == before


def test_a_second_appended_match_leaves_the_first_curve_and_its_verdict(run_match, tmp_path):
    run_match("--bands", "2")
    first = load_design(tmp_path / "x.dspw")
    assert run_match("--taps", "64", "--append").code == 0
    design = load_design(tmp_path / "x.dspw")
    assert (design.spec, design.spec_members) == (first.spec, first.spec_members)
    assert design.chain[-1].recipe.kind == "curve-fir" and judge(design, simulate=False).meets_spec


def test_the_curve_is_never_overwritten(run_match, tmp_path):
    before = (tmp_path / "speaker.txt").read_bytes()
    assert run_match("-o", tmp_path / "speaker.txt").code == 2
    assert (tmp_path / "speaker.txt").read_bytes() == before


def test_text_encoding_overrides_the_detected_encoding_of_the_curve(run_match, tmp_path):
    (tmp_path / "ebcdic.txt").write_text((tmp_path / "speaker.txt").read_text(), "cp500")
    assert run_match("--taps", "64", "--text-encoding", "cp500", curve="ebcdic.txt").code == 0


def test_omitted_flags_take_the_defaults_of_the_library(run_match, tmp_path):
    assert run_match("--correct", "--taps", "64").code == 0
    spec = load_design(tmp_path / "x.dspw").spec
    expected = CurveSpec(curve=spec.curve, correct=True)
    assert (spec.smoothing_octaves, spec.max_boost_db) == (1 / 6, 6)
    assert (expected.smoothing_octaves, expected.max_boost_db) == (1 / 6, 6)
