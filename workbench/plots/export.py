"""The dialog that exports a plot or a diagram as a figure."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QPainter, QPixmap
from PySide6.QtWidgets import QApplication, QDialog, QLabel, QWidget

from dspcore import DspError, SpecError
from dspcore.filesystem import write_file
from dspcore.units import parse_number
from workbench.model.settings import open_settings, read_setting
from workbench.plots.canvas import Canvas
from workbench.plots.figure import MM_PER_INCH, Diagram, Figure, FigureSize, PlotFigure, to_png, to_svg
from workbench.widgets.fields import (
    Field,
    finish_typing,
    get_decimal_mark,
    localize_number,
    make_number_field,
    step_digit,
)
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, make_button
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.prompts import choose_file_to_save, show_error

_PREVIEW_SIZE = QSize(560, 360)
_LIMITS = {"width_mm": (50.0, 500.0), "height_mm": (30.0, 500.0), "dpi": (50.0, 1200.0)}
_MAX_PIXEL_COUNT = 50_000_000
_MM_PER_UNIT = {"mm": 1, "cm": 10, "in": MM_PER_INCH, '"': MM_PER_INCH, "pt": MM_PER_INCH / 72}


def export_plot(plot: Canvas) -> None:
    figure = PlotFigure(plot)
    FigureDialog(plot, figure, figure.to_csv if plot.visible_curves else None).open()


def export_diagram(parent: QWidget, title: str, size: QSize, paint: Callable[[QPainter], object]) -> None:
    """Open the dialog for a diagram. `paint` draws within `size` from (0, 0), in colours from `get_color`."""
    FigureDialog(
        parent, Diagram(title, size, paint), aspect_ratio=size.width() / max(size.height(), 1)
    ).open()


class FigureDialog(QDialog):
    """A preview at the chosen size, which is remembered. A diagram's height starts from `aspect_ratio`."""

    def __init__(
        self,
        parent: QWidget,
        figure: Figure,
        to_csv: Callable[[], bytes] | None = None,
        aspect_ratio: float | None = None,
    ) -> None:
        super().__init__(parent.window())
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Export figure")
        self._figure, self._is_diagram = figure, aspect_ratio is not None
        self.form, self.pixel_count, self.preview = Form(), Label(role="muted", wrap=True), QLabel()
        self.preview.setFixedSize(_PREVIEW_SIZE)
        self.preview.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.preview.setAccessibleName("Preview")
        self.fields = {
            "width_mm": _make_length_field(),
            "height_mm": _make_length_field(),
            "dpi": make_number_field("dpi"),
        }
        settings, length_tooltip = open_settings(), "The printed size, in mm, cm, in or pt."
        for name, title, tooltip in (
            ("width_mm", "Width", length_tooltip),
            ("height_mm", "Height", length_tooltip),
            ("dpi", "Resolution", "The pixels per inch of a PNG file or a copy."),
        ):
            value = read_setting(settings, f"figure/{name}", float(getattr(FigureSize(), name)))
            if name == "height_mm" and aspect_ratio:
                value = round(self.fields["width_mm"].value() / aspect_ratio)
            self.fields[name].set_value(min(max(value, _LIMITS[name][0]), _LIMITS[name][1]))
            self.fields[name].edited.connect(self._show_preview)
            self.form.add_row(name, title, self.fields[name], tooltip=tooltip)
        self.form.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * 27))

        buttons = [
            make_button(
                "Save PNG…",
                "An image at the chosen resolution.",
                partial(self._save, "png", partial(to_png, figure)),
            ),
            make_button(
                "Save SVG…",
                "Vector graphics with editable text.",
                partial(self._save, "svg", partial(to_svg, figure)),
            ),
            make_button("Copy", "Copy the image to the clipboard.", self._copy),
        ]
        if to_csv is not None:
            tooltip = "The points of every visible curve, in the units of the axes."
            buttons.insert(
                2, make_button("Save CSV…", tooltip, partial(self._save, "csv", lambda _: to_csv()))
            )
        close = make_button("Close", "Close without exporting.", self.reject)
        for button in (*buttons, close):
            button.setAutoDefault(False)
        controls = make_column(self.form, self.pixel_count, None, *buttons, close)
        self.setLayout(make_row(self.preview, controls, margin=12, spacing=12))
        self._show_preview()

    def _read_size(self) -> FigureSize | None:
        """Return the size, or show why it is invalid and return None."""
        try:
            values = {name: self.form.read(field) for name, field in self.fields.items()}
            for name, (low, high) in _LIMITS.items():
                if not low <= values[name] <= high:
                    title, unit = self.form.labels[name].text(), name.rpartition("_")[2]
                    raise SpecError(
                        f"{title} must be from {low:g} to {high:g} {unit}, got {values[name]:g}.", name
                    )
            size = FigureSize(**values)
            if (count := size.pixels.width() * size.pixels.height()) > _MAX_PIXEL_COUNT:
                raise SpecError(
                    f"The image must have at most {_MAX_PIXEL_COUNT:,} pixels, got {count:,}.", "dpi"
                )
        except DspError as error:
            self.form.show_error(error)
            return None
        self.form.show_error(None)
        return size

    def _show_preview(self) -> None:
        if (size := self._read_size()) is not None:
            self.pixel_count.setText(f"{size.pixels.width():,} × {size.pixels.height():,} pixels")
            scale = min(_PREVIEW_SIZE.width() / size.width_mm, _PREVIEW_SIZE.height() / size.height_mm)
            ratio = self.devicePixelRatioF()
            pixmap = QPixmap.fromImage(
                self._figure.render_image(replace(size, dpi=scale * ratio * MM_PER_INCH))
            )
            pixmap.setDevicePixelRatio(ratio)
            self.preview.setPixmap(pixmap)

    def _copy(self) -> None:
        finish_typing()
        if (size := self._read_size()) is not None:
            QApplication.clipboard().setImage(self._figure.render_image(size))
            self._finish(size)

    def _save(self, suffix: str, encode: Callable[[FigureSize], bytes]) -> None:
        finish_typing()
        if (size := self._read_size()) is None:
            return
        stem = "-".join(re.findall(r"\w+", self._figure.title.lower())) or "figure"
        path = choose_file_to_save(
            self, "Export figure", f"{suffix.upper()} (*.{suffix})", f"{stem}.{suffix}"
        )
        if path is not None:
            try:
                write_file(path, encode(size))
            except DspError as error:
                show_error(self, str(error))
            else:
                self._finish(size)

    def _finish(self, size: FigureSize) -> None:
        settings = open_settings()
        for name in _LIMITS.keys() - ({"height_mm"} if self._is_diagram else set()):
            settings.setValue(f"figure/{name}", getattr(size, name))
        self.accept()


def _make_length_field() -> Field[float]:
    return Field(
        lambda text: parse_number(text, _MM_PER_UNIT, decimal_mark=get_decimal_mark()),
        lambda value: localize_number(f"{value:.5g} mm"),
        step_digit,
    )
