"""The simulation against Arm's own kernels, and against the stated arithmetic in Python's integers."""

from dataclasses import replace

import cmsisdsp
import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Arithmetic, Structure
from dspcore.design.imported import Imported
from dspcore.filters import Biquad, DelayLine, Fir
from dspcore.realization import realize

TYPES = {"q15": np.int16, "q31": np.int32}


def run_cmsis(realization, samples):
    arithmetic, table = str(realization.target.arithmetic), realization.section_table()
    if arithmetic == "f32":
        table, shift = table.astype(np.float32), ()
    else:
        table, shift = realization.integers(table).astype(samples.dtype), (realization.post_shift,)
    if arithmetic == "q15":
        table = np.insert(table, 1, 0, axis=1)
    instance = getattr(cmsisdsp, f"arm_biquad_casd_df1_inst_{arithmetic}")()
    state = np.zeros(4 * len(table), samples.dtype)
    getattr(cmsisdsp, f"arm_biquad_cascade_df1_init_{arithmetic}")(
        instance, len(table), table.ravel(), state, *shift
    )
    return getattr(cmsisdsp, f"arm_biquad_cascade_df1_{arithmetic}")(instance, samples)


@pytest.mark.parametrize(
    ("arithmetic", "scaling", "level", "overflows"),
    [("q31", "peak", 0.2, False), ("q15", "peak", 0.2, False), ("q15", "l2", 1, True)],
)
@pytest.mark.parametrize("recipe", [("elliptic", 7, 3000), ("chebyshev1", 4, (5000, 9000), "bandstop")])
def test_fixed_point_equals_cmsis(
    rng, make_design, make_order_recipe, arithmetic, scaling, level, overflows, recipe
):
    realization = realize(make_design(make_order_recipe(*recipe), arithmetic=arithmetic, scaling=scaling))
    full_scale = np.iinfo(TYPES[arithmetic]).max + 1
    words = (rng.uniform(-level, level, 3000) * full_scale).astype(TYPES[arithmetic])
    processor = realization.processor()
    assert np.array_equal(processor.process(words / full_scale) * full_scale, run_cmsis(realization, words))
    assert bool(processor.overflows) == overflows


def test_float32_rounds_after_every_operation(rng, make_design, make_order_recipe):
    realization = realize(make_design(make_order_recipe("elliptic", 19, 3000), arithmetic="f32"))
    samples = rng.uniform(-1, 1, 300).astype(np.float32)
    expected = list(samples)
    for b0, b1, b2, a1, a2 in realization.section_table().astype(np.float32):
        x1 = x2 = y1 = y2 = np.float32(0)
        for index, x in enumerate(expected):
            expected[index] = b0 * x + b1 * x1 + b2 * x2 + a1 * y1 + a2 * y2
            x1, x2, y1, y2 = x, x1, expected[index], y1
    output = realization.processor().process(samples)
    assert np.array_equal(output, expected)
    # Arm's build may fuse multiplies and adds.
    np.testing.assert_allclose(output, run_cmsis(realization, samples), atol=1e-4)


def run_difference_equation(realization, row, forward, words, has_correction=False):
    bits, row = realization.word_bits, realization.integers(row).tolist()
    half, inputs, outputs = 1 << bits - 1, [0] * forward, [0] * (len(row) - forward)
    shift = bits - 1 - realization.post_shift

    def saturate(value):
        return min(max(value, -half), half - 1)

    for word in words:
        inputs = [word, *inputs[:-1]]
        unsaturated = sum(c * value for c, value in zip(row, inputs + outputs, strict=True)) >> shift
        y = saturate(unsaturated)
        if has_correction:
            outputs[0] = saturate(outputs[0] - (row[3] * saturate(unsaturated - y) >> shift + 1))
        outputs = [y, *outputs][: len(outputs)]
        yield y


@pytest.mark.parametrize("row", [(1.9, -1.9, 1.9, -1.9, 0.95), (0.99, -1.98, 0.99, -1.98, 0.981)])
def test_a_q31_section_is_exact_when_its_sum_exceeds_64_bits(rng, make_design, row):
    realization = realize(make_design(Imported(stages=(Biquad(*row),)), arithmetic="q31", scaling="none"))
    words = rng.choice([-(2**31), 2**31 - 1, 2**29], 600).tolist()
    expected = list(run_difference_equation(realization, realization.section_table()[0], 3, words, True))
    assert np.array_equal(realization.processor().process(np.array(words) / 2**31) * 2**31, expected)


