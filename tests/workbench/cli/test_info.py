"""What `info` measures, and the flags with which every command reads its SOURCE."""

import json

import numpy as np
import pytest
import soundfile
from scipy import signal


@pytest.fixture(autouse=True)
def directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run_info(command):
    def run_info(arguments):
        outcome = command("info", *arguments.split(), "--json")
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out)

    return run_info


def get_gains_db(data):
    return [row["gain_db"] for row in data["response"]]


def save_sos(directory, sos, **fields):
    (directory / "f.json").write_text(json.dumps({"sos": sos.tolist(), **fields}))


def test_the_half_power_points_are_a_butterworths_cutoffs_at_any_gain(run_info, directory):
    save_sos(directory, signal.butter(3, [999, 1001], "bandpass", fs=48_000, output="sos"), fs=48_000)
    assert run_info("f.json")["half_power_hz"] == pytest.approx([999, 1001], abs=1e-4)
    amplified = run_info("f.json --extra-gain 7")
    assert amplified["half_power_hz"] == pytest.approx([999, 1001], abs=1e-4)
    assert amplified["peak_gain_db"] == pytest.approx(7)


def test_the_first_cutoffs_of_a_long_comb_are_found(run_info, command):
    assert command("special", "inverse-comb", "--delay", 48_000, "--fs", 48_000, "-o", "c.dspw").code == 0
    # |1 - z^-M| is 2 |sin(pi f M / fs)|, which is at half power at a quarter of each period.
    assert run_info("c.dspw")["half_power_hz"][:3] == pytest.approx([0.25, 0.75, 1.25], abs=1e-3)


def test_the_response_is_reported_at_the_requested_frequencies(run_info, command, directory):
    sos = signal.cheby1(4, 1, 1000, fs=8000, output="sos")
    save_sos(directory, sos, fs=8000)
    expected = signal.freqz_sos(sos, [0, 500, 2000], fs=8000)[1]
    data = run_info("f.json --at 0 500 --at 0.25fs")
    assert get_gains_db(data) == pytest.approx(20 * np.log10(np.abs(expected)))
    assert data["response"][1]["phase_degrees"] == pytest.approx(np.angle(expected[1], deg=True))
    assert "-1.000 dB" in command("info", "f.json", "--at", "1k").out
    rejected = command("info", "f.json", "--at", "5k")
    assert rejected.code == 2 and "--at" in rejected.err and "Nyquist" in rejected.err


def test_redesign_converts_from_the_stated_or_the_given_rate(run_info, command, directory):
    sos = signal.butter(2, 1000, fs=48_000, output="sos")
    save_sos(directory, sos, fs=48_000)
    assert run_info("f.json --fs 16k --redesign")["half_power_hz"] == pytest.approx([1000])
    assert run_info("f.json --fs 16k")["half_power_hz"] == pytest.approx([1000 / 3])
    save_sos(directory, sos)
    rejected = command("info", "f.json", "--fs", "16k", "--redesign")
    assert rejected.code == 2 and "--made-for" in rejected.err
    assert run_info("f.json --fs 16k --redesign --made-for 48k")["half_power_hz"] == pytest.approx([1000])


@pytest.mark.parametrize("rate_hz", [16_000, 48_000, 192_000])
def test_an_impulse_response_keeps_its_gain_at_another_rate(run_info, rate_hz):
    taps = 0.05 * np.exp(-np.arange(400) / 30) * np.cos(np.arange(400) / 5)
    soundfile.write("room.wav", taps, 44_100, "DOUBLE")
    expected = 20 * np.log10(np.abs(signal.freqz(taps, 1, [0, 1400, 7000], fs=44_100)[1]))
    data = run_info(f"room.wav --fs {rate_hz} --redesign --at 0 1400 7000")
    assert data["fs"] == rate_hz and get_gains_db(data) == pytest.approx(expected, abs=0.001)


def test_bands_stay_bands_but_a_target_gets_no_section_for_the_preamp(run_info, command, directory):
    (directory / "eq.txt").write_text("Preamp: -3 dB\nFilter: ON PK Fc 9000 Hz Gain 3 dB Q 2")
    data = run_info("eq.txt --fs 96k --redesign --extra-gain 1 --at 9k")
    assert [member["kind"] for member in data["chain"]] == ["gain", "gain", "peak"]
    assert get_gains_db(data) == pytest.approx([1])
    assert (
        len(json.loads(command("export", "eq.txt", "--fs", "48k", "--format", "json", "-o", "-").out)["sos"])
        == 1
    )
    assert "Fc 9000 Hz" in command("export", "eq.txt", "--fs", "48k", "--format", "parametric", "-o", "-").out


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("// post-shift 1\nq15_t c[] = {16000, 0, -32000, 16000, 32000, -15616};", 3),
        ("b = [0.99 -1.98 0.99]; a = [1 -1.9921875 0.9921875];", 3),
        ("b = [0.5 0.5]; a = [1 -1];", 0),
        ("b = [1]; a = [1 -1.9021 1];", 0),
    ],
)
def test_a_pole_rounded_onto_the_unit_circle_is_not_marginal_by_design(command, directory, text, code):
    (directory / "f.txt").write_text(text)
    assert command("export", "f.txt", "--fs", 8000, "--format", "json", "-o", "out.json").code == code


def test_text_encoding_overrides_the_detected_encoding_of_the_source(run_info, command, directory):
    # EBCDIC is never detected.
    (directory / "f.m").write_text("fs = 8000; b = [1 1]; a = [1 0.5];", "cp500")
    assert run_info("f.m --text-encoding cp500")["poles"] == 1
    rejected = command("info", "f.m", "--text-encoding", "cp99999")
    assert rejected.code == 2 and "--text-encoding: " in rejected.err
