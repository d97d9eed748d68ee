"""`filter` against a three-line polars and SciPy script, on a table of a million rows and four columns.

Each figure is the best wall time of a whole process over several runs, with the input in the page cache.
Both run the same 8th-order lowpass on three columns. Only `filter` waits for its output to reach the disk.
It needs `pip install polars`, and Linux.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.filter_file import COMMAND, write_design
from benchmarks.timing import measure_process

RATE_HZ = 1000
SCRIPT = f"""
import sys, polars as pl, scipy.signal as s
t, sos = pl.read_csv(sys.argv[1]), s.butter(8, 50, fs={RATE_HZ}, output="sos")
t.with_columns(pl.Series(c, s.sosfilt(sos, t[c].to_numpy())) for c in t.columns[1:]).write_csv(sys.argv[2])
"""


def write_table(path: Path, rows: int) -> None:
    """Write in chunks, since a child process inherits its parent's peak memory."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, rows, 50_000):
            times = np.arange(start, min(start + 50_000, rows)) / RATE_HZ
            chunk = pl.DataFrame({"Time (s)": times} | {name: rng.normal(size=len(times)) for name in "xyz"})
            chunk.write_csv(file, include_header=not start, float_precision=5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        design, table, workbench_output, script_output = (
            Path(name, file) for file in ("f.dspw", "in.csv", "a.csv", "b.csv")
        )
        write_design(design, RATE_HZ, order=8, cutoff_hz=50)
        write_table(table, arguments.rows)
        runs = {
            "filter": [COMMAND, "filter", design, table, workbench_output, "--overwrite", "--start", "rest"],
            "polars and SciPy": [sys.executable, "-c", SCRIPT, table, script_output],
        }
        best = np.min(
            [
                [measure_process(run, stderr=subprocess.DEVNULL) for run in runs.values()]
                for _ in range(arguments.runs)
            ],
            axis=0,
        )
        for label, (seconds, peak_mb) in zip(runs, best, strict=True):
            print(f"{label:18}{seconds:6.2f} s{seconds / best[-1, 0]:6.2f} of the script{peak_mb:6.0f} MB")
        difference = pl.read_csv(workbench_output).to_numpy() - pl.read_csv(script_output).to_numpy()
        print(f"largest difference: {np.abs(difference).max():.1g}")


if __name__ == "__main__":
    main()
