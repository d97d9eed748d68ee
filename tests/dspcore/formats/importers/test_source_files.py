"""Programs and headers, in which names are unreliable and integer words need a scale."""

import numpy as np
import pytest
from scipy import signal

from dspcore.formats.importers.detection import find_alternatives
from dspcore.formats.importers.result import OpenQuestionError, WarningCode
from dspcore.io.errors import ErrorCode
from dspcore.progress import ignore_progress
from tests.dspcore.formats.importers.samples import (
    assert_rejected,
    format_table,
    list_warning_codes,
    run_import,
)

FREQUENCIES_HZ = np.linspace(0, 4000, 41)
B, A = signal.butter(2, 500, fs=8000)
FIVE = np.r_[B, A[1:]]
NEGATED = FIVE * [1, 1, 1, -1, -1]
TAPS = signal.firwin(15, 900, fs=8000)
ASYMMETRIC_TAPS = signal.minimum_phase(signal.firwin(41, 900, fs=8000))
OTHER_B, OTHER_A = signal.butter(2, 1500, fs=8000)


def format_list(values, cell=repr):
    return format_table(values, ", ", cell=cell)


def format_words(values, fraction_bits, cell=str):
    return format_list(np.rint(np.asarray(values) * 2**fraction_bits).astype(np.int64), cell)


def format_float32_words(values):
    return format_list(np.asarray(values, np.float32).view(np.uint32), "0x{:08X}".format)


def format_labelled(line, values):
    return "".join(
        line.format(n, v) for n, v in zip(("b0", "b1", "b2", "a1", "a2"), values.tolist(), strict=True)
    )


def import_text(text, **answers):
    result = run_import(text, 8000, **answers)
    return result.get_design(), result


def assert_response(design, b, a=1, tolerance=1e-6):
    np.testing.assert_allclose(
        design.filter.response(FREQUENCIES_HZ), signal.freqz(b, a, FREQUENCIES_HZ, fs=8000)[1], atol=tolerance
    )


SECTION = f"float iir[5] = {{{format_list(NEGATED)}}};\n"
SECTIONS = {
    "a pointer is no pole": SECTION + "void clear(State *pState) { pState->z = 0; p = 0; }",
    "a set-up function": SECTION
    + "void init(F *f) { f->b0 = 1; f->b1 = 0; f->b2 = 0; f->a1 = 0; f->a2 = 0; }",
    "a copy from an array": SECTION + "void init(F *f) { f->b0 = c[0]; f->b1 = c[1]; f->a1 = c[3]; }",
    "copied constants": format_labelled("const float {} = {};\n", FIVE)
    + format_labelled("f->{0} = {0};\n", FIVE),
    "an include is no sign": '#include "arm_math.h"\n#include <cmsis_os.h>\n'
    + format_labelled("float {} = {};\n", FIVE),
    "tables of lengths": (
        f"int b_len[3] = {{1,3,1}};\nfloat b[3][3] = {{{{{B[0]}, 0, 0}}, {{1, 2, 1}}, {{1, 0, 0}}}};\n"
        f"int a_len[3] = {{1,3,1}};\nfloat a[3][3] = {{{{1, 0, 0}}, {{{format_list(A)}}}, {{1, 0, 0}}}};"
    ),
    "an order in a comment": f"// a1, a2, b0, b1, b2\nfloat c[] = {{{format_list(FIVE[[3, 4, 0, 1, 2]])}}};",
    "an order from b2 down": (
        f"/* b2 b1 b0 -a2 -a1 */\nfloat c[] = {{{format_list(NEGATED[[2, 1, 0, 4, 3]])}}};"
    ),
    "a gain set in a function": (
        f"float c[5] = {{1, 2, 1, {format_list(-A[1:])}}};\nvoid run(void) {{ LowScaleValue = {B[0]}f; }}"
    ),
    "a gain that divides": (
        f"#define GAIN {1 / B[0]}\nfloat b[] = {{1, 2, 1}};\nfloat a[] = {{{format_list(A)}}};"
    ),
    "a gain in dB that was asked for": "Gain = 6\n" + format_labelled("{} = {}\n", FIVE),
    "a label after each value": "float c[] = {\n"
    + "".join(
        f"  {v!r}, // {n}\n" for n, v in zip(("A2", "A1", "B2", "B1", "B0"), FIVE[::-1].tolist(), strict=True)
    )
    + "};",
    "a macro for each word": f"coeff_t iir[] = {{{format_list(NEGATED, 'TO_FIXED({!r})'.format)}}};",
    "words with a on top": (
        f"#define DCgain 16\nlong ACoef[] = {{{format_words(B, 28)}}};\n"
        f"long BCoef[] = {{{format_words(A, 24)}}};"
    ),
    "float32 patterns": format_float32_words(NEGATED).replace(" ", "\n"),
    "labelled float32 patterns": format_labelled(
        "#define EQ_{} {:#x}\n", FIVE.astype(np.float32).view(np.uint32)
    ),
    "Q2.30": f"// Q2.30\nint32_t biquad[] = {{{format_words(NEGATED, 30)}}};",
    "fraction bits": "#define FRAC_BITS 28\n" + format_labelled("#define LP_{} {:.0f}\n", FIVE * 2**28),
    "5.23 in 28 bits": (
        f"/* 5.23 */\nint eq_coef[] = {{{format_words(NEGATED, 23, lambda v: hex(v % 2**28))}}};"
    ),
    "SigmaStudio": "".join(
        f"#define MOD_EQ_STAGE0_{name}_ADDR {n}\n"
        f"#define MOD_EQ_STAGE0_{name}_FIXPT {round(v * 2**23) % 2**28:#010x}\n"
        f"#define MOD_EQ_STAGE0_{name}_VALUE SIGMASTUDIOTYPE_FIXPOINT_CONVERT({v})\n"
        for n, (name, v) in enumerate(zip(("B0", "B1", "B2", "A1", "A2"), NEGATED.tolist(), strict=True))
    ),
}


