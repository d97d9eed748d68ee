"""Rewrites the metadata that counts samples, for an output at another rate or of a part of the source.

The layouts are those of the RIFF and AIFF specifications, EBU Tech 3285 (bext), AES46 (cart), iXML and
RFC 9639 (FLAC). Each function takes a chunk's body, and raises `struct.error` or `ValueError` if it is
malformed or a position no longer fits.
"""

import re
import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

_BEXT_TIME_OFFSET, _BEXT_VERSION_OFFSET, _BEXT_LOUDNESS = 338, 346, slice(412, 422)
_UNKNOWN_LOUDNESS = b"\xff\x7f"
_CART_TIMER_OFFSETS = range(684, 748, 8)
_CUE_SHEET_HEADER_BYTES, _CUE_SHEET_FLAGS_OFFSET = 396, 136
_IXML_LOUDNESS = re.compile(
    rb"<(LOUDNESS|BWF_LOUDNESS_\w{1,9}|BWF_MAX_\w{1,24})>(?:(?!<\1>).)*?</\1>", re.DOTALL
)
_IXML_SYNC_POINT = re.compile(rb"<SYNC_POINT>(?:(?!<SYNC_POINT>).)*?</SYNC_POINT>", re.DOTALL)


@dataclass(frozen=True)
class Timeline:
    """How the frames of a source map to those of an output."""

    rate_ratio: Fraction
    """The output's sample rate over the source's."""
    start: int = 0
    """The source's frame at which the output begins."""
    frame_count: int = sys.maxsize
    """Of the output."""
    byte_order: str = "<"

    @property
    def is_identity(self) -> bool:
        return self.rate_ratio == 1 and not self.start

    def scale(self, length: int) -> int:
        return round(length * self.rate_ratio)

    def map_position(self, position: int) -> int:
        return self.scale(position - self.start)

    def map_timecode(self, samples_since_midnight: int) -> int:
        return self.scale(samples_since_midnight + self.start)

    def contains(self, position: int) -> bool:
        # Rounding may put a position at the source's very end one frame past the output's.
        return position >= self.start and self.map_position(position) <= self.frame_count + 1


def _map_field(body: bytearray, format: str, offset: int, function: Callable[[int], int]) -> None:
    struct.pack_into(format, body, offset, function(*struct.unpack_from(format, body, offset)))


def map_bext(content: bytes, timeline: Timeline) -> bytes:
    """The loudness figures of version 2 are set to unknown."""
    body = bytearray(content)
    _map_field(body, "<Q", _BEXT_TIME_OFFSET, timeline.map_timecode)
    if struct.unpack_from("<H", body, _BEXT_VERSION_OFFSET)[0] >= 2:
        body[_BEXT_LOUDNESS] = 5 * _UNKNOWN_LOUDNESS
    return bytes(body)


def map_cues(content: bytes, timeline: Timeline) -> bytes:
    count, cue = struct.Struct(f"{timeline.byte_order}I"), struct.Struct(f"{timeline.byte_order}II12sI")
    cues = [
        cue.pack(identifier, max(timeline.map_position(order), 0), chunk, timeline.map_position(offset))
        for identifier, order, chunk, offset in cue.iter_unpack(
            content[4 : 4 + cue.size * count.unpack_from(content)[0]]
        )
        if timeline.contains(offset)
    ]
    return count.pack(len(cues)) + b"".join(cues)


def map_cue_labels(content: bytes, timeline: Timeline) -> bytes:
    """A LIST of type adtl, in which each ltxt has the length of a region."""
    body, offset = bytearray(content), 4
    while offset + 8 <= len(body):
        name, size = struct.unpack_from(f"{timeline.byte_order}4sI", body, offset)
        if name == b"ltxt":
            _map_field(body, f"{timeline.byte_order}I", offset + 12, timeline.scale)
        offset += 8 + size + size % 2
    return bytes(body)


def map_sampler(content: bytes, timeline: Timeline) -> bytes:
    """A loop's end is its last frame, not the one after."""
    header, loop = struct.Struct(f"{timeline.byte_order}9I"), struct.Struct(f"{timeline.byte_order}6I")
    fields = list(header.unpack_from(content))
    loops_end = header.size + loop.size * fields[7]
    loops = [
        loop.pack(identifier, kind, timeline.map_position(first), timeline.map_position(last + 1) - 1, *rest)
        for identifier, kind, first, last, *rest in loop.iter_unpack(content[header.size : loops_end])
        if timeline.contains(first) and timeline.contains(last)
    ]
    # The sample period in nanoseconds, and the loop count.
    fields[2], fields[7] = round(fields[2] / timeline.rate_ratio), len(loops)
    return header.pack(*fields) + b"".join(loops) + content[loops_end:]


