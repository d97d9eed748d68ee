import contextlib
import re
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy import signal

RATE = 48_000
SOS = signal.cheby1(5, 1, 4000, fs=RATE, output="sos")


@pytest.fixture
def run_filter(command, tmp_path, monkeypatch):
    """`filter` with a lowpass, in a temporary directory."""
    monkeypatch.chdir(tmp_path)
    request = f"design chebyshev1 lowpass --fs {RATE} --order 5 --cutoff 4000 --ripple 1 -o lowpass.dspw"
    assert command(*request.split()).code == 0
    return lambda arguments: command("filter", "lowpass.dspw", *arguments.split())


@pytest.fixture
def write_noise(run_filter, rng):
    def write(name="in.wav", shape=(70_001, 2), encoding="PCM_16", rate=RATE):
        soundfile.write(name, rng.uniform(-0.4, 0.4, shape), rate, encoding)
        return soundfile.read(name)[0]

    return write


def read_samples(name="out.wav"):
    return soundfile.read(name)[0]


@pytest.mark.parametrize(
    ("suffix", "encoding", "shape", "step"),
    [
        ("wav", "PCM_16", (70_001, 2), 2**-15),
        ("wav", "PCM_24", (9000, 11), 2**-23),
        ("wav", "DOUBLE", (100,), 1e-13),
        ("flac", "PCM_24", (100, 2), 2**-23),
        ("aiff", "PCM_S8", (1,), 2**-7),
    ],
)
def test_audio_keeps_its_format_and_is_rounded_once(run_filter, write_noise, suffix, encoding, shape, step):
    x = write_noise(f"in.{suffix}", shape, encoding)
    assert run_filter(f"in.{suffix} out.{suffix}") == (0, "", "")
    np.testing.assert_allclose(read_samples(f"out.{suffix}"), signal.sosfilt(SOS, x, axis=0), 0, 0.501 * step)
    assert soundfile.info(f"out.{suffix}").subtype == encoding


def test_zero_phase_is_scipys_with_a_long_pad(run_filter, write_noise):
    x = write_noise(encoding="DOUBLE")
    assert run_filter("in.wav out.wav --zero-phase --ends even").code == 0
    np.testing.assert_allclose(read_samples(), signal.sosfiltfilt(SOS, x, 0, "even", 5000), atol=1e-9)


@pytest.mark.parametrize("flags", ["", "--zero-phase"])
def test_the_input_may_be_the_output(run_filter, write_noise, tmp_path, flags):
    write_noise()
    assert (
        run_filter(f"in.wav out.wav {flags}").code
        == run_filter(f"in.wav in.wav --overwrite {flags}").code
        == 0
    )
    assert np.array_equal(read_samples("in.wav"), read_samples())
    assert len(list(tmp_path.iterdir())) == 3


def test_an_interruption_leaves_the_input_intact_when_it_is_the_output(
    run_filter, write_noise, tmp_path, monkeypatch
):
    x = write_noise()

    def interrupt(fraction):
        raise KeyboardInterrupt

    monkeypatch.setattr("workbench.cli.filter.show_progress", lambda label: contextlib.nullcontext(interrupt))
    assert run_filter("in.wav in.wav --overwrite").code == 130
    assert np.array_equal(read_samples("in.wav"), x)
    assert len(list(tmp_path.iterdir())) == 2


def test_clipping_is_rejected_with_a_gain_that_fits_unless_forced(run_filter, tmp_path):
    soundfile.write("in.wav", 0.99 * signal.square(np.arange(4000) / 100), RATE)
    expected = signal.sosfilt(SOS, read_samples("in.wav"))
    code, _, error = run_filter("in.wav out.wav")
    assert code == 3 and len(list(tmp_path.iterdir())) == 2
    gain_db = float(re.search(r"--gain (\S+)\.", error)[1])
    assert -0.1 < gain_db + 20 * np.log10(np.abs(expected).max()) < 0
    assert run_filter(f"in.wav out.wav --gain {gain_db}") == (0, "", "")
    np.testing.assert_allclose(read_samples(), expected * 10 ** (gain_db / 20), atol=2**-15)
    code, _, warning = run_filter("in.wav forced.wav --force")
    assert code == 0 and "clip" in warning
    np.testing.assert_allclose(read_samples("forced.wav"), expected.clip(-1, 1), atol=2**-15)


