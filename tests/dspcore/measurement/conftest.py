import numpy as np
import pytest
import soxr
from scipy import signal


@pytest.fixture
def simulate_device():
    """A capture of `sweep` through `sos`, with a latency, a clock error and noise."""

    def simulate(sweep, sos=None, *, ppm=0, noise=1e-5, latency=3000, distort=None, rate_hz=None, seed=0):
        samples = np.r_[np.zeros(latency), sweep.generate(), np.zeros(2000)]
        samples = distort(samples) if distort else samples
        samples = samples if sos is None else signal.sosfilt(sos, samples)
        output_rate_hz = (rate_hz or sweep.sample_rate_hz) * (1 + ppm * 1e-6)
        if output_rate_hz != sweep.sample_rate_hz:
            samples = soxr.resample(samples, sweep.sample_rate_hz, output_rate_hz, "VHQ")
        return samples + np.random.default_rng(seed).normal(0, noise, len(samples))

    return simulate