def map_cart(content: bytes, timeline: Timeline) -> bytes:
    body = bytearray(content)
    for offset in _CART_TIMER_OFFSETS:
        usage, position = struct.unpack_from("<4sI", body, offset)
        if any(usage):
            timer = (usage, timeline.map_position(position)) if timeline.contains(position) else (b"", 0)
            struct.pack_into("<4sI", body, offset, *timer)
    return bytes(body)


def map_markers(content: bytes, timeline: Timeline) -> bytes:
    """AIFF's MARK. The loops in INST refer to these by identifier."""
    markers, offset = [], 2
    for _ in range(struct.unpack_from(">H", content)[0]):
        identifier, position, name_length = struct.unpack_from(">HIB", content, offset)
        end = offset + 6 + (name_length | 1) + 1
        if timeline.contains(position):
            markers.append(
                struct.pack(">HI", identifier, timeline.map_position(position)) + content[offset + 6 : end]
            )
        offset = end
    return struct.pack(">H", len(markers)) + b"".join(markers)


def map_cue_sheet(content: bytes, timeline: Timeline) -> bytes:
    """FLAC's CUESHEET. Its tracks span the whole file, so it cannot follow a part."""
    if timeline.start:
        raise ValueError("A cue sheet cannot be shifted.")
    body, offset = bytearray(content), _CUE_SHEET_HEADER_BYTES
    for _ in range(struct.unpack_from("B", body, offset - 1)[0]):
        index_count = struct.unpack_from("B", body, offset + 35)[0]
        for field_offset in (offset, *range(offset + 36, offset + 36 + 12 * index_count, 12)):
            _map_field(body, ">Q", field_offset, timeline.scale)
        offset += 36 + 12 * index_count
    if timeline.rate_ratio != 1:
        body[_CUE_SHEET_FLAGS_OFFSET] &= 0x7F  # It no longer describes a compact disc.
    return bytes(body)


def map_comment(content: bytes, timeline: Timeline) -> bytes:
    """A Vorbis comment. Those that count samples are games' loop points and FFmpeg's copy of a timecode."""
    key, _, value = content.partition(b"=")
    name = key.upper().replace(b"_", b"")
    if name in (b"LOOPSTART", b"LOOPEND", b"LOOPLENGTH", b"TIMEREFERENCE") and not timeline.is_identity:
        if name == b"TIMEREFERENCE":
            return b"%s=%d" % (key, timeline.map_timecode(int(value)))
        if timeline.start:
            raise ValueError("The parts of a loop cannot be shifted one by one.")
        return b"%s=%d" % (key, timeline.scale(int(value)))
    if timeline.start and re.fullmatch(rb"CHAPTER\d+|CUESHEET", name):
        raise ValueError("Times in text cannot be shifted.")
    return content


def map_ixml(content: bytes, timeline: Timeline) -> bytes:
    """The text is edited in place, so that all else stays byte for byte. Loudness figures are removed."""
    content = _IXML_LOUDNESS.sub(b"", content)
    if timeline.is_identity:
        return content

    def map_sync_point(match: re.Match[bytes]) -> bytes:
        names, is_absolute = (b"SYNC_POINT_HIGH", b"SYNC_POINT_LOW"), b">ABSOLUTE<" in match[0]
        if not (is_absolute or timeline.contains(_read_number(match[0], names))):
            return b""
        point = _map_number(match[0], names, timeline.scale if is_absolute else timeline.map_position)
        return _map_number(point, (b"SYNC_POINT_EVENT_DURATION",), timeline.scale)

    content = _IXML_SYNC_POINT.sub(map_sync_point, content)
    point_count = content.count(b"<SYNC_POINT>")
    content = _map_number(content, (b"SYNC_POINT_COUNT",), lambda _: point_count)
    for name in (b"FILE_SAMPLE_RATE", b"TIMESTAMP_SAMPLE_RATE"):
        content = _map_number(content, (name,), timeline.scale)
    for names in (
        (b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI", b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO"),
        (b"BWF_TIME_REFERENCE_HIGH", b"BWF_TIME_REFERENCE_LOW"),
    ):
        content = _map_number(content, names, timeline.map_timecode)
    return content


def _read_number(xml: bytes, names: tuple[bytes, ...]) -> int:
    """`names` are the elements that hold its 32-bit words, the most significant first."""
    number = 0
    for name in names:
        match = re.search(rb"<%s>\s*(\d+)" % name, xml)
        number = (number << 32) + (int(match[1]) if match else 0)
    return number


def _map_number(xml: bytes, names: tuple[bytes, ...], function: Callable[[int], int]) -> bytes:
    number = function(_read_number(xml, names))
    for name in reversed(names):
        number, word = divmod(number, 2**32)
        xml = re.sub(rb"<%s>\s*\d+" % name, b"<%s>%d" % (name, word), xml)
    return xml
