"""Devices that a sound server does not offer, against a fake PortAudio."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.workbench.audio.listening import RATE, make_sine, measure_amplitude
from workbench.audio.devices import BUFFERS_S, find_default_device, map_device_names
from workbench.audio.messages import AudioControls
from workbench.audio.server import stream_manager, streams
from workbench.audio.source import as_stereo
from workbench.audio.taps import Tap

CONTROLS = AudioControls(
    volume_db=0, bypassed=False, output_device="", input_device="", buffer_s=BUFFERS_S[0]
)
IDLE_REQUEST = stream_manager.StreamRequest(CONTROLS, output=False, microphone=False, instrument=False)


class FakePortAudio:
    """Its devices are mono, and run only at 44.1 kHz."""

    PortAudioError = OSError
    _initialized, channels = 0, 1

    def __init__(self, systems=("ALSA",), names=("Headset",)):
        self.default = SimpleNamespace(device={"input": 0, "output": 0})
        self.devices = [
            {"name": name, "hostapi": system, "default_samplerate": 44_100}
            | {"max_input_channels": 1, "max_output_channels": 1, "index": system * len(names) + position}
            for system in range(len(systems))
            for position, name in enumerate(names)
        ]
        self.systems = [
            {"name": name, "devices": names, "default_output_device": index * len(names)}
            for index, name in enumerate(systems)
        ]
        self.InputStream = self.OutputStream = self.open

    def _initialize(self):
        pass

    def query_hostapis(self):
        return self.systems

    def query_devices(self, index=None):
        return self.devices if index is None else self.devices[index]

    def open(self, **options):
        if (options["samplerate"], options["channels"]) != (44_100, self.channels):
            raise OSError("Invalid format")
        self.stream = SimpleNamespace(start=list, abort=list, close=list, **options)
        return self.stream

    def call_back(self, buffer, underflow=False):
        self.stream.callback(
            buffer, len(buffer), None, SimpleNamespace(output_underflow=underflow, input_overflow=False)
        )
        return buffer


@pytest.fixture
def portaudio(monkeypatch):
    portaudio = FakePortAudio()
    portaudio.now = 100.0
    clock = SimpleNamespace(
        monotonic=lambda: portaudio.now,
        sleep=lambda seconds: setattr(portaudio, "now", portaudio.now + seconds),
    )
    monkeypatch.setattr(stream_manager, "load_portaudio", lambda: portaudio)
    monkeypatch.setattr(streams, "raise_priority", lambda _: None)
    for module in (stream_manager, streams):
        monkeypatch.setattr(module, "time", clock)
    return portaudio


def make_manager(memory, render=lambda frames: np.zeros((frames, 2)), **request_fields):
    manager = stream_manager.StreamManager(
        memory, SimpleNamespace(render=render, sounding=False, drop_tail=list), list
    )
    manager.request(IDLE_REQUEST._replace(**request_fields))
    manager.update_streams()
    return manager


def test_a_device_with_another_rate_keeps_the_pitch(portaudio, memory):
    make_manager(memory, lambda frames: as_stereo(make_sine(1000, frames / RATE)), output=True)
    played = portaudio.call_back(np.zeros((4410, 1), np.float32))
    assert measure_amplitude(played, 1000, 44_100) == pytest.approx(0.5, rel=1e-3)

    make_manager(memory, microphone=True)
    portaudio.call_back(make_sine(1000, 0.2, 44_100)[:, None].astype(np.float32))
    assert measure_amplitude(memory.rings[Tap.MICROPHONE].read_latest(4800), 1000) == pytest.approx(
        0.5, rel=1e-3
    )


@pytest.mark.parametrize("is_reported", [True, False])
def test_repeated_underruns_lengthen_the_buffer(portaudio, memory, is_reported):
    manager = make_manager(memory, output=True, instrument=True)
    memory.rings[Tap.OUTPUT].write(as_stereo(make_sine(440, 1)))
    for _ in range(200):
        portaudio.now += 256 / 44_100
        portaudio.call_back(np.zeros((256, 1)))
    for latency_s in (BUFFERS_S[0], BUFFERS_S[0], BUFFERS_S[1]):
        portaudio.now += 0.005 if is_reported else 0.04
        portaudio.call_back(np.zeros((256, 1)), underflow=is_reported)
        manager.update_streams()
        assert manager.latency_s == latency_s
    assert manager.dropouts == 3


@pytest.mark.parametrize(("interval_s", "expected_latency_s"), [(60, BUFFERS_S[1]), (400, BUFFERS_S[0])])
def test_occasional_dropouts_lengthen_the_buffer_in_a_pause(
    portaudio, memory, interval_s, expected_latency_s
):
    manager, tap = make_manager(memory, output=True, instrument=True), memory.rings[Tap.OUTPUT]
    portaudio.call_back(np.zeros((256, 1)))
    for latency_s in (BUFFERS_S[0], expected_latency_s):
        tap.write(as_stereo(make_sine(440, 1)))
        portaudio.now += interval_s
        portaudio.call_back(np.zeros((256, 1)), underflow=True)
        manager.update_streams()
        assert manager.latency_s == BUFFERS_S[0]
        tap.write(np.zeros((RATE // 2, 2)))
        manager.update_streams()
        assert manager.latency_s == latency_s


def test_dropouts_during_silence_do_not_lengthen_the_buffer(portaudio, memory):
    manager = make_manager(memory, output=True, instrument=True)
    for _ in range(6):
        portaudio.now += 0.6
        portaudio.call_back(np.zeros((256, 1)), underflow=True)
        manager.update_streams()
    assert (manager.dropouts, manager.latency_s) == (5, BUFFERS_S[0])


def test_an_instrument_gets_a_short_buffer_on_a_single_stream_device(portaudio, memory):
    manager = make_manager(memory, output=True)
    assert (manager.latency_s, manager.can_start(instrument=True)) == (BUFFERS_S[-1], False)
    portaudio.OutputStream = lambda **_: 1 / 0
    portaudio.stream.close = lambda: setattr(portaudio, "OutputStream", portaudio.open)
    manager.request(IDLE_REQUEST._replace(output=True, instrument=True))
    manager.update_streams()
    manager.update_streams()
    assert (manager.latency_s, manager.can_start(instrument=True), manager.problem) == (
        BUFFERS_S[0],
        True,
        "",
    )


def test_a_stream_without_callbacks_is_reopened(portaudio, memory):
    manager, first = make_manager(memory, output=True), portaudio.stream
    portaudio.now += 5
    manager.update_streams()
    assert portaudio.stream is not first
    assert manager.problem == ""


def test_an_error_in_the_callback_gives_silence_and_is_reported(portaudio, memory):
    manager = make_manager(memory, lambda frames: 1 / 0, output=True)
    assert not portaudio.call_back(np.ones((256, 1))).any()
    assert "ZeroDivisionError" in manager.problem


def test_a_microphone_that_gives_only_zeros_is_reported(portaudio, memory):
    manager = make_manager(memory, microphone=True)
    portaudio.now += 4
    portaudio.call_back(np.zeros((256, 1)))
    assert manager.problem == stream_manager.DeviceFault.ALL_ZEROS
    portaudio.call_back(np.full((256, 1), 1e-5))
    assert manager.problem == ""


def test_an_unplugged_microphone_is_used_again_when_it_returns(portaudio, memory):
    manager = make_manager(memory, output=True, microphone=True)
    portaudio.default.device["input"] = -1
    portaudio.now += 5
    manager.update_streams()
    assert manager.problem == stream_manager.DeviceFault.MICROPHONE_LOST
    assert manager.needs_clock
    portaudio.default.device["input"] = 0
    portaudio.now += 2
    manager.update_streams()
    assert (manager.problem, manager.needs_clock) == ("", False)


def test_with_no_device_a_timer_drives_the_mixer(portaudio, memory):
    portaudio.default.device["output"] = -1
    manager = make_manager(memory, output=True)
    assert manager.needs_clock
    assert "No sound output was found. Connect one" in manager.problem


@pytest.mark.parametrize(
    ("host_api", "instrument", "frames"),
    [("Core Audio", True, 512), ("Core Audio", False, 2048), ("ALSA", True, 0)],
)
def test_core_audio_gets_an_explicit_block_size(portaudio, memory, host_api, instrument, frames):
    portaudio.systems[0]["name"] = host_api
    make_manager(memory, output=True, instrument=instrument)
    assert portaudio.stream.blocksize == frames


def test_a_fixed_multichannel_device_plays_on_its_first_two_channels(portaudio, memory):
    portaudio.devices[0]["max_output_channels"] = portaudio.channels = 6
    make_manager(memory, lambda frames: np.tile([0.25, -0.5], (frames, 1)), output=True)
    played = portaudio.call_back(np.ones((4410, portaudio.stream.channels), np.float32))
    np.testing.assert_allclose(played[-1], [0.25, -0.5, 0, 0, 0, 0], atol=1e-5)


def test_identical_devices_get_distinct_names_and_windows_gets_wasapi():
    portaudio = FakePortAudio(("MME", "Windows WASAPI"), ("USB", "USB"))
    names = ["USB (MME)", "USB (MME) 2", "USB (Windows WASAPI)", "USB (Windows WASAPI) 2"]
    assert map_device_names(portaudio, "output") == dict(zip(names, range(4), strict=True))
    assert find_default_device(portaudio, "output") == 2
