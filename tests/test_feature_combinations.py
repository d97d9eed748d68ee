"""Random combinations of features either work in every interface, or are refused with a `DspError`.

COMBINATION_SEEDS="0 100" in the environment runs that range of seeds instead.
"""

import ctypes
import json
import os
import random
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import dspcore
from dspcore import DspError, import_design, judge, load_design, realize, save_design
from dspcore.formats.exporters import FORMATS, prepare_export
from tests.dspcore.formats.exporters.compiling import TYPES, compile_library
from tests.dspcore.formats.exporters.designs import require_program
from tests.random_designs import RATE_HZ, make_design
from tests.resamplers import run_reference

SEEDS = range(*map(int, os.environ.get("COMBINATION_SEEDS", "0 4").split()))
NOISE = np.rint(np.random.default_rng(0).uniform(-0.05, 0.05, (960, 2)) * 2**11) / 2**11
"""Exact in every sample word length of the random targets."""
C_DRIVER = """
const size_t state_bytes = sizeof(flt_state);
size_t process_all(const SAMPLE *x, SAMPLE *y, size_t count) {
    static flt_state state;
    size_t written = 0, block = 1;
    flt_reset(&state);
    for (size_t read = 0; read < count; read += block) {
        block = (block * 7 + 3) % 41;
        if (block > count - read) block = count - read;
        written += PROCESS;
    }
    return written;
}
"""
C_TYPES = {"f64": "double", "f32": "float", "q31": "int32_t", "q15": "int16_t"}

pytestmark = pytest.mark.parametrize("seed", SEEDS)


@pytest.fixture
def design(seed):
    return make_design(random.Random(seed), has_resampler=seed % 4 >= 2, has_channels=seed % 2 == 1)


@pytest.fixture
def design_path(design, tmp_path):
    save_design(design, tmp_path / "design.dspw")
    return tmp_path / "design.dspw"


def assert_round_trip(design, path):
    save_design(design, path)
    loaded = load_design(path)
    assert (loaded, loaded.snapshots) == (design, design.snapshots)
    for actual, expected in zip(loaded.channel_designs, design.channel_designs, strict=True):
        assert judge(actual, simulate=False) == judge(expected, simulate=False)


def test_saved_design_loads_equal_and_commands_describe_it(design, design_path, command):
    assert_round_trip(design, design_path)
    assert command("info", design_path).code == (0 if judge(design).meets_spec else 3)
    assert json.loads(command("info", design_path, "--json", "--at", "500").out)
    assert command("compare", design_path, design_path).code == 0


def test_passing_verdict_implies_an_output_near_the_reference(design):
    for part in design.channel_designs:
        if judge(part).meets_spec:
            output = realize(part).processor().process(NOISE[:, 0])
            expected = run_reference(realize(part).filter.stages, NOISE[:, 0])
            tolerance = 0.1 * np.abs(expected).max() + 2.0 ** (4 - part.target.sample_bits)
            np.testing.assert_allclose(output, expected, rtol=0, atol=tolerance)


def generate_exports(design, format_name, **options):
    """Yield the prepared export and its content, of all channels or else of the last. Nothing if refused."""
    for channel in (None, *design.channel_names[-1:]):
        try:
            prepared = prepare_export(design, format_name, channel=channel, **options)
            content = prepared.render("flt")
        except DspError:
            continue
        yield prepared, content
        return


def test_each_format_is_refused_or_imports_with_the_same_response(design, tmp_path):
    frequencies_hz, errors = np.linspace(20, 20_000, 50), {}
    for name, format in FORMATS.items():
        for prepared, content in generate_exports(design, name):
            path = tmp_path / f"{name}{format.suffix}"
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            exported = prepared.export.design
            try:
                imported = import_design(path, sample_rate_hz=RATE_HZ, pick=None if name == "wav" else "all")
            except DspError:
                continue
            assert not design.common.filter.is_multirate, name
            for channel in exported.channel_names or "L":
                expected = realize(exported.for_channel(channel)).filter.response(frequencies_hz)
                actual = imported.for_channel(channel).filter.response(frequencies_hz)
                if name == "apo" and prepared.warnings:
                    # It rounds a delay to whole samples.
                    actual, expected = np.abs(actual), np.abs(expected)
                if format.has_preamp and prepared.notes:
                    # The note states the attenuation that prevents clipping.
                    actual *= np.abs(expected).max() / np.abs(actual).max()
                if (error := np.abs(actual - expected).max() / np.abs(expected).max()) > 1e-3:
                    errors[name, channel] = error
    assert not errors


def test_python_module_equals_the_reference(design):
    for prepared, content in generate_exports(design, "python"):
        exec(content, namespace := {})
        expected = run_reference(prepared.export.realization.filter.stages, NOISE[:, 0])
        np.testing.assert_allclose(namespace["flt_filter"](NOISE[:, 0]), expected, rtol=0, atol=1e-9)


