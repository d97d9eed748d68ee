"""The tolerance mask: a filter's passbands and stopbands, and the limits on its gain in them."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from dspcore.analysis.extremes import find_peak_gain
from dspcore.arrays import Floats
from dspcore.design.compliance import TOLERANCE_DB, BandSpec, Compliance, GainLimits, is_in_spans
from dspcore.design.spec import GainBounds
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency
from dspcore.validation import (
    MAX_SAMPLE_RATE_HZ,
    as_choice,
    as_real_array,
    validate_frequency,
    validate_positive,
    validate_range,
    validate_type,
)

MIN_RIPPLE_DB = 1e-6
MAX_ATTENUATION_DB = 400.0

_PASS_GUARD_DB, _STOP_GUARD_DB = 0.001, 0.03
"""Fit tightens the mask by this much, since a peak may fall between two points of its grid."""


Span = tuple[float, float]


class Band(StrEnum):
    """Which frequencies a filter passes."""

    LOWPASS = "lowpass"
    HIGHPASS = "highpass"
    BANDPASS = "bandpass"
    BANDSTOP = "bandstop"

    @property
    def edge_count(self) -> int:
        """The number of passband edges: 1 or 2. It is also the poles for each order of the prototype."""
        return 1 if self in (Band.LOWPASS, Band.HIGHPASS) else 2

    @property
    def passes_dc(self) -> bool:
        return self in (Band.LOWPASS, Band.BANDSTOP)


def validate_edges(
    band: Band, edges_hz: float | Iterable[float], field: str, label: str
) -> tuple[float, ...]:
    """Return `edges_hz` as a tuple, after checking that they are positive, increasing and fit `band`."""
    provided = list(edges_hz) if isinstance(edges_hz, Iterable) else edges_hz
    edges = tuple(as_real_array(provided, field).ravel().tolist())
    if len(edges) != band.edge_count:
        expected = f"one {label}" if band.edge_count == 1 else f"two {label}s, the lower first"
        raise SpecError(f"A {band} requires {expected}, got {len(edges)}.", field)
    for edge in edges:
        validate_positive(edge, field, label)
    if len(edges) == 2 and edges[0] >= edges[1]:
        first, second = map(format_frequency, edges)
        raise SpecError(f"The first {label}, {first}, must be below the second, {second}.", field)
    return edges


def validate_ripple_below_attenuation(
    ripple_db: float, attenuation_db: float, field: str = "ripple_db"
) -> None:
    if ripple_db >= attenuation_db:
        raise SpecError(
            f"The ripple, {ripple_db:g} dB, must be less than the attenuation, {attenuation_db:g} dB.",
            field,
        )


def validate_unity_dc(unity_dc: bool, band: Band) -> None:
    validate_type(unity_dc, bool, "unity_dc")
    if unity_dc and not band.passes_dc:
        raise SpecError(f"A {band} does not pass 0 Hz, so it cannot have a gain of 1 there.", "unity_dc")


def describe_edges(edges_hz: Iterable[float]) -> str:
    return " and ".join(map(format_frequency, edges_hz))


class BandKind(StrEnum):
    """Whether a `MaskBand` is a passband or a stopband."""

    PASS = "pass"
    STOP = "stop"


@dataclass(frozen=True)
class MaskBand:
    """One passband or stopband of a mask.

    Args:
        kind: "pass" or "stop".
        low_hz: The lower edge, from 0 Hz.
        high_hz: The upper edge, up to Nyquist.
        limit_db: A passband's peak-to-peak ripple, or a stopband's attenuation, from 1e-6 to 400 dB.

    Raises:
        SpecError: If a value is out of range.
    """

    kind: BandKind
    low_hz: float
    high_hz: float
    limit_db: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", as_choice(BandKind, self.kind, "bands"))
        level = "ripple" if self.is_passband else "attenuation"
        for field, low, high, label, unit in (
            ("low_hz", 0, MAX_SAMPLE_RATE_HZ, "lower edge", "Hz"),
            ("high_hz", 0, MAX_SAMPLE_RATE_HZ, "upper edge", "Hz"),
            ("limit_db", MIN_RIPPLE_DB, MAX_ATTENUATION_DB, level, "dB"),
        ):
            validate_range(getattr(self, field), low, high, "bands", f"{label} of a {self.kind}band", unit)
            object.__setattr__(self, field, float(getattr(self, field)))
        if self.low_hz >= self.high_hz:
            raise SpecError(f"The band {self.describe()} must start below its end.", "bands")

    @property
    def is_passband(self) -> bool:
        return self.kind is BandKind.PASS

    def describe(self) -> str:
        edges = f"{format_frequency(self.low_hz)} to {format_frequency(self.high_hz)}"
        return f"{self.kind} {edges} {'within' if self.is_passband else 'by'} {self.limit_db:g} dB"


@dataclass(frozen=True, kw_only=True)
class ToleranceMask(BandSpec):
    """Bands whose limits are measured down from a reference: 0 dB or, with `unity_dc`, the peak gain."""

    unity_dc: bool = False

    if TYPE_CHECKING:
        # A subclass has each of these as a field or a property.
        @property
        def band(self) -> Band: ...
        @property
        def pass_hz(self) -> tuple[float, ...]: ...
        @property
        def ripple_db(self) -> float: ...
        @property
        def attenuation_db(self) -> float: ...

    @property
    def name(self) -> str:
        return self.band

    @property
    def passes_dc(self) -> bool:
        return self.band.passes_dc

    @abstractmethod
    def list_bands(self, sample_rate_hz: float) -> tuple[MaskBand, ...]:
        """The passbands and stopbands, sorted by frequency."""

    @abstractmethod
    def validate_below_nyquist(self, sample_rate_hz: float) -> None: ...

    def passbands_hz(self, sample_rate_hz: float) -> list[Span]:
        """The (low, high) edges of each passband in Hz, between 0 and Nyquist."""
        return [(band.low_hz, band.high_hz) for band in self.list_bands(sample_rate_hz) if band.is_passband]

    def stopbands_hz(self, sample_rate_hz: float) -> list[Span]:
        """The (low, high) edges of each stopband in Hz, between 0 and Nyquist."""
        return [(b.low_hz, b.high_hz) for b in self.list_bands(sample_rate_hz) if not b.is_passband]

    def find_reference_db(self, filter: Filter) -> float:
        """The level of the top of the mask for `filter`."""
        return _find_peak_db(filter) if self.unity_dc else 0.0

    @property
    def gain_limits(self) -> GainLimits:
        return GainLimits(-self.ripple_db, 0.0, -self.attenuation_db)

    def check(self, filter: Filter) -> Compliance:
        self.validate_below_nyquist(filter.sample_rate_hz)
        compliance, reference_db = super().check(filter), self.find_reference_db(filter)
        limits = GainLimits(*(limit_db + reference_db for limit_db in compliance.limits))
        return replace(compliance, limits=limits, reference_db=reference_db)

    def compute_gain_bounds(self, ideal: Filter, frequencies_hz: Floats) -> GainBounds:
        top_db = peak_db = 0.0
        if self.unity_dc:
            # The mask follows the peak gain, so the passband's margin may be used on both sides.
            compliance = self.check(ideal)
            peak_db = compliance.reference_db
            top_db = peak_db + compliance.passband_margin_db / 2
        count = len(frequencies_hz)
        # A peak in a transition band would overflow.
        lower_db, upper_db, weights = np.full(count, -np.inf), np.full(count, top_db + 0.02), np.ones(count)
        # The tighter band is written last, where two touch.
        for band in sorted(self.list_bands(ideal.sample_rate_hz), key=_rank_tightness):
            inside = is_in_spans(frequencies_hz, [(band.low_hz, band.high_hz)])
            if band.is_passband:
                guard_db = min(_PASS_GUARD_DB, band.limit_db / 10)
                lower_db[inside], upper_db[inside] = top_db + guard_db - band.limit_db, top_db - guard_db
                # An error of the ripple in a passband has the same weight as 3 dB elsewhere.
                weights[inside] = 3 / max(band.limit_db, TOLERANCE_DB)
            else:
                upper_db[inside] = peak_db - band.limit_db - _STOP_GUARD_DB
        return GainBounds(lower_db, upper_db, weights)

    def list_search_frequencies_hz(self, sample_rate_hz: float) -> Floats:
        spans = self.passbands_hz(sample_rate_hz) + self.stopbands_hz(sample_rate_hz)
        return np.concatenate([np.linspace(low, high, 17) for low, high in spans])

    @property
    def noise_limit_db(self) -> float:
        return self.attenuation_db


@lru_cache(maxsize=4)
def _find_peak_db(filter: Filter) -> float:
    """Cached, because a plot needs it for every frame."""
    return find_peak_gain(filter).value


def _rank_tightness(band: MaskBand) -> float:
    return -band.limit_db if band.is_passband else band.limit_db


@dataclass(frozen=True, kw_only=True)
class Mask(ToleranceMask):
    """Limits the passband gain to between -`ripple_db` and 0 dB, and the stopband's to -`attenuation_db`.

    Args:
        band: A `Band` or its name.
        pass_hz: The passband edge in Hz, or two of them, the lower first.
        stop_hz: The stopband edge or edges, likewise.
        ripple_db: Peak to peak, from 1e-6 dB.
        attenuation_db: Above the ripple, and up to 400 dB.
        unity_dc: Whether the filter is scaled to a gain of exactly 1 at 0 Hz, which quantization then keeps.
            The limits are then relative to its peak gain. It needs a lowpass or a bandstop.

    Raises:
        SpecError: Naming the field, if the edges do not suit the band or a value is out of range.
    """

    band: Band
    pass_hz: tuple[float, ...]
    stop_hz: tuple[float, ...]
    ripple_db: float
    attenuation_db: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "band", as_choice(Band, self.band, "band"))
        object.__setattr__(
            self, "pass_hz", validate_edges(self.band, self.pass_hz, "pass_hz", "passband edge")
        )
        object.__setattr__(
            self, "stop_hz", validate_edges(self.band, self.stop_hz, "stop_hz", "stopband edge")
        )
        for field, label in (("ripple_db", "ripple"), ("attenuation_db", "attenuation")):
            validate_positive(getattr(self, field), field, label)
            validate_range(getattr(self, field), MIN_RIPPLE_DB, MAX_ATTENUATION_DB, field, label, "dB")
            object.__setattr__(self, field, float(getattr(self, field)))
        validate_ripple_below_attenuation(self.ripple_db, self.attenuation_db)
        validate_unity_dc(self.unity_dc, self.band)
        for index, (pass_hz, stop_hz) in enumerate(zip(self.pass_hz, self.stop_hz, strict=True)):
            falls = self.band.passes_dc == (index == 0)
            if not (stop_hz > pass_hz if falls else stop_hz < pass_hz):
                side = "" if self.band.edge_count == 1 else ("lower ", "upper ")[index]
                raise SpecError(
                    f"A {self.band}'s {side}stopband edge, {format_frequency(stop_hz)}, must be "
                    f"{'above' if falls else 'below'} its {side}passband edge, {format_frequency(pass_hz)}.",
                    "stop_hz",
                )

    def validate_below_nyquist(self, sample_rate_hz: float) -> None:
        validate_frequency(self.pass_hz[-1], sample_rate_hz, "pass_hz", "passband edge")
        validate_frequency(self.stop_hz[-1], sample_rate_hz, "stop_hz", "stopband edge")

    def list_bands(self, sample_rate_hz: float) -> tuple[MaskBand, ...]:
        spans = list(pairwise((0.0, *sorted(self.pass_hz + self.stop_hz), sample_rate_hz / 2)))[::2]
        return tuple(
            MaskBand(BandKind.PASS, *span, self.ripple_db)
            if self.band.passes_dc == (index % 2 == 0)
            else MaskBand(BandKind.STOP, *span, self.attenuation_db)
            for index, span in enumerate(spans)
            if span[0] < span[1]
        )

    def describe(self) -> str:
        return (
            f"{self.band}, pass {describe_edges(self.pass_hz)} within {self.ripple_db:g} dB, "
            f"stop {describe_edges(self.stop_hz)} by {self.attenuation_db:g} dB"
            f"{', unity DC gain' * self.unity_dc}"
        )


def make_example_mask(approximate_pass_hz: float) -> Mask:
    pass_hz = float(f"{approximate_pass_hz:.1g}")
    stop_hz = float(f"{1.5 * pass_hz:.2g}")
    return Mask(band=Band.LOWPASS, pass_hz=(pass_hz,), stop_hz=(stop_hz,), ripple_db=1, attenuation_db=60)


def check_mask(filter: Filter, mask: ToleranceMask) -> Compliance:
    """Find the extrema of the gain of `filter` in each band of `mask`, refined between grid points.

    Raises:
        SpecError: If an edge is not below the filter's Nyquist frequency.
    """
    validate_type(filter, Filter, "filter", "A design's filter is `design.filter`.")
    validate_mask(mask)
    return mask.check(filter)


def validate_mask(mask: object) -> None:
    if not isinstance(mask, ToleranceMask):
        validate_type(mask, Mask, "mask")
