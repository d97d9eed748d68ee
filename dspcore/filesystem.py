"""Reading with a size limit, and atomic writing."""

import contextlib
import os
import re
import stat
import sys
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from dspcore.errors import FileError

PathName = str | os.PathLike[str]

_MAX_REPLACE_ATTEMPT_COUNT, _REPLACE_RETRY_DELAY_S = 10, 0.05
_HOST_ID = "0" * 8 if sys.platform == "win32" else f"{zlib.crc32(os.fsencode(os.uname().nodename)):08x}"
_TEMPORARY_NAME = re.compile(r"\..*\.([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}\.part", re.DOTALL)
_MAX_TEMPORARY_FILE_AGE_S = 24 * 3600
_SCAN_TIME_FRACTION = 0.05
_next_scan_times: dict[Path, float] = {}
_WINDOWS_RESERVED_CHARACTERS = frozenset('<>:"|?*')


def format_os_error(error: OSError) -> str:
    """Return the system's message in lower case, without the error number and path that `str` adds."""
    reason = error.strerror or str(error)
    return reason[:1].lower() + reason[1:]


def read_bytes(path: PathName, *, limit_bytes: int) -> bytes:
    """Return the file's content. Raise `FileError`, without loading it, if it exceeds `limit_bytes`."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            is_within_limit = size <= limit_bytes
            content = file.read(size + 1) if is_within_limit else b""
            # A pipe or a growing file yields more bytes than `st_size`.
            if len(content) > size:
                content += file.read(limit_bytes - size)
    except OSError as error:
        raise FileError(path, f"cannot be read: {format_os_error(error)}.") from error
    if not is_within_limit or len(content) > limit_bytes:
        raise FileError(path, f"is larger than the limit of {limit_bytes / 2**20:g} MB for this file type.")
    return content


def validate_writable(directory: PathName) -> None:
    """Raise `OSError` unless a file can be created in `directory`.

    Call it before passing `directory` to `tempfile`, which on Windows treats "access denied" as a name
    collision and retries two billion times.
    """
    probe = Path(directory) / f".{os.urandom(8).hex()}.probe"
    probe.touch(exist_ok=False)
    with contextlib.suppress(OSError):
        probe.unlink()


@contextlib.contextmanager
def replace_atomically(path: PathName, *, source: PathName | None = None) -> Iterator[Path]:
    """Yield a temporary file that atomically replaces `path` if the block exits without an exception.

    Until then only its owner can read it. It then gets the permissions of the file that it replaces or, as a
    new file, the default ones less any that `source` denies to the group and others.
    """
    # NTFS would accept a colon, as the name of an alternate data stream of another file.
    if sys.platform == "win32" and (reserved := _WINDOWS_RESERVED_CHARACTERS.intersection(Path(path).name)):
        raise FileError(
            path, f"cannot be written: Windows allows no {' or '.join(sorted(reserved))} in a name."
        )
    destination = Path(os.path.realpath(path))
    temporary_path = (
        destination.parent / f".{destination.name[:40]}.{_HOST_ID}-{os.getpid()}-{os.urandom(4).hex()}.part"
    )
    try:
        if destination.exists():
            if not destination.is_file():
                raise FileError(path, "is a directory or a device. Specify a regular file.")
            if not os.access(destination, os.W_OK):
                raise FileError(path, "is read-only. Choose another name.")
        _remove_stale_temporary_files(destination.parent)
        mode = _choose_mode(destination, temporary_path, source)
        temporary_path.touch(0o600, exist_ok=False)
        yield temporary_path
        with temporary_path.open("r+b") as file:
            os.fsync(file.fileno())
        # Some file systems have no permissions.
        with contextlib.suppress(OSError):
            temporary_path.chmod(mode)
        _replace_with_retries(temporary_path, destination, path)
    except OSError as error:
        cause = f"cannot be written: {format_os_error(error)}. Choose another directory or name."
        raise FileError(path, cause) from error
    finally:
        with contextlib.suppress(OSError):
            temporary_path.unlink()


def _choose_mode(destination: Path, temporary_path: Path, source: PathName | None) -> int:
    if destination.exists():
        return stat.S_IMODE(destination.stat().st_mode)
    # Reading the umask would change it for every thread, and would miss the directory's default ACL.
    temporary_path.touch(exist_ok=False)
    mode = stat.S_IMODE(temporary_path.stat().st_mode)
    temporary_path.unlink()
    return mode & (Path(source).stat().st_mode | 0o700) if source and Path(source).exists() else mode


def _remove_stale_temporary_files(directory: Path) -> None:
    """Remove temporary files whose process has exited, or that have not been modified for a day."""
    # Scanning for each file of a batch would take quadratic time.
    if (start := time.monotonic()) < _next_scan_times.get(directory, 0):
        return
    with contextlib.suppress(OSError), os.scandir(directory) as entries:
        for entry in entries:
            if match := _TEMPORARY_NAME.fullmatch(entry.name):
                with contextlib.suppress(OSError):
                    is_old = time.time() - entry.stat().st_mtime > _MAX_TEMPORARY_FILE_AGE_S
                    if is_old or (match[1] == _HOST_ID and _has_exited(int(match[2]))):
                        Path(entry.path).unlink()
    _next_scan_times[directory] = start + (time.monotonic() - start) / _SCAN_TIME_FRACTION


def _has_exited(process_id: int) -> bool:
    # On Windows, os.kill has no signal that only tests for a process.
    if sys.platform != "win32":
        try:
            os.kill(process_id, 0)
        except ProcessLookupError:
            return True
    return False


def _replace_with_retries(temporary_path: Path, destination: Path, path: PathName) -> None:
    """Windows cannot replace an open file. Retry, since a virus scanner or an indexer opens one briefly."""
    for _ in range(_MAX_REPLACE_ATTEMPT_COUNT):
        try:
            temporary_path.replace(destination)
            return
        except PermissionError:
            if sys.platform != "win32":
                raise
            time.sleep(_REPLACE_RETRY_DELAY_S)
    raise FileError(path, "is open in another program, or protected. Close it there, or choose another name.")


def write_file(path: PathName, content: bytes | str) -> None:
    """Write atomically. Text is UTF-8, without newline translation."""
    write_files({path: content})


def write_files[Key: PathName](contents: Mapping[Key, bytes | str]) -> None:
    """As `write_file` for each path. No file is replaced until all the temporary files are written."""
    with contextlib.ExitStack() as stack:
        for path, content in contents.items():
            encoded = content.encode(errors="replace") if isinstance(content, str) else content
            stack.enter_context(replace_atomically(path)).write_bytes(encoded)


_PERIOD_S = 0.25


@contextlib.contextmanager
def flush_in_background(path: Path) -> Iterator[None]:
    """Call `fsync` periodically, so that the final call is short. Its `OSError` is raised on exit."""
    finished = threading.Event()

    def flush() -> None:
        while not finished.wait(_PERIOD_S):
            os.fsync(file.fileno())

    with path.open("r+b") as file, ThreadPoolExecutor(1) as pool:
        future = pool.submit(flush)
        try:
            yield
        finally:
            finished.set()
        future.result()
