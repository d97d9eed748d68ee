"""Kaiser-window filters from a mask.

Kaiser, "Nonrecursive Digital Filter Design Using the I0-sinh Window Function" (Proc. ISCAS, 1974), puts the
cutoff in the middle of the transition and gives both bands the tighter tolerance. Here the cutoff moves
towards the looser band, which lets that band's edge use its whole tolerance and saves taps.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from dspcore.arrays import Floats
from dspcore.fir.bands import (
    Bands,
    compute_min_transition,
    compute_tolerances,
    find_tightest_bands,
    merge_bands,
    narrow_transitions,
)
from dspcore.fir.windows import compute_ideal_taps, compute_kaiser_window, compute_tap_positions

_BETAS = np.linspace(0, 28, 113)
_LOBE_STEPS = 200


class KaiserMethod:
    """For each length, the design with the highest attenuation that fits the narrowest transition band."""

    def __init__(self, bands: Bands) -> None:
        # A window gives all bands of a kind the same ripple.
        passband, stopband = find_tightest_bands(bands)
        bands = [
            (passband if band.level else stopband)._replace(low=band.low, high=band.high)
            for band in merge_bands(bands, 0.5)
        ]
        self._width = compute_min_transition(bands)
        self._bands = narrow_transitions(bands, self._width)
        pass_tolerance, stop_tolerance = compute_tolerances(bands)
        offsets, errors, overshoots = _compute_step_responses()
        # The passband is measured down from the overshoot, so it may use twice its tolerance.
        self._min_tolerance = min(pass_tolerance, stop_tolerance)
        allowed = np.outer(
            [2 * pass_tolerance - self._min_tolerance, stop_tolerance], overshoots / self._min_tolerance
        )
        self._pass_extent, self._stop_extent = (
            _find_crossings(offsets, errors, np.minimum(a, 0.4)) for a in allowed
        )
        self._extent = np.maximum.accumulate(self._pass_extent + self._stop_extent)

    @property
    def estimate(self) -> float:
        extent = np.interp(-np.log(self._min_tolerance), -np.log(_compute_step_responses()[2]), self._extent)
        return float(extent / (np.pi * self._width) + 1)

    @property
    def decay(self) -> float:
        return float(-np.log(min(self._min_tolerance, 0.1)) / self.estimate)

    def design(self, length: int) -> Floats:
        extent = np.pi * self._width * (length - 1)
        beta = float(np.interp(extent, self._extent, _BETAS))
        pass_fraction = float(
            np.interp(beta, _BETAS, self._pass_extent / (self._pass_extent + self._stop_extent))
        )
        cutoffs = [
            before.high + self._width * (pass_fraction if before.level else 1 - pass_fraction)
            for before, _ in pairwise(self._bands)
        ]
        ideal = compute_ideal_taps(length, cutoffs, self._bands[0].level > 0)
        return ideal * compute_kaiser_window(compute_tap_positions(length), beta)


@cache
def _compute_step_responses() -> tuple[Floats, Floats, Floats]:
    """Compute the asymptotic gain error near a cutoff, for each of `_BETAS`.

    Returns offsets u from the cutoff up to the first overshoot, the gain's error at each, and that overshoot.
    u is the angular frequency times half the length. The error is the tail of the integral of the window's
    transform, sin(v) / v / (pi I0(beta)), where v = sqrt(u^2 - beta^2).
    """
    betas = _BETAS[:, None]
    area = np.pi * np.i0(_BETAS)
    # Ending on half a lobe leaves an error of the second order.
    sidelobes = np.pi * (1 + (np.arange(390) + 0.5) / 20)
    overshoots = -(np.sin(sidelobes) / np.hypot(betas, sidelobes)).sum(axis=1) * np.pi / 20 / area
    step = np.hypot(betas, np.pi) / _LOBE_STEPS
    offsets = step * np.arange(_LOBE_STEPS)
    squares = (offsets + step / 2) ** 2 - betas**2
    roots = np.sqrt(np.abs(squares)) + 1e-9
    transform = np.where(squares > 0, np.sin(roots), np.sinh(roots)) / roots
    tails = (transform * step)[:, ::-1].cumsum(axis=1)[:, ::-1] / area[:, None]
    return offsets, tails - overshoots[:, None], overshoots


def _find_crossings(offsets: Floats, errors: Floats, allowed: Floats) -> Floats:
    """Return the offset at which each row of decreasing `errors` equals its `allowed` value."""
    rows, after = np.arange(len(errors)), np.maximum((errors < allowed[:, None]).argmax(axis=1), 1)
    above, below = errors[rows, after - 1], errors[rows, after]
    crossings: Floats = offsets[rows, after] - offsets[:, 1] * (allowed - below) / (above - below)
    return crossings
