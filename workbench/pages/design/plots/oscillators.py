"""Three recursive sine oscillators in a chosen arithmetic: their recurrence, waveform, drift and sound."""

from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from dspcore import DspError
from dspcore.design.parametric import round_significant
from dspcore.progress import Progress, scale_progress
from dspcore.units import format_frequency
from dspcore.validation import validate_frequency
from workbench.context import Context
from workbench.model.worker import Worker
from workbench.pages.design.controls import make_selected_editor, make_tool_button
from workbench.pages.design.plots.drift import (
    OSCILLATOR_STYLES,
    DriftPlot,
    OscillatorWaveformPlot,
    SharedLegend,
)
from workbench.pages.design.plots.oscillator_sound import OscillatorSound
from workbench.plots.axis import Axis
from workbench.plots.plot import Plot
from workbench.widgets.fields import Choice, make_frequency_field
from workbench.widgets.labels import Label, set_accessible_text, set_role
from workbench.widgets.layout import GAP, make_column, make_row
from workbench.widgets.refresher import Refresher

if TYPE_CHECKING:
    from dspcore.analysis.drift import Drift

_DIRECT, _RECALIBRATED, _MAGIC_CIRCLE = range(3)
_ARITHMETICS = [
    ("f64", "float64"),
    ("f32", "float32"),
    *((f"q{bits - 1}", f"{bits}-bit") for bits in (32, 24, 16, 12, 8)),
]

_DEFAULT_NORMALIZED_FREQUENCY = 97 / 48_000
"""A frequency that divides the rate would let the rounding errors repeat, and hide the drift."""


def _measure_drifts(sounds: list[OscillatorSound], sample_count: int, progress: Progress) -> list[Drift]:
    # Imported on the worker thread, because it loads numba.
    from dspcore import DirectResonator, MagicCircle
    from dspcore.analysis.drift import measure_drift

    return [
        measure_drift(
            MagicCircle if sound.is_magic_circle else DirectResonator,
            frequency_hz=sound.frequency_hz,
            sample_rate_hz=sound.sample_rate_hz,
            arithmetic=sound.arithmetic,
            samples=sample_count,
            recalibrate_samples=sound.recalibrate_samples,
            progress=scale_progress(progress, index / len(sounds), (index + 1) / len(sounds)),
        )
        for index, sound in enumerate(sounds)
    ]


