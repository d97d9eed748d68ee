"""Pinned cursors: their shared state, and the table of what they read."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import QObject, QSize, Qt, Signal
from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from dspcore import DspError
from workbench.plots.axis import Axis, FrequencyUnit
from workbench.plots.curve import Curve
from workbench.plots.layer import resolve_color
from workbench.widgets.fields import Field, localize_number
from workbench.widgets.labels import escape_tooltip, set_accessible_text, set_role

CURSOR_NAMES = "A", "B"

Readings = list[tuple[Curve, float]]
"""The value of each curve at one x value."""


class AxisLink(QObject):
    """The cursors and the frequency unit, which plots with the same x quantity can share."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.cursors: list[float | None] = [None, None]
        """The x values of cursors A and B."""
        self.frequency_unit = FrequencyUnit.HERTZ
        self.sample_rate_hz: float | None = None

    @property
    def has_cursors(self) -> bool:
        return self.cursors != [None, None]

    def set_cursor(self, index: int, value: float | None) -> None:
        if value != self.cursors[index]:
            self.cursors[index] = value
            self.changed.emit()

    def clear_cursors(self) -> None:
        for index in (1, 0):
            self.set_cursor(index, None)

    def set_frequency_unit(self, unit: FrequencyUnit) -> None:
        if unit != self.frequency_unit:
            self.frequency_unit = unit
            self.changed.emit()

    def set_sample_rate(self, sample_rate_hz: float | None) -> None:
        """The rate that the normalized frequency units refer to. Without it, only Hz is offered."""
        if sample_rate_hz != self.sample_rate_hz:
            self.sample_rate_hz = sample_rate_hz
            self.changed.emit()


class CursorTable(QTableWidget):
    """The first row has a field for each cursor's position, and the others one curve each."""

    position_typed = Signal(int, object)
    """The cursor's index, and its x value or None."""

    def __init__(self) -> None:
        super().__init__(1, 4)
        self._axis = Axis("")
        self.setAccessibleName("Cursor readings")
        self.setHorizontalHeaderLabels(["Cursor", *CURSOR_NAMES, "B − A"])
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet("QTableWidget { background: transparent } QLineEdit { padding: 0 }")
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Fixed)
        self.fields: list[Field[float | None]] = []
        for index, name in enumerate(CURSOR_NAMES):
            field = Field[float | None](self._parse, self._format)
            field.setPlaceholderText(f"Add {name}")
            field.setAlignment(Qt.AlignmentFlag.AlignRight)
            field.edited.connect(partial(self._apply_field, index))
            self.fields.append(field)
            self.setCellWidget(0, index + 1, field)
            self._show_field_error(index, "")

    def sizeHint(self) -> QSize:
        value_count = 2 if self.isColumnHidden(3) else 3
        header = self.horizontalHeader()
        height = (0 if header.isHidden() else header.sizeHint().height()) + self.verticalHeader().length() + 2
        return QSize(self.columnWidth(0) + value_count * self._get_value_width(), height)

    def _get_value_width(self) -> int:
        return self.fontMetrics().horizontalAdvance("0" * 10 + " ")

    def show_readings(
        self, x_axis: Axis, y_axis: Axis, positions: Sequence[float | None], readings: Sequence[Readings]
    ) -> None:
        """`positions` and `readings` have an element for each cursor."""
        self._axis = x_axis
        values = [dict(reading) for reading in readings]
        curves = list(values[0] | values[1])
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 2)
        self.setRowCount(1 + len(curves))
        self.setRowHeight(0, self.fontMetrics().height() + 7)
        self.setColumnHidden(3, None in positions)
        # Two widths only, so that linked plots with similar names stay aligned.
        width, metrics = self._get_value_width(), self.fontMetrics()
        has_long_name = any(metrics.horizontalAdvance(f"{curve.name}  ") > width for curve in curves)
        self.setColumnWidth(0, round(width * (1.6 if has_long_name else 1)))
        for field, position in zip(self.fields, positions, strict=True):
            if field.property("role") != "invalid" or not field.hasFocus():
                field.set_value(position)
                if not field.hasFocus():
                    field.setCursorPosition(0)
                set_role(field, "")
        self._set_cell(0, 0, x_axis.name)
        self._set_cell(0, 3, _format_difference(x_axis, *positions))
        for row, curve in enumerate(curves, 1):
            self._set_cell(row, 0, curve.name).setForeground(resolve_color(curve.color_role))
            pair = [reading.get(curve) for reading in values]
            for column, value in enumerate(pair, 1):
                self._set_cell(row, column, "" if value is None else y_axis.format(value))
            self._set_cell(row, 3, _format_difference(y_axis, *pair))

    def _set_cell(self, row: int, column: int, text: str) -> QTableWidgetItem:
        if (item := self.item(row, column)) is None:
            alignment = Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft
            self.setItem(row, column, item := QTableWidgetItem())
            item.setTextAlignment(alignment | Qt.AlignmentFlag.AlignVCenter)
        if text != item.text():
            item.setText(text)
            item.setToolTip(escape_tooltip(text))
        return item

    def _parse(self, text: str) -> float | None:
        return self._axis.parse(text) if text.strip() else None

    def _format(self, value: float | None) -> str:
        return (
            ""
            if value is None
            else localize_number(
                self._axis.format(value, 6 if self._axis.frequency_unit is FrequencyUnit.HERTZ else 4)
            )
        )

    def _apply_field(self, index: int) -> None:
        try:
            value = self.fields[index].value()
        except DspError as error:
            self._show_field_error(index, str(error))
        else:
            self._show_field_error(index, "")
            self.position_typed.emit(index, value)

    def _show_field_error(self, index: int, message: str) -> None:
        gesture = "Shift+click" if index else "click"
        tooltip = (
            f"Type a position, drag the line, or {gesture} in the plot. An empty field removes the cursor."
        )
        set_accessible_text(self.fields[index], f"Cursor {CURSOR_NAMES[index]}", message or tooltip)
        set_role(self.fields[index], "invalid" if message else "")


def _format_difference(axis: Axis, first: float | None, second: float | None) -> str:
    return "" if first is None or second is None else axis.format_difference(first, second)
