"""The File menu's commands, and the dispatch of an opened file to its page."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QApplication, QWidget

import dspcore
from dspcore import Design, DspError, FileError
from workbench.context import Context, MatchRequest, UnsavedWork
from workbench.model.document import make_default_design
from workbench.widgets.fields import finish_typing
from workbench.widgets.prompts import (
    ask,
    choose_file_to_open,
    choose_file_to_save,
    finish_editing,
    offer_to_save,
    show_error,
    store_last_directory,
)
from workbench.window.examples import format_title, read_note
from workbench.window.file_kinds import FileKind, detect_file_kind, format_open_filters
from workbench.window.pages import Pages

_MAX_RECENT_FILE_COUNT = 10


class Files(QObject):
    example_opened = Signal(Path)
    measurement_corrected = Signal()

    def __init__(
        self, window: QWidget, context: Context, pages: Pages, play: Callable[[Path], object]
    ) -> None:
        super().__init__(window)
        self._window, self._context, self._pages, self._play = window, context, pages, play
        self._document = context.document
        pages.match_requested.connect(self._match_measurement)

    @property
    def recent(self) -> list[Path]:
        stored = self._context.settings.value("files/recent")
        # QSettings returns a one-element list from an INI file as a string.
        return [
            Path(name)
            for name in (stored if isinstance(stored, list) else [stored])
            if isinstance(name, str) and name
        ]

    def confirm_discard_design(self) -> bool:
        """Offer to save unsaved edits. Return False if the user cancels or saving fails."""
        finish_typing()
        edits = UnsavedWork(f"the changes to the design “{self._document.name}”", self.save)
        return not self._document.is_modified or offer_to_save(self._window, edits)

    def confirm_quit(self) -> bool:
        """Show each page that has unsaved data and offer to save it, and then the design."""
        for title, page in self._pages.built.items():
            if (work := page.get_unsaved_work()) is not None:
                self._pages.show_page(title)
                if not offer_to_save(self._window, work):
                    return False
        return self.confirm_discard_design()

    def create_design(self) -> None:
        self.open_design(make_default_design())

    def open(self) -> None:
        if (path := choose_file_to_open(self._window, "Open", format_open_filters())) is not None:
            self.open_path(path)

    def open_example(self, path: Path) -> None:
        if self.open_design(dspcore.load_design(path), name=format_title(path)):
            views = read_note(path).views
            self._pages.get_page("Design").show_views(views)
            if "Signal" in views:
                self._pages.show_page("Signal").show_views(views)
            self.example_opened.emit(path)

    def open_path(self, path: Path) -> None:
        path = path.absolute()
        try:
            if not path.is_file():
                raise FileError(path, "is a directory, not a file." if path.is_dir() else "does not exist.")
            store_last_directory(path.parent)
            match detect_file_kind(path):
                case FileKind.DESIGN:
                    self.open_design(dspcore.load_design(path), path=path)
                case FileKind.COEFFICIENTS:
                    self._import(path=path)
                case FileKind.CURVE:
                    self.match_curve(path)
                case FileKind.MIDI:
                    self._pages.show_page("Plucked string").open_file(path)
                case FileKind.AUDIO if self._pages.current_title in ("DTMF", "Measure"):
                    self._pages.current.open_file(path)
                case FileKind.AUDIO | FileKind.TABLE:
                    self._pages.show_page("Signal").open_file(path)
        except DspError as error:
            show_error(self._window, str(error))
        else:
            self._add_recent(path)

    def drop(self, paths: Sequence[Path]) -> None:
        """Like `open_path`, but one audio file dropped on the Design page is played through the filter."""
        from dspcore.io.signal_file import list_signal_files

        try:
            kinds = {detect_file_kind(path) if path.is_file() else None for path in paths}
            files = [
                file for path in paths for file in (list_signal_files(path) if path.is_dir() else [path])
            ]
            if not files:
                raise FileError(paths[0], "contains no audio files or tables.")
            if files != list(paths) or (len(paths) > 1 and kinds & {FileKind.AUDIO, FileKind.TABLE}):
                self._pages.show_page("Signal").open_files(files)
            elif self._pages.current_title == "Design" and kinds == {FileKind.AUDIO}:
                self._play(paths[0])
            else:
                self.open_path(paths[0])
        except DspError as error:
            show_error(self._window, str(error))

    def import_file(self) -> None:
        if (path := choose_file_to_open(self._window, "Import coefficients", "All files (*)")) is not None:
            self._import(path=path)

    def match_curve(self, path: Path | None = None) -> None:
        from workbench.pages.design.matching.dialog import open_match_dialog

        if finish_editing(self._window, self._document):
            self._pages.show_page("Design")
            open_match_dialog(self._context, self._window, path)

    def paste(self) -> None:
        self._import(text=QApplication.clipboard().text())

    def save(self) -> bool:
        return self.save_as() if self._document.path is None else self._save_to(self._document.path)

    def save_as(self) -> bool:
        from dspcore.formats.design_file import SUFFIX

        name = f"{self._document.name}{SUFFIX}"
        path = choose_file_to_save(self._window, "Save design", f"Designs (*{SUFFIX})", name)
        return path is not None and self._save_to(path)

    def export(self) -> None:
        from workbench.dialogs.export_dialog import ExportDialog

        if not finish_editing(self._window, self._document):
            return
        dialog = ExportDialog(self._context, self._window)
        dialog.exec()
        dialog.deleteLater()

    def open_design(
        self, design: Design, *, name: str = "Untitled", path: Path | None = None, unsaved: bool = False
    ) -> bool:
        if not self.confirm_discard_design():
            return False
        self._document.open(design, name=name, path=path, unsaved=unsaved)
        self._pages.show_page("Design")
        return True

    def _match_measurement(self, request: MatchRequest) -> None:
        from workbench.pages.design.matching.dialog import open_match_dialog

        if open_match_dialog(
            self._context, self._window, request.file, rematch=request.replaces_match, channel=request.channel
        ):
            self._pages.show_page("Design")
            self.measurement_corrected.emit()

    def _import(self, *, path: Path | None = None, text: str | None = None) -> None:
        from workbench.dialogs.import_dialog import import_coefficients

        if (design := import_coefficients(self._context, self._window, path=path, text=text)) is not None:
            self.open_design(design, name=path.stem if path else "Pasted", unsaved=True)

    def _save_to(self, path: Path) -> bool:
        if not finish_editing(self._window, self._document):
            return False
        try:
            self._document.save(path)
        except DspError as error:
            return (
                ask(self._window, f"{error}\n\nYour edits are still here.", "Save as…") is not None
                and self.save_as()
            )
        self._add_recent(path)
        return True

    def _add_recent(self, path: Path) -> None:
        paths = [path, *(other for other in self.recent if other != path)][:_MAX_RECENT_FILE_COUNT]
        self._context.settings.setValue("files/recent", [str(file) for file in paths])
