"""The vectors of the self-tests, which verify on the target that the filter matches the simulation.

A self-test generates its input and stores only a subsample of the output, to save memory. In a recursive
filter, an error between stored samples propagates to the next one.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.target import Target
from dspcore.errors import SpecError
from dspcore.realization import Realization

CHECKED_SAMPLE_COUNT = 64
LCG_MULTIPLIER, LCG_INCREMENT = 1664525, 1013904223
"""The linear congruential generator of "Numerical Recipes", modulo 2^32. At most its top 14 bits are used."""
_MIN_STRIDE = 32


class SelfTestVectors(NamedTuple):
    noise: Floats
    """Peaks at a quarter of full scale, and is exact in every arithmetic."""
    output: Floats
    stride: int
    expected: list[float]
    """The last of each `stride` outputs, as words if they are fixed point."""


class NoiseFormat(NamedTuple):
    """A fixed-point input word is ((seed >> shift) - offset) * scale."""

    shift: int
    offset: int
    scale: int


def get_noise_format(target: Target) -> NoiseFormat:
    """Floating point has the noise of Q15, divided by 32768."""
    sample_bits = target.sample_bits if target.arithmetic.is_fixed else 16
    noise_bits = min(sample_bits, 16) - 2
    return NoiseFormat(32 - noise_bits, 2 ** (noise_bits - 1), 2 ** (sample_bits - 2 - noise_bits))


def compute_vectors(realization: Realization) -> SelfTestVectors:
    target = realization.target
    shift, offset, _ = get_noise_format(target)
    # Long enough for two passes through every delay line, and to fill every FIR filter.
    ratio = realization.filter.ratio
    stride = (
        math.ceil(_MIN_STRIDE * min(float(ratio), 1))
        + 2 * realization.buffer_samples * ratio // CHECKED_SAMPLE_COUNT
    )
    output_count = stride * CHECKED_SAMPLE_COUNT
    seeds = accumulate(
        range(math.ceil(output_count / ratio)),
        lambda seed, _: (seed * LCG_MULTIPLIER + LCG_INCREMENT) % 2**32,
        initial=1,
    )
    noise = ((np.fromiter(seeds, np.int64)[1:] >> shift) - offset) / (4 * offset)
    output = realization.processor().process(noise)[:output_count]
    if not np.abs(output).max() < 1e30:
        raise SpecError("An unstable filter has no self-test, because its output overflows.", "self_test")
    expected = output[stride - 1 :: stride] * (
        2.0 ** (target.sample_bits - 1) if target.arithmetic.is_fixed else 1
    )
    return SelfTestVectors(noise, output, stride, expected.tolist())
