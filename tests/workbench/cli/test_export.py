"""`export`, and the flags that choose a target."""

import json
import re

import numpy as np
import pytest
import soundfile
from scipy import signal

from dspcore.formats.exporters import FORMATS


@pytest.fixture
def source(command, tmp_path):
    """A mask that plain rounding to Q15 misses."""
    path = tmp_path / "lp.dspw"
    mask = "--pass", 500, "--stop", 700, "--ripple", 0.5, "--attenuation", 50
    assert command("design", "elliptic", "lowpass", "--fs", 48000, *mask, "-o", path).code == 0
    return path


@pytest.fixture
def make_special(command, tmp_path):
    def make_special(*arguments):
        assert command("special", *arguments, "--fs", 48000, "-o", tmp_path / "special.dspw").code == 0
        return tmp_path / "special.dspw"

    return make_special


def meets_mask(sos):
    passband_db, stopband_db = (
        20 * np.log10(np.abs(signal.sosfreqz(sos, np.linspace(*span, 9000), fs=48000)[1]) + 1e-30)
        for span in ((0, 500), (700, 24000))
    )
    return max(passband_db.max(), -0.5 - passband_db.min(), stopband_db.max() + 50) <= 0.01


@pytest.mark.parametrize("format_name", FORMATS)
def test_every_format_is_written_regardless_of_the_suffix(command, source, tmp_path, format_name):
    compatible_designs = {
        "coe": "design hamming lowpass --taps 21 --cutoff 5k",
        "parametric": "special peak --frequency 1k --gain -3",
    }
    if format_name in compatible_designs:
        assert (
            command(*compatible_designs[format_name].split(), "--fs", 48000, "-o", source, "--overwrite").code
            == 0
        )
    target = ["--arithmetic", "q31"] * (format_name == "verilog")
    outcome = command("export", source, "--format", format_name, *target, "-o", tmp_path / "out.wav")
    assert outcome.code == 0
    assert f"as {FORMATS[format_name].title}" in outcome.out
    assert [path.name for path in sorted(tmp_path.iterdir())] == ["lp.dspw", "out.wav"]
    assert ("48 kHz" in outcome.err) == (not FORMATS[format_name].stores_sample_rate)


def test_a_spec_violation_is_rejected_forced_or_fitted(command, source, tmp_path):
    out = tmp_path / "out.json"
    arguments = (
        "export",
        source,
        "--format",
        "json",
        "--arithmetic",
        "q15",
        "--structure",
        "error-feedback",
        "-o",
        out,
    )
    out.write_text("kept")
    rejected = command(*arguments)
    assert (rejected.code, out.read_text()) == (3, "kept")
    assert re.search(r"\d dB .*Q31.* optimizing", rejected.err.splitlines()[-1])
    assert (command(*arguments, "--force").code, out.read_text()) == (2, "kept")
    assert command(*arguments, "--force", "--overwrite").code == 0
    assert not meets_mask(json.loads(out.read_text())["sos"])
    assert json.loads(out.read_text())["meets_spec"] is False
    assert command(*arguments, "--fit").code == 0
    assert meets_mask(json.loads(out.read_text())["sos"])


def test_a_filter_dominated_by_round_off_is_rejected(command, tmp_path):
    path = tmp_path / "steep.dspw"
    request = "design chebyshev1 lowpass --fs 48000 --order 100 --cutoff 3000 --ripple 1"
    command(*request.split(), "-o", path)
    outcome = command(
        "export", path, "--format", "c", "--section-order", "rising-q", "-o", tmp_path / "out.h"
    )
    assert (outcome.code, (tmp_path / "out.h").exists()) == (3, False)
    assert outcome.err.endswith("Use: --section-order designed\n")


def test_short_coefficients_are_left_aligned_in_their_words(command, source):
    outcome = command("export", source, "--format", "json", "--arithmetic", "q31", "--bits", 24, "-o", "-")
    content = json.loads(outcome.out)
    assert not (np.array(content["fixed_point"]["section_words"]) % 256).any()
    assert meets_mask(content["sos"])


def test_the_name_comes_from_the_flag_or_the_file(command, source, tmp_path):
    command("export", source, "--format", "cmsis", "-o", tmp_path / "anti-alias.h")
    assert "anti_alias_coeffs[" in (tmp_path / "anti-alias.h").read_text()
    outcome = command("export", source, "--format", "cmsis", "--name", "2 way", "-o", "-")
    assert "IIR_2_WAY_NUM_STAGES" in outcome.out
    assert "iir_2_way" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "flag", "cause"),
    [
        (["--format", "sox", "--structure", "parallel"], "--format", "parallel"),
        (["--format", "json", "--self-test"], "--self-test", "verilog"),
        (["--format", "c", "--arithmetic", "q15", "--bits", 17], "--bits", "8 to 16"),
        (["--format", "vhdl"], "--format", "cmsis"),
    ],
)
def test_bad_flags_are_named_and_nothing_is_written(command, source, tmp_path, arguments, flag, cause):
    outcome = command("export", source, *arguments, "-o", tmp_path / "out")
    assert (outcome.code, (tmp_path / "out").exists()) == (2, False)
    assert flag in outcome.err.splitlines()[-1]
    assert cause in outcome.err.splitlines()[-1]


