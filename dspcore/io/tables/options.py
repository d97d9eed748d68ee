"""The options, suffixes and limits of the table readers."""

from dataclasses import dataclass

from dspcore.filesystem import PathName
from dspcore.io.text import validate_encoding
from dspcore.progress import Progress
from dspcore.validation import validate_name

WRITABLE_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".lvm", ".log", ".asc", ".prn", ".npy")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
READ_ONLY_TABLE_SUFFIXES = (*WORKBOOK_SUFFIXES, ".mat", ".npz", ".tdms")
EDF_SUFFIXES = (".edf", ".bdf")
BINARY_TABLE_SUFFIXES = READ_ONLY_TABLE_SUFFIXES + EDF_SUFFIXES
TABLE_SUFFIXES = WRITABLE_TABLE_SUFFIXES + BINARY_TABLE_SUFFIXES

MAX_COLUMN_COUNT = 1024
MAX_LINE_LENGTH = 2**17
MAX_LOADED_BYTES = 2**30
"""For the formats whose libraries load a whole sheet or variable into memory."""
MAX_MAGNITUDE = 1e100
"""Keeps the squares in a spectrum inside float64."""

TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DECIMAL_MARKS = {"point": ".", "comma": ","}
NO_TIME_COLUMN = "none"


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """An option that is None is inferred from the content. A column is a name, or a number from 1."""

    time_column: str | int | None = None
    time_unit: str | None = None
    columns: tuple[str | int, ...] | None = None
    """The columns to filter. The others are copied."""
    dataset: str | None = None
    """The sheet, variable or group of channels, in a file that has several."""
    decimal_mark: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            validate_name(self.time_unit, TIME_UNITS, "time_unit")
        if self.decimal_mark is not None:
            validate_name(self.decimal_mark, DECIMAL_MARKS, "decimal_mark")
        validate_encoding(self.encoding)


@dataclass(frozen=True)
class ReadRequest:
    """The arguments that every format's reader takes beside the file."""

    options: TableOptions
    scratch_directory: PathName | None
    progress: Progress
