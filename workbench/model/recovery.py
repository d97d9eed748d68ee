"""Crash recovery: an automatically saved copy of the modified design."""

import contextlib
import os
import shutil
import threading
from dataclasses import dataclass
from pathlib import Path

from PySide6.QtCore import QLockFile, QObject, QTimer, Signal

import dspcore
from dspcore import Design, DspError
from dspcore.filesystem import format_os_error, write_file
from dspcore.progress import Progress, ignore_progress
from workbench.model.document import Document
from workbench.model.settings import get_settings_directory
from workbench.model.worker import Worker

_SAVE_DELAY_MS = 500
_DESIGN_FILE, _ORIGIN_FILE, _LOCK_FILE = "design.dspw", "origin.txt", "lock"


@dataclass(frozen=True)
class RecoveredDesign:
    """A design left by a process that crashed. `lock` prevents other windows from offering it too."""

    design: Design
    name: str
    path: Path | None
    directory: Path
    lock: QLockFile

    def remove(self) -> None:
        self.lock.unlock()
        shutil.rmtree(self.directory, ignore_errors=True)


class Recovery(QObject):
    """Each window locks its own directory, so an unlocked directory was left by a crash."""

    failed = Signal(str)

    def __init__(self, document: Document, parent: QObject) -> None:
        super().__init__(parent)
        self._document = document
        self._root = get_settings_directory() / "recovery"
        self._directory = self._root / os.urandom(6).hex()
        self._lock = _make_lock_file(self._directory)
        self._has_failed = False
        self._save_timer = QTimer(self, singleShot=True, interval=_SAVE_DELAY_MS)
        self._save_timer.timeout.connect(lambda: self._save(in_background=True))
        self._worker, self._write_lock = Worker(self), threading.Lock()
        document.changed.connect(self._save_timer.start)
        document.snapshots_changed.connect(self._save_timer.start)
        document.file_changed.connect(self._save_timer.start)

    def save_now(self) -> None:
        self._save(in_background=False)

    def discard(self) -> None:
        self._save_timer.stop()
        self._worker.cancel()
        with self._write_lock:
            self._lock.unlock()
            shutil.rmtree(self._directory, ignore_errors=True)

    def find_recovered(self) -> RecoveredDesign | None:
        for file in self._root.glob(f"*/{_DESIGN_FILE}"):
            lock = _make_lock_file(file.parent)
            if file.parent != self._directory and lock.tryLock(0):
                # Keep an unreadable copy: it may be from a newer release.
                with contextlib.suppress(OSError, DspError):
                    origin = (file.parent / _ORIGIN_FILE).read_text(encoding="utf-8", errors="replace")
                    name, _, path = origin.partition("\0")
                    return RecoveredDesign(
                        dspcore.load_design(file), name, Path(path) if path else None, file.parent, lock
                    )
                lock.unlock()
        return None

    def _save(self, *, in_background: bool) -> None:
        """Writing a long FIR filter takes up to a second, hence `in_background`."""
        document = self._document
        if not document.is_modified:
            self.discard()
            return
        design, origin = document.design, f"{document.name}\0{document.path or ''}"

        def write(progress: Progress) -> None:
            with self._write_lock:
                progress(0)
                write_file(self._directory / _ORIGIN_FILE, origin)
                dspcore.save_design(design, self._directory / _DESIGN_FILE)

        try:
            self._directory.mkdir(parents=True, exist_ok=True)
            if not self._lock.isLocked():
                self._lock.tryLock(0)
            if in_background:
                self._worker.start(write, lambda _: None, self._report_failure)
            else:
                self._worker.cancel()
                write(ignore_progress)
        except (OSError, DspError) as error:
            self._report_failure(error)

    def _report_failure(self, error: OSError | DspError) -> None:
        if not self._has_failed:
            cause = format_os_error(error) if isinstance(error, OSError) else error
            self.failed.emit(
                f"The recovery copy cannot be written, so a crash would lose unsaved edits. {cause}"
            )
        self._has_failed = True


def _make_lock_file(directory: Path) -> QLockFile:
    lock = QLockFile(str(directory / _LOCK_FILE))
    # The lock is stale only if its process has exited, regardless of age.
    lock.setStaleLockTime(0)
    return lock
