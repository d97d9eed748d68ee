"""The dialog for unhandled exceptions."""

import platform
import sys
import traceback
from collections.abc import Callable
from types import TracebackType

from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QApplication, QDialog, QDialogButtonBox, QPlainTextEdit, QWidget

from dspcore import __version__
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.layout import make_column

_MAX_REPORT_COUNT = 10


class ErrorReporter(QDialog):
    """One non-modal dialog for all exceptions, so that a failing timer cannot open many."""

    def __init__(self, parent: QWidget, before_report: Callable[[], object]) -> None:
        super().__init__(parent)
        self._before_report = before_report
        self._reports: list[str] = []
        self.text = set_accessible_text(
            QPlainTextEdit(readOnly=True), "Error report", "The exception and its traceback"
        )
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.hide)
        self.copy_button = buttons.addButton("Copy report", QDialogButtonBox.ButtonRole.ActionRole)
        self.copy_button.clicked.connect(lambda: QApplication.clipboard().setText(self.text.toPlainText()))
        message = "An internal error occurred. The design is intact, and you can continue working."
        self.setLayout(make_column(Label(message, wrap=True), self.text, buttons, margin=12))
        self.setWindowTitle("Unexpected error")
        self.resize(680, 420)

    def report(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """Has the signature of `sys.excepthook`."""
        from importlib.metadata import version

        report = "".join(traceback.format_exception(kind, error, trace))
        if report in self._reports or len(self._reports) >= _MAX_REPORT_COUNT:
            return
        self._reports.append(report)
        sys.__excepthook__(kind, error, trace)
        packages = ", ".join(f"{name} {version(name)}" for name in ("PySide6-Essentials", "numpy", "numba"))
        system = f"DSP Workbench {__version__}, Python {platform.python_version()}, {platform.platform()}"
        self.text.setPlainText("\n".join([system, packages, "", *self._reports]))
        self.show()
        self._before_report()
