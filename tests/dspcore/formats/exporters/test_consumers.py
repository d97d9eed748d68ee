"""Scripts, data files and effect chains, each run by its consumer."""

import csv
import io
import json
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import yaml
from scipy import signal
from scipy.io import loadmat, savemat

from dspcore.datapath.target import Structure
from dspcore.design.imported import Imported
from dspcore.errors import SpecError
from dspcore.filters import Biquad, DelayLine, Fir
from dspcore.formats.exporters import render
from dspcore.formats.exporters.registry import FORMATS
from dspcore.realization import realize
from tests.dspcore.formats.exporters.designs import (
    COMBS,
    FIRS,
    NOISE,
    RATE_HZ,
    make_design,
    require_program,
    simulate_output,
)

SCRIPT_CASES = {
    **{structure.name: make_design(structure=structure) for structure in Structure},
    **{f"combs_{structure.name}": make_design(COMBS, structure=structure) for structure in Structure},
    **{name: make_design(recipe) for name, recipe in FIRS.items()},
    "no_branches": make_design(Imported(stages=(Biquad(0.25, 0.5, 0.25),)), structure="parallel"),
    "rounded": make_design(structure="parallel", coefficient_bits=12),
}
STEREO = np.c_[NOISE, NOISE[::-1]]
UNBALANCED_GAINS = Imported(stages=(Biquad(500, 1000, 500, -1.5, 0.7), Biquad(1e-5, 2e-5, 1e-5, -1.6, 0.8)))
"""With no scaling, its first section would overload any integer format."""


def apply_arrays(arrays):
    if "sos" in arrays:
        return signal.sosfilt(arrays["sos"], NOISE)
    if "b" in arrays:
        return signal.lfilter(np.ravel(arrays["b"]), np.ravel(arrays["a"]), NOISE)
    branches = sum(signal.sosfilt(np.array(row), NOISE) for row in arrays["sections"])
    return signal.lfilter(np.ravel(arrays["direct"]), 1, NOISE) + branches


@pytest.mark.parametrize("name", SCRIPT_CASES)
def test_python_runs_the_module(name):
    module = {}
    exec(render(SCRIPT_CASES[name], "python", name="class"), module)
    assert module["fs"] == RATE_HZ
    np.testing.assert_allclose(
        module["class_filter"](STEREO), simulate_output(SCRIPT_CASES[name], STEREO), atol=1e-12
    )


def test_a_name_cannot_choose_the_python_modules_encoding():
    hostile = make_design(replace(COMBS, source="coding: utf-7 +AAo-raise SystemExit\nraise SystemExit"))
    module = {}
    exec(render(hostile, "python").encode(), module)
    assert module["delay_lines"][0, 0] == 700


@require_program("octave")
def test_octave_runs_the_scripts_and_loads_the_mat_file(tmp_path):
    savemat(tmp_path / "in.mat", {"x": STEREO})
    (tmp_path / "data.mat").write_bytes(render(make_design(), "mat"))
    commands = ["load in.mat", "load data.mat", "out.loaded = x * prod(G) * Fs / 48000"]
    commands += ["for k = 1:rows(SOS), out.loaded = filter(SOS(k, 1:3), SOS(k, 4:6), out.loaded); end"]
    for name, case in SCRIPT_CASES.items():
        (tmp_path / f"{name}_script.m").write_text(render(case, "matlab", name=name))
        commands += [f"{name}_script", f"out.{name} = {name}_filter(x)"]
    script = "; ".join([*commands, "save -v6 out.mat -struct out"])
    subprocess.run(["octave", "--no-gui", "--norc", "--quiet", "--eval", script], cwd=tmp_path, check=True)
    outputs = loadmat(tmp_path / "out.mat")
    for name, case in (SCRIPT_CASES | {"loaded": make_design()}).items():
        np.testing.assert_allclose(outputs[name], simulate_output(case, STEREO), atol=1e-12, err_msg=name)


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("format_name", ["json", "npz", "mat"])
def test_scipy_filters_with_the_data_files(format_name, structure):
    case = make_design(structure=structure)
    content = render(case, format_name)
    if format_name == "mat":
        arrays = {
            name.lower(): np.ascontiguousarray(values)
            for name, values in loadmat(io.BytesIO(content)).items()
        }
    else:
        arrays = (
            json.loads(content) if format_name == "json" else np.load(io.BytesIO(content), allow_pickle=False)
        )
    assert np.ravel(arrays["fs"]) == RATE_HZ
    np.testing.assert_allclose(apply_arrays(arrays), simulate_output(case), atol=1e-12)


