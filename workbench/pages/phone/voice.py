"""The keypad's voice in the audio process, and the events that control it."""

import math
from dataclasses import dataclass, field
from operator import methodcaller

import numpy as np

from dspcore.arrays import Floats
from dspcore.dtmf import Dialler, DtmfGenerator
from workbench.audio.source import Ramp, Source, Voice

_TELEPHONE_BAND_HZ = 300.0, 3400.0
# 5.5 s at 48 kHz, long enough that the repetition is inaudible.
_NOISE_SAMPLES = 2**18


@dataclass(frozen=True)
class Line:
    """`snr_db` compares both tones with the noise in the telephone band."""

    dialler: Dialler = field(default_factory=Dialler)
    snr_db: float = math.inf

    @property
    def noise_rms(self) -> float:
        return math.hypot(*self.dialler.amplitudes) / math.sqrt(2) * math.pow(10, -self.snr_db / 20)


@dataclass(frozen=True)
class Keys(Source):
    """Takes a new `Line`, or a `methodcaller` to apply to its `DtmfGenerator`, until it is stopped."""

    starts_silent = True
    is_instrument = True

    line: Line

    def open(self, sample_rate_hz: float) -> Voice:
        from dspcore.processing import oscillators

        oscillators.warm_up()
        return _KeysVoice(self.line, sample_rate_hz)


@dataclass(frozen=True)
class KeysAndMicrophone(Keys):
    """The keypad with the microphone open. The microphone is routed only to its own tap."""

    needs_microphone = True


class _KeysVoice(Voice):
    def __init__(self, line: Line, sample_rate_hz: float) -> None:
        self.sample_rate_hz = sample_rate_hz
        self._generator = DtmfGenerator(sample_rate_hz=sample_rate_hz, dialler=line.dialler)
        self._noise, self._position = _generate_band_noise(sample_rate_hz), 0
        self._noise_rms = line.noise_rms
        self._noise_fade = Ramp(0, sample_rate_hz, target=1)

    def read(self, frames: int) -> Floats:
        block = self._generator.generate(frames)
        if self._noise_rms:
            noise = self._noise.take(np.arange(self._position, self._position + frames), mode="wrap")
            block += self._noise_rms * self._noise_fade.scale(noise[:, None])[:, 0]
            self._position = (self._position + frames) % _NOISE_SAMPLES
        return block

    def handle(self, event: object) -> None:
        match event:
            case methodcaller():
                event(self._generator)
            case Line():
                self._generator.dialler, self._noise_rms = event.dialler, event.noise_rms
            case _:
                super().handle(event)


def _generate_band_noise(sample_rate_hz: float) -> Floats:
    """Return noise of RMS 1. It is synthesized by an inverse FFT, so it loops without a discontinuity."""
    frequencies_hz = np.fft.rfftfreq(_NOISE_SAMPLES, 1 / sample_rate_hz)
    in_band = (frequencies_hz >= _TELEPHONE_BAND_HZ[0]) & (frequencies_hz <= _TELEPHONE_BAND_HZ[1])
    noise = np.fft.irfft(in_band * np.exp(2j * np.pi * np.random.default_rng().random(len(frequencies_hz))))
    return np.asarray(noise / noise.std())
