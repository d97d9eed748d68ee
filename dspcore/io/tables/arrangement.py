"""Rejects a table whose rows are not successive samples of the same channels."""

from collections.abc import Mapping

import numpy as np

from dspcore.arrays import Floats
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables.names import is_counter_name
from dspcore.io.tables.options import MAX_MAGNITUDE
from dspcore.io.tables.table import Column, ColumnRole

_MIN_TRANSPOSED_WIDTH = 9
_MIN_INTERLEAVED_ROWS = 12
_SAMPLED_ROWS = 4096
_MAX_SENSOR_COUNT = 64
_MAX_NUMBERED_SENSOR_COUNT = 8
"""More numbers than this in a cycle may be a counter that wraps around."""


def reject_channels_in_rows(values: Mapping[int, Floats], *, has_timestamps: bool) -> None:
    """`values` holds the first rows of each numeric column. Only a table wider than long is rejected."""
    columns = [column for column in values.values() if (np.abs(column) <= MAX_MAGNITUDE).any()]
    if has_timestamps or len(columns) < _MIN_TRANSPOSED_WIDTH or len(columns) <= len(columns[0]):
        return
    matrix = np.column_stack(columns).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    column_step, row_step = (_compute_median_size(np.diff(matrix, axis=axis)) for axis in (0, 1))
    steps = np.diff(matrix[:, 0])
    has_times = len(steps) > 1 and steps.min() > 0 and np.ptp(steps) <= 0.5 * steps.min()
    if not column_step < (2 if has_times else 0.5) * row_step:
        rows = "one row" if len(matrix) == 1 else f"{len(matrix)} long rows"
        raise ContentError(
            ErrorCode.CHANNELS_IN_ROWS,
            f"has all its values in {rows}. Use one column per channel and one row per sample.",
        )


def reject_interleaved_sensors(columns: list[Column], values: Mapping[int, Floats]) -> None:
    """`values` holds the first rows of each column, with a different number for each distinct text.

    Rows belong to different sensors if a key column cycles, and either the signal follows that key rather
    than the order of the rows, or each key has its own row for the same time.
    """
    rows = {column: values[column.index][:_SAMPLED_ROWS] for column in columns if column.index in values}
    signals = [column for column in rows if column.role is ColumnRole.SIGNAL]
    if not signals or len(rows[signals[0]]) < _MIN_INTERLEAVED_ROWS:
        return
    frames = len(rows[signals[0]])
    time_parts = [rows[column] for column in rows if column.role is ColumnRole.TIME] or [
        np.arange(float(frames))
    ]
    repeats_time = np.all([np.diff(part) == 0 for part in time_parts], axis=0)
    time_indexes = np.r_[0, np.cumsum(~repeats_time)]
    for key in sorted(rows, key=lambda column: column.role is ColumnRole.TIME):
        labels, has_common_times = rows[key], False
        if key.role is ColumnRole.TIME:
            # Without a key column, the order of the rows that share a time identifies the sensor.
            labels = np.arange(float(frames)) - np.searchsorted(time_indexes, time_indexes)
        elif repeats_time.mean() > 0.2 and not is_counter_name(key.name):
            has_common_times = len(np.unique(np.c_[time_indexes, labels], axis=0)) > 0.99 * frames
        if not _can_identify_sensors(
            labels, is_text=key.decimal_mark is None, has_common_times=has_common_times
        ):
            continue
        max_ratio = 1.25 if has_common_times else 0.2
        for signal in signals[:_MAX_SENSOR_COUNT]:
            if signal != key and _compute_step_ratio(rows[signal], labels) < max_ratio:
                raise ContentError(
                    ErrorCode.INTERLEAVED,
                    f"has the rows of several sensors interleaved, as {key.mention} shows, so that "
                    f"{signal.mention} is not one signal. Give each sensor its own column or file.",
                )


def _can_identify_sensors(labels: Floats, *, is_text: bool, has_common_times: bool) -> bool:
    count = len(np.unique(labels))
    max_count = min(_MAX_SENSOR_COUNT if is_text else _MAX_NUMBERED_SENSOR_COUNT, len(labels) / 4)
    if np.isnan(labels).any() or not 2 <= count <= max_count:
        return False
    if not (is_text or has_common_times):
        # Numbers in an irregular order may be a coarsely quantized signal.
        return bool(np.mean(labels[count:] == labels[:-count]) > 0.9)
    # A slow sensor has single rows between the runs of a fast one.
    lengths = np.diff(np.flatnonzero(np.diff(labels)), prepend=-1)
    return bool(len(lengths) > len(labels) / 4 or (len(lengths) >= 8 and np.mean(lengths == 1) >= 0.4))


def _compute_step_ratio(signal: Floats, labels: Floats) -> float:
    """Return the signal's step between rows of one label, over its step where the label changes."""
    signal, order = signal.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE), np.argsort(labels, kind="stable")
    within = _compute_median_size(np.diff(signal[order])[np.diff(labels[order]) == 0])
    across = _compute_median_size(np.diff(signal)[labels[1:] != labels[:-1]])
    # A column that the labels determine is another key, or a clean waveform beside its own phase.
    return within / across if across > 0 and len(np.unique(signal)) > len(np.unique(labels)) else np.inf


def _compute_median_size(steps: Floats) -> float:
    sizes = np.abs(steps[~np.isnan(steps)])
    return float(np.median(sizes)) if len(sizes) else np.inf
