"""Distinguishes codes from signals by their values.

A code holds one of a few levels and jumps between them, whatever its scaling. A signal keeps changing or,
if it is coarsely quantized, moves between adjacent levels. The name decides only where the values fit both.
"""

import numpy as np

from dspcore.arrays import Floats
from dspcore.io.tables import names
from dspcore.io.tables.table import ColumnRole

_MIN_FILLED_FRACTION = 0.1
_MAX_STATE_COUNT = 16
"""The maximum level count of a code that does not return to an idle level."""
_MAX_LEVEL_COUNT = 256
_MAX_RUN_COUNT = 2**13
_MIN_HELD_ROWS = 3
_MIN_PARTIAL_ROWS = 1024
"""Fewer first rows than this are the whole column."""


class ColumnLevels:
    """The distinct values of a column and its last runs of equal values, in bounded memory."""

    def __init__(self) -> None:
        self._row_count = self._filled_count = 0
        self._is_integer = True
        self._levels = self._run_values = np.empty(0)
        self._run_starts = np.empty(0, np.int64)

    def add(self, values: Floats) -> ColumnLevels:
        filled = values[~np.isnan(values)]
        if len(self._levels) <= _MAX_LEVEL_COUNT:
            starts = np.flatnonzero(filled != np.r_[np.r_[np.nan, self._run_values][-1], filled[:-1]])
            self._levels = np.union1d(self._levels, filled[starts])[: _MAX_LEVEL_COUNT + 1]
            self._run_values = np.r_[self._run_values, filled[starts]][-_MAX_RUN_COUNT:].copy()
            self._run_starts = np.r_[self._run_starts, self._filled_count + starts][-_MAX_RUN_COUNT:].copy()
        self._is_integer = self._is_integer and np.array_equal(filled, np.rint(filled))
        self._row_count += len(values)
        self._filled_count += len(filled)
        return self

    def classify(self, name: str) -> ColumnRole:
        if self._filled_count <= _MIN_FILLED_FRACTION * self._row_count:
            return ColumnRole.EMPTY
        if len(self._levels) == 1:
            return ColumnRole.CONSTANT
        if self._is_integer and names.is_date_part_name(name):
            return ColumnRole.CODE
        if len(self._levels) > _MAX_LEVEL_COUNT:
            return ColumnRole.SIGNAL
        lengths = np.diff(self._run_starts, append=self._filled_count)
        return _classify_runs(self._levels, self._run_values, lengths, name, is_integer=self._is_integer)


def classify_first_rows(values: Floats, name: str) -> ColumnRole:
    """A few changes at the start of a long column do not prove a signal, so its role stays provisional."""
    role = ColumnLevels().add(values).classify(name)
    is_slow = len(values) >= _MIN_PARTIAL_ROWS and np.mean(values[1:] != values[:-1]) < 0.02
    return ColumnRole.STEPWISE if role is ColumnRole.SIGNAL and is_slow else role


def _classify_runs(
    levels: Floats, values: Floats, lengths: np.ndarray, name: str, *, is_integer: bool
) -> ColumnRole:
    """`values` and `lengths` describe the runs, and `levels` are the two or more sorted distinct values."""
    code_role = ColumnRole.DIGITAL if len(levels) == 2 else ColumnRole.CODE
    has_few_levels = len(levels) <= _MAX_STATE_COUNT
    # Every other run of a trigger is a pulse, which may last one row.
    is_held = np.mean(lengths >= _MIN_HELD_ROWS) >= 0.4
    if names.is_code_name(name) and (is_held or (has_few_levels and is_integer)):
        return code_role

    spacing = np.diff(levels).min()
    # The scaling of a converter may offset zero by half a count.
    is_binary = len(levels) == 2 and -0.25 * spacing <= levels[0] <= 0.51 * spacing
    if not (is_held or is_binary):
        return ColumnRole.SIGNAL
    is_idle = values == values[lengths.argmax()]
    is_pulsed = len(values) > 2 and is_idle.mean() >= 0.4 and lengths[is_idle].sum() >= 0.75 * lengths.sum()
    if is_binary and (is_pulsed or not _is_step_or_square_wave(lengths)):
        return code_role
    if not is_pulsed and len(levels) <= 3 and levels[0] == -levels[-1]:
        return ColumnRole.SIGNAL

    # The mean jump is 1 level for a quantized signal, and (n + 1) / 3 for n levels in random order.
    mean_jump = np.abs(np.diff(np.searchsorted(levels, values))).mean()
    is_jumping = mean_jump > (len(levels) + 4) / 6
    if is_pulsed and (is_jumping or has_few_levels):
        return code_role if is_jumping else ColumnRole.STEPWISE
    has_unit = names.has_other_unit(name)
    is_enumeration = 0 <= levels[0] <= 1.51 * spacing and np.ptp(np.diff(levels)) <= 0.01 * spacing
    if has_few_levels and len(values) > len(levels):
        if is_jumping and not has_unit and (is_enumeration or len(levels) <= 4):
            return code_role
        # A sensor at the boundary of two levels dithers, and skips none unless it is updated rarely.
        is_switch = len(levels) == 2 and not _is_step_or_square_wave(lengths)
        is_clean = lengths[1:-1].min() >= _MIN_HELD_ROWS
        if is_jumping or (is_clean and (is_switch or (mean_jump > 1 and len(values) < 20))):
            return ColumnRole.STEPWISE

    # What remains is a staircase: a step, a square wave, a slow sensor or codes in their natural order.
    if is_integer:
        is_ordered = has_few_levels or np.all(np.diff(values) > 0)
        may_be_code = (
            len(levels) == 2 or (levels[0] >= 0 and len(values) < 10) or (is_enumeration and is_ordered)
        )
    else:
        may_be_code = is_enumeration and has_few_levels and len(levels) > 2
    return ColumnRole.STEPWISE if may_be_code and not has_unit else ColumnRole.SIGNAL


def _is_step_or_square_wave(lengths: np.ndarray) -> bool:
    """`lengths` are those of the runs of two levels. The first and the last may be truncated."""
    inner = lengths[1:-1]
    return len(inner) < 2 or max(np.ptp(inner[::2]), np.ptp(inner[1::2])) <= 1
