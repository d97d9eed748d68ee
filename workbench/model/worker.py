"""Cancellable background jobs."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from PySide6.QtCore import QObject, Signal

from dspcore import CancelledError, DspError
from dspcore.progress import Progress
from workbench.model.gui_thread import on_gui_thread

_PROGRESS_PERIOD_SECONDS = 0.05


@dataclass(eq=False)
class _Job:
    work: Callable[[Progress], Any]
    on_done: Callable[[Any], object]
    on_error: Callable[[DspError], object] | None
    blocking_deadline: float
    cancelled: threading.Event = field(default_factory=threading.Event)
    unblocked: threading.Event = field(default_factory=threading.Event)
    outcome: tuple[object, Exception | None] | None = None
    """The result and the error, once `work` has ended."""


_running_jobs: dict[_Job, threading.Thread] = {}


class Worker(QObject):
    """Runs one job at a time. A new job cancels the last, so only the newest result is delivered."""

    progressed = Signal(float)
    busy_changed = Signal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._current: _Job | None = None
        self._queued: _Job | None = None
        self._post_progress = on_gui_thread(self, self._relay_progress)
        self._post_result = on_gui_thread(self, self._deliver_result)

    @property
    def is_busy(self) -> bool:
        return self._queued is not None or (
            self._current is not None and not self._current.cancelled.is_set()
        )

    def start[Result](
        self,
        work: Callable[[Progress], Result],
        on_done: Callable[[Result], object],
        on_error: Callable[[DspError], object] | None = None,
        *,
        blocking_seconds: float | None = None,
    ) -> None:
        """Run `work` on a thread. It must not access Qt objects. The callbacks run on the GUI thread.

        An exception that `on_error` does not handle is re-raised on the GUI thread.

        With `blocking_seconds`, `work` starts without waiting for a cancelled job to stop, and this call
        blocks until it ends or reports progress after that time. If it has ended, its callback has run.
        """
        was_busy = self.is_busy
        job = self._queued = _Job(work, on_done, on_error, time.monotonic() + (blocking_seconds or 0))
        if self._current is not None:
            self._current.cancelled.set()
        if self._current is None or blocking_seconds is not None:
            self._start_queued()
        if not was_busy:
            self.busy_changed.emit(True)
        if blocking_seconds is not None:
            job.unblocked.wait()
            self._deliver_result()

    def cancel(self) -> None:
        """The job stops at its next report of progress, and no callback follows."""
        was_busy, self._queued = self.is_busy, None
        if self._current is not None:
            self._current.cancelled.set()
        if was_busy:
            self.busy_changed.emit(False)

    def _start_queued(self) -> None:
        job = self._current = self._queued
        self._queued = None
        if job is not None:
            _running_jobs[job] = threading.Thread(target=self._run, args=(job,), name="worker", daemon=True)
            _running_jobs[job].start()

    def _run(self, job: _Job) -> None:
        last_report = 0.0

        def report(fraction: float) -> None:
            nonlocal last_report
            if job.cancelled.is_set():
                raise CancelledError
            if time.monotonic() >= job.blocking_deadline:
                job.unblocked.set()
            if time.monotonic() - last_report > _PROGRESS_PERIOD_SECONDS:
                last_report = time.monotonic()
                self._post_progress(job, fraction)

        try:
            job.outcome = job.work(report), None
        except Exception as error:
            job.outcome = None, error
        finally:
            self._post_result()
            del _running_jobs[job]
            job.unblocked.set()

    def _relay_progress(self, job: _Job, fraction: float) -> None:
        if not job.cancelled.is_set():
            self.progressed.emit(fraction)

    def _deliver_result(self) -> None:
        if (job := self._current) is None or job.outcome is None:
            return
        result, error = job.outcome
        self._start_queued()
        if job.cancelled.is_set():
            return
        self.busy_changed.emit(False)
        if error is None:
            job.on_done(result)
        elif isinstance(error, DspError) and job.on_error is not None:
            job.on_error(error)
        elif not isinstance(error, CancelledError):
            raise error


def stop_all_work(timeout_seconds: float) -> bool:
    """Cancel every job, and wait for it to remove its temporary files. Return False on timeout."""
    deadline, jobs = time.monotonic() + timeout_seconds, _running_jobs.copy()
    for job in jobs:
        job.cancelled.set()
    for thread in jobs.values():
        thread.join(max(deadline - time.monotonic(), 0))
    return not _running_jobs
