"""The rows of a mask, and the form for the optional mask of an imported or pole-zero filter."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox

from dspcore import Band, Mask, MultibandMask, Recipe
from dspcore.design.mask import ToleranceMask
from dspcore.recipes.conversions import convert_mask_shape, estimate_mask, with_unity_dc
from workbench.editors.editor import UNITY_DC, Panels
from workbench.model.document import Document
from workbench.pages.design.controls import connect_field, connect_form, make_selected_editor
from workbench.pages.design.editors.band_table import BandTable
from workbench.widgets.fields import Choice, Field, make_decibel_field, make_frequency_field
from workbench.widgets.form import Form

FREQUENCY_HINT = "Type 1500, 1.5k, 1.5 kHz or 0.03 fs. Up and Down step it."


def make_band_choice() -> Choice[Band | None]:
    """None is a multiband mask."""
    return Choice([*((band, band.title()) for band in Band), (None, "Multiband")])


class EdgeRow:
    """One frequency, or the two that a bandpass or bandstop has."""

    def __init__(self, form: Form, name: str, title: str, tooltip: str, rate_hz: Callable[[], float]) -> None:
        self._form, self._name = form, name
        self.fields = make_frequency_field(rate_hz), make_frequency_field(rate_hz)
        form.add_row(name, title, *self.fields, tooltip=f"{tooltip} {FREQUENCY_HINT}")
        self.fields[1].setAccessibleName(f"{title}, upper")

    def show(self, edges_hz: tuple[float, ...]) -> None:
        self._form.show_row(self._name, len(edges_hz))
        for field, edge in zip(self.fields, edges_hz, strict=False):
            field.set_value(edge)

    def read(self, band: Band) -> tuple[float, ...]:
        return tuple(self._form.read(field) for field in self.fields[: band.edge_count])


class MaskRows:
    def __init__(self, form: Form, rate_hz: Callable[[], float]) -> None:
        self._form = form
        self.pass_edges = EdgeRow(form, "pass_hz", "Passband edge", "Where the passband ends.", rate_hz)
        self.stop_edges = EdgeRow(form, "stop_hz", "Stopband edge", "Where the stopband begins.", rate_hz)
        self.ripple, self.attenuation = make_decibel_field(), make_decibel_field()
        form.add_row("ripple_db", "Ripple", self.ripple, tooltip="The maximum loss in the passband.")
        form.add_row(
            "attenuation_db", "Attenuation", self.attenuation, tooltip="The minimum loss in the stopband."
        )
        self.band_table, self.unity_dc = BandTable(rate_hz), QCheckBox(UNITY_DC[1])
        form.add_wide_row("bands", self.band_table)
        form.add_row(UNITY_DC[0], UNITY_DC[1], self.unity_dc, tooltip=f"{UNITY_DC[2]} A mask moves with it.")
        form.labels["unity_dc"].clear()
        self._multiband: MultibandMask | None = None
        self.fields: list[Field[float]] = [
            *self.pass_edges.fields,
            *self.stop_edges.fields,
            self.ripple,
            self.attenuation,
        ]

    def connect_edits(
        self, document: Document, apply: Callable[..., object], read: Callable[[], Recipe]
    ) -> None:
        """`apply` takes what `set_recipe` does, and `read` returns the form's recipe."""

        def read_changed(change: Callable[[MultibandMask], MultibandMask]) -> Recipe:
            # A band's kind or removal is applied to the last valid mask, since it may be what is invalid.
            if self._multiband:
                self.show(change(self._multiband))
            return read()

        table = self.band_table
        table.edited.connect(lambda field: apply("Change band", read, merge=id(field)))
        table.change_requested.connect(lambda text, change: apply(text, partial(read_changed, change)))
        table.finished.connect(document.edits.end_gesture)
        table.escaped.connect(document.edits.discard_error)
        self.unity_dc.clicked.connect(
            lambda: apply("Change DC gain", lambda: with_unity_dc(read(), self.unity_dc.isChecked()))
        )

    def show(self, mask: ToleranceMask) -> None:
        if isinstance(mask, Mask):
            self.pass_edges.show(mask.pass_hz)
            self.stop_edges.show(mask.stop_hz)
            self.show_levels(mask.ripple_db, mask.attenuation_db)
        elif isinstance(mask, MultibandMask):
            self.pass_edges.show(())
            self.stop_edges.show(())
            self.show_levels(None, None)
            self.band_table.show_mask(mask)
        self._multiband = mask if isinstance(mask, MultibandMask) else None
        self._form.show_row("bands", self._multiband is not None)
        self.show_unity_dc(mask.unity_dc, is_available=mask.passes_dc)

    def show_unity_dc(self, is_checked: bool, *, is_available: bool) -> None:
        self.unity_dc.setChecked(is_checked)
        self._form.show_row("unity_dc", is_available)

    def show_levels(self, ripple_db: float | None, attenuation_db: float | None) -> None:
        """Show each level, or hide its row if it is None."""
        for field, level in ((self.ripple, ripple_db), (self.attenuation, attenuation_db)):
            self._form.show_row(field.objectName(), level is not None)
            if level is not None:
                field.set_value(level)

    def hide_edges(self) -> None:
        self.pass_edges.show(())
        self.stop_edges.show(())
        self._form.show_row("bands", 0)

    def read_any(self, band: Band) -> ToleranceMask:
        """The multiband mask if one is shown, or else as `read`."""
        if self._multiband is None:
            return self.read(band)
        return MultibandMask(bands=self.band_table.read_bands(), unity_dc=self.unity_dc.isChecked())

    def read(self, band: Band) -> Mask:
        return Mask(
            band=band,
            pass_hz=self.pass_edges.read(band),
            stop_hz=self.stop_edges.read(band),
            ripple_db=self._form.read(self.ripple),
            attenuation_db=self._form.read(self.attenuation),
            unity_dc=self.unity_dc.isChecked() and band.passes_dc,
        )


