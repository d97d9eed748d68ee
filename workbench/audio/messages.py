"""The messages between the window and the sound process, and their framing on the private pipes."""

import pickle
import struct
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from workbench.audio.playback_plan import PlaybackPlan
from workbench.audio.source import Source

MIN_VOLUME_DB = -60.0
"""The minimum of the volume control, which mutes the output."""


@dataclass(frozen=True, kw_only=True)
class AudioControls:
    volume_db: float
    bypassed: bool
    output_device: str
    """A name from `list_devices`, or "" for the system's default."""
    input_device: str
    buffer_s: float
    """For instruments."""


@dataclass(frozen=True)
class Prepare:
    source: Source


@dataclass(frozen=True)
class CancelPrepare:
    pass


@dataclass(frozen=True)
class Play:
    source: Source
    plan: PlaybackPlan
    audible: bool


@dataclass(frozen=True)
class SetAudible:
    audible: bool


@dataclass(frozen=True)
class VoiceEvent:
    event: object


@dataclass(frozen=True)
class Stop:
    pass


@dataclass(frozen=True, eq=False)
class Stimulus:
    """Play `samples`, shaped (frames, output channels), unchanged, and record the input meanwhile."""

    samples: NDArray[np.float32]
    sample_rate_hz: float
    input_channel_count: int
    """The minimum number of channels to record."""

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz


Command = (
    AudioControls | Prepare | CancelPrepare | Play | Stimulus | PlaybackPlan | SetAudible | VoiceEvent | Stop
)


@dataclass(frozen=True, eq=False)
class Captured:
    """The input during a `Stimulus`, shaped (frames, channels). It is sent instead of `Ended`."""

    samples: NDArray[np.float32]
    sample_rate_hz: float


@dataclass(frozen=True)
class Started:
    pass


@dataclass(frozen=True)
class Ended:
    problem: str = ""


@dataclass(frozen=True, kw_only=True)
class Status:
    latency_s: float | None = None
    dropouts: int = 0
    device_problem: str = ""
    overflowed: bool = False


Report = Started | Ended | Captured | Status

_HEADER = struct.Struct("<qq")


class Packet(NamedTuple):
    """A pickled message. Arrays are sent out of band, so that neither side copies them under its GIL."""

    serial: int
    """Identifies the playback that the message refers to."""
    parts: list[memoryview]

    @classmethod
    def pack(cls, serial: int, message: Command | Report) -> Packet:
        arrays: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(message, protocol=5, buffer_callback=arrays.append)
        return cls(serial, [memoryview(pickled), *(array.raw() for array in arrays)])

    def unpack(self) -> object:
        return pickle.loads(self.parts[0], buffers=self.parts[1:])

    def write(self, pipe: IO[bytes]) -> None:
        sizes = [part.nbytes for part in self.parts]
        pipe.write(_HEADER.pack(self.serial, len(sizes)) + struct.pack(f"<{len(sizes)}q", *sizes))
        for part in self.parts:
            pipe.write(part)
        pipe.flush()

    @classmethod
    def read(cls, pipe: IO[bytes]) -> Packet:
        """Raises `EOFError` if the other process has closed the pipe."""
        serial, count = _HEADER.unpack(_read_exactly(pipe, _HEADER.size))
        sizes = struct.unpack(f"<{count}q", _read_exactly(pipe, 8 * count))
        return cls(serial, [_read_exactly(pipe, size) for size in sizes])


def _read_exactly(pipe: IO[bytes], size: int) -> memoryview:
    part = np.empty(size, np.uint8).data
    if size and pipe.readinto(part) != size:  # type: ignore[attr-defined]
        raise EOFError
    return part
