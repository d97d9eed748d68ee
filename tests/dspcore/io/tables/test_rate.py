import numpy as np
import pytest

from dspcore.io.signal_file import are_rates_equal, find_matching_time_unit, open_signal_writer
from dspcore.io.tables.timing import Spacing, StepKind
from tests.dspcore.io.tables.dialects import format_rows


def format_times(times, pattern="{:.6f}", heading="time (s),x"):
    return "\n".join([heading, *(f"{pattern.format(time)},{n % 7}" for n, time in enumerate(times))])


@pytest.mark.parametrize("rate_hz", [0.2, 128, 360, 11_025, 44_100, 48_000, 2.5e6])
@pytest.mark.parametrize("pattern", ["{:.9f}", "{:.6g}", "{:.4e}"])
def test_rounded_times_give_the_rate_that_was_set(read, rate_hz, pattern):
    table = read(format_times(np.arange(2000) / rate_hz, pattern))
    assert table.sample_rate_hz == pytest.approx(rate_hz, rel=1e-4)
    assert are_rates_equal(table.sample_rate_hz, rate_hz, table.rate_tolerance)
    assert not are_rates_equal(table.sample_rate_hz, 1.01 * rate_hz, table.rate_tolerance)
    assert table.describe_warnings() == []


@pytest.mark.parametrize(("rate_hz", "pattern"), [(300, "{:.3f}"), (700, "{:.3f}"), (8000, "{:.3f}")])
def test_times_as_coarse_as_the_step_still_give_the_rate(read, rate_hz, pattern):
    table = read(format_times(np.arange(3000) / rate_hz, pattern))
    assert (table.sample_rate_hz, table.describe_warnings()) == (rate_hz, [])


@pytest.mark.parametrize(
    ("times", "kind", "largest_s", "line", "pauses", "dropouts"),
    [
        (np.delete(np.arange(500), range(200, 250)), StepKind.GAP, 0.51, 202, [200], []),
        (np.delete(np.arange(500), [300, 301]), StepKind.GAP, 0.03, 302, [], [300, 300]),
        (np.insert(np.arange(500), 100, 99), StepKind.SHORT, 0, 102, [], []),
        (np.r_[np.arange(300), np.arange(200)], StepKind.BACKWARD, 2.99, 302, [300], []),
        (np.arange(500) + 0.2 * (np.arange(500) % 5 == 3), StepKind.UNEVEN, 0.002, 5, [], []),
    ],
)
def test_irregular_steps_are_located_and_do_not_change_the_rate(
    read, times, kind, largest_s, line, pauses, dropouts
):
    table = read(format_times(0.000_001 + times / 100))
    assert table.sample_rate_hz == 100
    assert [key for key, steps in table.timing.irregular_steps.items() if steps.count] == [kind]
    tally = table.timing.irregular_steps[kind]
    assert (tally.largest, tally.first_line) == (pytest.approx(largest_s), line)
    assert (table.segmentation.pauses.tolist(), table.segmentation.dropouts.tolist()) == (pauses, dropouts)


