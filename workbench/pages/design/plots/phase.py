"""Phase, group delay and phase delay."""

import math

import numpy as np
from PySide6.QtCore import QPointF
from PySide6.QtWidgets import QMenu

from dspcore.analysis.envelope import Envelope, Quantity
from dspcore.arrays import Floats
from workbench.model.document import Document
from workbench.pages.design.plots.response import ResponsePlot
from workbench.pages.design.plots.view_state import FilterTrace, ViewState
from workbench.plots.axis import Axis, Range, compute_rounded_range
from workbench.plots.curve import Stroke
from workbench.widgets.form import Form
from workbench.widgets.theme import ColorRole

_SIGNIFICANT_RANGE_DB = 40
_MAX_UNAMBIGUOUS_TURNS = 0.4


class PhasePlot(ResponsePlot):
    def __init__(self, document: Document, state: ViewState) -> None:
        super().__init__(document, state, Quantity.PHASE_RADIANS, Axis("Phase", "°"))
        self.constant_delay = self.add_curve("Constant delay", ColorRole.FOURTH, Stroke.DASHED)

    def compute_default_range(self, ideal: Envelope) -> Range:
        return compute_rounded_range(np.concatenate([ideal.lower, ideal.upper]), min_span=10)

    def convert_units(self, trace: FilterTrace, frequencies_hz: Floats, values: Floats) -> Floats:
        return np.degrees(values) - 360 * _count_offset_turns(trace, frequencies_hz)

    def refresh(self) -> None:
        super().refresh()
        recipe, rate_hz = self.document.recipe, self.document.member_rate_hz
        delay = recipe.compute_nominal_delay_samples(rate_hz)
        if delay is None or len(self.trace_curves) <= len(self.state.comparisons):
            self.constant_delay.clear()
        else:
            frequencies_hz = self.trace_curves[len(self.state.comparisons)].x
            self.constant_delay.set_data(frequencies_hz, -360 * delay * frequencies_hz / rate_hz)


class DelayPlot(ResponsePlot):
    def __init__(self, document: Document, state: ViewState, quantity: Quantity, name: str) -> None:
        super().__init__(document, state, quantity, Axis(name, "samples"))

    def compute_default_range(self, ideal: Envelope) -> Range:
        design, is_significant = self.document.channel_design, np.full(len(ideal.upper), True)
        if self.quantity is Quantity.PHASE_DELAY_SAMPLES:
            # The phase delay of a highpass diverges at 0 Hz, so the stopband is excluded.
            gains = design.filter.gain_db(ideal.frequencies_hz)
            is_significant = gains > gains.max() - _SIGNIFICANT_RANGE_DB
        one_sample = 1 / design.sample_rate_hz if self.state.delay_in_seconds else 1.0
        return compute_rounded_range(
            np.r_[0, ideal.lower[is_significant], ideal.upper[is_significant]], min_span=one_sample / 10
        )

    def convert_units(self, trace: FilterTrace, frequencies_hz: Floats, values: Floats) -> Floats:
        if self.quantity is Quantity.PHASE_DELAY_SAMPLES:
            turns = _count_offset_turns(trace, frequencies_hz)
            values = values + turns * trace.filter.sample_rate_hz / np.maximum(frequencies_hz, 1e-300)
        if self.state.delay_in_seconds:
            return values / trace.sample_rate_hz
        # A member after a resampler has longer or shorter samples than the chain's input.
        return (
            values * self.document.design.sample_rate_hz / trace.sample_rate_hz if trace.is_member else values
        )

    def refresh(self) -> None:
        samples = "input samples" if self.document.channel_design.filter.is_multirate else "samples"
        self.y_axis = Axis(self.y_axis.name, "s" if self.state.delay_in_seconds else samples)
        super().refresh()

    def extend_menu(self, menu: QMenu, point: QPointF) -> None:
        super().extend_menu(menu, point)
        self.add_time_unit_action(menu)

    def extend_axes_form(self, form: Form) -> None:
        super().extend_axes_form(form)
        self.add_time_unit_row(form)


def _count_offset_turns(trace: FilterTrace, frequencies_hz: Floats) -> Floats | float:
    """Return the multiple of 360° by which a quantized phase exceeds its reference, at each frequency.

    Quantization can move a zero just off the unit circle, which reverses its 180° step, so the offset differs
    from one passband to the next.
    """
    if trace.reference is None or trace.reference.sample_rate_hz != trace.filter.sample_rate_hz:
        return 0.0
    difference = trace.filter.phase_radians(frequencies_hz) - trace.reference.phase_radians(frequencies_hz)
    turns = np.nan_to_num(difference / math.tau)
    # Between a zero and its quantized twin the phases are half a turn apart. Keep the previous offset there.
    is_unambiguous = np.abs(turns - np.rint(turns)) < _MAX_UNAMBIGUOUS_TURNS
    return np.asarray(np.rint(turns)[np.maximum.accumulate(np.arange(len(turns)) * is_unambiguous)])
