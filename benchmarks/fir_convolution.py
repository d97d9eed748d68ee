"""FFT convolution beside SciPy's `oaconvolve` and SoX's `fir`, and its load in short live blocks."""

import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.timing import measure_best_time_s
from dspcore import Filter, make_processor
from dspcore.filters import Fir
from dspcore.processing.convolution import Convolver

FRAME_COUNT, FILE_BLOCK, RATE_HZ, RUN_COUNT = 1 << 21, 1 << 16, 48_000, 5


def get_cpu_time_s():
    """Return the CPU time of this process and its children, which excludes other load on the machine."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def measure_job(job):
    return measure_best_time_s(job, RUN_COUNT, get_cpu_time_s)


def convolve_blocks(filter, samples, block):
    processor = make_processor(filter)
    for start in range(0, len(samples), block):
        processor.process(samples[start : start + block])


def measure_sox(taps, samples):
    """Time the effect alone, by subtracting the time that SoX takes to read the samples."""
    if not shutil.which("sox"):
        return float("nan")
    with tempfile.TemporaryDirectory() as directory:
        raw, coefficients = Path(directory, "in.f64"), Path(directory, "taps.txt")
        samples.tofile(raw)
        np.savetxt(coefficients, taps)
        command = ["sox", "-V1", "-r", str(RATE_HZ), "-c", "1", raw, "-n"]
        filtering = measure_job(lambda: subprocess.run([*command, "fir", coefficients], check=True))
        return filtering - measure_job(lambda: subprocess.run(command, check=True))


def compare_convolvers(taps, samples):
    filter = Filter(RATE_HZ, (Fir(tuple(taps)),))
    seconds = [
        measure_job(lambda: convolve_blocks(filter, samples, FRAME_COUNT)),
        measure_job(lambda: convolve_blocks(filter, samples, FILE_BLOCK)),
        measure_job(lambda: signal.oaconvolve(samples, taps)),
        measure_sox(taps, samples),
    ]
    print(f"{len(taps):8,}", *(f"{1e9 * time_s / FRAME_COUNT:12.1f}" for time_s in seconds))


def measure_live_load(taps, block):
    convolver, samples, loads = Convolver(taps), np.ones((block, 2)), []
    convolver.start(2)
    for position in range(0, 6 * RATE_HZ, block):
        samples[:] = 0.1
        start = time.thread_time()
        convolver.run(samples, samples, position)
        loads.append((time.thread_time() - start) * RATE_HZ / block)
    typical, high = np.percentile(loads, [50, 99.9])
    print(
        f"{len(taps):,} taps, stereo, blocks of {block}: median {typical:.0%}, 99.9th percentile {high:.0%}"
    )


def main():
    rng = np.random.default_rng(0)
    samples = rng.uniform(-0.3, 0.3, FRAME_COUNT)
    print("Nanoseconds per sample")
    print("    taps", *(f"{name:>12}" for name in ("one block", "file blocks", "oaconvolve", "SoX fir")))
    for length in (64, 1024, 65_536):
        compare_convolvers(rng.normal(size=length) / length**0.5 / 4, samples)
    print("Fraction of real time at 48 kHz")
    for block in (64, 128, 512):
        measure_live_load(rng.normal(size=262_144) / 1000, block)


if __name__ == "__main__":
    main()
