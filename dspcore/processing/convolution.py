"""Convolution with long FIR filters by FFT, with no added latency.

Short blocks are run by non-uniform partitioned convolution: the first taps directly, and later taps in ever
larger FFT partitions, whose own delay covers the latency of a full block (Gardner, "Efficient Convolution
without Input-Output Delay", JAES 43(3), 1995). Long blocks are run by overlap-save, which is faster.
"""

import math
from functools import lru_cache

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from dspcore.arrays import Floats

_PARTITION_SIZES = (256, 4096)
_DIRECT_TAP_COUNT = _PARTITION_SIZES[0]
_MAX_DIRECT_PRODUCTS = 1 << 16
_TAPS_PER_LONG_FRAME = 8
"""A block with at least one frame for this many taps is filtered by overlap-save."""
_MAX_UNPARTITIONED_TAP_COUNT = 1 << 14
_MAX_HOP = 1 << 15
"""Longer filters are partitioned for long blocks too, because FFTs slow down once they exceed the cache."""
_BATCH_SAMPLES = 1 << 17
"""Short FFTs are batched up to this many samples, since NumPy plans each call again."""


class Convolver:
    """Filters float64 samples by `taps`, in blocks of any length."""

    def __init__(self, taps: ArrayLike) -> None:
        self._taps = np.array(taps, dtype=np.float64)
        ends = (*_PARTITION_SIZES[1:], len(self._taps))
        self._levels = [
            _Partitions(self._taps[size:end], size)
            for size, end in zip(_PARTITION_SIZES, ends, strict=True)
            if len(self._taps) > size
        ]

    def start(self, channels: int) -> None:
        """Allocate zero state."""
        self._history_length = len(self._taps) + (
            _MAX_HOP if len(self._taps) > _MAX_UNPARTITIONED_TAP_COUNT else _PARTITION_SIZES[-1]
        )
        self._input = np.zeros((channels, 2 * self._history_length))
        self._oldest_index = 0
        self._overlap_save: _OverlapSave | None = None
        self._ran_partitioned = True
        for level in self._levels:
            level.start(channels)

    def run(self, source: Floats, output: Floats, position: int) -> int:
        """As `ProcessingUnit.run`. The overflow count is always 0."""
        output[...] = source
        frames, length = len(output), len(self._taps)
        if frames == 0:
            return 0
        with np.errstate(all="ignore"):
            if frames * length > _MAX_DIRECT_PRODUCTS and frames * _TAPS_PER_LONG_FRAME >= length:
                self._run_overlap_save(output.T)
            else:
                self._run_partitioned(output.T)
        return 0

    @property
    def _history(self) -> Floats:
        """The latest input, oldest first."""
        return self._input[:, self._oldest_index : self._oldest_index + self._history_length]

    def _append_history(self, block: Floats) -> None:
        """The history is a ring buffer that is stored twice, so that it is contiguous without being moved."""
        history_length, start, block = (
            self._history_length,
            self._oldest_index,
            block[:, -self._history_length :],
        )
        frames = block.shape[1]
        unwrapped = min(frames, history_length - start)
        self._input[:, start : start + frames] = block
        self._input[:, history_length + start : history_length + start + unwrapped] = block[:, :unwrapped]
        self._input[:, : frames - unwrapped] = block[:, unwrapped:]
        self._oldest_index = (start + frames) % history_length

    def _run_partitioned(self, block: Floats) -> None:
        if not self._ran_partitioned:
            for level in self._levels:
                level.resume(self._history)
            self._ran_partitioned = True
        head = self._taps[:_DIRECT_TAP_COUNT]
        while block.shape[1]:
            frames = min(
                block.shape[1], self._levels[0].free_frames if self._levels else self._history_length // 2
            )
            chunk, block = block[:, :frames], block[:, frames:]
            self._append_history(chunk)
            history = self._history
            for output, recent in zip(chunk, history[:, 1 - frames - len(head) :], strict=True):
                output[:] = np.convolve(recent, head, "valid")
            for level in self._levels:
                level.add_output(chunk, history)

    def _run_overlap_save(self, block: Floats) -> None:
        shape = _choose_overlap_save_shape(block.shape[1], len(self._taps))
        if self._overlap_save is None or self._overlap_save.shape != shape:
            self._overlap_save = _OverlapSave(self._taps, shape, len(block))
        stride = self._overlap_save.max_frames
        for start in range(0, block.shape[1], stride):
            chunk = block[:, start : start + stride]
            self._overlap_save.load(self._history, chunk, is_next=not self._ran_partitioned)
            self._append_history(chunk)
            self._overlap_save.filter_into(chunk)
            self._ran_partitioned = False


