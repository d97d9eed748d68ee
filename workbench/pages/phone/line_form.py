"""The controls that degrade the keypad's tones, and the receiver's threshold."""

import math
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QSlider, QWidget

from dspcore.dtmf import Dialler
from dspcore.dtmf.keys import DEFAULT_THRESHOLD_DBM0
from workbench.model.history import History
from workbench.pages.phone.voice import Line
from workbench.widgets.fields import localize_number
from workbench.widgets.labels import Label, make_button, set_accessible_text
from workbench.widgets.layout import GAP, make_column, make_row

# The SNR at slider position 0, which means no noise. Each step lowers it by 1 dB.
_NO_NOISE_SNR_DB = 41


class LineForm(QWidget):
    line_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        default_dialler, self._grid = Dialler(), QGridLayout()
        self._defaults: dict[QSlider, int] = {}
        self._grid.setVerticalSpacing(3)
        self._grid.setHorizontalSpacing(GAP)
        self._grid.setColumnStretch(1, 1)
        self._grid.setColumnMinimumWidth(2, self.fontMetrics().horizontalAdvance("−10 dB SNR"))
        self.noise = self._add_slider(
            "Noise",
            (0, 0, _NO_NOISE_SNR_DB + 15),
            lambda steps: f"{_NO_NOISE_SNR_DB - steps} dB SNR" if steps else "Off",
            "Hiss from 300 to 3400 Hz, against both tones together",
        )
        self.twist = self._add_slider(
            "Twist", (-30, 0, 30), "{:+d} dB".format, "How much stronger the column tone is than the row tone"
        )
        self.error = self._add_slider(
            "Frequency",
            (-50, 0, 50),
            lambda steps: f"{steps / 10:+.1f} %",
            "The error of both tones. Q.24 accepts 1.5 % and rejects 3.5 %.",
        )
        self.level = self._add_slider(
            "Level",
            (-70, round(default_dialler.level_dbm0), -3),
            "{} dBm0".format,
            "The level of the stronger tone",
        )
        self.length = self._add_slider(
            "Duration",
            (10, round(1000 * default_dialler.on_s), 200),
            "{} ms".format,
            "How long Dial sounds each key. Q.24 accepts 40 ms and rejects 23 ms.",
        )
        for slider in self._defaults:
            slider.valueChanged.connect(self.line_changed)
        self.threshold = self._add_slider(
            "Threshold",
            (-75, round(DEFAULT_THRESHOLD_DBM0), -10),
            "{} dBm0".format,
            "The receiver rejects a key whose stronger tone is below this. It also applies to files.",
        )
        self.filtered = set_accessible_text(
            QCheckBox("Through the filter design"),
            "Through the filter design",
            "Put the Design page's filter in the line. The receiver hears its left and right channels mixed",
        )
        self.reset = make_button("Reset", "Back to a clean line", name="Reset the line")
        self.reset.clicked.connect(self._reset)
        self.setLayout(
            make_column(
                make_row(Label("Line impairments", "heading"), None, self.reset),
                self._grid,
                self.filtered,
                spacing=GAP,
            )
        )
        self._is_restoring = False
        self.history = History(self._get_state(), self._restore, self)
        for slider in self._defaults:
            slider.valueChanged.connect(partial(self._record, f"Change {slider.accessibleName().lower()}"))
            slider.sliderReleased.connect(self.history.end_gesture)
        self.filtered.toggled.connect(partial(self._record, "Change the line's filter"))

    @property
    def line(self) -> Line:
        dialler = Dialler(
            level_dbm0=self.level.value(),
            twist_db=self.twist.value(),
            frequency_error_percent=self.error.value() / 10,
            on_s=self.length.value() / 1000,
        )
        return Line(dialler, _NO_NOISE_SNR_DB - self.noise.value() if self.noise.value() else math.inf)

    def set_line_enabled(self, enabled: bool) -> None:
        """The line's impairments do not apply to a file, but the threshold does."""
        for control in (*self._defaults, self.filtered):
            control.setEnabled(enabled or control is self.threshold)

    def _add_slider(
        self, title: str, steps: tuple[int, int, int], format_value: Callable[[int], str], tooltip: str
    ) -> QSlider:
        """`steps` is (minimum, default, maximum)."""
        slider = set_accessible_text(QSlider(Qt.Orientation.Horizontal), title, tooltip)
        slider.setRange(steps[0], steps[2])
        slider.setPageStep(5)
        value_label, row_index = Label(), len(self._defaults)
        value_label.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

        def display(value: int) -> None:
            value_label.setText(
                localize_number(format_value(value) if value else format_value(value).lstrip("+")).replace(
                    "-", "−"
                )
            )

        slider.setValue(steps[1])
        slider.valueChanged.connect(display)
        display(steps[1])
        for column_index, widget in enumerate((Label(title, "muted"), slider, value_label)):
            self._grid.addWidget(widget, row_index, column_index)
        self._defaults[slider] = steps[1]
        return slider

    def _get_state(self) -> tuple[int, ...]:
        return *(slider.value() for slider in self._defaults), self.filtered.isChecked()

    def _record(self, text: str, value: int) -> None:
        if not self._is_restoring:
            self.history.record(text, self._get_state(), merge=None if isinstance(value, bool) else text)

    def _restore(self, positions: tuple[int, ...]) -> None:
        self._is_restoring = True
        for slider, position in zip(self._defaults, positions, strict=False):
            slider.setValue(position)
        self.filtered.setChecked(bool(positions[-1]))
        self._is_restoring = False

    def _reset(self) -> None:
        self._restore((*self._defaults.values(), False))
        self.history.record("Reset the line", self._get_state())
