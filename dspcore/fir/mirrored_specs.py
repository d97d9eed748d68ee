"""The specs of halfband and Hilbert filters, whose bands mirror each other about a quarter of the rate."""

import math
from dataclasses import dataclass

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.compliance import BandSpec, GainLimits, is_in_spans
from dspcore.design.mask import Span
from dspcore.design.spec import GainBounds
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency


class _MirroredSpec(BandSpec):
    def compute_gain_bounds(self, ideal: Filter, frequencies_hz: Floats) -> GainBounds:
        is_passband = is_in_spans(frequencies_hz, self.passbands_hz(ideal.sample_rate_hz))
        is_stopband = is_in_spans(frequencies_hz, self.stopbands_hz(ideal.sample_rate_hz))
        return GainBounds(
            lower_db=np.where(is_passband, self.gain_limits.passband_min_db, -np.inf),
            upper_db=np.where(
                is_stopband, self.gain_limits.stopband_max_db, self.gain_limits.passband_max_db
            ),
            weights=np.ones(len(frequencies_hz)),
        )

    def list_search_frequencies_hz(self, sample_rate_hz: float) -> Floats:
        return np.ravel(self.passbands_hz(sample_rate_hz) + self.stopbands_hz(sample_rate_hz))


def _make_limits(deviation: float, stopband_max_db: float = math.inf) -> GainLimits:
    return GainLimits(20 * math.log10(1 - deviation), 20 * math.log10(1 + deviation), stopband_max_db)


def convert_ripple_to_deviation(ripple_db: float) -> float:
    """Return d such that 1 + d and 1 - d are `ripple_db` apart."""
    return math.tanh(ripple_db * math.log(10) / 40)


@dataclass(frozen=True)
class HalfbandSpec(_MirroredSpec):
    pass_hz: float
    attenuation_db: float

    def describe(self) -> str:
        return f"halfband, pass {format_frequency(self.pass_hz)}, stop by {self.attenuation_db:g} dB"

    @property
    def gain_limits(self) -> GainLimits:
        return _make_limits(10 ** (-self.attenuation_db / 20), -self.attenuation_db)

    def passbands_hz(self, sample_rate_hz: float) -> list[Span]:
        return [(0.0, self.pass_hz)]

    def stopbands_hz(self, sample_rate_hz: float) -> list[Span]:
        return [(sample_rate_hz / 2 - self.pass_hz, sample_rate_hz / 2)]

    @property
    def noise_limit_db(self) -> float:
        return self.attenuation_db


@dataclass(frozen=True)
class HilbertSpec(_MirroredSpec):
    edge_hz: float
    ripple_db: float

    def describe(self) -> str:
        return f"within {self.ripple_db:g} dB, from {format_frequency(self.edge_hz)} to as far below Nyquist"

    @property
    def gain_limits(self) -> GainLimits:
        return _make_limits(convert_ripple_to_deviation(self.ripple_db))

    def passbands_hz(self, sample_rate_hz: float) -> list[Span]:
        return [(self.edge_hz, sample_rate_hz / 2 - self.edge_hz)]

    def stopbands_hz(self, sample_rate_hz: float) -> list[Span]:
        return []
