"""Expected responses are SciPy's `freqz_sos`, and expected harmonics follow from trigonometric identities."""

import numpy as np
import pytest
from scipy import signal

from dspcore import SpecError
from dspcore.curves import ResponseCurve
from dspcore.measurement import CaptureError, CaptureFault, Sweep, analyze_capture

SWEEP = Sweep(sample_rate_hz=16_000, duration_s=2)
SYSTEMS = {
    "wire": np.array([[1.0, 0, 0, 1, 0, 0]]),
    "inverter": np.array([[-0.5, 0, 0, 1, 0, 0]]),
    "elliptic": signal.ellip(8, 1, 70, 900, fs=16_000, output="sos"),
    "highpass": signal.butter(4, 60, "highpass", fs=16_000, output="sos"),
    "subwoofer": signal.butter(4, [30, 120], "bandpass", fs=16_000, output="sos"),
    "narrow": signal.butter(2, [2950, 3050], "bandpass", fs=16_000, output="sos"),
}


def compute_response(sos, response):
    return signal.freqz_sos(sos, response.frequencies_hz, fs=16_000)[1]


@pytest.mark.parametrize("ppm", [-100, 0, 100])
@pytest.mark.parametrize("name", SYSTEMS)
def test_magnitude_and_phase_are_the_systems(simulate_device, name, ppm):
    measurement = analyze_capture(SWEEP, simulate_device(SWEEP, SYSTEMS[name], ppm=ppm))
    response = measurement.sample_response()
    expected = compute_response(SYSTEMS[name], response)
    compared = (
        (np.abs(expected) > 10**-1.5) & (response.frequencies_hz > 20) & (response.frequencies_hz < 7000)
    )
    assert response.is_reliable[compared].all()
    assert np.abs(response.gain_db - 20 * np.log10(np.abs(expected)))[compared].max() < 0.1
    assert measurement.clock_error_ppm == pytest.approx(ppm, abs=1)
    phases = np.unwrap(np.radians(response.phase_degrees[compared]) - np.angle(expected[compared]))
    line = np.polynomial.Polynomial.fit(response.frequencies_hz[compared], phases, 1)
    assert np.abs(phases - line(response.frequencies_hz[compared])).max() < np.radians(1)


@pytest.mark.parametrize("rate_hz", [8000, 44_100])
def test_the_capture_may_have_another_rate(simulate_device, rate_hz):
    capture = simulate_device(SWEEP, ppm=60, rate_hz=rate_hz)
    response = analyze_capture(SWEEP, capture, sample_rate_hz=rate_hz).sample_response()
    compared = response.frequencies_hz < 0.44 * min(rate_hz, 16_000)
    assert np.abs(response.gain_db[compared]).max() < 0.05
    assert np.abs(response.phase_degrees[compared]).max() < 1


def test_harmonics_are_those_of_a_polynomial(simulate_device):
    amplitude = 10 ** (SWEEP.level_dbfs / 20)
    capture = simulate_device(SWEEP, distort=lambda x: x + 0.1 * x**2 + 0.2 * x**3, ppm=30)
    response = analyze_capture(SWEEP, capture).sample_response()
    compared = (response.frequencies_hz > 100) & (response.frequencies_hz < 2000)
    expected = np.array([0.1 * amplitude / 2, 0.2 * amplitude**2 / 4]) / (1 + 0.15 * amplitude**2)
    assert np.abs(response.harmonics_db[:2, compared].T - 20 * np.log10(expected)).max() < 0.2
    assert np.median(response.distortion_percent[compared]) == pytest.approx(100 * np.hypot(*expected), 0.02)
    assert np.isnan(response.harmonics_db[0, response.frequencies_hz > 4000]).all()


def test_a_reference_removes_the_sound_card_and_gives_the_delay(simulate_device):
    card = signal.butter(1, [40, 5000], "bandpass", fs=16_000, output="sos") * [0.7, 0.7, 0.7, 1, 1, 1]
    reference = simulate_device(SWEEP, card, ppm=50)
    capture = simulate_device(SWEEP, np.r_[card, SYSTEMS["elliptic"]], ppm=50, latency=3037, seed=1)
    measurement = analyze_capture(SWEEP, capture, reference=reference)
    response = measurement.sample_response()
    expected = compute_response(SYSTEMS["elliptic"], response)
    expected *= np.exp(-2j * np.pi * response.frequencies_hz * 37 / 16_000)
    measured = 10 ** (response.gain_db / 20) * np.exp(1j * np.radians(response.phase_degrees))
    assert np.abs(measured - expected)[response.frequencies_hz > 20].max() < 0.01
    assert abs(np.abs(measurement.impulse_response).argmax() - measurement.peak_index) <= 2


