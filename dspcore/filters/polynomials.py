"""The roots of a polynomial of high degree, as exact as float64 can hold them.

Eigenvalues of the companion matrix are the roots of some nearby polynomial, which for a filter with a low
cutoff has a very different response. Here they are only the initial values for Aberth's iteration, which
evaluates the polynomial in big integers, and so finds the roots of the exact coefficients.

O. Aberth, "Iteration methods for finding all zeros of a polynomial simultaneously", Math. Comp. 27, 1973.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np

from dspcore.arrays import Complexes, Floats

_GUARD_BITS = 512
"""Kept below the last bit of the coefficients, for the cancellation near clustered roots."""

_MAX_DIRECT_TERM_COUNT = 512
_MAX_ITERATION_COUNT = 200
_CONVERGENCE_TOLERANCE = 4e-16


def find_precise_roots(coefficients: Sequence[float | Fraction]) -> Complexes:
    """The finite roots of c[0] z^n + ... + c[n]. Complex ones come in exact conjugate pairs."""
    exact = [Fraction(value) for value in coefficients]
    scale = math.lcm(*(value.denominator for value in exact))
    integers = [int(value * scale) for value in exact]
    while integers and not integers[0]:
        del integers[0]
    roots: list[complex] = []
    # Filters have multiple roots here, at which the iteration converges only linearly.
    for root in (0, 1, -1):
        while len(integers) > 1:
            *quotient, remainder = _deflate(integers, root)
            if remainder:
                break
            integers = quotient
            roots.append(root)
    if len(integers) > 1:
        roots += pair_conjugates(_refine_roots(integers))
    return np.array(roots, np.complex128)


def pair_conjugates(roots: Complexes) -> list[complex]:
    """Each root made exactly real, or averaged with its conjugate, whichever moves it less."""
    remaining, paired = sorted(roots.tolist(), key=lambda root: abs(root.imag)), []
    while remaining:
        root = remaining.pop()
        partner = min(remaining, key=lambda other: abs(other - root.conjugate()), default=None)
        if partner is not None and abs(partner - root.conjugate()) < abs(root.imag):
            remaining.remove(partner)
            mean = (root + partner.conjugate()) / 2
            paired += [mean, mean.conjugate()]
        else:
            paired.append(complex(root.real))
    return paired


def _deflate(integers: list[int], root: int) -> list[int]:
    return list(accumulate(integers, lambda total, value: total * root + value))


def _refine_roots(integers: list[int]) -> Complexes:
    guarded = [value << _GUARD_BITS for value in integers]
    return iterate_aberth(
        _estimate_roots(integers),
        lambda roots: np.array([_compute_newton_step(guarded, root) for root in roots.tolist()]),
    )


def iterate_aberth(
    estimates: Complexes,
    compute_newton_steps: Callable[[Complexes], Complexes],
    tolerance: float = _CONVERGENCE_TOLERANCE,
) -> Complexes:
    """Refine an estimate of every root of p. `compute_newton_steps` returns p(z) / p'(z)."""
    roots, active = estimates.copy(), np.arange(len(estimates))
    for _ in range(_MAX_ITERATION_COUNT):
        newton = compute_newton_steps(roots[active])
        gaps = roots[active, None] - roots
        with np.errstate(all="ignore"):
            steps = newton / (1 - newton * np.where(gaps != 0, 1 / gaps, 0).sum(axis=1))
            steps[~np.isfinite(roots[active] - steps)] = 0
        roots[active] -= steps
        active = active[np.abs(steps) > tolerance * np.abs(roots[active])]
        if not len(active):
            break
    return roots


def _estimate_roots(integers: list[int]) -> Complexes:
    degree, largest = len(integers) - 1, max(map(abs, integers))
    # The floor keeps the companion matrix finite.
    scaled = [value / largest for value in integers]
    scaled[0] = math.copysign(max(abs(scaled[0]), 1e-200), scaled[0])
    roots = np.roots(scaled).astype(np.complex128)
    # Each is rotated by its own small angle: a symmetric start could never split a pair into two real roots.
    rotated = np.where(roots != 0, roots, 1e-30) * np.exp(1e-7j * (1 + np.arange(degree) / degree))
    return np.asarray(rotated)


def _compute_newton_step(integers: list[int], root: complex) -> complex:
    """p(z) / p'(z), by Horner's rule in fixed point."""
    shift = max(64 - math.frexp(abs(root))[1], 0)
    x, y = int(math.ldexp(root.real, shift)), int(math.ldexp(root.imag, shift))
    real = imaginary = slope_real = slope_imaginary = 0
    for value in integers:
        slope_real, slope_imaginary = (
            ((slope_real * x - slope_imaginary * y) >> shift) + real,
            ((slope_real * y + slope_imaginary * x) >> shift) + imaginary,
        )
        real, imaginary = ((real * x - imaginary * y) >> shift) + value, (real * y + imaginary * x) >> shift
    slope_power = slope_real**2 + slope_imaginary**2
    try:
        return complex(
            (real * slope_real + imaginary * slope_imaginary) / slope_power,
            (imaginary * slope_real - real * slope_imaginary) / slope_power,
        )
    except ArithmeticError:
        return 0j


def multiply_polynomials(first: Floats, second: Floats) -> Floats:
    """The product of two polynomials: term by term unless both have many, and then by FFT."""
    sparse, other = sorted((first, second), key=np.count_nonzero)
    length = len(first) + len(second) - 1
    if np.count_nonzero(sparse) > _MAX_DIRECT_TERM_COUNT:
        size = 1 << length.bit_length()
        return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size))[:length]
    product = np.zeros(length)
    for delay in np.flatnonzero(sparse):
        product[delay : delay + len(other)] += sparse[delay] * other
    return product
