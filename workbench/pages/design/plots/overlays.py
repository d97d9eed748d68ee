"""The layers of the magnitude plot: the mask, each band's response, and the target curve."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from PySide6.QtCore import QPointF, Qt

from dspcore import Filter, Recipe, SpecError
from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.curves import CurveSpec
from dspcore.realization.quantization.chain import select_designed_members
from workbench.editors.editor import Editor
from workbench.editors.registry import make_editors
from workbench.model.document import Document
from workbench.pages.design.chain.badges import get_band_color, get_band_numbers
from workbench.pages.design.plots.response import ResponsePlot
from workbench.plots.annotations import EVERYWHERE, UNDER_CURVES, Boxes, Line
from workbench.plots.axis import Range
from workbench.plots.curve import Curve, Stroke
from workbench.plots.frame import Frame
from workbench.plots.layer import Color, Drag, Layer
from workbench.plots.plot import Plot
from workbench.widgets.theme import ColorRole

_MIN_GAP_PIXELS = 10


@dataclass(frozen=True)
class DragTarget:
    """The handle that a drag moves, and whether in frequency (x), in level (y) or both."""

    handle: int
    moves_x: bool = True
    moves_y: bool = True

    @property
    def cursor(self) -> Qt.CursorShape:
        if self.moves_x and self.moves_y:
            return Qt.CursorShape.SizeAllCursor
        return Qt.CursorShape.SizeHorCursor if self.moves_x else Qt.CursorShape.SizeVerCursor


class MaskOverlay:
    """The mask's limits as draggable lines, and shading where the response must not be."""

    def __init__(self, plot: Plot, find_drag: Callable[[QPointF], Drag | None]) -> None:
        self._plot, self._find_drag = plot, find_drag
        self.shading = Boxes(plot, opacity=0.11)
        self.targets: dict[Layer, DragTarget] = {}
        self._lines: list[Line] = []

    def update(self, editor: Editor[Recipe], top_db: float, *, is_met: bool, is_shaded: bool) -> None:
        """Draw the mask of the recipe of `editor`, if it has one, with its top at `top_db`."""
        zones = _list_forbidden_zones(editor, top_db)
        self.shading.color_role = color_role = ColorRole.MUTED if is_met else ColorRole.BAD
        self.shading.set_boxes(_separate_from_passband(zones, top_db, self._plot.frame) if is_shaded else [])
        lines: list[tuple[bool, float, Range, DragTarget | None]] = []
        for span, levels, edges_hz in zones:
            handles = list(edges_hz)
            level_db = next(level for level in levels if math.isfinite(level))
            lines += [
                (True, edges_hz[handle], levels, DragTarget(handle, moves_y=False)) for handle in handles
            ]
            lines.append((False, level_db, span, DragTarget(handles[0], moves_x=False) if handles else None))
        while len(self._lines) < len(lines):
            self._lines.append(Line(self._plot, opacity=0.85, z=UNDER_CURVES + 1))
        self.targets = {}
        for line, (is_vertical, value, extent, target) in zip(self._lines, lines, strict=False):
            line.is_vertical, line.value, line.extent, line.color_role = (
                is_vertical,
                value,
                extent,
                color_role,
            )
            line.find_drag = self._find_drag if target else None
            if target:
                self.targets[line] = target
        for line in self._lines[len(lines) :]:
            line.value = None


def _separate_from_passband(
    zones: list[tuple[Range, Range, dict[int, float]]], top_db: float, frame: Frame
) -> list[tuple[Range, Range]]:
    """Return the boxes to shade. Their gap is wider than the curve, which would hide a narrow passband."""
    boxes = [(span, levels) for span, levels, _ in zones]
    # The zone above a passband follows the one below it.
    for index, (span, (low_db, min_pass_db), _) in enumerate(zones):
        if low_db == -math.inf:
            centre = float(frame.to_y_pixels([min_pass_db, top_db]).mean())
            above_db, below_db = (
                frame.to_values(QPointF(0, centre + sign * _MIN_GAP_PIXELS / 2))[1] for sign in (-1, 1)
            )
            boxes[index] = span, (-math.inf, min(min_pass_db, below_db))
            boxes[index + 1] = span, (max(top_db, above_db), math.inf)
    return boxes


