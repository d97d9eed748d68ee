import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.filters import DelayLine, Stability
from dspcore.filters.filter import Filter, as_sections


def expand_polynomials(line):
    """The transfer function written out in full."""
    tuner = [1] if line.allpass is None else [1, line.allpass]
    padding = np.zeros(line.delay_samples)
    direct, delayed = np.r_[tuner, padding], np.r_[padding, tuner[::-1]]
    return line.gain * (direct + line.feedforward * delayed), direct - line.feedback * delayed


def make_random_line(rng):
    return DelayLine(
        delay_samples=int(rng.integers(1, 25)),
        feedforward=rng.choice([0, rng.uniform(-0.95, 0.95), rng.choice([-1, 1]) * rng.uniform(1.1, 3)]),
        feedback=rng.choice([0, rng.uniform(-0.95, 0.95), rng.choice([-1, 1]) * rng.uniform(1.1, 3)]),
        allpass=rng.choice([None, rng.uniform(-0.9, 0.9)]),
        gain=rng.choice([-1, 1]) * rng.uniform(0.1, 3),
    )


def test_response_phase_and_delay_match_the_full_polynomials(rng):
    normalized_frequencies = np.linspace(0, 0.5, 4001)
    for _ in range(60):
        line = make_random_line(rng)
        expected = signal.freqz(*expand_polynomials(line), normalized_frequencies, fs=1)[1]
        np.testing.assert_allclose(line.response(normalized_frequencies), expected, rtol=1e-9, atol=1e-12)
        unwrapped = np.unwrap(np.angle(expected))
        unwrapped += (np.pi if expected[0].real < 0 else 0) - unwrapped[0]
        # Far-apart frequencies must give the same phase as a dense sweep.
        assert line.phase(normalized_frequencies[::500]) == pytest.approx(unwrapped[::500], abs=1e-9)
        delay = signal.group_delay(expand_polynomials(line), normalized_frequencies[::10], fs=1)[1]
        assert line.group_delay(normalized_frequencies[::10]) == pytest.approx(delay, rel=1e-7, abs=1e-7)
        np.testing.assert_allclose(
            line.invert_turns(line.compute_turns(normalized_frequencies)),
            normalized_frequencies,
            rtol=0,
            atol=1e-13,
        )


def test_roots_match_eigenvalues_for_any_allpass_and_loop_gain(rng):
    for trial in range(400):
        size = 1.0 if trial % 5 == 0 else 10 ** rng.uniform(-7, 3)
        line = DelayLine(
            delay_samples=int(rng.integers(1, 20)),
            feedback=rng.choice([-1, 1]) * size,
            feedforward=rng.uniform(-2, 2),
            allpass=None if trial % 7 == 0 else rng.uniform(-0.999, 0.999),
        )
        for roots, polynomial in zip((line.zeros(), line.poles()), expand_polynomials(line), strict=True):
            expected = np.roots(polynomial)
            gaps = np.abs(roots[:, None] - expected) / max(1, np.abs(expected).max())
            assert len(roots) == line.order
            assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-7


@pytest.mark.parametrize("allpass", [None, 0.3, -0.2])
def test_a_few_poles_of_a_ten_second_line_solve_its_equation(allpass):
    line = DelayLine(delay_samples=480_000, feedback=0.5, allpass=allpass)
    z = line.poles(max_count=200)
    tuner = 1 if allpass is None else (allpass * z + 1) / (z + allpass)
    assert 150 < len(z) <= 202
    assert 0.5 * np.exp(-480_000 * np.log(z)) * tuner == pytest.approx(1, abs=1e-8)
    assert np.diff(np.sort(np.angle(z))).max() < 0.04


def test_zeros_on_the_circle_give_half_the_delay_and_steps_of_pi():
    line = DelayLine(delay_samples=8, feedforward=-1)
    assert line.group_delay(np.linspace(0, 0.5, 17)) == pytest.approx(4)
    before, after = line.phase(np.array([0.125 - 1e-9, 0.125 + 1e-9]))
    assert after - before == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("line", "stability"),
    [
        (DelayLine(delay_samples=200, feedback=0.9), Stability.STABLE),
        (DelayLine(delay_samples=255, feedback=1), Stability.MARGINAL),
        (DelayLine(delay_samples=256, feedforward=-1), Stability.STABLE),
        (
            DelayLine(delay_samples=97, feedforward=0.5, feedback=-1, allpass=-0.2, gain=-2),
            Stability.MARGINAL,
        ),
    ],
)
def test_a_short_line_runs_the_same_as_sections(line, stability, rng):
    factored, noise = as_sections(Filter(8000, (line,))), rng.normal(size=2000)
    assert factored.stability is line.stability is stability
    assert signal.sosfilt(factored.sos, noise) == pytest.approx(
        signal.lfilter(*expand_polynomials(line), noise), abs=1e-7
    )


def test_a_long_line_is_refused_as_sections():
    with pytest.raises(SpecError, match="4,801 samples"):
        as_sections(Filter(8000, (DelayLine(delay_samples=4801, feedback=0.5),)))
