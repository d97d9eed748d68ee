"""The transfer function and the difference equations of the realized filter."""

import html

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication, QFrame, QWidget

from dspcore.realization.structures.equations import Equations, format_equations
from workbench.context import Context
from workbench.pages.design.controls import make_tool_button
from workbench.pages.design.plots.formulas import FormulaView, format_fraction_html
from workbench.widgets.labels import ElidedLabel, set_accessible_text
from workbench.widgets.layout import GAP, make_column, make_row
from workbench.widgets.refresher import Refresher

_MAX_IMMEDIATE_STAGE_COUNT = 8
_DEBOUNCE_MS = 150
"""Typesetting more stages takes longer than a drag step, so it is debounced."""


class EquationsView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._document = document = context.document
        self.title = ElidedLabel()
        self.copy = make_tool_button("Copy", "Copy the equations as text, with every digit.", self._copy)
        self.text = set_accessible_text(
            FormulaView(),
            "Equations",
            "The whole chain in its structure, with the scaled and quantized coefficients.",
        )
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        font = self.text.font()
        font.setPointSizeF(1.12 * font.pointSizeF())
        self.text.setFont(font)
        self.setLayout(make_column(make_row(self.title, self.copy), self.text, margin=GAP, spacing=4))
        self._debounce = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce.timeout.connect(self._typeset)
        Refresher(self, self._refresh, document.settled, self.text.restyled)

    def _refresh(self) -> None:
        realization = self._document.evaluation.realization
        self.title.setText(f"What runs: {self._document.design.describe_target()}")
        if realization is None or len(realization.filter.stages) <= _MAX_IMMEDIATE_STAGE_COUNT:
            self._typeset()
        else:
            self._debounce.start()

    def _typeset(self) -> None:
        self._debounce.stop()
        realization = self._document.evaluation.realization
        self.copy.setEnabled(realization is not None)
        if realization is None:
            self.text.setPlainText("This target cannot hold the filter, so nothing runs.")
        else:
            self.text.show_html(_format_html(format_equations(realization)))

    def _copy(self) -> None:
        if (realization := self._document.evaluation.realization) is not None:
            QApplication.clipboard().setText(format_equations(realization, digits=None).as_text())


def _format_html(equation_set: Equations) -> str:
    parts = [f'<p style="margin: 2px">{html.escape(line)}</p>' for line in equation_set.summary]
    for stage in equation_set.stages:
        name, numerator, denominator = map(html.escape, (stage.name, stage.numerator, stage.denominator))
        if stage.denominator == "1":
            parts.append(f'<p style="margin: 12px 2px 0 2px">{name} = {numerator}</p>')
        else:
            parts.append(format_fraction_html(name, numerator, denominator, 12))
        parts += [f'<p style="margin: 4px 2px">{html.escape(line)}</p>' for line in stage.differences]
    return "".join(parts)
