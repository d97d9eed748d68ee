"""Runs the `main(pipes, *arguments)` of a module in a child process.

multiprocessing is not used, because it would run the main script again and add a tracker process.
"""

import contextlib
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

_BACKGROUND_NICENESS = 15
_WINDOWS_STANDARD_HANDLES = (-10, -11)
"""STD_INPUT_HANDLE and STD_OUTPUT_HANDLE."""


class Pipes(NamedTuple):
    """The child's pipe ends. `input` reaches EOF when the parent exits, even if the parent is killed."""

    input: IO[bytes]
    output: IO[bytes]


def start_module(
    module: str, *arguments: str, background: bool = False, **options: Any
) -> subprocess.Popen[bytes]:
    """The child has the same import path as this process. `options` go to `subprocess.Popen`."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "OPENBLAS_NUM_THREADS": "1",
    }
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        options["creationflags"] |= subprocess.IDLE_PRIORITY_CLASS if background else 0
    else:
        # Ctrl+C in the terminal goes only to the window, which then shuts its children down.
        options["process_group"] = 0
    # ALSA and JACK print a page of harmless warnings whenever devices are listed.
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL} | options
    command = [sys.executable, "-P", "-m", __name__, module, *arguments]
    child = subprocess.Popen(command, env=environment, **options)
    if background and sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, _BACKGROUND_NICENESS)
    return child


def _detach_pipes() -> Pipes:
    """Move the pipes off standard input and output, before any library is loaded or any thread starts.

    Windows serializes calls on a pipe's handle. OpenBLAS queries standard input as it loads, so importing
    NumPy or SciPy would block behind a thread that is reading it. A library that prints would
    also corrupt the output.
    """
    pipes = Pipes(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    with Path(os.devnull).open("rb") as null:
        os.dup2(null.fileno(), 0)
    os.dup2(2, 1)
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        # dup2 updates these only in a console program, which pythonw.exe is not.
        for descriptor, standard in enumerate(_WINDOWS_STANDARD_HANDLES):
            ctypes.windll.kernel32.SetStdHandle(standard, ctypes.c_void_p(msvcrt.get_osfhandle(descriptor)))
    return pipes


if __name__ == "__main__":
    _pipes = _detach_pipes()
    import_module(sys.argv[1]).main(_pipes, *sys.argv[2:])
    _pipes.output.flush()
    # A normal exit would wait for a thread that is still reading the input.
    os._exit(0)
