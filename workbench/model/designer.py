"""Computes edited designs on one worker, the newest request first."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject, QTimer, Signal

from dspcore import Design, reporting_to
from dspcore.progress import Progress
from workbench.model.worker import Worker

_BLOCKING_SECONDS = 0.025
"""How long the GUI thread waits for an edit, so that a fast one is drawn in the same frame."""
_DRAG_TIMEOUT_MS = 300
"""How long a superseded drag step may keep running, so that the plots still update during a drag."""


@dataclass(frozen=True, eq=False)
class EditRequest:
    text: str
    change: Callable[[Design], Design]
    merge_key: Hashable | None
    select: int | None
    is_drag: bool
    typed_members: frozenset[int] | None = None
    """For typed values, the indices of their members. Each such request includes the earlier ones."""

    def should_replace(self, earlier: EditRequest) -> bool:
        if self.typed_members is not None and earlier.typed_members is not None:
            return True
        return self.merge_key is not None and self.merge_key == earlier.merge_key

    def is_valid_after(self, before: Design, after: Design) -> bool:
        """Whether its member indices are still valid after another edit changed `before` into `after`."""
        if self.typed_members is None:
            old, new = ([type(member.recipe) for member in design.chain] for design in (before, after))
            return new[: len(old)] == old
        return before.sample_rate_hz == after.sample_rate_hz and all(
            index < len(after.chain) and before.chain[index].recipe == after.chain[index].recipe
            for index in self.typed_members
        )


class Designer(QObject):
    """A new request preempts the running one, which is restarted afterwards unless it is obsolete."""

    pending_changed = Signal()

    def __init__(
        self,
        get_design: Callable[[], Design],
        on_result: Callable[[EditRequest, Design | Exception], object],
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.worker = Worker(self)
        self._get_design, self._on_result = get_design, on_result
        self._running: EditRequest | None = None
        self._queued: list[EditRequest] = []
        self._announced: EditRequest | None = None
        self._drag_timeout = QTimer(self, singleShot=True, interval=_DRAG_TIMEOUT_MS)
        self._drag_timeout.timeout.connect(self._start_next_drag_step)

    @property
    def pending(self) -> list[EditRequest]:
        """The requests that have no result yet."""
        return [*self._queued, *filter(None, [self._running])]

    def submit(self, request: EditRequest) -> None:
        self._queued = [*(older for older in self._queued if not request.should_replace(older)), request]
        if not (request.is_drag and self._is_running_replaced() and self._drag_timeout.isActive()):
            self._start_newest()
        self._announce_pending()

    def stop(self) -> None:
        self._running, self._queued = None, []
        self.worker.cancel()
        self._announce_pending()

    def _is_running_replaced(self) -> bool:
        return self._running is not None and any(
            newer.should_replace(self._running) for newer in self._queued
        )

    def _start_next_drag_step(self) -> None:
        if self._is_running_replaced():
            self._start_newest()
            self._announce_pending()

    def _start_newest(self) -> None:
        preempted = [] if self._running is None or self._is_running_replaced() else [self._running]
        request = self._running = self._queued.pop()
        self._queued += preempted
        self._drag_timeout.start()
        # A request that follows a slow one is likely to be slow too.
        blocking_seconds = (
            0 if self._announced and request.should_replace(self._announced) else _BLOCKING_SECONDS
        )
        work = partial(_apply_change, request.change, self._get_design())
        self.worker.start(work, partial(self._finish, request), blocking_seconds=blocking_seconds)

    def _finish(self, request: EditRequest, result: Design | Exception) -> None:
        self._running = None
        if isinstance(result, Design):
            before = self._get_design()
            self._queued = [
                other
                for other in self._queued
                if other.should_replace(request) or other.is_valid_after(before, result)
            ]
        try:
            self._on_result(request, result)
        finally:
            if self._queued and self._running is None:
                self._start_newest()
            self._announce_pending()

    def _announce_pending(self) -> None:
        if (request := next(iter(self.pending), None)) is not self._announced:
            self._announced = request
            self.pending_changed.emit()


def _apply_change(
    change: Callable[[Design], Design], design: Design, progress: Progress
) -> Design | Exception:
    """Return any exception instead of raising it, so that the request always leaves `pending`."""
    try:
        with reporting_to(progress):
            return change(design)
    except Exception as error:
        return error
