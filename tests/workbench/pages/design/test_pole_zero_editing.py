import numpy as np
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QWidget

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.filters import Fir, Stability
from dspcore.filters.filter import Filter
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Lowpass, Notch
from dspcore.special.pole_zero import PoleZero
from dspcore.special.root import Root
from tests.workbench.gestures import click, drag, press, process_events, type_into
from workbench.pages.design.editors.pole_zero_form import PoleZeroForm
from workbench.pages.design.plots.pole_zero import PoleZeroPlot
from workbench.pages.design.plots.view_state import ViewState
from workbench.plots.figure import PlotFigure
from workbench.widgets.layout import make_row

RECIPE = PoleZero(
    poles=(Root.at(0.3 + 0.4j, paired=True), Root.at(-0.5, paired=False)),
    zeros=(Root.at(-0.3 + 0.6j, paired=True),),
)


def make_plot(context):
    return PoleZeroPlot(context, ViewState(context.document, context.settings, context.document))


@pytest.fixture
def editor(context, show):
    editor = QWidget()
    editor.form, editor.plot, editor.document = PoleZeroForm(context), make_plot(context), context.document
    editor.form.setFixedWidth(260)
    editor.setLayout(make_row(editor.form, editor.plot))
    context.document.open(Design.of(RECIPE, sample_rate_hz=8000))
    return show(editor, 800, 480)


def get_point(editor, z):
    return editor.plot.frame.to_point(z.real, z.imag)


def open_recipes(editor, *recipes, **options):
    editor.document.open(Design.of(*recipes, sample_rate_hz=8000, **options))
    process_events()


def test_the_circle_is_round_at_any_size(editor):
    for size in ((800, 480), (520, 700), (1200, 450)):
        editor.resize(*size)
        process_events()
        x_step, y_step = (
            get_point(editor, 1) - get_point(editor, 0),
            get_point(editor, 1j) - get_point(editor, 0),
        )
        assert x_step.x() == pytest.approx(-y_step.y())
        assert all(editor.plot.frame.area.contains(get_point(editor, z)) for z in (1, -1, 1j, -1j))


def test_a_drag_moves_both_conjugates_as_one_undo_step(editor):
    drag(editor.plot, get_point(editor, 0.3 - 0.4j), get_point(editor, 0.1 - 0.8j))
    poles = sorted(editor.document.design.filter.poles, key=np.imag)
    assert poles == pytest.approx([0.1 - 0.8j, -0.5, 0.1 + 0.8j], abs=0.01)
    assert editor.form.imaginary.value() == pytest.approx(0.8, abs=0.01)
    editor.document.undo_stack.undo()
    assert editor.document.recipe == RECIPE


def test_a_real_root_stays_real_and_a_click_moves_nothing(editor):
    drag(editor.plot, get_point(editor, -0.5), get_point(editor, -0.5) + QPointF(1, 1))
    assert editor.document.recipe == RECIPE and editor.form.real.text() == "-0.5"
    drag(editor.plot, get_point(editor, -0.5), get_point(editor, 0.7 + 0.3j))
    assert editor.document.recipe.poles[1].place == pytest.approx(0.7, abs=0.01)


def test_a_zero_snaps_to_the_circle_and_a_pole_does_not(editor):
    drag(editor.plot, get_point(editor, -0.3 + 0.6j), get_point(editor, 0.993j))
    drag(editor.plot, get_point(editor, 0.3 + 0.4j), get_point(editor, 0.993 * np.exp(0.5j)))
    assert editor.document.recipe.zeros[0].radius == 1
    assert 0.98 < editor.document.recipe.poles[0].radius < 1


def test_a_pole_outside_the_circle_is_reported_and_can_be_reflected(editor):
    drag(editor.plot, get_point(editor, 0.3 + 0.4j), get_point(editor, 0.9 + 0.9j))
    assert editor.document.evaluation.verdict.stability is Stability.UNSTABLE
    assert editor.form.notes.property("role") == "bad"
    assert f"{editor.document.recipe.poles[0].radius:.6g}" in editor.form.notes.text()
    click(editor.form.reflect_inside)
    assert (
        editor.document.evaluation.verdict.stability is Stability.STABLE and not editor.form.notes.isVisible()
    )


