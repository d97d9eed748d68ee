"""Pauses, gaps and missing-data markers in tables. Expected values come from SciPy, a segment at a time."""

import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Arithmetic, Target
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.file_filter.files import FileFilter, FileReport
from dspcore.file_filter.signal_filter import ClippingError, FilterSettings
from dspcore.filters import Biquad
from dspcore.processing import sample_store
from dspcore.processing.ends import Ends

SOS = signal.butter(2, 10, fs=100, output="sos")
LOWPASS = Design.of(Imported(stages=(Biquad(*SOS[0, :3], *SOS[0, 4:]),)), sample_rate_hz=100)


@pytest.fixture
def filter_columns(tmp_path):
    def filter_columns(times, *columns, design=LOWPASS, **options):
        header = ",".join(["time (s)", *(f"x{index}" for index in range(len(columns)))])
        np.savetxt(
            tmp_path / "in.csv", np.column_stack([times, *columns]), "%.17g", ",", header=header, comments=""
        )
        job = FileFilter(design=design, overwrite=True, **options)
        job.run(tmp_path / "in.csv", tmp_path / "out.csv", FileReport())
        assert "nan" not in (tmp_path / "out.csv").read_text()
        return np.genfromtxt(tmp_path / "out.csv", delimiter=",", skip_header=1).T

    return filter_columns


def filter_steady(x):
    return signal.sosfilt(SOS, x, zi=signal.sosfilt_zi(SOS) * x[0])[0]


def filter_zero_phase(x):
    return signal.sosfiltfilt(SOS, np.pad(x, 500, "reflect"))[500:-500]


