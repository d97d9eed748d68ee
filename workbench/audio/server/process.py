"""The sound process. It runs until the window closes its end of the command pipe."""

import contextlib
import gc
import os
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from queue import SimpleQueue

import numpy as np

from dspcore.processing import filters
from workbench.audio.child import Pipes
from workbench.audio.messages import Packet, Report
from workbench.audio.server import limiter, priority, resampler
from workbench.audio.server.dispatcher import CommandDispatcher
from workbench.audio.taps import SharedMemory

_SWITCH_INTERVAL_S = 1e-4
"""The audio thread takes the GIL again after each kernel. Python's default of 5 ms is a whole block."""


def main(pipes: Pipes, memory_handle: str) -> None:
    reporting = threading.Lock()

    def report(serial: int, message: Report) -> None:
        with reporting, contextlib.suppress(OSError):
            Packet.pack(serial, message).write(pipes.output)

    # The loader collects garbage between its jobs instead.
    gc.disable()
    dispatcher = CommandDispatcher(SharedMemory(memory_handle), report)
    packets: SimpleQueue[Packet] = SimpleQueue()

    def dispatch_commands() -> None:
        _load_libraries()
        priority.raise_priority(priority.WORKER)
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        while True:
            dispatcher.dispatch(packets.get())

    # Threads inherit the priority. The first starts without it, since it may compile for some seconds.
    dispatcher.progress.threads.append(_start_thread(dispatch_commands))
    priority.raise_priority(priority.WORKER)
    dispatcher.progress.threads.append(_start_thread(dispatcher.loader.run))
    _start_thread(dispatcher.run)
    # The threads that PortAudio and ALSA start inherit this one's, and must not queue behind the loader.
    priority.raise_priority(priority.AUDIO)
    _start_thread(dispatcher.streams.run)
    with contextlib.suppress(EOFError, OSError):
        while True:
            packets.put(Packet.read(pipes.input))
    dispatcher.fade_out()
    # A normal exit would wait for PortAudio, which may have hung.
    os._exit(0)


def _load_libraries() -> None:
    """Loading a library holds the GIL, so it is done before any sound plays."""
    for module in (limiter, resampler, filters):
        module.warm_up()
    for name in ("dspcore.processing.convolution", "dspcore.io.audio.reader"):
        import_module(name)
    gc.freeze()


def _start_thread(work: Callable[[], None]) -> threading.Thread:
    """The process needs all of its threads, so it exits if one fails, and the window starts another."""

    def run() -> None:
        try:
            with np.errstate(all="ignore"):
                work()
        except BaseException:
            sys.excepthook(*sys.exc_info())
        os._exit(1)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread
