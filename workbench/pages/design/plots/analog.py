"""The selected filter's analog counterpart: H(s), its s-plane, the frequency warping and the gain error."""

import math
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from PySide6.QtWidgets import QApplication, QStackedLayout, QWidget

from dspcore import Filter
from dspcore.analysis.grid import make_frequency_grid
from dspcore.analysis.root_map import Roots
from dspcore.arrays import Floats
from dspcore.design.bilinear import Factor
from dspcore.special.analog_counterpart import (
    AnalogCounterpart,
    compute_natural_frequency_and_q,
    derive_analog_counterpart,
    derive_analog_factors,
)
from dspcore.units import format_count, format_frequency
from workbench.context import Context
from workbench.pages.design.controls import make_selected_editor, make_tool_button
from workbench.pages.design.plots.formulas import FormulaView, format_factors_html, format_factors_text
from workbench.pages.design.plots.markers import RootMarkers, find_nearest_marker
from workbench.pages.design.plots.ranges import compute_frequency_range
from workbench.plots.annotations import EVERYWHERE, UNDER_CURVES, Boxes, Line
from workbench.plots.axis import LOG_FREQUENCY, Axis, compute_rounded_range
from workbench.plots.curve import Shape, Stroke
from workbench.plots.frame import Frame
from workbench.plots.plot import Plot
from workbench.widgets.fields import Choice
from workbench.widgets.labels import ElidedLabel, set_accessible_text
from workbench.widgets.layout import GAP, make_column, make_row
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole

_MAX_VISIBLE_ZERO_RATIO = 2.5
"""Relative to the largest pole magnitude. More distant zeros are excluded from the default range."""
_MAX_AUTOSCALE_FREQUENCY = 0.45
"""Normalized. Higher frequencies are excluded: a zero at Nyquist makes the error infinite."""


@runtime_checkable
class _HasAnalogResponse(Protocol):
    def analog_gain_db(self, frequencies_hz: ArrayLike) -> Floats: ...


class SPlanePlot(Plot):
    def __init__(self) -> None:
        super().__init__(Axis("Real part"), Axis("Imaginary part"))
        self._unit_hz = 1.0
        self.setAccessibleName("Poles and zeros in the s-plane")
        self.view.lock_aspect()
        self.tools.cursors.hide()
        # Poles in the right half-plane are unstable.
        Boxes(self, opacity=0.09).set_boxes([((0, math.inf), EVERYWHERE)])
        Line(self, opacity=0.8, z=UNDER_CURVES).set_value(0)
        self.poles = RootMarkers(self, "Poles", Shape.CROSS, ColorRole.ACCENT)
        self.zeros = RootMarkers(self, "Zeros", Shape.RING, ColorRole.ACCENT)

    def show_counterpart(self, analog: AnalogCounterpart) -> int:
        """Plot the roots, and return the number of finite zeros outside the default range."""
        magnitudes = np.abs(np.concatenate([analog.poles.positions, analog.zeros.positions]))
        max_pole_radius = np.abs(analog.poles.positions).max(initial=0)
        extent = 1.15 * (
            magnitudes[magnitudes <= _MAX_VISIBLE_ZERO_RATIO * max_pole_radius].max(initial=0)
            or analog.constant_hz
        )
        # One unit for both axes, named in their labels, keeps the labels short.
        unit_hz = 1000.0 ** min(max(math.floor(math.log(extent, 1000)), 0), 4)
        if unit_hz != self._unit_hz:
            self._unit_hz = unit_hz
            self.reset_zoom()
        unit = format_frequency(unit_hz).removeprefix("1 ")
        self.x_axis, self.y_axis = Axis(f"Re s/2π ({unit})"), Axis(f"Im s/2π ({unit})")
        for markers, roots in ((self.poles, analog.poles), (self.zeros, analog.zeros)):
            markers.set_roots(Roots(roots.positions / unit_hz, roots.counts))
        self.set_default_range(*[(-extent / unit_hz, extent / unit_hz)] * 2)
        return int(analog.zeros.counts[np.abs(analog.zeros.positions) > extent].sum())

    def update_layers(self, frame: Frame) -> None:
        self.poles.update_labels()
        self.zeros.update_labels()

    def format_readout(self, x: float, y: float) -> str:
        s, prefix = complex(x, y), ""
        if hit := find_nearest_marker([self.poles, self.zeros], self.frame.to_point(x, y)):
            s, prefix = complex(hit[0].roots.positions[hit[1]]), f"{hit[0].name[:-1]}   "
        natural_hz, q = compute_natural_frequency_and_q(s * self._unit_hz)
        q_text = f"   Q {q:.4g}".replace("inf", "∞").replace("-", "−") if s.imag else ""
        return f"{prefix}{format_frequency(natural_hz, 4)}{q_text}"


class WarpingPlot(Plot):
    def __init__(self) -> None:
        super().__init__(
            Axis("Analog frequency", "Hz"), Axis("Digital frequency", "Hz"), "Digital against analog"
        )
        self._analog: AnalogCounterpart | None = None
        self.identity = self.add_curve("", ColorRole.MUTED, Stroke.DASHED)
        self.warped = self.add_curve("Warped", ColorRole.ACCENT)
        self.edges = RootMarkers(self, "", Shape.RING, ColorRole.SECOND)

    def show_counterpart(self, analog: AnalogCounterpart) -> None:
        self._analog, nyquist, edges_hz = analog, analog.sample_rate_hz / 2, analog.edges_hz
        extent = max(4 * nyquist, 1.2 * float(analog.to_analog_hz(edges_hz).max(initial=0)))
        frequencies = np.concatenate(
            [np.linspace(0, 4 * nyquist, 200), np.geomspace(4 * nyquist, 8 * extent, 60)]
        )
        self.warped.set_data(frequencies, analog.to_digital_hz(frequencies))
        self.identity.set_data([0, nyquist], [0, nyquist])
        self.edges.set_roots(
            Roots(analog.to_analog_hz(edges_hz) + 1j * np.array(edges_hz), np.ones(len(edges_hz), np.int64))
        )
        self.link.set_sample_rate(analog.sample_rate_hz)
        self.set_default_range((0, extent), (0, nyquist))

    def format_readout(self, x: float, y: float) -> str:
        if hit := find_nearest_marker([self.edges], self.frame.to_point(x, y)):
            x = float(self.edges.x[hit[1]])
        digital_hz = float(self._analog.to_digital_hz(x)) if self._analog else math.nan
        return f"Analog {format_frequency(x, 4)} → digital {format_frequency(digital_hz, 4)}"


