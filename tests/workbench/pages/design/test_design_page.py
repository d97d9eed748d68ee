"""Editing a prototype on the Design page, with real mouse and key events."""

import threading

import numpy as np
import pytest
from PySide6.QtCore import QLocale, QPoint, QPointF, Qt
from PySide6.QtTest import QTest
from scipy import signal

from dspcore import realization
from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.design.mask import Mask
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.equalizers import Peak
from dspcore.special.resonators import Resonator
from tests.workbench.gestures import TIMEOUT_MS, choose, click, drag, press, process_events, type_into
from workbench.pages.design.chain.edits import ChainEdits


@pytest.fixture
def page(window):
    return window.pages.get_page("Design")


@pytest.fixture
def document(window):
    return window.context.document


def open_recipe(document, recipe, rate_hz=48_000):
    document.open(Design.of(recipe, sample_rate_hz=rate_hz))
    process_events()


def get_curves(plot):
    return {curve.name: curve for curve in plot.curves if len(curve.x)}


def test_it_opens_on_a_design_whose_curve_matches_scipy(window, page, document):
    ideal = get_curves(page.magnitude)["Reference"]
    expected = np.abs(signal.sosfreqz(document.design.filter.sos, ideal.x, fs=48_000)[1])
    assert 10 ** (ideal.y / 20) == pytest.approx(expected, abs=1e-9)
    assert "Meets spec" in window.verdict_bar.headline.text()
    assert "DSP Workbench" in window.windowTitle()
    assert window.minimumSizeHint().width() <= 1280
    assert window.minimumSizeHint().height() <= 720


def test_the_gain_range_of_an_infinite_peak_includes_the_whole_curve(page, document):
    open_recipe(document, Resonator(frequency_hz=780, radius=1), 8000)
    bottom, top = page.magnitude.view.ranges[1]
    assert bottom < document.design.filter.gain_db([4000])[0] and 40 < top < 80


def test_a_drag_is_one_undo_step_and_the_form_follows(window, page, document):
    plot, before = page.magnitude, document.design
    drag(plot, plot.get_handle_points()[1], plot.frame.to_point(3000, -40))
    mask = document.recipe.mask
    assert mask.stop_hz[0] == pytest.approx(3000, rel=0.02)
    assert mask.attenuation_db == pytest.approx(40, abs=1)
    assert page.recipes.prototype.mask_rows.stop_edges.fields[0].value() == mask.stop_hz[0]
    assert document.undo_stack.count() == 1
    press(window, "Ctrl+Z")
    assert document.design == before
    press(window, "Ctrl+Y")
    assert document.recipe.mask == mask


def test_a_side_of_the_mask_moves_one_parameter(page, document):
    plot = page.magnitude
    drag(plot, plot.frame.to_point(8000, -60), plot.frame.to_point(4000, -75))
    assert document.recipe.mask.stop_hz == (1500,)
    assert document.recipe.mask.attenuation_db == pytest.approx(75, abs=1)
    drag(plot, plot.frame.to_point(1000, -50), plot.frame.to_point(500, -20))
    assert document.recipe.mask.pass_hz[0] == pytest.approx(500, rel=0.02)
    assert document.recipe.mask.ripple_db == 1
    assert document.undo_stack.count() == 2


def test_a_drag_past_the_limit_ends_on_the_last_valid_design(page, document):
    choose(page.recipes.prototype.family, "Butterworth")
    plot = page.magnitude
    drag(plot, plot.get_handle_points()[1], plot.frame.to_point(200, -60), steps=30)
    assert document.edits.error is None
    assert 1000 < document.recipe.mask.stop_hz[0] < 1500


def test_typing_takes_effect_without_enter(page, document, wait_until):
    field = page.recipes.prototype.mask_rows.stop_edges.fields[0]
    type_into(field, "2,5k", enter=False)
    wait_until(lambda: document.recipe.mask.stop_hz == (2500,))
    process_events()
    assert field.text() == "2,5k"
    press(field, "Return")
    assert field.text() == "2.5 kHz"
    press(field, "Up")
    assert document.recipe.mask.stop_hz == (2600,)


def test_an_ambiguous_number_follows_the_locale(page, document):
    QLocale.setDefault(QLocale("de_DE"))
    field = page.recipes.prototype.mask_rows.pass_edges.fields[0]
    type_into(field, "1.250")
    assert (document.recipe.mask.pass_hz, field.text()) == ((1250,), "1,25 kHz")


