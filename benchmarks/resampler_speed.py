"""How fast designed resamplers run: in Python against SciPy, and as C on an emulated Cortex-M4.

Run from the checkout: python -m benchmarks.resampler_speed [python | c]
The C table needs the tools that `scripts/test --all-tools` installs. QEMU counts instructions.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.microcontrollers import COUNT_PER_TICK
from dspcore import Arithmetic, Design, Target
from dspcore.codegen.c.syntax import get_c_type
from dspcore.formats.exporters import prepare_export
from dspcore.multirate import Resampler
from tests.microcontrollers import CORES


def make_case(input_hz: float, output_hz: float, *spec: float, **options: bool) -> tuple[float, Resampler]:
    fields = dict(zip(("pass_hz", "stop_hz", "ripple_db", "attenuation_db"), spec, strict=True))
    return input_hz, Resampler(output_rate_hz=output_hz, **fields, **options)  # type: ignore[arg-type]


PYTHON_CASES = [
    make_case(1_474_560, 30_720, 10_000, 20_720, 0.005, 90),
    make_case(1_474_560, 30_720, 10_000, 20_720, 0.005, 90, nonlinear_phase=True),
    make_case(16_000, 2000, 880, 960, 0.02, 60),
    make_case(25_600, 256, 100, 156, 0.1, 80),
    make_case(48_000, 24_000, 10_000, 14_000, 0.1, 80),
    make_case(48_000, 44_100, 20_000, 22_050, 0.05, 100),
    make_case(44_100, 16_000, 7000, 9000, 0.1, 80),
    make_case(8000, 48_000, 3400, 4600, 0.05, 80),
]
C_CASES = [
    (make_case(25_600, 256, 100, 156, 0.1, 80), None),
    (make_case(48_000, 44_100, 20_000, 22_050, 0.05, 100), None),
    (make_case(3_072_000, 48_000, 20_000, 28_000, 0.1, 90), "msb-first"),
    (make_case(3_072_000, 48_000, 20_000, 28_000, 0.1, 90, cic=True), "msb-first"),
    (make_case(3_072_000, 48_000, 20_000, 28_000, 0.1, 90, cic=True, nonlinear_phase=True), "msb-first"),
    (make_case(3_072_000, 48_000, 19_200, 24_000, 0.1, 80, cic=True), "msb-first"),
    (make_case(3_072_000, 48_000, 6000, 10_000, 0.1, 89, cic=True), "msb-first"),
]
BLOCK_LENGTH, BLOCK_COUNT = 384, 25

DECLARATIONS = """
static flt_state state;
{input_type} input[{length}];
{T} output[FLT_MAX_OUTPUT_COUNT({length})];
__attribute__((noinline)) void run_block(size_t count) {{ flt_process(&state, input, output, count); }}
"""
BODY = """
uint32_t seed = 1;
static volatile size_t length;
length = {length};
for (int n = 0; n < {length}; n++) {{
    seed = seed * UINT32_C(1664525) + UINT32_C(1013904223);
    input[n] = ({input_type})({sample});
}}
flt_reset(&state);
const uint32_t start = ticks();
for (int n = 0; n < {count}; n++) run_block(length);
report(ticks() - start);
"""


def describe_case(input_hz: float, recipe: Resampler) -> str:
    return f"From {input_hz:,.0f} Hz: {recipe.describe()}"


def measure_cpu_seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def compare_with_scipy(input_hz: float, recipe: Resampler) -> str:
    """SciPy gets the Kaiser filter that `kaiserord` gives for the same edges and attenuation."""
    filter, samples = recipe.design(input_hz), np.random.default_rng(0).normal(size=1_000_000)
    up, down = filter.ratio.as_integer_ratio()
    pass_hz, stop_hz = recipe.spec.get_edges_hz(input_hz)
    length, beta = signal.kaiserord(recipe.attenuation_db, (stop_hz - pass_hz) / (input_hz * up / 2))
    taps = signal.firwin(length, (pass_hz + stop_hz) / 2, window=("kaiser", beta), fs=input_hz * up)
    runs = partial(filter.apply, samples), partial(signal.resample_poly, samples, up, down, window=taps)
    ours, scipys = np.min([list(map(measure_cpu_seconds, runs)) for _ in range(7)], axis=0) * 1e3
    return f"{ours:.1f} | {scipys:.1f} | {scipys / ours:.1f}"


def measure_mips(design: Design, pdm: str | None) -> float:
    arithmetic = design.target.arithmetic
    sample_type = get_c_type(arithmetic.bits, arithmetic)
    scale = {Arithmetic.Q15: "", Arithmetic.Q31: " * 65536"}.get(arithmetic, " / 32768")
    fields = {
        "T": sample_type,
        "input_type": "uint8_t" if pdm else sample_type,
        "sample": "seed >> 24" if pdm else f"({sample_type})((int32_t)(seed >> 18) - 8192){scale}",
        "length": BLOCK_LENGTH,
        "count": BLOCK_COUNT,
    }
    header = str(prepare_export(design, "c", pdm=pdm).render("flt"))
    with tempfile.TemporaryDirectory() as directory:
        (ticks,) = CORES["m4"].run(
            Path(directory), header + DECLARATIONS.format(**fields), BODY.format(**fields), "-O2"
        )
    seconds = BLOCK_LENGTH * BLOCK_COUNT * (8 if pdm else 1) / design.sample_rate_hz
    return float(ticks * COUNT_PER_TICK["m4"] / seconds / 1e6)


def main() -> None:
    tables = sys.argv[1:] or ["python", "c"]
    if "python" in tables:
        print("| Case | Filter.apply, ns per input | resample_poly | Ratio |")
        for case in PYTHON_CASES:
            print(f"| {describe_case(*case)} | {compare_with_scipy(*case)} |")
    if "c" in tables:
        print("| Case | Input | Cortex-M4 MIPS in float32 | Q31 | Q15 |")
        for (input_hz, recipe), pdm in C_CASES:
            design = Design.of(recipe, sample_rate_hz=input_hz)
            designs = (
                design.with_target(Target(arithmetic=Arithmetic(name))) for name in ("f32", "q31", "q15")
            )
            cells = " | ".join(f"{measure_mips(trial, pdm):.1f}" for trial in designs)
            print(f"| {describe_case(input_hz, recipe)} | {'PDM' if pdm else 'samples'} | {cells} |")


if __name__ == "__main__":
    main()
