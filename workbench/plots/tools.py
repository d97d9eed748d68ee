"""The buttons beside every plot: cursors, axis limits and units, maximize, and export."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QPoint, QSize, Qt
from PySide6.QtGui import QHideEvent, QIcon, QShowEvent
from PySide6.QtWidgets import QFrame, QMenu, QSizePolicy, QSplitter, QToolButton, QWidget

from dspcore import DspError, SpecError
from workbench.plots.axis import Axis, FrequencyUnit, Range
from workbench.plots.canvas import TOOL_COLUMN_PIXELS, Canvas
from workbench.plots.view import is_drawable
from workbench.widgets.fields import Choice, Field, localize_number
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, make_button, set_accessible_text
from workbench.widgets.layout import Panel, make_column, make_row
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import load_icon

if TYPE_CHECKING:
    from workbench.plots.plot import Plot

_BUTTON_PIXELS, _ICON_PIXELS = 20, 14
_STYLE = """
QToolButton { padding: 0 }
QToolButton:!hover:!checked:!focus { background: transparent; border-color: transparent }
"""


@cache
def _load_tool_icon(name: str) -> QIcon:
    return load_icon(name)


class PlotTools(QWidget):
    def __init__(self, plot: Plot) -> None:
        super().__init__(plot)
        self._plot = plot
        self._hidden_widgets: list[QWidget] = []
        self.setStyleSheet(_STYLE)
        self.cursors = self._make_button(
            "cursors",
            "Cursors",
            "Pin cursors that read every curve, and their difference.",
            plot.toggle_cursors,
        )
        self.axes = self._make_button(
            "axes", "Axes…", "Type the axis limits, and choose the units.", self.open_axes
        )
        self.maximize = self._make_button(
            "maximize",
            "Maximize",
            "Hide the other plots, or show them again (Escape).",
            self.toggle_maximized,
        )
        self.export = self._make_button(
            "export", "Export figure…", "Save or copy this plot as PNG, SVG or CSV.", self.open_export
        )
        self.cursors.setCheckable(True)
        self.maximize.setCheckable(True)
        self.setLayout(make_column(self.cursors, self.axes, self.maximize, self.export, None, spacing=0))
        self.resize(_BUTTON_PIXELS, 4 * _BUTTON_PIXELS)

    @property
    def is_maximized(self) -> bool:
        return bool(self._hidden_widgets)

    def update_state(self) -> None:
        self.cursors.setChecked(self._plot.link.has_cursors)
        self.move(self._plot.viewport().width() - TOOL_COLUMN_PIXELS + 3, 2)
        # In a short plot the buttons shrink, to stay clear of the x axis's last label.
        self.resize(_BUTTON_PIXELS, min(4 * _BUTTON_PIXELS, int(self._plot.frame.area.bottom())))

    def populate_menu(self, menu: QMenu) -> None:
        for button in (self.cursors, self.axes, self.maximize, self.export):
            if not button.isHidden():
                action = menu.addAction(button.text(), button.click)
                action.setCheckable(button.isCheckable())
                action.setChecked(button.isChecked())

    def open_axes(self) -> None:
        popup = AxesPopup(self._plot)
        popup.adjustSize()
        # Below or above the plot if it fits there, so that the effect of each edit is visible.
        plot, screen = self._plot, self.screen().availableGeometry()
        corner = self.mapToGlobal(QPoint(-popup.width(), 0))
        tops = corner.y() + plot.height(), corner.y() - popup.height() - 4
        top = next((y for y in tops if screen.top() <= y <= screen.bottom() - popup.height()), corner.y())
        popup.move(max(corner.x(), screen.left()), top)
        popup.show()

    def open_export(self) -> None:
        from workbench.plots.export import export_plot

        export_plot(self._plot)

    def toggle_maximized(self) -> None:
        """Hide the adjacent plots and the other panes of every enclosing splitter, or show them again."""
        restored, self._hidden_widgets = (
            self._hidden_widgets,
            [] if self.is_maximized else self._list_other_panes(),
        )
        for widget in restored:
            widget.show()
        for widget in self._hidden_widgets:
            widget.hide()
        self.maximize.setChecked(self.is_maximized)
        if self.is_maximized:
            self._plot.setFocus()

    def showEvent(self, event: QShowEvent) -> None:
        self.maximize.setVisible(bool(self._list_other_panes(includes_hidden=True)))

    def hideEvent(self, event: QHideEvent) -> None:
        """Restore the panes when the plot's tab is left, since the next view may have no button for it."""
        if self.is_maximized and not event.spontaneous() and not self.window().isHidden():
            self.toggle_maximized()

    def _list_other_panes(self, *, includes_hidden: bool = False) -> list[QWidget]:
        panes: list[QWidget] = []
        child: QWidget = self._plot
        while not child.isWindow() and (parent := child.parentWidget()) is not None:
            if isinstance(parent, QSplitter):
                panes += filter(None, map(parent.widget, range(parent.count())))
            elif child is self._plot:
                panes += (plot for plot in parent.children() if isinstance(plot, Canvas))
            elif child is self._plot.parentWidget():
                panels = (panel for panel in parent.children() if isinstance(panel, Panel))
                panes += (panel for panel in panels if panel.findChild(Canvas))
            child = parent
        others = [pane for pane in panes if not pane.isAncestorOf(self._plot)]
        return [pane for pane in others if includes_hidden or not pane.isHidden()]

    def _make_button(self, icon: str, text: str, tooltip: str, callback: Callable[[], object]) -> QToolButton:
        name = text.rstrip("…")
        button = set_accessible_text(QToolButton(), name, f"{name}: {tooltip[0].lower()}{tooltip[1:]}")
        button.setText(text)
        button.setIcon(_load_tool_icon(icon))
        button.setIconSize(QSize(_ICON_PIXELS, _ICON_PIXELS))
        button.setMinimumSize(_BUTTON_PIXELS, _ICON_PIXELS)
        button.setMaximumSize(_BUTTON_PIXELS, _BUTTON_PIXELS)
        button.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Expanding)
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.clicked.connect(lambda: callback())
        return button


