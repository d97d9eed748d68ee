"""Records the microphone into a scratch file."""

from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from dspcore import DspError
from dspcore.io.audio.format import AudioFormat
from workbench.audio.engine import AudioEngine
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.audio.sources import Microphone
from workbench.audio.taps import Tap, TapReader
from workbench.pages.signal.clip import Clip, SignalBuffer

_TICK_MS = 50


class MicrophoneRecorder(QObject):
    changed = Signal()
    samples_added = Signal()
    finished = Signal(object)
    """Emitted with the `Clip` whenever a non-empty recording ends."""

    def __init__(self, engine: AudioEngine, scratch_directory: Path | None, parent: QObject) -> None:
        super().__init__(parent)
        self.buffer: SignalBuffer | None = None
        self._engine, self._scratch_directory = engine, scratch_directory
        self._reader: TapReader | None = None
        self._notes: list[str] = []
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._on_timer)
        engine.changed.connect(self._finish_if_stopped)

    def start(self) -> None:
        self._reader, self._notes = self._engine.make_reader(Tap.MICROPHONE), []
        self._engine.play(Microphone(), owner=self, audible=False)
        self.buffer = SignalBuffer(1, np.float32, self._scratch_directory)
        self._timer.start()
        self.changed.emit()

    def stop(self) -> None:
        self._engine.stop(self)

    def _collect(self) -> None:
        if self.buffer is not None and self._reader is not None and not self._notes:
            try:
                self.buffer.append(self._reader.read().mean(axis=1, keepdims=True))
            except DspError as error:
                self._notes.append(f"The recording stopped. {error}")

    def _on_timer(self) -> None:
        self._collect()
        self.samples_added.emit()
        if self._notes:
            self.stop()

    def _finish_if_stopped(self) -> None:
        if self.buffer is None or self._reader is None or self._engine.owner is self:
            return
        self._collect()
        self._timer.stop()
        buffer, self.buffer = self.buffer.finish([]), None
        if lost_s := self._reader.lost_frames / ENGINE_RATE_HZ:
            self._notes.append(f"The input buffer overran, and {lost_s:.2g} s of the recording was lost.")
        self.changed.emit()
        if buffer.samples.frames:
            self.finished.emit(
                Clip(
                    name="Recording",
                    original=buffer,
                    samples=buffer.samples,
                    like=AudioFormat(sample_rate_hz=ENGINE_RATE_HZ, encoding="PCM_24"),
                    sample_rate_hz=ENGINE_RATE_HZ,
                    description="From the microphone",
                    notes=tuple(self._notes),
                ).analyse(ENGINE_RATE_HZ)
            )
