"""The design's chain on the Signal page, so that every applied filter is visible."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QSizePolicy, QToolButton, QWidget

from workbench.model.document import Document
from workbench.pages.signal.filtering import format_member_label
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import load_icon

_NAME_CHARACTERS = 28


class AppliedFilterRow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.box, self.remove_button = QCheckBox(), QToolButton()
        self.box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.remove_button.setIcon(load_icon("remove"))
        self.setLayout(make_row(self.box, self.remove_button, spacing=2))


class AppliedFilters(QWidget):
    """A row for each filter, with a check box that bypasses it and a button that removes it."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.rows: list[AppliedFilterRow] = []
        self._column = make_column(spacing=0)
        self.setLayout(self._column)
        Refresher(self, self._refresh, document.settled)
        self._refresh()

    def _refresh(self) -> None:
        """Unused rows are hidden rather than deleted, since one of them may be handling a click."""
        chain = self._document.design.chain
        for index in range(len(self.rows), len(chain)):
            self.rows.append(added := AppliedFilterRow())
            added.box.clicked.connect(partial(self._toggle, index))
            added.remove_button.clicked.connect(partial(self._remove, index))
            self._column.addWidget(added)
        for index, filter_row in enumerate(self.rows):
            filter_row.setVisible(index < len(chain))
        max_width = self.fontMetrics().horizontalAdvance("0" * _NAME_CHARACTERS)
        for filter_row, member in zip(self.rows, chain, strict=False):
            name = format_member_label(member)
            text = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, max_width)
            filter_row.box.setText(text.replace("&", "&&"))
            filter_row.box.setChecked(not member.bypassed)
            hint = "Untick it to bypass it. The Design page edits it."
            set_accessible_text(filter_row.box, name, f"{member.recipe.describe()}\n{hint}")
            set_accessible_text(
                filter_row.remove_button, f"Remove {name}", "Remove this filter from the design"
            )
            filter_row.remove_button.setEnabled(len(chain) > 1)

    def _toggle(self, index: int) -> None:
        chain = list(self._document.design.chain)
        chain[index] = member = replace(chain[index], bypassed=not chain[index].bypassed)
        text = f"{'Bypass' if member.bypassed else 'Restore'} {member.recipe.name}"
        self._document.edits.apply_change(text, lambda design: design.with_chain(tuple(chain)))

    def _remove(self, index: int) -> None:
        chain = list(self._document.design.chain)
        removed = chain.pop(index)
        self._document.edits.apply_change(
            f"Remove {removed.recipe.name}", lambda design: design.with_chain(tuple(chain))
        )
