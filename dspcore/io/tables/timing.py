"""Measures the sample rate of a column of times that may be rounded, jittered or broken by gaps."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from dspcore.arrays import Floats
from dspcore.io.tables.stated_rate import MAX_RATE_TOLERANCE, MIN_RATE_TOLERANCE
from dspcore.processing.sample_store import SampleStore
from dspcore.processing.segments import MAX_INTERPOLATED_FRAMES, Segmentation
from dspcore.units import format_count, format_quantity

_UNEVEN_FRACTION = 0.01
_SAMPLED_STEPS = 2**16
_MAX_PAUSE_COUNT = 9
"""More long steps than this are part of the pattern, as between the packets of a radio link."""
_PAUSE_RATIO = 5
_MAX_BURST_STEP_S = 2e-3
"""Rows that arrive in one packet are stamped closer together than this. A longer step is a sample period."""
_STEADY_RATIO = 1.5
"""The maximum ratio between the mean rates of two parts of the column."""


class Spacing(Enum):
    EVEN = auto()
    GAPS = auto()
    """Nearly all steps are equal."""
    JITTER = auto()
    """The steps vary about a steady mean."""
    VARIABLE = auto()
    """The mean itself changes, as in the output of a circuit simulator."""


class StepKind(Enum):
    """The values are templates for the fields of a `StepStatistics`."""

    GAP = "The times have {count} of up to {largest}, the first before row {line}."
    SHORT = "The times have {count}, repeated or very short, the first at row {line}."
    BACKWARD = "The times take {count} back, the first at row {line}."
    UNEVEN = "The time steps are uneven, by up to {largest}, first at row {line}."


@dataclass
class StepStatistics:
    """Steps of one kind: their count, sum and largest magnitude, and the line that the first leads to."""

    count: int = 0
    total: float = 0.0
    largest: float = 0.0
    first_line: int = 0

    def add(self, steps: Floats, lines: Floats) -> None:
        if len(steps):
            self.first_line = self.first_line or int(lines[0])
            self.count += len(steps)
            self.total += float(steps.sum())
            self.largest = max(self.largest, float(np.abs(steps).max()))


@dataclass(frozen=True)
class Timing:
    """`sample_rate_hz` is None if the times do not advance. `tolerance` is its relative uncertainty."""

    sample_rate_hz: float | None
    tolerance: float = 0.0
    spacing: Spacing = Spacing.EVEN
    irregular_steps: Mapping[StepKind, StepStatistics] = field(default_factory=dict)
    """In the unit of the time column, as is `pause_step`."""
    pause_step: float = math.inf
    """A step of greater magnitude starts a new segment."""
    has_sample_clock: bool = True
    """Within a segment, each step is an integer multiple of the sample period."""
    may_resample: bool = False
    """The times have gaps or jitter that resampling would remove."""

    def describe(self, unit_s: float) -> list[str]:
        return [
            kind.value.format(
                count=format_count(statistics.count, "jump" if kind is StepKind.GAP else "step"),
                largest=format_quantity(statistics.largest * unit_s, "s", 4),
                line=statistics.first_line,
            )
            for kind, statistics in self.irregular_steps.items()
            if statistics.count
        ]


def find_segmentation(times: SampleStore, timing: Timing, unit_s: float) -> Segmentation:
    """Locate the pauses and dropouts that `timing` counted."""
    if timing.sample_rate_hz is None or timing.spacing in (Spacing.EVEN, Spacing.VARIABLE):
        return Segmentation()
    pauses, dropouts, first_row = [], [], 1
    for steps, _ in _iterate_steps(times):
        rows, is_pause = first_row + np.arange(len(steps)), np.abs(steps) > timing.pause_step
        absent_counts = (
            np.rint(steps * unit_s * timing.sample_rate_hz).clip(1, MAX_INTERPOLATED_FRAMES + 1) - 1
        )
        pauses.append(rows[is_pause])
        dropouts.append(rows.repeat(absent_counts.astype(np.int64) * (~is_pause & timing.has_sample_clock)))
        first_row += len(steps)
    return Segmentation(np.concatenate(pauses), np.concatenate(dropouts))


def measure_timing(times: SampleStore, unit_s: float) -> Timing:
    """`times` holds each row's time, in units of `unit_s`, and its line in the file."""
    if times.frames < 2:
        return Timing(None)
    sample = sample_steps(times)
    forward = sample[sample > 0]
    if len(forward) <= np.count_nonzero(sample < 0):
        return Timing(None)
    median_step, resolution = float(np.median(forward)), _estimate_resolution(times)
    # Times that are coarser than the step repeat, and then tick.
    repeats = bool(np.mean(sample == 0) > 0.1)
    resolution = max(resolution, median_step) if repeats else resolution
    step, deviation = _fit_line(times)
    irregular = sum(
        int(np.count_nonzero(np.abs(s - median_step) > median_step / 2)) for s, _ in _iterate_steps(times)
    )
    # One or two long steps also fit a line to within the resolution, but are far more likely to be gaps.
    is_linear = step > 0 and deviation <= 0.75 * resolution + _UNEVEN_FRACTION * step
    if is_linear and (repeats or irregular not in (1, 2)):
        return _round_rate(step, unit_s, max(resolution, 2 * deviation) / (step * (times.frames - 1)))
    is_typical = np.abs(sample - median_step) <= max(0.1 * median_step, 1.001 * resolution)
    covers_half_span = sample[is_typical].sum() > forward.sum() / 2
    typical_fraction = (np.count_nonzero(is_typical) + 1) / len(sample)
    is_sample_period = median_step * unit_s >= _MAX_BURST_STEP_S
    if not repeats and typical_fraction >= (0.9 if covers_half_span or is_sample_period else 0.97):
        return _measure_timing_with_gaps(times, sample, median_step, resolution, unit_s)
    long_step = float(np.quantile(forward, 0.9)) if is_sample_period else math.inf
    return _measure_mean_timing(times, median_step, long_step, unit_s, repeats=repeats)