@pytest.mark.parametrize(
    ("encoding", "flags", "peak"), [("FLOAT", "", 1.15), ("PCM_16", "--arithmetic q31 --fit", 0.99)]
)
def test_float_files_and_fixed_point_saturation_are_not_rejected(run_filter, encoding, flags, peak):
    soundfile.write("in.wav", 0.99 * signal.square(np.arange(4000) / 100), RATE, encoding)
    assert run_filter(f"in.wav out.wav {flags}").code == 0
    assert read_samples().max() > peak


def test_an_existing_file_is_replaced_only_with_overwrite(run_filter, write_noise, tmp_path):
    write_noise(shape=(10,))
    (tmp_path / "done").mkdir()
    for arguments, path in (("in.wav out.wav", "out.wav"), ("in.wav done", "done/in.wav")):
        (tmp_path / path).write_text("earlier work")
        code, _, error = run_filter(arguments)
        assert (code, (tmp_path / path).read_text()) == (2, "earlier work") and "--overwrite" in error
        assert run_filter(f"{arguments} --overwrite").code == 0 and len(read_samples(path)) == 10


def test_omitted_metadata_is_reported_and_never_lost_in_place(run_filter, tmp_path):
    text = "t (ms),x\n" + "".join(f"{n / 48:.6f},{n % 7}.5\n" for n in range(100)) + ",350\n"
    (tmp_path / "in.csv").write_text(text)
    code, _, error = run_filter("in.csv in.csv --overwrite")
    assert (code, (tmp_path / "in.csv").read_text()) == (2, text) and "row 102" in error.splitlines()[-1]
    code, _, warning = run_filter("in.csv out.wav")
    assert code == 0 and "omits: row 102, below the data; column 't (ms)'; the column names" in warning


def test_another_rate_is_rejected_with_the_flag_that_redesigns(run_filter, write_noise, tmp_path):
    x = write_noise(shape=(500,), encoding="DOUBLE", rate=44_100)
    code, _, error = run_filter("in.wav out.wav")
    assert code == 2 and all(word in error for word in ("44.1 kHz", "48 kHz", "--redesign"))
    assert not (tmp_path / "out.wav").exists()
    assert run_filter("in.wav out.wav --redesign").code == 0
    expected = signal.sosfilt(signal.cheby1(5, 1, 4000, fs=44_100, output="sos"), x)
    np.testing.assert_allclose(read_samples(), expected, atol=1e-12)


def test_fixed_point_gives_integer_words_near_the_reference(run_filter, write_noise):
    x = write_noise(shape=(3000,), encoding="DOUBLE")
    assert run_filter("in.wav out.wav --arithmetic q15 --fit").code == 0
    assert not (read_samples() * 2**15 % 1).any()
    np.testing.assert_allclose(read_samples(), signal.sosfilt(SOS, x), atol=0.01)


def test_a_table_keeps_its_times_and_reports_its_gaps(run_filter, tmp_path, rng):
    x = rng.normal(size=300).round(3)
    lines = [f"{n / 48:.6f};{value}".replace(".", ",") for n, value in enumerate(x)]
    lines[100], x[100] = lines[100].partition(";")[0] + ";", (x[99] + x[101]) / 2
    (tmp_path / "in.csv").write_bytes("\r\n".join(["Prüfstand", "t (ms);U (µV)", *lines]).encode("cp1252"))
    code, _, warning = run_filter("in.csv out.csv")
    assert code == 0 and "row 103" in warning
    heading, *rows = (line.split(",") for line in (tmp_path / "out.csv").read_text("utf-8").splitlines())
    assert heading == ["t (ms)", "U (µV)"]
    assert [time for time, _ in rows] == [f"{n / 48:.6f}" for n in range(300)]
    expected = signal.sosfilt(SOS, x, zi=signal.sosfilt_zi(SOS) * x[0])[0]
    np.testing.assert_allclose([float(value) for _, value in rows], expected, atol=1e-12)


