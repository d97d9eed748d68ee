"""The example designs. Each directory is a submenu, and NAME.txt is the note for NAME.dspw."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from workbench.assets import RESOURCES
from workbench.widgets.banner import Banner
from workbench.widgets.labels import set_accessible_text

EXAMPLES = RESOURCES / "examples"

_VIEWS_PREFIX = "view:"


class ExampleNote(NamedTuple):
    text: str
    views: list[str]
    """The page, tabs and choices to show, from a first line such as "view: Analog, Warping, Step"."""


def list_entries(directory: Path) -> list[Path]:
    """Return subdirectories and then designs, in natural sort order."""

    def get_sort_key(path: Path) -> tuple[bool, str]:
        return path.is_file(), re.sub(r"\d+", lambda number: number[0].zfill(9), path.name.lower())

    return sorted(
        (path for path in directory.iterdir() if path.is_dir() or path.suffix == ".dspw"), key=get_sort_key
    )


def format_title(path: Path) -> str:
    """A leading "01 " only sets the order."""
    return re.sub(r"^\d\d ", "", path.name.removesuffix(".dspw"))


def read_note(path: Path) -> ExampleNote:
    file = path.with_suffix(".txt")
    lines = file.read_text("utf-8").splitlines() if file.is_file() else []
    views = (
        lines.pop(0).removeprefix(_VIEWS_PREFIX).split(",")
        if lines and lines[0].startswith(_VIEWS_PREFIX)
        else []
    )
    return ExampleNote(" ".join(lines).strip(), [view.strip() for view in views])


class ExampleNotice(Banner):
    def __init__(self, open_example: Callable[[Path], object]) -> None:
        super().__init__()
        self._open_example = open_example

    def show_example(self, path: Path) -> None:
        examples = [entry for entry in list_entries(path.parent) if entry.is_file()]
        index = examples.index(path)
        neighbours = {"Previous": examples[:index][-1:], "Next": examples[index + 1 :][:1]}
        # Always show both buttons, so that neither moves between examples.
        self.inform(read_note(path).text, *((t, partial(self._open, p)) for t, p in neighbours.items()))
        for button, (title, paths) in zip(self.buttons, neighbours.items(), strict=True):
            set_accessible_text(button, f"{title} example", "".join(map(format_title, paths))).setEnabled(
                bool(paths)
            )

    def _open(self, paths: list[Path]) -> None:
        # The click hid the banner, which must stay if the user cancels to keep an edited example.
        self.show()
        self._open_example(paths[0])
