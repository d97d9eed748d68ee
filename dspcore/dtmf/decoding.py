"""Reads the keys in a whole signal or file, of any number of channels."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import repeat, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dspcore.dtmf.channels import merge_channels, reject_crosstalk
from dspcore.dtmf.events import KeyEvent, join_digits
from dspcore.dtmf.keys import DEFAULT_THRESHOLD_DBM0, check_line_rate, check_threshold
from dspcore.errors import FileError, SpecError
from dspcore.filesystem import PathName
from dspcore.io.audio.format import RawFormat
from dspcore.processing.sample_store import track_progress
from dspcore.progress import Progress, ignore_progress

if TYPE_CHECKING:
    from dspcore.io.audio.reader import AudioReader

# Each channel's receiver holds up to 2 MB.
MAX_CHANNEL_COUNT = 256
# With smaller blocks, the overhead of each call to the reader and the receivers dominates.
_BLOCK_SAMPLES, _MIN_BLOCK_LENGTH = 1 << 18, 8192


@dataclass(frozen=True)
class Decoding:
    """The result of decoding a signal.

    Attributes:
        events: The presses and near misses, in order of time.
        notes: A sentence for each fault in the file that was repaired.
    """

    events: tuple[KeyEvent, ...]
    notes: tuple[str, ...] = ()

    @property
    def digits(self) -> str:
        """The accepted keys, in order."""
        return join_digits(self.events)


def decode_dtmf(
    samples: ArrayLike, *, sample_rate_hz: float, threshold_dbm0: float = DEFAULT_THRESHOLD_DBM0
) -> Decoding:
    """Read the keys in a whole signal. A key that several channels carry is given once.

    Args:
        samples: Shaped (frames,) or (frames, channels), with up to 256 channels. Full scale is 1 for
            floats, and the type's own for integers of up to 32 bits.
        sample_rate_hz: From 4 to 768 kHz.
        threshold_dbm0: The minimum level of a key's stronger tone, from -120 to 0. Full scale is +3.14 dBm0.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """
    array = np.asarray(samples)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not 1 <= array.shape[1] <= MAX_CHANNEL_COUNT:
        raise SpecError(
            f"`samples` must be shaped (frames,) or (frames, channels), with 1 to {MAX_CHANNEL_COUNT} "
            f"channels, got {array.shape}.",
            "samples",
        )
    frames = _compute_block_length(array.shape[1])
    blocks = (array[start : start + frames] for start in range(0, len(array), frames))
    return Decoding(decode_blocks(blocks, array.shape[1], sample_rate_hz, threshold_dbm0))


def decode_dtmf_file(
    path: PathName,
    *,
    raw: RawFormat | None = None,
    threshold_dbm0: float = DEFAULT_THRESHOLD_DBM0,
    progress: Progress = ignore_progress,
) -> Decoding:
    """Read the keys in any audio file that libsndfile reads, in constant memory.

    Args:
        path: The file, with a rate from 4 to 768 kHz and up to 256 channels.
        raw: The layout of a file that has no header.
        threshold_dbm0: The minimum level of a key's stronger tone, from -120 to 0. Full scale is +3.14 dBm0.
        progress: Called with the fraction done. It may raise `CancelledError` to stop.

    Raises:
        FileError: If the file cannot be read, or is outside those limits.
        SpecError: If another argument is out of range or of the wrong type.
    """
    from dspcore.io.audio.reader import AudioReader

    check_threshold(threshold_dbm0)
    with AudioReader(path, raw=raw) as reader:
        blocks = read_blocks(reader, progress)
        events = decode_blocks(blocks, reader.channels, reader.sample_rate_hz, threshold_dbm0)
        return Decoding(events, tuple(reader.notes))


def _compute_block_length(channels: int) -> int:
    return max(_BLOCK_SAMPLES // channels, _MIN_BLOCK_LENGTH)


def read_blocks(reader: AudioReader, progress: Progress) -> Iterable[NDArray[Any]]:
    """Float64, or int16 at its own full scale. Raises `FileError` if the file is outside the limits."""
    try:
        check_line_rate(reader.sample_rate_hz)
    except SpecError as error:
        raise FileError(reader.path, f"cannot be searched for keys. {error}") from error
    if reader.channels > MAX_CHANNEL_COUNT:
        raise FileError(
            reader.path, f"has {reader.channels} channels, and the limit is {MAX_CHANNEL_COUNT}. Split it."
        )
    frames = _compute_block_length(reader.channels)
    return track_progress(takewhile(len, map(reader.read_compact, repeat(frames))), reader.frames, progress)


def decode_blocks(
    blocks: Iterable[NDArray[Any]], channels: int, sample_rate_hz: float, threshold_dbm0: float
) -> tuple[KeyEvent, ...]:
    from dspcore.dtmf.receiver import DtmfReceiver

    receivers = [
        DtmfReceiver(sample_rate_hz=sample_rate_hz, threshold_dbm0=threshold_dbm0) for _ in range(channels)
    ]
    channel_events: list[list[KeyEvent]] = [[] for _ in receivers]
    for block in blocks:
        for events, receiver, samples in zip(channel_events, receivers, block.T, strict=True):
            events += receiver.process(samples)
    for events, receiver in zip(channel_events, receivers, strict=True):
        events += receiver.flush()
    if channels == 1:
        return tuple(reject_crosstalk(channel_events[0]))
    numbered = (
        replace(event, channel=channel) for channel, events in enumerate(channel_events) for event in events
    )
    return tuple(reject_crosstalk(merge_channels(numbered)))
