"""The waveforms of all versions in a lane for each channel, with the selection and the playhead."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QMouseEvent, QTransform, QWheelEvent
from PySide6.QtWidgets import QMenu

from dspcore.units import format_count, format_quantity
from workbench.pages.signal.clip import Version
from workbench.pages.signal.session import Session
from workbench.plots.annotations import EVERYWHERE, OVER_CURVES, Boxes, Line
from workbench.plots.axis import Range, format_plain, round_step
from workbench.plots.cursors import Readings
from workbench.plots.curve import Curve, Stroke
from workbench.plots.frame import Frame
from workbench.plots.plot import Drag
from workbench.plots.waveform import Trace, WaveformPlot
from workbench.widgets.theme import ColorRole

STYLES = {
    Version.ORIGINAL: (ColorRole.MUTED, Stroke.THIN),
    Version.CAUSAL: (ColorRole.ACCENT, Stroke.BOLD),
    Version.ZERO_PHASE: (ColorRole.SECOND, Stroke.DASHED),
}
STALE_OPACITY = 0.3

_GRAB_PIXELS = 5
_MAX_LABELED_PAUSES = 5
_MAX_MARKED_PAUSES = 200
_MAX_LANE_COUNT = 32
_MIN_SCALED_LANE_LINES = 4.5
"""A lane of fewer lines of text is labelled with its name alone."""


class LaneCurve(Curve):
    """Keeps its true values, for the cursors and CSV, and is drawn at `scale` * value + `offset`."""

    scale, offset = 1.0, 0.0

    def _get_state(self) -> object:
        return super()._get_state(), self.scale, self.offset

    def _apply(self, frame: Frame) -> None:
        bottom, top = ((y - self.offset) / self.scale for y in frame.y_view)
        self.item.setTransform(QTransform(1, 0, 0, self.scale, 0, self.offset))
        super()._apply(replace(frame, y_view=(bottom, top)))


class TimePlot(WaveformPlot):
    """Dragging selects, as in an audio editor, so panning is left to the scroll bar, keys and wheel.

    With several lanes, lane n spans the y values from -n - 1 to -n.
    """

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.playhead: int | None = None
        self._session = session
        self._dragged: tuple[int, int] | None = None
        self._emphasized = Version.CAUSAL
        self.lanes: list[dict[Version, LaneCurve]] = []
        self.channels = range(1)
        """The channel of each lane."""
        self._value_ranges: list[Range] = []
        self._annotated: object = None
        self._gap_backgrounds = Boxes(self, ColorRole.PANEL, 1, z=OVER_CURVES - 2)
        self.gaps = Boxes(self, ColorRole.MUTED, 0.5, z=OVER_CURVES - 1)
        self.gaps.pattern = Qt.BrushStyle.BDiagPattern
        self._pauses = self.add_curve("", ColorRole.TEXT, Stroke.DASHED, 0.7)
        self._pauses.item.setZValue(OVER_CURVES)
        self._separators = self.add_curve("", ColorRole.MUTED, Stroke.THIN, 0.6)
        self._selection = Boxes(self, ColorRole.TEXT, 0.1, z=OVER_CURVES)
        self._edges = Line(self), Line(self)
        self._playhead_line = Line(self, ColorRole.HIGHLIGHT, Stroke.BOLD)
        for layer in (self._selection, *self._edges, self._playhead_line):
            layer.is_exported = False
        session.selection_changed.connect(self.redraw)
        self.zoomed.connect(self._describe_pauses)

    @property
    def version_curves(self) -> dict[Version, LaneCurve]:
        """The curves of the session's channel."""
        return self.lanes[self._session.channel - self.channels.start]

    @property
    def named_curves(self) -> list[Curve]:
        """The legend lists each version once."""
        return [curve for curve in super().named_curves if curve.name in Version]

    def show_buffers(self) -> None:
        session, buffers = self._session, self._session.buffers
        names, lane_count = session.clip.channel_names, _MAX_LANE_COUNT if session.shows_all_channels else 1
        first = session.channel // lane_count * lane_count
        had_lane_count, self.channels = len(self.channels), range(first, min(first + lane_count, len(names)))
        self._resize_lanes(len(self.channels))
        self._value_ranges = [self._compute_value_range(channel) for channel in self.channels]
        is_stacked = len(self.channels) > 1
        for index, (channel, lane) in enumerate(zip(self.channels, self.lanes, strict=True)):
            low, high = self._value_ranges[index]
            for version, curve in lane.items():
                curve.name = version if channel == session.channel else f"{version}, {names[channel]}"
                curve.opacity = 1 if session.is_current(version) else STALE_OPACITY
                curve.scale = 1 / (high - low) if is_stacked else 1.0
                curve.offset = -index - high * curve.scale if is_stacked else 0.0
                trace = None
                if buffer := buffers.get(version):
                    outline = partial(buffer.peaks.compute_outline, channel)
                    trace = Trace(outline, session.sample_rate_hz, session.to_seconds(buffer.first_frame))
                self.set_trace(curve, trace)
        self._describe_pauses()
        self.title = "Waveform"
        if len(self.channels) < len(names):
            span = f"channels {first + 1} to {self.channels.stop}" if is_stacked else names[first]
            self.title += f", {span}"
        y_range = (-len(self.channels), 0) if is_stacked else self._value_ranges[0]
        self.set_default_range(y=y_range)
        if had_lane_count != len(self.channels):
            # A zoom of the y axis means nothing in the new coordinates.
            x_range = self.frame.x_range if self.is_zoomed_in_x else None
            self.reset_zoom()
            self.zoom_to(x_range)

    def emphasize(self, chosen: Version) -> None:
        """The other filtered version is left as an outline, since overlapping fills would merge."""
        self._emphasized = chosen
        self.redraw()

    def read_curves(self, x: float) -> Readings:
        curves = (
            curve
            for lane in self.lanes
            for version, curve in lane.items()
            if version not in self.hidden_names
        )
        return self.read_samples(curves, x)

    def format_readout(self, x: float, y: float) -> str:
        """Format the values of the lane under the pointer."""
        index = min(max(math.floor(-y), 0), len(self.lanes) - 1)
        readings, (low, high) = dict(self.read_curves(x)), self.frame.x_range
        values = [
            f"{version} {self.y_axis.format(readings[curve])}"
            for version, curve in self.lanes[index].items()
            if curve in readings
        ]
        time = self.x_axis.format(x, 4 + round(math.log10(max(abs(x) / (high - low), 1))))
        return "   ".join([self._session.clip.channel_names[self.channels[index]], time, *values])

    def update_layers(self, frame: Frame) -> None:
        super().update_layers(frame)
        session = self._session
        for lane in self.lanes:
            for version, curve in lane.items():
                curve.is_filled = version in (Version.ORIGINAL, self._emphasized)
                curve.is_visible = curve.name == version or version not in self.hidden_names
        marks = self._dragged or session.selection or (session.cursor,) * bool(session.cursor)
        times = sorted(map(session.to_seconds, marks))
        self._selection.set_boxes([((times[0], times[1]), EVERYWHERE)] if len(times) == 2 else [])
        for line, time in zip(self._edges, [*times, None, None], strict=False):
            line.set_value(time)
        self._playhead_line.set_value(None if self.playhead is None else session.to_seconds(self.playhead))
        if self._annotated != (key := (frame, session.clip, self.channels, self._value_ranges)):
            self._annotated = key
            self._label_lanes(frame)
            self._mark_discontinuities(frame)

    def zoom_to_selection(self) -> None:
        if self._session.selection is not None:
            start, stop = map(self._session.to_seconds, self._session.selection)
            self.zoom_to((start, stop))

    def find_drag(self, point: QPointF) -> Drag | None:
        session, frame = self._session, self.frame
        if not frame.area.contains(point):
            return None
        anchor, cursor = session.to_frame(frame.to_values(point)[0]), Qt.CursorShape.IBeamCursor
        edges = session.selection or ()
        for edge, other in zip(edges, edges[::-1], strict=True):
            if abs(frame.to_x_pixels(session.to_seconds(edge)) - point.x()) <= _GRAB_PIXELS:
                anchor, cursor = other, Qt.CursorShape.SizeHorCursor
        pressed = session.to_frame(frame.to_values(point)[0])

        def move(seconds: float, _: float) -> None:
            if self._dragged or abs(self.frame.to_x_pixels(seconds) - point.x()) >= _GRAB_PIXELS:
                self._dragged = anchor, session.to_frame(seconds)

        def finish() -> None:
            frames, self._dragged = self._dragged or (pressed, pressed), None
            session.select(*frames)

        return Drag(move, finish, cursor)

    def extend_menu(self, menu: QMenu, point: QPointF) -> None:
        has_selection = self._session.selection is not None
        menu.addAction("Zoom to the selection", self.zoom_to_selection).setEnabled(has_selection)
        menu.addAction("Select what is in view", lambda: self._session.select(*self._session.view))
        menu.addAction("Select nothing", lambda: self._session.select(0, 0)).setEnabled(has_selection)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self.find_legend_entry(event.position()):
            self.mousePressEvent(event)
        else:
            self.reset_zoom()

    def wheelEvent(self, event: QWheelEvent) -> None:
        delta, (low, high) = event.angleDelta(), self.frame.x_range
        if abs(delta.x()) > abs(delta.y()) or event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            shift = -(delta.x() + delta.y()) / 1200 * (high - low)
            self.zoom_to((low + shift, high + shift))
        else:
            on_scale = event.position().x() < self.frame.area.left()
            self.zoom_by(0.8 ** (delta.y() / 120), event.position(), (not on_scale, on_scale))

    def _resize_lanes(self, lane_count: int) -> None:
        while len(self.lanes) < lane_count:
            self.lanes.append({version: LaneCurve(self, "", *style) for version, style in STYLES.items()})
        while len(self.lanes) > lane_count:
            for curve in self.lanes.pop().values():
                self.set_trace(curve, None)
                curve.remove()

    def _compute_value_range(self, channel: int) -> Range:
        """Stacked audio channels share one range. A table's columns have different units."""
        is_shared = len(self.channels) > 1 and self._session.clip.table is None
        extents = [b.peaks.get_range(None if is_shared else channel) for b in self._session.buffers.values()]
        low, high = min(low for low, _ in extents), max(high for _, high in extents)
        margin = max(0.08 * (high - low), 1e-9 * abs(high)) or 1
        return low - margin, high + margin

    def _label_lanes(self, frame: Frame) -> None:
        """Label each lane with its name and, if it is tall enough, with a round value near each edge."""
        metrics, ticks = self.fontMetrics(), list[tuple[float, str]]()
        lane_lines = frame.area.height() / (frame.y_view[1] - frame.y_view[0]) / metrics.height()
        names, max_width = self._session.clip.channel_names, metrics.horizontalAdvance("−0.000")
        for index, (low, high) in enumerate(self._value_ranges if len(self.lanes) > 1 else ()):
            if index % math.ceil(1 / lane_lines) == 0:
                name = names[self.channels[index]].removeprefix("Channel ")
                ticks.append((-index - 0.5, metrics.elidedText(name, Qt.TextElideMode.ElideRight, max_width)))
            step, inset = round_step((high - low) / 15), (high - low) / 9
            for value in (math.ceil((low + inset) / step) * step, math.floor((high - inset) / step) * step):
                text = format_plain(value, 10)
                if lane_lines >= _MIN_SCALED_LANE_LINES and metrics.horizontalAdvance(text) <= max_width:
                    ticks.append((-index - (high - value) / (high - low), text))
        self.plot_item.getAxis("left").setTicks([ticks] if ticks else None)
        boundaries = -np.arange(1, len(self.lanes))
        self._separators.set_data(
            np.tile([*frame.x_range, np.nan], len(boundaries)), np.repeat(boundaries, 3)
        )

    def _mark_discontinuities(self, frame: Frame) -> None:
        """Hatch the gaps, and draw a line at each pause."""
        session, table = self._session, self._session.clip.table
        first, last = map(session.to_frame, frame.x_range)
        boxes: list[tuple[Range, Range]] = []
        pixel_s = (frame.x_range[1] - frame.x_range[0]) / frame.area.width()
        for index, channel in enumerate(self.channels):
            if table is not None and (gaps := table.segmentation.gaps.get(channel)) is not None:
                gaps = gaps[(gaps[:, 1] > first) & (gaps[:, 0] <= last)].clip(first, last)
                # Rounding to pixels merges the gaps that cannot be resolved.
                edges = pixel_s * np.rint((session.start_s + gaps / session.sample_rate_hz) / pixel_s)
                y_range = (-index - 1, -index) if len(self.lanes) > 1 else EVERYWHERE
                boxes += [
                    ((left, right), y_range)
                    for left, right in np.unique(edges, axis=0).tolist()
                    if right > left
                ]
        for layer in (self._gap_backgrounds, self.gaps):
            layer.set_boxes(boxes)
        rows = self._list_visible_pauses()
        times = [session.to_seconds(row - 0.5) for row in rows] if len(rows) <= _MAX_MARKED_PAUSES else []
        self._pauses.set_data(np.repeat(times, 3), np.tile([*frame.y_range, np.nan], len(times)))

    def _list_visible_pauses(self) -> list[int]:
        """Return the first row after each pause in view."""
        if (table := self._session.clip.table) is None:
            return []
        (first, last), pauses = map(self._session.to_frame, self.frame.x_range), table.segmentation.pauses
        return list(pauses[(pauses > first) & (pauses <= last)].tolist())

    def _describe_pauses(self) -> None:
        """The note stays while no pause is in view, so that scrolling does not resize the plot."""
        table, rows, text = self._session.clip.table, self._list_visible_pauses(), ""
        if table is not None and len(table.segmentation.pauses):
            text = f"{format_count(len(rows), 'pause')} in view, not counted in the time axis"
            if 0 < len(rows) <= _MAX_LABELED_PAUSES:
                steps = (float(np.diff(table.times.read(row - 1, row + 1)[:, 0])[0]) for row in rows)
                text += ": " + ", ".join(format_quantity(step * table.time_unit_s, "s", 4) for step in steps)
        self.set_note(text)
