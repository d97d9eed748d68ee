"""The figures of the report."""

import math
from dataclasses import dataclass

import numpy as np

from dspcore.analysis.envelope import Envelope, Quantity, compute_envelope
from dspcore.analysis.root_map import build_root_map
from dspcore.analysis.time_response import (
    compute_time_response,
    estimate_settling_samples,
    measure_settling_samples,
)
from dspcore.codegen.export import Export
from dspcore.design.mask import Span, ToleranceMask
from dspcore.filters.filter import Filter
from dspcore.formats.exporters.svg_chart import FULL_SIZE, Chart, compute_padded_range
from dspcore.realization import Realization

_PLOT_RANGE_DB = 120.0
_MAX_GAIN_DB = 120.0
"""Clips the infinite peak of a pole on the unit circle."""
_ENVELOPE_BIN_COUNT = 400
_MAX_RESPONSE_LENGTH = 1_000_000


@dataclass(frozen=True)
class _View:
    """The filters to draw, in z-order, and their frequency axis."""

    filters: dict[str, Filter]
    mask: ToleranceMask | None
    span: Span
    log: bool

    def compute_curves(self, quantity: Quantity, span: Span | None = None) -> dict[str, Envelope]:
        return {
            style: compute_envelope(
                filter, quantity, *(span or self.span), logarithmic=self.log and span is None
            )
            for style, filter in self.filters.items()
        }


def render_figures(export: Export) -> tuple[str, list[str]]:
    """Return the full-width magnitude figure, and the half-width figures."""
    design, realization = export.design, export.realization
    filters = {"ideal": design.filter} if export.is_quantized else {}
    mask = design.active[0][0].drawn_mask if len(design.active) == 1 else None
    view = _View(filters | {"realized": realization.filter}, mask, *choose_frequency_axis(design.filter))
    half_width_charts = [_plot_passband(view, mask)] if mask else []
    half_width_charts += [
        _plot_phase(view),
        _plot_group_delay(view),
        _plot_roots(view),
        *_plot_time_responses(realization),
    ]
    return _plot_magnitude(view).render_figure(), [chart.render_figure() for chart in half_width_charts]


def choose_frequency_axis(filter: Filter) -> tuple[Span, bool]:
    """Return the range, and whether it is logarithmic because a pole is close to 0 Hz."""
    rate = filter.sample_rate_hz
    if filter.is_multirate:
        low_hz, high_hz = sorted((rate / 2, filter.output_rate_hz / 2))
        return ((low_hz / 50, high_hz), True) if high_hz > 8 * low_hz else ((0.0, high_hz), False)
    distances = [abs(1 - pole) for section in filter.sections for pole in section.poles().tolist()]
    min_pole_hz = max(min(distances, default=1.0), 1e-8) * rate / (2 * math.pi)
    return ((min_pole_hz / 10, rate / 2), True) if min_pole_hz < rate / 60 else ((0.0, rate / 2), False)


def _add_curves(chart: Chart, curves: dict[str, Envelope], scale: float = 1.0) -> Chart:
    for style, curve in curves.items():
        chart.add_curve(
            curve.frequencies_hz, scale * curve.upper, style, None if curve.is_exact else scale * curve.lower
        )
    return chart


def _plot_magnitude(view: _View) -> Chart:
    curves = view.compute_curves(Quantity.GAIN_DB)
    max_db = float(np.clip(max(curve.upper.max() for curve in curves.values()), -1000, _MAX_GAIN_DB))
    range_db = view.mask.attenuation_db + 30 if view.mask else _PLOT_RANGE_DB
    max_db = max(max_db, 0) if view.mask else max_db
    min_db = -range_db if view.mask else max(float(curves["realized"].lower.min()), min(max_db, 0) - range_db)
    y = compute_padded_range(np.array([min(min_db, max_db), max_db]), 1.0)
    chart = Chart("Magnitude, dB", view.span, y, FULL_SIZE, hertz=True, log=view.log)
    _shade_mask(chart, view)
    return _add_curves(chart, curves)


