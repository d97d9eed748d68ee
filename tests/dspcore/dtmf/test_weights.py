import numpy as np
import pytest
from scipy import special

from benchmarks.dtmf import as_words
from dspcore.dtmf.weights import WEIGHTS
from scripts import fit_dtmf_weights as fitting
from tests.dspcore.dtmf.tones import make_number


def test_a_changed_weight_takes_effect_in_the_compiled_receiver():
    words = as_words(make_number("159", errors=(1, 1)))
    assert fitting.decode_with_weights(WEIGHTS, words) == "159"
    assert fitting.decode_with_weights(WEIGHTS._replace(smaller_error=30.0), words) == ""


def test_the_fit_sees_the_features_that_the_receiver_scores(rng):
    samples = make_number("1159", 90, errors=(1.2, -0.5))
    bursts = fitting.find_key_bursts(as_words(samples + rng.normal(0, 0.03, len(samples))), "1159")
    assert len(bursts) == 4
    for burst in bursts:
        scores = fitting.compute_features(burst) @ WEIGHTS[: len(fitting.FITTED)]
        assert scores == pytest.approx([candidate.score for candidate in burst])


def test_the_regression_recovers_known_weights(rng):
    features, weights = rng.uniform(0, [1, 10, 40], (20_000, 3)), np.array([4, 0.5, 0])
    labels = rng.random(len(features)) < special.expit(features @ weights - 5)
    assert fitting.fit_logistic_regression(features, labels) == pytest.approx(weights, rel=0.06, abs=0.005)
