"""PortAudio streams, converted between the device's format and stereo at the engine's rate."""

import time
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from dspcore.arrays import Floats
from workbench.audio.devices import Direction, choose_block_frames
from workbench.audio.server.playback import format_error
from workbench.audio.server.priority import AUDIO, raise_priority
from workbench.audio.server.resampler import Resampler
from workbench.audio.source import ENGINE_RATE_HZ, Ramp, as_stereo
from workbench.audio.taps import RingBuffer

_CALLBACK_TIMEOUT_S = 1.0
_FADE_TIMEOUT_S = 0.2
SETTLING_S = 0.5
"""Sound servers often report one underrun just after a stream starts."""
_START_TIMEOUT_S = 3.0
"""A suspended or wireless device may take this long to start."""


class Stream:
    def __init__(
        self,
        portaudio: Any,
        direction: Direction,
        device: int,
        buffer_s: float,
        channel_count: int = 2,
        rates_hz: Sequence[float] = (),
    ) -> None:
        """`rates_hz` are tried in order. The default is the engine's rate, and then the device's."""
        self.buffer_s = buffer_s
        self.dropouts = 0
        self.problem = ""
        self._callbacks = self._polled_callbacks = 0
        self._called_at = self._first_called_at = 0.0
        self._opened = self._last_seen = time.monotonic()
        device_info = portaudio.query_devices(device)
        kind = portaudio.OutputStream if direction == "output" else portaudio.InputStream
        options = {
            "device": device,
            "dtype": "float32",
            "latency": buffer_s,
            "callback": self._handle_callback,
        }
        native_rate_hz, native_channels = (
            device_info["default_samplerate"],
            device_info[f"max_{direction}_channels"],
        )
        # WASAPI may accept only the device's own rate and number of channels.
        channel_counts = min(native_channels, channel_count), native_channels
        formats = list(product(channel_counts, rates_hz or (ENGINE_RATE_HZ, native_rate_hz)))
        for attempt, (channels, rate_hz) in enumerate(formats, 1):
            frames = choose_block_frames(portaudio, device, buffer_s, rate_hz)
            try:
                self._stream = kind(samplerate=rate_hz, channels=channels, blocksize=frames, **options)
                break
            except portaudio.PortAudioError:
                if attempt == len(formats):
                    raise
        self.nominal_rate_hz = float(rate_hz)
        # Some drivers report a measured rate. Resampling for so small a difference would only add latency.
        rate_hz = float(self._stream.samplerate)
        self._rate_hz = ENGINE_RATE_HZ if abs(rate_hz / ENGINE_RATE_HZ - 1) < 1e-4 else rate_hz
        self.latency_s = float(self._stream.latency)

    @property
    def running_s(self) -> float:
        """The time from the first callback to the latest."""
        return self._called_at - self._first_called_at

    def start(self) -> None:
        try:
            self._stream.start()
        except Exception:
            self._stream.close()
            raise
        self._opened = self._last_seen = time.monotonic()

    def is_alive(self) -> bool:
        """A stream can stop without an error, so poll this to check that callbacks continue."""
        now = time.monotonic()
        if self._callbacks != self._polled_callbacks:
            self._polled_callbacks, self._last_seen = self._callbacks, now
        return now - self._last_seen < _CALLBACK_TIMEOUT_S or now - self._opened < _START_TIMEOUT_S

    def close(self) -> None:
        self._stream.abort()
        self._stream.close()

    def _handle_callback(self, buffer: Any, frames: int, times: Any, status: Any) -> None:
        if not self._callbacks:
            self._called_at = self._first_called_at = time.monotonic()
            raise_priority(AUDIO)
        self._callbacks += 1
        now = time.monotonic()
        # Sound servers often hide underruns from PortAudio. A gap longer than the buffer must be one.
        late = now - self._called_at > max(self.latency_s, self.buffer_s) + frames / self._rate_hz
        if (
            late or status.output_underflow or status.input_overflow
        ) and now > self._first_called_at + SETTLING_S:
            self.dropouts += 1
        self._called_at = now
        try:
            self._process_buffer(buffer)
        except Exception as error:
            # PortAudio would stop the stream without reporting it.
            buffer.fill(0)
            self.problem = format_error(error)

    def _process_buffer(self, buffer: Any) -> None:
        raise NotImplementedError


class OutputStream(Stream):
    def __init__(
        self, portaudio: Any, device: int, buffer_s: float, render: Callable[[int], Floats], *, fade_in: bool
    ) -> None:
        super().__init__(portaudio, "output", device, buffer_s)
        self._render = render
        self._resampler = Resampler(ENGINE_RATE_HZ, self._rate_hz)
        self._gate = Ramp(not fade_in, self._rate_hz, target=1)

    @property
    def is_fading(self) -> bool:
        return not self._gate.target

    def fade_out(self) -> None:
        """Block until the fade-out has been rendered. It is audible for `latency_s` more."""
        self._gate.target = 0
        deadline = time.monotonic() + _FADE_TIMEOUT_S
        while not self._gate.is_settled_at(0) and time.monotonic() < deadline:
            time.sleep(0.002)

    def _process_buffer(self, buffer: Any) -> None:
        if self._gate.is_settled_at(0):
            buffer.fill(0)
            return
        block = self._gate.scale(self._resampler.pull(self._render, len(buffer)))
        buffer[:, :2] = block if buffer.shape[1] > 1 else block.mean(axis=1, keepdims=True)
        buffer[:, 2:] = 0


class InputStream(Stream):
    def __init__(self, portaudio: Any, device: int, buffer_s: float, ring: RingBuffer) -> None:
        super().__init__(portaudio, "input", device, buffer_s)
        self._ring = ring
        self._resampler = Resampler(self._rate_hz, ENGINE_RATE_HZ)
        self._had_signal = False

    @property
    def all_zeros_s(self) -> float:
        """The time since it opened if all of its samples were exactly zero, or else 0."""
        return 0.0 if self._had_signal else time.monotonic() - self._opened

    def _process_buffer(self, buffer: Any) -> None:
        self._had_signal = self._had_signal or bool(buffer.any())
        self._ring.write(self._resampler.process(as_stereo(buffer.astype(np.float64))))
