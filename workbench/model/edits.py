"""Pending and rejected edits of the document."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from dspcore import Design, DspError, Recipe
from dspcore.validation import validate_sample_rate
from workbench.model.designer import Designer, EditRequest

if TYPE_CHECKING:
    from workbench.model.document import Document

DRAG = "drag"
"""The `merge` key of edits that follow the pointer."""


@dataclass(frozen=True)
class _Draft:
    """Typed values that are being designed, or are valid alone but cannot be designed together yet.

    Keeping them lets a user lower the sample rate first and the band edges after.
    """

    sample_rate_hz: float | None = None
    recipes: dict[int, Recipe] = field(default_factory=dict)

    def apply_to(self, design: Design) -> Design:
        chain = tuple(
            replace(member, recipe=self.recipes.get(index, member.recipe))
            for index, member in enumerate(design.chain)
        )
        if self.sample_rate_hz is None or self.sample_rate_hz == design.sample_rate_hz:
            return design.with_chain(chain)
        return replace(design, sample_rate_hz=self.sample_rate_hz, chain=chain, fitted=None)


class EditController(QObject):
    """The document keeps the last valid design. A rejected edit sets `error` instead.

    A typed sample rate is kept, with its error, until it is applied, replaced or discarded.
    """

    error_changed = Signal()
    designing_changed = Signal()
    """`is_designing` or `latest_recipe` changed."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document, self._draft, self._gesture_id = document, _Draft(), 0
        self._edit_error: DspError | None = None
        self._rejected: EditRequest | None = None
        self.rate_error: DspError | None = None
        """The parse or range error of the sample rate field."""
        self.designer = Designer(lambda: document.design, self._handle_result, self)
        self.designer.pending_changed.connect(self.designing_changed)

    @property
    def error(self) -> DspError | None:
        return self._edit_error or self.rate_error

    @property
    def is_designing(self) -> bool:
        """Whether a slow edit is still being designed. Until it is done, the document has the last result."""
        return bool(self.designer.pending)

    @property
    def latest_recipe(self) -> Recipe:
        """The base of the next edit: the selected member's pending recipe, or else its current one."""
        return (self.is_designing and self.typed_recipe) or self._document.recipe

    @property
    def typed_sample_rate_hz(self) -> float:
        """The typed sample rate that has not been applied yet, or else the design's."""
        return self._draft.sample_rate_hz or self._document.design.sample_rate_hz

    @property
    def typed_member_rate_hz(self) -> float:
        """The selected member's sample rate once `typed_sample_rate_hz` has been applied."""
        design, count = self._document.design, self._document.selected_member
        preceding = zip(design.chain[:count], design.member_filters, strict=False)
        is_resampled = any(filter.is_multirate and not member.bypassed for member, filter in preceding)
        return self._document.member_rate_hz if is_resampled else self.typed_sample_rate_hz

    @property
    def typed_recipe(self) -> Recipe | None:
        """The selected member's typed recipe that has not been applied yet, if any."""
        return self._draft.recipes.get(self._document.selected_member)

    def apply_change(
        self,
        text: str,
        change: Callable[[Design], Design],
        *,
        merge: Hashable | None = None,
        select: int | None = None,
    ) -> bool:
        """Apply `change` as an undo step named `text`. Return False if it was rejected at once.

        Consecutive edits with the same `merge` key are one step, until `end_gesture`. `change` runs on a
        worker, so it must not touch Qt objects.
        """
        return self._submit(text, change, merge, select)

    def set_recipe(self, text: str, make: Callable[[], Recipe], *, merge: Hashable | None = None) -> bool:
        """Replace the selected member's recipe with the one that `make` returns, on the GUI thread."""
        try:
            recipes = self._draft.recipes | {self._document.selected_member: make()}
        except DspError as error:
            self._set_errors(error, self.rate_error)
            return False
        self._draft = replace(self._draft, recipes=recipes)
        return self._submit_draft(text, merge)

    def set_sample_rate(self, read: Callable[[], float], *, merge: Hashable | None = None) -> bool:
        """Change the sample rate to the one that `read` returns."""
        try:
            validate_sample_rate(sample_rate_hz := read())
        except DspError as error:
            self._draft = replace(self._draft, sample_rate_hz=None)
            self._set_errors(None, error)
            return False
        self._draft = replace(self._draft, sample_rate_hz=sample_rate_hz)
        self._set_errors(self._edit_error, None)
        return self._submit_draft("Change sample rate", merge)

    def end_gesture(self) -> None:
        self._gesture_id += 1
        self._document.end_drag()

    def stop_designing(self) -> None:
        """Cancel the edits that are being designed. Forms show the last design again."""
        if self.is_designing:
            self.reset()
            self._document.settled.emit()

    def reset(self) -> None:
        """Cancel every edit, and discard every typed value."""
        self.designer.stop()
        self.discard_sample_rate()

    def discard_sample_rate(self) -> None:
        """Discard what was typed but not accepted, the sample rate included."""
        if not self._is_draft_pending():
            self._draft = _Draft()
        self._set_errors(None, None)

    def discard_error(self) -> None:
        """Discard a typed recipe that was rejected. Forms show the design again, at any typed sample rate."""
        if self._is_draft_pending():
            self._set_errors(None, self.rate_error)
            return
        self._draft = _Draft(self._draft.sample_rate_hz)
        if self.typed_sample_rate_hz == self._document.design.sample_rate_hz:
            self._draft = _Draft()
            self._set_errors(None, self.rate_error)
        else:
            self._submit_draft("Change sample rate", None)

    def _is_draft_pending(self) -> bool:
        return any(request.typed_members is not None for request in self.designer.pending)

    def _set_errors(self, edit_error: DspError | None, rate_error: DspError | None) -> None:
        if (edit_error, rate_error) != (self._edit_error, self.rate_error):
            self._edit_error, self.rate_error = edit_error, rate_error
            self.error_changed.emit()

    def _submit_draft(self, text: str, merge: Hashable | None) -> bool:
        return self._submit(text, self._draft.apply_to, merge, None, frozenset(self._draft.recipes))

    def _submit(
        self,
        text: str,
        change: Callable[[Design], Design],
        merge: Hashable | None,
        select: int | None,
        typed_members: frozenset[int] | None = None,
    ) -> bool:
        key = None if merge is None else (merge, self._gesture_id)
        request = EditRequest(text, change, key, select, merge == DRAG, typed_members)
        self.designer.submit(request)
        if request in self.designer.pending:
            self._set_errors(None, self.rate_error)
        return request is not self._rejected

    def _handle_result(self, request: EditRequest, result: Design | Exception) -> None:
        if isinstance(result, DspError):
            self._rejected = request
            self._set_errors(result, self.rate_error)
            return
        if isinstance(result, Exception):
            raise result
        changes_rate = result.sample_rate_hz != self._document.design.sample_rate_hz
        self._document.commit_design(
            request.text, result, select=request.select, merge=request.merge_key, is_drag=request.is_drag
        )
        if changes_rate and request.typed_members is None:
            self.discard_sample_rate()
        else:
            self.discard_error()
