"""Lists what an audio file holds beside its samples: chunks, FLAC blocks and tags.

Values derived from the samples, such as peaks, loudness and checksums, are not listed: filtering invalidates
them.
"""

import io
import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import BinaryIO

from dspcore.io.audio.format import AudioFormat
from dspcore.io.audio.header import decode_syncsafe, iterate_chunks
from dspcore.io.metadata import MetadataItem
from dspcore.io.text import decode_text

MAX_METADATA_BYTES = 2**26
"""Past this total, or past `_MAX_ENTRY_COUNT`, an item is listed but cannot be carried."""
FLAC_COMMENT_BLOCK = 4

_MAX_ENTRY_COUNT = 10_000


class Syntax(Enum):
    """How an entry is stored, which decides the containers that can hold it as it is."""

    RIFF_CHUNK = auto()
    RIFX_CHUNK = auto()
    AIFF_CHUNK = auto()
    INFO_FIELD = auto()
    CHANNEL_MASK = auto()
    FLAC_BLOCK = auto()
    VORBIS_COMMENT = auto()
    ID3_FRAME = auto()
    """At the start of an MP3 file."""
    ID3_CHUNK_FRAME = auto()
    """In a chunk of a WAV or AIFF file."""
    FOREIGN = auto()
    """No writer holds it, unless as a standard tag."""


@dataclass(frozen=True)
class Entry:
    """The value of an audio file's `MetadataItem`."""

    syntax: Syntax
    key: bytes
    """The name of a chunk, field or comment, a FLAC block's type, or an ID3 frame's name and version."""
    body: bytes
    sample_rate_hz: float
    """The rate at which any positions in `body` count."""
    tag: tuple[str, str] | None = None
    """The name and text by which libsndfile writes it to other containers, if it is a standard tag."""


type _RawEntry = tuple[Syntax, bytes, bytes]

_TAG_KEYS = {
    "title": (b"INAM", b"NAME", b"TIT2"),
    "copyright": (b"ICOP", b"(c) ", b"TCOP"),
    "software": (b"ISFT", b"TSSE"),
    "artist": (b"IART", b"AUTH", b"TPE1"),
    "comment": (b"ICMT", b"ANNO", b"COMM"),
    "date": (b"ICRD", b"TYER", b"TDRC"),
    "album": (b"IPRD", b"TALB"),
    "license": (),
    "tracknumber": (b"ITRK", b"IPRT", b"TRCK"),
    "genre": (b"IGNR", b"TCON"),
}
_TAG_NAMES = {key: name for name, keys in _TAG_KEYS.items() for key in keys}
_LABELS = {
    b"bext": "the broadcast description and timecode (bext)",
    b"cue ": "the cue points",
    b"adtl": "the cue labels and regions",
    b"smpl": "the sampler's loops and root note",
    b"iXML": "the iXML production notes",
    b"cart": "the radio cart data",
    b"MARK": "the markers",
    b"INST": "the instrument's loops and root note",
    b"mask": "the speaker layout",
    b"\x02": "the application block",
    b"\x05": "the cue sheet",
    b"\x06": "the picture",
}
_STRUCTURAL_CHUNKS = {b"fmt ", b"fact", b"data", b"ds64", b"COMM", b"SSND", b"FVER"}
_STRUCTURAL_CHUNKS |= {b"desc", b"kuki", b"pakt", b"info", b"free", b"JUNK", b"junk", b"PAD ", b"FLLR"}
# Peaks, waveform overviews, analysis caches and checksums.
_DERIVED_CHUNKS = {b"PEAK", b"peak", b"levl", b"ovwf", b"ovvw", b"LGWV", b"DGDA", b"AFAn", b"MD5 ", b"hash"}
_STRUCTURAL_FLAC_BLOCKS = (0, 1, 3)
_DERIVED_TAG = re.compile(
    rb"(?i)replaygain_|mp3gain_|r128_|itunnorm|itunsmpb|accuraterip|acoustid_fingerprint|(audio_?)?md5|crc"
)
_DERIVED_ID3_FRAMES = (b"RVAD", b"RVA2", b"RGAD", b"TLEN", b"TSIZ", b"MLLT", b"ASPI", b"SEEK")


