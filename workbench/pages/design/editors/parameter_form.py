"""The form for a recipe whose editor lists `parameters`."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from itertools import pairwise
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QCheckBox, QWidget

from dspcore import Mask, Recipe
from dspcore.units import format_frequency, format_quantity
from workbench.context import Context
from workbench.editors.parameters import Parameter, Unit, parse_parameter
from workbench.editors.registry import get_editor_type, make_editor
from workbench.model.document import Document
from workbench.pages.design.controls import connect_field, connect_form, make_selected_editor, show_text
from workbench.widgets.fields import Choice, Field, get_decimal_mark, localize_number, step_digit
from workbench.widgets.form import Form
from workbench.widgets.labels import Label
from workbench.widgets.layout import make_column

_FIELDS_OF_OTHER_FORMS = {"sample_rate_hz", "mask", "bands", *(field.name for field in fields(Mask))}


class ParameterForm(Form):
    """The fields of one recipe type. The owner calls `refresh` while the selected recipe has that type."""

    def __init__(self, document: Document, kind: type[Recipe]) -> None:
        super().__init__()
        self._document, self._kind = document, kind
        self._member_index: int | None = None
        self.fields: dict[str, Field[Any]] = {}
        self.switches: dict[str, QCheckBox] = {}
        self.choices: dict[str, Choice[str]] = {}
        self._parameters = get_editor_type(kind.kind).parameters
        for parameter in self._parameters:
            name = parameter.name
            if parameter.unit is Unit.CHOICE:
                choice = self.choices[name] = Choice(parameter.choices)
                self.add_row(name, parameter.label, choice, tooltip=parameter.help)
                choice.edited.connect(partial(self._apply, parameter, merge=False))
            elif parameter.unit is Unit.SWITCH:
                switch = self.switches[name] = QCheckBox(parameter.label)
                self.add_row(name, parameter.label, switch, tooltip=parameter.help)
                self.labels[name].clear()
                switch.clicked.connect(
                    lambda _=False, parameter=parameter: self._apply(parameter, merge=False)
                )
            else:
                field = self.fields[name] = make_parameter_field(
                    parameter, lambda: document.edits.typed_member_rate_hz
                )
                self.add_row(name, parameter.label, field, tooltip=parameter.help)
                connect_field(field, document, partial(self._apply, parameter, merge=True))

    def refresh(self) -> None:
        document, error = self._document, self._document.edits.error
        self.show_error(None if error is None or error.field in _FIELDS_OF_OTHER_FORMS else error)
        # While an entry is rejected, the fields keep the typed text.
        if error is None or document.selected_member != self._member_index:
            self._show_recipe(self._select_recipe(document.edits.typed_recipe))
        self._member_index = document.selected_member

    def hideEvent(self, event: QHideEvent) -> None:
        self._member_index = None

    def _select_recipe(self, typed: Recipe | None) -> Recipe:
        """Return the document's recipe if `typed` is None or of another kind, as after a change of kind."""
        return typed if typed is not None and type(typed) is self._kind else self._document.recipe

    def _show_recipe(self, recipe: Recipe) -> None:
        implied = self._document.recipe.derive_fields(self._document.member_rate_hz)
        for parameter in self._parameters:
            name, value = parameter.name, getattr(recipe, parameter.name)
            if name in self.switches:
                self.switches[name].setChecked(value)
            elif name in self.choices:
                self.choices[name].set_value(value)
            else:
                self.fields[name].set_value(value)
                if parameter.field.default is None:
                    self.fields[name].setPlaceholderText(
                        _format_value(parameter.unit, implied.get(name), 9) or "none"
                    )

    def set_tab_order_after(self, anchor: QWidget) -> None:
        """Put the fields after `anchor`, which must accept the focus. By default Qt puts them last."""
        controls = [anchor, *(control for row in self.controls.values() for control in row)]
        for first, second in pairwise(controls):
            self.setTabOrder(first, second)

    def _apply(self, parameter: Parameter, *, merge: bool) -> None:
        if type(self._document.recipe) is not self._kind:
            return
        if parameter.name in self._kind.alternatives and self.fields[parameter.name].text().strip():
            for other in set(self._kind.alternatives) - {parameter.name}:
                self.fields[other].set_value(None)
        key = (id(self), parameter.name) if merge else None
        self._document.edits.set_recipe(f"Change {parameter.label.lower()}", self._read, merge=key)

    def _read(self) -> Recipe:
        values: dict[str, Any] = {name: self.read(field) for name, field in self.fields.items()}
        values |= {name: switch.isChecked() for name, switch in self.switches.items()}
        values |= {name: choice.value() for name, choice in self.choices.items()}
        recipe = self._select_recipe(self._document.edits.latest_recipe)
        return make_editor(recipe, self._document.member_rate_hz).replace(**values)


