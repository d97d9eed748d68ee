"""The base classes of the response plots. All frequency plots of the page share one x range."""

from collections.abc import Sequence

from PySide6.QtCore import QPointF
from PySide6.QtWidgets import QMenu

from dspcore import Filter
from dspcore.analysis.envelope import Envelope, Quantity, compute_envelope
from dspcore.arrays import Floats
from dspcore.progress import Progress, ignore_progress
from workbench.model.document import Document
from workbench.model.evaluation import count_fir_taps
from workbench.model.worker import Worker
from workbench.pages.design.controls import add_check_action
from workbench.pages.design.plots.view_state import FilterTrace, ViewState
from workbench.plots.axis import LOG_FREQUENCY, Axis, Range
from workbench.plots.cursors import Readings
from workbench.plots.curve import Curve
from workbench.plots.plot import Plot
from workbench.widgets.fields import Choice
from workbench.widgets.form import Form
from workbench.widgets.refresher import Refresher


class TracedPlot(Plot):
    def __init__(self, document: Document, state: ViewState, x_axis: Axis, y_axis: Axis) -> None:
        super().__init__(x_axis, y_axis)
        self.document, self.state = document, state
        self.trace_curves: list[Curve] = []
        self._reset_count = state.reset_count
        document.edits.error_changed.connect(self._update_dimming)

    def assign_curves(self, traces: Sequence[FilterTrace]) -> list[Curve]:
        """Return one curve for each trace, in its style, and clear the unused curves."""
        while len(self.trace_curves) < len(traces):
            self.trace_curves.append(self.add_curve())
        for curve, trace in zip(self.trace_curves, traces, strict=False):
            curve.name, curve.color_role, curve.stroke = trace.name, trace.color_role, trace.stroke
        for unused in self.trace_curves[len(traces) :]:
            unused.clear()
        return self.trace_curves[: len(traces)]

    def set_default_range(self, x: Range | None = None, y: Range | None = None) -> None:
        """During a drag, keep a range that still contains the curve, so that the axes do not flicker."""
        if self.state.is_in_drag and not self.holds_axes:
            x, y = _ignore_if_contained(x, self.frame.x_range), _ignore_if_contained(y, self.frame.y_range)
        super().set_default_range(x, y)

    def apply_zoom_reset(self) -> None:
        """Reset the zoom if that was requested for all plots since the last call."""
        if self._reset_count != self.state.reset_count:
            self._reset_count = self.state.reset_count
            super().reset_zoom()

    def add_time_unit_row(self, form: Form) -> None:
        unit = Choice([(False, "Samples"), (True, "Seconds")])
        unit.set_value(self.state.delay_in_seconds)
        unit.edited.connect(lambda: self.state.set_delay_in_seconds(unit.value()))
        form.add_row("time_unit", "Time unit", unit, tooltip="For the delay and time response plots.")

    def add_time_unit_action(self, menu: QMenu) -> None:
        add_check_action(
            menu, "Times in seconds", self.state.delay_in_seconds, self.state.set_delay_in_seconds
        )

    def _update_dimming(self) -> None:
        self.set_dimmed(self.document.edits.error is not None)


def _ignore_if_contained(requested: Range | None, current: Range) -> Range | None:
    """Return None if `requested` lies within `current` and fills over half of it, else `requested`."""
    if requested is None:
        return None
    span = current[1] - current[0]
    is_within = current[0] - span / 50 <= requested[0] and requested[1] <= current[1] + span / 50
    return None if is_within and requested[1] - requested[0] > span / 2 else requested


_MAX_SYNCHRONOUS_TAP_COUNT = 3000
"""About 10 ms of work. Longer filters are sampled on a worker, while the previous curves remain."""

_SIGNIFICANT_RANGE_DB = 30

_Sampling = tuple[Filter, Range, bool]
"""The filter, the frequencies, and whether they are spaced logarithmically."""


