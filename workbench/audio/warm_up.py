"""Compiles the kernels into the disk cache in a low-priority process, so that the window stays responsive."""

import contextlib
import os
import subprocess
import threading
from importlib import import_module

from workbench.audio.child import Pipes, start_module

# The modules whose `warm_up()` compiles kernels. Those that playback needs come first.
KERNEL_MODULES = (
    "workbench.audio.server.limiter",
    "workbench.audio.server.resampler",
    "dspcore.processing.oscillators",
    "dspcore.strings.pluck",
    "dspcore.strings.voices",
    "dspcore.strings.amplifier",
    "dspcore.dtmf.receiver",
)


def compile_in_background() -> None:
    """Does not block. A failure costs only time, since each kernel is also compiled on its first call."""
    with contextlib.suppress(OSError):
        child = start_module(__name__, background=True)
        threading.Thread(target=_reap_child, args=[child], daemon=True).start()


def _reap_child(child: subprocess.Popen[bytes]) -> None:
    # Closing its input would signal that the window has exited, so that comes after the wait.
    with child:
        child.wait()


def main(pipes: Pipes) -> None:
    """The child process."""

    def exit_with_parent() -> None:
        pipes.input.read(1)
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    for name in KERNEL_MODULES:
        import_module(name).warm_up()