def read_metadata(file: BinaryIO, format: AudioFormat, tags: Mapping[str, str]) -> list[MetadataItem]:
    """`tags` are the standard ones, as libsndfile read them. Damaged metadata raises no error."""
    items, total_bytes = list[MetadataItem](), 0
    try:
        for syntax, key, body in _read_entries(file, format):
            total_bytes += len(body)
            if total_bytes > MAX_METADATA_BYTES or len(items) >= _MAX_ENTRY_COUNT:
                raise ValueError("The metadata is past the limit.")
            entry = Entry(syntax, key, body, format.sample_rate_hz, _find_tag(syntax, key, body, tags))
            items.append(MetadataItem("audio", _make_label(entry), entry))
    except struct.error, ValueError:
        items.append(MetadataItem("audio", "metadata that is damaged, of an unknown layout, or over 64 MB"))
    listed = {item.value.tag[0] for item in items if item.value and item.value.tag}
    return items + [make_tag_item(name, text) for name, text in tags.items() if name not in listed]


def make_tag_item(name: str, text: str) -> MetadataItem:
    """`name` is one of libsndfile's, such as "title"."""
    return MetadataItem("audio", f"the {name} tag", Entry(Syntax.FOREIGN, b"", b"", 1, (name, text)))


def _find_tag(syntax: Syntax, key: bytes, body: bytes, tags: Mapping[str, str]) -> tuple[str, str] | None:
    if syntax is Syntax.VORBIS_COMMENT:
        name = key.decode("latin-1").lower()
        return (name, body.partition(b"=")[2].decode(errors="replace")) if name in _TAG_KEYS else None
    name = _TAG_NAMES.get(key[:4], "")
    if name and syntax in (Syntax.INFO_FIELD, Syntax.AIFF_CHUNK):
        return name, decode_text(body.partition(b"\0")[0])
    return (name, tags[name]) if name in tags else None


def _make_label(entry: Entry) -> str:
    if entry.tag:
        return f"the {entry.tag[0]} tag"
    is_id3 = entry.syntax in (Syntax.ID3_FRAME, Syntax.ID3_CHUNK_FRAME)
    name = ascii(entry.key[: 4 if is_id3 else 80].decode("latin-1"))
    if is_id3 or entry.syntax in (Syntax.INFO_FIELD, Syntax.VORBIS_COMMENT):
        return f"the {'ID3 ' * is_id3}tag {name}"
    return _LABELS.get(entry.key, f"the chunk {name}")


def _read_entries(file: BinaryIO, format: AudioFormat) -> Iterator[_RawEntry]:
    file.seek(0)
    if format.container in ("WAV", "WAVEX", "RF64", "AIFF"):
        yield from _read_chunk_entries(file, format.channels)
    elif format.container in ("CAF", "W64"):
        names = _iterate_long_chunk_names(file, format.container)
        yield from ((Syntax.FOREIGN, name, b"") for name in names if _is_metadata_chunk(name))
    elif format.container == "OGG":
        packet = _read_second_ogg_packet(file)
        yield from _read_comment_entries(packet.removeprefix(b"\x03vorbis").removeprefix(b"OpusTags"))
    elif format.container in ("MP3", "FLAC"):
        yield from _read_id3_entries(file, Syntax.ID3_FRAME)
        for block_type, body in iterate_flac_blocks(file) if format.container == "FLAC" else ():
            if block_type == FLAC_COMMENT_BLOCK:
                yield from _read_comment_entries(body)
            elif block_type not in _STRUCTURAL_FLAC_BLOCKS:
                yield Syntax.FLAC_BLOCK, bytes([block_type]), body


def _is_metadata_chunk(name: bytes) -> bool:
    return name not in _STRUCTURAL_CHUNKS and name not in _DERIVED_CHUNKS


def _read_body(file: BinaryIO, size: int) -> bytes:
    if size > MAX_METADATA_BYTES or len(body := file.read(size)) < size:
        raise ValueError(f"A body of {size} bytes is truncated or past the limit.")
    return body


