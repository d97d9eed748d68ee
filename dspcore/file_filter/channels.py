"""Runs each channel of a signal through its own filter."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.channels import CHANNEL_NAMES
from dspcore.design.design import Design
from dspcore.errors import SpecError
from dspcore.processing.processor import CountingProcessor
from dspcore.processing.sample_store import SampleStore
from dspcore.units import format_count


def assign_channel_designs(design: Design, channel_count: int) -> list[Design]:
    """Return a design for each channel of a signal, or a single one if it is the same for all.

    Channels beyond those that the design names get the members that apply to all. Raises `SpecError` if the
    signal has too few channels for the design's different filters.
    """
    names = design.channel_names
    if channel_count < len(names) and design.channels_differ:
        raise SpecError(
            f"The signal has {format_count(channel_count, 'channel')}, and the design has filters for "
            f"{len(names)}. Choose the one to apply: {', '.join(names)}.",
            "channel",
        )
    if not names or (channel_count <= len(names) and not design.channels_differ):
        return [design.for_channel()]
    named = list(map(design.for_channel, CHANNEL_NAMES[:channel_count]))
    return named + [design.common] * (channel_count - len(named))


class ChannelProcessor:
    """One processor for each column of a block."""

    def __init__(self, processors: Sequence[CountingProcessor]) -> None:
        self._processors = processors

    @property
    def overflows(self) -> int:
        return sum(processor.overflows for processor in self._processors)

    def process(self, block: Floats) -> Floats:
        pairs = zip(self._processors, block.T, strict=True)
        return np.column_stack([processor.process(samples) for processor, samples in pairs])

    def reset(self) -> None:
        for processor in self._processors:
            processor.reset()


def filter_channels_in_turn(
    filter_channel: Callable[[int, Iterable[Floats]], Iterable[Floats]],
    blocks: Iterable[Floats],
    channel_count: int,
    scratch_directory: Path | None,
) -> Iterator[Floats]:
    """For filters that need a whole channel at once. `filter_channel` takes its index and its blocks."""
    with ExitStack() as stack:
        source, *outputs = (
            stack.enter_context(SampleStore(count, directory=scratch_directory))
            for count in (channel_count, *[1] * channel_count)
        )
        for block in blocks:
            source.append(block)
        for index, output in enumerate(outputs):
            column = (block[:, [index]] for block in source.read_blocks(0, source.frames))
            for block in filter_channel(index, column):
                output.append(block)
        yield from map(
            np.hstack, zip(*(store.read_blocks(0, store.frames) for store in outputs), strict=True)
        )
