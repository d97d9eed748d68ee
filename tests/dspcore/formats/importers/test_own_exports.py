"""Every export is read back as the filter that was written, or rejected as unsupported."""

import numpy as np
import pytest
from scipy import signal

from dspcore import Design, Filter, Target, export_design, import_design, realize
from dspcore.filters import Fir
from dspcore.io.errors import ErrorCode
from tests.dspcore.formats.importers.samples import assert_rejected, run_import

FREQUENCIES_HZ = np.linspace(0, 4000, 33)
SECTIONS = Filter.from_sos(signal.butter(4, 0.2, output="sos"), sample_rate_hz=8000).stages
# Taps that are not symmetric expose a reversed order.
TAPS = (Fir(tuple(0.9 * signal.minimum_phase(signal.firwin(13, 0.3)))),)
FIR_FORMATS = ["c", "cmsis", "python", "matlab", "json", "csv", "mat", "npz", "sox", "ffmpeg", "camilladsp"]


def export_stages(path, stages, format_name, **target):
    design = Design.of(Filter(8000, stages), sample_rate_hz=8000, target=Target(**target))
    export_design(design, format_name, path, force=True)
    return realize(design).filter.response(FREQUENCIES_HZ)


@pytest.mark.parametrize(
    ("format_name", "stages"),
    [(name, TAPS) for name in (*FIR_FORMATS, "wav", "coe")]
    + [(name, SECTIONS + TAPS) for name in FIR_FORMATS if name != "csv"],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_exported_taps_round_trip_alone_or_after_sections(tmp_path, format_name, stages):
    expected = export_stages(tmp_path / "flt", stages, format_name, arithmetic="q15")
    filter = import_design(tmp_path / "flt", sample_rate_hz=8000).filter
    np.testing.assert_allclose(filter.response(FREQUENCIES_HZ), expected, atol=1e-6)
    assert [type(stage) for stage in filter.stages] == [type(stage) for stage in stages]


@pytest.mark.parametrize(
    ("format_name", "stages", "structure", "language"),
    [
        ("verilog", SECTIONS, "cascade", "Verilog"),
        ("verilog", TAPS, "cascade", "Verilog"),
        ("c", SECTIONS, "state-variable", "C"),
    ],
)
def test_code_whose_numbers_are_not_sections_or_taps_is_rejected(
    tmp_path, format_name, stages, structure, language
):
    export_stages(tmp_path / "flt", stages, format_name, arithmetic="q15", structure=structure)
    assert_rejected(run_import(tmp_path / "flt", 8000), ErrorCode.UNSUPPORTED, language)


@pytest.mark.parametrize("format_name", ["c", "json", "coe"])
@pytest.mark.parametrize(
    "target", [{"arithmetic": "q15"}, {"arithmetic": "q31", "data_bits": 18, "coefficient_bits": 14}]
)
def test_scaled_taps_and_short_words_round_trip(tmp_path, format_name, target):
    expected = export_stages(
        tmp_path / "flt", (Fir(signal.firwin(301, 0.01, window="blackman")),), format_name, **target
    )
    filter = import_design(tmp_path / "flt", sample_rate_hz=8000).filter
    np.testing.assert_allclose(filter.response(FREQUENCIES_HZ), expected, atol=1e-9)


@pytest.mark.parametrize("section_count", [2, 4, 7])
def test_the_neon_table_of_a_cmsis_header_is_not_a_second_filter(tmp_path, section_count):
    stages = Filter.from_sos(signal.butter(2 * section_count, 0.3, output="sos"), sample_rate_hz=8000).stages
    expected = export_stages(tmp_path / "flt.h", stages, "cmsis", arithmetic="f32", structure="transposed")
    result = run_import(tmp_path / "flt.h", 8000)
    np.testing.assert_allclose(result.design.filter.response(FREQUENCIES_HZ), expected, atol=1e-5)
    assert not result.warnings


def test_the_source_file_of_a_split_export_round_trips(tmp_path):
    design = Design.of(
        Filter(8000, SECTIONS + TAPS),
        sample_rate_hz=8000,
        target=Target(arithmetic="q15", structure="cascade"),
    )
    export_design(design, "c", tmp_path / "flt", split=True, self_test=True, force=True)
    assert_rejected(run_import(tmp_path / "flt.h"), ErrorCode.MISSING, "flt.c")
    response = import_design(tmp_path / "flt.c").filter.response(FREQUENCIES_HZ)
    np.testing.assert_allclose(response, realize(design).filter.response(FREQUENCIES_HZ), atol=1e-9)
