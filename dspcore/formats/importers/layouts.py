"""The layouts that an array, a numerator and a denominator, or labelled coefficients may have."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.imported import MAX_STAGE_COUNT
from dspcore.errors import DspError
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.formats.importers.candidates import Candidate, Evidence
from dspcore.formats.importers.context import ImportContext, validate_count
from dspcore.formats.importers.plausibility import Ratio, is_decaying, is_symmetric
from dspcore.formats.importers.result import COLUMN_ORDERS, LAYOUTS
from dspcore.formats.importers.variables import Content, Variable
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.units import format_count

LABELLED = "labelled"
"""The layout of individually named coefficients. It is never ambiguous."""

_STANDARD_COLUMN_ORDERS = (("b0", "b1", "b2", "a1", "a2"), ("b0", "b1", "b2", "a0", "a1", "a2"))


def list_array_candidates(variable: Variable, context: ImportContext) -> list[Candidate]:
    """Return every layout that the array's shape allows. Raises `DspError` if there is none."""
    values = variable.get_real_values()
    row_count, column_count = values.shape
    if variable.is_vector:
        validate_count(values.size, MAX_TAP_COUNT, f"taps in {variable.label}")
    candidates = [] if variable.is_ragged else _list_section_candidates(variable, context)
    if variable.content is not Content.SOS and not variable.is_vector:
        if row_count == 2 and values[1, 0]:
            candidates.append(_make_polynomial_candidate(variable, "ba-rows", values, context))
        if column_count == 2 and values[0, 1] and not variable.is_ragged:
            candidates.append(_make_polynomial_candidate(variable, "ba-columns", values.T, context))
    elif variable.content is not Content.SOS and values.size > 1:
        candidates.append(_make_fir_candidate(variable, context))
    if not candidates:
        if column_count in (5, 6):
            validate_count(row_count, MAX_STAGE_COUNT, "sections")
        raise ContentError(
            ErrorCode.SHAPE,
            f"Found {format_count(row_count, 'row')} of {format_count(column_count, 'value')} "
            f"in {variable.label}. Expected rows of b0 b1 b2 a0 a1 a2 or of b0 b1 b2 a1 a2, "
            "two rows or columns b and a, a list of taps, or named zeros, poles and gain.",
            value=values.shape,
        )
    supported = [candidate for candidate in candidates if candidate.evidence is not Evidence.NONE]
    is_table = variable.suggests_sections or not variable.is_vector
    if (
        len(supported) == 1
        and supported[0].layout != "fir"
        and is_table
        and supported[0].fault
        and supported[0].is_stable
    ):
        # No other layout fits, and arbitrary numbers are rarely stable. Only the gain is implausible.
        return [
            replace(candidate, evidence=Evidence.KNOWN) if candidate is supported[0] else candidate
            for candidate in candidates
        ]
    return candidates


def _list_section_candidates(variable: Variable, context: ImportContext) -> list[Candidate]:
    values, order, candidates = variable.values, context.stated.column_order, []
    five_column_rows, six_column_rows = (_reshape_to_rows(variable, width) for width in (5, 6))

    def add_candidate(layout: str, rows: Floats, evidence: Evidence) -> None:
        has_a0 = rows.shape[1] == 6
        ratios = [(row[:3], row[3:] if has_a0 else [1.0, *row[3:]]) for row in rows.tolist()]
        description = f"{format_count(len(rows), 'section')} of {COLUMN_ORDERS[layout]}"
        word_bits = variable.word_bits or (16 if layout == "q15" else None)
        sign = "standard" if has_a0 else "negated" if layout == "q15" else None
        candidates.append(Candidate(layout, description, ratios, evidence, context, has_a0, word_bits, sign))

    if six_column_rows is not None and six_column_rows[:, 3].all():
        is_known = values.shape[1] == 6 and (six_column_rows[:, 3] == 1).all()
        add_candidate("sos", six_column_rows, Evidence.KNOWN if is_known else _assess_a0(six_column_rows))
    if len(values) == 6 and 1 < values.shape[1] <= MAX_STAGE_COUNT and values[3].all():
        add_candidate("sos-columns", values.T, _assess_a0(values.T))
    if (
        six_column_rows is not None
        and not (six_column_rows % 1).any()
        and 2 < np.abs(six_column_rows).max() <= 2**15
        and not six_column_rows[:, 1].any()
    ):
        add_candidate("q15", np.delete(six_column_rows, 1, axis=1), Evidence.KNOWN)
    if five_column_rows is not None:
        has_symmetric_numerators = all(map(is_symmetric, five_column_rows[:, :3].tolist()))
        is_typical = order == _STANDARD_COLUMN_ORDERS[0] or has_symmetric_numerators
        add_candidate("five", five_column_rows, Evidence.PATTERN if is_typical else Evidence.SHAPE)
    stated = {5: five_column_rows, 6: six_column_rows}.get(len(order))
    is_complete = len({*order}) == len(order) and {*order} >= {"b1", "b2", "a1", "a2"}
    if stated is not None and order not in _STANDARD_COLUMN_ORDERS and is_complete:
        labelled = make_labelled_candidate(
            dict(zip(order, stated.T.tolist(), strict=True)), variable.word_bits, context
        )
        if all(a[0] for _, a in labelled.ratios):
            candidates.append(replace(labelled, layout="stated", evidence=Evidence.PATTERN))
    if variable.is_vector and variable.suggests_taps:
        return [replace(candidate, evidence=Evidence.NONE) for candidate in candidates]
    if (
        variable.name
        and variable.is_vector
        and not (variable.suggests_coefficients or context.stated.names_negating_tool)
    ):
        # A program has many arrays, and five arbitrary numbers are often stable.
        return [
            replace(candidate, evidence=Evidence.NONE) if candidate.evidence is Evidence.SHAPE else candidate
            for candidate in candidates
        ]
    return candidates


