"""The talk-off score: how likely a pair of tones is to come from speech or music, and not from a key.

No single test separates them. A real key may be twisted, distorted or short, but seldom all at once, while
a vowel that resembles one fails in several ways. So each flaw adds points, and the sum decides. The score is
linear in the weights, which come from a logistic regression.
"""

import math

from dspcore.dtmf.interference import Changes, Interference
from dspcore.dtmf.tone_estimate import ToneEstimate
from dspcore.dtmf.weights import Weights
from dspcore.processing.jit.decorators import inner_kernel

MAX_SPAN = 32
_MAX_RATIO_DENOMINATOR = 5


@inner_kernel()
def score_tones(w: Weights, row: ToneEstimate, column: ToneEstimate, span: int) -> tuple[float, ...]:
    """For frequency error, brevity, instability and a simple ratio. `span` frames were measured."""
    row_error, column_error = abs(row.error_percent), abs(column.error_percent)
    error, nearest_hz = max(row_error, column_error), w.ratio_tolerance_hz
    for denominator in range(1, _MAX_RATIO_DENOMINATOR + 1):
        pitch_hz = row.frequency_hz / denominator
        nearest_hz = min(
            nearest_hz, abs(column.frequency_hz - round(column.frequency_hz / pitch_hz) * pitch_hz)
        )
    return (
        w.smaller_error * min(row_error, column_error)
        + w.larger_error * math.log2(1 + error / w.error_unit_percent)
        + w.excess_error * max(error - w.error_free_percent, 0.0),
        w.brevity * math.log2(MAX_SPAN / span) + w.shortfall * max(w.full_span_frames - span, 0.0),
        w.smaller_drift * min(row.drift_radians, column.drift_radians)
        + w.larger_drift * max(row.drift_radians, column.drift_radians)
        + w.flutter * math.log2(1 + min(row.flutter, column.flutter) / w.flutter_unit),
        w.simple_ratio * (w.ratio_tolerance_hz - nearest_hz),
    )


@inner_kernel()
def _compute_excess_db(w: Weights, power: float, free_db: float) -> float:
    return max(min(10 * math.log10(power + 1e-30), w.ceiling_db) - free_db, 0.0)


@inner_kernel()
def score_interference(w: Weights, interference: Interference) -> tuple[float, ...]:
    """For other sounds during the pair, and for a harmonic series."""
    return (
        w.low * _compute_excess_db(w, interference.low, w.low_free_db)
        + w.middle * _compute_excess_db(w, interference.middle, w.middle_free_db),
        w.harmonics * interference.harmonics,
    )


@inner_kernel()
def score_changes(w: Weights, changes: Changes) -> tuple[float, ...]:
    """For sounds that began with the pair, and for those just before it."""
    return (
        w.new_low * _compute_excess_db(w, changes.new_low, w.new_low_free_db)
        + w.foreign_middle * _compute_excess_db(w, changes.foreign_middle, w.foreign_middle_free_db)
        + w.foreign_high * _compute_excess_db(w, changes.foreign_high, w.foreign_high_free_db),
        w.earlier_middle * _compute_excess_db(w, changes.earlier_middle, w.earlier_middle_free_db)
        + w.vanished_low * _compute_excess_db(w, changes.vanished_low, w.vanished_low_free_db),
    )
