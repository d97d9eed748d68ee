"""The base class of the window's pages."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QUndoStack
from PySide6.QtWidgets import QWidget

from workbench.context import Context, FileCommand, PlayCommand, UnsavedWork


class Page(QWidget):
    """Constructed when first shown. Undo, Open, Save and Play act on the current page."""

    commands_changed = Signal()
    """The result of a `get_*_command` method changed."""
    match_requested = Signal(object)
    """Emitted with a `MatchRequest`, for which the window opens Match a curve."""

    shows_design = False
    """If False, undoing or redoing a design edit switches to the Design page."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.context = context

    @property
    def uses_design(self) -> bool:
        """If False, the window hides the design's verdict. A change emits `commands_changed`."""
        return True

    def get_undo_stack(self) -> QUndoStack:
        return self.context.document.undo_stack

    def get_open_command(self) -> FileCommand | None:
        """None selects the default: open a file of any kind on the matching page."""
        return None

    def get_save_command(self) -> FileCommand | None:
        """None selects the default: save the design."""
        return None

    def get_play_command(self) -> PlayCommand | None:
        """None selects the default: play a test signal through the design."""
        return None

    def open_file(self, path: Path) -> None:
        """Show a file that was opened or dropped. A `DspError` raised here is shown to the user."""
        raise NotImplementedError

    def open_files(self, paths: Sequence[Path]) -> None:
        """Handle a drop of several files."""
        self.open_file(paths[0])

    def show_views(self, titles: Sequence[str]) -> None:
        """Select the tabs and options named in `titles`, for an example design."""

    def list_shortcuts(self) -> list[tuple[str, str]]:
        """Return (keys or gesture, description) pairs for Help > Shortcuts."""
        return []

    def get_unsaved_work(self) -> UnsavedWork | None:
        """Return the data that closing the window would lose, if any."""
        return None

    def shut_down(self) -> None:
        """Save settings, stop timers and remove temporary files before the window closes."""
