"""Recognizes audio headers, and repairs a wrong length in a WAV or AIFF header, in memory only.

A recorder that stops abruptly leaves the length at 0 or too small, a program that writes to a pipe
leaves 0xFFFFFFFF, and past 4 GB the length wraps around.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, Self

_MAX_CHUNK_COUNT = 1000
_MAX_FORMAT_CHUNK_BYTES = 4096
_SECTOR_BYTES = 4096
_MAX_CHUNK_BYTES = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_TAG = re.compile(rb"ID3[\x02-\x04]\x00|APETAGEX|LIST.{4}INFO", re.DOTALL)
ID3V1_BYTES = 128


@dataclass(frozen=True)
class Repair:
    """A valid header, and the range of the file that belongs after it."""

    header: bytes
    start: int
    length: int
    note: str


class SplicedFile:
    """A file for libsndfile to read: the repaired header, then the samples of the real one."""

    def __init__(self, file: BinaryIO, repair: Repair) -> None:
        self._file, self._repair, self._position = file, repair, 0
        self._size = len(repair.header) + repair.length

    @classmethod
    def from_file(cls, file: BinaryIO) -> Self:
        """Wrap `file` unchanged, which hides its name from soundfile."""
        return cls(file, Repair(b"", 0, file.seek(0, io.SEEK_END), ""))

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def read(self, count: int) -> bytes:
        header = self._repair.header
        count = max(0, min(count, self._size - self._position))
        content = header[self._position : self._position + count]
        if len(content) < count:
            self._file.seek(self._repair.start + self._position + len(content) - len(header))
            content += self._file.read(count - len(content))
        self._position += len(content)
        return content


def has_header(file: BinaryIO) -> bool:
    """Stricter than libsndfile, which detects headerless samples that begin with 0xFFFF as MPEG."""
    file.seek(0)
    return file.read(4) in (b"RIFF", b"RIFX", b"RF64", b"FORM", b".snd", b"fLaC", b"OggS", b"caff", b"NIST")


def find_repair(file: BinaryIO) -> Repair | None:
    """Return None if the header is valid, is not WAV or AIFF, or has another kind of damage."""
    file.seek(0)
    file_header = file.read(12)
    is_wave = file_header[:4] in (b"RIFF", b"RIFX", b"RF64") and file_header[8:] == b"WAVE"
    if not (is_wave or (file_header[:4] == b"FORM" and file_header[8:] in (b"AIFF", b"AIFC"))):
        return None
    byte_order = "<" if file_header[:4] in (b"RIFF", b"RF64") else ">"
    bodies: dict[bytes, bytes] = {}
    for name, start, length, declared in iterate_chunks(file, byte_order):
        if name in (b"fmt ", b"COMM") and 16 <= declared <= _MAX_FORMAT_CHUNK_BYTES:
            bodies[name] = file.read(declared)
        elif name in (b"data", b"SSND"):
            format_body = bodies.get(b"fmt " if is_wave else b"COMM")
            # Some chunks make libsndfile read RIFX samples as little-endian, so all are omitted.
            if format_body is None or (length == declared and file_header[:4] != b"RIFX"):
                return None
            build = _build_wave_header if is_wave else _build_aiff_header
            return Repair(
                build(file_header, byte_order, format_body, length),
                start,
                length,
                _describe_length_mismatch(declared, length),
            )
    return None


class Chunk(NamedTuple):
    name: bytes
    start: int
    length: int
    """The declared length or, for the samples, the true one."""
    declared_length: int


def iterate_chunks(file: BinaryIO, byte_order: str, position: int = 12) -> Iterator[Chunk]:
    """Yield the consecutive chunks from `position`, with `file` at the start of each body."""
    size, long_length = file.seek(0, io.SEEK_END), _MAX_CHUNK_BYTES
    for _ in range(_MAX_CHUNK_COUNT):
        file.seek(position)
        chunk_header = file.read(8)
        if len(chunk_header) < 8 or _TAG.match(chunk_header) or chunk_header.startswith(b"TAG"):
            return
        name, declared = struct.unpack(f"{byte_order}4sI", chunk_header)
        start, length = position + 8, declared
        if name == b"ds64":
            long_length = int.from_bytes(file.read(16)[8:], "little")
        elif name in (b"data", b"SSND"):
            declared = long_length if declared == _MAX_CHUNK_BYTES else declared
            length = _measure_data_length(file, byte_order, start, declared, size)
        if name.isascii() and name.decode().isprintable():
            file.seek(start)
            yield Chunk(name, start, length, declared)
        position = start + length
        if length % 2:
            # Not every writer pads an odd chunk, and not every pad is zero.
            file.seek(position)
            position += not _is_metadata(file.read(8), byte_order, size - position)


def _measure_data_length(file: BinaryIO, byte_order: str, start: int, declared: int, size: int) -> int:
    """Return the declared length if a chunk, a tag or padding follows, and otherwise the remaining size."""
    available = size - start
    for length in range(declared, available + 1, _MAX_CHUNK_BYTES + 1):
        file.seek(start + length)
        tail, remaining = file.read(_SECTOR_BYTES), available - length
        if length and (remaining < 8 or (remaining < _SECTOR_BYTES and not any(tail))):
            return length
        # Not every writer pads an odd chunk.
        if any(_is_metadata(tail[pad:], byte_order, remaining - pad) for pad in {0, length % 2}):
            return length
    return available


def _is_metadata(tail: bytes, byte_order: str, remaining: int) -> bool:
    if _TAG.match(tail) or (tail.startswith(b"TAG") and remaining == ID3V1_BYTES):
        return True
    if len(tail) < 8 or not _CHUNK_NAME.match(tail):
        return False
    return bool(struct.unpack_from(f"{byte_order}I", tail, 4)[0] <= remaining - 8)


def decode_syncsafe(size: bytes) -> int:
    """ID3's integers have 7 bits in each byte."""
    return sum((byte & 0x7F) << 7 * index for index, byte in enumerate(reversed(size)))