def sample_steps(times: SampleStore) -> Floats:
    """Return a strided sample of the steps, of bounded size."""
    stride = max(1, times.frames // _SAMPLED_STEPS) | 1
    return np.concatenate([steps[::stride].copy() for steps, _ in _iterate_steps(times)])


def _iterate_steps(times: SampleStore) -> Iterator[tuple[Floats, Floats]]:
    for start, stop in times.list_spans(1):
        block = times.read(start - 1, stop)
        yield np.diff(block[:, 0]), block[1:, 1]


def _estimate_resolution(times: SampleStore) -> float:
    """Return the last digit's weight in the largest times, where fixed precision is coarsest."""
    ends = times.read(0, 50)[:, 0], times.read(times.frames - 50, times.frames)[:, 0]
    values = max(ends, key=lambda end: float(np.abs(end).max()))
    largest = float(np.abs(values).max()) or 1.0
    single = largest < 1e38 and np.array_equal(values, values.astype(np.float32))
    noise = 4 * float(np.spacing(largest))
    power = math.ceil(math.log10(largest))
    while (digit := 10.0**power) > 4 * noise:
        if np.abs(values - np.round(values / digit) * digit).max() <= noise:
            return digit
        power -= 1
    return 2 * float(np.spacing(np.float32(largest))) if single else 4 * noise


def _fit_line(times: SampleStore) -> tuple[float, float]:
    """Return the least-squares step, and the maximum absolute residual."""
    count, origin = times.frames, times.read(0, 1)[0, 0]

    def iterate_centered() -> Iterator[tuple[Floats, Floats]]:
        for start, stop in times.list_spans():
            yield (
                np.arange(start, stop, dtype=np.float64) - (count - 1) / 2,
                times.read(start, stop)[:, 0] - origin,
            )

    moment, total = np.sum(
        [((indexes * values).sum(), values.sum()) for indexes, values in iterate_centered()], axis=0
    )
    step = moment / (count * (count * count - 1) / 12)
    return float(step), max(float(np.abs(v - total / count - step * p).max()) for p, v in iterate_centered())


def _measure_timing_with_gaps(
    times: SampleStore, sample: Floats, median_step: float, resolution: float, unit_s: float
) -> Timing:
    """The rate is that of the ordinary steps. The others are reported."""
    # Steps of 1 and 2 digits alternate when the true step is between them.
    is_one_digit_off = np.abs(np.abs(sample - median_step) - resolution) < resolution / 4
    half_width = (
        resolution if resolution > median_step / 2 and is_one_digit_off.mean() > 0.2 else median_step / 2
    ) * 1.001
    low, high = max(median_step - half_width, median_step / 4), median_step + half_width
    ordinary, gaps, short, backward, uneven = (StepStatistics() for _ in range(5))
    for steps, lines in _iterate_steps(times):
        within = (low <= steps) & (steps <= high)
        off = within & (np.abs(steps - median_step) > 1.001 * resolution + _UNEVEN_FRACTION * median_step)
        uneven.add(steps[off] - median_step, lines[off])
        for statistics, mask in (
            (ordinary, within),
            (gaps, steps > high),
            (short, (steps >= 0) & (steps < low)),
            (backward, steps < 0),
        ):
            statistics.add(steps[mask], lines[mask])
    if ordinary.total <= 0:
        return Timing(None)
    step = ordinary.total / ordinary.count
    runs = 1 + gaps.count + short.count + backward.count
    error = max(resolution if resolution < median_step / 2 else 0, uneven.largest) * runs**0.5
    return replace(
        _round_rate(step, unit_s, error / ordinary.total),
        spacing=Spacing.GAPS,
        irregular_steps=dict(zip(StepKind, (gaps, short, backward, uneven), strict=True)),
        pause_step=(MAX_INTERPOLATED_FRAMES + 1.5) * step,
        # A row that was stamped late makes a long step and then a short one, with no sample absent.
        has_sample_clock=not short.count and uneven.largest <= 0.1 * step,
        may_resample=not backward.count and (gaps.count > 0 or uneven.largest > 0.1 * step),
    )


def _measure_mean_timing(
    times: SampleStore, median_step: float, long_step: float, unit_s: float, *, repeats: bool
) -> Timing:
    """Measure the mean rate, without backward steps and pauses. `long_step` bounds the regular steps."""
    largest_steps = np.empty(0)
    for steps, _ in _iterate_steps(times):
        largest_steps = np.sort(np.concatenate([largest_steps, steps]))[-_MAX_PAUSE_COUNT - 1 :]
    # Packets that arrive up to several dozen sample periods apart are still one pattern.
    long_step = max(min(float(largest_steps[0]), _PAUSE_RATIO * long_step), median_step)
    pause_step = max(_PAUSE_RATIO * long_step, (MAX_INTERPOLATED_FRAMES + 1.5) * median_step)
    parts = min(8, max(1, times.frames // 32)) if not repeats else 1
    totals, counts, position = np.zeros(parts), np.zeros(parts), 0
    gaps, backward, uneven = StepStatistics(), StepStatistics(), StepStatistics()
    for steps, lines in _iterate_steps(times):
        kept = (steps >= -long_step) & (steps <= _PAUSE_RATIO * long_step)
        part = (position + np.flatnonzero(kept)) * parts // times.frames
        totals += np.bincount(part, steps[kept], parts)
        counts += np.bincount(part, minlength=parts)
        is_uneven = kept & (np.abs(steps - median_step) > _UNEVEN_FRACTION * median_step)
        uneven.add(steps[is_uneven] - median_step, lines[is_uneven])
        for statistics, mask in ((gaps, ~kept & (steps > 0)), (backward, steps < 0)):
            statistics.add(steps[mask], lines[mask])
        position += len(steps)
    if totals.sum() <= 0:
        return Timing(None)
    means = totals / np.maximum(counts, 1)
    # A burst at either end may be incomplete, which leaves the total time uncertain by a long step.
    error = 1.5 * long_step if repeats or long_step > _PAUSE_RATIO * median_step else median_step / 2
    timing = _round_rate(totals.sum() / counts.sum(), unit_s, error * (1 + gaps.count) ** 0.5 / totals.sum())
    return replace(
        timing,
        tolerance=max(timing.tolerance, _UNEVEN_FRACTION),
        spacing=Spacing.VARIABLE if means.max() > _STEADY_RATIO * means.min() else Spacing.JITTER,
        irregular_steps={StepKind.UNEVEN: uneven, StepKind.GAP: gaps, StepKind.BACKWARD: backward},
        pause_step=pause_step,
        has_sample_clock=False,
        may_resample=not (repeats or backward.count),
    )


def _round_rate(step: float, unit_s: float, uncertainty: float) -> Timing:
    """Choose the rate or step with the fewest digits within `uncertainty`: the likely nominal value."""
    step_s, uncertainty = float(step * unit_s), min(max(uncertainty, 1e-12), MAX_RATE_TOLERANCE)
    for digits in range(1, 14):
        steps_s = (float(f"{step_s / unit:.{digits}g}") * unit for unit in (1, unit_s))
        rates = float(f"{1 / step_s:.{digits}g}"), *(1 / candidate_s for candidate_s in steps_s)
        rate = min(rates, key=lambda rate: abs(rate * step_s - 1))
        if abs(rate * step_s - 1) <= uncertainty:
            break
    return Timing(float(f"{rate:.14g}"), max(float(uncertainty), MIN_RATE_TOLERANCE))
