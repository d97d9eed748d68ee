"""Makes keypad tones from two oscillators. The frequencies are those of ITU-T Q.23."""

import math
import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from dspcore.arrays import Floats
from dspcore.dtmf.keys import (
    PAUSE,
    TONES_HZ,
    check_line_rate,
    dbm0_to_amplitude,
    get_tone_indexes,
    parse_dial_string,
)
from dspcore.errors import SpecError
from dspcore.filesystem import PathName
from dspcore.processing.sample_store import BLOCK_SAMPLES
from dspcore.validation import validate_integer, validate_range, validate_type

MAX_DIALLING_S = 3600.0
# Raised-cosine edges, inside the tone's own time. They keep a click 60 dB down at 1 kHz from a tone.
_EDGE_S = 0.004
# A tap on a key still makes a digit that meets ITU-T Q.24, as it does on a telephone.
_MIN_PRESS_S, _MIN_GAP_S = 0.05, 0.045
_DURATION_FIELDS = {
    "on_s": (1, "time of a tone"),
    "off_s": (0, "time between tones"),
    "pause_s": (0, "time of a pause"),
}


@dataclass(frozen=True, kw_only=True)
class Dialler:
    """The levels and timing of generated keys.

    Args:
        level_dbm0: The stronger tone's level, from -90 up to where the pair would clip.
        twist_db: The column tone's level minus the row tone's, from -40 to 40.
        frequency_error_percent: Of both tones, from -10 to 10.
        on_s: The length of a key with its two 4 ms edges, from 0.001 to 600.
        off_s: The silence after each key, up to 600.
        pause_s: The silence that a comma adds, up to 600.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """

    level_dbm0: float = -10.0
    twist_db: float = 0.0
    frequency_error_percent: float = 0.0
    on_s: float = 0.1
    off_s: float = 0.1
    pause_s: float = 2.0

    def __post_init__(self) -> None:
        validate_range(self.level_dbm0, -90, 0, "level_dbm0", "level", "dBm0")
        validate_range(self.twist_db, -40, 40, "twist_db", "twist", "dB")
        validate_range(
            self.frequency_error_percent, -10, 10, "frequency_error_percent", "frequency error", "%"
        )
        for field, (min_ms, description) in _DURATION_FIELDS.items():
            validate_type(getattr(self, field), Real, field)
            validate_range(1000 * getattr(self, field), min_ms, 600_000, field, description, "ms")
        if (peak := sum(self.amplitudes)) > 1:
            max_level_dbm0 = math.floor(10 * (self.level_dbm0 - 20 * math.log10(peak))) / 10
            raise SpecError(
                f"The two tones together would clip. Use {max_level_dbm0:g} dBm0 or less.", "level_dbm0"
            )

    @property
    def amplitudes(self) -> tuple[float, float]:
        """The peaks of the row and the column tone, with full scale at 1."""
        row_db, column_db = min(-self.twist_db, 0), min(self.twist_db, 0)
        return dbm0_to_amplitude(self.level_dbm0 + row_db), dbm0_to_amplitude(self.level_dbm0 + column_db)


@dataclass
class _Segment:
    """A key, or silence. `length` is in samples, and infinite while the key is held."""

    key: str | None
    length: float


class DtmfGenerator:
    """Plays numbers and held keys, in the order given. Its output does not depend on the block sizes.

    Args:
        sample_rate_hz: From 4 to 768 kHz.
        dialler: The levels and times. None means `Dialler()`.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """

    def __init__(self, *, sample_rate_hz: float, dialler: Dialler | None = None) -> None:
        check_line_rate(sample_rate_hz)
        self._sample_rate_hz = sample_rate_hz
        self._edge_length = self._count_samples(_EDGE_S)
        self.reset()
        self.dialler = dialler or Dialler()

    def reset(self) -> None:
        """Stop the output at once, and clear the queue."""
        self._segments: deque[_Segment] = deque()
        self._position = 0
        self._pair: _OscillatorPair | None = None

    @property
    def dialler(self) -> Dialler:
        """It may be set at any time, and changes even a key that is sounding."""
        return self._dialler

    @dialler.setter
    def dialler(self, dialler: Dialler) -> None:
        validate_type(dialler, Dialler, "dialler")
        self._dialler = dialler
        if self._pair:
            self._pair.retune(dialler)

    @property
    def remaining_samples(self) -> float:
        """Until the queue is empty. Infinite while a key is held."""
        return sum(segment.length for segment in self._segments) - self._position

    def dial(self, digits: str) -> None:
        """Release any held key, and queue a number.

        Args:
            digits: A number as people write it, such as "+1 (555) 010-9999,,42#" or "1-800-FLOWERS". A comma
                pauses. In a number with no word, A to D are the keys of the fourth column.

        Raises:
            SpecError: If it has no key, or a character that cannot be dialled.
        """
        symbols, dialler = parse_dial_string(digits), self._dialler
        self.release()
        for symbol in symbols:
            if symbol != PAUSE:
                self._segments.append(_Segment(symbol, self._count_samples(dialler.on_s)))
            self._segments.append(
                _Segment(None, self._count_samples(dialler.pause_s if symbol == PAUSE else dialler.off_s))
            )

    def press(self, key: str) -> None:
        """Sound `key` until `release` or the next `press`, and for at least 50 ms.

        Raises:
            SpecError: If it is not one of 0 to 9, *, # and A to D.
        """
        get_tone_indexes(key)
        self.release()
        self._segments.append(_Segment(key, math.inf))

    def release(self) -> None:
        """End the held key, if there is one, and queue 45 ms of silence."""
        if self._segments and math.isinf(self._segments[-1].length):
            played = self._position if len(self._segments) == 1 else 0
            self._segments[-1].length = max(played + self._edge_length, self._count_samples(_MIN_PRESS_S))
            self._segments.append(_Segment(None, self._count_samples(_MIN_GAP_S)))

    def hang_up(self) -> None:
        """Fade out the current key, and discard the queued ones."""
        if self._segments:
            segment = self._segments[0]
            self._segments = deque(
                [replace(segment, length=min(segment.length, self._position + self._edge_length))]
            )

    def generate(self, count: int) -> Floats:
        """The next `count` samples, with full scale at 1. They are zeros once nothing is left to play.

        Raises:
            SpecError: If `count` is not a whole number, 0 or more.
        """
        validate_integer(count, 0, sys.maxsize, "count", "count")
        output, start = np.zeros(count), 0
        while self._segments and start < count:
            segment = self._segments[0]
            length = int(min(count - start, segment.length - self._position))
            if segment.key:
                self._pair = self._pair or _OscillatorPair(segment.key, self._dialler, self._sample_rate_hz)
                output[start : start + length] = self._pair.generate(length) * self._compute_envelope(
                    segment, length
                )
            start, self._position = start + length, self._position + length
            if self._position == segment.length:
                self._segments.popleft()
                self._position, self._pair = 0, None
        return output

    def _compute_envelope(self, segment: _Segment, count: int) -> Floats:
        centres = self._position + 0.5 + np.arange(count)
        ramp = np.minimum(centres, segment.length - centres) / min(self._edge_length, segment.length / 2)
        return np.asarray(np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2)

    def _count_samples(self, seconds: float) -> int:
        return round(seconds * self._sample_rate_hz)


