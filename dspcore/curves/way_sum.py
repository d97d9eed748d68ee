"""The complex sum of a crossover's ways, each through its driver's measured response."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Complexes, Floats
from dspcore.curves.crossover import convert_to_db
from dspcore.curves.curve_file import read_curve_file
from dspcore.curves.ways import Way, find_way, list_ways
from dspcore.design.channels import parse_channel
from dspcore.design.design import Design
from dspcore.design.driver import Driver
from dspcore.errors import FileError, SpecError
from dspcore.filesystem import PathName
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency

_MIN_NORMALIZED_FREQUENCY = 10 / 48_000
_POINT_COUNT = 1000
_FLATNESS_DB = 0.01
_SIGNIFICANT_RATIO = 0.1
"""A way affects the sum where its magnitude is above this fraction of the largest."""


@dataclass(frozen=True, kw_only=True, eq=False)
class WaySum:
    """The result of `sum_ways`: one row of complex `responses` at `frequencies_hz` for each of `ways`.

    A way without a driver is taken to have a flat one at `reference_db`, which is the passband level of the
    other ways' drivers, or else 0. A way without a measured phase gets `reference_delay_s`, which is their
    delay beyond minimum phase, so that the time of flight does not show as a comb.
    """

    ways: tuple[Way, ...]
    frequencies_hz: Floats
    responses: Complexes
    reference_db: float
    reference_delay_s: float

    def compute_response(self, reversed_channel: str | None = None) -> Complexes:
        """Return the sum, with the polarity of the way on `reversed_channel` reversed."""
        channels = [way.channel for way in self.ways]
        if reversed_channel not in (None, *channels):
            message = f"The ways are {', '.join(channels)}, got {reversed_channel!r}."
            raise SpecError(message, "reversed_channel")
        signs = np.array([-1 if name == reversed_channel else 1 for name in channels])
        return np.asarray(signs @ self.responses)

    def compute_gain_db(self, reversed_channel: str | None = None) -> Floats:
        """Return the gain of `compute_response`."""
        return convert_to_db(self.compute_response(reversed_channel))

    @property
    def way_gains_db(self) -> Floats:
        return convert_to_db(self.responses)

    @property
    def crossings_hz(self) -> tuple[float, ...]:
        """Where adjacent ways have equal gains."""
        crossings = []
        for lower, upper in pairwise(self.way_gains_db):
            excess = lower - upper
            if len(indices := np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0))):
                # Stopbands cross too, at a lower level.
                index = indices[np.argmax(lower[indices])]
                crossings.append(float(np.interp(0, -excess[index:][:2], self.frequencies_hz[index:][:2])))
        return tuple(crossings)

    def describe(self) -> str:
        """Describe the sum from an octave below the lowest crossing to an octave above the highest."""
        crossings_hz, points_hz = self.crossings_hz, self.frequencies_hz
        low_hz, high_hz = min(crossings_hz, default=0) / 2, 2 * max(crossings_hz, default=np.inf)
        is_near = (points_hz >= low_hz) & (points_hz <= high_hz)
        gains_db = self.compute_gain_db()[is_near if is_near.any() else slice(None)]
        low, high = gains_db.min(), gains_db.max()
        total = f"runs from {low:z.2f} to" if high - low > _FLATNESS_DB else "is flat at"
        if not crossings_hz:
            return f"The ways do not cross. Their sum {total} {high:z.2f} dB."
        listed = " and ".join(format_frequency(hz, 3) for hz in crossings_hz)
        return f"The ways cross at {listed}. Within an octave, their sum {total} {high:z.2f} dB."

    def list_notes(self) -> list[str]:
        """Return what was assumed about the drivers."""
        if not any(way.driver for way in self.ways):
            return []
        notes, magnitudes = [], np.abs(self.responses)
        delay = f"with a delay of {1000 * self.reference_delay_s:z.2f} ms"
        significant = magnitudes > _SIGNIFICANT_RATIO * magnitudes.max(axis=0)
        for way, is_significant in zip(self.ways, significant, strict=True):
            if way.driver is None:
                notes.append(
                    f"{way.title} has no driver: a flat {self.reference_db:z.1f} dB is assumed, {delay}."
                )
                continue
            if not way.driver.has_measured_phase:
                notes.append(f"{way.title} has no measured phase: minimum phase is assumed, {delay}.")
            low_hz, high_hz = way.driver.frequencies_hz[0], way.driver.frequencies_hz[-1]
            points_hz = self.frequencies_hz[is_significant]
            if np.any((points_hz < low_hz / 1.1) | (points_hz > high_hz * 1.1)):
                span = f"{format_frequency(low_hz, 3)} to {format_frequency(high_hz, 3)}"
                notes.append(f"{way.title} is measured from {span} only, and held constant beyond.")
        return notes

    def format_frd(self) -> str:
        """Return the sum as rows of Hz, dB and degrees."""
        phases_degrees = np.angle(self.compute_response(), deg=True)
        rows = zip(self.frequencies_hz, self.compute_gain_db(), phases_degrees, strict=True)
        lines = (f"{hz:.12g} {db:z.4f} {degrees:z.3f}\n" for hz, db, degrees in rows)
        return "* DSP Workbench crossover sum\n* Frequency(Hz) Gain(dB) Phase(degrees)\n" + "".join(lines)


def sum_ways(
    design: Design,
    frequencies_hz: ArrayLike | None = None,
    *,
    ways: Iterable[str] | None = None,
    get_filter: Callable[[Design], Filter] = attrgetter("filter"),
) -> WaySum:
    """Compute each way's response to one input, through its driver.

    Args:
        design: Has channels.
        frequencies_hz: Increasing. The default covers the drivers' measurements, up to Nyquist.
        ways: The titles or channels to include, such as those of one loudspeaker. The default is all.
        get_filter: Returns the filter of one way's design. The default is the ideal one, not quantized.

    Raises:
        SpecError: If the design has no such ways, or a driver's measurement starts above Nyquist.
    """
    included = list_ways(design)
    if ways is not None:
        channels = {find_way(design, name).channel for name in ways}
        if not (included := tuple(way for way in included if way.channel in channels)):
            raise SpecError("`ways` must name at least one way.", "ways")
    filters = [get_filter(design.for_channel(way.channel)) for way in included]
    drivers = [way.driver for way in included if way.driver]
    for driver in drivers:
        if driver.frequencies_hz[0] >= design.sample_rate_hz / 2:
            start = format_frequency(driver.frequencies_hz[0])
            raise SpecError(f"The driver {driver.name!r} is measured from {start}, above Nyquist.", "drivers")
    if frequencies_hz is None:
        frequencies_hz = _make_grid(filters, drivers)
    points_hz = np.atleast_1d(np.asarray(frequencies_hz, np.float64))
    reference_db = float(np.mean([driver.level_db for driver in drivers] or 0.0))
    is_incomplete = [not (way.driver and way.driver.has_measured_phase) for way in included]
    delays_s = [
        driver.excess_delay_s for driver in drivers if driver.has_measured_phase and any(is_incomplete)
    ]
    delay_s = float(np.mean(delays_s or 0.0))
    responses = np.array([filter.response(points_hz) for filter in filters], np.complex128)
    for way, response in zip(included, responses, strict=True):
        response *= way.driver.compute_response(points_hz) if way.driver else 10 ** (reference_db / 20)
    responses[is_incomplete] *= np.exp(-2j * np.pi * points_hz * delay_s)
    return WaySum(
        ways=included,
        frequencies_hz=points_hz,
        responses=responses,
        reference_db=reference_db,
        reference_delay_s=delay_s,
    )


def read_driver(
    path: PathName,
    channel: str,
    *,
    column: str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
) -> Driver:
    """Read the response of the driver on `channel`, with its phase if the file has one.

    The other arguments and the errors are those of `read_curve`.
    """
    channel, file = parse_channel(channel), read_curve_file(path, unit, encoding=encoding)
    curve = file.get_curve(column)
    try:
        return Driver.from_points(channel, *file.parse_points(curve), name=curve.name)
    except SpecError as error:
        raise FileError(path, str(error)) from error


def _make_grid(filters: list[Filter], drivers: list[Driver]) -> Floats:
    rate_hz = filters[0].sample_rate_hz
    measured_hz = [hz for driver in drivers for hz in driver.frequencies_hz]
    low_hz = min(measured_hz, default=rate_hz * _MIN_NORMALIZED_FREQUENCY)
    high_hz = min(max(measured_hz, default=rate_hz), rate_hz / 2)
    grids = [make_frequency_grid(filter, low_hz, high_hz, count=_POINT_COUNT) for filter in filters]
    points_hz = np.unique(np.concatenate([*grids, measured_hz]))
    # Points that differ by round-off would be written as repeated frequencies.
    is_distinct = np.diff(points_hz, prepend=0) > 1e-9 * points_hz
    return np.asarray(points_hz[is_distinct & (points_hz <= high_hz)])
