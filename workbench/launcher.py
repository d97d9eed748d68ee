"""The GUI entry point, for desktop menus and file associations, where there is no console."""

import contextlib
import os
import subprocess
import sys
import traceback
from pathlib import Path

from workbench.platform.entry import NAME


def main() -> int:
    # pythonw.exe has no standard streams, and some libraries write to them without checking.
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    try:
        from workbench.cli.main import main as run

        # As an absolute path, a file cannot be mistaken for a command or a flag.
        return run([str(Path(argument).absolute()) for argument in sys.argv[1:2]])
    except Exception as error:
        traceback.print_exc()
        cause = f"{type(error).__name__}: {error}"
        show_error(f"{NAME} could not start.\n\n{cause}\n\nRun dsp-workbench in a terminal for the details.")
        return 1


def show_error(text: str) -> None:
    """Show `text` in a native dialog, since Qt may have failed to load."""
    if sys.platform == "win32":
        import ctypes

        error_icon = 0x10
        ctypes.windll.user32.MessageBoxW(None, text, NAME, error_icon)
        return
    if sys.platform == "darwin":
        command = ["osascript", "-e", "on run a", "-e", "display alert (item 1 of a)", "-e", "end run", text]
    else:
        command = ["notify-send", NAME, text]
    with contextlib.suppress(OSError):
        subprocess.run(command, capture_output=True)


if __name__ == "__main__":
    sys.exit(main())
