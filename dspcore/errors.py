"""The library's errors. Each message is shown to the user, and states the cause and the remedy."""

from os import PathLike


class DspError(ValueError):
    """Base class of the errors raised for invalid input.

    Args:
        message: The message shown to the user.
        field: The name of the invalid argument, or None.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class SpecError(DspError):
    """An argument is out of range, or conflicts with another argument."""


class FileError(DspError):
    """A file cannot be read or written.

    Args:
        path: The file's path.
        cause: The message without the path.
        field: The name of an argument that would resolve the error, or None.
    """

    def __init__(self, path: str | PathLike[str], cause: str, field: str | None = None) -> None:
        super().__init__(f"{path}: {cause}", field)
        self.path = path
        self.cause = cause

    def __reduce__(self) -> tuple[type[FileError], tuple[object, ...]]:
        return FileError, (self.path, self.cause, self.field)


class TargetError(DspError):
    """The target's structure and arithmetic cannot represent the filter, or violate its spec."""


class CancelledError(Exception):
    """Raised by a progress callback to cancel an operation. No output file is written."""
