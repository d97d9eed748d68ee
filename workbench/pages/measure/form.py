"""The controls of the Measure page."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QComboBox, QWidget

from dspcore import DspError, SpecError
from dspcore.curves import ResponseCurve
from dspcore.curves.curve_file import MagnitudeUnit, read_curve
from dspcore.curves.curve_spec import format_octaves
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.measurement import Sweep
from dspcore.measurement.check import DEFAULT_TOLERANCE_DB
from dspcore.units import format_frequency, format_quantity, parse_duration, parse_frequency
from workbench.audio.devices import list_devices
from workbench.context import Context
from workbench.model.settings import read_setting
from workbench.model.worker import Worker
from workbench.pages.measure.recording import AnalysisOptions, Routing
from workbench.widgets.fields import (
    Choice,
    make_count_field,
    make_decibel_field,
    make_optional_field,
)
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, make_button, set_accessible_text
from workbench.widgets.layout import GAP
from workbench.widgets.prompts import choose_file_to_open

DEFAULT_LEVEL_DBFS = -20.0
"""Below a sweep file's, since the volume control does not apply. It is never restored from the settings."""

_SMOOTHINGS = (1 / 48, 1 / 24, 1 / 12, 1 / 6, 1 / 3, 1.0)
_INPUTS = [(number, f"Input {number}") for number in range(1, 9)]
_CALIBRATION_KEY = "measure/calibration"