@pytest.mark.parametrize("jitter_s", [0, 0.003])
def test_thousands_of_pauses_do_not_change_the_rate(read, rng, jitter_s):
    index = np.arange(40_000)
    table = read(format_times(1 + index / 100 + index // 20 * 7.003 + rng.uniform(0, jitter_s, len(index))))
    assert table.sample_rate_hz == 100
    assert np.array_equal(table.segmentation.pauses, index[20::20])


def test_rows_that_were_stamped_in_bursts_have_their_mean_rate(read, rng):
    count = np.arange(5000)
    table = read(format_times(count // 10 * 0.04 + count % 10 * 3e-5 + rng.uniform(0, 2e-5, len(count))))
    assert table.sample_rate_hz == 250
    assert table.timing.spacing is Spacing.JITTER and table.segmentation.is_contiguous


def test_segments_of_a_fast_capture_keep_the_rate_within_them(read):
    count = np.arange(5000)
    table = read(format_times(count // 50 * 0.04 + count % 50 * 1e-5))
    assert table.sample_rate_hz == 1e5
    assert len(table.segmentation.pauses) == 99


def test_a_stated_rate_replaces_times_that_a_spreadsheet_rounded_away(read):
    table = read("Sample Interval,8.00E-07\n,\nTIME,CH4\n" + format_rows("{t:.2E},{x}", 1.25e6, start_s=-4))
    assert table.sample_rate_hz == 1.25e6
    assert "stated" in table.notes[0]


def test_the_times_take_precedence_over_a_stated_rate_and_both_are_named(read):
    table = read("Sample Rate,1000000\nSecond,Volt\n" + format_rows("{t:.6f},{x}", 1e5))
    assert table.sample_rate_hz == 1e5
    assert "1 MHz" in table.notes[0] and "100 kHz" in table.notes[0]


def test_times_with_no_unit_are_seconds_and_the_fitting_unit_is_known(read):
    table = read(format_times(np.arange(0, 400, 4), "{}", "time,x"))
    assert (
        table.sample_rate_hz,
        find_matching_time_unit(table, 250),
        find_matching_time_unit(table, 300),
    ) == (
        0.25,
        "ms",
        None,
    )
    assert find_matching_time_unit(read(format_times(np.arange(0, 400, 4), "{}")), 250) is None


@pytest.mark.parametrize(
    "pattern", ["{when:%d/%m/%Y %H:%M}", "{when:%m/%d/%Y %I:%M %p}", "{when:%d-%b-%y %H:%M}"]
)
def test_either_order_of_day_and_month_runs_through_the_end_of_a_month(read, pattern):
    table = read("date,x\n" + format_rows(pattern + ",{x}", 1 / 7200))
    assert (table.sample_rate_hz, table.notes) == (pytest.approx(1 / 7200), [])


def test_jitter_gives_the_mean_rate_and_not_that_of_the_modal_step(read, rng):
    steps = rng.permutation(np.repeat([0.012, 0.032], [600, 400]))
    table = read(format_times(np.cumsum(steps + rng.uniform(-4e-4, 4e-4, 1000)) / 0.992))
    assert table.sample_rate_hz == pytest.approx(49.6, abs=0.05)
    assert table.timing.may_resample and not table.needs_resampling


def test_a_pause_does_not_lower_the_mean_rate(read, rng):
    times = np.cumsum(rng.uniform(0.005, 0.015, 4000))
    table = read(format_times(times + 30 * (times > 20)))
    assert table.sample_rate_hz == pytest.approx(100, rel=0.01)
    assert table.segmentation.pauses.tolist() == [np.argmax(times > 20)]


def test_a_stated_rate_is_preferred_when_the_times_agree_on_average(read):
    stamps = 1.7e12 + np.arange(3000) // 4 * 20.1
    table = read(format_times(stamps, "{:.0f}", "%Sample Rate = 200 Hz\nTimestamp,x"))
    assert (table.sample_rate_hz, table.rate_source) == (200, "stated in the file")


def test_of_several_stated_rates_the_times_choose_and_otherwise_all_are_named(read):
    header = "EMG sampling rate: 2000 Hz\nACC sampling rate: 100 Hz\n"
    assert read(header + "t,x\n" + format_rows("{t},{x}", 100)).notes == []
    assert "2 kHz, 100 Hz" in read(header + format_rows("{x}")).notes[0]


@pytest.mark.parametrize(
    ("step", "rate_hz"),
    [("0.000488", 2048), ("0.000039", 25_600), ("0.004", 250), ("0.0015", 2000 / 3), ("2.27E-5", 44_100)],
)
def test_a_stated_step_is_accurate_to_its_printed_digits(read, step, rate_hz):
    table = read(f"Delta_X\t{step}\n" + format_rows("{x}\t{y}"))
    assert table.sample_rate_hz == pytest.approx(rate_hz, rel=1e-12)
    assert not are_rates_equal(table.sample_rate_hz, 1.03 * rate_hz, table.rate_tolerance)


@pytest.mark.parametrize(
    "line", ["Baud rate: 9600", "FS: 10 V", "Notch at 50 Hz", "Heart rate 72", "Offset 3"]
)
def test_other_settings_are_not_sample_rate(read, line):
    assert read(f"{line}\n" + format_rows("{x}")).sample_rate_hz is None


@pytest.mark.parametrize(("step", "header"), [(4, "time (ms),x"), (37, "time,x,Time (s)")])
def test_a_stated_rate_survives_when_the_times_have_no_unit(read, tmp_path, step, header):
    table = read(format_times(np.arange(100) * step, "{}", "Sample rate: 250 Hz\ntime,x"))
    with open_signal_writer(tmp_path / "out.csv", like=table, sample_rate_hz=250, frames=100) as writer:
        writer.write(table.samples.read(0, 100))
    text = (tmp_path / "out.csv").read_text()
    assert (text.partition("\n")[0], read(text).sample_rate_hz) == (header, 250)