def test_the_source_is_never_overwritten_and_binary_is_never_printed(command, source):
    before = source.read_bytes()
    assert command("export", source, "--format", "json", "-o", source).code == 2
    assert source.read_bytes() == before
    assert command("export", source, "--format", "npz", "-o", "-")[:2] == (2, "")


def test_a_wav_export_replaces_an_impulse_response_but_no_recording(command, source, tmp_path):
    path, times = tmp_path / "response.wav", np.arange(48_000) / 48_000
    tone = np.sin(2 * np.pi * 440 * times)
    for samples, code in ((signal.firwin(101, 0.2), 0), (tone, 2), (tone * np.exp(-10 * times), 2)):
        soundfile.write(path, samples, 48_000, "FLOAT")
        before = path.read_bytes()
        assert command("export", source, "--format", "wav", "-o", path).code == code
        assert (path.read_bytes() == before) == (code == 2)


def test_a_long_delay_line_is_supported_by_c_but_not_by_biquad_formats(command, make_special):
    echo = make_special("comb", "--delay", 4801, "--radius", 0.9999)
    rejected = command("export", echo, "--format", "cmsis", "--arithmetic", "q15", "-o", "-")
    assert rejected.code == 2
    assert re.search("--format: .*4,801", rejected.err.splitlines()[-1])
    assert "int16_t w[4802]" in command("export", echo, "--format", "c", "--arithmetic", "q15", "-o", "-").out


def test_a_marginally_stable_resonator_is_exported_to_camilladsp_with_a_warning(command, make_special):
    outcome = command(
        "export", make_special("resonator", "--frequency", 697), "--format", "camilladsp", "-o", "-"
    )
    assert outcome.code == 0
    assert "a2: 1.0\n" in outcome.out
    assert re.search("warning: .*CamillaDSP.*unit circle", outcome.err)


@pytest.mark.parametrize(("frequency_hz", "code"), [(20, 3), (50, 0)])
def test_minidsp_is_judged_in_float32(command, make_special, frequency_hz, code):
    notch = make_special("notch", "--frequency", frequency_hz, "--q", 30)
    outcome = command("export", notch, "--format", "minidsp", "-o", "-")
    assert (outcome.code, bool(outcome.out)) == (code, code == 0)
    assert "float32" in outcome.err


@pytest.mark.parametrize("search", [[], ["--fit"]])
def test_c_gets_a_low_noise_structure_unless_one_is_specified(command, make_special, search):
    source = make_special("highpass", "--frequency", 100, "--q", 0.7)
    arguments = "export", source, "--format", "c", "--arithmetic", "f32", *search, "-o", "-"
    assert "Target: SOS, state-variable" in command(*arguments).out
    assert "Target: SOS, direct form I" in command(*arguments, "--structure", "cascade").out


def test_the_flags_suggested_by_an_error_resolve_it(command, source, tmp_path):
    low = tmp_path / "low.dspw"
    command("design", "butterworth", "highpass", "--fs", 48000, "--order", 4, "--cutoff", 20, "-o", low)
    for design, format_name, flags, code in (
        (low, "c", ["--structure", "cascade", "--arithmetic", "q15"], 3),
        (low, "c", ["--structure", "cascade", "--arithmetic", "q15", "--fit"], 3),
        (source, "cmsis", ["--arithmetic", "q15"], 3),
        (low, "verilog", [], 2),
    ):
        arguments = "export", design, "--format", format_name, "-o", tmp_path / format_name, *flags
        outcome = command(*arguments)
        assert outcome.code == code
        retried = command(*arguments, *outcome.err.splitlines()[-1].split(" Use: ")[1].split())
        assert (retried.code, "warning" in retried.err) == (0, False)


def test_best_is_restricted_to_the_structures_that_the_format_supports(command, source, tmp_path):
    arguments = (
        "export",
        source,
        "--structure",
        "best",
        "--arithmetic",
        "q31",
        "--fit",
        "-o",
        tmp_path / "out.h",
    )
    assert "error feedback, Q31" in command(*arguments, "--format", "c").out
    assert "32x64, Q31" in command(*arguments, "--format", "cmsis").out
