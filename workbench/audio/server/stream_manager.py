"""Opens and closes the streams as requested, on a separate thread, since any PortAudio call may hang."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from enum import StrEnum
from typing import Any, NamedTuple

from dspcore import DspError
from workbench.audio.devices import (
    BUFFERS_S,
    DEFAULT_BUFFER_S,
    Direction,
    find_default_device,
    load_portaudio,
    map_device_names,
)
from workbench.audio.messages import AudioControls
from workbench.audio.server.capture import Capture
from workbench.audio.server.mixer import Mixer
from workbench.audio.server.playback import format_error
from workbench.audio.server.streams import InputStream, OutputStream
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.audio.taps import SharedMemory, Tap

# Each is a number of dropouts and a time in seconds.
_UNPLAYABLE, _RECURRING = (3, 20.0), (2, 300.0)

_TICK_S = 0.1
_RETRY_S = 1.0
_ALL_ZEROS_S = 3.0
_OPEN_TIMEOUT_S = 2.0
# Longer than the gaps in a dialled number.
_PAUSE_FRAMES, _SILENCE = round(0.25 * ENGINE_RATE_HZ), 1e-4

_NOUNS = {"output": "sound output", "input": "microphone"}
_RECOVERY_HINT = "Meters and spectra still work, and sound returns by itself."
_PERMISSION = {
    "darwin": "System Settings, Privacy & Security, Microphone",
    "win32": "Settings, Privacy & security, Microphone",
}.get(sys.platform, "the system's sound settings")


class AdaptiveBuffer:
    """The buffer length for instruments. It starts at the user's choice, and grows if dropouts recur."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._dropouts: deque[float] = deque(maxlen=_UNPLAYABLE[0])

    def record_dropout(self, now: float) -> None:
        self._dropouts.append(now)
        if self._has_dropouts(*_UNPLAYABLE):
            self._grow()

    def record_pause(self) -> None:
        """Changing the stream is audible, so after occasional dropouts the buffer grows only in a pause."""
        # The longest buffer has too much latency for an instrument, so occasional dropouts never choose it.
        if self.seconds == BUFFERS_S[0] and self._has_dropouts(*_RECURRING):
            self._grow()

    def _has_dropouts(self, count: int, within_s: float) -> bool:
        return len(self._dropouts) >= count and self._dropouts[-1] - self._dropouts[-count] < within_s

    def _grow(self) -> None:
        self.seconds = next((longer for longer in BUFFERS_S if longer > self.seconds), self.seconds)
        self._dropouts.clear()


class DeviceFault(StrEnum):
    OUTPUT_LOST = f"The sound device or server has stopped. Reconnect or restart it. {_RECOVERY_HINT}"
    MICROPHONE_LOST = "The microphone has stopped. It is used again as soon as it returns."
    ALL_ZEROS = f"The microphone gives only zeros. Unmute it, or allow its use in {_PERMISSION}."


class StreamRequest(NamedTuple):
    controls: AudioControls
    output: bool
    microphone: bool
    instrument: bool
    capture: Capture | None = None
    """It has the devices to itself."""


