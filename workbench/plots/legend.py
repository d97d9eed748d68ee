"""The legend, above a plot's data, in as many columns as fit."""

import html
from collections.abc import Collection, Sequence
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QFont, QFontMetrics, QTransform
from PySide6.QtWidgets import QGraphicsItem

from workbench.plots.curve import Curve
from workbench.widgets.theme import ColorRole, get_color

_SAMPLE_PIXELS, _LABEL_GAP_PIXELS, _COLUMN_GAP_PIXELS = 20, 4, 10
_MAX_NAME_CHARACTERS = 32


class Legend(pg.LegendItem):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(frame=False, horSpacing=0)
        # It must scale with an exported figure. The plot handles clicks, and the legend cannot be dragged.
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIgnoresTransformations, False)
        self.setEnabled(False)
        self.layout.setContentsMargins(0, 0, 0, 0)
        self.curves: list[Curve] = []

    def count_rows(self, curves: Sequence[Curve], font: QFont, width: float) -> int:
        """Return the rows that `curves` need within `width` pixels."""
        _, column_count = _fit_columns(
            [curve.name for curve in curves], QFontMetrics(font), width, len(curves)
        )
        return -(-len(curves) // column_count)

    def show_curves(
        self, curves: Sequence[Curve], hidden_names: Collection[str], font: QFont, width: float, max_rows: int
    ) -> int:
        """List `curves` within `width` pixels, and return the row count. Hidden curves are struck out."""
        metrics = QFontMetrics(font)
        names, column_count = _fit_columns([curve.name for curve in curves], metrics, width, max_rows)
        self.clear()
        self.curves = list(curves[: len(names)])
        self.setColumnCount(column_count)
        for curve, name in zip(self.curves, names, strict=True):
            self.addItem(curve.make_legend_sample(), "")
            (sample, label), is_hidden = self.items[-1], curve.name in hidden_names
            label.item.setFont(font)
            label.item.document().setDocumentMargin(0)
            del label.opts["size"]
            text = html.escape(name).replace(" ", "&nbsp;")
            label.setText(
                f"&nbsp;<s>{text}</s>" if is_hidden else f"&nbsp;{text}",
                color=get_color(ColorRole.MUTED if is_hidden else ColorRole.TEXT),
            )
            # A sample is drawn for a row of 20 pixels.
            sample.setFixedHeight(metrics.height())
            sample.setTransform(QTransform.fromTranslate(0, metrics.height() // 2 - 10.5))
            sample.setOpacity(0.35 if is_hidden else 1)
        self.layout.invalidate()
        self.resize(self.layout.preferredSize())
        self.layout.activate()
        return -(-len(names) // column_count)

    def _addItemToLayout(self, sample: Any, label: Any) -> None:
        """pyqtgraph derives the cell from the grid's size, which does not shrink after `clear`."""
        row, column = divmod(len(self.items) - 1, self.columnCount)
        self.layout.addItem(sample, row, 2 * column)
        self.layout.addItem(label, row, 2 * column + 1)
        self.layout.setColumnSpacing(2 * column + 1, _COLUMN_GAP_PIXELS)

    def find_curve(self, point: QPointF) -> Curve | None:
        """Return the curve whose entry is at the pixel `point`."""
        for curve, (sample, label) in zip(self.curves, self.items, strict=True):
            bounds: QRectF = self.mapRectToScene(sample.geometry() | label.geometry())
            if bounds.contains(point):
                return curve
        return None


def _fit_columns(
    names: list[str], metrics: QFontMetrics, width: float, max_rows: int
) -> tuple[list[str], int]:
    """Return the labels and the column count. Names are elided, and then omitted, to fit in `max_rows`."""
    column_count = 1
    for characters in (_MAX_NAME_CHARACTERS, 20, 14, 9):
        max_width = characters * metrics.averageCharWidth()
        labels = [metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, max_width) for name in names]
        extra = _SAMPLE_PIXELS + _LABEL_GAP_PIXELS + _COLUMN_GAP_PIXELS
        widths = [metrics.horizontalAdvance(label) + extra for label in labels]
        column_count = max(
            (
                count
                for count in range(1, len(names) + 1)
                if sum(max(widths[column::count]) for column in range(count)) <= width + _COLUMN_GAP_PIXELS
            ),
            default=1,
        )
        if column_count * max_rows >= len(names):
            break
    return labels[: column_count * max_rows], column_count
