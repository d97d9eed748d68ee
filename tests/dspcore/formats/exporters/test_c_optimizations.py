"""The C export's optimizations and its steady start, against the simulation."""

import ctypes
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore.codegen.c.syntax import get_c_type
from dspcore.datapath.target import Structure
from dspcore.design.imported import Imported
from dspcore.filters import Biquad, Fir
from dspcore.formats.exporters import export_design, render
from dspcore.realization import realize
from tests.dspcore.formats.exporters.compiling import OVERLOAD, TYPES, compile_library
from tests.dspcore.formats.exporters.designs import (
    COMBS,
    ELLIPTIC,
    make_design,
    require_program,
    simulate_output,
)
from tests.microcontrollers import CORES

pytestmark = require_program("gcc")

MISRA_DEVIATIONS = {"2.5", "8.7", "8.9", "10.1", "10.8"}
"""Those that docs/microcontroller.md lists."""
HIGHPASS = replace(
    ELLIPTIC,
    family="butterworth",
    band="highpass",
    order=8,
    cutoff_hz=(2000,),
    ripple_db=None,
    attenuation_db=None,
)
_RANDOM_TAPS = np.random.default_rng(3).uniform(-1, 1, 45)
TAPS = {
    "dense": signal.firwin(50, 0.25),
    "halfband": signal.firwin(75, 0.5).round(12),
    "third_band": signal.firwin(91, 1 / 3).round(12),
    "antisymmetric": 0.1 * (_RANDOM_TAPS - _RANDOM_TAPS[::-1]),
    # In fixed point the first sum needs one bit more than its accumulator has, and the second many.
    "wrapping": 2.9 * _RANDOM_TAPS / np.abs(_RANDOM_TAPS).sum(),
    "large": _RANDOM_TAPS,
    "sparse": np.r_[0, 0, 0.5, np.zeros(40), -0.25, 0.125, 0],
    "average": np.full(50, 0.02),
    "steps": np.r_[np.full(20, 0.02), 0.03, np.zeros(5), np.full(16, -0.03)],
    "gain": np.array([0.5]),
}


def make_fir_design(taps, **target):
    return make_design(Imported(stages=(Fir(tuple(taps)),)), **target)


CASES = {
    **{
        f"{name}_{arithmetic}": make_fir_design(taps, arithmetic=arithmetic)
        for name, taps in TAPS.items()
        for arithmetic in ("f32", "q15", "q31")
    },
    **{
        f"highpass_{structure.name.lower()}_{arithmetic}": make_design(
            HIGHPASS, structure=structure, arithmetic=arithmetic
        )
        for structure in Structure
        for arithmetic in ("f32", "q15", "q31")
        if structure != "direct"
    },
    "lowpass_q15": make_design(arithmetic="q15"),
    "low_svf_q15": make_design(
        replace(ELLIPTIC, cutoff_hz=100), structure="state-variable", arithmetic="q15"
    ),
    "long_direct_f64": make_design(replace(ELLIPTIC, order=10), structure="direct"),
    "combs_q31": make_design(COMBS, arithmetic="q31"),
    "first_order": make_design(Imported(stages=(Biquad(0.1, 0, 0, -0.9),)), arithmetic="q15"),
    "sections_18_bits": make_design(arithmetic="q31", data_bits=18, coefficient_bits=14),
    "sections_12_bits": make_design(arithmetic="q15", data_bits=12, structure="error-feedback"),
    "taps_18_bits": make_fir_design(TAPS["wrapping"], arithmetic="q31", data_bits=18),
}


def write_harness(name, design):
    """`run` cuts its input into blocks of every length up to 40, and alternately filters in place."""
    sample = get_c_type(design.target.arithmetic.bits, design.target.arithmetic)
    return f"""{render(design, "c", name=name)}
void {name}_run({sample} *in, {sample} *out, size_t count, int is_steady) {{
    static {name}_state state;
    if (is_steady) {name}_reset_steady(&state, in[0]); else {name}_reset(&state);
    for (size_t start = 0, k = 0, length; start < count; start += length, k++) {{
        length = k * 7 % 41 < count - start ? k * 7 % 41 : count - start;
        if (k % 2) memmove(out + start, in + start, length * sizeof *in);
        {name}_process(&state, (k % 2 ? out : in) + start, out + start, length);
    }}
}}
"""


def get_full_scale(design):
    return 2.0 ** (design.target.sample_bits - 1) if design.target.arithmetic.is_fixed else 1


def run_c(library, name, design, samples, is_steady=False):
    words = (samples * get_full_scale(design)).astype(TYPES[design.target.arithmetic])
    output = np.zeros_like(words)
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in (words, output))
    library[f"{name}_run"](*pointers, ctypes.c_size_t(len(words)), is_steady)
    return output / get_full_scale(design)


def make_overload(design):
    """With the sign pattern that maximizes the output, in both polarities."""
    response = realize(design).filter.apply(np.eye(1, 100)[0])
    samples = np.r_[OVERLOAD, np.sign(response[::-1]), -np.sign(response[::-1])]
    scale = 2.0 ** (design.target.sample_bits - 1) if design.target.arithmetic.is_fixed else 32768
    return np.clip(np.floor(samples * scale), -scale, scale - 1) / scale


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    source = "".join(write_harness(name, design) for name, design in CASES.items())
    return compile_library(tmp_path_factory.mktemp("c"), source, "-ffp-contract=off")


