"""The Measure page's file commands."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, QSettings, Signal
from PySide6.QtWidgets import QWidget

from dspcore import DspError, FileError
from dspcore.filesystem import write_file
from dspcore.measurement import Sweep, read_sweep, write_response, write_sweep
from dspcore.measurement.files import format_distortion, read_capture, write_capture, write_impulse_response
from workbench.model.settings import read_setting
from workbench.pages.measure.recording import Recording
from workbench.pages.measure.session import Session
from workbench.widgets.prompts import choose_audio_file, choose_file_to_save

_SWEEP_KEY = "measure/sweep_file"
_WAV = "WAV audio (*.wav)"


class MeasureFiles(QObject):
    """Each `save_` method prompts for a path, and returns whether the file was written."""

    succeeded = Signal(str)
    failed = Signal(object)

    def __init__(self, page: QWidget, session: Session, settings: QSettings) -> None:
        super().__init__(page)
        self._page, self._session, self._settings = page, session, settings

    def save_sweep(self, sweep: Sweep) -> bool:
        def write(path: Path) -> None:
            write_sweep(sweep, path)
            self._settings.setValue(_SWEEP_KEY, str(path))

        advice = " Play it through the device, record all of it, and press Open capture."
        return self._save("Save the sweep", _WAV, "sweep.wav", write, advice)

    def choose_sweep(self) -> Sweep | None:
        """Prompt for the sweep file that the next captures are analyzed with."""
        if (path := choose_audio_file(self._page, "Open the sweep that was played")) is None:
            return None
        try:
            sweep = read_sweep(path)
        except DspError as error:
            self.failed.emit(error)
            return None
        self._settings.setValue(_SWEEP_KEY, str(path))
        return sweep

    def open_capture(self, path: Path | None = None, *, asks_for_sweep: bool = False) -> None:
        """The sweep is the one in the capture's own tag, or else in the last sweep file."""
        if (path := path or choose_audio_file(self._page, "Open a capture of the sweep")) is None:
            return
        try:
            samples, rate_hz = read_capture(path)
        except DspError as error:
            self.failed.emit(error)
            return
        name, sweep = path.name, None
        for source in () if asks_for_sweep else (path, self._get_sweep_path()):
            with suppress(FileError):
                sweep = sweep or read_sweep(source)
                break
        if sweep := sweep or self.choose_sweep():
            if asks_for_sweep or source != path:
                name += f", of {self._get_sweep_path().name}"
            self._session.add_recording(Recording(name, sweep, samples, rate_hz), is_saved=True)

    def save_response(self) -> bool:
        if (analysis := self._session.analysis) is None:
            return False
        write = partial(write_response, analysis.response)
        if is_saved := self._save("Save the response", "Responses (*.txt *.frd)", "response.txt", write):
            self._session.mark_saved(analysis.recording)
        return is_saved

    def save_impulse_response(self) -> bool:
        if (analysis := self._session.analysis) is None:
            return False
        write = partial(write_impulse_response, analysis.measurement)
        return self._save("Save the impulse response", _WAV, "impulse.wav", write)

    def save_distortion(self) -> bool:
        if (analysis := self._session.analysis) is None:
            return False
        text = format_distortion(analysis.response)
        return self._save(
            "Save the distortion", "Tables (*.csv)", "distortion.csv", lambda path: write_file(path, text)
        )

    def save_capture(self, recording: Recording | None = None) -> bool:
        if (recording := recording or self._session.selected) is None:
            return False
        write = partial(write_capture, recording.sweep, recording.samples, recording.sample_rate_hz)
        file_name = f"capture-{self._session.recordings.index(recording) + 1}.wav"
        if is_saved := self._save(f"Save the capture {recording.name}", _WAV, file_name, write):
            self._session.mark_saved(recording)
        return is_saved

    def _get_sweep_path(self) -> Path:
        return Path(read_setting(self._settings, _SWEEP_KEY, ""))

    def _save(
        self, title: str, filters: str, name: str, write: Callable[[Path], object], advice: str = ""
    ) -> bool:
        if (path := choose_file_to_save(self._page, title, filters, name)) is None:
            return False
        try:
            write(path)
        except DspError as error:
            self.failed.emit(error)
            return False
        self.succeeded.emit(f"Saved {path.name}.{advice}")
        return True
