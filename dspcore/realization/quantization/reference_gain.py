"""A design's reference frequency, and how far quantization moves the gain there."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.design.design import Design
from dspcore.design.mask import ToleranceMask
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.chain import list_requirements

GAIN_TOLERANCE = 1e-3
"""The relative change of the reference gain that Fit allows."""
GAIN_TOLERANCES_DB = (0.007, 0.02, 0.06, 0.2, math.inf)
"""A search tries these in turn. The first is 0.08 %, which leaves the rest for the samples' rounding."""
_PASSBAND_DEPTH_DB = 6.5
"""The passband extends this far, plus any mask's ripple, below 0 dB or a lower peak."""
_MAX_GAIN_DB = 200.0
"""A higher gain is that of a pole on the unit circle."""


class ReferenceGain(NamedTuple):
    """The gain at a design's reference frequency, before and after quantization."""

    frequency_hz: float
    designed_db: float
    realized_db: float

    @property
    def change(self) -> float:
        """The realized gain over the designed gain, minus 1: -0.055 is 5.5 % lower."""
        return float(10 ** (np.clip(self.realized_db - self.designed_db, -3000, 3000) / 20) - 1)

    @property
    def is_preserved(self) -> bool:
        return abs(self.change) <= GAIN_TOLERANCE


def measure_reference_gain(design: Design, realized: Filter) -> ReferenceGain:
    """`realized` is the response of the quantized coefficients: `realize(design).filter`."""
    frequency_hz = find_reference_frequency(design)
    designed_db, realized_db = (
        float(filter.gain_db([frequency_hz])[0]) for filter in (design.filter, realized)
    )
    return ReferenceGain(frequency_hz, designed_db, realized_db)


def find_reference_frequency(design: Design) -> float:
    """In Hz: 0 if the whole chain passes DC, else Nyquist if it passes that, else its passband's centre.

    These are the frequencies to which the band transforms map the DC of a lowpass prototype.
    """
    masks = tuple(spec for spec, _, _ in list_requirements(design) if isinstance(spec, ToleranceMask))
    return _find_passband_centre(design.filter, masks)


@lru_cache(maxsize=16)
def _find_passband_centre(filter: Filter, masks: tuple[ToleranceMask, ...]) -> float:
    rate = filter.sample_rate_hz
    grid_hz = np.union1d(
        make_frequency_grid(filter, count=64), [edge for mask in masks for edge in mask.pass_hz]
    )
    gains_db = filter.gain_db(grid_hz)
    is_eligible = gains_db < _MAX_GAIN_DB
    for mask in masks:
        spans = mask.passbands_hz(rate)
        is_eligible &= np.any([(low <= grid_hz) & (grid_hz <= high) for low, high in spans], axis=0)
    gains_db = np.where(is_eligible, gains_db, -np.inf)
    peak = int(gains_db.argmax())
    depth_db = _PASSBAND_DEPTH_DB + sum(mask.ripple_db for mask in masks)
    stopped = np.flatnonzero(gains_db < min(gains_db[peak], 0) - depth_db)
    if 0 not in stopped:
        return 0.0
    if len(grid_hz) - 1 not in stopped:
        return rate / 2
    low_hz, high_hz = grid_hz[stopped[stopped < peak][-1] + 1], grid_hz[stopped[stopped > peak][0] - 1]
    if filter.is_fir:
        return float(low_hz + high_hz) / 2
    # The geometric mean of the prewarped edges.
    tangents = math.tan(math.pi * low_hz / rate) * math.tan(math.pi * high_hz / rate)
    return math.atan(math.sqrt(tangents)) * rate / math.pi