def pack_chunk(name: bytes, byte_order: str, body: bytes) -> bytes:
    return struct.pack(f"{byte_order}4sI", name, len(body)) + body + bytes(len(body) % 2)


def _build_wave_header(file_header: bytes, byte_order: str, format_body: bytes, length: int) -> bytes:
    chunks = pack_chunk(b"fmt ", byte_order, format_body)
    total = 4 + len(chunks) + 8 + length
    if total < _MAX_CHUNK_BYTES:
        riff_header = struct.pack(
            f"{byte_order}4sI4s", b"RIFF" if byte_order == "<" else b"RIFX", total, b"WAVE"
        )
        return riff_header + chunks + struct.pack(f"{byte_order}4sI", b"data", length)
    sizes = pack_chunk(b"ds64", "<", struct.pack("<QQQI", total + 36, length, 0, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + chunks + b"data\xff\xff\xff\xff"


def _build_aiff_header(file_header: bytes, byte_order: str, format_body: bytes, length: int) -> bytes:
    """libsndfile counts the frames from the length of SSND, so the count in COMM needs no repair."""
    chunks = pack_chunk(b"COMM", byte_order, format_body)
    total = min(4 + len(chunks) + 8 + length, _MAX_CHUNK_BYTES)
    sound_header = struct.pack(">4sI", b"SSND", min(length, _MAX_CHUNK_BYTES))
    return struct.pack(">4sI4s", b"FORM", total, file_header[8:]) + chunks + sound_header


def _describe_length_mismatch(declared: int, length: int) -> str:
    if declared == length:
        return ""
    if declared > length:
        return "The file is shorter than its header says: it was cut off or streamed. All of it was read."
    return "The file is longer than its header says, as when a recording stops abruptly. All of it was read."
