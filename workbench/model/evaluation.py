"""The realization and the verdict of the document's design, computed when they are needed."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QTimer, Signal

from dspcore import Design, Filter, Fir, Realization, TargetError, Verdict, judge, realize, reporting_to
from dspcore.progress import Progress
from workbench.model.worker import Worker

if TYPE_CHECKING:
    from workbench.model.document import Document

_DRAG_VERDICT_DELAY_MS = 100
"""Delays the verdict in a drag, so that it and the forms are updated in different frames."""
_SIMULATION_DELAY_MS = 300
_MAX_SYNCHRONOUS_TAP_COUNT = 512


def count_fir_taps(filter: Filter) -> int:
    """Analysis time grows with this count, and hardly with sections or delay lines."""
    if filter.is_multirate:
        return filter.order + 1
    return sum(stage.order + 1 for stage in filter.get_stages(Fir))


@dataclass
class _Revision:
    design: Design
    channel: str | None
    verdict: Verdict | None = None

    @cached_property
    def realization(self) -> Realization | None:
        try:
            return realize(self.design.for_channel(self.channel))
        except TargetError:
            return None


class Evaluation(QObject):
    verdict_changed = Signal()
    judging_changed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document, self._is_simulation_enabled = document, False
        self._revision = self._settled_revision = _Revision(document.design, document.channel)
        self._checker, self._simulator = Worker(self), Worker(self)
        self._checker.busy_changed.connect(self.judging_changed)
        self._verdict_delay = QTimer(self, singleShot=True, interval=_DRAG_VERDICT_DELAY_MS)
        self._verdict_delay.timeout.connect(self._announce_verdict)
        self._simulation_delay = QTimer(self, singleShot=True, interval=_SIMULATION_DELAY_MS)
        self._simulation_delay.timeout.connect(self._start_simulation)
        document.changed.connect(self._on_design_changed)
        document.settled.connect(self._update_verdict)

    @property
    def realization(self) -> Realization | None:
        """Of the document's channel. None if it cannot be realized; the verdict gives the cause."""
        return self._revision.realization

    @property
    def segment_realization(self) -> Realization | None:
        """The part of `realization` at the selected member's sample rate, for views of one z-plane."""
        return self.realization and self.realization.segments[self._document.segment_index]

    @property
    def verdict(self) -> Verdict:
        """As of the last `settled`: at first the static check, then the simulation with `verdict_changed`."""
        revision = self._settled_revision
        revision.verdict = revision.verdict or judge(revision.design, simulate=False)
        return revision.verdict

    @property
    def is_judging(self) -> bool:
        """A long FIR filter is checked on a worker. Until `verdict_changed`, `verdict` would block."""
        return self._checker.is_busy

    def start_simulating(self) -> None:
        """Enable the simulation, which adds measured figures to each verdict."""
        self._is_simulation_enabled = True
        self._start_simulation()

    def _on_design_changed(self) -> None:
        self._revision = _Revision(self._document.design, self._document.channel)
        self._simulator.cancel()
        if self._is_simulation_enabled:
            self._simulation_delay.start()
        if not self._document.is_dragging:
            self._settled_revision = self._revision

    def _update_verdict(self) -> None:
        revision = self._settled_revision = self._revision
        tap_count = sum(count_fir_taps(part.filter) for part in revision.design.channel_designs)
        if revision.verdict is None and tap_count > _MAX_SYNCHRONOUS_TAP_COUNT:
            self._start_judging(self._checker, simulate=False)
        else:
            self._checker.cancel()
        if self._document.is_dragging:
            self._verdict_delay.start()
        else:
            self._announce_verdict()

    def _announce_verdict(self) -> None:
        self._verdict_delay.stop()
        if not self.is_judging:
            self.verdict_changed.emit()

    def _start_simulation(self) -> None:
        if self.is_judging:
            self._simulation_delay.start()
        else:
            self._start_judging(self._simulator, simulate=True)

    def _start_judging(self, worker: Worker, *, simulate: bool) -> None:
        revision = self._revision

        def compute_verdict(progress: Progress) -> Verdict:
            with reporting_to(progress):
                return judge(revision.design, simulate=simulate)

        def store_verdict(verdict: Verdict) -> None:
            revision.verdict = verdict
            self.verdict_changed.emit()

        worker.start(compute_verdict, store_verdict)
