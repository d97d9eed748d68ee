"""A filter and its stages: second-order sections, delay lines, FIR filters and rate changes."""

from dspcore.filters.biquad import Biquad
from dspcore.filters.delay_line import DelayLine
from dspcore.filters.fir import Fir
from dspcore.filters.rate_change import AllpassHalfband, Cic, PolyphaseFir, RateStage
from dspcore.filters.stage import Stability, Stage, StandaloneStage

__all__ = [
    "AllpassHalfband",
    "Biquad",
    "Cic",
    "DelayLine",
    "Fir",
    "PolyphaseFir",
    "RateStage",
    "Stability",
    "Stage",
    "StandaloneStage",
]
