"""Undo, Open, Save, Play and Quit act on the page in view, or show what they change."""

import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from dspcore.errors import FileError
from tests.workbench.gestures import click, press
from workbench.context import FileCommand, PlayCommand, UnsavedWork
from workbench.model.history import History
from workbench.model.worker import Worker
from workbench.pages.page import Page
from workbench.widgets.prompts import confirm, wait_for_worker


class FakePage(Page):
    def __init__(self, context):
        super().__init__(context)
        self.calls, self.is_playing, self.is_unsaved, self.can_write = [], False, False, True
        self.history = History(0, self.calls.append, self)

    def get_undo_stack(self):
        return self.history.stack

    def get_open_command(self):
        return FileCommand("Open notes…", lambda: self.calls.append("open"))

    def get_save_command(self):
        return FileCommand("Save notes…", self.save)

    def get_play_command(self):
        return PlayCommand("the notes", self.toggle, self.is_playing)

    def get_unsaved_work(self):
        return UnsavedWork("the notes", self.save) if self.is_unsaved else None

    def toggle(self):
        self.is_playing = not self.is_playing
        self.commands_changed.emit()

    def save(self):
        def write(progress):
            if not self.can_write:
                raise FileError("notes.txt", "cannot be written.")

        self.calls.append("save")
        worker = Worker(self)
        worker.start(write, lambda _: setattr(self, "is_unsaved", False), lambda error: None)
        return wait_for_worker(self, worker, "Saving…") and not self.is_unsaved


def install_page(window, title, page):
    window.pages.built[title] = page
    window.pages.addWidget(page)
    page.commands_changed.connect(window.pages.commands_changed)
    return window.pages.show_page(title)


@pytest.fixture
def notebook(window):
    return install_page(window, "Plucked string", FakePage(window.context))


def press_enter_in_next_dialog():
    QTimer.singleShot(0, lambda: QTest.keyClick(QApplication.activeModalWidget(), Qt.Key.Key_Return))


def test_shortcuts_act_on_the_current_page_and_not_the_design(window, notebook):
    document = window.context.document
    document.edits.set_sample_rate(lambda: 16_000)
    for value in (1, 2):
        notebook.history.record("Change", value, merge="slider")
    notebook.history.end_gesture()
    notebook.history.record("Change", 3, merge="slider")
    for keys in ("Ctrl+Z", "Ctrl+Z", "Ctrl+Z", "Ctrl+Y", "Ctrl+O", "Ctrl+S"):
        press(window, keys)
    assert notebook.calls == [2, 0, 2, "open", "save"]
    assert (document.design.sample_rate_hz, document.is_modified) == (16_000, True)


def test_an_undo_of_a_hidden_design_brings_it_into_view(window):
    window.context.document.edits.set_sample_rate(lambda: 16_000)
    install_page(window, "DTMF", Page(window.context))
    press(window, "Ctrl+Z")
    assert (window.pages.current_title, window.context.document.design.sample_rate_hz) == ("Design", 48_000)


def test_play_names_and_plays_the_pages_own_sound(window, notebook):
    transport = window.transport
    assert (transport.page_source.text(), transport.picker.isVisible()) == ("the notes", False)
    click(transport.play_button)
    assert (notebook.is_playing, transport.play_button.symbol, window.context.engine.source) == (
        True,
        "stop",
        None,
    )
    window.pages.show_page("Design")
    assert transport.picker.isVisible()


def test_quitting_shows_the_work_and_enter_saves_it(window, notebook, modal):
    modal.timer.stop()
    notebook.is_unsaved, notebook.can_write = True, False
    window.pages.show_page("Design")
    press_enter_in_next_dialog()
    assert not window.close()
    assert (window.pages.current, notebook.is_unsaved) == (notebook, True)
    notebook.can_write = True
    press_enter_in_next_dialog()
    assert window.close()
    assert notebook.calls == ["save", "save"]


def test_enter_cancels_a_destructive_action(window, modal):
    modal.timer.stop()
    press_enter_in_next_dialog()
    assert not confirm(window, "It misses its spec.", "Export anyway")
