"""Equiripple filters for a mask, of linear or minimum phase."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.fir.bands import (
    Bands,
    ToleranceBand,
    compute_min_transition,
    estimate_length,
    limit_attenuation,
    narrow_transitions,
    needs_odd_length,
)
from dspcore.fir.extrema import compute_centred_spectrum, find_amplitude_extrema
from dspcore.fir.lengths import TrialProgress, find_min_length
from dspcore.fir.minimum_phase import choose_cepstrum_size, fold_cepstrum
from dspcore.fir.remez import Exchange

MAX_EQUIRIPPLE_TAP_COUNT = 8191

DECAY = 1.68
"""The decrease of ln(error) per tap and unit of normalized transition width: 14.6 dB."""

_MIN_DEVIATION = 1e-12
_POWER_FLOOR = 0.01
"""The floor of the squared magnitude, as a fraction of its stopband ripple. It moves the zeros just off the
unit circle, where the cepstrum converges.
"""


ExchangeFactory = Callable[[int], Iterable[Exchange]]
"""Maps a length to the requested problem, followed by stricter but better conditioned fallbacks."""


def solve_fixed_length(make_exchanges: ExchangeFactory, length: int) -> Exchange:
    """Return the first exchange that ends within 0.1 dB of its optimum. Raises `SpecError` if none does."""
    for exchange in make_exchanges(length):
        exchange.run()
        if exchange.has_converged or exchange.peak_error <= 1.01 * exchange.lower_bound:
            return exchange
    raise SpecError(
        f"The equiripple design did not converge at {length:,} taps. Reduce the length.", "length"
    )


def solve_exchange(
    make_exchanges: ExchangeFactory,
    length: int | None,
    estimate: float,
    decay: float,
    progress: TrialProgress,
    *,
    limit: int = MAX_EQUIRIPPLE_TAP_COUNT,
    odd_only: bool = False,
) -> Exchange:
    """Return the optimal design of `length` or, for None, of the minimum length that meets its bands."""
    if length is not None:
        return solve_fixed_length(make_exchanges, length)
    feasible: dict[int, Exchange] = {}

    def compute_error(length: int) -> float:
        progress.count_trial()
        for exchange in make_exchanges(length):
            exchange.run(until_decided=True)
            if exchange.peak_error <= 1:
                feasible[length] = exchange
                return min(exchange.lower_bound or 1, exchange.peak_error)
            if exchange.is_decided:
                return exchange.lower_bound
        return 1.001

    best = feasible[find_min_length(compute_error, estimate, decay, limit=limit, odd_only=odd_only)]
    best.run()
    return best


def _make_bounded_exchanges(
    bands: Bands, length: int, limits: tuple[ToleranceBand, ToleranceBand], progress: TrialProgress
) -> Iterator[Exchange]:
    """With excess taps a wide transition is ill-conditioned, and narrowing it does not raise the error."""
    previous = None
    for factor in (math.inf, 2, 1, 0.8):
        stricter = limit_attenuation(
            narrow_transitions(bands, factor * compute_min_transition(bands)), length, _MIN_DEVIATION
        )
        if stricter != previous:
            yield Exchange(stricter, length, progress, gap_limits=limits)
        previous = stricter


def design_equiripple(bands: Bands, length: int | None, progress: TrialProgress) -> Floats:
    """Return linear-phase taps, of `length` or the minimum, bounded everywhere by the passband maximum."""
    upper = max(bands, key=lambda band: band.level)

    def make_exchanges(length: int) -> Iterator[Exchange]:
        return _make_bounded_exchanges(bands, length, (upper._replace(level=-upper.level), upper), progress)

    estimate, decay = estimate_length(bands), DECAY * compute_min_transition(bands)
    return solve_exchange(
        make_exchanges, length, estimate, decay, progress, odd_only=needs_odd_length(bands)
    ).taps


def design_minimum_phase(bands: Bands, length: int | None, progress: TrialProgress) -> Floats:
    """An equiripple squared magnitude, factored: shorter than a linear-phase filter for the same bands.

    Herrmann and Schuessler, "Design of Nonrecursive Digital Filters with Minimum Phase", Electronics Letters
    6(11), 1970.
    """
    powers = [_convert_to_power_band(band) for band in bands]
    limits = min(powers, key=lambda band: band.level), max(powers, key=lambda band: band.level)

    def make_exchanges(length: int) -> Iterator[Exchange]:
        return _make_bounded_exchanges(powers, 2 * length - 1, limits, progress)

    estimate, decay = estimate_length(powers) / 2, 2 * DECAY * compute_min_transition(bands)
    exchange = solve_exchange(make_exchanges, length, estimate, decay, progress)
    length = (exchange.length + 1) // 2
    power = compute_centred_spectrum(exchange.taps, choose_cepstrum_size(length, 512)).real
    min_power = min(find_amplitude_extrema(exchange.taps, False)[1].min(initial=math.inf), power.min())
    ripple = 2 * exchange.peak_error * limits[0].tolerance
    # Shift the stopband minima to just above 0, within the passband's downward margin.
    power += max(_POWER_FLOOR * ripple - min_power, -max(1 - exchange.peak_error, 0) * limits[1].tolerance)
    return fold_cepstrum(np.sqrt(np.maximum(power, 0)), length, lambda _: progress())


def _convert_to_power_band(band: ToleranceBand) -> ToleranceBand:
    upper = (band.level + band.tolerance) ** 2
    lower = (band.level - band.tolerance) ** 2 if band.level else _POWER_FLOOR * upper
    return band._replace(level=(upper + lower) / 2, tolerance=(upper - lower) / 2)
