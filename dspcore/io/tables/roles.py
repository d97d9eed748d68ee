"""Decides from names and values which columns are times, which are signals, and which are only copied."""

from dataclasses import replace

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables import names
from dspcore.io.tables.levels import classify_first_rows
from dspcore.io.tables.options import MAX_MAGNITUDE, NO_TIME_COLUMN, TIME_UNITS, TableOptions
from dspcore.io.tables.table import Column, ColumnRole, format_list

PROVISIONAL_ROLES = (
    ColumnRole.STEPWISE,
    ColumnRole.DIGITAL,
    ColumnRole.CODE,
    ColumnRole.CONSTANT,
    ColumnRole.EMPTY,
)
"""The first rows cannot confirm these, since a signal may start late. The likeliest signal is first."""

_SAMPLED_ROWS = 20_000
_MIN_PATTERN_ROW_COUNT = 12
"""Fewer rows than this may rise steadily by chance."""
_UNIX_TIMES_S = 1e9, 4e9  # The years 2001 to 2096.


def assign_roles(
    columns: list[Column], values: dict[int, Floats], timestamp_columns: list[int], options: TableOptions
) -> list[Column]:
    """`values` holds the first rows of each numeric column, by its index, with NaN where one is missing."""
    first_rows = {c: values[c.index][:_SAMPLED_ROWS] for c in columns if c.index in values}
    filled = {c: rows[np.abs(rows) <= MAX_MAGNITUDE] for c, rows in first_rows.items()}
    numeric = {column: numbers for column, numbers in filled.items() if len(numbers)}
    timestamps = [column for column in columns if column.index in timestamp_columns]
    selected = [find_column(columns, name, "columns") for name in options.columns or ()]
    for column in selected:
        if column not in filled:
            raise SpecError(f"has no numbers in {column.mention}. Choose another column.", "columns")
    unselected = {column: numbers for column, numbers in numeric.items() if column not in selected}
    counters = [
        c for position, c in enumerate(unselected) if _is_counter(c, unselected[c], is_first=position == 0)
    ]
    if options.time_column is not None:
        times = _select_time_columns(columns, options.time_column, timestamps, unselected)
    elif (
        len(numeric) == 1
        and not selected
        and (timestamps or len(columns) == 1 or not _has_time_name(*numeric))
    ):
        times = timestamps  # The only numeric column is always the signal.
    else:
        date_parts = [column for column in unselected if names.is_date_part_name(column.name)]
        excluded = [c for c in counters if _is_sample_counter(c, unselected[c])] + date_parts * (
            len(date_parts) > 1
        )
        candidates = {column: unselected[column] for column in unselected if column not in excluded}
        times = _find_time(candidates, timestamps)
    clock = numeric.get(times[0]) if times else None
    roles = {column: classify_first_rows(rows, column.name) for column, rows in first_rows.items()}
    roles |= dict.fromkeys(counters, ColumnRole.COUNTER)
    if times or options.time_column is None:
        roles |= {
            c: ColumnRole.CLOCK
            for c in unselected
            if _is_second_clock(c, unselected[c], clock, c in counters)
        }
    roles |= dict.fromkeys(timestamps, ColumnRole.CLOCK) | dict.fromkeys(times, ColumnRole.TIME)
    if times and clock is not None:
        roles |= dict.fromkeys(_find_other_rate_columns(numeric, times[0]), ColumnRole.OTHER_RATE)
    if selected:
        signal_roles = ColumnRole.SIGNAL, ColumnRole.STEPWISE
        roles |= {column: ColumnRole.UNSELECTED for column in roles if roles[column] in signal_roles}
        roles |= dict.fromkeys(selected, ColumnRole.SIGNAL)
    elif not any(roles[column] in (ColumnRole.SIGNAL, *PROVISIONAL_ROLES) for column in numeric):
        roles[_find_ramp(numeric, roles)] = ColumnRole.SIGNAL
    return [replace(column, role=roles.get(column, ColumnRole.TEXT)) for column in columns]


