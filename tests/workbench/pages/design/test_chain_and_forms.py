import pytest
from PySide6.QtCore import QLocale, QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QWidget

from dspcore.design.design import Design
from dspcore.design.parametric import SpecialRecipe
from dspcore.recipes.registry import RECIPES
from dspcore.special.allpass import Allpass
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Highpass, Lowpass, Notch
from dspcore.special.standard import StandardCurve
from tests.workbench.gestures import choose, click, drag, press, process_events, type_into
from workbench.editors.registry import GROUPS
from workbench.pages.design.chain.panel import ChainPanel
from workbench.pages.design.chain.table import TYPE
from workbench.pages.design.editors.parameter_form import RecipeForm
from workbench.widgets.layout import make_column

CHAIN = Highpass(frequency_hz=0.5), Notch(frequency_hz=50), Lowpass(frequency_hz=100)


@pytest.fixture
def panel(context, show):
    panel = QWidget()
    panel.chain, panel.recipe, panel.document = ChainPanel(context), RecipeForm(context), context.document
    panel.setLayout(make_column(panel.chain, panel.recipe, None))
    context.document.open(Design.of(*CHAIN, sample_rate_hz=8000))
    return show(panel, 270, 600)


def get_kinds(panel):
    return [member.recipe.kind for member in panel.document.design.chain]


def open_recipe(panel, recipe):
    panel.document.open(Design.of(recipe, sample_rate_hz=8000))
    process_events()
    return panel.recipe.form


