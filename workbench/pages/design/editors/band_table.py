"""The table in which the bands of a multiband mask are added, removed and edited."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from dspcore import BandKind, DspError, MaskBand, MultibandMask, SpecError
from workbench.pages.design.controls import make_tool_button
from workbench.widgets.fields import Choice, make_decibel_field, make_frequency_field
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.layout import make_column, make_row

_COLUMNS = {
    "Kind": "Whether the band is passed or stopped.",
    "From": "The lower edge, from 0 Hz.",
    "To": "The upper edge, up to Nyquist: 0.5 fs.",
    "Limit": "A passband's ripple, or a stopband's attenuation.",
}


class _Row:
    def __init__(self, number: int, rate_hz: Callable[[], float], remove: Callable[[], object]) -> None:
        self.kind = Choice((kind, kind.title()) for kind in BandKind)
        self.fields = make_frequency_field(rate_hz), make_frequency_field(rate_hz), make_decibel_field()
        self.remove_button = make_tool_button("✕", "Remove this band.", remove)
        self.remove_button.setAccessibleName(f"Remove band {number}")
        self.controls: tuple[QWidget, ...] = self.kind, *self.fields, self.remove_button
        for control, (title, tooltip) in zip(self.controls, _COLUMNS.items(), strict=False):
            set_accessible_text(control, f"Band {number} {title.lower()}", tooltip)
        for field in self.fields:
            field.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def read(self) -> MaskBand:
        low_hz, high_hz, limit_db = (field.value() for field in self.fields)
        return MaskBand(self.kind.value(), low_hz, high_hz, limit_db)


class BandTable(QWidget):
    edited = Signal(object)
    """With the field that was typed in."""
    finished, escaped = Signal(), Signal()
    """Those of any field."""
    change_requested = Signal(str, object)
    """With the name of the undo step, and a function from the table's mask to the changed one."""

    def __init__(self, rate_hz: Callable[[], float]) -> None:
        super().__init__()
        self._rate_hz, self._band_count = rate_hz, 0
        self.rows: list[_Row] = []
        """Those after the last band are hidden."""
        self.add_button = make_tool_button(
            "Add band",
            "Split the widest band into a passband and a stopband.",
            lambda: self.change_requested.emit("Add band", MultibandMask.split_widest_band),
        )
        self._grid = QGridLayout()
        self._grid.setSpacing(2)
        for column, title in enumerate(_COLUMNS):
            self._grid.addWidget(Label(title, "muted"), 0, column)
            self._grid.setColumnStretch(column, int(column > 0))
        self.setLayout(make_column(self._grid, make_row(self.add_button, None), spacing=2))

    def show_mask(self, mask: MultibandMask) -> None:
        self._band_count = len(mask.bands)
        while len(self.rows) < self._band_count:
            self._add_row()
        for index, row in enumerate(self.rows):
            for control in row.controls:
                control.setVisible(index < self._band_count)
        for row, band in zip(self.rows, mask.bands, strict=False):
            row.kind.set_value(band.kind)
            for field, value in zip(row.fields, (band.low_hz, band.high_hz, band.limit_db), strict=True):
                field.set_value(value)

    def read_bands(self) -> tuple[MaskBand, ...]:
        try:
            return tuple(row.read() for row in self.rows[: self._band_count])
        except DspError as error:
            raise SpecError(str(error), "bands") from error

    def _add_row(self) -> None:
        index = len(self.rows)

        def remove_band(mask: MultibandMask) -> MultibandMask:
            return replace(mask, bands=mask.bands[:index] + mask.bands[index + 1 :])

        row = _Row(index + 1, self._rate_hz, lambda: self.change_requested.emit("Remove band", remove_band))
        for column, control in enumerate(row.controls):
            self._grid.addWidget(control, index + 1, column)
        row.kind.edited.connect(
            lambda: self.change_requested.emit(
                "Change band", partial(MultibandMask.with_band_kind, index=index, kind=row.kind.value())
            )
        )
        for field in row.fields:
            field.edited.connect(partial(self.edited.emit, field))
            field.finished.connect(self.finished)
            field.escaped.connect(self.escaped)
        # By default a new control is last in the window's tab order.
        self.setTabOrder(self.add_button, row.kind)
        for first, second in pairwise((*row.controls, self.add_button)):
            self.setTabOrder(first, second)
        self.rows.append(row)
