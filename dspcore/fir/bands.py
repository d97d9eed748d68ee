"""A mask as linear bounds on an FIR filter's amplitude, and the error of taps against those bounds."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.mask import ToleranceMask
from dspcore.fir.extrema import compute_centred_phasors, find_magnitude_extrema

_MIN_DEPTH = 0.1
"""Herrmann's formula turns negative for very wide tolerances."""


class ToleranceBand(NamedTuple):
    """From `low` to `high` cycles per sample, the amplitude is within `tolerance` of `level`."""

    low: float
    high: float
    level: float
    tolerance: float

    def has_same_kind(self, other: ToleranceBand) -> bool:
        """Whether both are passbands, or both stopbands."""
        return (self.level >= 0.5) == (other.level >= 0.5)


Bands = Sequence[ToleranceBand]
"""Passbands and stopbands, sorted by frequency. The gaps between them are the transition bands.

Two of the same kind may touch.
"""


def convert_mask_to_bands(mask: ToleranceMask, sample_rate_hz: float) -> Bands:
    """The first and the last band are extended to 0 Hz and Nyquist."""
    mask.validate_below_nyquist(sample_rate_hz)
    bands = []
    for band in mask.list_bands(sample_rate_hz):
        gain = 10 ** (-band.limit_db / 20)
        bounds = ((1 + gain) / 2, (1 - gain) / 2) if band.is_passband else (0.0, gain)
        bands.append(ToleranceBand(band.low_hz / sample_rate_hz, band.high_hz / sample_rate_hz, *bounds))
    return [bands[0]._replace(low=0.0), *bands[1:-1], bands[-1]._replace(high=0.5)]


def compute_min_transition(bands: Bands) -> float:
    """Return the width of the transition band that needs the most taps."""
    before, after = _find_critical_transition(bands) if len(bands) > 1 else (bands[0], bands[0])
    return max(after.low - before.high, 0.0)


def scale_transition_width(bands: Bands, width: float) -> list[float]:
    """Return for each gap the width at which it needs as many taps as the critical one does at `width`."""
    if len(bands) < 2:
        return []
    critical_depth = max(_compute_depth(bands, _find_critical_transition(bands)), _MIN_DEPTH)
    return [
        width * (max(_compute_depth(bands, pair), _MIN_DEPTH) / critical_depth) for pair in pairwise(bands)
    ]


def narrow_transitions(bands: Bands, width: float) -> Bands:
    """Narrow each transition band about its centre, to at most its `scale_transition_width`."""
    result = list(bands)
    for index, max_width in enumerate(scale_transition_width(bands, width)):
        before, after = bands[index : index + 2]
        inset = max(after.low - before.high - max_width, 0) / 2
        result[index] = result[index]._replace(high=before.high + inset)
        result[index + 1] = after._replace(low=after.low - inset)
    return result


def merge_bands(bands: Bands, max_gap: float) -> Bands:
    """Join neighbours of the same kind that are at most `max_gap` apart, at the tighter tolerance."""
    merged = [bands[0]]
    for band in bands[1:]:
        if band.has_same_kind(last := merged[-1]) and band.low - last.high <= max_gap:
            merged[-1] = min(last, band, key=_get_tolerance)._replace(low=last.low, high=band.high)
        else:
            merged.append(band)
    return merged


def scale_tolerances(bands: Bands, factor: float) -> Bands:
    return [band._replace(tolerance=factor * band.tolerance) for band in bands]


def find_tightest_bands(bands: Bands) -> tuple[ToleranceBand, ToleranceBand]:
    """Return the passband and the stopband with the smallest tolerances."""
    return max(bands, key=lambda band: band.level), min(bands, key=lambda band: (band.level, band.tolerance))


def compute_tolerances(bands: Bands) -> tuple[float, float]:
    """Return the smallest passband and stopband tolerances, relative to the passband level."""
    passband, stopband = find_tightest_bands(bands)
    return passband.tolerance / passband.level, stopband.tolerance / passband.level


