"""State-variable coefficients, as rows of c1 c2 m0 m1 m2 g k: conversion, and Fit's search."""

import math
from collections.abc import Sequence

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats, Integers
from dspcore.datapath.target import Arithmetic, Target
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.errors import TargetError
from dspcore.filters import Biquad, Stability
from dspcore.filters.biquad import make_section_table
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.bounds import Bounds
from dspcore.realization.quantization.descent import GAIN_MOVES, Descent, are_stable, compute_biquad_gains_db
from dspcore.realization.quantization.scaling import OCTAVE_DB, round_to_power_of_two

_MULTIPLIER_COUNT = 5
"""The columns before g and k."""
_MAX_SHIFT = 62
_MAX_SCALING_SHIFT = 30
_STATE_PEAK = 1.5
"""Relative to full scale. The guard bits hold 4, which leaves headroom for inputs that are not tones."""
_MOVES = np.concatenate([size * np.eye(_MULTIPLIER_COUNT) for size in (1, -1, 4, -4, 16, -16)])
_MIX = np.s_[..., 2:5]


def make_table(sections: tuple[Biquad, ...], target: Target) -> Floats:
    table = np.array([_make_row(section, target.arithmetic.is_fixed) for section in sections])
    series = Filter(1.0, sections)
    if target.arithmetic.is_fixed and series.stability is Stability.STABLE:
        normalized_frequencies = make_frequency_grid(series, count=32)
        sections_db = compute_biquad_gains_db(make_section_table(sections), normalized_frequencies)
        outputs_db = sections_db.cumsum(axis=0)
        inner_db = compute_biquad_gains_db(
            compute_state_rows(table).reshape(-1, 5), normalized_frequencies
        ).reshape(len(table), -1, len(normalized_frequencies))
        peaks_db = (inner_db + (outputs_db - sections_db)[:, None]).max(axis=(1, 2))
        # If the whole filter boosts, its input must be attenuated by that much anyway.
        excess_db = peaks_db - max(outputs_db[-1].max(), 0) - 20 * math.log10(_STATE_PEAK)
        k = 2.0 ** -np.ceil(excess_db / OCTAVE_DB).clip(0, _MAX_SCALING_SHIFT)
        table[:, 2:5] /= k[:, None]
        table[:, 6] = k
    return table


def _make_row(section: Biquad, is_scaled: bool) -> list[float]:
    b0, b1, b2, _, a1, a2 = section.row
    at_dc, at_nyquist = math.fsum((1, a1, a2)), math.fsum((1, -a1, a2))
    if not at_dc:
        raise TargetError("A state-variable section cannot hold a pole at z = 1.")
    # With g = tan(w0 / 2) the two states are equally large.
    octaves = round(math.log2(abs(at_nyquist / at_dc) or 1) / 2) if is_scaled else 0
    g = 2.0 ** -min(max(octaves, 0), _MAX_SCALING_SHIFT)
    c1, c2 = at_dc / (2 * g), math.fsum((3, a1, -a2)) / 2
    m1 = math.fsum((3 * b0, b1, -b2)) / 2 - b0 * c2
    return [c1, c2, b0, m1 / c1 + 0.0, math.fsum((b0, b1, b2)) / at_dc, g, 1.0]


def to_biquad_rows(table: Floats) -> Floats:
    """Rows of b0 b1 b2 -a1 -a2 with the same response."""
    inner = compute_state_rows(table)
    return np.column_stack([np.einsum("ij,ijk->ik", table[:, 2:5], inner[:, :, :3]), inner[:, 0, 3:]])


def compute_state_rows(table: Floats) -> Floats:
    """Likewise from each section's input to t, s1[n-1] and s2[n-1], shaped (sections, 3, 5)."""
    c1, c2, _, _, _, g, k = table.T
    loop, zero = g * c1, np.zeros(len(table))
    feedback = [2 - (c2 + loop), (c2 - loop) - 1]
    numerators = [(1 + zero, c2 - 2, 1 - c2), (zero, c1, -c1), (zero, loop, loop)]
    return np.array([[*(k * term for term in numerator), *feedback] for numerator in numerators]).transpose(
        2, 0, 1
    )


