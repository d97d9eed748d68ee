"""Pauses, dropouts and gaps in a recording, and processing of each contiguous segment by itself."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Floats, Integers
from dspcore.filesystem import PathName
from dspcore.processing.sample_store import SampleStore, get_block_frames
from dspcore.progress import Progress, scale_progress

MAX_INTERPOLATED_FRAMES = 8
"""A longer run of missing samples ends a segment. Below this, a restart would disturb a filter more."""

type Span = tuple[int, int]
"""The first frame, and the frame after the last."""
type SegmentProcessor = Callable[[Iterable[Floats], int, int, Progress], Iterable[Floats]]
"""Maps a segment's blocks, frame count and channel count to as many output frames."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    """All values are sorted row indexes."""

    pauses: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows whose time does not continue that of the previous row."""
    dropouts: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    """The row after each short run of absent rows, repeated once for each absent row."""
    gaps: Mapping[int, Integers] = field(default_factory=dict)
    """By channel, the (start, stop) of each run of missing values that stays empty in the output."""

    @property
    def is_contiguous(self) -> bool:
        return not (len(self.pauses) or len(self.dropouts) or self.gaps)

    def get_positions(self, rows: ArrayLike) -> Integers:
        """Return the indexes of `rows` once the dropouts are filled in."""
        rows = np.asarray(rows, np.int64)
        return np.asarray(rows + np.searchsorted(self.dropouts, rows, "right"))

    def list_segments(self, span: Span, channel: int | None = None) -> list[Span]:
        """Split `span` at the pauses, and remove the gaps of `channel`."""
        gaps = np.empty(0, np.int64) if channel is None else np.ravel(self.gaps.get(channel, []))
        edges = np.unique(np.concatenate([span, self.pauses, gaps]).clip(*span)).astype(np.int64)
        is_gap = np.searchsorted(gaps, edges[:-1], "right") % 2
        return [segment for segment, skip in zip(pairwise(edges.tolist()), is_gap, strict=True) if not skip]

    def fill_gaps(self, block: Floats, start: int, fill_value: float) -> Floats:
        """Return `block`, whose first row is `start`, with `fill_value` in the gaps."""
        if not self.gaps:
            return block
        block, rows = block.copy(), np.arange(start, start + len(block))
        for channel, gaps in self.gaps.items():
            block[np.searchsorted(gaps.ravel(), rows, "right") % 2 == 1, channel] = fill_value
        return block

    def read_filled(self, samples: SampleStore, span: Span) -> Iterator[Floats]:
        """Yield the rows of `span`, with the dropouts between them interpolated linearly."""
        for start, stop in samples.list_spans(*span):
            block = samples.read(start, min(stop + 1, span[1]))
            positions = self.get_positions(np.arange(start, start + len(block)))
            if positions[-1] - positions[0] >= len(block):
                filled = np.arange(positions[0], positions[-1] + 1)
                block = np.column_stack([np.interp(filled, positions, channel) for channel in block.T])
            yield block[:-1] if stop < span[1] else block


def process_segments(
    samples: SampleStore,
    segmentation: Segmentation,
    span: Span,
    process: SegmentProcessor,
    scratch_directory: PathName | None,
    progress: Progress,
) -> Iterator[Floats]:
    """Yield the rows of `span` with each segment replaced by its output. Gaps are interpolated in that."""
    groups: dict[bytes, list[int]] = {}
    for channel in range(samples.channels):
        groups.setdefault(np.asarray(segmentation.gaps.get(channel, [])).tobytes(), []).append(channel)
    origin, last = segmentation.get_positions([span[0], span[1] - 1]).tolist()
    frame_count = last + 1 - origin
    with SampleStore(1, directory=scratch_directory) as scratch:
        regions, offset = list[_Region](), 0
        for channels in groups.values():
            regions.append(_Region(scratch, offset - origin * len(channels), channels))
            offset += frame_count * len(channels)
        position = origin
        for block in segmentation.read_filled(samples, span):
            progress(0.1 * (position - origin) / frame_count)
            for region in regions:
                region.write(position, block[:, region.channels])
            position += len(block)
        for index, region in enumerate(regions):
            report = scale_progress(
                scale_progress(progress, 0.1, 0.7), index / len(regions), (index + 1) / len(regions)
            )
            end = origin
            for start, stop in segmentation.list_segments(span, region.channels[0]):
                gap_start = end
                first, end = (segmentation.get_positions([start, stop - 1]) + np.arange(2)).tolist()
                segment_progress = scale_progress(
                    report, (first - origin) / frame_count, (end - origin) / frame_count
                )
                region.transform(first, end, process, segment_progress)
                region.interpolate(gap_start, first, gap_start - 1 if gap_start > origin else first, first)
            region.interpolate(end, last + 1, max(end - 1, origin), max(end - 1, origin))
        for start, stop in samples.list_spans(*span):
            progress(0.7 + 0.3 * (start - span[0]) / (span[1] - span[0]))
            positions = segmentation.get_positions(np.arange(start, stop))
            block = np.empty((stop - start, samples.channels))
            for region in regions:
                block[:, region.channels] = region.read(positions[0], positions[-1] + 1)[
                    positions - positions[0]
                ]
            yield block


@dataclass(frozen=True)
class _Region:
    """The channels that have the same gaps, interleaved in a part of one shared scratch file."""

    scratch: SampleStore
    offset: int
    channels: list[int]

    def write(self, start: int, block: Floats) -> None:
        self.scratch.write(self.offset + start * len(self.channels), block.reshape(-1, 1))

    def read(self, start: int, stop: int) -> Floats:
        width = len(self.channels)
        return self.scratch.read(self.offset + start * width, self.offset + stop * width).reshape(-1, width)

    def interpolate(self, start: int, stop: int, before: int, after: int) -> None:
        """Fill the frames from `start` to `stop` with the line through the frames `before` and `after`."""
        for first in range(start, stop, step := get_block_frames(len(self.channels))):
            weights = (np.arange(first, min(first + step, stop))[:, None] - before) / max(after - before, 1)
            level = self.read(before, before + 1)
            self.write(first, level + weights * (self.read(after, after + 1) - level))

    def transform(self, start: int, stop: int, process: SegmentProcessor, progress: Progress) -> None:
        """Replace the frames from `start` to `stop` by their output, which never runs ahead of the input."""
        step = get_block_frames(len(self.channels))
        blocks = (self.read(first, min(first + step, stop)) for first in range(start, stop, step))
        position = start
        for block in process(blocks, stop - start, len(self.channels), progress):
            self.write(position, block)
            position += len(block)
