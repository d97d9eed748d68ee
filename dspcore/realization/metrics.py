"""The figures by which designs are compared, and the columns in which every table shows them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dspcore.analysis.extremes import HALF_POWER_DB, find_maximum, find_minimum
from dspcore.analysis.grid import make_frequency_grid
from dspcore.analysis.step_metrics import measure_step
from dspcore.arrays import Floats
from dspcore.design.compliance import BandSpec
from dspcore.design.design import Design
from dspcore.errors import TargetError
from dspcore.filters import Stability
from dspcore.filters.filter import Filter
from dspcore.multirate.spec import ResamplerSpec
from dspcore.realization.comparison import StructureTrial
from dspcore.realization.quantization.chain import is_response_unchanged
from dspcore.realization.structures import realize, validate_design
from dspcore.realization.verdict.static_check import measure_size
from dspcore.units import format_quantity

_STOPBAND_DEPTH_DB = 9.0
"""Without a mask, an extremum this far below both the peak and 0 dB is in a stopband."""
_NUMERIC_FLOOR_DB = 250.0
_GRID_POINT_COUNT = 1024


@dataclass(frozen=True, kw_only=True)
class DesignMetrics:
    """Measured on the quantized coefficients. A figure that does not apply is None.

    Attributes:
        order: The prototype's, for a bandpass or bandstop.
        ripple_db: Peak to peak in the mask's passbands, or without a mask between the passband's extrema.
        attenuation_db: The minimum in the mask's stopbands, or without a mask that of the highest sidelobe.
        dc_gain: The magnitude at 0 Hz.
        delay_s: The maximum passband group delay. Without a mask the passband ends 3 dB below the peak.
        overshoot_percent: Of the step response.
        settling_time_s: Of the step response, to 2 %.
        multiplies: For each sample.
        memory_bytes: Of coefficients and state.
        noise_dbfs: The round-off error, relative to a full-scale sine. None if the target is float64.
    """

    order: int | None = None
    ripple_db: float | None = None
    attenuation_db: float | None = None
    dc_gain: float | None = None
    delay_s: float | None = None
    overshoot_percent: float | None = None
    settling_time_s: float | None = None
    multiplies: float | None = None
    memory_bytes: int | None = None
    noise_dbfs: float | None = None

    def format_cells(self) -> list[str]:
        """Return the text for each of `METRIC_COLUMNS`."""
        values = ((column, getattr(self, column.field)) for column in METRIC_COLUMNS)
        return ["–" if value is None else column.format(value).replace("-", "−") for column, value in values]


class MetricColumn(NamedTuple):
    heading: str
    field: str
    format: Callable[[Any], str]
    description: str


def _format_time(seconds: float) -> str:
    return format_quantity(seconds, "s", 3) if seconds else "0"


METRIC_COLUMNS = (
    MetricColumn("Order", "order", "{:,}".format, "The prototype's, for a bandpass or bandstop."),
    MetricColumn(
        "Ripple",
        "ripple_db",
        lambda ripple_db: f"{round(ripple_db, 6):.3g} dB",
        "Peak to peak in the passband of the design's mask, or without one between the passband's extrema.",
    ),
    MetricColumn(
        "Attenuation",
        "attenuation_db",
        "{:z.1f} dB".format,
        "The minimum in the stopband of the design's mask, or without one that of the highest sidelobe. "
        "A monotonic stopband has none.",
    ),
    MetricColumn("DC gain", "dc_gain", lambda gain: f"{round(gain, 10):.5g}", "The magnitude at 0 Hz."),
    MetricColumn("Delay", "delay_s", _format_time, "The maximum group delay in the passband."),
    MetricColumn("Overshoot", "overshoot_percent", "{:.1f} %".format, "Of the step response."),
    MetricColumn("Settling", "settling_time_s", _format_time, "The step response's settling time, to 2 %."),
    MetricColumn("Multiplies", "multiplies", lambda count: f"{round(count, 1):,g}", "For each sample."),
    MetricColumn("Bytes", "memory_bytes", "{:,}".format, "Of coefficients and state, for one channel."),
    MetricColumn(
        "Noise",
        "noise_dbfs",
        lambda level_db: f"{level_db:.0f} dBFS" if math.isfinite(level_db) else "none",
        "The simulated round-off error, DC offset included. float64 is the reference, and has none.",
    ),
)


def measure_design(design: Design) -> DesignMetrics:
    """Return the `DesignMetrics` of a `Design`. All are None if its target cannot hold it."""
    validate_design(design)
    trial = StructureTrial(design)
    if trial.cost is None:
        return DesignMetrics()
    realization = realize(design)
    filter, size = realization.filter, measure_size(design, realization)
    metrics = DesignMetrics(
        order=size.order if size else 0,
        multiplies=trial.cost.multiplies,
        memory_bytes=trial.cost.memory_bytes,
    )
    if filter.stability is not Stability.STABLE or filter.is_silent:
        return metrics
    spec = _get_band_spec(design)
    ripple_db, attenuation_db, delay_samples = (
        _measure_bands(filter, spec) if spec else _measure_lobes(filter)
    )
    step = measure_step(filter)
    return replace(
        metrics,
        ripple_db=ripple_db,
        attenuation_db=attenuation_db,
        dc_gain=float(abs(filter.response([0])[0])),
        delay_s=delay_samples and delay_samples / filter.sample_rate_hz,
        overshoot_percent=step.overshoot_percent if step else None,
        settling_time_s=step.settling_time_s if step else None,
        noise_dbfs=None if design.target.is_exact else trial.noise_dbfs,
    )


def get_compared_filter(design: Design) -> Filter:
    """Return the quantized filter, or the designed one if the target cannot hold it."""
    try:
        return design.filter if is_response_unchanged(design) else realize(design).filter
    except TargetError:
        return design.filter


def _get_band_spec(design: Design) -> BandSpec | ResamplerSpec | None:
    """Return the mask of the whole chain, if it has one."""
    recipe = design.active[0][0] if len(design.active) == 1 else None
    spec = design.spec or (recipe and (recipe.drawn_mask or (design.filter.is_multirate and recipe.spec)))
    return spec if isinstance(spec, BandSpec | ResamplerSpec) else None


type _BandFigures = tuple[float | None, float | None, float | None]
"""The ripple and the attenuation in dB, and the maximum passband group delay in samples."""


def _measure_bands(filter: Filter, spec: BandSpec | ResamplerSpec) -> _BandFigures:
    compliance = spec.check(filter)
    grids = (
        make_frequency_grid(filter, *span, count=32) for span in spec.passbands_hz(filter.sample_rate_hz)
    )
    delay_samples = max(find_maximum(filter.group_delay_samples, grid).value for grid in grids)
    attenuation_db = compliance.attenuation_db
    return compliance.ripple_db, attenuation_db if math.isfinite(attenuation_db) else None, delay_samples


def _measure_lobes(filter: Filter) -> _BandFigures:
    if not filter.sampling.is_complete:
        return None, None, None
    grid_hz = make_frequency_grid(filter, count=_GRID_POINT_COUNT)
    gains_db = filter.gain_db(grid_hz)
    peak_db = find_maximum(filter.gain_db, grid_hz, gains_db).value
    # The magnitude is even about 0 Hz and Nyquist, so each is an extremum.
    slopes = np.diff(np.pad(gains_db, 1, mode="reflect"))
    is_minimum, is_maximum = (slopes[:-1] <= 0) & (slopes[1:] >= 0), (slopes[:-1] > 0) & (slopes[1:] <= 0)
    is_passband = gains_db > min(peak_db, 0) - _STOPBAND_DEPTH_DB

    def select_neighbourhood(index: int) -> Floats:
        return grid_hz[max(index - 1, 0) : index + 2]

    ripple_db, attenuation_db = 0.0, None
    if len(troughs := np.flatnonzero(is_minimum & is_passband)):
        lowest = troughs[gains_db[troughs].argmin()]
        ripple_db = peak_db - find_minimum(filter.gain_db, select_neighbourhood(lowest)).value
    if len(lobes := np.flatnonzero(is_maximum & ~is_passband & (gains_db > peak_db - _NUMERIC_FLOOR_DB))):
        highest = lobes[gains_db[lobes].argmax()]
        attenuation_db = -find_maximum(filter.gain_db, select_neighbourhood(highest)).value
    # The delay often peaks at the band edge, which lies between two grid points.
    margins_db = gains_db - (peak_db + min(HALF_POWER_DB, -ripple_db - 1e-9))
    before = np.flatnonzero(margins_db[:-1] * margins_db[1:] < 0)
    fractions = margins_db[before] / (margins_db[before] - margins_db[before + 1])
    passband_hz = np.concatenate(
        [grid_hz[margins_db >= 0], grid_hz[before] + fractions * np.diff(grid_hz)[before]]
    )
    return ripple_db, attenuation_db, float(filter.group_delay_samples(passband_hz).max(initial=-math.inf))
