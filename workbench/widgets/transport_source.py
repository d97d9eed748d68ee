"""The transport's source selector."""

from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QPushButton, QSizePolicy, QWidget

from dspcore import DspError
from dspcore.validation import validate_frequency
from workbench.audio.source import Source
from workbench.audio.sources import AudioFile, Microphone, PinkNoise, Sine, Sweep, WhiteNoise
from workbench.context import Context
from workbench.model.settings import read_setting
from workbench.widgets.fields import Choice, make_frequency_field
from workbench.widgets.labels import escape_tooltip, set_accessible_text, set_role
from workbench.widgets.layout import make_row
from workbench.widgets.prompts import choose_audio_file

KINDS = {
    "pink": "Pink noise",
    "white": "White noise",
    "sweep": "Sweep",
    "tone": "Tone",
    "file": "Audio file",
    "microphone": "Microphone",
}
_FIXED_SOURCES: dict[str, Source] = {
    "pink": PinkNoise(),
    "white": WhiteNoise(),
    "sweep": Sweep(),
    "microphone": Microphone(),
}
_TONE_TOOLTIP = "The tone's frequency. Up and Down step it."
_MIN_TONE_NORMALIZED_FREQUENCY = 1e-5


class SourcePicker(QWidget):
    """A list of source kinds, beside the control for the selected kind's parameter."""

    edited = Signal()
    rejected = Signal(str)

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._document, self._settings = context.document, context.settings
        self.kind = set_accessible_text(Choice(KINDS.items()), "Source", "What to play through the filter")
        self.tone = set_accessible_text(
            make_frequency_field(self._get_rate_hz), "Tone frequency", _TONE_TOOLTIP
        )
        self.file = set_accessible_text(QPushButton(), "Audio file", "Choose another file")
        self.monitor = set_accessible_text(
            QCheckBox("Monitor"),
            "Monitor the microphone",
            "Hear the microphone through the filter. Wear headphones: speakers can feed back.",
        )
        self.setLayout(make_row(self.kind, self.tone, self.file, self.monitor, spacing=4))
        self._detail_width = self.fontMetrics().horizontalAdvance("0" * 15)
        for detail in (self.tone, self.file, self.monitor):
            detail.setFixedWidth(self._detail_width)
        # Fixed width, so that the play button does not move when the kind changes.
        self.setFixedWidth(self.kind.sizeHint().width() + 4 + self._detail_width)
        self.kind.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

        path = read_setting(self._settings, "audio/file", "")
        self._path = Path(path) if path else None
        self._tone_hz = read_setting(self._settings, "audio/tone_hz", 1000.0)
        self._tone_rate_hz = 0.0
        self._on_design_changed()
        kind = read_setting(self._settings, "audio/source", "")
        self._show(kind if kind in KINDS and (kind != "file" or path) else "pink")

        self.kind.edited.connect(lambda: self.choose(self.kind.value()))
        self.tone.edited.connect(self._edit_tone)
        self.tone.finished.connect(self._finish_tone)
        self.tone.escaped.connect(self._restore_tone)
        self.file.clicked.connect(self.ask_for_file)
        self._document.changed.connect(self._on_design_changed)

    def get_source(self) -> Source:
        if self._kind == "file" and self._path:
            return AudioFile(self._path, loop=True)
        return Sine(self._tone_hz) if self._kind == "tone" else _FIXED_SOURCES[self._kind]

    def choose(self, kind: str) -> None:
        if kind == "file" and not self._path:
            self.ask_for_file()
        else:
            self._show(kind)
            self._settings.setValue("audio/source", kind)
            self.edited.emit()

    def choose_file(self, path: Path) -> None:
        self._path = path.absolute()
        self._settings.setValue("audio/file", str(self._path))
        self.choose("file")

    def ask_for_file(self) -> bool:
        path = choose_audio_file(self, "Play an audio file")
        if path:
            self.choose_file(path)
        else:
            self._show(self._kind)
        return path is not None

    def _show(self, kind: str) -> None:
        self._kind = kind
        self.kind.set_value(kind)
        for name, detail in {"tone": self.tone, "file": self.file, "microphone": self.monitor}.items():
            detail.setVisible(name == kind)
        if self._path:
            name = self.fontMetrics().elidedText(
                self._path.name, Qt.TextElideMode.ElideMiddle, self._detail_width - 24
            )
            self.file.setText(name.replace("&", "&&"))
            self.file.setToolTip(escape_tooltip(f"{self._path}\nClick to choose another file."))

    def _get_rate_hz(self) -> float:
        return self._document.design.sample_rate_hz

    def _on_design_changed(self) -> None:
        """Reset a tone that is out of range at a new sample rate to about fs / 48 (fs / 4 at low rates)."""
        rate_hz = self._get_rate_hz()
        if rate_hz == self._tone_rate_hz:
            return
        self._tone_rate_hz = rate_hz
        is_out_of_range = not _MIN_TONE_NORMALIZED_FREQUENCY < self._tone_hz / rate_hz < 0.5
        if is_out_of_range:
            self._tone_hz = float(f"{rate_hz / (4 if 200 <= rate_hz <= 2000 else 48):.1g}")
        self._restore_tone()
        if is_out_of_range and self.kind.value() == "tone":
            self.edited.emit()

    def _parse_tone_hz(self) -> float:
        frequency_hz = self.tone.value()
        validate_frequency(frequency_hz, self._get_rate_hz(), "frequency_hz", "tone's frequency")
        return frequency_hz

    def _edit_tone(self) -> None:
        try:
            self._tone_hz = self._parse_tone_hz()
        except DspError as error:
            self._show_tone_error(str(error))
            return
        self._show_tone_error("")
        self._settings.setValue("audio/tone_hz", self._tone_hz)
        self.edited.emit()

    def _finish_tone(self) -> None:
        try:
            self._parse_tone_hz()
        except DspError as error:
            self.rejected.emit(str(error))

    def _restore_tone(self) -> None:
        self.tone.set_value(self._tone_hz)
        self._show_tone_error("")

    def _show_tone_error(self, message: str) -> None:
        set_role(self.tone, "invalid" if message else "")
        self.tone.setToolTip(escape_tooltip(message or _TONE_TOOLTIP))
