import re

import numpy as np
import pytest
from scipy import signal

from dspcore.formats.design_file import load_design

MASK = "--pass 1k --stop 1.5k --ripple 0.5 --attenuation 60"


@pytest.fixture
def run_design(command, tmp_path):
    return lambda arguments: command("design", *arguments.split(), "--fs", "8k", "-o", tmp_path / "x.dspw")


@pytest.fixture
def load_taps(tmp_path):
    return lambda: load_design(tmp_path / "x.dspw").filter.stages[0].coefficients


@pytest.mark.parametrize("method", ["equiripple", "kaiser", "least-squares"])
def test_from_a_mask(run_design, load_taps, method):
    outcome = run_design(f"{method} lowpass {MASK} --phase minimum")
    assert "Meets spec" in outcome.out
    assert f"{len(load_taps())} taps" in outcome.out
    assert abs(signal.freqz(load_taps(), worN=np.linspace(1500, 4000, 2000), fs=8000)[1]).max() <= 1e-3


def test_a_length_and_edges_alone_weigh_the_bands_equally(run_design, load_taps):
    assert "Meets spec" in run_design("equiripple lowpass --order 30 --pass 1k --stop 1.5k").out
    expected = signal.remez(31, [0, 1000, 1500, 4000], [1, 0], fs=8000, grid_density=256)
    np.testing.assert_allclose(load_taps() / load_taps().sum(), expected / expected.sum(), atol=1e-4)


@pytest.mark.parametrize("method", ["equiripple", "least-squares"])
def test_a_length_and_a_cutoff_find_a_mask_with_minimal_margin(run_design, load_taps, method):
    assert "Meets spec" in run_design(f"{method} bandstop --taps 81 --cutoff 1k 2.5k --attenuation 70").out
    stopband = abs(signal.freqz(load_taps(), worN=np.linspace(1200, 2300, 2000), fs=8000)[1])
    assert (len(load_taps()), -75 < 20 * np.log10(stopband.max()) <= -70) == (81, True)


@pytest.mark.parametrize(("arguments", "window"), [("hann", "hann"), ("kaiser --beta 6", ("kaiser", 6))])
def test_a_window_with_a_cutoff(run_design, load_taps, arguments, window):
    assert run_design(f"{arguments} highpass --taps 41 --cutoff 1k").code == 0
    np.testing.assert_allclose(
        load_taps(), signal.firwin(41, 1000, window=window, pass_zero=False, fs=8000), atol=1e-14
    )


def test_lobes_in_a_wide_transition_are_reported(run_design):
    arguments = "equiripple bandpass --pass 1k 1.5k --stop 800 3k --ripple 1 --attenuation 60"
    assert "--transitions narrowed" in run_design(arguments).out
    assert "lobes" not in run_design(f"{arguments} --transitions narrowed").out


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        (f"equiripple highpass {MASK}", "--stop: .*highpass"),
        (
            "equiripple lowpass --pass 1k --stop 1000.5 --ripple 1 --attenuation 60",
            "--stop: .* taps",
        ),
        (f"equiripple lowpass {MASK} --margin shared", "--margin: .*equiripple"),
        (f"elliptic lowpass {MASK} --taps 5", "--taps: .*elliptic"),
        (f"hamming lowpass {MASK}", "--pass: .*hamming"),
        ("hamming highpass --order 41 --cutoff 1k", "--order: .*41.*42"),
        ("hamming lowpass --order 4 --taps 5 --cutoff 1k", "--taps: .*--order"),
        ("hamming lowpass --taps 300000 --cutoff 1k", "--taps: .*300,?000"),
        ("hamming lowpass --taps 31 --cutoff 4k", "--cutoff: .*4 kHz"),
        ("hamming lowpass --taps 31 --cutoff 1k --beta 3", "--beta"),
        ("kaiser lowpass --taps 31 --cutoff 1k", "--attenuation"),
        ("equiripple lowpass --taps 3 --cutoff 100", "--taps: .*3 taps.*60 dB"),
        ("equiripple lowpass --taps 31 --cutoff 5k", "--cutoff"),
    ],
)
def test_bad_input_names_its_flag_and_writes_nothing(run_design, tmp_path, arguments, pattern):
    outcome = run_design(arguments)
    assert outcome.code == 2
    assert re.search(pattern, outcome.err.splitlines()[-1])
    assert not (tmp_path / "x.dspw").exists()


def test_append_mixes_fir_and_iir_and_keeps_the_saved_taps(command, run_design, load_taps, tmp_path):
    run_design(f"equiripple lowpass {MASK}")
    path, first = tmp_path / "x.dspw", load_taps()
    arguments = [
        "design",
        "butterworth",
        "highpass",
        "--order",
        2,
        "--cutoff",
        "0.01fs",
        "--append",
        "-o",
        path,
    ]
    assert re.search("--fs: .*8 kHz.*48000", command(*arguments, "--fs", 48_000).err)
    assert command(*arguments).code == 0
    assert np.array_equal(load_taps(), first)
    assert load_design(path).chain[1].recipe.cutoff_hz == (80,)
    assert "--fs: Missing" in command(*arguments[:-3], "-o", path).err
