"""Equalizer bands: recognizing a biquad as a band, and choosing the frequency of a new band."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dspcore.design.bilinear import invert_bilinear, unwarp
from dspcore.design.parametric import round_significant
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Stability
from dspcore.filters.filter import Filter
from dspcore.special.equalizers import (
    Bandpass,
    Gain,
    GainBand,
    Highpass,
    HighShelf,
    Lowpass,
    LowShelf,
    Notch,
    Peak,
    TunedAllpass,
    TunedSection,
)

BAND_KINDS: tuple[type[TunedSection], ...] = (
    Peak,
    LowShelf,
    HighShelf,
    Lowpass,
    Highpass,
    Bandpass,
    Notch,
    TunedAllpass,
)

_MAX_RELATIVE_ERROR = 1e-4
"""The tolerance between the responses of a section and its band: 0.001 dB."""
_DIGITS = 7
_SEPARATION_OCTAVES = 1.0
_ADDED_BAND_GAIN_DB = 3.0
_NORMALIZED_AUDIO_RANGE = 30 / 48_000, 16_000 / 48_000
_EDGE_KINDS = LowShelf, HighShelf, Lowpass, Highpass


def as_bands(recipe: Recipe, filter: Filter) -> tuple[Gain | TunedSection, ...] | None:
    """Return bands with the response of `filter`, the result of `recipe`, or None if there are none.

    Any residual gain comes first, as a `Gain`.
    """
    if isinstance(recipe, Gain | TunedSection):
        return (recipe,)
    if not filter.has_only_sections:
        return None
    bands, gain = [], 1.0
    for section in filter.sections:
        if section.order == 0:
            gain *= section.b0
        elif match := _identify_band(section, filter.sample_rate_hz):
            bands.append(match[0])
            gain *= match[1]
        else:
            return None
    try:
        level = Gain(gain_db=round(20 * math.log10(abs(gain) or 1e-300), 5) + 0.0, inverted=gain < 0)
    except SpecError:
        return None
    return (level, *bands) if level.gain_db or level.inverted or not bands else tuple(bands)


def make_new_band(kind: type[TunedSection], chain: Iterable[Recipe], sample_rate_hz: float) -> TunedSection:
    """Return the example of `kind`, at the nearest frequency that is separated from the bands in `chain`."""
    band = kind.make_example(sample_rate_hz)
    occupied = np.log2([other.frequency_hz for other in chain if isinstance(other, TunedSection)])
    if not len(occupied):
        return band
    start, (low, high) = (
        math.log2(band.frequency_hz),
        np.log2(np.array(_NORMALIZED_AUDIO_RANGE) * sample_rate_hz),
    )
    # A shelf or a corner stays at its own end of the spectrum.
    steps = np.arange(-24, 25) if kind in _EDGE_KINDS else np.arange(-72, 73)
    octaves = start + np.array(sorted(steps, key=abs)) / 12
    octaves = np.log2([round_significant(2**octave, 2) for octave in octaves if low <= octave <= high])
    clearance = np.abs(octaves[:, None] - occupied).min(axis=1).clip(max=_SEPARATION_OCTAVES).round(6)
    band = replace(band, frequency_hz=round_significant(2 ** octaves[clearance.argmax()], 2))
    return replace(band, gain_db=_ADDED_BAND_GAIN_DB) if isinstance(band, GainBand) else band


def convert_band(kind: type[TunedSection], band: TunedSection, sample_rate_hz: float) -> TunedSection:
    """Convert `band` to `kind` at the same frequency, keeping its gain and Q where they are equivalent."""
    changed = replace(kind.make_example(sample_rate_hz), frequency_hz=band.frequency_hz)
    if (kind in _EDGE_KINDS) == isinstance(band, _EDGE_KINDS):
        changed = replace(changed, q=band.q)
    if isinstance(changed, GainBand) and isinstance(band, GainBand):
        return replace(changed, gain_db=band.gain_db)
    return changed


def _identify_band(section: Biquad, sample_rate_hz: float) -> tuple[TunedSection, float] | None:
    """Return the equivalent band and the residual gain, or None."""
    if section.order < 2 or section.stability is not Stability.STABLE:
        return None
    matches = []
    for kind, warped, values in _generate_candidates(section):
        try:
            values["frequency_hz"] = unwarp(warped, sample_rate_hz)
            band = kind(**{name: round_significant(value, _DIGITS) for name, value in values.items()})
            gain = _find_constant_ratio(section, band, sample_rate_hz)
        except SpecError:
            continue
        if gain is not None:
            matches.append((band, gain))
    # A low shelf is a high shelf and a gain. Prefer the one that needs no gain, else the first.
    return min(matches, key=lambda match: abs(match[1] - 1) > _MAX_RELATIVE_ERROR, default=None)


def _generate_candidates(section: Biquad) -> Iterator[tuple[type[TunedSection], float, dict[str, float]]]:
    """Yield the kind, prewarped frequency and other fields of each band that has the section's poles."""
    (n2, n1, n0), (d2, d1, d0) = invert_bilinear(section)
    natural, q = math.sqrt(d0 / d2), math.sqrt(d0 * d2) / d1
    for kind in (Lowpass, Highpass, Bandpass, Notch, TunedAllpass):
        yield kind, natural, {"q": q}
    if n2 * n1 > 0 and n2 * n0 > 0:
        boost, step = n1 * d2 / (n2 * d1), n0 * d2 / (n2 * d0)
        yield Peak, natural, {"q": q / math.sqrt(boost), "gain_db": round(20 * math.log10(boost), 6)}
        midpoint, step_db = natural * step**0.25, round(20 * math.log10(step), 6)
        for shelf, sign in ((LowShelf, 1), (HighShelf, -1))[:: 1 if unwarp(midpoint, 1) < 1 / 48 else -1]:
            yield shelf, midpoint, {"q": q, "gain_db": sign * step_db}


def _find_constant_ratio(section: Biquad, band: TunedSection, sample_rate_hz: float) -> float | None:
    """Return the ratio of the responses of `section` and `band` if it is a real constant, or else None."""
    designed = band.design(sample_rate_hz)
    centre = math.tan(math.pi * band.frequency_hz / sample_rate_hz)
    around = np.exp(np.array([-1, -0.5, 0.5, 1]) / max(band.q, 1))
    ratios = np.concatenate([np.geomspace(0.01, 100, 12), around])
    normalized_frequencies = np.arctan(np.append(centre * ratios, [0.3, 3, 30])) / np.pi
    actual, expected = (
        section.response(normalized_frequencies),
        designed.response(normalized_frequencies * sample_rate_hz),
    )
    peak_index = np.abs(expected).argmax()
    gain = float((actual[peak_index] / expected[peak_index]).real)
    tolerance = _MAX_RELATIVE_ERROR * np.abs(gain * expected) + 1e-9 * abs(actual[peak_index])
    return gain if gain and np.all(np.abs(actual - gain * expected) <= tolerance) else None
