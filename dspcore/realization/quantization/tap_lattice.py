"""Integer vectors near a real one, in a given quadratic norm.

The basis is shortened by LLL reduction (Lenstra, Lenstra and Lovász, Math. Annalen 261, 1982), and the
nearest vectors are found by Babai's nearest-plane rounding, keeping many choices at each step. Brisebarre,
Filip and Hanrot apply this to filters in "A Lattice Basis Reduction Approach for the Design of Finite
Wordlength FIR Filters" (IEEE Trans. Signal Processing 66(10), 2018).
"""

import math
from collections.abc import Callable

import numpy as np

from dspcore.arrays import Floats

_LOVASZ = 0.9
_MAX_REDUCED_SIZE = 64
"""A filter's basis is already even beyond its first few dozen vectors, so only these are reduced."""
_MAX_STEP_COUNT = 20_000
_BRANCHES = np.array([0.0, 1.0, -1.0])


def reduce_basis(gram: Floats, poll: Callable[[], None]) -> Floats:
    """An integer matrix of determinant ±1, whose columns are short in the norm x' `gram` x."""
    size = min(len(gram), _MAX_REDUCED_SIZE)
    # Each row is one basis vector: first in orthogonal coordinates, and then in the original ones.
    rows = np.hstack([np.linalg.cholesky(gram[:size, :size]), np.eye(size)])
    index = 1
    for step in range(_MAX_STEP_COUNT):
        if index >= size:
            break
        if step % 256 == 0:
            poll()
        _reduce_size(rows, index)
        previous, row = rows[index - 1], rows[index]
        length = math.hypot(row[index - 1], row[index])
        if length**2 < _LOVASZ * previous[index - 1] ** 2:
            cosine, sine = row[index - 1] / length, row[index] / length
            rows[[index - 1, index]] = rows[[index, index - 1]]
            pair = rows[index - 1 :, index - 1 : index + 1]
            pair[:] = pair @ np.array([[cosine, -sine], [sine, cosine]])
            # The rotation leaves a rounding error above the diagonal, which later steps would amplify
            # exponentially until the matrix is no longer triangular.
            rows[index - 1, index] = 0
            index = max(index - 1, 1)
        else:
            index += 1
    basis: Floats = rows[:, size:].T
    return basis


def _reduce_size(rows: Floats, index: int) -> None:
    """Subtract multiples of earlier rows until each entry of row `index` is within half of its diagonal."""
    row, diagonal, stop = rows[index], rows.diagonal(), index
    while len(unreduced := np.flatnonzero(np.abs(row[:stop] / diagonal[:stop]) > 0.51)):
        stop = unreduced[-1]
        row -= round(row[stop] / diagonal[stop]) * rows[stop]


def find_nearest_vectors(
    gram: Floats, basis: Floats, centre: Floats, count: int, poll: Callable[[], None]
) -> Floats:
    """Up to `count` integer vectors, as rows, that are near `centre`. `basis` is from `reduce_basis`."""
    size, reduced = len(centre), len(basis)
    rounded = np.rint(centre)
    triangle, offset = np.linalg.cholesky(gram).T, centre - rounded
    triangle[:reduced, :reduced] = triangle[:reduced, :reduced] @ basis
    rotation, _ = np.linalg.qr(triangle[:reduced, :reduced])
    triangle[:reduced] = rotation.T @ triangle[:reduced]
    offset[:reduced] = np.linalg.solve(basis, offset[:reduced])

    errors, costs = np.zeros((1, size)), np.zeros(1)
    for index in reversed(range(size)):
        poll()
        ideal = offset[index] - errors[:, index + 1 :] @ triangle[index, index + 1 :] / triangle[index, index]
        choices = np.rint(ideal)[:, None] + _BRANCHES
        totals = (costs[:, None] + ((choices - ideal[:, None]) * triangle[index, index]) ** 2).ravel()
        survivors = np.argpartition(totals, count)[:count] if len(totals) > count else np.arange(len(totals))
        errors, costs = errors[survivors // len(_BRANCHES)], totals[survivors]
        errors[:, index] = choices.ravel()[survivors] - offset[index]
    steps = np.rint(errors + offset)
    steps[:, :reduced] = steps[:, :reduced] @ basis.T
    vectors: Floats = rounded + steps
    return vectors
