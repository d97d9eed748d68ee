"""The window's interface to the sound process."""

import time
from dataclasses import dataclass, replace
from typing import Any

from PySide6.QtCore import QObject, QSettings, QTimer, Signal

from dspcore.arrays import Floats
from workbench.audio import messages
from workbench.audio.connection import ServerConnection
from workbench.audio.devices import BUFFERS_S
from workbench.audio.messages import MIN_VOLUME_DB, AudioControls, Command, Packet, Status, Stimulus
from workbench.audio.playback_plan import PlaybackPlan, plan_playback
from workbench.audio.source import Source
from workbench.audio.sources import AudioFile, Microphone
from workbench.audio.taps import SharedMemory, Tap, TapReader
from workbench.model.document import Document
from workbench.model.gui_thread import on_gui_thread
from workbench.model.settings import read_setting

WATCHDOG_INTERVAL_MS = 1000
IDLE_TIMEOUT_TICKS = 60
"""The idle timeout, after which the process exits to free its memory."""
HEARTBEAT_TIMEOUT_TICKS = 10
START_TIMEOUT_TICKS = 30
"""The timeout for a source that is starting and makes no progress."""
_LAUNCH_TIMEOUT_TICKS = 60
"""The timeout for the first heartbeat. A virus scanner can make the first imports very slow."""
_SLOW_START_TICKS = 5
_MAX_RESTART_COUNT, _MAX_FAILED_STARTS = 3, 2
_RESTART_WINDOW_S = 20.0
SLOW_START_NOTICE = "Preparing the sound… A first run takes longer, since it compiles code for this computer."
START_FAILURE_MESSAGE = (
    "The sound could not start, because the sound process stopped responding. "
    "Try again, or choose another device in the Audio menu."
)
_OVERFLOW_NOTICE = "Muted: the filter's output overflowed. Lower its gain, or choose the cascade."

_DEFAULT_VOLUME_DB = -10.0


@dataclass
class _PlaybackState:
    source: Source | Stimulus
    owner: object
    filtered: bool
    audible: bool
    plan: PlaybackPlan
    started: bool = False
    waited_ticks: int = 0
    stalled_ticks: int = 0
    failed_starts: int = 0


