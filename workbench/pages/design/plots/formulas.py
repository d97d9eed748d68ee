"""Typesetting of transfer functions."""

from collections.abc import Sequence

from PySide6.QtCore import QEvent, Signal
from PySide6.QtWidgets import QTextBrowser

from dspcore.design.bilinear import Factor
from workbench.widgets.theme import ColorRole, get_color

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SIGNIFICANT_DIGITS = 6


class FormulaView(QTextBrowser):
    restyled = Signal()

    def show_html(self, html: str) -> None:
        """Replace the content, and keep the scroll position."""
        position = self.verticalScrollBar().value()
        self.setHtml(html)
        self.verticalScrollBar().setValue(position)

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.StyleChange:
            self.restyled.emit()


def format_fraction_html(name: str, numerator: str, denominator: str, margin: int) -> str:
    """The strings must be HTML. `margin` is the space above, in pixels."""
    rule = f"border-bottom: 1px solid {get_color(ColorRole.TEXT).name()}"
    return (
        f'<table cellspacing="0" cellpadding="2" style="border-collapse: collapse; margin-top: {margin}px">'
        f'<tr><td rowspan="2" valign="middle" style="white-space: nowrap">{name}&nbsp;=&nbsp;</td>'
        f'<td align="center" style="{rule}">{numerator}</td></tr>'
        f'<tr><td align="center">{denominator}</td></tr></table>'
    )


def format_factors_html(factors: Sequence[Factor]) -> str:
    names = _make_factor_names(len(factors))
    product = names if len(names) <= 4 else [*names[:2], "⋯", names[-1]]
    parts = [f'<p style="margin: 2px">H(s) = {" ".join(product) or 1}</p>'] if len(factors) != 1 else []
    for name, factor in zip(names, factors, strict=True):
        numerator, denominator = (
            _format_polynomial(coefficients, is_typeset=True) for coefficients in factor
        )
        parts.append(format_fraction_html(name, numerator, denominator, 6))
    return "".join(parts)


def format_factors_text(factors: Sequence[Factor]) -> str:
    """Return `factors` at full precision, in the syntax of MATLAB's `s = tf('s')`."""
    fractions = (
        " / ".join(f"({_format_polynomial(coefficients, is_typeset=False)})" for coefficients in factor)
        for factor in factors
    )
    return f"H = {' * '.join(fractions) or 1}"


def _make_factor_names(count: int) -> list[str]:
    return ["H(s)"] if count == 1 else [f"H{str(n).translate(_SUBSCRIPTS)}(s)" for n in range(1, count + 1)]


def _format_polynomial(coefficients: Sequence[float], *, is_typeset: bool) -> str:
    """`coefficients` have the highest power first. A typeset line can break only between terms."""
    text = ""
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        if value == 0:
            continue
        number = _format_number(abs(value)) if is_typeset else repr(float(abs(value))).removesuffix(".0")
        exponent = str(power).translate(_SUPERSCRIPTS) if is_typeset else f"^{power}"
        variable = ["", "s"][power] if power < 2 else f"s{exponent}"
        words = [number] * (number != "1" or not power) + [variable] * bool(power)
        minus, space = ("−", "&nbsp;") if is_typeset else ("-", " ")
        sign = f" {minus if value < 0 else '+'}{space}" if text else minus * (value < 0)
        text += sign + (space if is_typeset else "*").join(words)
    return text or "0"


def _format_number(value: float) -> str:
    mantissa, _, exponent = f"{value:.{_SIGNIFICANT_DIGITS}g}".partition("e")
    return f"{mantissa}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else mantissa
