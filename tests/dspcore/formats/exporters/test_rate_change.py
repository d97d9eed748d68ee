"""Exports of a filter that changes the sample rate, each run by its real consumer."""

import ctypes
import json
import re
import subprocess
from itertools import cycle

import cmsisdsp
import numpy as np
import pytest

from dspcore import Design, FileError, SpecError, Target, import_design
from dspcore.design.imported import Imported
from dspcore.filters import Cic
from dspcore.formats.exporters import FORMATS, prepare_export, render
from dspcore.realization import realize
from tests.dspcore.formats.exporters.compiling import OVERLOAD, TYPES, as_words, compile_library
from tests.dspcore.formats.exporters.designs import require_program
from tests.resamplers import BRANCHES, CHAINS, HALFBAND_TAPS, make_design, make_polyphase, run_reference

NOISE = np.rint(np.random.default_rng(0).uniform(-0.3, 0.3, 480) * 2**15) / 2**15
FIR_AND_CIC = [name for name in CHAINS if "allpass" not in name]
RATE_FORMATS = {"c", "cmsis", "verilog", "python", "matlab", "json", "report"}


def pair_with_targets(names, targets):
    """Each name with the next target in turn, which is quicker than every combination."""
    return [(name, *target) for name, target in zip(names, cycle(targets))]


def run_tool(directory, *command):
    result = subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("format_name", sorted(FORMATS.keys() - RATE_FORMATS))
def test_format_with_one_rate_refuses(format_name):
    with pytest.raises(SpecError) as error:
        render(make_design("decimator"), format_name)
    assert error.value.field == "format"


@pytest.mark.parametrize(
    ("format_name", "name"),
    [("cmsis", "rational"), ("cmsis", "allpass decimator"), ("verilog", "allpass decimator")],
)
def test_stage_without_a_kernel_is_refused(format_name, name):
    with pytest.raises(SpecError) as error:
        render(make_design(name, "q31"), format_name)
    assert error.value.field == "format"


def test_json_lists_the_rate_stages():
    halfbands, allpass, cic, mixed = (
        json.loads(render(make_design(name), "json"))
        for name in ("halfbands", "allpass decimator", "CIC with a gain", "mixed")
    )
    assert halfbands["rate_stages"][1] == {"up": 2, "down": 1, "taps": list(2 * HALFBAND_TAPS)}
    assert allpass["rate_stages"] == [{"up": 1, "down": 2, "allpass_branches": list(map(list, BRANCHES))}]
    assert cic["rate_stages"] == [{"up": 1, "down": 5, "cic": {"order": 3, "delay": 2}}]
    assert (mixed["fs"], mixed["output_fs"], "sos" in mixed) == (48_000, 32_000, False)
    assert [list(stage)[2] for stage in mixed["rate_stages"]] == [
        "sos",
        "taps",
        "sos",
        "taps",
        "delay_line",
        "taps",
    ]


@pytest.mark.parametrize("format_name", sorted(RATE_FORMATS - {"report"}))
def test_export_is_not_imported_as_a_filter_of_one_rate(tmp_path, format_name):
    path = tmp_path / f"export{FORMATS[format_name].suffix}"
    path.write_text(render(make_design("compensated", "q15"), format_name))
    with pytest.raises(FileError) as error:
        import_design(path, sample_rate_hz=48_000)
    assert error.value.field is None


def test_report_has_a_table_for_each_segment():
    assert render(make_design("mixed", "q15"), "report").count("<h3>") == 4


@pytest.mark.parametrize("name", CHAINS)
def test_python_module(name):
    namespace = {}
    exec(render(make_design(name), "python", name="flt"), namespace)
    expected = run_reference(CHAINS[name], NOISE[:-1])
    np.testing.assert_allclose(namespace["flt_filter"](np.c_[NOISE, NOISE][:-1])[:, 1], expected, atol=1e-14)