@pytest.mark.parametrize("name", CASES)
def test_blocks_of_any_length_equal_the_simulation(library, name):
    samples = make_overload(CASES[name])
    tolerance = 1e-6 if name == "average_f32" else 0
    expected = simulate_output(CASES[name], samples)
    np.testing.assert_allclose(run_c(library, name, CASES[name], samples), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_a_steady_start_has_no_transient(library, name):
    design, samples = CASES[name], np.full(2000, 1 / 32)
    dc_gain = realize(design).filter.response([0])[0].real
    # The round-off of a constant that has been applied for a long time.
    settled = simulate_output(design, np.tile(samples, 10))[-2000:]
    tolerance = 2 * np.abs(settled - dc_gain / 32).max()
    tolerance += 4 / get_full_scale(design) if design.target.arithmetic.is_fixed else 1e-6
    assert np.abs(run_c(library, name, design, samples, is_steady=True) - dc_gain / 32).max() <= tolerance


def test_an_integrator_has_no_steady_start():
    assert "reset_steady" not in render(make_design(Imported(stages=(Biquad(0.1, 0, 0, -1),))), "c")


@pytest.mark.parametrize("disturbance", [1e12, np.nan])
def test_a_floating_point_running_sum_recovers_within_two_windows(library, disturbance):
    samples = np.random.default_rng(1).uniform(0, 1, 500_000).astype(np.float32)
    expected = signal.lfilter(TAPS["average"], 1, samples)
    samples[1234] = disturbance
    output = run_c(library, "average_f32", CASES["average_f32"], samples)
    np.testing.assert_allclose(output[1334:], expected[1334:], atol=1e-6)


def test_the_code_of_a_long_filter_is_no_longer_than_that_of_a_short_one():
    def count_products(tap_count):
        design = make_fir_design(signal.firwin(tap_count, 0.23), arithmetic="f32")
        return len(re.findall(r"\bc\[", render(design, "c")))

    assert count_products(4000) <= count_products(100)


def test_the_header_states_the_sample_rate_and_the_q_format(tmp_path):
    source = render(CASES["sections_18_bits"], "c", name="flt")
    source += "int get_rate(void) { return FLT_SAMPLE_RATE_HZ; } int get_q(void) { return FLT_SAMPLE_Q; }\n"
    library = compile_library(tmp_path, source)
    assert (library.get_rate(), library.get_q()) == (48000, 17)


@pytest.mark.parametrize("core", CORES)
def test_each_cores_own_helpers_equal_the_simulation_in_overload(tmp_path, core):
    if not CORES[core].is_installed():
        pytest.skip(f"{' or '.join(CORES[core].tools)} is not installed")
    names = [
        "dense_q15",
        "antisymmetric_q15",
        "wrapping_q31",
        "lowpass_q15",
        "low_svf_q15",
        "sections_12_bits",
    ]
    names += ["highpass_state_variable_q15", "highpass_transposed_q15", "highpass_cascade_q31"]
    seeds = [1]
    while len(seeds) <= 300:
        seeds.append((seeds[-1] * 1664525 + 1013904223) % 2**32)
    body, expected = "", []
    for name in names:
        target, scale = CASES[name].target, get_full_scale(CASES[name])
        shift, sample = 32 - target.sample_bits, get_c_type(target.arithmetic.bits, target.arithmetic)
        body += f"""{{ static {sample} x[300]; uint32_t seed = 1, hash = 0;
            for (int n = 0; n < 300; n++) {{
                seed = seed * UINT32_C(1664525) + UINT32_C(1013904223);
                x[n] = ({sample})((int32_t)(seed & 0x100 ? seed : seed & 0x80000000) >> {shift});
            }}
            {name}_run(x, x, 300, 0);
            for (int n = 0; n < 300; n++) hash = hash * 31 + (uint32_t)(int32_t)x[n];
            report(hash); }}"""
        words = (
            np.array([seed if seed & 0x100 else seed & 2**31 for seed in seeds[1:]]).astype(np.int32) >> shift
        )
        output = simulate_output(CASES[name], words / scale) * scale
        expected.append(sum(int(word) * 31**k for k, word in enumerate(output[::-1])) % 2**32)
    declarations = "".join(write_harness(name, CASES[name]) for name in names)
    assert CORES[core].run(tmp_path, declarations, body) == expected


@require_program("cppcheck")
def test_misra_violations_are_only_the_listed_deviations(tmp_path):
    names = ["halfband_q15", "average_f32", "large_q31", "highpass_cascade_f32", "highpass_transposed_q15"]
    for name in names:
        export_design(CASES[name], "c", tmp_path / name, split=True, self_test=True, force=True)
    command = "cppcheck --quiet --addon=misra --enable=style --std=c99 --template={id} -D__GNUC__=12 ."
    result = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, check=True)
    violations = set(re.findall(r"misra-c2012-(\S+)", result.stderr))
    assert "10.1" in violations
    assert violations <= MISRA_DEVIATIONS