def _list_forbidden_zones(
    editor: Editor[Recipe], top_db: float
) -> list[tuple[Range, Range, dict[int, float]]]:
    """Return each zone's frequencies, its levels in dB, and the frequency of each of its handles by index."""
    mask, handles = editor.recipe.drawn_mask, editor.get_handles()
    zones: list[tuple[Range, Range, dict[int, float]]] = []
    for band in mask.list_bands(editor.sample_rate_hz) if mask else ():
        span, limit_db = (band.low_hz, band.high_hz), top_db - band.limit_db
        edges_hz = {
            index: handle.frequency_hz
            for index, handle in enumerate(handles)
            if handle.frequency_hz in span and handle.gain_db == -band.limit_db
        }
        if band.is_passband:
            zones += [(span, (-math.inf, limit_db), edges_hz), (span, (top_db, math.inf), {})]
        else:
            zones.append((span, (limit_db, math.inf), edges_hz))
    return zones


def find_mask_top_db(document: Document) -> float:
    """The level from which the selected mask's limits, and so its handles' gains, are measured."""
    mask = document.edits.latest_recipe.drawn_mask
    return mask.find_reference_db(document.design.member_filters[document.selected_member]) if mask else 0.0


_MIN_VIEW_DB = 15.0
"""The default range includes this either side of 0 dB, as a margin for dragging a band."""
_FLAT_PIXELS = 0.4


class BandCurves:
    """The response of each equalizer band, under that of the chain."""

    def __init__(self, plot: ResponsePlot) -> None:
        self._plot, self.document = plot, plot.document
        self.curves: list[Curve] = []
        self._sampled: dict[Curve, tuple[Filter, bool, Frame]] = {}

    def get_levels_db(self) -> Floats:
        boosts = any(editor.band_gain_db is not None for editor in make_editors(self.document.design))
        return np.array([-_MIN_VIEW_DB, _MIN_VIEW_DB] if boosts else [])

    def update(self, frame: Frame) -> None:
        design, selected = self.document.design, self.document.selected_member
        numbers = {i: n for i, n in get_band_numbers(design).items() if self.document.is_member_shown(i)}
        while len(self.curves) < len(numbers):
            self.curves.append(self._plot.add_curve(stroke=Stroke.THIN))
            self.curves[-1].item.setZValue(UNDER_CURVES + 2)
        for curve, (index, number) in zip(self.curves, numbers.items(), strict=False):
            is_selected, is_bypassed = index == selected, design.chain[index].bypassed
            curve.color_role = ColorRole.MUTED if is_bypassed else get_band_color_function(number)
            curve.stroke = Stroke.DOTTED if is_bypassed else Stroke.THIN
            curve.opacity = 1.0 if is_selected and not is_bypassed else 0.6
            curve.fill_level = 0.0 if is_selected and not is_bypassed else None
            # Only a band that changed is sampled again.
            if self._sampled.get(curve) != (key := (design.member_filters[index], is_selected, frame)):
                self._sampled[curve] = key
                curve.set_data(*_sample_band(*key))
        for curve in self.curves[len(numbers) :]:
            self._sampled.pop(curve, None)
            curve.clear()


@cache
def get_band_color_function(number: int) -> Color:
    """Cached, since a layer compares its colour by identity."""
    return partial(get_band_color, number)


