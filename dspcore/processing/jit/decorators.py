"""The decorators that compile loops over samples with numba.

Importing numba is slow, so modules that hold kernels are imported where they are first needed.
Each has a `warm_up()` that compiles every signature it uses.
"""

import contextlib
import threading
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from typing import Any, cast

import numba
from numba.extending import register_jitable

from dspcore.processing.jit.cache import KernelCache

# Division by zero follows IEEE 754, so that loops have no branch for it.
_DEFAULT_OPTIONS = {"error_model": "numpy"}
_configuration_lock = threading.RLock()


def kernel[Function: Callable[..., Any]](**options: Any) -> Callable[[Function], Function]:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk.

    `options` go to `numba.njit`. It may use functions and constants of its own package and of this one only,
    since the cache is invalidated by those sources.
    """

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return function
        return cast(Function, _Kernel(function, _DEFAULT_OPTIONS | options))

    return decorate


def inner_kernel[Function: Callable[..., Any]](**options: Any) -> Callable[[Function], Function]:
    """Mark a function that kernels call. It is compiled into them, and Python runs it uncompiled."""
    return cast(Callable[[Function], Function], register_jitable(**_DEFAULT_OPTIONS | options))


def inlined_kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """For an inner kernel with one call site, and many callees: numba optimizes those again at each level."""
    return cast(Function, numba.njit(inline="always")(function))


class _Kernel:
    """A numba dispatcher that is created on the first call, and survives any failure of its cache."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options | {"nogil": True}
        self._cache = KernelCache(function)
        self._signature_count = 0
        self.dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.dispatcher is None:
            with _configuration_lock:
                self.dispatcher = self.dispatcher or self._create_dispatcher()
        try:
            result = self.dispatcher(*arguments)
        except OSError:
            # A kernel does no I/O, so the cache failed before it ran. If only saving failed, it is compiled.
            if len(self.dispatcher.signatures) == self._signature_count:
                self.dispatcher = numba.njit(**self._options)(self._function)
            result = self.dispatcher(*arguments)
        if len(self.dispatcher.signatures) != self._signature_count:
            self._signature_count = len(self.dispatcher.signatures)
            if self.dispatcher.stats.cache_path and self.dispatcher.stats.cache_misses:
                with contextlib.suppress(OSError):
                    self._cache.write_checksum()
        return result

    def _create_dispatcher(self) -> Any:
        try:
            self._cache.prepare_directory()
            return self._create_cached_dispatcher(self._cache.directory)
        except OSError, RuntimeError:
            # numba raises RuntimeError if it cannot write in the directory.
            return numba.njit(**self._options)(self._function)

    def _create_cached_dispatcher(self, directory: Path) -> Any:
        """numba reads these settings as it decorates, so the host program's functions keep their own."""
        config = numba.config
        host_settings = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(directory), "UserProvidedCacheLocator"
        try:
            return numba.njit(cache=True, **self._options)(self._function)
        finally:
            config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = host_settings