def test_times_with_no_unit_are_rejected_with_the_unit_that_fits(run_filter, tmp_path):
    np.savetxt(tmp_path / "in.txt", np.c_[np.arange(200) / 48, np.cos(np.arange(200))], header="time x")
    assert "--time-unit ms" in run_filter("in.txt out.csv").err
    code, _, summary = run_filter("in.txt out.csv --time-unit ms")
    assert code == 0 and "Filtered 'x' at 48 kHz (from the times in column 'time')." in summary


def test_audio_and_tables_convert_by_the_suffix(run_filter, write_noise):
    x = write_noise(shape=(200, 2))
    assert run_filter("in.wav out.csv").code == 0
    expected = np.c_[np.arange(200) / RATE, signal.sosfilt(SOS, x, axis=0)]
    np.testing.assert_allclose(np.loadtxt("out.csv", delimiter=",", skiprows=1), expected, atol=1e-12)
    np.save("in.npy", 100 * x)
    code, _, warning = run_filter("in.npy out.wav --start rest")
    assert code == 0 and "no sample rate" in warning
    np.testing.assert_allclose(read_samples(), 100 * expected[:, 1:], atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.wav out.wav", "missing.wav: cannot be read"),
        ("text.wav out.wav", "text.wav: is not audio"),
        ("memo.m4a out.wav", "is M4A or MP4"),
        ("in.wav out.m4a", "Name a .wav"),
        ("none.wav out.wav", "holds no samples"),
        ("in.wav missing/out.wav", "cannot be written"),
        ("in.wav lowpass.dspw", "lowpass.dspw: is also SOURCE"),
        ("in.wav out.xlsx", "error: out.xlsx: "),
        ("in.wav out.wav --ends even", "--ends: "),
        ("in.wav out.wav --time-unit ms", "--time-unit"),
        ("in.wav out.wav --raw s16le", "--raw-rate"),
    ],
)
def test_bad_input_is_named_and_changes_no_file(run_filter, write_noise, tmp_path, arguments, cause):
    write_noise(shape=(10,))
    write_noise("none.wav", (0,))
    (tmp_path / "text.wav").write_text("not audio")
    (tmp_path / "memo.m4a").write_bytes(b"\0\0\0\x1cftypM4A " + bytes(range(200)))
    (tmp_path / "out.wav").write_text("earlier work")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, _, error = run_filter(f"{arguments} --overwrite")
    assert code == 2 and cause in error.splitlines()[-1]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_coefficients_are_a_source_and_the_import_summary_is_printed(command, write_noise):
    x = write_noise(shape=(100,), encoding="DOUBLE")
    np.savetxt("five.txt", [[0.25, 0.25, 0, 0.5, 0]])
    arguments = ["filter", "five.txt", "in.wav", "out.wav", "--fs", RATE]
    assert "--sign" in command(*arguments).err
    assert "Sign: negated" in command(*arguments, "--sign", "negated").err
    np.testing.assert_allclose(read_samples(), signal.lfilter([0.25, 0.25], [1, -0.5], x), atol=1e-15)


@pytest.mark.parametrize("flags", ["", "--zero-phase"])
def test_the_signal_is_streamed_in_bounded_memory(run_filter, write_noise, flags):
    write_noise(shape=(10,))
    run_filter(f"in.wav out.wav {flags}")
    size = write_noise(shape=(3_000_000, 2)).nbytes
    tracemalloc.start()
    try:
        assert run_filter(f"in.wav out.wav --overwrite {flags}").code == 0
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()


