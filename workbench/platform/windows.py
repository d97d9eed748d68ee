"""The menu entry for Windows: a Start menu shortcut, and a file association in HKEY_CURRENT_USER."""

import contextlib
import ctypes
import os
import subprocess
import sys
import winreg
from pathlib import Path

from workbench.platform import windows_shortcut
from workbench.platform.entry import (
    EXTENSION,
    MIME_TYPE,
    NAME,
    TYPE_NAME,
    read_icon,
    remove_files,
    write_files,
)

assert sys.platform == "win32"

_PROGRAM_ID = "DSPWorkbench.Design"
_PROGRAM_KEY, _EXTENSION_KEY = rf"Software\Classes\{_PROGRAM_ID}", rf"Software\Classes\{EXTENSION}"
_ASSOCIATIONS_CHANGED = 0x08000000
"""SHCNE_ASSOCCHANGED."""


def add(command: list[str]) -> Path:
    shortcut, icon = _get_installed_paths()
    write_files({icon: read_icon("app.ico")})
    shortcut.parent.mkdir(parents=True, exist_ok=True)
    windows_shortcut.write_shortcut(shortcut, command, icon)
    open_file = f'"{command[0]}" {subprocess.list2cmdline(command[1:])}'.replace("%", "%%") + ' "%1"'
    for key, name, value in (
        (_PROGRAM_KEY, "", TYPE_NAME),
        (rf"{_PROGRAM_KEY}\DefaultIcon", "", f'"{icon}",0'),
        (rf"{_PROGRAM_KEY}\shell\open", "FriendlyAppName", NAME),
        (rf"{_PROGRAM_KEY}\shell\open\command", "", open_file),
        (_EXTENSION_KEY, "", _PROGRAM_ID),
        (_EXTENSION_KEY, "Content Type", MIME_TYPE),
    ):
        with winreg.CreateKey(winreg.HKEY_CURRENT_USER, key) as key_handle:
            winreg.SetValueEx(key_handle, name, 0, winreg.REG_SZ, value)
    _notify_explorer()
    return shortcut


def remove() -> bool:
    shortcut, icon = _get_installed_paths()
    removed = bool(remove_files(shortcut, icon))
    with contextlib.suppress(OSError):
        icon.parent.rmdir()
    with contextlib.suppress(FileNotFoundError):
        for subkey in (r"\shell\open\command", r"\shell\open", r"\shell", r"\DefaultIcon", ""):
            winreg.DeleteKey(winreg.HKEY_CURRENT_USER, _PROGRAM_KEY + subkey)
            removed = True
    # Keep the extension's key if another program has since taken it over, or added a subkey.
    with contextlib.suppress(OSError):
        if winreg.QueryValue(winreg.HKEY_CURRENT_USER, _EXTENSION_KEY) == _PROGRAM_ID:
            winreg.SetValue(winreg.HKEY_CURRENT_USER, _EXTENSION_KEY, winreg.REG_SZ, "")
            winreg.DeleteKey(winreg.HKEY_CURRENT_USER, _EXTENSION_KEY)
    _notify_explorer()
    return removed


def _get_installed_paths() -> tuple[Path, Path]:
    roaming = Path(os.environ.get("APPDATA") or Path.home() / "AppData" / "Roaming")
    programs = roaming / "Microsoft" / "Windows" / "Start Menu" / "Programs"
    return programs / f"{NAME}.lnk", roaming / NAME / "app.ico"


def _notify_explorer() -> None:
    ctypes.windll.shell32.SHChangeNotify(_ASSOCIATIONS_CHANGED, 0, None, None)
