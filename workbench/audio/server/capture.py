"""Plays a stimulus and records the input, on streams of their own that bypass the mixer and resamplers."""

from typing import Any

import numpy as np

from dspcore import DspError
from dspcore.units import format_count, format_frequency
from workbench.audio.devices import Direction
from workbench.audio.messages import Captured, Stimulus
from workbench.audio.server.streams import SETTLING_S, Stream

_BUFFER_S = 0.3
"""Latency does not matter, and one dropout invalidates the capture."""
_MAX_HIDDEN_LATENCY_S = 0.4
"""What a sound server or a wireless link may add to the latency that the streams report."""
_MAX_EXTRA_S = 10.0
"""The input's capacity beyond the stimulus, for a slow start and the latency."""


class _ExactStream(Stream):
    """Transfers `samples` from frame `position` onwards, without conversion."""

    def __init__(
        self, portaudio: Any, direction: Direction, device: int, channel_count: int, rate_hz: float
    ) -> None:
        device_info = portaudio.query_devices(device)
        native_count = device_info[f"max_{direction}_channels"]
        if channel_count > native_count:
            raise DspError(
                f"The {direction} has {format_count(native_count, 'channel')}, but channel {channel_count} "
                "is selected."
            )
        self.channel_count = max(channel_count, min(native_count, 2))
        # A capture can be analyzed at any rate, but the stimulus would need resampling.
        rates_hz = [rate_hz, device_info["default_samplerate"]] if direction == "input" else [rate_hz]
        try:
            super().__init__(portaudio, direction, device, _BUFFER_S, self.channel_count, rates_hz)
        except portaudio.PortAudioError as error:
            raise DspError(
                f"The {direction} cannot be opened at {format_frequency(rate_hz)} ({error.args[0]}). Its own "
                f"sample rate is {format_frequency(device_info['default_samplerate'])}."
            ) from error
        self.samples = np.empty((0, self.channel_count), np.float32)
        self.position = 0


class _Recorder(_ExactStream):
    def _process_buffer(self, buffer: Any) -> None:
        block = self.samples[self.position : self.position + len(buffer)]
        block[:] = buffer[: len(block), : self.channel_count]
        self.position += len(block)


class _Player(_ExactStream):
    is_released = False

    def _process_buffer(self, buffer: Any) -> None:
        buffer.fill(0)
        if self.is_released:
            block = self.samples[self.position : self.position + len(buffer)]
            buffer[: len(block), : block.shape[1]] = block
            self.position += len(block)


class Capture:
    """The stream thread calls `open`, `poll` and `close`. Other threads only read its attributes."""

    def __init__(self, serial: int, stimulus: Stimulus) -> None:
        self.serial, self._stimulus = serial, stimulus
        self.has_started = self.ended = False
        self.position_s = 0.0
        self.latency_s: float | None = None
        self.result: Captured | None = None
        self.problem = ""
        self._streams: list[_ExactStream] = []
        self._stop_frame: int | None = None

    def open(self, portaudio: Any, output_device: int, input_device: int) -> None:
        stimulus, rate_hz = self._stimulus, self._stimulus.sample_rate_hz
        recorder = _Recorder(portaudio, "input", input_device, stimulus.input_channel_count, rate_hz)
        self._streams.append(recorder)
        frame_count = round((stimulus.duration_s + _MAX_EXTRA_S) * recorder.nominal_rate_hz)
        # Filled now, so that the callback causes no page faults.
        recorder.samples = np.full((frame_count, recorder.channel_count), 0, np.float32)
        player = _Player(portaudio, "output", output_device, stimulus.samples.shape[1], rate_hz)
        self._streams.append(player)
        player.samples, self._recorder, self._player = stimulus.samples, recorder, player
        self.latency_s = player.latency_s
        recorder.start()
        player.start()

    def poll(self) -> None:
        """Start the stimulus once both streams have settled, and set `result` at its end."""
        recorder, player = self._recorder, self._player
        if not all(stream.is_alive() for stream in self._streams):
            raise DspError("The sound device stopped during the measurement. Reconnect it.")
        if problem := recorder.problem or player.problem:
            raise DspError(problem)
        if not player.is_released:
            if all(stream.running_s > SETTLING_S for stream in self._streams):
                recorder.dropouts = player.dropouts = recorder.position = 0
                self.has_started = player.is_released = True
            return
        if recorder.dropouts or player.dropouts or recorder.position == len(recorder.samples):
            raise DspError(
                f"The {'input' if recorder.dropouts else 'output'} had a dropout, so the capture was "
                "discarded. Close other programs, and measure again."
            )
        self.position_s = player.position / player.nominal_rate_hz
        if self._stop_frame is None and player.position == len(player.samples):
            latency_s = player.latency_s + recorder.latency_s + _MAX_HIDDEN_LATENCY_S
            self._stop_frame = recorder.position + round(latency_s * recorder.nominal_rate_hz)
        if self._stop_frame is not None and recorder.position >= self._stop_frame:
            self.result = Captured(recorder.samples[: self._stop_frame], recorder.nominal_rate_hz)

    def close(self) -> None:
        while self._streams:
            self._streams.pop().close()
        self.ended = True
