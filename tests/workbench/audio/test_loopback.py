"""Real PortAudio streams, recorded from the far side of a real sound server."""

import os
import signal

import numpy as np
import pytest

from dspcore.design.design import Design
from dspcore.special.equalizers import Peak
from tests.loopback import retry_on_stall
from tests.workbench import gestures
from tests.workbench.audio.listening import (
    RATE,
    InstrumentSine,
    make_sine,
    measure_amplitude,
    measure_click_level,
)
from workbench.audio.devices import BUFFERS_S, DEFAULT_BUFFER_S, list_devices
from workbench.audio.server.stream_manager import DeviceFault
from workbench.audio.sources import TEST_RMS, Microphone, Sine
from workbench.audio.taps import Tap

pytestmark = pytest.mark.loopback

TONE = TEST_RMS * 2**0.5


@pytest.fixture
def engine(loopback, context):
    context.engine.set_controls(volume_db=0)
    return context.engine


def has_tone(recording, frequency_hz, level):
    recent = recording.samples[-4800:]
    return len(recent) == 4800 and abs(measure_amplitude(recent, frequency_hz) - level) < 0.002


@retry_on_stall(buffer_s=DEFAULT_BUFFER_S)
def test_edits_bypass_volume_and_exit_are_heard_without_a_click(loopback, context, engine, qtbot, wait_until):
    def set_boost(gain_db):
        peak = Peak(frequency_hz=400, gain_db=gain_db, q=30)
        context.document.edits.apply_change("Drag", lambda _: Design.of(peak, sample_rate_hz=RATE))

    engine.close()
    engine.set_controls(volume_db=0, bypassed=False)
    with loopback.record(latency_ms=100) as recording:
        set_boost(-20)
        engine.play(Sine(400), filtered=True)
        wait_until(lambda: has_tone(recording, 400, TONE / 10))
        assert engine.latency_s == pytest.approx(BUFFERS_S[-1], rel=0.2)
        for gain_db in np.linspace(-20, 6.02, 30):
            set_boost(gain_db)
            qtbot.wait(10)
        wait_until(lambda: has_tone(recording, 400, 2 * TONE))
        engine.set_controls(bypassed=True)
        wait_until(lambda: has_tone(recording, 400, TONE))
        engine.set_controls(volume_db=-20)
        wait_until(lambda: has_tone(recording, 400, TONE / 10))
        assert engine.message == ""
        engine.close()
        wait_until(lambda: not recording.samples[-4800:].any())
    assert measure_click_level(recording.samples) < 1e-4


def test_an_instrument_switches_to_a_shorter_buffer(loopback, engine, wait_until):
    engine.close()
    with loopback.record() as recording:
        for source, buffer_s in [
            (Sine(400), BUFFERS_S[-1]),
            (InstrumentSine(300), BUFFERS_S[0]),
            (Sine(500), BUFFERS_S[-1]),
        ]:
            engine.play(source)
            wait_until(lambda: not engine.starting)
            assert engine.latency_s == pytest.approx(buffer_s, rel=0.2)
            wait_until(lambda source=source: has_tone(recording, source.frequency_hz, TONE))


def test_the_window_recovers_from_a_server_restart_and_closes_during_playback(
    loopback, engine, window, wait_until
):
    transport, notice = window.transport, window.sound_notice
    transport.picker.choose("tone")
    gestures.type_into(transport.picker.tone, "400")
    gestures.click(transport.bypass)
    gestures.click(transport.play_button)
    wait_until(lambda: engine.latency_s and not engine.starting)
    loopback.stop()
    wait_until(lambda: notice.isVisible() and DeviceFault.OUTPUT_LOST in notice.label.text())
    gestures.type_into(transport.picker.tone, "500")
    wait_until(lambda: measure_amplitude(engine.read_latest(Tap.OUTPUT, 4800), 500) > 0.99 * TONE)
    loopback.start()
    with loopback.record() as recording:
        wait_until(lambda: has_tone(recording, 500, TONE) and not notice.isVisible())
        process_id = engine.process_id
        assert window.close()
        with pytest.raises(ProcessLookupError):
            os.kill(process_id, 0)
        wait_until(lambda: not recording.samples[-4800:].any())


def test_a_server_that_hangs_is_reported_and_used_again(loopback, engine, wait_until):
    engine.play(Sine(400))
    wait_until(lambda: engine.latency_s and not engine.starting)
    loopback.server.send_signal(signal.SIGSTOP)
    wait_until(lambda: DeviceFault.OUTPUT_LOST in engine.message)
    reader = engine.make_reader(Tap.OUTPUT)
    wait_until(lambda: reader.read().any())
    loopback.server.send_signal(signal.SIGCONT)
    with loopback.record() as recording:
        wait_until(lambda: has_tone(recording, 400, TONE) and engine.message == "")


@retry_on_stall(buffer_s=DEFAULT_BUFFER_S)
def test_the_microphone_is_recorded_whole_and_heard_only_when_asked(loopback, engine, wait_until):
    engine.close()
    reader, blocks, tone = engine.make_reader(Tap.MICROPHONE), [], 0.2 + make_sine(500, 0.5, level=0.1)
    with loopback.record() as recording:
        engine.play(Microphone())
        wait_until(lambda: not engine.starting)
        loopback.play(tone)
        wait_until(lambda: recording.samples.any())
        wait_until(lambda: blocks.append(reader.read()) or not recording.samples[-RATE:].any())
        # Had the input reached the output, the loop would have echoed it.
        np.testing.assert_allclose(np.trim_zeros(recording.samples[:, 0]), tone, atol=1e-6)
        np.testing.assert_allclose(np.trim_zeros(np.concatenate(blocks)[:, 0]), tone, atol=1e-6)

        engine.set_audible(True)
        start = recording.frames
        loopback.play(tone[:2400])
        wait_until(lambda: np.count_nonzero(recording.samples[start:, 0]) > 3 * 2400)


def test_devices_are_listed_and_a_missing_one_falls_back_to_the_default(loopback, engine, wait_until):
    with loopback.alsa_config.open("a") as config:
        config.write("pcm.second { type pulse }\n")
    outputs, inputs = list_devices()
    assert {"default", "second"} <= set(outputs) & set(inputs)
    with loopback.record() as recording:
        engine.set_controls(output_device="Unplugged")
        engine.play(Sine(400))
        wait_until(lambda: "Unplugged is not connected" in engine.message and has_tone(recording, 400, TONE))
        engine.set_controls(output_device="second")
        wait_until(lambda: engine.message == "" and engine.latency_s and has_tone(recording, 400, TONE))
