"""The polyphonic instrument: keys, a sustain pedal, voices and an amplifier."""

import math
import sys

import numpy as np

from dspcore.arrays import Floats
from dspcore.pitch import KEYS, MIN_KEY, key_pitch_hz
from dspcore.strings.tone import PRESETS, TONE_RANGES, Tone, check_tone
from dspcore.strings.tuning import check_audio_rate, tune
from dspcore.validation import validate_integer, validate_range

_CROSSFADE_S = 0.025
"""A voice that is plucked again or stolen fades by 60 dB in this time, in a spare slot."""


class Synthesizer:
    """A polyphonic Karplus-Strong instrument, with one string for each key.

    The sound is mono and is not limited, so a big chord may pass 1. It depends only on the seed and on the
    frames at which its methods are called, never on block boundaries.

    Args:
        tone: The instrument's settings.
        sample_rate_hz: From 8 to 384 kHz.
        voices: The maximum number of keys that ring together, from 1 to 88. Past that the quietest is stolen.
        seed: For the noise in each pluck, 0 or more.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """

    def __init__(
        self, tone: Tone = PRESETS["steel"], *, sample_rate_hz: float, voices: int = 64, seed: int = 0
    ) -> None:
        from dspcore.strings.amplifier import Amplifier
        from dspcore.strings.pluck import compute_max_pluck_frames
        from dspcore.strings.voices import Voices

        check_tone(tone)
        check_audio_rate(sample_rate_hz)
        validate_integer(voices, 1, len(KEYS), "voices", "number of voices")
        validate_integer(seed, 0, 2**63 - 1, "seed", "seed")
        self.tone = tone
        """Replace it at any time. Drive and release follow at once, and the rest from the next pluck."""
        self.sample_rate_hz = sample_rate_hz
        self._max_voice_count, self._seed = voices, seed
        min_pitch_hz = key_pitch_hz(MIN_KEY, concert_pitch_hz=TONE_RANGES["concert_pitch_hz"][0])
        # Rounding to whole samples, and a lowpass that makes the pitch flat, lengthen a period slightly.
        period = 1.01 * sample_rate_hz / min_pitch_hz
        self._voices = Voices(
            2 * voices + 1,
            max_delay_samples=math.ceil(period),
            max_pluck_frames=compute_max_pluck_frames(period, sample_rate_hz),
        )
        self._amplifier = Amplifier(sample_rate_hz=sample_rate_hz, drive=tone.drive)
        self._slots: dict[int, int] = {}
        self._slot_keys: dict[int, int] = {}
        self._held_keys: set[int] = set()
        self.reset()

    @property
    def ringing_keys(self) -> list[int]:
        """The MIDI note numbers whose strings still sound, held or not, lowest first."""
        return sorted(key for key, slot in self._slots.items() if self._voices.is_ringing(slot))

    def pluck(self, key: int, velocity: float = 0.8) -> None:
        """Press a key.

        Args:
            key: A MIDI note number, from 21 (A0) to 108 (C8).
            velocity: From 0 to 1. A harder pluck is louder and brighter.

        Raises:
            SpecError: If an argument is out of range, or the key is too high for the sample rate.
        """
        from dspcore.strings.pluck import make_pluck

        validate_range(velocity, 0, 1, "velocity", "velocity")
        loop = tune(key, self.tone, sample_rate_hz=self.sample_rate_hz)
        if key in self._slots:
            self._stop_key(key)
        elif len(self._slots) >= self._max_voice_count and len(self.ringing_keys) == self._max_voice_count:
            self._steal_voice()
        slot = self._voices.find_free_slot()
        if slot is None:
            # Every spare slot is still fading out, so the quietest of them is replaced.
            amplitudes = self._voices.estimate_amplitudes()
            amplitudes[list(self._slots.values())] = np.inf
            slot = int(amplitudes.argmin())
        self._slots.pop(self._slot_keys.get(slot, key), None)
        self._slots[key], self._slot_keys[slot] = slot, key
        self._voices.start_voice(slot, loop, make_pluck(loop, self.tone, velocity, self._random))
        self._held_keys.add(key)

    def release(self, key: int) -> None:
        """Release `key`, a MIDI note number. Its string is damped as soon as the pedal is up."""
        self._held_keys.discard(key)
        if key in self._slots and not self._sustain:
            self._voices.damp_voice(self._slots[key], self.tone.release_s * self.sample_rate_hz)

    def sustain(self, down: bool) -> None:
        """Press the sustain pedal if `down`, or lift it. It keeps the dampers off."""
        self._sustain = down
        for key in self._slots.keys() - self._held_keys:
            self.release(key)

    def generate(self, count: int) -> Floats:
        """The next `count` mono samples.

        Raises:
            SpecError: If `count` is not a whole number, 0 or more.
        """
        validate_integer(count, 0, sys.maxsize, "count", "count")
        self._amplifier.drive = self.tone.drive
        return self._amplifier.process(self._voices.generate(count))

    def reset(self) -> None:
        """Stop the output at once, and restart the noise from the seed."""
        self._voices.reset()
        self._amplifier.drive = self.tone.drive
        self._amplifier.reset()
        self._random = np.random.default_rng(self._seed)
        self._slots.clear()
        self._slot_keys.clear()
        self._held_keys.clear()
        self._sustain = False

    def _steal_voice(self) -> None:
        """A released key is stolen before one that is held."""
        amplitudes = self._voices.estimate_amplitudes()
        self._stop_key(
            min(self.ringing_keys, key=lambda key: (key in self._held_keys, amplitudes[self._slots[key]]))
        )

    def _stop_key(self, key: int) -> None:
        slot = self._slots.pop(key)
        del self._slot_keys[slot]
        self._voices.stop_voice(slot, _CROSSFADE_S * self.sample_rate_hz)
