"""Puts a source's metadata into an audio file that libsndfile has written."""

import io
import struct
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import BinaryIO

from dspcore.io.audio import positions as audio_positions
from dspcore.io.audio.format import AudioFormat
from dspcore.io.audio.header import iterate_chunks, pack_chunk
from dspcore.io.audio.metadata import (
    FLAC_COMMENT_BLOCK,
    Entry,
    Syntax,
    iterate_flac_blocks,
    parse_comments,
)
from dspcore.io.audio.positions import Timeline
from dspcore.io.metadata import MetadataItem

_COPY_BYTES = 2**22
_MAX_FLAC_BLOCK_BYTES = 2**24 - 2**16

_WAVE_SYNTAXES = {Syntax.RIFF_CHUNK, Syntax.INFO_FIELD, Syntax.ID3_CHUNK_FRAME}
_NATIVE_SYNTAXES = {
    "WAV": _WAVE_SYNTAXES,
    "RIFX": {Syntax.RIFX_CHUNK, Syntax.INFO_FIELD, Syntax.ID3_CHUNK_FRAME},
    **dict.fromkeys(("WAVEX", "RF64"), _WAVE_SYNTAXES | {Syntax.CHANNEL_MASK}),
    "AIFF": {Syntax.AIFF_CHUNK, Syntax.ID3_CHUNK_FRAME},
    "FLAC": {Syntax.FLAC_BLOCK, Syntax.VORBIS_COMMENT},
    "MP3": {Syntax.ID3_FRAME},
}
_BASIC_TAGS = {"title", "artist", "comment"}
_WAVE_TAGS = _BASIC_TAGS | {"copyright", "software", "date", "album", "tracknumber", "genre"}
STANDARD_TAGS = {
    **dict.fromkeys(("WAV", "WAVEX", "RF64"), _WAVE_TAGS),
    **dict.fromkeys(("FLAC", "OGG", "CAF"), _WAVE_TAGS | {"license"}),
    "AIFF": _BASIC_TAGS | {"copyright", "software"},
    "MP3": _BASIC_TAGS | {"date", "album", "tracknumber", "genre"},
}
"""The tags that libsndfile writes in each container. It accepts the others, and drops them."""

_POSITION_MAPPERS: dict[bytes, Callable[[bytes, Timeline], bytes]] = {
    b"bext": audio_positions.map_bext,
    b"cue ": audio_positions.map_cues,
    b"adtl": audio_positions.map_cue_labels,
    b"smpl": audio_positions.map_sampler,
    b"cart": audio_positions.map_cart,
    b"iXML": audio_positions.map_ixml,
    b"MARK": audio_positions.map_markers,
    b"\x05": audio_positions.map_cue_sheet,
}
_CHUNK_SYNTAXES = (Syntax.RIFF_CHUNK, Syntax.RIFX_CHUNK, Syntax.AIFF_CHUNK, Syntax.FLAC_BLOCK)
_POSITIONLESS_CHUNKS = {b"inst", b"acid", b"DISP", b"CSET", b"chna", b"INST", b"COMT", b"CHAN", b"\x06"}
_TIMED_ID3_FRAMES = (b"CHAP", b"CTOC", b"SYLT", b"ETCO")


@dataclass
class Embedding:
    """The metadata of one output, partitioned by how it is written."""

    entries: list[Entry] = field(default_factory=list)
    """For `write_entries`."""
    tags: dict[str, str] = field(default_factory=dict)
    """For libsndfile to write."""
    omitted: list[MetadataItem] = field(default_factory=list)


def plan_embedding(
    metadata: Iterable[MetadataItem], format: AudioFormat, start: int, frame_count: int = sys.maxsize
) -> Embedding:
    """The output has `frame_count` frames, and begins at the source's frame `start`."""
    is_rifx = format.container == "WAV" and format.endian == "BIG"
    native_syntaxes = _NATIVE_SYNTAXES.get("RIFX" if is_rifx else format.container, set())
    embedding, texts, comment_bytes = Embedding(), defaultdict[str, list[str]](list), 0
    for item in metadata:
        entry = item.value if isinstance(item.value, Entry) else None
        if entry and entry.syntax is Syntax.VORBIS_COMMENT:
            comment_bytes += 4 + len(entry.body)
        if entry and entry.syntax in native_syntaxes and comment_bytes < _MAX_FLAC_BLOCK_BYTES:
            ratio = Fraction(format.sample_rate_hz) / Fraction(entry.sample_rate_hz)
            body = _map_positions(entry, Timeline(ratio, start, frame_count, ">" if is_rifx else "<"))
            if body is not None:
                embedding.entries.append(replace(entry, body=body))
                continue
        if entry and entry.tag and entry.tag[0] in STANDARD_TAGS.get(format.container, ()):
            texts[entry.tag[0]].append(entry.tag[1])
        # The source's software tag is dropped without a warning.
        elif not (entry and entry.tag and entry.tag[0] == "software"):
            embedding.omitted.append(item)
    embedding.tags = {name: "; ".join(dict.fromkeys(values)) for name, values in texts.items() if any(values)}
    return embedding


