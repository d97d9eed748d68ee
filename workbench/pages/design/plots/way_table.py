"""The rows in which each way of a crossover gets its gain, delay, polarity, bands and driver."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QCheckBox, QGridLayout, QMenu, QSizePolicy, QWidget

from dspcore import Design, DspError
from dspcore.curves.curve_file import read_curve_file
from dspcore.curves.way_sum import read_driver
from dspcore.curves.ways import Way, add_to_way, adjust_way, list_crossover_frequencies, move_crossover
from dspcore.design.driver import Driver
from dspcore.special.bands import BAND_KINDS, make_new_band
from dspcore.special.delay import Delay
from dspcore.special.equalizers import TunedSection
from workbench.editors.parameters import parse_way_delay
from workbench.model.document import Document
from workbench.pages.design.controls import connect_field, make_menu_button, make_tool_button, show_text
from workbench.widgets.fields import (
    Field,
    get_decimal_mark,
    localize_number,
    make_decibel_field,
    make_frequency_field,
    step_digit,
)
from workbench.widgets.labels import Label, set_accessible_text, set_role
from workbench.widgets.layout import GAP, make_column
from workbench.widgets.prompts import ask, choose_file_to_open, show_error

_HEADINGS = ("Way", "Up to", "Gain", "Delay", "Invert", "", "Driver's response")
_FILE_FILTERS = "Responses (*.frd *.txt *.csv *.dat);;All files (*)"
_MAX_COLUMN_CHOICE_COUNT = 6


class _Row:
    def __init__(self, rate_hz: Callable[[], float]) -> None:
        self.channel = ""
        self.title = Label()
        self.frequency, self.gain = make_frequency_field(rate_hz), make_decibel_field()
        self.delay = Field(
            lambda text: parse_way_delay(text, decimal_mark=get_decimal_mark(), default_unit="ms"),
            lambda delay: localize_number(
                delay.name.removeprefix("Delay ") if any(_list_values(delay)) else "0 ms"
            ),
            _step_delay,
        )
        self.inverted = QCheckBox()
        self.band_menu = QMenu()
        self.band = make_menu_button("Add band", "", self.band_menu)
        self.load, self.unload = (
            make_tool_button("", "", lambda: None),
            make_tool_button("✕", "", lambda: None),
        )
        self.controls: tuple[QWidget, ...] = (
            self.frequency,
            self.gain,
            self.delay,
            self.inverted,
            self.band,
            self.load,
            self.unload,
        )
        for control in (self.frequency, self.gain, self.delay, self.load):
            control.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def show_way(self, way: Way, frequency_hz: float | None) -> None:
        self.channel = way.channel
        self.title.setText(way.name)
        texts = {
            "crossover frequency": "Moves this way's lowpass and the next way's highpass together.",
            "gain": "Matches the level of this way to the others.",
            "delay": "A time, samples or a distance, such as 0.25 ms, 12 samples or 86 mm.",
            "invert": "Reverses the polarity of this way.",
            "add band": "Adds an equalizer band to this way alone. Edit it in the chain.",
            "load driver": "Loads the driver's measured response, from an FRD or REW text file."
            + (f"\nLoaded: {way.driver.name}" if way.driver else ""),
            "remove driver": "Removes the driver's response from the sum.",
        }
        for control, (name, tooltip) in zip(self.controls, texts.items(), strict=True):
            set_accessible_text(control, f"{way.title} {name}", tooltip)
        self.frequency.setVisible(frequency_hz is not None)
        self.frequency.set_value(frequency_hz or 0.0)
        self.gain.set_value(way.gain_db)
        self.delay.set_value(way.delay)
        self.inverted.setChecked(way.inverted)
        self.load.setText((way.driver.name.replace("&", "&&") or "Loaded") if way.driver else "Load…")
        self.unload.setEnabled(way.driver is not None)


class WayTable(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.rows: list[_Row] = []
        """Those after the last way are hidden."""
        self.error_label = Label(role="bad", wrap=True)
        self.error_label.hide()
        self._grid = QGridLayout()
        self._grid.setHorizontalSpacing(GAP)
        self._grid.setVerticalSpacing(1)
        for column, (heading, stretch) in enumerate(zip(_HEADINGS, (0, 3, 3, 4, 0, 0, 5), strict=True)):
            self._grid.addWidget(Label(heading, "muted"), 0, column)
            self._grid.setColumnStretch(column, stretch)
        self.setLayout(make_column(self._grid, self.error_label, spacing=2))

    def show_ways(self, ways: tuple[Way, ...]) -> None:
        frequencies_hz = list_crossover_frequencies(self._document.design)
        # Otherwise a frequency belongs to no one pair of ways, and each filter is edited in the chain.
        is_paired = len(frequencies_hz) == len(ways) - 1
        while len(self.rows) < len(ways):
            self._add_row()
        for index, row in enumerate(self.rows):
            for widget in (row.title, *row.controls[1:]):
                widget.setVisible(index < len(ways))
            if index < len(ways):
                row.show_way(
                    ways[index], frequencies_hz[index] if is_paired and index + 1 < len(ways) else None
                )
            else:
                row.frequency.hide()
        self._show_error(None, None)

    def _add_row(self) -> None:
        index, edits = len(self.rows), self._document.edits
        row = _Row(lambda: self._document.design.sample_rate_hz)
        for column, widget in enumerate((row.title, *row.controls)):
            self._grid.addWidget(widget, index + 1, column)
        self._connect_field(
            row.frequency, "Move crossover", lambda hz: partial(move_crossover, index=index, frequency_hz=hz)
        )
        self._connect_field(
            row.gain, "Change gain", lambda db: partial(adjust_way, channel=row.channel, gain_db=db)
        )
        self._connect_field(
            row.delay, "Change delay", lambda delay: partial(adjust_way, channel=row.channel, delay=delay)
        )
        row.inverted.clicked.connect(
            lambda is_checked: edits.apply_change(
                "Change polarity", partial(adjust_way, channel=row.channel, inverted=is_checked)
            )
        )
        for kind in BAND_KINDS:
            row.band_menu.addAction(kind.title, partial(self._add_band, row, kind))
        row.load.clicked.connect(lambda: self._load_driver(row.channel))
        row.unload.clicked.connect(
            lambda: edits.apply_change("Remove driver", partial(Design.without_driver, channel=row.channel))
        )
        # By default a new control is last in the window's tab order.
        for first, second in pairwise((self.rows[-1].unload if self.rows else self, *row.controls)):
            self.setTabOrder(first, second)
        self.rows.append(row)

    def _connect_field[Value](
        self, field: Field[Value], text: str, make_change: Callable[[Value], Callable[[Design], Design]]
    ) -> None:
        edits = self._document.edits

        def apply_value() -> None:
            try:
                is_accepted = edits.apply_change(text, make_change(field.value()), merge=field)
                self._show_error(field, None if is_accepted else edits.error)
            except DspError as error:
                self._show_error(field, error)

        connect_field(field, self._document, apply_value)
        field.escaped.connect(lambda: self._show_error(None, None))

    def _show_error(self, invalid_field: QWidget | None, error: DspError | None) -> None:
        show_text(self.error_label, str(error or ""))
        for field in self.findChildren(Field):
            set_role(field, "invalid" if error and field is invalid_field else "")

    def _add_band(self, row: _Row, kind: type[TunedSection]) -> None:
        design = self._document.design
        recipes = (member.recipe for member in design.chain)
        band = make_new_band(kind, recipes, design.sample_rate_hz)
        self._document.edits.apply_change(
            "Add band", partial(add_to_way, channel=row.channel, recipe=band), select=len(design.chain)
        )

    def _load_driver(self, channel: str) -> None:
        if path := choose_file_to_open(self, "Load the driver's response", _FILE_FILTERS):
            try:
                if driver := self._read_driver(path, channel):
                    self._document.edits.apply_change(
                        "Load driver", partial(Design.with_driver, driver=driver)
                    )
            except DspError as error:
                show_error(self, str(error))

    def _read_driver(self, path: Path, channel: str, unit: str | None = None) -> Driver | None:
        """Ask for the unit or the column if the file is ambiguous. Return None if the user cancels."""
        try:
            return read_driver(path, channel, unit=unit)
        except DspError as error:
            if error.field == "unit" and unit is None:
                answer = ask(self, str(error), "dB", "Linear")
                return self._read_driver(path, channel, answer.lower()) if answer else None
            columns = read_curve_file(path, unit).columns if error.field == "column" else {}
            if not 0 < len(columns) <= _MAX_COLUMN_CHOICE_COUNT:
                raise
            column = ask(self, str(error), *columns)
            return read_driver(path, channel, column=column, unit=unit) if column else None


def _list_values(delay: Delay) -> list[float | None]:
    return [getattr(delay, field) for field in delay.alternatives]


def _step_delay(delay: Delay, direction: int) -> Delay:
    """Step in the unit that was typed. From 0, the first step is 10 µs."""
    if not any(_list_values(delay)):
        return Delay(time_seconds=max(direction, 0) * 1e-5)
    values = zip(delay.alternatives, _list_values(delay), strict=True)
    changes: dict[str, Any] = {field: step_digit(value, direction) for field, value in values if value}
    return replace(delay, **changes)
