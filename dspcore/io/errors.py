"""The reasons for which a reader rejects the content of a file."""

from enum import Enum, auto

from dspcore.errors import SpecError


class ErrorCode(Enum):
    EMPTY = auto()
    SYNTAX = auto()
    MISSING = auto()
    SHAPE = auto()
    UNSUPPORTED = auto()
    DAMAGED = auto()
    TRUNCATED = auto()
    LIMIT = auto()
    NO_DATA = auto()
    NOT_A_NUMBER = auto()
    OUT_OF_RANGE = auto()
    ZERO_NUMERATOR = auto()
    AMBIGUOUS = auto()
    CELL_COUNT = auto()
    CHANNELS_IN_ROWS = auto()
    INTERLEAVED = auto()
    MULTIPLE_TABLES = auto()
    NOT_A_RESPONSE = auto()
    NO_FILTER = auto()
    NOT_SERIES = auto()
    OUTSIDE_DIRECTORY = auto()


class ContentError(SpecError):
    """Callers get it as the `__cause__` of a `FileError`, whose message has the file's name before `cause`.

    `value` is the exceeded limit, or the offending name, token or shape.
    """

    def __init__(
        self,
        code: ErrorCode,
        cause: str,
        field: str | None = None,
        *,
        value: object = None,
        line: int | None = None,
    ) -> None:
        super().__init__(cause if line is None else f"Line {line}: {cause}", field)
        self.code, self.value, self.line = code, value, line
