"""The edits to poles and zeros, and the selected root, which the z-plane and its form share."""

from collections.abc import Callable, Hashable
from functools import partial

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QMenu, QWidget

from dspcore import DspError
from dspcore.special import PoleZero, Root
from dspcore.special.pole_zero import RootId
from workbench.model.document import Document
from workbench.widgets.prompts import show_error

_NEW_POLE, _NEW_ZERO = 0.5 + 0.5j, -0.5 + 0.5j


class RootEditor(QObject):
    selection_changed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self._selected = RootId(True, 0)

    @property
    def recipe(self) -> PoleZero | None:
        """The selected recipe if it is a `PoleZero`, else None."""
        recipe = self._document.recipe
        return recipe if isinstance(recipe, PoleZero) else None

    @property
    def selected(self) -> RootId | None:
        """The selected root or, after a deletion or an undo, the one with the nearest index."""
        if self.recipe is None:
            return None
        for is_pole in (self._selected.is_pole, not self._selected.is_pole):
            if count := self.recipe.get_next_id(is_pole=is_pole).position:
                return RootId(is_pole, min(self._selected.position, count - 1))
        return None

    def select(self, root_id: RootId) -> None:
        if root_id != self._selected:
            self._selected = root_id
            self._document.edits.discard_error()
            self.selection_changed.emit()

    def convert_selection(self, parent: QWidget) -> None:
        """Replace the selected recipe with the equivalent `PoleZero`."""
        document = self._document
        try:
            recipe = PoleZero.from_recipe(document.recipe, document.member_rate_hz)
            design = document.design.with_recipe(document.selected_member, recipe)
        except DspError as error:
            show_error(parent, f"This filter's poles and zeros cannot be edited one by one. {error}")
        else:
            document.edits.apply_change("Edit poles and zeros", lambda _: design)

    def edit(self, text: str, change: Callable[[PoleZero], PoleZero], merge: Hashable | None = None) -> bool:
        recipe = self.recipe
        return recipe is not None and self._document.edits.set_recipe(
            text, lambda: change(recipe), merge=merge
        )

    def move(self, root: Callable[[Root], Root], merge: Hashable) -> None:
        """Replace the selected root with the result of calling `root` on it."""
        self._edit_selected(
            "Move", lambda recipe, root_id: recipe.with_root(root_id, root(recipe.roots[root_id])), merge
        )

    def add(self, *, is_pole: bool, paired: bool, z: complex | None = None) -> None:
        if self.recipe is not None:
            root_id = self.recipe.get_next_id(is_pole=is_pole)
            position = (_NEW_POLE if is_pole else _NEW_ZERO) if z is None else z
            if self.edit(
                f"Add {get_root_noun(root_id)}",
                lambda old: old.with_root(root_id, Root.at(position, paired=paired)),
            ):
                self.select(root_id)

    def delete(self) -> None:
        self._edit_selected("Delete", lambda recipe, root_id: recipe.with_root(root_id, None))

    def snap(self) -> None:
        self._edit_selected("Snap", PoleZero.snap_to_circle)

    def reflect(self) -> None:
        self._edit_selected("Reflect", PoleZero.reflect_roots)

    def reflect_inside(self) -> None:
        self.edit("Reflect inside", PoleZero.reflected_inside)

    def normalize(self) -> None:
        self.edit("Set peak to 0 dB", lambda recipe: recipe.normalized(self._document.member_rate_hz))

    def populate_add_menu(self, menu: QMenu, prefix: str = "", z: complex | None = None) -> None:
        for paired in (True, False):
            for is_pole, word in ((True, "pole"), (False, "zero")):
                text = f"{prefix}{word} pair" if paired else f"{prefix}real {word}"
                menu.addAction(text.capitalize(), partial(self.add, is_pole=is_pole, paired=paired, z=z))

    def _edit_selected(
        self, verb: str, change: Callable[[PoleZero, RootId], PoleZero], merge: Hashable | None = None
    ) -> None:
        if (root_id := self.selected) is not None:
            self.edit(
                f"{verb} {get_root_noun(root_id)}",
                lambda recipe: change(recipe, root_id),
                merge and (merge, root_id),
            )


def get_root_editor(document: Document) -> RootEditor:
    """Return the `RootEditor` of `document`, and create it on first use."""
    return document.findChild(RootEditor) or RootEditor(document)


def get_root_noun(root_id: RootId) -> str:
    return "pole" if root_id.is_pole else "zero"
