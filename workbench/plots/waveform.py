"""A waveform plot, drawn as a min/max envelope where samples outnumber pixels."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dspcore.analysis.peaks import Outline, compute_outline
from dspcore.arrays import Floats
from workbench.plots.axis import TIME, Axis
from workbench.plots.cursors import Readings
from workbench.plots.curve import Curve, Stroke
from workbench.plots.frame import Frame
from workbench.plots.plot import Plot
from workbench.widgets.theme import ColorRole

_MIN_COLUMN_COUNT = 64


@dataclass(frozen=True)
class Trace:
    """`outline` takes the first frame, the frame to stop at, and the number of columns."""

    outline: Callable[[int, int, int], Outline]
    sample_rate_hz: float
    start_s: float = 0.0


class WaveformPlot(Plot):
    def __init__(self, title: str = "Waveform") -> None:
        super().__init__(TIME, Axis("Amplitude"), title)
        self.curve = self.add_curve("Signal", ColorRole.ACCENT, Stroke.THIN)
        self._traces: dict[Curve, Trace] = {}
        self._sampled_view: object = None
        self.set_default_range((0, 1), (-1, 1))

    def show_samples(self, samples: Floats, sample_rate_hz: float, start_s: float = 0.0) -> None:
        """Show a complete signal, or the latest segment of a live one. Channels are averaged."""
        mono = samples if samples.ndim == 1 else samples.mean(axis=1)
        y_limit = max(1.0, float(np.abs(mono).max(initial=0)))
        self.set_default_range((start_s, start_s + max(len(mono), 1) / sample_rate_hz), (-y_limit, y_limit))
        self.set_trace(self.curve, Trace(partial(compute_outline, mono), sample_rate_hz, start_s))

    def set_trace(self, curve: Curve, trace: Trace | None) -> None:
        if trace is None:
            self._traces.pop(curve, None)
            curve.clear()
        else:
            self._traces[curve], self._sampled_view = trace, None
            self.redraw()

    def clear_signal(self) -> None:
        for curve in list(self._traces):
            self.set_trace(curve, None)

    def read_curves(self, x: float) -> Readings:
        return self.read_samples(reversed(self.visible_curves), x)

    def read_samples(self, curves: Iterable[Curve], x: float) -> Readings:
        """Return each curve's nearest sample, or the largest magnitude in the pixel column at `x`."""
        readings = []
        for curve in curves:
            if len(curve.x) and curve.x[0] <= x <= curve.x[-1]:
                nearest = np.abs(curve.x - x).argmin()
                bounds = curve.y[nearest], (curve.y if curve.lower is None else curve.lower)[nearest]
                readings.append((curve, float(max(bounds, key=abs))))
        return readings

    def update_layers(self, frame: Frame) -> None:
        self._sample_traces(frame)

    def _sample_traces(self, frame: Frame) -> None:
        view = frame.x_range, max(_MIN_COLUMN_COUNT, round(frame.area.width()))
        if view == self._sampled_view:
            return
        self._sampled_view = view
        for curve, trace in self._traces.items():
            first, last = ((time - trace.start_s) * trace.sample_rate_hz for time in frame.x_range)
            positions, highs, lows = trace.outline(math.floor(first), math.ceil(last) + 1, view[1])
            curve.set_data(trace.start_s + positions / trace.sample_rate_hz, highs, lows)
