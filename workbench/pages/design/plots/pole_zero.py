"""The z-plane: the ideal and the quantized poles and zeros of any design, and editing them by hand."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QKeyEvent, QMouseEvent
from PySide6.QtWidgets import QMenu

from dspcore import Filter, Stability, Structure
from dspcore.analysis.root_map import NO_ROOTS, RootMap, build_root_map, find_root_owner
from dspcore.arrays import Complexes
from dspcore.design.parametric import round_significant
from dspcore.realization.quantization.chain import is_response_unchanged
from dspcore.special import Root
from dspcore.special.pole_zero import RootId
from dspcore.units import format_frequency
from workbench.context import Context
from workbench.model.edits import DRAG
from workbench.model.evaluation import count_fir_taps
from workbench.model.worker import Worker
from workbench.pages.design.controls import make_tool_button
from workbench.pages.design.editors.root_editor import get_root_editor, get_root_noun
from workbench.pages.design.plots.markers import HIT_PIXELS, RootMarkers, find_nearest_marker
from workbench.pages.design.plots.view_state import FilterTrace, ViewState
from workbench.plots.annotations import Text
from workbench.plots.axis import FREQUENCY, Axis
from workbench.plots.cursors import CURSOR_NAMES
from workbench.plots.curve import Curve, Markers, Shape, Stroke
from workbench.plots.frame import Frame
from workbench.plots.plot import Drag, Plot
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole

ROOT_SHORTCUTS = [
    ("Drag a pole or zero", "Move it, after Edit; a zero sticks to the unit circle"),
    ("Ctrl+drag", "Slide it along the unit circle"),
    ("P, Z", "Add a pair of poles or zeros at the pointer"),
    ("S, R, Delete", "Snap the selected root to the circle, reflect it, delete it"),
]

_OWN_TITLES = ("Poles", "Zeros"), ("Quantized poles", "Quantized zeros")
_COMPARISON_SHAPES = (
    (Shape.ASTERISK, Shape.SQUARE),
    (Shape.SPOKES_UP, Shape.TRIANGLE),
    (Shape.SPOKES_DOWN, Shape.TRIANGLE_DOWN),
    (Shape.SPOKES_LEFT, Shape.TRIANGLE_LEFT),
)
"""Poles are made of lines, and zeros are outlines."""
_MARGIN = 1.14
_MAX_DEFAULT_EXTENT = 4.0
"""More distant roots are excluded from the default range, to keep the unit circle legible."""
_SNAP_PIXELS = 3.0
_DEAD_ZONE_PIXELS = 3.0
_MAX_HIGHLIGHT_COUNT = 64
_MAX_SYNCHRONOUS_TAP_COUNT = 48
"""The zeros of a longer filter are computed on a worker."""


class PoleZeroPlot(Plot):
    def __init__(self, context: Context, state: ViewState) -> None:
        super().__init__(Axis("Real part"), Axis("Imaginary part"))
        self._state = state
        self.set_link(state.frequency_link)
        self._document = document = context.document
        self._editor = get_root_editor(document)
        self._worker = Worker(self)
        self._is_outdated, self._rate_hz = False, document.member_rate_hz
        self._comparison_roots: dict[Filter, RootMap] = {}
        self.title_role = ColorRole.BAD
        self._is_constrained_to_circle = False
        self.setAccessibleName("Poles and zeros in the z-plane")
        self.view.lock_aspect()
        self._unit_circle = self.add_curve("", ColorRole.MUTED, Stroke.THIN, 0.8)
        self._circle_frame: Frame | None = None
        self._unstable_poles, self._section_roots, self._selected_roots = (
            Markers(self, "", Shape.HALO, color_role, 0.28)
            for color_role in (ColorRole.BAD, ColorRole.HIGHLIGHT, ColorRole.ACCENT)
        )
        self._selected_roots.is_exported = False
        self.poles = RootMarkers(self, "Poles", Shape.CROSS, ColorRole.ACCENT)
        self.zeros = RootMarkers(self, "Zeros", Shape.RING, ColorRole.ACCENT)
        self.realized_poles = RootMarkers(self, "Quantized poles", Shape.PLUS, ColorRole.SECOND)
        self.realized_zeros = RootMarkers(self, "Quantized zeros", Shape.DIAMOND, ColorRole.SECOND)
        self._own_markers = [self.poles, self.zeros, self.realized_poles, self.realized_zeros]
        self.comparison_markers: list[RootMarkers] = []
        """The poles and then the zeros of each comparison."""
        self._cursor_rays = [self.add_curve("", ColorRole.HIGHLIGHT, s) for s in (Stroke.THIN, Stroke.DASHED)]
        self._cursor_labels = [Text(self, ColorRole.HIGHLIGHT) for _ in CURSOR_NAMES]
        self.edit_button = make_tool_button(
            "Edit",
            "Turn the selected filter into poles and zeros that you can drag. Undo turns it back.",
            lambda: self._editor.convert_selection(self),
        )
        self.edit_button.setAccessibleName("Edit poles and zeros")
        self.edit_button.setParent(self)
        self.edit_button.setFont(self.font())
        self.edit_button.setStyleSheet("padding: 0 2px")
        self.edit_button.resize(self.edit_button.sizeHint().width(), self.fontMetrics().height() + 4)
        self.clicked.connect(self._select_at)
        self._editor.selection_changed.connect(self.redraw)
        self._refresher = Refresher(self, self._refresh, state.changed, document.edits.error_changed)
        document.replaced.connect(self.reset_zoom)

    def _refresh(self) -> None:
        document = self._document
        member = document.design.member_filters[document.selected_member]
        bypassed = document.design.chain[document.selected_member].bypassed
        # A z-plane has one sample rate.
        design = document.channel_design.segments[document.segment_index]
        # A bypassed member is shown while it is selected, so that it can be seen and edited.
        shares_plane = (
            member.output_rate_hz
            == design.sample_rate_hz
            == design.filter.output_rate_hz
            == member.sample_rate_hz
        )
        plotted = (
            replace(member, stages=design.filter.stages * shares_plane + member.stages)
            if bypassed
            else design.filter
        )
        self._rate_hz = plotted.equivalent.sample_rate_hz
        realization = None if is_response_unchanged(design) else document.evaluation.segment_realization
        filters = (
            plotted,
            member if len(plotted.stages) > len(member.stages) else None,
            realization.filter if realization else None,
        )
        self.title = "Unstable" * ((realization or design).filter.stability is Stability.UNSTABLE)
        _set_positions(self._section_roots, self._get_section_roots())
        self.edit_button.setVisible(self._editor.recipe is None)
        self.header_inset = (self.edit_button.width() + 6) * (self._editor.recipe is None)
        self.set_dimmed(document.edits.error is not None)

        # The roots of a multirate chain belong to the z-plane of its equivalent rate only.
        comparisons = [
            trace
            for trace in self._state.comparisons
            if not trace.is_other_channel
            and not (trace.filter.is_multirate and trace.filter.equivalent.sample_rate_hz != self._rate_hz)
        ]
        cached = self._comparison_roots
        tap_count = sum(
            map(count_fir_taps, [plotted, *(t.filter for t in comparisons if t.filter not in cached)])
        )

        def find(_: object = None) -> tuple[list[RootMap | None], dict[Filter, RootMap]]:
            others = {
                trace.filter: cached.get(trace.filter) or build_root_map(trace.filter)
                for trace in comparisons
            }
            return [build_root_map(filter) if filter else None for filter in filters], others

        def show(result: tuple[list[RootMap | None], dict[Filter, RootMap]]) -> None:
            self._comparison_roots = result[1]
            self._show_comparisons(comparisons)
            self._show_roots(result[0])

        # Do not restart a running computation, or no result would arrive during a drag.
        self._is_outdated = self._worker.is_busy and tap_count > _MAX_SYNCHRONOUS_TAP_COUNT
        if tap_count <= _MAX_SYNCHRONOUS_TAP_COUNT:
            self._worker.cancel()
            show(find())
        elif not self._is_outdated:
            self._worker.start(find, show)

    def _show_comparisons(self, traces: list[FilterTrace]) -> None:
        markers = self.comparison_markers
        while len(markers) < 2 * len(traces):
            shapes = _COMPARISON_SHAPES[len(markers) // 2 % len(_COMPARISON_SHAPES)]
            for part, shape in zip(("poles", "zeros"), shapes, strict=True):
                markers.append(RootMarkers(self, "", shape, ColorRole.MUTED))
                markers[-1].part, markers[-1].shows_multiplicity = part, False
                markers[-1].item.setZValue(-1)
            markers[-2].zero_shape = shapes[1]
        for index, trace in enumerate(traces):
            root_map = self._comparison_roots[trace.filter]
            for series, roots in zip(markers[2 * index :], (root_map.poles, root_map.zeros), strict=False):
                series.name, series.color_role = trace.name, trace.color_role
                if series.roots is not roots:
                    series.set_roots(roots)
        for series in markers[2 * len(traces) :]:
            series.set_roots(NO_ROOTS)
        # Beside other designs, the design's own roots are listed under its name too.
        names = [trace.name for trace in self._state.chain_traces]
        pairs = (self.poles, self.zeros), (self.realized_poles, self.realized_zeros)
        for (poles, zeros), name, titles in zip(pairs, (names[0], names[-1]), _OWN_TITLES, strict=True):
            poles.name, zeros.name = (name, name) if traces else titles
            poles.part, zeros.part = ("poles", "zeros") if traces else ("", "")
            poles.zero_shape = zeros.shape if traces else None

    def _show_roots(self, maps: list[RootMap | None]) -> None:
        """`maps` has the roots of the ideal filter, of the selected member and of the quantized filter."""
        ideal, member_roots, realized = maps
        assert ideal is not None
        self.poles.set_roots(ideal.poles, ideal.poles.is_in(member_roots.poles) if member_roots else None)
        self.zeros.set_roots(ideal.zeros, ideal.zeros.is_in(member_roots.zeros) if member_roots else None)
        self.realized_poles.set_roots(realized.poles if realized else NO_ROOTS)
        self.realized_zeros.set_roots(realized.zeros if realized else NO_ROOTS)
        rate_note = (
            f"At {format_frequency(self._rate_hz)}. " * self._document.channel_design.filter.is_multirate
        )
        self.note = (rate_note + ideal.note).strip()
        poles = ideal.poles.positions.tolist() + self.realized_poles.roots.positions.tolist()
        _set_positions(self._unstable_poles, [p for p in poles if abs(p) > 1 + 1e-12][:_MAX_HIGHLIGHT_COUNT])
        compared = [root for series in self.comparison_markers for root in series.roots.positions.tolist()]
        sizes = (
            max(abs(root.real), abs(root.imag)) for root in poles + ideal.zeros.positions.tolist() + compared
        )
        max_size = max([1.0, *(size for size in sizes if size <= _MAX_DEFAULT_EXTENT)])
        # Quantized to eighths, so that small edits do not rescale the axes.
        extent = _MARGIN * math.ceil(8 * max_size - 0.5) / 8
        self.set_default_range((-extent, extent), (-extent, extent))
        if self._is_outdated:
            self._refresher.request()

    def _get_section_roots(self) -> Complexes:
        index = self._document.selected_section
        realization = None if index is None else self._document.evaluation.segment_realization
        if index is None or realization is None or index >= len(realization.sections):
            return NO_ROOTS.positions
        section = realization.sections[index]
        # A parallel branch's zeros are not the filter's.
        in_series = realization.target.structure is Structure.CASCADE
        roots = np.concatenate([section.poles(), section.zeros() if in_series else []])
        return np.asarray(roots[roots != 0])

    def update_layers(self, frame: Frame) -> None:
        if frame != self._circle_frame:
            self._circle_frame = frame
            # Only the arc near the view, so that it stays smooth at any zoom.
            centre = complex(sum(frame.x_view), sum(frame.y_view)) / 2
            size = math.hypot(frame.x_view[1] - frame.x_view[0], frame.y_view[1] - frame.y_view[0])
            angles = cmath.phase(centre) + np.linspace(-1, 1, 257) * min(math.pi, 4 * size)
            _set_positions(self._unit_circle, np.exp(1j * angles))
        if not self.is_exporting:
            self.edit_button.move(round(frame.area.right()) - self.edit_button.width(), 1)
        recipe, selected = self._editor.recipe, self._editor.selected
        z = None if recipe is None or selected is None else recipe.roots[selected].place
        _set_positions(self._selected_roots, [] if z is None else list({z, z.conjugate()}))
        self.poles.update_labels()
        self.zeros.update_labels()
        # A frequency cursor is an angle here.
        for name, hz, ray, label in zip(
            CURSOR_NAMES, self.link.cursors, self._cursor_rays, self._cursor_labels, strict=True
        ):
            z = cmath.rect(1, math.tau * (hz or 0.0) / self._rate_hz)
            _set_positions(ray, [] if hz is None else [0, z])
            label.set_text("" if hz is None else name, z.real, z.imag)

    def toggle_cursors(self) -> None:
        if self.link.has_cursors:
            self.link.clear_cursors()
        else:
            low_hz, high_hz = self._state.frequencies_hz
            self.link.set_cursor(
                0, round_significant(math.sqrt(low_hz * high_hz) if low_hz > 0 else high_hz / 2, 2)
            )

    def format_readout(self, x: float, y: float) -> str:
        z, prefix = complex(x, y), ""
        if hit := find_nearest_marker(self._own_markers + self.comparison_markers, self.frame.to_point(x, y)):
            markers, index = hit
            z, count = complex(markers.roots.positions[index]), markers.roots.counts[index]
            name = f"{markers.name} {markers.part}" if markers.part else markers.name
            prefix = (
                f"{count:,} {name if markers.part else name.lower()}   " if count > 1 else f"{name[:-1]}   "
            )
        frequency_hz = abs(cmath.phase(z)) / math.tau * self._rate_hz
        # Enough digits to show the distance from the circle.
        digits = 3 + (min(max(-math.floor(math.log10(abs(abs(z) - 1) or 1)), 0), 9) if prefix else 0)
        axis = FREQUENCY.with_frequency_unit(self.link.frequency_unit, self.link.sample_rate_hz)
        return f"{prefix}{axis.format(frequency_hz)}   r {abs(z):.{digits}g}"

    def find_root(self, point: QPointF) -> RootId | None:
        """Return the editable root at pixel `point`. In a tie, the selected one wins."""
        recipe, frame = self._editor.recipe, self.frame
        roots = {} if recipe is None else recipe.roots
        positions = np.array([root.place for root in roots.values()], np.complex128)
        imaginary = positions.imag if frame.to_values(point)[1] >= 0 else -positions.imag
        distances = np.hypot(
            frame.to_x_pixels(positions.real) - point.x(), frame.to_y_pixels(imaginary) - point.y()
        )
        candidates = [
            (distance, root_id)
            for distance, root_id in zip(distances, roots, strict=True)
            if distance <= HIT_PIXELS
        ]
        selected = self._editor.selected
        return min(candidates, key=lambda pair: pair[0] - (pair[1] == selected))[1] if candidates else None

    def find_drag(self, point: QPointF) -> Drag | None:
        root_id, recipe = self.find_root(point), self._editor.recipe
        if root_id is None or recipe is None:
            return None
        start, z = complex(*self.frame.to_values(point)), recipe.roots[root_id].place
        offset = (z if start.imag >= 0 else z.conjugate()) - start
        pixel = (self.frame.x_view[1] - self.frame.x_view[0]) / self.frame.area.width()
        has_moved = False

        def move(x: float, y: float) -> None:
            # Dead zone: a click with slight pointer movement selects a root without moving it.
            nonlocal has_moved
            has_moved = has_moved or abs(complex(x, y) - start) >= _DEAD_ZONE_PIXELS * pixel
            if has_moved:
                self._editor.move(
                    lambda old: self._move_root(old, root_id, complex(x, y) + offset, pixel), DRAG
                )

        return Drag(move, self._document.edits.end_gesture)

    def _move_root(self, old: Root, root_id: RootId, z: complex, pixel: float) -> Root:
        root, rate_hz = Root.at(z, paired=old.paired), self._rate_hz
        # Round to a hundredth of a pixel, for readable values.
        digits = 2 - math.floor(math.log10(pixel))
        normalized_frequency = (
            min(round_significant(root.cycles * rate_hz, max(digits, 3)) / rate_hz, 0.5)
            if old.paired
            else root.cycles
        )
        root = replace(root, radius=round(root.radius, digits), cycles=normalized_frequency)
        # Poles do not snap: the useful ones are within a pixel of the circle, and must stay inside it.
        snaps = not root_id.is_pole and abs(root.radius - 1) <= _SNAP_PIXELS * pixel
        return replace(root, radius=1.0) if snaps or self._is_constrained_to_circle else root

    def _select_at(self, x: float, y: float) -> None:
        """A click on a root selects the member and the section that it belongs to."""
        point, document = self.frame.to_point(x, y), self._document
        if self.find_root(point) is not None:
            return
        hit = find_nearest_marker(self._own_markers, point)
        if hit is None:
            document.select_section(None)
            return
        markers, index = hit
        z, is_pole = complex(markers.roots.positions[index]), markers in (self.poles, self.realized_poles)
        design, realization = document.design, document.evaluation.segment_realization
        members = [
            index
            for index, (member, filter) in enumerate(zip(design.chain, design.member_filters, strict=True))
            if document.is_member_shown(index)
            and not member.bypassed
            and filter.equivalent.sample_rate_hz == self._rate_hz
        ]
        members.insert(0, document.selected_member)
        owner = find_root_owner(z, [design.member_filters[i] for i in members], is_pole=is_pole)
        document.select_member(members[owner])
        if (
            realization is not None
            and realization.sections
            and design.member_filters[members[owner]].sections
        ):
            sections = [Filter(self._rate_hz, (section,)) for section in realization.sections]
            document.select_section(find_root_owner(z, sections, is_pole=is_pole))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if (root_id := self.find_root(event.position())) is not None:
            # Focus loss commits typed text, which must happen before the selection changes.
            self.setFocus()
            self._editor.select(root_id)
        super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._is_constrained_to_circle = bool(event.modifiers() & Qt.KeyboardModifier.ControlModifier)
        super().mouseMoveEvent(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        editor = self._editor
        z = None if self.pointer is None else complex(*self.frame.to_values(self.pointer))
        callbacks: dict[Qt.Key, Callable[[], None]] = {
            Qt.Key.Key_Delete: editor.delete,
            Qt.Key.Key_Backspace: editor.delete,
            Qt.Key.Key_S: editor.snap,
            Qt.Key.Key_R: editor.reflect,
            Qt.Key.Key_P: lambda: editor.add(is_pole=True, paired=True, z=z),
            Qt.Key.Key_Z: lambda: editor.add(is_pole=False, paired=True, z=z),
        }
        callback = callbacks.get(Qt.Key(event.key()))
        has_modifier = event.modifiers() & ~Qt.KeyboardModifier.KeypadModifier
        if callback is None or has_modifier or editor.recipe is None:
            super().keyPressEvent(event)
        elif self.drag is None:
            callback()

    def extend_menu(self, menu: QMenu, point: QPointF) -> None:
        editor = self._editor
        if editor.recipe is None:
            menu.addAction("Edit poles and zeros", lambda: editor.convert_selection(self))
            return
        if (root_id := self.find_root(point)) is not None:
            editor.select(root_id)
            menu.addAction(f"Delete {get_root_noun(root_id)}\tDel", editor.delete)
            menu.addAction("Snap to the unit circle\tS", editor.snap)
            menu.addAction("Reflect in the unit circle\tR", editor.reflect)
            menu.addSeparator()
        editor.populate_add_menu(menu, "Add ", complex(*self.frame.to_values(point)))
        menu.addSeparator()
        menu.addAction("Reflect all inside", editor.reflect_inside)
        menu.addAction("Set the peak to 0 dB", editor.normalize)


def _set_positions(curve: Curve, positions: Complexes | Sequence[complex]) -> None:
    values = np.asarray(positions, np.complex128)
    if len(values):
        curve.set_data(values.real, values.imag)
    else:
        curve.clear()
