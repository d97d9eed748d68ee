"""Words that overflow their declared type, and numerators that rounded to 0."""

import pytest

from dspcore.formats.importers.result import WarningCode
from dspcore.io.errors import ErrorCode
from tests.dspcore.formats.importers.samples import assert_rejected, run_import


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("const q15_t coeffs[6] = {1200, 0, 2400, 1200, 45000, -20000}; // postShift = 1", 45000),
        ("const int16_t fir_taps[5] = {-200, 9000, 40000, 9000, -200}; // Q15", 40000),
        ("const int16_t b0 = 100, b1 = 200, b2 = 100, a1 = -59000, a2 = 27000;", -59000),
        ("const short b[3] = {1, 2, 1};\nconst short a[3] = {32767, -59000, 27000};", -59000),
        ("const int16_t t[5] = {0x100, 0x2000, 0x12345, 0x2000, 0xFFFFFF38}; // Q15", 0x12345),
        ("radix=10;\ncoefficient_width=12;\ncoefdata=-20,900,3000,900,-20;", 3000),
    ],
)
def test_a_word_outside_its_type_is_named(file, text, word):
    assert_rejected(run_import(file(text), 8000), ErrorCode.OUT_OF_RANGE, word)


@pytest.mark.parametrize(("type_name", "is_reported"), [("int16_t", True), ("uint16_t", False)])
def test_an_unsigned_word_is_twos_complement_with_a_warning_in_a_signed_type(file, type_name, is_reported):
    result = run_import(
        file(f"const {type_name} taps[5] = {{65336, 9000, 15000, 9000, 65336}}; // Q15"), 8000
    )
    assert result.design.filter.stages[0].taps[0] == -200 / 32768
    assert (WarningCode.WORD_OVERFLOW in [warning.code for warning in result.warnings]) == is_reported


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("const q15_t coeffs[6] = {0, 0, 0, 0, 32700, -16320}; // postShift = 1", "the filter"),
        (
            "q15_t coeffs[12] = {100,0,200,100,30000,-14000, 0,0,0,0,32700,-16320}; // postShift = 1",
            "section 2",
        ),
        ("int16_t b[3] = {0, 0, 0};\nint16_t a[3] = {16384, -32700, 16320};", "the filter"),
        ("b = [0.0000 0.0000 0.0000]\na = [1 -1.999 0.9991]", "the filter"),
        ("const q15_t fir_taps[5] = {0, 0, 0, 0, 0};", "'fir_taps'"),
    ],
)
def test_a_numerator_that_rounded_to_zero_is_named(file, text, label):
    assert_rejected(run_import(file(text), 8000), ErrorCode.ZERO_NUMERATOR, label)
