"""Undo and redo, for the design and for each page's own settings."""

from collections.abc import Callable, Hashable

from PySide6.QtCore import QObject
from PySide6.QtGui import QUndoCommand, QUndoStack


class History[State]:
    """The undo stack of one immutable value. Undo and Redo call `restore` with the value to apply."""

    def __init__(self, state: State, restore: Callable[[State], object], parent: QObject) -> None:
        self.stack = QUndoStack(parent)
        self.state, self._restore = state, restore
        self._open_step: tuple[Hashable, _HistoryStep[State]] | None = None

    def record(self, text: str, state: State, *, merge: Hashable | None = None) -> None:
        """Record a completed change. Changes with the same `merge` key are one step, until `end_gesture`.

        Recording the current state is a no-op, so `restore` may set controls that call this.
        """
        if state == self.state:
            return
        before, self.state = self.state, state
        if merge is None or self._open_step is None or self._open_step[0] != merge or self.stack.isClean():
            self._open_step = merge, _HistoryStep(text, before, state, self._set_state)
            self.stack.push(self._open_step[1])
            return
        # `mergeWith` would leak: PySide keeps every merged command alive, with its states.
        step = self._open_step[1]
        step.after = state
        if step.after == step.before:
            self._open_step = None
            # Undoing an obsolete command deletes it.
            step.setObsolete(True)
            self.stack.undo()

    def clear(self, state: State, *, is_saved: bool) -> None:
        self.state, self._open_step = state, None
        self.stack.clear()
        (self.stack.setClean if is_saved else self.stack.resetClean)()

    def end_gesture(self) -> None:
        self._open_step = None

    def _set_state(self, state: State) -> None:
        if state != self.state:
            self.state, self._open_step = state, None
            self._restore(state)


class _HistoryStep[State](QUndoCommand):
    def __init__(self, text: str, before: State, after: State, set_state: Callable[[State], None]) -> None:
        super().__init__(text)
        self.before, self.after, self._set_state = before, after, set_state

    def undo(self) -> None:
        self._set_state(self.before)

    def redo(self) -> None:
        self._set_state(self.after)
