"""The files are built and decoded here from the EDF+ specification, without edfio."""

import numpy as np
import pytest

from dspcore.errors import FileError
from dspcore.io.tables.edf_writer import find_omitted_metadata, open_edf_writer

RECORD_COUNT = 4
COUNTS = np.random.default_rng(5).integers(-1900, 1900, (3, 400))
LIMITS = "-200", "200", "-2000", "2000"


def build_edf(signals, *, limits=LIMITS, onsets=range(RECORD_COUNT), sample_bytes=2):
    """`signals` holds (label, counts). Records last 1 s, and each has an annotation."""
    name = "EDF" if sample_bytes == 2 else "BDF"
    count = len(signals) + 1
    variant = f"{name}+{'C' if list(onsets) == list(range(RECORD_COUNT)) else 'D'}"
    fields = [("P1 F X Müller", 80), ("Startdate X", 80), ("02.03.25", 8), ("08.00.00", 8)]
    fields += [(256 * (count + 1), 8), (variant, 44), (RECORD_COUNT, 8), (1, 8), (count, 4)]
    headers = [(label, "AgCl", "µV", *limits, "HP:1Hz", len(x) // RECORD_COUNT, "") for label, x in signals]
    headers.append((f"{name} Annotations", "", "", -1, 1, -32768, 32767, "", 20, ""))
    for column, width in zip(zip(*headers, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += [(value, width) for value in column]
    content = b"0       " if sample_bytes == 2 else b"\xffBIOSEMI"
    content += "".join(f"{value!s:{width}}" for value, width in fields).encode("latin-1")
    for record, onset in enumerate(onsets):
        for _, counts in signals:
            words = counts.reshape(RECORD_COUNT, -1)[record].astype("<i4")
            content += words.reshape(-1, 1).view(np.uint8)[:, :sample_bytes].tobytes()
        content += f"+{onset}\x14\x14\0+{onset}\x14lamp\x14\0".encode().ljust(20 * sample_bytes, b"\0")
    return content


def decode_single_signal(content):
    """Return the physical values of a 16-bit file with one signal and annotations."""
    low, high, digital_low, digital_high = (float(content[464 + 16 * n :][:8]) for n in range(4))
    counts = np.frombuffer(content[768:], "<i2").reshape(RECORD_COUNT, -1)[:, :100].ravel()
    return low + (counts - digital_low) * (high - low) / (digital_high - digital_low)


def read_samples(table):
    return table.samples.read(0, table.frames)


def write_samples(path, table, samples, sample_rate_hz=100):
    with open_edf_writer(path, like=table, sample_rate_hz=sample_rate_hz, frames=len(samples)) as writer:
        writer.write(samples)
    return path.read_bytes()


def test_no_channel_is_lost_to_a_repeated_or_blank_label(read):
    content = build_edf([("EEG", COUNTS[0]), ("", COUNTS[1]), ("EEG", COUNTS[2]), ("eeg", COUNTS[0, :40])])
    table = read(content)
    assert [column.name for column in table.columns] == ["EEG (µV)", "Channel #2 (µV)", "EEG #3 (µV)"]
    np.testing.assert_allclose(read_samples(table), COUNTS.T / 10, atol=1e-9)
    assert read(content, dataset=table.datasets[1]).sample_rate_hz == 10


@pytest.mark.parametrize(
    ("limits", "name", "gain"),
    [
        (("-200,0", "200,0", "-2000", "2000"), "EEG (µV)", 0.1),
        (("200", "-200", "-2000", "2000"), "EEG (µV)", -0.1),
        (("0", "0", "-2000", "2000"), "EEG (raw counts)", 1),
        (("-200", "200", "0", "0"), "EEG (raw counts)", 1),
        (("", "n/a", "-2000", "2000"), "EEG (raw counts)", 1),
    ],
)
def test_only_calibrated_values_have_a_physical_unit(read, tmp_path, limits, name, gain):
    table = read(build_edf([("EEG", COUNTS[0])], limits=limits))
    assert (table.columns[0].name, len(table.notes)) == (name, gain == 1)
    np.testing.assert_allclose(read_samples(table)[:, 0], gain * COUNTS[0], atol=1e-9)
    negated = read(write_samples(tmp_path / "out.edf", table, -read_samples(table)))
    np.testing.assert_allclose(read_samples(negated)[:, 0], -gain * COUNTS[0], atol=1e-9)


@pytest.mark.parametrize("time_column", [None, 1])
def test_a_discontinuous_recording_has_its_true_times(read, time_column):
    table = read(build_edf([("EEG", COUNTS[0])], onsets=(0, 1, 60.5, 61.5)), time_column=time_column)
    expected_s = np.arange(400) / 100 + 58.5 * (np.arange(400) >= 200)
    np.testing.assert_allclose(table.times.read(0, 400)[:, 0], expected_s, atol=1e-9)
    assert (table.sample_rate_hz, table.channels) == (100, 1)


@pytest.mark.parametrize(("suffix", "sample_bytes"), [(".edf", 2), (".bdf", 3)])
@pytest.mark.parametrize("onsets", [range(4), (0, 1, 60, 61)])
def test_writing_changes_only_the_filtered_samples(read, tmp_path, suffix, sample_bytes, onsets):
    def build(sign):
        trigger = 5 * (np.arange(400) % 70 == 9)
        signals = [
            ("Pulse", COUNTS[2, :40]),
            ("EEG", sign * COUNTS[0]),
            ("In", trigger),
            ("EEG", sign * COUNTS[1]),
        ]
        return build_edf(signals, onsets=onsets, sample_bytes=sample_bytes)

    table, path = read(build(1)), tmp_path / f"out{suffix}"
    assert {item.kind for item in table.metadata} == {"dataset", "edf_header", "edf_annotations"}
    assert find_omitted_metadata(path, table, frames=400) == []
    (tmp_path / "table.csv").unlink()
    assert write_samples(path, table, -read_samples(table)) == build(-1)


@pytest.mark.parametrize(("gain", "offset"), [(7, 0), (1, -5000), (0.001, 0)])
def test_a_result_is_neither_clipped_nor_lost_in_the_physical_range(read, tmp_path, gain, offset):
    table = read(build_edf([("EEG", COUNTS[0])]))
    expected = gain * read_samples(table) + offset
    actual = decode_single_signal(write_samples(tmp_path / "out.edf", table, expected))
    np.testing.assert_allclose(actual, expected[:, 0], atol=np.ptp(expected) / 4000, rtol=0)


def test_a_missing_sample_keeps_the_value_of_the_source(read, tmp_path):
    table = read(content := build_edf([("EEG", COUNTS[0])]))
    assert write_samples(tmp_path / "out.edf", table, np.full((400, 1), np.nan)) == content


@pytest.mark.parametrize(
    ("name", "frames", "sample_rate_hz", "gain", "cause"),
    [
        ("out.bdf", 400, 100, 1, "source in BDF"),
        ("out.edf", 300, 100, 1, "all 400 samples"),
        ("out.edf", 400, 250, 1, "at 250 Hz"),
        ("out.edf", 400, 100, 1e12, "cannot hold column 'EEG"),
    ],
)
def test_what_edf_cannot_hold_is_rejected(read, tmp_path, name, frames, sample_rate_hz, gain, cause):
    table = read(build_edf([("EEG", COUNTS[0])]))
    with pytest.raises(FileError, match=cause):
        write_samples(tmp_path / name, table, gain * read_samples(table)[:frames], sample_rate_hz)
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]
