"""How far a filter with no spec may deviate from its own float64 response."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.design.spec import GainBounds
from dspcore.filters.filter import Filter

DEVIATION_DB = 0.1
"""The allowed gain error, to which `FLOOR_DB` is added."""
FLOOR_DB = -60.0
"""The allowed absolute error, against 0 dB or a lower peak. Near a zero no relative error can hold."""
DETUNING, DETUNING_FLOOR_DB = 1e-3, -40.0
"""The error of a relative frequency shift of this size is also allowed, if a notch stays this deep."""
DEVIATION_DEGREES = 5.0
"""The allowed phase error. It is what judges an allpass, whose gain stays flat under quantization."""
STOPBAND_MARGIN_DB = 3.0
"""How far a stopband may rise above its own highest sidelobe."""
_DEEPEST_STOPBAND_DB = -138.0
"""One float32 step below full scale. A deeper stopband is held to this depth."""
_MIN_STOPBAND_FRACTION = 0.01
"""Of the attenuated band. Narrower sidelobes come from the rounding of a multiple zero."""
_NEAR_PEAK_DB = 20.0


class Stopband(NamedTuple):
    low_hz: float
    high_hz: float
    depth_db: float
    """The gain of its highest sidelobe."""


@lru_cache(maxsize=16)
def find_stopbands(filter: Filter) -> tuple[Stopband, ...]:
    """The bands with sidelobes. A notch or a monotonic roll-off has none, and so no depth to be held to."""
    grid_hz = make_frequency_grid(filter, count=64)
    gains_db = np.clip(filter.gain_db(grid_hz), -3000, 3000)
    reference_db = min(gains_db.max(), 0)
    # The response is symmetric about 0 Hz and Nyquist, so a sidelobe can peak at either.
    padded_db = np.pad(gains_db, 1, mode="reflect")
    is_peak = (gains_db > padded_db[:-2]) & (gains_db >= padded_db[2:])
    edges = np.flatnonzero(np.diff(gains_db < reference_db - _NEAR_PEAK_DB, prepend=False, append=False))
    stopbands = []
    for start, stop in edges.reshape(-1, 2):
        band_hz, band_db = grid_hz[start:stop], gains_db[start:stop]
        if not is_peak[start:stop].any():
            continue
        depth_db = band_db[is_peak[start:stop]].max()
        low_hz, high_hz = band_hz[band_db <= depth_db][[0, -1]]
        if high_hz - low_hz > _MIN_STOPBAND_FRACTION * (band_hz[-1] - band_hz[0]):
            stopbands.append(Stopband(low_hz, high_hz, max(depth_db, reference_db + _DEEPEST_STOPBAND_DB)))
    return tuple(stopbands)


class Tolerance(NamedTuple):
    """Gains on a grid that covers every frequency."""

    expected_db: Floats
    lower_db: Floats
    upper_db: Floats

    @classmethod
    def from_filter(cls, ideal: Filter, frequencies_hz: Floats) -> Tolerance:
        shifted_hz = np.minimum(
            np.outer([1, 1 - DETUNING, 1 + DETUNING], frequencies_hz), ideal.sample_rate_hz / 2
        )
        gains_db = ideal.gain_db(shifted_hz).reshape(3, -1)
        tolerance = cls.from_gains(gains_db)
        upper_db = tolerance.upper_db.copy()
        for low_hz, high_hz, depth_db in find_stopbands(ideal):
            inside = (low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)
            ceiling_db = gains_db[:, inside].max(axis=0, initial=depth_db) + STOPBAND_MARGIN_DB
            upper_db[inside] = np.minimum(upper_db[inside], ceiling_db)
        return tolerance._replace(upper_db=upper_db)

    @classmethod
    def from_gains(cls, gains_db: Floats) -> Tolerance:
        """The first row is the expected gain, and any others are that detuned."""
        gains = 10 ** (np.clip(gains_db, -3000, 3000) / 20)
        expected, reference, ratio = gains[0], min(gains[0].max(), 1.0), 10 ** (DEVIATION_DB / 20)
        detuning = np.minimum(
            np.abs(gains - expected).max(axis=0), 10 ** (DETUNING_FLOOR_DB / 20) * reference
        )
        slack = np.maximum(detuning, 10 ** (FLOOR_DB / 20) * reference)
        with np.errstate(divide="ignore"):
            lower_db = 20 * np.log10(np.maximum(expected / ratio - slack, 0))
        return cls(gains_db[0], lower_db, 20 * np.log10(expected * ratio + slack))

    @property
    def is_significant(self) -> np.ndarray:
        """Where the gain is high enough for its phase, and its error in dB, to be significant."""
        return np.asarray(self.expected_db > min(self.expected_db.max(), 0) - _NEAR_PEAK_DB)

    def to_gain_bounds(self) -> GainBounds:
        """For Fit, a little inside the tolerance."""
        expected, *bounds = (10 ** (np.clip(db, -3000, 3000) / 20) for db in self)
        lower_db, upper_db = (20 * np.log10(0.1 * expected + 0.9 * bound) for bound in bounds)
        lower_db[np.isneginf(self.lower_db)] = -np.inf
        return GainBounds(lower_db, upper_db, 1 / np.clip(upper_db - self.expected_db, DEVIATION_DB / 2, 3))

    def compute_deviation_db(self, actual_db: Floats) -> float:
        return float(np.abs(actual_db - self.expected_db)[self.is_significant].max())

    def find_worst_index(self, actual_db: Floats) -> int | None:
        """Where a gain is furthest out of tolerance, in widths of that, or None if it is within it."""
        expected, lower, upper, actual = (10 ** (np.clip(db, -3000, 3000) / 20) for db in (*self, actual_db))
        with np.errstate(over="ignore"):
            excess = np.maximum(actual - upper, lower - actual) / np.maximum(upper - expected, 1e-300)
        return int(excess.argmax()) if excess.max() > 0 else None
