"""The directories in which numba caches kernels: ROOT/PACKAGE-LOCATION-VERSION/KERNEL.

numba checks only the source file of a kernel itself, and loads machine code without verifying it. So VERSION
is a hash of the whole package, and each kernel's directory has a checksum.
"""

import contextlib
import hashlib
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

from dspcore.filesystem import validate_writable

# numba.config.CACHE_DIR holds NUMBA_CACHE_DIR.
_ROOT = Path(numba.config.CACHE_DIR or user_cache_path(appauthor=False)).absolute() / "dsp-workbench-kernels"
# The cache of another installation is removed after this long without use.
_MAX_IDLE_S = 30 * 24 * 3600


class KernelCache:
    """Create it when `function` is defined, so that the version is that of the source that was imported."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self.directory = _get_package_directory(source.parent) / f"{source.stem}.{function.__name__}"
        self._checksum_path = self.directory / "checksum"

    def prepare_directory(self) -> None:
        """Create the directory, or empty it if it is damaged. Raise `OSError` if it cannot be used."""
        self.directory.mkdir(parents=True, exist_ok=True)
        # numba tests its subdirectory with tempfile, which can hang on Windows: see `validate_writable`.
        for directory in (self.directory, *self.directory.glob("*/")):
            validate_writable(directory)
        if not self._is_intact():
            for path in self._list_files():
                path.unlink(missing_ok=True)
        _remove_obsolete_versions(self.directory.parent)

    def write_checksum(self) -> None:
        """Call it after numba has saved. Files that another process saves meanwhile are only rebuilt."""
        self._checksum_path.write_bytes(self._compute_checksum())

    def _is_intact(self) -> bool:
        with contextlib.suppress(OSError):
            return self._checksum_path.read_bytes() == self._compute_checksum()
        return False

    def _compute_checksum(self) -> bytes:
        return _compute_hash(path.read_bytes() for path in self._list_files()).encode()

    def _list_files(self) -> list[Path]:
        """numba's index and data files."""
        return sorted(self.directory.glob("*/*.nb[ic]"))


@cache
def _get_package_directory(package: Path) -> Path:
    sources = sorted([*package.glob("*.py"), *Path(__file__).parent.glob("*.py")])
    location = _compute_hash([os.fsencode(package), os.fsencode(sys.prefix)])
    version = _compute_hash([f"{sys.version} {numba.__version__}".encode(), *map(Path.read_bytes, sources)])
    return _ROOT / f"{package.name}-{location}-{version}"


def _compute_hash(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:10]


@cache
def _remove_obsolete_versions(current: Path) -> None:
    """Remove this installation's other versions of the package, and idle directories of any installation."""
    prefix = current.name.rpartition("-")[0]
    with contextlib.suppress(OSError):
        os.utime(current)
        for other in set(_ROOT.iterdir()) - {current}:
            if other.name.startswith(prefix) or time.time() - other.stat().st_mtime > _MAX_IDLE_S:
                shutil.rmtree(other, ignore_errors=True)
