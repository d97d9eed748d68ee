"""The Verilog export in Icarus Verilog, Verilator and Yosys."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Structure, Target
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.errors import SpecError
from dspcore.filters import Biquad, DelayLine, Fir
from dspcore.formats.exporters import FORMATS, render
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.realization import realize
from tests.dspcore.formats.exporters.compiling import WIDE_SUMS
from tests.dspcore.formats.exporters.designs import (
    COMBS,
    ELLIPTIC,
    RATE_HZ,
    SYMMETRIC,
    make_design,
    require_program,
)

RANDOM_CASE_COUNT = 19
SEEDS = range(RANDOM_CASE_COUNT + len(WIDE_SUMS))
"""Later seeds repeat these cases with other word lengths."""
BENCH = """
module bench;
  reg clk = 0, rst = 1; integer ticks = 0, sent = 0, received = 0, seed = 5, first_in = 0;
  reg [TOP:0] samples [0:COUNT - 1]; reg offers = 0, out_ready = 0;
  wire in_ready, out_valid; wire in_valid = offers && sent < COUNT; wire signed [TOP:0] out_data;
  wire [TOP:0] in_data = in_valid ? samples[sent] : 'bx;
  flt unit(clk, rst, in_valid, in_ready, in_data, out_valid, out_ready, out_data);
  initial $readmemh("in.hex", samples);
  always #1 clk = !clk;
  always @(posedge clk) begin
    ticks <= ticks + 1;
    // A reset of one clock interrupts the first run. The second begins without stalls.
    rst <= ticks == RESET;
    offers <= received < 20 || $random(seed) % 3 != 0;
    out_ready <= received < 20 || $random(seed) % 3 != 0;
    if (in_valid && in_ready) begin sent <= sent + 1; if (sent == 0) first_in <= ticks; end
    if (out_valid && out_ready && !rst) begin
      if (ticks > RESET + 1) $display("%0d %0d", ticks - first_in, out_data);
      received <= received + 1;
    end
    if (rst) begin sent <= 0; received <= 0; end
    if (received == COUNT || ticks > 400 * COUNT) $finish;
  end
