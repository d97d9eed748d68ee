"""The root map and the analog counterpart of a filter."""

import numpy as np
import pytest
from scipy import signal

from dspcore.analysis.root_map import build_root_map
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.analog import AnalogRecipe
from dspcore.special.analog_counterpart import compute_natural_frequency_and_q, derive_analog_counterpart
from dspcore.special.combs import Comb, Separator


def test_the_root_map_counts_multiple_roots_and_subsamples_long_delay_lines():
    zeros = build_root_map(
        OrderRecipe(family="butterworth", band="lowpass", order=9, cutoff_hz=100).design(8000)
    ).zeros
    assert (zeros.positions.tolist(), zeros.counts.tolist()) == ([-1], [9])
    comb = build_root_map(Comb(delay_samples=480_000, feedback=0.5).design(48_000))
    assert comb.note and len(comb.poles.positions) < 520
    assert (comb.zeros.positions.tolist(), comb.zeros.counts.tolist()) == ([0], [480_000])
    # Ten zeros at the origin from the loop, less seven poles there from the inverse comb.
    mixed = build_root_map(Separator(delay_samples=10, reject_delay_samples=7, feedback=0.5).design(8000))
    assert mixed.zeros.counts[mixed.zeros.positions == 0].tolist() == [3] and 0 not in mixed.poles.positions


def test_a_prototypes_counterpart_is_scipys_prewarped_analog_filter():
    recipe = OrderRecipe(
        family="elliptic", band="lowpass", order=5, cutoff_hz=3000, ripple_db=1, attenuation_db=50
    )
    analog = derive_analog_counterpart(recipe, recipe.design(8000), recipe.cutoff_hz)
    warped_hz = 8000 / np.pi * np.tan(np.pi * 3000 / 8000)
    zeros, poles, _ = signal.ellip(5, 1, 50, warped_hz, analog=True, output="zpk")
    for actual, expected in ((analog.poles.positions, poles), (analog.zeros.positions, zeros)):
        assert sorted(actual, key=np.imag) == pytest.approx(sorted(expected, key=np.imag), rel=1e-7)
    assert analog.zeros_at_infinity == 1
    assert analog.to_analog_hz(analog.edges_hz) == pytest.approx([warped_hz])
    assert analog.to_digital_hz(warped_hz) == pytest.approx(3000)


def test_an_analog_recipes_counterpart_is_its_own_transfer_function():
    recipe = AnalogRecipe(numerator=(1,), denominator=(1, 0.25, 1), scale_hz=1000, prewarp_hz=3000)
    pole = derive_analog_counterpart(recipe, recipe.design(8000)).poles.positions[0]
    assert compute_natural_frequency_and_q(pole) == pytest.approx((1000, 4))
