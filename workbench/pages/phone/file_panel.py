"""Opening, decoding and playing an audio file."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QWidget

from dspcore import DspError, RawFormat
from dspcore.dtmf import KeyEvent
from dspcore.dtmf.keys import DEFAULT_THRESHOLD_DBM0
from workbench.audio.sources import AudioFile
from workbench.model.worker import Worker
from workbench.pages.phone.controller import PhoneController, ReceiverInput
from workbench.pages.phone.recording import Recording, read_recording
from workbench.widgets.banner import Banner
from workbench.widgets.labels import make_button
from workbench.widgets.layout import make_row
from workbench.widgets.prompts import ProgressBar, choose_audio_file

# Common encodings of headerless telephony audio.
_RAW_ENCODINGS = {"8 kHz, 16-bit": "s16le", "8 kHz, µ-law": "mulaw", "8 kHz, A-law": "alaw"}
_MARGIN_S = 0.03
_REDECODE_DELAY_MS = 250


class FilePanel(QWidget):
    """If a file cannot be read, the previous one stays open."""

    changed = Signal()

    def __init__(self, controller: PhoneController, banner: Banner) -> None:
        super().__init__()
        self.recording: Recording | None = None
        self.is_playing_whole_file = False
        """Whether the last playback was of the file, rather than of one event."""
        self._controller, self._banner = controller, banner
        self._threshold_dbm0 = self._decoded_threshold_dbm0 = DEFAULT_THRESHOLD_DBM0
        self._reader = Worker(self)
        self._redecode_timer = QTimer(self, singleShot=True, interval=_REDECODE_DELAY_MS)
        self.progress = ProgressBar(self._reader, "Progress of the search")
        self.progress.setToolTip("How much of the file has been decoded")
        self.progress.setFixedSize(140, 6)
        self.cancel = make_button("Cancel", "Stop searching the file")
        self.play = make_button("Play", "Play the file, with the meters following it", name="Play the file")
        self.open = make_button("Open a file…", "Read the keys in a sound file, or drop one here")
        self.setLayout(make_row(self.progress, self.cancel, self.play, self.open))

        self.open.clicked.connect(self.choose_file)
        self.cancel.clicked.connect(self._reader.cancel)
        self.play.clicked.connect(self.toggle_playing)
        self._redecode_timer.timeout.connect(self._decode_again)
        self._reader.busy_changed.connect(self._refresh)
        controller.changed.connect(self._refresh)
        self._refresh()

    def choose_file(self) -> None:
        if path := choose_audio_file(self, "Read the keys in a file"):
            self.open_file(path)

    def open_file(self, path: Path, raw: RawFormat | None = None) -> None:
        self._banner.hide()
        self.progress.reset()
        self._decoded_threshold_dbm0 = self._threshold_dbm0
        self._reader.start(
            partial(read_recording, path, raw, self._threshold_dbm0),
            self._show_recording,
            partial(self._show_read_error, path),
        )

    def set_threshold(self, threshold_dbm0: float) -> None:
        self._threshold_dbm0 = threshold_dbm0
        self._refresh()

    def toggle_playing(self) -> None:
        if self._controller.is_playing_file:
            self._controller.stop()
        else:
            self._play(0.0, None)

    def play_event(self, event: KeyEvent) -> None:
        self._play(max(event.start_s - _MARGIN_S, 0.0), event.end_s + _MARGIN_S)

    def _play(self, start_s: float, stop_s: float | None) -> None:
        if self.recording:
            self.is_playing_whole_file = stop_s is None
            self._controller.play_file(
                AudioFile(self.recording.path, start_s, stop_s, raw=self.recording.raw)
            )

    def _decode_again(self) -> None:
        if self.recording and self._controller.input is ReceiverInput.FILE and not self._reader.is_busy:
            self.open_file(self.recording.path, self.recording.raw)

    def _show_recording(self, recording: Recording) -> None:
        self.recording = recording
        self._controller.stop()
        self._controller.set_input(ReceiverInput.FILE)
        if recording.decoding.notes:
            self._banner.warn(" ".join(recording.decoding.notes))
        self._refresh()
        self.changed.emit()

    def _show_read_error(self, path: Path, error: DspError) -> None:
        actions = [
            (title, partial(self.open_file, path, RawFormat(sample_rate_hz=8000, encoding=encoding)))
            for title, encoding in _RAW_ENCODINGS.items()
        ]
        self._banner.fail(str(error), *(actions if error.field == "raw" else ()))

    def _refresh(self) -> None:
        shows_file = self._controller.input is ReceiverInput.FILE
        self.progress.setVisible(self._reader.is_busy)
        self.cancel.setVisible(self._reader.is_busy)
        self.play.setVisible(shows_file)
        self.play.setText("Stop" if self._controller.is_playing_file else "Play")
        if shows_file and self._threshold_dbm0 != self._decoded_threshold_dbm0:
            self._redecode_timer.start()
