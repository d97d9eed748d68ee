"""Progress reporting and cancellation for long-running operations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Progress = Callable[[float], None]
"""Called with the fraction done, from 0 to 1. It may raise `CancelledError` to cancel the operation."""


def ignore_progress(fraction: float) -> None:
    """The default callback, which does nothing."""


def scale_progress(progress: Progress, start: float, stop: float) -> Progress:
    """Return a callback that maps fractions 0 to 1 onto `start` to `stop` of `progress`."""
    return lambda fraction: progress(start + fraction * (stop - start))


_current_progress: ContextVar[Progress] = ContextVar("progress", default=ignore_progress)


@contextmanager
def reporting_to(progress: Progress) -> Iterator[None]:
    """Make recipes that are optimized in this context and thread report to `progress`, which can cancel them.

    Args:
        progress: Called with the fraction done, from 0 to 1. It may raise `CancelledError`.
    """
    token = _current_progress.set(progress)
    try:
        yield
    finally:
        _current_progress.reset(token)


def get_current_progress() -> Progress:
    return _current_progress.get()
