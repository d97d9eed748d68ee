"""The impulse or step response."""

import math
from collections.abc import Hashable

import numpy as np
from PySide6.QtCore import QPointF, QTimer
from PySide6.QtGui import QPaintEvent
from PySide6.QtWidgets import QMenu

from dspcore import Biquad, Processor, Stability, Structure, make_processor
from dspcore.analysis.peaks import compute_outline
from dspcore.analysis.time_response import (
    MAX_SAMPLE_COUNT,
    compute_time_response,
    estimate_settling_samples,
    measure_settling_samples,
)
from dspcore.arrays import Floats
from dspcore.progress import Progress, ignore_progress
from workbench.model.document import Document
from workbench.model.evaluation import count_fir_taps
from workbench.model.worker import Worker
from workbench.pages.design.plots.response import TracedPlot
from workbench.pages.design.plots.view_state import FilterTrace, ViewState
from workbench.plots.axis import TIME, Axis, round_range
from workbench.plots.cursors import Readings
from workbench.plots.curve import Stroke
from workbench.widgets.form import Form
from workbench.widgets.refresher import Refresher

_SAMPLES, _OUTPUT_SAMPLES = Axis("Time", "samples"), Axis("Time", "output samples")
_MAX_SYNCHRONOUS_COST = 1_500_000
"""The cost is samples * (stages + 8 + taps / 8). This takes about 2 ms."""
_MAX_BIT_TRUE_MULTIPLIES = 2**31
_SETTLED_MARGIN = 1.1
"""The axis runs this many times the settling time, to show the final value."""
_COMPUTED_DURATION_FACTOR = 1.7
"""Relative to the estimated settling time, so that every curve reaches the rounded end of the axis."""
_FIRST_DELAY_MS = 60
"""Loading numba is delayed by this, so that it does not block the window's first paint."""


