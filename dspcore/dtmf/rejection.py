"""Explains why a pair of tones was rejected."""

import math

from dspcore.dtmf.candidates import MIN_SNR_DB, PairCandidate
from dspcore.dtmf.events import KeyEvent
from dspcore.dtmf.keys import MAX_ERROR_PERCENT, MAX_TWIST_DB, MIN_DURATION_S, TONES_HZ
from dspcore.dtmf.talk_off import score_changes, score_interference, score_tones
from dspcore.dtmf.weights import Weights


def explain_rejection(
    event: KeyEvent, candidate: PairCandidate, threshold_dbm0: float, weights: Weights
) -> str:
    """The limit that `event` violates, or else the largest term of its talk-off score."""
    row_hz, column_hz = TONES_HZ[candidate.row.tone], TONES_HZ[candidate.column.tone]
    errors = {"row": 100 * (event.row_hz / row_hz - 1), "column": 100 * (event.column_hz / column_hz - 1)}
    snr_db = 10 * math.log10(candidate.interference.snr)
    name, error = max(errors.items(), key=lambda pair: abs(pair[1]))
    frequency_reason = f"{name} tone {abs(error):.1f} % {'high' if error > 0 else 'low'}"
    noise_reason = f"noise: the weaker tone is only {snr_db:.0f} dB above it"
    level_dbm0 = max(event.row_dbm0, event.column_dbm0)
    if event.duration_s < MIN_DURATION_S:
        return f"too short: {1000 * event.duration_s:.0f} ms"
    if level_dbm0 < threshold_dbm0:
        return f"too weak: {level_dbm0:.0f} dBm0"
    if abs(event.twist_db) > MAX_TWIST_DB:
        return f"twist: {'row' if event.twist_db > 0 else 'column'} tone {abs(event.twist_db):.0f} dB weaker"
    if abs(error) > MAX_ERROR_PERCENT:
        return frequency_reason
    if snr_db < MIN_SNR_DB:
        return noise_reason
    # Where no peak exceeds the noise, the points for interference are due to the noise.
    is_noise = candidate.interference_db < -snr_db
    voice_reason = "harmonics of a voice or a note"
    reasons = (
        frequency_reason,
        f"too brief to be sure: {1000 * event.duration_s:.0f} ms",
        noise_reason if is_noise else "unsteady tones",
        voice_reason,
        noise_reason if is_noise else f"a third sound at {candidate.interference_db:+.0f} dB",
        "no clear onset",
        voice_reason,
    )
    others, harmonics = score_interference(weights, candidate.interference)
    new, earlier = score_changes(weights, candidate.changes)
    points = (
        *score_tones(weights, candidate.row, candidate.column, candidate.span),
        others + new,
        earlier,
        harmonics,
    )
    return reasons[points.index(max(points))]
