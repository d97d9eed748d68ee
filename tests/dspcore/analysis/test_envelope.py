import numpy as np
import pytest

from dspcore.analysis.envelope import Quantity, compute_envelope
from dspcore.analysis.extremes import find_peak_gain
from dspcore.design.mask import Mask, check_mask
from dspcore.filters import DelayLine
from dspcore.filters.filter import Filter
from dspcore.special.combs import Comb, Separator
from dspcore.special.equalizers import Notch

RATE = 48_000
CURVES = {
    Quantity.GAIN_DB: Filter.gain_db,
    Quantity.PHASE_RADIANS: Filter.phase_radians,
    Quantity.GROUP_DELAY_SAMPLES: Filter.group_delay_samples,
    Quantity.PHASE_DELAY_SAMPLES: Filter.phase_delay_samples,
}


def test_a_ten_second_comb_has_the_closed_form_envelope():
    filter = Comb(delay_samples=480_000, feedback=0.9).design(RATE)
    gain, phase, delay = (compute_envelope(filter, quantity) for quantity in list(Quantity)[:3])
    assert len(gain.frequencies_hz) < 1000
    assert gain.upper == pytest.approx(-20 * np.log10(1 - 0.9))
    assert gain.lower == pytest.approx(-20 * np.log10(1 + 0.9))
    assert phase.upper == pytest.approx(np.arcsin(0.9), rel=1e-3)
    assert delay.upper == pytest.approx(480_000 * 0.9 / (1 - 0.9))
    assert delay.lower == pytest.approx(-480_000 * 0.9 / (1 + 0.9))


@pytest.mark.parametrize("delay", [480_000, 480_000.4])
def test_a_narrow_range_resolves_every_comb_peak(delay):
    bounds = compute_envelope(
        Comb(delay_samples=delay, feedback=0.999).design(RATE), Quantity.GAIN_DB, 9000.03, 9005.03
    )
    assert bounds.is_exact
    inner = bounds.upper[1:-1]
    peaks = inner[(inner > bounds.upper[:-2]) & (inner >= bounds.upper[2:]) & (inner > 0)]
    assert peaks == pytest.approx([60] * 50, abs=0.01)


@pytest.mark.parametrize("quantity", Quantity)
def test_the_response_lies_within_the_envelope_and_on_the_exact_part(quantity, rng):
    line = DelayLine(delay_samples=3000, feedback=-0.7, feedforward=1.5, allpass=0.2)
    filter = Filter(RATE, (*Notch(frequency_hz=5000, q=2).design(RATE).stages, line))
    bounds = compute_envelope(filter, quantity, 10, logarithmic=True)
    expected = CURVES[quantity](filter, bounds.frequencies_hz)
    exact, clear = bounds.lower == bounds.upper, np.abs(bounds.frequencies_hz - 5000) > 1e-3
    assert exact[0] and not exact[-1]
    assert np.all(np.diff(bounds.frequencies_hz) >= 0)
    assert bounds.upper[exact] == pytest.approx(expected[exact], rel=1e-7, abs=1e-7)
    tolerance = 1e-3 * (bounds.upper - bounds.lower) + 1e-6
    assert np.all(((expected >= bounds.lower - tolerance) & (expected <= bounds.upper + tolerance))[clear])


@pytest.mark.parametrize("reject", [4804, 3571])
def test_two_long_lines_give_the_envelope_that_a_dense_sweep_finds(reject):
    filter = Separator(delay_samples=4801, reject_delay_samples=reject, feedback=0.9).design(RATE)
    bounds = compute_envelope(filter, Quantity.GAIN_DB)
    sweep = np.linspace(0, RATE / 2, 96 * 5000).reshape(96, -1)
    expected = filter.gain_db(sweep).reshape(sweep.shape).max(axis=1)
    upper = np.interp(sweep.mean(axis=1), bounds.frequencies_hz, bounds.upper)
    assert upper == pytest.approx(expected, abs=0.6)
    # Similar delays beat, which the sum of their separate envelopes would not show.
    assert (np.ptp(upper) > 10) == (reject == 4804)


def test_a_filter_with_no_lines_or_an_empty_range():
    filter = Notch(frequency_hz=50, q=1000).design(RATE)
    bounds = compute_envelope(filter, Quantity.GAIN_DB, 1, logarithmic=True)
    assert bounds.is_exact and bounds.lower.min() < -100
    assert not len(compute_envelope(filter, Quantity.GAIN_DB, 30_000, 40_000).frequencies_hz)


def test_mask_checks_and_peak_gain_include_the_comb_peaks_of_a_long_delay():
    """The gain of 1 / (1 - g z^-L) varies between 1 / (1 + g) and 1 / (1 - g)."""
    comb = Filter(48_000, (DelayLine(delay_samples=100_003, feedback=-0.999),))
    mask = Mask(band="lowpass", pass_hz=1000, stop_hz=2000, ripple_db=1, attenuation_db=40)
    compliance = check_mask(comb, mask)
    assert find_peak_gain(comb).value == pytest.approx(60)
    assert (compliance.passband_max.value, compliance.stopband_max.value) == pytest.approx((60, 60))
    assert compliance.passband_min.value == pytest.approx(-20 * np.log10(1.999))
