"""A mask of any number of passbands and stopbands, each with its own limit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from dspcore.analysis.extremes import Extreme
from dspcore.design.compliance import Compliance, GainLimits, find_extrema
from dspcore.design.findings import Violation
from dspcore.design.mask import (
    Band,
    BandKind,
    MaskBand,
    ToleranceMask,
    validate_ripple_below_attenuation,
)
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency
from dspcore.validation import validate_type

MAX_BAND_COUNT = 32


@dataclass(frozen=True, kw_only=True)
class MultibandMask(ToleranceMask):
    """Limits the gain in each of its bands, and to 0 dB outside them.

    Args:
        bands: 2 to 32 `MaskBand`s, or tuples of their arguments, with at least one of each kind. They are
            sorted by frequency. Two of the same kind may touch.
        unity_dc: As for `Mask`. It needs a passband that starts at 0 Hz.

    Raises:
        SpecError: If bands overlap, or a passband touches a stopband.
    """

    bands: tuple[MaskBand, ...]

    def __post_init__(self) -> None:
        validate_type(self.bands, Iterable, "bands")
        bands = sorted(map(_as_mask_band, self.bands), key=lambda band: band.low_hz)
        object.__setattr__(self, "bands", tuple(bands))
        if len(bands) > MAX_BAND_COUNT:
            raise SpecError(f"A mask has up to {MAX_BAND_COUNT} bands, got {len(bands)}.", "bands")
        if len({band.kind for band in bands}) < 2:
            raise SpecError("A mask needs at least one passband and one stopband.", "bands")
        for before, after in pairwise(bands):
            if after.low_hz < before.high_hz or (
                after.low_hz == before.high_hz and after.kind != before.kind
            ):
                cause = "overlaps" if after.low_hz < before.high_hz else "leaves no transition band before"
                raise SpecError(f"The band {before.describe()} {cause} the band {after.describe()}.", "bands")
        min_attenuation_db = min(band.limit_db for band in bands if not band.is_passband)
        validate_ripple_below_attenuation(self.ripple_db, min_attenuation_db, "bands")
        if self.unity_dc and not self.passes_dc:
            raise SpecError(
                f"A gain of 1 at 0 Hz needs a passband from 0 Hz, not {bands[0].describe()}.",
                "unity_dc",
            )

    @classmethod
    def from_mask(cls, mask: ToleranceMask, sample_rate_hz: float) -> Self:
        return cls(bands=mask.list_bands(sample_rate_hz), unity_dc=mask.unity_dc)

    @property
    def name(self) -> str:
        return "multiband"

    @property
    def band(self) -> Band:
        """The `Band` that is the same at 0 Hz and at Nyquist."""
        if self.bands[0].is_passband:
            return Band.BANDSTOP if self.bands[-1].is_passband else Band.LOWPASS
        return Band.HIGHPASS if self.bands[-1].is_passband else Band.BANDPASS

    @property
    def passes_dc(self) -> bool:
        return self.bands[0].is_passband and self.bands[0].low_hz == 0

    @property
    def pass_hz(self) -> tuple[float, ...]:
        """The passband edges, except those at the two ends of the mask."""
        edges = [(hz, band.is_passband) for band in self.bands for hz in (band.low_hz, band.high_hz)]
        return tuple(hz for hz, is_passband in edges[1:-1] if is_passband)

    @property
    def ripple_db(self) -> float:
        """The largest of the passbands'."""
        return max(band.limit_db for band in self.bands if band.is_passband)

    @property
    def attenuation_db(self) -> float:
        """The largest of the stopbands'."""
        return max(band.limit_db for band in self.bands if not band.is_passband)

    def list_bands(self, sample_rate_hz: float) -> tuple[MaskBand, ...]:
        return self.bands

    def validate_below_nyquist(self, sample_rate_hz: float) -> None:
        # The tolerance is for an edge that was scaled with the sample rate, and rounded.
        if self.bands[-1].high_hz > sample_rate_hz / 2 * (1 + 1e-11):
            raise SpecError(
                f"The band {self.bands[-1].describe()} must end at or below the Nyquist frequency, "
                f"{format_frequency(sample_rate_hz / 2)}.",
                "bands",
            )

    def describe(self) -> str:
        bands = (band.describe() for band in self.bands)
        return ", ".join(["multiband", *bands, *["unity DC gain"] * self.unity_dc])

    def check(self, filter: Filter) -> MultibandCompliance:
        self.validate_below_nyquist(filter.sample_rate_hz)
        nyquist_hz, reference_db = filter.sample_rate_hz / 2, self.find_reference_db(filter)
        edges = [0.0, *(min(hz, nyquist_hz) for b in self.bands for hz in (b.low_hz, b.high_hz)), nyquist_hz]
        spans = list(pairwise(edges))
        extrema = tuple(
            (band, *find_extrema(filter, span, needs_minimum=band.is_passband))
            for band, span in zip(self.bands, spans[1::2], strict=True)
        )
        gap_maxima = (
            find_extrema(filter, gap, needs_minimum=False)[1] for gap in spans[::2] if gap[0] < gap[1]
        )
        return MultibandCompliance(
            limits=GainLimits(reference_db - self.ripple_db, reference_db),
            passband_max=max(maximum for band, _, maximum in extrema if band.is_passband),
            passband_min=min(minimum for band, minimum, _ in extrema if band.is_passband),
            stopband_max=max(maximum for band, _, maximum in extrema if not band.is_passband),
            reference_db=reference_db,
            band_extrema=extrema,
            transition_max=max(gap_maxima),
        )

    def with_band(self, index: int, band: MaskBand) -> Self:
        return replace(self, bands=(*self.bands[:index], band, *self.bands[index + 1 :]))

    def with_band_kind(self, index: int, kind: BandKind) -> Self:
        """The band takes the limit of the nearest band of that `kind`."""
        return self.with_band(
            index, replace(self.bands[index], kind=kind, limit_db=self._find_nearest(index, kind).limit_db)
        )

    def split_widest_band(self) -> Self:
        """Return the mask with the upper part of its widest band made a band of the other kind."""
        index, band = max(enumerate(self.bands), key=lambda pair: pair[1].high_hz - pair[1].low_hz)
        other = self._find_nearest(index, BandKind.STOP if band.is_passband else BandKind.PASS)
        step_hz = (band.high_hz - band.low_hz) / 5
        digits = 1 - math.floor(math.log10(step_hz))
        end_hz, start_hz = (round(band.low_hz + count * step_hz, digits) for count in (2, 3))
        parts = replace(band, high_hz=end_hz), replace(other, low_hz=start_hz, high_hz=band.high_hz)
        if index + 1 < len(self.bands) and self.bands[index + 1].low_hz == band.high_hz:
            parts = parts[0], replace(parts[1], high_hz=round(band.high_hz - step_hz, digits))
        return replace(self, bands=(*self.bands[:index], *parts, *self.bands[index + 1 :]))

    def _find_nearest(self, index: int, kind: BandKind) -> MaskBand:
        indices = (other for other, band in enumerate(self.bands) if band.kind is kind)
        return self.bands[min(indices, key=lambda other: abs(other - index))]


