"""Reads any audio file that libsndfile supports, a block at a time."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.errors import FileError
from dspcore.filesystem import PathName, format_os_error
from dspcore.io.audio.format import MAX_AUDIO_RATE_HZ, RAW_SUFFIXES, AudioFormat, RawFormat
from dspcore.io.audio.header import SplicedFile, find_repair, has_header
from dspcore.io.audio.metadata import read_metadata
from dspcore.io.audio.mpeg import repair_mpeg
from dspcore.io.metadata import MetadataItem
from dspcore.io.unsupported import SIGNATURE_BYTES, describe_unsupported_format
from dspcore.processing.sample_store import get_block_frames
from dspcore.units import format_count

_UNKNOWN_LENGTH = 2**62
_UNRECOGNIZED_FORMAT_CODE = 1


class SequentialSoundFile(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read and write if it can, which makes MP3 click at every block."""

    def seekable(self) -> bool:
        return False

    def can_seek(self) -> bool:
        return bool(super().seekable()) and self.frames < _UNKNOWN_LENGTH


def encode_path(path: PathName) -> str | bytes:
    """Return `path` as libsndfile accepts it, even if it is invalid in the system's encoding."""
    absolute = Path(path).absolute()  # libsndfile treats "-" as standard input.
    return str(absolute) if sys.platform == "win32" else os.fsencode(absolute)