def _sample_band(filter: Filter, is_complete: bool, frame: Frame) -> tuple[Floats, Floats]:
    """Unless `is_complete`, omit the segments at 0 dB, where all bands would overlap."""
    low_hz, high_hz = max(frame.x_range[0], 0.0), min(frame.x_range[1], filter.sample_rate_hz / 2)
    if not low_hz < high_hz:
        return np.empty(0), np.empty(0)
    frequencies_hz = make_frequency_grid(filter, low_hz, high_hz, count=160 if is_complete else 96)
    gains_db = filter.gain_db(frequencies_hz)
    if not is_complete:
        is_nonzero = np.abs(frame.to_y_pixels(gains_db) - frame.to_y_pixels(0.0)) > _FLAT_PIXELS
        gains_db = np.where(np.convolve(is_nonzero, [1, 1, 1], "same") == 0, np.nan, gains_db)
    return frequencies_hz, gains_db


class CurveOverlay:
    """The target curve and the error. The target is at the chain's level, since only its shape is checked.

    The gain of members that are exempt from it is added, so that it overlays the whole chain's response.
    A correction also shows the measurement, about 0 dB, and its sum with the gain of the covered members.
    """

    def __init__(self, plot: ResponsePlot) -> None:
        self.plot, self.document = plot, plot.document
        self.measured = plot.add_curve("Measured", ColorRole.MUTED, Stroke.DASH_DOT)
        self.predicted = plot.add_curve("Predicted", ColorRole.GOOD, Stroke.LONG_DASHED)
        self.target = plot.add_curve("Target", ColorRole.TEXT, Stroke.DOTTED)
        self.error = plot.add_curve("Error", ColorRole.BAD, Stroke.THIN, 0.9)
        self.matched_range = MatchedRange(plot)

    def refresh(self) -> None:
        design, samples = self.document.channel_design, None
        self.matched_range.set_range(design.spec.matched_hz if isinstance(design.spec, CurveSpec) else None)
        with suppress(SpecError):
            samples = (
                design.spec.sample_target(design.filter.output_rate_hz)
                if isinstance(design.spec, CurveSpec)
                else None
            )
        self.measured.clear()
        self.predicted.clear()
        if samples is None:
            self.target.clear()
            self.error.clear()
            return
        frequencies_hz, target_db, weights = samples
        covered, exempt_db = design.spec_members, np.zeros(len(frequencies_hz))
        # The last of these is the quantized filter, if that differs.
        gains_db = self.plot.state.chain_traces[-1].filter.gain_db(frequencies_hz)
        if exempt := frozenset(range(len(design.active))) - covered:
            gains_db, exempt_db = (
                select_designed_members(design, part).gain_db(frequencies_hz) for part in (covered, exempt)
            )
        errors_db = gains_db - target_db
        level_db = errors_db @ weights
        self.target.set_data(frequencies_hz, target_db + level_db + exempt_db)
        self.error.set_data(frequencies_hz, errors_db - level_db)
        if isinstance(design.spec, CurveSpec) and design.spec.correct:
            measured_db = design.spec.compute_measured_db(frequencies_hz)
            self.measured.set_data(frequencies_hz, measured_db)
            self.predicted.set_data(frequencies_hz, measured_db + gains_db)

    def get_levels_db(self) -> Floats:
        return np.concatenate(
            [
                np.maximum(self.target.y, -100),
                np.clip(np.r_[self.measured.y, self.predicted.y], -30, 30),
                np.clip(self.error.y, -6, 6),
            ]
        )


class MatchedRange:
    """Shades the frequencies outside a range, and marks its two edges."""

    def __init__(self, plot: Plot) -> None:
        self._shading = Boxes(plot)
        self.edges = [Line(plot, opacity=0.6, z=UNDER_CURVES + 1) for _ in range(2)]

    def set_range(self, range_hz: Range | None) -> None:
        spans = [] if range_hz is None else [(-math.inf, range_hz[0]), (range_hz[1], math.inf)]
        self._shading.set_boxes([(span, EVERYWHERE) for span in spans])
        for edge, frequency_hz in zip(self.edges, range_hz or (None, None), strict=True):
            edge.set_value(frequency_hz)
