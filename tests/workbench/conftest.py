import gc
import os
from pathlib import Path

import pytest
from PySide6.QtCore import QEvent, QLocale, Qt
from PySide6.QtGui import QFont, QFontDatabase
from PySide6.QtWidgets import QApplication

from tests.workbench.gestures import TIMEOUT_MS, ModalResponder, process_events
from workbench.model.worker import stop_all_work
from workbench.widgets.theme import apply_theme


@pytest.fixture
def wait_until(qtbot):
    """Runs the event loop until `condition` returns a true value."""
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=TIMEOUT_MS)


@pytest.fixture(scope="session")
def font(qapp):
    """On Windows the offscreen platform finds no font, and draws boxes that are wider than any letter."""
    if not QFontDatabase.families():
        system = Path(os.environ.get("WINDIR", ""), "Fonts", "segoeui.ttf")
        under_wine = Path("Z:/usr/share/fonts/truetype/dejavu/DejaVuSans.ttf")
        loaded = QFontDatabase.addApplicationFont(str(system if system.exists() else under_wine))
        for family in QFontDatabase.applicationFontFamilies(loaded)[:1]:
            qapp.setFont(QFont(family, 9))


@pytest.fixture
def themed(font, qtbot, tmp_path, monkeypatch):
    """The light theme, temporary settings, and a check that no worker thread outlives the test."""
    monkeypatch.setenv("DSP_WORKBENCH_HOME", str(tmp_path / "home"))
    QLocale.setDefault(QLocale("en_US"))
    apply_theme("light")
    # As in the application, cycles are collected on the GUI thread alone.
    gc.disable()
    yield
    stopped = stop_all_work(120)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.enable()
    gc.collect(1)
    assert stopped, "a worker thread outlived its test"


@pytest.fixture
def context(themed):
    from workbench.audio.engine import AudioEngine
    from workbench.context import Context
    from workbench.model.document import Document
    from workbench.model.settings import open_settings

    document, settings = Document(), open_settings()
    context = Context(document, AudioEngine(document, settings), settings)
    yield context
    context.engine.close()


@pytest.fixture
def show(themed, qtbot):
    """Shows a widget as the active window, and closes it after the test."""

    def show(widget, width=1268, height=640):
        qtbot.addWidget(widget, before_close_func=lambda w: getattr(w, "shut_down", lambda: None)())
        widget.resize(width, height)
        with qtbot.waitExposed(widget):
            widget.show()
        widget.activateWindow()
        QApplication.processEvents()
        return widget

    return show


@pytest.fixture
def modal(themed):
    modal = ModalResponder()
    yield modal
    modal.timer.stop()
    assert not modal.answers, "a dialog that was expected never came"


@pytest.fixture
def window(context, modal, qtbot, wait_until, monkeypatch):
    """The main window at 1280x720, on the Design page. Kernels are compiled on first use."""
    from workbench.window import main_window

    monkeypatch.setattr(main_window, "compile_in_background", lambda: None)
    window = main_window.MainWindow(context)
    window.setWindowState(Qt.WindowState.WindowNoState)
    window.resize(1280, 720)
    with qtbot.waitActive(window):
        window.show()
        window.activateWindow()
    wait_until(lambda: "Design" in window.pages.built)
    process_events()
    yield window
    context.document.undo_stack.setClean()
    if window.isVisible():
        modal.expect(*["Don't save" for page in window.pages.built.values() if page.get_unsaved_work()])
        window.close()
    window.deleteLater()
