"""Voices for samples that are fetched ahead of the audio thread, from a file or from the window."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from queue import SimpleQueue
from typing import cast

import numpy as np

from dspcore import DspError
from dspcore.arrays import Floats
from dspcore.validation import validate_range
from workbench.audio.source import Source, Voice, as_stereo

BLOCK_FRAMES = 8192
_READ_AHEAD_S = 2.0
"""Enough read-ahead for a disk that must spin up, or a slow network."""
_EDGE_FADE_S = 0.004
_POLL_S = 0.05
_MIN_RATE_HZ, _MAX_RATE_HZ = 50.0, 2.5e6


class StreamedVoice(Voice):
    """A thread fetches blocks ahead of the audio thread. Both ends of the clip are faded, against clicks."""

    def __init__(
        self, blocks: Callable[[], Iterator[Floats]], sample_rate_hz: float, *, start_s: float = 0, loop: bool
    ) -> None:
        """`blocks` is called for each pass through the clip, whose first sample is at `start_s`."""
        validate_range(
            sample_rate_hz, _MIN_RATE_HZ, _MAX_RATE_HZ, "sample_rate_hz", "sample rate of a sound", "Hz"
        )
        self.sample_rate_hz, self.position_s = sample_rate_hz, start_s
        self._start_s = start_s
        self._blocks = _generate_blocks(blocks, round(_EDGE_FADE_S * sample_rate_hz), loop)
        self._ready: deque[tuple[int, Floats]] = deque()
        self._fetched = self._played = 0
        self._finished = False
        self._error: Exception | None = None
        self._closed = threading.Event()
        self._fetch(_READ_AHEAD_S / 8)
        if not self._fetched:
            raise DspError("There is nothing to play: that range holds no samples.")
        threading.Thread(target=self._run_fetch_loop, daemon=True).start()

    def read(self, frames: int) -> Floats:
        finished, output, filled = self._finished, np.zeros((frames, 2)), 0
        while filled < frames and self._ready:
            frame, block = self._ready.popleft()
            count = min(len(block), frames - filled)
            output[filled : filled + count] = block[:count]
            filled += count
            if count < len(block):
                self._ready.appendleft((frame + count, block[count:]))
            self.position_s = self._start_s + (frame + count) / self.sample_rate_hz
        self._played += filled
        if filled < frames and self._error:
            raise self._error
        return output[:filled] if finished else output

    def close(self) -> None:
        self._closed.set()

    def _fetch(self, ahead_s: float) -> None:
        while not self._finished and self._fetched - self._played < ahead_s * self.sample_rate_hz:
            if entry := next(self._blocks, None):
                self._fetched += len(entry[1])
                self._ready.append(entry)
            else:
                self._finished = True

    def _run_fetch_loop(self) -> None:
        try:
            while not self._finished and not self._closed.wait(_POLL_S):
                self._fetch(_READ_AHEAD_S)
        except Exception as error:
            self._error = error
        finally:
            self._blocks.close()


def _generate_blocks(
    blocks: Callable[[], Iterator[Floats]], edge: int, loop: bool
) -> Generator[tuple[int, Floats]]:
    """Yield each block with the index of its first frame in the clip."""
    while True:
        frame, buffered = 0, np.zeros((0, 2))
        for block in blocks():
            buffered = np.concatenate([buffered, as_stereo(np.nan_to_num(block, posinf=0, neginf=0))])
            # The last frames are buffered, since they need a fade-out if no more follow.
            if len(buffered) >= BLOCK_FRAMES + 2 * edge:
                cut = len(buffered) - edge
                yield frame, _apply_fades(buffered[:cut], 0 if frame else edge, 0)
                frame, buffered = frame + cut, buffered[cut:]
        if not frame + len(buffered):
            return
        last = _apply_fades(buffered, 0 if frame else edge, edge)
        while loop and not frame:
            # The whole clip is in this block. Tiling it keeps the cost of looping a very short one low.
            yield 0, np.tile(last, (max(1024 // len(last), 1), 1))
        yield frame, last
        if not loop:
            return


def _apply_fades(block: Floats, rise: int, fall: int) -> Floats:
    for edge, end in ((rise, block), (fall, block[::-1])):
        count = min(edge, len(block))
        end[:count] *= np.sin(np.pi / 2 * (np.arange(count) + 0.5) / max(edge, 1))[:, None] ** 2
    return block


@dataclass(frozen=True, eq=False)
class Feed(Source):
    """Samples that are sent during playback, since the sound process cannot open the window's scratch files.

    Send each further block as an event, and None after the last. `first_block` must last a few seconds.
    """

    first_block: Floats
    sample_rate_hz: float
    is_complete: bool
    starts_silent = True

    def open(self, sample_rate_hz: float) -> Voice:
        return _FeedVoice(self)


class _FeedVoice(StreamedVoice):
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        # Putting into a SimpleQueue never waits, so the audio thread may do it.
        self._sent: SimpleQueue[Floats | None] = SimpleQueue()
        super().__init__(self._read_blocks, feed.sample_rate_hz, loop=False)

    def handle(self, event: object) -> None:
        self._sent.put(cast("Floats | None", event))

    def close(self) -> None:
        super().close()
        self._sent.put(None)

    def _read_blocks(self) -> Iterator[Floats]:
        yield self._feed.first_block
        while not self._feed.is_complete and (block := self._sent.get()) is not None:
            yield block
