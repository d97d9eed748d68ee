"""The state and commands that the window shares with its pages, panels and dialogs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from PySide6.QtCore import QSettings

from workbench.audio.engine import AudioEngine
from workbench.model.document import Document

if TYPE_CHECKING:
    from dspcore.curves.curve_file import CurveFile


@dataclass(frozen=True)
class Context:
    document: Document
    engine: AudioEngine
    settings: QSettings


@dataclass(frozen=True)
class FileCommand:
    title: str
    """The menu's text, such as "Save recording…"."""
    run: Callable[[], object]
    is_enabled: bool = True


@dataclass(frozen=True)
class PlayCommand:
    title: str
    """The label beside the Play button, such as a file name."""
    toggle: Callable[[], object]
    is_playing: bool
    is_enabled: bool = True
    can_bypass: bool = False
    """Whether this sound follows the Bypass button, which is `engine.controls.bypassed`."""


@dataclass(frozen=True)
class MatchRequest:
    file: CurveFile
    channel: str | None
    replaces_match: bool


@dataclass(frozen=True)
class UnsavedWork:
    name: str
    """Completes "Save …?", such as "the recording on the Signal page"."""
    save: Callable[[], bool]
    """Prompts for a path and writes the file. Returns True only once it is written."""
