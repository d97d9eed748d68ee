"""The bands on the magnitude plot and in the chain's table."""

import pytest
from PySide6.QtCore import QLineF, QLocale, QPointF
from PySide6.QtGui import QContextMenuEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMenu

from dspcore import SpecError
from dspcore.curves.curve_spec import CurveSpec
from dspcore.curves.response_curve import ResponseCurve
from dspcore.design.design import MAX_CHAIN_LENGTH, Design
from dspcore.design.imported import Imported
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.special.equalizers import Gain, Highpass, HighShelf, LowShelf, Peak
from dspcore.units import parse_frequency
from tests.workbench.gestures import LEFT, choose, click, drag, press, process_events, scroll_wheel, type_into
from workbench.pages.design.chain.badges import get_band_color
from workbench.pages.design.chain.table import FREQUENCY, GAIN, TYPE, Q
from workbench.pages.design.editors.column import RecipeColumn
from workbench.pages.design.plots.magnitude import MagnitudePlot
from workbench.pages.design.plots.view_state import ViewState
from workbench.widgets.layout import Panel, make_row

BANDS = (
    Gain(gain_db=-3),
    Highpass(frequency_hz=60),
    Peak(frequency_hz=400, gain_db=-6, q=2),
    HighShelf(frequency_hz=6000, gain_db=4),
)


@pytest.fixture
def page(context, show):
    document = context.document
    state = ViewState(document, context.settings, document)
    recipes, plot = RecipeColumn(context, state), MagnitudePlot(document, state)
    page = Panel(make_row(recipes, plot))
    page.document, page.plot, page.chain, page.table = document, plot, recipes.chain, recipes.chain.table
    page.column = recipes
    open_recipes(page, *BANDS)
    return show(page, 1100, 500)


def open_recipes(page, *recipes):
    page.document.open(Design.of(*recipes, sample_rate_hz=48_000))
    process_events()


def get_recipes(page):
    return tuple(member.recipe for member in page.document.design.chain)


def get_badge_point(page, number):
    (point,) = (item.point for item in page.plot.get_handles() if item.number == number)
    return point


def send_double_click(widget, point):
    QTest.mouseDClick(widget.viewport(), LEFT, pos=point.toPoint())
    QTest.mouseRelease(widget.viewport(), LEFT, pos=point.toPoint())
    process_events()


def open_context_menu(plot, point):
    point = point.toPoint()
    event = QContextMenuEvent(QContextMenuEvent.Reason.Mouse, point, plot.mapToGlobal(point))
    QApplication.sendEvent(plot.viewport(), event)
    menu = QApplication.activePopupWidget()
    entries = [action for item in (menu, *menu.findChildren(QMenu)) for action in item.actions()]
    return menu, {action.text(): action for action in entries}


def edit_cell(page, row, column):
    centre = page.table.visualItemRect(page.table.item(row, column)).center()
    click(page.table.viewport(), centre)
    send_double_click(page.table, QPointF(centre))
    return page.table.indexWidget(page.table.model().index(row, column))


def test_every_band_has_a_numbered_handle_and_a_curve_in_its_colour(page):
    frame = page.plot.frame
    assert [item.number for item in page.plot.get_handles()] == [1, 2, 3, None]
    assert get_badge_point(page, 2) == frame.to_point(400, -6)
    image = page.plot.viewport().grab().toImage()
    # The preamp moves the chain's curve away from the shelf's own.
    on_shelf = frame.to_point(20_000, 4).toPoint()
    colours = [image.pixelColor(on_shelf.x(), on_shelf.y() + offset) for offset in (-1, 0, 1)]
    assert max(colours, key=lambda colour: colour.saturation()).hue() == pytest.approx(
        get_band_color(3).hue(), abs=8
    )


def test_a_band_that_is_not_selected_can_be_dragged(page):
    drag(page.plot, get_badge_point(page, 2), page.plot.frame.to_point(1500, 7))
    assert page.document.selected_member == 2 and page.document.undo_stack.count() == 1
    band = get_recipes(page)[2]
    assert (band.frequency_hz, band.gain_db, band.q) == pytest.approx((1500, 7, 2), rel=0.03)
    assert get_recipes(page)[:2] + get_recipes(page)[3:] == BANDS[:2] + BANDS[3:]
    assert page.table.item(2, GAIN).text() == f"{band.gain_db:+.1f}"


