"""The measured response of the loudspeaker driver that a channel feeds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Complexes, Floats
from dspcore.design.channels import parse_channel
from dspcore.errors import SpecError
from dspcore.validation import validate_type

MAX_DRIVER_POINT_COUNT = 2048

_LIMITS = {"frequencies_hz": 1e13, "gains_db": 400.0, "phases_degrees": 1e12}
_PASSBAND_DEPTH_DB = 10.0
_END_SLOPE_OCTAVES = 1 / 3
_MAX_END_SLOPE = 4.0
"""In nepers per neper: 24 dB per octave."""
_DELAY_CANDIDATE_COUNT = 1000
_MIN_DELAY_SEARCH_POINT_COUNT = 48
"""Some delay fits fewer points by chance."""


@dataclass(frozen=True, kw_only=True)
class Driver:
    """A complex response, interpolated between its points and constant beyond them. It filters nothing.

    Args:
        channel: The channel that feeds it.
        frequencies_hz: 2 to 2,048 increasing positive values. `from_points` accepts any number and order.
        gains_db: One for each frequency, at any reference level.
        phases_degrees: Unwrapped. With None, the minimum phase of `gains_db` is used.
        name: Identifies the source.

    Raises:
        SpecError: Naming the field at fault.
    """

    channel: str
    frequencies_hz: tuple[float, ...]
    gains_db: tuple[float, ...]
    phases_degrees: tuple[float, ...] | None = None
    name: str = ""

    def __post_init__(self) -> None:
        validate_type(self.name, str, "name")
        columns = _validate_columns(self.frequencies_hz, self.gains_db, self.phases_degrees)
        points_hz = columns[0]
        if not 2 <= len(points_hz) <= MAX_DRIVER_POINT_COUNT or np.any(np.diff(points_hz, prepend=0) <= 0):
            raise SpecError(
                f"A driver needs 2 to {MAX_DRIVER_POINT_COUNT:,} positive, strictly increasing frequencies.",
                "frequencies_hz",
            )
        object.__setattr__(self, "channel", parse_channel(self.channel))
        for field, column in zip(_LIMITS, columns, strict=False):
            object.__setattr__(self, field, tuple(column.tolist()))

    @classmethod
    def from_points(
        cls,
        channel: str,
        frequencies_hz: ArrayLike,
        gains_db: ArrayLike,
        phases_degrees: ArrayLike | None = None,
        *,
        name: str = "",
    ) -> Self:
        """Sort the points, drop 0 Hz and repeated frequencies, and unwrap the phase.

        Neighbours are averaged if there are more than 2,048. Raises `SpecError` as the constructor does.
        """
        columns = _validate_columns(frequencies_hz, gains_db, phases_degrees)
        points_hz, indices = np.unique(columns[0], return_index=True)
        columns = [column[indices[points_hz > 0]] for column in columns]
        if phases_degrees is not None and len(columns[0]) > 1:
            columns[2] = _unwrap_phase(*columns)
        if len(points_hz := columns[0]) > MAX_DRIVER_POINT_COUNT:
            # The first and the last point have bins of their own, which keeps the range.
            edges_hz = np.geomspace(points_hz[1], points_hz[-1], MAX_DRIVER_POINT_COUNT - 1)
            starts = np.unique(np.r_[0, np.searchsorted(points_hz, edges_hz)])
            counts = np.diff(starts, append=len(points_hz))
            columns = [np.add.reduceat(column, starts) / counts for column in columns]
        fields = {field: tuple(column) for field, column in zip(_LIMITS, columns, strict=False)}
        return cls(channel=channel, name=name, **fields)

    @property
    def has_measured_phase(self) -> bool:
        return self.phases_degrees is not None

    @cached_property
    def level_db(self) -> float:
        """The median gain, over log frequency, of the passband, which is within 10 dB of the peak."""
        points_hz, gains_db, _ = self._points
        return self._compute_passband_median((gains_db[1:] + gains_db[:-1]) / 2, np.diff(np.log(points_hz)))

    @cached_property
    def excess_delay_s(self) -> float:
        """The passband's median group delay beyond minimum phase: the time of flight, and any latency."""
        points_hz, _, phases = self._points
        minimum_hz, _, minimum_phases = replace(self, phases_degrees=None)._points
        steps, steps_hz = (
            np.diff(phases - np.interp(points_hz, minimum_hz, minimum_phases)),
            np.diff(points_hz),
        )
        return self._compute_passband_median(-steps / (math.tau * np.maximum(steps_hz, 1e-300)), steps_hz)

    def _compute_passband_median(self, values: Floats, weights: Floats) -> float:
        """`values` and `weights` are of the intervals between the points."""
        gains_db = self._points[1]
        is_passband = np.maximum(gains_db[1:], gains_db[:-1]) >= gains_db.max() - _PASSBAND_DEPTH_DB
        return float(np.quantile(values, 0.5, weights=weights * is_passband + 1e-300, method="inverted_cdf"))

    def compute_response(self, frequencies_hz: ArrayLike) -> Complexes:
        """The gain is interpolated in log frequency, and the phase in Hz, which is exact for a delay."""
        points_hz, gains_db, phases = self._points
        clipped_hz = np.clip(np.atleast_1d(frequencies_hz), points_hz[0], points_hz[-1])
        gains = 10 ** (np.interp(np.log(clipped_hz), np.log(points_hz), gains_db) / 20)
        return np.asarray(gains * np.exp(1j * np.interp(clipped_hz, points_hz, phases)))

    @cached_property
    def _points(self) -> tuple[Floats, Floats, Floats]:
        """The frequencies in Hz, the gains in dB and the phases in radians."""
        points_hz, gains_db = np.array(self.frequencies_hz), np.array(self.gains_db)
        if self.phases_degrees is not None:
            return points_hz, gains_db, np.radians(self.phases_degrees)
        logarithms = np.linspace(math.log(points_hz[0]), math.log(points_hz[-1]), MAX_DRIVER_POINT_COUNT)
        grid = np.union1d(logarithms, np.log(points_hz))
        gains_db = np.interp(grid, np.log(points_hz), gains_db)
        phases = _compute_minimum_phase(logarithms, np.interp(logarithms, grid, gains_db))
        return np.exp(grid), gains_db, np.interp(grid, logarithms, phases)