@require_program("octave")
def test_matlab_script(tmp_path):
    np.savetxt(tmp_path / "in.txt", NOISE[:-1])
    commands = ["x = load('in.txt');"]
    for index, name in enumerate(CHAINS):
        (tmp_path / f"script{index}.m").write_text(render(make_design(name), "matlab", name="flt"))
        commands.append(
            f"script{index}; y = [flt_filter([-x, x]), flt_filter(x.')]; save -ascii -double {index}.txt y;"
        )
    run_tool(tmp_path, "octave", "--no-gui", "--norc", "--eval", "\n".join(commands))
    for index, stages in enumerate(CHAINS.values()):
        expected = np.outer(run_reference(stages, NOISE[:-1]), [-1, 1, 1])
        np.testing.assert_allclose(np.loadtxt(tmp_path / f"{index}.txt"), expected, atol=1e-13)


def run_cmsis_usage(header, words):
    """Run Arm's kernels as the header's comment says."""
    names = {name: int(value) for name, value in re.findall(r"#define (FLT_\w+) (\d+)\n", header)}
    names |= {"input": words, "BLOCK": len(words)}

    def evaluate(text):
        return eval(text.lstrip("&").replace("/", "//"), {}, names)

    for name, values in re.findall(r" (flt\w*_coeffs)\[.*\] = \{\n([^}]*)\}", header):
        names[name] = np.array(eval(values.replace("f", "").replace("\n", "").strip()), words.dtype)
    for name, size in re.findall(r" \*   static \w+_t (state\w*)\[(.*)\];", header):
        names[name] = np.zeros(evaluate(size), words.dtype)
    for instance, name in re.findall(r"static (arm_\w+) (filter\w*);", header):
        names[name] = getattr(cmsisdsp, instance)()
    for function, text in re.findall(r" \*   (arm_\w+)\((.*)\);", header):
        *arguments, destination, count = text.split(", ")
        if "_init_" in function:
            assert not getattr(cmsisdsp, function)(*map(evaluate, [*arguments, destination]))
        else:
            assert len(names[arguments[0 if "shift" in function else 1]]) == evaluate(count)
            names[destination] = getattr(cmsisdsp, function)(*map(evaluate, arguments))
    return names["output"], names.get("FLT_HEADROOM_BITS", 0)


@pytest.mark.parametrize("arithmetic", ["f32", "q31", "q15"])
@pytest.mark.parametrize(
    "name", ["decimator", "interpolator", "compensated", "halfbands", "CIC decimator", "CIC interpolator"]
)
def test_cmsis_kernels_equal_the_simulation(name, arithmetic):
    prepared = prepare_export(make_design(name, arithmetic), "cmsis")
    samples, realization = np.r_[NOISE, OVERLOAD[-480:]], prepared.export.realization
    words = as_words(samples, realization.target.arithmetic)
    output, headroom_bits = run_cmsis_usage(prepared.render("flt"), words)
    if arithmetic == "f32":
        np.testing.assert_allclose(output, realization.processor().process(samples), atol=4e-7)
        return
    full_scale = 2.0 ** (realization.target.sample_bits - 1)
    expected = realization.processor().process((words >> headroom_bits) / full_scale) * 2**headroom_bits
    np.testing.assert_array_equal(output, (expected * full_scale).clip(-full_scale, full_scale - 1))


BENCH = """
module bench;
  reg clk = 0, rst = 1; integer ticks = 0, sent = 0, received = 0, seed = 5, stalled = 0;
  reg [TOP:0] samples [0:INPUTS - 1]; reg offers = 0, out_ready = 0;
  wire in_ready, out_valid; wire in_valid = offers && sent < INPUTS; wire signed [TOP:0] out_data;
  wire [TOP:0] in_data = in_valid ? samples[sent] : 'bx;
  flt unit(clk, rst, in_valid, in_ready, in_data, out_valid, out_ready, out_data);
  initial $readmemh("in.hex", samples);
  always #1 clk = !clk;
  always @(posedge clk) begin
    ticks <= ticks + 1;
    // A reset of one clock interrupts the first run. The second begins at the stated rate, and then stalls.
    rst <= ticks == 300;
    offers <= sent < INPUTS / 2 ? ticks % PERIOD == 0 : $random(seed) % 3 != 0;
    out_ready <= sent <= INPUTS / 2 || $random(seed) % 3 != 0;
    if (in_valid && in_ready) sent <= sent + 1;
    if (in_valid && !in_ready && sent < INPUTS / 2) stalled <= stalled + 1;
    if (out_valid && out_ready && !rst) begin
      if (ticks > 301) $display("%0d", out_data);
      received <= received + 1;
    end
    if (rst) begin sent <= 0; received <= 0; stalled <= 0; end
    if (received == OUTPUTS && ticks > 301 || ticks > 400 * INPUTS) begin
      $display("%0d", stalled); $finish(0);
    end
  end
endmodule
"""
VERILOG_TARGETS = [("q15", {}), ("q31", {"coefficient_bits": 18}), ("q31", {"data_bits": 24})]


