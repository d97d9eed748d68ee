"""Random-access storage for signals of any length, in bounded memory."""

import contextlib
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import IO, Self

import numpy as np
from numpy.typing import DTypeLike

from dspcore.arrays import Floats
from dspcore.errors import FileError
from dspcore.filesystem import PathName, format_os_error, validate_writable
from dspcore.progress import Progress

BLOCK_SAMPLES = 2**16
"""Over all channels. Half a megabyte of float64 stays in the processor's cache between passes."""

_MAX_MEMORY_BYTES = 2**23
_MAX_SQUARE_FRAMES = 1024


def get_block_frames(channels: int) -> int:
    """Never fewer frames than channels, so that a block is not mistaken for a transposed array."""
    return max(BLOCK_SAMPLES // channels, min(channels, _MAX_SQUARE_FRAMES))


def track_progress(blocks: Iterable[Floats], frames: int, progress: Progress) -> Iterator[Floats]:
    """Yield `blocks`, and after each report the fraction of `frames` that has been consumed."""
    consumed_frames = 0
    for block in blocks:
        yield block
        consumed_frames += len(block)
        progress(consumed_frames / max(frames, consumed_frames, 1))


class ScratchFile:
    """A byte buffer that spills to an unlinked temporary file, so that a crash leaves no file.

    It is thread-safe. `close` or garbage collection releases the storage.
    """

    def __init__(self, directory: PathName | None = None) -> None:
        self._directory = None if directory is None else str(directory)
        self._has_spilled = False
        self._file = tempfile.SpooledTemporaryFile(_MAX_MEMORY_BYTES, dir=self._directory)  # noqa: SIM115
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, _discard, self._file)

    def write(self, offset: int, content: bytes | memoryview) -> None:
        with self._seek(offset) as file:
            if not self._has_spilled and offset + len(content) > _MAX_MEMORY_BYTES:
                # On Windows `tempfile` would hang in a protected directory.
                validate_writable(self._directory or tempfile.gettempdir())
                self._has_spilled = True
            file.write(content)

    def read(self, offset: int, size: int) -> bytes:
        with self._seek(offset) as file:
            return file.read(size)

    @contextlib.contextmanager
    def _seek(self, offset: int) -> Iterator[IO[bytes]]:
        try:
            with self._lock:
                self._file.seek(offset)
                yield self._file
        except OSError as error:
            cause = f"cannot hold the working copy of the signal: {format_os_error(error)}."
            raise FileError(self._directory or tempfile.gettempdir(), cause) from error


def _discard(file: IO[bytes]) -> None:
    """Close `file` on a background thread, because freeing a gigabyte would block the GUI thread."""

    def close() -> None:
        # Closing flushes, which fails again on a full disk.
        with contextlib.suppress(OSError):
            file.close()

    if getattr(file, "name", None) is None or not threading.main_thread().is_alive():
        close()
    else:
        threading.Thread(target=close, daemon=True).start()


class SampleStore:
    """Reads and writes float64 arrays shaped (frames, channels), and stores them as `dtype`."""

    def __init__(
        self, channels: int, *, dtype: DTypeLike = np.float64, directory: PathName | None = None
    ) -> None:
        self.channels, self.frames = channels, 0
        self.dtype = np.dtype(dtype)
        self._scratch = ScratchFile(directory)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._scratch.close()

    def append(self, block: Floats) -> None:
        self.write(self.frames, block)

    def write(self, start: int, block: Floats) -> None:
        if len(block):
            content = np.ascontiguousarray(block, self.dtype).data.cast("B")
            self._scratch.write(start * self.channels * self.dtype.itemsize, content)
            self.frames = max(self.frames, start + len(block))

    def read(self, start: int, stop: int) -> Floats:
        """Return a copy of the frames from `start` up to `stop`, clipped to the stored range."""
        start, size = max(start, 0), self.channels * self.dtype.itemsize
        content = self._scratch.read(start * size, max(0, min(stop, self.frames) - start) * size)
        return np.frombuffer(content, self.dtype).reshape(-1, self.channels).astype(np.float64)

    def read_channel(self, channel: int, start: int, stop: int) -> Floats:
        """At most one block of the other channels is in memory at a time."""
        blocks = self.read_blocks(max(start, 0), min(stop, self.frames))
        return np.concatenate([np.empty(0), *(block[:, channel].copy() for block in blocks)])

    def list_spans(self, start: int = 0, stop: int | None = None) -> list[tuple[int, int]]:
        """The start and stop of each block."""
        stop, step = self.frames if stop is None else stop, get_block_frames(self.channels)
        return [(first, min(first + step, stop)) for first in range(start, stop, step)]

    def read_blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        return (self.read(*span) for span in self.list_spans(start, stop))


class ArrayStore(SampleStore):
    """A store of fixed length whose storage is `samples`. `read` returns a view."""

    def __init__(self, samples: Floats) -> None:
        super().__init__(samples.shape[1])
        self._samples, self.frames = samples, len(samples)

    def write(self, start: int, block: Floats) -> None:
        self._samples[start : start + len(block)] = block

    def read(self, start: int, stop: int) -> Floats:
        return self._samples[max(start, 0) : stop]
