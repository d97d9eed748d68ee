"""The C export's self-test."""

import textwrap
from string import Template

import numpy as np

from dspcore.arrays import Floats
from dspcore.codegen.c.program import Function
from dspcore.codegen.c.syntax import format_literal
from dspcore.codegen.self_test_vectors import (
    CHECKED_SAMPLE_COUNT,
    LCG_INCREMENT,
    LCG_MULTIPLIER,
    compute_vectors,
    get_noise_format,
)
from dspcore.datapath.target import Arithmetic
from dspcore.realization import Realization

_TOLERANCE_FACTOR = 32
"""The tolerance over the estimated round-off, which allows for fused multiply-adds."""
_BLOCK_LENGTH = 24
"""A multiple of every unrolling factor, so that the checked output comes from the unrolled code."""

_TEMPLATE = """\
static const $T expected[$stored] = {
$expected
};
uint32_t seed = 1U;
int error_count = 0;
${name}_reset(state);
for (size_t k = 0U; k < ${stored}U; k++) {
    $T block[$block_length];
    $T y = ($T)0;
    uint32_t remaining = ${stride}U;
    while (remaining != 0U) {
        const size_t count = (size_t)((remaining - 1U) % ${block_length}U) + 1U;
        for (size_t n = 0U; n < count; n++) {
            seed = (seed * UINT32_C($multiplier)) + UINT32_C($increment);
            const int32_t noise = (int32_t)(seed >> $shift) - $offset;
            block[n] = $input;
        }
        /* The two functions have separate code, so they alternate. */
        if ((k % 2U) == 0U) {
            ${name}_process(state, block, block, count);
        } else {
            for (size_t n = 0U; n < count; n++) {
                block[n] = ${name}_step(state, block[n]);
            }
        }
        y = block[count - 1U];
        remaining -= (uint32_t)count;
    }
    if ($mismatch) {
        error_count++;
    }
}
${name}_reset(state);
return error_count;"""

_MULTIRATE_TEMPLATE = """\
static const $T expected[$stored] = {
$expected
};
static $T outputs[${NAME}_MAX_OUTPUT_COUNT(1U)];
uint32_t seed = 1U;
uint32_t n = 0U;
int error_count = 0;
${name}_reset(state);
while (n < (UINT32_C($stored) * ${stride}U)) {
    seed = (seed * UINT32_C($multiplier)) + UINT32_C($increment);
    const int32_t noise = (int32_t)(seed >> $shift) - $offset;
    const $T x = $input;
    const size_t count = ${name}_process(state, &x, outputs, 1U);
    for (size_t index = 0U; index < count; index++) {
        const $T y = outputs[index];
        const uint32_t k = n / ${stride}U;
        n++;
        if (((n % ${stride}U) == 0U) && (k < ${stored}U) && ($mismatch)) {
            error_count++;
        }
    }
}
${name}_reset(state);
return error_count;"""


def write_self_test(realization: Realization) -> Function:
    arithmetic = realization.target.arithmetic
    noise, output, stride, expected = compute_vectors(realization)
    shift, offset, scale = get_noise_format(realization.target)
    if arithmetic.is_fixed:
        input, mismatch = f"($T)(noise * {scale})" if scale > 1 else "($T)noise", "y != expected[k]"
    else:
        limit = format_literal(_estimate_tolerance(realization, noise, output), arithmetic)
        input = f"($T)noise / {format_literal(32768, arithmetic)}"
        mismatch = f"!(((y - expected[k]) <= {limit}) && ((expected[k] - y) <= {limit}))"
    values = " ".join(f"{format_literal(value, arithmetic)}," for value in expected)
    body = Template(_MULTIRATE_TEMPLATE if realization.filter.is_multirate else _TEMPLATE).safe_substitute(
        stored=CHECKED_SAMPLE_COUNT,
        stride=stride,
        block_length=_BLOCK_LENGTH,
        expected=textwrap.fill(
            values, 100, initial_indent=" " * 4, subsequent_indent=" " * 4, break_on_hyphens=False
        ),
        multiplier=LCG_MULTIPLIER,
        increment=LCG_INCREMENT,
        shift=shift,
        offset=offset,
        input=input,
        mismatch=mismatch,
    )
    comment = (
        f"Filters {len(noise)} samples of noise, and returns how many of {CHECKED_SAMPLE_COUNT} checked "
        "outputs are wrong: 0 is a pass.\n   It resets the state."
    )
    return Function(comment, "int ${name}_self_test(${name}_state *state)", body.splitlines())


def _estimate_tolerance(realization: Realization, noise: Floats, output: Floats) -> float:
    """Estimate round-off as the difference between `output` and filter(3 * noise) / 3."""
    round_off = np.abs(realization.processor().process(3 * noise)[: len(output)] / 3 - output).max()
    epsilon = 2.0**-23 if realization.target.arithmetic is Arithmetic.F32 else 2.0**-52
    return float(f"{_TOLERANCE_FACTOR * max(round_off, epsilon * np.abs(output).max()):.1e}")
