"""Responses, delays and extremes, against mpmath and SciPy."""

import mpmath
import numpy as np
import pytest
from scipy import signal

from dspcore.analysis.extremes import find_peak_gain
from dspcore.analysis.time_response import (
    compute_time_response,
    estimate_settling_samples,
    measure_settling_samples,
)
from dspcore.design.mask import Mask, check_mask
from dspcore.errors import SpecError
from dspcore.filters import Biquad, DelayLine, Stability
from dspcore.filters.filter import Filter
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.processing.filters import make_processor


def compute_exact_response(filter, normalized_frequency):
    z = mpmath.expjpi(-2 * normalized_frequency)
    return mpmath.fprod(
        (s.b0 + s.b1 * z + s.b2 * z * z) / (1 + s.a1 * z + s.a2 * z * z) for s in filter.sections
    )


@pytest.mark.parametrize(
    ("band", "cutoff"), [("lowpass", 1e-5), ("highpass", 0.49999), ("bandstop", (1e-4, 2e-4))]
)
def test_response_and_delay_are_precise_near_clustered_poles(band, cutoff):
    recipe = OrderRecipe(
        family="elliptic", band=band, order=9, cutoff_hz=cutoff, ripple_db=1, attenuation_db=80
    )
    filter = recipe.design(1)
    for normalized_frequency in np.abs(np.angle(filter.poles[filter.poles.imag > 0])) / (2 * np.pi):
        with mpmath.workdps(60):
            precise_frequency, step = mpmath.mpf(float(normalized_frequency)), mpmath.mpf("1e-25")
            expected = compute_exact_response(filter, precise_frequency)
            delay = -mpmath.arg(compute_exact_response(filter, precise_frequency + step) / expected) / (
                2 * mpmath.pi * step
            )
        assert filter.response(normalized_frequency)[0] == pytest.approx(complex(expected), rel=1e-10)
        assert filter.group_delay_samples(normalized_frequency)[0] == pytest.approx(float(delay), rel=1e-9)


def test_any_sections_agree_with_scipy(rng):
    dense = np.linspace(0, 0.5, 20_001)
    for _ in range(20):
        sos = rng.normal(size=(3, 6))
        filter, expected = (
            Filter.from_sos(sos, sample_rate_hz=1),
            signal.sosfreqz(sos / sos[:, 3:4], dense, fs=1)[1],
        )
        assert filter.response(dense[::500]) == pytest.approx(expected[::500], rel=1e-9)
        # Sampled sparsely, the phase is still the one that dense unwrapping finds.
        turns = (filter.phase_radians(dense[::2000]) - np.unwrap(np.angle(expected))[::2000]) / (2 * np.pi)
        assert turns == pytest.approx(np.full(11, round(turns[0])), abs=1e-9)
        poles = np.concatenate([np.roots(row[3:]) for row in sos])
        assert np.sort_complex(filter.poles) == pytest.approx(np.sort_complex(poles))
        assert (filter.stability is Stability.STABLE) == (np.abs(poles).max() < 1)


def test_a_pure_delay():
    filter, frequencies = Filter(8000, (Biquad(0, 0, 1), Biquad(0, 1))), np.array([10.0, 1000, 3999])
    assert filter.group_delay_samples(frequencies) == pytest.approx(3)
    assert filter.phase_delay_samples(frequencies) == pytest.approx(3)


@pytest.mark.parametrize(
    ("denominators", "stability"),
    [
        ([(-1.9, 0.95)], Stability.STABLE),
        ([(-1.0, 0)], Stability.MARGINAL),
        ([(-1.2, 1)], Stability.MARGINAL),
        ([(-2, 1)], Stability.UNSTABLE),
        ([(-1.2, 1), (-1.2, 1)], Stability.UNSTABLE),
        ([(0, 1 + 1e-15)], Stability.UNSTABLE),
    ],
)
def test_stability_at_the_boundary(denominators, stability):
    assert Filter(1, tuple(Biquad(1, 0, 0, *pair) for pair in denominators)).stability is stability