def test_a_double_click_adds_a_band_there_and_the_keys_act_on_it(page):
    plot, point = page.plot, page.plot.frame.to_point(2000, 8)
    assert "Double-click" in plot.format_hint(plot.frame.area.width()) and "duplicate" in plot.format_hint(
        2000
    )
    send_double_click(plot, point)
    added = get_recipes(page)[4]
    assert (added.frequency_hz, added.gain_db) == pytest.approx((2000, 8), rel=0.03)
    assert QLineF(get_badge_point(page, 4), point).length() < 2
    press(plot, "Ctrl+D")
    assert get_recipes(page)[4:] == (added, added)
    assert QLineF(get_badge_point(page, 4), get_badge_point(page, 5)).length() > 15
    press(plot, "B")
    assert [member.bypassed for member in page.document.design.chain[4:]] == [False, True]
    press(plot, "Del")
    press(plot, "Backspace")
    assert get_recipes(page) == BANDS and page.document.undo_stack.count() == 5


def test_a_design_with_no_band_keeps_its_double_click_and_its_filter(page):
    open_recipes(page, MaskRecipe.make_example(48_000), MaskRecipe.make_example(48_000))
    before, default_range = get_recipes(page), page.plot.frame.y_range
    point = page.plot.frame.to_point(50, -40)
    scroll_wheel(page.plot, point, 2)
    send_double_click(page.plot, point)
    page.plot.setFocus()
    press(page.plot, "Del")
    assert (get_recipes(page), page.plot.frame.y_range, page.plot.format_hint(2000)) == (
        before,
        default_range,
        "",
    )
    menu, entries = open_context_menu(page.plot, page.plot.frame.to_point(50, -4))
    entries["Low shelf"].trigger()
    menu.close()
    assert get_recipes(page)[2].frequency_hz == pytest.approx(50, rel=0.03)


def test_the_wheel_tracks_a_handle_that_moves_with_its_q(page):
    point, view = get_badge_point(page, 1), page.plot.frame
    for _ in range(8):
        scroll_wheel(page.plot, point, 1)
        process_events()
    assert get_recipes(page)[1].q == pytest.approx(0.7071 * 1.15**8, rel=0.01)
    assert page.plot.frame == view and page.document.undo_stack.count() == 1


def test_the_wheel_sets_q_during_a_drag(page):
    viewport, end = page.plot.viewport(), page.plot.frame.to_point(900, 3)
    QTest.mousePress(viewport, LEFT, pos=get_badge_point(page, 2).toPoint())
    QTest.mouseMove(viewport, end.toPoint())
    scroll_wheel(page.plot, end, 1)
    QTest.mouseMove(viewport, (end + QPointF(20, 0)).toPoint())
    QTest.mouseRelease(viewport, LEFT, pos=end.toPoint())
    assert get_recipes(page)[2].q == 2.3 and get_recipes(page)[2].frequency_hz > 950
    assert page.document.undo_stack.count() == 1


def test_the_menu_of_a_handle_changes_its_type_and_sorts(page):
    open_recipes(page, *BANDS[::-1])
    menu, entries = open_context_menu(page.plot, get_badge_point(page, 2))
    entries["Low shelf"].trigger()
    entries["Sort bands by frequency"].trigger()
    menu.close()
    assert get_recipes(page) == (BANDS[1], LowShelf(frequency_hz=400, gain_db=-6), BANDS[3], BANDS[0])


def test_cells_parse_typed_values(page):
    assert edit_cell(page, 1, GAIN) is None
    type_into(edit_cell(page, 2, FREQUENCY), "1k5")
    type_into(edit_cell(page, 0, GAIN), "-4,5 dB")
    choose(edit_cell(page, 3, TYPE), "Peak")
    assert get_recipes(page) == (
        Gain(gain_db=-4.5),
        BANDS[1],
        Peak(frequency_hz=1500, gain_db=-6, q=2),
        Peak(frequency_hz=6000, gain_db=4),
    )


