import json
import math

import numpy as np
import pytest
from scipy import signal

from dspcore import load_design

BANDS = "--band pass 0 1k 0.5 --band stop 2k 4k 60 --band pass 5k 8k 0.1 --band stop 10k 0.5fs 40"


def test_imported_taps_are_held_to_a_multiband_mask(command, tmp_path):
    design, taps = tmp_path / "bands.dspw", tmp_path / "taps.json"
    assert command(*f"design equiripple multiband --fs 48k {BANDS} --unity-dc -o".split(), design).code == 0
    info = json.loads(command("info", design, "--json").out)
    assert info["meets_spec"]
    assert info["dc_gain"] == pytest.approx(1, abs=1e-12)
    assert [band["limit_db"] for band in info["chain"][0]["mask"]["bands"]] == [0.5, 60, 0.1, 40]
    assert command("export", design, "--format", "report", "-o", tmp_path / "report.html").code == 0
    assert (tmp_path / "report.html").read_text("utf-8").count('class="mask"') >= 6

    assert command(*f"design kaiser multiband --fs 48k {BANDS} -o".split(), design).code == 0
    assert command("export", design, "--format", "json", "-o", taps).code == 0
    assert command("info", taps, "--mask", "multiband", *BANDS.split()).code == 0
    assert command("info", taps, *BANDS.replace("4k 60", "4k 90").split()).code == 3


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("equiripple multiband", "--band"),
        (f"equiripple multiband {BANDS} --ripple 1", "--ripple"),
        (f"equiripple multiband {BANDS} --band stop 3k 9k 40", "--band"),
        (f"equiripple lowpass {BANDS}", "--band"),
        (f"elliptic multiband {BANDS}", "equiripple"),
        ("butterworth highpass --order 2 --cutoff 1k --unity-dc", "--unity-dc"),
    ],
)
def test_bad_input_names_the_flag(command, tmp_path, words, flag):
    result = command("design", *words.split(), "--fs", "48k", "-o", tmp_path / "bad.dspw")
    assert result.code == 2
    assert flag in result.err.splitlines()[-1]


def test_info_gives_the_step_metrics(command, tmp_path):
    design = tmp_path / "smoother.dspw"
    assert command("special", "smoother", "--fs", "10k", "--time-constant", "2s", "-o", design).code == 0
    expected = {
        "final_value": 1,
        "overshoot_percent": 0,
        "rise_time_s": 2 * math.log(9),
        "settling_time_s": 2 * math.log(50),
    }
    assert json.loads(command("info", design, "--json").out)["step"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("tap_count", [1023, 1024])
def test_a_matched_fir_filter_can_have_linear_phase(command, tmp_path, tap_count):
    frequencies_hz = np.geomspace(20, 20_000, 200)
    gains_db = -6 * np.exp(-(np.log(frequencies_hz / 3000) ** 2))
    np.savetxt(curve := tmp_path / "curve.txt", np.column_stack([frequencies_hz, gains_db]))
    flags = f"--follow --fs 48k --taps {tap_count} --phase linear -o".split()
    assert command("match", curve, *flags, tmp_path / "match.dspw").code == 0
    taps = load_design(tmp_path / "match.dspw").filter.ba[0]
    assert len(taps) == tap_count
    assert np.array_equal(taps, taps[::-1])
    response = signal.freqz(taps, worN=frequencies_hz, fs=48_000)[1]
    assert 20 * np.log10(abs(response)) == pytest.approx(gains_db, abs=0.05)