@require_program("iverilog")
@pytest.mark.parametrize(
    ("name", "arithmetic", "fields"), pair_with_targets(FIR_AND_CIC * 2, VERILOG_TARGETS)
)
def test_verilog_equals_the_simulation_and_never_stalls_at_its_stated_clock(
    tmp_path, name, arithmetic, fields
):
    design = make_design(name, arithmetic, **fields)
    samples, bits = np.r_[NOISE[:120], OVERLOAD[-360:-240]], design.target.sample_bits
    expected = realize(design).processor().process(samples) * 2 ** (bits - 1)
    (tmp_path / "in.hex").write_text("".join(f"{int(x * 2 ** (bits - 1)) % 2**bits:x}\n" for x in samples))
    module = render(design, "verilog", name="flt")
    period = re.search(r"Clocks an input sample: (\d+)", module)[1]
    values = {"TOP": bits - 1, "INPUTS": len(samples), "OUTPUTS": len(expected), "PERIOD": period}
    (tmp_path / "all.v").write_text(module + re.sub("|".join(values), lambda key: str(values[key[0]]), BENCH))
    assert run_tool(tmp_path, "iverilog", "-g2005", "all.v") == ""
    *output, stall_count = map(int, run_tool(tmp_path, "vvp", "a.out").split())
    np.testing.assert_array_equal(output, expected)
    assert stall_count == 0


@require_program("iverilog")
@pytest.mark.parametrize("name", ["rational", "CIC decimator"])
def test_verilog_self_test_passes(tmp_path, name):
    (tmp_path / "flt.v").write_text(render(make_design(name, "q15"), "verilog", name="flt", self_test=True))
    run_tool(tmp_path, "iverilog", "-g2005", "flt.v")
    assert run_tool(tmp_path, "vvp", "a.out").split()[0] == "PASS"


@require_program("verilator")
@pytest.mark.parametrize("name", ["rational", "CIC with a gain", "CIC interpolator", "mixed"])
def test_verilator_has_no_warning(tmp_path, name):
    (tmp_path / "flt.v").write_text(render(make_design(name, "q15"), "verilog", name="flt"))
    run_tool(tmp_path, "verilator", "--lint-only", "-Wall", "--default-language", "1364-2005", "flt.v")


DRIVER = """
size_t process_all(const IN *x, OUT *y, size_t count) {
    static flt_state state;
    size_t written = 0, block = 1;
    flt_reset(&state);
    for (size_t read = 0; read < count; read += block) {
        block = (block * 7 + 3) % 41;
        if (block > count - read) block = count - read;
        const size_t added = flt_process(&state, x + read, y + written, block);
        if (added > FLT_MAX_OUTPUT_COUNT(block)) return 0;
        written += added;
    }
    return written;
}
"""
C_TYPES = {"f64": "double", "f32": "float", "q31": "int32_t", "q15": "int16_t"}


def run_c(directory, header, words, arithmetic, extra=""):
    """Run the code in blocks of 0 to 40 inputs. Return the output and the library."""
    input_type = "uint8_t" if words.dtype == np.uint8 else C_TYPES[arithmetic]
    driver = DRIVER.replace("IN ", f"{input_type} ").replace("OUT ", f"{C_TYPES[arithmetic]} ")
    checks = "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"
    library = compile_library(directory, header + driver + extra, "-ffp-contract=off", *checks)
    output = np.zeros(20 * len(words), TYPES[arithmetic])
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in (words, output))
    return output[: library.process_all(*pointers, ctypes.c_size_t(len(words)))], library