def ensure_signal(columns: list[Column]) -> list[Column]:
    """If no column is a signal, promote those with the first of `PROVISIONAL_ROLES` that occurs."""
    roles = {column.role for column in columns}
    promoted = next((role for role in (ColumnRole.SIGNAL, *PROVISIONAL_ROLES) if role in roles), None)
    return [replace(c, role=ColumnRole.SIGNAL) if c.role is promoted else c for c in columns]


def find_column(columns: list[Column], requested: str | int, field: str) -> Column:
    """Match the full name, the name without its unit, the number, and then the name without its prefix."""
    stems = [column.name.partition(" (")[0] for column in columns]
    forms = [
        [column.name for column in columns],
        stems,
        [str(column.index + 1) for column in columns],
        [column.name.rpartition(": ")[2] for column in columns],
        [stem.rpartition(": ")[2] for stem in stems],
    ]
    for spellings in forms[2:3] if isinstance(requested, int) else forms:
        for column, spelling in zip(columns, spellings, strict=True):
            if spelling and spelling.casefold() == str(requested).strip().casefold():
                return column
    listed_names = format_list([repr(column.name[:30]) for column in columns if column.name])
    choices = f"a number from 1 to {columns[-1].index + 1}" + f", or one of {listed_names}" * bool(
        listed_names
    )
    raise SpecError(f"has no column {requested!r}. Give {choices}.", field)


def find_unix_time_unit(value: float) -> str | None:
    """Return the unit in which `value` is a present-day Unix time, if there is one."""
    low, high = _UNIX_TIMES_S
    return next((unit for unit in ("s", "ms", "us", "ns") if low < value * TIME_UNITS[unit] < high), None)


def _select_time_columns(
    columns: list[Column], requested: str | int, timestamps: list[Column], numeric: dict[Column, Floats]
) -> list[Column]:
    if str(requested).lower() == NO_TIME_COLUMN:
        return []
    column = find_column(columns, requested, "time_column")
    if column not in timestamps and column not in numeric:
        raise SpecError(f"has no times in {column.mention}. Choose another column.", "time_column")
    return timestamps if column in timestamps else [column]


def _find_ramp(numeric: dict[Column, Floats], roles: dict[Column, ColumnRole]) -> Column:
    """Return the signal of a table in which every column looks like a time or a counter."""
    others = [column for column in numeric if roles[column] is not ColumnRole.TIME]
    if not others:
        raise ContentError(
            ErrorCode.NO_DATA,
            "has no column of plain numbers beside its times. Name a table of measurements or, if these are "
            f"not times, give the time column as {NO_TIME_COLUMN!r}.",
            "time_column",
        )
    return others[-1]


def _find_other_rate_columns(numeric: dict[Column, Floats], time: Column) -> list[Column]:
    """Return the channels whose own time column has a different step than `time`."""

    def compute_step(column: Column) -> float:
        return float(np.ptp(numeric[column])) / max(len(numeric[column]) - 1, 1)

    def get_stem(column: Column) -> str:
        return column.name.rstrip(" ._0123456789")

    matches, is_other = [], False
    for column in numeric:
        if get_stem(column) == get_stem(time) != "" and _is_increasing(numeric[column]):
            is_other = abs(compute_step(column) - compute_step(time)) > 0.02 * compute_step(time)
        elif is_other:
            matches.append(column)
    return matches


def _is_counter(column: Column, numbers: Floats, *, is_first: bool) -> bool:
    """Match integers that increase by one step at regular intervals, and decrease only to wrap around."""
    steps = np.diff(numbers)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if not (_is_integer(numbers) and len(rises)):
        return False
    if names.is_counter_name(column.name) and len(falls) <= len(rises) / 10:
        return True
    if names.has_other_unit(column.name) or (len(numbers) < _MIN_PATTERN_ROW_COUNT and not is_first):
        return False
    wraps = np.count_nonzero(falls > np.ptp(numbers) / 2) >= 0.9 * len(falls)
    is_regular = _is_mostly_equal(rises) and _is_mostly_equal(np.diff(np.flatnonzero(steps)))
    return bool(wraps and is_regular and np.ptp(numbers) >= 2 * np.median(rises))