class MeasureForm(Form):
    analysis_edited = Signal()
    check_edited = Signal()

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._lister = context, Worker(self)
        self.calibration: ResponseCurve | None = None
        self._device_names: tuple[list[str], list[str]] = [], []
        self.output_device, self.input_device = QComboBox(), QComboBox()
        self.output_channel = Choice[str | None]([(None, "Left and right"), *CHANNEL_TITLES.items()])
        self.channel = Choice(_INPUTS)
        self.reference_channel = Choice[int | None]([(None, "None"), *_INPUTS])
        self.reference_output = Choice((name, f"from {title}") for name, title in CHANNEL_TITLES.items())
        self.through_design = QCheckBox("Play through the design")
        self.rate, self.start = (make_optional_field(parse_frequency, format_frequency) for _ in range(2))
        self.duration, self.window_length = (
            make_optional_field(parse_duration, partial(format_quantity, unit="s")) for _ in range(2)
        )
        self.level, self.repeats = make_decibel_field(), make_count_field()
        self.smoothing = Choice([(0.0, "None"), *((value, format_octaves(value)) for value in _SMOOTHINGS)])
        self.calibration_button = make_button("", "", self._toggle_calibration)
        self.checks, self.ignore_gain = QCheckBox("Check against the design"), QCheckBox("Ignore gain")
        self.tolerance, self.design_channel = make_decibel_field(), Choice(CHANNEL_TITLES.items())
        self._add_rows()

        self.level.set_value(DEFAULT_LEVEL_DBFS)
        self.repeats.set_value(Sweep.repeats)
        self.duration.set_value(Sweep.duration_s)
        self.tolerance.set_value(DEFAULT_TOLERANCE_DB)
        self.reference_output.set_value("R")
        self.start.setPlaceholderText("automatic")
        self.window_length.setPlaceholderText("whole response")
        self._load_calibration(read_setting(context.settings, _CALIBRATION_KEY, ""))
        for control in (self.channel, self.reference_channel, self.window_length, self.smoothing):
            control.edited.connect(self.analysis_edited)
        for signal in (self.checks.toggled, self.ignore_gain.toggled, self.tolerance.edited):
            signal.connect(self.check_edited)
        self.design_channel.edited.connect(self.check_edited)
        for box, control_name in ((self.output_device, "output_device"), (self.input_device, "input_device")):
            box.activated.connect(
                lambda _, box=box, name=control_name: context.engine.set_controls(**{name: box.currentData()})
            )
        context.engine.changed.connect(self._show_devices)
        for signal in (self.analysis_edited, self.check_edited, context.document.settled):
            signal.connect(self._show_rows)
        self._show_devices()
        self._show_rows()

    def read_sweep(self) -> Sweep:
        """Like the other `read_` methods, raises a `SpecError` whose `field` names the invalid row."""
        rate_hz, duration_s = self.read(self.rate), self.read(self.duration)
        return Sweep(
            sample_rate_hz=self._get_default_rate_hz() if rate_hz is None else rate_hz,
            duration_s=Sweep.duration_s if duration_s is None else duration_s,
            repeats=self.read(self.repeats),
            level_dbfs=self.read(self.level),
            start_hz=self.read(self.start),
        )

    def read_routing(self) -> Routing:
        return Routing(
            output_channel=self.output_channel.value(),
            reference_output=self.reference_output.value() if self.reference_channel.value() else None,
            design=self._context.document.design if self.through_design.isChecked() else None,
        )

    def read_options(self) -> AnalysisOptions:
        if self.channel.value() == self.reference_channel.value():
            raise SpecError("The reference must be another input than the measured one.", "reference_channel")
        return AnalysisOptions(
            channel=self.channel.value(),
            reference_channel=self.reference_channel.value(),
            window_s=self.read(self.window_length),
            calibration=self.calibration,
        )

    def showEvent(self, event: QShowEvent) -> None:
        if not self._lister.is_busy:
            self._lister.start(lambda _: list_devices(), self._on_devices_listed)

    def _add_rows(self) -> None:
        groups: dict[str, list[tuple[str, str, list[QWidget], str]]] = {
            "Connections": [
                ("output_device", "Output", [self.output_device], "The device that plays the sweep."),
                ("output_channel", "Play on", [self.output_channel], "A correction goes to this channel."),
                (
                    "input_device",
                    "Input",
                    [self.input_device],
                    "The device that records. It is never played.",
                ),
                ("channel", "Record from", [self.channel], "The channel of the input, or of a capture file."),
                (
                    "reference_channel",
                    "Loopback",
                    [self.reference_channel, self.reference_output],
                    "An input wired straight to an output. It removes the sound card, and gives the delay.",
                ),
            ],
            "Sweep": [
                ("level_dbfs", "Level (dBFS)", [self.level], "The peak. The volume control does not apply."),
                ("duration_s", "Duration", [self.duration], "The response must decay in a quarter of it."),
                ("repeats", "Averages", [self.repeats], "2 to 16. Twice as many lower the noise by 3 dB."),
                ("start_hz", "Start at", [self.start], "The first frequency. Raise it to protect a tweeter."),
                ("sample_rate_hz", "Sample rate", [self.rate], "The rate at which the sweep is played."),
                (
                    "through_design",
                    "",
                    [self.through_design],
                    "Filter the sweep, to measure after correcting.",
                ),
            ],
            "Analysis": [
                (
                    "window_s",
                    "Time window",
                    [self.window_length],
                    "The time kept after the peak, such as 5 ms to exclude a room's reflections.",
                ),
                ("smoothing_octaves", "Smoothing", [self.smoothing], "Of the plots and the saved response."),
                ("calibration", "Calibration", [self.calibration_button], "The microphone's response."),
                ("checks", "", [self.checks], "Compare with the quantized filter, and explain a difference."),
                (
                    "design_channel",
                    "Channel",
                    [self.design_channel],
                    "The design's channel that was measured.",
                ),
                ("tolerance_db", "Tolerance", [self.tolerance], "The largest error beyond the noise."),
                (
                    "ignore_gain",
                    "",
                    [self.ignore_gain],
                    "Allow a constant offset, such as a sound card's gain.",
                ),
            ],
        }
        for heading, rows in groups.items():
            label = Label(heading, "heading")
            label.setContentsMargins(0, GAP if self.labels else 0, 0, 0)
            self.add_wide_row(heading, label)
            for name, title, controls, tooltip in rows:
                if isinstance(box := controls[0], QCheckBox):
                    self.add_wide_row(name, set_accessible_text(box, box.text(), tooltip))
                else:
                    self.add_row(name, title, *controls, tooltip=tooltip)
        self.reference_output.setAccessibleName("Loopback output")

    def _get_default_rate_hz(self) -> float:
        rate_hz = self._context.document.design.sample_rate_hz
        return rate_hz if 8000 <= rate_hz <= 384_000 else Sweep.sample_rate_hz

    def _show_rows(self) -> None:
        checks = self.checks.isChecked()
        self.show_row("reference_channel", 2 if self.reference_channel.value() else 1)
        self.show_row("design_channel", checks and self._context.document.design.has_channels)
        self.show_row("tolerance_db", checks)
        self.show_row("ignore_gain", checks)
        self.rate.setPlaceholderText(format_frequency(self._get_default_rate_hz()))

    def _on_devices_listed(self, names: tuple[list[str], list[str]]) -> None:
        self._device_names = names
        self._show_devices()

    def _show_devices(self) -> None:
        controls = self._context.engine.controls
        boxes = {self.output_device: controls.output_device, self.input_device: controls.input_device}
        for (box, selected), names in zip(boxes.items(), self._device_names, strict=True):
            # The selected device is listed even if it is unplugged or in use.
            listed = list(dict.fromkeys(["", *names, selected]))
            if listed != [box.itemData(index) for index in range(box.count())]:
                box.clear()
                for name in listed:
                    box.addItem(name or "System default", name)
            box.setCurrentIndex(listed.index(selected))

    def _toggle_calibration(self) -> None:
        filters = "Calibrations (*.txt *.cal *.frd *.csv);;All files (*)"
        path = "" if self.calibration else choose_file_to_open(self, "Open a microphone calibration", filters)
        if path is not None and self._load_calibration(str(path)):
            self.analysis_edited.emit()

    def _load_calibration(self, path: str) -> bool:
        """An empty `path` removes the calibration. Return False if the file is refused."""
        try:
            self.calibration = read_curve(path, unit=MagnitudeUnit.DB) if path else None
            self._context.settings.setValue(_CALIBRATION_KEY, path)
        except DspError as error:
            self.show_error(SpecError(str(error), "calibration"))
        text = f"Remove {Path(path).name}" if self.calibration else "Open…"
        self.calibration_button.setText(text.replace("&", "&&"))
        return bool(self.calibration or not path)
