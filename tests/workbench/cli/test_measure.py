import numpy as np
import pytest
import soundfile
from scipy import signal

from dspcore import load_design
from dspcore.curves import read_curve

SOS = signal.butter(4, 1000, fs=16_000, output="sos")


@pytest.fixture
def analyze(command, tmp_path, monkeypatch):
    """Analyzes a stereo capture of a Butterworth lowpass and a wire."""
    monkeypatch.chdir(tmp_path)
    assert command("measure", "sweep", "--fs", "16k", "--seconds", "1", "-o", "sweep.wav").code == 0
    wire = np.r_[np.zeros(777), soundfile.read("sweep.wav")[0]]
    soundfile.write("capture.wav", np.c_[signal.sosfilt(SOS, wire), wire], 16_000, "PCM_16")
    return lambda *flags: command("measure", "analyze", "sweep.wav", "capture.wav", *flags)


def test_every_output_is_written_and_none_is_replaced_unasked(analyze, tmp_path):
    flags = "--reference-channel", "2", "-o", "out.txt", "--impulse", "ir.wav", "--distortion", "thd.csv"
    assert analyze(*flags).code == 0
    frequencies_hz, gain_db, degrees = np.loadtxt("out.txt").T
    expected = signal.freqz_sos(SOS, frequencies_hz, fs=16_000)[1]
    assert np.abs(10 ** (gain_db / 20) * np.exp(1j * np.radians(degrees)) - expected).max() < 0.005
    assert frequencies_hz[-1] < 7000
    assert read_curve("out.txt").gain_db(1000) == pytest.approx(-3.01, abs=0.02)
    assert soundfile.read("ir.wav")[0].sum() == pytest.approx(1, abs=0.02)
    assert np.genfromtxt("thd.csv", delimiter=",", skip_header=1).shape[1] == 6
    assert analyze(*flags).code == 2
    assert analyze(*flags, "--overwrite").code == 0
    assert analyze("--channel", "1", "-o", "capture.wav", "--overwrite").code == 2


@pytest.mark.parametrize(("cutoff", "code"), [("1000", 0), ("1100", 3)])
def test_a_design_is_checked(analyze, command, tmp_path, cutoff, code):
    command(
        "design", "butterworth", "lowpass", "--fs", "16k", "--order", "4", "--cutoff", cutoff, "-o", "x.dspw"
    )
    assert analyze("--channel", "1", "--against", "x.dspw", "-o", "out.txt").code == code
    assert (tmp_path / "out.txt").exists() == (code == 0)
    assert analyze("--channel", "1", "--against", "x.dspw", "-o", "forced.txt", "--force").code == 0


@pytest.mark.parametrize(
    "header", ['"Sens Factor =-.852dB, SERNO: 7000001"\r\n', "*1000Hz\t-38.6\r\n\r\n", "Freq(Hz)\tdB\n", ""]
)
def test_calibration_files_are_read_as_makers_write_them(analyze, tmp_path, header):
    (tmp_path / "mic.txt").write_text(header + "10.054\t1.5\n100\t1.5\n2000\t1.5\n20016.8\t1.5\n", newline="")
    assert analyze("--channel", "2", "--calibration", "mic.txt", "-o", "out.txt").code == 0
    assert np.loadtxt("out.txt")[:, 1] == pytest.approx(-1.5, abs=0.02)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ((), "--channel"),
        (("--channel", "3"), "--channel"),
        (("--channel", "2", "--reference-channel", "2"), "--reference-channel"),
        (("--channel", "1", "--window", "9"), "--window"),
        (("--channel", "1", "--ignore-gain"), "--ignore-gain"),
    ],
)
def test_bad_input_names_its_flag(analyze, flags, named):
    result = analyze(*flags)
    assert result.code == 2 and named in result.err


def test_only_our_sweep_is_accepted(analyze, command):
    result = command("measure", "analyze", "capture.wav", "sweep.wav")
    assert result.code == 2 and "capture.wav" in result.err
    assert command("measure", "sweep", "-o", "capture.wav").code == 2
    assert command("measure", "sweep", "-o", "sweep.mp3").code == 2
    for name in ("sweep.flac", "sweep.aiff"):
        assert command("measure", "sweep", "--fs", "16k", "--seconds", "1", "-o", name).code == 0
        assert command("measure", "analyze", name, "sweep.wav").code == 0


@pytest.mark.parametrize("name", ["out.txt", "ir.wav"])
def test_match_corrects_a_measurement_by_default(analyze, command, name):
    assert analyze("--channel", "1", "-o", "out.txt", "--impulse", "ir.wav").code == 0
    flags = "--fs", "16k", "--bands", "2", "--range", "100", "1k", "-o", "eq.dspw"
    assert command("match", name, *flags).code == 0
    assert load_design("eq.dspw").spec.correct