class TimeResponsePlot(TracedPlot):
    """Runs the real processors, so the realized curve is bit-true. Long runs go to a worker."""

    def __init__(self, document: Document, state: ViewState, *, step: bool) -> None:
        super().__init__(document, state, _SAMPLES, Axis("Step response" if step else "Impulse response"))
        self.set_link(state.time_link)
        self.set_placeholder("Preparing…")
        self._step = step
        self._worker = Worker(self)
        self._loaded_kernels: set[Hashable] = set()
        self._responses: list[tuple[FilterTrace, Floats]] = []
        self._request: tuple[list[FilterTrace], int] = [], 0
        self._refresher = Refresher(self, self._refresh, state.changed)
        self._first_delay = QTimer(self, singleShot=True, interval=_FIRST_DELAY_MS)
        self._first_delay.timeout.connect(self._refresher.request)
        self._has_painted = False
        self.view.changed_by_user.connect(self._refresher.request)
        self.set_default_range((0, 100), (-1, 1))

    def reset_zoom(self) -> None:
        super().reset_zoom()
        self._refresher.request()

    def extend_menu(self, menu: QMenu, point: QPointF) -> None:
        self.add_time_unit_action(menu)

    def extend_axes_form(self, form: Form) -> None:
        self.add_time_unit_row(form)

    def snap_cursor(self, x: float) -> float:
        period = self._get_sample_period(self.state.chain_traces[0])
        return max(round(x / period), 0) * period

    def read_curves(self, x: float) -> Readings:
        """Return each response's nearest sample."""
        readings = []
        for curve, (trace, response) in zip(self.trace_curves, self._responses, strict=False):
            if curve.is_drawn and 0 <= (index := round(x / self._get_sample_period(trace))) < len(response):
                readings.append((curve, float(response[index])))
        return readings[::-1]

    def format_readout(self, x: float, y: float) -> str:
        trace = self.state.chain_traces[0]
        index = round(x / self._get_sample_period(trace))
        values = "   ".join(self.y_axis.format(value) for _, value in self.read_curves(x))
        return values and f"n = {index}, {TIME.format(index / trace.filter.output_rate_hz)}   {values}"

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self._has_painted:
            self._has_painted = True
            self._first_delay.start()

    def _refresh(self) -> None:
        state, design = self.state, self.document.channel_design
        self.apply_zoom_reset()
        self.x_axis = (
            TIME if state.delay_in_seconds else _OUTPUT_SAMPLES if design.filter.is_multirate else _SAMPLES
        )
        if not self._has_painted or self._first_delay.isActive():
            return
        traces = [*state.comparisons, *state.chain_traces]
        input_periods = [self._get_sample_period(trace) * trace.filter.ratio for trace in traces]
        durations = [
            estimate_settling_samples(trace.filter) * period
            for trace, period in zip(traces, input_periods, strict=True)
        ]
        end = max(self.frame.x_range[1] * self.is_zoomed_in_x, _COMPUTED_DURATION_FACTOR * max(durations))
        max_count = MAX_SAMPLE_COUNT // math.ceil(max(trace.filter.ratio for trace in traces))
        sample_count = min(math.ceil(end / min(input_periods)) + 1, max_count)
        is_truncated = max(durations) >= max_count * min(input_periods)
        self.set_note(f"Only the first {max_count:,} samples are computed." if is_truncated else "")
        if traces == self._request[0] and sample_count <= self._request[1]:
            self._draw()
            return
        self._request = traces, sample_count
        # A kernel is compiled when it is first used, which must not happen on this thread.
        kernels = {_get_kernel_key(trace) for trace in traces}

        def compute(progress: Progress = ignore_progress) -> list[Floats]:
            responses = []
            for trace in traces:
                progress(0)
                responses.append(
                    compute_time_response(_make_processor(trace, sample_count), sample_count, step=self._step)
                )
            return responses

        def show(responses: list[Floats]) -> None:
            self._loaded_kernels |= kernels
            self._responses = list(zip(traces, responses, strict=True))
            self._draw()

        cost = sample_count * sum(
            len(trace.filter.stages) + 8 + min(count_fir_taps(trace.filter), 1000) // 8 for trace in traces
        )
        if kernels <= self._loaded_kernels and cost <= _MAX_SYNCHRONOUS_COST:
            self._worker.cancel()
            show(compute())
        else:
            self._worker.start(compute, show)

    def _draw(self) -> None:
        if not self._responses:
            # The first request is still being computed.
            return
        self.placeholder = ""
        length = low = high = 0.0
        for trace, response in self._responses:
            if trace.stroke is Stroke.BOLD or trace.filter.stability is Stability.STABLE:
                # The round-off of a quantized response need not settle, so its estimate bounds the length.
                estimate = math.ceil(estimate_settling_samples(trace.filter) * trace.filter.ratio)
                is_exact = trace.realization is None and trace.filter.stability is Stability.STABLE
                settling = measure_settling_samples(response[: round(estimate * (1.25 if is_exact else 1))])
                length = max(length, _SETTLED_MARGIN * settling * self._get_sample_period(trace))
                response = response[: math.ceil(_SETTLED_MARGIN * settling)]
                low, high = (
                    float(np.fmin.reduce(response, initial=low)),
                    float(np.fmax.reduce(response, initial=high)),
                )
        computed = max(len(response) * self._get_sample_period(trace) for trace, response in self._responses)
        length = min(round_range(0, length, min_span=0)[1], computed)
        self.set_default_range((-length / 40, length), round_range(low, high, min_span=1e-12))
        curves, frame = self.assign_curves([trace for trace, _ in self._responses]), self.frame
        for curve, (trace, response) in zip(curves, self._responses, strict=True):
            period = self._get_sample_period(trace)
            first, last = (edge / period for edge in frame.x_range)
            indices, highs, lows = compute_outline(
                response, math.floor(first), math.ceil(last) + 1, int(frame.area.width()) + 64
            )
            if curve.stroke is Stroke.BOLD and not self._step:
                curve.stroke = Stroke.STEMS
            curve.set_data(indices * period, highs, lows)

    def _get_sample_period(self, trace: FilterTrace) -> float:
        return 1 / (trace.sample_rate_hz * trace.filter.ratio) if self.state.delay_in_seconds else 1.0


def _make_processor(trace: FilterTrace, sample_count: int) -> Processor:
    """Return the bit-true processor or, if that would take seconds, a float64 FFT of the quantized taps."""
    if trace.realization and sample_count * count_fir_taps(trace.filter) <= _MAX_BIT_TRUE_MULTIPLIES:
        return trace.realization.processor()
    return make_processor(trace.filter)


def _get_kernel_key(trace: FilterTrace) -> Hashable:
    """Traces with equal keys run on the same compiled kernels."""
    target = trace.realization and trace.realization.target
    stages = [stage for stage in trace.filter.stages if not isinstance(stage, Biquad)]
    order = trace.filter.order if target and target.structure is not Structure.CASCADE else None
    return (
        target,
        order,
        bool(trace.filter.sections),
        tuple((type(stage), stage.order, stage.ratio) for stage in stages),
    )
