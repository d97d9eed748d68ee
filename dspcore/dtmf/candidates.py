"""Searches the frames for candidates: pairs of tones that are, or nearly are, keys."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from dspcore.dtmf.envelopes import (
    EDGE_RATIO,
    SETTLING_FRAMES,
    compute_pair_level,
    find_strongest_pair,
    interpolate_crossing,
)
from dspcore.dtmf.frames import Frames
from dspcore.dtmf.interference import (
    BEFORE,
    DURING,
    Changes,
    GuardBank,
    Interference,
    compute_sustained_spectrum,
    make_guard_bank,
    measure_changes,
    measure_interference,
)
from dspcore.dtmf.keys import MAX_ERROR_PERCENT, MAX_TWIST_DB, MIN_DURATION_S, dbm0_to_amplitude
from dspcore.dtmf.talk_off import MAX_SPAN, score_changes, score_interference, score_tones
from dspcore.dtmf.tone_estimate import ToneEstimate, estimate_amplitude, estimate_frequency
from dspcore.dtmf.weights import Weights
from dspcore.processing.jit.decorators import inlined_kernel, inner_kernel, kernel

MIN_SNR_DB = 11.0

_MAX_TWIST, _MIN_SNR = 10 ** (MAX_TWIST_DB / 20), 10 ** (MIN_SNR_DB / 10)
# The looser limits within which a near miss is reported.
_NEAR_MISS_TWIST, _NEAR_MISS_AMPLITUDE, _NEAR_MISS_SNR = 10 ** (36 / 20), 2e-4, 10 ** (9 / 10)
# Noise, and voices that sweep through a filter, vary more than this from frame to frame.
_MAX_JITTER_HZ = 20.0
# A run is the consecutive frames in which both tones are within 6 dB of their current level.
_MIN_RUN, _MAX_RUN = 3, 60
# The longest run that is evaluated, by frame number modulo 8. A new run is evaluated at every frame, to
# report it early. An old one changes slowly.
_MAX_EVALUATED_RUN = (_MAX_RUN, 10, 18, 10, 36, 10, 18, 10)
# 1 dB in 10 ms.
_RISING_RATIO = 1.12
# A tone that rose less than 4 dB has no onset of its own.
_MIN_ONSET_RATIO = 10 ** (4 / 20)


@dataclass(slots=True)
class PairCandidate:
    """Two tones, measured over the `span` frames up to `frame`. Times are the stream's frames."""

    row: ToneEstimate
    column: ToneEstimate
    interference: Interference
    changes: Changes
    frame: int
    start: float
    end: float
    level: float  # of the two together
    is_rising: bool
    span: int
    score: float
    is_eligible: bool  # within every limit and the marginal score; otherwise it is a near miss

    @property
    def continued_tone(self) -> int | None:
        """The index of a tone that is much the stronger and was already present before the pair."""
        for tone, other in ((self.row, self.column), (self.column, self.row)):
            if tone.amplitude > 2 * other.amplitude and tone.rise < _MIN_ONSET_RATIO:
                return tone.tone
        return None

    @property
    def interference_db(self) -> float:
        power = max(self.interference.low, self.interference.middle, self.changes.foreign_high)
        return 10 * math.log10(max(power, 1e-20))


class _SearchState:
    weights: Weights
    min_amplitude: float  # of a key's stronger tone
    trial: PairCandidate
    best: PairCandidate


def _make_dtype(declaration: type) -> np.dtype[Any]:
    """The kernels see these classes as NumPy records. Assigning a record to a field copies it."""
    if declaration in (bool, int, float):
        return np.dtype(declaration)
    fields = [(name, _make_dtype(kind)) for name, kind in declaration.__annotations__.items()]
    return np.dtype((np.record, fields))


_SEARCH_DTYPE = _make_dtype(_SearchState)


class CandidateSearch:
    """`sample_rate_hz` is that of the frames."""

    def __init__(self, sample_rate_hz: float, weights: Weights, threshold_dbm0: float) -> None:
        self._bank = make_guard_bank(sample_rate_hz)
        # numba receives an array much faster than a single record.
        self._states = np.zeros(1, _SEARCH_DTYPE)
        self._states["weights"] = weights
        self.set_threshold(threshold_dbm0)

    def set_threshold(self, threshold_dbm0: float) -> None:
        self.threshold_dbm0 = threshold_dbm0
        self._states["min_amplitude"] = dbm0_to_amplitude(threshold_dbm0)

    def find_next(self, frames: Frames, start: int, stop: int) -> PairCandidate | None:
        """The first candidate from the frame `start` up to `stop`."""
        if not _find_candidate(cast(list[_SearchState], self._states), frames, self._bank, start, stop):
            return None
        row, column, interference, changes, *scalars = self._states["best"].item()
        return PairCandidate(
            ToneEstimate(*row),
            ToneEstimate(*column),
            Interference(*interference),
            Changes(*changes),
            *scalars,
        )


