"""Many polynomials c0 + c1 z^-1 + c2 z^-2 on the unit circle at once.

Each equals e^(-jw) (R + jI), with R = (c0 + c2) cos w + c1 and I = (c0 - c2) sin w. R is expanded about
DC or Nyquist, whichever is nearer, so it keeps its precision for roots clustered at z = 1 or z = -1.
I never changes sign, so the angle of R + jI needs no unwrapping.

Coefficients are shaped (polynomials, 3), and results (polynomials, frequencies).
"""

import math

import numpy as np

from dspcore.arrays import Complexes, Floats


def evaluate_parts(coefficients: Floats, normalized_frequencies: Floats) -> tuple[Floats, Floats]:
    """R and I."""
    outer, at_dc, at_nyquist = _compute_sums(coefficients)
    low = normalized_frequencies <= 0.25
    half_angle = np.pi * np.where(low, normalized_frequencies, 0.5 - normalized_frequencies)
    cosine_offset = np.where(low, -2.0, 2.0) * np.sin(half_angle) ** 2
    real = outer * cosine_offset
    split = int(np.count_nonzero(low))
    if low[:split].all():
        # Rising frequencies, the usual case, need no third array.
        real[:, :split] += at_dc
        real[:, split:] += at_nyquist
    else:
        real += np.where(low, at_dc, at_nyquist)
    return real, (coefficients[:, :1] - coefficients[:, 2:]) * np.sin(2 * half_angle)


def _compute_sums(coefficients: Floats) -> tuple[Floats, Floats, Floats]:
    """c0 + c2, and R at DC and at Nyquist, as columns. Compensated by Knuth's two-sum."""
    c0, c1, c2 = coefficients[:, :1], coefficients[:, 1:2], coefficients[:, 2:]
    outer = c0 + c2
    absorbed = outer - c0
    rounding_error = (c0 - (outer - absorbed)) + (c2 - absorbed)
    return outer, (c1 + outer) + rounding_error, (c1 - outer) - rounding_error


def compute_ratios(coefficients: Floats, normalized_frequencies: Floats) -> Complexes:
    """The responses of the first half of the polynomials, over those of the second half."""
    real, imaginary = evaluate_parts(coefficients, normalized_frequencies)
    numerators, denominators = np.split(real + 1j * imaginary, 2)
    return np.asarray(numerators / denominators)


def compute_power(coefficients: Floats, normalized_frequencies: Floats) -> Floats:
    """The squared magnitude."""
    real, imaginary = evaluate_parts(coefficients, normalized_frequencies)
    real *= real
    imaginary *= imaginary
    real += imaginary
    return real


def compute_angles(coefficients: Floats, normalized_frequencies: Floats) -> tuple[Floats, int]:
    """The angles of R + jI with each polynomial made positive at DC, and how many were negated."""
    signs = [math.copysign(1, math.fsum(row) or row[0] or row[1]) for row in coefficients.tolist()]
    # A root at DC or Nyquist has no angle there, so the limit is used.
    normalized_frequencies = np.minimum(np.maximum(normalized_frequencies, 1e-100), math.nextafter(0.5, 0))
    # Adding zero clears the sign of a negative zero, which would turn a step of +pi into -pi.
    real, imaginary = evaluate_parts(coefficients * np.array(signs)[:, None] + 0.0, normalized_frequencies)
    return np.arctan2(imaginary, real, out=real), signs.count(-1)


def sum_phase_slopes(coefficients: Floats, normalized_frequencies: Floats) -> Floats:
    """The summed derivatives by w of the angles of R + jI. Steps at roots on the circle are left out."""
    asymmetric = coefficients[coefficients[:, 0] != coefficients[:, 2]]
    if not len(asymmetric):
        return np.zeros(len(normalized_frequencies))
    real, imaginary = evaluate_parts(asymmetric, normalized_frequencies)
    angle = 2 * np.pi * normalized_frequencies
    outer, inner = asymmetric[:, :1] + asymmetric[:, 2:], asymmetric[:, :1] - asymmetric[:, 2:]
    cross = real * (inner * np.cos(angle)) + imaginary * (outer * np.sin(angle))
    power = real * real + imaginary * imaginary
    # At 0 Hz and Nyquist, what is left of a root at z = ±1 is only the rounding of its coefficients.
    power[(imaginary == 0) & (np.abs(real) < 4e-16 * np.abs(asymmetric).max(axis=1, keepdims=True))] = 0
    slopes = np.divide(
        cross, power, out=np.broadcast_to(outer / (2 * inner), power.shape).copy(), where=power > 0
    )
    return np.asarray(slopes.sum(axis=0))


def find_roots(c0: float, c1: float, c2: float) -> list[complex]:
    """The finite roots of c0 z^2 + c1 z + c2."""
    if c0 == 0:
        return [complex(-c2 / c1)] if c1 else []
    scale = 2.0 ** -math.frexp(max(abs(c0), abs(c1), abs(c2)))[1]
    c0, c1, c2 = c0 * scale, c1 * scale, c2 * scale
    discriminant = c1 * c1 - 4 * c0 * c2
    if abs(discriminant) < 1e-4 * c1 * c1:
        # Nearly a double root: the rounded products have cancelled.
        (n0, d0), (n1, d1), (n2, d2) = c0.as_integer_ratio(), c1.as_integer_ratio(), c2.as_integer_ratio()
        discriminant = (n1 * n1 * d0 * d2 - 4 * n0 * n2 * d1 * d1) / (d1 * d1 * d0 * d2)
    if discriminant < 0:
        upper = complex(-c1 / (2 * c0), math.sqrt(-discriminant) / (2 * abs(c0)))
        return [upper, upper.conjugate()]
    larger = -(c1 + math.copysign(math.sqrt(discriminant), c1)) / 2
    return [complex(larger / c0), complex(c2 / larger)] if larger else [0j, 0j]
