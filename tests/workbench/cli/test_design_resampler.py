"""`design resampler`, and the commands that continue from its file."""

import numpy as np
import soundfile

from dspcore import load_design
from workbench.cli.main import main


def run(command):
    return main(command.split())


def test_a_runner_up_is_saved_extended_and_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("design resampler --fs 48k --output-rate 16k --plan 2 -o x.dspw") == 0
    assert run("special notch --frequency 0.25fs --append -o x.dspw") == 0
    design = load_design("x.dspw")
    resampler, notch = (member.recipe for member in design.chain)
    assert design.member_filters[0] == resampler.list_plans(48_000)[1].filter
    assert notch.frequency_hz == 4000
    soundfile.write("in.wav", np.full(4800, 0.5), 48_000, "FLOAT")
    assert run("filter x.dspw in.wav out.wav --start steady") == 0
    output, rate_hz = soundfile.read("out.wav")
    assert rate_hz == 16_000
    np.testing.assert_allclose(output, np.full(1600, 0.5), atol=1e-6)


def test_an_error_names_its_flag_and_writes_nothing(tmp_path, capsys):
    assert run(f"design resampler --fs 48k --output-rate 16k --pass 9k -o {tmp_path / 'x.dspw'}") == 2
    assert "--pass" in capsys.readouterr().err and not list(tmp_path.iterdir())
