"""Compiling exported C into a shared library."""

import ctypes
import subprocess

import numpy as np

from dspcore.design.imported import Imported
from dspcore.filters import Biquad, DelayLine, Fir
from tests.dspcore.formats.exporters.designs import NOISE

WARNING_FLAGS = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow", "-Wdouble-promotion"]
TYPES = {"f64": np.float64, "f32": np.float32, "q31": np.int32, "q15": np.int16}
_FULL_SCALE = [32767 / 32768, -1]
OVERLOAD = np.r_[
    NOISE, np.tile(np.repeat(_FULL_SCALE, 25), 6), np.random.default_rng(8).choice(_FULL_SCALE, 300)
]

_HIGH_GAIN_SECTION = Imported(stages=(Biquad(1.9, -1.9, 1.9, -1.9, 0.95),))
WIDE_SUMS = {
    **{
        f"wide_{structure.replace('-', '_')}": (
            _HIGH_GAIN_SECTION,
            {"structure": structure, "scaling": "none"},
        )
        for structure in ("cascade", "cascade-32x64", "direct", "parallel", "transposed")
    },
    "wide_highpass": (Imported(stages=(Biquad(0.99, -1.98, 0.99, -1.98, 0.981),)), {}),
    **{
        f"wide_{name}": (Imported(stages=(stage,)), {})
        for name, stage in {
            "folded": Fir((0.9, -0.8, 0.7, -1, 0.7, -0.8, 0.9)),
            "taps": Fir((0.9, -0.8, 0.7)),
            "line": DelayLine(delay_samples=2, gain=-1, feedback=-1),
        }.items()
    },
}
"""Recipes and target fields whose Q31 sums can exceed 64 bits."""


def compile_library(directory, source, *flags):
    (directory / "main.c").write_text(source)
    command = ["gcc", "-std=c99", *WARNING_FLAGS, *flags, "-shared", "-fPIC", "main.c", "-o", "main.so"]
    result = subprocess.run(command, cwd=directory, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return ctypes.CDLL(str(directory / "main.so"))


def as_words(samples, arithmetic):
    scale = 2.0 ** (arithmetic.bits - 1) if arithmetic.is_fixed else 1
    return (samples * scale).astype(TYPES[arithmetic])
