import json

import numpy as np
import pytest
from scipy import signal

from dspcore import import_design, load_design
from dspcore.curves import sum_ways


@pytest.fixture
def crossover(command, tmp_path):
    request = ["linkwitz-riley", "lowpass", "--order", "2", "--cutoff", "80", "--fs", "48k"]
    assert command("design", *request, "-o", tmp_path / "low.dspw").code == 0
    return lambda *arguments: command("crossover", tmp_path / "low.dspw", *arguments)


def test_both_halves_are_exported_and_sum_flat(crossover, tmp_path):
    result = crossover(
        "--format", "json", "--lowpass", tmp_path / "a.json", "--highpass", tmp_path / "b.json"
    )
    assert result.code == 0 and "inverted" in result.out
    halves = [json.loads((tmp_path / name).read_text())["sos"] for name in ("a.json", "b.json")]
    assert np.abs(sum(signal.sosfreqz(sos, 4096)[1] for sos in halves)) == pytest.approx(1)


def test_a_note_that_applies_to_both_halves_is_printed_once(crossover, tmp_path):
    result = crossover("--format", "minidsp", "--lowpass", tmp_path / "a", "--highpass", tmp_path / "b")
    assert result.code == 0 and result.err.count("48 kHz") == 1


def test_the_other_half_is_a_design(crossover, tmp_path):
    assert crossover("--highpass", tmp_path / "high.dspw").code == 0
    assert load_design(tmp_path / "high.dspw").chain[0].recipe.band == "highpass"


def test_a_failure_writes_neither_half(crossover, tmp_path):
    lowpass_flags = ["--lowpass", tmp_path / "a.h", "--format", "c"]
    assert crossover(*lowpass_flags, "--highpass", tmp_path / "missing" / "b.h").code == 2
    assert crossover(*lowpass_flags, "--highpass", tmp_path / "a.h").code == 2
    assert crossover(*lowpass_flags, "--arithmetic", "q15", "--structure", "cascade").code == 3
    assert [path.name for path in tmp_path.iterdir()] == ["low.dspw"]


def test_ways_are_adjusted_in_place_and_their_sum_is_written(crossover, command, tmp_path):
    frequencies_hz = np.geomspace(10, 20_000, 300)
    for name, gain_db, delay_s in (("woofer", 85, 0.004), ("tweeter", 91, 0.003)):
        phases = (180 - 360 * frequencies_hz * delay_s) % 360 - 180
        np.savetxt(tmp_path / f"{name}.frd", np.c_[frequencies_hz, np.full(300, gain_db), phases])
    drivers = ["--driver", "low", tmp_path / "woofer.frd", "--driver", "high", tmp_path / "tweeter.frd"]
    assert crossover(*drivers, "--gain", "high", "-6", "-o", tmp_path / "low.dspw").code == 0
    assert crossover("--delay", "R", "343mm", "--frequency", "500", "--sum", tmp_path / "sum.frd").code == 0
    assert np.loadtxt(tmp_path / "sum.frd", comments="*")[:, 1] == pytest.approx(85, abs=1e-3)
    assert crossover("--sum", tmp_path / "sum.frd").code == 0
    assert crossover("--sum", tmp_path / "woofer.frd").code == 2
    assert crossover("--driver", "low", "none", "-o", tmp_path / "copy.dspw").code == 0
    assert command("crossover", tmp_path / "copy.dspw", "-o", tmp_path / "low.dspw").code == 2
    assert len(load_design(tmp_path / "low.dspw").drivers) == 2


@pytest.mark.parametrize("format_name", ["apo", "camilladsp"])
def test_three_exported_ways_sum_flat(crossover, tmp_path, format_name):
    flags = ["--add-way", "500", "--frequency", "600", "3k", "--format", format_name]
    assert crossover(*flags, "-o", tmp_path / "ways.txt").code == 0
    design = import_design(tmp_path / "ways.txt", sample_rate_hz=48000, pick="all")
    assert design.channel_names == ("L", "R", "C")
    assert sum_ways(design).compute_gain_db() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "flags",
    [
        ("--gain", "mid", "1"),
        ("--delay", "high", "3"),
        ("--polarity", "low", "up"),
        ("--add-way", "50"),
        ("--frequency", "100", "200"),
    ],
)
def test_an_invalid_way_flag_is_named(crossover, flags):
    result = crossover(*flags)
    assert result.code == 2 and flags[0] in result.err
