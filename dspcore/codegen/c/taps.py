"""The C statements that add the products of a `Taps` node, for one output or several consecutive ones.

Each accumulator gets its products in the node's order, so floating-point rounding is the simulation's.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspcore.codegen.c.syntax import write_braces

_MAX_ZERO_PERIOD = 8
_MAX_STRAIGHT_PRODUCT_COUNT = 32
"""A segment with no more products than this is written without a loop."""
_MAX_UNROLLED_TAP_COUNT, _MAX_UNROLLED_PRODUCT_COUNT = 12, 48


class TapSum(NamedTuple):
    """Tap k is the coefficient c[column + k] times the sample window[k], for the newest output."""

    nonzero: NDArray[np.bool_]
    column: int
    window: str
    sample_type: str
    oldest_first: bool
    accumulators: list[str]
    """One for each output, from the newest. Output j reads window[k + j]."""
    write_product: Callable[[str, list[str]], str]
    """From a coefficient and its sample, or its two mirrored samples."""
    symmetry: int = 0
    """1 or -1 to add or subtract mirrored samples before one multiply, in 32 bits. Needs a single output."""


def write_tap_sum(taps: TapSum) -> list[str]:
    count = len(taps.nonzero)
    nonzero = taps.nonzero[: count // 2] if taps.symmetry else taps.nonzero
    period, segments = _find_segments(nonzero)
    lines = [
        line
        for segment in segments[:: -1 if taps.oldest_first else 1]
        for line in _write_segment(taps, segment, period)
    ]
    if taps.symmetry and count % 2 and taps.nonzero[count // 2]:
        lines += _write_straight(taps._replace(symmetry=0), [count // 2])
    return lines


def _find_segments(nonzero: NDArray[np.bool_]) -> tuple[int, list[range]]:
    """Return the period of the zero taps, and ranges within which a loop of that period can skip them.

    A halfband or Nyquist filter's centre tap interrupts the pattern, so it gets a range of its own.
    """
    if not (indices := np.flatnonzero(nonzero)).size:
        return 1, []
    start, stop = int(indices[0]), int(indices[-1]) + 1
    best_density, best_period, best_edges = 1.0, 1, [start, stop]
    for period in range(2, min(_MAX_ZERO_PERIOD, (stop - start) // 4) + 1):
        counts = np.bincount(indices % period, minlength=period)
        exceptions = indices[counts[indices % period] == 1].tolist()
        if len(exceptions) <= 1 and (density := np.count_nonzero(counts > 1) / period) < best_density:
            best_density, best_period = float(density), period
            best_edges = [start, *(edge for index in exceptions for edge in (index, index + 1)), stop]
    return best_period, [range(*edges) for edges in pairwise(best_edges)]


def _write_segment(taps: TapSum, segment: range, period: int) -> list[str]:
    output_count = len(taps.accumulators)
    # With at least one tap for each output, the samples rotate through their registers without moves.
    stride = max(output_count, min(_MAX_UNROLLED_TAP_COUNT, _MAX_UNROLLED_PRODUCT_COUNT // output_count))
    stride = -(-stride // period) * period
    ordered = segment[:: -1 if taps.oldest_first else 1]
    iteration_count = len(segment) // stride
    if iteration_count < 2 or taps.nonzero[segment].sum() * output_count <= _MAX_STRAIGHT_PRODUCT_COUNT:
        return _write_straight(taps, [k for k in ordered if taps.nonzero[k]])
    looped, remaining = ordered[: iteration_count * stride], ordered[iteration_count * stride :]
    # The loop's index k is the lowest tap of an iteration, less `base`.
    base, step = min(looped[0], looped[-1]), ordered.step
    is_used = taps.nonzero[base : base + len(looped)].reshape(-1, stride).any(axis=0)
    offsets = [base + offset for offset in np.flatnonzero(is_used).tolist()][::step]
    samples = {offset + output for offset in offsets for output in range(output_count)}
    # A sample that the previous iteration has loaded stays in a variable.
    carried = {
        offset: f"{taps.window}{number}"
        for number, offset in enumerate(sorted(o for o in samples if o + step * stride in samples))
    }
    first = 0 if step > 0 else len(looped) - stride
    body = [
        *_write_products(taps, offsets, lambda o: f"k + {o}U" if o else "k", carried),
        *(f"{name} = {taps.window}[k + {o + step * stride}U];" for o, name in carried.items()),
    ]
    if step > 0:
        loop = write_braces(f"for (size_t k = 0U; k < {len(looped)}U; k += {stride}U)", body)
    else:
        loop = write_braces("do", [f"k -= {stride}U;", *body], " while (k != 0U);")
        loop.insert(0, f"size_t k = {len(looped)}U;")
    declarations = [f"{taps.sample_type} {name} = {taps.window}[{first + o}];" for o, name in carried.items()]
    return [
        *write_braces("", [*declarations, *loop]),
        *_write_straight(taps, [k for k in remaining if taps.nonzero[k]]),
    ]


def _write_straight(taps: TapSum, indices: list[int]) -> list[str]:
    return list(_write_products(taps, indices, str, {}))


def _write_products(
    taps: TapSum, offsets: list[int], write_index: Callable[[int], str], carried: dict[int, str]
) -> Iterator[str]:
    for offset in offsets:
        # The sample that no later tap needs is used first, which frees its register.
        for output, accumulator in list(enumerate(taps.accumulators))[:: -1 if taps.oldest_first else 1]:
            samples = [carried.get(offset + output) or f"{taps.window}[{write_index(offset + output)}]"]
            if taps.symmetry:
                mirrored = len(taps.nonzero) - 1 - offset
                samples.append(f"{taps.window}[{mirrored if write_index is str else f'{mirrored}U - k'}]")
            coefficient = f"c[{write_index(taps.column + offset)}]"
            yield f"{accumulator} += {taps.write_product(coefficient, samples)};"
