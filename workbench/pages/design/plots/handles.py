"""The handles on the magnitude plot: the selected recipe's, and a numbered one for every band."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QPointF

from workbench.editors.editor import Handle
from workbench.editors.registry import make_editor
from workbench.model.document import Document
from workbench.model.edits import DRAG
from workbench.pages.design.chain.badges import BADGE_RADIUS, get_band_numbers
from workbench.pages.design.plots.overlays import DragTarget, find_mask_top_db, get_band_color_function
from workbench.pages.design.plots.response import ResponsePlot
from workbench.plots.annotations import Handle as HandleLayer
from workbench.plots.axis import round_step
from workbench.plots.frame import Frame
from workbench.plots.layer import Drag, Layer
from workbench.widgets.theme import ColorRole

_DOT_RADIUS, _EDGE_MARGIN_PIXELS = 4.5, 10
_DEAD_ZONE_PIXELS = 2, 7
"""For x and y. Ignores pointer jitter: unzoomed, one pixel can exceed the passband ripple."""


@dataclass(frozen=True)
class HandleItem:
    member: int
    index: int
    """The index in the member's handles."""
    handle: Handle
    point: QPointF
    number: int | None
    """A band's first handle has the band's number."""


def position_handles(document: Document, frame: Frame) -> list[HandleItem]:
    """Return the handles in painting order, with those of the selected member last."""
    design, selected = document.design, document.selected_member
    numbers, items = get_band_numbers(design), []
    top_db = find_mask_top_db(document)
    overlap_counts: Counter[tuple[float, float | None]] = Counter()
    for member in filter(document.is_member_shown, sorted({*numbers, selected})):
        recipe = document.edits.latest_recipe if member == selected else design.chain[member].recipe
        handles = make_editor(recipe, design.member_filters[member].sample_rate_hz).get_handles()
        for index, handle in enumerate(handles if member == selected else handles[:1]):
            number = numbers.get(member) if index == 0 else None
            if handle.gain_db is None:
                # The handle follows the curve, clamped to the plot area.
                gain_db = float(design.member_filters[member].gain_db(handle.frequency_hz)[0])
                point, area = frame.to_point(handle.frequency_hz, gain_db), frame.area
                point.setY(
                    min(max(point.y(), area.top() + _EDGE_MARGIN_PIXELS), area.bottom() - _EDGE_MARGIN_PIXELS)
                )
            else:
                point = frame.to_point(handle.frequency_hz, handle.gain_db + top_db * (member == selected))
            if number is not None:
                # Offset coincident badges horizontally.
                point += QPointF(2 * BADGE_RADIUS * overlap_counts[handle.frequency_hz, handle.gain_db], 0)
                overlap_counts[handle.frequency_hz, handle.gain_db] += 1
            items.append(HandleItem(member, index, handle, point, number))
    return sorted(items, key=lambda item: item.member == selected)


class HandleLayers:
    """One `Handle` layer for each `HandleItem`."""

    def __init__(self, plot: ResponsePlot, find_drag: Callable[[QPointF], Drag | None]) -> None:
        self._plot, self._find_drag = plot, find_drag
        self.items: dict[Layer, HandleItem] = {}
        self._layers: list[HandleLayer] = []

    def update(self, items: list[HandleItem], active: tuple[int, int] | None) -> None:
        """`active` is the member and the index of the handle to emphasize."""
        document = self._plot.document
        while len(self._layers) < len(items):
            self._layers.append(HandleLayer(self._plot))
            self._layers[-1].find_drag = self._find_drag
        self.items = dict(zip(self._layers, items, strict=False))
        for layer in self._layers:
            layer.is_visible = layer in self.items
        for layer, item in zip(self._layers, items, strict=False):
            is_active, is_band = (item.member, item.index) == active, item.number is not None
            layer.point, layer.label = item.point, str(item.number or "")
            layer.diameter = 2 * (BADGE_RADIUS - 0.75 if is_band else _DOT_RADIUS) + 3 * is_active
            layer.is_filled = item.member == document.selected_member if is_band else is_active
            layer.is_dotted = is_band and document.design.chain[item.member].bypassed
            if item.number is None:
                layer.color_role = ColorRole.ACCENT if is_active else ColorRole.TEXT
            else:
                layer.color_role = (
                    ColorRole.MUTED if layer.is_dotted else get_band_color_function(item.number)
                )


class HandleDrag:
    """Moves a handle of the selected member. Each step is applied to the recipe at the start of the drag."""

    def __init__(self, plot: ResponsePlot, item: HandleItem, grip: DragTarget, pressed_at: QPointF) -> None:
        self._plot, self._document = plot, plot.document
        self._item, self.grip, self._pressed_at = item, grip, pressed_at
        self._start = make_editor(plot.document.edits.latest_recipe, plot.document.member_rate_hz)
        self._moves_x = self._moves_y = False
        self._top_db = find_mask_top_db(plot.document)

    def move(self, x: float, y: float) -> None:
        frame, grip, handle = self._plot.frame, self.grip, self._item.handle
        offset = frame.to_point(x, y) - self._pressed_at
        self._moves_x |= grip.moves_x and abs(offset.x()) >= _DEAD_ZONE_PIXELS[0]
        dead_zone_y = _DEAD_ZONE_PIXELS[1] if grip.moves_x and self._item.number is None else 3
        self._moves_y |= grip.moves_y and abs(offset.y()) >= (dead_zone_y if grip.moves_x else 1)
        if self._moves_x or self._moves_y:
            top_offset = frame.to_point(x, self._top_db) - frame.to_point(x, 0)
            frequency_hz, gain_db = round_values_at(frame, self._item.point + offset - top_offset)
            frequency_hz = frequency_hz if self._moves_x else handle.frequency_hz
            gain_db = gain_db if self._moves_y or handle.gain_db is None else handle.gain_db
            self._document.edits.set_recipe(
                f"Drag {handle.label.lower()}",
                partial(self._start.move_handle, grip.handle, frequency_hz, gain_db),
                merge=DRAG,
            )

    def scale_q(self, factor: float) -> None:
        """Multiply Q by `factor` during the drag."""
        rate_hz = self._start.sample_rate_hz
        self._start = make_editor(self._start.scale_q(factor), rate_hz)
        current = make_editor(self._document.edits.latest_recipe, rate_hz)
        self._document.edits.set_recipe("Change Q", lambda: current.scale_q(factor), merge=DRAG)

    def finish(self) -> None:
        self._document.edits.end_gesture()
        if self._moves_x or self._moves_y:
            self._document.edits.discard_error()


def round_values_at(frame: Frame, point: QPointF) -> tuple[float, float]:
    """Return the frequency and gain at `point`, rounded to about one pixel."""
    values, adjacent = frame.to_values(point), frame.to_values(point + QPointF(1, 1))
    steps = [round_step(max(abs(a - b) / 2, 1e-12)) for a, b in zip(values, adjacent, strict=True)]
    frequency_hz, gain_db = (
        float(f"{round(v / step) * step:.12g}") for v, step in zip(values, steps, strict=True)
    )
    return frequency_hz, gain_db