@pytest.mark.parametrize("name", SECTIONS)
def test_the_section_is_found_among_other_numbers(name):
    assert_response(import_text(SECTIONS[name])[0], B, A, 1e-5)


def format_tfilter(scale_bits):
    head = "/*\nFIR filter designed with\nhttp://t-filter.appspot.com\n\nsampling frequency: 8000 Hz\n\n"
    bands = "fixed point precision: 16 bits\n\n* 0 Hz - 400 Hz\n  gain = 1\n*/\n"
    return head + bands, format_words(TAPS, scale_bits).replace(" ", "\n  ")


FIRS = {
    "MATLAB": (
        f"/* Direct-Form FIR */\nconst int BL = 15;\nconst real64_T B[15] = {{{format_list(TAPS)}}};",
        1e-12,
    ),
    "MATLAB s16,17": (
        f"/* FIR\n * Numerator : s16,17 -> x\n */\nconst int16_T B[15] = {{{format_words(TAPS, 17)}}};",
        1e-4,
    ),
    "MATLAB s8,8": (
        f"/* FIR\n * Numerator : s8,8 -> x\n */\nconst char B[15] = {{{format_words(TAPS, 8)}}};",
        0.02,
    ),
    "TFilter at 2^16": (
        "{}static int filter_taps[FILTER_TAP_NUM] = {{\n{}\n}};".format(*format_tfilter(16)),
        1e-3,
    ),
    "TFilter at 2^15": (
        "{}static int filter_taps[FILTER_TAP_NUM] = {{\n{}\n}};".format(*format_tfilter(15)),
        1e-3,
    ),
    "an array's body alone": ("".join(format_tfilter(16)), 1e-3),
    "Q15 in a comment": (f"// Q15\n{format_words(TAPS, 15)}".replace(", ", ",\n"), 1e-3),
    "Q31 by its type": (f"const q31_t lowpass[] = {{{format_words(TAPS, 31)}}};", 1e-8),
    "unsigned words": (
        f"uint16_t taps_q15[] = {{{format_words(TAPS, 15, lambda v: str(v % 2**16))}}};",
        1e-3,
    ),
    "float32 patterns": (format_float32_words(TAPS), 1e-6),
    "coe in hexadecimal": (
        "; 17 fraction bits\nRadix = 16;\nCoefficient_Width = 18;\nCoefData = "
        + format_words(TAPS, 17, lambda v: f"{v % 2**18:05x}")
        + ";",
        1e-4,
    ),
    "coe of real numbers": (f"radix=10;\ncoefdata={format_list(TAPS)}; the end", 1e-12),
    "a blank line among them": (f"{format_table(TAPS[:7, None])}\n\n{format_table(TAPS[7:, None])}", 1e-12),
    "numbered rows": (format_table(np.c_[range(15), TAPS]), 1e-12),
    "b with an a of 1": (f"b = [{format_list(TAPS)}]; a = 1;", 1e-12),
    "beside a test signal": (
        f"float in[6] = {{3, 90, -71, 8, 2, 66}};\nfloat lp[] = {{{format_list(TAPS)}}};",
        1e-12,
    ),
    "REW's impulse response": (
        f"* Impulse Response data saved by REW\n15 // Response length\n1.25E-4 // Sample interval (seconds)\n"
        f"0.0 // Start time (seconds)\n* Data start\n{format_table(TAPS[:, None])}",
        1e-12,
    ),
    "VHDL": (f"-- Q15\nconstant TAPS : words(0 to 14) := ({format_words(TAPS, 15)});", 1e-3),
    "JSON": (f'{{"fs": 8000, "taps": [{format_list(TAPS)}]}}', 1e-12),
    "SoX": (f"fir {format_table(TAPS, ' ')}", 1e-12),
}