def test_keys_add_snap_and_delete(editor):
    QTest.mouseMove(editor.plot.viewport(), get_point(editor, 0.5 + 0.1j).toPoint())
    press(editor.plot, "z")
    assert editor.document.recipe.zeros[1].place == pytest.approx(0.5 + 0.1j, abs=0.01)
    press(editor.plot, "s")
    assert editor.document.recipe.zeros[1].radius == 1
    for _ in range(5):
        press(editor.plot, "Del")
    assert editor.document.recipe == PoleZero() and not editor.form.delete.isEnabled()
    editor.form.add.menu().actions()[2].trigger()
    assert editor.document.recipe.poles == (Root(radius=0.5),)


def test_exact_values_are_typed(editor):
    form = editor.form
    form.list.setCurrentRow(1)
    process_events()
    type_into(form.radius, "0.95")
    type_into(form.frequency, "45 deg")
    assert editor.document.recipe.poles[1] == Root(radius=0.95, cycles=0.125, paired=True)
    type_into(form.real, "0")
    assert editor.document.recipe.poles[1].place == pytest.approx(0.95j / np.sqrt(2))
    type_into(form.frequency, "5k")
    assert form.frequency.property("role") == "invalid" and form.values.error_label.isVisible()
    assert not form.parameters.error_label.isVisible()


def test_any_design_is_made_editable_and_keeps_its_mask(context, show):
    plot = show(make_plot(context), 330, 290)
    mask = context.document.recipe.spec
    click(plot.edit_button)
    assert isinstance(context.document.recipe, PoleZero) and context.document.recipe.spec == mask
    assert context.document.evaluation.verdict.meets_spec and not plot.edit_button.isVisible()


def test_a_long_comb_is_drawn_thinned_and_cannot_be_edited(editor, modal):
    open_recipes(editor, Comb(delay_samples=480_000.5, feedback=0.5))
    assert 100 < len(editor.plot.poles.x) < 600
    assert editor.plot.format_readout(0, 0).startswith("480,000 zeros")
    modal.expect("OK")
    click(editor.plot.edit_button)
    assert "480,001 samples" in modal.texts[0] and isinstance(editor.document.recipe, Comb)


def test_a_click_selects_the_member_and_section_and_highlights_them(editor):
    open_recipes(
        editor, Lowpass(frequency_hz=500), Notch(frequency_hz=2000, q=1), target=Target(arithmetic="q15")
    )
    plot = editor.plot
    click(plot.viewport(), get_point(editor, 1j).toPoint())
    assert editor.document.selected_member == 1
    assert (
        editor.document.evaluation.realization.section_stage.source.members[editor.document.selected_section]
        == 1
    )
    assert np.abs(plot.zeros.roots.positions[plot.zeros.is_emphasized].imag) == pytest.approx([1, 1])
    assert "2 kHz" in plot.format_readout(0, 1)
    assert b"Quantized poles" in PlotFigure(plot).to_csv()


def test_the_zeros_of_an_fir_filter_are_drawn_or_the_plot_says_why_not(editor, wait_until):
    plot = editor.plot
    for taps in (120, 100, 101):
        open_recipes(editor, Filter(8000, (Fir((1 / taps,) * taps),)))
    wait_until(lambda: len(plot.zeros.x) == 100)
    # A moving average has a zero at every 101st root of unity but 1.
    assert plot.zeros.roots.positions**101 == pytest.approx(np.ones(100)) and not plot.note
    open_recipes(editor, Filter(8000, (Fir((1e-4,) * 5000),)))
    wait_until(lambda: "5,000 taps" in plot.note)
    assert not len(plot.zeros.x) and plot.poles.roots.counts.tolist() == [4999]