class ResponsePlot(TracedPlot):
    """Curves are resampled for the visible range, so zooming in reveals detail."""

    def __init__(self, document: Document, state: ViewState, quantity: Quantity, y_axis: Axis) -> None:
        super().__init__(document, state, LOG_FREQUENCY, y_axis)
        self.quantity = quantity
        self.set_link(state.frequency_link)
        self._traces: dict[Curve, FilterTrace] = {}
        self._sampled: dict[_Sampling, Envelope] = {}
        self._worker = Worker(self)
        self.view.changed_by_user.connect(self._publish_zoom)
        self.axes_held.connect(state.hold_frequencies)
        Refresher(self, self.refresh, state.changed)

    def compute_default_range(self, ideal: Envelope) -> Range:
        """Return the default range of the y axis."""
        raise NotImplementedError

    def convert_units(self, trace: FilterTrace, frequencies_hz: Floats, values: Floats) -> Floats:
        return values

    def refresh(self) -> None:
        state, span = self.state, self.state.frequencies_hz
        self.apply_zoom_reset()
        self.set_log_x(state.log_frequency)
        self.set_default_range(x=span)
        traces, quantity, log = state.traces, self.quantity, state.log_frequency
        # Snapshots, and all curves at the end of a drag, are not sampled again.
        cached = {key: self._sampled.get(key) for key in ((trace.filter, span, log) for trace in traces)}

        def sample(progress: Progress = ignore_progress) -> dict[_Sampling, Envelope]:
            sampled = {}
            for key, samples in cached.items():
                progress(0)
                sampled[key] = samples or compute_envelope(key[0], quantity, *span, logarithmic=log)
            return sampled

        def show(sampled: dict[_Sampling, Envelope]) -> None:
            self._sampled = sampled
            self._draw(traces, [sampled[trace.filter, span, log] for trace in traces])

        if (
            sum(count_fir_taps(key[0]) for key, samples in cached.items() if samples is None)
            > _MAX_SYNCHRONOUS_TAP_COUNT
        ):
            self._worker.start(sample, show)
        else:
            self._worker.cancel()
            show(sample())

    def _draw(self, traces: list[FilterTrace], envelopes: list[Envelope]) -> None:
        self._traces = dict(zip(self.assign_curves(traces), traces, strict=True))
        comparisons, ranges = self.state.comparisons, list[Range]()
        for (curve, trace), samples in zip(self._traces.items(), envelopes, strict=True):
            upper = self.convert_units(trace, samples.frequencies_hz, samples.upper)
            lower = (
                upper
                if samples.is_exact
                else self.convert_units(trace, samples.frequencies_hz, samples.lower)
            )
            curve.set_data(samples.frequencies_hz, upper, None if lower is upper else lower)
            # A member's gain or delay may far exceed the chain's, whose curve would then be compressed.
            is_compared = any(trace is other for other in comparisons) or (
                trace.is_member and self.quantity is Quantity.PHASE_RADIANS
            )
            if (
                len(upper)
                and not self.holds_axes
                and (is_compared or trace.filter is self.document.channel_design.filter)
            ):
                # Quantized zeros put spikes in the delay of a stopband, so those do not set the range.
                gains_db = trace.filter.gain_db(samples.frequencies_hz) if trace.reference else None
                used = slice(None) if gains_db is None else gains_db >= gains_db.max() - _SIGNIFICANT_RANGE_DB
                ranges.append(
                    self.compute_default_range(
                        Envelope(samples.frequencies_hz[used], lower[used], upper[used])
                    )
                )
        if ranges:
            self.set_default_range(y=(min(low for low, _ in ranges), max(high for _, high in ranges)))

    def reset_zoom(self) -> None:
        self.state.reset_zoom()

    def read_curves(self, x: float) -> Readings:
        """Evaluate each filter at `x`, without interpolation. The design's own curves come first."""
        readings = []
        for curve in reversed(self.visible_curves):
            trace = None if self._worker.is_busy else self._traces.get(curve)
            value = curve.read_value(x) if trace is None else self._evaluate(trace, x)
            readings += [] if value is None else [(curve, value)]
        own_names = [trace.name for trace in self.state.chain_traces]
        return sorted(readings, key=lambda reading: [*own_names, reading[0].name].index(reading[0].name))

    def _evaluate(self, trace: FilterTrace, frequency_hz: float) -> float | None:
        """Return None outside 0 Hz to Nyquist."""
        low_hz, high_hz = frequency_hz * (1 - 1e-12), frequency_hz or 1e-12 * trace.filter.sample_rate_hz
        samples = compute_envelope(trace.filter, self.quantity, low_hz, high_hz)
        values = self.convert_units(trace, samples.frequencies_hz, samples.upper)
        return float(values[-1 if frequency_hz else 0]) if len(values) else None

    def extend_axes_form(self, form: Form) -> None:
        scale = Choice([(True, "Logarithmic"), (False, "Linear")])
        scale.set_value(self.state.log_frequency)
        scale.edited.connect(lambda: self.state.set_log_frequency(scale.value()))
        form.add_row(
            "frequency_scale", "Frequency scale", scale, tooltip="For all of the page's frequency plots."
        )

    def extend_menu(self, menu: QMenu, point: QPointF) -> None:
        add_check_action(menu, "Log frequency axis", self.state.log_frequency, self.state.set_log_frequency)

    def _publish_zoom(self, axes: list[bool]) -> None:
        if axes[0]:
            self.state.zoom_frequencies(self.frame.x_range)
