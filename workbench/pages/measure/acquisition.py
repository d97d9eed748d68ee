"""Runs the level check and then the sweep on the sound device."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from PySide6.QtCore import QObject, Qt, Signal

from dspcore import DspError, SpecError
from dspcore.measurement import Sweep
from dspcore.measurement.level import LevelCheck, make_level_sweep, predict_level
from workbench.audio.engine import AudioEngine
from workbench.audio.messages import Captured, Stimulus
from workbench.model.worker import Worker
from workbench.pages.measure.recording import AnalysisOptions, Recording, Routing, make_stimulus


class Step(Enum):
    IDLE = auto()
    LEVEL_CHECK = auto()
    SWEEP = auto()


@dataclass(frozen=True)
class Request:
    sweep: Sweep
    routing: Routing
    options: AnalysisOptions
    checks_level_only: bool = False


class Acquisition(QObject):
    changed = Signal()
    level_checked = Signal(object)
    """Emitted with a `LevelCheck`."""
    recorded = Signal(object)
    """Emitted with an unnamed `Recording`."""
    failed = Signal(object, object)
    """Emitted with the `Step` and its `DspError`."""
    stopped = Signal()

    def __init__(self, engine: AudioEngine, parent: QObject) -> None:
        super().__init__(parent)
        self.step = Step.IDLE
        self._engine, self._worker = engine, Worker(self)
        self._stimuli: dict[Step, Stimulus] = {}
        engine.captured.connect(self._on_captured)
        engine.failed.connect(self._on_engine_failed)
        # Queued, since `changed` precedes `failed`.
        engine.changed.connect(self._stop_if_replaced, Qt.ConnectionType.QueuedConnection)

    @property
    def progress(self) -> float:
        """The fraction of both stimuli that has been played."""
        if not self._stimuli:
            return 0.0
        level_s, played_s = self._stimuli[Step.LEVEL_CHECK].duration_s, self._engine.position_s
        if self.step is Step.SWEEP:
            played_s += level_s
        elif self._worker.is_busy:
            played_s = level_s
        return played_s / sum(stimulus.duration_s for stimulus in self._stimuli.values())

    def start(self, request: Request) -> None:
        self._engine.stop()
        self._request, self._stimuli = request, {}
        sweeps = {Step.LEVEL_CHECK: make_level_sweep(request.sweep)}
        if not request.checks_level_only:
            sweeps[Step.SWEEP] = request.sweep
        self._worker.start(
            lambda _: {
                step: make_stimulus(sweep, request.routing, request.options) for step, sweep in sweeps.items()
            },
            self._play_level_check,
            lambda error: self._fail(error, Step.IDLE),
        )
        self._set_step(Step.LEVEL_CHECK)

    def stop(self) -> None:
        if self.step is not Step.IDLE:
            self._worker.cancel()
            self._set_step(Step.IDLE)
            self._engine.stop(self)
            self.stopped.emit()

    def _play_level_check(self, stimuli: dict[Step, Stimulus]) -> None:
        self._stimuli = stimuli
        self._engine.capture(stimuli[Step.LEVEL_CHECK], owner=self)

    def _on_captured(self, owner: object, captured: Captured) -> None:
        if owner is not self:
            return
        request, samples = self._request, captured.samples.astype(np.float64)
        recording = Recording("", request.sweep, samples, captured.sample_rate_hz, request.routing)
        if self.step is Step.SWEEP:
            self._set_step(Step.IDLE)
            self.recorded.emit(recording)
            return

        def check_level(_: object) -> LevelCheck:
            quiet = replace(recording, sweep=make_level_sweep(request.sweep))
            # Each channel is analyzed alone, so that either one's peak is checked.
            check = predict_level(
                request.sweep, quiet.analyze(AnalysisOptions(channel=request.options.channel))
            )
            if reference := request.options.reference_channel:
                try:
                    predict_level(request.sweep, quiet.analyze(AnalysisOptions(channel=reference)))
                except DspError as error:
                    raise SpecError(f"On the loopback input: {error}", "reference_channel") from error
            return check

        self._worker.start(check_level, self._play_sweep, lambda error: self._fail(error, self.step))

    def _play_sweep(self, check: LevelCheck) -> None:
        if stimulus := self._stimuli.get(Step.SWEEP):
            self._engine.capture(stimulus, owner=self)
        self._set_step(Step.SWEEP if stimulus else Step.IDLE)
        self.level_checked.emit(check)

    def _on_engine_failed(self, owner: object, message: str) -> None:
        if owner is self:
            self._fail(DspError(message), self.step)

    def _fail(self, error: DspError, step: Step) -> None:
        self._set_step(Step.IDLE)
        self.failed.emit(step, error)

    def _stop_if_replaced(self) -> None:
        if self._engine.owner is not self and not self._worker.is_busy:
            self.stop()

    def _set_step(self, step: Step) -> None:
        self.step = step
        self.changed.emit()
