"""The dialog that adds the classical families as snapshots, at one order."""

from dataclasses import replace

from PySide6.QtWidgets import QDialog, QPushButton, QWidget

from dspcore import DspError
from dspcore.recipes.snapshots import add_family_snapshots, derive_family_recipe
from workbench.model.document import Document
from workbench.pages.design.editors.mask_form import EdgeRow
from workbench.widgets.fields import make_count_field, make_decibel_field
from workbench.widgets.form import Form
from workbench.widgets.labels import Label
from workbench.widgets.layout import make_column, make_row


class FamiliesDialog(QDialog):
    def __init__(self, document: Document, parent: QWidget) -> None:
        """Raises `SpecError` if the selected member has no band edges."""
        recipe = derive_family_recipe(document.design, document.selected_member)
        super().__init__(parent)
        self.setWindowTitle("Families at equal order")
        self._document, self._recipe, self.form = document, recipe, Form()
        self.order = make_count_field(lambda order, direction: max(order + direction, 1))
        self.ripple, self.attenuation = make_decibel_field(), make_decibel_field()
        rate_hz = document.design.member_filters[document.selected_member].sample_rate_hz
        self.form.add_row("order", "Order", self.order, tooltip="The prototype's.")
        tooltip = "The −3 dB point of Butterworth, the stopband edge of Chebyshev II, else the passband edge."
        self.cutoff = EdgeRow(self.form, "cutoff_hz", "Cutoff", tooltip, lambda: rate_hz)
        self.form.add_row("ripple_db", "Ripple", self.ripple, tooltip="For Chebyshev I and elliptic.")
        self.form.add_row(
            "attenuation_db", "Attenuation", self.attenuation, tooltip="For Chebyshev II and elliptic."
        )
        self.order.set_value(recipe.order)
        self.order.selectAll()
        self.cutoff.show(recipe.cutoff_hz)
        self.ripple.set_value(recipe.ripple_db or 0)
        self.attenuation.set_value(recipe.attenuation_db or 0)
        compare, cancel = QPushButton("Compare", default=True), QPushButton("Cancel")
        compare.clicked.connect(self._compare)
        cancel.clicked.connect(self.reject)
        summary = (
            f"Adds a Butterworth, Chebyshev I, Chebyshev II and elliptic {recipe.band} as snapshots. "
            "The design takes these values too."
        )
        buttons = make_row(None, cancel, compare)
        self.setLayout(
            make_column(Label(summary, wrap=True), self.form, None, buttons, margin=14, spacing=10)
        )
        self.setMinimumWidth(360)

    def _compare(self) -> None:
        document, read = self._document, self.form.read
        try:
            recipe = replace(
                self._recipe,
                order=read(self.order),
                cutoff_hz=self.cutoff.read(self._recipe.band),
                ripple_db=read(self.ripple),
                attenuation_db=read(self.attenuation),
            )
            design = add_family_snapshots(document.design, document.selected_member, recipe)
        except DspError as error:
            self.form.show_error(error)
        else:
            document.commit_snapshots("Compare families", design)
            self.accept()
