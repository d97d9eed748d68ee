"""The taps of halfband filters, Hilbert transformers and differentiators. Edges are in cycles per sample."""

import math
from collections.abc import Iterator

import numpy as np

from dspcore.arrays import Floats
from dspcore.fir.bands import ToleranceBand, limit_attenuation
from dspcore.fir.equiripple import MAX_EQUIRIPPLE_TAP_COUNT, solve_exchange, solve_fixed_length
from dspcore.fir.lengths import TooLongError, TrialProgress
from dspcore.fir.remez import Exchange


def _limit_edge(edge: float, length: int, min_error: float) -> float:
    """Widen a band from 0 Hz until its error, about tan(pi edge / 2)^length, is at least `min_error`."""
    return max(edge, 2 / math.pi * math.atan(min_error ** (1 / length)), 1e-3)


def design_halfband(
    pass_edge: float, deviation: float, length: int | None, progress: TrialProgress, field: str
) -> Floats:
    """Every other tap is exactly 0, and the middle one 0.5. `length` is 4k - 1, or None for the minimum.

    The nonzero taps are a one-band design of half the length: Vaidyanathan and Nguyen, "A 'Trick' for the
    Design of FIR Half-Band Filters", IEEE Trans. Circuits and Systems 34(3), 1987. An error names `field`.
    """

    def make_exchanges(pair_count: int) -> Iterator[Exchange]:
        edge = _limit_edge(2 * pass_edge, 2 * pair_count, 1e-10)
        yield Exchange([ToleranceBand(0, edge, 1, 2 * deviation)], 2 * pair_count, progress)

    decay = -2 * math.log(math.tan(math.pi * min(max(pass_edge, 1e-3), 0.25 - 1e-12)))
    estimate = max(-math.log(6 * deviation), 0) / decay + 1
    pair_count, limit = length and (length + 1) // 4, (MAX_EQUIRIPPLE_TAP_COUNT + 1) // 4
    try:
        half = solve_exchange(make_exchanges, pair_count, estimate, decay, progress, limit=limit).taps
    except TooLongError as error:
        raise TooLongError(4 * error.length, MAX_EQUIRIPPLE_TAP_COUNT, field=field) from None
    taps = np.zeros(2 * len(half) - 1)
    taps[::2], taps[len(half) - 1] = half / 2, 0.5
    return taps


def design_hilbert(edge: float, deviation: float, length: int | None, progress: TrialProgress) -> Floats:
    """The response is -j from `edge` to as far below Nyquist or, for an even `length`, to Nyquist itself."""
    if length is not None and length % 2 == 0:
        # Negating every other tap of a one-band lowpass moves its band up to Nyquist.
        lowpass = design_halfband(0.25 - edge / 2, deviation / 2, 2 * length - 1, progress, "edge_hz")[::2]
        return 2 * lowpass * (-1.0) ** (np.arange(length) - length // 2)
    # A halfband filter moved up by a quarter of the rate passes only positive frequencies.
    halfband = design_halfband(0.25 - edge, deviation / 2, length, progress, "edge_hz")
    times = np.arange(len(halfband)) - len(halfband) // 2
    taps = 2 * halfband * np.array([0.0, 1, 0, -1])[times % 4]
    return np.pad(taps, (length - len(taps)) // 2) if length else taps


def design_differentiator(
    length: int, pass_edge: float, stop_edge: float | None, progress: TrialProgress
) -> Floats:
    """The response is jw up to `pass_edge`, with minimax relative error.

    From `stop_edge` it is within that error of 0, relative to the gain in the middle of the transition.
    """
    # The relative error is 0 / 0 at 0 Hz itself.
    low_edge = min(1e-4 / length, pass_edge / 100)
    if stop_edge is None:
        knee, bands = 0.6, [ToleranceBand(low_edge, _limit_edge(pass_edge, length, 1e-9), 1, 0.01)]
    else:
        knee, targets = (pass_edge + stop_edge) / 2, [(low_edge, pass_edge, 1), (stop_edge, 0.5, 0)]
        bands = list(limit_attenuation([ToleranceBand(*band, 0.01) for band in targets], length, 1e-9))

    def compute_slope(normalized_frequencies: Floats) -> Floats:
        return 2 * np.pi * np.clip(normalized_frequencies, -knee, knee)

    return solve_fixed_length(
        lambda length: [Exchange(bands, length, progress, antisymmetric=True, shape=compute_slope)], length
    ).taps
