"""`menu`: registers the application and its file type with the desktop, for the current user."""

import argparse
import sys
from importlib import import_module

from dspcore import DspError
from dspcore.filesystem import format_os_error
from workbench.platform.entry import EXTENSION, NAME, get_launch_command

_PLATFORM_MODULES = {"win32": "windows", "darwin": "macos"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=["add", "remove"],
        help=f"add also registers the {EXTENSION} file type; neither requires administrator rights",
    )


def run(arguments: argparse.Namespace) -> None:
    system = import_module(f"workbench.platform.{_PLATFORM_MODULES.get(sys.platform, 'linux')}")
    try:
        if arguments.action == "add":
            print(f"{NAME} is in the menu, and opens {EXTENSION} files: {system.add(get_launch_command())}")
        else:
            print(f"{NAME} was removed from the menu." if system.remove() else f"{NAME} was not in the menu.")
    except OSError as error:
        path_note = f" ({error.filename})" if error.filename else ""
        raise DspError(f"The menu cannot be changed: {format_os_error(error)}{path_note}.") from error
