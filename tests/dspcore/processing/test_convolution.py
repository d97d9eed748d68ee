import numpy as np
import pytest
from scipy import signal

from dspcore.processing.convolution import Convolver


def run_in_blocks(convolver, samples, sizes):
    output, start = np.empty_like(samples), 0
    convolver.start(samples.shape[1])
    while start < len(output):
        size = next(sizes)
        assert convolver.run(samples[start : start + size], output[start : start + size], start) == 0
        start += size
    return output


@pytest.mark.parametrize("length", [1, 2, 64, 256, 257, 513, 1024, 4096, 4097, 9000, 16_385, 70_000])
def test_output_is_the_convolution_for_any_block_sizes(length):
    rng = np.random.default_rng(length)
    taps, samples = rng.normal(size=length), rng.uniform(-1, 1, (2 * length + 70_000, 1 + length % 3))
    expected = signal.fftconvolve(samples, taps[:, None])[: len(samples)]
    convolver = Convolver(taps)
    for choices in ([len(samples)], [0, 1, 63, 256, 700], [5, 128, 300, 5000, 12_000], [8192], [32_768, 9]):
        output = run_in_blocks(convolver, samples, iter(rng.choice(choices, 10_000)))
        assert np.abs(output - expected).max() <= 5e-15 * np.abs(taps).sum()


def test_convolution_adds_no_latency():
    taps = np.random.default_rng(0).normal(size=5000)
    impulse = np.zeros((5001, 1))
    impulse[0] = 1
    output = run_in_blocks(Convolver(taps), impulse, iter([1] * 5001))
    np.testing.assert_allclose(output[:, 0], [*taps, 0], atol=1e-14)