def step_radius(radius: float, direction: int) -> float:
    """Step `radius` or, from 0.9 to 1, its distance from the unit circle."""
    if not 0.9 <= radius <= 1:
        return step_digit(radius, direction)
    if radius == 1:
        return 1.0 if direction > 0 else 0.999
    return round(1 - step_digit(round(1 - radius, 15), -direction), 15)


def make_parameter_field(parameter: Parameter, rate_hz: Callable[[], float]) -> Field[Any]:
    unit, is_radius = parameter.unit, parameter.name in ("radius", "feedback")

    def parse(text: str) -> Any:
        if parameter.field.default is None and not text.strip():
            return None
        return parse_parameter(unit, text, rate_hz(), decimal_mark=get_decimal_mark())

    def step(value: Any, direction: int) -> Any:
        if value is None or unit in (Unit.NUMBERS, Unit.FREQUENCY_RANGE):
            return value
        if unit is Unit.COUNT or (unit is Unit.DELAY and value + direction >= 2):
            return value + direction
        if unit is Unit.DECIBELS:
            return round(value + direction / 2, 9)
        return (step_radius if is_radius else step_digit)(value, direction)

    return Field(
        parse,
        lambda value: _format_value(unit, value, 12 if is_radius else 6 if unit is Unit.NUMBER else 9),
        step,
    )


def _format_value(unit: Unit, value: Any, digits: int) -> str:
    if value is None:
        return ""
    if unit is Unit.NUMBERS:
        # Full precision: when one number is edited, the others are parsed from this text.
        separator = "; " if get_decimal_mark() == "," else "  "
        return separator.join(localize_number(repr(float(item)).removesuffix(".0")) for item in value)
    if unit is Unit.HERTZ:
        return localize_number(format_frequency(value, digits))
    if unit is Unit.FREQUENCY_RANGE:
        return " to ".join(_format_value(Unit.HERTZ, item, digits) for item in value)
    if unit is Unit.METERS:
        return localize_number(f"{value:.{digits}g}") + " m"
    if unit is Unit.SECONDS:
        return localize_number(format_quantity(value, "s", digits))
    if unit is Unit.DECIBELS:
        return localize_number(f"{value:.6g} dB")
    return (
        str(value)
        if unit is Unit.COUNT
        else localize_number(f"{value:.{digits}g}") + " samples" * (unit is Unit.DELAY)
    )


class RecipeForm(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._document = document = context.document
        self._forms: dict[type[Recipe], ParameterForm] = {}
        self.form: ParameterForm | None = None
        self.summary, self.notes = Label(role="muted", wrap=True), Label(wrap=True)
        self.summary.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._column = make_column(self.notes, self.summary)
        self.setLayout(self._column)
        connect_form(self, document, self._refresh)

    def _refresh(self) -> None:
        recipe = self._document.recipe
        kind = type(recipe)
        if kind not in self._forms:
            self._forms[kind] = ParameterForm(self._document, kind)
            self._column.insertWidget(0, self._forms[kind])
        if self.form is not self._forms[kind]:
            self.form = self._forms[kind]
            for form in self._forms.values():
                form.setVisible(form is self.form)
            self.form.set_tab_order_after(self.summary)
            self.summary.setText(make_selected_editor(self._document).summary)
        self.form.refresh()
        filter = self._document.design.member_filters[self._document.selected_member]
        show_text(
            self.notes, "\n".join(recipe.list_facts(filter.sample_rate_hz) + recipe.list_result_facts(filter))
        )
