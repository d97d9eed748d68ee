"""The two classes that a page implements to play its own sound. Neither may import Qt."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from dspcore.arrays import Floats

ENGINE_RATE_HZ = 48_000.0


class Voice(ABC):
    """An open source, in the sound process.

    `read` and `handle` run on the audio thread: no files, locks, imports or compiling.
    """

    sample_rate_hz: float = ENGINE_RATE_HZ
    position_s: float | None = None
    """The playing position, if that differs from the time since it began."""

    @abstractmethod
    def read(self, frames: int) -> Floats:
        """Return samples shaped (frames,) or (frames, 2), with full scale at 1. Fewer end the playback."""

    def handle(self, event: object) -> None:
        """Handle an event from `AudioEngine.send`, just before the next `read`."""
        raise TypeError(f"{type(self).__name__} takes no events.")

    def close(self) -> None:  # noqa: B027 (most voices hold nothing)
        """Release files and threads. Never called on the audio thread."""


class Source(ABC):
    """A small picklable description of a sound, usually a frozen dataclass."""

    starts_silent: ClassVar[bool] = False
    """True if it needs no fade-in, which would attenuate its first note."""
    is_instrument: ClassVar[bool] = False
    """True if keys play it. It gets a short buffer for low latency, and other sources get a long one."""
    needs_microphone: ClassVar[bool] = False
    """True if the input is to be open while it plays, and so fill `Tap.MICROPHONE`."""
    at_filter_rate: ClassVar[bool] = False
    """True for a test signal, which is generated at the filter's rate."""

    @abstractmethod
    def open(self, sample_rate_hz: float) -> Voice:
        """Runs in the sound process, off the audio thread, so it may import, read files and compile kernels.

        The rate is `ENGINE_RATE_HZ` unless `at_filter_rate`. A voice with another rate is resampled.
        A `DspError` is shown to the user.
        """

    def transpose(self, ratio: float) -> Source:
        """Return it with frequencies scaled by `ratio`, for a design that cannot run at its own rate."""
        return self


def as_stereo(block: Floats) -> Floats:
    """Return `block` shaped (frames, 2). Odd-numbered channels are mixed left, and even-numbered right."""
    if block.ndim == 1:
        block = block[:, None]
    if block.shape[1] <= 2:
        return block if block.shape[1] == 2 else block.repeat(2, axis=1)
    return np.column_stack([block[:, 0::2].mean(axis=1), block[:, 1::2].mean(axis=1)])


FADE_S = 0.03
"""Long enough to change a 50 Hz tone without a click, and short enough to seem immediate."""
_MIN_RAMP_FRAMES = 12


class Ramp:
    """Moves to `target`, which any thread may set, along half a cosine.

    A transition completes before the next begins, so the slope is continuous too.
    """

    def __init__(self, value: float, sample_rate_hz: float, target: float | None = None) -> None:
        self.target = value if target is None else target
        self._from = self._to = value
        self._position = self._length = max(round(FADE_S * sample_rate_hz), _MIN_RAMP_FRAMES)

    def is_settled_at(self, value: float) -> bool:
        return self._position >= self._length and self._to == self.target == value

    def advance(self, frames: int) -> float | Floats:
        """Return the next gains, as a column or, while they are constant, as a scalar."""
        if self._position >= self._length:
            if self.target == self._to:
                return self._to
            self._from, self._to, self._position = self._to, self.target, 0
        fraction = np.minimum(np.arange(self._position + 1, self._position + frames + 1) / self._length, 1)[
            :, None
        ]
        self._position += frames
        return np.asarray(self._from + (self._to - self._from) * np.sin(np.pi / 2 * fraction) ** 2)

    def scale(self, block: Floats) -> Floats:
        return block if self.is_settled_at(1) else block * self.advance(len(block))

    def blend(self, at_zero: Floats, at_one: Floats) -> Floats:
        if self.is_settled_at(0):
            return at_zero
        fraction = self.advance(len(at_zero))
        return at_zero * (1 - fraction) + at_one * fraction