C_TARGETS = [
    ("f64", {}),
    ("f32", {}),
    ("q31", {}),
    ("q15", {}),
    ("q31", {"data_bits": 24, "coefficient_bits": 18}),
]


@require_program("gcc")
@pytest.mark.parametrize(("name", "arithmetic", "fields"), pair_with_targets([*CHAINS] * 2, C_TARGETS))
def test_c_equals_the_simulation_even_in_overload(tmp_path, name, arithmetic, fields):
    design = make_design(name, arithmetic, **fields)
    samples, scale = (
        np.r_[NOISE, OVERLOAD[-600:]],
        2.0 ** (design.target.sample_bits - 1) if "q" in arithmetic else 1,
    )
    header = render(design, "c", name="flt", self_test=True)
    self_test = "int run_self_test(void) { static flt_state state; return flt_self_test(&state); }\n"
    output, library = run_c(
        tmp_path, header, (samples * scale).astype(TYPES[arithmetic]), arithmetic, self_test
    )
    np.testing.assert_array_equal(output, realize(design).processor().process(samples) * scale)
    assert library.run_self_test() == 0


PDM_CHAINS = {
    "CIC": (Cic(section_count=4, down=8), Cic(section_count=5, down=4), make_polyphase(31, 1, 2)),
    "ratio of 8": (make_polyphase(40, 1, 8),),
    "split CIC": (Cic(section_count=4, down=16), Cic(section_count=7, down=4)),
    "ratio of 12": (make_polyphase(48, 1, 12),),
    "ratio of 5": (make_polyphase(14, 1, 5),),
}


@require_program("gcc")
@pytest.mark.parametrize(
    ("arithmetic", "pdm"), [("q15", "msb-first"), ("q31", "lsb-first"), ("f32", "msb-first")]
)
@pytest.mark.parametrize("name", PDM_CHAINS)
def test_pdm_table_equals_the_simulation_of_the_bits(tmp_path, name, arithmetic, pdm):
    recipe = Imported(stages=PDM_CHAINS[name])
    design = Design.of(recipe, sample_rate_hz=3_072_000, target=Target(arithmetic=arithmetic))
    prepared = prepare_export(design, "c", pdm=pdm)
    # A first-order sigma-delta modulator, and then both extremes.
    levels = 0.5 + 0.3 * np.sin(2 * np.pi * np.arange(7680) / 2000)
    bits = np.r_[np.diff(np.floor(np.cumsum(levels)), prepend=0), np.repeat([1, 0], 1920)].astype(np.uint8)
    packed = np.packbits(bits, bitorder="big" if pdm == "msb-first" else "little")
    output, _ = run_c(tmp_path, prepared.render("flt"), packed, arithmetic)
    scale = 2.0 ** (design.target.sample_bits - 1) if "q" in arithmetic else 1
    expected = prepared.export.realization.processor().process((2.0 * bits - 1) * (1 - (scale > 1) / scale))
    start = 30
    assert len(output) == len(expected)
    np.testing.assert_allclose(output[start:], scale * expected[start:], rtol=0, atol=5e-7)
    reference = run_reference(recipe.stages, 2.0 * bits - 1)
    reference = reference.clip(-1, 1) if scale > 1 else reference
    np.testing.assert_allclose(expected, reference, atol=1e-3)
    # The code starts from alternating bits, and the reference from zeros.
    np.testing.assert_allclose(output[:start] / scale, reference[:start], atol=0.1)


@pytest.mark.parametrize("name", ["interpolator", "allpass decimator", "mixed"])
def test_pdm_needs_a_leading_decimator(name):
    with pytest.raises(SpecError) as error:
        prepare_export(make_design(name), "c", pdm="msb-first")
    assert error.value.field == "pdm"