def _validate_columns(*columns: ArrayLike | None) -> list[Floats]:
    """Return the frequencies, the gains and any phases as arrays."""
    arrays: list[Floats] = []
    for (field, limit), column in zip(_LIMITS.items(), columns, strict=True):
        if column is None and field == "phases_degrees":
            break
        array = np.asarray(column)
        if array.dtype.kind not in "iuf" or array.ndim != 1 or not np.all(np.abs(array) <= limit):
            raise SpecError(f"`{field}` must be a sequence of real numbers within ±{limit:g}.", field)
        arrays.append(array.astype(np.float64))
        if len(array) != len(arrays[0]):
            raise SpecError(f"`{field}` needs {len(arrays[0]):,} values, got {len(array):,}.", field)
    return arrays


def _unwrap_phase(frequencies_hz: Floats, gains_db: Floats, phases_degrees: Floats) -> Floats:
    """Unwrap about the bulk delay, which can turn the phase by over 180° between log-spaced points.

    A phase that spans more than one turn is unwrapped already.
    """
    if np.ptp(phases_degrees) > 361:
        return phases_degrees
    stride = len(frequencies_hz) // 256 + 1
    steps_hz, steps = np.diff(frequencies_hz)[::stride], np.radians(np.diff(phases_degrees))[::stride]
    weights = 10 ** ((gains_db[1:][::stride] - gains_db.max()) / 20)
    delays = np.arange(-_DELAY_CANDIDATE_COUNT // 10, _DELAY_CANDIDATE_COUNT) / (8 * steps_hz.max())
    # Longer delays are aliases of these.
    delays = delays[np.abs(delays) < 0.5 / steps_hz.min()]
    costs = (1 - np.cos(steps + math.tau * np.outer(delays, steps_hz))) @ weights
    is_evident = (
        len(frequencies_hz) >= _MIN_DELAY_SEARCH_POINT_COUNT and 2 * costs.min() < costs[delays == 0][0]
    )
    ramp = 360 * frequencies_hz * (delays[costs.argmin()] if is_evident else 0)
    turns = np.rint((np.unwrap(phases_degrees + ramp, period=360) - ramp - phases_degrees) / 360)
    return np.asarray(phases_degrees + 360 * turns)


def _compute_minimum_phase(logarithms: Floats, gains_db: Floats) -> Floats:
    """Return radians at the evenly spaced natural `logarithms` of frequency, by Bode's gain-phase relation.

    The phase is the log gain's slope, convolved with ln(coth(|u| / 2)) / pi. A roll-off at either end is
    assumed to continue.
    """
    from scipy.special import spence

    count, step = len(logarithms), logarithms[1] - logarithms[0]
    slopes = np.diff(gains_db) * (math.log(10) / 20 / step)
    end_count = math.ceil(min(_END_SLOPE_OCTAVES * math.log(2) / step, count))
    first = np.clip(slopes[:end_count].mean(), 0, _MAX_END_SLOPE)
    last = np.clip(slopes[-end_count:].mean(), -_MAX_END_SLOPE, 0)
    offsets = np.arange(1 - count, count) * step
    decays = np.exp(-np.abs(offsets))
    # The kernel's integral from 0 to each offset. spence(1 - x) is the dilogarithm of x.
    integrals = np.sign(offsets) * (np.pi**2 / 4 - spence(1 - decays) + spence(1 + decays)) / np.pi
    slope_changes = np.diff(np.r_[first, slopes, last])
    return np.asarray((first + last) * np.pi / 4 + np.convolve(integrals, slope_changes, "valid"))
