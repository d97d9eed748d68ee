"""For each kind of recipe that the prototype form edits: how its fields map to the form's rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from dspcore import DspError, MaskRecipe, OrderRecipe, Recipe
from dspcore.fir import FirMaskRecipe, FirWindowRecipe
from dspcore.fir.lengths import clamp_length, has_nyquist_passband
from dspcore.fir.methods import METHODS
from dspcore.fir.windows import compute_kaiser_beta
from dspcore.iir.families import FAMILIES, MASK_FAMILIES
from dspcore.recipes.conversions import convert_to_mask_recipe, convert_to_order_recipe
from dspcore.recipes.switching import BandRecipe

if TYPE_CHECKING:
    from workbench.pages.design.editors.prototype_form import PrototypeForm

_DEFAULT_TAP_COUNT = 101


@dataclass
class Binding[R: BandRecipe](ABC):
    form: PrototypeForm
    recipe: R

    is_fir: ClassVar[bool] = False

    @abstractmethod
    def write_form(self) -> None: ...

    @abstractmethod
    def read_form(self, edited_field: object) -> R:
        """Return the recipe with the form's values. Raises `SpecError` if one is invalid."""

    @abstractmethod
    def get_order_step(self, order: int) -> int:
        """Return the distance from `order`, or from that tap count, to the next valid value."""

    def convert_order(self, is_specified: bool, sample_rate_hz: float) -> BandRecipe:
        """Return the equivalent recipe with a specified order, or else with the minimum order."""
        return self.recipe


class _IirBinding[R: MaskRecipe | OrderRecipe](Binding[R]):
    def get_order_step(self, order: int) -> int:
        return FAMILIES[self.recipe.family].order_step

    def convert_order(self, is_specified: bool, sample_rate_hz: float) -> BandRecipe:
        convert = convert_to_order_recipe if is_specified else convert_to_mask_recipe
        return convert(self.recipe, sample_rate_hz)


class _IirMaskBinding(_IirBinding[MaskRecipe]):
    def write_form(self) -> None:
        form, recipe = self.form, self.recipe
        form.show_mask(recipe.mask)
        form.show_options(margin=recipe.margin)
        try:
            order = recipe.least_order(form.document.edits.typed_member_rate_hz)
        except DspError:
            order = None
        form.show_order(order, is_specified=False, has_minimum=True)

    def read_form(self, edited_field: object) -> MaskRecipe:
        mask = self.form.mask_rows.read(self.recipe.mask.band)
        return replace(self.recipe, mask=mask, margin=self.form.margin.value())


class _IirOrderBinding(_IirBinding[OrderRecipe]):
    def write_form(self) -> None:
        form, recipe, family = self.form, self.recipe, FAMILIES[self.recipe.family]
        form.show_cutoff(recipe.band, recipe.cutoff_hz, f"For {family.title}: {family.cutoff_meaning}.")
        form.show_options()
        form.show_order(recipe.order, is_specified=True, has_minimum=recipe.family in MASK_FAMILIES)
        form.mask_rows.show_levels(
            recipe.ripple_db if family.uses_ripple else None,
            recipe.attenuation_db if family.uses_attenuation else None,
        )

    def read_form(self, edited_field: object) -> OrderRecipe:
        form, rows, recipe, family = self.form, self.form.mask_rows, self.recipe, FAMILIES[self.recipe.family]
        return replace(
            recipe,
            order=form.read(form.order),
            cutoff_hz=form.cutoff.read(recipe.band),
            ripple_db=form.read(rows.ripple) if family.uses_ripple else recipe.ripple_db,
            attenuation_db=form.read(rows.attenuation) if family.uses_attenuation else recipe.attenuation_db,
        )


class _FirBinding[R: BandRecipe](Binding[R]):
    is_fir = True

    def get_order_step(self, order: int) -> int:
        mask = self.recipe.drawn_mask
        band = mask.band if mask else self.form.band.value()
        return 2 if band and has_nyquist_passband(band) and order % 2 else 1


class _FirMaskBinding(_FirBinding[FirMaskRecipe]):
    def write_form(self) -> None:
        form, recipe = self.form, self.recipe
        form.show_mask(recipe.mask)
        form.show_options(
            phase=recipe.phase, transitions=recipe.transitions if recipe.has_transition_choice else None
        )
        form.show_order(self._get_tap_count(), is_specified=recipe.length is not None, has_minimum=True)

    def read_form(self, edited_field: object) -> FirMaskRecipe:
        form, recipe = self.form, self.recipe
        return replace(
            recipe,
            mask=form.mask_rows.read_any(recipe.mask.band),
            length=None if recipe.length is None else form.read(form.order),
            phase=form.phase.value(),
            transitions=form.transitions.value() if recipe.has_transition_choice else recipe.transitions,
        )

    def convert_order(self, is_specified: bool, sample_rate_hz: float) -> BandRecipe:
        recipe, tap_count = self.recipe, self._get_tap_count() or _DEFAULT_TAP_COUNT
        length = clamp_length(tap_count, METHODS[recipe.method].max_tap_count, recipe.mask.band)
        return replace(recipe, length=length if is_specified else None)

    def _get_tap_count(self) -> int | None:
        """Return the specified length, or else that of the last finished design by the same method."""
        document, recipe = self.form.document, self.recipe
        if recipe.length or getattr(document.recipe, "method", None) != recipe.method:
            return recipe.length
        return document.design.member_filters[document.selected_member].order + 1


class _FirWindowBinding(_FirBinding[FirWindowRecipe]):
    def write_form(self) -> None:
        form, recipe = self.form, self.recipe
        beta = round(compute_kaiser_beta(recipe.stopband_db), 3) if recipe.beta is None else recipe.beta
        form.show_cutoff(recipe.band, recipe.cutoff_hz, "Where the gain is -6 dB.")
        form.show_options(
            window=recipe.window, phase=recipe.phase, beta=beta if recipe.window == "kaiser" else None
        )
        form.show_order(recipe.length, is_specified=True, has_minimum=False)
        form.mask_rows.show_levels(None, recipe.stopband_db if recipe.uses_attenuation else None)

    def read_form(self, edited_field: object) -> FirWindowRecipe:
        form, recipe, attenuation = self.form, self.recipe, self.form.mask_rows.attenuation
        uses_beta = edited_field is form.beta or (recipe.beta is not None and edited_field is not attenuation)
        return replace(
            recipe,
            length=form.read(form.order),
            cutoff_hz=form.cutoff.read(recipe.band),
            attenuation_db=form.read(attenuation) if recipe.uses_attenuation and not uses_beta else None,
            beta=form.read(form.beta) if uses_beta else None,
            phase=form.phase.value(),
        )


BINDINGS: dict[type[Recipe], type[Binding[Any]]] = {
    MaskRecipe: _IirMaskBinding,
    OrderRecipe: _IirOrderBinding,
    FirMaskRecipe: _FirMaskBinding,
    FirWindowRecipe: _FirWindowBinding,
}
