"""Sound device discovery. Only child processes load PortAudio, since it can hang or crash."""

import contextlib
import json
import math
import os
import subprocess
import sys
from typing import Any, Literal

from dspcore import DspError
from workbench.audio.child import Pipes, start_module

Direction = Literal["input", "output"]

BUFFERS_S = (0.02, 0.05, 0.12)
"""For instruments. The first is about the shortest that a desktop sound server sustains."""
DEFAULT_BUFFER_S = BUFFERS_S[-1]
"""For everything else. A fully loaded machine, above all a virtual one, stalls for tens of milliseconds."""
NO_SOUND_VARIABLE = "DSP_WORKBENCH_NO_SOUND"


def load_portaudio() -> Any:
    """Return the sounddevice module, or raise `DspError` with installation instructions."""
    if os.environ.get(NO_SOUND_VARIABLE):
        raise DspError(f"Sound is switched off. Unset {NO_SOUND_VARIABLE} to hear it.")
    try:
        import sounddevice
    except (OSError, ImportError) as error:
        remedy = (
            "Install it (on Debian or Ubuntu: sudo apt install libportaudio2)"
            if sys.platform == "linux"
            else "Reinstall it (pip install --force-reinstall sounddevice)"
        )
        raise DspError(f"There is no sound because the PortAudio library is missing. {remedy}.") from error
    return sounddevice


def map_device_names(portaudio: Any, direction: Direction) -> dict[str, int]:
    """Return PortAudio's index for each name. Unlike indexes, names persist across a reconnection."""
    host_apis = portaudio.query_hostapis()
    has_multiple_apis = sum(bool(host_api["devices"]) for host_api in host_apis) > 1
    indexes: dict[str, int] = {}
    for device in portaudio.query_devices():
        if device[f"max_{direction}_channels"] > 0:
            name = device["name"] + (
                f" ({host_apis[device['hostapi']]['name']})" if has_multiple_apis else ""
            )
            numbered = (name, *(f"{name} {number}" for number in range(2, len(indexes) + 2)))
            indexes[next(unique for unique in numbered if unique not in indexes)] = device["index"]
    return indexes


def find_default_device(portaudio: Any, direction: Direction) -> int | None:
    # On Windows PortAudio defaults to MME, whose latency is several times WASAPI's.
    preferred = [host_api for host_api in portaudio.query_hostapis() if "WASAPI" in host_api["name"]]
    candidates = [host_api[f"default_{direction}_device"] for host_api in preferred]
    candidates.append(portaudio.default.device[direction])
    return next((int(index) for index in candidates if index >= 0), None)


def choose_block_frames(portaudio: Any, device: int, buffer_s: float, sample_rate_hz: float) -> int:
    """Return the `blocksize` for a stream, where 0 leaves the choice to PortAudio.

    For Core Audio, PortAudio chooses the requested latency less the device's own, which for Bluetooth is
    the smallest block that the device allows (CalculateOptimalBufferSize in pa_mac_core.c). Given a size, it
    uses a multiple of that. ALSA is better left to choose: it then refills a quarter of the buffer at a
    time, and otherwise up to half.
    """
    host_api = portaudio.query_hostapis()[portaudio.query_devices(device)["hostapi"]]
    return 1 << round(math.log2(buffer_s * sample_rate_hz / 2)) if host_api["name"] == "Core Audio" else 0


def main(pipes: Pipes) -> None:
    """Write the names of the outputs and of the inputs, as JSON."""
    portaudio = load_portaudio()
    names = [list(map_device_names(portaudio, "output")), list(map_device_names(portaudio, "input"))]
    pipes.output.write(json.dumps(names).encode())


_TIMEOUT_S = 10


def list_devices() -> tuple[list[str], list[str]]:
    """Return the output and input names, from a new process, or empty lists on failure. It blocks."""
    with contextlib.suppress(OSError, ValueError, subprocess.TimeoutExpired):
        with start_module("workbench.audio.devices") as child:
            try:
                outputs, inputs = json.loads(child.communicate(timeout=_TIMEOUT_S)[0])
            finally:
                child.kill()
        return outputs, inputs
    return [], []
