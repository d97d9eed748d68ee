"""Chooses a table's sample rate from its times and from the rates that its header states."""

from dataclasses import replace

import numpy as np

from dspcore.io.tables.names import is_date_name, parse_time_factor, parse_time_unit
from dspcore.io.tables.options import TIME_UNITS
from dspcore.io.tables.roles import find_unix_time_unit
from dspcore.io.tables.stated_rate import MAX_RATE_TOLERANCE, StatedRate
from dspcore.io.tables.table import Column, ColumnRole, Table, format_list
from dspcore.io.tables.timing import Spacing, Timing, find_segmentation, measure_timing
from dspcore.units import format_frequency
from dspcore.validation import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ

_SPREADSHEET_DAYS = 1e4, 8e4  # The years 1927 to 2119.
_CLOCK_TOLERANCE = 0.01
"""The relative error allowed between a sensor's oscillator and the clock that timestamps its samples."""
_STATED = "stated in the file"


def set_sample_rate(table: Table, stated: list[StatedRate], time_unit: str | None) -> None:
    """Also sets where the rate came from, and the pauses and dropouts in the times."""
    if table.time_column is not None:
        _apply_measured_rate(table, table.time_column, stated, time_unit)
    if table.sample_rate_hz is None and stated:
        _apply_stated_rate(table, stated[0])
        if len(stated) > 1:
            rates = format_list([format_frequency(rate.hertz, 9) for rate in stated])
            table.notes.append(f"The file states several rates: {rates}. The first is used.")


def find_time_unit(rate_in_seconds_hz: float, tolerance: float, rate_hz: float) -> str | None:
    """Return the unit in which times that were assumed to be seconds give `rate_hz`."""
    for unit, unit_s in TIME_UNITS.items():
        if abs(rate_in_seconds_hz / unit_s - rate_hz) <= tolerance * rate_hz:
            return unit
    return None


def _apply_stated_rate(table: Table, rate: StatedRate) -> None:
    table.sample_rate_hz, table.rate_tolerance, table.rate_source = rate.hertz, rate.tolerance, _STATED


def _apply_measured_rate(
    table: Table, column: Column, stated: list[StatedRate], time_unit: str | None
) -> None:
    first_times = table.times.read(0, 100)[:, 0]
    calendar_unit = _find_calendar_unit(column, first_times[0])
    unit = "s" if column.decimal_mark is None else time_unit or parse_time_unit(column.name) or calendar_unit
    factor = 1 if time_unit or column.decimal_mark is None else parse_time_factor(column.name)
    unit_s = TIME_UNITS[unit or "s"] * factor
    timing = measure_timing(table.times, unit_s)
    if unit is None and stated and timing.sample_rate_hz:
        units = (find_time_unit(timing.sample_rate_hz, MAX_RATE_TOLERANCE, rate.hertz) for rate in stated)
        if unit := next(filter(None, units), None):
            timing = measure_timing(table.times, unit_s := TIME_UNITS[unit])
            if column.name and unit != "s":
                # The output has no stated rate to show the unit by.
                table.columns[table.columns.index(column)] = replace(column, name=f"{column.name} ({unit})")
        elif np.array_equal(first_times, np.rint(first_times)):
            # These are ticks of an unknown clock, so the stated rate gives the times.
            table.columns[table.columns.index(column)] = replace(column, role=ColumnRole.CLOCK)
            return
    if timing.sample_rate_hz is None or not MIN_SAMPLE_RATE_HZ <= timing.sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
        if table.frames > 1:
            note = f"The times in {column.mention} give no usable sample rate."
            table.notes.append(note + " The stated one is used." * bool(stated))
        return
    table.time_unit_s, table.time_unit_is_assumed = unit_s, unit is None
    table.start_s = 0.0 if calendar_unit or column.decimal_mark is None else float(first_times[0]) * unit_s
    table.sample_rate_hz, table.rate_tolerance = timing.sample_rate_hz, timing.tolerance
    is_mean = timing.spacing in (Spacing.JITTER, Spacing.VARIABLE)
    table.rate_source = f"{'the mean rate of' if is_mean else 'from'} the times in {column.mention}"
    table.rate_source += ", taken as seconds" * (unit is None)
    table.timing, table.segmentation = timing, find_segmentation(table.times, timing, unit_s)
    table.needs_resampling = timing.spacing is Spacing.VARIABLE
    _compare_with_stated(table, timing, stated)


def _compare_with_stated(table: Table, timing: Timing, stated: list[StatedRate]) -> None:
    """If the two differ, use the times: an instrument may have saved only some of its samples."""
    measured_hz = timing.sample_rate_hz or 0
    span = table.times.read(table.frames - 1, table.frames)[0, 0] - table.times.read(0, 1)[0, 0]
    mean_hz = (table.frames - 1) / (span * table.time_unit_s) if span > 0 else 0
    for rate in stated:
        error = min(abs(hertz / rate.hertz - 1) for hertz in (measured_hz, mean_hz))
        if error <= (
            _CLOCK_TOLERANCE + rate.tolerance + timing.tolerance
            if timing.spacing is Spacing.EVEN
            else MAX_RATE_TOLERANCE
        ):
            # Even times may have more digits than a stated step.
            is_coarser = timing.spacing is Spacing.EVEN and rate.tolerance > timing.tolerance
            if not is_coarser:
                _apply_stated_rate(table, rate)
                table.needs_resampling = False
            return
    if stated:
        stated_text, measured = format_frequency(stated[0].hertz, 9), format_frequency(measured_hz, 9)
        table.notes.append(
            f"The file states a rate of {stated_text}, but its times give {measured}, which is used."
        )


def _find_calendar_unit(column: Column, first: float) -> str | None:
    """Return the unit of `first` if it is a Unix time or a spreadsheet's day number."""
    is_day_number = is_date_name(column.name) and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]
    return "d" if is_day_number else find_unix_time_unit(first)
