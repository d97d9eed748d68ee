"""The time from a key press on the Plucked string page until its sound arrives at a loopback device.

The peer is a bare PortAudio stream with the same buffer, whose callback outputs a click on request.
Both are captured by one recorder, so the difference is what the application adds. Needs PulseAudio.
"""

import contextlib
import os
import random
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from benchmarks.timing import run_event_loop
from tests.loopback import RATE, Loopback
from workbench.audio.engine import AudioEngine
from workbench.context import Context
from workbench.model.document import Document
from workbench.model.settings import open_settings
from workbench.pages.strings.page import StringsPage
from workbench.widgets.theme import apply_theme

PRESS_COUNT, FIRST_PRESS_COUNT = 40, 10
THRESHOLD = 1e-3


class OnsetDetector:
    """Records the arrival time of the first sample above `THRESHOLD`."""

    def __init__(self, loopback: Loopback) -> None:
        self.onset_time_s: float | None = None
        command = ["parec", "-d", "loop.monitor", "--raw", "--format=float32le", "--channels=1"]
        self._process = loopback.run(*command, f"--rate={RATE}", "--latency-msec=2", stdout=subprocess.PIPE)
        threading.Thread(target=self._listen, daemon=True).start()

    def close(self) -> None:
        self._process.terminate()
        self._process.wait()

    def _listen(self) -> None:
        while chunk := self._process.stdout.read(4 * 24):
            if self.onset_time_s is None and np.abs(np.frombuffer(chunk, "<f4")).max() > THRESHOLD:
                self.onset_time_s = time.perf_counter()


def measure_latencies_ms(
    detector: OnsetDetector, press: Callable[[], object], release: Callable[[], object], count: int
) -> np.ndarray:
    delays = []
    for _ in range(count):
        # Randomize the phase relative to the audio callback's period.
        run_event_loop(0.25 + random.uniform(0, 0.02))
        detector.onset_time_s, start = None, time.perf_counter()
        press()
        while detector.onset_time_s is None:
            assert time.perf_counter() < start + 60, "no onset was detected within 60 s"
            run_event_loop(0.05)
        delays.append(1000 * (detector.onset_time_s - start))
        release()
    return np.array(delays)


def measure_page(detector: OnsetDetector, context: Context) -> tuple[np.ndarray, np.ndarray, float]:
    """Return latencies in ms: with the stream running, for a key that starts it, and as reported."""
    page = StringsPage(context)
    page.resize(1268, 620)
    page.show()
    page.controller.set_tone(replace(page.controller.tone, release_s=0.02))

    def press() -> None:
        QTest.keyPress(page.piano, Qt.Key.Key_H)

    def release() -> None:
        QTest.keyRelease(page.piano, Qt.Key.Key_H)

    def release_and_stop() -> None:
        release()
        context.engine.stop()

    measure_latencies_ms(detector, press, release, 8)
    stated_s = context.engine.latency_s
    running = measure_latencies_ms(detector, press, release, PRESS_COUNT)
    first = measure_latencies_ms(detector, press, release_and_stop, FIRST_PRESS_COUNT + 1)[1:]
    assert context.engine.latency_s == stated_s, "dropouts lengthened the buffer: use a less loaded machine"
    return running, first, 1000 * stated_s


def measure_bare_stream(detector: OnsetDetector, buffer_s: float) -> np.ndarray:
    import sounddevice

    pending_levels: list[float] = []

    def fill_buffer(buffer: np.ndarray, *_: object) -> None:
        buffer.fill(pending_levels.pop() if pending_levels else 0)

    with sounddevice.OutputStream(RATE, channels=2, latency=buffer_s, callback=fill_buffer):
        return measure_latencies_ms(
            detector, lambda: pending_levels.append(0.1), lambda: None, PRESS_COUNT + 8
        )[8:]


def main() -> None:
    application = QApplication([])
    with tempfile.TemporaryDirectory() as home, contextlib.closing(Loopback()) as loopback:
        os.environ.update(loopback.environment, DSP_WORKBENCH_HOME=home)
        loopback.start()
        apply_theme("light")
        document, settings = Document(), open_settings()
        with contextlib.closing(OnsetDetector(loopback)) as detector:
            with contextlib.closing(AudioEngine(document, settings)) as engine:
                running, first, stated_ms = measure_page(detector, Context(document, engine, settings))
            bare = measure_bare_stream(detector, engine.controls.buffer_s)
    application.quit()
    print(
        f"Key to sound in ms; the stream states a latency of {stated_ms:.1f}\n{'':24}median    90 %   worst"
    )
    for name, delays in (
        ("Plucked string page", running),
        ("  its first key", first),
        ("bare PortAudio stream", bare),
    ):
        print(f"{name:22}" + "".join(f"{ms:8.1f}" for ms in np.percentile(delays, [50, 90, 100])))


if __name__ == "__main__":
    main()
