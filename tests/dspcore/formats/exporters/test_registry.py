"""Behaviour that all formats share."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Structure, Target
from dspcore.design.design import Design, Member
from dspcore.design.imported import Imported
from dspcore.errors import DspError, SpecError, TargetError
from dspcore.filters import Biquad, DelayLine
from dspcore.fir import MovingAverage
from dspcore.formats.exporters import FORMATS, Group, export_design, make_identifier, render
from dspcore.formats.importers.detection import read_coefficients
from dspcore.formats.importers.result import ImportOptions
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.io.errors import ErrorCode
from dspcore.realization import fit, judge, realize
from dspcore.recipes.registry import RECIPES
from dspcore.special.equalizers import Peak
from tests.dspcore.formats.exporters.designs import COMBS, FIRS, RATE_HZ, make_design

MASK_RECIPE = MaskRecipe.make_example(RATE_HZ)
FREQUENCIES_HZ = np.linspace(0, RATE_HZ / 2, 301)
SECTION_FORMATS = [
    name for name in FORMATS if name not in ("parametric", "graphiceq", "coe", "wav", "verilog")
]
IMPORTABLE_FORMATS = [name for name in SECTION_FORMATS if name != "report"]


def read_back(case, format_name):
    options = ImportOptions(sample_rate_hz=None if FORMATS[format_name].stores_sample_rate else RATE_HZ)
    content = render(case, format_name, self_test=FORMATS[format_name].has_self_test)
    result = read_coefficients(content, options)
    return result.get_design().filter.response(FREQUENCIES_HZ), result


@pytest.mark.parametrize("arithmetic", ["f64", "q15", "q31"])
@pytest.mark.parametrize("format_name", IMPORTABLE_FORMATS)
def test_a_cascade_reads_back_with_its_rate_and_no_question(format_name, arithmetic):
    case = FORMATS[format_name].prepare_design(make_design(arithmetic=arithmetic))
    response, result = read_back(case, format_name)
    tolerance = 1e-6 if case.target.arithmetic == "f32" else 1e-13
    np.testing.assert_allclose(response, realize(case).filter.response(FREQUENCIES_HZ), atol=tolerance)
    assert result.warnings == ()


@pytest.mark.parametrize("structure", [Structure.PARALLEL, Structure.DIRECT])
@pytest.mark.parametrize("format_name", IMPORTABLE_FORMATS)
def test_another_structure_reads_back_or_is_rejected(format_name, structure):
    case = make_design(structure=structure)
    if not FORMATS[format_name].supports_target(case.target) or format_name == "c":
        with pytest.raises(DspError) as caught:
            read_back(case, format_name)
        error = caught.value.__cause__ or caught.value
        if FORMATS[format_name].supports_target(case.target):
            assert error.code is ErrorCode.UNSUPPORTED
        else:
            assert error.field == "format"
    else:
        np.testing.assert_allclose(
            read_back(case, format_name)[0], case.filter.response(FREQUENCIES_HZ), atol=1e-11
        )


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("format_name", ["json", "python", "matlab"])
def test_delay_lines_read_back(format_name, structure):
    case = make_design(COMBS, structure=structure)
    np.testing.assert_allclose(
        read_back(case, format_name)[0], case.filter.response(FREQUENCIES_HZ), atol=1e-12
    )


@pytest.mark.parametrize(
    "format_name", [name for name in IMPORTABLE_FORMATS if not FORMATS[name].supports_delay_lines]
)
def test_a_format_of_biquads_factors_a_short_delay_and_rejects_a_long_one(format_name):
    short = make_design(replace(COMBS, stages=(COMBS.stages[0], DelayLine(delay_samples=10, feedback=0.9))))
    np.testing.assert_allclose(
        read_back(short, format_name)[0], short.filter.response(FREQUENCIES_HZ), atol=1e-4
    )
    with pytest.raises(SpecError, match="700 samples"):
        render(make_design(COMBS), format_name)


@pytest.mark.parametrize("format_name", ["c", "cmsis", "python", "matlab", "json", "apo", "camilladsp"])
def test_comments_record_the_spec_the_rate_the_sign_and_a_spec_violation(format_name):
    text = render(make_design(MASK_RECIPE, arithmetic="q15", coefficient_bits=8), format_name)
    assert MASK_RECIPE.describe() in text
    assert "Sample rate: 48000 Hz" in text
    assert f"Sign: {'negated' if format_name in ('c', 'cmsis') else 'standard'}" in text
    assert re.search("Verdict: (MISSES SPEC|UNSTABLE)", text)


def test_a_spec_violation_writes_nothing_unless_it_is_forced(tmp_path):
    path, failing = tmp_path / "out.h", make_design(MASK_RECIPE, coefficient_bits=8)
    with pytest.raises(TargetError):
        export_design(failing, "c", path)
    assert not path.exists()
    export_design(failing, "c", path, force=True)
    assert path.read_text() == render(failing, "c", name="out")


@pytest.mark.parametrize("format_name", SECTION_FORMATS)
def test_a_marginally_stable_filter_and_a_bypassed_chain_export(tmp_path, format_name):
    marginal = make_design(Imported(stages=(Biquad(1, 0, 0, -1.5, 1),)))
    for case in (marginal, marginal.with_chain((Member(MASK_RECIPE, bypassed=True),))):
        export_design(case, format_name, tmp_path / "out")
        assert (tmp_path / "out").stat().st_size > 20


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("lp", "lp"),
        ("My Filter-2", "My_Filter_2"),
        ("50 Hz", "iir_50_Hz"),
        ("__Tiefpaß_é__", "Tiefpass_e"),
        ("录音", "iir"),
    ],
)
def test_names_become_identifiers(text, name):
    assert make_identifier(text) == name


def parse_report(case):
    return ElementTree.fromstring(render(case, "report").removeprefix("<!DOCTYPE html>"))


@pytest.mark.parametrize("kind", RECIPES)
def test_the_report_of_every_recipe_is_well_formed_and_needs_no_other_file(kind):
    page = parse_report(Design.of(RECIPES[kind].make_example(RATE_HZ), sample_rate_hz=RATE_HZ))
    assert len(page.findall(".//figure")) >= 6
    for element in page.iter():
        assert element.tag not in ("script", "link", "img")
        assert not re.search("nan|inf|http", " ".join(element.attrib.values()))


@pytest.mark.parametrize("structure", Structure)
def test_the_report_has_the_spec_the_verdict_and_the_coefficients(structure):
    case = make_design(MASK_RECIPE, structure=structure, arithmetic="q31")
    page, realization = parse_report(case), realize(case)
    cells = {cell.text for cell in page.iter("td")}
    words = [word for block in realization.blocks if block.table.size for word in block.words.ravel()]
    assert MASK_RECIPE.describe() in [entry.text for entry in page.iter("dd")]
    assert page.find(".//strong").get("class") == ("bad" if structure is Structure.DIRECT else "good")
    assert set(map(str, words)) <= cells
    assert {repr(section.a1) for section in realization.sections} <= cells


def test_the_reports_curve_agrees_with_its_axis_labels():
    case = make_design(Imported(stages=(Biquad(0.5, 0.25),)))
    chart = parse_report(case).find(".//figure/svg")
    x, y = np.array([point.split(",") for point in chart.find(".//polyline").get("points").split()], float).T
    frame = chart.find("svg")
    ticks = [
        (float(label.get("y")) - 4, float(label.text.replace("−", "-")))
        for label in chart.findall("text[@text-anchor='end']")
    ]
    drawn_db = np.polyval(np.polyfit(*zip(*ticks, strict=True), 1), y + float(frame.get("y")))
    # |0.5 + 0.25 e^-jw|^2 = 0.3125 + 0.25 cos w
    np.testing.assert_allclose(
        drawn_db, 10 * np.log10(0.3125 + 0.25 * np.cos(np.pi * x / float(frame.get("width")))), atol=0.02
    )


def test_a_hostile_name_stays_text_in_the_report():
    name = '</title><script>alert("x")</script>'
    page = parse_report(make_design(replace(COMBS, source=name, reading=name)))
    assert page.find(".//h1").text == name
    assert page.find(".//script") is None


def test_a_fit_survives_a_format_that_factors_delay_lines_or_has_no_float64():
    chain = MASK_RECIPE, Imported(stages=(DelayLine(delay_samples=2, gain=0.25, feedback=0.5),))
    fitted = fit(Design.of(*chain, sample_rate_hz=RATE_HZ, target=Target(coefficient_bits=13)))
    adapted = FORMATS["cmsis"].prepare_design(fitted)
    assert realize(adapted).sections[:-1] == realize(fitted).sections
    assert judge(adapted).meets_spec


def test_comments_record_the_measured_figures_and_warnings():
    case = make_design(Peak(frequency_hz=3000, gain_db=6, q=2), arithmetic="q15")
    text, verdict = render(case, "cmsis").replace("\n *   ", " "), judge(case)
    assert all(fact in text for fact in verdict.facts)
    assert f"Warning: {verdict.warnings[0]}" in text


@pytest.mark.parametrize("format_name", [name for name in FORMATS if FORMATS[name].group is Group.AUDIO])
def test_every_audio_format_warns_of_a_gain_above_full_scale(format_name):
    format = FORMATS[format_name]
    boost, cut = (make_design(Peak(frequency_hz=1000, gain_db=db, q=2)) for db in (6, -6))
    assert any(
        "clip" in line and "-6 dB" in line for line in format.list_warnings(boost) + format.list_notes(boost)
    )
    assert not any("clip" in line for line in format.list_warnings(cut) + format.list_notes(cut))


@pytest.mark.parametrize("format_name", ["apo", "minidsp"])
@pytest.mark.parametrize("recipe", [MovingAverage(length=8), FIRS["symmetric"]], ids=["designed", "imported"])
def test_a_format_without_taps_names_one_that_has_them(format_name, recipe):
    with pytest.raises(SpecError, match=r"FIR.* wav"):
        render(make_design(recipe), format_name)


def test_imported_taps_can_be_converted_to_sos():
    filter = make_design(FIRS["symmetric"]).filter
    np.testing.assert_allclose(signal.sosfilt(filter.sos, np.eye(23)[0]), filter.ba[0], atol=1e-14)


@pytest.mark.parametrize("arithmetic", ["f32", "q15"])
@pytest.mark.parametrize(
    "case",
    [
        *(make_design(recipe) for recipe in FIRS.values()),
        *(make_design(structure=name) for name in ("transposed", "error-feedback", "state-variable")),
    ],
    ids=[*FIRS, "transposed", "error-feedback", "state-variable"],
)
@pytest.mark.parametrize("format_name", ["c", "cmsis", "json", "python", "matlab", "coe", "verilog"])
def test_taps_and_other_sections_are_never_read_back_as_another_filter(format_name, case, arithmetic):
    case = case.with_target(replace(case.target, arithmetic=arithmetic))
    try:
        response, _ = read_back(case, format_name)
    except DspError:
        assert format_name not in ("json", "python", "matlab")
    else:
        np.testing.assert_allclose(response, realize(case).filter.response(FREQUENCIES_HZ), atol=1e-5)
