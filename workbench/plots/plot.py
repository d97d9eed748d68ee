"""The plot that every page uses: zoom, a readout, pinned cursors, drags, and its tool buttons."""

import math
from functools import partial
from typing import Any

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QContextMenuEvent, QFocusEvent, QKeyEvent, QMouseEvent, QPen
from PySide6.QtWidgets import QGraphicsRectItem, QGraphicsSimpleTextItem, QMenu

from workbench.plots.annotations import Line, Text
from workbench.plots.axis import Axis, round_step
from workbench.plots.canvas import Canvas
from workbench.plots.cursors import CURSOR_NAMES, CursorTable, Readings
from workbench.plots.frame import Frame
from workbench.plots.layer import Drag, Layer, Stroke
from workbench.plots.tools import PlotTools
from workbench.widgets.form import Form
from workbench.widgets.theme import ColorRole, get_color

__all__ = ["PLOT_SHORTCUTS", "Drag", "Plot"]

PLOT_SHORTCUTS = [
    ("Wheel, + and −", "Zoom; over an axis, that axis alone"),
    ("Shift+drag", "Zoom to a box"),
    ("Drag, arrow keys", "Pan"),
    ("Double-click, Home", "Reset the zoom"),
    ("Click, Shift+click", "Move cursor A or B, while cursors are on"),
    ("Click in the legend", "Hide or show that curve"),
    ("Escape", "Restore a maximized plot"),
    ("Right-click, Menu key", "Cursors, axes, maximize and export"),
]

_CLICK_PIXELS, _HIT_PIXELS = 4, 5
_PAN_KEYS = {
    Qt.Key.Key_Left: (-0.1, 0.0),
    Qt.Key.Key_Right: (0.1, 0.0),
    Qt.Key.Key_Up: (0.0, 0.1),
    Qt.Key.Key_Down: (0.0, -0.1),
}
_ZOOM_KEYS = {Qt.Key.Key_Plus: 0.7, Qt.Key.Key_Equal: 0.7, Qt.Key.Key_Minus: 1 / 0.7}
_MIN_WIDTH_BESIDE_TABLE = 300
"""In a narrower plot, the cursor table goes below the data."""
_MIN_HEIGHT_FOR_TABLE_HEADER = 190