def test_a_narrow_peak_in_the_stopband_is_detected():
    radius, angle = 1 - 1e-7, 2.0
    narrow_peak = Biquad(1, -2 * 0.999 * np.cos(angle), 0.999**2, -2 * radius * np.cos(angle), radius**2)
    lowpass = OrderRecipe(family="butterworth", band="lowpass", order=4, cutoff_hz=0.05).design(1)
    mask = Mask(band="lowpass", pass_hz=0.01, stop_hz=0.25, ripple_db=1, attenuation_db=60)
    compliance = check_mask(Filter(1, (*lowpass.stages, narrow_peak)), mask)
    assert check_mask(lowpass, mask).is_met
    assert compliance.stopband_max.value == pytest.approx(
        lowpass.gain_db(angle / 2 / np.pi)[0] + 80, abs=0.01
    )
    assert compliance.margin_db == compliance.attenuation_db - 60 < 0


def test_peak_of_a_resonance_equals_its_closed_form():
    radius, angle = 0.97, 0.3
    filter = Filter(1, (Biquad(1, 0, 0, -2 * radius * np.cos(angle), radius**2),))
    assert find_peak_gain(filter).value == pytest.approx(
        -20 * np.log10((1 - radius**2) * np.sin(angle)), abs=1e-5
    )


@pytest.mark.parametrize("family", ["butterworth", "elliptic", "bessel"])
@pytest.mark.parametrize(
    ("band", "cutoff"), [("lowpass", 0.002), ("highpass", 0.45), ("bandpass", (0.1, 0.11))]
)
def test_time_responses_equal_scipys_and_cover_the_settling_time(family, band, cutoff):
    filter = OrderRecipe(
        family=family, band=band, order=7, cutoff_hz=cutoff, ripple_db=1, attenuation_db=60
    ).design(1)
    count = estimate_settling_samples(filter)
    expected = signal.sosfilt(filter.sos, signal.unit_impulse(4 * count))
    impulse = compute_time_response(make_processor(filter), count)
    assert impulse == pytest.approx(expected[:count], abs=1e-12)
    assert compute_time_response(make_processor(filter), count, step=True) == pytest.approx(
        expected.cumsum()[:count], abs=1e-9
    )
    assert np.abs(expected[measure_settling_samples(impulse) :]).max() < 0.01 * np.abs(expected).max()


def test_a_delay_line_has_no_sos():
    with pytest.raises(SpecError, match="delay line"):
        _ = Filter(1, (DelayLine(delay_samples=100, feedback=0.5),)).sos


@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
def test_a_dense_sweep_finds_nothing_worse_than_the_mask_check(family, rng):
    chebyshev_nodes = (1 - np.cos(np.linspace(0, np.pi, 10_001))) / 2
    for _ in range(4):
        low, high, ratio = rng.uniform([0.03, 0.1, 1.1], [0.06, 0.3, 1.3])
        edges = {"pass_hz": (low, high), "stop_hz": (low / ratio, high * ratio)}
        mask = Mask(band="bandpass", **edges, ripple_db=rng.uniform(0.1, 2), attenuation_db=50)
        sos = MaskRecipe(family=family, mask=mask).design(1).sos
        sos[:, 3:] = np.rint(sos[:, 3:] * 2**14) / 2**14
        passing, stopping = (
            np.abs([signal.sosfreqz(sos, a + (b - a) * chebyshev_nodes, fs=1)[1] for a, b in spans])
            for spans in (mask.passbands_hz(1), mask.stopbands_hz(1))
        )
        compliance = check_mask(Filter.from_sos(sos, sample_rate_hz=1), mask)
        swept = 20 * np.log10([passing.max(), passing.min(), stopping.max()])
        extremes = [
            compliance.passband_max.value,
            compliance.passband_min.value,
            compliance.stopband_max.value,
        ]
        assert extremes == pytest.approx(swept, abs=1e-3)


def test_the_phase_at_a_zero_on_either_end_is_its_limit():
    """1 - z^-2 is 2j sin(w) e^(-jw)."""
    phase = Filter(1, (Biquad(1, 0, -1),)).phase_radians([0, 0.25, 0.5])
    assert phase == pytest.approx([np.pi / 2, 0, -np.pi / 2])