@pytest.mark.parametrize("block_samples", [32, 2**16])
@pytest.mark.parametrize("zero_phase", [False, True])
def test_each_segment_of_each_channel_is_filtered_by_itself(
    filter_columns, rng, monkeypatch, zero_phase, block_samples
):
    monkeypatch.setattr(sample_store, "BLOCK_SAMPLES", block_samples)
    index = np.arange(900)
    times, x = index / 100 + 55 * (index // 300), 1013 + rng.normal(size=(3, 900))
    x[0, 100:150] = x[0, 880:] = x[2, 598:601] = np.nan
    segments = [[(0, 100), (150, 300), (300, 600), (600, 880)], [(0, 300), (300, 600), (600, 900)]]
    segments.append([(0, 300), (300, 598), (601, 900)])
    expected = np.full_like(x, np.nan)
    for channel, spans in enumerate(segments):
        for start, stop in spans:
            reference = filter_zero_phase if zero_phase else filter_steady
            expected[channel, start:stop] = reference(x[channel, start:stop])
    output = filter_columns(times, *x, settings=FilterSettings(zero_phase=zero_phase, ends=Ends.EVEN))
    assert np.array_equal(output[0], times)
    np.testing.assert_allclose(output[1:], expected, 0, 1e-6)


@pytest.mark.parametrize("block_samples", [32, 2**16])
def test_a_short_dropout_is_interpolated_so_that_later_samples_keep_their_phase(
    filter_columns, rng, monkeypatch, block_samples
):
    monkeypatch.setattr(sample_store, "BLOCK_SAMPLES", block_samples)
    rows = np.delete(np.arange(500), [32, 100, 101, 102, 300])
    x = rng.normal(size=len(rows))
    expected = filter_steady(np.interp(np.arange(500), rows, x))[rows]
    np.testing.assert_allclose(filter_columns(rows / 100, x)[1], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("value", "level", "amplitude", "is_missing"),
    [
        (-9999, 20, 5, True),
        (-999.9, 1013, 5, True),
        (float(np.float32(-99.99)), 0, 1, True),
        (99999, 0, 100, True),
        (-32768, 0, 100, True),
        (999, 1013, 1, False),
        (-9999, 0, 8000, False),
        (-9998, 20, 5, False),
    ],
)
def test_a_sentinel_far_from_the_other_values_is_missing_data(
    filter_columns, value, level, amplitude, is_missing
):
    times = np.arange(400) / 100
    x = level + amplitude * np.sin(3 * times)
    x[50] = x[200:230] = value
    output = filter_columns(times, x)[1]
    if is_missing:
        x[50] = (x[49] + x[51]) / 2
        expected = np.r_[filter_steady(x[:200]), np.full(30, np.nan), filter_steady(x[230:])]
    else:
        expected = filter_steady(x)
    np.testing.assert_allclose(output, expected, atol=1e-8)


def test_a_table_beyond_fixed_point_full_scale_is_rejected_with_a_gain(filter_columns):
    times, design = np.arange(100) / 100, LOWPASS.with_target(Target(arithmetic=Arithmetic.Q31))
    with pytest.raises(ClippingError) as raised:
        filter_columns(times, 9.9 * np.cos(times), design=design)
    assert raised.value.gain_db == -20
    output = filter_columns(times, 9.9 * np.cos(times), design=design, settings=FilterSettings(gain_db=-20))
    np.testing.assert_allclose(output[1], filter_steady(0.99 * np.cos(times)), atol=1e-6)


def test_a_filter_with_no_steady_state_starts_a_table_from_rest(filter_columns, rng):
    integrator, x = (
        Design.of(Imported(stages=(Biquad(1, 0, 0, -1),)), sample_rate_hz=100),
        rng.normal(size=50),
    )
    np.testing.assert_allclose(filter_columns(np.arange(50) / 100, x, design=integrator)[1], np.cumsum(x))


def test_the_filter_runs_before_the_rate_is_lowered(filter_columns):
    times = np.arange(3000) / 100
    x = np.sin(2 * np.pi * times) + np.sin(2 * np.pi * 12 * times)
    output = filter_columns(times, x, output_rate_hz=20)
    np.testing.assert_allclose(output[0], times[::5])
    expected = filter_steady(np.sin(2 * np.pi * times))[::5]
    np.testing.assert_allclose(output[1, 150:-150], expected[150:-150], atol=1e-5)


@pytest.mark.parametrize("steps", ["uniform", "bursts"])
def test_a_tone_in_very_uneven_rows_does_not_alias(filter_columns, rng, steps):
    """The steps vary by a factor of about 100, and the longest is a fifth of the tone's period."""
    steps = rng.uniform(0.01, 1, 8000) if steps == "uniform" else rng.permuted(np.tile([0.01, 0.9, 1], 2700))
    times, unity = np.cumsum(steps) / 300, Design.of(Imported(stages=(Biquad(1),)), sample_rate_hz=100)
    samples = np.sin(2 * np.pi * 7 * times) + np.sin(2 * np.pi * 60 * times)
    grid, output = filter_columns(times, samples, design=unity, resample=True)[:, 150:-150]
    np.testing.assert_allclose(output, np.sin(2 * np.pi * 7 * grid), atol=10 ** (-85 / 20))


def test_a_square_wave_in_very_uneven_rows_is_not_smoothed(filter_columns, rng):
    times = np.cumsum(rng.uniform(0.01, 1, 2000)) / 5
    unity = Design.of(Imported(stages=(Biquad(1),)), sample_rate_hz=100)
    output = filter_columns(times, np.sign(np.sin(times)) + times / 1e4, design=unity, resample=True)[1]
    assert np.abs(output).max() < 1.03


def test_a_gap_does_not_leak_its_unfiltered_level_into_a_resampled_result(filter_columns):
    times = np.arange(2000) / 100
    x = np.where((times > 5) & (times < 10), np.nan, 1013.0)
    halver = Design.of(Imported(stages=(Biquad(0.5),)), sample_rate_hz=100)
    output = filter_columns(times, x, design=halver, output_rate_hz=20)
    np.testing.assert_allclose(output[1], x[::5] / 2)
