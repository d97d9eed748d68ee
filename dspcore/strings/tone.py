"""Everything that decides how a note sounds, and the presets."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from dspcore.validation import as_choice, validate_range, validate_type


class Instrument(StrEnum):
    """What the feedback loop models."""

    STRING = "string"
    """The loop is one period long, and has every harmonic."""
    TUBE = "tube"
    """The loop is half as long and inverts the sign, which leaves only odd harmonics."""


class Model(StrEnum):
    """What the loop holds beside its delay of L samples."""

    COMB = "comb"
    """Nothing: the period is L, and all harmonics decay together."""
    PLUCKED = "plucked"
    """The Karplus-Strong lowpass (1 + z^-1) / 2: the period is L + 1/2."""
    TUNABLE = "tunable"
    """That lowpass and an allpass that delays by delta at 0 Hz: the period is nearly L + 1/2 + delta."""
    EXACT = "exact"
    """A lowpass set by the brightness, and the allpass and gain that place the fundamental's pole."""


# For each numeric field of a Tone: its minimum, its maximum, its name in messages, and its unit.
TONE_RANGES = {
    "decay_s": (0.05, 60.0, "decay", "s"),
    "brightness": (0.0, 1.0, "brightness", ""),
    "pluck_position": (0.02, 0.5, "pluck position", ""),
    "release_s": (0.02, 60.0, "release", "s"),
    "drive": (0.0, 1.0, "drive", ""),
    "concert_pitch_hz": (380.0, 500.0, "concert pitch", "Hz"),
}


@dataclass(frozen=True, kw_only=True)
class Tone:
    """How an instrument sounds. The defaults are the steel preset.

    Args:
        instrument: An `Instrument`, or its name.
        model: A `Model`, or its name.
        decay_s: The time in which the fundamental falls by 60 dB on every key, from 0.05 to 60.
        brightness: How hard the pick is and, in the exact model, how long overtones last, from 0 to 1.
        pluck_position: A fraction of the string, from 0.02 to 0.5. At 1/k every k-th harmonic is missing.
        release_s: The time in which a note falls by 60 dB once its key is released, from 0.02 to 60.
        drive: How far the amplifier is overdriven, from 0 (no amplifier) to 1.
        concert_pitch_hz: The pitch of A4, from 380 to 500.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """

    instrument: Instrument = Instrument.STRING
    model: Model = Model.EXACT
    decay_s: float = 4.0
    brightness: float = 0.62
    pluck_position: float = 0.13
    release_s: float = 0.25
    drive: float = 0.0
    concert_pitch_hz: float = 440.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "instrument", as_choice(Instrument, self.instrument, "instrument"))
        object.__setattr__(self, "model", as_choice(Model, self.model, "model"))
        for field, (low, high, description, unit) in TONE_RANGES.items():
            validate_range(getattr(self, field), low, high, field, description, unit)


def check_tone(tone: Tone) -> None:
    validate_type(tone, Tone, "tone", 'For a preset, pass PRESETS["steel"] or another of its values.')


PRESETS: Mapping[str, Tone] = {
    "steel": Tone(),
    "nylon": Tone(decay_s=3.0, brightness=0.4, pluck_position=0.19, release_s=0.2),
    "harp": Tone(decay_s=5.0, brightness=0.34, pluck_position=0.43, release_s=6.0),
    "bass": Tone(decay_s=5.0, brightness=0.12, pluck_position=0.22, release_s=0.12),
    "overdriven": Tone(decay_s=7.0, brightness=0.55, pluck_position=0.16, release_s=0.1, drive=0.65),
    "tube": Tone(
        instrument=Instrument.TUBE, decay_s=1.2, brightness=0.55, pluck_position=0.38, release_s=0.4
    ),
}
"""Ready-made tones by name. Vary one with `dataclasses.replace`."""
