"""`Filter.apply` and the block processors against SciPy, on white noise.

Each figure is the least processor time of several alternating runs, after one that compiles the kernel.
"""

import argparse
import time
import timeit
import tracemalloc
from functools import partial

import numpy as np
from scipy import signal

from dspcore import Design, Filter, OrderRecipe, Target
from dspcore.realization import realize

LOWPASS = signal.butter(8, 4000, fs=48_000, output="sos")
BANDPASS = signal.butter(4, [0.5, 40], "bandpass", fs=1000, output="sos")
HIGHPASS = signal.butter(4, 0.5, "highpass", fs=48_000, output="sos")
LONG_SHAPES = [(100_000,), (10_000_000,), (2, 500_000), (500_000, 2), (64, 100_000), (100_000, 64)]


def make_noise(shape):
    return np.random.default_rng(0).uniform(-0.25, 0.25, shape)


def make_apply_runs(sos, shape, zero_phase=False):
    """Time runs along the longest axis, or the last of equal ones."""
    samples, axis = make_noise(shape), 0 if shape[0] > shape[-1] else -1
    apply = partial(Filter.from_sos(sos, sample_rate_hz=1).apply, samples, axis=axis, zero_phase=zero_phase)
    if len(sos) == 1:
        return apply, partial(signal.lfilter, sos[0, :3], sos[0, 3:], samples, axis)
    return apply, partial(signal.sosfiltfilt if zero_phase else signal.sosfilt, sos, samples, axis)


def make_block_runs(samples, block_frames, arithmetic="f64"):
    """SciPy runs in float64, and is given each channel contiguous, which is its fastest layout."""
    recipe = OrderRecipe(family="butterworth", band="lowpass", order=16, cutoff_hz=(4000,))
    design = Design.of(recipe, sample_rate_hz=48_000, target=Target(arithmetic=arithmetic))
    blocks, sos = np.split(samples, len(samples) // block_frames), design.filter.sos
    transposed_blocks = [np.ascontiguousarray(block.T) for block in blocks]

    def run_workbench():
        processor = realize(design).processor()
        for block in blocks:
            processor.process(block)

    def run_scipy():
        state = np.zeros((len(sos), samples.shape[1], 2))
        for block in transposed_blocks:
            _, state = signal.sosfilt(sos, block, zi=state)

    return run_workbench, run_scipy


def generate_cases():
    yield "Order 8, (1000,)", make_apply_runs(LOWPASS, (1000,))
    for shape in [*LONG_SHAPES, (1000, 1000)]:
        yield f"Order 8, {shape}", make_apply_runs(LOWPASS, shape)
    yield "One biquad against lfilter, (100,)", make_apply_runs(signal.butter(2, 0.1, output="sos"), (100,))
    for shape in LONG_SHAPES:
        yield f"Zero phase, order 8, {shape}", make_apply_runs(LOWPASS, shape, True)
    yield "Zero phase, 0.5 to 40 Hz, (1000, 1000)", make_apply_runs(BANDPASS, (1000, 1000), True)
    yield "Zero phase, 0.5 Hz highpass, (64, 4800)", make_apply_runs(HIGHPASS, (64, 4800), True)
    yield "Blocks of 256, order 16, stereo", make_block_runs(make_noise((2**17, 2)), 256)
    yield "Blocks, silence after a click", make_block_runs(np.eye(2**19, 1), 2**16)
    for arithmetic in ("f64", "f32", "q31", "q15"):
        yield f"Blocks, order 16, {arithmetic}", make_block_runs(make_noise((2**19, 1)), 2**16, arithmetic)


def measure_times_s(runs, run_count):
    timers = [timeit.Timer(run, timer=time.process_time) for run in runs]
    first_times_s = [timer.timeit(1) for timer in timers]
    call_count = max(round(0.005 / first_times_s[-1]), 1)
    times_s = [[timer.timeit(call_count) for timer in timers] for _ in range(run_count)]
    return np.min(times_s, axis=0) / call_count


def measure_peak_mb(run):
    tracemalloc.start()
    run()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("match", nargs="?", default="", help="run only the cases whose names contain this")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()

    def print_row(name, figures, unit):
        print(f"{name:44}{figures[0]:10.3f}{figures[1]:10.3f} {unit}{figures[0] / figures[1]:8.2f}")

    print(f"{'':44}{'ours':>10}{'SciPy':>10}{'ratio':>11}")
    for name, runs in generate_cases():
        if arguments.match in name:
            print_row(name, 1000 * measure_times_s(runs, arguments.runs), "ms")
            if "(10000000,)" in name:
                print_row("    Peak memory", list(map(measure_peak_mb, runs)), "MB")


if __name__ == "__main__":
    main()
