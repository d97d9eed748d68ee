"""The form for a lowpass, highpass, bandpass or bandstop, IIR or FIR, by mask or by order and cutoff."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtWidgets import QRadioButton, QSizePolicy

from dspcore import Band, DspError, Margin, Mask, MaskRecipe, Recipe, SpecError
from dspcore.design.mask import ToleranceMask
from dspcore.fir import Phase, Transitions
from dspcore.fir.conversions import with_window
from dspcore.fir.windows import WINDOWS
from dspcore.recipes.switching import FAMILY_TITLES, BandRecipe, with_band, with_family
from workbench.model.document import Document
from workbench.pages.design.controls import connect_field, connect_form
from workbench.pages.design.editors.mask_form import EdgeRow, MaskRows, make_band_choice
from workbench.pages.design.editors.prototype_bindings import BINDINGS, Binding
from workbench.widgets.fields import Choice, Field, make_count_field, make_number_field
from workbench.widgets.form import Form
from workbench.widgets.labels import set_accessible_text

_MARGINS = {
    Margin.SHARED: "Shared",
    Margin.PASSBAND_EXACT: "Passband exact",
    Margin.STOPBAND_EXACT: "Stopband exact",
}
_TRANSITIONS = {Transitions.BOUNDED: "Fewest taps", Transitions.NARROWED: "No lobes"}


class PrototypeForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self._binding = self._bind(MaskRecipe.make_example(document.member_rate_hz))
        self._member_index: int | None = None
        self.family, self.band = Choice(FAMILY_TITLES.items()), make_band_choice()
        self.window_shape = Choice((name, window.title) for name, window in WINDOWS.items())
        self.minimum_order, self.specified_order = QRadioButton(), QRadioButton()
        self.order, self.margin = make_count_field(self._step_order), Choice(_MARGINS.items())
        self.beta, self.phase = make_number_field(), Choice((phase, phase.title()) for phase in Phase)
        self.transitions = Choice(_TRANSITIONS.items())
        self._add_rows()
        self._describe_order(is_fir=False)

        self.family.edited.connect(
            lambda: self._convert("family", lambda b, rate: with_family(b.recipe, self.family.value(), rate))
        )
        self.band.edited.connect(
            lambda: self._convert("band", lambda b, rate: with_band(b.recipe, self.band.value(), rate))
        )
        self.window_shape.edited.connect(
            lambda: self._convert("window", lambda b, _: with_window(b.recipe, self.window_shape.value()))
        )
        self.minimum_order.clicked.connect(
            lambda: self._convert("to minimum order", lambda b, rate: b.convert_order(False, rate))
        )
        self.specified_order.clicked.connect(
            lambda: self._convert("to specified order", lambda b, rate: b.convert_order(True, rate))
        )
        for choice in (self.margin, self.phase, self.transitions):
            choice.edited.connect(
                partial(document.edits.set_recipe, f"Change {choice.objectName()}", self._read)
            )
        fields: list[Field[Any]] = [self.order, self.beta, *self.cutoff.fields, *self.mask_rows.fields]
        for field in fields:
            connect_field(field, document, partial(self._apply, field))
        self.mask_rows.connect_edits(document, document.edits.set_recipe, self._read)
        connect_form(self, document, self._refresh)

    def show_mask(self, mask: ToleranceMask) -> None:
        self.band.set_value(mask.band if isinstance(mask, Mask) else None)
        self.cutoff.show(())
        self.mask_rows.show(mask)

    def show_cutoff(self, band: Band, cutoff_hz: tuple[float, ...], tooltip: str) -> None:
        self.band.set_value(band)
        self.cutoff.show(cutoff_hz)
        self.mask_rows.hide_edges()
        self.mask_rows.show_unity_dc(self._binding.recipe.has_unity_dc, is_available=band.passes_dc)
        for field in self.cutoff.fields:
            set_accessible_text(field, field.accessibleName(), tooltip)

    def show_options(self, **values: Any) -> None:
        """Show the optional rows that have a value, and hide the others."""
        for control in (self.window_shape, self.beta, self.margin, self.phase, self.transitions):
            value = values.get(control.objectName())
            self.show_row(control.objectName(), value is not None)
            if value is not None:
                control.set_value(value)

    def show_order(self, order: int | None, *, is_specified: bool, has_minimum: bool) -> None:
        self.minimum_order.setEnabled(has_minimum)
        (self.specified_order if is_specified else self.minimum_order).setChecked(True)
        self.order.setEnabled(is_specified)
        if order is None:
            self.order.clear()
        else:
            self.order.set_value(order)

    def _add_rows(self) -> None:
        def get_rate_hz() -> float:
            return self.document.edits.typed_member_rate_hz

        self.add_row("family", "Family", self.family, tooltip="How ripple, steepness and delay are traded.")
        self.add_row(
            "window", "Window", self.window_shape, tooltip="A deeper stopband costs a wider transition."
        )
        self.add_row("band", "Band", self.band, tooltip="What the filter passes.")
        self.add_row("minimum_order", "Order", self.minimum_order, tooltip="")
        self.add_row("order", "", self.specified_order, self.order, tooltip="")
        self.specified_order.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.cutoff = EdgeRow(self, "cutoff_hz", "Cutoff", "", get_rate_hz)
        self.mask_rows = MaskRows(self, get_rate_hz)
        self.add_row("beta", "Beta", self.beta, tooltip="The Kaiser window's shape. It sets the attenuation.")
        self.add_row(
            "margin",
            "Margin",
            self.margin,
            tooltip="A whole-number order does more than the mask asks. Meeting one band exactly gives all "
            "that is spare to the other; sharing it best survives rounding.",
        )
        self.add_row(
            "phase",
            "Phase",
            self.phase,
            tooltip="Linear phase keeps waveforms and delays by half the length. Minimum phase delays least.",
        )
        self.add_row(
            "transitions",
            "Transitions",
            self.transitions,
            tooltip="Letting the wider transition bands have lobes up to 0 dB takes the fewest taps. Making "
            "them as steep as the steepest keeps them free of lobes.",
        )

    def _bind(self, recipe: Recipe) -> Binding[Any]:
        return BINDINGS[type(recipe)](self, recipe)

    def _read(self, edited_field: object = None) -> Any:
        return self._binding.read_form(edited_field)

    def _apply(self, field: Field[Any]) -> None:
        text = f"Change {field.accessibleName().lower()}"
        self.document.edits.set_recipe(text, partial(self._read, field), merge=id(field))

    def _convert(self, subject: str, convert: Callable[[Binding[Any], float], BandRecipe]) -> None:
        def make_recipe() -> BandRecipe:
            try:
                recipe: BandRecipe = self._read()
            except DspError:
                recipe = self._binding.recipe
            try:
                recipe = convert(self._bind(recipe), self.document.edits.typed_member_rate_hz)
            finally:
                # Displayed even if it cannot be designed, so that the user can correct it.
                self._show_recipe(recipe)
            return recipe

        self.document.edits.set_recipe(f"Change {subject}", make_recipe)

    def _step_order(self, value: int, direction: int) -> int:
        stepped = value + direction * self._binding.get_order_step(value)
        return stepped if stepped > 0 else value

    def _show_recipe(self, recipe: Recipe) -> None:
        self._binding = self._bind(recipe)
        self._describe_order(self._binding.is_fir)
        self.family.set_value(self._binding.recipe.family)
        self._binding.write_form()

    def _refresh(self) -> None:
        recipe, error = self.document.recipe, self.document.edits.error
        member = self.document.selected_member
        # While an entry is rejected, the fields keep the typed text.
        if type(recipe) in BINDINGS and (error is None or member != self._member_index):
            typed = self.document.edits.typed_recipe
            self._show_recipe(typed if typed and type(typed) in BINDINGS else recipe)
        self._member_index = member
        if error is not None and error.field == "length":
            error = SpecError(str(error), "order")
        self.show_error(error if error is not None and error.field != "sample_rate_hz" else None)

    def _describe_order(self, is_fir: bool) -> None:
        noun, title = ("length", "Taps") if is_fir else ("order", "Order")
        self.labels["minimum_order"].setText(title)
        for radio, text, tooltip in (
            (self.minimum_order, f"Minimum {noun}", f"Design from a mask, with the minimum {noun}."),
            (self.specified_order, f"Specify {noun}", f"Design with the {noun} that you enter."),
        ):
            set_accessible_text(radio, text, tooltip).setText(text)
        set_accessible_text(
            self.order,
            title,
            "The filter's length. Its order is one less."
            if is_fir
            else "The prototype's: a bandpass or bandstop has twice as many poles.",
        )
