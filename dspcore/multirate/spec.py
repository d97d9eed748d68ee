"""What a resampler must meet, and the check of a filter against it, aliases and images included."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dspcore.analysis.extremes import Extreme, find_maximum, find_minimum
from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.design.compliance import TOLERANCE_DB, is_in_spans
from dspcore.design.findings import Finding, Violation, make_finding
from dspcore.design.spec import GainBounds, Spec
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency

DEFAULT_PASSBAND_FRACTION = 0.8
"""The default passband edge, as a fraction of the stopband edge or of the lower Nyquist frequency."""


class ResamplerCompliance(NamedTuple):
    """The extrema of the equivalent filter's gain, and the spec that limits them."""

    spec: ResamplerSpec
    dc_gain_db: float
    passband_min: Extreme
    passband_max: Extreme
    peak: Extreme
    stopband_max: Extreme

    @property
    def ripple_db(self) -> float:
        return self.passband_max.value - self.passband_min.value

    @property
    def attenuation_db(self) -> float:
        return -self.stopband_max.value

    @property
    def margin_db(self) -> float:
        return -max(excess_db for excess_db, _, _ in self._list_excesses())

    @property
    def worst_hz(self) -> list[float]:
        return [frequency_hz for _, _, frequency_hz in self._list_excesses()]

    def list_violations(self) -> list[Finding]:
        return [
            make_finding(code, excess_db=excess_db, frequency_hz=frequency_hz)
            for excess_db, code, frequency_hz in sorted(self._list_excesses(), key=lambda row: -row[0])
            if excess_db > TOLERANCE_DB
        ]

    def list_facts(self) -> list[str]:
        if self.passband_min.value < -1000:
            return ["no output"]
        return [f"ripple {self.ripple_db:.3g} dB", f"stopband {self.attenuation_db:.1f} dB"]

    def _list_excesses(self) -> list[tuple[float, Violation, float]]:
        too_high, too_low = Violation.PASSBAND_TOO_HIGH, Violation.PASSBAND_TOO_LOW
        is_too_high = self.passband_max.value > -self.passband_min.value
        code, extreme = (too_high, self.passband_max) if is_too_high else (too_low, self.passband_min)
        stop_excess_db = self.spec.attenuation_db - self.attenuation_db
        excesses = [
            (self.ripple_db - self.spec.ripple_db, code, extreme.frequency_hz),
            (self.peak.value - self.spec.ripple_db, too_high, self.peak.frequency_hz),
            (stop_excess_db, Violation.STOPBAND_TOO_HIGH, self.stopband_max.frequency_hz),
        ]
        # An equality has no margin, so it counts only when it is violated.
        if abs(self.dc_gain_db) > TOLERANCE_DB:
            excesses.append((abs(self.dc_gain_db), too_high if self.dc_gain_db > 0 else too_low, 0.0))
        return excesses


@dataclass(frozen=True, kw_only=True)
class ResamplerSpec(Spec):
    """Limits on `Filter.equivalent`, whose stopband holds every alias and image.

    Its gain is 1 at 0 Hz, varies by at most `ripple_db` up to `pass_hz`, never exceeds `ripple_db`, and is
    `attenuation_db` down from `stop_hz` upwards.
    """

    output_rate_hz: float
    pass_hz: float | None
    stop_hz: float | None
    ripple_db: float
    attenuation_db: float

    def get_edges_hz(self, sample_rate_hz: float) -> tuple[float, float]:
        """Return the passband and stopband edges, with the defaults for this input rate."""
        nyquist_hz = min(sample_rate_hz, self.output_rate_hz) / 2
        stop_hz = self.stop_hz or nyquist_hz
        return self.pass_hz or DEFAULT_PASSBAND_FRACTION * min(stop_hz, 2 * nyquist_hz - stop_hz), stop_hz

    def passbands_hz(self, sample_rate_hz: float) -> list[tuple[float, float]]:
        return [(0.0, self.get_edges_hz(sample_rate_hz)[0])]

    def describe(self) -> str:
        edges = (("passband to", self.pass_hz), ("stopband from", self.stop_hz))
        return ", ".join(
            [
                *(f"{label} {format_frequency(edge_hz)}" for label, edge_hz in edges if edge_hz),
                f"ripple {self.ripple_db:g} dB, attenuation {self.attenuation_db:g} dB",
            ]
        )

    def check(self, filter: Filter) -> ResamplerCompliance:
        pass_hz, stop_hz = self.get_edges_hz(filter.sample_rate_hz)
        equivalent = filter.equivalent
        curve, extrema = equivalent.gain_db, list[Extreme]()
        for span in ((0.0, pass_hz), (pass_hz, stop_hz), (stop_hz, equivalent.sample_rate_hz / 2)):
            grid_hz = make_frequency_grid(equivalent, *span, count=128)
            gains_db = curve(grid_hz)
            if not extrema:
                dc_gain_db = float(gains_db[0])
                extrema.append(find_minimum(curve, grid_hz, gains_db))
            extrema.append(find_maximum(curve, grid_hz, gains_db))
        minimum, maximum, transition_max, stop_max = extrema
        return ResamplerCompliance(self, dc_gain_db, minimum, maximum, max(maximum, transition_max), stop_max)

    def compute_gain_bounds(self, ideal: Filter, frequencies_hz: Floats) -> GainBounds:
        pass_hz, stop_hz = self.get_edges_hz(ideal.sample_rate_hz)
        compliance = self.check(ideal)
        centre_db = (compliance.passband_max.value + compliance.passband_min.value) / 2
        is_dc, is_passband = frequencies_hz == 0, is_in_spans(frequencies_hz, [(0, pass_hz)])
        is_stopband = is_in_spans(frequencies_hz, [(stop_hz, np.inf)])
        bands, half_ripple_db = [is_dc, is_passband, is_stopband], self.ripple_db / 2
        return GainBounds(
            np.select(bands, [-TOLERANCE_DB / 2, centre_db - half_ripple_db, -np.inf], -np.inf),
            np.select(
                bands, [TOLERANCE_DB / 2, centre_db + half_ripple_db, -self.attenuation_db], self.ripple_db
            ),
            np.select(bands[:2], [3 / TOLERANCE_DB, 3 / max(self.ripple_db, TOLERANCE_DB)], 1.0),
        )

    def list_search_frequencies_hz(self, sample_rate_hz: float) -> Floats:
        pass_hz, stop_hz = self.get_edges_hz(sample_rate_hz)
        return np.append(np.linspace(0, pass_hz, 17), stop_hz)

    @property
    def noise_limit_db(self) -> float:
        return self.attenuation_db