@pytest.mark.parametrize("name", FIRS)
def test_taps_import_as_an_fir_stage_at_their_stated_scale(name):
    design, _ = import_text(FIRS[name][0])
    (stage,) = design.filter.stages
    np.testing.assert_allclose(stage.taps, TAPS, atol=FIRS[name][1] / 4)


def test_taps_for_arm_fir_are_stored_last_first():
    text = f"float32_t firCoeffs[] = {{{format_list(ASYMMETRIC_TAPS[::-1])}}};\n"
    text += "void f() { arm_fir_init_f32(&s, 21, firCoeffs, x, 1); }"
    assert_response(import_text(text)[0], ASYMMETRIC_TAPS)
    assert_response(
        import_text(f"float firCoeffs[] = {{{format_list(ASYMMETRIC_TAPS)}}};")[0], ASYMMETRIC_TAPS
    )


@pytest.mark.parametrize(
    ("text", "answer", "b", "a"),
    [
        (format_words(TAPS, 15), {"post_shift": 0}, TAPS, 1),
        (format_words(TAPS, 17), {"post_shift": -2}, TAPS, 1),
        (f"radix=10;\ncoefdata={format_words(TAPS, 19)};", {"fraction_bits": 19}, TAPS, 1),
        (format_list(TAPS, lambda v: f"32768 * {v!r}"), {"post_shift": 0}, TAPS, 1),
        (f"// Q15\nshort biquad[] = {{{format_words(NEGATED, 14)}}};", {"post_shift": 1}, B, A),
        (f"// Q8\nshort taps[] = {{{format_words(TAPS, 15)}}};", {"post_shift": 0}, TAPS, 1),
        (format_labelled("#define EQ_{} {:.0f}\n", FIVE * 2**23), {"fraction_bits": 23}, B, A),
        (
            f"short b[] = {{{format_words(B, 14)}}};\nshort a[] = {{{format_words(A[1:], 14)}}};",
            {"post_shift": 1, "layout": "five"},
            B,
            A,
        ),
    ],
)
def test_integer_words_without_a_scale_raise_a_question(text, answer, b, a):
    with pytest.raises(OpenQuestionError) as raised:
        import_text(text)
    assert raised.value.field in ("post_shift", *answer)
    assert_response(import_text(text, **answer)[0], b, a, 2e-3)


def test_each_answer_to_a_question_has_its_filter_and_the_likeliest_is_first():
    text = format_words(TAPS, 15)
    result = run_import(text, 8000)
    assert (result.design, result.open_question.field) == (None, "post_shift")
    _, answers, designs = zip(*find_alternatives(text, result, 3, ignore_progress), strict=True)
    assert answers[0] == {"post_shift": "0"}
    assert sorted(round(design.filter.gain_db([0])[0]) for design in designs) == [-6, 0, 6]


