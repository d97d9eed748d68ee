"""Resamples a table onto an even grid of times.

Each segment between pauses is interpolated onto an even grid that is at least as dense as its rows, and
libsoxr converts that to the output rate, with its stopband starting at the lower Nyquist frequency. The
interpolant is a spline, which is linear and so adds no harmonics. Where the steps differ so much that it
would amplify noise, it is a least-squares spline if that fits the rows, and otherwise a monotone cubic
(Fritsch and Carlson, SIAM J. Numer. Anal. 17, 1980). Copied columns hold their last value.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline, PchipInterpolator, make_interp_spline, make_lsq_spline

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.file_filter.rate_conversion import MAX_RATE_RATIO, choose_padding, convert_rate
from dspcore.filesystem import PathName
from dspcore.io.tables.cell_store import CellStore
from dspcore.io.tables.table import ColumnRole, Table
from dspcore.io.tables.timing import Spacing, Timing, sample_steps
from dspcore.processing.sample_store import SampleStore, get_block_frames
from dspcore.processing.segments import Segmentation, SegmentProcessor, Span
from dspcore.progress import Progress, ignore_progress
from dspcore.units import format_count, format_frequency
from dspcore.validation import validate_sample_rate

MAX_RESAMPLED_VALUES = 2**28

_MAX_OVERSAMPLING = 1024
_SPLINE_DEGREES = (7, 3)
_MAX_SPLINE_STEP_RATIO = 20
"""A simulator varies its step by more than this around edges, at which a spline would overshoot."""
_MAX_SPLINE_GAIN = 4
"""The peak gain for noise at which a spline is still used. On even knots it is about 1.7 at degree 7."""
_MIN_LEAST_SQUARES_KNOTS = 16
_PCHIP_HOLDOUT_RATIO = 4
"""The error of PCHIP on alternate rows, relative to its error on all of them. It is O(step²) at extrema."""
_KNOT_MARGIN = 48
"""The dependence of a spline of degree 7 on a knot falls by a factor of 1.9 with each knot between."""
_TIME_TOLERANCE = 1e-6
"""In grid steps."""


def resample(
    table: Table,
    sample_rate_hz: float,
    scratch_directory: PathName | None = None,
    progress: Progress = ignore_progress,
    convert: tuple[SegmentProcessor, float] | None = None,
) -> Table:
    """Return a new table with its times in seconds. A `SpecError` has a sentence that lacks its subject.

    `convert` replaces libsoxr: a causal filter of segments, and the factor by which it changes their rate.
    """
    validate_sample_rate(sample_rate_hz)
    if table.frames < 2 or (table.time_column is None and table.sample_rate_hz is None):
        raise SpecError("has no column of times to resample by. Name one, or do not resample.", "resample")
    _validate_times(table)
    duration_s = table.read_elapsed_s(table.frames - 1, table.frames)[0]
    row_count = math.floor(min(duration_s * sample_rate_hz, 1e18) + _TIME_TOLERANCE) + 1
    if not 2 <= row_count <= MAX_RESAMPLED_VALUES // table.channels:
        raise SpecError(
            f"would have {format_count(row_count, 'row')} at {format_frequency(sample_rate_hz)}, and may "
            f"have from 2 to {MAX_RESAMPLED_VALUES // table.channels:,}. Check the time unit.",
            "resample",
        )
    if not 1 / MAX_RATE_RATIO <= sample_rate_hz / (table.sample_rate_hz or sample_rate_hz) <= MAX_RATE_RATIO:
        raise SpecError(
            f"cannot be resampled to {format_frequency(sample_rate_hz)}: the rate may change by a factor of "
            f"{MAX_RATE_RATIO:,} at most. Check the time unit.",
            "resample",
        )
    samples, pause_gaps = SampleStore(table.channels, directory=scratch_directory), list[Span]()
    repeated_count = 0
    for start, stop in table.segmentation.list_segments((0, table.frames)):
        first_s, last_s = (table.read_elapsed_s(row, row + 1)[0] for row in (start, stop - 1))
        first_row = math.ceil(first_s * sample_rate_hz - _TIME_TOLERANCE)
        end_row = math.floor(last_s * sample_rate_hz + _TIME_TOLERANCE) + 1
        if start:
            pause_gaps.append((samples.frames, first_row))
            for span in samples.list_spans(*pause_gaps[-1]):
                progress(samples.frames / row_count)
                samples.append(table.samples.read(start, start + 1).repeat(span[1] - span[0], axis=0))
        with SampleStore(1 + table.channels, directory=scratch_directory) as knots:
            for block in _generate_knots(table, (start, stop), first_s, last_s):
                knots.append(block)
            repeated_count += max(stop - start - knots.frames, 0)
            grid_s = first_row / sample_rate_hz - first_s
            if convert:
                blocks = _convert_segment(knots, *convert, grid_s, sample_rate_hz, end_row - first_row)
            else:
                blocks = _resample_segment(
                    knots, _has_sample_clock(table), grid_s, sample_rate_hz, end_row - first_row
                )
            for block in blocks:
                samples.append(block)
                progress(samples.frames / row_count)
    time_column, start_s = table.time_column, table.start_s
    is_stamped = time_column is not None and time_column.decimal_mark is None
    if time_column is not None and not is_stamped:
        start_s = float(table.times.read(0, 1)[0, 0]) * table.time_unit_s
    notes = [f"Left out {format_count(repeated_count, 'row')} whose time is repeated."] * (repeated_count > 0)
    notes += [f"The rows within {format_count(len(pause_gaps), 'pause')} stay empty."] * bool(pause_gaps)
    return replace(
        table,
        columns=[
            replace(column, role=ColumnRole.CLOCK) if column.role is ColumnRole.TIME else column
            for column in table.columns
            if column.role is not ColumnRole.TIME or is_stamped
        ],
        samples=samples,
        times=SampleStore(2),
        cells=_hold_cells(table, 1 / sample_rate_hz, row_count, scratch_directory),
        sample_rate_hz=sample_rate_hz,
        rate_tolerance=0.0,
        rate_source="resampled" + (f" from the times in {time_column.mention}" if time_column else ""),
        time_unit_is_assumed=False,
        needs_resampling=False,
        timing=Timing(None),
        segmentation=_map_gaps(table, pause_gaps, sample_rate_hz, row_count),
        generated_start_s=0.0 if is_stamped else start_s,
        notes=table.notes + notes,
    )


def _validate_times(table: Table) -> None:
    for start, stop in table.times.list_spans(1):
        times, lines = table.times.read(start - 1, stop).T
        if (is_backward := np.diff(times) < 0).any():
            line = lines[1 + is_backward.argmax()]
            raise SpecError(f"goes back in time at row {line:.0f}. Save each run in a file of its own.")


def _has_sample_clock(table: Table) -> bool:
    """Also true of times that are coarser than the sample period, and so repeat."""
    timing = table.timing
    is_coarse = timing.spacing is Spacing.JITTER and not timing.may_resample
    return table.time_column is None or bool(timing.sample_rate_hz and (timing.has_sample_clock or is_coarse))


def _generate_knots(table: Table, span: Span, first_s: float, last_s: float) -> Iterator[Floats]:
    """Yield the seconds since `first_s`, strictly increasing, and then the signals."""
    if _has_sample_clock(table):
        # The row index is more precise than a time that was printed with few digits.
        step_s = 1 / (table.sample_rate_hz or 1)
        step_count = int(np.ptp(table.segmentation.get_positions([span[0], span[1] - 1])))
        if step_count and abs(step_count * step_s - (last_s - first_s)) > step_s / 2:
            step_s = (last_s - first_s) / step_count or step_s
        position = 0
        for block in table.segmentation.read_filled(table.samples, span):
            yield np.column_stack([(position + np.arange(len(block))) * step_s, block])
            position += len(block)
        return
    previous_s = -math.inf
    for start, stop in table.samples.list_spans(*span):
        times_s = table.read_elapsed_s(start, stop) - first_s
        is_later = np.diff(times_s, prepend=previous_s) > 0
        yield np.column_stack([times_s, table.samples.read(start, stop)])[is_later]
        previous_s = times_s[-1]


def _resample_segment(
    knots: SampleStore, is_even: bool, grid_s: float, rate_hz: float, row_count: int
) -> Iterator[Floats]:
    """Yield `row_count` rows at `rate_hz`, of which the first is `grid_s` after the first knot."""
    if knots.frames < 2 or not row_count:
        yield knots.read(0, 1)[:, 1:].repeat(row_count, axis=0)
        return
    duration_s = knots.read(knots.frames - 1, knots.frames)[0, 0]
    ratio = (knots.frames - 1) / duration_s / rate_hz
    if not is_even:
        # Jitter moves the median step, so only a large deviation selects a finer grid.
        median_ratio = 1 / (float(np.median(sample_steps(knots))) * rate_hz)
        ratio = max(math.ceil(max(ratio - 0.02, min(median_ratio - 0.25, 8 * ratio, _MAX_OVERSAMPLING))), 1)
    if math.isclose(ratio, 1):
        yield from _interpolate(knots, grid_s, 1 / rate_hz, row_count)
        return
    step_s = 1 / (ratio * rate_hz)
    grid_s -= choose_padding(1 / ratio)[1] * step_s
    fine_count = max(math.floor((duration_s - grid_s) / step_s + _TIME_TOLERANCE) + 1, 1)
    yield from convert_rate(_interpolate(knots, grid_s, step_s, fine_count), 1 / ratio, row_count)


def _convert_segment(
    knots: SampleStore, convert: SegmentProcessor, ratio: float, grid_s: float, rate_hz: float, row_count: int
) -> Iterator[Floats]:
    """As `_resample_segment`, with a causal `convert` that multiplies the rate by `ratio`."""
    if knots.frames < 2 or not row_count:
        yield knots.read(0, 1)[:, 1:].repeat(row_count, axis=0)
        return
    input_count = math.floor((row_count - 1) / ratio + _TIME_TOLERANCE) + 1
    blocks = _interpolate(knots, grid_s, ratio / rate_hz, input_count)
    for block in convert(blocks, input_count, knots.channels - 1, ignore_progress):
        yield block[: max(row_count, 0)]
        row_count -= len(block)


def _generate_grid(start_s: float, stop_s: float, step_s: float, count: int, width: int) -> Iterator[Floats]:
    """Yield those of the first `count` multiples of `step_s` that lie from `start_s` up to `stop_s`."""
    first, stop = (
        math.ceil(np.clip(time / step_s - _TIME_TOLERANCE, 0, count)) for time in (start_s, stop_s)
    )
    for start in range(first, stop, get_block_frames(width)):
        yield np.arange(start, min(start + get_block_frames(width), stop), dtype=np.float64) * step_s


def _make_interpolant(times_s: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """Return the interpolating spline of the highest degree that is well conditioned on `times_s`.

    If there is none, each channel gets a least-squares spline if that is more accurate, or else PCHIP.
    """
    steps_s = np.diff(times_s)
    is_uniform = steps_s.max() <= _MAX_SPLINE_STEP_RATIO * steps_s.min()
    for degree in (degree for degree in _SPLINE_DEGREES if is_uniform and len(times_s) > 4 * degree):
        if spline := _fit_spline(times_s, values, degree):
            return spline
    pchip, degree = PchipInterpolator(times_s, values), _SPLINE_DEGREES[0]
    # Even knots that are over the longest step apart have a row in each interval, however the rows cluster.
    knots_s = np.linspace(times_s[0], times_s[-1], int(np.ptp(times_s) / (1.1 * steps_s.max())) + 1)
    if len(knots_s) < _MIN_LEAST_SQUARES_KNOTS:
        return pchip
    # Wider end intervals (not-a-knot) keep the gain at the ends as low as elsewhere.
    knots_s = np.r_[[times_s[0]] * (degree + 1), knots_s[4:-4], [times_s[-1]] * (degree + 1)]
    if not (fitted := _fit_spline(times_s, values, degree, knots_s)):
        return pchip
    holdout_errors = PchipInterpolator(times_s[::2], values[::2])(times_s[1:-1:2]) - values[1:-1:2]
    is_accurate = _PCHIP_HOLDOUT_RATIO * (fitted(times_s) - values).std(axis=0) < holdout_errors.std(axis=0)
    return lambda grid_s: np.where(is_accurate, fitted(grid_s), pchip(grid_s))


def _fit_spline(
    times_s: Floats, values: Floats, degree: int, knots_s: Floats | None = None
) -> BSpline | None:
    """Interpolate or, with `knots_s`, fit by least squares. Return None if the spline amplifies noise."""
    columns = np.hstack([np.random.default_rng(0).choice([-1.0, 1.0], (len(times_s), 4)), values])
    try:
        if knots_s is None:
            spline = make_interp_spline(times_s, columns, degree, check_finite=False)
        else:
            spline = make_lsq_spline(times_s, columns, knots_s, degree, check_finite=False, method="norm-eq")
    except np.linalg.LinAlgError:
        return None
    gains = np.abs(BSpline(spline.t, spline.c[:, :4], degree)((times_s[1:] + times_s[:-1]) / 2))
    # The outermost intervals have knots on one side only, and several times the gain.
    is_bounded = gains[2:-2].max() <= _MAX_SPLINE_GAIN and gains.max() <= degree * _MAX_SPLINE_GAIN / 2
    return BSpline(spline.t, spline.c[:, 4:], degree) if is_bounded else None


def _interpolate(knots: SampleStore, first_s: float, step_s: float, count: int) -> Iterator[Floats]:
    for start, stop in knots.list_spans():
        block = knots.read(start - _KNOT_MARGIN, stop + _KNOT_MARGIN)
        times_s, first_knot = block[:, 0] - first_s, min(start, _KNOT_MARGIN)
        positions = times_s / step_s
        # Knots that are the grid itself need no interpolant, which is the slowest step.
        if (np.abs(positions - round(positions[0]) - np.arange(len(block))) < 1e-8).all() and (
            round(positions[0]) == start - first_knot and count <= knots.frames
        ):
            yield block[first_knot : first_knot + max(min(stop, count) - start, 0), 1:]
            continue
        with np.errstate(over="ignore"):
            curve = _make_interpolant(times_s, block[:, 1:])
        start_s = times_s[first_knot] if start else 0
        stop_s = times_s[first_knot + stop - start] if stop < knots.frames else math.inf
        yield from map(curve, _generate_grid(start_s, stop_s, step_s, count, knots.channels))


def _map_gaps(table: Table, pause_gaps: list[Span], rate_hz: float, row_count: int) -> Segmentation:
    """Each pause and gap covers the rows of the grid that lie strictly between the samples around it."""
    gaps = {}
    for channel in range(table.channels):
        spans = list(pause_gaps)
        for start, stop in table.segmentation.gaps.get(channel, []):
            before = table.read_elapsed_s(start - 1, start)[0] * rate_hz if start else -1
            after = table.read_elapsed_s(stop, stop + 1)[0] * rate_hz if stop < table.frames else row_count
            spans.append((math.floor(before + _TIME_TOLERANCE) + 1, math.ceil(after - _TIME_TOLERANCE)))
        merged: list[Span] = []
        for start, stop in sorted(spans):
            if merged and start <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(stop, merged[-1][1])
            else:
                merged.append((start, stop))
        if merged:
            gaps[channel] = np.array(merged, np.int64)
    return Segmentation(gaps=gaps)


def _hold_cells(table: Table, step_s: float, row_count: int, scratch_directory: PathName | None) -> CellStore:
    resampled_cells = CellStore(table.cells.indexes, scratch_directory)
    for first, batch in table.cells.iterate_batches():
        if not len(times_s := table.read_elapsed_s(first, first + len(batch) + 1)):
            break
        stop_s = times_s[-1] if len(times_s) > len(batch) else math.inf
        for grid_s in _generate_grid(times_s[0], stop_s, step_s, row_count, batch.num_columns):
            indexes = np.searchsorted(times_s, grid_s + 2 * _TIME_TOLERANCE * step_s, "right") - 1
            resampled_cells.append(resampled_cells.map_columns(batch.take(indexes.clip(0, len(batch) - 1))))
    return resampled_cells
