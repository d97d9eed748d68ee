"""The edits to the chain that its table and the magnitude plot share. Each is one undo step."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

from PySide6.QtWidgets import QMenu

from dspcore import Design, Member, Recipe
from dspcore.design.channels import CHANNEL_NAMES, CHANNEL_TITLES, format_channels
from dspcore.design.design import MAX_CHAIN_LENGTH
from dspcore.special.bands import BAND_KINDS, as_bands, convert_band, make_new_band
from dspcore.special.equalizers import TunedSection
from workbench.editors.registry import make_editors
from workbench.model.document import Document
from workbench.pages.design.controls import add_check_action, make_selected_editor


class ChainEdits:
    """Methods apply to the selected member unless they are passed an index."""

    def __init__(self, document: Document) -> None:
        self._document = document

    @property
    def can_add(self) -> bool:
        return len(self._document.design.chain) < MAX_CHAIN_LENGTH

    def add(self, recipe: Recipe) -> None:
        """The new member gets the channels of the selected one, unless it is a resampler."""
        document = self._document
        channels = document.design.chain[document.selected_member].channels
        if document.channel and not document.is_member_shown(document.selected_member):
            channels = (document.channel,)
        member = Member(recipe, channels=() if recipe.kind == "resampler" else channels)
        self._edit_chain("Add filter", lambda chain: chain.append(member), len(document.design.chain))

    def set_channels(self, channels: tuple[str, ...]) -> None:
        """() means all channels."""
        index = self._document.selected_member

        def change(chain: list[Member]) -> None:
            chain[index] = replace(chain[index], channels=channels)

        self._edit_chain("Change channels", change, index)

    def add_channel_actions(self, menu: QMenu) -> None:
        """Choosing a channel selects it alone. The submenu adds one, or removes it."""
        channels = self._document.design.chain[self._document.selected_member].channels
        for choice in [(), *((name,) for name in CHANNEL_NAMES)]:
            add_check_action(
                menu, format_channels(choice), choice == channels, partial(self._choose_channels, choice)
            )
        several = menu.addMenu("Several")
        for name, title in CHANNEL_TITLES.items():
            toggled = tuple({*channels} ^ {name})
            add_check_action(several, title, name in channels, partial(self._choose_channels, toggled))

    def _choose_channels(self, channels: tuple[str, ...], *_: bool) -> None:
        self.set_channels(channels)

    def add_kind(self, kind: type[Recipe], **values: object) -> None:
        """`values` replace fields of the kind's example."""
        design = self._document.design
        rate_hz = design.common.filter.output_rate_hz
        if issubclass(kind, TunedSection):
            self.add(
                make_new_band(
                    kind, (member.recipe for member in self._document.channel_design.chain), rate_hz
                )
            )
        else:
            self.add(replace(kind.make_example(rate_hz), **values))

    def change_kind(self, kind: type[Recipe], **values: object) -> None:
        document = self._document
        old, rate_hz = make_selected_editor(document).band, document.edits.typed_member_rate_hz
        if old and issubclass(kind, TunedSection):
            new: Recipe = old if type(old) is kind else convert_band(kind, old, rate_hz)
        else:
            new = replace(kind.make_example(rate_hz), **values)
        document.edits.set_recipe("Change filter", lambda: new)

    def duplicate(self) -> None:
        index = self._document.selected_member
        if self.can_add:
            self._edit_chain("Duplicate filter", lambda chain: chain.insert(index, chain[index]), index + 1)

    def remove(self) -> None:
        index = self._document.selected_member
        if len(self._document.design.chain) > 1:
            self._edit_chain("Remove filter", lambda chain: chain.pop(index), index)

    def toggle_bypass(self, index: int | None = None) -> None:
        index = self._document.selected_member if index is None else index
        bypassed = not self._document.design.chain[index].bypassed

        def change(chain: list[Member]) -> None:
            chain[index] = replace(chain[index], bypassed=bypassed)

        self._edit_chain("Bypass filter" if bypassed else "Restore filter", change, index)

    def move_to(self, target_index: int, merge: Hashable | None = None) -> None:
        source_index = self._document.selected_member
        if 0 <= target_index < len(self._document.design.chain):
            self._edit_chain(
                "Reorder chain",
                lambda chain: chain.insert(target_index, chain.pop(source_index)),
                target_index,
                merge,
            )
            # Swapping two equal filters changes nothing but the selection.
            self._document.select_member(target_index)

    def sort_bands(self) -> None:
        """Sort the bands by channel and frequency. Other members keep their indices."""
        chain, selected = self._document.design.chain, self._document.selected_member
        editors = enumerate(make_editors(self._document.design))
        bands = {i: (chain[i].channels, editor.band.frequency_hz) for i, editor in editors if editor.band}
        source = dict(zip(bands, sorted(bands, key=bands.__getitem__), strict=True))
        order = [source.get(index, index) for index in range(len(chain))]
        ordered = tuple(chain[index] for index in order)
        self._document.edits.apply_change(
            "Sort bands", lambda design: design.with_chain(ordered), select=order.index(selected)
        )

    def find_selected_bands(self) -> tuple[Recipe, ...]:
        """Return the bands that `split_into_bands` would insert, or () if it does not apply."""
        document, design = self._document, self._document.design
        filter = design.member_filters[document.selected_member]
        is_within_limit = len(design.chain) + len(filter.stages) <= MAX_CHAIN_LENGTH
        bands = as_bands(document.recipe, filter) if is_within_limit else None
        return () if bands is None or bands == (document.recipe,) else bands

    def split_into_bands(self) -> None:
        index, bands = self._document.selected_member, self.find_selected_bands()

        def change(chain: list[Member]) -> None:
            chain[index : index + 1] = [replace(chain[index], recipe=band) for band in bands]

        if bands:
            self._edit_chain("Split into bands", change, index)

    def add_band_actions(self, menu: QMenu) -> None:
        """Add the entries of a band's context menu that have no shortcut."""
        if band := make_selected_editor(self._document).band:
            types = menu.addMenu("Type")
            for kind in BAND_KINDS:
                action = types.addAction(kind.title, partial(self.change_kind, kind))
                action.setCheckable(True)
                action.setChecked(type(band) is kind)
            menu.addAction("Sort bands by frequency", self.sort_bands)

    def _edit_chain(
        self, text: str, change: Callable[[list[Member]], object], select: int, merge: Hashable | None = None
    ) -> None:
        def apply(design: Design) -> Design:
            chain = list(design.chain)
            change(chain)
            return design.with_chain(tuple(chain))

        self._document.edits.apply_change(text, apply, select=select, merge=merge)