def test_json_of_a_fixed_point_parallel_form_has_its_gain_and_its_words():
    case = make_design(structure="parallel", arithmetic="q31")
    content = json.loads(render(case, "json"))
    np.testing.assert_allclose(apply_arrays(content), simulate_output(case), atol=1e-6)
    fixed = content["fixed_point"]
    step = 2.0 ** (fixed["post_shift"] + fixed["output_shift"] - 31)
    assert fixed["output_shift"] > 0
    assert [row[0] * step for row in fixed["section_words"]] == [row[0] for row in content["sections"]]


def test_json_has_sos_only_if_that_is_the_entire_filter():
    short = make_design(replace(COMBS, stages=(COMBS.stages[0], DelayLine(delay_samples=11, feedback=0.9))))
    np.testing.assert_allclose(
        apply_arrays(json.loads(render(short, "json"))), simulate_output(short), atol=1e-12
    )
    long = json.loads(render(make_design(COMBS), "json"))
    assert "sos" not in long
    assert long["stages"][1]["delay_line"]["delay_samples"] == 700


def test_csv_has_round_trip_precision():
    header, *rows = csv.reader(io.StringIO(render(make_design(), "csv")))
    assert header == ["b0", "b1", "b2", "a0", "a1", "a2"]
    assert [tuple(map(float, row)) for row in rows] == [
        section.row for section in realize(make_design()).sections
    ]


SOX_CASES = {
    "designed": make_design(),
    **{name: make_design(recipe) for name, recipe in FIRS.items()},
    "one tap": make_design(Imported(stages=(Fir((0.5,)),))),
    "unscaled": make_design(UNBALANCED_GAINS, scaling="none"),
    # SciPy sorts sections by Q, and 32-bit integers between them would leave only noise.
    "badly ordered": make_design(
        Imported(stages=tuple(map(Biquad.from_row, signal.cheby1(36, 1, 0.1, output="sos"))))
    ),
    "marginally stable, then attenuated": make_design(
        Imported(stages=(Biquad(1, 0, 0, -1.99, 1), Biquad(1e-3)))
    ),
}


@require_program("sox")
@pytest.mark.parametrize("case", SOX_CASES.values(), ids=SOX_CASES)
def test_sox_applies_the_effects(tmp_path, case):
    soundfile.write(tmp_path / "in.wav", STEREO, RATE_HZ, subtype="FLOAT")
    subprocess.run(
        ["sox", "-V1", "in.wav", "out.wav", *render(case, "sox").split()], cwd=tmp_path, check=True
    )
    np.testing.assert_allclose(
        soundfile.read(tmp_path / "out.wav")[0], simulate_output(case, STEREO), atol=1e-6
    )


@require_program("ffmpeg")
@pytest.mark.parametrize(
    "case",
    [make_design(), make_design(UNBALANCED_GAINS, scaling="none"), *map(make_design, FIRS.values())],
    ids=["designed", "unscaled", *FIRS],
)
def test_ffmpeg_applies_the_graph_in_float64_even_on_16_bit_audio(tmp_path, case):
    soundfile.write(tmp_path / "in.wav", (STEREO * 32768).astype(np.int16), RATE_HZ)
    graph = render(case, "ffmpeg").strip()
    command = [
        "ffmpeg",
        "-nostdin",
        "-v",
        "error",
        "-i",
        "in.wav",
        "-af",
        graph,
        "-c:a",
        "pcm_f64le",
        "out.wav",
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        soundfile.read(tmp_path / "out.wav")[0], simulate_output(case, STEREO), atol=1e-12
    )


@pytest.mark.parametrize(
    "case", [make_design(), make_design(UNBALANCED_GAINS, scaling="none")], ids=["designed", "tiny values"]
)
def test_a_yaml_parser_reads_the_camilladsp_pipeline(case):
    content = yaml.safe_load(render(case, "camilladsp", name="no"))
    (step,) = content["pipeline"]
    assert step["type"] == "Filter"
    filters = [content["filters"][name] for name in step["names"]]
    assert {(entry["type"], entry["parameters"].pop("type")) for entry in filters} == {("Biquad", "Free")}
    assert all(isinstance(value, float) for entry in filters for value in entry["parameters"].values())
    assert tuple(Biquad(**entry["parameters"]) for entry in filters) == realize(case).sections


