"""`filter` against SoX on 20 minutes of 16-bit stereo at 48 kHz, through a 16th-order lowpass.

Each figure is the best wall time of a whole process over several runs, with the input in the page cache and
the kernels already compiled. Both run the same eight sections, without dither. Only `filter` waits for its
output to reach the disk.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.timing import measure_process

RATE_HZ, MINUTES, RUN_COUNT = 48_000, 20, 5
COMMAND = shutil.which("dsp-workbench", path=Path(sys.executable).parent) or "dsp-workbench"


def write_noise(path: Path, minutes: int) -> None:
    minute = np.random.default_rng(0).integers(-8000, 8000, (60 * RATE_HZ, 2), np.int16)
    with soundfile.SoundFile(path, "w", RATE_HZ, 2, "PCM_16") as file:
        for _ in range(minutes):
            file.write(minute)


def write_design(path: Path, rate_hz: int = RATE_HZ, order: int = 16, cutoff_hz: int = 4000) -> None:
    request = f"design butterworth lowpass --fs {rate_hz} --order {order} --cutoff {cutoff_hz} -o"
    subprocess.run([COMMAND, *request.split(), path], check=True, stdout=subprocess.DEVNULL)


def measure_command(command: list[str | Path], output: Path) -> float:
    output.unlink(missing_ok=True)
    return measure_process(command).wall_time_s


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        design, effects, noise, workbench_output, sox_output = (
            Path(name, file) for file in ("lowpass.dspw", "sox.txt", "in.wav", "ours.wav", "sox.wav")
        )
        write_design(design)
        write_noise(noise, MINUTES)
        export = [COMMAND, "export", design, "--format", "sox", "-o", effects]
        subprocess.run(export, check=True, capture_output=True)
        runs = {
            "filter --zero-phase": (
                [COMMAND, "filter", design, noise, workbench_output, "--zero-phase"],
                workbench_output,
            ),
            "filter": ([COMMAND, "filter", design, noise, workbench_output], workbench_output),
            "SoX": (["sox", "-D", noise, sox_output, *shlex.split(effects.read_text())], sox_output),
        }
        times = np.min([[measure_command(*run) for run in runs.values()] for _ in range(RUN_COUNT)], axis=0)
        for label, best in zip(runs, times, strict=True):
            print(f"{label:22}{best:6.2f} s{best / times[-1]:7.2f} of SoX's time")
        pairs = zip(
            *(soundfile.blocks(path, 2**20, dtype="int16") for path in (workbench_output, sox_output)),
            strict=True,
        )
        print("largest difference, in 16-bit steps:", max(np.abs(a - b).max() for a, b in pairs))


if __name__ == "__main__":
    main()