class StreamManager:
    def __init__(self, memory: SharedMemory, mixer: Mixer, opened: Callable[[], object]) -> None:
        self._memory, self._mixer, self._opened = memory, mixer, opened
        self._wake = threading.Event()
        self._request: StreamRequest | None = None
        self._choice: tuple[str, str, float] | None = None
        self._output: OutputStream | None = None
        self._draining: OutputStream | None = None
        self._input: InputStream | None = None
        self._capture: Capture | None = None
        self._problems: dict[Direction, str] = {"output": "", "input": ""}
        self._retry_at: dict[Direction, float] = {"output": 0.0, "input": 0.0}
        self._opening_since: float | None = None
        self._instrument_buffer = AdaptiveBuffer(BUFFERS_S[0])
        self._drained_at = 0.0
        self._input_has_opened = False
        self.dropouts = 0
        self.microphone_failure = ""
        """The error message, if the microphone has never opened."""

    def request(self, request: StreamRequest) -> None:
        if request != self._request:
            self._request = request
            self._wake.set()

    def can_start(self, *, instrument: bool) -> bool:
        """Whether a source of this kind can start now, and not on a stream that is about to be replaced."""
        output = self._output
        if output is None:
            return self.needs_clock and not self._capture
        return output.buffer_s == self._get_buffer_s(instrument) and not output.is_fading

    @property
    def latency_s(self) -> float | None:
        output = self._output or self._draining or self._capture
        return output.latency_s if output else None

    @property
    def needs_clock(self) -> bool:
        """No stream is pulling sound, and none is about to."""
        since = self._opening_since
        slow = since is not None and time.monotonic() - since > _OPEN_TIMEOUT_S
        return self._output is None and bool(
            self._problems["output"] or slow or self._microphone_lost or self._capture
        )

    @property
    def problem(self) -> str:
        microphone = self._input
        output = self._problems["output"] or (
            DeviceFault.OUTPUT_LOST
            if self.needs_clock and not (self._microphone_lost or self._capture)
            else ""
        )
        all_zeros = DeviceFault.ALL_ZEROS if microphone and microphone.all_zeros_s > _ALL_ZEROS_S else ""
        errors = [stream.problem for stream in (self._output, microphone) if stream]
        return " ".join(filter(None, [output, self._problems["input"], all_zeros, *errors]))

    def run(self) -> None:
        while True:
            self._wake.wait(_TICK_S if self._output or self._input or self._capture else _RETRY_S / 2)
            self._wake.clear()
            self._memory.counters.heartbeats += 1
            self.update_streams()

    def update_streams(self) -> None:
        """Open and close streams to match the latest request."""
        if not (request := self._request):
            return
        if time.monotonic() >= self._drained_at:
            self._close_draining()
        self._apply_device_choice(request.controls)
        if self._capture and self._capture is not request.capture:
            self._capture.close()
            self._capture = None
        if request.capture:
            request = request._replace(output=False, microphone=False)
        self._update_input(request)
        self._update_output(request)
        if request.capture and not request.capture.ended:
            self._update_capture(request.capture, request.controls)

    def _update_capture(self, capture: Capture, controls: AudioControls) -> None:
        try:
            if self._capture is None:
                self._capture = capture
                _, output_device, _ = self._find_device("output", controls.output_device, is_required=True)
                portaudio, input_device, _ = self._find_device(
                    "input", controls.input_device, is_required=True
                )
                capture.open(portaudio, output_device, input_device)
            capture.poll()
        except Exception as error:
            capture.problem = format_error(error)
        if capture.problem or capture.result:
            capture.close()

    @property
    def _microphone_lost(self) -> bool:
        return self._problems["input"] is DeviceFault.MICROPHONE_LOST

    def _get_buffer_s(self, instrument: bool) -> float:
        return self._instrument_buffer.seconds if instrument else DEFAULT_BUFFER_S

    def _apply_device_choice(self, controls: AudioControls) -> None:
        choice = controls.output_device, controls.input_device, controls.buffer_s
        if choice != self._choice:
            self._choice, self._instrument_buffer = choice, AdaptiveBuffer(controls.buffer_s)
            self._retry_at = {"output": 0.0, "input": 0.0}
            self._close_output()
            self._close_input()

    def _update_output(self, request: StreamRequest) -> None:
        if not request.output or self._microphone_lost:
            self._close_output()
            self._problems["output"], self._retry_at["output"] = "", 0.0
            return
        if output := self._output:
            self._count_dropouts(output, instrument=request.instrument)
            if not output.is_alive():
                self._problems["output"], self._output = DeviceFault.OUTPUT_LOST, None
                output.close()
            elif output.buffer_s != self._get_buffer_s(request.instrument):
                # The next stream opens while this one drains, so that the first key press is not delayed.
                self._retire_output()
        if not self._output and time.monotonic() >= self._retry_at["output"]:
            self._open_output(request)

    def _open_output(self, request: StreamRequest) -> None:
        self._opening_since = time.monotonic()
        try:
            portaudio, device, notice = self._find_device("output", request.controls.output_device)
            fade_in = self._mixer.sounding or self.needs_clock
            if not fade_in:
                # The previous stream faded the tail out, and replaying it would cause a click.
                self._mixer.drop_tail()
            output = OutputStream(
                portaudio, device, self._get_buffer_s(request.instrument), self._mixer.render, fade_in=fade_in
            )
            output.start()
            self._output, self._problems["output"] = output, notice
        except Exception as error:
            if self._draining:
                # Some devices support only one stream.
                self._close_draining()
                self._wake.set()
            else:
                if self._problems["output"] is not DeviceFault.OUTPUT_LOST:
                    self._problems["output"] = f"{_format_open_error('output', error)} {_RECOVERY_HINT}"
                self._retry_at["output"] = time.monotonic() + _RETRY_S
        self._opening_since = None
        self._opened()

    def _update_input(self, request: StreamRequest) -> None:
        if self._input and not self._input.is_alive():
            self._problems["input"] = DeviceFault.MICROPHONE_LOST
            self._close_input()
        if not request.microphone:
            self._close_input()
            self._problems["input"] = self.microphone_failure = ""
            self._retry_at["input"], self._input_has_opened = 0.0, False
        elif not self._input and time.monotonic() >= self._retry_at["input"]:
            # PortAudio finds a newly plugged microphone only while no stream is open.
            self._close_output()
            try:
                portaudio, device, notice = self._find_device("input", request.controls.input_device)
                stream = InputStream(portaudio, device, DEFAULT_BUFFER_S, self._memory.rings[Tap.MICROPHONE])
                stream.start()
                self._input, self._problems["input"], self._input_has_opened = stream, notice, True
            except Exception as error:
                if not self._input_has_opened:
                    self.microphone_failure = _format_open_error("input", error)
                self._retry_at["input"] = time.monotonic() + _RETRY_S

    def _find_device(
        self, direction: Direction, name: str, *, is_required: bool = False
    ) -> tuple[Any, int, str]:
        """Return PortAudio, the device to open, and a notice if that is not the one chosen."""
        portaudio = load_portaudio()
        if not (self._output or self._draining or self._input):
            # PortAudio lists devices only as it starts, and sounddevice has no public way to restart it.
            if portaudio._initialized:
                portaudio._terminate()
            portaudio._initialize()
        chosen = map_device_names(portaudio, direction).get(name)
        device = find_default_device(portaudio, direction) if chosen is None else chosen
        if device is None:
            raise DspError(
                f"No {_NOUNS[direction]} was found. Connect one, or start the system's sound server."
            )
        if name and chosen is None and is_required:
            raise DspError(f"{name} is not connected. Connect it, or choose another {direction}.")
        if name and chosen is None:
            return portaudio, device, f"{name} is not connected, so the default {_NOUNS[direction]} is used."
        return portaudio, device, ""

    def _count_dropouts(self, output: OutputStream, *, instrument: bool) -> None:
        new, output.dropouts = output.dropouts, 0
        self.dropouts += new
        # A dropout in a pause is not heard, and mostly comes from loading the next instrument.
        if not instrument or abs(self._memory.rings[Tap.OUTPUT].read_latest(_PAUSE_FRAMES)).max() < _SILENCE:
            self._instrument_buffer.record_pause()
        elif new and output.buffer_s == self._instrument_buffer.seconds:
            self._instrument_buffer.record_dropout(time.monotonic())

    def _retire_output(self) -> None:
        if output := self._output:
            self._close_draining()
            output.fade_out()
            self._draining, self._output = output, None
            # Twice, since a sound server may buffer as much again.
            self._drained_at = time.monotonic() + 2 * output.latency_s

    def _close_output(self) -> None:
        self._retire_output()
        self._close_draining()

    def _close_draining(self) -> None:
        if output := self._draining:
            time.sleep(max(self._drained_at - time.monotonic(), 0))
            self._draining = None
            output.close()

    def _close_input(self) -> None:
        if stream := self._input:
            self._input = None
            stream.close()


def _format_open_error(direction: Direction, error: Exception) -> str:
    if isinstance(error, DspError):
        return str(error)
    cause = error.args[0] if error.args else type(error).__name__
    return f"The {_NOUNS[direction]} cannot be opened ({cause}). Free it, or pick another in the Audio menu."
