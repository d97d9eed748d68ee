"""CMSIS-DSP's own kernels on the emulated Cortex-M4, beside the C export of the same filters.

    pip download --no-deps --no-binary cmsisdsp cmsisdsp && tar xf cmsisdsp-*.tar.gz
    python -m benchmarks.cmsis_kernels cmsisdsp-*/

It needs the tools that `scripts/test --all-tools` installs.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.microcontrollers import FILTERS, measure_code, measure_design
from dspcore import Arithmetic, Design, Target
from dspcore.formats.exporters import render

# The sources expect these from CMSIS-Core, which their archive lacks. Each is one instruction.
INTRINSICS = """
#include <arm_acle.h>
#include <stdint.h>
#define __STATIC_FORCEINLINE static inline __attribute__((always_inline))
#define __STATIC_INLINE static inline
#define __ASM __asm__
#define __ALIGNED(n) __attribute__((aligned(n)))
#define __CLZ(x) ((uint8_t)__builtin_clz(x))
#define __SSAT(x, n) ((int32_t)__builtin_arm_ssat(x, n))
#define __SMLALD __smlald
#define __SMLALDX __smlaldx
#define __SMUAD __smuad
#define __SMUADX __smuadx
#define __PKHBT(a, b, n) \\
    ({ uint32_t r; __asm__("pkhbt %0,%1,%2,lsl %3" : "=r"(r) : "r"(a), "r"(b), "I"(n)); r; })
"""
ADAPTER = """
#include <string.h>
#include "Source/FilteringFunctions/arm_{kernel}_{suffix}.c"
typedef struct {{ arm_{instance}_{suffix} kernel; {T} history[256]; }} flt_state;
static void flt_reset(flt_state *s) {{ s->kernel = (arm_{instance}_{suffix}){{{fields}}}; }}
static void flt_process(flt_state *s, const {T} *in, {T} *out, size_t count) {{
    arm_{kernel}_{suffix}(&s->kernel, in, out, count);
}}
static {T} flt_step(flt_state *s, {T} x) {{ {T} y; flt_process(s, &x, &y, 1); return y; }}
"""


def measure_kernel(design: Design, sources: Path) -> float:
    arithmetic = design.target.arithmetic
    if design.filter.is_fir:
        kernel, instance, count = "fir", "fir_instance", "FLT_NUM_TAPS"
        fields = f"{count}, s->history, flt_coeffs"
    else:
        kernel, instance, count = "biquad_cascade_df1", "biquad_casd_df1_inst", "FLT_NUM_STAGES"
        fields = f"{count}, s->history, flt_coeffs" + ", FLT_POST_SHIFT" * (arithmetic is not Arithmetic.F32)
    sample_type = "float" if arithmetic is Arithmetic.F32 else f"{arithmetic}_t"
    adapter = ADAPTER.format(
        kernel=kernel, instance=instance, suffix=arithmetic, T=sample_type, fields=fields
    )
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "cmsis_compiler.h").write_text(INTRINSICS)
        includes = " ".join(
            f"-I{path}" for path in (directory, sources, sources / "Include", sources / "PrivateInclude")
        )
        flags = f"-O2 -w -DARM_MATH_LOOPUNROLL {includes}"
        return measure_code("m4", render(design, "cmsis", name="flt") + adapter, arithmetic, flags).process


def main() -> None:
    print("| Instructions per sample | Arithmetic | This export | CMSIS-DSP |")
    for name in ("FIR, 100 taps", "Three biquads"):
        for arithmetic in (Arithmetic.F32, Arithmetic.Q15, Arithmetic.Q31):
            design = Design.of(FILTERS[name], sample_rate_hz=48000, target=Target(arithmetic=arithmetic))
            theirs = measure_kernel(design, Path(sys.argv[1]).resolve())
            print(
                f"| {name} | {arithmetic.label} | {measure_design('m4', design).process:.0f} | {theirs:.0f} |"
            )


if __name__ == "__main__":
    main()
