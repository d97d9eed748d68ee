"""The cost of the C export on emulated microcontrollers: of whole filters, and of each structure's section.

Run from the checkout: python -m benchmarks.microcontrollers [filters | overload | structures]
It needs the tools that `scripts/test --all-tools` installs. QEMU counts instructions, and simavr cycles.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from scipy.signal import firwin

from dspcore import Arithmetic, Design, OrderRecipe, Scaling, Structure, Target
from dspcore.codegen.c.syntax import get_c_type
from dspcore.design.imported import Imported
from dspcore.filters import Biquad, Fir
from dspcore.formats.exporters import render
from dspcore.realization.structures import get_structure_type
from tests.microcontrollers import CORES

BLOCK_LENGTH, BLOCK_COUNT = 64, 10
SECTION_COUNT = 6
SECTIONS = OrderRecipe(family="butterworth", band="lowpass", order=2 * SECTION_COUNT, cutoff_hz=11000)
"""Well enough conditioned to run in every structure, and too long for a direct form to fit in registers."""
FILTERS = {
    "FIR, 100 taps": Imported(stages=(Fir(tuple(firwin(100, 0.25))),)),
    "Halfband, 75 taps": Imported(stages=(Fir(tuple(firwin(75, 0.5).round(12))),)),
    "Moving average of 100": Imported(stages=(Fir((0.01,) * 100),)),
    "Three biquads": OrderRecipe(
        family="elliptic", band="lowpass", order=6, cutoff_hz=9000, ripple_db=1, attenuation_db=40
    ),
    "Three highpass biquads": OrderRecipe(family="butterworth", band="highpass", order=6, cutoff_hz=1000),
}
EVERY_ARITHMETIC_FILTERS = "FIR, 100 taps", "Three biquads"
"""The others are measured in Q15 only."""
OVERLOADED_FIR = (Fir(tuple(1.3 * firwin(100, 0.25))),)
OVERLOAD_CASES = [
    ("Three biquads", Arithmetic.Q31, (Biquad(1.9, 1.9, 1.9, -0.5, 0.3),) * 3),
    ("FIR, 100 taps", Arithmetic.Q15, OVERLOADED_FIR),
    ("FIR, 100 taps", Arithmetic.Q31, OVERLOADED_FIR),
]
"""Each has a DC gain above 1, so every output of a full-scale constant overflows."""
NOISE_EXPRESSION = "(int32_t)(seed >> 18) - 8192"
COUNT_PER_TICK = {"m0": 1e9 / 16e6, "m4": 1e9 / 25e6, "avr": 64}

DECLARATIONS = """
static flt_state state;
{T} input[{length}], output[{length}];
__attribute__((noinline)) {T} call_step({T} x) {{ return flt_step(&state, x); }}
__attribute__((noinline)) void run_steps(void) {{
    for (int n = 0; n < {length}; n++) output[n] = call_step(input[n]);
}}
__attribute__((noinline)) void run_block(size_t count) {{ flt_process(&state, input, output, count); }}
"""
BODY = """
uint32_t seed = 1;
static volatile size_t length = {length};
length = {length};
#ifdef __AVR__
TCCR1B = 3; /* One tick in 64 cycles, so that a block fits the 16-bit timer. */
#endif
for (int n = 0; n < {length}; n++) {{
    seed = seed * UINT32_C(1664525) + UINT32_C(1013904223);
    input[n] = ({T})(({T})({sample}){scale});
}}
flt_reset(&state);
for (int is_step = 0; is_step < 2; is_step++) {{
    unsigned long total = 0;
    uint32_t previous = ticks();
    for (int n = 0; n < {count}; n++) {{
        if (is_step) run_steps(); else run_block(length);
        const uint32_t now = ticks();
        total += (now - previous) & 0xFFFF;
        previous = now;
    }}
    report(total);
}}
"""


class Counts(NamedTuple):
    """Per sample: instructions on a Cortex-M, and cycles on an AVR."""

    process: float
    step: float
    """With the call, and the loop around it."""


def measure_design(core: str, design: Design, sample_expression: str = NOISE_EXPRESSION) -> Counts:
    code = render(design, "c", name="flt")
    return measure_code(core, code, design.target.arithmetic, "-O2", sample_expression)


def measure_code(
    core: str, code: str, arithmetic: Arithmetic, flags: str, sample_expression: str = NOISE_EXPRESSION
) -> Counts:
    fields = {
        "T": get_c_type(arithmetic.bits, arithmetic),
        "length": BLOCK_LENGTH,
        "count": BLOCK_COUNT,
        "sample": sample_expression,
        "scale": {Arithmetic.Q15: "", Arithmetic.Q31: " * 65536"}.get(arithmetic, " / 32768"),
    }
    declarations = code + DECLARATIONS.format(**fields)
    with tempfile.TemporaryDirectory() as directory:
        ticks = CORES[core].run(Path(directory), declarations, BODY.format(**fields), flags)
    return Counts(*(count * COUNT_PER_TICK[core] / BLOCK_LENGTH / BLOCK_COUNT for count in ticks))


def format_cells(design: Design, divisor: int = 1) -> str:
    # An AVR's double has 32 bits.
    cores = [core for core in CORES if core != "avr" or design.target.arithmetic is not Arithmetic.F64]
    counts = (measure_design(core, design) for core in cores)
    return " | ".join(f"{count.process / divisor:,.0f} / {count.step / divisor:,.0f}" for count in counts)


def main() -> None:
    tables = sys.argv[1:] or ["filters", "overload", "structures"]
    columns = "M0 instructions | M4 instructions | AVR cycles"
    print("Each cell is flt_process in blocks of 64 / flt_step, per sample.")
    if "filters" in tables:
        print(f"| Filter | Arithmetic | {columns} |")
        for name, recipe in FILTERS.items():
            others = (Arithmetic.F32, Arithmetic.Q31) if name in EVERY_ARITHMETIC_FILTERS else ()
            for arithmetic in (Arithmetic.Q15, *others):
                design = Design.of(recipe, sample_rate_hz=48000, target=Target(arithmetic=arithmetic))
                print(f"| {name} | {arithmetic.label} | {format_cells(design)} |")
    if "overload" in tables:
        print("| Overloaded filter | Arithmetic | M4 instructions in flt_process |")
        for name, arithmetic, stages in OVERLOAD_CASES:
            target = Target(arithmetic=arithmetic, scaling=Scaling.NONE, structure=Structure.CASCADE)
            design = Design.of(Imported(stages=stages), sample_rate_hz=48000, target=target)
            print(f"| {name} | {arithmetic.label} | {measure_design('m4', design, '32767').process:,.0f} |")
    if "structures" in tables:
        print(f"| One section | Arithmetic | {columns} | In the library |")
        for arithmetic in reversed(Arithmetic):
            for structure in Structure:
                target = Target(structure=structure, arithmetic=arithmetic)
                cells = format_cells(Design.of(SECTIONS, sample_rate_hz=48000, target=target), SECTION_COUNT)
                stated = tuple(get_structure_type(structure).timings[arithmetic])
                print(f"| {structure} | {arithmetic.label} | {cells} | {stated} |")


if __name__ == "__main__":
    main()
