"""`filter` and the Signal page on files of a typical size and of ten times that, under a memory cap.

The cap is the system's limit on each process's private memory (RLIMIT_DATA), so it needs Linux. The large
audio file is several times the cap. It takes about 25 GB of temporary files; `--scale 0.1` makes a short run.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.filter_file import COMMAND, RATE_HZ, write_design, write_noise
from benchmarks.timing import measure_process

MEMORY_LIMIT_MB = 900
TYPICAL_MINUTES, TYPICAL_ROW_COUNT, PAGE_MINUTES = 20, 1_000_000, 60
PROBE = Path(__file__).parent / "probes" / "signal_page_probe.py"


def write_table(path: Path, rows: int) -> None:
    values = [f"{a:.5f},{b:.5f}" for a, b in np.random.default_rng(0).normal(size=(10_007, 2))]
    with path.open("w") as file:
        file.write("Time (s),CH1 (V),CH2 (V)\n")
        file.writelines(f"{n / RATE_HZ:.9f},{values[n % len(values)]}\n" for n in range(rows))


def report_usage(label: str, source: Path, command: list[str | Path]) -> None:
    def limit_memory() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT_MB << 20, MEMORY_LIMIT_MB << 20))

    seconds, peak_mb = measure_process(command, preexec_fn=limit_memory)
    print(
        f"{label:40}{source.stat().st_size / 2**20:7.0f} MB file{peak_mb:6.0f} MB peak{seconds:7.1f} s",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every length")
    scale = parser.parse_args().scale
    print(f"Each process is capped at {MEMORY_LIMIT_MB} MB.")
    with tempfile.TemporaryDirectory() as name:
        design, audio, table = (Path(name, file) for file in ("lowpass.dspw", "in.wav", "in.csv"))
        os.environ |= {"DSP_WORKBENCH_HOME": name, "DSP_WORKBENCH_NO_SOUND": "1"}
        write_design(design)

        def run_filter(label: str, source: Path, *flags: str) -> None:
            output = source.with_stem("out")
            report_usage(label, source, [COMMAND, "filter", design, source, output, *flags])
            output.unlink()

        write_noise(audio, 1)
        # Compile the kernels before any measurement.
        subprocess.run([COMMAND, "filter", design, audio, audio, "--overwrite"], check=True)
        for factor in (1, 10):
            write_noise(audio, minutes := max(1, round(TYPICAL_MINUTES * factor * scale)))
            run_filter(f"filter, {minutes} min of stereo", audio)
            run_filter(f"filter --zero-phase, {minutes} min", audio, "--zero-phase")
            write_table(table, rows := round(TYPICAL_ROW_COUNT * factor * scale))
            run_filter(f"filter, table of {rows:,} rows", table)
        for minutes in (max(1, round(length * scale)) for length in (PAGE_MINUTES, 10 * TYPICAL_MINUTES)):
            write_noise(audio, minutes)
            report_usage(f"Signal page, {minutes} min of stereo", audio, [sys.executable, PROBE, audio])


if __name__ == "__main__":
    main()
