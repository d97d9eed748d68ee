"""The plots of the Oscillators tab: the waveform, and each kind of error over time."""

from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QGraphicsScene, QGraphicsView

from dspcore.arrays import Floats
from workbench.plots.axis import TIME, Axis
from workbench.plots.curve import Curve, Stroke
from workbench.plots.legend import Legend
from workbench.plots.plot import Plot
from workbench.widgets.theme import ColorRole

if TYPE_CHECKING:
    from dspcore.analysis.drift import Drift

OSCILLATOR_STYLES = (
    ("Direct resonator", ColorRole.SECOND, Stroke.BOLD),
    ("Direct, recalibrated", ColorRole.THIRD, Stroke.THIN),
    ("Magic circle", ColorRole.ACCENT, Stroke.DASHED),
)
_MIN_PLOTTED_ERROR = 1e-14


class OscillatorWaveformPlot(Plot):
    """The last cycles of one oscillator's output, and the exact sine."""

    def __init__(self) -> None:
        super().__init__(TIME, Axis("Amplitude"), "Last cycles")
        self.shows_legend = False
        self.exact = self.add_curve("Exact sine", ColorRole.MUTED, Stroke.DOTTED)
        self.output = self.add_curve()

    def show_run(self, drift: Drift, oscillator: int) -> None:
        self.output.name, self.output.color_role, _ = OSCILLATOR_STYLES[oscillator]
        times_s = drift.last_times_s - drift.last_times_s[0]
        self.exact.set_data(times_s, drift.exact_samples)
        self.output.set_data(times_s, drift.last_samples)
        extent = 1.2 * max(float(np.abs(drift.last_samples).max()), 0.5)
        self.set_default_range((0, float(times_s[-1])), (-extent, extent))
        self.reset_zoom()


class DriftPlot(Plot):
    def __init__(self, axis: Axis) -> None:
        super().__init__(TIME, axis)
        self.shows_legend = False
        for style in OSCILLATOR_STYLES:
            self.add_curve(*style)

    def show_errors(self, errors: list[tuple[Floats, Floats]]) -> None:
        for curve, (times_s, values) in zip(self.curves, errors, strict=True):
            curve.set_data(times_s, np.maximum(values, _MIN_PLOTTED_ERROR))
        low = min(float(np.percentile(curve.y, 5)) for curve in self.curves)
        high = max(float(curve.y.max()) for curve in self.curves)
        self.set_default_range((0, float(self.curves[0].x[-1])), (low / 4, high * 4))
        self.reset_zoom()

    def format_readout(self, x: float, y: float) -> str:
        """Return the value of the curve that is nearest to the pointer."""
        values = [float(np.interp(x, curve.x, curve.y)) for curve in self.visible_curves]
        if not values:
            return ""
        nearest = min(values, key=lambda value: abs(np.log(value / y)))
        return f"{self.x_axis.format(x, 3)}   {self.y_axis.format(nearest, 3)}"


class SharedLegend(QGraphicsView):
    """One legend for plots that are too narrow for their own. A click hides that curve in all of them."""

    def __init__(self, curves: list[Curve], plots: list[Plot]) -> None:
        super().__init__()
        self._curves, self._plots = curves, plots
        self.legend = Legend()
        self.setScene(QGraphicsScene(self))
        self.scene().addItem(self.legend)
        self.setAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignTop)
        self.setSceneRect(0, 0, 1, 1)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setStyleSheet("border: none; background: transparent")
        self.setFixedHeight(plots[0].fontMetrics().height() + 2)

    def event(self, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.StyleChange):
            self._show_entries()
        return super().event(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if (curve := self.legend.find_curve(event.position())) is not None:
            for plot in self._plots:
                plot.toggle_curve(curve.name)
            self._show_entries()

    def _show_entries(self) -> None:
        plot = self._plots[0]
        self.legend.show_curves(self._curves, plot.hidden_names, plot.font(), self.width(), max_rows=1)
