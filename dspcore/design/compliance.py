"""Specs that bound the gain in passbands and stopbands, and a filter's compliance with them."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspcore.analysis.extremes import Extreme, find_envelope_extremes, find_maximum, find_minimum
from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.design.findings import Finding, Violation, make_finding
from dspcore.design.spec import Spec
from dspcore.filters.filter import Filter

TOLERANCE_DB = 0.01

_GRID_POINT_COUNT = 128


class GainLimits(NamedTuple):
    passband_min_db: float
    passband_max_db: float
    stopband_max_db: float = math.inf


@dataclass(frozen=True)
class Compliance:
    """The extrema of a filter's gain in the bands of a mask, and their limits. Stability is not checked."""

    limits: GainLimits
    passband_max: Extreme
    passband_min: Extreme
    stopband_max: Extreme
    """Its value is -inf if there is no stopband."""
    reference_db: float = 0.0
    """The level from which attenuation is measured."""

    @property
    def ripple_db(self) -> float:
        """The peak-to-peak gain in the passband."""
        return self.passband_max.value - self.passband_min.value

    @property
    def attenuation_db(self) -> float:
        """The minimum attenuation in the stopband."""
        return self.reference_db - self.stopband_max.value

    @property
    def margin_db(self) -> float:
        """The minimum margin to a limit; negative if one is exceeded."""
        return -max(excess for excess, _, _ in self._list_excesses())

    @property
    def passband_margin_db(self) -> float:
        """The minimum margin to a passband's lower limit, or 0 if one is exceeded."""
        excesses = (excess for excess, code, _ in self._list_excesses() if code is Violation.PASSBAND_TOO_LOW)
        return max(-max(excesses), 0.0)

    @property
    def is_met(self) -> bool:
        """Whether the gain stays inside the mask, within 0.01 dB."""
        return self.margin_db >= -TOLERANCE_DB

    @property
    def worst_hz(self) -> list[float]:
        return [extreme.frequency_hz for _, _, extreme in self._list_excesses()]

    def list_facts(self) -> list[str]:
        if self.passband_min.value < -1000:
            return ["no output"]
        stopband = [f"stopband {self.attenuation_db:.1f} dB"] if self.attenuation_db != math.inf else []
        return [f"ripple {self.ripple_db:.3g} dB", *stopband]

    def faults(self) -> list[str]:
        """Return a phrase for each violated limit, the largest violation first."""
        return list(map(str, self.list_violations()))

    def list_violations(self) -> list[Finding]:
        return [
            make_finding(code, excess_db=excess_db, frequency_hz=extreme.frequency_hz)
            for excess_db, code, extreme in sorted(self._list_excesses(), key=itemgetter(0), reverse=True)
            if excess_db > TOLERANCE_DB
        ]

    def _list_excesses(self) -> list[tuple[float, Violation, Extreme]]:
        maximum, minimum, stop = self.passband_max, self.passband_min, self.stopband_max
        stopband = [(stop.value - self.limits.stopband_max_db, Violation.STOPBAND_TOO_HIGH, stop)]
        return [
            (maximum.value - self.limits.passband_max_db, Violation.PASSBAND_TOO_HIGH, maximum),
            (self.limits.passband_min_db - minimum.value, Violation.PASSBAND_TOO_LOW, minimum),
            *(stopband if stop.value != -math.inf else []),
        ]


class BandSpec(Spec):
    """Constant limits on the gain in one or more passbands, and in any number of stopbands."""

    @property
    @abstractmethod
    def gain_limits(self) -> GainLimits: ...

    @abstractmethod
    def passbands_hz(self, sample_rate_hz: float) -> list[tuple[float, float]]: ...

    @abstractmethod
    def stopbands_hz(self, sample_rate_hz: float) -> list[tuple[float, float]]: ...

    def check(self, filter: Filter) -> Compliance:
        rate = filter.sample_rate_hz
        minima, maxima = zip(*(find_extrema(filter, span) for span in self.passbands_hz(rate)), strict=True)
        stop_maxima = (find_extrema(filter, span, needs_minimum=False)[1] for span in self.stopbands_hz(rate))
        stop_max = max(stop_maxima, default=Extreme(-math.inf, 0.0))
        return Compliance(self.gain_limits, max(maxima), min(minima), stop_max)


def is_in_spans(frequencies_hz: Floats, spans: list[tuple[float, float]]) -> NDArray[np.bool_]:
    """The edges are included, allowing for the rounding error of a conversion to normalized frequency."""
    lows, highs = np.reshape(spans, (-1, 2)).T[:, :, None]
    is_inside = (frequencies_hz >= lows * (1 - 1e-15)) & (frequencies_hz <= highs * (1 + 1e-15))
    return np.asarray(is_inside.any(axis=0))


def find_extrema(
    filter: Filter, span: tuple[float, float], *, needs_minimum: bool = True
) -> tuple[Extreme, Extreme]:
    if not filter.sampling.is_complete:
        return find_envelope_extremes(filter, *span)
    grid_hz = make_frequency_grid(filter, *span, count=_GRID_POINT_COUNT)
    gains_db = filter.gain_db(grid_hz)
    maximum = find_maximum(filter.gain_db, grid_hz, gains_db)
    return find_minimum(filter.gain_db, grid_hz, gains_db) if needs_minimum else maximum, maximum
