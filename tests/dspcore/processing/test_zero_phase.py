import numpy as np
import pytest
from scipy import signal

from dspcore.errors import CancelledError, SpecError
from dspcore.filters import Biquad, DelayLine, Fir
from dspcore.filters.filter import Filter
from dspcore.processing.zero_phase import (
    compute_extension_samples,
    filter_zero_phase,
    generate_zero_phase_blocks,
)
from dspcore.special.cleanup import HumRemover

SOS = signal.ellip(6, 1, 60, 0.1, output="sos")


def make_filter(sos):
    return Filter(1000, tuple(map(Biquad.from_row, sos.tolist())))


LOWPASS = make_filter(SOS)


@pytest.mark.parametrize("ends", ["odd", "even"])
def test_output_matches_scipy_with_long_padding(rng, ends):
    x = rng.normal(size=(150_000, 2))
    expected = signal.sosfiltfilt(SOS, x, axis=0, padtype=ends, padlen=20_000)
    np.testing.assert_allclose(filter_zero_phase(LOWPASS, x, ends=ends), expected, atol=1e-8)


@pytest.mark.parametrize("filter", [LOWPASS, Filter(1000, (DelayLine(delay_samples=40, feedback=0.6),))])
def test_the_response_is_the_squared_magnitude_with_no_phase(filter):
    impulse = np.roll(np.eye(1, 8192)[0], 4096)
    response = np.fft.rfft(np.roll(filter_zero_phase(filter, impulse), -4096))
    np.testing.assert_allclose(response, np.abs(filter.response(np.fft.rfftfreq(8192, 1e-3))) ** 2, atol=1e-9)


@pytest.mark.parametrize("length", [1, 2, 3, 7, 50, 5000])
def test_a_lowpass_preserves_a_linear_trend_of_any_length(length):
    line = 1e4 + 0.5 * np.arange(length)
    smooth = make_filter(signal.butter(4, 0.01, output="sos"))
    np.testing.assert_allclose(filter_zero_phase(smooth, line), line, rtol=1e-9)
    highpass = make_filter(signal.butter(2, 0.001, "high", output="sos"))
    np.testing.assert_allclose(filter_zero_phase(highpass, line), 0, atol=1e-5)


@pytest.mark.parametrize("length", [2, 9, 300])
def test_reversing_the_input_reverses_the_output(rng, length):
    x = rng.normal(size=length)
    np.testing.assert_allclose(
        filter_zero_phase(LOWPASS, x[::-1]), filter_zero_phase(LOWPASS, x)[::-1], atol=1e-8
    )


@pytest.mark.parametrize(("rate_hz", "mains_hz"), [(360, 50), (1000, 59.93), (44_100, 50)])
def test_periodic_padding_removes_hum_at_the_ends(rate_hz, mains_hz):
    time = np.arange(3 * rate_hz + 3) / rate_hz
    expected = 5 + time + np.sin(2 * np.pi * 0.7 * time)
    x = expected + np.cos(2 * np.pi * mains_hz * time) + np.sin(6 * np.pi * mains_hz * time + 1)
    notches = HumRemover(frequency_hz=mains_hz, harmonics=3).design(rate_hz)
    # 30 dB below the hum. A lag of whole samples cannot be exact at every rate.
    assert np.abs(filter_zero_phase(notches, x, ends="periodic") - expected).max() < 0.06
    assert np.abs(filter_zero_phase(notches, x, ends="odd") - expected).max() > 1


@pytest.mark.parametrize("length", [1, 2, 30, 61, 700])
def test_periodic_ends_keep_a_line_of_any_length(length):
    line, notch = np.arange(length) + 9.0, HumRemover(harmonics=1).design(1000)
    np.testing.assert_allclose(filter_zero_phase(notch, line, ends="periodic"), line, atol=1e-6)


def test_output_is_independent_of_block_boundaries(rng):
    x = rng.normal(size=(1000, 3))
    blocks = generate_zero_phase_blocks(LOWPASS, np.split(x, [0, 1, 400, 400]), frames=1000, channels=3)
    assert np.array_equal(np.concatenate(list(blocks)), filter_zero_phase(LOWPASS, x))


def test_progress_is_monotonic_and_can_cancel(rng):
    x, fractions = rng.normal(size=(200_000, 1)), []
    list(generate_zero_phase_blocks(LOWPASS, [x], frames=len(x), channels=1, progress=fractions.append))
    assert fractions == sorted(fractions) and fractions[-1] == 1

    def cancel(fraction):
        if fraction > 0.5:
            raise CancelledError

    with pytest.raises(CancelledError):
        next(generate_zero_phase_blocks(LOWPASS, [x], frames=len(x), channels=1, progress=cancel))


