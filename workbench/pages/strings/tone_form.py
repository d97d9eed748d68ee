"""The settings of the instrument."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from PySide6.QtCore import QSettings, QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QCheckBox, QSlider

from dspcore import DspError
from dspcore.strings import PRESETS, Instrument, Model, Tone
from dspcore.strings.tone import TONE_RANGES
from dspcore.units import parse_duration
from workbench.model.history import History
from workbench.model.settings import read_setting
from workbench.pages.strings.controller import InstrumentController
from workbench.widgets.fields import (
    Choice,
    Field,
    get_decimal_mark,
    localize_number,
    make_frequency_field,
    make_number_field,
    step_digit,
)
from workbench.widgets.form import Form
from workbench.widgets.labels import set_accessible_text

MODEL_TITLES = {
    Model.COMB: "Bare comb",
    Model.PLUCKED: "Plucked, with lowpass",
    Model.TUNABLE: "Tunable, with allpass",
    Model.EXACT: "Exact pole",
}

_ROWS = {
    "decay_s": ("Decay", "The time in which the fundamental falls by 60 dB"),
    "brightness": ("Brightness", "How hard the pick is and, with the exact pole, how long overtones last"),
    "pluck_position": ("Position", "Where the string is plucked: nasal near its end, hollow at 0.5"),
    "release_s": ("Release", "The time in which a note falls by 60 dB once its key comes up"),
    "drive": ("Drive", "Distortion by an amplifier after the strings. At 0 there is none."),
}
_SLIDER_STEPS = 100


def load_tone(settings: QSettings) -> Tone:
    defaults: dict[str, Any] = {
        name: value if name in TONE_RANGES else str(value) for name, value in asdict(Tone()).items()
    }
    try:
        return Tone(
            **{name: read_setting(settings, f"strings/{name}", value) for name, value in defaults.items()}
        )
    except DspError:
        return Tone()


def save_tone(settings: QSettings, tone: Tone) -> None:
    for name, value in asdict(tone).items():
        settings.setValue(f"strings/{name}", str(value))


def _make_duration_field() -> Field[float]:
    return Field(
        lambda text: parse_duration(text, decimal_mark=get_decimal_mark()),
        lambda value: localize_number(f"{value:g} s"),
        step_digit,
    )


class _ToneSlider(QSlider):
    """Spans one of the tone's ranges. Times are on a log scale."""

    def __init__(self, name: str) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setMaximum(_SLIDER_STEPS)
        low, high, _, unit = TONE_RANGES[name]
        make_grid, self._format_spec = (np.geomspace, ".2g") if unit == "s" else (np.linspace, ".2f")
        self._grid = make_grid(low, high, _SLIDER_STEPS + 1)

    def get_scaled_value(self) -> float:
        return float(format(self._grid[self.value()], self._format_spec))

    def set_scaled_value(self, scaled_value: float) -> None:
        # Adjacent steps can round to the same value. Keep the step then, or the arrow keys would stick.
        if scaled_value != self.get_scaled_value():
            with QSignalBlocker(self):
                self.setValue(int(np.abs(self._grid - scaled_value).argmin()))


class ToneForm(Form):
    entered = Signal()
    """Enter was pressed on a valid value."""

    def __init__(self, controller: InstrumentController) -> None:
        super().__init__()
        self._controller = controller
        self.preset = Choice((name, name.capitalize()) for name in PRESETS)
        self.preset.setPlaceholderText("Custom")
        self.instrument = Choice((kind, kind.capitalize()) for kind in Instrument)
        self.model = Choice(MODEL_TITLES.items())
        self.sliders = {name: _ToneSlider(name) for name in _ROWS}
        self.fields: dict[str, Field[float]] = {
            name: _make_duration_field() if name.endswith("_s") else make_number_field() for name in _ROWS
        }
        self.fields["concert_pitch_hz"] = make_frequency_field()
        self.filtered = QCheckBox("Through the filter design")
        set_accessible_text(
            self.filtered, "Through the filter design", "Put the Design page's filter after the instrument"
        )
        self.history = History((controller.tone, False), self._restore, self)

        self.add_row("preset", "Preset", self.preset, tooltip="Sets all but the model and the concert pitch")
        self.add_row("instrument", "Instrument", self.instrument, tooltip="A tube has odd harmonics only")
        self.add_row("model", "Model", self.model, tooltip="What the loop holds. Try each on a high key.")
        for name, (title, tooltip) in _ROWS.items():
            self.add_row(name, title, self.sliders[name], self.fields[name], tooltip=tooltip)
            self.fields[name].setFixedWidth(self.fontMetrics().horizontalAdvance("0.000 s") + 8)
            self.sliders[name].valueChanged.connect(
                lambda _, n=name: self._change(n, **{n: self.sliders[n].get_scaled_value()})
            )
            self.sliders[name].sliderReleased.connect(self.history.end_gesture)
        self.add_row(
            "concert_pitch_hz", "Concert pitch", self.fields["concert_pitch_hz"], tooltip="The pitch of A4"
        )
        for name, field in self.fields.items():
            field.edited.connect(lambda n=name: self._read_field(n))
            field.finished.connect(self.history.end_gesture)
            field.escaped.connect(self._refresh)
            field.returnPressed.connect(lambda n=name: self._on_return_pressed(n))
        self.preset.edited.connect(
            lambda: self._change("preset", **asdict(self._get_preset_tone(self.preset.value())))
        )
        self.instrument.edited.connect(lambda: self._change("instrument", instrument=self.instrument.value()))
        self.model.edited.connect(lambda: self._change("model", model=self.model.value()))
        self.filtered.clicked.connect(lambda: self._change("filter"))
        self._refresh()

    def _get_preset_tone(self, name: str) -> Tone:
        tone = self._controller.tone
        return replace(PRESETS[name], model=tone.model, concert_pitch_hz=tone.concert_pitch_hz)

    def _on_return_pressed(self, name: str) -> None:
        if self._read_field(name):
            self.entered.emit()

    def _read_field(self, name: str) -> bool:
        try:
            self._change(name, **{name: self.read(self.fields[name])})
        except DspError as error:
            self.show_error(error)
            return False
        return True

    def _change(self, control: str, **values: Any) -> None:
        state = replace(self._controller.tone, **values), self.filtered.isChecked()
        title = (
            _ROWS[control][0].lower() if control in _ROWS else control.removesuffix("_hz").replace("_", " ")
        )
        self.history.record(f"Change {title}", state, merge=control if control in self.fields else None)
        self._restore(state)

    def _restore(self, state: tuple[Tone, bool]) -> None:
        tone, is_filtered = state
        self._controller.set_tone(tone)
        self._controller.set_filtered(is_filtered)
        self.filtered.setChecked(is_filtered)
        self._refresh()

    def _refresh(self) -> None:
        tone = self._controller.tone
        self.show_error(None)
        matches = (index for index, name in enumerate(PRESETS) if self._get_preset_tone(name) == tone)
        self.preset.setCurrentIndex(next(matches, -1))
        self.instrument.set_value(tone.instrument)
        self.model.set_value(tone.model)
        for name, field in self.fields.items():
            field.set_value(getattr(tone, name))
        for name, slider in self.sliders.items():
            slider.set_scaled_value(getattr(tone, name))
