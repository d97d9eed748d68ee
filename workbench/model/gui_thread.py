"""Work that must run on the GUI thread.

PySide crashes if a thread emits a signal whose object is being deleted, such as a closed dialog. Calls from
other threads are therefore queued, and signalled by one object that is never deleted.
"""

import contextlib
import ctypes
import gc
import sys
from collections.abc import Callable
from functools import cache, partial
from queue import SimpleQueue

from PySide6.QtCore import QObject, Qt, QTimer, Signal
from shiboken6 import isValid


class _CallQueue(QObject):
    _posted = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._calls: SimpleQueue[tuple[QObject, Callable[[], object]]] = SimpleQueue()
        self._posted.connect(self._run_next_call, Qt.ConnectionType.QueuedConnection)

    def post(self, receiver: QObject, call: Callable[[], object]) -> None:
        self._calls.put((receiver, call))
        # Raised only during interpreter shutdown, when this object has been deleted.
        with contextlib.suppress(RuntimeError):
            self._posted.emit()

    def _run_next_call(self) -> None:
        receiver, call = self._calls.get_nowait()
        if isValid(receiver):
            call()


_get_call_queue = cache(_CallQueue)


def on_gui_thread[**Arguments](
    receiver: QObject, function: Callable[Arguments, object]
) -> Callable[Arguments, None]:
    """Return a wrapper that queues `function` for the GUI thread, from any thread, without blocking.

    Create it on the GUI thread. The calls run in order, and are dropped if Qt has deleted `receiver`.
    """
    call_queue = _get_call_queue()

    def post(*arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        call_queue.post(receiver, partial(function, *arguments, **options))

    return post


_PERIOD_MS = 1000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def _limit_heap_retention() -> None:
    """Return large arrays to the system. glibc would raise both thresholds, in the arena of every thread."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 2_000_000)
        mallopt(_M_TRIM_THRESHOLD, 16_000_000)


class GarbageCollector(QObject):
    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        _limit_heap_retention()
        gc.disable()
        # Exclude the imported modules, which would add about 100 ms to each full collection.
        gc.freeze()
        timer = QTimer(self, interval=_PERIOD_MS)
        timer.timeout.connect(self._collect)
        timer.start()

    def _collect(self) -> None:
        counts = zip(gc.get_count(), gc.get_threshold(), strict=True)
        due_generations = [
            generation for generation, (count, threshold) in enumerate(counts) if count > threshold
        ]
        if due_generations:
            gc.collect(max(due_generations))