def _plot_passband(view: _View, mask: ToleranceMask) -> Chart:
    rate = view.filters["realized"].sample_rate_hz
    bands = mask.passbands_hz(rate)
    low, high = bands[0][0], bands[-1][1]
    span = (max(low - 0.08 * (high - low), 0.0), min(high + 0.08 * (high - low), rate / 2))
    top_db = mask.find_reference_db(view.filters["realized"])
    chart = Chart(
        "Passband, dB", span, (top_db - 1.5 * mask.ripple_db, top_db + 0.5 * mask.ripple_db), hertz=True
    )
    _shade_mask(chart, view)
    return _add_curves(chart, view.compute_curves(Quantity.GAIN_DB, span))


def _shade_mask(chart: Chart, view: _View) -> None:
    if view.mask is None:
        return
    filter = view.filters["realized"]
    top_db = view.mask.find_reference_db(filter)
    for band in view.mask.list_bands(filter.sample_rate_hz):
        span, limit_db = (band.low_hz, band.high_hz), top_db - band.limit_db
        chart.add_box(span, (top_db if band.is_passband else limit_db, math.inf), "mask")
        if band.is_passband:
            chart.add_box(span, (-math.inf, limit_db), "mask")


def _plot_phase(view: _View) -> Chart:
    curves = view.compute_curves(Quantity.PHASE_RADIANS)
    y = compute_padded_range(
        np.degrees(np.concatenate([curves["realized"].lower, curves["realized"].upper])), 10
    )
    chart = Chart("Phase, degrees", view.span, y, hertz=True, log=view.log)
    return _add_curves(chart, curves, math.degrees(1))


def _plot_group_delay(view: _View) -> Chart:
    curves = view.compute_curves(Quantity.GROUP_DELAY_SAMPLES)
    curve, filter = curves["realized"], view.filters["realized"]
    # A zero rounded off the unit circle causes a spike in the stopband. Exclude it from the axis range.
    gains_db = filter.gain_db(curve.frequencies_hz)
    in_passband = (gains_db > min(gains_db.max(), 0) - 30) | (not filter.has_only_sections)
    y = compute_padded_range(np.concatenate([[0], curve.lower[in_passband], curve.upper[in_passband]]), 1)
    return _add_curves(Chart("Group delay, samples", view.span, y, hertz=True, log=view.log), curves)


def _plot_roots(view: _View) -> Chart:
    maps = {style: build_root_map(filter) for style, filter in view.filters.items()}
    root_values = np.concatenate([maps["realized"].poles.positions, maps["realized"].zeros.positions])
    extent = 1.12 * float(
        np.clip(np.abs(root_values.imag).max(initial=1), np.abs(root_values.real).max(initial=1) / 1.8, 4)
    )
    title_suffix = ", some omitted" * bool(maps["realized"].note)
    chart = Chart.make_square(f"Poles (×) and zeros (○){title_suffix}", extent)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    chart.add_curve(circle.real, circle.imag, "frame")
    for style, plotted_roots in maps.items():
        for roots in (plotted_roots.zeros, plotted_roots.poles):
            for root, count in zip(roots.positions.tolist(), roots.counts.tolist(), strict=True):
                multiplicity = count if style == "realized" else 1
                chart.add_root(root, multiplicity, f"{style} root", is_pole=roots is plotted_roots.poles)
    return chart


def _plot_time_responses(realization: Realization) -> list[Chart]:
    charts = []
    samples = min(estimate_settling_samples(realization.filter), _MAX_RESPONSE_LENGTH)
    for name in ("Impulse", "Step"):
        response = compute_time_response(realization.processor(), samples, step=name == "Step")
        response = response[: measure_settling_samples(response)]
        y = compute_padded_range(np.append(response, 0), 1e-12)
        chart = Chart(
            f"{name} response, by {'output ' * realization.filter.is_multirate}sample",
            (0, len(response) - 1),
            y,
        )
        if len(response) <= 4 * _ENVELOPE_BIN_COUNT:
            chart.add_curve(np.arange(len(response), dtype=np.float64), response, "realized")
        else:
            starts = np.linspace(0, len(response), _ENVELOPE_BIN_COUNT, endpoint=False).astype(np.int64)
            upper, lower = (extreme.reduceat(response, starts) for extreme in (np.fmax, np.fmin))
            chart.add_curve(starts.astype(np.float64), upper, "realized", lower)
        charts.append(chart)
    return charts
