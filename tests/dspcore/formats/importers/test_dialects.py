import contextlib
import os

import numpy as np
import pytest
from scipy import signal

from dspcore.errors import DspError
from dspcore.formats.importers.result import OpenQuestionError, Topic, WarningCode
from dspcore.io.errors import ErrorCode
from tests.dspcore.formats.importers.samples import (
    RATE_HZ,
    SAMPLES,
    SOS,
    format_table,
    list_warning_codes,
    run_import,
)

FREQUENCIES_HZ = np.linspace(0, RATE_HZ / 2, 200)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_dialect_gives_the_same_filter_without_a_question_or_a_warning(name):
    result = run_import(SAMPLES[name].content)
    design = result.get_design()
    expected = signal.freqz_sos(SOS, FREQUENCIES_HZ, fs=RATE_HZ)[1]
    assert np.abs(design.filter.response(FREQUENCIES_HZ) - expected).max() < SAMPLES[name].tolerance
    assert len(design.filter.stages) == 3
    assert result.warnings == ()
    assert {Topic.FORMAT, Topic.LAYOUT, Topic.GAIN, Topic.RATE} <= result.summary.keys()


@pytest.mark.parametrize("separator", [", ", ",\t"])
def test_a_comma_before_white_space_separates_numbers_with_decimal_commas(separator):
    text = "\n".join(separator.join(str(value).replace(".", ",") for value in row) for row in SOS)
    assert run_import(text).get_design().filter.sos == pytest.approx(SOS)


def list_unlabelled_layouts(sos):
    five, (b, a) = sos[:, [0, 1, 2, 4, 5]], signal.sos2tf(sos)
    b, a = (polynomial[: np.flatnonzero(np.abs(b) + np.abs(a))[-1] + 1] for polynomial in (b, a))
    negated = five * [1, 1, 1, -1, -1]
    return sos, sos.T, sos.ravel(), five, negated, negated.ravel(), np.array([b, a]), np.c_[b, a]


@pytest.mark.parametrize("seed", range(int(os.environ.get("DSP_WORKBENCH_FUZZ", "8"))))
def test_unlabelled_numbers_import_correctly_or_raise_a_question(seed):
    rng = np.random.default_rng(seed)
    for family in ("butter", "cheby1", "cheby2", "ellip"):
        band = rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
        edges = np.sort(rng.uniform(0.05, 0.95, 2)) if band.startswith("band") else rng.uniform(0.05, 0.95)
        order = rng.integers(1, 4 if band.startswith("band") else 8)
        sos = signal.iirfilter(order, edges, 1, 40, band, ftype=family, output="sos")
        expected = signal.freqz_sos(sos, FREQUENCIES_HZ, fs=RATE_HZ)[1]
        for numbers in list_unlabelled_layouts(sos):
            with contextlib.suppress(OpenQuestionError):
                response = run_import(format_table(numbers)).get_design().filter.response
                assert np.abs(response(FREQUENCIES_HZ) - expected).max() < 1e-4, format_table(numbers)


def read_column(cells):
    result = run_import("\r\n".join(cells))
    return result.get_design().filter.ba[0].tolist(), list_warning_codes(result)


@pytest.mark.parametrize("empty", ["", '""'])
@pytest.mark.parametrize("blank_index", range(1, 20))
def test_an_empty_cell_in_a_column_of_taps_gives_an_error_or_a_warning(blank_index, empty):
    linear = signal.firwin(21, 0.33).round(8)
    for taps in (linear, signal.minimum_phase(signal.firwin(41, 0.33))):
        cells = [empty if index == blank_index else repr(tap) for index, tap in enumerate(taps.tolist())]
        if taps is linear and blank_index != 10:
            with pytest.raises(DspError) as raised:
                read_column(cells)
            assert (raised.value.code, raised.value.line) == (ErrorCode.MISSING, blank_index + 1)
        else:
            assert WarningCode.BLANK_LINE in read_column(cells)[1]


@pytest.mark.parametrize("blanks", [[3], [8, 16], range(1, 21)])
def test_blank_lines_that_only_format_a_column_are_ignored(blanks):
    taps = signal.firwin(21, 0.33).round(8).tolist()
    assert read_column("\r\n" * (index in blanks) + repr(tap) for index, tap in enumerate(taps)) == (taps, [])
