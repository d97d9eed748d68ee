"""Finds the true length of an MP3 file that does not state it, or that is truncated.

Without a Xing header, libsndfile guesses the length from the first frame's bit rate and stops there, which
can drop most of a variable-rate file. It also stops after the first of several files that were joined, and
it fails on a last frame that is incomplete.
"""

import io
from typing import BinaryIO, NamedTuple

from dspcore.io.audio.header import ID3V1_BYTES, Repair, SplicedFile, decode_syncsafe

_MPEG1_KBPS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_KBPS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_MPEG1_RATES_HZ = (44100, 48000, 32000, 0)
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}
_XING_SEARCH_BYTES = 64
_MAX_BIT_RATE_RATIO = 40
_TRUNCATION_NOTE = "The file is cut off. All of its whole MP3 frames were read."


class MpegStream(NamedTuple):
    file: SplicedFile
    frames: int
    """An upper bound, or 0 if the header's count is valid."""
    notes: list[str]


class _OpenEndedFile(SplicedFile):
    """Reports a size large enough for the decoder's length estimate, but ends at the byte `stop`."""

    def __init__(self, file: BinaryIO, start: int, stop: int) -> None:
        self._length = stop - start
        super().__init__(file, Repair(b"", start, self._length * _MAX_BIT_RATE_RATIO, ""))

    def read(self, count: int) -> bytes:
        if self._position < self._size - ID3V1_BYTES:
            return super().read(min(count, self._length - self._position))
        # The decoder looks here for a tag, and does not seek in a file where that fails.
        self._position += count
        return bytes(count)


def repair_mpeg(file: BinaryIO) -> MpegStream | None:
    """Return None unless `file` is MPEG layer III, and truncated or longer than its Xing header declares."""
    end = file.seek(0, io.SEEK_END)
    start = _skip_tags(file, 0)
    first_bytes = file.read(_XING_SEARCH_BYTES)
    first_size, samples_per_frame = _parse_frame_header(first_bytes)
    if not first_size:
        return None
    count, position, notes = 0, start, []
    while True:
        position = _skip_tags(file, position)
        head = file.read(4)
        size = _parse_frame_header(head)[0]
        if position + size > end or 0 < len(head) < 4:
            end, notes = min(position, end), [_TRUNCATION_NOTE] * head.startswith(b"\xff")
        if not size or position >= end:
            break
        count, position = count + 1, position + size
    if (xing_offset := max(first_bytes.find(b"Xing"), first_bytes.find(b"Info"))) >= 0:
        # The header has a frame of its own. Flags follow its name, and then the number of other frames.
        declared_count = int.from_bytes(first_bytes[xing_offset + 8 : xing_offset + 12])
        if count - 1 <= declared_count + 1:
            is_truncated = notes or (position >= end and count < declared_count)
            return (
                MpegStream(SplicedFile(file, Repair(b"", 0, end, "")), 0, [_TRUNCATION_NOTE])
                if is_truncated
                else None
            )
        start, count = start + first_size, count - 1
    if count < 2:
        return None
    # The decoder can resynchronize, so count the rest at the minimum of 24 bytes per frame.
    uncounted = max(0, end - position) // 24
    return MpegStream(_OpenEndedFile(file, start, end), (count + uncounted) * samples_per_frame, notes)


def _skip_tags(file: BinaryIO, position: int) -> int:
    """Seek past any ID3 tags at `position`, and return the new position."""
    while True:
        file.seek(position)
        head = file.read(10)
        if head.startswith(b"TAG"):
            position += ID3V1_BYTES
        elif head.startswith(b"ID3"):
            position += 10 + decode_syncsafe(head[6:])
        else:
            return file.seek(position)


def _parse_frame_header(head: bytes) -> tuple[int, int]:
    """Return the byte count and sample count of a layer III frame, or zeros if `head` is invalid."""
    if len(head) < 4 or head[0] != 0xFF or head[1] & 0xE6 != 0xE2:
        return 0, 0
    divisor, rate_hz = _RATE_DIVISORS.get(head[1] >> 3 & 3), _MPEG1_RATES_HZ[head[2] >> 2 & 3]
    kbps = (_MPEG1_KBPS if divisor == 1 else _MPEG2_KBPS)[head[2] >> 4]
    if not (divisor and rate_hz and kbps):
        return 0, 0
    samples = 1152 if divisor == 1 else 576
    return samples * 125 * kbps * divisor // rate_hz + (head[2] >> 1 & 1), samples