class AnalogErrorPlot(Plot):
    def __init__(self) -> None:
        super().__init__(LOG_FREQUENCY, Axis("Error", "dB"), "Digital minus analog gain (dB)")
        self.error = self.add_curve("Error", ColorRole.SECOND)

    def show_error(self, recipe: _HasAnalogResponse, filter: Filter, low_hz: float) -> None:
        frequencies_hz = make_frequency_grid(filter, low_hz)[:-1]
        digital_db, analog_db = filter.gain_db(frequencies_hz), recipe.analog_gain_db(frequencies_hz)
        self.link.set_sample_rate(filter.sample_rate_hz)
        self.error.set_data(frequencies_hz, digital_db - analog_db)
        in_scale = self.error.y[frequencies_hz <= _MAX_AUTOSCALE_FREQUENCY * filter.sample_rate_hz].clip(
            -60, 60
        )
        self.set_default_range(
            (low_hz, filter.sample_rate_hz / 2), compute_rounded_range(np.r_[0, in_scale], min_span=1e-3)
        )


class AnalogView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._document = document = context.document
        self._factors: list[Factor] | None = None
        self.formula, self.s_plane = FormulaView(), SPlanePlot()
        self.formula.setAccessibleName("Analog transfer function")
        self.formula.setStyleSheet("QTextBrowser { border: none; background: transparent }")
        self.warping, self.error = WarpingPlot(), AnalogErrorPlot()
        self._plots = self.s_plane, self.warping, self.error
        views: dict[QWidget, str] = {
            self.formula: "H(s)",
            self.s_plane: "Roots",
            self.warping: "Warping",
            self.error: "Error",
        }
        self.choice = set_accessible_text(
            Choice(views.items()),
            "Analog view",
            "The analog filter that the selected one is made from: its transfer function, its s-plane, how "
            "the bilinear transform warps its frequencies, or the error of the digital gain.",
        )
        self.note = ElidedLabel()
        self.copy = make_tool_button("Copy", "Copy H(s) as text, with every digit.", self._copy)
        self._stack = QStackedLayout()
        for view in views:
            self._stack.addWidget(view)
        header = make_row(self.choice, self.note, self.copy)
        header.setContentsMargins(GAP, 4, GAP, 0)
        self.setLayout(make_column(header, self._stack, spacing=0))
        signals = document.selection_changed, document.edits.error_changed, self.choice.edited
        refresher = Refresher(self, self._refresh, document.settled, self.formula.restyled, *signals)
        # Plots follow every step of a drag. Typesetting is slower, and waits for `settled`.
        document.changed.connect(
            lambda: None if self._stack.currentWidget() is self.formula else refresher.request()
        )
        for plot in self._plots:
            document.replaced.connect(plot.reset_zoom)

    def _refresh(self) -> None:
        document, view = self._document, self.choice.value()
        recipe, filter = document.recipe, document.design.member_filters[document.selected_member]
        self._factors = derive_analog_factors(recipe, filter)
        self.copy.setVisible(view is self.formula and self._factors is not None)
        for plot in self._plots:
            plot.set_dimmed(document.edits.error is not None)
        analog = recipe if isinstance(recipe, _HasAnalogResponse) else None
        note = reason = ""
        if self._factors is None:
            reason = "FIR taps and delay lines are digital by nature: they come from no analog filter."
        elif view is self.formula:
            self.formula.show_html(format_factors_html(self._factors))
            note = "s in rad/s" if analog else "s in rad/s, prewarped"
        elif view is self.error and analog:
            self.error.show_error(
                analog, filter, compute_frequency_range(document.channel_design, log=True)[0]
            )
        elif view is self.error:
            reason = (
                "This filter is specified by digital frequencies, so it has no analog response to follow."
            )
        else:
            edges_hz = make_selected_editor(document).get_edges_hz()
            note = self._show_counterpart(derive_analog_counterpart(recipe, filter, edges_hz))
        if reason:
            self.formula.setPlainText(reason)
        self._stack.setCurrentWidget(self.formula if reason else view)
        self.note.setText(note)

    def _show_counterpart(self, analog: AnalogCounterpart) -> str:
        """Update the current plot, and return its caption."""
        if self.choice.value() is self.s_plane:
            hidden = {
                "at infinity": analog.zeros_at_infinity,
                "farther out": self.s_plane.show_counterpart(analog),
            }
            return ", ".join(f"{format_count(n, 'zero')} {location}" for location, n in hidden.items() if n)
        self.warping.show_counterpart(analog)
        edges = ", ".join(format_frequency(hz, 4) for hz in analog.to_analog_hz(analog.edges_hz).tolist())
        return f"Analog: {edges}" if edges else "" if analog.is_warped else "None: the gain is matched"

    def _copy(self) -> None:
        QApplication.clipboard().setText(format_factors_text(self._factors or []))
