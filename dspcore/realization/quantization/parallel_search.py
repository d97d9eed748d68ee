"""Fit's search for the parallel form.

With the poles quantized, the response is linear in the numerators. So they are rounded one at a time, and
weighted least squares lets those that are still free compensate for each error. This is the nearest plane
method of L. Babai, Combinatorica 6(1), 1986.
"""

from collections.abc import Sequence

import numpy as np

from dspcore.arrays import Complexes, Floats
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.errors import TargetError
from dspcore.filters import Biquad, quadratics
from dspcore.filters.stage import to_decibels
from dspcore.realization.quantization.bounds import Bounds
from dspcore.realization.quantization.coefficient_search import CoefficientSearch
from dspcore.realization.quantization.descent import split_polynomials
from dspcore.realization.quantization.quantizer import Quantizer

_REFERENCE_WEIGHT = 3000.0
"""For the relative error at the reference frequency: 0.03 % has the weight of the full margin elsewhere."""


class ParallelSearch(CoefficientSearch):
    """The rows are the branches and then the FIR part. The last row of `_sections_db` has their sum."""

    def __init__(
        self,
        chain: SectionChain,
        rows: tuple[Biquad, ...],
        output_gain: float,
        quantizer: Quantizer,
        normalized_frequencies: Floats,
        bounds: list[Bounds],
    ) -> None:
        self._designed, self._output_gain = chain, output_gain
        super().__init__(
            SectionChain(sections=rows, members=chain.members[:1] * len(rows)),
            quantizer,
            normalized_frequencies,
            bounds,
        )
        self._movable[:] = [[1, s.b1 != 0, s.b2 != 0, s.a1 != 0 or s.a2 != 0, s.a2 != 0] for s in rows]
        self._blocks_dc[:] = False

    def get_result(self) -> FittedSections:
        *branches, fir = (self._table * [*[self._output_gain] * 3, 1, 1]).tolist()
        table = (*map(tuple, branches), tuple(fir[: 1 + self._chain.sections[-1].order]))
        return FittedSections(sections=self._designed.sections, members=self._designed.members, table=table)

    def round(self, dither: Floats) -> None:
        target, bounds = (
            self._compute_responses(self._table).sum(axis=0) * self._compute_gain_correction(),
            self._bounds[0],
        )
        self._round_poles(np.resize(dither, (len(self._table), 2)))
        magnitude = np.abs(target)
        margin = np.minimum(
            10 ** (bounds.upper_db.clip(max=200) / 20) - magnitude,
            np.where(np.isfinite(bounds.lower_db), magnitude - 10 ** (bounds.lower_db / 20), np.inf),
        )
        # The free transition band, and points that touch their bounds, must not dominate the weights.
        weights = 1 / np.maximum(margin, 0.02 * magnitude / bounds.weights + 1e-12)
        weights[self._get_reference_index()] = _REFERENCE_WEIGHT / magnitude[self._get_reference_index()]
        row_indices, taps = np.nonzero(self._movable[:, :3])
        units = self._table[row_indices]
        units[:, :3] = np.eye(3)[taps]
        basis = self._compute_responses(units) * weights
        order = np.argsort(np.abs(basis).sum(axis=1))
        system = np.vstack([basis[order], target * weights])
        triangle = np.asarray(np.linalg.qr(np.hstack([system.real, system.imag]).T, mode="r"))
        values, limit = np.zeros(len(order)), self._quantizer.limit
        for index in reversed(range(len(order))):
            exact = (triangle[index, -1] - triangle[index, :-1] @ values) / (triangle[index, index] or np.inf)
            values[index] = self._quantizer.quantize(np.clip([exact], -limit, 0.99 * limit))[0]
        self._table[row_indices[order], taps[order]] = values
        self.use_grid(self.grid, self._bounds)

    def _set_row(self, row_index: int, row: Floats) -> None:
        self._parts[row_index], self._table[row_index] = self._compute_responses(row[None])[0], row
        self._sections_db[-1] = to_decibels(self._parts.sum(axis=0))
        self._neighbourhoods.clear()

    def _compute_gains_db(self, rows: Floats) -> Floats:
        self._parts = self._compute_responses(rows)
        return np.vstack([np.zeros((len(rows) - 1, len(self.grid))), to_decibels(self._parts.sum(axis=0))])

    def _compute_changes_db(self, row_index: int, rows: Floats) -> Floats:
        rest = self._parts.sum(axis=0) - self._parts[row_index]
        return np.asarray(to_decibels(rest + self._compute_responses(rows)) - self._sections_db[-1])

    def _compute_level_penalties(self, peaks_db: Floats | float) -> Floats:
        """The output shift provides headroom for every branch."""
        return np.zeros(np.shape(peaks_db))

    def _compute_responses(self, rows: Floats) -> Complexes:
        return quadratics.compute_ratios(split_polynomials(rows), self.grid) * self._output_gain


def split_table(table: Sequence[Sequence[float]]) -> tuple[Floats, Floats]:
    """The branches and the FIR part of `ParallelSearch.result`, perhaps from a design file."""
    *branches, fir = table
    if not fir or any(len(row) != 5 or row[2] for row in branches):
        raise TargetError("The saved coefficients are not those of a parallel form. Optimize them again.")
    return np.array(branches, np.float64).reshape(-1, 5), np.array(fir, np.float64)
