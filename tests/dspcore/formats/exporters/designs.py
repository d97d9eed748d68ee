"""The designs and the input signal of the exporter tests."""

import shutil

import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.filters import Biquad, DelayLine, Fir
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.realization import realize

RATE_HZ = 48000
ELLIPTIC = OrderRecipe(
    family="elliptic", band="lowpass", order=5, cutoff_hz=(7000,), ripple_db=1, attenuation_db=40
)
COMBS = Imported(
    stages=(
        Biquad(0.5, 0.25, 0, -0.3, 0.1),
        DelayLine(delay_samples=700, feedback=0.6, gain=0.5),
        DelayLine(delay_samples=31, feedforward=-0.4, feedback=-0.7, allpass=0.3),
    ),
)
_HALF = tuple(signal.firwin(23, 0.3)[:12].tolist())
SYMMETRIC = Imported(stages=(Fir(_HALF + _HALF[-2::-1]),))
ASYMMETRIC = Imported(stages=(Fir((0.5, -0.25, 0.0, 0.125, 0.3, -0.01)),))
MIXED = Imported(
    stages=(Biquad(0.5, 0.25, 0, -0.3, 0.1), Fir((0.4, -0.1, 0.1, -0.4)), Fir((0.9, 0.3, -0.2))),
)
FIRS = {"symmetric": SYMMETRIC, "asymmetric": ASYMMETRIC, "mixed": MIXED}
NOISE = np.random.default_rng(7).integers(-6000, 6000, 3000) / 32768
"""Exact in every arithmetic."""


def make_design(recipe=ELLIPTIC, **target):
    return Design.of(recipe, sample_rate_hz=RATE_HZ, target=Target(**target))


def simulate_output(design, samples=NOISE):
    return realize(design).processor().process(samples)


def require_program(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")