def test_minidsp_adds_its_feedback_terms_and_ends_without_a_comma():
    text = render(make_design(), "minidsp")
    number = r"(-?\d+\.\d+)"
    rows = re.findall(
        rf"biquad\d,\nb0={number},\nb1={number},\nb2={number},\na1={number},\na2={number}(?:,\n|\n\Z)", text
    )
    sos = [[b0, b1, b2, 1, -a1, -a2] for b0, b1, b2, a1, a2 in np.array(rows, float)]
    assert not text.rstrip().endswith(",")
    np.testing.assert_allclose(signal.sosfilt(sos, NOISE), simulate_output(make_design()), atol=1e-12)


def test_every_apo_line_is_a_comment_or_a_second_order_iir_filter():
    hostile = make_design(replace(UNBALANCED_GAINS, source="x\nInclude: `other`"))
    text = render(hostile, "apo")
    commands = [line for line in text.splitlines() if line and not line.startswith("#")]
    rows = [
        re.fullmatch(r"Filter \d: ON IIR Order 2 Coefficients((?: \S+){6})", line)[1].split()
        for line in commands
    ]
    assert "`" not in text
    np.testing.assert_allclose(
        signal.sosfilt(np.array(rows, float), NOISE), simulate_output(hostile), atol=1e-12
    )


@pytest.mark.parametrize("name", ["symmetric", "asymmetric"])
def test_data_formats_contain_the_taps(name):
    case, taps = make_design(FIRS[name]), list(FIRS[name].design(48000).get_stages(Fir)[0].taps)
    (conv,) = yaml.safe_load(render(case, "camilladsp"))["filters"].values()
    assert conv == {"type": "Conv", "parameters": {"type": "Values", "values": taps}}
    assert json.loads(render(case, "json"))["taps"] == taps
    assert np.loadtxt(io.StringIO(render(case, "csv")), skiprows=1).tolist() == taps
    assert loadmat(io.BytesIO(render(case, "mat")))["taps"].ravel().tolist() == taps
    assert np.load(io.BytesIO(render(case, "npz")))["taps"].tolist() == taps


def test_json_has_taps_only_if_they_are_the_entire_filter():
    content = json.loads(render(make_design(FIRS["mixed"]), "json"))
    assert not {"taps", "sos"} & set(content)
    assert content["stages"][2] == {"fir_filter": {"taps": [0.9, 0.3, -0.2]}}


@require_program("ffmpeg")
@pytest.mark.parametrize("recipe", [FIRS["symmetric"], FIRS["mixed"], COMBS], ids=["taps", "mixed", "combs"])
def test_ffmpegs_convolver_applies_the_impulse_response(tmp_path, recipe):
    (tmp_path / "ir.wav").write_bytes(render(make_design(recipe), "wav"))
    response, rate = soundfile.read(tmp_path / "ir.wav")
    assert rate == RATE_HZ
    np.testing.assert_allclose(
        np.convolve(NOISE, response)[: len(NOISE)], simulate_output(make_design(recipe)), atol=1e-6
    )
    soundfile.write(tmp_path / "in.wav", NOISE, RATE_HZ, subtype="FLOAT")
    command = "ffmpeg -nostdin -v error -i in.wav -i ir.wav -lavfi afir=gtype=none -c:a pcm_f32le out.wav"
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    actual, expected = (
        soundfile.read(tmp_path / "out.wav")[0][: len(NOISE)],
        simulate_output(make_design(recipe)),
    )
    # Releases of afir differ in their own gain.
    np.testing.assert_allclose(actual * (expected @ expected) / (actual @ expected), expected, atol=1e-5)


def test_coe_validation_rejects_sections():
    with pytest.raises(SpecError, match=r"\.coe.* FIR") as error:
        FORMATS["coe"].validate_design(make_design())
    assert error.value.field == "format"
    FORMATS["coe"].validate_design(make_design(FIRS["asymmetric"]))


def test_coe_has_short_words_in_the_fir_compilers_layout():
    hostile = replace(FIRS["asymmetric"], source="a; radix=2;\ncoefdata=1;")
    lines = render(make_design(hostile, arithmetic="q15", coefficient_bits=12), "coe").splitlines()
    assert (
        "".join(line for line in lines if not line.startswith(";"))
        == "radix=10;coefdata=1024,-512,0,256,614,-20;"
    )
    assert any("12 bits, with 11 fraction bits" in line for line in lines)