@pytest.mark.parametrize(
    ("text", "code", "value"),
    [
        (
            "gain_dB = [-9 -3.5 -1.2 0.5];\nf = [100 300 900 2000];\n[b, a] = yulewalk(2, f, g);",
            ErrorCode.NO_FILTER,
            [("'gain_dB'", 1, 4), ("'f'", 1, 4)],
        ),
        ("float f(float x) {\n  y = 0.02*x + 1.56*y1 - 0.64*y2;\n  y2 = y1;\n}", ErrorCode.NO_FILTER, []),
        ("Eq DC = { gain: 1.0, sos: {{-1.0, 0.0, 0.9995, 0}} };", ErrorCode.SHAPE, (1, 4)),
        (
            "#define N 3\nfloat b0 = 0.2, b1 = 0.4, b2 = 0.2, a1 = -2 * cos(w), a2 = r * r;",
            ErrorCode.NOT_A_NUMBER,
            "cos",
        ),
        (
            f"float taps[] = {{\n#if 1\n{format_list(TAPS)}\n#else\n{format_list(TAPS)}\n#endif\n}};",
            ErrorCode.UNSUPPORTED,
            "#if 1",
        ),
        (
            "Number,Enabled,Control,Type,Frequency(Hz),Gain(dB),Q\n1,yes,Auto,PK,100,3,1",
            ErrorCode.SHAPE,
            "1,yes,Auto,PK,100,3,1",
        ),
    ],
)
def test_an_unreadable_program_is_rejected_with_its_cause(text, code, value):
    assert_rejected(run_import(text, 8000), code, value)


@pytest.mark.parametrize(
    ("text", "field"),
    [
        (f"float b[3] = {{{format_list(B)}}};\nfloat a[2] = {{{format_list(-A[1:])}}};", "layout"),
        (
            "void f(int fs) {\nif (fs == 8000) {\n"
            + format_labelled("{} = {};", FIVE)
            + "} else {\n"
            + format_labelled("{} = {};", FIVE * 0.9)
            + "}}",
            "pick",
        ),
        ("20\n" + format_table(0.5 * (-0.6) ** np.arange(20.0)[:, None]), "layout"),
        ("float weights[5] = {1.2, 0.4, 0.3, 1.1, 0.5};", "layout"),
        (
            f"// for arm_biquad_cascade_df1_f32\nfloat c[] = {{{format_list(FIVE)}}};",
            "sign",
        ),
        (f"float x_coef[] = {{{format_list(B)}}};\nfloat y_coef[] = {{{format_list(A[1:])}}};", "pick"),
        (f"lp_b = [{format_list(B)}]; lp_a = [{format_list(A)}]; fir_taps = [{format_list(TAPS)}];", "pick"),
    ],
)
def test_an_ambiguous_program_leaves_a_question_open(text, field):
    result = run_import(text, 8000)
    assert (result.design, result.open_question.field) == (None, field)


def test_each_filter_gets_the_gain_that_fits_it():
    text = (
        f"float lowCoeffs[5] = {{1, 2, 1, {format_list(-A[1:])}}};\nfloat ScaleValue = {B[0]};\n"
        f"float midCoeffs[5] = {{1, 2, 1, {format_list(-OTHER_A[1:])}}};\nfloat midScale = {OTHER_B[0]};"
    )
    assert_response(import_text(text, pick="lowCoeffs")[0], B, A)
    assert_response(import_text(text, pick="midCoeffs", sign="negated")[0], OTHER_B, OTHER_A)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize("text", ["b = [{}]; a = [{}];", "Filter: ON IIR Order 2 Coefficients {} {}"])
def test_an_implausible_gain_gives_a_warning(text, factor):
    _, result = import_text(text.format(format_table(factor * B, " "), format_table(A, " ")))
    assert list_warning_codes(result) == [WarningCode.IMPLAUSIBLE_GAIN]


@pytest.mark.parametrize(
    "notation", ["{}", "taps = [{}]", "const double h_fir[] = {{\n{}\n}};", '{{"taps": [{}]}}']
)
def test_a_list_of_taps_may_be_far_longer_than_other_text(rng, notation):
    taps = rng.normal(size=60_000) * np.exp(-np.arange(60_000) / 5000) / 100
    design, _ = import_text(notation.format(format_table(taps[:, None], end=",\n")))
    assert design.filter.stages[0].taps == tuple(taps)