class Plot(Canvas):
    """Subclasses add layers, and may override `update_layers`, `read_curves` and `format_readout`.

    The axis ranges are held from the start of a drag until the pointer or the focus leaves the plot.
    """

    clicked = Signal(float, float)
    """The values under a left click that was not a drag."""

    def __init__(self, x_axis: Axis, y_axis: Axis, title: str = "") -> None:
        super().__init__(x_axis, y_axis, title)
        self.pointer: QPointF | None = None
        self.drag: Drag | None = None
        self.cursor_table: CursorTable | None = None
        self._press_position: QPointF | None = None
        self._cursor_layers: list[tuple[Line, Text]] = []
        self._pointer_line = Line(self, opacity=0.4)
        self._pointer_line.is_exported = False
        self._readout_background = QGraphicsRectItem(self.plot_item)
        self._readout_background.setPen(Qt.PenStyle.NoPen)
        self._readout = QGraphicsSimpleTextItem(self._readout_background)
        self._readout.setFont(self.font())
        self._focus_ring = QGraphicsRectItem(self.plot_item)
        scene: Any = self.scene()
        scene.setClickRadius(_HIT_PIXELS)
        scene.setMoveDistance(_CLICK_PIXELS)
        self.tools = PlotTools(self)

    def find_layer(self, point: QPointF) -> Layer | None:
        """Return the topmost draggable layer near the pixel `point`."""
        items = self._find_items(point)
        layers = {layer.item: layer for layer in self.layers if layer.find_drag}
        return next((layers[item] for item in items if item in layers), None)

    def find_drag(self, point: QPointF) -> Drag | None:
        """Return the drag that a press at pixel `point` starts. Also called on hover, so must be pure."""
        layer = self.find_layer(point)
        return layer.find_drag(point) if layer and layer.find_drag else None

    def read_curves(self, x: float) -> Readings:
        """Return the value of every visible curve at `x`, topmost first. By default, interpolate."""
        values = ((curve, curve.read_value(x)) for curve in reversed(self.visible_curves))
        return [(curve, value) for curve, value in values if value is not None]

    def format_readout(self, x: float, y: float) -> str:
        """Format `x` and every curve's value there, or else `y`."""
        readings, (low, high) = self.read_curves(x), self.frame.x_range
        digits = 4 + int(math.log10(max(abs(x) / (high - low or 1), 1)))
        values = [
            f"{curve.name} {self.y_axis.format(value)}" if len(readings) > 1 else self.y_axis.format(value)
            for curve, value in readings
        ]
        return "   ".join([self.x_axis.format(x, digits), *(values or [self.y_axis.format(y)])])

    def snap_cursor(self, x: float) -> float:
        """Return the position of a cursor that is pinned or dragged at `x`: rounded to about a pixel."""
        frame = self.frame
        adjacent = frame.to_values(frame.to_point(x, 0) + QPointF(1, 0))[0]
        displayed, displayed_adjacent = self.x_axis.to_display([x, adjacent]).tolist()
        step = round_step(max(abs(displayed_adjacent - displayed), 1e-300))
        return float(f"{round(displayed / step) * step * x / displayed:.12g}") if displayed else x

    def pin_cursor(self, index: int, x: float) -> None:
        self.link.set_cursor(index, self.snap_cursor(x))

    def toggle_cursors(self) -> None:
        """Remove the cursors or, if there are none, pin A in the middle of the view."""
        if self.link.has_cursors:
            self.link.clear_cursors()
        else:
            self.pin_cursor(0, self.frame.to_values(self.frame.area.center())[0])

    def extend_menu(self, menu: QMenu, point: QPointF) -> None:
        """Add this plot's own entries, for a right click at this pixel."""

    def extend_axes_form(self, form: Form) -> None:
        """Add this plot's own rows to the popup of axis limits and units."""

    def zoom_by(
        self, factor: float, centre: QPointF | None = None, axes: tuple[bool, bool] = (True, True)
    ) -> None:
        """`centre` is a pixel. A factor below 1 zooms in."""
        factors = [factor if is_zoomed else None for is_zoomed in axes]
        self.view.scaleBy(factors, None if centre is None else self.frame.to_view_point(centre))
        self.view.notify_user_change(list(axes))

    def pan_by(self, x_fraction: float, y_fraction: float) -> None:
        """Pan by fractions of the view's width and height."""
        (left, right), (bottom, top) = self.view.ranges
        self.view.translateBy((x_fraction * (right - left), y_fraction * (top - bottom)))
        self.view.notify_user_change([bool(x_fraction), bool(y_fraction)])

    def mousePressEvent(self, event: QMouseEvent) -> None:
        point = event.position()
        self.synchronize()
        if event.button() == Qt.MouseButton.LeftButton:
            self.setFocus()
            if (entry := self.find_legend_entry(point)) is not None:
                self.toggle_curve(entry.name)
                return
            self._press_position = point
            is_box_zoom = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
            self.view.set_box_zoom(is_box_zoom)
            if not is_box_zoom and (drag := self._find_any_drag(point)):
                self.drag = drag
                self.hold_axes(True)
                self.redraw()
                return
        if event.button() != Qt.MouseButton.RightButton and self.drag is None:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point = self.pointer = event.position()
        if self.drag is not None:
            self.drag.move(*self.frame.to_values(point))
        else:
            super().mouseMoveEvent(event)
            if self._press_position is None:
                self._update_mouse_cursor(point)
        self.redraw()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self.drag is None:
            super().mouseReleaseEvent(event)
        if event.button() != Qt.MouseButton.LeftButton:
            return
        press_position, drag = self._press_position, self.drag
        self._press_position = self.drag = None
        if drag is not None:
            drag.finish()
            self.hold_axes(self.holds_axes and self.viewport().rect().contains(event.position().toPoint()))
        if (
            press_position is not None
            and (event.position() - press_position).manhattanLength() < _CLICK_PIXELS
        ):
            x, y = self.frame.to_values(press_position)
            if drag is None and self._shows_cursors and self.frame.area.contains(press_position):
                self.pin_cursor(int(bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)), x)
            self.clicked.emit(x, y)
        self.redraw()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        point = event.position()
        if self.find_legend_entry(point) is not None or self.find_drag(point) is not None:
            self.mousePressEvent(event)
        elif event.button() == Qt.MouseButton.LeftButton:
            self.reset_zoom()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = Qt.Key(event.key())
        if key == Qt.Key.Key_Home:
            self.reset_zoom()
        elif key in _ZOOM_KEYS:
            self.zoom_by(_ZOOM_KEYS[key])
        elif key in _PAN_KEYS:
            self.pan_by(*_PAN_KEYS[key])
        elif key == Qt.Key.Key_Escape and self.tools.is_maximized:
            self.tools.toggle_maximized()
        else:
            event.ignore()

    def viewportEvent(self, event: QEvent) -> bool:
        # The cursor table is within the widget, but outside the viewport.
        if event.type() == QEvent.Type.Leave:
            self.leaveEvent(event)
        return super().viewportEvent(event)

    def leaveEvent(self, event: QEvent) -> None:
        super().leaveEvent(event)
        self.pointer = None
        self.hold_axes(self.drag is not None)
        self.redraw()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self.hold_axes(self.drag is not None)
        self.redraw()

    def focusInEvent(self, event: QFocusEvent) -> None:
        self.redraw()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu, point = QMenu(self.window()), QPointF(event.pos())
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.synchronize()
        self.extend_menu(menu, point)
        menu.addSeparator()
        if len(self.legend_curves) > 1 or self.hidden_names:
            curves = menu.addMenu("Show")
            for curve in self.legend_curves:
                action = curves.addAction(curve.name.replace("&", "&&"))
                action.setCheckable(True)
                action.setChecked(curve.name not in self.hidden_names)
                action.triggered.connect(lambda _=False, name=curve.name: self.toggle_curve(name))
        if not self.view.is_aspect_locked and self.frame.area.contains(point):
            for index, name in enumerate(CURSOR_NAMES):
                menu.addAction(
                    f"Pin cursor {name} here", partial(self.pin_cursor, index, self.frame.to_values(point)[0])
                )
        menu.addAction("Reset zoom", self.reset_zoom)
        menu.addSeparator()
        self.tools.populate_menu(menu)
        self.pointer = None
        self.redraw()
        menu.popup(event.globalPos())

    @property
    def _shows_cursors(self) -> bool:
        """A complex plane has no curve that is a function of x."""
        return self.link.has_cursors and not self.view.is_aspect_locked

    def _find_items(self, point: QPointF) -> list[Any]:
        """Return the visible items under `point`, and then those near it, each topmost first."""
        if not self.frame.area.adjusted(
            -_CLICK_PIXELS, -_CLICK_PIXELS, _CLICK_PIXELS, _CLICK_PIXELS
        ).contains(point):
            return []
        self.synchronize()
        radii = (QPointF(radius, radius) for radius in (0.5, _HIT_PIXELS))
        hits = [
            item for radius in radii for item in self.scene().items(QRectF(point - radius, point + radius))
        ]
        # A handle wins over a line that is nearer.
        return sorted(hits, key=lambda item: -item.zValue())

    def _find_any_drag(self, point: QPointF) -> Drag | None:
        """A cursor's line, and an item that pyqtgraph drags itself, win over a subclass's `find_drag`."""
        layer = self.find_layer(point)
        if layer and layer.find_drag and any(layer is line for line, _ in self._cursor_layers):
            return layer.find_drag(point)
        if layer is None and any(getattr(item, "movable", False) for item in self._find_items(point)):
            return None
        return self.find_drag(point)

    def _update_mouse_cursor(self, point: QPointF) -> None:
        if self.find_legend_entry(point) is not None:
            self.viewport().setCursor(Qt.CursorShape.PointingHandCursor)
        else:
            drag = self._find_any_drag(point)
            self.viewport().setCursor(Qt.CursorShape.ArrowCursor if drag is None else drag.cursor)

    def _update_widgets(self) -> None:
        if not self.is_exporting:
            self._update_cursor_table()
            self.tools.update_state()

    def _update_cursor_table(self) -> None:
        if not self._shows_cursors:
            if self.cursor_table is not None and not self.cursor_table.isHidden():
                self.cursor_table.hide()
                self.setViewportMargins(0, 0, 0, 0)
            return
        if (table := self.cursor_table) is None:
            table = self.cursor_table = CursorTable()
            table.setParent(self)
            table.setFont(self.font())
            table.position_typed.connect(lambda index, x: self.link.set_cursor(index, x))
        readings = [[] if x is None else self.read_curves(x) for x in self.link.cursors]
        table.show_readings(self.x_axis, self.y_axis, self.link.cursors, readings)
        size, bounds = table.sizeHint(), self.rect()
        is_beside = self.width() - size.width() >= _MIN_WIDTH_BESIDE_TABLE
        table.horizontalHeader().setVisible(is_beside or self.height() >= _MIN_HEIGHT_FOR_TABLE_HEADER)
        size = table.sizeHint()
        if is_beside:
            right, bottom = size.width() + 4, 0
            geometry = bounds.adjusted(self.width() - right, 3, -4, 0)
            geometry.setHeight(min(size.height(), self.height() - 6))
        else:
            right, bottom = 0, min(size.height(), self.height() // 2)
            geometry = bounds.adjusted(4, self.height() - bottom, -4, 0)
        table.setGeometry(geometry)
        table.show()
        if (margins := self.viewportMargins()).right() != right or margins.bottom() != bottom:
            self.setViewportMargins(0, 0, right, bottom)

    def _update_overlays(self, frame: Frame) -> None:
        super()._update_overlays(frame)
        self._update_cursor_layers()
        pointer = None if self.is_exporting else self.pointer
        values = frame.to_values(pointer) if pointer is not None and frame.area.contains(pointer) else None
        has_line = self.drag is None and not self.view.is_aspect_locked
        self._pointer_line.value = values[0] if values and has_line else None
        self._show_readout(self.format_readout(*values) if values else "")
        self._focus_ring.setVisible(self.hasFocus() and self.pointer is None and not self.is_exporting)
        if self._focus_ring.isVisible():
            self._focus_ring.setRect(frame.area.adjusted(-0.5, -0.5, 0.5, 0.5))
            self._focus_ring.setPen(QPen(get_color(ColorRole.ACCENT, 0.6), 1))

    def _update_cursor_layers(self) -> None:
        if self._shows_cursors and not self._cursor_layers:
            for index in range(len(CURSOR_NAMES)):
                line = Line(self, ColorRole.HIGHLIGHT, (Stroke.THIN, Stroke.DASHED)[index])
                line.find_drag = partial(self._make_cursor_drag, index)
                self._cursor_layers.append((line, Text(self, ColorRole.HIGHLIGHT, anchor=(0, 0))))
        for name, x, (line, label) in zip(CURSOR_NAMES, self.link.cursors, self._cursor_layers, strict=False):
            line.value = x
            text = "" if x is None else f"{name}: {self.x_axis.format(x)}" if self.is_exporting else name
            label.set_text(text, x or 0.0, math.inf)

    def _make_cursor_drag(self, index: int, _: QPointF) -> Drag:
        return Drag(lambda x, y: self.pin_cursor(index, x), cursor=Qt.CursorShape.SizeHorCursor)

    def _show_readout(self, text: str) -> None:
        self._readout_background.setVisible(bool(text))
        if text:
            metrics, box = self.fontMetrics(), self.header
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, int(box.right()) - 8)
            start = box.right() - metrics.horizontalAdvance(text)
            # Cover the title and the legend entirely, or not at all.
            is_overlapping = start - 10 < self.legend.geometry().right()
            self._readout_background.setRect(
                QRectF(QPointF(0 if is_overlapping else start, 1), box.bottomRight())
            )
            self._readout_background.setBrush(get_color(ColorRole.PANEL))
            self._readout.setText(text)
            self._readout.setBrush(get_color(ColorRole.TEXT))
            self._readout.setPos(start, box.top())
