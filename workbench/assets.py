"""Paths of the resources and the manual that ship with the application."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# They are inside an installed package, and beside the package in a checkout.
_ROOT = _PACKAGE if (_PACKAGE / "resources").is_dir() else _PACKAGE.parent

RESOURCES = _ROOT / "resources"
MANUAL = _ROOT / "docs"


def read_readme() -> str:
    """Return README.md, which an installed package stores in its metadata."""
    if _ROOT != _PACKAGE:
        return (_ROOT / "README.md").read_text("utf-8")
    from importlib.metadata import distributions

    return "".join(
        distribution.read_text("METADATA") or "" for distribution in distributions(name="dsp-workbench")
    )
