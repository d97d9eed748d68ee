"""The magnitude response, with the mask, the handles, an equalizer's bands and the live spectra."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QKeySequence, QMouseEvent, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QMenu

from dspcore import Design, Recipe
from dspcore.analysis.envelope import Envelope, Quantity
from dspcore.arrays import Floats
from dspcore.design.recipe import MAX_MARKER_COUNT
from dspcore.special import Peak
from dspcore.special.bands import BAND_KINDS
from dspcore.special.equalizers import TunedSection
from workbench.editors.editor import Editor
from workbench.editors.registry import make_editor, make_editors
from workbench.model.document import Document
from workbench.pages.design.chain.edits import ChainEdits
from workbench.pages.design.controls import add_shortcut, make_selected_editor
from workbench.pages.design.plots.handles import (
    HandleDrag,
    HandleItem,
    HandleLayers,
    position_handles,
    round_values_at,
)
from workbench.pages.design.plots.overlays import (
    BandCurves,
    CurveOverlay,
    DragTarget,
    MaskOverlay,
    find_mask_top_db,
)
from workbench.pages.design.plots.ranges import compute_gain_range, compute_passband_ranges
from workbench.pages.design.plots.response import ResponsePlot
from workbench.pages.design.plots.view_state import FilterTrace, ViewState
from workbench.plots.axis import Axis, Range
from workbench.plots.curve import Curve, Markers, Shape, Stroke
from workbench.plots.frame import Frame
from workbench.plots.plot import Drag
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole

_TYPICAL_LEVEL_DB = -45
"""The level of one bin of the live spectrum of noise or music."""
_Q_FACTOR_PER_WHEEL_STEP = 1.15
_MAX_NEW_GAIN_DB = 30.0
_MARGIN_BELOW_BANDS_DB = 8.0


class MagnitudePlot(ResponsePlot):
    def __init__(self, document: Document, state: ViewState) -> None:
        super().__init__(document, state, Quantity.GAIN_DB, Axis("Magnitude", "dB"))
        self._band_curves, self._curve_overlay = BandCurves(self), CurveOverlay(self)
        self.mask_overlay = MaskOverlay(self, self._find_handle_drag)
        self._handles = HandleLayers(self, self._find_handle_drag)
        self._resonances = Markers(self, "", Shape.TICK, ColorRole.SECOND)
        self._hovered: HandleItem | None = None
        self.input_spectrum = self.add_curve("Input", ColorRole.MUTED, Stroke.THIN, 0.7)
        self.output_spectrum = self.add_curve("Output", ColorRole.THIRD, Stroke.BAND, 0.6)
        self._is_met = True
        self._edits = edits = ChainEdits(document)
        self._handle_drag: HandleDrag | None = None
        self._wheel_position: QPointF | None = None
        self._band_actions = [
            add_shortcut(self, text, keys, partial(self._edit_band, callback))
            for text, keys, callback in (
                ("Bypass or restore", ["B", "Space"], edits.toggle_bypass),
                ("Duplicate", ["Ctrl+D"], edits.duplicate),
                ("Remove", ["Del", "Backspace"], edits.remove),
            )
        ]
        Refresher(self, self._update_mask_color, document.evaluation.verdict_changed)
        document.edits.designing_changed.connect(self.redraw)

    @property
    def is_equalizer(self) -> bool:
        """Whether a double click adds a band instead of resetting the zoom."""
        editors = make_editors(self.document.design)
        return any(editor.band for editor in editors) or all(editor.is_equalizer for editor in editors)

    def show_spectra(self, frequencies_hz: Floats, input_db: Floats, output_db: Floats) -> None:
        """Plot the spectra, offset upwards if they would be below the visible range, as for an equalizer."""
        offset_db = 10 * max(math.floor((sum(self.frame.y_range) / 2 - _TYPICAL_LEVEL_DB) / 10), 0)
        for curve, name, levels_db in (
            (self.input_spectrum, "Input", input_db),
            (self.output_spectrum, "Output", output_db),
        ):
            curve.name = f"{name} +{offset_db} dB" if offset_db else name
            curve.set_data(frequencies_hz, levels_db + offset_db)

    def clear_spectra(self) -> None:
        self.input_spectrum.clear()
        self.output_spectrum.clear()

    def refresh(self) -> None:
        super().set_linear_gain(self.state.is_gain_linear)
        self._curve_overlay.refresh()
        self._update_hint()
        super().refresh()

    def assign_curves(self, traces: Sequence[FilterTrace]) -> list[Curve]:
        """Hide the selected band's trace, because `BandCurves` draws that band."""
        curves, is_band = super().assign_curves(traces), make_selected_editor(self.document).band
        for curve, trace in zip(curves, traces, strict=True):
            curve.is_visible = not (is_band and trace.is_member)
        return curves

    def set_linear_gain(self, is_linear: bool) -> None:
        super().set_linear_gain(is_linear)
        self.state.set_linear_gain(is_linear)

    def compute_default_range(self, ideal: Envelope) -> Range:
        design = self.document.channel_design
        if self.state.zooms_to_passband:
            return compute_passband_ranges(design, self.document.recipe, log=self.x_axis.log)[1]
        positions = self.x_axis.to_view(ideal.frequencies_hz)
        uniform = np.linspace(positions[0], positions[-1], 200)
        lower, upper = (np.interp(uniform, positions, bound) for bound in (ideal.lower, ideal.upper))
        min_db, max_db = compute_gain_range(design, np.r_[lower, upper, ideal.upper.max()])
        min_db = max(min_db, _compute_equalizer_floor_db(design, ideal))
        if self.y_axis.is_linear_gain:
            # Padding of several dB would leave half of a linear axis empty.
            levels_db = [min(ideal.upper.max(), max_db), *(i.handle.gain_db or 0 for i in self.get_handles())]
            return -math.inf, math.ceil(2 * max(levels_db) + 1.5) / 2
        levels = np.concatenate(
            [[min_db, max_db], self._band_curves.get_levels_db(), self._curve_overlay.get_levels_db()]
        )
        return 5 * math.floor(levels.min() / 5), 5 * math.ceil(levels.max() / 5)

    def get_handle_points(self) -> list[QPointF]:
        """Return the pixel positions of the selected member's handles."""
        return [item.point for item in self.get_handles() if item.member == self.document.selected_member]

    def get_handles(self) -> list[HandleItem]:
        return position_handles(self.document, self.frame)

    def format_hint(self, width: float) -> str:
        """Return the descriptions of as many gestures as fit in `width` pixels."""
        if not self.is_equalizer:
            return ""
        duplicate = QKeySequence("Ctrl+D").toString(QKeySequence.SequenceFormat.NativeText)
        parts = [
            "Double-click: add a band",
            "Wheel: Q",
            "B: bypass",
            "Del: remove",
            f"{duplicate}: duplicate",
        ]
        texts = ("     ".join(parts[:count]) for count in range(len(parts), 0, -1))
        return next((text for text in texts if self.fontMetrics().horizontalAdvance(text) <= width), "")

    def update_layers(self, frame: Frame) -> None:
        document, design = self.document, self.document.design
        # In a chain the mask limits the selected member alone, so the chain's curve may be anywhere.
        is_alone = (
            len(document.channel_design.active) == 1 and not design.chain[document.selected_member].bypassed
        )
        editor = make_editor(document.edits.latest_recipe, document.member_rate_hz)
        self.mask_overlay.update(editor, find_mask_top_db(document), is_met=self._is_met, is_shaded=is_alone)
        self._band_curves.update(frame)
        marks = document.recipe.find_resonances_hz(document.member_rate_hz, *frame.x_range)
        # If there are too many to mark, the envelope shows them.
        if 0 < len(marks) < MAX_MARKER_COUNT:
            self._resonances.set_data(marks, np.full(len(marks), frame.y_range[1]))
        else:
            self._resonances.clear()
        items = self.get_handles()
        if self.drag is not None:
            key = (document.selected_member, self._handle_drag.grip.handle) if self._handle_drag else None
        else:
            hit = None if self.pointer is None else self._hit_test(self.pointer)
            key = hit and (hit[0].member, hit[0].index)
        self._hovered = next((item for item in items if (item.member, item.index) == key), None)
        self._handles.update(items, key)

    def format_readout(self, x: float, y: float) -> str:
        if (item := self._hovered) is None:
            return "" if self.drag else super().format_readout(x, y)
        handle, member = item.handle, self.document.design.chain[item.member]
        frequency = self.x_axis.format(handle.frequency_hz, 6)
        editor = make_editor(member.recipe, self.document.design.member_filters[item.member].sample_rate_hz)
        if item.number is not None and (band := editor.band):
            gain = "" if editor.band_gain_db is None else f", {self.y_axis.format(editor.band_gain_db)}"
            state = " (bypassed)" if member.bypassed else ""
            return f"{item.number} {band.title}{state}: {frequency}{gain}, Q {band.q:.3g}"
        level = "" if handle.gain_db is None else f", {self.y_axis.format(handle.gain_db)}"
        return f"{handle.label}: {frequency}{level}"

    def _find_handle_drag(self, point: QPointF) -> Drag | None:
        if (hit := self._hit_test(point)) is None:
            return None
        handle_drag = HandleDrag(self, *hit, point)
        if self.drag is None:
            self._handle_drag = handle_drag
        return Drag(handle_drag.move, handle_drag.finish, hit[1].cursor)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        if event is not None:
            self._update_hint()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._handle_drag = None
        if event.button() == Qt.MouseButton.LeftButton:
            self._select_at(event.position())
        super().mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        point = event.position()
        is_free = self.frame.area.contains(point) and self.find_drag(point) is None
        if event.button() == Qt.MouseButton.LeftButton and self.is_equalizer and is_free:
            self._add_band(Peak, point)
            if self.find_drag(point) is not None:
                # The button is still down, so the new band can be dragged at once.
                super().mousePressEvent(event)
        else:
            super().mouseDoubleClickEvent(event)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Over a handle, or during its drag, the wheel sets the filter's Q if it has one."""
        point, factor = event.position(), _Q_FACTOR_PER_WHEEL_STEP ** (event.angleDelta().y() / 120)
        if self.drag is not None:
            if self._handle_drag is not None and _has_q(self._make_latest_editor()):
                self._handle_drag.scale_q(factor)
            return
        # A corner's handle moves with Q, so it stays the wheel's target until the pointer moves.
        is_repeat = self._wheel_position is not None and (point - self._wheel_position).manhattanLength() < 4
        if (is_repeat or self._select_at(point)) and _has_q(editor := self._make_latest_editor()):
            self._wheel_position = point
            self.hold_axes(True)
            merge = "wheel", self.document.selected_member
            self.document.edits.set_recipe("Change Q", lambda: editor.scale_q(factor), merge=merge)
        else:
            self._wheel_position = None
            super().wheelEvent(event)

    def extend_menu(self, menu: QMenu, point: QPointF) -> None:
        if self._select_at(point) and make_selected_editor(self.document).band:
            menu.addActions(self._band_actions)
            self._edits.add_band_actions(menu)
        elif self.frame.area.contains(point):
            kinds = menu.addMenu("Add a band here")
            kinds.setEnabled(self._edits.can_add)
            for kind in BAND_KINDS:
                kinds.addAction(kind.title, partial(self._add_band, kind, point))
        menu.addSeparator()
        super().extend_menu(menu, point)

    def _update_hint(self) -> None:
        self.hint = self.format_hint(self.viewport().width() - 48)
        self.redraw()

    def _add_band(self, kind: type[TunedSection], point: QPointF) -> None:
        frequency_hz, gain_db = round_values_at(self.frame, point)
        rate_hz = self.document.channel_design.filter.output_rate_hz
        editor = make_editor(kind.make_example(rate_hz), rate_hz)
        gain_db = min(max(gain_db, -_MAX_NEW_GAIN_DB), _MAX_NEW_GAIN_DB)
        # The pointer's y sets only a gain. A corner keeps its default Q.
        height_db = gain_db if editor.band_gain_db is not None else editor.get_handles()[0].gain_db or 0.0
        if self._edits.can_add:
            self.hold_axes(self.underMouse())
            self._edits.add(editor.move_handle(0, frequency_hz, height_db))

    def _edit_band(self, callback: Callable[[], object]) -> None:
        if self.drag is None and make_selected_editor(self.document).band:
            self.hold_axes(self.underMouse())
            callback()

    def _select_at(self, point: QPointF) -> bool:
        """Select the member whose handle is at `point`. Return False if there is none."""
        if self._hit_test(point) is None:
            return False
        # Focus loss commits typed text, which must happen before the selection changes.
        self.setFocus()
        if (hit := self._hit_test(point)) is not None:
            self.document.select_member(hit[0].member)
        return hit is not None

    def _update_mask_color(self) -> None:
        checks = self.document.evaluation.verdict.spec_checks
        if self._is_met == any(check.list_violations() for _, check in checks):
            self._is_met = not self._is_met
            self.redraw()

    def _make_latest_editor(self) -> Editor[Recipe]:
        return make_editor(self.document.edits.latest_recipe, self.document.member_rate_hz)

    def _get_selected_handle(self, index: int) -> HandleItem | None:
        key = self.document.selected_member, index
        return next((item for item in self.get_handles() if (item.member, item.index) == key), None)

    def _hit_test(self, point: QPointF) -> tuple[HandleItem, DragTarget] | None:
        """Return the handle at `point`, or the one that the mask edge at `point` moves."""
        if (layer := self.find_layer(point)) is None:
            return None
        if (item := self._handles.items.get(layer)) is not None:
            return item, DragTarget(item.index)
        if (grip := self.mask_overlay.targets.get(layer)) is None:
            return None
        item = self._get_selected_handle(grip.handle)
        return None if item is None else (item, grip)


def _compute_equalizer_floor_db(design: Design, ideal: Envelope) -> float:
    """Return a lower axis limit just below the bands, so that a highpass slope does not compress them.

    Returns -inf unless `design` is an equalizer with a peak or a shelf.
    """
    editors = make_editors(design)
    gains_db = [editor.band_gain_db for editor in editors if editor.band_gain_db is not None]
    if not gains_db or not all(editor.is_equalizer for editor in editors):
        return -math.inf
    centres_hz = [editor.get_edges_hz()[0] for editor in editors if editor.band_gain_db is not None]
    handles_db = [editor.get_handles()[0].gain_db or 0.0 for editor in editors]
    chain_db = np.interp(centres_hz, ideal.frequencies_hz, ideal.lower)
    return float(min(*handles_db, *gains_db, *chain_db)) - _MARGIN_BELOW_BANDS_DB


def _has_q(editor: Editor[Recipe]) -> bool:
    return type(editor).scale_q is not Editor.scale_q
