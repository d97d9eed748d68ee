"""Fit's search for sections that store b0 b1 b2 -a1 -a2: rounding, then a local search."""

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.filters.biquad import make_section_table, make_sections
from dspcore.realization.quantization.bounds import Bounds
from dspcore.realization.quantization.descent import GAIN_MOVES, Descent, are_stable, compute_biquad_gains_db
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.realization.quantization.scaling import compute_dc_gains, round_to_power_of_two

# In steps of b0 b1 b2 -a1 -a2. Symmetric moves keep zeros on the circle; opposed ones change a pole's
# damping but not its frequency, near DC or near Nyquist.
_MOVES = np.array(
    [
        *([0, 1, 0, 0, 0], [1, 0, 1, 0, 0], [1, -2, 1, 0, 0], [1, 2, 1, 0, 0], [1, -1, 1, 0, 0]),
        *([1, 0, 0, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, -1], [0, 0, 0, 1, 1]),
        *([0, 0, 0, 2, -1], [0, 0, 0, 3, -3], [0, 0, 0, 9, -9], [0, 0, 0, 4, 0], [0, 4, 0, 0, 0]),
    ]
)
_STEPS = np.concatenate([_MOVES, -_MOVES])


class CoefficientSearch(Descent):
    def __init__(
        self, scaled: SectionChain, quantizer: Quantizer, normalized_frequencies: Floats, bounds: list[Bounds]
    ) -> None:
        self._quantizer, sections = quantizer, scaled.sections
        # A first-order section stays one, and a zero at DC stays there, so that DC is still blocked exactly.
        self._movable = np.array([[1, s.order > 0, s.order > 1, s.order > 0, s.a2 != 0] for s in sections])
        self._blocks_dc = np.array([abs(s.b0 + s.b1 + s.b2) < 1e-15 * abs(s.b0) for s in sections])
        self._dc_gains = round_to_power_of_two(compute_dc_gains(sections)) if scaled.unity_dc else None
        super().__init__(scaled, make_section_table(sections), normalized_frequencies, bounds)

    def get_result(self) -> FittedSections:
        return FittedSections(
            sections=make_sections(self._table), members=self._chain.members, gains=self._chain.gains
        )

    def round(self, dither: Floats) -> None:
        """Poles first. Each numerator then corrects the level."""
        self._round_poles(dither)
        if self._dc_gains is not None:
            pinned = self._quantizer.quantize_with_dc_gains(self._table, self._dc_gains)
            self._set_rows(np.arange(len(pinned)), pinned)
        for row_index in range(len(self._table)):
            row = self._table[row_index : row_index + 1].copy()
            row[:, :3] *= self._compute_gain_correction()
            self._set_rounded(row_index, row)

    def _round_poles(self, dither: Floats) -> None:
        feedback = self._table[:, 3:]
        feedback += dither * self._quantizer.compute_steps(feedback) * self._movable[:, 3:]
        feedback[:] = self._quantizer.quantize(feedback)
        # A pole quantized onto or outside the unit circle is moved to the nearest stable value.
        steps = self._quantizer.compute_steps(feedback)
        feedback[:, 1] = np.clip(feedback[:, 1], steps[:, 1] - 1, 1 - steps[:, 1])
        max_a1 = self._quantizer.quantize(1 - feedback[:, 1] - steps[:, 0])
        feedback[:, 0] = np.clip(feedback[:, 0], -max_a1, max_a1)
        self._sections_db = self._compute_gains_db(self._table)

    def _set_rounded(self, row_index: int, row: Floats) -> None:
        self._set_row(row_index, self._quantizer.clip(self._quantize_rows(row, row_index))[0])

    def _list_neighbours(self, row_index: int) -> Floats:
        row = self._table[row_index]
        scaled = np.tile(row, (len(GAIN_MOVES), 1))
        scaled[:, :3] *= GAIN_MOVES[:, None]
        stepped = row + _STEPS * self._quantizer.compute_steps(row) * self._movable[row_index]
        rows = self._quantize_rows(np.concatenate([stepped, scaled]), row_index)
        return np.asarray(rows[are_stable(rows) & self._quantizer.is_in_range(rows).all(axis=1)])

    def _quantize_rows(self, rows: Floats, row_index: int) -> Floats:
        if self._dc_gains is not None:
            return self._quantizer.quantize_with_dc_gains(rows, self._dc_gains[row_index])
        rows = self._quantizer.quantize(rows)
        if self._blocks_dc[row_index]:
            rows[:, 1] = self._quantizer.quantize(-rows[:, 0] - rows[:, 2])
        return rows

    def _compute_gains_db(self, rows: Floats) -> Floats:
        return compute_biquad_gains_db(rows, self.grid)
