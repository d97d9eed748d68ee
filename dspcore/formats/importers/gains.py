"""Gains that a file stores separately from its coefficients."""

import math
from itertools import zip_longest

from dspcore.errors import DspError
from dspcore.filters import Biquad, Fir, Stage
from dspcore.formats.importers.context import ImportContext
from dspcore.formats.importers.plausibility import approximate_peak_db
from dspcore.formats.importers.result import WarningCode
from dspcore.formats.importers.transfer_functions import merge_gains
from dspcore.formats.importers.variables import Variable
from dspcore.units import format_count

_UNITY_TOLERANCE_DB = 0.1
_MAX_LISTED_NAME_COUNT = 4


def apply_scale_values(stages: list[Stage], variable: Variable, context: ImportContext) -> list[Stage]:
    """Apply one overall gain, or a gain for each section and optionally an output gain."""
    gains = variable.get_real_values().ravel().tolist()
    if len(gains) not in (1, len(stages), len(stages) + 1) or not all(gains):
        raise DspError(
            f"There are {format_count(len(stages), 'section')}, so {variable.label} must hold 1, "
            f"{len(stages)} or {len(stages) + 1} gains, none of them 0. "
            f"Got {len(gains)}{'' if all(gains) else ', with a 0'}."
        )
    if len(gains) == 1:
        context.resolve_gain(f"{gains[0]:.12g} from {variable.label}, multiplied in")
        return merge_gains([Biquad(gains[0]), *stages])
    context.resolve_gain(f"the {len(gains)} values of {variable.label}, all multiplied in")
    pairs = zip_longest(map(Biquad, gains), stages)
    return merge_gains([stage for pair in pairs for stage in pair if stage is not None])


def apply_matching_gain(
    stages: list[Stage], variables: list[Variable], context: ImportContext
) -> list[Stage]:
    """Apply a gain outside a known layout, only if it makes the peak 0 dB or every b0 is 1."""
    gains = {
        variable: gain for variable in variables if (gain := _compute_total_gain(variable, len(stages))) != 1
    }
    if not gains or not all(isinstance(stage, Biquad | Fir) for stage in stages):
        return stages
    ratios = [(s.row[:3], s.row[3:]) for s in stages if isinstance(s, Biquad)]
    is_monic = len(ratios) == len(stages) and all(abs(b[0]) == 1 for b, _ in ratios)
    peak_db = approximate_peak_db([*ratios, *((s.taps, (1.0,)) for s in stages if isinstance(s, Fir))])
    if abs(peak_db) < _UNITY_TOLERANCE_DB:
        return stages
    for variable, gain in gains.items():
        # mkfilter's programs, among others, divide by their gain.
        for factor, verb in ((gain, "multiplied by"), (1 / gain, "divided by")):
            if abs(peak_db + 20 * math.log10(abs(factor))) < _UNITY_TOLERANCE_DB:
                context.resolve_gain(f"{verb} {variable.label}, {gain:.12g}, which makes the peak 0 dB")
                return merge_gains([Biquad(factor), *stages])
    variable, gain = next(iter(gains.items()))
    # If every b0 is 1, the gain is stored separately.
    if is_monic and len(gains) == 1 and not variable.stem and abs(gain) < 1:
        return apply_scale_values(stages, variable, context)
    names = ", ".join(variable.label for variable in list(gains)[:_MAX_LISTED_NAME_COUNT])
    context.warn(
        WarningCode.OMITTED, f"Not applied, since nothing identifies it as this filter's gain: {names}."
    )
    return stages


def _compute_total_gain(variable: Variable, section_count: int) -> float:
    """Return the product of an overall gain or of per-section gains, or 1 if `variable` is neither."""
    if variable.values.dtype.kind != "f" or variable.values.size not in (1, section_count, section_count + 1):
        return 1.0
    gain: float = math.prod(variable.values.ravel().tolist())
    return gain if 1e-100 < abs(gain) < 1e100 else 1.0
