"""Polynomial interpolation through thousands of points.

This is the first barycentric formula, which is backward stable for any nodes (Higham, "The Numerical
Stability of Barycentric Lagrange Interpolation", IMA J. Numerical Analysis 24(4), 2004). The second formula
loses as many digits as the bands' tolerances differ by.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats

_BLOCK_SIZE = 1 << 16
"""The n by n matrices are processed in blocks of this many values, which fit the CPU cache."""
_FACTOR_BATCH_SIZE = 16


class Interpolator:
    """Interpolates up to 16,000 distinct `points` in [-1, 1]. `poll` is called often, and may raise."""

    def __init__(self, points: Floats, poll: Callable[[], None]) -> None:
        self._points, self._poll = points, poll
        mantissas, exponents = np.empty(len(points)), np.empty(len(points), np.int32)
        for rows, table in self._iterate_differences(points):
            np.fill_diagonal(table[:, rows], 1)
            mantissas[rows], exponents[rows] = _compute_row_products(table)
        self._exponent = exponents.min()
        self.weights: Floats = np.ldexp(1 / mantissas, self._exponent - exponents)
        """1 / the product of each point's distances from the others, times a common power of two."""

    def evaluate(self, values: Floats, queries: Floats) -> Floats:
        """Evaluate at `queries` the polynomial that has `values` at the points."""
        result, weighted = np.empty(len(queries)), self.weights * values
        for rows, table in self._iterate_differences(queries):
            mantissas, exponents = _compute_row_products(table)
            sums = np.reciprocal(table, out=table)[:, : len(values)] @ weighted
            result[rows] = np.ldexp(mantissas * sums, exponents - self._exponent)
        for index in np.flatnonzero(np.isnan(result)):
            result[index] = values[np.abs(self._points - queries[index]).argmin()]
        return result

    def _iterate_differences(self, queries: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield row blocks of the matrix `queries`[i] - points[j], with each row padded by ones."""
        count = len(self._points)
        width = count + -count % _FACTOR_BATCH_SIZE
        table = np.ones((min(max(_BLOCK_SIZE // width, 1), len(queries)), width))
        for start in range(0, len(queries), len(table)):
            self._poll()
            rows = slice(start, min(start + len(table), len(queries)))
            block = table[: rows.stop - start]
            np.subtract(queries[rows, None], self._points, out=block[:, :count])
            yield rows, block


def _compute_row_products(table: Floats) -> tuple[Floats, NDArray[np.int32]]:
    """Return the products as mantissas and binary exponents, since they would underflow."""
    mantissas, exponents = np.frexp(table.reshape(len(table), _FACTOR_BATCH_SIZE, -1).prod(axis=1))
    mantissa, exponent = np.frexp(mantissas.prod(axis=1))
    return mantissa, exponent + exponents.sum(axis=1, dtype=np.int32)
