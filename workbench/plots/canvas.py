"""A pyqtgraph `PlotItem` in a widget: its axes, ranges, layers, title, legend and note."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QMarginsF, QPointF, QRectF, QSize, QSizeF, Qt, Signal
from PySide6.QtGui import QPen, QResizeEvent, QTextOption
from PySide6.QtWidgets import (
    QGraphicsItem,
    QGraphicsRectItem,
    QGraphicsScene,
    QGraphicsSimpleTextItem,
    QGraphicsTextItem,
    QGraphicsView,
    QSizePolicy,
)

from workbench.plots.axis import Axis, Range
from workbench.plots.cursors import AxisLink
from workbench.plots.curve import Curve
from workbench.plots.frame import Frame
from workbench.plots.layer import Color, Layer, Stroke
from workbench.plots.legend import Legend
from workbench.plots.view import AxisItem, View
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole, get_color, get_theme, use_light_colors

if TYPE_CHECKING:
    GraphicsView = QGraphicsView
else:
    GraphicsView = pg.GraphicsView

TOOL_COLUMN_PIXELS = 24
_FIGURE_MARGIN_PIXELS, _MIN_LEGEND_LEFT_PIXELS = 16, 8
_MAX_LEGEND_HEIGHT_FRACTION = 0.3
_LINEAR_GAIN_RANGE_DB = 30
"""A wider default range starts at 0 on a linear gain axis."""


class Canvas(GraphicsView):
    """Changes are applied to the items together, before the next paint. Scene coordinates are pixels."""

    zoomed = Signal()
    """The range in view changed, for any reason."""
    axes_held = Signal(bool)

    def __init__(self, x_axis: Axis, y_axis: Axis, title: str = "") -> None:
        super().__init__()
        self._axes, self._title = (x_axis, y_axis), title
        self.layers: list[Layer] = []
        self.curves: list[Curve] = []
        self.hidden_names: set[str] = set()
        self.title_role = ColorRole.TEXT
        self.note = self.placeholder = self.hint = ""
        """Text below the plot, text in place of data, and text below the plot that figures omit."""
        self.shows_legend = True
        self.x_tick_line_count = 1
        self.header_inset = 0
        """The width to keep free at the right of the header, for a widget."""
        self.is_dimmed = self.holds_axes = self.is_exporting = self._is_synchronizing = False
        self._figure_size: QSizeF | None = None
        self._frame: tuple[object, Frame] | None = None
        self._default_ranges: list[Range | None] = [None, None]
        self._is_at_default = [True, True]
        self._applied_layout: object = None
        self._applied_axes: list[object] = [None, None]

        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.92)
        self.setFont(font)
        self.setAcceptDrops(False)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setAccessibleName(f"{title or y_axis.title} plot")
        self.setCacheMode(QGraphicsView.CacheModeFlag.CacheNone)
        self._build_items()
        self._synchronizer = Refresher(self, self.synchronize)
        self.link = AxisLink(self)
        self.link.changed.connect(self._on_link_changed)
        self.view.sigRangeChanged.connect(self._on_range_changed)
        self.view.changed_by_user.connect(self.mark_zoomed)
        self._update_layout()

    def _build_items(self) -> None:
        # The items move too often for an index to pay off.
        self.scene().setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)
        self.view, self.legend = View(), Legend()
        self._axis_items = AxisItem("bottom"), AxisItem("left")
        self.plot_item: Any = pg.PlotItem(
            viewBox=self.view,
            axisItems={item.orientation: item for item in self._axis_items},
            enableMenu=False,
        )
        self.plot_item.hideButtons()
        self.plot_item.setFlag(QGraphicsItem.GraphicsItemFlag.ItemHasNoContents)
        for item in self._axis_items:
            item.setZValue(self.view.zValue() - 1)
        # pyqtgraph's border is a child of the view, which clips two of its sides.
        self._border = QGraphicsRectItem(self.plot_item)
        self.scene().addItem(self.plot_item)
        self.legend.setParentItem(self.plot_item)
        self._title_item = QGraphicsSimpleTextItem(self.plot_item)
        self.note_item = QGraphicsTextItem(self.plot_item)
        self._placeholder_item = QGraphicsTextItem(self.plot_item)
        self._placeholder_item.document().setDefaultTextOption(QTextOption(Qt.AlignmentFlag.AlignCenter))
        self.note_item.document().setDocumentMargin(0)
        self._dimming = QGraphicsRectItem(self.plot_item)
        self._dimming.setPen(Qt.PenStyle.NoPen)

    @property
    def x_axis(self) -> Axis:
        return self._axes[0]

    @x_axis.setter
    def x_axis(self, axis: Axis) -> None:
        self._set_axes(axis, self.y_axis)

    @property
    def y_axis(self) -> Axis:
        return self._axes[1]

    @y_axis.setter
    def y_axis(self, axis: Axis) -> None:
        self._set_axes(self.x_axis, axis)

    @property
    def title(self) -> str:
        return self._title

    @title.setter
    def title(self, title: str) -> None:
        self._title = title
        self.redraw()

    @property
    def frame(self) -> Frame:
        """The same object until something in it changes, since it caches its mappings."""
        geometry: QRectF = self.view.geometry()
        area = QRectF(geometry.topLeft(), geometry.size().expandedTo(QSizeF(1, 1)))
        parts = area, *self._axes, *self.view.ranges
        if self._frame is None or self._frame[0] != parts:
            self._frame = parts, Frame(*parts)
        return self._frame[1]

    @property
    def named_curves(self) -> list[Curve]:
        """The curves that have a name and data, whether or not the legend hides them."""
        return [curve for curve in self.curves if curve.name and len(curve.x) and curve.is_visible]

    @property
    def legend_curves(self) -> list[Curve]:
        """The first of `named_curves` with each name."""
        first_curves: dict[str, Curve] = {}
        for curve in self.named_curves:
            first_curves.setdefault(curve.name, curve)
        return list(first_curves.values())

    @property
    def visible_curves(self) -> list[Curve]:
        """The named curves that are not hidden."""
        return [curve for curve in self.named_curves if curve.name not in self.hidden_names]

    @property
    def is_zoomed_in_x(self) -> bool:
        return not self._is_at_default[0]

    @property
    def pen_scale(self) -> float:
        return 1.0 if self.is_exporting else self.devicePixelRatioF()

    @property
    def header(self) -> QRectF:
        """The first row of the strip above the data."""
        area = self.frame.area
        return QRectF(area.left(), 3, area.width() - self.header_inset, self.fontMetrics().height())

    def add_curve(
        self,
        name: str = "",
        color_role: Color = ColorRole.ACCENT,
        stroke: Stroke = Stroke.BOLD,
        opacity: float = 1.0,
    ) -> Curve:
        """Later curves are drawn over earlier ones."""
        return Curve(self, name, color_role, stroke, opacity)

    def set_link(self, link: AxisLink) -> None:
        """Share cursors and the frequency unit with the other plots that have `link`."""
        self.link.changed.disconnect(self._on_link_changed)
        self.link = link
        link.changed.connect(self._on_link_changed)
        self._on_link_changed()

    def redraw(self) -> None:
        """Schedule `update_layers` and a repaint."""
        if not self._is_synchronizing:
            self._synchronizer.request()

    def update_layers(self, frame: Frame) -> None:
        """For subclasses: position what depends on `frame`. Runs after `redraw`, a zoom or a resize."""

    def synchronize(self) -> None:
        """Apply all pending changes to the items."""
        if self._is_synchronizing:
            return
        self._is_synchronizing = True
        try:
            self._update_layout()
            self.update_layers(frame := self.frame)
            # New data can change the legend and the cursor table, and so the area that is left for the data.
            self._update_widgets()
            self._update_layout()
            if self.frame is not frame:
                self.update_layers(frame := self.frame)
            self.view.updateMatrix()
            self._update_overlays(frame)
            for layer in self.layers:
                layer.synchronize(frame)
        finally:
            self._is_synchronizing = False

    @contextmanager
    def lay_out_figure(self, size: QSizeF) -> Iterator[None]:
        """Temporarily lay the scene out as a figure of `size` pixels, in light colours, without handles."""
        try:
            with use_light_colors():
                self.is_exporting, self._figure_size = True, size
                self.synchronize()
                yield
        finally:
            self.is_exporting, self._figure_size = False, None
            self.synchronize()

    def set_note(self, text: str) -> None:
        self.note = text
        self.redraw()

    def set_placeholder(self, text: str) -> None:
        self.placeholder = text
        self.redraw()

    def set_dimmed(self, dimmed: bool) -> None:
        if dimmed != self.is_dimmed:
            self.is_dimmed = dimmed
            self.redraw()

    def set_default_range(self, x: Range | None = None, y: Range | None = None) -> None:
        """Set the ranges to show when not zoomed. An axis that the user has zoomed keeps its range."""
        self._default_ranges = [x or self._default_ranges[0], y or self._default_ranges[1]]
        if y and self.y_axis.is_linear_gain and y[1] - y[0] > _LINEAR_GAIN_RANGE_DB:
            y = -float("inf"), y[1]
        if not self.holds_axes:
            self._set_view_ranges(
                x if self._is_at_default[0] else None, y if self._is_at_default[1] else None
            )

    def hold_axes(self, holds: bool) -> None:
        """While the axes are held, a new default range is stored but not applied."""
        if holds != self.holds_axes:
            self.holds_axes = holds
            self.set_default_range(*self._default_ranges)
            self.redraw()
            self.axes_held.emit(holds)

    def find_legend_entry(self, point: QPointF) -> Curve | None:
        return self.legend.find_curve(point)

    def toggle_curve(self, name: str) -> None:
        """Toggle a curve's visibility. It is keyed by `name`, since plots reuse `Curve` objects."""
        self.hidden_names ^= {name}
        self.redraw()

    def zoom_to(self, x: Range | None = None, y: Range | None = None) -> None:
        self.mark_zoomed([x is not None, y is not None])
        self._set_view_ranges(x, y)

    def reset_zoom(self) -> None:
        self._is_at_default = [True, True]
        self.hold_axes(False)
        Canvas.set_default_range(self, *self._default_ranges)

    def mark_zoomed(self, axes: list[bool]) -> None:
        self._is_at_default = [
            is_default and not moved for is_default, moved in zip(self._is_at_default, axes, strict=True)
        ]

    def set_log_x(self, log: bool) -> None:
        """Set a new default range afterwards: a log axis cannot start at zero."""
        self._is_at_default[0] = True
        self.x_axis = replace(self.x_axis, log=log)

    def set_linear_gain(self, is_linear: bool) -> None:
        """Display a y axis in dB as an amplitude ratio."""
        if is_linear != self.y_axis.is_linear_gain:
            self.y_axis, self._is_at_default[1] = replace(self.y_axis, is_linear_gain=is_linear), True
            Canvas.set_default_range(self, y=self._default_ranges[1])

    def close(self) -> bool:
        """pyqtgraph's version deletes the items, while signals can still reach them."""
        return QGraphicsView.close(self)

    def sizeHint(self) -> QSize:
        return QSize(320, 200)

    def minimumSizeHint(self) -> QSize:
        return QSize(150, 96)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        # pyqtgraph's constructor passes None, before the items exist.
        if event is not None:
            self.setSceneRect(QRectF(self.viewport().rect()))
            self._update_layout()
            self.redraw()

    def event(self, event: QEvent) -> bool:
        restyles = QEvent.Type.StyleChange, QEvent.Type.DevicePixelRatioChange
        if event.type() in restyles and hasattr(self, "link"):
            self.redraw()
        return super().event(event)

    def _update_widgets(self) -> None:
        """Update and position the child widgets."""

    def _update_overlays(self, frame: Frame) -> None:
        self._dimming.setVisible(self.is_dimmed and not self.is_exporting)

    def _update_layout(self) -> None:
        """Lay out the header, the axes and the note around the data."""
        size, font, metrics = (
            self._figure_size or QSizeF(self.viewport().size()),
            self.font(),
            self.fontMetrics(),
        )
        curves = [c for c in self.legend_curves if not (self.is_exporting and c.name in self.hidden_names)]
        is_needed = len(curves) > 1 or any(curve.name in self.hidden_names for curve in curves)
        curves = curves if self.is_exporting or (is_needed and self.shows_legend) else []
        note = self.note or ("" if self.is_exporting else self.hint)
        entries = [(curve, curve.name, curve.color_role, curve.stroke) for curve in curves]
        texts = self.title, self.title_role, note, self.placeholder, self.header_inset, self.x_tick_line_count
        layout = (
            size,
            get_theme(),
            self._axes,
            entries,
            frozenset(self.hidden_names),
            texts,
            self.is_exporting,
        )
        if layout == self._applied_layout:
            return
        self._applied_layout = layout

        line = metrics.height()
        # The same left margin on every plot aligns stacked plots.
        left = line + metrics.horizontalAdvance("−0.000") + 8
        right = _FIGURE_MARGIN_PIXELS if self.is_exporting else TOOL_COLUMN_PIXELS
        padding = 6 if self.is_exporting else 2
        width = max(size.width() - left - right - padding, 1)
        self.note_item.setTextWidth(width + left - 6)
        self._placeholder_item.setTextWidth(width)
        for item, text in ((self.note_item, note), (self._placeholder_item, self.placeholder)):
            item.setFont(font)
            item.setPlainText(text)
            item.setDefaultTextColor(get_color(ColorRole.MUTED))
            item.setVisible(bool(text))
        note_height = self.note_item.boundingRect().height() + 2 if note else 0
        self.note_item.setPos(8, size.height() - note_height)
        top = self._lay_out_header(
            curves, left + padding, width, int(_MAX_LEGEND_HEIGHT_FRACTION * size.height() / line)
        )
        if self.holds_axes and not self.is_exporting:
            # A change of the legend must not move the data under the pointer.
            top = self.plot_item.layout.getContentsMargins()[1]

        for index, (item, axis) in enumerate(zip(self._axis_items, self._axes, strict=True)):
            state = axis, get_theme(), (size.width(), size.height())[index], self.is_exporting
            if state != self._applied_axes[index]:
                self._applied_axes[index] = state
                item.configure(
                    axis, font, state[2] - 4, ColorRole.TEXT if self.is_exporting else ColorRole.MUTED
                )
        self._axis_items[0].setHeight((1 + self.x_tick_line_count) * line + 3)
        self._axis_items[1].setWidth(left)
        self.plot_item.layout.setContentsMargins(padding, top, right, note_height + padding - 1)
        self.plot_item.setGeometry(QRectF(QPointF(), size))
        self.plot_item.layout.activate()
        for item in self._axis_items:
            item.set_bounds(self.plot_item.rect(), is_cached=not self.is_exporting)

        area = self.frame.area
        self._placeholder_item.setPos(area.center() - self._placeholder_item.boundingRect().center())
        self.setBackgroundBrush(get_color(ColorRole.PANEL))
        self._border.setRect(area.adjusted(-0.5, -0.5, 0.5, 0.5))
        self._border.setPen(QPen(get_color(ColorRole.MUTED if self.is_exporting else ColorRole.BORDER), 1))
        self._dimming.setRect(area + QMarginsF(1, 1, 1, 1))
        self._dimming.setBrush(get_color(ColorRole.PANEL, 0.62))

    def _lay_out_header(self, curves: list[Curve], left: float, width: float, max_rows: int) -> float:
        """Position the title, and the legend beside it. Return the header's height."""
        metrics = self.fontMetrics()
        width -= 0 if self.is_exporting else self.header_inset
        title = metrics.elidedText(self.title, Qt.TextElideMode.ElideRight, int(width / (2 if curves else 1)))
        self._title_item.setFont(self.font())
        self._title_item.setText(title)
        self._title_item.setBrush(get_color(self.title_role))
        self._title_item.setPos(left, 3)
        indent = metrics.horizontalAdvance(title) + 14.0 if title else 0.0
        if not title and self.legend.count_rows(curves, self.font(), width) > 1:
            # Extend the legend over the y axis.
            indent = _MIN_LEGEND_LEFT_PIXELS - left
        max_rows = len(curves) if self.is_exporting else max_rows
        row_count = self.legend.show_curves(
            curves, self.hidden_names, self.font(), width - indent, max(max_rows, 1)
        )
        self.legend.setPos(left + indent, 3)
        return max(row_count, 1) * metrics.height() + 7

    def _set_axes(self, *axes: Axis) -> None:
        """Keep the same values in view, if only an axis's name or display unit changes."""
        x_axis, y_axis = (
            axis.with_frequency_unit(self.link.frequency_unit, self.link.sample_rate_hz) for axis in axes
        )
        if (x_axis, y_axis) != self._axes:
            frame, self._axes = self.frame, (x_axis, y_axis)
            x, y = (
                values if old != new and (old.unit, old.log) == (new.unit, new.log) else None
                for values, old, new in (
                    (frame.x_range, frame.x_axis, x_axis),
                    (frame.y_range, frame.y_axis, y_axis),
                )
            )
            self._set_view_ranges(x, y)
            self.redraw()

    def _set_view_ranges(self, x: Range | None, y: Range | None) -> None:
        self.view.set_ranges(
            *(
                limits and (axis.to_view_scalar(limits[0]), axis.to_view_scalar(limits[1]))
                for limits, axis in zip((x, y), self._axes, strict=True)
            )
        )

    def _on_link_changed(self) -> None:
        self._set_axes(*self._axes)
        self.redraw()

    def _on_range_changed(self) -> None:
        self.redraw()
        self.zoomed.emit()