def _is_sample_counter(counter: Column, numbers: Floats) -> bool:
    """Return whether `counter` is not a time. One with a step of 4, or named "t", may be milliseconds."""
    if (_has_time_name(counter) and names.parse_time_unit(counter.name)) or find_unix_time_unit(numbers[0]):
        return False
    if names.is_counter_name(counter.name):
        return True
    steps = np.diff(numbers)
    is_time = names.is_time_name(counter.name) or counter.name.lower() == "t"
    return not is_time and bool(np.median(steps[steps > 0]) == 1 or (steps < 0).any())


def _has_time_name(column: Column) -> bool:
    return names.is_possible_time_name(column.name) or names.parse_time_factor(column.name) != 1


def _find_time(numeric: dict[Column, Floats], timestamps: list[Column]) -> list[Column]:
    """Elapsed time is preferred to timestamps, which are often rounded to the second."""
    increasing = [column for column in numeric if _is_increasing(numeric[column])]
    named = [column for column in increasing if names.is_time_name(column.name)]
    with_unit = [column for column in named if names.parse_time_unit(column.name)]
    fractional = [column for column in named if not _is_integer(numeric[column])]
    if matches := with_unit[:1] or fractional[:1] or timestamps or named[:1]:
        return matches
    for position, (column, numbers) in enumerate(numeric.items()):
        if column in increasing:
            criteria = _has_time_name(column), position == 0, _is_linear(numbers)
            if sum(criteria) >= 2 or (
                find_unix_time_unit(numbers[0]) and not names.has_other_unit(column.name)
            ):
                return [column]
        elif position == 0 and names.is_time_name(column.name) and not _is_oscillating(numbers):
            return [column]
    return []


def _is_second_clock(column: Column, numbers: Floats, clock: Floats | None, is_counter: bool) -> bool:
    if not _is_increasing(numbers) or names.has_other_unit(column.name):
        return False
    if names.is_time_name(column.name) or find_unix_time_unit(numbers[0]):
        return True
    if is_counter or len(numbers) < _MIN_PATTERN_ROW_COUNT or not _is_linear(numbers):
        return False
    ratio = np.ptp(numbers) / np.ptp(clock) if clock is not None and np.ptp(clock) > 0 else 0
    is_proportional = any(abs(ratio / 1000.0**power - 1) < 0.02 for power in range(-3, 4))
    return (
        is_proportional
        or not column.name
        or _has_time_name(column)
        or bool(names.parse_time_unit(column.name))
    )


def _is_integer(numbers: Floats) -> bool:
    return bool(np.array_equal(numbers, np.rint(numbers)))


def _is_mostly_equal(numbers: Floats) -> bool:
    return bool(len(numbers) and np.mean(numbers == np.median(numbers)) >= 0.9)


def _is_increasing(numbers: Floats) -> bool:
    """Rounded times repeat, and a logger that restarts occasionally steps back."""
    steps = np.sign(np.diff(numbers))
    return bool(steps.sum() > 0 and np.mean(steps < 0) <= 0.02)


def _is_oscillating(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return bool(min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)) > len(steps) / 5)


def _is_linear(numbers: Floats) -> bool:
    """Return whether the increase is about equal in each twelfth of `numbers`."""
    increases = np.diff(numbers[:: max(1, len(numbers) // 12)])
    median_increase = np.median(increases)
    return bool(
        median_increase > 0 and np.mean(np.abs(increases - median_increase) <= 0.1 * median_increase) >= 0.7
    )