class _OscillatorPair:
    """A key's two oscillators."""

    def __init__(self, key: str, dialler: Dialler, sample_rate_hz: float) -> None:
        self._nominal_hz = np.array([TONES_HZ[tone] for tone in get_tone_indexes(key)])
        self._sample_rate_hz = sample_rate_hz
        self._phases = np.zeros(2)
        self.retune(dialler)

    def retune(self, dialler: Dialler) -> None:
        """The phases are continuous, so that a change of frequency makes no click."""
        from dspcore.processing.oscillators import MagicCircle

        self._frequencies_hz = self._nominal_hz * (1 + dialler.frequency_error_percent / 100)
        self._oscillators = [
            MagicCircle(
                frequency_hz=frequency_hz,
                sample_rate_hz=self._sample_rate_hz,
                amplitude=amplitude,
                phase_radians=phase,
            )
            for frequency_hz, amplitude, phase in zip(
                self._frequencies_hz, dialler.amplitudes, self._phases, strict=True
            )
        ]

    def generate(self, count: int) -> Floats:
        self._phases = (self._phases + 2 * np.pi * count * self._frequencies_hz / self._sample_rate_hz) % (
            2 * np.pi
        )
        row, column = self._oscillators
        return row.generate(count) + column.generate(count)


def _generate_blocks(
    digits: str, sample_rate_hz: float, dialler: Dialler | None
) -> tuple[int, Iterator[Floats]]:
    generator = DtmfGenerator(sample_rate_hz=sample_rate_hz, dialler=dialler)
    generator.dial(digits)
    count = int(generator.remaining_samples)
    if count > MAX_DIALLING_S * sample_rate_hz:
        raise SpecError(
            f"Dialling this would take {count / sample_rate_hz:.0f} s, over an hour. "
            "Use fewer keys or shorter times.",
            "digits",
        )
    starts = range(0, count, BLOCK_SAMPLES)
    return count, (generator.generate(min(BLOCK_SAMPLES, count - start)) for start in starts)


def encode_dtmf(digits: str, *, sample_rate_hz: float, dialler: Dialler | None = None) -> Floats:
    """The samples of a dialled number, with full scale at 1 and the first tone at time zero.

    Args:
        digits: A number as people write it, such as "+1 (555) 010-9999,,42#" or "1-800-FLOWERS". A comma
            pauses. In a number with no word, A to D are the keys of the fourth column.
        sample_rate_hz: From 4 to 768 kHz.
        dialler: The levels and times. None means `Dialler()`.

    Raises:
        SpecError: If an argument is out of range or of the wrong type, or dialling would take over an hour.
    """
    return np.concatenate(list(_generate_blocks(digits, sample_rate_hz, dialler)[1]))


def write_dtmf(
    path: PathName, digits: str, *, sample_rate_hz: float, dialler: Dialler | None = None
) -> float:
    """Write the samples of `encode_dtmf`, which takes the same arguments, and return their length in seconds.

    The file is mono. The suffix of `path` chooses its format, in 16 bits where that allows.

    Raises:
        SpecError: As `encode_dtmf` does.
        FileError: If the file cannot be written.
    """
    from dspcore.io.audio.format import AudioFormat
    from dspcore.io.audio.writer import open_audio_writer

    count, blocks = _generate_blocks(digits, sample_rate_hz, dialler)
    with open_audio_writer(path, AudioFormat(sample_rate_hz=sample_rate_hz), frames=count) as writer:
        for block in blocks:
            writer.write(block)
    return count / sample_rate_hz
