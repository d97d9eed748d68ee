"""The report's figures of a design and its snapshots. Axes are in Hz and ms, since their rates may differ."""

import math
from collections.abc import Callable
from html import escape

import numpy as np

from dspcore.analysis.envelope import Quantity, compute_envelope
from dspcore.analysis.peaks import compute_outline
from dspcore.analysis.root_map import build_root_map
from dspcore.analysis.time_response import (
    compute_time_response,
    estimate_settling_samples,
    measure_settling_samples,
)
from dspcore.arrays import Floats
from dspcore.design.design import Snapshot
from dspcore.design.mask import Span
from dspcore.filters.filter import Filter
from dspcore.formats.exporters.report_plots import choose_frequency_axis
from dspcore.formats.exporters.svg_chart import FULL_SIZE, Chart, compute_padded_range
from dspcore.processing.filters import make_processor
from dspcore.realization.metrics import get_compared_filter

_COLORS = "#2b7de9", "#e06c00", "#00998a", "#9a5fe0", "#d63a9d", "#a88400", "#7d8896"
"""Legible on both backgrounds. Their count and that of `_DASHES` are coprime, which gives 35 styles."""
_DASHES = "none", "7 4", "2 3", "9 3 2 3", "14 4"
_GAIN_RANGE_DB = 100.0
_DELAY_RANGE_DB = 30.0
_MAX_RESPONSE_LENGTH = 1_000_000
_OUTLINE_BIN_COUNT = 400

type _Curve = tuple[Floats, Floats, Floats | None]
"""x, y, and the lower bound if y is an upper bound."""


def render_comparison(snapshots: list[Snapshot]) -> tuple[str, list[str]]:
    """Return the legend with the full-width figure, and the half-width figures."""
    filters = [get_compared_filter(snapshot.design) for snapshot in snapshots]
    spans, logs = zip(*map(choose_frequency_axis, filters), strict=True)
    log = any(logs)
    span = min(low for low, _ in spans if low or not log), max(high for _, high in spans)

    def plot_response(title: str, quantity: Quantity, get_scale: Callable[[Filter], float]) -> Chart:
        curves: list[_Curve] = []
        visible_values = [np.zeros(1)]
        for filter in filters:
            curve, scale = compute_envelope(filter, quantity, *span, logarithmic=log), get_scale(filter)
            curves.append(
                (curve.frequencies_hz, scale * curve.upper, None if curve.is_exact else scale * curve.lower)
            )
            gains_db = filter.gain_db(curve.frequencies_hz)
            # The gain falls without bound, and the delay has spikes, at a zero in the stopband.
            depth_db = {Quantity.GAIN_DB: _GAIN_RANGE_DB, Quantity.GROUP_DELAY_SAMPLES: _DELAY_RANGE_DB}
            is_visible = np.abs(gains_db - min(gains_db.max(), 0)) < depth_db.get(quantity, math.inf)
            visible_values.append(scale * curve.upper[is_visible])
        y = compute_padded_range(np.concatenate(visible_values), 1e-9)
        size = (FULL_SIZE,) if quantity is Quantity.GAIN_DB else ()
        return _add_curves(Chart(title, span, y, *size, hertz=True, log=log), curves)

    magnitude, *charts = (
        plot_response("Magnitude, dB", Quantity.GAIN_DB, lambda _: 1.0),
        plot_response("Phase, degrees", Quantity.PHASE_RADIANS, lambda _: math.degrees(1)),
        plot_response(
            "Group delay, ms", Quantity.GROUP_DELAY_SAMPLES, lambda filter: 1000 / filter.sample_rate_hz
        ),
        _plot_time_response("Impulse response, by time in ms", filters, step=False),
        _plot_time_response("Step response, by time in ms", filters, step=True),
        *(_plot_roots(snapshot.name, filters[index], index) for index, snapshot in enumerate(snapshots)),
    )
    return _render_legend(snapshots) + magnitude.render_figure(), [chart.render_figure() for chart in charts]


def _render_legend(snapshots: list[Snapshot]) -> str:
    """It also defines the classes by which the figures refer to each design."""
    rules, entries = [], []
    for index, snapshot in enumerate(snapshots):
        color, dashes = _COLORS[index % len(_COLORS)], _DASHES[index % len(_DASHES)]
        rules.append(f".trace{index} {{ stroke: {color}; --fill: {color}; --dashes: {dashes}; }}")
        sample = f'<svg width="44" height="10"><path class="trace trace{index}" d="M0 5h40"/></svg>'
        entries.append(f"<span>{sample}{index + 1}. {escape(snapshot.name)}</span>")
    return f'<style>{" ".join(rules)}</style>\n<p class="legend">{" ".join(entries)}</p>\n'


def _add_curves(chart: Chart, curves: list[_Curve]) -> Chart:
    for index, (x, y, lower) in enumerate(curves):
        chart.add_curve(x, y, f"trace trace{index}", lower)
    return chart


def _plot_roots(name: str, filter: Filter, index: int) -> Chart:
    """Each design has a figure of its own, since roots often coincide."""
    root_map = build_root_map(filter)
    extent = min(float(np.abs(np.r_[root_map.poles.positions, root_map.zeros.positions]).max(initial=1)), 4)
    suffix = ", some omitted" * bool(root_map.note)
    chart = Chart.make_square(f"{name}: poles (×) and zeros (○){suffix}", 1.12 * extent)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    chart.add_curve(circle.real, circle.imag, "frame")
    for roots in (root_map.zeros, root_map.poles):
        for root, count in zip(roots.positions.tolist(), roots.counts.tolist(), strict=True):
            chart.add_root(root, count, f"trace trace{index} root", is_pole=roots is root_map.poles)
    return chart


def _plot_time_response(title: str, filters: list[Filter], *, step: bool) -> Chart:
    def compute_response(filter: Filter, sample_count: int) -> Floats:
        return compute_time_response(
            make_processor(filter), min(sample_count, _MAX_RESPONSE_LENGTH), step=step
        )

    duration_s = max(
        measure_settling_samples(compute_response(filter, estimate_settling_samples(filter)))
        / filter.output_rate_hz
        for filter in filters
    )
    curves: list[_Curve] = []
    for filter in filters:
        response = compute_response(filter, math.ceil(duration_s * filter.sample_rate_hz) + 1)
        indices, upper, lower = compute_outline(response, 0, len(response), _OUTLINE_BIN_COUNT)
        curves.append((1000 * indices / filter.output_rate_hz, upper, lower))
    bounds = [bound for _, *bounds in curves for bound in bounds if bound is not None]
    span: Span = 0, 1000 * duration_s
    return _add_curves(
        Chart(title, span, compute_padded_range(np.concatenate([[0], *bounds]), 1e-12)), curves
    )
