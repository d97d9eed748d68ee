"""The window's connection to one sound process. Every wait on that process has a short timeout."""

import contextlib
import subprocess
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import IO

from workbench.audio.child import start_module
from workbench.audio.messages import Command, Packet, VoiceEvent
from workbench.audio.taps import SharedMemory

_SEND_TIMEOUT_S = 0.002
_EXIT_TIMEOUT_S = 0.6


class ServerConnection:
    def __init__(
        self, memory: SharedMemory, deliver: Callable[[ServerConnection, Packet | None], None]
    ) -> None:
        """`deliver` is called on a reader thread with each report, and with None when the process exits."""
        self._process = start_module(
            "workbench.audio.server.process", memory.handle, pass_fds=memory.descriptors
        )
        self.pid = self._process.pid
        self._send_queue: SimpleQueue[tuple[Packet, threading.Event] | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=self._write, args=[self._process.stdin], daemon=True),
            threading.Thread(target=self._read, args=[self._process.stdout, deliver], daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def send(self, serial: int, command: Command) -> None:
        sent = threading.Event()
        self._send_queue.put((Packet.pack(serial, command), sent))
        # Waiting releases the GIL, so that a key press is sent before the repaint that it causes.
        if isinstance(command, VoiceEvent):
            sent.wait(_SEND_TIMEOUT_S)

    def close(self) -> None:
        """The process fades out and exits when its input closes, as it does if the window is killed."""
        self._send_queue.put(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_TIMEOUT_S)
        self.kill()

    def kill(self) -> None:
        self._send_queue.put(None)
        self._process.kill()
        # A process that is blocked in a driver may survive a kill.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_TIMEOUT_S)
        for thread in self._threads:
            thread.join(_EXIT_TIMEOUT_S)

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            for packet, sent in iter(self._send_queue.get, None):
                packet.write(pipe)
                sent.set()

    def _read(self, pipe: IO[bytes], deliver: Callable[[ServerConnection, Packet | None], None]) -> None:
        with contextlib.suppress(EOFError, OSError), pipe:
            while True:
                deliver(self, Packet.read(pipe))
        deliver(self, None)
