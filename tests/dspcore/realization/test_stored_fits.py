"""Fitted designs that a release saved keep their bit-true output wherever it did not overflow.

The designs in stored/ are never rewritten, and each digest was computed by that release.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from dspcore import Structure, load_design, realize

STORED = Path(__file__).parent / "stored"


def compute_digest(path):
    """Of the output for noise that grows, without overflow, and then stops."""
    count = np.arange(4000)
    words = (count**3 * 7919 + count * 104729) % 65521 - 32760
    samples = np.concatenate([words >> (6 - count // 1000), np.zeros(1000)]) / 32768
    processor = realize(load_design(path)).processor()
    output = processor.process(samples)
    assert processor.overflows == 0
    return hashlib.sha256(np.rint(output * 2**31).astype("<i8").tobytes()).hexdigest()[:16]


@pytest.mark.parametrize("path", sorted(STORED.glob("*.dspw")), ids=lambda path: path.stem)
def test_the_output_is_that_of_the_release_that_saved_it(path):
    assert load_design(path).fitted
    assert compute_digest(path) == json.loads((STORED / "digests.json").read_text("utf-8"))[path.stem]


def test_every_structure_has_a_file():
    assert {load_design(path).target.structure for path in STORED.glob("*.dspw")} == set(Structure)
