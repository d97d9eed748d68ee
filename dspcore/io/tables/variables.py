"""Reads the signals and their sample rate from the arrays of NumPy and MAT-files."""

from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dspcore.io.array_files import LoadLimits, Unloaded, load_mat, load_npy, load_npz
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.datasets import REAL_KINDS, Channels, read_channels
from dspcore.io.tables.options import MAX_COLUMN_COUNT, MAX_LOADED_BYTES, ReadRequest
from dspcore.io.tables.stated_rate import parse_stated_rates
from dspcore.io.tables.table import Table

_LIMITS = LoadLimits(MAX_LOADED_BYTES, array_count=10**6)
_WINDOW_BYTES = 2**23


def read_mat(file: BinaryIO, request: ReadRequest) -> Table:
    return read_channels(_find_channels(load_mat(file, _LIMITS)), request)


def read_npz(file: BinaryIO, request: ReadRequest) -> Table:
    return read_channels(_find_channels(load_npz(file, _LIMITS)), request)


def read_npy(file: BinaryIO, request: ReadRequest) -> Table:
    """Channels are the fields of a list of records, or run along the shorter side of a matrix."""
    if (array := load_npy(file, memory_map=True)) is Unloaded.PICKLE:
        raise ContentError(ErrorCode.UNSUPPORTED, "holds Python objects. Save an array of real numbers.")
    shape, fields = array.shape, array.dtype.names or ()
    kinds = {array.dtype[name].kind for name in fields} or {array.dtype.kind}
    frame_bytes = array.nbytes // max((1, *shape))
    del array
    if not kinds <= set(REAL_KINDS):
        raise ContentError(
            ErrorCode.UNSUPPORTED,
            f"holds {'complex numbers' if 'c' in kinds else 'dates or text'}. Save real numbers.",
        )
    if not 1 <= len(shape) <= (1 if fields else 2) or min(shape) < 1:
        raise ContentError(
            ErrorCode.UNSUPPORTED,
            f"holds an array of shape {shape}. Save one shaped (samples,) or (samples, channels).",
        )

    @lru_cache(1)
    def map_file(window_index: int) -> Any:
        """Replacing the mapping for each window releases its pages, which bounds the resident memory."""
        return np.asarray(load_npy(file, memory_map=True))

    def read_block(start: int, stop: int) -> list[NDArray[Any]]:
        mapped = map_file(start * frame_bytes // _WINDOW_BYTES)
        return [mapped[name][start:stop] for name in fields] or _slice_channels(mapped, start, stop)

    names = fields or [""] * min(min(shape) if len(shape) == 2 else 1, MAX_COLUMN_COUNT + 1)
    channels = Channels(title="array", names=names, frames=max(shape), read=read_block)
    table = read_channels([channels], request)
    table.is_transposed = shape[-1] > shape[0]
    return table


def _find_channels(variables: Mapping[str, Any]) -> Iterator[Channels]:
    settings: dict[str, list[str]] = {}
    arrays, unreadable, rate_names = {}, [], []
    loaded = {name: value for name, value in variables.items() if not isinstance(value, Unloaded)}
    if not loaded and Unloaded.MATLAB_OBJECT in variables.values():
        raise ContentError(
            ErrorCode.UNSUPPORTED,
            "holds only MATLAB objects, such as a table or timeseries, which other programs cannot read. "
            "Save plain arrays, or use writetable to make a CSV file.",
        )
    texts = {name: " ".join(value.flat[:100]) for name, value in loaded.items() if value.dtype.kind == "U"}
    for name, value in loaded.items():
        if name in texts or not value.size:
            continue
        struct_name, _, field = name.rpartition(".")
        if value.dtype.kind not in REAL_KINDS:
            unreadable += [f"{name!r} is complex"] * (value.size > 1 and value.dtype.kind == "c")
        elif value.size == 1:
            # BIOPAC gives the unit of `isi` in `isi_units`.
            line = f"{field} = {np.asarray(value).item():.15g} {texts.get(f'{name}_units', '')}"
            settings.setdefault(struct_name, []).append(line)
            rate_names += [name, f"{name}_units"] if parse_stated_rates([line]) else []
        elif value.ndim > 2:
            unreadable.append(f"{name!r} has {value.ndim} dimensions")
        else:
            arrays[name] = value
    if unreadable and not arrays:
        raise ContentError(
            ErrorCode.UNSUPPORTED,
            f"holds no vector or matrix of real numbers: {unreadable[0]}. Save one that is.",
        )
    file_rates = parse_stated_rates(line for lines in settings.values() for line in lines)
    carried_names = {*arrays, *rate_names}
    metadata = [MetadataItem("variable", f"the variable {n!r}") for n in variables if n not in carried_names]
    for name, array in arrays.items():
        frames, struct_name = max(array.shape), name.rpartition(".")[0]
        width = min(array.size // frames, MAX_COLUMN_COUNT + 1)
        yield Channels(
            title=name,
            names=[name] if width == 1 else [f"{name} {number + 1}" for number in range(width)],
            frames=frames,
            read=partial(_slice_channels, array),
            rates=tuple(parse_stated_rates(settings.get(struct_name, [])) or file_rates),
            metadata=metadata,
        )


def _slice_channels(array: Any, start: int, stop: int) -> list[NDArray[Any]]:
    """The longer axis is time."""
    if array.ndim == 1:
        return [array[start:stop]]
    return list(array[start:stop].T if array.shape[0] >= array.shape[1] else array[:, start:stop])
