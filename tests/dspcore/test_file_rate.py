"""Files at another sample rate: converted by libsoxr, or by a design that changes the rate."""

import struct
import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy import signal

from dspcore import Design, Filter, SpecError, Start
from dspcore.file_filter.files import FileFilter, FileReport
from dspcore.file_filter.rate_conversion import convert_rate
from dspcore.file_filter.signal_filter import ClippingError, FilterSettings
from dspcore.filters import PolyphaseFir
from dspcore.special import Gain

TAPS = signal.firwin(41, 0.2)


def run_file(source, output, rate_hz, *, ratio=None, **options):
    """Filter with a wire or, given `ratio` as (up, down), with `TAPS`."""
    if ratio:
        up, down = ratio
        design = Design.of(Filter(rate_hz, (PolyphaseFir(taps=tuple(up * TAPS), up=up, down=down),)))
    else:
        design = Design.of(Gain(gain_db=0), sample_rate_hz=rate_hz)
    FileFilter(design=design, overwrite=True, **options).run(source, output, FileReport())
    return output


def compute_tones(times_s):
    return 0.2 + 0.3 * np.cos(2 * np.pi * np.outer(times_s, [97, 1003]))


@pytest.mark.parametrize("output_rate_hz", [44_100, 16_000, 96_000, 48_001])
def test_audio_is_aligned_and_has_clean_ends(tmp_path, output_rate_hz):
    soundfile.write(
        source := tmp_path / "in.wav", compute_tones(np.arange(96_000) / 48_000), 48_000, "DOUBLE"
    )
    output, rate_hz = soundfile.read(
        run_file(source, tmp_path / "out.wav", 48_000, output_rate_hz=output_rate_hz)
    )
    errors = np.abs(output - compute_tones(np.arange(2 * output_rate_hz) / output_rate_hz))
    assert rate_hz == output_rate_hz
    assert errors[400:-400].max() < 1e-5 and errors.max() < 1e-3


def test_aliases_are_rejected_by_140_db():
    tone = np.sin(2 * np.pi * 0.501 / 3 * np.arange(30_000))[:, None]
    assert np.abs(np.concatenate(list(convert_rate([tone], 1 / 3)))[500:-500]).max() < 1e-7


def test_an_impulse_response_is_silent_before_its_start():
    output = np.concatenate(list(convert_rate([signal.unit_impulse(1000)[:, None]], 2, is_audio=True)))
    delayed = np.concatenate(list(convert_rate([signal.unit_impulse(1000, 500)[:, None]], 2, is_audio=True)))
    np.testing.assert_allclose(output[:500], delayed[1000:1500], atol=1e-8)


@pytest.mark.parametrize("frame_count", [1, 2, 17, 100, 3001])
@pytest.mark.parametrize("ratio", [1 / 100, 147 / 160, np.pi])
def test_any_length_converts_in_any_blocks(rng, frame_count, ratio):
    samples = rng.normal(size=(frame_count, 2))
    whole = np.concatenate(list(convert_rate([samples], ratio, is_audio=True)))
    parts = np.concatenate(list(convert_rate(np.array_split(samples, 7), ratio, is_audio=True)))
    assert len(whole) == max(round(frame_count * ratio), 1)
    np.testing.assert_allclose(parts, whole, atol=1e-12)


