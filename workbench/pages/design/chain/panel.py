"""The chain with its buttons: add, change, remove, reorder, bypass and select."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial

from PySide6.QtCore import QPoint, QSize, Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QLayout, QMenu, QSizePolicy, QToolButton, QWidget

from dspcore import Band, MaskRecipe, OrderRecipe
from dspcore.recipes.switching import FAMILY_TITLES, with_band, with_family
from workbench.context import Context
from workbench.editors.editor import Panels
from workbench.editors.parameters import Unit
from workbench.editors.registry import GROUPS, get_editor_type
from workbench.pages.design.chain.edits import ChainEdits
from workbench.pages.design.chain.search_menu import MenuEntry, SearchMenu
from workbench.pages.design.chain.table import ChainTable
from workbench.pages.design.controls import (
    add_shortcut,
    connect_form,
    make_menu_button,
    make_selected_editor,
    make_tool_button,
    show_text,
)
from workbench.pages.design.editors.root_editor import get_root_editor
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.theme import load_icon

CHAIN_SHORTCUTS = [
    ("Double-click an equalizer's plot", "Add a band there"),
    ("Space in the chain, B on the plot", "Bypass the selected filter, or put it back"),
    ("Alt+Up, Alt+Down", "Move it along the chain"),
    ("Ctrl+D", "Duplicate it"),
    ("Delete", "Remove it"),
    ("Double-click, F2 or type in the chain", "Edit a band's type, frequency, gain or Q"),
]

_CROSSOVER = {"family": "linkwitz-riley", "order": 4, "ripple_db": None, "attenuation_db": None}
_CROSSOVER_SUMMARY = "A Linkwitz-Riley lowpass, whose sum with its highpass half is flat."
_MATCH_SUMMARY = "Correct a measured response, or follow a curve, with equalizer bands or an FIR filter."


class ChainPanel(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._document = document = context.document
        self._edits = edits = ChainEdits(document)
        self.table = set_accessible_text(
            ChainTable(document),
            "Chain",
            "The filters, in the order they run. Untick one to bypass it, and drag it to reorder. "
            "Double-click a band's cell to edit it.",
        )
        self.table.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.table.customContextMenuRequested.connect(self._show_menu)
        self.error_label = Label(role="bad", wrap=True)
        self.error_label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Maximum)
        self.error_label.hide()
        self.table.entry_rejected.connect(partial(show_text, self.error_label))
        document.changed.connect(self.error_label.hide)

        self.add = make_menu_button(
            "Add",
            "Add a filter to the end of the chain. Type to search.",
            SearchMenu(partial(self._make_menu_entries, edits.add_kind), self),
        )
        self.change = make_menu_button(
            "Change",
            "Replace the selected filter with another kind. Type to search.",
            SearchMenu(partial(self._make_menu_entries, edits.change_kind), self),
        )
        self._channel_menu = QMenu(self, title="Channels")
        self._channel_menu.aboutToShow.connect(self._fill_channel_menu)
        self.channels = make_menu_button(
            "Channels", "The channels that the selected filter applies to.", self._channel_menu
        )
        self.split = make_tool_button(
            "Edit as equalizer bands",
            "Replace these coefficients with the bands that they were made from.",
            edits.split_into_bands,
        )
        self.split.hide()
        self.move_up = add_shortcut(self, "Move up", ["Alt+Up"], partial(self._move_selection, -1))
        self.move_down = add_shortcut(self, "Move down", ["Alt+Down"], partial(self._move_selection, 1))
        self.bypass = add_shortcut(self.table, "Bypass or restore", ["Space"], edits.toggle_bypass)
        self.duplicate = add_shortcut(self, "Duplicate", ["Ctrl+D"], edits.duplicate)
        self.remove = add_shortcut(self, "Remove", ["Del", "Backspace"], edits.remove)
        buttons = [
            self._make_icon_button(action, name)
            for action, name in ((self.move_up, "up"), (self.move_down, "down"), (self.remove, "remove"))
        ]
        header = make_row(self.add, self.change, self.channels, None, *buttons, spacing=4)
        layout = make_column(header, self.table, self.error_label, self.split, spacing=4)
        layout.setSizeConstraint(QLayout.SizeConstraint.SetMaximumSize)
        self.setLayout(layout)
        connect_form(self, document, self._refresh)

    def _make_icon_button(self, action: QAction, icon_name: str) -> QToolButton:
        action.setIcon(load_icon(icon_name))
        action.setIconVisibleInMenu(False)
        button = QToolButton()
        button.setDefaultAction(action)
        button.setIconSize(QSize(11, 11))
        button.setFixedHeight(self.add.sizeHint().height())
        return set_accessible_text(button, action.text(), action.toolTip())

    def _make_menu_entries(self, choose: Callable[..., object]) -> list[MenuEntry]:
        # Imported here because it loads every recipe, which start-up does not need.
        from dspcore.recipes.registry import RECIPES

        entries = []
        for group, names in GROUPS.items():
            for name in names:
                kind, editor = RECIPES[name], get_editor_type(name)
                entries.append(
                    MenuEntry(group, kind.title, editor.summary, partial(choose, kind), editor.keywords)
                )
                # Each choice, such as "A weighting", is a search result of its own.
                entries += [
                    MenuEntry(
                        group,
                        f"{kind.title}: {title}",
                        "",
                        partial(choose, kind, **{parameter.name: value}),
                        is_listed=False,
                    )
                    for parameter in editor.parameters[:1]
                    if parameter.unit is Unit.CHOICE
                    for value, title in parameter.choices
                ]
                if kind is OrderRecipe:
                    crossover = partial(choose, kind, **_CROSSOVER)
                    entries.append(MenuEntry(group, "Crossover", _CROSSOVER_SUMMARY, crossover, "speaker"))
        entries += [
            MenuEntry(
                "", f"{title} {band}", "", partial(self._choose_family, choose, family, band), "", False
            )
            for family, title in FAMILY_TITLES.items()
            for band in Band
        ]
        keywords = "measurement room loudspeaker speaker headphone rew autoeq frd draw equalizer eq"
        return [*entries, MenuEntry("", "Match a curve…", _MATCH_SUMMARY, self._match_curve, keywords)]

    def _choose_family(self, choose: Callable[..., object], family: str, band: Band) -> None:
        is_added = choose == self._edits.add_kind
        rate_hz = (
            self._document.design.common.filter.output_rate_hz if is_added else self._document.member_rate_hz
        )
        recipe = with_family(with_band(MaskRecipe.make_example(rate_hz), band, rate_hz), family, rate_hz)
        choose(type(recipe), **{field.name: getattr(recipe, field.name) for field in fields(recipe)})

    def _match_curve(self) -> None:
        from workbench.pages.design.matching.dialog import open_match_dialog

        open_match_dialog(self._context, self)

    def _show_menu(self, point: QPoint) -> None:
        menu, editor = QMenu(self.window()), get_root_editor(self._document)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addActions([self.move_up, self.move_down, self.bypass, self.duplicate, self.remove])
        menu.addMenu(self._channel_menu)
        self._edits.add_band_actions(menu)
        menu.addSeparator()
        if self._edits.find_selected_bands():
            menu.addAction(self.split.text(), self._edits.split_into_bands)
        if editor.recipe is None:
            menu.addAction("Edit poles and zeros", lambda: editor.convert_selection(self))
        menu.popup(self.table.viewport().mapToGlobal(point))

    def _fill_channel_menu(self) -> None:
        self._channel_menu.clear()
        self._edits.add_channel_actions(self._channel_menu)

    def _move_selection(self, step: int) -> None:
        self._edits.move_to(self._document.selected_member + step)

    def _refresh(self) -> None:
        chain, selected = self._document.design.chain, self._document.selected_member
        self.table.refresh()
        names = chain[selected].channels
        self.channels.setText(f"{names[0]}{'+' * (len(names) > 1)} ▾" if names else "All ▾")
        self.move_up.setEnabled(selected > 0)
        self.move_down.setEnabled(selected < len(chain) - 1)
        self.remove.setEnabled(len(chain) > 1)
        self.add.setEnabled(self._edits.can_add)
        self.duplicate.setEnabled(self._edits.can_add)
        is_imported = Panels.IMPORT_REPORT in make_selected_editor(self._document).panels
        self.split.setVisible(is_imported and len(self._edits.find_selected_bands()) > 1)
