"""The default axis ranges. They are rounded, so that small edits do not change them."""

import math
from functools import lru_cache

import numpy as np

from dspcore import DelayLine, Design, Fir, Recipe, Stability
from dspcore.analysis.envelope import Quantity, compute_envelope
from dspcore.arrays import Floats
from workbench.editors.registry import make_editors
from workbench.plots.axis import Range

_MAX_RANGE_DB = 100
_INFINITE_PEAK_DB = 60
"""A pole on the unit circle has an infinite peak, so the range ends this far above the median gain."""
_PASSBAND_DB = 3.0
_FIR_LOBES = 20
"""For an FIR filter, the range starts about a decade below the frequency of this many lobes."""


def compute_frequency_range(design: Design, *, log: bool) -> Range:
    """Return the range up to the higher Nyquist: if `log`, from a decade below the lowest edge or pole."""
    rate_hz = max(design.sample_rate_hz, design.filter.output_rate_hz)
    if not log:
        return 0.0, rate_hz / 2
    features = []
    for part in design.filter.segments:
        features += [part.sample_rate_hz / line.order for line in part.get_stages(DelayLine)]
        features += [_FIR_LOBES * part.sample_rate_hz / max(fir.order, 1) for fir in part.get_stages(Fir)]
    editors = make_editors(design)
    for editor, filter in zip(editors, design.member_filters, strict=True):
        poles = (pole for section in filter.sections for pole in section.poles().tolist())
        features += editor.get_edges_hz() or [
            abs(1 - pole) * filter.sample_rate_hz / math.tau for pole in poles
        ]
    lowest = min([rate_hz / 100, *(feature for feature in features if feature > rate_hz * 1e-9)])
    is_equalizer = all(editor.is_equalizer for editor in editors)
    return 10.0 ** math.floor(math.log10(lowest / (2 if is_equalizer else 5))), rate_hz / 2


def compute_gain_range(design: Design, gains_db: Floats) -> Range:
    """`gains_db` has the gain at equally spaced x positions, followed by the peak gain."""
    # np.percentile is slow for a drag, and its first call imports numpy.ma.
    sorted_db = np.sort(gains_db)
    low, median, peak = (
        float(sorted_db[round(fraction * (len(sorted_db) - 1))]) for fraction in (0.02, 0.5, 1)
    )
    handles = (handle for editor in make_editors(design) for handle in editor.get_handles())
    levels = [handle.gain_db for handle in handles if handle.gain_db is not None]
    if peak > median + _INFINITE_PEAK_DB and design.filter.stability is not Stability.STABLE:
        peak = median + _INFINITE_PEAK_DB
    upper = max([min(peak, median + 200, 200), *levels])
    floor = max(low, upper - _MAX_RANGE_DB)
    min_level_db = min(levels, default=0.0)
    lower = min_level_db - 25 if min_level_db < -30 else min(floor, min_level_db, upper - 1)
    padding = max((upper - lower) / 16, 3)
    step = 10 if upper - lower > 40 else 5
    return math.floor((lower - padding * (lower > -30)) / step) * step, math.ceil((upper + padding) / 5) * 5


@lru_cache(maxsize=1)
def compute_passband_ranges(design: Design, recipe: Recipe, *, log: bool) -> tuple[Range, Range]:
    """Return the frequency and gain ranges of the mask's passband or, with no mask, of the top 3 dB."""
    min_hz, max_hz = compute_frequency_range(design, log=log)
    rate_hz = next((filter for own, filter in design.results if own == recipe), design.filter).sample_rate_hz
    if (mask := recipe.drawn_mask) is not None:
        spans, depth = mask.passbands_hz(rate_hz), mask.ripple_db
        peak = mask.find_reference_db(dict(design.results).get(recipe, design.filter))
        low, high = spans[0][0], spans[-1][1]
    else:
        curve = compute_envelope(design.filter, Quantity.GAIN_DB)
        peak, depth = float(curve.upper.max()), _PASSBAND_DB
        passing = np.flatnonzero(curve.upper >= peak - depth)
        low, high = curve.frequencies_hz[np.clip([passing[0] - 1, passing[-1] + 1], 0, len(curve.upper) - 1)]
    low = max(low, min_hz)
    if log:
        padding = (high / low) ** 0.06
        frequencies = max(low / padding, min_hz), min(high * padding, max_hz)
    else:
        padding = (high - low) * 0.06
        frequencies = max(low - padding, min_hz), min(high + padding, max_hz)
    return frequencies if low < high else (min_hz, max_hz), (peak - 1.6 * depth, peak + 0.4 * depth)