def needs_odd_length(bands: Bands) -> bool:
    """Symmetric taps of an even length have a null at Nyquist."""
    return bands[-1].level > 0


def estimate_length(bands: Bands) -> float:
    """Estimate the equiripple length (Herrmann, Rabiner and Chan, Bell Syst. Tech. J. 52(6), 1973)."""
    pair, width = _find_critical_transition(bands), compute_min_transition(bands)
    depth, imbalance = _compute_depth(bands, pair), abs(math.log10(pair[0].tolerance / pair[1].tolerance))
    return max(depth / width - min(11.01217 + 0.51244 * imbalance, depth / width / 2) * width + 1, 2)


def _compute_depth(bands: Bands, pair: Bands) -> float:
    """Return Herrmann's product of length and transition width, for the tolerances of two bands."""
    level = max(band.level for band in bands)
    tight, loose = sorted(math.log10(band.tolerance / level) for band in pair)
    depth = (0.005309 * loose**2 + 0.07114 * loose - 0.4761) * tight
    return depth - (0.00266 * loose**2 + 0.5941 * loose + 0.4278)


def _find_critical_transition(bands: Bands) -> tuple[ToleranceBand, ToleranceBand]:
    transitions = [(before, after) for before, after in pairwise(bands) if not before.has_same_kind(after)]
    return min(
        transitions or pairwise(bands),
        key=lambda pair: (pair[1].low - pair[0].high) / max(_compute_depth(bands, pair), _MIN_DEPTH),
    )


def _get_tolerance(band: ToleranceBand) -> float:
    return band.tolerance


def limit_attenuation(bands: Bands, length: int, min_deviation: float) -> Bands:
    """Narrow the transitions if `length` taps would take the error below `min_deviation`."""
    tightest = scale_tolerances(bands, min(min_deviation / min(band.tolerance for band in bands), 0.1))
    needed = estimate_length(tightest)
    return (
        narrow_transitions(bands, compute_min_transition(bands) * needed / length)
        if length > needed
        else bands
    )


class Measurement(NamedTuple):
    """Taps scaled to fit the bands, and their maximum error in units of the tolerance."""

    taps: Floats
    error: float


def measure_taps(taps: Floats, bands: Bands, poll: Callable[[], None]) -> Measurement:
    """Measure at the exact extrema of the magnitude, so that an error of at most 1 proves compliance.

    The peak gain is scaled to 1, unless the stopband is met only at a lower gain that the passband allows.
    """
    normalized_frequencies, gains = find_magnitude_extrema(taps)
    poll()
    edges = np.array([band[:2] for band in bands]).ravel()
    normalized_frequencies = np.concatenate([normalized_frequencies, edges])
    gains = np.concatenate([gains, np.abs((compute_centred_phasors(len(taps), edges) * taps).sum(axis=1))])
    peak, stop_error = float(gains.max()), 0.0
    passbands = []  # The minimum gain and the allowed loss of each.
    if not 0 < peak < math.inf:
        return Measurement(taps, math.inf)
    for band in bands:
        inside = gains[(normalized_frequencies >= band.low) & (normalized_frequencies <= band.high)] / peak
        if band.level:
            passbands.append((float(inside.min()), 2 * band.tolerance))
        else:
            stop_error = max(stop_error, float(inside.max()) / band.tolerance)

    def compute_pass_error(scale: float) -> float:
        return max((1 - scale * min_gain) / allowed_loss for min_gain, allowed_loss in passbands)

    balanced = min(max(1 / (min_gain + allowed_loss * stop_error) for min_gain, allowed_loss in passbands), 1)
    if balanced * stop_error <= 1 < stop_error and compute_pass_error(balanced) <= 1:
        return Measurement(taps * (balanced / peak), balanced * stop_error)
    return Measurement(taps / peak, max(compute_pass_error(1), stop_error))