@lru_cache(maxsize=16)
def _choose_overlap_save_shape(frames: int, length: int) -> tuple[int, int]:
    """Return the FFT size and hop that minimize the estimated time to filter `frames`."""
    if length > _MAX_UNPARTITIONED_TAP_COUNT:
        hop = min((1 << (length - 1).bit_length()) // 4, _MAX_HOP)
        return 2 * hop, hop
    powers = range(max(length.bit_length() - 2, 5), max(length.bit_length() + 1, 8))
    size = min(
        (factor << power for power in powers for factor in (4, 5, 6) if factor << power >= length),
        key=lambda size: math.ceil(frames / (size - length + 1)) * size * math.log2(size),
    )
    return size, size - length + 1


class _OverlapSave:
    """Overlap-save at one FFT size. It reuses its buffers, since allocation costs more than the FFTs.

    Taps that exceed the FFT size are split into partitions of one hop each.
    """

    def __init__(self, taps: Floats, shape: tuple[int, int], channels: int) -> None:
        self.shape, (size, hop) = shape, shape
        partitions = taps[None] if len(taps) <= size - hop + 1 else _partition_taps(taps, hop)
        self._responses = fft.rfft(partitions, size, norm="forward")
        self._older_count, rows = len(partitions) - 1, max(_BATCH_SAMPLES // (size * channels), 2)
        self.max_frames = rows * hop
        self._input = np.zeros((channels, size - hop + self.max_frames))
        self._segments = sliding_window_view(self._input, size, axis=1)[:, ::hop]
        # The spectra of the latest segments, oldest first, with extra capacity so that they are rarely moved.
        self._spectra = np.empty((channels, 3 * self._older_count + rows, size // 2 + 1), np.complex128)
        self._sums, self._products = np.empty((2, channels, rows, size // 2 + 1), np.complex128)
        self._output = np.empty((channels, rows, size))
        self._row: int | None = None
        """The index for the next segment's spectrum, or None if the older spectra are invalid."""

    def load(self, history: Floats, chunk: Floats, *, is_next: bool) -> None:
        """`is_next` says that `piece` directly follows the last one."""
        (size, hop), older_count = self.shape, self._older_count
        self._input[:, : size - hop] = history[:, history.shape[1] - size + hop :]
        end = size - hop + chunk.shape[1]
        self._input[:, size - hop : end] = chunk
        self._input[:, end : end + hop] = 0
        if older_count and (self._row is None or not is_next):
            past = sliding_window_view(history[:, -(older_count + 1) * hop :], size, axis=1)[:, ::hop]
            fft.rfft(past, out=self._spectra[:, :older_count])
        elif self._row is not None and self._row > 3 * older_count:
            self._spectra[:, :older_count] = self._spectra[:, self._row - older_count : self._row]
        elif self._row is not None:
            return
        self._row = older_count

    def filter_into(self, chunk: Floats) -> None:
        (size, hop), first = self.shape, self._row or 0
        full_rows, remainder = divmod(chunk.shape[1], hop)
        rows = full_rows + (remainder > 0)
        newest = fft.rfft(self._segments[:, :rows], out=self._spectra[:, first : first + rows])
        sums = np.multiply(
            newest, self._responses[0], out=self._sums[:, :rows] if self._older_count else newest
        )
        for age, response in enumerate(self._responses[1:], 1):
            spectra = self._spectra[:, first - age : first - age + rows]
            sums += np.multiply(spectra, response, out=self._products[:, :rows])
        output = fft.irfft(sums, size, norm="forward", out=self._output[:, :rows])[:, :, size - hop :]
        chunk[:, : full_rows * hop].reshape(len(chunk), full_rows, hop)[:] = output[:, :full_rows]
        chunk[:, full_rows * hop :] = output[:, -1, :remainder]
        self._row = None if remainder else first + rows


def _partition_taps(taps: Floats, size: int) -> Floats:
    return np.pad(taps, (0, -len(taps) % size)).reshape(-1, size)


class _Partitions:
    """Uniformly partitioned overlap-save, for taps that start one partition late.

    Only the newest input block must be complete. The products of the older ones are summed incrementally
    as frames arrive, so the load is about equal in every call.
    """

    def __init__(self, taps: Floats, size: int) -> None:
        self._size, self._count = size, math.ceil(len(taps) / size)
        self._responses = fft.rfft(_partition_taps(taps, size), 2 * size)[:, None]

    @property
    def span(self) -> int:
        """The frames of past input that the output depends on."""
        return (self._count + 1) * self._size

    @property
    def free_frames(self) -> int:
        """The number of frames that the current input block lacks."""
        return self._size - self._filled_frames

    def start(self, channels: int) -> None:
        # A ring buffer of the spectra of past input blocks: the one at `_newest_index`, then ever older ones.
        self._inputs = np.full((self._count, channels, self._size + 1), 0j)
        self._sum = np.zeros((channels, self._size + 1), np.complex128)
        self._output = np.zeros((channels, self._size))
        self._newest_index, self._filled_frames, self._summed_count = 0, 0, 1

    def resume(self, history: Floats) -> None:
        """Rebuild the state from `history`, after input that bypassed this object. A new block starts."""
        self.start(len(history))
        blocks = sliding_window_view(history[:, -self.span :], 2 * self._size, axis=1)[:, :: self._size]
        self._inputs[:-1] = fft.rfft(blocks[:, -2::-1]).swapaxes(0, 1)
        self._sum_products(self._count)
        self._finish_block(history)

    def add_output(self, chunk: Floats, history: Floats) -> None:
        """Add these taps' output to `piece`, which fits the current block and ends where `history` does."""
        frames = chunk.shape[1]
        chunk += self._output[:, self._filled_frames : self._filled_frames + frames]
        self._filled_frames += frames
        self._sum_products(self._count * self._filled_frames // self._size)
        if self._filled_frames == self._size:
            self._finish_block(history)

    def _sum_products(self, stop: int) -> None:
        """Partition k multiplies the block that is k - 1 older than the newest, as the next is incomplete."""
        while self._summed_count < stop:
            slot = (self._newest_index + self._summed_count - 1) % self._count
            count = min(stop - self._summed_count, self._count - slot)
            products = self._inputs[slot : slot + count] * self._responses[self._summed_count :][:count]
            self._sum += products.sum(axis=0)
            self._summed_count += count

    def _finish_block(self, history: Floats) -> None:
        self._newest_index = (self._newest_index - 1) % self._count
        self._inputs[self._newest_index] = fft.rfft(history[:, -2 * self._size :])
        self._sum += self._inputs[self._newest_index] * self._responses[0]
        self._output = fft.irfft(self._sum)[:, self._size :]
        self._sum[:] = 0
        self._filled_frames, self._summed_count = 0, 1
