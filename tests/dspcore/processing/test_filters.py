import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.filters import Biquad, DelayLine
from dspcore.filters.filter import Filter
from dspcore.processing.filters import make_processor


def make_lowpass(order):
    return Filter.from_sos(signal.butter(order, 0.3, output="sos"), sample_rate_hz=8000)


@pytest.mark.parametrize("order", [1, 2, 7, 16, 17, 35])
@pytest.mark.parametrize("shape", [(3000,), (3000, 1), (3000, 2), (1500, 5), (1,), (20, 2), (22, 2)])
def test_a_cascade_equals_sosfilt(rng, order, shape):
    samples = rng.uniform(-1, 1, shape)
    original = samples.copy()
    output = make_processor(make_lowpass(order)).process(samples)
    np.testing.assert_allclose(output, signal.sosfilt(make_lowpass(order).sos, samples, axis=0), atol=1e-11)
    assert output.shape == shape
    assert np.array_equal(samples, original)


@pytest.mark.parametrize("allpass", [None, 0.4])
@pytest.mark.parametrize("delay", [1, 2, 37])
def test_a_delay_line_follows_its_transfer_function(rng, delay, allpass):
    line = DelayLine(delay_samples=delay, feedforward=-0.3, feedback=0.8, gain=0.7, allpass=allpass)
    numerator, denominator = ([1], [1]) if allpass is None else ([allpass, 1], [1, allpass])
    delayed, direct = np.r_[np.zeros(delay), numerator], np.r_[denominator, np.zeros(delay)]
    samples = rng.uniform(-1, 1, (900, 2))
    expected = signal.lfilter(0.7 * (direct - 0.3 * delayed), direct - 0.8 * delayed, samples, axis=0)
    np.testing.assert_allclose(make_processor(Filter(8000, (line,))).process(samples), expected, atol=1e-12)


def test_output_is_independent_of_block_boundaries_during_decay(rng):
    filter = Filter(8000, (*make_lowpass(19).stages, DelayLine(delay_samples=3, feedback=0.3, allpass=0.1)))
    samples = np.r_[rng.uniform(-1, 1, (500, 2)), np.zeros((12_000, 2)), rng.uniform(-1, 1, (500, 2))]
    processor = make_processor(filter)
    expected = processor.process(samples)
    processor.reset()
    cuts = np.cumsum(rng.choice([0, 1, 2, 20, 21, 22, 23, 300, 1024], 80))
    assert np.array_equal(np.concatenate([processor.process(b) for b in np.split(samples, cuts)]), expected)
    assert not expected[12_000:12_500].any()
    assert np.abs(expected[expected != 0]).min() > np.finfo(float).smallest_normal


def test_any_real_array_is_accepted(rng):
    samples = rng.uniform(-1, 1, (2, 400)).astype(np.float32)
    samples.flags.writeable = False
    expected = signal.sosfilt(make_lowpass(4).sos, samples.T.astype(float), axis=0)
    np.testing.assert_allclose(make_processor(make_lowpass(4)).process(samples.T), expected, atol=1e-13)


def test_a_new_number_of_channels_starts_from_rest():
    processor = make_processor(Filter(8000, (Biquad(1, 1),)))
    processor.process(np.ones(4))
    assert processor.process(np.ones((2, 2))).tolist() == [[1, 1], [2, 2]]


@pytest.mark.parametrize("block", [np.zeros((2, 2, 2)), np.zeros(4, complex), np.float64(1)])
def test_invalid_blocks_are_rejected(block):
    with pytest.raises(SpecError, check=lambda error: error.field == "block"):
        make_processor(make_lowpass(2)).process(block)
