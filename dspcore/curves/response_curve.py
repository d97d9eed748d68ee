"""Gain against frequency, as measured or drawn."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Floats
from dspcore.errors import SpecError

MAX_POINT_COUNT = 2048
MAX_CURVE_GAIN_DB = 400.0
FREQUENCY_LIMITS_HZ = (1e-9, 1e13)

_GAIN_PEAK_RANGE_DB = (-30.0, 40.0)
_SPARSE_POINT_COUNT = 32
_MAX_SMOOTHING_STEP_COUNT = 4096


@dataclass(frozen=True, kw_only=True)
class ResponseCurve:
    """A piecewise-linear gain on a logarithmic frequency axis, constant beyond its ends.

    `frequencies_hz` are 2 to 2,048 increasing positive values, `gains_db` are as many values within ±400 dB,
    and `name` identifies the source. Raises `SpecError` otherwise; `from_points` accepts any order.
    """

    frequencies_hz: tuple[float, ...]
    gains_db: tuple[float, ...]
    name: str = ""

    def __post_init__(self) -> None:
        points_hz, gains = _validate_points(self.frequencies_hz, self.gains_db)
        if not 2 <= len(points_hz) <= MAX_POINT_COUNT:
            raise SpecError(
                f"A curve needs 2 to {MAX_POINT_COUNT:,} points, got {len(points_hz):,}.", "frequencies_hz"
            )
        if points_hz[0] < FREQUENCY_LIMITS_HZ[0] or np.any(np.diff(np.log(points_hz)) <= 0):
            raise SpecError(
                "A curve's frequencies must be positive and strictly increasing.", "frequencies_hz"
            )
        object.__setattr__(self, "frequencies_hz", tuple(points_hz.tolist()))
        object.__setattr__(self, "gains_db", tuple(gains.tolist()))

    @classmethod
    def from_points(cls, frequencies_hz: ArrayLike, gains_db: ArrayLike, *, name: str = "") -> Self:
        """Build a curve from any number of points in any order, in Hz and dB.

        Gains at one frequency are averaged, and so are neighbours if there are more than 2,048. Raises
        `SpecError` for a negative or infinite value, or fewer than two frequencies.
        """
        points_hz, gains = _validate_points(frequencies_hz, gains_db)
        above_zero = points_hz >= FREQUENCY_LIMITS_HZ[0]
        if above_zero.any() and len(points_hz) < _SPARSE_POINT_COUNT:
            # 0 Hz has no logarithm. Drop it from a spectrum, but keep it as a breakpoint of a short table.
            points_hz = np.where(
                above_zero, points_hz, min(points_hz[above_zero].min() / 10, points_hz.max() / 1000)
            )
        kept = points_hz >= FREQUENCY_LIMITS_HZ[0]
        _, first, groups = np.unique(
            np.log(points_hz[kept]).round(12), return_index=True, return_inverse=True
        )
        if len(first) < 2:
            raise SpecError("A curve needs gains at two or more frequencies above 0 Hz.", "frequencies_hz")
        points_hz, gains = points_hz[kept][first], np.bincount(groups, gains[kept]) / np.bincount(groups)
        if len(points_hz) > MAX_POINT_COUNT:
            octaves = np.log2(points_hz)
            octaves, gains = compute_bin_means(
                octaves, gains, np.linspace(octaves[0], octaves[-1], MAX_POINT_COUNT - 1)
            )
            points_hz = np.r_[points_hz[0], 2 ** octaves[1:-1], points_hz[-1]]
        return cls(frequencies_hz=tuple(points_hz), gains_db=tuple(gains), name=name)

    @cached_property
    def points(self) -> tuple[Floats, Floats]:
        """The base-2 logarithms of the frequencies, and the gains in dB."""
        return np.log2(self.frequencies_hz), np.array(self.gains_db)

    @property
    def range_hz(self) -> tuple[float, float]:
        """The lowest and the highest frequency."""
        return self.frequencies_hz[0], self.frequencies_hz[-1]

    @property
    def is_absolute_level(self) -> bool:
        """Whether the peak is too far from 0 dB for a gain, as with dB SPL or dBFS."""
        return not _GAIN_PEAK_RANGE_DB[0] <= max(self.gains_db) <= _GAIN_PEAK_RANGE_DB[1]

    def gain_db(self, frequencies_hz: ArrayLike) -> Floats:
        """Interpolate the gain at `frequencies_hz`."""
        octaves = np.log2(np.maximum(np.atleast_1d(frequencies_hz), FREQUENCY_LIMITS_HZ[0]))
        return np.asarray(np.interp(octaves, *self.points))

    def smoothed(self, octaves: float) -> ResponseCurve:
        """Smooth the dB values with a Gaussian that has the variance of a box `octaves` wide, such as 1/6."""
        positions, gains = self.points
        deviation = octaves / math.sqrt(12)
        if deviation * _MAX_SMOOTHING_STEP_COUNT <= np.ptp(positions):
            return self
        count = min(max(math.ceil(6 * np.ptp(positions) / deviation), 64), _MAX_SMOOTHING_STEP_COUNT)
        edges, step = np.linspace(positions[0], positions[-1], count + 1, retstep=True)
        # Integrate exactly, so that dense regions are averaged and not decimated.
        knots = np.union1d(positions, edges)
        heights = np.interp(knots, positions, gains)
        areas = np.r_[0, np.cumsum(np.diff(knots) * (heights[1:] + heights[:-1]) / 2)]
        means = np.diff(np.interp(edges, knots, areas)) / step
        radius = min(math.ceil(4 * deviation / step), count)
        kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) * step / deviation) ** 2)
        sums, weights = (
            np.convolve(values, kernel)[radius : radius + count] for values in (means, np.ones(count))
        )
        points_hz = np.r_[self.range_hz[0], 2 ** (edges[1:-2] + step / 2), self.range_hz[1]]
        return ResponseCurve.from_points(points_hz, sums / weights, name=self.name)

    def with_segment(self, start: tuple[float, float], end: tuple[float, float]) -> ResponseCurve:
        """Replace the segment between two (Hz, dB) points with a straight line."""
        (low_hz, low_db), (high_hz, high_db) = sorted([start, end])
        points_hz, gains = np.array(self.frequencies_hz), self.points[1]
        kept = (points_hz < low_hz) | (points_hz > high_hz)
        added = {low_hz: low_db, high_hz: high_db} | {end[0]: end[1]}
        return ResponseCurve.from_points(
            np.r_[points_hz[kept], list(added)], np.r_[gains[kept], list(added.values())], name=self.name
        )


def compute_bin_means(positions: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return the mean position and value in each nonempty bin. The outermost bins are unbounded."""
    bins = np.searchsorted(edges[1:-1], positions, side="right")
    counts = np.bincount(bins)
    filled = counts > 0
    counts = counts[filled]
    return np.bincount(bins, positions)[filled] / counts, np.bincount(bins, values)[filled] / counts


def _validate_points(frequencies_hz: ArrayLike, gains_db: ArrayLike) -> tuple[Floats, Floats]:
    try:
        if np.iscomplexobj(gains_db):
            raise TypeError
        points_hz, gains = np.asarray(frequencies_hz, np.float64), np.asarray(gains_db, np.float64)
    except (TypeError, ValueError) as error:
        raise SpecError("`frequencies_hz` and `gains_db` must contain real numbers.", "gains_db") from error
    if points_hz.ndim != 1 or points_hz.shape != gains.shape:
        raise SpecError(
            f"`frequencies_hz` and `gains_db` must be one-dimensional and of equal length, "
            f"got shapes {points_hz.shape} and {gains.shape}.",
            "gains_db",
        )
    if not np.all((points_hz >= 0) & (points_hz <= FREQUENCY_LIMITS_HZ[1])):
        raise SpecError("A curve's frequencies must be from 0 Hz to 10 THz.", "frequencies_hz")
    if not np.all(np.abs(gains) <= MAX_CURVE_GAIN_DB):
        raise SpecError(f"A curve's gains must be within ±{MAX_CURVE_GAIN_DB:g} dB.", "gains_db")
    return points_hz, gains
