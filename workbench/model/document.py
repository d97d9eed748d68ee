"""The open design, its file, its undo history, and what is selected in it."""

from bisect import bisect_right
from collections.abc import Hashable
from itertools import accumulate
from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

import dspcore
from dspcore import Design, MaskRecipe, Recipe
from dspcore.design.design import Snapshot
from workbench.model.edits import EditController
from workbench.model.evaluation import Evaluation
from workbench.model.history import History

_DRAG_THROTTLE_MS = 200


def make_default_design() -> Design:
    return Design.of(MaskRecipe.make_example(48_000), sample_rate_hz=48_000)


type _State = tuple[Design, int, tuple[Snapshot, ...]]


def _make_state(design: Design, member_index: int) -> _State:
    """The snapshots are repeated, because they take no part in a design's equality."""
    return design, member_index, design.snapshots


class Document(QObject):
    """Views change `design` through `edits`, and get its realization and verdict from `evaluation`."""

    changed = Signal()
    """The design, or the channel that is shown, changed."""
    settled = Signal()
    """Emitted after `changed`, at most every 200 ms in a drag. For forms and text; plots use `changed`."""
    selection_changed = Signal()
    segment_changed = Signal()
    """A member at another sample rate was selected."""
    snapshots_changed = Signal()
    """Unless the design changed too, `changed` is not emitted, so sound and searches continue."""
    file_changed = Signal()
    """The name or the modified state changed."""
    replaced = Signal()
    """Another design was opened, after `changed`."""

    def __init__(self, design: Design | None = None) -> None:
        super().__init__()
        self.design = design or make_default_design()
        self.path: Path | None = None
        self.name = "Untitled"
        self.selected_member = 0
        self.selected_section: int | None = None
        self._preferred_channel = "L"
        self.is_dragging = False
        self._drag_throttle = QTimer(self, singleShot=True, interval=_DRAG_THROTTLE_MS)
        self._drag_throttle.timeout.connect(self.settled)
        self._history = History(_make_state(self.design, 0), self._restore_state, self)
        self.undo_stack = self._history.stack
        self.undo_stack.cleanChanged.connect(self.file_changed)
        self.evaluation, self.edits = Evaluation(self), EditController(self)
        self.edits.designing_changed.connect(self.file_changed)

    @property
    def recipe(self) -> Recipe:
        """The selected member's recipe."""
        return self.design.chain[self.selected_member].recipe

    @property
    def channel(self) -> str | None:
        """The channel that views of one signal path show, or None if the design has no channels."""
        names = self.design.channel_names
        return self._preferred_channel if self._preferred_channel in names else next(iter(names), None)

    @property
    def channel_design(self) -> Design:
        """The design of `channel`. Its chain does not have the indices of `design`."""
        return self.design.for_channel(self.channel)

    def is_member_shown(self, index: int) -> bool:
        """Whether the member at `index` applies to `channel`."""
        return self.design.chain[index].applies_to(self.channel)

    @property
    def member_rate_hz(self) -> float:
        """The selected member's sample rate, which is not the design's if a resampler precedes it."""
        return self.design.member_filters[self.selected_member].sample_rate_hz

    @property
    def segment_index(self) -> int:
        """Of the one of the design's `segments` that has the selected member, or else the next one."""
        preceding = self.design.chain[: self.selected_member]
        preceding_count = sum(member.applies_to(self.channel) and not member.bypassed for member in preceding)
        ends = list(accumulate(len(segment.active) for segment in self.channel_design.segments))
        return bisect_right(ends[:-1], preceding_count)

    @property
    def is_modified(self) -> bool:
        return self.edits.is_designing or not self.undo_stack.isClean()

    def commit_design(
        self, text: str, design: Design, *, select: int | None, merge: Hashable | None, is_drag: bool
    ) -> None:
        """For `edits`: make `design` the current one, as an undo step named `text`.

        The current snapshots are kept, because an edit may have started before they last changed.
        """
        if design != self.design:
            design = design.with_snapshots(self.design.snapshots)
            index = min(self.selected_member if select is None else select, len(design.chain) - 1)
            # Record before emitting `changed`, whose slots may commit a further edit.
            self._history.state = _make_state(self.design, self.selected_member)
            self._history.record(text, _make_state(design, index), merge=merge)
            self._set_design(design, index, is_drag=is_drag)

    def commit_snapshots(self, text: str, design: Design) -> None:
        """Make `design` the current one together with its snapshots, as an undo step named `text`."""
        index = min(self.selected_member, len(design.chain) - 1)
        self._history.state = _make_state(self.design, self.selected_member)
        self._history.record(text, state := _make_state(design, index))
        if design != self.design:
            self._restore_state(state)
        elif design.snapshots != self.design.snapshots:
            self.design = design
            self.snapshots_changed.emit()

    def end_drag(self) -> None:
        if self.is_dragging:
            self.is_dragging = False
            self._drag_throttle.stop()
            self.settled.emit()

    def undo(self) -> None:
        """Cancel the pending edits if there are any, and otherwise undo one step."""
        if self.edits.is_designing:
            self.edits.stop_designing()
        else:
            self.undo_stack.undo()

    def redo(self) -> None:
        self.edits.stop_designing()
        self.undo_stack.redo()

    def select_member(self, index: int) -> None:
        if index != self.selected_member and 0 <= index < len(self.design.chain):
            previous_segment = self.segment_index
            self.selected_member, self.selected_section = index, None
            if self._follow_selection():
                self._set_design(self.design, index, is_drag=False)
            elif self.segment_index != previous_segment:
                self.segment_changed.emit()
            if self.edits.typed_sample_rate_hz == self.design.sample_rate_hz:
                self.edits.discard_error()
            self.selection_changed.emit()

    def select_channel(self, channel: str) -> None:
        """Show `channel`. The selection moves to one of its members, if it has any."""
        if channel != self.channel:
            self._preferred_channel, self.selected_section = channel, None
            chain = self.design.chain
            indices = sorted(
                filter(self.is_member_shown, range(len(chain))), key=lambda i: not chain[i].channels
            )
            if indices and not self.is_member_shown(self.selected_member):
                self.select_member(indices[0])
            self.changed.emit()
            self.settled.emit()

    def _follow_selection(self) -> bool:
        """Show a channel of the selected member. Return whether that is another one."""
        if self.is_member_shown(self.selected_member):
            return False
        self._preferred_channel = self.design.chain[self.selected_member].channels[0]
        return True

    def select_section(self, index: int | None) -> None:
        """`index` counts the sections of the selected segment's realization."""
        if index != self.selected_section:
            self.selected_section = index
            self.selection_changed.emit()

    def open(
        self, design: Design, *, name: str = "Untitled", path: Path | None = None, unsaved: bool = False
    ) -> None:
        """Replace the design, and clear the undo history."""
        self._history.clear(_make_state(design, 0), is_saved=not unsaved)
        self.path, self.name, self.selected_section = path, path.stem if path else name, None
        self._restore_state(_make_state(design, 0))
        self.file_changed.emit()
        self.replaced.emit()

    def save(self, path: Path) -> None:
        dspcore.save_design(self.design, path)
        self.path, self.name = path, path.stem
        self.undo_stack.setClean()
        self.file_changed.emit()

    def _restore_state(self, state: _State) -> None:
        self.edits.reset()
        design, member_index, snapshots = state
        if snapshots != self.design.snapshots:
            self.design = self.design.with_snapshots(snapshots)
            self.snapshots_changed.emit()
        self._set_design(design, member_index, is_drag=False)

    def _set_design(self, design: Design, member_index: int, *, is_drag: bool) -> None:
        selection = self.selected_member, self.selected_section
        before = self.channel_design
        self.design, self.selected_member, self.is_dragging = design, member_index, is_drag
        self._follow_selection()
        if (self.channel_design.filter.order, design.target.structure) != (
            before.filter.order,
            before.target.structure,
        ):
            self.selected_section = None
        self.changed.emit()
        if selection != (self.selected_member, self.selected_section):
            self.selection_changed.emit()
        if not is_drag:
            self._drag_throttle.stop()
            self.settled.emit()
        elif not self._drag_throttle.isActive():
            self._drag_throttle.start()