def test_calibration_is_subtracted(simulate_device):
    microphone = ResponseCurve(frequencies_hz=(100, 1000), gains_db=(-2, 3))
    response = analyze_capture(SWEEP, simulate_device(SWEEP), calibration=microphone).sample_response()
    assert np.abs(response.gain_db + microphone.gain_db(response.frequencies_hz)).max() < 0.02


def test_a_window_or_smoothing_removes_an_echos_comb(simulate_device):
    capture = simulate_device(SWEEP, distort=lambda x: x + 0.5 * np.roll(x, 320))
    whole, gated = (analyze_capture(SWEEP, capture, window_s=window_s) for window_s in (None, 0.015))
    assert np.ptp(whole.sample_response().gain_db) == pytest.approx(20 * np.log10(3), abs=0.05)
    assert whole.impulse_response[whole.peak_index + 320] == pytest.approx(0.5, abs=0.02)
    assert gated.range_hz[0] == pytest.approx(1 / 0.015)
    assert np.abs(gated.sample_response().gain_db).max() < 0.2
    smoothed = whole.sample_response(1)
    assert np.abs(smoothed.gain_db[smoothed.frequencies_hz > 1000] - 10 * np.log10(1.25)).max() < 0.1


def test_the_noise_estimate_bounds_the_error_and_falls_with_repeats(simulate_device):
    noise_db = []
    for repeats in (2, 8):
        sweep = Sweep(sample_rate_hz=16_000, duration_s=1, repeats=repeats)
        response = analyze_capture(
            sweep, simulate_device(sweep, SYSTEMS["elliptic"], noise=3e-3)
        ).sample_response()
        errors = np.abs(
            10 ** (response.gain_db / 20) - np.abs(compute_response(SYSTEMS["elliptic"], response))
        )
        assert np.all(errors < 4 * 10 ** (response.noise_db / 20) + 2e-3)
        assert not response.is_reliable[response.frequencies_hz > 1500].any()
        assert response.list_noisy_ranges()[-1][1] == response.frequencies_hz[-1]
        noise_db.append(np.median(response.noise_db[response.frequencies_hz > 1500]))
    assert noise_db[0] - noise_db[1] == pytest.approx(6, abs=2)


def test_hum_counts_as_noise(simulate_device):
    capture = simulate_device(SWEEP)
    capture += 0.02 * np.sin(2 * np.pi * 50 / 16_000 * np.arange(len(capture))) + 0.1
    response = analyze_capture(SWEEP, capture).sample_response()
    assert np.abs(response.gain_db[response.is_reliable]).max() < 1.3
    assert np.abs(response.gain_db[response.frequencies_hz > 100]).max() < 0.02


FAULTS = [
    (CaptureFault.SILENT, lambda x: 0 * x),
    (CaptureFault.SILENT, lambda x: x[:0]),
    (CaptureFault.CLIPPED, lambda x: np.clip(4.1 * x, -1, 1)),
    (CaptureFault.CLIPPED, lambda x: np.clip(x, -0.15, 0.15)),
    (CaptureFault.TRUNCATED, lambda x: x[:100]),
    (CaptureFault.TRUNCATED, lambda x: x[:30_000]),
    (CaptureFault.TRUNCATED, lambda x: x[:-12_000]),
    (CaptureFault.TRUNCATED, lambda x: np.r_[x[15_000:], np.zeros(50_000)]),
    (CaptureFault.SPEED, lambda x: signal.resample_poly(x, 160, 147)),
    (CaptureFault.SPEED, lambda x: Sweep(sample_rate_hz=16_000, duration_s=3).generate()),
    (CaptureFault.MISMATCH, lambda x: np.random.default_rng(0).normal(0, 0.1, len(x))),
    (CaptureFault.MISMATCH, lambda x: 0.3 * np.sin(np.pi / 8 * np.arange(len(x)))),
    (CaptureFault.MISMATCH, lambda x: Sweep(sample_rate_hz=16_000, duration_s=2, start_hz=300).generate()),
    (CaptureFault.DROPOUT, lambda x: np.delete(x, np.s_[25_000:25_032])),
    (CaptureFault.DROPOUT, lambda x: np.delete(x, np.s_[65_000:65_512])),
]


@pytest.mark.parametrize(("fault", "damage"), FAULTS)
def test_a_bad_capture_is_refused_with_its_cause(simulate_device, fault, damage):
    with pytest.raises(CaptureError) as error:
        analyze_capture(SWEEP, damage(simulate_device(SWEEP)))
    assert (error.value.fault, error.value.field) == (fault, "capture")


@pytest.mark.parametrize(
    "options",
    [{"duration_s": 1e9}, {"duration_s": 0.01}, {"repeats": 1}, {"level_dbfs": 0}, {"start_hz": 20_000}],
)
def test_a_sweep_out_of_range_is_refused(options):
    with pytest.raises(SpecError) as error:
        Sweep(**options)
    assert [error.value.field] == list(options)
