"""Coefficients in MAT-files and in NumPy's .npy and .npz files."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from dspcore.errors import DspError
from dspcore.filters import Stage
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.formats.importers.assembly import assemble_stages
from dspcore.formats.importers.context import MAX_TOKEN_COUNT, ImportContext
from dspcore.formats.importers.numbers import parse_literal
from dspcore.formats.importers.result import Topic
from dspcore.formats.importers.variables import Variable
from dspcore.io.array_files import LoadLimits, Unloaded, load_mat, load_npy, load_npz
from dspcore.io.errors import ContentError, ErrorCode

_LIMITS = LoadLimits(byte_count=2**29, array_count=2000)
_SMALL_ARRAY_SIZE = 5000


def can_read(content: bytes) -> bool:
    return content.startswith((np.lib.format.MAGIC_PREFIX, b"PK\x03\x04")) or _is_mat(content)


def read(content: bytes, context: ImportContext) -> list[Stage]:
    file = io.BytesIO(content)
    context.summary[Topic.FORMAT] = "MAT-file" if _is_mat(content) else "NumPy file"
    try:
        with warnings.catch_warnings(action="ignore"):
            if _is_mat(content):
                arrays = load_mat(file, _LIMITS)
            else:
                arrays = load_npz(file, _LIMITS) if content.startswith(b"PK") else {"": load_npy(file)}
            variables = list(_convert_arrays(arrays))
    except DspError as error:
        raise DspError(f"The file {error}") from error
    except Exception as error:
        # The libraries raise errors of many types for a damaged file.
        raise DspError(f"The {context.summary[Topic.FORMAT]} is damaged or truncated.") from error
    if any(array is Unloaded.MATLAB_OBJECT for array in arrays.values()) and all(
        variable.values.size <= 1 for variable in variables
    ):
        raise DspError(
            "The file holds a MATLAB object. Export the filter's coefficients, SOS and G, instead."
        )
    return assemble_stages(variables, context)


def _is_mat(content: bytes) -> bool:
    return content[126:128] in (b"IM", b"MI") and b"MAT" in content[:40]


def _convert_arrays(arrays: dict[str, Any]) -> Iterator[Variable]:
    value_count = 0
    for path, array in arrays.items():
        if array is Unloaded.PICKLE:
            raise DspError(
                "holds pickled Python objects, which can run code and are never loaded. Save the "
                "coefficients as plain arrays or, from pyfda, save the filter as JSON."
            )
        if array is Unloaded.MATLAB_OBJECT:
            continue
        name, is_text = path.replace(".", "_"), array.dtype.kind == "U"
        max_size = MAX_TOKEN_COUNT if is_text else MAX_TAP_COUNT
        if array.size > (limit := max_size if value_count < 2 * MAX_TAP_COUNT else _SMALL_ARRAY_SIZE):
            # A saved workspace often holds signals as well as the filter, so the error is deferred.
            message = f"{name or 'array'!r} has {array.size:,} values; the limit is {limit:,}."
            yield Variable.from_error(name, ContentError(ErrorCode.LIMIT, message, value=limit))
            continue
        value_count += array.size
        if is_text:
            # pyfda saves its numbers as text.
            numbers = [parse_literal(text.strip(" \0")) for text in array.ravel().tolist()]
            is_numeric = None not in numbers and array.shape != (1,)  # That is the shape of a MATLAB string.
            yield Variable.from_values(name, np.array(numbers).reshape(array.shape) if is_numeric else [])
        else:
            # HDF5 stores MATLAB's dimensions in reverse order.
            values = array if isinstance(array, np.ndarray) else np.transpose(array[()])
            yield Variable.from_values(name, values if array.dtype.kind in "iufc" else [])
