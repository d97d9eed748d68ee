"""The rendering of plots and diagrams as figures for a report: PNG, SVG and CSV."""

import csv
import html
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Protocol

import pyqtgraph as pg
from pyqtgraph.exporters import ImageExporter
from PySide6.QtCore import QBuffer, QRectF, QSize, QSizeF, Qt
from PySide6.QtGui import (
    QBrush,
    QFont,
    QFontInfo,
    QGuiApplication,
    QImage,
    QPainter,
    QPainterPath,
    QPen,
    QTransform,
)
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QGraphicsItem, QGraphicsPathItem, QStyleOptionGraphicsItem

from dspcore.io.text import escape_formula
from workbench.plots.canvas import Canvas
from workbench.widgets.theme import use_light_colors

MM_PER_INCH = 25.4


@dataclass(frozen=True)
class FigureSize:
    """Text has the same size in points at any of these sizes."""

    width_mm: float = 160.0
    height_mm: float = 90.0
    dpi: float = 300.0

    @property
    def pixels(self) -> QSize:
        return (QSizeF(self.width_mm, self.height_mm) * self.dpi / MM_PER_INCH).toSize()

    @property
    def logical_pixels(self) -> QSize:
        return (QSizeF(self.width_mm, self.height_mm) * _get_logical_dpi() / MM_PER_INCH).toSize()


class Figure(Protocol):
    @property
    def title(self) -> str: ...

    def render_image(self, size: FigureSize) -> QImage: ...

    def paint(self, painter: QPainter, size: QSize) -> None:
        """Paint in light colours, within `size` logical pixels."""


@dataclass(frozen=True)
class Diagram:
    """`draw` paints within `natural_size` from (0, 0), in colours from `get_color`. It is scaled to fit."""

    title: str
    natural_size: QSize
    draw: Callable[[QPainter], object]

    def render_image(self, size: FigureSize) -> QImage:
        image = QImage(size.pixels, QImage.Format.Format_RGB32)
        image.fill(Qt.GlobalColor.white)
        with QPainter(image) as painter:
            self.paint(painter, size.pixels)
        return image

    def paint(self, painter: QPainter, size: QSize) -> None:
        width, height = max(self.natural_size.width(), 1), max(self.natural_size.height(), 1)
        scale = min(size.width() / width, size.height() / height)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate((size.width() - scale * width) / 2, (size.height() - scale * height) / 2)
        painter.scale(scale, scale)
        with use_light_colors():
            self.draw(painter)


@dataclass(frozen=True)
class PlotFigure:
    plot: Canvas

    @property
    def title(self) -> str:
        return self.plot.title or self.plot.y_axis.name

    def render_image(self, size: FigureSize) -> QImage:
        with self._prepare(size.logical_pixels) as exporter:
            parameters = exporter.parameters()
            parameters["width"] = size.pixels.width()
            parameters.child("height").setValue(size.pixels.height(), blockSignal=exporter.heightChanged)
            image: QImage = exporter.export(toBytes=True)
        return image.convertToFormat(QImage.Format.Format_RGB32)

    def paint(self, painter: QPainter, size: QSize) -> None:
        """Paint each item with its own clip, for SVG.

        pyqtgraph 0.14's SVGExporter cannot parse the closed paths that Qt 6.12 writes, and under
        `QGraphicsScene.render`, `QSvgGenerator` applies an item's clip to the items after it.
        """
        view, bounds = self.plot.view, QRectF(0, 0, size.width(), size.height())
        with self._prepare(size) as exporter:
            exporter.setExportMode(True, {"antialias": True, "painter": painter})
            try:
                for item in exporter.getPaintItems():
                    if item.isVisible() and not item.flags() & item.GraphicsItemFlag.ItemHasNoContents:
                        _paint_item(painter, item, view.geometry() if view.isAncestorOf(item) else bounds)
            finally:
                exporter.setExportMode(False)

    def to_csv(self) -> bytes:
        """Each visible curve has its own x and y columns, in the display units.

        pyqtgraph's CSVExporter would write view coordinates, which are clipped and may be logarithms.
        """
        x_axis, y_axis, columns = self.plot.x_axis, self.plot.y_axis, []
        for curve in reversed(self.plot.visible_curves):
            title = escape_formula(f"{curve.name} {curve.part}".strip() + f": {y_axis.title}")
            columns.append([escape_formula(x_axis.title), *x_axis.to_display(curve.x).tolist()])
            columns.append([title, *y_axis.to_display(curve.y).tolist()])
            if curve.lower is not None:
                columns.append([f"{title}, lower bound", *y_axis.to_display(curve.lower).tolist()])
        text = io.StringIO()
        csv.writer(text).writerows(zip_longest(*columns, fillvalue=""))
        return text.getvalue().encode()

    @contextmanager
    def _prepare(self, size: QSize) -> Iterator[Any]:
        with self.plot.lay_out_figure(QSizeF(size)), _map_strokes_to_pixels(self.plot):
            yield ImageExporter(self.plot.plot_item)