def get_row_point(chain, row, x=70):
    return QPoint(x, chain.table.rowViewportPosition(row) + chain.table.rowHeight(row) // 2)


def click_row(chain, row, x=70):
    click(chain.table.viewport(), get_row_point(chain, row, x))


def trigger_entry(button, title):
    menu = button.menu()
    menu.aboutToShow.emit()
    (action,) = (a for group in menu.groups.values() for a in group.actions() if a.text() == title)
    action.trigger()
    process_events()


def search_menu(button, text):
    menu = button.menu()
    menu.popup(QPoint())
    QTest.keyClicks(menu, text)
    return menu, [action.text() for action in menu.matches]


def test_select_reorder_bypass_remove_and_undo(panel):
    chain, document = panel.chain, panel.document
    before = document.design
    click_row(chain, 1)
    assert panel.recipe.form.fields["frequency_hz"].text() == "50 Hz"
    chain.table.setFocus()
    press(chain.table, "Alt+Down")
    assert (get_kinds(panel), document.selected_member) == (["highpass", "lowpass", "notch"], 2)
    click_row(chain, 2, x=10)
    assert document.design.filter.gain_db(50) > -1 and "bypassed" in chain.table.item(2, TYPE).toolTip()
    press(chain.table, "Ctrl+D")
    click_row(chain, 0)
    press(chain.table, "Del")
    assert get_kinds(panel) == ["lowpass", "notch", "notch"]
    document.undo_stack.setIndex(0)
    process_events()
    assert document.design == before
    assert [chain.table.item(row, TYPE).text() for row in range(chain.table.rowCount())] == [
        r.title for r in CHAIN
    ]


def test_a_dragged_row_reorders_the_chain_in_one_step(panel):
    drag(panel.chain.table, get_row_point(panel.chain, 0), get_row_point(panel.chain, 2))
    assert get_kinds(panel) == ["notch", "lowpass", "highpass"]
    assert (panel.chain.table.currentRow(), panel.document.undo_stack.count()) == (2, 1)


def test_the_add_menu_is_searched_by_typing(panel):
    menu, matches = search_menu(panel.chain.add, "low pass")
    assert matches[0] == "Lowpass" and not any(
        group.menuAction().isVisible() for group in menu.groups.values()
    )
    menu.close()
    assert search_menu(panel.chain.add, "zzz")[1] == ["Nothing matches"]
    QTest.keyClick(menu, Qt.Key.Key_Return)
    menu.close()
    search_menu(panel.chain.add, "shelff")
    for key in (Qt.Key.Key_Backspace, Qt.Key.Key_Down, Qt.Key.Key_Return):
        QTest.keyClick(menu, key)
    assert get_kinds(panel) == ["highpass", "notch", "lowpass", "high-shelf"] and not menu.isVisible()
    for text, title in (("mains", "Hum removal"), ("echo", "Comb"), ("BELL", "Peak")):
        assert any(match.startswith(title) for match in search_menu(panel.chain.add, text)[1])
        menu.close()
    search_menu(panel.chain.add, "")
    assert all(group.menuAction().isVisible() for group in menu.groups.values())
    menu.close()


@pytest.mark.parametrize(
    ("text", "description"),
    [
        ("eq", "Peak"),
        ("ssb", "Hilbert"),
        ("butterworth", "Butterworth lowpass"),
        ("bessel high pass", "Bessel highpass"),
        ("kaiser bandstop", "Kaiser FIR bandstop"),
        ("riaa", "RIAA"),
        ("c weighting", "C-weighting"),
        ("crossover", "Linkwitz-Riley"),
    ],
)
def test_a_search_goes_straight_to_a_named_filter(panel, wait_until, text, description):
    QTest.keyClick(search_menu(panel.chain.add, text)[0], Qt.Key.Key_Return)
    wait_until(lambda: len(get_kinds(panel)) == 4)
    assert description in panel.document.recipe.describe()


def test_a_choice_of_names_is_a_drop_down_list(panel, wait_until):
    form = open_recipe(panel, StandardCurve(curve="a"))
    choose(form.choices["curve"], "C-weighting")
    wait_until(lambda: panel.document.recipe == StandardCurve(curve="c"))
    process_events()
    assert "dB" in panel.recipe.notes.text()


def test_the_last_filter_cannot_be_removed(panel):
    open_recipe(panel, CHAIN[0])
    panel.chain.table.setFocus()
    press(panel.chain.table, "Del")
    assert get_kinds(panel) == ["highpass"] and panel.document.edits.error is None


def test_every_kind_can_be_added_and_its_form_reads_back_what_it_shows(panel, wait_until):
    document = panel.document
    for kind in (RECIPES[kind] for group in GROUPS.values() for kind in group):
        trigger_entry(panel.chain.add, kind.title)
        wait_until(lambda kind=kind: type(document.recipe) is kind)
        process_events()
        added = document.design.member_filters[-1]
        if issubclass(kind, SpecialRecipe):
            for field in panel.recipe.form.fields.values():
                type_into(field, field.text())
            assert document.edits.error is None
            retyped = document.design.member_filters[-1].response([1, 700])
            assert retyped == pytest.approx(added.response([1, 700]), rel=1e-4)
    trigger_entry(panel.chain.change, "Notch")
    assert get_kinds(panel)[-1] == "notch"


def test_a_delay_is_typed_in_samples_time_or_pitch(panel):
    field = open_recipe(panel, Comb(delay_samples=10, feedback=0.5)).fields["delay_samples"]
    for text, samples in (("25 ms", 200), ("250 Hz", 32), ("12,5", 12.5), ("10 s", 80_000)):
        type_into(field, text)
        assert panel.document.recipe.delay_samples == samples
    assert field.text() == "80000 samples"
    assert "10 s" in panel.recipe.notes.text()


def test_typing_one_alternative_clears_the_other_and_shows_its_value(panel):
    fields = open_recipe(panel, Comb(delay_samples=2, feedback=0.5)).fields
    type_into(fields["radius"], "0.9")
    assert panel.document.recipe == Comb(delay_samples=2, radius=0.9)
    assert (fields["feedback"].text(), fields["feedback"].placeholderText()) == ("", "0.81")
    for _ in range(3):
        QTest.keyClick(fields["radius"], Qt.Key.Key_Up)
    assert panel.document.recipe.radius == 0.903


def test_a_bad_entry_is_explained_beside_its_field_until_escape(panel):
    form = open_recipe(panel, Notch(frequency_hz=50))
    type_into(form.fields["frequency_hz"], "5k")
    assert form.error_label.text() == str(panel.document.edits.error)
    assert (
        panel.document.edits.error.field == "frequency_hz" and form.fields["frequency_hz"].text() == "5 kHz"
    )
    assert form.fields["frequency_hz"].y() < form.error_label.y() < form.fields["q"].y()
    assert panel.document.recipe.frequency_hz == 50
    press(form.fields["frequency_hz"], "Esc")
    assert not form.error_label.isVisible() and form.fields["frequency_hz"].text() == "50 Hz"


def test_lists_follow_a_decimal_comma(panel):
    QLocale.setDefault(QLocale("de_DE"))
    field = open_recipe(panel, Allpass(delay_samples=0.5)).fields["coefficients"]
    type_into(field, "0,4 0,3")
    assert (panel.document.recipe, field.text()) == (Allpass(coefficients=(0.4, 0.3)), "0,4; 0,3")


def test_tab_goes_from_the_chain_to_a_form_that_was_built_later(context, show):
    panel, after = QWidget(), ChainPanel(context)
    chain, recipe = ChainPanel(context), RecipeForm(context)
    panel.setLayout(make_column(chain, recipe, after))
    show(panel)
    context.document.open(Design.of(*CHAIN, sample_rate_hz=8000))
    process_events()
    chain.table.setFocus()
    QTest.keyClick(chain.table, Qt.Key.Key_Tab)
    assert QApplication.focusWidget() is recipe.form.fields["frequency_hz"]