def _reshape_to_rows(variable: Variable, width: int) -> Floats | None:
    values = variable.values
    is_compatible = values.shape[1] == width or (variable.is_vector and values.size % width == 0)
    return values.reshape(-1, width) if is_compatible and 0 < values.size <= width * MAX_STAGE_COUNT else None


def _assess_a0(rows: Floats) -> Evidence:
    a0_values = np.unique(rows[:, 3])
    return Evidence.PATTERN if len(a0_values) == 1 and _is_unity_word(a0_values[0]) else Evidence.SHAPE


def _is_unity_word(value: float) -> bool:
    """Whether `value` represents 1 in fixed point: a power of two, or one less if that would overflow."""
    return math.frexp(value)[0] == 0.5 or (value > 100 and math.frexp(value + 1)[0] == 0.5)


def _make_polynomial_candidate(
    variable: Variable, layout: str, pair: Floats, context: ImportContext
) -> Candidate:
    b, a = pair.tolist()
    if variable.is_ragged and len(b) in (5, 6):
        # A row of five or six that is followed by a shorter one is more likely a truncated table of sections.
        evidence = Evidence.NONE
    elif a[0] == 1 and (len(b) not in (5, 6) or variable.content is Content.BA):
        evidence = Evidence.KNOWN
    else:
        evidence = Evidence.PATTERN if a[0] == 1 and is_symmetric(b) else Evidence.SHAPE
    text = LAYOUTS[layout]
    return Candidate(
        layout, f"{text[0].lower()}{text[1:]}, of order {len(b) - 1}", [(b, a)], evidence, context
    )


def _make_fir_candidate(variable: Variable, context: ImportContext) -> Candidate:
    taps, stated = variable.values.ravel().tolist(), context.stated
    is_numerator = variable.content is Content.NUMERATOR and (
        variable.suggests_coefficients or stated.mentions_fir
    )
    warning = ""
    if variable.suggests_taps or (is_numerator and stated.mentions_fir):
        evidence = Evidence.KNOWN
    elif variable.suggests_sections:
        evidence = Evidence.NONE
    elif is_symmetric(taps):
        evidence = Evidence.PATTERN
    elif (
        is_numerator
        or (stated.mentions_fir and variable.suggests_coefficients)
        or (
            (is_decaying(taps) or (stated.mentions_fir and not variable.name))
            and not _has_leading_count(taps)
        )
    ):
        evidence = Evidence.SHAPE
    else:
        evidence = Evidence.NONE
    if variable.content is Content.NUMERATOR and not stated.mentions_fir:
        warning = f"There is no denominator, so {variable.label} was read as the taps of an FIR filter."
    description = f"{format_count(len(taps), 'tap')} of an FIR filter"
    return Candidate(
        "fir", description, [(taps, [1.0])], evidence, context, False, variable.word_bits, warning=warning
    )


def _has_leading_count(values: list[float]) -> bool:
    """Whether a length or a rate appears to precede the values."""
    return any(value > 1 and value.is_integer() for value in values[:8]) and any(
        value % 1 for value in values
    )


