"""Designing FIR filters on the Design page, with real mouse and key events."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint
from scipy import signal

from dspcore.design.design import Design
from dspcore.design.mask import Mask
from dspcore.fir import FirMaskRecipe
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from tests.workbench.gestures import choose, click, drag, press, process_events, type_into


@pytest.fixture
def page(window):
    return window.pages.get_page("Design")


@pytest.fixture
def document(window):
    return window.context.document


@pytest.fixture
def wait_for_taps(document, wait_until):
    def wait():
        wait_until(lambda: not document.edits.is_designing)
        process_events()
        return document.design.filter.stages[0].coefficients

    return wait


def open_recipe(document, recipe):
    document.open(Design.of(recipe, sample_rate_hz=48_000))
    process_events()


def get_cells(table, row_index):
    return [table.item(row_index, column_index).text() for column_index in range(1, 5)]


def test_an_fir_row_is_a_real_design_that_can_be_picked_and_left(page, document, wait_until, wait_for_taps):
    families, mask = page.recipes.families, document.recipe.mask
    table = families.table
    wait_until(lambda: families.is_complete)
    table_cells = get_cells(table, 4)
    click(table.viewport(), table.visualItemRect(table.item(4, 0)).center())
    order = len(wait_for_taps()) - 1
    assert document.recipe == FirMaskRecipe(mask=mask)
    assert table_cells == [str(order), str(order // 2 + 1), f"{order / 96:.2g} ms", "0"]
    assert (table.currentRow(), page.recipes.prototype.order.text()) == (4, str(order + 1))
    click(table.viewport(), table.visualItemRect(table.item(3, 0)).center())
    assert document.recipe == MaskRecipe(family="elliptic", mask=mask)


def test_rows_that_no_fir_design_can_fill_show_an_estimate_or_a_dash(
    page, document, wait_until, wait_for_taps
):
    families, rows = page.recipes.families, page.recipes.prototype.mask_rows
    type_into(rows.stop_edges.fields[0], "1001")
    wait_until(lambda: families.is_complete)
    assert get_cells(families.table, 4)[0].startswith("~")
    click(families.table.viewport(), families.table.visualItemRect(families.table.item(4, 0)).center())
    wait_until(lambda: document.edits.error)
    assert "8,191" in page.recipes.prototype.error_label.text()
    press(rows.stop_edges.fields[0], "Escape")
    type_into(rows.attenuation, "250")
    wait_until(lambda: families.is_complete)
    assert get_cells(families.table, 6) == ["–"] * 4


def test_the_mask_drags_and_the_length_can_be_set(page, document, wait_for_taps):
    open_recipe(document, FirMaskRecipe.make_example(48_000))
    form, plot, before = page.recipes.prototype, page.magnitude, len(wait_for_taps())
    drag(plot, plot.get_handle_points()[1], plot.frame.to_point(9000, -60))
    min_length = len(wait_for_taps())
    assert min_length < before / 2
    click(form.specified_order, QPoint(6, form.specified_order.height() // 2))
    assert (len(wait_for_taps()), document.recipe.length) == (min_length, min_length)
    type_into(form.order, "40")
    choose(form.band, "Highpass")
    assert len(wait_for_taps()) == 41
    press(form.order, "Up")
    assert len(wait_for_taps()) == 43
    type_into(form.order, "44")
    assert document.edits.error.field == "length" and form.error_label.text() == str(document.edits.error)
    assert form.order.property("role") == "invalid"
    click(form.minimum_order, QPoint(6, form.minimum_order.height() // 2))
    choose(form.phase, "Minimum")
    assert np.abs(np.roots(wait_for_taps())).max() < 1


def test_a_wide_transition_can_be_kept_free_of_lobes(page, document, wait_for_taps):
    mask = Mask(band="bandpass", pass_hz=(6e3, 9e3), stop_hz=(4e3, 18e3), ripple_db=1, attenuation_db=60)
    open_recipe(document, FirMaskRecipe(mask=mask))
    assert document.recipe.has_lobes(document.design.filter)
    choose(page.recipes.prototype.transitions, "No lobes")
    wait_for_taps()
    assert not document.recipe.has_lobes(document.design.filter)


def test_a_window_design_by_beta_and_by_name(page, document, wait_for_taps):
    form = page.recipes.prototype
    choose(form.family, "FIR: Window")
    type_into(form.order, "51")
    type_into(form.beta, "7")
    np.testing.assert_allclose(
        wait_for_taps(), signal.firwin(51, 1250, window=("kaiser", 7), fs=48_000), atol=1e-14
    )
    assert form.mask_rows.attenuation.value() == pytest.approx(72.2)
    type_into(form.mask_rows.attenuation, "80")
    assert form.beta.value() == pytest.approx(signal.kaiser_beta(80), abs=1e-3)
    choose(form.window_shape, "Hamming")
    np.testing.assert_allclose(wait_for_taps(), signal.firwin(51, 1250, fs=48_000), atol=1e-14)
    assert not form.beta.isVisible() and not form.mask_rows.attenuation.isVisible()


def test_a_linkwitz_riley_order_steps_by_two(page, document):
    open_recipe(document, OrderRecipe(family="linkwitz-riley", band="lowpass", order=4, cutoff_hz=1000))
    press(page.recipes.prototype.order, "Up")
    assert document.recipe.order == 6
