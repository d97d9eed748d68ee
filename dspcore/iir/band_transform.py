"""The frequency transformations between a lowpass prototype and a lowpass, highpass, bandpass or bandstop.

These are the classical analog frequency transformations (Parks and Burrus, "Digital Filter Design", 1987).
"""

import cmath
import math
from dataclasses import dataclass
from typing import Self

from dspcore.design.bilinear import AnalogSection, Quadratic, warp
from dspcore.design.mask import Band, Mask
from dspcore.errors import SpecError
from dspcore.iir.families.family import Prototype


@dataclass(frozen=True)
class LowpassMap:
    """The band transformation that maps a mask's tightest pass edge to 1, and maximizes its stop edge."""

    band: Band
    centre: float
    """Zero for a lowpass or highpass."""
    pass_width: float
    steepness: float

    @classmethod
    def from_mask(cls, mask: Mask, sample_rate_hz: float) -> Self:
        mask.validate_below_nyquist(sample_rate_hz)
        pass_edges, stop_edges = (
            [warp(hz, sample_rate_hz) for hz in edges] for edges in (mask.pass_hz, mask.stop_hz)
        )
        inside_passes = mask.band in (Band.LOWPASS, Band.BANDPASS)
        inner, outer = (pass_edges, stop_edges) if inside_passes else (stop_edges, pass_edges)
        try:
            # Centring on the inner pair of edges minimizes the order.
            centre = math.sqrt(inner[0] * inner[1]) if len(inner) == 2 else 0.0
            inner_width = inner[1] - inner[0] if len(inner) == 2 else inner[0]
            outer_width = min(abs(edge - centre**2 / edge) for edge in outer)
            steepness = outer_width / inner_width
        except ZeroDivisionError:
            steepness = math.inf
        if not 1 < steepness < 1e12:
            raise SpecError(
                "The edges are too close to each other or to 0 Hz for a filter of any order.", "stop_hz"
            )
        return cls(mask.band, centre, inner_width if inside_passes else outer_width, steepness)

    def map_to_edges(self, prototype_frequency: float) -> tuple[float, ...]:
        inside_passes = self.band in (Band.LOWPASS, Band.BANDPASS)
        width = self.pass_width * (prototype_frequency if inside_passes else 1 / prototype_frequency)
        if self.band.edge_count == 1:
            return (width,)
        upper = width / 2 + math.hypot(width / 2, self.centre)
        return self.centre**2 / upper, upper


_MAX_Q_ORDERED_PAIR_COUNT = 4


def transform_prototype(prototype: Prototype, band: Band, cutoffs: tuple[float, ...]) -> list[AnalogSection]:
    """Return sections in cascade order, each pole paired with its nearest zero, at unit passband gain."""
    # The highpass and bandstop are the lowpass and bandpass of the prototype with s replaced by 1 / s.
    inverted = band in (Band.HIGHPASS, Band.BANDSTOP)
    pairs = [
        (1 / pole, 1 / zero) if inverted else (pole, zero) for pole, zero in _reorder_by_q(prototype.pairs)
    ]
    real_pole = 1 / prototype.real_pole if inverted and prototype.real_pole else prototype.real_pole

    if band.edge_count == 1:
        (cutoff,) = cutoffs
        reference = math.inf if inverted else 0.0
        sections = [
            AnalogSection(_make_numerator(zero * cutoff), _make_denominator(pole * cutoff))
            for pole, zero in pairs
        ]
        if real_pole:
            sections.insert(
                0, AnalogSection((0, 1, 0) if inverted else (0, 0, 1), (0, 1, -real_pole * cutoff))
            )
    else:
        centre, width = math.sqrt(cutoffs[0] * cutoffs[1]), cutoffs[1] - cutoffs[0]
        reference = 0.0 if inverted else centre
        sections = [
            section for pole, zero in pairs for section in _split_pair(pole * width, zero * width, centre)
        ]
        if real_pole:
            numerator = _make_numerator(centre) if inverted else (0, 1, 0)
            sections.insert(0, AnalogSection(numerator, (1, -real_pole * width, centre**2)))

    normalized = [section.scale(1 / section.evaluate_gain(reference)) for section in sections]
    return [normalized[0].scale(prototype.dc_gain), *normalized[1:]]


def _reorder_by_q(pairs: tuple[tuple[complex, float], ...]) -> list[tuple[complex, float]]:
    """Interleave low and high Q, so that the cascade up to any point resembles the whole filter.

    In Q order, the first half of a long cascade attenuates the band edge, and the second half amplifies it
    again along with the round-off noise. At order 100 that is too much even for float64.
    """
    if len(pairs) <= _MAX_Q_ORDERED_PAIR_COUNT:
        return list(pairs)
    # Multiples of the golden ratio cover an interval evenly, however many of them are taken.
    positions = [(0.5 + step * (math.sqrt(5) - 1) / 2) % 1 for step in range(len(pairs))]
    ranked = sorted(positions)
    return [pairs[ranked.index(position)] for position in positions]


def _split_pair(pole: complex, zero: float, centre: float) -> list[AnalogSection]:
    """Return the sections below and above `centre` into which s -> s + centre^2 / s maps one pair."""
    root = cmath.sqrt(pole * pole / 4 - centre**2)
    upper = max(pole / 2 + root, pole / 2 - root, key=abs)
    if math.isinf(zero) and abs(upper) < math.sqrt(2) * centre:
        # Close poles each take a zero at DC and one at Nyquist; far ones become a lowpass and a highpass.
        numerators: list[Quadratic] = [(0, 1, 0), (0, 1, 0)]
    else:
        upper_zero = zero / 2 + math.hypot(zero / 2, centre)
        numerators = [_make_numerator(upper_zero), _make_numerator(centre**2 / upper_zero)]
    return [
        AnalogSection(numerators[1], _make_denominator(centre**2 / upper)),
        AnalogSection(numerators[0], _make_denominator(upper)),
    ]


def _make_numerator(frequency: float) -> Quadratic:
    return (0, 0, 1) if math.isinf(frequency) else (1, 0, frequency**2)


def _make_denominator(pole: complex) -> Quadratic:
    return 1, -2 * pole.real, pole.real**2 + pole.imag**2
