"""Timing and waiting, shared by the benchmarks."""

import os
import subprocess
import sys
import time
import timeit
from typing import NamedTuple


class ProcessUsage(NamedTuple):
    wall_time_s: float
    peak_memory_mb: float


def measure_process(command, **popen_options) -> ProcessUsage:
    """Run `command` to completion, and exit if it fails. Needs Linux, where `ru_maxrss` is in kB."""
    # An installed package has its bytecode, so a checkout must be allowed to write it.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, env=environment, **popen_options).pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed with wait status {status}.")
    return ProcessUsage(time.perf_counter() - start, usage.ru_maxrss / 1024)


def measure_best_time_s(function, run_count, clock=time.perf_counter) -> float:
    return min(timeit.repeat(function, timer=clock, number=1, repeat=run_count))


def run_event_loop(duration_s) -> None:
    """Wait in Qt's event loop, so that timers, repaints and Python threads keep running."""
    from PySide6.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(round(1000 * duration_s), loop.quit)
    loop.exec()
