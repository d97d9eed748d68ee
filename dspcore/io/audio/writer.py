"""Writes audio a block at a time. The file is replaced atomically."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.errors import FileError
from dspcore.filesystem import PathName, flush_in_background, replace_atomically
from dspcore.io.audio.embedding import plan_embedding, write_entries
from dspcore.io.audio.format import MAX_AUDIO_RATE_HZ, AudioFormat, RawFormat
from dspcore.io.audio.metadata import MAX_METADATA_BYTES, make_tag_item
from dspcore.io.audio.reader import SequentialSoundFile, encode_path
from dspcore.io.metadata import MetadataItem
from dspcore.units import format_count, format_frequency

SYNTHESIZER_TAG = "DSP Workbench synthesizer"
"""The software tag of audio that has no source file, by which a command recognizes its earlier output."""

# These count their bytes in 32 bits. The rest is left for the header and metadata.
_32_BIT_CONTAINERS = ("WAV", "WAVEX", "AIFF")
_MAX_32_BIT_CONTAINER_BYTES = 2**32 - 2**20 - MAX_METADATA_BYTES
_SAMPLE_BYTES = {"PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4}
_SAMPLE_BYTES |= {"FLOAT": 4, "DOUBLE": 8}
# The Vorbis encoder copies each write onto the stack.
_MAX_FRAMES_PER_WRITE = 2**15
_LOSSY_COMPRESSION = 0.1
"""From 0 to 1. The encoders' default is too lossy for a file that may be encoded a second time."""
_UNWRITABLE_SUFFIXES = (".m4a", ".mp4", ".aac", ".wma", ".webm", ".amr")


class AudioWriter:
    """Rounds to the nearest step, and saturates. `clipped` counts the samples that did not fit."""

    def __init__(self, path: PathName, sound: SequentialSoundFile, format: AudioFormat) -> None:
        self.format = format
        self.frames = self.clipped = 0
        self.peak = 0.0
        """The maximum magnitude before clipping."""
        self._path, self._sound = path, sound

    def write(self, block: Floats) -> None:
        """`block` is shaped (frames, channels), or (frames,) in mono, with full scale at 1."""
        self.frames += len(block)
        if _is_over_size_limit(self.format, self.frames):
            raise _make_size_error(self._path)
        for start in range(0, len(block), _MAX_FRAMES_PER_WRITE):
            encoded = self._encode(block[start : start + _MAX_FRAMES_PER_WRITE])
            try:
                self._sound.write(encoded)
            except (soundfile.LibsndfileError, AssertionError) as error:
                # soundfile asserts that all of a block was written.
                raise FileError(
                    self._path, "cannot be written: the disk may be full. Free some space."
                ) from error

    def _encode(self, block: Floats) -> NDArray[Any]:
        bits = self.format.integer_bits
        if bits is None:
            dtype = np.float64 if self.format.encoding == "DOUBLE" else np.float32
            limit = 1.0 if self.format.is_lossy else float(np.finfo(dtype).max)
            return self._saturate(block, -limit, limit, 0).astype(dtype)
        scale = 2.0 ** (bits - 1)
        # Adding this rounds to the nearest step, and leaves the integer in the low bits of the float64.
        rounded = self._saturate(block, -1, 1 - 1 / scale, 0.5 / scale) + np.float64(1.5 * 2**52 / scale)
        # libsndfile takes the top bits of 16-bit or 32-bit integers as they are.
        width = 16 if bits <= 16 else 32
        integers = rounded.view(np.int64).astype(f"int{width}")
        return integers if bits == width else integers << (width - bits)

    def _saturate(self, block: Floats, low: float, high: float, rounding: float) -> Floats:
        minimum, maximum = float(block.min()), float(block.max())
        self.peak = max(self.peak, -minimum, maximum)
        if low <= minimum and maximum <= high:
            return block
        is_in_range = (block >= low - rounding) & (block <= high + rounding)
        self.clipped += block.size - int(np.count_nonzero(is_in_range))
        return np.clip(np.nan_to_num(block), low, high)


