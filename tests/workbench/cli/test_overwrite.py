"""No command replaces a file of another kind, or loses a design's chain, without --overwrite."""

import numpy as np
import pytest
import soundfile

from dspcore import load_design
from workbench.cli.main import main

LOWPASS = "design butterworth lowpass --fs 48k --order 4 --cutoff 2k"
NOTCH = "special notch --fs 48k --frequency 50 --q 20"
COMMANDS = {
    "design": f"{LOWPASS} -o",
    "special": f"{NOTCH} -o",
    "match": "match curve.txt --fs 48k --bands 2 -o",
    "crossover": "crossover source.dspw --highpass",
    "crossover export": "crossover source.dspw --format apo --highpass",
    "export": "export source.dspw --format c -o",
    "export wav": "export source.dspw --format wav -o",
    "pluck": "pluck A4 --seconds 0.05 -o",
    "dtmf": "dtmf encode 1 -o",
}


def run_command(command):
    return main(command.split())


@pytest.fixture(autouse=True)
def directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "curve.txt").write_text("20 0\n200 0\n1000 4\n5000 0\n20000 -3\n")
    assert run_command(f"{LOWPASS} -o source.dspw") == 0
    return tmp_path


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_replaces_only_its_own_output(directory, capsys, name):
    output, command = directory / "out.wav", f"{COMMANDS[name]} out.wav"
    soundfile.write(output, np.sin(np.arange(800)), 8000, "FLOAT")
    assert run_command(f"{LOWPASS} -o chain.dspw") == run_command(f"{NOTCH} --append -o chain.dspw") == 0
    for content in (output.read_bytes(), b"# Lab notes\n", (directory / "chain.dspw").read_bytes()):
        output.write_bytes(content)
        assert run_command(command) == 2
        assert "--overwrite" in capsys.readouterr().err
        assert output.read_bytes() == content
    assert run_command(f"{command} --overwrite") == 0
    assert output.read_bytes() != content
    assert run_command(command) == 0
    output.write_bytes(b"")
    assert run_command(command) == 0


@pytest.mark.parametrize(
    ("first", "second", "status"),
    [
        (LOWPASS, "design elliptic lowpass --fs 8k --pass 1k --stop 2k --ripple 1 --attenuation 40", 0),
        (LOWPASS, "design hamming lowpass --fs 8k --taps 31 --cutoff 1k", 0),
        (LOWPASS, LOWPASS.replace("lowpass", "highpass"), 2),
        (LOWPASS, NOTCH, 2),
        (NOTCH, NOTCH.replace("50", "60"), 0),
        ("match curve.txt --fs 48k --bands 3", "match curve.txt --fs 48k --bands 1", 0),
        ("match curve.txt --fs 48k --taps 63", "match curve.txt --fs 48k --bands 1", 0),
        ("match curve.txt --fs 48k --bands 3", "special peak --fs 48k --frequency 1k --gain 3 --q 1", 2),
    ],
)
def test_a_filter_is_replaced_only_by_one_of_its_kind(first, second, status):
    assert run_command(f"{first} -o out.dspw") == 0
    before = load_design("out.dspw")
    assert run_command(f"{second} -o out.dspw") == status
    assert (load_design("out.dspw") == before) == bool(status)


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "aiff", "caf"])
def test_synthesized_audio_is_recognized_by_its_tag(suffix):
    assert run_command(f"dtmf encode 1 -o out.{suffix}") == 0
    assert run_command(f"dtmf encode 23 -o out.{suffix}") == 0


@pytest.mark.parametrize("suffix", ["mp3", "au", "w64", "ulaw", "raw"])
def test_audio_that_cannot_be_told_from_a_recording_needs_overwrite(directory, suffix):
    assert run_command(f"dtmf encode 1 -o out.{suffix}") == 0
    content = (directory / f"out.{suffix}").read_bytes()
    assert run_command(f"dtmf encode 23 -o out.{suffix}") == 2
    assert (directory / f"out.{suffix}").read_bytes() == content
    assert run_command(f"dtmf encode 23 --overwrite -o out.{suffix}") == 0


def test_overwrite_never_replaces_the_input(directory):
    content = (directory / "curve.txt").read_bytes()
    assert run_command("match curve.txt --fs 48k --overwrite -o curve.txt") == 2
    assert (directory / "curve.txt").read_bytes() == content


def test_a_new_match_does_not_drop_a_filter_beside_the_curve():
    assert run_command("special peak --fs 48k --frequency 60 --gain -3 --q 4 -o out.dspw") == 0
    assert run_command("match curve.txt --bands 1 --append -o out.dspw") == 0
    assert run_command("match curve.txt --fs 48k --bands 4 -o out.dspw") == 2
