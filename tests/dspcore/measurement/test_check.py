"""Each mistake is made on SciPy's coefficients, which SciPy then runs."""

import numpy as np
import pytest
from scipy import signal

from dspcore import Filter, SpecError
from dspcore.measurement import Cause, Sweep, analyze_capture, check_measurement

SWEEP = Sweep(sample_rate_hz=16_000, duration_s=2, level_dbfs=-40)
SOS = signal.cheby1(6, 1, 4200, fs=16_000, output="sos")


@pytest.fixture
def run_check(simulate_device):
    def run(designed, running, *, noise=1e-7, **options):
        measurement = analyze_capture(SWEEP, simulate_device(SWEEP, running, ppm=100, noise=noise))
        return check_measurement(measurement, Filter.from_sos(designed, sample_rate_hz=16_000), **options)

    return run


@pytest.mark.parametrize("noise", [1e-7, 1e-4])
@pytest.mark.parametrize(
    "sos",
    [
        SOS,
        signal.ellip(10, 0.5, 90, 700, fs=16_000, output="sos"),
        signal.ellip(3, 0.5, 60, [900, 1200], "bandstop", fs=16_000, output="sos"),
        signal.butter(6, 200, "highpass", fs=16_000, output="sos"),
        signal.tf2sos(*signal.iirnotch(50, 30, fs=16_000)),
        signal.tf2sos(*signal.iirpeak(3000, 40, fs=16_000)),
        np.array([[0.9, -1.8, 1, 1, -1.8, 0.9]]),
    ],
)
def test_the_right_filter_matches(run_check, sos, noise):
    check = run_check(sos, sos, noise=noise)
    assert check.matches and check.cause is None and not check.is_inverted, check.describe()


def test_noise_is_not_judged(run_check):
    check = run_check(SOS, SOS, noise=1e-4)
    assert check.is_judged.any() and not check.is_judged[check.response.frequencies_hz > 6000].any()


@pytest.mark.parametrize(
    ("running", "cause", "value"),
    [
        (SOS * np.array([[0.25] * 3 + [1] * 3, [1] * 6, [1] * 6]), Cause.GAIN, 0),
        (None, Cause.BYPASS, 0),
        (SOS * [0.5, 0.5, 0.5, 1, 0.5, 0.5], Cause.POST_SHIFT, 1),
        (SOS[[0, 2]], Cause.MISSING_STAGE, 2),
        (SOS[:1], Cause.STAGE_COUNT, 1),
    ],
)
def test_the_cause_is_named(run_check, running, cause, value):
    check = run_check(SOS, running)
    assert (check.matches, check.cause, check.cause_value) == (False, cause, value)
    assert check.describe()


def test_the_feedback_sign_is_named(run_check):
    sos = signal.butter(4, 3700, fs=16_000, output="sos")
    assert run_check(sos, sos * [1, 1, 1, 1, -1, -1]).cause is Cause.FEEDBACK_SIGN


@pytest.mark.parametrize("designed_rate_hz", [15_000, 44_100])
def test_another_sample_rate_is_found(simulate_device, designed_rate_hz):
    filter = Filter.from_sos(SOS, sample_rate_hz=designed_rate_hz)
    assert (
        check_measurement(analyze_capture(SWEEP, simulate_device(SWEEP, SOS)), filter).cause_value == 16_000
    )
    sweep = Sweep(sample_rate_hz=15_625, duration_s=2)
    check = check_measurement(analyze_capture(sweep, simulate_device(sweep, SOS)), filter)
    assert check.cause is Cause.SAMPLE_RATE and check.cause_value == pytest.approx(15_625, 1e-3)


def test_a_missing_allpass_section_is_found_by_its_phase(run_check):
    check = run_check(np.r_[SOS, [[0.9, -1.8, 1, 1, -1.8, 0.9]]], SOS)
    assert (check.cause, check.cause_value) == (Cause.MISSING_STAGE, 4)


def test_gain_and_polarity_can_be_ignored(run_check):
    check = run_check(SOS, np.r_[SOS, [[-0.7, 0, 0, 1, 0, 0]]], ignore_gain=True)
    assert check.matches and check.is_inverted
    assert check.offset_db == pytest.approx(20 * np.log10(0.7), abs=0.01)


def test_an_unrelated_filter_gets_no_cause(run_check):
    check = run_check(SOS, signal.butter(3, [300, 900], "bandpass", fs=16_000, output="sos"))
    assert not check.matches and check.cause is None


def test_a_range_outside_the_measurement_is_refused(run_check):
    with pytest.raises(SpecError) as error:
        run_check(SOS, SOS, range_hz=(9000, 10_000))
    assert error.value.field == "range_hz"
