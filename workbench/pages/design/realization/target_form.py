"""The controls that select a structure and an arithmetic."""

from dataclasses import replace
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QCheckBox, QSizePolicy, QSlider, QWidget

from dspcore import Arithmetic, Fir, Scaling, SectionOrder, Structure, Target
from dspcore.datapath.target import MAX_BITS, MIN_BITS
from dspcore.realization.structures import get_structure_type
from workbench.model.document import Document
from workbench.widgets.fields import Choice
from workbench.widgets.form import Form
from workbench.widgets.labels import Label, escape_tooltip, set_accessible_text
from workbench.widgets.refresher import Refresher

_SCALINGS = {Scaling.PEAK: "Peak (L∞)", Scaling.L2: "L2", Scaling.NONE: "None"}
_ORDERS = {
    SectionOrder.DESIGNED: "As designed",
    SectionOrder.RISING_Q: "Rising Q",
    SectionOrder.FALLING_Q: "Falling Q",
}


class _Slider(QSlider):
    def wheelEvent(self, event: QWheelEvent) -> None:
        """Ignore the wheel without focus, so that scrolling the page does not edit the design."""
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()


class TargetForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.structure = Choice((structure, structure.label) for structure in Structure)
        self.arithmetic = Choice((arithmetic, arithmetic.label) for arithmetic in Arithmetic)
        self.scaling, self.order = Choice(_SCALINGS.items()), Choice(_ORDERS.items())
        self.data_bits = Choice((bits, f"{bits}-bit samples") for bits in range(MAX_BITS, MIN_BITS - 1, -1))
        self.scale_taps = QCheckBox("Scale taps")
        self.bits = _Slider(Qt.Orientation.Horizontal)
        self.bits.setMinimum(MIN_BITS)
        self.bits.setPageStep(4)
        self.bits.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.bits_label = Label()
        self.bits_label.setFixedWidth(self.fontMetrics().horizontalAdvance("00 bits") + 2)
        self.bits_label.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

        self.add_row("structure", "Structure", self.structure, tooltip="")
        self.add_row(
            "arithmetic",
            "Arithmetic",
            self.arithmetic,
            self.data_bits,
            tooltip="The number format of samples and coefficients: Q15 is 16-bit fixed point, and Q31 is "
            "32-bit. The plots, the verdict and the sound follow it.",
        )
        self.add_row(
            "coefficient_bits",
            "Coefficient bits",
            self.bits,
            self.bits_label,
            tooltip="Quantize the coefficients to this word length. Samples keep their own length.",
        )
        self.bits_label.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.add_row(
            "scaling",
            "Scaling",
            self.scaling,
            self.scale_taps,
            tooltip="How the gain is distributed among the sections.\nPeak: no tone overflows inside the "
            "filter.\nL2: less noise, but a loud tone can overflow.",
        )
        self.add_row("section_order", "Section order", self.order, tooltip="The order of the SOS cascade.")
        set_accessible_text(
            self.data_bits,
            "Sample bits",
            "The word length of fixed-point samples, such as 18 for an FPGA. Coefficients keep theirs.",
        )
        set_accessible_text(
            self.scale_taps,
            "Scale taps",
            "Where plain fixed-point taps miss the spec, add fraction bits until the largest fills its word. "
            "CMSIS-DSP's FIR kernels cannot run such taps.",
        )
        for control in (self.data_bits, self.scale_taps):
            control.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.structure.setMinimumWidth(
            max(self.fontMetrics().horizontalAdvance(structure.label) for structure in Structure) + 32
        )
        choices: list[Choice[Any]] = [self.structure, self.arithmetic, self.scaling, self.order]
        for choice in choices:
            choice.edited.connect(lambda choice=choice: self._on_choice_edited(choice))
        self.data_bits.edited.connect(self._on_data_bits_edited)
        self.scale_taps.clicked.connect(self._on_scale_taps_clicked)
        self.bits.valueChanged.connect(self._on_bits_changed)
        self.bits.sliderReleased.connect(document.edits.end_gesture)
        Refresher(self, self._refresh, document.settled)

    def _on_choice_edited(self, choice: Choice[Any]) -> None:
        target, field = self._document.design.target, choice.objectName()
        if choice.value() != getattr(target, field):
            target = target.with_arithmetic(choice.value()) if choice is self.arithmetic else target
            self._apply_target(choice, replace(target, **{field: choice.value()}))

    def _on_data_bits_edited(self) -> None:
        target = self._document.design.target
        if target.arithmetic.is_fixed:
            self._apply_target(self.data_bits, target.with_data_bits(self.data_bits.value()))

    def _on_scale_taps_clicked(self, is_checked: bool) -> None:
        self._apply_target(self.scale_taps, replace(self._document.design.target, scale_taps=is_checked))

    def _apply_target(self, control: QWidget, target: Target) -> None:
        self._document.edits.apply_change(
            f"Change {control.accessibleName().lower()}", lambda design: design.with_target(target)
        )

    def _on_bits_changed(self, position: int) -> None:
        target = self._document.design.target
        new_target = replace(target, coefficient_bits=position if position <= target.max_bits else None)
        self._document.edits.apply_change(
            "Change word length", lambda design: design.with_target(new_target), merge="coefficient_bits"
        )

    def _refresh(self) -> None:
        design = self._document.channel_design
        target, fixed = design.target, design.target.arithmetic.is_fixed
        self.structure.set_value(target.structure)
        self.arithmetic.set_value(target.arithmetic)
        self.data_bits.setVisible(fixed)
        if fixed:
            self.data_bits.set_value(target.sample_bits)
        self.scale_taps.setVisible(bool(target.fixed_bits and design.filter.get_stages(Fir)))
        self.scale_taps.setChecked(target.scale_taps)
        self.scaling.set_value(target.scaling)
        self.order.set_value(target.section_order)
        structure_type, is_fitted = (
            get_structure_type(target.structure),
            bool(design.fitted and design.fitted.sections),
        )
        has_sections = bool(design.filter.sections)
        # A structure left from a previous filter can still be reset to the cascade.
        self.structure.setEnabled(has_sections or target.structure is not Structure.CASCADE)
        # The optimizer has chosen its own scaling and order for a cascade.
        self.order.setEnabled(has_sections and structure_type.is_cascade and not is_fitted)
        self.scaling.setEnabled(
            self.order.isEnabled()
            if structure_type.is_cascade
            else has_sections and structure_type.supports_scaling(target.arithmetic)
        )
        self.structure.setToolTip(
            escape_tooltip(f"{structure_type.summary} The Structures tab compares them all.")
        )
        self.bits.blockSignals(True)
        # Floating point has one more position, past the maximum word length, for no fixed-point rounding.
        self.bits.setMaximum(target.max_bits + (not fixed))
        self.bits.setValue(target.fixed_bits or self.bits.maximum())
        self.bits.blockSignals(False)
        self.bits_label.setText(f"{target.fixed_bits} bits" if target.fixed_bits else "float")
