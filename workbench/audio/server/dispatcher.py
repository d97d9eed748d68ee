"""Executes the window's commands and sends reports. With no device, a timer drives the mixer."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from types import FrameType

from workbench.audio import messages
from workbench.audio.messages import AudioControls, Packet, Report, Status
from workbench.audio.playback_plan import PlaybackPlan
from workbench.audio.server.capture import Capture
from workbench.audio.server.loader import Loader
from workbench.audio.server.mixer import Mixer
from workbench.audio.server.playback import Playback, format_error
from workbench.audio.server.stream_manager import StreamManager, StreamRequest
from workbench.audio.source import ENGINE_RATE_HZ, FADE_S
from workbench.audio.taps import SharedMemory

_BUSY_TICK_S, _IDLE_TICK_S = 0.01, 0.25
_STREAM_IDLE_TIMEOUT_S = 20.0
"""The stream's idle timeout, from the last sound or `Prepare`. Even a silent stream costs processor time."""
_MAX_CATCH_UP_S = 0.5
_CLOCK_FRAMES = 256


class CommandDispatcher:
    def __init__(self, memory: SharedMemory, report: Callable[[int, Report], None]) -> None:
        self._memory, self._report = memory, report
        self._wake = threading.Event()
        self._mixer = Mixer(memory)
        self.loader = Loader(memory, self._mixer)
        self.streams = StreamManager(memory, self._mixer, opened=self._wake.set)
        self.progress = ProgressMonitor()
        self._controls: AudioControls | None = None
        self._current: Playback | None = None
        self._capture: Capture | None = None
        self._reported_capture: tuple[Capture, bool] | None = None
        self._unreported: deque[Playback] = deque()
        self._announced: Playback | None = None
        self._status = Status()
        self._open_until = 0.0
        self._expects_keys = self._for_instrument = False
        self._clock_s: float | None = None

    def dispatch(self, packet: Packet) -> None:
        current = self._current if self._current and self._current.serial == packet.serial else None
        try:
            command = packet.unpack()
        except Exception as error:
            self._stop()
            self._report(packet.serial, messages.Ended(format_error(error)))
            return
        match command:
            case messages.VoiceEvent(event) if current:
                current.events.append(event)
                return
            case PlaybackPlan() if current:
                current.plan = command
                self.loader.update(current)
            case messages.SetAudible(audible) if current:
                current.audible.target = audible
            case messages.Play(source, plan, audible):
                self._stop()
                self._current = Playback(packet.serial, source, plan, audible)
                self._current.admitted = self.streams.can_start(instrument=source.is_instrument)
                self._unreported.append(self._current)
                self.loader.update(self._current)
            case messages.Stimulus():
                self._stop()
                self._capture = Capture(packet.serial, command)
            case messages.Stop():
                self._stop()
            case messages.Prepare(source):
                self._expects_keys |= source.is_instrument
                self._open_until = time.monotonic() + _STREAM_IDLE_TIMEOUT_S
                # A source of the same type is loaded already, and loading again would delay its playback.
                if not (self._current and type(self._current.source) is type(source)):
                    self.loader.prepare(source)
            case messages.CancelPrepare():
                self._expects_keys = False
            case AudioControls():
                self._controls, self.loader.bypassed = command, command.bypassed
                self._mixer.set_controls(command)
        self._wake.set()

    def fade_out(self) -> None:
        """Returns when the fade-out has been played."""
        sounding = self._mixer.busy and self.streams.latency_s
        self._stop()
        if sounding:
            time.sleep(2 * FADE_S + 1.5 * sounding)

    def run(self) -> None:
        while True:
            is_busy = self._unreported or self._mixer.busy or self._get_active_capture()
            self._wake.wait(_BUSY_TICK_S if is_busy else _IDLE_TICK_S)
            self._wake.clear()
            self._request_streams()
            self._run_clock()
            self._report_changes()
            self._report_capture()
            self._report_progress()

    def _get_active_capture(self) -> Capture | None:
        """Return the requested capture, until its end has been reported."""
        capture = self._capture
        return None if self._reported_capture == (capture, True) else capture

    def _stop(self) -> None:
        self._capture = None
        if self._current:
            self._current.stopping = True
            self._current = None

    def _request_streams(self) -> None:
        now, current = time.monotonic(), self._current
        if self._unreported:
            self._open_until = now + _STREAM_IDLE_TIMEOUT_S
        listening = bool(current and not current.ended and current.source.needs_microphone)
        if current and not current.ended:
            self._for_instrument = current.source.is_instrument
            current.admitted |= self.streams.can_start(instrument=self._for_instrument)
        elif not self._unreported:
            self._for_instrument |= self._expects_keys
        if self._controls:
            is_open, capture = now < self._open_until, self._get_active_capture()
            self.streams.request(
                StreamRequest(self._controls, is_open, listening, self._for_instrument, capture)
            )
        if current and listening and self.streams.microphone_failure:
            current.problem, self.streams.microphone_failure = self.streams.microphone_failure, ""
            self._stop()

    def _run_clock(self) -> None:
        if not (self.streams.needs_clock and self._mixer.busy):
            self._clock_s = None
            return
        now = time.monotonic()
        self._clock_s = max(self._clock_s or now, now - _MAX_CATCH_UP_S)
        while self._clock_s <= now:
            self._mixer.render(_CLOCK_FRAMES)
            self._clock_s += _CLOCK_FRAMES / ENGINE_RATE_HZ

    def _report_capture(self) -> None:
        if (capture := self._get_active_capture()) is None:
            return
        # The output would otherwise reopen between the level check and the sweep.
        self._open_until = 0.0
        self._memory.counters.position_s = capture.position_s
        state = capture, capture.ended
        if (capture.has_started or state[1]) and state != self._reported_capture:
            self._reported_capture = state
            ending = capture.result or messages.Ended(capture.problem)
            self._report(capture.serial, ending if state[1] else messages.Started())

    def _report_progress(self) -> None:
        if self._announced and self._current in (None, self._announced):
            self.progress.reset()
        elif self.progress.has_advanced():
            self._memory.counters.progress += 1

    def _report_changes(self) -> None:
        current = self._current
        status = Status(
            latency_s=self.streams.latency_s,
            dropouts=self.streams.dropouts,
            device_problem=self.streams.problem,
            overflowed=bool(current and current.routes and current.routes[0].filter.overflowed),
        )
        if status != self._status:
            self._status = status
            self._report(0, status)
        if current and current.is_sounding and current is not self._announced:
            self._announced = current
            self._report(current.serial, messages.Started())
        for playback in list(self._unreported):
            if playback.ended:
                self._unreported.remove(playback)
                self.loader.close(playback)
                self._report(playback.serial, messages.Ended(playback.problem))


class ProgressMonitor:
    """Samples the call stacks of some threads. They are making progress while new stacks keep appearing.

    Importing and compiling keep reaching new code. A deadlock or a retry loop does not.
    """

    def __init__(self) -> None:
        self.threads: list[threading.Thread] = []
        self._stack_hashes: set[int] = set()

    def has_advanced(self) -> bool:
        """Return whether any thread has a call stack that was not sampled since the last `reset`."""
        frames, previous_count = sys._current_frames(), len(self._stack_hashes)
        self._stack_hashes |= {_compute_stack_hash(frames.get(thread.ident or 0)) for thread in self.threads}
        return len(self._stack_hashes) > previous_count

    def reset(self) -> None:
        self._stack_hashes.clear()


def _compute_stack_hash(frame: FrameType | None) -> int:
    stack = []
    while frame:
        stack.append((frame.f_code.co_filename, frame.f_code.co_firstlineno, frame.f_lasti))
        frame = frame.f_back
    return hash(tuple(stack))
