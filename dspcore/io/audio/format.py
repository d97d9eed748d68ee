"""Audio file formats. Containers and encodings have libsndfile's names."""

from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Self

import soundfile

from dspcore.filesystem import PathName
from dspcore.validation import validate_integer, validate_name, validate_sample_rate

MAX_CHANNEL_COUNT = 1024
MAX_AUDIO_RATE_HZ = 2**31 - 1

RAW_ENCODINGS = {
    "u8": ("PCM_U8", "FILE"),
    "s8": ("PCM_S8", "FILE"),
    **{
        f"{name}{order}": (encoding, endian)
        for name, encoding in {
            "s16": "PCM_16",
            "s24": "PCM_24",
            "s32": "PCM_32",
            "f32": "FLOAT",
            "f64": "DOUBLE",
        }.items()
        for order, endian in {"le": "LITTLE", "be": "BIG"}.items()
    },
    "mulaw": ("ULAW", "FILE"),
    "alaw": ("ALAW", "FILE"),
    "gsm": ("GSM610", "FILE"),
}
"""The names of headerless encodings, as FFmpeg spells them."""

# Suffixes that telephone systems give to headerless mono files, with their rate and encoding.
_TELEPHONE_SUFFIXES = {
    **dict.fromkeys((".ul", ".ulaw", ".mulaw", ".pcmu"), (8000, "mulaw")),
    **dict.fromkeys((".al", ".alaw", ".pcma"), (8000, "alaw")),
    ".gsm": (8000, "gsm"),
    ".sln": (8000, "s16le"),
    ".sln16": (16000, "s16le"),
    ".sln48": (48000, "s16le"),
}
RAW_SUFFIXES = (".raw", ".pcm", *_TELEPHONE_SUFFIXES)

_CONTAINERS = {
    ".wav": ("WAV", "WAVEX", "RF64", "NIST"),
    ".flac": ("FLAC",),
    **dict.fromkeys((".ogg", ".oga", ".opus"), ("OGG",)),
    ".mp3": ("MP3",),
    **dict.fromkeys((".aiff", ".aif", ".aifc"), ("AIFF",)),
    **dict.fromkeys((".au", ".snd"), ("AU",)),
    ".caf": ("CAF",),
    ".w64": ("W64",),
    ".rf64": ("RF64",),
    ".sph": ("NIST",),
    ".voc": ("VOC",),
    **dict.fromkeys(RAW_SUFFIXES, ("RAW",)),
}
AUDIO_SUFFIXES = tuple(_CONTAINERS)

_LOSSY = ("VORBIS", "OPUS", "MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III")
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "DPCM_8": 8, "DWVW_12": 12, "ALAC_20": 20, "PCM_24": 24, "ALAC_24": 24}
_BITS |= {"DWVW_24": 24, "PCM_32": 32, "ALAC_32": 32}


@dataclass(frozen=True, kw_only=True)
class AudioFormat:
    sample_rate_hz: float
    channels: int = 1
    encoding: str = "PCM_16"
    container: str = "WAV"
    endian: str = "FILE"

    @property
    def is_lossy(self) -> bool:
        return self.encoding in _LOSSY

    @property
    def integer_bits(self) -> int | None:
        """The width of the integers that the encoder takes, or None if it takes floating point."""
        if self.is_lossy or self.encoding in ("FLOAT", "DOUBLE"):
            return None
        return _BITS.get(self.encoding, 16)

    def describe(self) -> str:
        """Return text such as "WAV, 16-bit"."""
        container = {"WAVEX": "WAV", "RAW": "Headerless"}.get(self.container, self.container)
        if "PCM_" in self.encoding and "ADPCM" not in self.encoding:
            return f"{container}, {self.integer_bits}-bit"
        encoding = soundfile.available_subtypes().get(self.encoding, self.encoding)
        return container if container == "MP3" else f"{container}, {encoding.replace(' bit', '-bit')}"

    def adapt_to_path(self, path: PathName) -> Self:
        """Return the closest format that the suffix of `path` allows."""
        suffix = PurePath(path).suffix.lower()
        containers = _CONTAINERS.get(suffix, (self.container,))
        container = self.container if self.container in containers else containers[0]
        if suffix in _TELEPHONE_SUFFIXES:
            encoding, endian = RAW_ENCODINGS[_TELEPHONE_SUFFIXES[suffix][1]]
            return replace(self, container=container, encoding=encoding, endian=endian)
        candidates = ["OPUS" if suffix == ".opus" else self.encoding]
        # libsndfile reads MPEG in a WAV file and layers I and II, but writes neither.
        if self.encoding.startswith("MPEG") and container != "OGG":
            candidates = ["MPEG_LAYER_III"] if container == "MP3" else []
        # Its encoder corrupts full-scale noise in ALAC of more than 16 bits.
        if self.encoding in ("ALAC_20", "ALAC_24", "ALAC_32"):
            candidates = []
        if self.integer_bits == 8:
            candidates += ["PCM_U8", "PCM_S8"]
        if (self.integer_bits or 32) > 16 and not self.is_lossy:
            candidates += ["PCM_32", "PCM_24"] if self.integer_bits == 32 else ["PCM_24"]
        candidates += ["PCM_16", soundfile.default_subtype(container)]
        encoding = next(name for name in candidates if soundfile.check_format(container, name))
        endian = self.endian if container == self.container else "FILE"
        if container == "WAVEX" and endian == "BIG":
            container = "WAV"  # libsndfile writes the extensible header only in little-endian files.
        return replace(self, container=container, encoding=encoding, endian=endian)


@dataclass(frozen=True, kw_only=True)
class RawFormat:
    """The format of an audio file that has no header.

    `sample_rate_hz` is in Hz, and `channels` is the number that are interleaved, up to 1,024. `encoding` is
    u8, s8, mulaw, alaw or gsm, or one of s16, s24, s32, f32 and f64 followed by le or be, as FFmpeg names
    them. Raises `SpecError` for a value that is out of range or of the wrong type.
    """

    sample_rate_hz: float
    encoding: str = "s16le"
    channels: int = 1

    def __post_init__(self) -> None:
        validate_sample_rate(self.sample_rate_hz)
        validate_name(self.encoding, RAW_ENCODINGS, "encoding")
        validate_integer(self.channels, 1, MAX_CHANNEL_COUNT, "channels", "number of channels")

    @classmethod
    def from_suffix(cls, path: PathName) -> Self | None:
        """Return the format implied by a telephony suffix, such as .ulaw or .sln16."""
        implied = _TELEPHONE_SUFFIXES.get(PurePath(path).suffix.lower())
        return cls(sample_rate_hz=implied[0], encoding=implied[1]) if implied else None

    def to_audio_format(self) -> AudioFormat:
        encoding, endian = RAW_ENCODINGS[self.encoding]
        return AudioFormat(
            sample_rate_hz=self.sample_rate_hz,
            channels=self.channels,
            encoding=encoding,
            container="RAW",
            endian=endian,
        )
