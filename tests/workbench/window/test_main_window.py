"""Settings, themes, the manual, and unhandled exceptions."""

from collections import Counter

import pytest
from PySide6.QtCore import QPoint, QSettings, Qt, QUrl
from PySide6.QtGui import QIcon, QPalette, QShortcut
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QApplication,
    QComboBox,
    QLineEdit,
    QScrollBar,
    QTabBar,
    QTextBrowser,
    QWidget,
)

from tests.workbench.gestures import click, find_submenu, press, process_events, type_into
from workbench.assets import read_readme
from workbench.model.settings import get_settings_directory
from workbench.pages.design.chain.search_menu import SearchMenu
from workbench.widgets.layout import Panel
from workbench.widgets.theme import get_theme, load_icon
from workbench.window.error_report import ErrorReporter
from workbench.window.examples import EXAMPLES
from workbench.window.help import Manual, list_manual_pages
from workbench.window.main_window import MainWindow
from workbench.window.pages import TITLES

ANYWHERE = Qt.ShortcutContext.WindowShortcut


def test_a_damaged_settings_file_is_reported_and_defaults_apply(themed, request):
    get_settings_directory().mkdir()
    (get_settings_directory() / "settings.ini").write_bytes(
        b"[design\n\xff\x00junk\n[window]\ngeometry=7\ntheme=@Size(1 2)\n"
    )
    window = request.getfixturevalue("window")
    assert window.context.settings.status() == QSettings.Status.FormatError
    assert window.context.settings.fileName() in window.notice.label.text()
    assert window.pages.get_page("Design").state.log_frequency


def test_the_theme_changes_immediately_and_is_persisted(window):
    next(
        a for a in window.findChildren(type(window.menuBar().actions()[0])) if a.text() == "&Dark theme"
    ).trigger()
    process_events()
    assert get_theme().is_dark
    assert window.palette().color(QPalette.ColorRole.Window).lightness() < 60
    assert window.pages.get_page("Design").magnitude.grab().toImage().pixelColor(2, 2).lightness() < 60
    assert window.context.settings.value("window/theme") == "dark"


@pytest.mark.parametrize("title", TITLES)
def test_each_page_fits_has_help_and_names_its_controls(window, title):
    press(window, f"Ctrl+{TITLES.index(title) + 1}")
    assert window.pages.currentWidget() is window.pages.built[title]
    assert (window.width(), window.height()) == (1280, 720)
    for control in window.findChildren(QWidget):
        is_control = isinstance(control, QAbstractButton | QAbstractSlider | QComboBox | QLineEdit)
        is_part = isinstance(control, QScrollBar) or isinstance(control.parent(), QTabBar | QComboBox)
        if is_control and control.isVisible() and not is_part and not control.objectName().startswith("qt_"):
            assert control.accessibleName() and control.toolTip(), (control, control.parent())
    press(window, "F1")
    assert title in window.findChild(Manual).browser.toPlainText()[:40]


@pytest.mark.parametrize("title", TITLES)
def test_no_shortcut_is_ambiguous(window, title):
    """Qt triggers neither action of an ambiguous shortcut."""
    window.pages.show_page(title)
    widgets = [window, *(widget for widget in window.findChildren(QWidget) if widget.isVisible())]
    menus = [find_submenu(window, action) for action in window.menuBar().actions()]
    # Each entry: what it triggers, its keys, and the widget that must hold the focus, if one must.
    shortcuts = [
        (action, keys, None if action.shortcutContext() == ANYWHERE else widget)
        for widget in widgets + menus
        for action in widget.actions()
        for keys in action.shortcuts()
    ]
    shortcuts += [
        (widget_or_shortcut, widget_or_shortcut.shortcut(), None)
        for widget_or_shortcut in widgets
        if isinstance(widget_or_shortcut, QAbstractButton)
    ]
    shortcuts += [
        (
            widget_or_shortcut,
            widget_or_shortcut.key(),
            None if widget_or_shortcut.context() == ANYWHERE else widget_or_shortcut.parent(),
        )
        for widget_or_shortcut in window.findChildren(QShortcut)
        if widget_or_shortcut.parent() in widgets
    ]
    for focus in {scope for *_, scope in shortcuts if scope is not None} | {window}:
        active = {
            (target, keys.toString())
            for target, keys, scope in shortcuts
            if not keys.isEmpty() and (scope in (None, focus) or scope.isAncestorOf(focus))
        }
        counts = Counter(text for _, text in active)
        assert "Ctrl+S" in counts and [text for text, count in counts.items() if count > 1] == []


def test_shortcuts_are_listed(window):
    press(window, "Ctrl+/")
    text = window.findChildren(QTextBrowser)[-1].toPlainText()
    assert all(
        words in text for words in ("Ctrl+S", "Ctrl+Z", "Zoom to a box", "Ctrl+drag", "Plucked string page")
    )


def test_a_link_in_the_manual_goes_to_its_heading(window):
    press(window, "F1")
    manual = window.findChild(Manual)
    manual.browser.anchorClicked.emit(QUrl("special-filters.md#resonators"))
    process_events()
    assert manual.browser.cursorForPosition(QPoint(40, 20)).block().text() == "Resonators"


