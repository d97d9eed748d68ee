import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from dspcore import Design, OrderRecipe
from dspcore.curves import list_crossover_frequencies
from dspcore.special import Delay, Peak
from tests.workbench.gestures import click, press, process_events, type_into
from workbench.pages.design.page import DesignPage
from workbench.pages.design.plots.crossover import CrossoverView


@pytest.fixture
def view(context, show, wait_until):
    recipe = OrderRecipe(family="linkwitz-riley", band="lowpass", order=4, cutoff_hz=(2000,))
    context.document.open(Design.of(recipe, sample_rate_hz=48000))
    view = show(CrossoverView(context), 700, 400)
    wait_until(lambda: len(view.sum.x))
    click(view.split)
    wait_until(view.table.isVisible)
    return view


def test_a_delay_and_a_reversal_cancel_at_the_crossover(view, context, wait_until):
    high = view.table.rows[1]
    type_into(high.delay, "0.25")
    assert high.delay.text() == "250 µs" and context.document.design.chain[-1].recipe == Delay(
        time_seconds=25e-5
    )
    wait_until(lambda: view.sum.y.min() < -40)
    assert view.reversed_sum.read_value(2000) == pytest.approx(0, abs=0.01)
    click(high.inverted, QPoint(6, high.inverted.height() // 2))
    wait_until(lambda: view.sum.read_value(2000) > -0.01)
    type_into(high.gain, "-6")
    wait_until(lambda: view.sum.y[-1] == pytest.approx(-6, abs=0.01))
    for _ in range(3):
        context.document.undo()
    wait_until(lambda: np.abs(view.sum.y).max() < 1e-6)
    assert (high.gain.text(), high.delay.text(), high.inverted.isChecked()) == ("0 dB", "0 ms", False)


@pytest.mark.parametrize("text", ["soon", "-1 ms", "100 s"])
def test_an_invalid_delay_is_explained_and_escape_restores_it(view, context, text):
    before, field = context.document.design, view.table.rows[0].delay
    type_into(field, text)
    assert view.table.error_label.isVisible() and context.document.design is before
    press(field, "Escape")
    assert not view.table.error_label.isVisible() and context.document.edits.error is None


def test_ways_and_bands_are_added_and_a_crossover_is_moved(view, context, wait_until):
    type_into(view.table.rows[0].frequency, "300")
    click(view.add_way)
    wait_until(lambda: len(view.way_curves) == 3)
    assert list_crossover_frequencies(context.document.design) == (300, 2400)
    assert np.abs(view.sum.y).max() < 1e-6
    menu = view.table.rows[1].band_menu
    menu.popup(QPoint())
    QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(menu.actions()[0]).center())
    process_events()
    assert isinstance(context.document.recipe, Peak) and context.document.design.chain[-1].channels == ("C",)


def test_a_driver_is_loaded_summed_undone_and_removed(view, context, modal, wait_until, tmp_path):
    (tmp_path / "woofer.frd").write_text("20 88\n20000 88\n")
    modal.expect(tmp_path / "woofer.frd")
    click(view.table.rows[0].load)
    wait_until(lambda: view.sum.y == pytest.approx(88))
    assert "minimum phase" in view.summary.text()
    modal.expect(tmp_path / "sum.frd")
    click(view.save_sum)
    assert np.loadtxt(tmp_path / "sum.frd", comments="*")[:, 1] == pytest.approx(88)
    click(view.table.rows[0].unload)
    assert not context.document.design.drivers
    context.document.undo()
    assert [driver.name for driver in context.document.design.drivers] == ["woofer.frd"]


def test_the_ways_take_the_height_of_the_phase_plot_only_while_shown(context, show, wait_until):
    page = show(DesignPage(context), 1280, 640)
    view = page.panels["main"].show_view("Crossover")
    wait_until(lambda: len(view.sum.x))
    click(view.split)
    wait_until(page.panels["phase"].parentWidget().isHidden)
    context.document.undo()
    assert page.panels["phase"].isVisible()
    context.document.redo()
    page.panels["main"].show_view("Magnitude")
    assert page.panels["phase"].isVisible()
