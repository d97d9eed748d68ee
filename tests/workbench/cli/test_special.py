import numpy as np
import pytest
import soundfile
from scipy import signal

from dspcore.formats.design_file import load_design
from dspcore.special.cleanup import HumRemover
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Notch, Peak
from workbench.cli.special import KINDS


@pytest.fixture
def run_special(command, tmp_path):
    return lambda words: command("special", *words.split(), "-o", tmp_path / "x.dspw")


@pytest.mark.parametrize(
    ("words", "b", "a"),
    [
        ("comb --delay 3 --radius 0.5 --inverted", [1], [1, 0, 0, 0.125]),
        ("inverse-comb --delay 0.25ms", [1, 0, -1], [1]),
        ("separator --delay 2 --feedback 0.5 --reject-delay 3", [1, 0, 0, -1], [1, 0, -0.5]),
        ("allpass --coefficients -0.4 0.3 -2e-1", [-0.2, 0.3, -0.4, 1], [1, -0.4, 0.3, -0.2]),
        ("resonator --frequency 0.25fs", [1], [1, 0, 1]),
        (
            "analog --numerator 1000 --denominator 1 1000 --bilinear",
            *signal.bilinear([1000], [1, 1000], 8000),
        ),
    ],
)
def test_a_file_is_filtered_by_the_difference_equation(words, b, a, run_special, command, tmp_path, rng):
    samples = rng.uniform(-1e-3, 1e-3, 500)
    soundfile.write(tmp_path / "in.wav", samples, 8000, subtype="DOUBLE")
    assert run_special(f"{words} --fs 8k").code == 0
    assert command("filter", tmp_path / "x.dspw", tmp_path / "in.wav", tmp_path / "out.wav").code == 0
    assert soundfile.read(tmp_path / "out.wav")[0] == pytest.approx(signal.lfilter(b, a, samples), abs=1e-12)


def test_appending_builds_a_chain(run_special, tmp_path):
    run_special("hum --frequency 60 --odd-only --fs 48k")
    run_special("peak --frequency 1.5k --gain -6dB --append")
    run_special("comb --delay 10s --feedback 0.5 --append --fs 48000")
    outcome = run_special("notch --frequency 19k --append")
    assert [member.recipe for member in load_design(tmp_path / "x.dspw").chain] == [
        HumRemover(frequency_hz=60, odd_only=True),
        Peak(frequency_hz=1500, gain_db=-6),
        Comb(delay_samples=480_000, feedback=0.5),
        Notch(frequency_hz=19_000),
    ]
    assert "Hum removal" in outcome.out and "−3 dB at" in outcome.out


def test_a_resonator_is_reported_as_marginally_stable_and_exports(run_special, command, tmp_path):
    assert "stability boundary" in run_special("resonator --frequency 697 --fs 8k").out
    assert command("export", tmp_path / "x.dspw", "--format", "sox", "-o", tmp_path / "x.txt").code == 0
    assert np.isclose(float((tmp_path / "x.txt").read_text().split()[-1]), 1)


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("notch --frequency 5k --fs 8k", "--frequency"),
        ("notch --frequency 1,500 --fs 8k", "--frequency"),
        ("notch --frequency 50", "--fs"),
        ("notch --frequency 50 --fs 48k --append", "--fs"),
        ("comb --delay 10 --fs 8k", "--radius"),
        ("comb --delay 10 --radius 1.1 --fs 8k", "--radius"),
        ("separator --delay 10 --radius 0.9 --reject-delay soon --fs 8k", "--reject-delay"),
        ("allpass --coefficients 2 --fs 8k", "--coefficients"),
        ("hum --harmonics 2.5 --fs 8k", "--harmonics"),
        ("peak --frequency 50 --fs 8k", "--gain"),
    ],
)
def test_bad_input_names_the_flag_and_leaves_the_file(words, flag, run_special, tmp_path):
    run_special("gain --gain 1 --fs 8k")
    before = (tmp_path / "x.dspw").read_bytes()
    outcome = run_special(words)
    assert outcome.code == 2 and flag in outcome.err.splitlines()[-1]
    assert (tmp_path / "x.dspw").read_bytes() == before


def test_every_kind_has_help(command):
    for kind, editor in KINDS.items():
        outcome = command("special", kind, "--help")
        words = set(outcome.out.split())
        assert outcome.code == 0
        assert all(set(parameter.help.split()[:2]) <= words for parameter in editor.parameters)


def test_a_delay_equalizer_is_added_to_a_design(run_special):
    assert "--append" in run_special("delay-equalizer --order 2 --fs 1k").err
    run_special("lowpass --frequency 100 --q 2 --fs 1k")
    result = run_special("delay-equalizer --spread 2ms --band 0 0.1fs --append")
    assert result.code == 0 and "0 Hz to 100 Hz" in result.out and "group delay varies by" in result.out


def test_standard_curves_report_their_error(run_special):
    assert "within 0.00" in run_special("standard --curve RIAA --fs 44.1k").out
    assert "212.2 Hz" in run_special("emphasis --time-constant 750us --fs 8k --overwrite").out
    assert "itu-468" in run_special("standard --curve b --fs 48k").err


@pytest.mark.parametrize(
    ("flags", "corner_hz"), [("", 10_000), ("--prewarp 10k", 10_000), ("--bilinear", 8853)]
)
def test_an_analog_corner_is_warped_only_on_request(command, tmp_path, flags, corner_hz):
    """The bilinear transform moves 10 kHz to 48 kHz / pi * atan(pi * 10 / 48)."""
    words = f"analog --numerator 1 --denominator 1 1 --scale 10k --fs 48k {flags}".split()
    assert command("special", *words, "-o", tmp_path / "analog.dspw").code == 0
    assert load_design(tmp_path / "analog.dspw").filter.gain_db(corner_hz) == pytest.approx(-3.01, abs=0.01)