def test_the_manual_is_in_the_order_of_the_readme(window):
    press(window, "F1")
    table = read_readme().partition("## Manual")[2]
    positions = [table.index(f"docs/{page.name}") for page in list_manual_pages() if page.name in table]
    assert positions == sorted(positions) and len(positions) > 10
    topics = window.findChild(Manual).topics
    for row, page in enumerate(list_manual_pages()):
        assert page.read_text("utf-8").startswith(f"# {topics.item(row).text()}\n")


def test_the_manual_is_searched(window):
    press(window, "F1")
    manual = window.findChild(Manual)
    type_into(manual.search, "TYPING-values", enter=False)
    assert manual.browser.textCursor().block().text() == "Typing values"
    assert manual.browser.viewport().rect().contains(manual.browser.cursorRect())
    type_into(manual.search, "goertzel", enter=False)
    pages = set()
    for _ in range(60):
        assert manual.browser.textCursor().selectedText().lower() == "goertzel"
        pages.add(manual.topics.currentRow())
        press(manual.search, "Return")
    assert pages == {row for row in range(manual.topics.count()) if not manual.topics.isRowHidden(row)}
    assert 1 < len(pages) < manual.topics.count()
    type_into(manual.search, "zzyzx (")
    assert manual.match_status.text() == "No page has these words."


def test_the_first_window_fits_a_small_screen(context, qtbot):
    window = MainWindow(context)
    screen = window.screen().availableSize()
    assert screen.height() < 880, "the offscreen platform's screen is small"
    assert window.isMaximized() and window.height() <= screen.height() - 40
    window.deleteLater()


@pytest.mark.parametrize("index", range(4))
def test_banners_cover_no_part_of_a_page(window, index):
    click(window.pages.tabs, window.pages.tabs.tabRect(index).center())
    page, size = window.pages.current, window.size()
    banners = [window.sound_notice, (page if index else page.realization).banner]
    for banner in banners:
        banner.warn("A long message. " * 15)
    process_events()

    def get_rect(widget):
        return widget.rect().translated(widget.mapTo(window, QPoint()))

    assert window.size() == size
    for banner in banners:
        assert banner.isVisible() and banner.label.height() >= banner.label.heightForWidth(
            banner.label.width()
        )
        for panel in page.findChildren(Panel):
            if panel.isVisible() and not panel.isAncestorOf(banner):
                assert not get_rect(panel).intersects(get_rect(banner))


@pytest.mark.parametrize("index", [2, 3])
def test_an_instrument_page_shows_the_verdict_only_while_it_uses_the_design(window, index):
    tabs = window.pages.tabs
    click(tabs, tabs.tabRect(index).center())
    assert not window.verdict_bar.isVisible()
    QTest.keyClick(window.pages.current.form.filtered, Qt.Key.Key_Space)
    assert window.verdict_bar.isVisible()
    window.pages.current.get_undo_stack().undo()
    assert not window.verdict_bar.isVisible()
    click(tabs, tabs.tabRect(0).center())
    assert window.verdict_bar.isVisible()


def test_a_wide_window_does_not_stretch_the_transport(window):
    width = window.transport.bypass.width()
    window.resize(1920, 1080)
    process_events()
    assert window.transport.bypass.width() == width


def test_a_disabled_icon_is_fainter_than_an_enabled_one(themed):
    def get_max_alpha(mode):
        image = load_icon("up").pixmap(16, mode).toImage()
        return max(image.pixelColor(x, y).alpha() for x in range(16) for y in range(16))

    assert 0 < get_max_alpha(QIcon.Mode.Disabled) < get_max_alpha(QIcon.Mode.Normal) / 2


def test_an_unexpected_error_can_be_copied_and_loses_no_work(window, capsys):
    window.context.document.edits.set_sample_rate(lambda: 16_000)
    reporter = ErrorReporter(window, before_report=window.recovery.save_now)
    for _ in range(3):
        reporter.report(KeyError, KeyError("<b>odd</b>"), None)
    click(reporter.copy_button)
    assert QApplication.clipboard().text().count("<b>odd</b>") == 1
    assert list(get_settings_directory().glob("recovery/*/design.dspw"))


def test_a_text_field_leaves_the_export_shortcut_to_the_window(window, modal, wait_until):
    field = window.pages.get_page("Design").recipes.prototype.mask_rows.ripple
    field.setFocus()
    process_events()
    modal.expect("Close")
    press(field, "Ctrl+E")
    wait_until(lambda: modal.texts == ["Export"])


def test_select_all_in_the_add_search_replaces_the_text(window):
    menu = window.findChildren(SearchMenu)[0]
    menu.popup(window.pos())
    QTest.keyClicks(menu, "notch")
    QTest.keySequence(menu, "Ctrl+A")
    QTest.keyClicks(menu, "comb")
    assert menu.search.text() == "comb"
    menu.close()


def test_the_order_excludes_poles_that_cancel_at_the_origin(window):
    document = window.context.document
    window.files.open_path(next(EXAMPLES.glob("*/1.3.4d*.dspw")))
    # (1 - z^-11) / (1 - 0.9 z^-8)
    assert document.evaluation.verdict.size.order == 11
