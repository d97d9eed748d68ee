"""Finds where tones start and stop, from the levels of the Goertzel bank. Times are in frames."""

import math

from dspcore.arrays import Floats
from dspcore.processing.jit.decorators import inner_kernel, kernel

# A symmetric window is half full when it is centred on a tone's edge, so half amplitude marks the edge.
EDGE_RATIO = 0.5
# A window this many frames inside an edge is full.
SETTLING_FRAMES = 2
# A held key's reference level rises in 50 ms and falls in 200 ms: it follows fading, but not reverberation.
_ATTACK, _RELEASE = 0.1, 0.025
# An onset lasts one window.
_ONSET_FRAMES = 4
# A new press raises the level by 4.5 dB or more in that time, even over reverberation. Fading is slower.
ONSET_RATIO = 1.68

type ToneSums = tuple[float, float, float, float]
"""For the row and then the column tone: the sum of its power, and that of its power times its phase step."""


@inner_kernel()
def find_strongest_pair(levels: Floats, frame: int) -> tuple[int, int]:
    """The tone indexes of the strongest row and the strongest column."""
    row, column = 0, 4
    for tone in range(1, 4):
        if levels[frame, tone] > levels[frame, row]:
            row = tone
        if levels[frame, 4 + tone] > levels[frame, column]:
            column = 4 + tone
    return row, column


@inner_kernel()
def compute_pair_level(levels: Floats, frame: int, row: int, column: int) -> float:
    low, high = levels[frame, row], levels[frame, column]
    return math.sqrt(low * low + high * high)


@inner_kernel()
def interpolate_crossing(inside: float, outside: float, threshold: float) -> float:
    """Where a level falls to `threshold` between two frames: 0 at the level `inside`, 1 at `outside`."""
    if outside >= threshold:
        return 1.0
    # A multiple of 1/1024 adds to any frame number exactly, so block boundaries cannot change the result.
    return math.floor(1024 * (inside - threshold) / (inside - outside)) / 1024 if inside > threshold else 0.0


@kernel()
def track_pair(
    levels: Floats,
    steps: Floats,
    start: int,
    stop: int,
    row: int,
    column: int,
    reference: float,
    first_summed: int,
    sums: ToneSums,
) -> tuple[int, float, float, ToneSums]:
    """Track a pair until it deviates from `reference` by 6 dB, has an onset, or another tone dominates.

    Returns the first frame that is not the pair's (or `stop`), the edge, the new reference level, and `sums`
    with the full windows from `first_summed` on added.
    """
    frame, edge = start, stop + 0.0
    while frame < stop:
        level = compute_pair_level(levels, frame, row, column)
        strongest_row, strongest_column = find_strongest_pair(levels, frame)
        if (
            (level <= EDGE_RATIO * reference)
            | (level >= reference / EDGE_RATIO)
            | (level > ONSET_RATIO * compute_pair_level(levels, frame - _ONSET_FRAMES, row, column))
            | (levels[frame, row] < EDGE_RATIO * levels[frame, strongest_row])
            | (levels[frame, column] < EDGE_RATIO * levels[frame, strongest_column])
        ):
            previous = compute_pair_level(levels, frame - 1, row, column)
            edge = frame - 1 + interpolate_crossing(previous, level, EDGE_RATIO * reference)
            break
        reference += (_ATTACK if level > reference else _RELEASE) * (level - reference)
        frame += 1
    row_power, row_step, column_power, column_step = sums
    for n in range(first_summed, frame - SETTLING_FRAMES):
        low, high = levels[n, row], levels[n, column]
        row_power += low * low
        row_step += low * low * steps[n, row]
        column_power += high * high
        column_step += high * high * steps[n, column]
    return frame, edge, reference, (row_power, row_step, column_power, column_step)


@kernel()
def measure_gap(
    levels: Floats, start: int, stop: int, row: int, column: int, threshold: float
) -> tuple[float, float, float]:
    """A pair's longest time below `threshold`, its minimum level, and its largest rise in one window."""
    max_length, length, min_level, max_rise = 0.0, 0.0, math.inf, 1.0
    for frame in range(start, stop):
        level = compute_pair_level(levels, frame, row, column)
        previous = compute_pair_level(levels, frame - 1, row, column)
        min_level = min(min_level, level)
        if level < threshold:
            length += 1 - interpolate_crossing(previous, level, threshold)
            continue
        if length > 0:
            length += 1 - interpolate_crossing(level, previous, threshold)
            max_length, length = max(max_length, length), 0.0
        if max_length > 0:
            before_onset = compute_pair_level(levels, frame - _ONSET_FRAMES, row, column)
            max_rise = max(max_rise, level / (before_onset + 1e-12))
    return max_length, min_level, max_rise
