"""The menu entry for Linux: freedesktop.org's Desktop Entry, Shared MIME-info and Icon Theme formats."""

import contextlib
import os
import re
import subprocess
from pathlib import Path

from workbench.platform.entry import (
    EXTENSION,
    IDENTIFIER,
    MIME_TYPE,
    NAME,
    SUMMARY,
    TYPE_NAME,
    read_icon,
    remove_files,
    write_files,
)

_MIME_INFO = f"""<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="{MIME_TYPE}">
    <comment>{TYPE_NAME}</comment>
    <sub-class-of type="application/json"/>
    <icon name="{IDENTIFIER}"/>
    <glob pattern="*{EXTENSION}"/>
  </mime-type>
</mime-info>
"""


def add(command: list[str]) -> Path:
    entry, mime_info, svg, png = _get_installed_paths()
    # GLib looks for the program before it expands %%, so one with a percent sign in its path needs env.
    arguments = ["env", *command] if "%" in command[0] else command
    lines = [
        "[Desktop Entry]",
        "Type=Application",
        f"Name={NAME}",
        f"Comment={SUMMARY}",
        f"Exec={' '.join(map(_quote_exec_argument, arguments))} %f",
        f"Icon={IDENTIFIER}",
        "Terminal=false",
        "Categories=Science;Engineering;",
        "Keywords=filter;IIR;FIR;equalizer;DTMF;",
        f"MimeType={MIME_TYPE};",
        f"StartupWMClass={NAME}",
    ]
    write_files(
        {
            svg: read_icon("app.svg"),
            png: read_icon("app-48.png"),
            mime_info: _MIME_INFO,
            entry: "\n".join(lines) + "\n",
        }
    )
    _update_databases()
    return entry


def remove() -> bool:
    removed = remove_files(*_get_installed_paths())
    if removed:
        _update_databases()
    return bool(removed)


def _get_data_directory() -> Path:
    directory = Path(os.environ.get("XDG_DATA_HOME", ""))
    return directory if directory.is_absolute() else Path.home() / ".local" / "share"


def _get_installed_paths() -> list[Path]:
    names = (
        f"applications/{IDENTIFIER}.desktop",
        f"mime/packages/{IDENTIFIER}.xml",
        f"icons/hicolor/scalable/apps/{IDENTIFIER}.svg",
        f"icons/hicolor/48x48/apps/{IDENTIFIER}.png",
    )
    return [_get_data_directory() / name for name in names]


def _quote_exec_argument(argument: str) -> str:
    """Apply the Exec key's shell-like quoting, and then the Desktop Entry string escapes."""
    if not re.fullmatch(r"[\w./-]+", argument):
        argument = '"' + re.sub(r'["`$\\]', r"\\\g<0>", argument) + '"'
    return argument.translate(str.maketrans({"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r", "%": "%%"}))


def _update_databases() -> None:
    """A desktop that lacks these programs does not read their caches."""
    data = _get_data_directory()
    for command in (
        ["update-mime-database", data / "mime"],
        ["update-desktop-database", data / "applications"],
    ):
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(list(map(str, command)), capture_output=True, timeout=60)
    # Desktops rescan the icons when the theme directory's modification time changes.
    with contextlib.suppress(OSError):
        os.utime(data / "icons" / "hicolor")