def test_a_bad_entry_is_explained_and_can_be_corrected_from_another_field(window, page, document):
    form, before = page.recipes.prototype, document.design
    type_into(form.mask_rows.pass_edges.fields[0], "2k")
    assert document.edits.error.field == "stop_hz"
    assert form.error_label.text() == str(document.edits.error) and "2 kHz" in form.error_label.text()
    assert (document.design, page.magnitude.is_dimmed) == (before, True)
    assert window.verdict_bar.summary.text() == str(document.edits.error)
    type_into(form.mask_rows.stop_edges.fields[0], "3k")
    assert (document.recipe.mask.pass_hz, document.recipe.mask.stop_hz) == ((2000,), (3000,))
    assert not (form.error_label.isVisible() or page.magnitude.is_dimmed)


def test_escape_discards_a_bad_entry(page, document):
    field = page.recipes.prototype.mask_rows.ripple
    type_into(field, "-3")
    assert document.edits.error.field == "ripple_db"
    press(field, "Esc")
    assert (document.edits.error, field.text()) == (None, "1 dB")


def test_the_rate_can_be_lowered_before_the_edges(page, document):
    rows = page.recipes.prototype.mask_rows
    type_into(page.recipes.rate.rate, "250")
    assert document.edits.error.field in ("pass_hz", "stop_hz") and "125 Hz" in str(document.edits.error)
    type_into(rows.pass_edges.fields[0], "0.16 fs")
    type_into(rows.stop_edges.fields[0], "50")
    assert (document.edits.error, document.design.sample_rate_hz, document.recipe.mask.pass_hz) == (
        None,
        250,
        (40,),
    )
    assert page.magnitude.frame.x_range[1] == pytest.approx(125)


@pytest.mark.parametrize("text", ["250", "fast", "0"])
def test_a_rejected_rate_stays_typed_when_the_chain_is_edited(page, document, text):
    field = page.recipes.rate.rate
    type_into(field, text)
    text_shown = field.text()
    ChainEdits(document).duplicate()
    process_events()
    assert (len(document.design.chain), document.design.sample_rate_hz) == (2, 48_000)
    assert field.text() == text_shown and document.edits.error is not None
    press(field, "Esc")
    assert (field.value(), document.edits.error) == (48_000, None)


def test_another_kind_of_filter_is_designed_at_the_typed_rate(page, document):
    type_into(page.recipes.rate.rate, "250")
    ChainEdits(document).change_kind(Resonator)
    assert (document.design.sample_rate_hz, document.recipe) == (250, Resonator.make_example(250))


def test_the_filter_can_be_scaled_to_the_new_rate(page, document):
    before = document.design.filter.sos
    type_into(page.recipes.rate.rate, "480")
    click(page.recipes.rate.scale)
    assert document.recipe.mask.pass_hz == (10,)
    assert document.design.filter.sos == pytest.approx(before)