@dataclass(frozen=True, kw_only=True)
class MultibandCompliance(Compliance):
    """The inherited extrema are those of all the bands of a kind together."""

    band_extrema: tuple[tuple[MaskBand, Extreme, Extreme], ...]
    """Each band with its minimum and maximum gain. For a stopband both are the maximum."""
    transition_max: Extreme

    @property
    def levels_db(self) -> list[float]:
        """For each band, its measured peak-to-peak ripple or attenuation."""
        return [
            maximum.value - minimum.value if band.is_passband else self.reference_db - maximum.value
            for band, minimum, maximum in self.band_extrema
        ]

    def list_facts(self) -> list[str]:
        if self.passband_min.value < -1000:
            return super().list_facts()
        levels = list(zip((band.kind for band, _, _ in self.band_extrema), self.levels_db, strict=True))
        ripples = (f"{level_db:.3g}" for kind, level_db in levels if kind is BandKind.PASS)
        attenuations = (f"{level_db:.1f}" for kind, level_db in levels if kind is BandKind.STOP)
        return [f"ripple {' / '.join(ripples)} dB", f"stopband {' / '.join(attenuations)} dB"]

    def _list_excesses(self) -> list[tuple[float, Violation, Extreme]]:
        reference_db = self.reference_db
        excesses = [(self.passband_max.value - reference_db, Violation.PASSBAND_TOO_HIGH, self.passband_max)]
        # A transition band's maximum is usually at the edge of a passband, which is reported as that.
        if (peak := self.transition_max).value > self.passband_max.value + 1e-6:
            excesses.append((peak.value - reference_db, Violation.TRANSITION_TOO_HIGH, peak))
        for band, minimum, maximum in self.band_extrema:
            limit_db = reference_db - band.limit_db
            excesses.append(
                (limit_db - minimum.value, Violation.PASSBAND_TOO_LOW, minimum)
                if band.is_passband
                else (maximum.value - limit_db, Violation.STOPBAND_TOO_HIGH, maximum)
            )
        return excesses


def _as_mask_band(band: object) -> MaskBand:
    if isinstance(band, tuple | list) and len(band) == 4:
        return MaskBand(*band)
    if not isinstance(band, MaskBand):
        raise SpecError(f"Each of `bands` must be (kind, low_hz, high_hz, limit_db), got {band!r}.", "bands")
    return band