class AudioReader:
    """Use it in a `with` block. Samples are float64, shaped (frames, channels), with full scale at 1.

    `raw` describes a headerless file. For a damaged MP3 or Ogg file, `frames` may decrease while reading.
    """

    def __init__(self, path: PathName, *, raw: RawFormat | None = None) -> None:
        self.path, self._raw = path, raw
        self._position = self._non_finite_count = self._first_non_finite_frame = 0
        self._header_notes: list[str] = []
        self._counted_frames = 0
        self._cleanup = contextlib.ExitStack()
        try:
            self._sound = self._cleanup.enter_context(self._open())
            self.frames = self._counted_frames or int(self._sound.frames)
            self.tags: dict[str, str] = self._sound.copy_metadata()
            if self.frames >= _UNKNOWN_LENGTH:
                # FLAC that was written to a pipe.
                self.frames = sum(map(len, self.read_blocks()))
                self.seek(0)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    @property
    def sample_rate_hz(self) -> float:
        return self.format.sample_rate_hz

    @property
    def channels(self) -> int:
        return self.format.channels

    @property
    def metadata(self) -> list[MetadataItem]:
        """All that the file holds beside its samples. It is read on each use."""
        try:
            with Path(self.path).open("rb") as file:
                return read_metadata(file, self.format, self.tags)
        except OSError as error:
            raise FileError(self.path, f"cannot be read: {format_os_error(error)}.") from error

    @property
    def notes(self) -> list[str]:
        """Sentences about what was repaired. They are complete once the whole file has been read."""
        if not self._non_finite_count:
            return list(self._header_notes)
        return [
            *self._header_notes,
            f"Silence was put in place of {format_count(self._non_finite_count, 'NaN or infinite sample')}, "
            f"the first at {self._first_non_finite_frame / self.sample_rate_hz:.6g} s.",
        ]

    def read_blocks(self, frames: int | None = None) -> Iterator[Floats]:
        """Yield the rest of the file in new arrays of `frames` frames. The last may be shorter."""
        while len(block := self.read(frames or get_block_frames(self.channels))):
            yield block

    def read(self, frames: int) -> Floats:
        """Return the next `frames` frames, or fewer at the end of the file."""
        block = self.read_compact(frames)
        if block.dtype == np.int16:
            # NumPy converts 16-bit samples in a third of the time that libsndfile takes.
            block = block.astype(np.float64)
            block *= 2.0**-15
        return block

    def read_compact(self, frames: int) -> NDArray[Any]:
        """As `read`, but 16-bit samples stay integers."""
        frame_count = min(frames, self.frames - self._position)
        dtype = np.int16 if self.format.encoding == "PCM_16" else np.float64
        try:
            block: NDArray[Any] = self._sound.read(out=np.empty((frame_count, self.channels), dtype))
        except soundfile.LibsndfileError as error:
            raise self._make_damage_error(_describe_error(error)) from error
        if self.format.integer_bits is None:
            self._replace_non_finite(block)
        self._position += len(block)
        if len(block) < frame_count:
            if not (self.format.is_lossy or self.frames >= _UNKNOWN_LENGTH):
                raise self._make_damage_error("it ends early")
            self.frames = self._position
        return block

    def seek(self, frame: int) -> None:
        """Seek to `frame`, clamped to the file's length."""
        frame = min(max(frame, 0), self.frames)
        if frame == self.frames:
            self._position = frame
        elif self._sound.can_seek():
            try:
                self._position = self._sound.seek(frame)
            except soundfile.LibsndfileError as error:
                raise self._make_damage_error(_describe_error(error)) from error
        else:
            if frame < self._position:
                self._sound.close()
                self._sound, self._position = self._cleanup.enter_context(self._open()), 0
            while self._position < min(frame, self.frames):
                self.read(min(frame - self._position, get_block_frames(self.channels)))

    def _make_damage_error(self, reason: str) -> FileError:
        seconds = self._position / self.sample_rate_hz
        return FileError(self.path, f"is damaged after {seconds:.4g} s ({reason}). Copy or export it again.")

    def _replace_non_finite(self, block: Floats) -> None:
        finite = np.isfinite(block)
        if not finite.all():
            if not self._non_finite_count:
                self._first_non_finite_frame = self._position + int(finite.all(axis=1).argmin())
            self._non_finite_count += block.size - int(np.count_nonzero(finite))
            block[~finite] = 0

    def _open(self) -> SequentialSoundFile:
        raw = self._raw
        try:
            status = Path(self.path).stat()
            if not stat.S_ISREG(status.st_mode):
                raise FileError(self.path, "is a directory, a pipe or a device. Name an audio file.")
            if not status.st_size:
                raise FileError(self.path, "is empty. Name a file that holds audio.")
            file = self._cleanup.enter_context(Path(self.path).open("rb"))  # noqa: SIM115
            is_headerless = Path(self.path).suffix.lower() in RAW_SUFFIXES and not has_header(file)
            raw = raw or (RawFormat.from_suffix(self.path) if is_headerless else None)
            file.seek(0)
            if raw is None and (cause := describe_unsupported_format(file.read(SIGNATURE_BYTES))):
                raise FileError(self.path, cause)
            if raw is None and is_headerless:
                raise FileError(self.path, "holds samples with no header. Give their encoding.", "raw")
            return self._open_with_header(file) if raw is None else self._open_headerless(raw)
        except OSError as error:
            raise FileError(self.path, f"cannot be read: {format_os_error(error)}.") from error
        except soundfile.LibsndfileError as error:
            raise self._make_open_error(error) from error

    def _open_with_header(self, file: BinaryIO) -> SequentialSoundFile:
        source: object = encode_path(self.path)
        if repair := find_repair(file):
            source, self._header_notes = SplicedFile(file, repair), [repair.note] * bool(repair.note)
        elif Path(self.path).suffix.lower() in RAW_SUFFIXES:
            # Given the name, soundfile would not look for a header.
            source = SplicedFile.from_file(file)
        elif stream := repair_mpeg(file):
            source, self._counted_frames, self._header_notes = stream
        sound = SequentialSoundFile(source)
        self.format = AudioFormat(
            sample_rate_hz=float(sound.samplerate),
            channels=sound.channels,
            encoding=sound.subtype,
            container=sound.format,
            endian=sound.endian,
        )
        return sound

    def _open_headerless(self, raw: RawFormat) -> SequentialSoundFile:
        self.format = layout = raw.to_audio_format()
        # The decoder ignores the rate, but requires an integer.
        rate = min(max(1, round(raw.sample_rate_hz)), MAX_AUDIO_RATE_HZ)
        return SequentialSoundFile(
            encode_path(self.path), "r", rate, layout.channels, layout.encoding, layout.endian, "RAW"
        )

    def _make_open_error(self, error: soundfile.LibsndfileError) -> FileError:
        if error.code != _UNRECOGNIZED_FORMAT_CODE:
            return FileError(
                self.path,
                f"is not readable audio ({_describe_error(error)}). Copy it again, or convert it to PCM WAV.",
            )
        return FileError(
            self.path,
            "is not audio in a known format. Convert it to WAV, FLAC, OGG, MP3 or AIFF or, "
            "if it holds samples with no header, give their encoding.",
            "raw",
        )


def _describe_error(error: soundfile.LibsndfileError) -> str:
    reason = str(error.error_string).removeprefix("Error : ").rstrip(". ")
    # libsndfile gives this message, and no code of its own, when its MPEG decoder finds no frame.
    return "no sound was found in it" if reason.startswith("File does not exist") else reason
