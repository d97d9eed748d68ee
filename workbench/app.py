"""Application startup, desktop integration and shutdown."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, QTimer
from PySide6.QtGui import QFileOpenEvent, QGuiApplication, QIcon
from PySide6.QtWidgets import QApplication

from dspcore import __version__
from workbench.assets import RESOURCES
from workbench.audio.engine import AudioEngine
from workbench.context import Context
from workbench.model.document import Document
from workbench.model.gui_thread import GarbageCollector
from workbench.model.settings import open_settings
from workbench.model.worker import stop_all_work
from workbench.platform.entry import IDENTIFIER, NAME
from workbench.window.error_report import ErrorReporter
from workbench.window.main_window import MainWindow

_EXIT_TIMEOUT_SECONDS = 10
_SWITCH_INTERVAL_SECONDS = 2e-4


def run(file: Path | None = None) -> int:
    application = QApplication.instance() or QApplication(sys.argv[:1])
    assert isinstance(application, QApplication)
    application.setApplicationName(NAME)
    application.setApplicationVersion(__version__)
    application.setWindowIcon(QIcon(str(RESOURCES / "icons" / "app.svg")))
    # Qt's event loop would block Python's SIGINT handler. Recovery restores unsaved edits.
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    window = make_window(file)
    sys.excepthook = ErrorReporter(window, before_report=window.recovery.save_now).report
    integrate_with_desktop(application, window.files.open_path)
    window.show()
    status = application.exec()
    stop_all_work(_EXIT_TIMEOUT_SECONDS)
    return status


def make_window(file: Path | None = None) -> MainWindow:
    """Build the main window, and set the process's GIL switch interval and garbage collection for it."""
    # Qt acquires the GIL for each Python callback, which by default takes 5 ms beside a busy worker.
    sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
    document, settings = Document(), open_settings()
    window = MainWindow(Context(document, AudioEngine(document, settings), settings), file)
    GarbageCollector(window)
    return window


def integrate_with_desktop(application: QGuiApplication, open_path: Callable[[Path], object]) -> None:
    """Set the taskbar's application ID and handle file-open events. Call before showing the window."""
    application.setDesktopFileName(IDENTIFIER)
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.shell32.SetCurrentProcessExplicitAppUserModelID(IDENTIFIER)
    elif sys.platform == "darwin":
        application.installEventFilter(FileOpenFilter(open_path, application))


class FileOpenFilter(QObject):
    """macOS passes a double-clicked file as an event, and not on the command line."""

    def __init__(self, open_path: Callable[[Path], object], parent: QObject) -> None:
        super().__init__(parent)
        self._open_path = open_path

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if not isinstance(event, QFileOpenEvent):
            return False
        # Deferred, because `open_path` may run a modal dialog.
        if name := event.file():
            QTimer.singleShot(0, self, lambda: self._open_path(Path(name)))
        return True
