"""The form for poles and zeros placed by hand: their list, exact values, and the gain."""

import re
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QSignalBlocker, QSize, Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QListWidget, QMenu, QSizePolicy, QWidget

from dspcore.special import PoleZero, Root
from dspcore.special.pole_zero import RootId
from dspcore.units import format_frequency, parse_frequency, parse_number
from workbench.context import Context
from workbench.pages.design.controls import (
    connect_field,
    connect_form,
    make_menu_button,
    make_tool_button,
    show_text,
)
from workbench.pages.design.editors.parameter_form import ParameterForm, step_radius
from workbench.pages.design.editors.root_editor import get_root_editor, get_root_noun
from workbench.widgets.fields import Field, get_decimal_mark, localize_number, make_number_field, step_digit
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, set_accessible_text, set_role
from workbench.widgets.layout import make_column, make_row

_DEGREES = re.compile(r"(.*?)(°|deg(?:rees?)?)\s*", re.IGNORECASE)
_MAX_VISIBLE_ROWS, _ROW_PADDING = 5, 6


class PoleZeroForm(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._document = document = context.document
        self._editor = editor = get_root_editor(document)
        self.notes = Label(wrap=True)
        self.list = set_accessible_text(
            QListWidget(),
            "Poles and zeros",
            "A pair stands for a root and its conjugate.",
        )
        self.list.setUniformItemSizes(True)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.list.currentRowChanged.connect(self._on_row_changed)
        delete_key = QShortcut(QKeySequence(Qt.Key.Key_Delete), self.list, editor.delete)
        delete_key.setContext(Qt.ShortcutContext.WidgetShortcut)

        additions = QMenu(self)
        editor.populate_add_menu(additions)
        self.add = make_menu_button(
            "Add", "Add a pole or a zero. In the z-plane, right-click where it should go.", additions
        )
        self.delete = make_tool_button("Delete", "Delete the selected root and its conjugate.", editor.delete)
        self.snap = make_tool_button("Snap", "Move the selected root onto the unit circle.", editor.snap)
        self.reflect = make_tool_button(
            "Reflect",
            "Move the selected root from radius r to 1/r. The magnitude response stays.",
            editor.reflect,
        )
        self.reflect_inside = make_tool_button(
            "Reflect all inside",
            "Make the filter stable and minimum-phase. The magnitude response stays.",
            editor.reflect_inside,
        )
        self.normalize = make_tool_button(
            "Peak to 0 dB", "Set k so that the highest gain is 0 dB.", editor.normalize
        )
        self.values, self.parameters = Form(), ParameterForm(document, PoleZero)
        self._add_fields()
        self.setLayout(
            make_column(
                self.list,
                make_row(self.add, self.delete, self.snap, self.reflect, None, spacing=4),
                self.values,
                make_row(self.reflect_inside, self.normalize, None, spacing=4),
                self.notes,
                self.parameters,
                spacing=4,
            )
        )
        editor.selection_changed.connect(connect_form(self, document, self._refresh).request)

    def _add_fields(self) -> None:
        def read_number(text: str) -> float:
            return parse_number(text, decimal_mark=get_decimal_mark())

        self.radius = Field(read_number, lambda value: localize_number(f"{value:.12g}"), step_radius)
        self.frequency = Field(
            self._read_frequency, lambda hz: localize_number(format_frequency(hz, 9)), step_digit
        )
        self.real, self.imaginary = make_number_field(), make_number_field()
        self.values.add_row("radius", "Radius", self.radius, tooltip="The distance from the origin.")
        self.values.add_row(
            "cycles",
            "Frequency",
            self.frequency,
            tooltip="The angle: type 1.5 kHz, 0.1 fs or 45°. "
            "A real root that leaves the axis gains a conjugate.",
        )
        self.values.add_row("real", "Real", self.real, tooltip="The real part.")
        self.values.add_row(
            "imaginary",
            "Imaginary",
            self.imaginary,
            tooltip="The imaginary part; the conjugate has its negative.",
        )
        for field in (self.radius, self.frequency, self.real, self.imaginary):
            apply = partial(self._editor.move, partial(self._read_root, field), field.objectName())
            connect_field(field, self._document, apply)

    def _read_root(self, field: Field[float], root: Root) -> Root:
        """Return `root` with the coordinate that `field` holds."""
        value = self.values.read(field)
        if field is self.radius:
            return replace(root, radius=value)
        if field is self.frequency:
            return root.with_angle(value / self._document.member_rate_hz)
        z = complex(value, root.place.imag) if field is self.real else complex(root.place.real, value)
        return Root.at(z, paired=root.paired or z.imag != 0)

    def _read_frequency(self, text: str) -> float:
        rate_hz = self._document.member_rate_hz
        if degrees := _DEGREES.fullmatch(text):
            return parse_number(degrees[1], decimal_mark=get_decimal_mark()) / 360 * rate_hz
        return parse_frequency(text, rate_hz, decimal_mark=get_decimal_mark())

    def _on_row_changed(self, index: int) -> None:
        if (recipe := self._editor.recipe) and 0 <= index < len(recipe.roots):
            self._editor.select([*recipe.roots][index])

    def _show_rows(self, texts: list[str], current_row: int) -> None:
        rows, row_height = self.list, self.list.fontMetrics().height() + _ROW_PADDING
        with QSignalBlocker(rows):
            while rows.count() > len(texts):
                rows.takeItem(len(texts))
            rows.addItems(texts[rows.count() :])
            for index, text in enumerate(texts):
                rows.item(index).setSizeHint(QSize(1, row_height))
                rows.item(index).setText(text)
            rows.setCurrentRow(current_row)
        rows.setFixedHeight(row_height * min(max(len(texts), 1), _MAX_VISIBLE_ROWS) + 2 * rows.frameWidth())

    def _refresh(self) -> None:
        recipe, selected, error = self._editor.recipe, self._editor.selected, self._document.edits.error
        if recipe is None:
            return
        rate_hz, roots = self._document.member_rate_hz, recipe.roots
        current = -1 if selected is None else list(roots).index(selected)
        self._show_rows([_format_root(root_id, root, rate_hz) for root_id, root in roots.items()], current)
        self.parameters.refresh()
        is_value_error = error is not None and error.field in self.values.controls
        self.values.show_error(error if is_value_error else None)
        if is_value_error:
            self.parameters.show_error(None)
        for control in (self.values, self.delete, self.snap, self.reflect):
            control.setEnabled(selected is not None)
        self.reflect_inside.setEnabled(any(root.radius > 1 for root in roots.values()))
        set_role(self.notes, "bad" if any(pole.radius > 1 for pole in recipe.poles) else "warning")
        show_text(self.notes, "\n".join(recipe.list_facts(rate_hz)))
        if selected is not None and not is_value_error:
            root = roots[selected]
            self.radius.set_value(root.radius)
            self.frequency.set_value(root.cycles * rate_hz)
            self.real.set_value(root.place.real)
            self.imaginary.set_value(root.place.imag)


def _format_root(root_id: RootId, root: Root, rate_hz: float) -> str:
    if not root.paired:
        return f"Real {get_root_noun(root_id)} at {root.place.real:.6g}".replace("-", "−")
    frequency = format_frequency(root.cycles * rate_hz, 4)
    return f"{get_root_noun(root_id).title()} pair, {frequency}, r {root.radius:.5g}"