def test_bands_and_set_order(page, document):
    form = page.recipes.prototype
    choose(form.band, "Bandstop")
    assert document.recipe.mask.band == "bandstop"
    assert form.mask_rows.pass_edges.fields[1].isVisible()
    filter = document.design.filter
    click(form.specified_order, QPoint(6, form.specified_order.height() // 2))
    assert document.design.filter == filter
    type_into(form.order, "3")
    choose(form.family, "Bessel")
    assert (document.design.filter.order, form.mask_rows.ripple.isVisible()) == (6, False)


def test_the_family_comparison_is_suspended_during_a_search(page, document, wait_until, monkeypatch):
    release, families = threading.Event(), page.recipes.families
    monkeypatch.setattr(realization, "best_structure", lambda design, progress: release.wait() and design)
    document.edits.set_sample_rate(lambda: 44_100)
    click(page.realization.fitting.best)
    QTest.qWait(600)
    waiting = families.table.item(0, 3).text()
    release.set()
    assert waiting == "…"
    wait_until(lambda: families.is_complete)


def test_families_are_compared_picked_and_overlaid(page, document, wait_until):
    families = page.recipes.families
    table = families.table
    assert table.item(0, 1).text() == str(signal.buttord(1000, 1500, 1, 60, fs=48_000)[0])
    wait_until(lambda: table.item(0, 3).text().endswith("ms"))
    click(table.viewport(), table.visualItemRect(table.item(2, 0)).center())
    assert document.recipe.family == "chebyshev2"
    click(families.overlay)
    assert set(get_curves(page.magnitude)) == {"Reference", "Butterworth", "Chebyshev I", "Elliptic"}


def test_frequency_axes_are_linked_even_for_hidden_plots(page):
    plot = page.magnitude
    drag(
        plot, plot.frame.to_point(500, -10), plot.frame.to_point(2000, -70), Qt.KeyboardModifier.ShiftModifier
    )
    assert plot.frame.x_range == pytest.approx((500, 2000), rel=0.02)
    for title in ("Phase", "Group delay"):
        assert page.panels["phase"].show_view(title).frame.x_range == pytest.approx(plot.frame.x_range)
    click(page.passband)
    assert plot.frame.y_range == pytest.approx((-1.6, 0.4))
    QTest.mouseDClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=plot.frame.to_point(200, 0.2).toPoint())
    click(page.log)
    assert (plot.frame.x_range, page.passband.isChecked()) == ((0, 24_000), False)


def test_the_group_delay_peak_is_drawn_and_not_clipped(page, document):
    mask = Mask(band="lowpass", pass_hz=0.1, stop_hz=0.15, ripple_db=1, attenuation_db=85)
    open_recipe(document, MaskRecipe(family="butterworth", mask=mask, margin="passband-exact"), 1)
    plot = page.panels["phase"].show_view("Group delay")
    assert get_curves(plot)["Reference"].y.max() == pytest.approx(59.7, abs=0.05)
    assert 59.7 < plot.frame.y_range[1] <= 80


def test_a_narrow_elliptic_passband_is_drawn_within_its_ripple(page, document):
    recipe = OrderRecipe(
        family="elliptic", band="lowpass", order=10, cutoff_hz=240, ripple_db=2, attenuation_db=60
    )
    open_recipe(document, recipe)
    ideal = get_curves(page.magnitude)["Reference"]
    passing = ideal.y[ideal.x <= 240]
    assert (passing.min(), passing.max()) == pytest.approx((-2, 0), abs=0.01)


def test_impulse_and_step_with_the_realized_response(page, document, wait_until):
    document.edits.apply_change("Q31", lambda design: design.with_target(Target(arithmetic="q31")))
    impulse = signal.sosfilt(document.design.filter.sos, signal.unit_impulse(5000))
    for title, expected in (("Impulse", impulse), ("Step", impulse.cumsum())):
        plot = page.panels["time"].show_view(title)
        wait_until(lambda plot=plot: "Quantized" in get_curves(plot))
        assert plot.frame.y_range[1] > expected.max()
        plot.zoom_to((0, 100))
        plot.view.changed_by_user.emit([True, False])
        process_events()
        for curve in get_curves(plot).values():
            assert curve.y == pytest.approx(expected[curve.x.astype(int)], abs=1e-5)


def test_the_realized_phase_meets_the_ideal_one_in_the_passband(page, document):
    mask = Mask(band="highpass", pass_hz=20, stop_hz=10, ripple_db=1, attenuation_db=60)
    target = Target(arithmetic="q15", structure="state-variable")
    document.open(Design.of(MaskRecipe(family="elliptic", mask=mask), sample_rate_hz=48_000, target=target))
    process_events()
    for title in ("Phase", "Phase delay"):
        drawn = get_curves(page.panels["phase"].show_view(title))
        ideal, realized = (
            np.interp(100, drawn[name].x, drawn[name].y) for name in ("Reference", "Quantized")
        )
        assert realized == pytest.approx(ideal, rel=0.02)


def test_a_spec_violation_shows_its_cause_and_a_remedy_that_one_click_applies(window, document, wait_until):
    mask = Mask(band="highpass", pass_hz=20, stop_hz=10, ripple_db=1, attenuation_db=60)
    recipe, bar = MaskRecipe(family="elliptic", mask=mask), window.verdict_bar
    height = bar.height()
    document.open(Design.of(recipe, sample_rate_hz=48_000, target=Target(arithmetic="q15")))
    wait_until(bar.remedy_button.isVisible)
    process_events()
    text_shown = " ".join(bar.summary.wrap_lines())
    assert document.evaluation.verdict.faults[0][1:] in text_shown and text_shown.endswith(
        document.evaluation.verdict.advice
    )
    assert bar.height() == height
    click(bar.remedy_button)
    assert document.evaluation.verdict.meets_spec and not bar.remedy_button.isVisible()


def test_the_mask_stays_under_the_pointer_after_a_drag(page, document):
    plot = page.magnitude
    before, end = plot.frame, plot.frame.to_point(30, -85)
    drag(plot, plot.get_handle_points()[0], plot.frame.to_point(20, -1))
    drag(plot, plot.get_handle_points()[1], end)
    assert plot.frame == before and (plot.get_handle_points()[1] - end).manhattanLength() < 4
    assert page.panels["phase"].show_view("Phase").frame.x_range == plot.frame.x_range
    page.recipes.rate.rate.setFocus()
    process_events()
    assert plot.frame.y_range[0] < -100 and plot.frame.x_range[0] == 1


def test_the_longest_fir_filter_is_drawn_and_judged_off_the_gui_thread(window, page, document, wait_until):
    taps = signal.firwin(262_143, 100, window=("kaiser", 9), fs=48_000)
    delay = page.panels["phase"].show_view("Group delay")
    document.open(Design.of(Filter(48_000, (Fir(tuple(taps.tolist())),))))
    assert document.evaluation.is_judging
    impulse = page.panels["time"].show_view("Impulse")
    wait_until(lambda: not document.evaluation.is_judging and impulse.frame.x_range[1] > 131_071)
    wait_until(
        lambda: (
            get_curves(page.magnitude)["Reference"].lower is not None
            and get_curves(delay)["Reference"].y[0] > 1e5
        )
    )
    gain = get_curves(page.magnitude)["Reference"]
    assert abs(gain.y[gain.x < 98]).max() < 0.001 and gain.y[gain.x > 102].max() < -89
    assert get_curves(delay)["Reference"].y == pytest.approx(131_071)
    assert get_curves(impulse)["Reference"].y.max() == pytest.approx(taps.max())


def test_an_equalizers_handle(page, document):
    open_recipe(document, Peak(frequency_hz=1000, gain_db=6, q=2))
    plot = page.magnitude
    drag(plot, plot.get_handle_points()[0], plot.frame.to_point(4000, -3))
    assert (document.recipe.frequency_hz, document.recipe.gain_db) == pytest.approx((4000, -3), rel=0.04)


def test_an_import_can_be_checked_against_a_mask(page, document):
    open_recipe(document, Imported(stages=document.design.filter.sections))
    form = page.recipes.optional_mask
    click(form.enabled_box, QPoint(6, form.enabled_box.height() // 2))
    assert document.recipe.mask.band == "lowpass"
    type_into(form.rows.attenuation, "100")
    assert not document.evaluation.verdict.meets_spec


def test_the_readout_gives_the_gain_under_the_pointer(page):
    plot = page.magnitude
    QTest.mouseMove(plot.viewport(), (plot.frame.to_point(1500, -30) + QPointF(40, 0)).toPoint())
    assert plot.format_readout(1500, -30) == "1.5 kHz   −64.18 dB"


def test_live_spectra_are_in_view_behind_a_shallow_curve_too(window, page, document, qtbot, wait_until):
    click(window.transport.play_button)
    wait_until(lambda: {"Input", "Output"} <= set(get_curves(page.magnitude)))
    open_recipe(document, Peak(frequency_hz=1000, gain_db=6))

    def assert_pink_noise_is_visible():
        (lifted,) = (curve for name, curve in get_curves(page.magnitude).items() if name.startswith("Input"))
        bottom, top = page.magnitude.frame.y_range
        assert lifted.name == "Input +40 dB"
        assert bottom < np.median(lifted.y[(lifted.x > 100) & (lifted.x < 1000)]) < top

    qtbot.waitUntil(assert_pink_noise_is_visible, timeout=TIMEOUT_MS)


def test_the_verdict_updates_during_a_drag(window, page, wait_until):
    plot = page.magnitude
    QTest.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=plot.get_handle_points()[1].toPoint())
    QTest.mouseMove(plot.viewport(), plot.frame.to_point(10_000, -60).toPoint())
    wait_until(lambda: "order 3" in window.verdict_bar.summary.text())
    QTest.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton)