@kernel()
def _find_candidate(
    states: list[_SearchState], frames: Frames, bank: GuardBank, start: int, stop: int
) -> bool:
    """Whether there is one from the frame `start` up to `stop`. The first is stored in `states[0].best`."""
    search = states[0]
    levels, offset, trial = frames.levels, frames.offset, search.trial
    min_level = min(search.min_amplitude / 2, _NEAR_MISS_AMPLITUDE)
    for frame in range(start - offset, stop - offset):
        settled = frame - SETTLING_FRAMES
        row, column = find_strongest_pair(levels, settled)
        row_level, column_level = levels[settled, row], levels[settled, column]
        weaker, stronger = min(row_level, column_level), max(row_level, column_level)
        # Most frames fail here, unpredictably, so the conditions share one branch.
        is_pair = (stronger >= min_level) & (weaker * _NEAR_MISS_TWIST >= stronger)
        for age in range(_MIN_RUN):
            is_pair &= _is_within_6_db(levels[frame - age, row], row_level)
            is_pair &= _is_within_6_db(levels[frame - age, column], column_level)
        if not is_pair:
            continue
        run, max_run = _MIN_RUN, _MAX_EVALUATED_RUN[(offset + frame) & 7]
        while (
            (run < _MAX_RUN)
            & (run <= max_run)
            & _is_within_6_db(levels[frame - run, row], row_level)
            & _is_within_6_db(levels[frame - run, column], column_level)
        ):
            run += 1
        if run > max_run:
            continue
        onset, level = frame - run + 1, compute_pair_level(levels, settled, row, column)
        last_level = compute_pair_level(levels, frame, row, column)
        next_level = compute_pair_level(levels, frame + 1, row, column)
        end = frame + interpolate_crossing(last_level, next_level, EDGE_RATIO * level)
        has_ended = end < frame + 1
        if not ((run > 4) | has_ended):
            continue
        onset_level = compute_pair_level(levels, onset, row, column)
        earlier_level = compute_pair_level(levels, onset - 1, row, column)
        begin = onset - interpolate_crossing(onset_level, earlier_level, EDGE_RATIO * level)
        is_long = (run > 4) & ((end - begin) * frames.hop_s >= MIN_DURATION_S)
        if not (is_long | has_ended):
            continue
        span, is_found = min(run, MAX_SPAN), False
        # The later part of a long run is evaluated too, since it excludes a click at the start.
        for part in range(1 if run < 9 else 2):
            trial.span, trial.is_eligible = max(span * 3 // 5, 6) if part else span, is_long
            # A near miss need not be reported early, so it is tested for less often.
            is_near_miss = (part == 0) & (has_ended | ((offset + frame) & 7 == 0))
            if not _evaluate_trial(search, frames, bank, frame, onset, row, column, is_near_miss):
                continue
            if not (is_found and search.best.is_eligible and search.best.score <= trial.score):
                trial.frame, trial.start, trial.end = offset + frame, offset + begin, offset + end
                trial.level, trial.is_rising = level, last_level > _RISING_RATIO * level
                search.best, is_found = trial, True
        if is_found:
            return True
    return False


@inner_kernel()
def _is_within_6_db(level: float, reference: float) -> bool:
    return (EDGE_RATIO * reference < level) & (level < reference / EDGE_RATIO)


@inlined_kernel
def _evaluate_trial(
    search: _SearchState,
    frames: Frames,
    bank: GuardBank,
    frame: int,
    onset: int,
    row: int,
    column: int,
    is_near_miss: bool,
) -> bool:
    """Measure and score `search.trial`, and return False as soon as it is neither eligible nor a near miss.

    Each step is more expensive than the last, and can only raise the score.
    """
    trial, weights = search.trial, search.weights
    low, high, interference = trial.row, trial.column, trial.interference
    span, is_eligible = trial.span, trial.is_eligible
    # The outermost windows are partly empty, which would bias the frequency towards nominal.
    first, count = (frame - span + 2, span - 2) if span > 3 else (frame - span + 1, span)
    for estimate, tone in ((low, row), (high, column)):
        estimate_frequency(estimate, frames.steps, frames.hop_s, tone, first, count)
        is_eligible &= abs(estimate.error_percent) <= MAX_ERROR_PERCENT
        if estimate.jitter_hz > _MAX_JITTER_HZ or not (is_eligible | is_near_miss):
            return False
    for estimate in (low, high):
        estimate_amplitude(estimate, frames.levels, frames.hop_s, first, count, onset)
    stronger, weaker = max(low.amplitude, high.amplitude), min(low.amplitude, high.amplitude)
    error, brevity, instability, ratio = score_tones(weights, low, high, span)
    score = tone_score = error + brevity + instability + ratio
    is_eligible &= (search.min_amplitude <= stronger <= _MAX_TWIST * weaker) & (
        score <= weights.marginal_score
    )
    is_near_miss &= score - error <= weights.near_miss_tone_score
    if not (is_eligible | is_near_miss):
        return False
    # The lower half of the spectrum is enough to reject most speech and music.
    for half in range(2):
        count = compute_sustained_spectrum(
            bank, frames.samples, frames.offset, frames.hop, frame - span + 4, frame - 2, DURING, half
        )
        measure_interference(interference, bank.table, count, low, high, half)
        others, harmonics = score_interference(weights, interference)
        score = tone_score + (others + harmonics)
        is_eligible &= (score <= weights.marginal_score) & (interference.snr >= _MIN_SNR)
        is_near_miss &= (score - error <= weights.near_miss_score) & (interference.snr >= _NEAR_MISS_SNR)
        if not (is_eligible | is_near_miss):
            return False
        compute_sustained_spectrum(
            bank, frames.samples, frames.offset, frames.hop, onset - 9, onset - 4, BEFORE, half
        )
        measure_changes(trial.changes, bank.table, interference.floor, low, high, half)
        new, earlier = score_changes(weights, trial.changes)
        score += new + earlier
        is_eligible &= score <= weights.marginal_score
        is_near_miss &= score - error <= weights.near_miss_score
        if not (is_eligible | is_near_miss):
            return False
    trial.score, trial.is_eligible = score, is_eligible
    return True
