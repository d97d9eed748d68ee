"""The level check: a short and quiet sweep, which predicts the headroom of the real one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dspcore.errors import SpecError
from dspcore.measurement.measurement import Measurement
from dspcore.measurement.sweep import MIN_LEVEL_DBFS, MIN_SWEEP_FRAMES, Sweep

MIN_HEADROOM_DB = 1.0

_ATTENUATION_DB, _DURATION_S = 12.0, 1.0
_PASSBAND_DEPTH_DB = 10.0


@dataclass(frozen=True)
class LevelCheck:
    """The predicted peak at the input, and the median signal-to-noise ratio in the passband."""

    peak_dbfs: float
    snr_db: float


def make_level_sweep(sweep: Sweep) -> Sweep:
    """Return the sweep that is played before `sweep`. It starts at no lower a frequency."""
    duration_s = min(sweep.duration_s, max(_DURATION_S, MIN_SWEEP_FRAMES / sweep.sample_rate_hz))
    level_dbfs = max(sweep.level_dbfs - _ATTENUATION_DB, MIN_LEVEL_DBFS)
    short = replace(sweep, duration_s=duration_s, repeats=2, level_dbfs=level_dbfs, start_hz=None)
    return replace(short, start_hz=max(short.lowest_hz, sweep.lowest_hz))


def predict_level(sweep: Sweep, measurement: Measurement) -> LevelCheck:
    """`measurement` is that of `make_level_sweep(sweep)`. Raises `SpecError` if `sweep` would clip."""
    quiet, response = make_level_sweep(sweep), measurement.sample_response()
    gain_db = sweep.level_dbfs - quiet.level_dbfs
    peak_dbfs = measurement.peak_dbfs + gain_db
    if peak_dbfs > -MIN_HEADROOM_DB:
        raise SpecError(
            f"The input would peak at {peak_dbfs:+.1f} dBFS. Lower the input gain, or the level to "
            f"{math.floor(sweep.level_dbfs - peak_dbfs - 3)} dBFS.",
            "level_dbfs",
        )
    is_passband = response.gain_db >= response.gain_db[response.is_reliable].max() - _PASSBAND_DEPTH_DB
    # A longer sweep has a longer time window too, so it gains nothing at one frequency.
    averaging_db = 10 * math.log10(sweep.repeats / quiet.repeats)
    snr_db = float(np.median((response.gain_db - response.noise_db)[is_passband]))
    return LevelCheck(peak_dbfs, snr_db + gain_db + averaging_db)
