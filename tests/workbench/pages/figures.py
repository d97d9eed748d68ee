"""Saving a page's plot or diagram through the export dialog."""

from PySide6.QtGui import QImage

from tests.workbench.gestures import click, find_button
from workbench.plots.export import FigureDialog


def export_figure(button, directory, monkeypatch):
    """Click `button`, save both formats, and return the SVG's text and the PNG's image."""
    for suffix in ("svg", "png"):
        path = directory / f"figure.{suffix}"
        monkeypatch.setattr("workbench.plots.export.choose_file_to_save", lambda *_, path=path: path)
        click(button)
        (dialog,) = (child for child in button.window().findChildren(FigureDialog) if child.isVisible())
        click(find_button(dialog, f"Save {suffix.upper()}…"))
    return (directory / "figure.svg").read_text("utf-8"), QImage(directory / "figure.png")
