"""The Stages tab: the response of each stage of a rate change, and what aliases into its passband."""

from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from PySide6.QtWidgets import QWidget

from dspcore import Design, Filter
from dspcore.analysis.aliasing import Aliasing, compute_aliasing, split_equivalent
from dspcore.analysis.envelope import Envelope, Quantity, compute_envelope
from dspcore.multirate.spec import ResamplerSpec
from dspcore.progress import Progress
from dspcore.units import format_frequency
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.pages.design.plots.view_state import FilterTrace, ViewState
from workbench.plots.annotations import Boxes
from workbench.plots.axis import FREQUENCY, LOG_FREQUENCY, Axis, Range
from workbench.plots.curve import Stroke
from workbench.plots.plot import Plot
from workbench.widgets.layout import make_row
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole

_STAGE_STYLES = [
    (ColorRole.THIRD, Stroke.DASHED),
    (ColorRole.FOURTH, Stroke.DASH_DOT),
    (ColorRole.WARNING, Stroke.DOTTED),
    (ColorRole.GOOD, Stroke.THIN),
    (ColorRole.MUTED, Stroke.DASHED),
]
_DEFAULT_ATTENUATION_DB, _EXTRA_DEPTH_DB, _MAX_DB = 100, 40, 10
_LOWEST_FRACTION = 0.1
"""Of the lowest rate: where the logarithmic axis starts."""


class _Limits(NamedTuple):
    pass_hz: float
    stop_hz: float
    attenuation_db: float


class RateStagesView(QWidget):
    def __init__(self, document: Document, state: ViewState) -> None:
        super().__init__()
        self._document, self._state = document, state
        self.stages = Plot(LOG_FREQUENCY, Axis("Magnitude", "dB"))
        self.aliasing = Plot(FREQUENCY, Axis("Magnitude", "dB"))
        self._stopband, self._alias_limit = (
            Boxes(self.stages, ColorRole.BAD),
            Boxes(self.aliasing, ColorRole.BAD),
        )
        self._stage_worker, self._alias_worker = Worker(self), Worker(self)
        self.setLayout(row := make_row(self.stages, self.aliasing, spacing=0))
        row.setStretch(0, 3)
        row.setStretch(1, 2)
        self._traces: list[FilterTrace] = []
        self._max_frequencies_hz: list[float] = []
        self.stages.view.sigXRangeChanged.connect(self._sample_stages)
        Refresher(self, self._refresh, document.settled)

    @property
    def is_busy(self) -> bool:
        return self._stage_worker.is_busy or self._alias_worker.is_busy

    def _refresh(self) -> None:
        design, traces = self._document.channel_design, self._state.chain_traces
        filter, limits = design.filter, _find_limits(design)
        self._traces = []
        for plot in (self.stages, self.aliasing):
            plot.set_placeholder("" if filter.is_multirate else "No filter changes the sample rate.")
            plot.link.set_sample_rate(design.sample_rate_hz)
            depth_db = (limits.attenuation_db if limits else _DEFAULT_ATTENUATION_DB) + _EXTRA_DEPTH_DB
            plot.set_default_range(y=(-depth_db, _MAX_DB))
        level = (-limits.attenuation_db, np.inf) if limits else None
        self._stopband.set_boxes([((limits.stop_hz, np.inf), level)] if limits and level else [])
        self._alias_limit.set_boxes([((0, limits.pass_hz), level)] if limits and level else [])
        if not filter.is_multirate:
            self._stage_worker.cancel()
            self._alias_worker.cancel()
            for curve in (*self.stages.curves, *self.aliasing.curves):
                curve.remove()
            return
        low_hz = min(filter.output_rate_hz, *(segment.sample_rate_hz for segment in filter.segments))
        self.stages.set_default_range(x=(_LOWEST_FRACTION * low_hz, filter.equivalent.sample_rate_hz / 2))
        self.aliasing.set_default_range(x=(0, low_hz / 2))
        self._traces = [*_make_stage_traces(filter), *traces]
        # A stage's response repeats at its own rate. Drawing every period would hide the other curves.
        periods_hz = [segment.sample_rate_hz * segment.ratio.numerator for segment in filter.segments]
        self._max_frequencies_hz = [*periods_hz, *[np.inf] * len(traces)][-len(self._traces) :]
        self._sample_stages()
        self._alias_worker.start(partial(_compute_aliasing, traces), partial(self._show_aliasing, traces))

    def _sample_stages(self) -> None:
        if self._traces:
            work = partial(
                _compute_envelopes, self._traces, self._max_frequencies_hz, self.stages.frame.x_range
            )
            self._stage_worker.start(work, partial(self._show_stages, self._traces))

    def _show_stages(self, traces: list[FilterTrace], envelopes: list[Envelope]) -> None:
        for curve in list(self.stages.curves):
            curve.remove()
        for trace, envelope in zip(traces, envelopes, strict=True):
            curve = self.stages.add_curve(trace.name, trace.color_role, trace.stroke)
            curve.set_data(envelope.frequencies_hz, envelope.upper)

    def _show_aliasing(self, traces: list[FilterTrace], results: list[Aliasing]) -> None:
        for curve in list(self.aliasing.curves):
            curve.remove()
        filter = traces[0].filter
        signal = self.aliasing.add_curve("Signal", traces[0].color_role, Stroke.BOLD)
        signal.set_data(results[0].frequencies_hz, results[0].signal_db)
        names = "Worst image" if filter.ratio > 1 else "Worst alias", "Quantized"
        for name, role, result in zip(names, (ColorRole.BAD, ColorRole.SECOND), results, strict=False):
            stroke = Stroke.THIN if result is results[0] else Stroke.DASHED
            self.aliasing.add_curve(name, role, stroke).set_data(result.frequencies_hz, result.alias_db)


def _find_limits(design: Design) -> _Limits | None:
    """Return the limits of the chain's resampler, if it has exactly one."""
    limits = [
        _Limits(*spec.get_edges_hz(filter.sample_rate_hz), spec.attenuation_db)
        for recipe, filter in design.active
        if isinstance(spec := recipe.spec, ResamplerSpec)
    ]
    return limits[0] if len(limits) == 1 else None


def _make_stage_traces(filter: Filter) -> list[FilterTrace]:
    traces: list[FilterTrace] = []
    for segment, factor, style in zip(filter.segments, split_equivalent(filter), cycle(_STAGE_STYLES)):
        up, down = segment.ratio.as_integer_ratio()
        name = (
            f"↑{up}" * (up > 1) + f"↓{down}" * (down > 1)
            or f"At {format_frequency(segment.sample_rate_hz, 3)}"
        )
        traces.append(FilterTrace(f"{len(traces) + 1}: {name}", factor, *style))
    return traces if len(traces) > 1 else []


def _compute_envelopes(
    traces: list[FilterTrace], max_frequencies_hz: list[float], span_hz: Range, progress: Progress
) -> list[Envelope]:
    envelopes = []
    for index, (trace, max_hz) in enumerate(zip(traces, max_frequencies_hz, strict=True)):
        progress(index / len(traces))
        high_hz = min(span_hz[1], max_hz)
        envelopes.append(
            compute_envelope(trace.filter, Quantity.GAIN_DB, span_hz[0], high_hz, logarithmic=True)
        )
    return envelopes


def _compute_aliasing(traces: list[FilterTrace], progress: Progress) -> list[Aliasing]:
    return [compute_aliasing(trace.filter, progress) for trace in traces]