def find_omitted_metadata(
    path: PathName, format: AudioFormat, metadata: Sequence[MetadataItem], *, start: int = 0
) -> list[MetadataItem]:
    """Return the items that `open_audio_writer` would omit, given the same arguments."""
    return plan_embedding(metadata, format.adapt_to_path(path), start).omitted


@contextlib.contextmanager
def open_audio_writer(
    path: PathName,
    format: AudioFormat,
    *,
    frames: int = 0,
    metadata: Sequence[MetadataItem] = (make_tag_item("software", SYNTHESIZER_TAG),),
    start: int = 0,
    source: PathName | None = None,
) -> Iterator[AudioWriter]:
    """The suffix of `path` picks the container. Given `frames`, WAV that would pass 4 GB becomes RF64.

    `metadata` is that of the file `source`, at whose frame `start` the output begins. Its positions are
    converted to the rate of `format`.
    """
    if Path(path).suffix.lower() in _UNWRITABLE_SUFFIXES:
        raise FileError(path, "names a format that cannot be written. Name a .wav, .flac, .ogg or .mp3 file.")
    format = format.adapt_to_path(path)
    if _is_over_size_limit(format, frames):
        if format.container == "AIFF":
            raise _make_size_error(path)
        format = replace(format, container="RF64", endian="FILE")
    with replace_atomically(path, source=source) as scratch, flush_in_background(scratch):
        try:
            with _create_sound_file(path, scratch, format) as sound:
                for name, text in plan_embedding(metadata, format, start).tags.items():
                    setattr(sound, name, text)
                writer = AudioWriter(path, sound, format)
                yield writer
        except soundfile.LibsndfileError as error:
            raise FileError(path, f"cannot be written: {error.error_string}") from error
        _validate_disk_space(path, scratch, writer)
        # Without a frame, libsndfile writes no FLAC header.
        if (
            entries := plan_embedding(metadata, format, start, writer.frames).entries
        ) and scratch.stat().st_size:
            with scratch.open("r+b") as file:
                write_entries(file, format.container, entries)


def _create_sound_file(path: PathName, scratch: Path, format: AudioFormat) -> SequentialSoundFile:
    rate = round(format.sample_rate_hz)
    requested = f"{format_count(format.channels, 'channel')} at {format_frequency(format.sample_rate_hz, 12)}"
    implied = RawFormat.from_suffix(path)
    if implied and (implied.sample_rate_hz, implied.channels) != (rate, format.channels):
        implied_text = f"mono at {format_frequency(implied.sample_rate_hz)}"
        raise FileError(path, f"has a suffix that implies {implied_text}, not {requested}. Name a .wav file.")
    if format.container == "RAW":
        rate = min(max(1, rate), MAX_AUDIO_RATE_HZ)
    elif not 1 <= rate <= MAX_AUDIO_RATE_HZ or abs(rate - format.sample_rate_hz) > 1e-6 * rate:
        raise FileError(path, f"cannot hold {requested}: the rate must be an integer below 2.1 GHz.")
    try:
        return SequentialSoundFile(
            encode_path(scratch),
            "w",
            rate,
            format.channels,
            format.encoding,
            format.endian,
            format.container,
            compression_level=_LOSSY_COMPRESSION if format.is_lossy else None,
        )
    except (soundfile.LibsndfileError, ValueError) as error:
        cause = f"cannot be written as {format.describe()} with {requested}. Use .wav, or free disk space."
        raise FileError(path, cause) from error


def _validate_disk_space(path: PathName, scratch: Path, writer: AudioWriter) -> None:
    """Encoders write their last frames as they close, and do not report a full disk then."""
    if writer.format.encoding in _SAMPLE_BYTES and writer.format.container != "FLAC":
        return
    with scratch.open("ab") as file:
        size = file.tell()
        file.write(b"\0")
        file.flush()
        file.truncate(size)


def _is_over_size_limit(format: AudioFormat, frames: int) -> bool:
    size = frames * format.channels * _SAMPLE_BYTES.get(format.encoding, 0.5)
    return format.container in _32_BIT_CONTAINERS and size > _MAX_32_BIT_CONTAINER_BYTES


def _make_size_error(path: PathName) -> FileError:
    return FileError(path, "would pass this format's limit of 4 GB. Name a .rf64, .w64 or .flac file.")