@pytest.mark.parametrize(
    ("pole", "cause"), [(1.01, "unstable"), (1, "marginally stable"), (1 - 1e-9, "3.4e.07")]
)
def test_a_filter_that_does_not_settle_is_rejected(pole, cause):
    with pytest.raises(SpecError, match=cause, check=lambda error: error.field == "zero_phase"):
        compute_extension_samples(Filter(1000, (Biquad(1, 0, 0, -pole),)))


def test_nan_is_rejected():
    with pytest.raises(SpecError, check=lambda error: error.field == "samples"):
        filter_zero_phase(LOWPASS, [1, np.nan, 2])


def make_hum(time, rng):
    return sum(np.sin(2 * np.pi * (hertz * time + rng.random())) / 3 for hertz in (50.03, 150.09))


def make_sine(time, rng, hertz):
    return np.sin(2 * np.pi * (hertz * time + rng.random()))


DRIFT_SOS = signal.butter(2, 0.5, "high", fs=1000, output="sos")
HUM_SOS = HumRemover(harmonics=3).design(1000).sos
SMOOTHING_SOS = signal.butter(4, 8, fs=1000, output="sos")


@pytest.mark.parametrize(
    ("sos", "make"),
    [
        (DRIFT_SOS, lambda t, rng: make_sine(t, rng, 220) * (1 + make_sine(t, rng, 0.8) / 2)),
        (HUM_SOS, lambda t, rng: make_hum(t, rng) + make_sine(t, rng, 1.1)),
        (np.r_[DRIFT_SOS, HUM_SOS], lambda t, rng: 3 + make_hum(t, rng) + make_sine(t, rng, 0.07)),
        (SMOOTHING_SOS, lambda t, rng: make_sine(t, rng, 1.3)),
        (SMOOTHING_SOS, lambda t, rng: make_sine(t, rng, 0.9) + rng.normal(size=len(t)) / 2),
    ],
    ids=["loud start", "hum", "hum and drift", "smooth", "noisy"],
)
def test_automatic_padding_is_more_accurate_than_either_reflection(rng, sos, make):
    time, cut = np.arange(28_000) / 1000, slice(10_000, 18_000)
    x = np.column_stack([make(time, rng) + 0.002 * rng.normal(size=len(time)) for _ in range(8)])
    expected = signal.sosfiltfilt(sos, x, axis=0)[cut]
    errors = {
        ends: np.std(filter_zero_phase(make_filter(sos), x[cut], ends=ends) - expected)
        for ends in ("auto", "odd", "even")
    }
    assert errors["auto"] < min(errors["odd"], errors["even"])


def test_a_loud_start_leaves_no_offset_under_a_slow_highpass():
    x = 0.8 * np.cos(2 * np.pi * 440 / 48_000 * np.arange(96_000))
    highpass = Filter.from_sos(signal.butter(2, 0.5, "high", fs=48_000, output="sos"), sample_rate_hz=48_000)
    assert abs(filter_zero_phase(highpass, x, ends="odd")[:4800].mean()) > 0.1
    assert abs(filter_zero_phase(highpass, x, ends="auto")[:4800].mean()) < 1e-4


@pytest.mark.parametrize("length", [1, 2, 3, 7, 50, 5000])
@pytest.mark.parametrize("scale", [0, 1e-90, 1, 1e90])
def test_automatic_ends_keep_a_line_of_any_length_and_size(length, scale):
    line = scale * (1e4 + 0.5 * np.arange(length))
    np.testing.assert_allclose(
        filter_zero_phase(make_filter(SMOOTHING_SOS), line, ends="auto"), line, rtol=1e-8
    )


@pytest.mark.parametrize("count", [5, 801])
@pytest.mark.parametrize("ends", ["odd", "even"])
def test_an_fir_stage_matches_scipy_including_the_ends(rng, count, ends):
    taps, x = rng.normal(size=count) / count, 3 + rng.normal(size=(3000, 2))
    expected = signal.filtfilt(taps, 1, x, axis=0, padtype=ends, padlen=2500)
    fir = Filter(1000, (Fir(tuple(taps.tolist())),))
    np.testing.assert_allclose(filter_zero_phase(fir, x, ends=ends), expected, atol=1e-12)


@pytest.mark.parametrize("ends", ["periodic", "auto"])
def test_fir_and_iir_stages_mix_with_any_ends(rng, ends):
    taps, x = signal.firwin(201, 0.05), rng.normal(size=9000)
    mixed = Filter(1000, (*LOWPASS.stages, Fir(tuple(taps.tolist()))))
    expected = signal.filtfilt(taps, 1, signal.sosfiltfilt(SOS, x))
    np.testing.assert_allclose(
        filter_zero_phase(mixed, x, ends=ends)[3000:-3000], expected[3000:-3000], atol=1e-8
    )


