"""The voices of the instrument: the feedback loops that are ringing, and their dampers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats
from dspcore.processing.jit.decorators import kernel
from dspcore.strings.tuning import NEPERS_IN_60_DB, Loop

_CUTOFF_NEPERS = 2.2 * NEPERS_IN_60_DB
"""A voice ends 132 dB down: below the last of 24 bits, and far above the denormals that slow a CPU."""

# The damper's envelope is (1 + t) e^-t. These are t, in time constants, at -60 dB and at the cutoff.
_DAMPER_TIME_TO_60_DB, _DAMPER_TIME_TO_CUTOFF = 9.233, 18.2

# A voice is free when `remaining_frames` is 0. The loop's gain is part of b0, b1 and b2.
_VOICE_FIELDS = (
    [(name, np.int64) for name in ("remaining_frames", "age", "pluck_frames", "delay")]
    + [(name, np.float64) for name in ("b0", "b1", "b2", "a1", "a2", "u1", "u2", "y1", "y2")]
    + [(name, np.float64) for name in ("damping", "damper", "level", "peak", "nepers_per_frame")]
)


@kernel(fastmath={"contract"})
def _mix_voices(voices: NDArray[Any], delay_lines: Floats, plucks: Floats, output: Floats) -> None:
    """Add each voice to `output`: y = gain F(z) (pluck + z^-delay y), times the damper's envelope."""
    for slot in range(len(voices)):
        voice, line, pluck = voices[slot], delay_lines[slot], plucks[slot]
        count = min(len(output), voice.remaining_frames)
        if count == 0:
            continue
        b0, b1, b2, a1, a2 = voice.b0, voice.b1, voice.b2, voice.a1, voice.a2
        u1, u2, y1, y2 = voice.u1, voice.u2, voice.y1, voice.y2
        damping, damper, level = voice.damping, voice.damper, voice.level
        age, delay, pluck_frames = voice.age, voice.delay, voice.pluck_frames
        index = age % delay
        for n in range(count):
            u = line[index]
            if age + n < pluck_frames:
                u += pluck[age + n]
            y = b0 * u + b1 * u1 + b2 * u2 - a2 * y2 - a1 * y1
            u1, u2, y1, y2 = u, u1, y, y1
            line[index] = y
            index = index + 1 if index + 1 < delay else 0
            # Two equal one-pole decays in series, so that the damper starts smoothly.
            damper *= damping
            level = damping * level + (1 - damping) * damper
            output[n] += level * y
        voice.u1, voice.u2, voice.y1, voice.y2 = u1, u2, y1, y2
        voice.damper, voice.level = damper, level
        voice.age += count
        voice.remaining_frames -= count


class Voices:
    """`count` numbered slots, each free or ringing. Their memory is allocated in advance."""

    def __init__(self, count: int, *, max_delay_samples: int, max_pluck_frames: int) -> None:
        self._voices = np.zeros(count, (np.record, _VOICE_FIELDS))
        self._remaining_frames = self._voices["remaining_frames"]
        self._delay_lines = np.zeros((count, max_delay_samples))
        self._plucks = np.zeros((count, max_pluck_frames))

    def is_ringing(self, slot: int) -> bool:
        return bool(self._remaining_frames[slot])

    def find_free_slot(self) -> int | None:
        slot = int(self._remaining_frames.argmin())
        return None if self._remaining_frames[slot] else slot

    def estimate_amplitudes(self) -> Floats:
        """The current amplitude of each slot: 0 if it is free."""
        voices = self._voices
        decay = np.exp(-voices["nepers_per_frame"] * voices["age"])
        return np.where(self._remaining_frames, voices["peak"] * decay * voices["level"], 0.0)

    def start_voice(self, slot: int, loop: Loop, pluck: Floats) -> None:
        """Replace the voice in `slot` by `loop`, at rest and about to be excited by `pluck`."""
        nepers_per_frame = NEPERS_IN_60_DB / (loop.decay_s * loop.sample_rate_hz)
        section, gain = loop.section, loop.gain
        counters = (
            len(pluck) + math.ceil(_CUTOFF_NEPERS / nepers_per_frame),
            0,
            len(pluck),
            loop.delay_samples,
        )
        coefficients = gain * section.b0, gain * section.b1, gain * section.b2, section.a1, section.a2
        state, damper = (0, 0, 0, 0), (1, 1, 1)
        self._voices[slot] = (
            *counters,
            *coefficients,
            *state,
            *damper,
            np.abs(pluck).max(),
            nepers_per_frame,
        )
        self._delay_lines[slot, : loop.delay_samples] = 0
        # The kernel applies the gain to the pluck too, and the transfer function in `tuning` does not.
        self._plucks[slot, : len(pluck)] = pluck / gain

    def damp_voice(self, slot: int, frames_to_60_db: float) -> None:
        """Fade the voice out, unless it is already fading faster."""
        voice, time_constant = self._voices[slot], frames_to_60_db / _DAMPER_TIME_TO_60_DB
        voice["damping"] = min(voice["damping"], math.exp(-1 / time_constant))
        cutoff_frames = math.ceil(_DAMPER_TIME_TO_CUTOFF * time_constant)
        voice["remaining_frames"] = min(voice["remaining_frames"], cutoff_frames)

    def stop_voice(self, slot: int, frames_to_60_db: float) -> None:
        """As `damp_voice`, but a voice that has not yet produced a sample is freed at once."""
        if self._voices[slot]["age"]:
            self.damp_voice(slot, frames_to_60_db)
        else:
            self._remaining_frames[slot] = 0

    def generate(self, count: int) -> Floats:
        output = np.zeros(count)
        _mix_voices(self._voices, self._delay_lines, self._plucks, output)
        return output

    def reset(self) -> None:
        self._remaining_frames[:] = 0


def warm_up() -> None:
    Voices(1, max_delay_samples=1, max_pluck_frames=1).generate(1)
