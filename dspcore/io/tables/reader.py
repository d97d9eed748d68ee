"""Recognizes a table's format, and opens it with a reader that is imported only then."""

import re
import warnings
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from dspcore.errors import CancelledError, DspError, FileError, SpecError
from dspcore.filesystem import PathName, format_os_error
from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.tables.options import BINARY_TABLE_SUFFIXES, WORKBOOK_SUFFIXES, ReadRequest, TableOptions
from dspcore.io.tables.table import ColumnRole, Table, format_list
from dspcore.io.text import decode_text, is_binary_text
from dspcore.progress import Progress, ignore_progress


@dataclass(frozen=True)
class BinaryFormat:
    title: str
    reader: str
    """A module of this package, and its function."""
    signature: bytes
    """A pattern for the first bytes of the file."""
    suffixes: tuple[str, ...] = ()
    """If the signature is shared with other formats, the file must also have one of these."""


_BINARY_FORMATS = (
    BinaryFormat("NumPy array", "variables.read_npy", rb"\x93NUMPY"),
    BinaryFormat("NumPy archive", "variables.read_npz", rb"PK", (".npz",)),
    BinaryFormat("MAT-file", "variables.read_mat", rb"MATLAB \d\.\d MAT-file"),
    BinaryFormat("MAT-file", "variables.read_mat", rb".{0,3}\0|.{126}(?:IM|MI)", (".mat",)),
    BinaryFormat("EDF recording", "edf_files.read_edf", rb"0 {7}[^\n]{160}\d\d.\d\d.\d\d"),
    BinaryFormat("BDF recording", "edf_files.read_edf", rb"\xffBIOSEMI"),
    BinaryFormat("TDMS file", "tdms_files.read_tdms", rb"TDSm"),
    BinaryFormat("Workbook", "workbooks.read_workbook", rb"PK|\xd0\xcf\x11\xe0", WORKBOOK_SUFFIXES),
    BinaryFormat("Workbook", "workbooks.read_workbook", rb"PK\x03\x04.{26}\[Content_Types\]"),
)


def identify_binary_format(path: PathName, start: bytes) -> BinaryFormat | None:
    """Return the format of a file that begins with `start`, or None if it is text or unknown."""
    suffix = Path(path).suffix.lower()
    for candidate in _BINARY_FORMATS:
        if re.match(candidate.signature, start, re.DOTALL) and suffix in (candidate.suffixes or (suffix,)):
            return candidate
    return None


def read_table(
    path: PathName,
    options: TableOptions | None = None,
    *,
    scratch_directory: PathName | None = None,
    progress: Progress = ignore_progress,
) -> Table:
    """Raises `FileError`. Its `field`, if set, is the option that would resolve the error."""
    table = _read_any_format(path, ReadRequest(options or TableOptions(), scratch_directory, progress))
    if mentions := [column.mention for column in table.columns if column.role is ColumnRole.STEPWISE]:
        table.notes.append(
            f"Not filtered, as steps between a few levels may be codes: {format_list(mentions)}. "
            "If that is a signal, choose the columns to filter."
        )
    return table


def _read_any_format(path: PathName, request: ReadRequest) -> Table:
    try:
        with Path(path).open("rb") as file:
            format = identify_binary_format(path, start := file.read(256))
            file.seek(0)
            if format is not None:
                return _read_binary(format, file, request)
            if Path(path).suffix.lower() in BINARY_TABLE_SUFFIXES and is_binary_text(decode_text(start)):
                raise ContentError(
                    ErrorCode.UNSUPPORTED,
                    "is not in the format that its suffix implies. Copy or save it again.",
                )
            if Path(path).suffix.lower() == ".mat" and start.startswith(b"# Created by Octave"):
                raise ContentError(
                    ErrorCode.UNSUPPORTED, "is in Octave's text format. Save it again with save -v7."
                )
            if request.options.dataset is not None:
                raise SpecError("is text, which has no datasets. Omit the dataset.", "dataset")
            from dspcore.io.tables.text_reader import read_text_table

            return read_text_table(file, request)
    except SpecError as error:
        raise FileError(path, str(error), error.field) from error
    except UnicodeError as error:
        raise FileError(path, f"is not valid in the given encoding: {error}.", "encoding") from error
    except OSError as error:
        raise FileError(path, f"cannot be read: {format_os_error(error)}.") from error


def _read_binary(format: BinaryFormat, file: BinaryIO, request: ReadRequest) -> Table:
    module, function = format.reader.split(".")
    try:
        read = getattr(import_module(f"{__package__}.{module}"), function)
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            table: Table = read(file, request)
    except DspError, CancelledError, KeyboardInterrupt, SystemExit:
        raise
    except ImportError as error:
        raise ContentError(
            ErrorCode.UNSUPPORTED, f"needs a library that does not load here ({error}). Save it as CSV."
        ) from error
    except BaseException as error:
        # Each library raises errors of many types for a damaged file, and a panic in Rust is no Exception.
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise ContentError(
            ErrorCode.DAMAGED, f"is damaged or unusual ({format.title}: {reason}). Copy or save it again."
        ) from error
    table.description = format.title
    messages = (str(warning.message)[:200] for warning in caught if issubclass(warning.category, UserWarning))
    table.notes += dict.fromkeys(messages)
    return table
