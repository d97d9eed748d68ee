"""The signal path of one source: voice, resampler, filter, resampler."""

from collections import deque

import numpy as np

from dspcore import DspError
from dspcore.arrays import Floats
from workbench.audio.playback_plan import PlaybackPlan
from workbench.audio.server.live_filter import LiveFilter
from workbench.audio.server.resampler import Resampler
from workbench.audio.source import ENGINE_RATE_HZ, Ramp, Source, Voice, as_stereo
from workbench.audio.sources import MicrophoneVoice

_RESAMPLER_LAG_SAMPLES = 128


def format_error(error: Exception) -> str:
    if isinstance(error, DspError):
        return str(error)
    return f"The sound stopped on an unexpected error ({type(error).__name__}: {error})."


class Route:
    """The signal path at one design rate. A change of rate makes a new route."""

    def __init__(self, voice: Voice, plan: PlaybackPlan, filter: LiveFilter, *, fade_in: bool) -> None:
        self.voice, self.filter = voice, filter
        self.rates_hz = plan.design_rate_hz, plan.running_rate_hz
        self.fade_out = Ramp(1, ENGINE_RATE_HZ)
        self.voice_frames = 0
        # The input is faded rather than the output, so that the filter does not ring on a step.
        self._fade_in = Ramp(not fade_in, voice.sample_rate_hz, target=1)
        self._to_filter = Resampler(voice.sample_rate_hz, plan.running_rate_hz)
        self._to_engine = Resampler(plan.running_rate_hz, ENGINE_RATE_HZ)
        self._lag_s = _RESAMPLER_LAG_SAMPLES / min(voice.sample_rate_hz, plan.running_rate_hz)
        self._tail_frames = 0
        self._voice_ended = False

    @property
    def finished(self) -> bool:
        """The voice has ended, and the filter's tail has been played."""
        return self._tail_frames >= (self.filter.tail_s + self._lag_s) * ENGINE_RATE_HZ

    def render(self, frames: int) -> Floats:
        if self._voice_ended:
            self._tail_frames += frames
        return self.fade_out.scale(self._to_engine.pull(self._read_filtered, frames))

    def _read_filtered(self, frames: int) -> Floats:
        return self.filter.process(self._to_filter.pull(self._read_voice, frames))

    def _read_voice(self, frames: int) -> Floats:
        if self._voice_ended:
            return np.zeros((frames, 2))
        block = as_stereo(np.asarray(self.voice.read(frames), np.float64))
        self.voice_frames += len(block)
        if not np.isfinite(block.sum()):
            raise DspError("The sound stopped because its source gave a sample that is not a number.")
        if len(block) < frames:
            self._voice_ended = True
            block = np.concatenate([block, np.zeros((frames - len(block), 2))])
        return self._fade_in.scale(block)


class Playback:
    """Other threads only set its plain attributes and append to its queues."""

    def __init__(self, serial: int, source: Source, plan: PlaybackPlan, audible: bool) -> None:
        self.serial, self.source = serial, source
        self.plan = plan
        """The latest plan from the window."""
        self.events: deque[object] = deque()
        self.routes: deque[Route] = deque()
        """The first plays. If another waits, the first fades out and is removed."""
        self.audible = Ramp(audible, ENGINE_RATE_HZ)
        self.admitted = False
        """Set once the stream that suits it is open."""
        self.stopping = self.started = self.ended = False
        self.problem = ""
        self._earlier_s = 0.0

    @property
    def position_s(self) -> float:
        route = self.routes[0]
        voice_position_s = route.voice.position_s
        return (
            self._earlier_s + route.voice_frames / route.voice.sample_rate_hz
            if voice_position_s is None
            else voice_position_s
        )

    def render(self, frames: int, bypassed: bool) -> Floats:
        route = self.routes[0]
        route.filter.bypass.target = bypassed
        if self.stopping:
            route.filter.tapped = False
        if self.stopping or route.finished or len(self.routes) > 1:
            route.fade_out.target = 0
        try:
            while self.events:
                route.voice.handle(self.events.popleft())
            block = route.render(frames)
        except Exception as error:
            self.problem, self.ended = format_error(error), True
            return np.zeros((frames, 2))
        self.started = True
        if route.fade_out.is_settled_at(0):
            if self.stopping or len(self.routes) == 1:
                self.ended = True
            else:
                self._earlier_s = self.position_s
                self.routes.popleft()
        return block

    @property
    def is_sounding(self) -> bool:
        """Whether samples are being output. A microphone's first ones arrive after its playback starts."""
        voice = self.routes[0].voice if self.started else None
        return voice.has_started if isinstance(voice, MicrophoneVoice) else self.started
