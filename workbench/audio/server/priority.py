"""Scheduling priorities for the sound process. Each is only a request, which the system may refuse.

The audio thread waits for whichever thread holds the GIL. If that one is preempted by another program, the
sound drops out. So every thread of the process is raised, and not only the audio thread.
"""

import contextlib
import os
import sys
from collections.abc import Iterator

AUDIO, WORKER = 5, 4
"""Real-time priorities. The first is PulseAudio's own."""
_NICENESS = -11
"""The same as PulseAudio and PipeWire."""
_CURRENT_PROCESS, _ABOVE_NORMAL_PRIORITY_CLASS = -1, 0x8000


def raise_priority(real_time: int) -> None:
    """For the calling thread, and threads that it starts. On Windows and macOS, for the whole process."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetPriorityClass(
            ctypes.c_void_p(_CURRENT_PROCESS), _ABOVE_NORMAL_PRIORITY_CLASS
        )
    else:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
    _set_real_time(real_time)


@contextlib.contextmanager
def disable_real_time() -> Iterator[None]:
    """For work that may take seconds, such as compiling, which must not starve other programs."""
    before = os.sched_getparam(0).sched_priority if sys.platform == "linux" else 0
    _set_real_time(0)
    try:
        yield
    finally:
        _set_real_time(before)


def _set_real_time(priority: int) -> None:
    """Only on Linux. Elsewhere PortAudio raises its own thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_RR if priority else os.SCHED_OTHER, os.sched_param(priority))