class AudioEngine(QObject):
    """Plays one source at a time, in a process that is started lazily and restarted if it fails."""

    changed = Signal()
    """The source, a control, the latency or the message has changed."""
    failed = Signal(object, str)
    """The owner of a source that could not be played, and the error message."""
    captured = Signal(object, object)
    """The owner of a stimulus that was played to its end, and its `Captured`. It precedes `changed`."""

    def __init__(self, document: Document, settings: QSettings, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._document, self._settings = document, settings
        self.controls = load_controls(settings)
        self._shared: SharedMemory | None = None
        self._connection: ServerConnection | None = None
        self._playing: _PlaybackState | None = None
        self._prepared: dict[int, Source] = {}
        self._serial = 0
        self._status = Status()
        self._exit_times: list[float] = []
        self._heartbeats = self._progress = self._remaining_ticks = self._idle_ticks = 0
        self._launched = False
        self._watchdog = QTimer(self, interval=WATCHDOG_INTERVAL_MS)
        self._watchdog.timeout.connect(self._check_process)
        document.changed.connect(self._on_design_changed)

    def play(
        self, source: Source, *, owner: object = None, filtered: bool = False, audible: bool | None = None
    ) -> None:
        """Replace the current source. Unless `audible`, it reaches only the taps: a microphone's default."""
        if audible is None:
            audible = not isinstance(source, Microphone)
        self._playing = _PlaybackState(source, owner, filtered, audible, self._make_plan(filtered))
        self._start(self._playing)
        self.changed.emit()

    def capture(self, stimulus: Stimulus, *, owner: object) -> None:
        """Replace the current source with `stimulus`, which no volume, limiter or resampler changes."""
        self._playing = _PlaybackState(stimulus, owner, False, True, PlaybackPlan())
        self._start(self._playing)
        self.changed.emit()

    def stop(self, owner: object = None) -> None:
        """Stop the current source. If `owner` is not None, stop it only if `owner` started it."""
        if self._playing and (owner is None or owner is self._playing.owner):
            self._playing = None
            self._send_command(messages.Stop())
            self.changed.emit()

    def send(self, event: object) -> None:
        """Send a picklable event to the current voice."""
        if self._playing:
            self._send_command(messages.VoiceEvent(event))

    def set_filtered(self, filtered: bool) -> None:
        if self._playing and self._playing.filtered != filtered:
            self._playing.filtered = filtered
            self._replan(self._playing)
            self.changed.emit()

    def set_audible(self, audible: bool) -> None:
        if self._playing:
            self._playing.audible = audible
            self._send_command(messages.SetAudible(audible))
            self.changed.emit()

    def prepare(self, source: Source, *, owner: object = None) -> None:
        """Load what `source` needs and open the device, so that the first key press has low latency."""
        self._prepared[id(owner)] = source
        self._ensure_process()
        self._send_command(messages.Prepare(source))

    def release(self, owner: object = None) -> None:
        """Undo `prepare`, so that the process may exit after the idle timeout."""
        if self._prepared.pop(id(owner), None) and not self._prepared:
            self._send_command(messages.CancelPrepare())

    def close(self) -> None:
        self._playing = None
        self._prepared.clear()
        self._end_process()
        if self._shared:
            self._shared.close()
            self._shared = None

    @property
    def owner(self) -> object:
        return self._playing.owner if self._playing else None

    @property
    def source(self) -> Source | Stimulus | None:
        return self._playing.source if self._playing else None

    @property
    def filtered(self) -> bool:
        return bool(self._playing and self._playing.filtered)

    @property
    def plan(self) -> PlaybackPlan:
        return self._playing.plan if self._playing else PlaybackPlan()

    @property
    def starting(self) -> bool:
        return bool(self._playing and not self._playing.started)

    @property
    def position_s(self) -> float:
        if self._playing and self._playing.started:
            return float(self._memory.counters.position_s)
        return self.source.start_s if isinstance(self.source, AudioFile) else 0.0

    @property
    def latency_s(self) -> float | None:
        """The output stream's latency, or None while no device is open."""
        return self._status.latency_s

    @property
    def dropouts(self) -> int:
        """The number of buffer underruns since the sound process started."""
        return self._status.dropouts

    @property
    def process_id(self) -> int | None:
        return self._connection.pid if self._connection else None

    @property
    def message(self) -> str:
        """The current notice for the user, or ""."""
        if not self._playing:
            return self._status.device_problem if self._prepared else ""
        notice = _OVERFLOW_NOTICE if self._status.overflowed else self._playing.plan.notice
        slow = SLOW_START_NOTICE if self.starting and self._playing.waited_ticks >= _SLOW_START_TICKS else ""
        return " ".join(filter(None, [slow, self._status.device_problem, notice]))

    @property
    def volume_db(self) -> float:
        return self.controls.volume_db

    def set_controls(self, **values: Any) -> None:
        """Change fields of `AudioControls`. All but `bypassed` are saved in the settings."""
        controls = replace(self.controls, **values)
        if controls != self.controls:
            self.controls = controls
            save_controls(self._settings, controls)
            self._send_command(controls)
            self.changed.emit()

    @property
    def matches_level(self) -> bool:
        """Whether the bypassed sound gets the loudness of the filtered."""
        return read_setting(self._settings, "audio/matches_level", False)

    def set_level_matching(self, matches_level: bool) -> None:
        self._settings.setValue("audio/matches_level", matches_level)
        self._on_design_changed()

    def read_latest(self, tap: Tap, frames: int) -> Floats:
        """Return the newest samples, shaped (frames, 2)."""
        return self._memory.rings[tap].read_latest(frames)

    def make_reader(self, tap: Tap) -> TapReader:
        return TapReader(self._memory.rings[tap])

    def get_tap_rate_hz(self, tap: Tap) -> float:
        return self._memory.rings[tap].sample_rate_hz

    @property
    def _memory(self) -> SharedMemory:
        self._shared = self._shared or SharedMemory()
        return self._shared

    def _make_plan(self, filtered: bool) -> PlaybackPlan:
        return (
            plan_playback(self._document.design, matches_level=self.matches_level)
            if filtered
            else PlaybackPlan()
        )

    def _on_design_changed(self) -> None:
        if self._playing and self._playing.filtered:
            self._replan(self._playing)

    def _replan(self, playing: _PlaybackState) -> None:
        before, playing.plan = playing.plan, self._make_plan(playing.filtered)
        self._send_command(playing.plan)
        if playing.plan.notice != before.notice:
            self.changed.emit()

    def _start(self, playing: _PlaybackState) -> None:
        self._serial += 1
        playing.started, playing.waited_ticks, playing.stalled_ticks = False, 0, 0
        self._ensure_process()
        source = playing.source
        self._send_command(
            source if isinstance(source, Stimulus) else messages.Play(source, playing.plan, playing.audible)
        )

    def _send_command(self, command: Command) -> None:
        self._idle_ticks = 0
        if self._connection:
            self._connection.send(self._serial, command)

    def _ensure_process(self) -> None:
        if self._connection:
            return
        try:
            self._connection = ServerConnection(self._memory, on_gui_thread(self, self._receive))
        except OSError as error:
            self._finish(f"The sound process could not be started: {error.strerror or error}.")
            return
        self._heartbeats, self._remaining_ticks = self._memory.counters.heartbeats, _LAUNCH_TIMEOUT_TICKS
        self._launched = False
        self._watchdog.start()
        self._send_command(self.controls)

    def _end_process(self) -> None:
        connection, self._connection, self._status = self._connection, None, Status()
        self._watchdog.stop()
        if connection:
            connection.close()

    def _receive(self, connection: ServerConnection, packet: Packet | None) -> None:
        if connection is not self._connection:
            return
        if packet is None:
            self._restart_process()
            return
        match packet.unpack():
            case Status() as status:
                self._status = status
                self.changed.emit()
            case messages.Started() if self._playing and packet.serial == self._serial:
                self._playing.started = True
                self.changed.emit()
            case messages.Captured() as captured if self._playing and packet.serial == self._serial:
                playing, self._playing = self._playing, None
                self.captured.emit(playing.owner, captured)
                self.changed.emit()
            case messages.Ended(problem) if packet.serial == self._serial:
                self._finish(problem)

    def _finish(self, problem: str) -> None:
        playing, self._playing = self._playing, None
        self.changed.emit()
        if playing and problem:
            self.failed.emit(playing.owner, problem)

    def _restart_process(self, *, abort_playback: bool = False) -> None:
        self._end_process()
        if self._playing:
            self._playing.failed_starts = 0 if self._playing.started else self._playing.failed_starts + 1
            if abort_playback or self._playing.failed_starts >= _MAX_FAILED_STARTS:
                self._finish(START_FAILURE_MESSAGE)
        now = time.monotonic()
        self._exit_times = [
            exit_time for exit_time in self._exit_times if now - exit_time < _RESTART_WINDOW_S
        ] + [now]
        if len(self._exit_times) > _MAX_RESTART_COUNT:
            self._finish("The sound process keeps stopping. Try another device, in the Audio menu.")
            return
        if self._playing:
            self._start(self._playing)
        for source in self._prepared.values():
            self._ensure_process()
            self._send_command(messages.Prepare(source))
        self.changed.emit()

    def _is_stalled(self, playing: _PlaybackState) -> bool:
        """Count a tick of startup. The heartbeat cannot detect a deadlock, since its thread keeps running."""
        before, self._progress = self._progress, self._memory.counters.progress
        playing.waited_ticks += 1
        playing.stalled_ticks = playing.stalled_ticks + 1 if before == self._progress else 0
        self.changed.emit()
        return playing.stalled_ticks >= (START_TIMEOUT_TICKS if self._launched else _LAUNCH_TIMEOUT_TICKS)

    def _check_process(self) -> None:
        # Counted in ticks, not seconds, so that waking from sleep does not look like a hang.
        heartbeats = self._memory.counters.heartbeats
        self._remaining_ticks = (
            self._remaining_ticks - 1 if heartbeats == self._heartbeats else HEARTBEAT_TIMEOUT_TICKS
        )
        self._launched |= heartbeats != self._heartbeats
        self._heartbeats = heartbeats
        self._idle_ticks = 0 if self._playing or self._prepared else self._idle_ticks + 1
        is_stalled = (
            self._playing is not None and not self._playing.started and self._is_stalled(self._playing)
        )
        if (is_stalled or self._remaining_ticks <= 0) and self._connection:
            self._connection.kill()
            self._restart_process(abort_playback=is_stalled)
        elif self._idle_ticks >= IDLE_TIMEOUT_TICKS:
            self._end_process()
            self.changed.emit()


def load_controls(settings: QSettings) -> AudioControls:
    """An invalid value is replaced by its default."""
    return AudioControls(
        volume_db=_read_bounded_setting(settings, "audio/volume_db", _DEFAULT_VOLUME_DB, MIN_VOLUME_DB, 0),
        bypassed=False,
        output_device=read_setting(settings, "audio/output_device", ""),
        input_device=read_setting(settings, "audio/input_device", ""),
        buffer_s=_read_bounded_setting(settings, "audio/buffer_s", BUFFERS_S[0], BUFFERS_S[0], BUFFERS_S[-1]),
    )


def save_controls(settings: QSettings, controls: AudioControls) -> None:
    for name in ("volume_db", "output_device", "input_device", "buffer_s"):
        settings.setValue(f"audio/{name}", getattr(controls, name))


def _read_bounded_setting(settings: QSettings, key: str, default: float, low: float, high: float) -> float:
    value = read_setting(settings, key, default)
    return value if low <= value <= high else default
