"""The slow work of the sound process: loading kernels, opening sources and priming filters."""

import contextlib
import gc
import time
from collections.abc import Callable
from queue import SimpleQueue

from workbench.audio.playback_plan import PlaybackPlan
from workbench.audio.server.live_filter import LiveFilter
from workbench.audio.server.mixer import Mixer
from workbench.audio.server.playback import Playback, Route, format_error
from workbench.audio.server.priority import disable_real_time
from workbench.audio.source import ENGINE_RATE_HZ, Source, Voice
from workbench.audio.sources import MicrophoneVoice
from workbench.audio.taps import SharedMemory, Tap

_POLL_S = 0.003
_CROSSFADE_TIMEOUT_S = 0.3
_MAX_COLLECTED_OBJECTS = 3000


class Loader:
    """Its methods only enqueue jobs, which the thread that calls `run` executes in order."""

    def __init__(self, memory: SharedMemory, mixer: Mixer) -> None:
        self._rings, self._mixer = memory.rings, mixer
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._applied: PlaybackPlan | None = None
        self.bypassed = False

    def run(self) -> None:
        while True:
            self.run_next_job()
            # Collecting pauses the audio thread, so the many objects from an import are frozen instead.
            if gc.get_count()[0] > _MAX_COLLECTED_OBJECTS:
                gc.freeze()
            else:
                gc.collect()

    def run_next_job(self) -> None:
        self._jobs.get()()

    def prepare(self, source: Source) -> None:
        def load_source() -> None:
            # Any error is reported when the source is played.
            with contextlib.suppress(Exception), disable_real_time():
                source.open(ENGINE_RATE_HZ).close()

        self._jobs.put(load_source)

    def update(self, playback: Playback) -> None:
        """Start `playback`, or switch it to its latest `plan`. Intermediate plans are skipped."""

        def apply_plan() -> None:
            try:
                self._update(playback)
            except Exception as error:
                playback.problem, playback.stopping = format_error(error), True
            if playback.stopping and not playback.routes:
                playback.ended = True

        self._jobs.put(apply_plan)

    def close(self, playback: Playback) -> None:
        def close_voice() -> None:
            if playback.routes:
                with contextlib.suppress(Exception):
                    playback.routes[-1].voice.close()

        self._jobs.put(close_voice)

    def _update(self, playback: Playback) -> None:
        last = playback.routes[-1] if playback.routes else None
        deadline = time.monotonic() + _CROSSFADE_TIMEOUT_S
        while last and last.filter.changing and not playback.stopping and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        plan = playback.plan
        if playback.stopping or playback.ended or (last and plan is self._applied):
            return
        self._applied = plan
        if last and last.rates_hz == (plan.design_rate_hz, plan.running_rate_hz):
            last.filter.change(plan)
            return
        source = playback.source
        filter = LiveFilter(plan, self._rings[Tap.BEFORE], self._rings[Tap.AFTER], self.bypassed)
        voice = last.voice if last and not source.at_filter_rate else self._open(source, plan)
        playback.routes.append(Route(voice, plan, filter, fade_in=bool(last) or not source.starts_silent))
        if not last:
            self._mixer.pending_playbacks.append(playback)

    @disable_real_time()
    def _open(self, source: Source, plan: PlaybackPlan) -> Voice:
        if source.at_filter_rate:
            ratio = plan.running_rate_hz / plan.design_rate_hz
            return source.transpose(ratio).open(plan.running_rate_hz)
        voice = source.open(ENGINE_RATE_HZ)
        if isinstance(voice, MicrophoneVoice):
            voice.connect(self._rings[Tap.MICROPHONE])
        return voice