class MaskForm(Form):
    """For recipes with a `mask` field that may be None."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.enabled_box, self.band = QCheckBox("Check against a mask"), make_band_choice()
        self.add_row(
            "mask",
            "Spec",
            self.enabled_box,
            tooltip="Judge this filter by band edges, ripple and attenuation.",
        )
        self.add_row("band", "Band", self.band, tooltip="What the filter should pass.")
        self.rows = MaskRows(self, lambda: document.edits.typed_member_rate_hz)
        self.enabled_box.clicked.connect(lambda: self._apply("Change mask", self._read_enabled_state))
        self.band.edited.connect(lambda: self._apply("Change band", self._read_band))
        for field in self.rows.fields:
            connect_field(field, document, partial(self._apply, "Change mask", self._read, id(field)))
        self.rows.connect_edits(document, self._apply, self._read)
        connect_form(self, document, self._refresh)

    def _apply(self, text: str, make: Callable[[], Recipe], merge: int | None = None) -> None:
        # Queued input can arrive after the selected recipe has changed to a kind without this form.
        if Panels.OPTIONAL_MASK in make_selected_editor(self._document).panels:
            self._document.edits.set_recipe(text, make, merge=merge)

    def _replace_mask(self, mask: ToleranceMask | None) -> Recipe:
        changes: dict[str, Any] = {"mask": mask}
        return replace(self._document.recipe, **changes)

    def _read_enabled_state(self) -> Recipe:
        filter = self._document.design.member_filters[self._document.selected_member]
        return self._replace_mask(estimate_mask(filter) if self.enabled_box.isChecked() else None)

    def _read_band(self) -> Recipe:
        mask = self._document.recipe.drawn_mask
        return self._replace_mask(
            mask and convert_mask_shape(mask, self.band.value(), self._document.member_rate_hz)
        )

    def _read(self) -> Recipe:
        return self._replace_mask(self.rows.read_any(self.band.value() or Band.LOWPASS))

    def _refresh(self) -> None:
        mask, error = self._document.recipe.drawn_mask, self._document.edits.error
        self.show_error(error if error is not None and error.field in self.controls else None)
        if error is not None:
            return
        self.enabled_box.setChecked(mask is not None)
        self.show_row("band", mask is not None)
        if mask is None:
            self.rows.hide_edges()
            self.rows.show_levels(None, None)
            self.rows.show_unity_dc(False, is_available=False)
        else:
            self.band.set_value(mask.band if isinstance(mask, Mask) else None)
            self.rows.show(mask)