@pytest.mark.parametrize("tap_count", [3, 4, 300])
def test_a_q31_fir_filter_is_the_saturated_exact_convolution(rng, make_design, tap_count):
    taps = rng.choice([-1, 0.9375], tap_count)
    realization = realize(make_design(Imported(stages=(Fir(taps),)), arithmetic="q31"))
    samples = np.r_[-np.sign(taps[::-1]), np.sign(taps[::-1]), rng.integers(-16, 16, 500) / 16].clip(
        -1, 0.9375
    )
    expected = np.convolve(samples, taps)[: len(samples)].clip(-1, 1 - 2.0**-31)
    assert np.array_equal(realization.processor().process(samples), expected)


def test_the_parallel_output_shift_saturates(make_design):
    sections = tuple(Biquad(1, 0, 0, -pole) for pole in (0.5, -0.4, 0.3, -0.2, 0.1, 0.7))
    parallel = realize(
        make_design(Imported(stages=sections), structure="parallel", arithmetic="q31", scaling="none")
    )
    amplified = replace(
        parallel, stages=(replace(parallel.stages[0], sections=(Biquad(1),) * 7, output_shift=30),)
    )
    assert amplified.processor().process(np.array([1.0, -1.0])).tolist() == [1 - 2.0**-31, -1]


@pytest.mark.parametrize("arithmetic", TYPES)
@pytest.mark.parametrize("structure", ["parallel", "direct"])
def test_the_other_structures_follow_the_same_rules(
    rng, make_design, make_order_recipe, arithmetic, structure
):
    realization = realize(
        make_design(make_order_recipe("butterworth", 5, 9000), structure=structure, arithmetic=arithmetic)
    )
    full_scale = np.iinfo(TYPES[arithmetic]).max + 1
    words = rng.choice([-full_scale, full_scale - 1, full_scale // 3], 400).tolist()
    forms = [
        (np.r_[realization.b, np.negative(realization.a[1:])], len(realization.b), words),
        *((row, 3, words, arithmetic == "q31") for row in realization.section_table()),
    ]
    total = np.sum([list(run_difference_equation(realization, *form)) for form in forms], axis=0)
    processor = realization.processor()
    output = processor.process(np.array(words) / full_scale) * full_scale
    assert np.array_equal(output, np.clip(total << realization.output_shift, -full_scale, full_scale - 1))
    assert processor.overflows > 0


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("arithmetic", Arithmetic)
def test_blocks_and_channels_do_not_change_the_output(
    rng, make_design, make_order_recipe, structure, arithmetic
):
    realization = realize(
        make_design(make_order_recipe("elliptic", 4, 7000), structure=structure, arithmetic=arithmetic)
    )
    samples = np.r_[rng.uniform(-0.3, 0.3, (500, 3)), np.zeros((2500, 3))]
    processor = realization.processor()
    blockwise = np.concatenate(
        [processor.process(b) for b in np.split(samples, np.cumsum(rng.integers(0, 90, 60)))]
    )
    for channel in range(3):
        processor.reset()
        assert np.array_equal(processor.process(samples[:, channel]), blockwise[:, channel])


def test_out_of_range_inputs_saturate_and_are_counted(make_design, make_order_recipe):
    processor = realize(make_design(make_order_recipe("bessel", 1, 12000), arithmetic="q15")).processor()
    output = processor.process(np.array([np.inf, 1e300, np.nan, -7, -1]))
    assert output == pytest.approx([0.5, 1, 0.5, -0.5, -1], abs=1e-4)
    assert processor.overflows == 3


@pytest.mark.parametrize("arithmetic", TYPES)
@pytest.mark.parametrize("allpass", [None, 0.375])
def test_a_fixed_point_delay_line_follows_its_transfer_function(rng, make_design, arithmetic, allpass):
    line = DelayLine(delay_samples=9, gain=0.25, feedforward=-0.5, feedback=0.625, allpass=allpass)
    numerator, denominator = ([1], [1]) if allpass is None else ([allpass, 1], [1, allpass])
    delayed, direct = np.r_[np.zeros(9), numerator], np.r_[denominator, np.zeros(9)]
    samples = rng.integers(-16000, 16000, (900, 2)) / 32768
    expected = signal.lfilter(0.25 * (direct - 0.5 * delayed), direct - 0.625 * delayed, samples, axis=0)
    realization = realize(make_design(Imported(stages=(line,)), arithmetic=arithmetic))
    processor = realization.processor()
    output = np.concatenate([processor.process(block) for block in np.split(samples, [4, 5, 300])])
    np.testing.assert_allclose(output, expected, atol=5 * 2.0 ** (1 - realization.word_bits), rtol=0)
    assert processor.overflows == 0