def test_a_table_starts_in_steady_state_by_default(run_filter):
    np.savetxt("in.txt", np.full(300, 5.0))
    assert run_filter("in.txt out.csv").code == 0
    np.testing.assert_allclose(np.loadtxt("out.csv"), 5, rtol=1e-12)
    assert run_filter("in.txt rest.csv --start rest").code == 0 and np.loadtxt("rest.csv")[0] < 0.01


def test_the_summary_lists_the_columns_and_the_origin_of_the_rate(run_filter, tmp_path):
    rows = (f"{n},{n * n % 11}.5,{n // 40 % 2}" for n in range(100))
    (tmp_path / "in.csv").write_text("\n".join(["Sample rate: 48 kHz", "n,Fx,switch", *rows]))
    summary = "Filtered 'Fx' at 48 kHz (stated in the file). Copied 'n' (counter), 'switch' (stepwise)."
    assert summary in run_filter("in.csv out.csv").err


def test_times_with_nonuniform_spacing_are_rejected_until_they_are_resampled(run_filter):
    time = np.linspace(0, 0.1, 4000) ** 2
    np.savetxt("in.txt", np.c_[time, np.sin(2 * np.pi * 500 * time)], header="time V(out)")
    code, _, error = run_filter("in.txt out.csv")
    assert code == 2 and "--resample" in error.splitlines()[-1]
    assert run_filter("in.txt out.csv --resample").code == 0
    grid = np.arange(481) / RATE
    expected = np.c_[grid, signal.sosfilt(SOS, np.sin(2 * np.pi * 500 * grid))]
    np.testing.assert_allclose(np.loadtxt("out.csv", delimiter=",", skiprows=1), expected, atol=1e-3)


def test_multiple_files_go_into_a_directory_and_a_bad_one_does_not_stop_the_rest(
    run_filter, write_noise, tmp_path
):
    (tmp_path / "more").mkdir()
    first, second = write_noise("a.wav", (50,), "DOUBLE"), write_noise("more/a.wav", (60,), "DOUBLE")
    (tmp_path / "bad.wav").write_text("not audio")
    np.savetxt("log.txt", first)
    code, listing, errors = run_filter("a.wav bad.wav more *.txt done --start rest")
    assert code == 2 and "bad.wav: is not audio" in errors and "1 of 4 files failed" in errors
    assert sorted(path.name for path in (tmp_path / "done").iterdir()) == ["a (2).wav", "a.wav", "log.csv"]
    assert len(listing.splitlines()) == 3
    np.testing.assert_allclose(read_samples("done/a (2).wav"), signal.sosfilt(SOS, second), atol=1e-12)
    np.testing.assert_allclose(np.loadtxt("done/log.csv"), read_samples("done/a.wav"), atol=1e-12)


def test_no_input_of_a_batch_is_replaced_without_overwrite(run_filter, write_noise):
    originals = [write_noise(name, (50,), "DOUBLE") for name in ("a.wav", "b.wav", "c.wav")]
    for arguments, cause in (("a.wav b.wav c.wav", "c.wav: is a file"), ("a.wav b.wav .", "--overwrite")):
        code, _, error = run_filter(arguments)
        assert code == 2 and cause in error
    assert np.array_equal([read_samples(name) for name in ("a.wav", "b.wav", "c.wav")], originals)
    assert run_filter("a.wav b.wav . --overwrite").code == 0
    np.testing.assert_allclose(read_samples("b.wav"), signal.sosfilt(SOS, originals[1]), atol=1e-12)


def test_a_flag_is_accepted_between_the_input_and_the_output(run_filter, write_noise):
    write_noise(shape=(10,))
    assert run_filter("in.wav --zero-phase out.wav").code == 0
