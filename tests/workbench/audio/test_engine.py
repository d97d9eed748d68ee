"""The engine with its real process, and no device."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from dspcore.design.design import Design
from dspcore.special.equalizers import Gain
from tests.workbench.audio.listening import RATE, Broken, Levels, Samples, make_sine, measure_amplitude
from tests.workbench.gestures import TIMEOUT_MS
from workbench.audio import engine as engine_module
from workbench.audio.engine import AudioEngine
from workbench.audio.live_spectra import LiveSpectra
from workbench.audio.server.dispatcher import ProgressMonitor
from workbench.audio.sources import AudioFile, Microphone, Sine
from workbench.audio.taps import Tap

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def set_gain(document, gain_db):
    document.edits.apply_change("Gain", lambda _: Design.of(Gain(gain_db=gain_db), sample_rate_hz=RATE))


def measure_tone_db(engine):
    return 20 * np.log10(measure_amplitude(engine.read_latest(Tap.OUTPUT, 2400), 1000) / 2**0.5 + 1e-12)


def test_without_a_device_everything_but_sound_works(context, qtbot, wait_until, tmp_path):
    engine, document = context.engine, context.document
    spectra, updates = LiveSpectra(engine), []
    spectra.updated.connect(lambda *levels: updates.append(levels))
    spectra.set_enabled(True)
    assert engine.process_id is None

    set_gain(document, -6)
    engine.play(Sine(1000), owner="transport", filtered=True)
    assert (engine.owner, engine.starting) == ("transport", True)
    wait_until(lambda: abs(measure_tone_db(engine) + 26) < 0.01)
    wait_until(lambda: "switched off" in engine.message and not engine.starting)
    set_gain(document, -40)
    wait_until(lambda: abs(measure_tone_db(engine) + 60) < 0.01)

    def assert_tone_in_spectra():
        assert updates
        frequencies_hz, before_db, after_db = updates[-1]
        assert frequencies_hz[before_db.argmax()] == pytest.approx(1000, rel=0.01)
        assert (before_db.max(), after_db.max()) == pytest.approx((-17, -57), abs=1)

    qtbot.waitUntil(assert_tone_in_spectra, timeout=TIMEOUT_MS)
    with qtbot.waitSignal(spectra.cleared):
        engine.set_filtered(False)
    wait_until(lambda: abs(measure_tone_db(engine) + 20) < 0.01)
    engine.stop("somebody else")
    assert engine.owner == "transport"

    for source, cause in [(AudioFile(tmp_path / "gone.wav"), "gone.wav"), (Microphone(), "switched off")]:
        with qtbot.waitSignal(engine.failed, timeout=TIMEOUT_MS) as failure:
            engine.play(source, owner="page")
        assert failure.args[0] == "page"
        assert cause in failure.args[1]
        assert engine.source is None


def test_no_event_and_no_sample_is_lost(context, wait_until):
    engine = context.engine
    reader, levels = engine.make_reader(Tap.OUTPUT), np.arange(1, 33) / 64
    engine.play(Levels(opening_s=0.1))
    for level in levels:
        engine.send(level)
    wait_until(lambda: engine.read_latest(Tap.OUTPUT, 1)[0, 0] == levels[-1])
    output = reader.read()[:, 0]
    assert list(dict.fromkeys(output[output > 0])) == list(levels)

    engine.stop()
    wait_until(lambda: not engine.read_latest(Tap.OUTPUT, 100).any())
    reader, clip = engine.make_reader(Tap.OUTPUT), 0.25 + make_sine(700, 0.2, level=0.1)
    engine.play(Samples(clip, RATE))
    wait_until(lambda: engine.source is None)
    np.testing.assert_allclose(np.trim_zeros(reader.read()[:, 0])[200:-200], clip[200:-200], atol=1e-7)


def test_a_slow_start_shows_a_notice_until_playback_starts(context, wait_until):
    engine = context.engine
    engine.play(Levels())
    assert engine.message == ""
    for _ in range(5):
        engine._check_process()
    assert engine_module.SLOW_START_NOTICE in engine.message
    wait_until(lambda: not engine.starting)
    assert engine_module.SLOW_START_NOTICE not in engine.message


@pytest.mark.parametrize("fault", ["deadlock", "retry loop", "crash"])
def test_a_start_that_makes_no_progress_ends_in_a_message(context, qtbot, wait_until, monkeypatch, fault):
    engine = context.engine
    engine.play(Levels())
    wait_until(lambda: not engine.starting)
    if fault != "crash":
        monkeypatch.setattr(engine_module, "START_TIMEOUT_TICKS", 2)
    with qtbot.waitSignal(engine.failed, timeout=TIMEOUT_MS) as failure:
        engine.play(Broken(fault), owner="page")
    assert failure.args == ["page", engine_module.START_FAILURE_MESSAGE]
    assert (engine.source, engine.process_id, engine.message) == (None, None, "")


def test_a_thread_that_reaches_new_code_is_making_progress():
    watch, arrived, resume = ProgressMonitor(), threading.Semaphore(0), threading.Semaphore(0)

    def descend(depth):
        arrived.release()
        resume.acquire()
        if depth:
            descend(depth - 1)

    watch.threads.append(threading.Thread(target=descend, args=[3], daemon=True))
    watch.threads[0].start()
    for _ in range(4):
        arrived.acquire()
        assert watch.has_advanced()
        assert sum(watch.has_advanced() for _ in range(1000)) < 50
        resume.release()
    watch.threads[0].join()


@posix
def test_a_process_that_dies_or_hangs_is_replaced(context, qtbot, wait_until, monkeypatch):
    engine = context.engine
    engine.play(Sine(1000))
    for signal_number in (signal.SIGKILL, signal.SIGSTOP):
        wait_until(lambda: not engine.starting)
        old = engine.process_id
        os.kill(old, signal_number)
        while engine.process_id == old:
            engine._check_process() if signal_number == signal.SIGSTOP else qtbot.wait(10)
        with pytest.raises(ProcessLookupError):
            os.kill(old, 0)
    reader = engine.make_reader(Tap.OUTPUT)
    wait_until(lambda: reader.read().any())


def test_the_process_exits_after_the_idle_timeout(context, wait_until, monkeypatch):
    monkeypatch.setattr(engine_module, "IDLE_TIMEOUT_TICKS", 2)
    engine = context.engine
    engine.prepare(Levels(), owner="page")
    for _ in range(4):
        engine._check_process()
    assert engine.process_id
    engine.release("page")
    wait_until(lambda: engine.process_id is None)


def test_controls_persist_and_invalid_values_revert_to_defaults(context):
    context.engine.set_controls(
        volume_db=-33, output_device="USB, left & right", buffer_s=0.05, bypassed=True
    )
    context.settings.sync()
    controls = AudioEngine(context.document, context.settings).controls
    assert (controls.volume_db, controls.output_device, controls.buffer_s) == (-33, "USB, left & right", 0.05)
    assert not controls.bypassed
    for key, value in {"volume_db": 40, "buffer_s": "nan", "output_device": [1, 2]}.items():
        context.settings.setValue(f"audio/{key}", value)
    controls = AudioEngine(context.document, context.settings).controls
    assert (controls.volume_db, controls.output_device, controls.buffer_s) == (-10, "", 0.02)


def test_a_missing_portaudio_is_explained(context, wait_until, tmp_path, monkeypatch):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.delenv("DSP_WORKBENCH_NO_SOUND")
    engine = context.engine
    engine.play(Sine(1000))
    wait_until(lambda: "PortAudio library is missing" in engine.message)
    wait_until(lambda: abs(measure_tone_db(engine) + 20) < 0.01)


PARENT = """
import sys
from workbench.audio.playback_plan import PlaybackPlan
from workbench.audio.connection import ServerConnection
from workbench.audio.messages import Play
from workbench.audio.sources import Sine
from workbench.audio.taps import SharedMemory
memory = SharedMemory()
connection = ServerConnection(memory, lambda *_: None)
connection.send(1, Play(Sine(440), PlaybackPlan(), True))
while not memory.counters.heartbeats:
    __import__("time").sleep(0.01)
print(connection.pid, flush=True)
sys.stdin.read()
"""


@posix
def test_killing_the_window_leaves_no_orphan():
    with subprocess.Popen(
        [sys.executable, "-c", PARENT], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as window:
        child = window.stdout.readline().decode().strip()
        window.kill()
    assert child.isdigit()
    deadline = time.monotonic() + 60
    while (
        subprocess.run(["ps", "-o", "stat=", "-p", child], capture_output=True).stdout.strip()[:1] not in b"Z"
    ):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_sound_process_loads_no_qt():
    code = "import sys, workbench.audio.server.process; sys.exit('PySide6' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