def test_only_a_transposed_array_is_rejected():
    short = Filter(1000, (Biquad(0.5, 0.5),))
    np.testing.assert_allclose(filter_zero_phase(short, np.ones((80, 70))), 1)
    with pytest.raises(SpecError) as raised:
        filter_zero_phase(short, np.ones((2, 4000)))
    assert raised.value.field == "samples"


def test_default_padding_removes_a_nyquist_tone_at_the_ends():
    """Odd reflection leaves an error of 3, the tone's amplitude."""
    times = np.arange(400) / 1.4
    expected = np.sin(2 * np.pi * 0.03 * times)
    bandpass = make_filter(signal.butter(2, [0.01, 0.1], "bandpass", fs=1.4, output="sos"))
    samples = expected + 3 * np.cos(np.pi * times)
    np.testing.assert_allclose(filter_zero_phase(bandpass, samples), expected, atol=5e-4)
    np.testing.assert_allclose(bandpass.apply(samples, zero_phase=True), expected, atol=5e-4)


@pytest.mark.parametrize("length", [8, 25, 50, 80, 300])
def test_automatic_ends_are_as_accurate_as_odd_reflection_on_short_signals(rng, length):
    time, cut = np.arange(-3000, 3000 + length) / 1000, slice(3000, -3000)
    signals = [make_sine(time, rng, hertz) for hertz in (1, 4, 20)]
    signals += [signals[0] + rng.normal(size=len(time)) / 4, 1.0 * (time > length / 3000), (10 * time) ** 2]
    x = np.column_stack(signals)
    for sos in (SMOOTHING_SOS, HUM_SOS, signal.butter(2, 5, "high", fs=1000, output="sos")):
        expected = signal.sosfiltfilt(sos, x, axis=0)[cut]
        auto_error, odd_error = (
            np.linalg.norm(filter_zero_phase(make_filter(sos), x[cut], ends=ends) - expected)
            for ends in ("auto", "odd")
        )
        assert auto_error <= 1.2 * odd_error


@pytest.mark.parametrize("level", [0.0, 0.25])
def test_a_constant_signal_passes_a_gain_that_needs_no_extension(level):
    gain = make_filter(np.array([[0.5, 0, 0, 1, 0, 0]]))
    assert gain.apply(np.full(5000, level), zero_phase=True) == pytest.approx(0.25 * level)


@pytest.mark.parametrize("ends", ["auto", "odd", "even", "periodic"])
@pytest.mark.parametrize("length", [2, 70, 900])
@pytest.mark.parametrize(
    "sos",
    [
        DRIFT_SOS,
        np.r_[HUM_SOS, SMOOTHING_SOS],
        signal.ellip(4, 1, 60, [1, 40], "band", fs=1000, output="sos"),
    ],
)
def test_the_closed_form_equals_filtering_the_padding(rng, monkeypatch, sos, length, ends):
    time, filter = np.arange(length) / 1000, make_filter(sos)
    signals = [make_hum(time, rng), 50 + 3 * time, make_sine(time, rng, 1.3), np.zeros(length)]
    x = np.column_stack(signals) + 0.01 * rng.normal(size=(length, 4))
    outputs = []
    for threshold in (0, np.inf):
        monkeypatch.setattr("dspcore.processing.zero_phase._MIN_CLOSED_FORM_SAMPLES", threshold)
        outputs.append(filter_zero_phase(filter, x, ends=ends))
    assert not np.array_equal(*outputs)
    np.testing.assert_allclose(*outputs, atol=1e-7)


def test_a_channel_is_independent_of_the_others(rng):
    time, filter = np.arange(700) / 1000, make_filter(DRIFT_SOS)
    x = np.column_stack([make_hum(time, rng), rng.normal(size=700), np.zeros(700), 1e9 * time**2])
    x += [0.01, 0, 0, 1e6] * rng.normal(size=x.shape)
    for samples, output in zip(x.T, filter_zero_phase(filter, x).T, strict=True):
        np.testing.assert_allclose(output, filter_zero_phase(filter, samples), atol=1e-7 * samples.max())


def test_many_channels_that_are_shorter_than_an_fir_stage(rng):
    filter, x = Filter(1000, (Fir(rng.normal(size=60)),)), rng.normal(size=(9, 300))
    output = np.concatenate(list(generate_zero_phase_blocks(filter, [x], frames=9, channels=300)))
    np.testing.assert_allclose(output[:, 0], filter_zero_phase(filter, x[:, 0]), atol=1e-10)
