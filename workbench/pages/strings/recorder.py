"""Records what the instrument plays, and saves it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from dspcore.arrays import Floats
from dspcore.progress import Progress
from dspcore.strings.render import write_unclipped
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.context import UnsavedWork
from workbench.model.worker import Worker
from workbench.pages.strings.controller import InstrumentController
from workbench.widgets.banner import Banner
from workbench.widgets.labels import make_button, set_role
from workbench.widgets.layout import make_row
from workbench.widgets.prompts import choose_file_to_save, offer_to_save, wait_for_worker

AUDIO_NAME_FILTERS = "WAV (*.wav);;FLAC (*.flac)"
MAX_RECORDING_S = 1200
"""The recording is held in memory, and takes 230 MB at this limit."""


def format_clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(int(seconds), 60))


def describe_saved(path: Path, gain_db: float) -> str:
    return f"Saved {path.name}" + (
        f", attenuated by {-gain_db:.1f} dB to avoid clipping." if gain_db < -0.05 else "."
    )


class Recorder(QWidget):
    """A recording starts at its first nonzero block, and is kept until the next one replaces it."""

    recording_changed = Signal()

    def __init__(self, controller: InstrumentController, banner: Banner) -> None:
        super().__init__()
        self._controller, self._banner = controller, banner
        self._blocks: list[NDArray[np.float32]] = []
        self.frames = 0
        self.is_unsaved = False
        self._saver = Worker(self)
        self.record = make_button("Record", "Record what you play, from the first note on", checkable=True)
        self.record.setMinimumWidth(self.fontMetrics().horizontalAdvance("Stop  00:00") + 28)
        self.save = make_button("Save…", "Save the recording as a sound file", name="Save the recording")
        self.setLayout(make_row(self.record, self.save))

        self.record.clicked.connect(self._toggle)
        self.save.clicked.connect(self.save_as)
        self._saver.busy_changed.connect(self._refresh)
        controller.samples_received.connect(self._on_samples_received)
        controller.stopped.connect(self._stop)
        self._refresh()

    def get_unsaved_work(self) -> UnsavedWork | None:
        return (
            UnsavedWork("the recording on the Plucked string page", self.save_as) if self.is_unsaved else None
        )

    def save_as(self) -> bool:
        """Stop recording, prompt for a path and wait for the write. Return True if it is saved."""
        self._stop()
        if path := choose_file_to_save(self, "Save the recording", AUDIO_NAME_FILTERS, "performance.wav"):
            self.save_to(path)
            wait_for_worker(self, self._saver, "Saving the recording…")
        return not self.is_unsaved

    def save_to(self, path: Path) -> None:
        recorded_blocks, frames = self._blocks, self.frames

        def iterate_blocks() -> Iterator[Floats]:
            return (block.astype(np.float64) for block in recorded_blocks)

        def write(progress: Progress) -> float:
            return write_unclipped(
                path, iterate_blocks, frames=frames, sample_rate_hz=ENGINE_RATE_HZ, progress=progress
            )

        def on_saved(gain_db: float) -> None:
            self.is_unsaved = False
            self._banner.inform(describe_saved(path, gain_db))
            self._refresh()

        self._saver.start(write, on_saved, lambda error: self._banner.fail(str(error)))

    def _toggle(self) -> None:
        if self._controller.is_recording:
            self._stop()
        elif offer_to_save(self, self.get_unsaved_work()):
            self._blocks, self.frames, self.is_unsaved = [], 0, False
            self._controller.is_recording = True
            self._controller.ensure_running()
            self.recording_changed.emit()
        self._refresh()

    def _stop(self) -> None:
        self._controller.is_recording = False
        self._refresh()

    def _on_samples_received(self, block: Floats) -> None:
        if not self._controller.is_recording or not (self._blocks or block.any()):
            return
        self._blocks.append(block.astype(np.float32))
        self.frames, self.is_unsaved = self.frames + len(block), True
        if len(self._blocks) == 1:
            self.recording_changed.emit()
        if self.frames >= MAX_RECORDING_S * ENGINE_RATE_HZ:
            self._stop()
            self._banner.warn(f"Recording stopped at its limit of {MAX_RECORDING_S // 60} minutes.")
        self._refresh()

    def _refresh(self) -> None:
        is_recording, is_saving = self._controller.is_recording, self._saver.is_busy
        self.record.setChecked(is_recording)
        self.record.setText(
            f"Stop  {format_clock(self.frames / ENGINE_RATE_HZ)}" if is_recording else "Record"
        )
        self.record.setEnabled(not is_saving)
        self.save.setEnabled(bool(self._blocks) and not (is_recording or is_saving))
        set_role(self.save, "primary" if self.is_unsaved and not is_recording else "")