def to_png(figure: Figure, size: FigureSize) -> bytes:
    image, buffer = figure.render_image(size), QBuffer()
    image.setDotsPerMeterX(round(1000 * size.dpi / MM_PER_INCH))
    image.setDotsPerMeterY(image.dotsPerMeterX())
    image.save(buffer, "PNG")  # type: ignore[call-overload]
    return bytes(buffer.data().data())


def to_svg(figure: Figure, size: FigureSize) -> bytes:
    buffer, generator = QBuffer(), QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
    bounds = QRectF(0, 0, size.logical_pixels.width(), size.logical_pixels.height())
    generator.setOutputDevice(buffer)
    generator.setSize(size.logical_pixels)
    generator.setViewBox(bounds)
    generator.setResolution(_get_logical_dpi())
    generator.setTitle(figure.title)
    generator.setDescription("")
    with QPainter(generator) as painter:
        painter.fillRect(bounds, Qt.GlobalColor.white)
        figure.paint(painter, size.logical_pixels)
    svg = bytes(buffer.data().data()).decode()
    return re.sub(r'(?<=font-family=")[^"]*', lambda match: _list_font_families(match[0]), svg).encode()


def _list_font_families(family: str) -> str:
    """Resolve an alias such as "Sans Serif", and add a fallback for a reader who lacks the font."""
    return f"{html.escape(QFontInfo(QFont(family)).family())}, sans-serif"


def _paint_item(painter: QPainter, item: QGraphicsItem, clip: QRectF) -> None:
    option = QStyleOptionGraphicsItem()
    option.exposedRect = item.boundingRect()
    painter.save()
    painter.setClipRect(clip)
    painter.setTransform(QGraphicsItem.deviceTransform(item, QTransform()))
    painter.setOpacity(item.effectiveOpacity())
    item.paint(painter, option, None)
    painter.restore()


def _get_logical_dpi() -> int:
    return round(QGuiApplication.primaryScreen().logicalDotsPerInch())


@contextmanager
def _map_strokes_to_pixels(plot: Canvas) -> Iterator[None]:
    """Temporarily replace each curve and line by a path in pixels, whose pen scales with the figure.

    Cosmetic pens would be hairlines at a high resolution. In SVG they need `non-scaling-stroke`, which not
    every program supports, and view coordinates lose precision there.
    """
    replaced = []
    for item in plot.scene().items():
        if item.isVisible() and isinstance(item, pg.PlotCurveItem | pg.InfiniteLine):
            for path, pen, brush in _list_strokes(item):
                pen.setCosmetic(False)
                pen.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
                # As a child, it keeps the item's clipping and stacking order.
                child = QGraphicsPathItem(item.sceneTransform().map(path), item)
                child.setTransform(pg.invertQTransform(item.sceneTransform()))
                child.setPen(pen)
                child.setBrush(brush)
                replaced.append((item, child))
            item.setFlag(item.GraphicsItemFlag.ItemHasNoContents)
    try:
        yield
    finally:
        for item, child in replaced:
            item.setFlag(item.GraphicsItemFlag.ItemHasNoContents, False)
            plot.scene().removeItem(child)


def _list_strokes(item: Any) -> list[tuple[QPainterPath, QPen, QBrush]]:
    """Return the fill and the line of a `PlotCurveItem` or an `InfiniteLine`, in item coordinates."""
    if isinstance(item, pg.InfiniteLine):
        path, bounds = QPainterPath(), item.boundingRect()
        path.moveTo(bounds.left(), 0)
        path.lineTo(bounds.right(), 0)
        return [(path, QPen(item.pen), QBrush())]
    path, level = item.getPath(), item.opts["fillLevel"]
    line = path, QPen(item.opts["pen"] or Qt.PenStyle.NoPen), QBrush()
    if level is None:
        return [line]
    area = QPainterPath(path)
    if level != "enclosed":
        area.lineTo(path.boundingRect().right(), level)
        area.lineTo(path.boundingRect().left(), level)
    return [(area, QPen(Qt.PenStyle.NoPen), item.opts["brush"]), line]
