"""Filters that change the sample rate, and a reference implementation of them on SciPy."""

import math

import numpy as np
from scipy import signal

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.filters import AllpassHalfband, Biquad, Cic, DelayLine, Fir, PolyphaseFir
from dspcore.filters.filter import Filter


def make_polyphase(length, up, down):
    taps = signal.firwin(length, 0.9 / max(up, down))
    return PolyphaseFir(taps=up * (taps + taps[::-1]) / 2, up=up, down=down)


HALFBAND_TAPS = np.array([3, 0, -25, 0, 150, 256, 150, 0, -25, 0, 3]) / 512
BRANCHES = (0.0798664, 0.545324), (0.283829, 0.834412)
LOWPASS = Biquad.from_row(signal.butter(2, 0.3, output="sos")[0])

CHAINS = {
    "decimator": (make_polyphase(31, 1, 5),),
    "interpolator": (make_polyphase(32, 3, 1),),
    "compensated": (Fir((-0.125, 1.25, -0.125)), PolyphaseFir(taps=(0.25, 0.75, 0.75, 0.25), up=2)),
    "rational": (make_polyphase(101, 7, 10),),
    "halfbands": (PolyphaseFir(taps=HALFBAND_TAPS, down=2), PolyphaseFir(taps=2 * HALFBAND_TAPS, up=2)),
    "allpass decimator": (AllpassHalfband(branches=BRANCHES, down=2),),
    "allpass interpolator": (AllpassHalfband(branches=((0.14, 0.79), (0.45,)), up=2),),
    "one allpass section": (AllpassHalfband(branches=((0.34,), ()), down=2),),
    "CIC decimator": (Cic(section_count=4, down=16), make_polyphase(15, 1, 2)),
    "CIC with a gain": (Cic(section_count=3, delay=2, down=5),),
    "CIC interpolator": (make_polyphase(15, 2, 1), Cic(section_count=4, up=6)),
    "mixed": (
        LOWPASS,
        make_polyphase(21, 1, 3),
        LOWPASS,
        Fir((0.25, 0.5, 0.25)),
        DelayLine(delay_samples=5, feedforward=0.5, gain=0.5),
        make_polyphase(16, 2, 1),
    ),
}


def make_design(name, arithmetic="f64", **target_fields):
    filter = Filter(48_000, CHAINS[name]) if name == "mixed" else Imported(stages=CHAINS[name])
    return Design.of(filter, sample_rate_hz=48_000, target=Target(arithmetic=arithmetic, **target_fields))


def run_reference(stages, samples):
    """Zero insertion, the filter at the higher rate, and decimation, from each stage's definition."""
    for stage in stages:
        up, down = stage.ratio.as_integer_ratio()
        stuffed = np.kron(samples, np.eye(1, up)[0])
        if isinstance(stage, AllpassHalfband):
            branches = [stuffed, np.r_[0, stuffed[:-1]]]
            for index, coefficients in enumerate(stage.branches):
                for a in coefficients:
                    branches[index] = signal.lfilter([a, 0, 1], [1, 0, a], branches[index])
            output = up * sum(branches) / 2
        elif isinstance(stage, Cic):
            output, length = up * stuffed, stage.delay * up * down
            for _ in range(stage.section_count):
                output = signal.lfilter(np.ones(length) / length, 1, output)
        elif isinstance(stage, PolyphaseFir):
            output = signal.lfilter(stage.taps, 1, stuffed)
        else:
            output = signal.lfilter(*Filter(1, (stage,)).ba, stuffed)
        assert len(output[::down]) == math.ceil(len(samples) * up / down)
        samples = output[::down]
    return samples
