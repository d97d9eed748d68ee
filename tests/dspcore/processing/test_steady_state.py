import numpy as np
import pytest
from scipy import signal

from dspcore import (
    Biquad,
    DelayLine,
    Design,
    Filter,
    OrderRecipe,
    SpecError,
    Structure,
    Target,
    make_processor,
    realize,
)
from dspcore.filters import Fir

SOS = signal.butter(4, 0.1, output="sos")


def make_steady_processor(filter):
    return make_processor(filter, start="steady")


def test_output_matches_sosfilt_with_scaled_initial_conditions(rng):
    x = np.array([5, -2]) + rng.normal(size=(500, 2))
    expected = signal.sosfilt(SOS, x, axis=0, zi=signal.sosfilt_zi(SOS)[:, :, None] * x[0])[0]
    processor = make_steady_processor(Filter.from_sos(SOS, sample_rate_hz=1))
    for cuts in ([], [0, 1, 77]):
        processor.reset()
        result = np.concatenate([processor.process(block) for block in np.split(x, cuts)])
        np.testing.assert_allclose(result, expected, atol=1e-12)


def test_a_long_fir_filter_gives_its_dc_gain_from_the_first_sample():
    fir = Filter(1, (Fir((0.001,) * 2000),))
    np.testing.assert_allclose(make_steady_processor(fir).process(np.full(50, 5.0)), 10)


def test_a_comb_gives_its_dc_gain_from_the_first_sample():
    comb = Filter(1, (DelayLine(delay_samples=40, feedback=0.5),))
    np.testing.assert_allclose(make_steady_processor(comb).process(np.full(200, 5.0)), 10)


@pytest.mark.parametrize("structure", list(Structure))
@pytest.mark.parametrize("arithmetic", ["f32", "q31", "q15"])
def test_a_quantized_filter_starts_in_steady_state(structure, arithmetic):
    recipe = OrderRecipe(family="butterworth", band="lowpass", order=3, cutoff_hz=(100,))
    design = Design.of(recipe, sample_rate_hz=1000, target=Target(structure=structure, arithmetic=arithmetic))
    processor = realize(design).processor(start="steady")
    np.testing.assert_allclose(processor.process(np.full(100, 0.4)), 0.4, atol=2e-3)
    assert processor.overflows == 0


@pytest.mark.parametrize("pole", [1, 1.1])
def test_a_filter_with_no_steady_state_is_rejected(pole):
    with pytest.raises(SpecError, check=lambda error: error.field == "start"):
        make_steady_processor(Filter(1, (Biquad(1, 0, 0, -pole),)))