class OscillatorView(QWidget):
    """Runs at the design's sample rate, and follows the frequency of a selected resonator."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._document, self._engine = document, engine = context.document, context.engine
        self._worker = Worker(self)
        self._sounds: list[OscillatorSound] = []
        self._sample_count = 0
        self._drifts: list[Drift] = []
        self._source: tuple[float, float] | None = None
        self.oscillator = Choice(enumerate(name for name, _, _ in OSCILLATOR_STYLES))
        self.frequency = make_frequency_field(lambda: document.design.sample_rate_hz)
        self.arithmetic = Choice(_ARITHMETICS)
        self.arithmetic.set_value("f32")
        self.length = Choice((10**power, f"{10**power:,}") for power in (5, 6, 7))
        self.length.set_value(10**6)
        self.interval = Choice((10**power, f"every {10**power:,}") for power in (2, 3, 4))
        self.interval.set_value(1000)
        self.listen = make_tool_button(
            "Listen", "Play the chosen oscillator's own samples.", self._toggle_sound
        )
        self.listen.setCheckable(True)

        self.recurrence, self.status = Label(), Label(role="muted")
        self.recurrence.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        for label in (self.recurrence, self.status):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            label.setContentsMargins(GAP, 2, GAP, 2)
        self.waveform = OscillatorWaveformPlot()
        self.amplitude = DriftPlot(Axis("Amplitude error", "%", log=True))
        self.phase = DriftPlot(Axis("Phase error", "°", log=True))
        self._plots: list[Plot] = [self.waveform, self.amplitude, self.phase]
        self.legend = SharedLegend([self.waveform.exact, *self.phase.curves], self._plots)
        plots, legend = make_row(*self._plots, spacing=0), make_row(self.legend)
        legend.setContentsMargins(GAP, 0, 0, 0)
        self.setLayout(
            make_column(self._build_controls(), self.recurrence, plots, legend, self.status, spacing=1)
        )

        edits = [control.edited for control in (self.frequency, self.arithmetic, self.length, self.interval)]
        Refresher(
            self, self._refresh, document.changed, document.selection_changed, self.frequency.escaped, *edits
        )
        self.oscillator.edited.connect(self._show_selected)
        engine.changed.connect(self._show_listening)
        engine.failed.connect(self._report_sound_failure)

    def hideEvent(self, event: QHideEvent) -> None:
        self._engine.stop(self)

    def _build_controls(self) -> QGridLayout:
        grid = QGridLayout()
        grid.setContentsMargins(GAP, 4, GAP, 0)
        grid.setHorizontalSpacing(GAP)
        grid.setVerticalSpacing(1)
        for index, (title, control, stretch, tooltip) in enumerate(
            (
                ("Oscillator", self.oscillator, 8, "Whose recurrence, waveform and sound are shown."),
                ("Frequency", self.frequency, 4, "Of the sine. The direct resonator is worst near 0 Hz."),
                ("Arithmetic", self.arithmetic, 4, "Of the coefficient and the state. Products are rounded."),
                ("Samples", self.length, 5, "How long the oscillators run."),
                (
                    "Recalibrate",
                    self.interval,
                    6,
                    "How often, in samples, the state is set from the exact sine.",
                ),
            )
        ):
            control.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            grid.addWidget(Label(title, "muted"), 0, index)
            grid.addWidget(set_accessible_text(control, title, tooltip), 1, index)
            grid.setColumnStretch(index, stretch)
        grid.addWidget(self.listen, 1, grid.columnCount())
        return grid

    def _refresh(self) -> None:
        rate_hz = self._document.design.sample_rate_hz
        source_hz = make_selected_editor(self._document).oscillation_hz or round_significant(
            rate_hz * _DEFAULT_NORMALIZED_FREQUENCY, 2
        )
        if (source_hz, rate_hz) != self._source:
            self._source = source_hz, rate_hz
            self.frequency.set_value(source_hz)
        try:
            validate_frequency(self.frequency.value(), rate_hz, "frequency_hz", "frequency")
        except DspError as error:
            self._show_error(error)
            return
        sounds = [
            OscillatorSound(
                is_magic_circle=oscillator == _MAGIC_CIRCLE,
                frequency_hz=self.frequency.value(),
                sample_rate_hz=rate_hz,
                arithmetic=self.arithmetic.value(),
                recalibrate_samples=self.interval.value() if oscillator == _RECALIBRATED else None,
            )
            for oscillator in (_DIRECT, _RECALIBRATED, _MAGIC_CIRCLE)
        ]
        if (sounds, self.length.value()) != (self._sounds, self._sample_count):
            self._sounds, self._sample_count, self._drifts = sounds, self.length.value(), []
            self._show_status("Measuring…", "muted")
            measure = partial(_measure_drifts, sounds, self._sample_count)
            self._worker.start(measure, self._show_drifts, self._show_error)

    def _show_drifts(self, drifts: list[Drift]) -> None:
        self._drifts = drifts
        self.amplitude.show_errors([(drift.times_s, drift.amplitude_percent) for drift in drifts])
        self.phase.show_errors([(drift.times_s, drift.phase_degrees) for drift in drifts])
        self._show_selected()

    def _show_selected(self) -> None:
        if not self._sounds or not self._drifts:
            return
        selected = self.oscillator.value()
        drift, sound = self._drifts[selected], self._sounds[selected]
        self.waveform.show_run(drift, selected)
        text = _format_recurrence(selected, drift.coefficient)
        set_accessible_text(self.recurrence, text, text).setText(text)
        direct, circle = (
            format_frequency(abs(self._drifts[index].frequency_error_hz), 2)
            for index in (_DIRECT, _MAGIC_CIRCLE)
        )
        status = (
            f"Quantizing the coefficient mistunes the resonator by {direct}, the magic circle by {circle}."
        )
        if sound.playback_rate_hz != sound.sample_rate_hz:
            playback_hz = sound.frequency_hz * sound.playback_rate_hz / sound.sample_rate_hz
            status += f" It plays at {format_frequency(playback_hz, 3)}."
        self._show_status(status, "muted")
        if self._engine.owner is self and self._engine.source != sound:
            self._engine.play(sound, owner=self)

    def _toggle_sound(self) -> None:
        if self._engine.owner is self or not self._sounds:
            self._engine.stop(self)
        else:
            self._engine.play(self._sounds[self.oscillator.value()], owner=self)
        self._show_listening()

    def _show_listening(self) -> None:
        self.listen.setChecked(self._engine.owner is self)

    def _report_sound_failure(self, owner: object, message: str) -> None:
        if owner is self:
            self._show_status(message, "warning")

    def _show_error(self, error: DspError) -> None:
        self._sounds = []
        self._worker.cancel()
        self._engine.stop(self)
        self._show_status(str(error), "bad")

    def _show_status(self, text: str, role: str) -> None:
        set_accessible_text(self.status, text, text).setText(text)
        set_role(self.status, role)
        set_role(self.frequency, "invalid" if role == "bad" else "")
        for plot in self._plots:
            plot.set_dimmed(role == "bad")


def _format_recurrence(oscillator: int, coefficient: float) -> str:
    value = f"{coefficient:.12g}".replace("-", "−")
    if oscillator == _MAGIC_CIRCLE:
        return f"y(n) = y(n−1) + ε x(n−1),   x(n) = x(n−1) − ε y(n),   ε = 2 sin(ω/2) = {value}"
    return f"y(n) = c y(n−1) − y(n−2),   c = 2 cos ω = {value}"