endmodule
"""


def run_tool(directory, *command):
    result = subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def make_random_taps(rng, count, symmetry):
    taps = rng.normal(size=count) * (rng.random(count) < 0.9)
    return Fir(tuple((taps + symmetry * taps[::-1]) * rng.choice([0.1, 0.6])))


def make_random_case(seed):
    """The seeds cover every structure in both arithmetics, and each type of standalone stage."""
    if seed >= len(SEEDS):
        case, rng = make_random_case(seed - len(SEEDS)), np.random.default_rng(seed)
        target = case.target.with_data_bits([18, 8, 24, 13, 30, 31, 25][seed % 7 if seed % 2 else seed % 3])
        return case.with_target(replace(target, coefficient_bits=int(rng.integers(10, target.max_bits + 1))))
    if seed >= RANDOM_CASE_COUNT:
        recipe, target = list(WIDE_SUMS.values())[seed - RANDOM_CASE_COUNT]
        return make_design(recipe, arithmetic="q31", **target)
    rng, structure = np.random.default_rng(seed), list(Structure)[seed % len(Structure)]
    arithmetic = ["q15", "q31"][seed % 2]
    min_cutoff_hz = 20 if structure == "state-variable" else 5000
    recipe = OrderRecipe(
        family=str(rng.choice(["butterworth", "elliptic"])),
        band=str(rng.choice(["lowpass", "highpass"])),
        order=int(rng.integers(1, 7)),
        cutoff_hz=float(np.exp(rng.uniform(np.log(min_cutoff_hz), np.log(15000)))),
        ripple_db=1,
        attenuation_db=40,
    )
    other_stages = [
        (),
        (make_random_taps(rng, int(rng.integers(4, 30)), 1),),
        (
            make_random_taps(rng, int(rng.integers(4, 30)), -1),
            make_random_taps(rng, int(rng.integers(1, 9)), 0),
        ),
        (DelayLine(delay_samples=int(rng.integers(1, 40)), feedback=0.6, feedforward=-0.3, allpass=0.2),),
        (
            DelayLine(delay_samples=int(rng.integers(1, 40)), feedback=-0.5, gain=0.7),
            make_random_taps(rng, 17, 1),
        ),
    ][seed % 5]
    chain = [recipe] * (seed < 14 or not other_stages) + [Imported(stages=(stage,)) for stage in other_stages]
    bits = int(rng.integers(10, int(arithmetic[1:]))) if seed % 3 == 0 else None
    target = Target(structure=structure, arithmetic=arithmetic, coefficient_bits=bits)
    return Design.of(*chain, sample_rate_hz=RATE_HZ, target=target)


CASES = [
    (seed, multipliers)
    for seed in (*SEEDS, *range(len(SEEDS), len(SEEDS) + RANDOM_CASE_COUNT, 3))
    for multipliers in ("shared", "each")
]


@require_program("iverilog")
@pytest.mark.parametrize(("seed", "multipliers"), CASES)
def test_icarus_equals_the_simulation_through_stalls_overload_and_reset(tmp_path, seed, multipliers):
    case, rng = make_random_case(seed), np.random.default_rng(seed)
    bits, module = case.target.sample_bits, render(case, "verilog", name="flt", multipliers=multipliers)
    full_scale = 2 ** (bits - 1)
    overload = np.repeat(rng.choice([-full_scale, full_scale - 1], 75), [4] * 25 + [1] * 50)
    words = np.r_[rng.integers(-full_scale // 8, full_scale // 8, 100), overload, np.zeros(60, int)]
    (tmp_path / "in.hex").write_text("\n".join(f"{word % (2 * full_scale):x}" for word in words.tolist()))
    clocks, latency = (
        int(re.search(rf"{label}: (\d+)", module)[1]) for label in ("Clocks a sample", "Latency")
    )
    bench = BENCH.replace("TOP", str(bits - 1)).replace("COUNT", str(len(words)))
    (tmp_path / "all.v").write_text(module + bench.replace("RESET", str(9 * clocks + 20)))
    assert run_tool(tmp_path, "iverilog", "-g2005", "all.v") == ""
    rows = [
        line.split() for line in run_tool(tmp_path, "vvp", "-n", "a.out").splitlines() if "finish" not in line
    ]
    times, output = np.array(rows, np.int64).T
    np.testing.assert_array_equal(output, realize(case).processor().process(words / full_scale) * full_scale)
    assert (times[0], times[1] - times[0]) == (latency, clocks)


@require_program("verilator")
@pytest.mark.parametrize(("seed", "multipliers"), CASES)
def test_verilator_has_no_warning(tmp_path, seed, multipliers):
    (tmp_path / "flt.v").write_text(
        render(make_random_case(seed), "verilog", name="flt", multipliers=multipliers)
    )
    assert (
        run_tool(tmp_path, "verilator", "--lint-only", "-Wall", "--default-language", "1364-2005", "flt.v")
        == ""
    )


@require_program("yosys")
@pytest.mark.parametrize(
    ("seed", "multipliers"), [(0, "each"), (0, "shared"), (4, "shared"), (8, "shared"), (18, "each")]
)
def test_yosys_synthesizes_it_with_the_stated_multipliers(tmp_path, seed, multipliers):
    module = render(make_random_case(seed), "verilog", name="flt", multipliers=multipliers, self_test=True)
    (tmp_path / "flt.v").write_text(module)
    stated = re.search(r"Multipliers: (\d+)", module)[1]
    # Mapping to gates takes most of the time, and is the same work for every design.
    synthesis = "synth -top flt -noabc -noshare" + " -run :fine" * (seed > 0)
    steps = "read_verilog flt.v", "proc", f"select -assert-count {stated} t:$mul", synthesis, "check -assert"
    run_tool(tmp_path, "yosys", "-q", "-p", "; ".join([*steps, "select -assert-none t:*DLATCH* t:*dlatch*"]))


@require_program("yosys")
def test_a_long_fir_filter_is_folded_and_kept_in_block_ram(tmp_path):
    case = make_design(Imported(stages=(Fir(tuple(signal.firwin(501, 0.2))),)), arithmetic="q15")
    module = render(case, "verilog", name="flt")
    (tmp_path / "flt.v").write_text(module)
    assert "Clocks a sample: 256," in module
    steps = (
        "synth_ice40 -dsp -top flt -run :map_ffram; select -assert-none t:$mem*; "
        "select -assert-min 3 t:SB_RAM*"
    )
    run_tool(tmp_path, "yosys", "-q", "-p", f"read_verilog flt.v; {steps}")


@require_program("yosys")
@pytest.mark.parametrize(("recipe", "structure"), [(ELLIPTIC, "error-feedback"), (SYMMETRIC, "cascade")])
def test_18_bit_samples_and_coefficients_need_one_18_by_18_multiplier(tmp_path, recipe, structure):
    case = make_design(recipe, structure=structure, arithmetic="q31", data_bits=18, coefficient_bits=18)
    (tmp_path / "flt.v").write_text(render(case, "verilog", name="flt"))
    steps = "read_verilog flt.v; synth_ecp5 -top flt -run :map_ram; select -assert-count 1 t:MULT18X18D"
    run_tool(tmp_path, "yosys", "-q", "-p", steps)


@require_program("yosys")
def test_the_logic_depth_of_a_pipelined_fir_filter_does_not_grow_with_its_length(tmp_path):
    def count_cells_in_longest_path(tap_count):
        case = make_design(Imported(stages=(Fir(signal.firwin(tap_count, 0.23)),)), arithmetic="q15")
        (tmp_path / "flt.v").write_text(render(case, "verilog", name="flt", multipliers="each"))
        report = run_tool(tmp_path, "yosys", "-p", "read_verilog flt.v; proc; opt; ltp -noff")
        return int(re.search(r"length=(\d+)", report)[1])

    assert count_cells_in_longest_path(65) == count_cells_in_longest_path(5)


@require_program("iverilog")
@pytest.mark.parametrize("arithmetic", ["q15", "q31"])
def test_the_test_bench_passes_with_the_vectors_of_the_c_and_detects_a_wrong_word(tmp_path, arithmetic):
    case = make_design(arithmetic=arithmetic)
    module = render(case, "verilog", name="flt", self_test=True)
    stored = re.search(r"expected\[64\] = \{(.*?)\}", render(case, "c", self_test=True), re.S)[1]
    assert [
        "".join(groups) for groups in re.findall(r"expected\[\d+\] = (-?)\d+'sd(\d+)", module)
    ] == re.findall(r"-?\d+", stored)
    for text, verdict in (
        (module, "PASS"),
        (module.replace("operand = section_y_2", "operand = section_y_1"), "FAIL"),
    ):
        (tmp_path / "flt.v").write_text(text)
        run_tool(tmp_path, "iverilog", "-g2005", "flt.v")
        assert run_tool(tmp_path, "vvp", "-n", "a.out").startswith(verdict)


@require_program("iverilog")
@pytest.mark.parametrize(
    ("name", "module"), [("module", "module_filter"), ("logic", "logic_filter"), ("9 é", "iir_9_e")]
)
def test_names_are_legal_and_text_stays_in_comments(tmp_path, name, module):
    hostile = replace(COMBS, source='x */ endmodule `include "x"\n// synthesis translate_off 录音 \\')
    (tmp_path / "f.v").write_text(
        render(make_design(hostile, arithmetic="q15"), "verilog", name=name), encoding="ascii"
    )
    assert run_tool(tmp_path, "iverilog", "-g2012", "-s", module, "f.v") == ""


def test_floating_point_is_rejected_with_a_remedy():
    low = make_design(OrderRecipe(family="butterworth", band="highpass", order=4, cutoff_hz=20))
    with pytest.raises(SpecError, match=r"float64.*Q31.*Q15"):
        render(low, "verilog")
    assert FORMATS["verilog"].suggest_remedy(low).target == Target(
        structure="state-variable", arithmetic="q15"
    )


def test_too_many_multipliers_are_rejected():
    long = make_design(Imported(stages=(Biquad(0.5), Fir((1e-4,) * 5000))), arithmetic="q31")
    with pytest.raises(SpecError, match="4,096") as error:
        render(long, "verilog", multipliers="each")
    assert error.value.field == "multipliers"
