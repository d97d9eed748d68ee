"""The plots of the Match a curve dialog: the curve with the result, and the filter with its error."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtCore import QPointF, Qt, Signal

from dspcore import Filter
from dspcore.arrays import Floats
from dspcore.curves import CurveSpec, ResponseCurve
from dspcore.design.parametric import clamp, round_significant
from workbench.pages.design.plots.overlays import MatchedRange
from workbench.plots.axis import LOG_FREQUENCY, Axis, Range, compute_rounded_range
from workbench.plots.curve import Stroke
from workbench.plots.plot import Drag, Plot
from workbench.widgets.theme import ColorRole

_POINT_COUNT = 900
_BLANK_DB = (-18.0, 18.0)
_HINT = "Open a measured response, or drop its file here.\nOr draw a curve with the mouse."


class CurvePlot(Plot):
    """The curve at its absolute level. If `is_drawing`, a drag draws the curve or the correction's target."""

    range_dragged = Signal(float, float)
    curve_drawn = Signal(object)
    target_drawn = Signal(object)

    def __init__(self, blank_hz: Range) -> None:
        super().__init__(LOG_FREQUENCY, Axis("Response", "dB"))
        self.raw = self.add_curve("Unsmoothed", ColorRole.MUTED, Stroke.THIN, 0.5)
        self.measured = self.add_curve("Curve", ColorRole.THIRD, Stroke.BOLD)
        self.target = self.add_curve("Target", ColorRole.SECOND, Stroke.DASHED)
        self.result = self.add_curve("Result", ColorRole.ACCENT, Stroke.BOLD)
        self._matched_range = MatchedRange(self)
        for end, edge in enumerate(self._matched_range.edges):
            edge.find_drag = partial(self._make_edge_drag, end)
        self.set_placeholder(_HINT)
        self.is_drawing = True
        self._blank = ResponseCurve(frequencies_hz=blank_hz, gains_db=(0, 0), name="a drawn curve")
        self.spec: CurveSpec | None = None
        self._offset_db = 0.0
        """The offset that aligns the target, or the filter's gain, with the curve's level."""
        self.set_default_range(x=_pad_range(blank_hz), y=_BLANK_DB)

    def show_spec(self, spec: CurveSpec) -> None:
        self.spec, frequencies_hz = spec, _make_grid(spec.curve.range_hz)
        self.set_placeholder("")
        self._matched_range.set_range(spec.matched_hz)
        shape_db = spec.deviation.gain_db(frequencies_hz)
        if spec.correct:
            shape_db = self._compute_target_db(frequencies_hz) - shape_db
        self._offset_db = float(np.median(spec.curve.gain_db(frequencies_hz) - shape_db))
        self.measured.name = "Measured" if spec.correct else "Curve"
        self.measured.set_data(frequencies_hz, shape_db + self._offset_db)
        if spec.smoothing_octaves:
            self.raw.set_data(spec.curve.frequencies_hz, spec.curve.gains_db)
        else:
            self.raw.clear()
        if spec.correct:
            self.target.set_data(frequencies_hz, self._compute_target_db(frequencies_hz) + self._offset_db)
        else:
            self.target.clear()
        first, last = spec.default_range_hz
        view_hz = min(first, spec.matched_hz[0]), max(last, spec.matched_hz[1])
        inside = (frequencies_hz >= view_hz[0]) & (frequencies_hz <= view_hz[1])
        levels = np.r_[self.measured.y[inside], self.target.y[inside] if spec.correct else []]
        middle = float(np.median(levels))
        levels = np.r_[np.maximum(levels, levels.max() - 80), middle - 10, middle + 10]
        self.set_default_range(x=_pad_range(view_hz), y=compute_rounded_range(levels, min_span=20))

    def show_result(self, spec: CurveSpec, filter: Filter) -> None:
        frequencies_hz = self.measured.x[self.measured.x < filter.sample_rate_hz / 2]
        gains_db = filter.gain_db(frequencies_hz) - spec.compute_offset_db(filter)
        self.link.set_sample_rate(filter.sample_rate_hz)
        self.result.name = "Corrected" if spec.correct else "Filter"
        self.result.set_data(
            frequencies_hz,
            gains_db + (self.measured.y[: len(frequencies_hz)] if spec.correct else self._offset_db),
        )

    def find_drag(self, point: QPointF) -> Drag | None:
        if not self.frame.area.contains(point):
            return None
        return self._start_stroke(point) if self.is_drawing else super().find_drag(point)

    def _make_edge_drag(self, end: int, _: QPointF) -> Drag:
        return Drag(partial(self._move_edge, end), cursor=Qt.CursorShape.SizeHorCursor)

    def _move_edge(self, end: int, frequency_hz: float, _: float) -> None:
        if self.spec is not None:
            (low, high), (first, last) = self.spec.matched_hz, self.spec.curve.range_hz
            moved = round_significant(frequency_hz, 2)
            ends = (low, clamp(moved, 1.1 * low, last)) if end else (clamp(moved, first, high / 1.1), high)
            self.range_dragged.emit(*ends)

    def _start_stroke(self, point: QPointF) -> Drag:
        spec = self.spec
        on_target = spec is not None and spec.correct
        curve = self._blank if spec is None else spec.curve
        span_hz, offset_db = curve.range_hz, self._offset_db if on_target else 0.0
        if spec is not None and on_target:
            curve = spec.target or ResponseCurve(
                frequencies_hz=span_hz, gains_db=(0, 0), name="a drawn target"
            )

        def to_curve_point(x: float, y: float) -> tuple[float, float]:
            return clamp(round_significant(x), *span_hz), round(clamp(y, *self.frame.y_range) - offset_db, 2)

        last, is_new = to_curve_point(*self.frame.to_values(point)), True

        def move(x: float, y: float) -> None:
            nonlocal curve, last, is_new
            if is_new or to_curve_point(x, y) != last:
                curve, last, is_new = (
                    curve.with_segment(last, to_curve_point(x, y)),
                    to_curve_point(x, y),
                    False,
                )
                drawn_curve = self.target if on_target else self.measured
                drawn_curve.set_data(curve.frequencies_hz, curve.points[1] + offset_db)

        def finish() -> None:
            move(last[0], last[1] + offset_db)
            (self.target_drawn if on_target else self.curve_drawn).emit(curve)

        return Drag(move, finish, Qt.CursorShape.CrossCursor)

    def _compute_target_db(self, frequencies_hz: Floats) -> Floats:
        target = None if self.spec is None else self.spec.target
        return np.zeros(len(frequencies_hz)) if target is None else target.gain_db(frequencies_hz)