def test_the_table_works_from_the_keyboard(page):
    page.table.setFocus()
    for keys in ("Down", "Down", "Right", "7"):
        press(page.table, keys)
    QTest.keyClicks(QApplication.focusWidget(), "00\t")
    process_events()
    press(QApplication.focusWidget(), "Up")
    assert get_recipes(page)[2] == Peak(frequency_hz=700, gain_db=-5.5, q=2)
    for keys in ("Tab", "9", "Del", "Esc", "Space"):
        press(QApplication.focusWidget(), keys)
    assert (page.table.currentColumn(), get_recipes(page)[2].q) == (Q, 2)
    assert page.document.design.chain[2].bypassed and len(get_recipes(page)) == 4


@pytest.mark.parametrize("text", ["30k", "<b>", ""])
def test_a_bad_entry_is_explained_and_changes_nothing(page, text):
    with pytest.raises(SpecError) as error_info:
        Peak(frequency_hz=parse_frequency(text, 48_000), gain_db=-6).design(48_000)
    editor = edit_cell(page, 2, FREQUENCY)
    editor.clear()
    type_into(editor, text)
    assert page.chain.error_label.isVisible() and page.chain.error_label.text() == str(error_info.value)
    assert get_recipes(page) == BANDS and page.table.item(2, FREQUENCY).text() == "400 Hz"
    type_into(edit_cell(page, 2, FREQUENCY), "3k")
    assert not page.chain.error_label.isVisible()


def test_opening_a_cell_does_not_round_its_value(page):
    QLocale.setDefault(QLocale("de_DE"))
    open_recipes(page, exact := Peak(frequency_hz=1234.56789012345, gain_db=1 / 3, q=2**0.5))
    for column in (FREQUENCY, GAIN, Q):
        press(edit_cell(page, 0, column), "Return")
    assert get_recipes(page) == (exact,) and page.table.item(0, Q).text() == "1,41"


def test_the_table_expands_into_free_height(page):
    open_recipes(page, *(Peak(frequency_hz=100 + 50 * n, gain_db=1) for n in range(20)))
    form = page.column.parameters
    assert page.table.verticalScrollBar().maximum() > 0 and page.table.height() > 200
    assert form.mapTo(page, form.rect().bottomLeft()).y() < page.height()
    page.resize(1100, 1000)
    process_events()
    assert page.table.verticalScrollBar().maximum() == 0
    assert page.table.viewport().height() == 20 * page.table.rowHeight(0)


def test_a_full_chain_rejects_new_bands(page):
    open_recipes(page, *[Peak(frequency_hz=100, gain_db=0)] * MAX_CHAIN_LENGTH)
    send_double_click(page.plot, page.plot.frame.to_point(5000, 9))
    press(page.plot, "Ctrl+D")
    assert len(get_recipes(page)) == MAX_CHAIN_LENGTH and page.document.edits.error is None


def test_imported_coefficients_become_bands_again(page):
    sections = Design.of(*BANDS, sample_rate_hz=48_000).filter.sections
    open_recipes(page, Imported(stages=sections))
    click(page.chain.split)
    assert [recipe.name for recipe in get_recipes(page)] == [recipe.name for recipe in BANDS]
    assert not page.chain.split.isVisible()


def test_a_curve_spec_brings_its_curves_and_its_form(page):
    spec = CurveSpec(curve=ResponseCurve.from_points((20, 1000, 20_000), (0, 3, 0)))
    page.document.edits.apply_change("Match", lambda design: design.with_spec(spec))
    process_events()
    form = page.column.curve_spec
    assert form.isVisible() and "Target" in [curve.name for curve in page.plot.visible_curves]
    page.document.undo_stack.undo()
    process_events()
    assert not form.isVisible() and [curve.name for curve in page.plot.visible_curves] == ["Gain", "Chain"]


@pytest.mark.parametrize("row", [2, 4])
def test_an_undo_under_an_open_cell_discards_the_typed_text(page, row):
    page.document.select_member(1)
    page.chain.duplicate.trigger()
    process_events()
    type_into(edit_cell(page, row, FREQUENCY), "777", enter=False)
    page.document.undo_stack.undo()
    process_events()
    click(page.plot.viewport())
    assert get_recipes(page) == BANDS and page.table.currentRow() == 1
