"""A tuner that shows the last key's pitch error."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Floats
from dspcore.pitch import compute_cents
from dspcore.strings import Tuner, note_name
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.pages.strings.controller import InstrumentController
from workbench.plots.annotations import Line, Text
from workbench.plots.axis import Axis
from workbench.plots.curve import Stroke
from workbench.plots.frame import Frame
from workbench.plots.plot import Plot
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.theme import ColorRole

_TICKS = {-100: "−100", -10: "−10", -1: "−1", 0: "0", 1: "+1", 10: "+10", 100: "+100"}
_LINEAR_CENTS, _MAX_CENTS = 0.5, 100.0
# In tune, inaudibly off, and audibly off.
_COLOR_LIMITS = (0.1, ColorRole.GOOD), (5.0, ColorRole.WARNING), (math.inf, ColorRole.BAD)


def format_cents(cents: float) -> str:
    return f"{round(cents, 2) + 0.0:+.2f} cents".replace("+0.00", "0.00").replace("-", "−")


class _CentsAxis(Axis):
    """Linear near 0 and logarithmic beyond, so that both 1 cent and 100 can be read."""

    def to_view(self, values: ArrayLike) -> Floats:
        return np.arcsinh(np.asarray(values, np.float64) / _LINEAR_CENTS)

    def to_view_scalar(self, value: float) -> float:
        return math.asinh(value / _LINEAR_CENTS)

    def from_view(self, coordinate: float) -> float:
        return _LINEAR_CENTS * math.sinh(min(max(coordinate, -300), 300))


class TunerView(Plot):
    """Measures a played key's pitch from the audio.

    For a score it shows the frequency of the loop's pole, since other notes' partials would bias a
    measurement.
    """

    def __init__(self, controller: InstrumentController) -> None:
        super().__init__(_CentsAxis("Pitch error", "cents"), Axis("Height"), "Tuner")
        self.set_default_range((-2 * _MAX_CENTS, 2 * _MAX_CENTS), (0, 1))
        self.view.setMouseEnabled(y=False)
        self.plot_item.hideAxis("left")
        ticks = [(self.x_axis.to_view_scalar(cents), label) for cents, label in _TICKS.items()]
        self.plot_item.getAxis("bottom").setTicks([ticks])
        self.needle = Line(self, stroke=Stroke.BOLD)
        self.needle.extent = 0, 0.36
        self._reading, self._detail = Text(self, anchor=(0.5, 1)), Text(self, anchor=(0.5, 0))
        font = self.font()
        font.setPointSizeF(1.7 * font.pointSizeF())
        self._reading.item.setFont(font)
        self._controller = controller
        self._tuner: Tuner | None = None
        self._pole_hz: float | None = None
        self.note_name, self._target_hz = "", 1.0
        set_accessible_text(
            self,
            "Tuner",
            "The last key's pitch: measured from its sound or, in a tune, computed from its loop. "
            "A semitone is 100 cents.",
        )
        self.setMinimumSize(34 * self.fontMetrics().horizontalAdvance("0"), 8 * self.fontMetrics().height())
        controller.plucked.connect(self._restart)
        controller.samples_received.connect(self._on_samples_received)

    @property
    def pitch_hz(self) -> float | None:
        return self._tuner.pitch_hz if self._tuner else self._pole_hz

    @property
    def cents(self) -> float | None:
        return None if self.pitch_hz is None else compute_cents(self.pitch_hz, self._target_hz)

    def format_readout(self, x: float, y: float) -> str:
        return format_cents(x)

    def _restart(self) -> None:
        loop = self._controller.loop
        self.note_name, self._target_hz = note_name(self._controller.last_key), loop.target_hz
        self._tuner, self._pole_hz = None, loop.pitch_hz
        if self._controller.score is None:
            self._tuner = Tuner(near_hz=loop.pitch_hz, sample_rate_hz=ENGINE_RATE_HZ, decay_s=loop.decay_s)
        self.setAccessibleName(f"Tuner: {self._format_reading()}")
        self.redraw()

    def _on_samples_received(self, block: Floats) -> None:
        if self._tuner is not None and not self._tuner.is_finished:
            self._tuner.push(block)
            self.setAccessibleName(f"Tuner: {self._format_reading()}")
            self.redraw()

    def _format_reading(self) -> str:
        if self.cents is not None:
            return format_cents(self.cents)
        if self._tuner is None:
            return "Play a key"
        return "No steady pitch" if self._tuner.is_finished else "Listening…"

    def update_layers(self, frame: Frame) -> None:
        cents, color_role = self.cents, ColorRole.MUTED
        if cents is not None:
            color_role = next(role for limit, role in _COLOR_LIMITS if abs(cents) < limit)
        verb = "measures" if self._tuner else "is tuned to"
        detail = (
            self.note_name if self.pitch_hz is None else f"{self.note_name} {verb} {self.pitch_hz:.3f} Hz"
        )
        middle = frame.to_values(frame.area.center())[0]
        self._reading.color_role = self.needle.color_role = color_role
        self._reading.set_text(self._format_reading(), middle, 0.62)
        self._detail.set_text(detail, middle, 0.62)
        self.needle.set_value(None if cents is None else min(max(cents, -_MAX_CENTS), _MAX_CENTS))
