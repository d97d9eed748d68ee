"""Fast tests of whether an interpretation of some numbers is a plausible filter."""

import math
from collections.abc import Sequence

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters.factoring import MAX_ROOT_COUNT, trim_trailing_zeros

Ratio = tuple[Sequence[float], Sequence[float]]
"""A transfer function's numerator and denominator, each from z^0 up."""

MIN_PEAK_DB, MAX_PEAK_DB = -40.0, 30.0
"""The range of a plausible peak gain."""

_ANGLES = np.concatenate([np.linspace(0.01, np.pi - 1e-6, 256), np.geomspace(1e-6, 0.5, 128)])
_MIN_DECAY_LENGTH = 16


def find_fault(ratios: Sequence[Ratio]) -> str | None:
    """Return why these transfer functions in series are implausible, as a sentence's predicate, or None."""
    if not all(is_stable(a) for _, a in ratios):
        return "is unstable"
    peak_db = approximate_peak_db(ratios)
    # A separately stored gain leaves every b0 at 1, and a pole on the circle has no finite peak.
    is_monic = all(abs(b[0]) == abs(a[0]) for b, a in ratios) and any(any(a[1:]) for _, a in ratios)
    allows_high_gain = is_monic or any(_has_pole_on_circle(a) for _, a in ratios)
    if peak_db < MIN_PEAK_DB or (peak_db > MAX_PEAK_DB and not allows_high_gain):
        return f"peaks at {peak_db:+.0f} dB"
    return None


def approximate_peak_db(ratios: Sequence[Ratio]) -> float:
    """Return the maximum gain on a grid that includes the angles of the poles."""
    max_length = max(max(len(b), len(a)) for b, a in ratios)
    with np.errstate(all="ignore"):
        poles = [pole for _, a in ratios if 2 < len(a) <= MAX_ROOT_COUNT + 1 for pole in _compute_poles(a)]
        delay = np.exp(-1j * np.concatenate([_ANGLES, np.abs(np.angle(poles)) + 1e-9]))

        def compute_gain_db(polynomial: Sequence[float]) -> Floats:
            if len(polynomial) == 1:
                values = np.array(polynomial)
            elif max_length > MAX_ROOT_COUNT + 1:
                values = np.fft.rfft(polynomial, 2 ** math.ceil(math.log2(2 * max_length)))
            else:
                values = np.polyval(polynomial[::-1], delay)
            return np.asarray(20 * np.log10(np.abs(values)))

        total_db = sum(compute_gain_db(b) - compute_gain_db(a) for b, a in ratios)
    return float(np.nan_to_num(total_db, nan=-999, posinf=999, neginf=-999).max())


def is_stable(a: Sequence[float]) -> bool:
    """Schur-Cohn test, allowing poles on the unit circle. Accurate enough only to rank candidates."""
    if not a[0] or len(a) > MAX_ROOT_COUNT + 1:
        return bool(a[0]) and math.fsum(map(abs, a[1:])) <= abs(a[0])
    row = [value / a[0] for value in trim_trailing_zeros(a)]
    while len(row) > 1 and abs(row[-1]) < 1:
        reflection = row[-1]
        row = [
            (x - reflection * y) / (1 - reflection * reflection)
            for x, y in zip(row[:-1], row[:0:-1], strict=True)
        ]
    on_circle = abs(row[-1]) <= 1 + 1e-9 and all(
        abs(x - row[-1] * y) < 1e-9 for x, y in zip(row, row[::-1], strict=True)
    )
    return len(row) == 1 or (on_circle and (len(row) != 3 or abs(row[1]) <= 2))


def is_symmetric(b: Sequence[float]) -> bool:
    """Whether `b` is symmetric or antisymmetric, like linear-phase taps and classical IIR numerators."""
    taps = np.trim_zeros(np.array(b))
    tolerance = 1e-3 * np.abs(taps).max(initial=0)
    return len(taps) > 1 and any(np.abs(taps - sign * taps[::-1]).max() <= tolerance for sign in (1, -1))


def is_decaying(taps: Sequence[float]) -> bool:
    """Whether the last quarter holds under 1 % of the energy, as in an impulse response."""
    energy = np.square(np.array(taps) / max(np.abs(taps).max(), 1e-300))
    return len(taps) >= _MIN_DECAY_LENGTH and bool(energy[-(len(taps) // 4) :].sum() < 0.01 * energy.sum())


def apply_signs(ratios: Sequence[Ratio]) -> dict[str, Sequence[Ratio]]:
    """Return `ratios` under each sign convention of the feedback coefficients."""
    return {"standard": ratios, "negated": [(b, [a[0], *(-value for value in a[1:])]) for b, a in ratios]}


def list_stable_signs(ratios: Sequence[Ratio]) -> list[str]:
    return [sign for sign, signed in apply_signs(ratios).items() if all(is_stable(a) for _, a in signed)]


def _has_pole_on_circle(a: Sequence[float]) -> bool:
    """Whether the stable denominator `a` becomes unstable if its pole radii grow by 1e-7."""
    return not is_stable([value * (1 + 1e-7) ** power for power, value in enumerate(a)])


def _compute_poles(a: Sequence[float]) -> list[complex]:
    monic = np.array(a) / a[0]
    if len(a) == 3:
        return [complex(-monic[1] / 2 + np.sqrt(complex(monic[1] ** 2 / 4 - monic[2])))]
    return list(np.roots(monic)) if np.isfinite(monic).all() else []