def list_polynomial_candidates(
    b: Variable, a: Variable, context: ImportContext, *, is_named: bool
) -> list[Candidate]:
    """`is_named` is whether the names alone identify `b` and `a` as one filter's polynomials."""
    numerators, denominators = b.get_real_values(), a.get_real_values()
    if not (numerators.size and denominators.size):
        raise DspError("The numerator or the denominator is empty.")
    ratios: list[Ratio]
    if b.is_vector and a.is_vector:
        if denominators.tolist() == [[1]] and numerators.size > 3:
            return [replace(_make_fir_candidate(b, context), evidence=Evidence.KNOWN, warning="")]
        ratios = [(numerators.ravel().tolist(), denominators.ravel().tolist())]
        description = f"b and a, of order {max(numerators.size, denominators.size) - 1}"
    elif len(numerators) == len(denominators) <= 2 * MAX_STAGE_COUNT + 1:
        ratios = list(zip(numerators.tolist(), denominators.tolist(), strict=True))
        description = f"{len(numerators)} rows of b and of a in series, each divided by its a0"
    else:
        raise DspError(
            f"The numerator has {len(numerators):,} rows, and the denominator {len(denominators):,}."
        )
    if all(denominator[0] == 1 for _, denominator in ratios):
        return [
            Candidate(
                "ba-rows", description, ratios, Evidence.KNOWN if is_named else Evidence.PATTERN, context
            )
        ]
    lacks_a0 = all(len(denominator) == len(numerator) - 1 for numerator, denominator in ratios)
    sections = [(numerator, denominator) for numerator, denominator in ratios if any(numerator[1:])]
    is_reversed = bool(sections) and all(
        _is_unity_word(numerator[0]) and is_symmetric(denominator) and not is_symmetric(numerator)
        for numerator, denominator in sections
    )
    evidence = Evidence.KNOWN if is_named and not (lacks_a0 or is_reversed) else Evidence.SHAPE
    as_named = Candidate("ba-rows", description, ratios, evidence, context, title="b over a, from a0")
    candidates = [as_named]
    if lacks_a0:
        with_ones = [(numerator, [1.0, *denominator]) for numerator, denominator in ratios]
        implied = replace(
            as_named, layout="five", ratios=with_ones, has_a0=False, word_bits=b.word_bits, sign=None
        )
        candidates.append(replace(implied, description="b from b0, and a from a1", title="b over a, from a1"))
    if is_reversed:
        # Some programs and books call the numerator a. No stable denominator is symmetric.
        warning = f"Only {b.label} starts with 1, so it was read as the denominator."
        swapped = [(denominator, numerator) for numerator, denominator in ratios]
        candidates.append(
            Candidate("swapped", description, swapped, Evidence.PATTERN, context, warning=warning)
        )
    return candidates


def make_labelled_candidate(
    columns: Mapping[str, list[float]], word_bits: int | None, context: ImportContext
) -> Candidate:
    """`columns` holds b0, b1 and so on, with a value for each section."""
    count = max(map(len, columns.values()))
    for name, column in columns.items():
        if len(column) < max(count, 1):
            raise DspError(
                f"There are {format_count(count, 'section')}, "
                f"but {name} has {format_count(len(column), 'value')}."
            )
    validate_count(count, MAX_STAGE_COUNT, "sections")
    # Some calculators and books call the numerator a and the denominator b.
    numerator_letter, denominator_letter = "ab" if "b0" not in columns and "b1" in columns else "ba"
    if {"a0", "b0"} <= columns.keys() and {*columns["b0"]} == {1} != {*columns["a0"]}:
        rows = {
            letter: list(zip(*(columns[name] for name in _list_labels(columns, letter, 0)), strict=True))
            for letter in "ab"
        }
        if all(map(is_symmetric, rows["a"])) and not any(map(is_symmetric, rows["b"])):
            numerator_letter, denominator_letter = "ab"
    has_a0 = f"{denominator_letter}0" in columns
    numerators, denominators = (
        _list_labels(columns, numerator_letter, 0),
        _list_labels(columns, denominator_letter, 0 if has_a0 else 1),
    )
    implied_a0 = [] if has_a0 else [1.0]
    ratios: list[Ratio] = [
        ([columns[name][n] for name in numerators], implied_a0 + [columns[name][n] for name in denominators])
        for n in range(count)
    ]
    description = f"{format_count(count, 'section')} of {' '.join(numerators + denominators)}"
    description += ", where a is the numerator" if numerator_letter == "a" else ""
    sign = "standard" if has_a0 else None
    return Candidate(LABELLED, description, ratios, Evidence.KNOWN, context, has_a0, word_bits, sign)


def _list_labels(columns: Mapping[str, list[float]], letter: str, first: int) -> list[str]:
    last = max((int(name[1:]) for name in columns if name[0] == letter), default=0)
    names = [f"{letter}{index}" for index in range(first, last + 1)]
    for name in names:
        if name not in columns:
            raise ContentError(ErrorCode.MISSING, f"The coefficient {name} is missing.", value=name)
    return names
