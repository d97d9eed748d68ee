"""The arithmetic of Arm's CMSIS-DSP kernels, which every block follows unless it states its own.

Products are summed in 64 bits and shifted right, which rounds down. The result saturates, which Arm's
Q31 kernels do not: they agree with these rules only while nothing overflows.
"""

from dspcore.arrays import Floats
from dspcore.datapath.block import EXCESS, INPUT, OUTPUT, Block, Correction, Equation, Word
from dspcore.datapath.expressions import Coefficient, Count, Expression, Rounding, Shift, Sum
from dspcore.datapath.target import Arithmetic, Target


def get_sample_word(target: Target) -> Word | None:
    return Word(target.sample_bits) if target.arithmetic.is_fixed else None


def get_fraction_bits(target: Target) -> Count:
    """Of a coefficient, in a block that has the constant `post_shift`."""
    return Count((target.word_bits or 0) - 1, "post_shift", -1)


def drop_fraction_bits(products: Expression, target: Target) -> Expression:
    """A sum of products, at the scale of a sample."""
    return (
        Shift(products, get_fraction_bits(target), Rounding.DOWN) if target.arithmetic.is_fixed else products
    )


def make_direct_form_sum() -> Sum:
    b0, b1, b2, a1, a2 = map(Coefficient, range(5))
    x, y = INPUT, OUTPUT
    return b0 * x[0] + b1 * x[1] + b2 * x[2] + a1 * y[1] + a2 * y[2]


def make_output_correction(target: Target) -> Correction:
    """Return the correction that makes a saturating section recover from overload under any input.

    Clipping y[n] alone can add energy to a resonant section, whose state has the norm
    y[n]^2 - a1 y[n] y[n-1] + y[n-1]^2, with a1 as stored. A tone that would fit can then sustain overflow
    indefinitely, and a highpass inverts the polarity of a clipped edge. Moving y[n-1] by a1 / 2 times
    as much makes saturation an orthogonal projection in that norm, which never increases the error.
    """
    half_product = Shift(
        Coefficient(3) * EXCESS[0], Count(target.word_bits or 0, "post_shift", -1), Rounding.DOWN
    )
    return Correction(OUTPUT[1], OUTPUT[1] - half_product)


def make_biquad_block(table: Floats, target: Target) -> Block:
    """From rows of b0 b1 b2 -a1 -a2. In fixed point it still needs its words and `post_shift`."""
    # The Q15 section has no correction, so that it equals Arm's saturating kernel in overload too.
    is_corrected = target.arithmetic is Arithmetic.Q31 or target.data_bits
    correction = make_output_correction(target) if is_corrected else None
    output = Equation(
        OUTPUT,
        drop_fraction_bits(make_direct_form_sum(), target),
        get_sample_word(target),
        correction,
    )
    return Block(
        name="section",
        summary="One section in direct form I",
        equations=(output,),
        table=table,
        columns=("b0", "b1", "b2", "−a1", "−a2"),
    )
