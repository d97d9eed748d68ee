"""File type detection for opened and dropped files."""

from enum import Enum, auto
from pathlib import Path

from workbench.widgets.prompts import format_name_filter


class FileKind(Enum):
    DESIGN = auto()
    COEFFICIENTS = auto()
    CURVE = auto()
    AUDIO = auto()
    TABLE = auto()
    MIDI = auto()


def detect_file_kind(path: Path) -> FileKind:
    from dspcore.formats.design_file import is_design_file
    from dspcore.io.audio.format import AUDIO_SUFFIXES
    from dspcore.io.midi import MIDI_SUFFIXES
    from dspcore.io.tables.options import TABLE_SUFFIXES

    suffix = path.suffix.lower()
    if suffix in AUDIO_SUFFIXES:
        return FileKind.AUDIO
    if suffix in MIDI_SUFFIXES:
        return FileKind.MIDI
    if is_design_file(path):
        return FileKind.DESIGN

    from dspcore.curves.curve_file import is_curve_file
    from dspcore.formats.importers.detection import is_coefficient_file

    if is_curve_file(path):
        return FileKind.CURVE
    is_table = suffix in TABLE_SUFFIXES and not is_coefficient_file(path)
    return FileKind.TABLE if is_table else FileKind.COEFFICIENTS


def format_open_filters() -> str:
    from dspcore.formats.design_file import SUFFIX
    from dspcore.io.audio.format import AUDIO_SUFFIXES
    from dspcore.io.midi import MIDI_SUFFIXES
    from dspcore.io.tables.options import TABLE_SUFFIXES

    name_filters = [
        format_name_filter("Designs", [SUFFIX]),
        format_name_filter("Audio", AUDIO_SUFFIXES),
        format_name_filter("Tables", TABLE_SUFFIXES),
        format_name_filter("Responses", [".frd", ".txt", ".csv"]),
        format_name_filter("MIDI", MIDI_SUFFIXES),
    ]
    return ";;".join(["All files (*)", *name_filters])
