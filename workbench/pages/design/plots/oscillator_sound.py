"""An oscillator as an audio source. The audio process imports this, so it must not import Qt."""

from collections.abc import Callable
from dataclasses import dataclass

from dspcore.arrays import Floats
from workbench.audio.source import Source, Voice
from workbench.audio.sources import TEST_RMS

_AUDIBLE_HZ = 40.0, 16_000.0
_PLAYABLE_RATES_HZ = 4_000.0, 384_000.0
_TRANSPOSED_HZ = 440.0


@dataclass(frozen=True, kw_only=True)
class OscillatorSound(Source):
    """The oscillator's own samples, with their quantization errors."""

    is_magic_circle: bool
    frequency_hz: float
    sample_rate_hz: float
    arithmetic: str
    recalibrate_samples: int | None

    @property
    def playback_rate_hz(self) -> float:
        """The oscillator's own rate, unless the tone would then be inaudible or the rate unplayable."""
        low, high = _PLAYABLE_RATES_HZ
        if low <= self.sample_rate_hz <= high and _AUDIBLE_HZ[0] <= self.frequency_hz <= _AUDIBLE_HZ[1]:
            return self.sample_rate_hz
        return min(max(self.sample_rate_hz * _TRANSPOSED_HZ / self.frequency_hz, low), high)

    def open(self, sample_rate_hz: float) -> Voice:
        from dspcore import DirectResonator, MagicCircle
        from dspcore.analysis.drift import AMPLITUDE

        oscillator = (MagicCircle if self.is_magic_circle else DirectResonator)(
            frequency_hz=self.frequency_hz,
            sample_rate_hz=self.sample_rate_hz,
            amplitude=AMPLITUDE,
            arithmetic=self.arithmetic,
            recalibrate_samples=self.recalibrate_samples,
        )
        # The kernel must not be compiled on the audio thread.
        oscillator.generate(1)
        oscillator.reset()
        return _OscillatorVoice(oscillator.generate, TEST_RMS * 2**0.5 / AMPLITUDE, self.playback_rate_hz)


class _OscillatorVoice(Voice):
    def __init__(self, generate: Callable[[int], Floats], gain: float, sample_rate_hz: float) -> None:
        self._generate, self._gain, self.sample_rate_hz = generate, gain, sample_rate_hz

    def read(self, frames: int) -> Floats:
        # A resonator whose coefficient rounds to 2 ramps up without bound in floating point.
        samples: Floats = self._gain * self._generate(frames).clip(-1, 1)
        return samples
