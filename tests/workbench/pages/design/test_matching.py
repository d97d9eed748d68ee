import numpy as np
import pytest
from PySide6.QtWidgets import QApplication

from dspcore import DspError
from dspcore.curves import CurveFir, CurveSpec, ResponseCurve, make_crossover, match_bands
from dspcore.curves.chains import append_match
from dspcore.curves.curve_file import parse_curves
from dspcore.design.design import Design, Member
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.equalizers import Highpass, Peak
from tests.workbench.gestures import choose, click, drag, find_button, press, process_events, type_into
from workbench.pages.design.editors.curve_spec_form import CurveSpecForm
from workbench.pages.design.matching.dialog import MatchDialog
from workbench.pages.design.page import DesignPage
from workbench.pages.design.plots.crossover import CrossoverView

FREQUENCIES_HZ = np.geomspace(20, 20000, 120)
PEAK_DB = 6 * np.exp(-2 * np.log2(FREQUENCIES_HZ / 500) ** 2)


@pytest.fixture
def dialog(context, show):
    dialog = show(MatchDialog(context), 1100, 600)
    type_into(dialog.form.bands, "2")
    return dialog


@pytest.fixture
def speaker(tmp_path):
    np.savetxt(
        tmp_path / "speaker.frd",
        np.column_stack([FREQUENCIES_HZ, 85 + PEAK_DB, 0 * FREQUENCIES_HZ]),
        fmt="%.3f",
    )
    return tmp_path / "speaker.frd"


def test_a_measurement_is_opened_corrected_and_used(dialog, context, modal, wait_until, speaker):
    before = context.document.design
    modal.expect(speaker)
    click(dialog.choose_curve)
    wait_until(dialog.use.isEnabled)
    assert np.ptp(dialog.plot.result.y) < PEAK_DB.max() / 10
    assert np.mean(dialog.plot.result.y) == pytest.approx(85, abs=0.2)
    type_into(dialog.form.max_q, "6")
    wait_until(dialog.use.isEnabled)
    click(dialog.use)
    rematch_dialog = MatchDialog(context, dialog, rematch=True)
    assert (rematch_dialog.curve, rematch_dialog.form.bands.value(), rematch_dialog.form.max_q.value()) == (
        dialog.curve,
        2,
        6,
    )
    rematch_dialog.reject()
    design = context.document.design
    assert design.chain[0].recipe == before.chain[0].recipe
    assert (
        np.ptp(PEAK_DB + design.filter.gain_db(FREQUENCIES_HZ) - before.filter.gain_db(FREQUENCIES_HZ))
        < PEAK_DB.max() / 10
    )
    assert context.document.evaluation.verdict.meets_spec
    context.document.undo_stack.undo()
    assert context.document.design == before


def test_matching_again_replaces_only_the_matched_members(context, show, wait_until):
    existing = [Highpass(frequency_hz=2000), Peak(frequency_hz=9000, gain_db=-3), Highpass(frequency_hz=30)]
    match = match_bands(
        CurveSpec(curve=ResponseCurve.from_points(FREQUENCIES_HZ, PEAK_DB)), sample_rate_hz=48000, bands=2
    )
    design = append_match(Design.of(*existing[:2], sample_rate_hz=48000), match)
    context.document.open(design.with_chain((*design.chain, Member(existing[2]))))
    dialog = show(MatchDialog(context, rematch=True), 1100, 600)
    assert dialog.form.bands.value() == 2
    choose(dialog.form.kind, "Minimum-phase FIR")
    wait_until(dialog.use.isEnabled)
    click(dialog.use)
    recipes = [member.recipe for member in context.document.design.chain]
    assert [*recipes[:2], *recipes[3:]] == existing and isinstance(recipes[2], CurveFir)
    assert context.document.design.spec_members == {2} and context.document.evaluation.verdict.meets_spec


def test_a_file_is_read_again_in_the_typed_encoding(dialog, tmp_path):
    rows = "".join(
        f"{hz:.2f},{level:.2f},{-level:.2f}\n" for hz, level in zip(FREQUENCIES_HZ, PEAK_DB, strict=True)
    )
    (tmp_path / "pair.csv").write_text(f"Hz,Левый dB,Правый dB\n{rows}", encoding="mac_cyrillic")
    type_into(dialog.encoding, "no-such-encoding")
    dialog.open_curve(tmp_path / "pair.csv")
    assert dialog.curve is None and "no-such-encoding" in dialog.notes.text()
    type_into(dialog.encoding, "mac_cyrillic")
    assert dialog.columns.itemText(0).startswith("Левый") and dialog.curve is not None
    dialog.reject()


def test_a_missing_unit_is_asked_for(dialog):
    rows = zip(FREQUENCIES_HZ, 10 ** (-PEAK_DB / 20), strict=True)
    QApplication.clipboard().setText(
        "\n".join(f"{frequency_hz:.3f}\t{gain:.5f}" for frequency_hz, gain in rows)
    )
    click(dialog.paste)
    assert dialog.curve is None
    click(dialog.unit_buttons["linear"])
    assert dialog.curve.gains_db == pytest.approx(-PEAK_DB, abs=1e-3) and dialog.form.goal.value() is False
    dialog.reject()


