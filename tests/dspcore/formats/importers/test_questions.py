"""Questions for ambiguous files, warnings for suspect ones, and errors for invalid or oversized ones."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat

from dspcore.errors import FileError
from dspcore.formats.importers.detection import import_design, is_coefficient_file
from dspcore.formats.importers.result import WarningCode
from dspcore.io.errors import ErrorCode
from tests.dspcore.formats.importers.samples import (
    MONIC_SOS,
    RATE_HZ,
    SAMPLES,
    SOS,
    A,
    B,
    assert_rejected,
    format_table,
    format_words,
    list_warning_codes,
    run_import,
    save_to_bytes,
)

FREQUENCIES_HZ = np.linspace(10, 23_000, 100)
EITHER_SIGN = "0.2, 0.4, 0.2, 0.3, 0.1"


def import_response(path, **answers):
    result = run_import(path, **answers)
    return result.get_design(path).filter.response(FREQUENCIES_HZ), result


def compute_response(b, a):
    return signal.freqz(b, a, FREQUENCIES_HZ, fs=RATE_HZ)[1]


@pytest.mark.parametrize(
    ("text", "field", "answer", "b", "a"),
    [
        (EITHER_SIGN, "sign", "standard", [0.2, 0.4, 0.2], [1, 0.3, 0.1]),
        (EITHER_SIGN, "sign", "negated", [0.2, 0.4, 0.2], [1, -0.3, -0.1]),
        ("0.1 0.5 0.3 0.05", "layout", "fir", [0.1, 0.5, 0.3, 0.05], [1]),
        ("lo_b = [1 1]; lo_a = [1 0.5]; hi_b = [1 -1]; hi_a = [1 0.2];", "pick", "hi_b", [1, -1], [1, 0.2]),
        ("q15_t c[] = {4096, 0, 8192, 4096, 8192, -4096};", "post_shift", 1, [1, 2, 1], [4, -2, 1]),
    ],
)
def test_an_open_question_names_its_field_and_its_answer_is_applied(file, text, field, answer, b, a):
    with pytest.raises(FileError) as raised:
        import_response(file(text))
    assert raised.value.field == field
    np.testing.assert_allclose(
        import_response(file(text), **{field: answer})[0], compute_response(b, a), atol=1e-12
    )


def test_the_file_name_determines_the_sign_and_is_reported(file):
    actual, result = import_response(file(EITHER_SIGN, "eq.cmsis"))
    np.testing.assert_allclose(actual, compute_response([0.2, 0.4, 0.2], [1, -0.3, -0.1]))
    assert result.questions["sign"].answer == "negated"
    report = result.design.chain[0].recipe.reading
    assert "Sign: negated" in report and "file's name" in report


def test_the_rate_is_read_from_the_file_or_required(file):
    assert import_design(file(f"% Fs = 44.1 kHz\n{format_table(SOS)}")).sample_rate_hz == 44_100
    with pytest.raises(FileError) as raised:
        import_design(file(format_table(SOS)))
    assert raised.value.field == "sample_rate_hz"


def test_the_encoding_applies_to_the_file_and_to_included_files(file):
    file("Channel: зал\nPreamp: -6 dB".encode("cp1251"), "зал.txt")
    path = file("Include: зал.txt".encode("cp1251"))
    design = import_design(path, sample_rate_hz=RATE_HZ, encoding="cp1251", pick="зал")
    assert design.filter.gain_db([100]) == pytest.approx(-6)
    with pytest.raises(FileError) as raised:
        import_design(path, sample_rate_hz=RATE_HZ, encoding="nope")
    assert raised.value.field == "encoding"


@pytest.mark.parametrize("order", [2, 4, 6])
def test_a_numerator_that_starts_with_a_delay_is_not_read_as_a_row_number(file, order):
    b, a = signal.butter(order, 0.3)
    b[0] = 0
    np.testing.assert_allclose(
        import_response(file(format_table([b, a])), layout="ba-rows")[0], compute_response(b, a), atol=1e-9
    )


def test_a_numerator_that_is_called_a_is_recognized(file):
    actual, result = import_response(
        file(f"float ACoef[7] = {{{format_table(B)}}};\nfloat BCoef[7] = {{{format_table(A)}}};")
    )
    np.testing.assert_allclose(actual, compute_response(B, A), atol=1e-9)
    assert (result.questions["layout"].answer, result.warnings[0].code) == ("swapped", WarningCode.AMBIGUOUS)


@pytest.mark.parametrize(
    ("content", "answers", "code"),
    [
        (save_to_bytes(savemat, {"SOS": MONIC_SOS}), {}, WarningCode.UNSCALED_GAIN),
        (f"fs = 8000\n{format_table(SOS)}", {}, WarningCode.RATE_MISMATCH),
        (format_words(2**14), {"post_shift": 1, "sign": "standard"}, WarningCode.UNSTABLE_SIGN),
        ("b = [1 0]; a = [1 -1.5];", {}, WarningCode.UNSTABLE),
        (format_table(np.round(signal.butter(6, 0.1), 4)), {}, WarningCode.LOW_PRECISION),
        (format_table(signal.butter(12, 0.01)), {}, WarningCode.LOW_PRECISION),
        ("z = []; p = [-2+3i, -2-3i]; k = 13;", {}, WarningCode.ANALOG_POLES),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_suspect_file_is_read_with_a_warning(file, content, answers, code):
    assert code in list_warning_codes(import_response(file(content), **answers)[1])


@pytest.mark.parametrize(
    ("content", "code", "value"),
    [
        ("x" * (2**20 + 1), ErrorCode.LIMIT, 50_000),
        ("0.5\n" * (2**18 + 1), ErrorCode.LIMIT, 262_144),
        (format_table(np.tile(SOS, (200, 1))), ErrorCode.LIMIT, 512),
        ("sos = [" + "-(1.5) " * 50_001 + "]", ErrorCode.LIMIT, 50_000),
        ("sos = " + "[" * 40 + "1.5" + "]" * 40, ErrorCode.LIMIT, 16),
        ('{"a":' * 5000 + "1" + "}" * 5000, ErrorCode.LIMIT, 16),
        ("Filter: ON PK Gain 3 dB Q 1 Fc `f0`", ErrorCode.UNSUPPORTED, "`f0`"),
        ("Copy: L=R\nPreamp: -3 dB", ErrorCode.UNSUPPORTED, "Copy"),
        ("sos = [[1, 2, 1, ..., 0.5]]", ErrorCode.MISSING, "..."),
        ("b = [1 2 1]; a = poly([0.5 0.5]);", ErrorCode.NOT_A_NUMBER, "poly"),
        ("taps\n0.1\nabout 0.2\n0.1", ErrorCode.NOT_A_NUMBER, "about 0.2"),
        ("|1|0|0|1|0|0|\n|1|0|0|1|0|0|\n|1 0,0.1234567|", ErrorCode.NOT_A_NUMBER, "1 0,0.1234567"),
        ("biquad1,\nb0=1,\nb1=0,\nb2=0,\na1=0.5", ErrorCode.MISSING, "a2"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_invalid_or_oversized_content_is_rejected(file, content, code, value):
    assert_rejected(run_import(file(content)), code, value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1 " * (2**23 + 1), "limit of 16 MB"),
        (format_table(np.tile(SOS, (200, 1))), "sections: found at least 600, and the import limit is 512"),
        (
            f"b = [1 0.5]; a = [{format_table(1 / np.arange(1.0, 300), ' ')}];",
            "factoring into sections is 256",
        ),
        (save_to_bytes(np.savez, sos=np.array([{}], object)), "never loaded"),
        ("Preamp: -3 dB\nCopy: L=R", "Line 2: The command 'Copy'"),
        (format_table(SOS).replace(repr(float(SOS[0, 0])), "about 0.0093362", 1), "Line 1"),
    ],
    ids=["file size", "section count", "order", "pickle", "command", "first cell"],
)
def test_the_message_of_a_file_error_names_the_limit_or_the_location(file, content, message):
    with pytest.raises(FileError, match=message):
        import_response(file(content))


def test_coefficient_files_are_distinguished_from_measurements(file, rng):
    assert [name for name, sample in SAMPLES.items() if not is_coefficient_file(file(sample.content))] == []
    assert is_coefficient_file(file(EITHER_SIGN))
    taps, ring_down = signal.firwin(601, 0.2), np.exp(-np.arange(600) / 50) * np.cos(np.arange(600)) / 20
    assert is_coefficient_file(file(format_table(np.rint(taps[:, None] * 2**15))))
    assert is_coefficient_file(file(save_to_bytes(savemat, {"Num": taps})))
    assert not is_coefficient_file(file(format_table(ring_down[:, None])))
    assert not is_coefficient_file(file(save_to_bytes(savemat, {"pulse": ring_down, "fs": 100})))
    assert not is_coefficient_file(file("0.5 2 7\n0.6 5 -1\n"))
    for shape in [(rows, columns) for rows in (30, 200, 900) for columns in (1, 2, 3, 5, 6)]:
        assert not is_coefficient_file(file(format_table(rng.normal(size=shape)))), shape