def compute_steps(table: Floats, target: Target) -> Floats:
    """The distance from each multiplied coefficient to the next value that it can take."""
    values = table[:, :_MULTIPLIER_COUNT]
    spacing = np.spacing(
        np.abs(values).astype(np.float32 if target.arithmetic is Arithmetic.F32 else np.float64)
    )
    if not (bits := target.fixed_bits):
        return np.asarray(spacing, np.float64)
    min_exponent = (target.word_bits or 0) - bits - _MAX_SHIFT
    return np.asarray(np.maximum(2.0 ** np.maximum(np.frexp(values)[1] + 1 - bits, min_exponent), spacing))


def quantize(table: Floats, target: Target, unity_dc: bool) -> Floats:
    """Each coefficient has its own shift, so it keeps its relative precision however small it is.

    With `unity_dc`, each section's gain at 0 Hz, m2 k, stays a power of two.
    """
    if unity_dc:
        table = np.column_stack([table[:, :4], round_to_power_of_two(table[:, 4]), table[:, 5:]])
    largest, bits = float(np.abs(table).max()), target.word_bits
    if not largest < (2.0 ** (bits - 3) if target.arithmetic.is_fixed and bits else 1e38):
        raise TargetError(f"A coefficient of {largest:.3g} does not fit in {target.arithmetic.label}.")
    step = compute_steps(table, target)
    return np.column_stack(
        [np.rint(table[:, :_MULTIPLIER_COUNT] / step) * step + 0.0, table[:, _MULTIPLIER_COUNT:]]
    )


def to_words_and_shifts(table: Floats, target: Target) -> tuple[Integers, Integers]:
    """A quantized coefficient is its word times 2^-shift. g and k have only a shift."""
    exponents = np.frexp(table)[1].astype(np.int64)
    shifts = np.minimum((target.word_bits or 0) - 1 - exponents[:, :_MULTIPLIER_COUNT], _MAX_SHIFT)
    words = np.rint(table[:, :_MULTIPLIER_COUNT] * 2.0**shifts).astype(np.int64)
    return words, np.column_stack([shifts, 1 - exponents[:, _MULTIPLIER_COUNT:]])


def validate_table(rows: Sequence[Sequence[float]], count: int, target: Target) -> Floats:
    """A table from a design file."""
    scalings = [2.0**-shift for shift in range(_MAX_SCALING_SHIFT * target.arithmetic.is_fixed + 1)]
    if len(rows) != count or any(
        len(row) != 7 or not set(row[_MULTIPLIER_COUNT:]) <= set(scalings) for row in rows
    ):
        raise TargetError("The saved coefficients are not state-variable ones. Optimize them again.")
    return np.array(rows, np.float64)


class StateVariableSearch(Descent):
    def __init__(
        self, scaled: SectionChain, target: Target, normalized_frequencies: Floats, bounds: list[Bounds]
    ) -> None:
        self._target = target
        super().__init__(scaled, make_table(scaled.sections, target), normalized_frequencies, bounds)

    def get_result(self) -> FittedSections:
        return FittedSections(
            sections=self._chain.sections,
            members=self._chain.members,
            gains=self._chain.gains,
            table=tuple(map(tuple, self._table.tolist())),
        )

    def round(self, dither: Floats) -> None:
        self._table[:, :2] += dither * compute_steps(self._table, self._target)[:, :2]
        for row_index in range(len(self._table)):
            row = self._table[row_index : row_index + 1].copy()
            row[_MIX] *= self._compute_gain_correction()
            self._set_row(row_index, quantize(row, self._target, self._chain.unity_dc)[0])

    def _list_neighbours(self, row_index: int) -> Floats:
        row = self._table[row_index : row_index + 1]
        stepped, scaled = (np.tile(row, (len(moves), 1)) for moves in (_MOVES, GAIN_MOVES))
        # A coefficient of 0 stays so, which keeps a zero at DC there.
        stepped[:, :_MULTIPLIER_COUNT] += (
            _MOVES * compute_steps(row, self._target) * (row[:, :_MULTIPLIER_COUNT] != 0)
        )
        scaled[_MIX] *= GAIN_MOVES[:, None]
        rows = quantize(np.concatenate([stepped, scaled]), self._target, self._chain.unity_dc)
        return np.asarray(rows[are_stable(to_biquad_rows(rows))])

    def _compute_gains_db(self, rows: Floats) -> Floats:
        return compute_biquad_gains_db(to_biquad_rows(rows), self.grid)