def test_the_crossover_tab_draws_the_whole_exported_chains(context, show, wait_until):
    recipe = OrderRecipe(family="linkwitz-riley", band="lowpass", order=2, cutoff_hz=(2000,))
    design = Design.of(Peak(frequency_hz=1000, gain_db=6), recipe, sample_rate_hz=48000)
    context.document.open(design)
    view = show(CrossoverView(context), 700, 300)
    wait_until(lambda: len(view.sum.x))
    low, high = view.way_curves
    assert low.y[:-1] == pytest.approx(design.filter.gain_db(low.x[:-1]), abs=1e-3)
    assert high.y == pytest.approx(make_crossover(design).other_half().filter.gain_db(high.x), abs=1e-3)
    assert view.sum.y == pytest.approx(design.member_filters[0].gain_db(view.sum.x), abs=1e-6)


def test_a_drawn_curve_is_followed_and_a_stroke_can_be_undone(dialog, wait_until):
    choose(dialog.form.kind, "Minimum-phase FIR")
    drag(dialog.plot, dialog.plot.frame.to_point(300, 0), dialog.plot.frame.to_point(3000, 10))
    first = dialog.curve
    wait_until(dialog.use.isEnabled)
    assert isinstance(dialog.matched.chain[-1].recipe, CurveFir)
    assert dialog.matched.filter.gain_db([100, 950]) == pytest.approx([0, 5], abs=0.3)
    drag(dialog.plot, dialog.plot.frame.to_point(50, -3), dialog.plot.frame.to_point(100, -3))
    assert dialog.curve != first
    press(dialog.plot, "Ctrl+Z")
    assert dialog.curve == first


def test_the_range_drags_and_a_target_is_drawn(dialog, wait_until, speaker):
    dialog.open_curve(speaker)
    choose(dialog.form.kind, "Minimum-phase FIR")
    drag(dialog.plot, dialog.plot.frame.to_point(20000, 85), dialog.plot.frame.to_point(5000, 85))
    click(dialog.draw)
    drag(dialog.plot, dialog.plot.frame.to_point(20, 89), dialog.plot.frame.to_point(100, 89))
    wait_until(dialog.use.isEnabled)
    spec = dialog.matched.spec
    assert spec.range_hz == pytest.approx((20, 5000), rel=0.03)
    assert spec.target.gain_db(50) == pytest.approx(4, abs=0.3)


def test_the_bass_rolloff_is_excluded_with_one_click(dialog):
    rows = zip(FREQUENCIES_HZ, 85 - 10 * np.log10(1 + (80 / FREQUENCIES_HZ) ** 4), strict=True)
    QApplication.clipboard().setText(
        "\n".join(f"{frequency_hz:.2f}\t{level:.2f}" for frequency_hz, level in rows)
    )
    click(dialog.paste)
    click(dialog.apply_advice)
    assert dialog.form.low.value() == pytest.approx(80, abs=2) and not dialog.apply_advice.isVisible()
    dialog.reject()


def test_bad_input_is_explained_in_place(dialog, wait_until, speaker):
    QApplication.clipboard().setText("no curve here")
    click(dialog.paste)
    with pytest.raises(DspError) as error_info:
        parse_curves("no curve here", "Clipboard")
    assert dialog.notes.text() == str(error_info.value) and dialog.curve is None
    dialog.open_curve(speaker)
    type_into(dialog.form.bands, "99")
    wait_until(dialog.form.error_label.isVisible)
    assert (
        dialog.form.bands.property("role") == "invalid"
        and "40" in dialog.form.error_label.text()
        and not dialog.use.isEnabled()
    )


def test_closing_stops_the_match(dialog, context, wait_until, speaker):
    before = context.document.design
    type_into(dialog.form.bands, "40")
    dialog.open_curve(speaker)
    wait_until(dialog.progress.isVisible)
    click(dialog.cancel)
    assert not dialog.is_busy and context.document.design is before


def test_the_page_shows_the_curve_and_judges_edits_against_it(context, show):
    spec = CurveSpec(curve=ResponseCurve.from_points(FREQUENCIES_HZ, PEAK_DB))
    context.document.open(match_bands(spec, sample_rate_hz=48000, bands=1))
    page = show(DesignPage(context))
    curves = {curve.name: curve for curve in page.magnitude.visible_curves}
    assert curves["Target"].y.max() == pytest.approx(6, abs=0.1)
    context.document.edits.set_recipe("Add", lambda: Peak(frequency_hz=5000, gain_db=4))
    process_events()
    assert not context.document.evaluation.verdict.meets_spec
    assert np.abs(curves["Error"].y).max() > 2
    form = page.findChild(CurveSpecForm)
    type_into(form.rms, "9")
    type_into(form.peak, "20")
    assert context.document.evaluation.verdict.meets_spec
    click(form.remove)
    assert context.document.design.spec is None
    assert "Target" not in [curve.name for curve in page.magnitude.visible_curves]


def test_the_crossover_tab_shows_the_sum_and_exports_the_other_half(context, show, modal, wait_until):
    recipe = OrderRecipe(family="linkwitz-riley", band="lowpass", order=2, cutoff_hz=(2000,))
    context.document.open(Design.of(recipe, sample_rate_hz=48000))
    view = show(CrossoverView(context), 700, 300)
    wait_until(lambda: len(view.sum.x))
    assert np.abs(view.sum.y).max() < 1e-6 and view.reversed_sum.y.min() < -60
    modal.expect("Close")
    click(find_button(view, "Export highpass…"))
    assert modal.texts == ["Export the highpass"]
    click(view.swap)
    assert context.document.design.chain[0].recipe.band == "highpass"
    context.document.open(Design.of(Peak(frequency_hz=100, gain_db=3), sample_rate_hz=48000))
    wait_until(lambda: not view.swap.isEnabled())
    assert not len(view.sum.x)
