"""Writes a .lnk file through the shell's COM interfaces, for which Python has no module."""

import contextlib
import ctypes
import struct
import subprocess
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

from workbench.platform.entry import IDENTIFIER, SUMMARY

assert sys.platform == "win32"

_SHELL_LINK_CLASS = uuid.UUID("00021401-0000-0000-c000-000000000046").bytes_le
_I_SHELL_LINK_W = uuid.UUID("000214f9-0000-0000-c000-000000000046").bytes_le
_I_PERSIST_FILE = uuid.UUID("0000010b-0000-0000-c000-000000000046").bytes_le
_I_PROPERTY_STORE = uuid.UUID("886d8eeb-8cf2-4446-8d02-cdba1dbdcf99").bytes_le
_APP_USER_MODEL_ID_KEY = uuid.UUID("9f4c2855-9f79-4b39-a8d0-e1d42de1d5f3").bytes_le + struct.pack("<I", 5)
_IN_PROCESS, _VT_LPWSTR = 1, 31

# Vtable indices, from shobjidl.h, objidl.h and propsys.h.
_QUERY_INTERFACE, _RELEASE = 0, 2
_SET_DESCRIPTION, _SET_WORKING_DIRECTORY, _SET_ARGUMENTS, _SET_ICON_LOCATION, _SET_PATH = 7, 9, 11, 17, 20
_SAVE = 6
_SET_VALUE, _COMMIT = 6, 7


def write_shortcut(path: Path, command: list[str], icon: Path) -> None:
    """Raises `OSError` if a COM call fails."""
    ctypes.windll.ole32.CoInitialize(None)
    link = ctypes.c_void_p()
    ctypes.oledll.ole32.CoCreateInstance(
        _SHELL_LINK_CLASS, None, _IN_PROCESS, _I_SHELL_LINK_W, ctypes.byref(link)
    )
    try:
        _call(link, _SET_PATH, command[0])
        _call(link, _SET_ARGUMENTS, subprocess.list2cmdline(command[1:]))
        _call(link, _SET_DESCRIPTION, SUMMARY)
        _call(link, _SET_WORKING_DIRECTORY, str(Path.home()))
        _call(link, _SET_ICON_LOCATION, str(icon), 0)
        # The window declares the same ID, so pinning it to the taskbar pins this shortcut and not Python.
        with contextlib.suppress(OSError), _query_interface(link, _I_PROPERTY_STORE) as store:
            text = ctypes.create_unicode_buffer(IDENTIFIER)
            variant = struct.pack("4H2P", _VT_LPWSTR, 0, 0, 0, ctypes.addressof(text), 0)
            _call(store, _SET_VALUE, _APP_USER_MODEL_ID_KEY, variant)
            _call(store, _COMMIT)
        with _query_interface(link, _I_PERSIST_FILE) as file:
            _call(file, _SAVE, str(path), 1)
    finally:
        _call(link, _RELEASE)


@contextlib.contextmanager
def _query_interface(instance: ctypes.c_void_p, identifier: bytes) -> Iterator[ctypes.c_void_p]:
    interface = ctypes.c_void_p()
    _call(instance, _QUERY_INTERFACE, identifier, ctypes.byref(interface))
    try:
        yield interface
    finally:
        _call(interface, _RELEASE)


def _call(interface: ctypes.c_void_p, method: int, *arguments: object) -> None:
    """Every argument is a pointer or a small integer. ctypes raises `OSError` for a failed HRESULT."""
    prototype = ctypes.WINFUNCTYPE(ctypes.HRESULT, *[ctypes.c_void_p] * len(arguments))
    prototype(method, "method")(interface, *arguments)
