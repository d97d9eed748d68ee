"""Loads the arrays of NumPy and MAT-files, for signals and for coefficients. Nothing is ever unpickled.

A `SpecError` continues a sentence that starts with the file's name. For a damaged file, the libraries'
own exceptions pass through.
"""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from enum import Enum, auto
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from dspcore.io.errors import ContentError, ErrorCode

_MAX_STRUCT_DEPTH = 6
_MAX_ELEMENT_DEPTH = 64
_MAT_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR_CLASS, _SPARSE_CLASS, _LAST_NUMERIC_CLASS = 4, 5, 15
_COMPLEX_FLAG = 0x800


class Unloaded(Enum):
    """The placeholder for an array that is not loaded."""

    PICKLE = auto()
    MATLAB_OBJECT = auto()


class LoadLimits(NamedTuple):
    byte_count: int
    """After decompression."""
    array_count: int

    def validate_size(self, byte_count: int, array_count: int = 0) -> None:
        if byte_count > self.byte_count or array_count > self.array_count:
            raise ContentError(
                ErrorCode.LIMIT,
                f"exceeds the limit of {self.byte_count / 2**30:g} GB or {self.array_count:,} arrays. "
                "Save the array that is needed by itself, or as CSV.",
            )


def load_npy(file: IO[bytes], *, memory_map: bool = False) -> Any:
    """Return the array, or `Unloaded.PICKLE`. A memory map needs a named file."""
    file.seek(0)
    with warnings.catch_warnings(action="ignore"):
        is_version_1 = npy.read_magic(file) == (1, 0)
        if (npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0)(file)[2].hasobject:
            return Unloaded.PICKLE
        file.seek(0)
        return np.load(Path(file.name), "r") if memory_map else np.load(file)


def load_npz(file: IO[bytes], limits: LoadLimits) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        # NumPy uses no other compression, and zipfile bounds the output of only these two.
        methods = {member.compress_type for member in members}
        if not members or not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise ContentError(
                ErrorCode.UNSUPPORTED,
                "is a zip archive that NumPy did not write. If it is a spreadsheet, save it as CSV.",
            )
        limits.validate_size(sum(member.file_size for member in members), len(members))
        return {member.filename.removesuffix(".npy"): load_npy(archive.open(member)) for member in members}


def load_mat(file: IO[bytes], limits: LoadLimits) -> dict[str, Any]:
    """Return the variables, with dotted names for the fields of structs.

    Those of version 7.3 are h5py datasets, which are read on demand while `file` is open.
    """
    is_hdf5 = file.read(_MAT_HEADER_BYTES)[124:] in (b"\0\2IM", b"\2\0MI")
    if is_hdf5:
        try:
            import h5py
        except ModuleNotFoundError as error:
            raise ContentError(
                ErrorCode.UNSUPPORTED,
                "is a MAT-file of version 7.3, which needs h5py, and h5py has no build for Python 3.15 yet. "
                "In MATLAB, save it again with -v7, or run DSP Workbench on Python 3.14.",
            ) from error
        return dict(_flatten_hdf5_group("", h5py.File(file)))

    from scipy.io import loadmat

    limits.validate_size(file.seek(0, io.SEEK_END))
    file.seek(0)
    _validate_mat_elements(file.read(), limits)
    file.seek(0)
    variables: dict[str, Any] = {}
    for name, value in loadmat(file).items():
        if not name.startswith("__"):
            variables.update(_flatten_variable(name, value))
    return variables


def _flatten_variable(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield the arrays inside structs and cell arrays. Sparse matrices are skipped."""
    if not isinstance(value, np.ndarray) or depth > _MAX_STRUCT_DEPTH:
        return
    if type(value) is not np.ndarray:
        yield name, Unloaded.MATLAB_OBJECT
    elif value.dtype.names or value.dtype.kind == "O":
        for number, item in enumerate(value.flat, 1):
            prefix = name if value.size == 1 else f"{name}{{{number}}}"
            fields = {f"{prefix}.{field}": item[field] for field in value.dtype.names or ()}
            for member_name, member in (fields or {prefix: item}).items():
                yield from _flatten_variable(member_name, member, depth + 1)
    else:
        yield name, value


def _flatten_hdf5_group(prefix: str, group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        # Links and external storage could read other files.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if "MATLAB_object_decode" in item.attrs:
            yield prefix + name, Unloaded.MATLAB_OBJECT
        elif {"MATLAB_empty", "MATLAB_sparse"} & set(item.attrs):
            continue
        elif isinstance(item, h5py.Group):
            if prefix.count(".") < _MAX_STRUCT_DEPTH:
                yield from _flatten_hdf5_group(f"{prefix}{name}.", item)
        elif item.external or item.is_virtual or item.dtype.kind == "O":
            continue
        elif item.attrs.get("MATLAB_class") != b"char":
            yield prefix + name, item
        elif item.size < 100:
            yield prefix + name, np.array(["".join(map(chr, item[()].flat))])


def _validate_mat_elements(content: bytes, limits: LoadLimits) -> None:
    """SciPy's compiled reader trusts the tags of a level 5 file, so a damaged one can crash the process.

    The layout is that of MathWorks, "MAT-File Format".
    """
    if 0 in content[:4]:
        return  # Level 4 has no tags.
    order, byte_count, array_count = "<" if content[126:128] == b"IM" else ">", 0, 0
    for kind, body in _iterate_elements(memoryview(content)[_MAT_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, limits.byte_count - byte_count + 1))
        limits.validate_size(byte_count := byte_count + len(body))
        for element in _iterate_elements(body, order) if kind == _COMPRESSED else [(kind, body)]:
            for _ in _iterate_matrices(*element, order):
                limits.validate_size(byte_count, array_count := array_count + 1)


def _iterate_elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        if kind >> 16:
            # A small element packs its size, its type and up to four bytes into the tag.
            kind, size, position = kind & 0xFFFF, kind >> 16, position - 4
        if (end := position + 8 + size) > len(content):
            raise ValueError("it ends within a variable")
        yield kind, content[position + 8 : end]
        position = end if kind == _COMPRESSED else end + -end % 8


def _iterate_matrices(kind: int, body: memoryview, order: str, depth: int = 0) -> Iterator[memoryview]:
    """Yield an element and the members of its cells and structs. Raises `ValueError` if malformed."""
    yield body
    if kind in _PLAIN_TYPES or (kind == _MATRIX and not body):
        return
    parts = _iterate_elements(body, order)
    leading = list(islice(parts, 8)) if kind == _MATRIX and depth < _MAX_ELEMENT_DEPTH else []
    if not leading or len(leading[0][1]) != 8:
        raise ValueError("a variable has an invalid tag")
    flags = struct.unpack_from(f"{order}I", leading[0][1])[0]
    if (array_class := flags & 0xFF) <= _CHAR_CLASS and len(leading) > 1:
        # Cells, structs and text are allocated from their dimensions alone.
        shape = struct.unpack_from(f"{order}{min(len(leading[1][1]) // 4, 32)}I", leading[1][1])
        if math.prod(shape) > max(len(body), 2**16):
            raise ValueError("an array is larger than its content")
    if _CHAR_CLASS <= array_class <= _LAST_NUMERIC_CLASS:
        # The flags, dimensions and name, a sparse matrix's two indexes, and the real and imaginary parts.
        part_count = 4 + 2 * (array_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
        if len(leading) != part_count or any(part_kind not in _PLAIN_TYPES for part_kind, _ in leading):
            raise ValueError("an array has invalid parts")
    else:
        for part in chain(leading, parts):
            yield from _iterate_matrices(*part, order, depth + 1)