def make_frequency_unit_choice(plot: Plot) -> Choice[FrequencyUnit]:
    """Return a list that sets, and follows, the frequency unit of `plot` and of those linked to it."""
    choice = Choice(zip(FrequencyUnit, ("Hz", "f / fs", "ω / π"), strict=True))
    tooltip = "Frequencies in Hz, as a fraction of the sample rate fs, or in π radians per sample."
    choice.edited.connect(lambda: plot.link.set_frequency_unit(choice.value()))
    Refresher(choice, lambda: choice.set_value(plot.link.frequency_unit), plot.link.changed)
    return set_accessible_text(choice, "Frequency unit", tooltip)


class AxesPopup(QFrame):
    """Fields for the limits of both axes, and their units. Each edit applies at once."""

    def __init__(self, plot: Plot) -> None:
        super().__init__(plot.window(), Qt.WindowType.Popup)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setProperty("role", "panel")
        self.setAccessibleName("Axes")
        self._plot, self.form = plot, Form()
        self.limits = [[self._make_limit_field(index) for _ in range(2)] for index in range(2)]
        for name, axis, fields in zip("xy", self._get_axes(), self.limits, strict=True):
            self.form.add_row(name, axis.name, *fields, tooltip="The lower and upper limits of this axis.")
            for field, end in zip(fields, ("minimum", "maximum"), strict=True):
                field.setAccessibleName(f"{axis.name} {end}")
        if any(axis.sample_rate_hz for axis in self._get_axes()):
            unit = make_frequency_unit_choice(plot)
            self.form.add_row("frequency_unit", "Frequency unit", unit, tooltip=unit.accessibleDescription())
        if plot.y_axis.unit == "dB":
            scale = Choice([(False, "dB"), (True, "Linear")])
            scale.set_value(plot.y_axis.is_linear_gain)
            scale.edited.connect(lambda: plot.set_linear_gain(scale.value()))
            self.form.add_row(
                "gain_unit", f"{plot.y_axis.name} unit", scale, tooltip="Decibels, or an amplitude ratio."
            )
        plot.extend_axes_form(self.form)
        reset = make_button("Reset zoom", "Return to the automatic limits (Home).", plot.reset_zoom)
        self.setLayout(make_column(make_row(Label("Axes", "heading"), None, reset), self.form, margin=10))
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 46))
        Refresher(self, self._show_limits, plot.zoomed, plot.link.changed)
        self.limits[0][0].setFocus()

    def _get_axes(self) -> tuple[Axis, Axis]:
        return self._plot.x_axis, self._plot.y_axis

    def _make_limit_field(self, index: int) -> Field[float]:
        field = Field[float](
            lambda text: self._get_axes()[index].parse(text),
            lambda value: localize_number(self._get_axes()[index].format(value, 7)),
        )
        field.edited.connect(partial(self._apply_limits, index))
        return field

    def _show_limits(self) -> None:
        frame = self._plot.frame
        self.form.show_error(None)
        for fields, limits in zip(self.limits, (frame.x_range, frame.y_range), strict=True):
            for field, value in zip(fields, limits, strict=True):
                if not (field.hasFocus() and field.isModified()):
                    field.set_value(value)

    def _apply_limits(self, index: int) -> None:
        axis, ranges = self._get_axes()[index], list[Range | None]([None, None])
        try:
            low, high = ranges[index] = (
                self.form.read(self.limits[index][0]),
                self.form.read(self.limits[index][1]),
            )
            if axis.log and low <= 0:
                raise SpecError(
                    f"A logarithmic axis must start above 0, got {axis.format(low)}.", "xy"[index]
                )
            if not is_drawable(axis.to_view_scalar(low), axis.to_view_scalar(high)):
                message = (
                    f"The minimum, {axis.format(low)}, must be less than the maximum, {axis.format(high)}."
                )
                raise SpecError(message, "xy"[index])
        except DspError as error:
            self.form.show_error(error)
        else:
            self.form.show_error(None)
            self._plot.zoom_to(*ranges)
            self._plot.view.notify_user_change([index == 0, index == 1])
        self.adjustSize()
