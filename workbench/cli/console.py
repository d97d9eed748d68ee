"""Diagnostics and progress. They go to standard error, so that standard output holds only results."""

import contextlib
import sys
import time
from collections.abc import Iterator

from dspcore.progress import Progress

PROGRAM = "dsp-workbench"
EXIT_BAD_INPUT, EXIT_MISSES_SPEC, EXIT_INTERRUPTED = 2, 3, 130

_BAR_DELAY_S = 0.4
"""A shorter operation shows no bar, and does not import tqdm."""
_BAR_FORMAT = "{l_bar}{bar}| {remaining} left"


def print_note(message: str) -> None:
    print(f"{PROGRAM}: {message}", file=sys.stderr)


def warn(message: str) -> None:
    print_note(f"warning: {message}")


def print_error(message: str, flag: str | None) -> None:
    """Print one line, with the offending `flag` as a prefix."""
    print_note(f"error: {f'{flag}: ' if flag else ''}{' '.join(message.splitlines())}")


@contextlib.contextmanager
def show_progress(label: str) -> Iterator[Progress]:
    """Yield a callback that draws a progress bar if standard error is a terminal. Clear it on exit."""
    start_time, bar = time.monotonic(), None

    def update_bar(fraction: float) -> None:
        nonlocal bar
        fraction = min(max(fraction, 0), 1)
        if bar is not None:
            bar.update(fraction - bar.n)
        elif time.monotonic() - start_time >= _BAR_DELAY_S and sys.stderr.isatty():
            from tqdm import tqdm  # type: ignore[import-untyped]

            bar = tqdm(
                desc=label, total=1, initial=fraction, leave=False, disable=None, bar_format=_BAR_FORMAT
            )
            stack.callback(bar.close)

    with contextlib.ExitStack() as stack:
        yield update_bar
