"""Application metadata and file helpers shared by the platforms' menu entries."""

import sys
from pathlib import Path

from dspcore.filesystem import write_file
from workbench.assets import RESOURCES

NAME = "DSP Workbench"
SUMMARY = "Design, hear and export digital filters"
IDENTIFIER = "dsp-workbench"
"""Names the desktop file and the icon on Linux, and the taskbar's group on Windows."""
EXTENSION, MIME_TYPE, TYPE_NAME = ".dspw", "application/x-dsp-workbench-design", "DSP Workbench design"


def get_launch_command() -> list[str]:
    """Return the command that starts this installation's GUI, without a console or PATH lookup."""
    # Do not resolve the symlink: its target lacks the virtual environment's packages.
    python = Path(sys.executable).absolute()
    pythonw = python.with_name("pythonw.exe")
    return [str(pythonw if pythonw.exists() else python), "-P", "-m", "workbench.launcher"]


def read_icon(name: str) -> bytes:
    """app.ico, app.icns and app-48.png are renderings of app.svg."""
    return (RESOURCES / "icons" / name).read_bytes()


def write_files(files: dict[Path, bytes | str]) -> None:
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, content)


def remove_files(*paths: Path) -> list[Path]:
    """Return the paths that existed."""
    existing_paths = [path for path in paths if path.exists()]
    for path in existing_paths:
        path.unlink()
    return existing_paths
