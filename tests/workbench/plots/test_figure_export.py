import csv
import gc
import io
import weakref
from xml.etree import ElementTree

import numpy as np
import pytest
from PySide6.QtCore import QEvent, QSize
from PySide6.QtGui import QColor, QImage, QPainter
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication

from tests.workbench.gestures import click, find_button, process_events, type_into
from workbench.plots import export
from workbench.plots.annotations import Handle, Line
from workbench.plots.axis import LOG_FREQUENCY, Axis, FrequencyUnit
from workbench.plots.export import FigureDialog, export_diagram
from workbench.plots.figure import FigureSize, PlotFigure, to_svg
from workbench.plots.plot import Plot
from workbench.widgets.theme import ColorRole, apply_theme, get_color

LIGHT_ACCENT = QColor("#1668d4")


@pytest.fixture
def plot(show):
    apply_theme("dark")
    plot = Plot(LOG_FREQUENCY, Axis("Gain", "dB"))
    plot.add_curve("=1+1").set_data([10, 1000, 1e5], [-20, -20, -20])
    plot.set_default_range((10, 1e5), (-40, 0))
    show(plot, 600, 300)
    handle = Handle(plot)
    handle.point, handle.color_role, handle.is_filled = plot.frame.to_point(100, -10), ColorRole.BAD, True
    process_events()
    return plot


@pytest.fixture(autouse=True)
def accept_suggested_name(monkeypatch, tmp_path):
    monkeypatch.setattr(export, "choose_file_to_save", lambda parent, title, filters, name: tmp_path / name)


def to_array(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    return np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)[..., :3].astype(int)


def is_near(pixels, color):
    return np.abs(pixels - color.getRgb()[:3]).max(axis=-1) < 30


def open_dialog(plot):
    click(plot.tools.export)
    return plot.window().findChild(FigureDialog)


def test_a_png_is_light_has_the_typed_size_and_omits_handles(plot, tmp_path):
    plot.clearFocus()
    process_events()
    before = plot.viewport().grab().toImage()
    assert is_near(to_array(before), get_color(ColorRole.BAD)).any()
    dialog = open_dialog(plot)
    for name, text in (("width_mm", "4 in"), ("height_mm", "5.08 cm"), ("dpi", "384")):
        type_into(dialog.fields[name], text)
    click(find_button(dialog, "Save PNG…"))
    image = QImage(str(tmp_path / "gain.png"))
    pixels = to_array(image)
    assert (image.size(), round(image.dotsPerMeterX() * 0.0254)) == (QSize(1536, 768), 384)
    assert np.median(pixels) == 255 and not is_near(pixels, QColor("#c62828")).any()
    # The curve is 1.7 pixels wide at the screen's 96 dpi, so its width scales with the resolution.
    assert is_near(pixels[100:, 900], LIGHT_ACCENT).sum() == pytest.approx(
        1.7 * 384 / plot.logicalDpiX(), abs=1.5
    )
    plot.clearFocus()
    process_events()
    assert plot.viewport().grab().toImage() == before


def test_an_svg_has_labels_a_legend_and_strokes_in_pixels(plot):
    Line(plot).set_value(100)
    svg = to_svg(PlotFigure(plot), FigureSize(120, 60))
    root = ElementTree.fromstring(svg)
    assert [float(root.get(name)[:-2]) for name in ("width", "height")] == pytest.approx([120, 60], abs=0.2)
    texts = "|".join(text.text.replace("\xa0", " ") for text in root.findall(".//{*}text"))
    assert all(text in texts for text in ("Frequency (Hz)", "Gain (dB)", "=1+1", "1k", "−20"))
    for group in root.findall(".//{*}g"):
        if group.get("stroke", "none") != "none":
            assert all(child.get("vector-effect") != "non-scaling-stroke" for child in group)
    # A clip that leaked from the data area would hide the legend's line.
    clips = {f"url(#{clip.get('id')})": clip[0].get("d") for clip in root.findall(".//{*}clipPath")}
    (legend_group,) = (
        group
        for group in root.findall(".//{*}g[@clip-path]")
        if group.find(".//{*}g[@stroke='#1668d4']/{*}polyline") is not None
    )
    assert clips[legend_group.get("clip-path")].startswith("M0,0 ")
    image = QImage(1200, 600, QImage.Format.Format_RGB32)
    with QPainter(image) as painter:
        QSvgRenderer(svg).render(painter)
    assert is_near(to_array(image)[100:, 700], LIGHT_ACCENT).any()


def test_csv_has_the_visible_curves_in_the_display_units(plot, tmp_path):
    plot.add_curve("Hidden").set_data([10], [0])
    plot.toggle_curve("Hidden")
    plot.link.set_sample_rate(100)
    plot.link.set_frequency_unit(FrequencyUnit.SAMPLE_RATE)
    plot.set_linear_gain(True)
    click(find_button(open_dialog(plot), "Save CSV…"))
    rows = list(csv.reader(io.StringIO((tmp_path / "gain.csv").read_text(encoding="utf-8"))))
    assert rows[:2] == [["Frequency (× fs)", "'=1+1: Gain (linear)"], ["0.1", "0.1"]]


@pytest.mark.parametrize(("name", "text"), [("width_mm", "1"), ("height_mm", "tall"), ("dpi", "1e9")])
def test_an_invalid_size_is_explained_and_exports_nothing(plot, tmp_path, name, text):
    dialog = open_dialog(plot)
    type_into(dialog.fields[name], text)
    click(find_button(dialog, "Save PNG…"))
    assert dialog.form.error_label.isVisible() and dialog.fields[name].property("role") == "invalid"
    assert not list(tmp_path.glob("*.png"))
    dialog.close()


def test_a_diagram_is_scaled_to_the_figure_in_light_colours(plot):
    export_diagram(
        plot, "Diagram", QSize(40, 10), lambda p: p.fillRect(0, 0, 20, 10, get_color(ColorRole.ACCENT))
    )
    click(find_button(plot.findChild(FigureDialog), "Copy"))
    pixels = to_array(QApplication.clipboard().image())
    assert pixels.shape[:2] == (472, 1890)
    assert is_near(pixels, LIGHT_ACCENT).mean() == pytest.approx(0.5, abs=0.01)


def test_a_deleted_plot_leaves_no_widgets(themed):
    def delete_garbage():
        for _ in range(3):
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            process_events()
            gc.collect()

    delete_garbage()
    widget_count = len(QApplication.allWidgets())
    plot = Plot(LOG_FREQUENCY, Axis("Gain", "dB"))
    for name in "ab":
        plot.add_curve(name).set_data([10, 100], [0, 1])
    plot.link.set_cursor(0, 20)
    plot.show()
    to_svg(PlotFigure(plot), FigureSize())
    reference = weakref.ref(plot)
    plot.deleteLater()
    del plot
    delete_garbage()
    assert reference() is None and len(QApplication.allWidgets()) <= widget_count
