"""Filters given as zeros, poles and gain."""

import numpy as np

from dspcore.arrays import Complexes
from dspcore.errors import DspError
from dspcore.filters import Stage
from dspcore.formats.importers.context import ImportContext
from dspcore.formats.importers.grouping import FilterVariables
from dspcore.formats.importers.result import WarningCode
from dspcore.formats.importers.transfer_functions import build_root_stages
from dspcore.formats.importers.variables import Content, Variable


def build_named_root_stages(group: FilterVariables, context: ImportContext) -> list[Stage]:
    def get_roots(content: Content) -> Complexes:
        values = group.parts[content].get_valid_values() if content in group.parts else np.empty((0, 0))
        if values.shape[1] == 2 < len(values) + 1 and not np.iscomplexobj(values):
            # Two columns are the real and imaginary parts.
            values = values[:, 0] + 1j * values[:, 1]
        return values.ravel().astype(np.complex128)

    gain = group.parts.get(Content.GAIN) or group.parts.get(Content.SCALE)
    gains = np.trim_zeros(gain.get_real_values().ravel(), "b").tolist() if gain else [1.0]
    if len(gains) != 1:
        raise DspError(
            f"Zeros and poles need one nonzero gain, got {len(gains)}. If it is 0, print more digits."
        )
    context.resolve_gain(f"{gains[0]:.12g}, from {gain.label}" if gain else "none is stated, so it is 1")
    if Content.ZEROS not in group.parts:
        context.warn(WarningCode.AMBIGUOUS, "There are poles but no zeros.")
    return build_root_stages(get_roots(Content.ZEROS), get_roots(Content.POLES), gains[0], context)


def has_packed_roots(variable: Variable) -> bool:
    """Three rows or columns, as pyfda writes them: zeros, poles, and the gain followed by padding."""
    values = variable.values
    return _is_packed(values) or _is_packed(values.T) or (np.iscomplexobj(values) and 3 in values.shape)


def build_packed_root_stages(variable: Variable, context: ImportContext) -> list[Stage]:
    values = variable.get_valid_values()
    rows = values.T if _is_packed(values.T) or len(values) != 3 else values
    if len(rows) != 3 or not rows.size:
        raise DspError(
            f"Zeros, poles and gain need 3 rows or columns, but {variable.label} is {values.shape}."
        )
    zeros, poles, gains = rows.astype(np.complex128)
    context.resolve_gain(f"{gains[0].real:.12g}, from the third row or column")
    return build_root_stages(zeros, poles, gains[0].real, context)


def _is_packed(rows: np.ndarray) -> bool:
    return len(rows) == 3 and rows.size > 3 and bool(rows[2, 0]) and not rows[2, 1:].any()
