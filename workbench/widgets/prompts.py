"""Modal message boxes, the progress dialog and file choosers.

A dialog's parent is the window, not the calling widget. Deleting a dialog can move the focus, which makes a
button iterate over its siblings, and Qt crashes if one of them is partly destroyed.
"""

from collections.abc import Iterable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QMessageBox, QProgressBar, QPushButton, QWidget

from workbench.context import UnsavedWork
from workbench.model.document import Document
from workbench.model.settings import open_settings, read_setting
from workbench.model.worker import Worker
from workbench.platform.entry import NAME
from workbench.widgets.fields import finish_typing
from workbench.widgets.labels import Label
from workbench.widgets.layout import make_column, make_row

_ACCEPT, _DESTRUCTIVE = QMessageBox.ButtonRole.AcceptRole, QMessageBox.ButtonRole.DestructiveRole
_MAX_MESSAGE_LINES = 12
"""A longer message is truncated to keep the buttons on screen. The detailed text has all of it."""


def show_error(parent: QWidget, text: str) -> None:
    _run_message_box(parent, QMessageBox.Icon.Warning, text, {})


def ask(parent: QWidget, text: str, *answers: str) -> str | None:
    """Return the chosen answer, or None for Cancel. The first is the default, and must not lose data."""
    return _run_message_box(parent, QMessageBox.Icon.Question, text, dict.fromkeys(answers, _ACCEPT))


def confirm(parent: QWidget, text: str, verb: str) -> bool:
    """Confirm a destructive action. Enter and Escape both cancel."""
    return _run_message_box(parent, QMessageBox.Icon.Warning, text, {verb: _DESTRUCTIVE}) is not None


def offer_to_save(parent: QWidget, work: UnsavedWork | None) -> bool:
    """Return True if `work` is None, has now been saved, or was discarded by the user."""
    if work is None:
        return True
    roles = {"Save": _ACCEPT, "Don't save": _DESTRUCTIVE}
    answer = _run_message_box(parent, QMessageBox.Icon.Question, f"Save {work.name}?", roles)
    return answer is not None and (roles[answer] == _DESTRUCTIVE or work.save())


class ProgressBar(QProgressBar):
    def __init__(self, worker: Worker, accessible_name: str) -> None:
        super().__init__(textVisible=False)
        self.setAccessibleName(accessible_name)
        worker.progressed.connect(self._show_fraction)

    def _show_fraction(self, fraction: float) -> None:
        self.setValue(round(self.maximum() * fraction))


def wait_for_worker(parent: QWidget, worker: Worker, text: str) -> bool:
    """Show `worker`'s progress until its job and callback finish. Return False if the user stops it."""
    if not worker.is_busy:
        return True
    dialog, bar = QDialog(parent.window()), ProgressBar(worker, text)
    bar.setMinimumWidth(320)
    stop = QPushButton("Stop", autoDefault=False)
    stop.clicked.connect(dialog.reject)
    dialog.setLayout(make_column(Label(text), bar, make_row(None, stop), margin=14, spacing=10))
    dialog.setWindowTitle(NAME)
    dialog.setObjectName("waiting")
    worker.busy_changed.connect(dialog.accept)
    finished = bool(dialog.exec())
    dialog.deleteLater()
    if not finished:
        worker.cancel()
    return finished


def finish_editing(parent: QWidget, document: Document) -> bool:
    """Commit typed text and wait for pending edits. Return False if one is stopped or rejected."""
    finish_typing()
    edits = document.edits
    while edits.is_designing:
        before = document.design
        is_finished = wait_for_worker(parent, edits.designer.worker, "Finishing the design…")
        if not is_finished or (edits.error and document.design is before):
            edits.stop_designing()
            return False
    return True


def format_name_filter(title: str, suffixes: Iterable[str]) -> str:
    return f"{title} ({' '.join(f'*{suffix}' for suffix in sorted(suffixes))})"


def choose_audio_file(parent: QWidget, title: str) -> Path | None:
    from dspcore.io.audio.format import AUDIO_SUFFIXES

    return choose_file_to_open(parent, title, f"{format_name_filter('Audio', AUDIO_SUFFIXES)};;All files (*)")


def choose_file_to_open(parent: QWidget, title: str, filters: str) -> Path | None:
    return _run_file_dialog(
        QFileDialog(parent.window(), title, "", filters), QFileDialog.FileMode.ExistingFile
    )


def choose_file_to_save(parent: QWidget, title: str, filters: str, suggested_name: str) -> Path | None:
    """A name typed with no suffix gets that of `suggested_name`."""
    dialog = QFileDialog(parent.window(), title, "", filters)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(Path(suggested_name).suffix)
    return _run_file_dialog(dialog, QFileDialog.FileMode.AnyFile, suggested_name)


def store_last_directory(directory: Path) -> None:
    """Set the initial directory of the next file chooser."""
    open_settings().setValue("files/folder", str(directory))


def _run_file_dialog(dialog: QFileDialog, mode: QFileDialog.FileMode, name: str = "") -> Path | None:
    dialog.setFileMode(mode)
    dialog.setDirectory(read_setting(open_settings(), "files/folder", str(Path.cwd())))
    dialog.selectFile(name)
    accepted = dialog.exec()
    dialog.deleteLater()
    if not accepted:
        return None
    path = Path(dialog.selectedFiles()[0])
    store_last_directory(path.parent)
    return path


def _run_message_box(
    parent: QWidget, icon: QMessageBox.Icon, text: str, roles: dict[str, QMessageBox.ButtonRole]
) -> str | None:
    """Return the key of `roles` that was clicked, or None. The default button is never destructive."""
    box = QMessageBox(icon, NAME, text, parent=parent.window())
    box.setTextFormat(Qt.TextFormat.PlainText)
    if len(lines := text.splitlines()) > _MAX_MESSAGE_LINES:
        box.setDetailedText(text)
        box.setText("\n".join([*lines[:_MAX_MESSAGE_LINES], "…"]))
    answers = {box.addButton(title, role): title for title, role in roles.items()}
    if answers:
        cancel = box.addButton(QMessageBox.StandardButton.Cancel)
        box.setDefaultButton(next((b for b, title in answers.items() if roles[title] == _ACCEPT), cancel))
    box.exec()
    box.deleteLater()
    return next((title for button, title in answers.items() if button is box.clickedButton()), None)