@require_program("iverilog")
def test_verilog_passes_its_self_test(design, seed, tmp_path):
    multipliers = "each" if seed % 3 == 0 else "shared"
    for _, content in generate_exports(design, "verilog", self_test=True, multipliers=multipliers):
        (tmp_path / "flt.v").write_text(content)
        subprocess.run(["iverilog", "-g2005", "flt.v"], cwd=tmp_path, check=True)
        assert subprocess.check_output(["vvp", "a.out"], cwd=tmp_path).startswith(b"PASS")


@require_program("gcc")
def test_c_passes_its_self_test(design, tmp_path):
    for index, options in enumerate([{}, {"pdm": "lsb-first"}]):
        for _, content in generate_exports(design, "c", self_test=True, **options):
            (directory := tmp_path / str(index)).mkdir()
            driver = "int run_self_test(void) { static flt_state state; return flt_self_test(&state); }\n"
            assert compile_library(directory, content + driver).run_self_test() == 0


def run_c(directory, export, files):
    """Compile `files`, and return the output for `NOISE[:, 0]` in blocks of 0 to 40, and the state's size."""
    directory.mkdir()
    for path, content in files.items():
        (directory / path).write_text(content)
    target, call = export.design.target, "flt_process(&state, x + read, y + written, block)"
    driver = C_DRIVER.replace("SAMPLE", C_TYPES[target.arithmetic])
    driver = driver.replace("PROCESS", call if export.design.filter.is_multirate else f"({call}, block)")
    flags = "-ffp-contract=off", "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"
    sources = [path.name for path in files if path.suffix == ".c"]
    library = compile_library(directory, f'#include "flt.h"\n{driver}', *flags, *sources)
    scale = 2.0 ** (target.sample_bits - 1) if target.arithmetic.is_fixed else 1
    words = (NOISE[:, 0] * scale).astype(TYPES[target.arithmetic])
    output = np.zeros(3 * len(words), words.dtype)
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in (words, output))
    count = library.process_all(*pointers, ctypes.c_size_t(len(words)))
    return output[:count] / scale, ctypes.c_size_t.in_dll(library, "state_bytes").value


@require_program("gcc")
def test_c_equals_the_simulation(design, seed, tmp_path):
    part = design.channel_designs[-1]
    variants = [(False, False), (True, False), (seed % 3 == 0, True)]
    for index, (split, tunable) in enumerate(variants):
        try:
            prepared = prepare_export(part, "c", tunable=tunable)
            files = prepared.render_files("flt.h", split=split)
        except DspError:
            assert tunable or not judge(part).meets_spec
            continue
        output, state_bytes = run_c(tmp_path / str(index), prepared.export, files)
        expected = prepared.export.realization.processor().process(NOISE[:, 0])
        # A floating-point running sum and the tunable sections round in another order.
        arithmetic = part.target.arithmetic
        tolerance = 0 if arithmetic.is_fixed else 100 * np.finfo(TYPES[arithmetic]).eps
        np.testing.assert_allclose(output, expected, rtol=0, atol=tolerance)
        if not tunable:
            realization, word_bytes = prepared.export.realization, arithmetic.bits // 8
            counted_bytes = realization.cost.memory_bytes - realization.cost.coefficients * word_bytes
            constants = (value for block in realization.blocks for value in block.constants.values())
            counted_bytes -= sum(len(shifts) for shifts in constants if isinstance(shifts, tuple))
            # Each block may add two indices, and up to 8 words to both copies of its ring buffer.
            assert 0 <= state_bytes - counted_bytes <= len(realization.blocks) * (24 + 16 * word_bytes)


def test_filtered_stereo_file_equals_the_simulation_of_each_channel(design, design_path, command, tmp_path):
    soundfile.write(tmp_path / "in.wav", NOISE, RATE_HZ, "DOUBLE")
    result = command("filter", design_path, tmp_path / "in.wav", tmp_path / "out.wav", "--force")
    if result.code not in (0, 3) or not (tmp_path / "out.wav").exists():
        assert not judge(design).meets_spec
        return
    output, rate_hz = soundfile.read(tmp_path / "out.wav")
    assert rate_hz == design.common.filter.output_rate_hz
    for index, channel in enumerate("LR"):
        expected = realize(design.for_channel(channel)).processor().process(NOISE[:, index])
        np.testing.assert_allclose(output[:, index], expected, rtol=0, atol=1e-12)


def test_search_meets_the_spec_or_is_refused(design, seed, tmp_path):
    searches = [dspcore.fit, dspcore.best_structure, dspcore.shortest_word_length]
    try:
        result = searches[seed % len(searches)](design)
    except DspError:
        return
    assert judge(result).meets_spec
    assert replace(result, target=design.target, fitted=None, results=design.results) == design
    assert result.snapshots == design.snapshots
    assert_round_trip(result, tmp_path / "result.dspw")