def _map_positions(entry: Entry, timeline: Timeline) -> bytes | None:
    """Return the new body, or None if it may hold positions that cannot be mapped to `timeline`."""
    try:
        if entry.syntax is Syntax.VORBIS_COMMENT:
            return audio_positions.map_comment(entry.body, timeline)
        if entry.syntax not in _CHUNK_SYNTAXES:
            return None if timeline.start and entry.key[:4] in _TIMED_ID3_FRAMES else entry.body
        if entry.tag or entry.key in _POSITIONLESS_CHUNKS:
            return entry.body
        return _POSITION_MAPPERS[entry.key](entry.body, timeline)
    except KeyError, ValueError, struct.error:
        return entry.body if timeline.is_identity else None


def write_entries(file: BinaryIO, container: str, entries: list[Entry]) -> None:
    """`file` is open for update, and `entries` are those that `plan_embedding` gave for its format."""
    if container == "FLAC":
        _insert_flac_blocks(file, entries)
    elif container == "MP3":
        _replace_prefix(file, 0, _pack_id3_tag(entries))
    else:
        _append_chunks(file, container, entries)


def _append_chunks(file: BinaryIO, container: str, entries: list[Entry]) -> None:
    """They follow the samples, which then need not be moved."""
    byte_order = ">" if file.read(4) in (b"RIFX", b"FORM") else "<"
    chunks, fields, frames = [], [], []
    for entry in entries:
        if entry.syntax is Syntax.CHANNEL_MASK:
            file.seek(next(chunk.start for chunk in iterate_chunks(file, "<") if chunk.name == b"fmt ") + 20)
            file.write(entry.body)
        elif entry.syntax is Syntax.INFO_FIELD:
            fields.append(pack_chunk(entry.key, byte_order, entry.body))
        elif entry.syntax is Syntax.ID3_CHUNK_FRAME:
            frames.append(entry)
        else:
            chunks.append(pack_chunk(b"LIST" if entry.key == b"adtl" else entry.key, byte_order, entry.body))
    if fields:
        chunks.append(pack_chunk(b"LIST", byte_order, b"".join([b"INFO", *fields])))
    if frames:
        chunks.append(
            pack_chunk(b"ID3 " if container == "AIFF" else b"id3 ", byte_order, _pack_id3_tag(frames))
        )
    file.writelines([bytes(file.seek(0, io.SEEK_END) % 2), *chunks])
    size = file.tell() - 8
    # RF64 keeps the size at the start of ds64, its first chunk.
    file.seek(20 if container == "RF64" else 4)
    file.write(struct.pack("<Q" if container == "RF64" else f"{byte_order}I", size))


def _insert_flac_blocks(file: BinaryIO, entries: list[Entry]) -> None:
    blocks = dict(iterate_flac_blocks(file))
    vendor, comments = parse_comments(blocks.get(FLAC_COMMENT_BLOCK, bytes(8)))
    comments += [entry.body for entry in entries if entry.syntax is Syntax.VORBIS_COMMENT]
    vendor_field, *fields = (struct.pack("<I", len(text)) + text for text in (vendor, *comments))
    blocks[FLAC_COMMENT_BLOCK] = b"".join([vendor_field, struct.pack("<I", len(fields)), *fields])
    ordered = [
        *blocks.items(),
        *((entry.key[0], entry.body) for entry in entries if entry.syntax is Syntax.FLAC_BLOCK),
    ]
    packed = (
        struct.pack(">I", (number == len(ordered)) << 31 | block_type << 24 | len(body)) + body
        for number, (block_type, body) in enumerate(ordered, 1)
    )
    _replace_prefix(file, file.tell(), b"".join([b"fLaC", *packed]))


def _pack_id3_tag(frames: list[Entry]) -> bytes:
    def encode_syncsafe(size: int) -> bytes:
        return bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))

    version, parts = frames[0].key[4], []
    for frame in frames:
        size = max(len(frame.body) - 2, 0)
        parts += [frame.key[:4], encode_syncsafe(size) if version == 4 else size.to_bytes(4), frame.body]
    body = b"".join(parts)
    return b"ID3" + bytes([version, 0, 0]) + encode_syncsafe(len(body)) + body


def _replace_prefix(file: BinaryIO, old_size: int, prefix: bytes) -> None:
    """Replace the first `old_size` bytes with `prefix`, which is no shorter, and move the rest."""
    for position in reversed(range(old_size, file.seek(0, io.SEEK_END), _COPY_BYTES)):
        file.seek(position)
        content = file.read(_COPY_BYTES)
        file.seek(position + len(prefix) - old_size)
        file.write(content)
    file.seek(0)
    file.write(prefix)
