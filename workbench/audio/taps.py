"""Lock-free shared memory, which the sound process writes and the window reads."""

import ctypes
import mmap
import os
import secrets
import sys
import tempfile
from enum import IntEnum

import numpy as np

from dspcore.arrays import Floats
from workbench.audio.source import ENGINE_RATE_HZ

RING_FRAMES = 2**19
READABLE_FRAMES = RING_FRAMES - 2**15
"""Over ten seconds at 48 kHz. The remainder is a margin for writes during a read."""

_HEADER_BYTES = 64
_RING_BYTES = _HEADER_BYTES + RING_FRAMES * 2 * 4


class Tap(IntEnum):
    OUTPUT = 0
    """At the engine's rate: after the filter, before the limiter and the volume."""
    MICROPHONE = 1
    """At the engine's rate, as it arrives."""
    BEFORE = 2
    """The input of the filter, at the filter's rate."""
    AFTER = 3
    """The output of the filter or its bypass, at the filter's rate."""


_TOTAL_BYTES = _HEADER_BYTES + len(Tap) * _RING_BYTES


class RingBuffer:
    """The latest frames of a stereo signal, with one writer. Frames count from the first ever written."""

    def __init__(self, memory: mmap.mmap, offset: int) -> None:
        self._counts = memoryview(memory)[offset : offset + 16].cast("q")
        self._rate = memoryview(memory)[offset + 16 : offset + 24].cast("d")
        self._frames = np.ndarray((RING_FRAMES, 2), np.float32, memory, offset + _HEADER_BYTES)

    @property
    def written(self) -> int:
        return self._counts[0]

    @property
    def start_frame(self) -> int:
        """The first frame of the current signal."""
        return self._counts[1]

    @property
    def sample_rate_hz(self) -> float:
        return self._rate[0] or ENGINE_RATE_HZ

    def begin(self, sample_rate_hz: float) -> None:
        self._counts[1], self._rate[0] = self.written, sample_rate_hz

    def write(self, block: Floats) -> None:
        stop = self.written + len(block)
        block = block[-RING_FRAMES:]
        index = (stop - len(block)) % RING_FRAMES
        head = min(len(block), RING_FRAMES - index)
        self._frames[index : index + head] = block[:head]
        if head < len(block):
            self._frames[: len(block) - head] = block[head:]
        self._counts[0] = stop

    def read(self, start: int, stop: int) -> Floats:
        """`start` must be within `READABLE_FRAMES` of the newest frame."""
        block = np.empty((stop - start, 2))
        index = start % RING_FRAMES
        head = min(len(block), RING_FRAMES - index)
        block[:head] = self._frames[index : index + head]
        block[head:] = self._frames[: len(block) - head]
        return block

    def read_latest(self, frames: int) -> Floats:
        """Return the newest `frames`, with leading zeros if the current signal is shorter."""
        stop = self.written
        available = max(min(frames, stop - self.start_frame, READABLE_FRAMES), 0)
        block = self.read(stop - available, stop)
        return block if available == frames else np.concatenate([np.zeros((frames - available, 2)), block])


class TapReader:
    """Reads every frame of a tap once, starting from when it is made."""

    def __init__(self, ring: RingBuffer) -> None:
        self._ring, self._cursor = ring, ring.written
        self.lost_frames = 0

    def read(self) -> Floats:
        stop = self._ring.written
        start = max(self._cursor, stop - READABLE_FRAMES)
        self.lost_frames += start - self._cursor
        self._cursor = stop
        return self._ring.read(start, stop)


class Counters(ctypes.Structure):
    """`heartbeats` stops increasing if a driver call hangs, and `progress` if a start stalls."""

    _fields_ = (("position_s", ctypes.c_double), ("heartbeats", ctypes.c_int64), ("progress", ctypes.c_int64))


class SharedMemory:
    """The taps and a few counters. It has no file name, so nothing is left behind after a crash."""

    def __init__(self, handle: str | None = None) -> None:
        """Creates the memory or, given the `handle` of existing memory, maps that."""
        self.descriptors: tuple[int, ...] = ()
        """The file descriptors that the sound process must inherit."""
        if sys.platform == "win32":
            self.handle = handle or f"dsp-workbench-{secrets.token_hex(8)}"
            memory = mmap.mmap(-1, _TOTAL_BYTES, tagname=self.handle)
        else:
            self.handle = handle or str(_create_anonymous_file())
            self.descriptors = (int(self.handle),)
            memory = mmap.mmap(int(self.handle), _TOTAL_BYTES)
        self.rings = {tap: RingBuffer(memory, _HEADER_BYTES + tap * _RING_BYTES) for tap in Tap}
        self.counters = Counters.from_buffer(memory)

    def close(self) -> None:
        """The rings stay readable."""
        for descriptor in self.descriptors:
            os.close(descriptor)
        self.descriptors = ()


def _create_anonymous_file() -> int:
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("dsp-workbench")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, _TOTAL_BYTES)
    return descriptor
