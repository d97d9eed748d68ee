import numpy as np
import pytest

from dspcore.io.errors import ErrorCode
from dspcore.io.signal_file import open_signal_writer
from tests.dspcore.io.errors import expect_error

N = np.arange(1000)
NOISE = np.random.default_rng(3).normal(size=len(N)).round(4)
PULSES = np.where(N % 100 == 50, 1, 0)
CONDITIONS = np.array([2, 1, 3, 1, 2])[N // 200]
SLOW_WAVE = np.sin(N / 90)


def format_table(heading, *columns):
    rows = (
        ",".join("" if cell != cell else repr(cell) for cell in row) for row in zip(*columns, strict=True)
    )
    return "\n".join([heading, *rows])


def read_role(read, name, values):
    text = format_table(f"Time (s),Force,{name}", (N / 100).tolist(), NOISE.tolist(), values.tolist())
    return read(text).columns[2].role


@pytest.mark.parametrize(
    ("name", "values", "role"),
    [
        ("a", N + 70, "counter"),
        ("a", N // 24, "counter"),
        ("a", N % 16, "counter"),
        ("a", N * 2 % 200, "counter"),
        ("a", np.delete(np.arange(1010) % 256, range(300, 310)), "counter"),
        ("PacketCounter", np.cumsum(1 + (NOISE > 0)), "counter"),
        ("a", 1.7e9 + N / 100, "second clock"),
        ("a", 5000.5 + N * 10 + NOISE, "second clock"),
        ("", 3.1 + N * 0.37, "second clock"),
        ("uptime", N * 10 + (NOISE > 0), "second clock"),
        ("a", 1 * (NOISE > 0), "digital"),
        ("a", 5 * (NOISE > 0), "digital"),
        ("a", 3.3 * (NOISE > 0), "digital"),
        ("Event marker", NOISE.astype(int), "codes"),
        ("a", CONDITIONS, "codes"),
        ("a", 0.37 * CONDITIONS - 5, "codes"),
        ("a (uV)", 0.0223 * (PULSES + 0.5), "digital"),
        ("a (uV)", 0.0223 * (PULSES * (N // 7 % 13 + 1) + 65_280), "codes"),
        ("Status (uV)", 0.0223 * (N // 500 + 65_280), "digital"),
        ("a", np.full(len(N), 5), "constant"),
        ("a (V)", np.full(len(N), 3.3), "constant"),
        # The values fit both a code and a signal.
        ("a", N // 500, "stepwise"),
        ("a", 1 + N // 100 % 2, "stepwise"),
        ("a", np.searchsorted([70, 300, 380, 900], N) + 1, "stepwise"),
        ("a (uV)", 0.0223 * (PULSES + 65_280), "stepwise"),
        ("a", np.full(len(N), np.nan), "mostly empty"),
        ("mean", np.where(N == 0, 3.2, np.nan), "mostly empty"),
        # These only resemble the others.
        ("Counts", (NOISE * 300).astype(int), "signal"),
        ("Sample", (NOISE * 300).astype(int), "signal"),
        ("Trigger (V)", NOISE, "signal"),
        ("Reaction time (ms)", 300 + NOISE, "signal"),
        ("Speed (meters/second)", N**1.01, "signal"),
        ("Extension (mm)", N / 100, "signal"),
        ("Oven", (80 - 60 * np.exp(-N / 400)).astype(int), "signal"),
        ("a", 511 + (NOISE > 0), "signal"),
        ("a", np.where(N // 50 % 2, 100, -100), "signal"),
        ("Id (mA)", 200 + (NOISE * 12).astype(int), "signal"),
        ("Id", NOISE.astype(int), "signal"),
        ("State", (NOISE * 300).astype(int), "signal"),
        ("a", np.rint(21 + 2 * SLOW_WAVE), "signal"),
        ("a", np.rint(42 + 3 * SLOW_WAVE + NOISE / 9) / 2, "signal"),
        ("a", np.rint(3 * SLOW_WAVE), "signal"),
        ("State of charge", 80 - (N / 60) ** 1.1 // 1, "signal"),
        ("Wind (m/s)", np.rint(2 + 2 * SLOW_WAVE), "signal"),
        ("Oven (°C)", 20 + N // 100, "signal"),
        ("a", np.repeat(NOISE[:100], 10), "signal"),
        ("a", np.repeat(NOISE[:10], 100), "signal"),
        ("a", np.where(N > 950, NOISE, 0), "signal"),
        ("a", np.where(N > 980, N - 980, N % 15 == 0), "signal"),
        ("a", 2.5 * (N // 500), "signal"),
        ("Input (V)", 5 * (N // 50 % 2), "signal"),
        ("a", np.sign(SLOW_WAVE), "signal"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_role_follows_from_the_values_as_well_as_the_name(read, name, values, role):
    assert read_role(read, name, values) == role


@pytest.mark.parametrize("name", ["Frame", "x", "k", "", "Time index"])
def test_a_counter_is_never_parsed_as_seconds(read, name):
    table = read(format_table(f"{name},Force", N.tolist(), NOISE.tolist()))
    assert (table.sample_rate_hz, table.channels) == (None, 1)


@pytest.mark.parametrize("early", [0, np.nan])
def test_a_channel_that_starts_late_is_a_signal(read, early):
    late = np.where(np.arange(40_000) < 30_000, early, np.resize(NOISE, 40_000))
    table = read(format_table("a,b", np.resize(NOISE, 40_000).tolist(), late.tolist()))
    assert np.array_equal(table.samples.read(30_000, 40_000)[:, 1], late[30_000:])


def test_a_column_that_may_be_codes_or_a_signal_is_copied_with_a_warning(read):
    table = read(format_table("x,gate,pulse", NOISE.tolist(), (N // 500).tolist(), PULSES.tolist()))
    assert table.describe_signals() == "'x'"
    assert len(table.notes) == 1 and "'gate'" in table.notes[0] and "'pulse'" not in table.notes[0]


def test_roles_do_not_depend_on_the_first_rows(read):
    index = np.arange(40_000)
    late = np.where(index < 30_000, 0, np.resize(NOISE, 40_000))
    gate = 3.3 * (np.searchsorted([10_000, 25_000, 26_000, 31_000, 39_000], index) % 2)
    table = read(format_table("subject,gate,late", [17] * 40_000, gate.tolist(), late.tolist()))
    assert [column.role for column in table.columns] == ["constant", "digital", "signal"]


@pytest.mark.parametrize(
    ("times", "keys", "values"),
    [
        (N // 2 / 100, np.array(["A", "B"])[N % 2], 10 * (N % 2) + NOISE / 50),
        (N // 2 / 100, np.array(["A", "B"])[N % 2], NOISE),
        (N // 3 / 100, N % 3 + 1, NOISE),
        (N / 100, np.where(NOISE > 0, "ACC", "GYR"), np.where(NOISE > 0, 9.8, 0) + NOISE[::-1] / 50),
        (N / 100, np.where(N % 20, "ACC", "BARO"), np.where(N % 20, 0, 1013) + NOISE),
        (N // 2 / 100, 0 * N, 10 * (N % 2) + NOISE / 50),
    ],
    ids=["different levels", "similar levels", "numbered sensors", "separate times", "two rates", "no key"],
)
def test_interleaved_sensors_are_rejected(read, times, keys, values):
    with expect_error(ErrorCode.INTERLEAVED):
        read(format_table("Time (s),Sensor,Value", times.tolist(), keys.tolist(), values.tolist()))


@pytest.mark.parametrize(
    ("times", "keys", "values"),
    [
        (N / 100, np.where(NOISE > 0, "high", "low"), NOISE),
        (N // 4, N % 4, SLOW_WAVE + NOISE / 1000),
        (N / 100, N % 4, np.sin(N * np.pi / 2).round(3)),
        (N / 100, 1 * (NOISE > 0), 5 * (NOISE > 0) + NOISE[::-1] / 50),
    ],
    ids=[
        "a label of the value",
        "an index within each second",
        "a tone at the counter's period",
        "data bits",
    ],
)
def test_a_cycling_column_alone_is_not_interleaving(read, times, keys, values):
    table = read(format_table("Time (s),Key,Value", times.tolist(), keys.tolist(), values.tolist()))
    assert table.describe_signals() == "'Value'"


@pytest.mark.parametrize("has_times", [False, True])
def test_channels_in_rows_are_rejected_and_a_short_wide_table_is_read(read, rng, has_times):
    def format_matrix(matrix):
        return format_table("", *matrix.T.round(4).tolist())

    def make_channels(channel_count, frames):
        walks = rng.normal(size=(channel_count, 1)) * 100 + rng.normal(size=(channel_count, frames)).cumsum(1)
        return np.vstack([np.arange(frames) / 100, walks]) if has_times else walks

    with expect_error(ErrorCode.CHANNELS_IN_ROWS):
        read(format_matrix(make_channels(20, 40)))
    assert read(format_matrix(make_channels(40, 20).T)).channels == 40


def test_a_step_or_a_ramp_is_the_signal_if_nothing_else_is(read):
    for values in (N // 500, N):
        assert read(format_table("t,y", (N / 100).tolist(), values.tolist())).describe_signals() == "'y'"


def test_copied_columns_round_trip_exactly_and_a_selection_overrides_the_roles(read, tmp_path):
    text = "n,on,spare,x,note\n" + "".join(
        f"{n:04},{n // 9 % 2},,{NOISE[n]},{'hi' if n == 990 else ''}\n" for n in N
    )
    table, path = read(text), tmp_path / "out.csv"
    with open_signal_writer(path, like=table, sample_rate_hz=1, frames=table.frames) as writer:
        writer.write(NOISE[:, None])
    assert path.read_text() == text
    assert read(text, columns=("n", 2)).describe_signals() == "'n', 'on'"


def test_a_channel_with_times_of_its_own_is_filtered_only_at_their_rate(read):
    slow = [np.where(N < 250, values, np.nan).tolist() for values in (N / 250, -NOISE)]
    text = format_table("X[s],EMG,X[s],ACC", (N / 1000).tolist(), NOISE.tolist(), *slow)
    table = read(text)
    assert (table.describe_signals(), table.columns[3].role) == ("'EMG'", "at another rate")
    table = read(text, time_column=3)
    assert (table.describe_signals(), table.sample_rate_hz, table.frames) == ("'ACC'", 250, 250)
