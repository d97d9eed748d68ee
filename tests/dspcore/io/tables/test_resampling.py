import numpy as np
import pytest

from dspcore.errors import FileError
from dspcore.file_filter.signal_filter import resample_table
from dspcore.io.signal_file import open_signal_writer


def format_table(times, values, heading="time (s),x"):
    return "\n".join(
        [heading, *(f"{t!r},{x!r}" for t, x in zip(times.tolist(), values.tolist(), strict=True))]
    )


def resample_rows(table, rate_hz):
    with resample_table("table.csv", table, rate_hz) as even:
        return even.start_s + np.arange(even.frames) / rate_hz, even.samples.read(0, even.frames)[:, 0]


@pytest.mark.parametrize("rate_hz", [20, 100, 333])
def test_jittered_rows_give_the_signal_at_the_times_of_the_grid(read, rng, rate_hz):
    times = 7 + np.cumsum(rng.uniform(0.002, 0.018, 70_000))
    grid, values = resample_rows(read(format_table(times, np.sin(5 * times))), rate_hz)
    assert grid[0] == times[0] and 0 <= times[-1] - grid[-1] < 1 / rate_hz
    np.testing.assert_allclose(values[12:-12], np.sin(5 * grid[12:-12]), atol=1e-3)


def test_what_lies_above_the_new_nyquist_frequency_does_not_alias(read, rng):
    times = np.cumsum(rng.uniform(5e-5, 15e-5, 20_000))
    _, values = resample_rows(read(format_table(times, np.sin(2 * np.pi * 190 * times))), 200)
    assert np.abs(values[12:-12]).max() < 1e-3


@pytest.mark.parametrize(
    ("input_hz", "tone_hz"), [(1000, 50.5), (1000, 60), (120, 55), (256, 51), (102, 50.5)]
)
def test_a_tone_just_above_the_new_nyquist_frequency_is_removed(read, input_hz, tone_hz):
    times = np.arange(20 * input_hz) / input_hz
    passed = 1013 + np.sin(2 * np.pi * 31 * times)
    grid, values = resample_rows(read(format_table(times, passed + np.sin(2 * np.pi * tone_hz * times))), 100)
    np.testing.assert_allclose(values[150:-150], 1013 + np.sin(2 * np.pi * 31 * grid[150:-150]), 0, 2e-3)


def test_a_tone_in_jittered_rows_does_not_alias(read, rng):
    times = np.cumsum(rng.uniform(0.7, 1.3, 10_000)) / 500
    _, values = resample_rows(read(format_table(times, np.sin(2 * np.pi * 60 * times))), 100)
    assert np.abs(values[150:-150]).max() < 1e-4


def test_a_simulators_widely_varying_steps_do_not_make_the_interpolant_ring(read, rng):
    times = np.cumsum(np.tile(2.0 ** np.r_[0:12, 11:-1:-1], 20)) * 1e-5
    _, values = resample_rows(read(format_table(times, rng.uniform(-1, 1, len(times)))), 1000)
    assert np.abs(values).max() < 1.5


@pytest.mark.parametrize("rate_hz", [40, 100, 250])
def test_segments_are_resampled_apart_and_pauses_and_gaps_stay_empty(read, rate_hz):
    times = np.r_[np.arange(1000), 2000.3 + np.arange(1000)] / 100
    x = np.where((times > 3) & (times < 4), np.nan, 50 * (times > 15) + times)
    with resample_table("", read(format_table(times, x)), rate_hz) as table:
        grid = np.arange(table.frames) / rate_hz
        values = table.segmentation.fill_gaps(table.samples.read(0, table.frames), 0, np.nan)[:, 0]
    is_empty = ((grid > 3) & (grid < 4)) | ((grid > 9.99) & (grid < 20.003))
    np.testing.assert_allclose(values, np.where(is_empty, np.nan, 50 * (grid > 15) + grid), 0, 1e-4)


def test_copied_columns_hold_their_last_value(read, tmp_path):
    table = resample_table("", read("t (ms),x,note\n0,0.5,a\n25,3,b\n30,3.5,c\n"), 100)
    with (
        table,
        open_signal_writer(path := tmp_path / "out.csv", like=table, sample_rate_hz=100, frames=4) as writer,
    ):
        writer.write(table.samples.read(0, 4).round(9))
    assert path.read_text() == "Time (s),x,note\n0,0.5,a\n0.01,1.5,a\n0.02,2.5,a\n0.03,3.5,c\n"


@pytest.mark.parametrize(
    ("text", "rate_hz", "cause"),
    [
        ("x\n1.5\n2.5\n", 10, "no column of times"),
        ("time,x\n0,1.5\n1,2\n0.5,1\n2,3\n", 10, "back in time at row 4"),
        ("time,x\n0,1.5\n1,2\n2,1\n", 1e12, "would have 2,000,000,000,001 rows"),
        ("time,x\n0,1.5\n1,2\n2,1\n", 0.1, "would have 1 row"),
    ],
)
def test_what_cannot_be_resampled_is_rejected(read, text, rate_hz, cause):
    with pytest.raises(FileError, match=cause):
        resample_rows(read(text, time_column="time" if "time" in text else None), rate_hz)