class ErrorPlot(Plot):
    """The error and, for a correction, the target gain and the filter's gain."""

    def __init__(self) -> None:
        super().__init__(LOG_FREQUENCY, Axis("Error", "dB"))
        self.target = self.add_curve("Target", ColorRole.SECOND, Stroke.DASHED)
        self.filter = self.add_curve("Filter", ColorRole.ACCENT, Stroke.BOLD)
        self.error = self.add_curve("Error", ColorRole.BAD, Stroke.THIN)
        self._matched_range = MatchedRange(self)
        self.set_default_range(y=(-3, 3))

    def show_result(self, spec: CurveSpec, filter: Filter) -> None:
        self._matched_range.set_range(spec.matched_hz)
        self.link.set_sample_rate(filter.sample_rate_hz)
        self.y_axis = replace(self.y_axis, name="Correction" if spec.correct else "Error")
        for curve in self.curves:
            curve.clear()
        frequencies_hz, target_db, _ = spec.sample_target(filter.sample_rate_hz)
        level_db = spec.compute_offset_db(filter)
        self.error.set_data(frequencies_hz, filter.gain_db(frequencies_hz) - level_db - target_db)
        if spec.correct:
            self.target.name = "Boost-limited target" if spec.without_boost_limit else "Target"
            self.target.set_data(frequencies_hz, target_db)
            full_range_hz = _make_grid((spec.curve.range_hz[0] / 2, filter.sample_rate_hz / 2))
            self.filter.set_data(full_range_hz, filter.gain_db(full_range_hz) - level_db)
        self.set_default_range(
            y=compute_rounded_range(np.r_[self.error.y, self.target.y, -0.5, 0.5], min_span=1)
        )


def _make_grid(range_hz: Range) -> Floats:
    return np.geomspace(*range_hz, _POINT_COUNT)


def _pad_range(range_hz: Range) -> Range:
    padding = math.pow(range_hz[1] / range_hz[0], 0.025)
    return range_hz[0] / padding, range_hz[1] * padding
