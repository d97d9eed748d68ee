"""The transfer function and the difference equations that a realization runs, as text."""

from typing import NamedTuple

from dspcore.datapath.block import ACCUMULATOR_BITS, INPUT, OUTPUT, Block
from dspcore.datapath.expressions import Expression, LeftShift, Product, Remainder, Sample, Shift, Sum, Taps
from dspcore.datapath.flow_graph import SUPERSCRIPTS
from dspcore.realization.structures.realization import Realization

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_MAX_DISPLAYED_TERM_COUNT = 40

_Term = tuple[float, str, int]
"""A factor, a signal and its delay."""


class StageEquations(NamedTuple):
    name: str
    numerator: str
    denominator: str
    differences: list[str]


class Equations(NamedTuple):
    summary: list[str]
    """How the stages make up H(z), and what the symbols mean."""
    stages: list[StageEquations]

    def as_text(self) -> str:
        lines = list(self.summary)
        for stage in self.stages:
            ratio = f"({stage.numerator}) / ({stage.denominator})"
            lines += [
                f"{stage.name} = {stage.numerator if stage.denominator == '1' else ratio}",
                *stage.differences,
            ]
        return "\n".join(lines)


def format_equations(realization: Realization, *, digits: int | None = 8) -> Equations:
    """One stage for each of `realization.parts`.

    With no `digits`, every term is there and reads back exactly.
    """
    parts = [part for part in realization.parts if part.block.table.size or part.block.changes_rate]
    indices = [
        str(number).translate(_SUBSCRIPTS) if len(parts) > 1 else "" for number in range(1, len(parts) + 1)
    ]
    branches = [index for part, index in zip(parts, indices, strict=True) if part.block.is_branch]
    source, stages, summary = "x", [], []
    for position, (part, index) in enumerate(zip(parts, indices, strict=True)):
        result = "y" if position == len(parts) - 1 and not part.block.is_branch else f"u{index}"
        polynomials = (
            _format_sum([(value, _format_power(delay)) for delay, value in item.items()], digits)
            for item in part.polynomials()
        )
        if part.block.changes_rate:
            differences = [_format_rate_change(part.block, index, source, result)]
        else:
            differences = _format_differences(
                part.block, part.row, {INPUT.name: source, OUTPUT.name: result}, digits
            )
        source = source if part.block.is_branch else result
        if position == len(branches) - 1:
            source = "y" if position == len(parts) - 1 else "v"
            gain = 2.0**realization.output_shift
            differences.append(
                f"{source}(n) = {_format_sum([(gain, f'u{item}(n)') for item in branches], digits)}"
            )
        stages.append(StageEquations(f"H{index}(z)", next(polynomials), next(polynomials), differences))
    if realization.filter.is_multirate:
        summary.append(
            "The stages run in series, each with z and n at its own rate. h is the impulse response of H."
        )
    elif len(parts) > 1:
        names = [stage.name for stage in stages]
        gain_text = f"{2**realization.output_shift} " * bool(realization.output_shift)
        summed = [f"{gain_text}({_join_names(names[: len(branches)], ' + ')})"] if branches else []
        summary.append(f"H(z) = {_join_names([*summed, *names[len(branches) :]], ' ')}")
    if realization.target.arithmetic.is_fixed:
        summary.append("Q[ ] rounds to the word that is stored.")
    return Equations(summary, stages)


def _format_rate_change(block: Block, index: str, source: str, result: str) -> str:
    up, down = (str(factor) if factor > 1 else "" for factor in (block.up, block.down))
    return f"{result}(n) = {up} Σₖ h{index}({down}n−{up}k) {source}(k)".replace("  ", " ")


def _join_names(names: list[str], separator: str) -> str:
    return separator.join(names if len(names) <= 4 else [*names[:2], "…", names[-1]])


def _format_differences(block: Block, row: int, names: dict[str, str], digits: int | None) -> list[str]:
    written = [(equation, _list_terms(equation.value, block, row)) for equation in block.equations]
    last = [term for term in written[-1][1] if term[0]]
    if (
        len(written) > 1
        and written[-1][0].signal == OUTPUT
        and [(factor, delay) for factor, _, delay in last] == [(1, 0)]
    ):
        # The output is an alias of an inner signal.
        names, written = names | {last[0][1]: names[OUTPUT.name]}, written[:-1]
    lines = []
    for (signal, value, word, _), terms in written:
        text = _format_sum(
            [(factor, _format_sample(names.get(name, name), delay)) for factor, name, delay in terms], digits
        )
        if isinstance(value, Remainder):
            text = f"{text} − Q[{text}]"
        elif word and word.bits < ACCUMULATOR_BITS and any(isinstance(node, Shift) for node in value.walk()):
            text = f"Q[{text}]"
        lines.append(f"{names.get(signal.name, signal.name)}(n) = {text}")
    return lines


def _list_terms(expression: Expression, block: Block, row: int) -> list[_Term]:
    """Shifts that only drop fraction bits are left out."""
    constants = block.get_row_constants(row)
    match expression:
        case Sample(signal, delay):
            return [(1.0, signal, delay.evaluate(constants))]
        case Product(column, Sample(signal, delay)):
            return [(float(block.table[row, column]), signal, delay.evaluate(constants))]
        case Taps(column, count, Sample(signal, delay)):
            values = block.table[row, column.evaluate(constants) :][: count.evaluate(constants)].tolist()
            return [(value, signal, tap) for tap, value in enumerate(values, delay.evaluate(constants))]
        case Sum(terms):
            return [
                (sign * factor, name, lag)
                for sign, term in terms
                for factor, name, lag in _list_terms(term, block, row)
            ]
        case Shift(value, bits, _, True) | LeftShift(value, bits, True):
            gain = 2.0 ** (bits.evaluate(constants) * (1 if isinstance(expression, LeftShift) else -1))
            return [
                (gain * factor, signal, delay) for factor, signal, delay in _list_terms(value, block, row)
            ]
    return _list_terms(expression.get_operands()[0], block, row)


def _format_power(delay: int) -> str:
    return f"z{str(-delay).translate(SUPERSCRIPTS)}" if delay else ""


def _format_sample(signal: str, delay: int) -> str:
    return f"{signal}(n−{delay})" if delay else f"{signal}(n)"


def _format_sum(terms: list[tuple[float, str]], digits: int | None) -> str:
    """A term's own spaces do not break, so that a wrapped line breaks before a sign."""
    words: list[str] = []
    terms, half = [term for term in terms if term[0]], _MAX_DISPLAYED_TERM_COUNT // 2
    if digits and len(terms) > _MAX_DISPLAYED_TERM_COUNT:
        terms = [*terms[:half], (1.0, "…"), *terms[-half:]]
    for value, symbol in terms:
        size, sign = _format_number(abs(value), digits), "−" if value < 0 else "+"
        term = symbol if abs(value) == 1 and symbol else f"{size}\xa0{symbol}".rstrip("\xa0")
        words.append(f"{sign}\xa0{term}" if words else f"{sign.strip('+')}{term}")
    return " ".join(words) or "0"


def _format_number(value: float, digits: int | None) -> str:
    """A value just below 1 or 2 is never rounded to it: the difference decides stability."""
    for precision in range(digits or 17, 17):
        text = f"{value:.{precision}g}"
        if text not in ("1", "2") or abs(float(text) - value) < 1e-15:
            return text
    return repr(value).removesuffix(".0")
