"""The Measure page's recordings, and the analysis of the selected one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from PySide6.QtCore import QObject, Signal

from dspcore import DspError
from dspcore.measurement import MeasuredResponse, Measurement
from workbench.model.worker import Worker
from workbench.pages.measure.recording import AnalysisOptions, Recording


@dataclass(frozen=True)
class Analysis:
    recording: Recording
    options: AnalysisOptions
    measurement: Measurement
    response: MeasuredResponse


class Session(QObject):
    """Keeps every recording until the window closes, so that measuring again loses nothing."""

    changed = Signal()
    analyzed = Signal()
    """`analysis` or `error` has been set."""

    def __init__(self, read_options: Callable[[], tuple[AnalysisOptions, float]], parent: QObject) -> None:
        """`read_options` also returns the smoothing in octaves."""
        super().__init__(parent)
        self.recordings: list[Recording] = []
        self.unsaved: list[Recording] = []
        self.selected: Recording | None = None
        self.analysis: Analysis | None = None
        self.previous: MeasuredResponse | None = None
        """The response of the recording that was analyzed before the selected one."""
        self.error: DspError | None = None
        self.worker, self._read_options = Worker(self), read_options
        self._latest: Analysis | None = None

    def add_recording(self, recording: Recording, *, is_saved: bool) -> None:
        recording = replace(recording, name=f"{len(self.recordings) + 1}: {recording.name}")
        self.recordings.append(recording)
        if not is_saved:
            self.unsaved.append(recording)
        self.select_recording(recording)

    def select_recording(self, recording: Recording) -> None:
        self.selected = recording
        self.analyze()
        self.changed.emit()

    def mark_saved(self, recording: Recording) -> None:
        self.unsaved = [other for other in self.unsaved if other is not recording]

    def analyze(self) -> None:
        if (recording := self.selected) is None:
            return
        try:
            options, smoothing_octaves = self._read_options()
        except DspError as error:
            self.worker.cancel()
            self._set_result(None, error)
            return
        latest = self._latest

        def compute_analysis(_: object) -> Analysis:
            cached = latest if latest and (latest.recording, latest.options) == (recording, options) else None
            measurement = cached.measurement if cached else recording.analyze(options)
            return Analysis(recording, options, measurement, measurement.sample_response(smoothing_octaves))

        self.worker.start(compute_analysis, self._set_result, lambda error: self._set_result(None, error))

    def _set_result(self, analysis: Analysis | None, error: DspError | None = None) -> None:
        if analysis and self._latest and self._latest.recording is not analysis.recording:
            self.previous = self._latest.response
        self.analysis, self.error, self._latest = analysis, error, analysis or self._latest
        self.analyzed.emit()
