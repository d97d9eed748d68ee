"""Measurements of sound, and sources that only tests play."""

import os
import threading
import time
from dataclasses import dataclass

import numpy as np
from scipy import signal

from workbench.audio.source import Source, Voice
from workbench.audio.sources import Sine
from workbench.audio.streamed import BLOCK_FRAMES, StreamedVoice

RATE = 48_000


def measure_click_level(samples, above_hz=3000):
    """The peak of what lies above `above_hz`, where low tones and smooth fades have nothing."""
    highpass = signal.butter(12, above_hz, "highpass", fs=RATE, output="sos")
    return np.abs(signal.sosfilt(highpass, samples, axis=0)).max()


def measure_amplitude(samples, frequency_hz, rate=RATE):
    samples = samples.reshape(len(samples), -1)[:, 0]
    window = signal.get_window("blackmanharris", len(samples))
    return (
        2
        * abs(np.exp(-2j * np.pi * frequency_hz / rate * np.arange(len(samples))) @ (samples * window))
        / window.sum()
    )


def make_sine(frequency_hz, seconds, rate=RATE, level=0.5):
    return level * np.sin(2 * np.pi * frequency_hz / rate * np.arange(round(seconds * rate)))


class LevelsVoice(Voice):
    def __init__(self):
        self.level, self.queued = 0.0, []

    def handle(self, event):
        self.queued.append(float(event))

    def read(self, frames):
        if self.queued:
            self.level = self.queued.pop(0)
        return np.full(frames, self.level)


@dataclass(frozen=True)
class Levels(Source):
    """Holds the level of each event, for a block at least."""

    opening_s: float = 0.0
    starts_silent = is_instrument = True

    def open(self, sample_rate_hz):
        time.sleep(self.opening_s)
        return LevelsVoice()


@dataclass(frozen=True, eq=False)
class Samples(Source):
    samples: np.ndarray
    sample_rate_hz: float
    loop: bool = False
    starts_silent = True

    def open(self, sample_rate_hz):
        blocks = np.split(self.samples, range(BLOCK_FRAMES, len(self.samples), BLOCK_FRAMES))
        return StreamedVoice(lambda: iter(blocks), self.sample_rate_hz, loop=self.loop)


@dataclass(frozen=True)
class Broken(Source):
    """Never finishes opening, in the way that `fault` names."""

    fault: str

    def open(self, sample_rate_hz):
        if self.fault == "crash":
            os._exit(1)
        if self.fault == "deadlock":
            threading.Event().wait()
        while True:
            time.sleep(0.001)


@dataclass(frozen=True)
class InstrumentSine(Sine):
    is_instrument = True
