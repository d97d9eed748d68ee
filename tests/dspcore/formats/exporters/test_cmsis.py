"""The CMSIS-DSP header, through a compiler and through Arm's own kernels."""

import ctypes
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import cmsisdsp
import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.errors import SpecError
from dspcore.filters import Fir
from dspcore.formats.exporters import render
from dspcore.realization import realize
from dspcore.special.equalizers import Highpass, Lowpass
from tests.dspcore.formats.exporters.compiling import OVERLOAD, TYPES, WIDE_SUMS, as_words, compile_library
from tests.dspcore.formats.exporters.designs import ELLIPTIC, FIRS, NOISE, make_design, require_program

pytestmark = require_program("gcc")

WORDS = "#include <stdint.h>\ntypedef int16_t q15_t;\ntypedef int32_t q31_t;\ntypedef float float32_t;\n"


def read_array(directory, case, name="flt_coeffs"):
    """Return an entire array as a compiler reads it."""
    (directory := Path(tempfile.mkdtemp(dir=directory))).joinpath("arm_math.h").write_text(WORDS)
    (directory / "flt.h").write_text(render(case, "cmsis", name="flt"))
    source = f"int copy(void *to) {{ memcpy(to, {name}, sizeof {name}); return sizeof {name}; }}\n"
    library = compile_library(directory, f'#include <string.h>\n#include "flt.h"\n{source}')
    table = np.zeros(200, TYPES[case.target.arithmetic])
    return table[: library.copy(ctypes.c_void_p(table.ctypes.data)) // table.itemsize]


def run_documented_calls(directory, case, words):
    """Run Arm's kernels on `words` as the header's comment and macros say. Return the output and headroom."""
    header = render(case, "cmsis", name="flt")
    names = {name: int(value) for name, value in re.findall(r"#define (FLT_\w+) (\d+)\n", header)}
    names |= {"input": words, "BLOCK": len(words), "count": len(words)}
    names |= {name: read_array(directory, case, name) for name in re.findall(r" (flt\w*_coeffs)\[", header)}
    for word, name in re.findall(r" \*   static (\w+)_t (state\w*)\[", header):
        names[name] = np.zeros(4 * len(words), np.int64 if word == "q63" else words.dtype)
    for instance, name in re.findall(r"static (arm_\w+) (filter\w*);", header):
        names[name] = getattr(cmsisdsp, instance)()

    def evaluate(argument):
        return -names[argument[1:]] if argument.startswith("-") else names[argument.lstrip("&")]

    # The last definition of FLT_INIT is that of a build with no vector extension.
    calls = re.findall(r"(arm_biquad\w+_init_\w+)\((.*)\);", header)[-1:]
    for function, text in calls + re.findall(r" \*   (arm_\w+)\((.*)\);", header):
        arguments = text.split(", ")
        if "_fir_init_" in function:
            instance, tap_count, taps, state, _ = map(evaluate, arguments)
            getattr(cmsisdsp, function)(
                instance, tap_count, taps[:tap_count], state[: tap_count + len(words)]
            )
        elif "_init_" in function:
            getattr(cmsisdsp, function)(*map(evaluate, arguments))
        else:
            names[arguments[-2]] = getattr(cmsisdsp, function)(*map(evaluate, arguments[:-2]))
    return names["output"], names.get("FLT_HEADROOM_BITS", 0)


def simulate_with_headroom(case, samples, headroom_bits):
    arithmetic, processor = case.target.arithmetic, realize(case).processor()
    if arithmetic != "q31":
        return as_words(processor.process(samples), arithmetic)
    output = processor.process((as_words(samples, arithmetic) >> headroom_bits) / 2**31)
    assert processor.overflows == 0
    return as_words((output * 2**headroom_bits).clip(-1, 1 - 2.0**-31), arithmetic)


@pytest.mark.parametrize("recipe", [ELLIPTIC, Highpass(frequency_hz=20, q=0.7)], ids=["elliptic", "low"])
@pytest.mark.parametrize(
    ("structure", "arithmetic"),
    [
        ("cascade", "f32"),
        ("cascade", "q31"),
        ("cascade", "q15"),
        ("transposed", "f32"),
        ("cascade-32x64", "q31"),
    ],
)
def test_arms_biquad_kernels_run_the_header_as_simulated_even_in_overload(
    tmp_path, recipe, structure, arithmetic
):
    case = make_design(recipe, structure=structure, arithmetic=arithmetic)
    arithmetic = case.target.arithmetic
    output, headroom_bits = run_documented_calls(tmp_path, case, as_words(OVERLOAD, arithmetic))
    # The wheel's float kernels may have been built with fused multiply-add.
    tolerance = 0 if arithmetic.is_fixed else 3e-6 if recipe is ELLIPTIC else 2e-3
    np.testing.assert_allclose(
        output, simulate_with_headroom(case, OVERLOAD, headroom_bits), rtol=0, atol=tolerance
    )


@pytest.mark.parametrize("name", FIRS)
@pytest.mark.parametrize("arithmetic", ["f32", "q31", "q15"])
def test_arms_fir_kernels_run_the_header_as_simulated_even_in_overload(tmp_path, name, arithmetic):
    case = make_design(FIRS[name], arithmetic=arithmetic)
    output, headroom_bits = run_documented_calls(tmp_path, case, as_words(OVERLOAD, case.target.arithmetic))
    np.testing.assert_allclose(
        output, simulate_with_headroom(case, OVERLOAD, headroom_bits), rtol=0, atol=5e-7
    )


def test_q15_taps_are_even_in_number_and_padded_for_helium(tmp_path):
    case = make_design(FIRS["symmetric"], arithmetic="q15")
    table = read_array(tmp_path, case)
    assert "#define FLT_NUM_TAPS 24\n" in render(case, "cmsis", name="flt")
    assert len(table) == 32 and not table[24:].any()


@pytest.mark.parametrize(
    ("recipe", "structure"),
    [
        (replace(ELLIPTIC, order=10), "cascade"),
        (replace(ELLIPTIC, band="highpass", cutoff_hz=500), "cascade-32x64"),
        (WIDE_SUMS["wide_folded"][0], "cascade"),
        (FIRS["mixed"], "cascade"),
    ],
)
def test_the_documented_q31_call_saturates_on_the_worst_case_input_and_never_wraps(
    tmp_path, recipe, structure
):
    case = make_design(recipe, structure=structure, arithmetic="q31")
    filter, impulse = realize(case).filter, np.eye(1, 4000)[0]
    responses = [signal.sosfilt(filter.sos[: index + 1], impulse) for index in range(len(filter.sos))]
    responses.append(filter.apply(impulse))
    samples = np.concatenate([np.sign(response[::-1]) for response in responses]) * (1 - 2.0**-15)
    output, headroom_bits = run_documented_calls(tmp_path, case, as_words(samples, case.target.arithmetic))
    np.testing.assert_allclose(output / 2**31, filter.apply(samples).clip(-1, 1), rtol=0, atol=1e-5)
    norm = max(np.abs(response).sum() for response in responses)
    assert norm < 2**headroom_bits < 2.2 * norm


def test_helium_gets_the_larger_array_that_its_kernel_reads(tmp_path):
    """Arm's init function is mocked by a macro that measures the array which the kernel would get."""
    mocks = """
    typedef struct { float32_t coeffs[8][4]; } arm_biquad_mod_coef_f32;
    #define arm_biquad_cascade_df1_mve_init_f32(f, n, b, kept, state) *(f) = sizeof kept + 0 * sizeof b
    """
    source = '#include "flt.h"\nint size(void) { unsigned long n; FLT_INIT(&n, 0);'
    source += " return (int)n / FLT_NUM_STAGES; }\n"
    (tmp_path / "arm_math.h").write_text(WORDS + mocks)
    (tmp_path / "flt.h").write_text(render(make_design(arithmetic="f32"), "cmsis", name="flt"))
    assert compile_library(tmp_path, source, "-DARM_MATH_MVEF").size() == 4 * 32


# A scalar model of the df2T kernel. With NEON_LAYOUT it reads each group of four stages as eight vectors.
DF2T_MODEL = """
typedef struct { int count; const float *coeffs; float *state; } instance;
static void arm_biquad_cascade_df2T_init_f32(instance *f, int count, const float *coeffs, float *state) {
    f->count = count; f->coeffs = coeffs; f->state = state;
    for (int k = 0; k < 2 * count; k++) state[k] = 0;
}
static void arm_biquad_cascade_df2T_f32(const instance *f, const float *in, float *out, int length) {
    for (int n = 0; n < length; n++) {
        const float *c = f->coeffs;
        float x = in[n], *d = f->state;
        int stage = 0;
        for (; NEON_LAYOUT && stage + 4 <= f->count; stage += 4, c += 32, d += 8) {
            float y[4];
            for (int k = 0; k < 4; k++) {
                y[k] = d[2 * k] + c[12 + k] * x;
                for (int lag = 1; lag <= k; lag++) y[k] += c[4 * (lag - 1) + k] * d[2 * (k - lag)];
            }
            for (int k = 0; k < 4; x = y[k++]) {
                d[2 * k] = d[2 * k + 1] + c[16 + k] * x + c[24 + k] * y[k];
                d[2 * k + 1] = c[20 + k] * x + c[28 + k] * y[k];
            }
        }
        for (; stage < f->count; stage++, c += 5, d += 2) {
            const float y = c[0] * x + d[0];
            d[0] = c[1] * x + c[3] * y + d[1];
            d[1] = c[2] * x + c[4] * y;
            x = y;
        }
        out[n] = x;
    }
}
"""


@pytest.mark.parametrize("has_neon_layout", [1, 0], ids=["up to 1.16.2", "from 1.17.0"])
@pytest.mark.parametrize("stage_count", [3, 4, 9])
def test_the_transposed_header_is_correct_on_neon_in_every_version(tmp_path, stage_count, has_neon_layout):
    recipe = replace(ELLIPTIC, family="butterworth", order=2 * stage_count)
    case = make_design(recipe, structure="transposed", arithmetic="f32")
    (tmp_path / "arm_math.h").write_text(WORDS + DF2T_MODEL)
    (tmp_path / "flt.h").write_text(render(case, "cmsis", name="flt"))
    source = """#include "flt.h"
    void run(float *x, int length) {
        static float32_t state[2 * FLT_NUM_STAGES]; static instance filter;
        FLT_INIT(&filter, state);
        arm_biquad_cascade_df2T_f32(&filter, x, x, length);
    }
    """
    samples = NOISE.astype(np.float32)
    library = compile_library(tmp_path, source, "-DARM_MATH_NEON", f"-DNEON_LAYOUT={has_neon_layout}")
    library.run(ctypes.c_void_p(samples.ctypes.data), len(samples))
    np.testing.assert_allclose(samples, signal.sosfilt(case.filter.sos, NOISE), rtol=0, atol=1e-5)


def test_a_chain_has_an_array_for_each_kernel():
    header = render(make_design(FIRS["mixed"], arithmetic="q15"), "cmsis", name="flt")
    assert re.findall(r"static const q15_t (\w+)", header) == [
        "flt_coeffs",
        "flt_fir1_coeffs",
        "flt_fir2_coeffs",
    ]
    assert "_fast_ kernels" in header


def test_designs_that_the_kernels_do_not_support_are_rejected():
    with pytest.raises(SpecError, match=r"arm_fir_q15.* 1\.5"):
        render(make_design(Imported(stages=(Fir((1.5, 0.1)),)), arithmetic="q15"), "cmsis")
    with pytest.raises(SpecError, match="transposed"):
        render(make_design(structure="transposed", arithmetic="q15"), "cmsis")


def test_a_plainly_rounded_lowpass_has_the_known_q15_words(tmp_path):
    # The cookbook lowpass at 0.01 fs with Q = 1, times 2^14, rounded.
    case = Design.of(Lowpass(frequency_hz=100, q=1), sample_rate_hz=10_000, target=Target(arithmetic="q15"))
    assert read_array(tmp_path, case).tolist() == [16, 0, 31, 16, 31708, -15387]
    assert "#define FLT_POST_SHIFT 1\n" in render(case, "cmsis", name="flt")


def test_a_float64_design_is_written_for_the_float32_kernel():
    assert render(make_design(), "cmsis") == render(make_design(arithmetic="f32"), "cmsis")