def test_memory_does_not_grow_with_the_length():
    block = np.zeros((2**16, 1))
    tracemalloc.start()
    frame_count = sum(map(len, convert_rate((block.copy() for _ in range(128)), 1 / 4)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frame_count == 2**21 and peak_bytes < 32 * block.nbytes


def test_cue_points_move_with_the_rate(tmp_path):
    soundfile.write(source := tmp_path / "in.wav", np.zeros(4800), 48_000)
    content = source.read_bytes() + b"cue " + struct.pack("<IIII4sIII", 28, 1, 1, 2400, b"data", 0, 0, 2400)
    source.write_bytes(content[:4] + struct.pack("<I", len(content) - 8) + content[8:])
    for options in ({"output_rate_hz": 16_000}, {"ratio": (1, 3)}):
        saved = run_file(source, tmp_path / "out.wav", 48_000, **options).read_bytes()
        assert struct.unpack_from("<I", saved, saved.index(b"cue ") + 32) == (800,)


def test_a_peak_between_samples_is_not_clipped_silently(tmp_path):
    soundfile.write(source := tmp_path / "in.wav", np.tile([0.9, 0.9, -0.9, -0.9], 1000), 8000)
    with pytest.raises(ClippingError):
        run_file(source, tmp_path / "out.wav", 8000, output_rate_hz=32_000)
    assert not (tmp_path / "out.wav").exists()


@pytest.mark.parametrize("ratio", [(1, 4), (3, 1), (3, 4)])
def test_a_resampler_runs_on_audio_as_upfirdn_does(tmp_path, rng, ratio):
    up, down = ratio
    soundfile.write(source := tmp_path / "in.wav", samples := rng.normal(size=(70_001, 2)), 8000, "DOUBLE")
    output, rate_hz = soundfile.read(run_file(source, tmp_path / "out.wav", 8000, ratio=ratio))
    expected = signal.upfirdn(up * TAPS, samples, up, down, axis=0)[: -(-len(samples) * up // down)]
    assert rate_hz == 8000 * up / down
    np.testing.assert_allclose(output, expected, atol=1e-12)
    with pytest.raises(SpecError) as error_info:
        run_file(source, tmp_path / "out.wav", 8000, ratio=ratio, settings=FilterSettings(zero_phase=True))
    assert error_info.value.field == "zero_phase"


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize("ratio", [(1, 4), (3, 1)])
def test_a_resampler_runs_on_a_table(tmp_path, rng, ratio, has_times):
    (up, down), times_s, values = ratio, 5 + np.arange(1000) / 1000, rng.normal(size=1000)
    columns, header = (np.c_[times_s, values], "time,x") if has_times else (values, "x")
    np.savetxt(source := tmp_path / "in.csv", columns, delimiter=",", header=header, comments="")
    output = run_file(
        source, tmp_path / "out.csv", 1000, ratio=ratio, settings=FilterSettings(start=Start.REST)
    )
    saved_s, saved = np.loadtxt(output, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(saved_s, 5 * has_times + np.arange(999 * up // down + 1) * down / up / 1000)
    np.testing.assert_allclose(saved, signal.upfirdn(up * TAPS, values, up, down)[: len(saved)], atol=1e-9)


def test_a_resampler_restarts_after_a_pause_and_converts_afterwards(tmp_path):
    times_s = np.r_[np.arange(2000), 5003 + np.arange(2000)] / 1000
    values = np.where(times_s < 3, 10, 20) + np.sin(2 * np.pi * 400 * times_s) / 100
    np.savetxt(
        source := tmp_path / "in.csv", np.c_[times_s, values], delimiter=",", header="time,x", comments=""
    )
    output = run_file(source, tmp_path / "out.csv", 1000, ratio=(1, 4), output_rate_hz=100)
    saved_s, saved = np.genfromtxt(output, delimiter=",", skip_header=1).T
    np.testing.assert_allclose(np.diff(saved_s), 0.01)
    expected = np.select([saved_s < 1.995, saved_s > 5.005], [10, 20], np.nan)
    np.testing.assert_allclose(saved, expected, atol=0.02)


def test_a_table_is_filtered_at_the_rate_of_the_design_and_then_raised(tmp_path):
    times_s = np.arange(500) / 100
    np.savetxt(
        source := tmp_path / "in.csv",
        np.c_[times_s, np.sin(times_s)],
        delimiter=",",
        header="time,x",
        comments="",
    )
    output = run_file(source, tmp_path / "out.csv", 100, output_rate_hz=250)
    saved_s, saved = np.loadtxt(output, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(saved_s, np.arange(1248) / 250)
    np.testing.assert_allclose(saved, np.sin(saved_s), atol=1e-3)
