import json
import re
import subprocess
import sys

import pytest
from scipy import signal

from dspcore.formats.design_file import load_design
from dspcore.version import __version__

MASK = {"--fs": "48k", "--pass": "1kHz", "--stop": "0.03125fs", "--ripple": "1dB", "--attenuation": 60}


def build_flags(changes=None):
    return [word for pair in (MASK | (changes or {})).items() if pair[1] is not None for word in pair]


@pytest.fixture
def lowpass(command, tmp_path):
    assert command("design", "elliptic", "lowpass", *build_flags(), "-o", tmp_path / "lowpass.dspw").code == 0
    return tmp_path / "lowpass.dspw"


def test_a_mask_typed_with_units(lowpass):
    design = load_design(lowpass)
    assert (design.sample_rate_hz, design.chain[0].recipe.mask.stop_hz) == (48_000, (1500,))
    assert design.filter.order == signal.ellipord(1000, 1500, 1, 60, fs=48_000)[0]


def test_a_bandpass_reports_its_order_and_its_poles(command, tmp_path):
    arguments = ["--fs", 8000, "--order", 3, "--cutoff", 300, 3400, "-o", tmp_path / "band.dspw"]
    outcome = command("design", "butterworth", "bandpass", *arguments)
    assert "order 3" in outcome.out
    assert "6 poles" in outcome.out
    member = json.loads(command("info", tmp_path / "band.dspw", "--json").out)["chain"][0]
    assert (member["order"], member["poles"]) == (3, 6)


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"--stop": 500}, "--stop: .*lowpass"),
        ({"--stop": "1,500"}, "--stop: .*'1,500'"),
        ({"--stop": None}, "--stop: Missing"),
        ({"--ripple": "-1"}, "--ripple: .*-1"),
        ({"--ripple": "lots"}, "--ripple: .*'lots'"),
        ({"--fs": 0}, "--fs: .* 0"),
        ({"--order": 4}, "--pass: .*--order"),
    ],
)
def test_bad_input_names_its_flag_and_writes_nothing(command, lowpass, changes, pattern):
    before = lowpass.read_bytes()
    outcome = command("design", "butterworth", "lowpass", *build_flags(changes), "-o", lowpass)
    assert outcome.code == 2
    assert re.search(pattern, outcome.err.splitlines()[-1])
    assert lowpass.read_bytes() == before


def test_info_on_a_design_that_meets_its_spec(command, lowpass):
    outcome, data = command("info", lowpass), json.loads(command("info", lowpass, "--json").out)
    assert outcome.code == 0
    assert "Meets spec" in outcome.out
    assert data["meets_spec"]
    assert data["chain"][0]["attenuation_db"] > 60
    assert max(section["pole_radius"] for section in data["sections"]) == pytest.approx(
        abs(load_design(lowpass).filter.poles).max()
    )


def test_info_on_a_target_that_misses_the_spec_still_reports(command, lowpass):
    outcome = command("info", lowpass, "--structure", "direct", "--arithmetic", "f32", "--json")
    assert outcome.code == 3
    assert json.loads(outcome.out, parse_constant=pytest.fail)["meets_spec"] is False


def test_version_and_help(command):
    assert command("--version").out.split() == ["dsp-workbench", __version__]
    for name in ("design", "special", "info", "export", "filter", "dtmf", "pluck"):
        assert name in command("--help").out
        assert command(name, "--help").code == 0


def test_commands_load_neither_qt_nor_the_audio_device():
    program = (
        "import sys; from workbench.cli.main import COMMANDS, main\n"
        "for name in COMMANDS: main([*name.split(), '--help'])\n"
        "sys.exit(bool({'PySide6', 'sounddevice', 'pyqtgraph'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