def _read_chunk_entries(file: BinaryIO, channel_count: int) -> Iterator[_RawEntry]:
    syntax = {b"RIFX": Syntax.RIFX_CHUNK, b"FORM": Syntax.AIFF_CHUNK}.get(file.read(4), Syntax.RIFF_CHUNK)
    byte_order = "<" if syntax is Syntax.RIFF_CHUNK else ">"
    for name, _, size, _ in iterate_chunks(file, byte_order):
        if name == b"fmt " and channel_count > 2 and (body := file.read(24)).startswith(b"\xfe\xff"):
            yield Syntax.CHANNEL_MASK, b"mask", body[20:]
        if not _is_metadata_chunk(name):
            continue
        body = _read_body(file, size)
        if name in (b"id3 ", b"ID3 "):
            yield from _read_id3_entries(io.BytesIO(body), Syntax.ID3_CHUNK_FRAME)
        elif name == b"LIST" and body.startswith(b"INFO"):
            fields = io.BytesIO(body)
            for key, _, field_size, _ in iterate_chunks(fields, byte_order, 4):
                if key != b"IMD5":
                    yield Syntax.INFO_FIELD, key, fields.read(field_size)
        # libsndfile stores its software tag in an APPL chunk with this signature.
        elif not (name == b"APPL" and body.startswith(b"m3ga")):
            yield syntax, b"adtl" if name == b"LIST" and body.startswith(b"adtl") else name, body


def _iterate_long_chunk_names(file: BinaryIO, container: str) -> Iterator[bytes]:
    """CAF and W64 have sizes of 64 bits. W64's names are GUIDs, and its sizes include the header."""
    header = struct.Struct(">4sQ" if container == "CAF" else "<4s12xQ")
    position, end = 8 if container == "CAF" else 40, file.seek(0, io.SEEK_END)
    for _ in range(_MAX_ENTRY_COUNT):
        if position + header.size > end:
            return
        file.seek(position)
        name, size = header.unpack(file.read(header.size))
        yield name
        position += header.size + size if container == "CAF" else max(size + -size % 8, header.size)


def iterate_flac_blocks(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each block's type and body. `file` starts at the stream's marker, and is left at the first frame."""
    file.read(4)
    is_last = False
    while not is_last:
        (header,) = struct.unpack(">I", file.read(4))
        is_last = bool(header >> 31)
        yield header >> 24 & 0x7F, _read_body(file, header & 0xFFFFFF)


def parse_comments(block: bytes) -> tuple[bytes, list[bytes]]:
    """The vendor string and the KEY=value comments of a Vorbis comment block."""
    file = io.BytesIO(block)

    def read_count() -> int:
        return int(struct.unpack("<I", file.read(4))[0])

    return _read_body(file, read_count()), [_read_body(file, read_count()) for _ in range(read_count())]


def _read_comment_entries(block: bytes) -> Iterator[_RawEntry]:
    for comment in parse_comments(block)[1]:
        # The output has its own encoder name.
        if not _DERIVED_TAG.match(comment) and not comment.upper().startswith(b"ENCODER="):
            yield Syntax.VORBIS_COMMENT, comment.partition(b"=")[0], comment


def _read_second_ogg_packet(file: BinaryIO) -> bytes:
    """It holds the comments. A segment of under 255 bytes ends a packet."""
    packets = [bytearray()]
    while len(packets) < 3 and file.tell() < MAX_METADATA_BYTES:
        for size in file.read(*struct.unpack("26xB", file.read(27))):
            packets[-1] += file.read(size)
            if size < 255:
                packets.append(bytearray())
    return b"".join(packets[1:2])


def _read_id3_entries(file: BinaryIO, syntax: Syntax) -> Iterator[_RawEntry]:
    """An ID3v2 tag's frames, each with its flags first in its body. `file` is left after the tag, if any."""
    header = file.read(10)
    if not header.startswith(b"ID3"):
        file.seek(-len(header), io.SEEK_CUR)
        return
    version, flags, size = struct.unpack("3xBxB4s", header)
    tag, offset = _read_body(file, decode_syncsafe(size)), 0
    if version not in (3, 4) or flags & 0xC0:
        yield Syntax.FOREIGN, b"ID3", b""
        return
    while re.fullmatch(rb"[A-Z0-9]{4}", name := tag[offset : offset + 4]):
        size = tag[offset + 4 : offset + 8]
        end = offset + 10 + (decode_syncsafe(size) if version == 4 else int.from_bytes(size))
        body, offset = tag[offset + 8 : end], end
        # Without its zero bytes and byte order mark, a description in UTF-16 reads as ASCII.
        description = body[{b"TXXX": 3, b"COMM": 6}.get(name, len(body)) :][:64].translate(
            None, b"\0\xfe\xff"
        )
        if name not in _DERIVED_ID3_FRAMES and not _DERIVED_TAG.match(description):
            yield syntax, name + bytes([version]), body
