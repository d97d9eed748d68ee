"""A private PulseAudio server whose only device loops its output back to its input."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

RATE = 48_000
NO_SOUND = "DSP_WORKBENCH_NO_SOUND"
_FLOATS = ["--raw", "--format=float32le", "--channels=2"]

# It only sleeps, on one processor and above the audio threads' priority where that is permitted. So if it
# wakes late, the cause is the machine, as when a virtual one is not given its processor.
_STALL_MONITOR = """
import os, sys, time
try:
    os.sched_setaffinity(0, [int(sys.argv[2])])
    os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(10))
except (OSError, AttributeError):
    pass
parent, before, period = os.getppid(), time.monotonic(), 0.002
print(flush=True)
while os.getppid() == parent:
    time.sleep(period)
    now = time.monotonic()
    if now - before - period > float(sys.argv[1]):
        os.write(2, f"{before + period} {now - before - period}\\n".encode())
    before = now
"""


class Recording:
    def __init__(self, process):
        self._process, self._chunks = process, []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def frames(self):
        return sum(map(len, self._chunks)) // 8

    @property
    def samples(self):
        """Everything so far, shaped (frames, 2)."""
        data = b"".join(self._chunks)
        return np.frombuffer(data, "<f4", len(data) // 8 * 2).reshape(-1, 2).astype(float)

    def close(self):
        self._process.terminate()
        self._process.wait()
        self._reader.join()

    def _read(self):
        with self._process.stdout as pipe:
            while chunk := pipe.read1():
                self._chunks.append(chunk)


class Loopback:
    """A process reaches it by inheriting `environment`."""

    def __init__(self):
        # Not pytest's directory, whose path can be too long for a socket.
        self._directory = directory = Path(tempfile.mkdtemp(prefix="loopback"))
        self.alsa_config = directory / "asound.conf"
        self.alsa_config.write_text("pcm.!default { type pulse }\nctl.!default { type pulse }\n")
        self.environment = {
            "PULSE_RUNTIME_PATH": str(directory),
            "PULSE_STATE_PATH": str(directory),
            "PULSE_SERVER": f"unix:{directory}/native",
            "ALSA_CONFIG_PATH": str(self.alsa_config),
            NO_SOUND: "",
        }
        self.server = None
        self._players = []

    def start(self):
        socket = self._directory / "native"
        socket.unlink(missing_ok=True)
        self.server = self.run(
            *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1"),
            *("--disable-shm", "--use-pid-file=no"),
            *("-L", "module-null-sink sink_name=loop rate=48000 channels=2 format=float32le norewinds=1"),
            *("-L", f"module-native-protocol-unix auth-anonymous=1 socket={socket}"),
        )
        # It simulates a sound card, which no busy program can delay.
        with contextlib.suppress(OSError, AttributeError):
            os.sched_setscheduler(self.server.pid, os.SCHED_RR, os.sched_param(5))
        deadline = time.monotonic() + 30
        while self.run("pactl", "info", stdout=subprocess.DEVNULL).wait():
            assert self.server.poll() is None and time.monotonic() < deadline, "PulseAudio did not start"
            time.sleep(0.05)

    def stop(self):
        for process in [*self._players, self.server]:
            if process:
                process.kill()
                process.wait()
        self._players, self.server = [], None

    def close(self):
        self.stop()
        shutil.rmtree(self._directory, ignore_errors=True)

    def run(self, *command, **options):
        environment = os.environ | self.environment | {"HOME": str(self._directory)}
        return subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL, **options)

    @contextlib.contextmanager
    def record(self, latency_ms=20):
        """Is already recording when it yields."""
        command = ["parec", "-d", "loop.monitor", f"--rate={RATE}", f"--latency-msec={latency_ms}", *_FLOATS]
        recording = Recording(self.run(*command, stdout=subprocess.PIPE))
        try:
            deadline = time.monotonic() + 30
            while not recording.frames:
                assert time.monotonic() < deadline, "parec recorded nothing"
                time.sleep(0.01)
            yield recording
        finally:
            recording.close()

    def play(self, samples, rate=RATE):
        """Returns at once. `samples` is mono or stereo."""
        samples = np.asarray(samples, "<f4").reshape(len(samples), -1)
        with tempfile.TemporaryFile() as file:
            file.write(np.broadcast_to(samples, (len(samples), 2)).tobytes())
            file.seek(0)
            command = ["pacat", "-d", "loop", f"--rate={round(rate)}", "--latency-msec=300", *_FLOATS]
            self._players.append(self.run(*command, stdin=file))


class Stall(NamedTuple):
    start_s: float
    """By `time.monotonic`, which all processes share."""
    seconds: float


@contextlib.contextmanager
def measure_stalls(longer_than_s):
    """Yields a list that afterwards holds each time that a processor was not available for so long."""
    stalls, processors = [], getattr(os, "sched_getaffinity", lambda _: [0])(0)
    with tempfile.TemporaryFile("a+") as log:
        command = [sys.executable, "-S", "-c", _STALL_MONITOR, str(longer_than_s)]
        monitors = [
            subprocess.Popen([*command, str(cpu)], stdout=subprocess.PIPE, stderr=log) for cpu in processors
        ]
        try:
            for monitor in monitors:
                assert monitor.stdout.readline(), "the stall monitor did not start"
            yield stalls
        finally:
            for monitor in monitors:
                monitor.kill()
                monitor.communicate()
            log.seek(0)
            stalls += sorted(Stall(*map(float, line.split())) for line in log)


def retry_on_stall(test=None, *, buffer_s=0.02):
    """Repeats a test that needs an unbroken recording, if it failed while the machine was measured to stall.

    A virtual machine can stall for longer than any buffer. A stall counts if it lasts half of
    `buffer_s`, the shortest buffer that the test plays through. Any other failure is raised, and so is
    a third. The test must set up all that it relies on.
    """
    if test is None:
        return functools.partial(retry_on_stall, buffer_s=buffer_s)

    @functools.wraps(test)
    def run_attempts(**fixtures):
        for _ in range(2):
            with measure_stalls(buffer_s / 2) as stalls:
                try:
                    return test(**fixtures)
                except AssertionError as error:
                    failure = error
            if not stalls:
                raise failure
            max_stall_ms = 1000 * max(stall.seconds for stall in stalls)
            warnings.warn(
                f"{test.__name__} failed with a stall of {max_stall_ms:.0f} ms: {failure}", stacklevel=1
            )
        return test(**fixtures)

    return run_attempts


@pytest.fixture(autouse=True)
def no_real_speakers(monkeypatch):
    monkeypatch.setenv(NO_SOUND, "1")


@pytest.fixture
def loopback(no_real_speakers, monkeypatch):
    """Request it before the engine first plays: the sound process inherits its environment."""
    if not shutil.which("pulseaudio"):
        pytest.skip("PulseAudio is not installed")
    with contextlib.closing(Loopback()) as loopback:
        for name, value in loopback.environment.items():
            monkeypatch.setenv(name, value)
        loopback.start()
        yield loopback
