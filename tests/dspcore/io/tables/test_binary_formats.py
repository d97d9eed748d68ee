import contextlib
import random
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from dspcore.errors import FileError
from dspcore.io.errors import ErrorCode
from dspcore.io.signal_file import open_signal, open_signal_writer
from dspcore.io.tables.options import TableOptions
from tests.dspcore.io.errors import expect_error
from tests.dspcore.io.tables.dialects import VALUES

X, Y = VALUES.T
TIME = np.arange(len(X)) / 250
_OFFICE = "http://schemas.openxmlformats.org"
_LINKS = f"{_OFFICE}/officeDocument/2006/relationships"


@pytest.fixture
def open_table():
    with contextlib.ExitStack() as tables:
        yield lambda path, **options: tables.enter_context(open_signal(path, table=TableOptions(**options)))


def read_samples(table):
    return table.samples.read(0, table.frames)


def write_xlsx(path, sheets, corner="A1"):
    """The least that ECMA-376 asks for. A tuple is a number in the built-in format for a date and time."""
    pytest.importorskip("python_calamine", reason="Wine 8 lacks a DLL that it needs", exc_type=ImportError)

    def format_cell(value, reference):
        if isinstance(value, str):
            return f'<c r="{reference}" t="inlineStr"><is><t>{value}</t></is></c>'
        if isinstance(value, tuple):
            return f'<c r="{reference}" s="1"><v>{value[0]}</v></c>'
        return "" if value is None else f'<c r="{reference}"><v>{value}</v></c>'

    def format_relationships(targets):
        listed = "".join(
            f'<Relationship Id="r{n}" Type="{_LINKS}/{kind}" Target="{name}"/>'
            for n, (kind, name) in enumerate(targets)
        )
        return f'<Relationships xmlns="{_OFFICE}/package/2006/relationships">{listed}</Relationships>'

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", format_relationships([("officeDocument", "xl/workbook.xml")]))
        targets = [("worksheet", f"worksheets/{n}.xml") for n in range(len(sheets))]
        archive.writestr("xl/_rels/workbook.xml.rels", format_relationships(targets))
        names = "".join(f'<sheet name="{name}" r:id="r{n}"/>' for n, name in enumerate(sheets))
        namespace = f'xmlns:r="{_LINKS}"'
        archive.writestr("xl/workbook.xml", f"<workbook {namespace}><sheets>{names}</sheets></workbook>")
        styles = '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>'
        archive.writestr("xl/styles.xml", styles)
        for number, rows in enumerate(sheets.values()):
            cells = (
                "".join(
                    format_cell(value, f"{letter}{n}") for letter, value in zip("ABCD", row, strict=False)
                )
                for n, row in enumerate(rows, 1)
            )
            data = "".join(f'<row r="{n}">{row}</row>' for n, row in enumerate(cells, 1))
            sheet = f'<worksheet><dimension ref="A1:{corner}"/><sheetData>{data}</sheetData></worksheet>'
            archive.writestr(f"xl/worksheets/{number}.xml", sheet)
    return path


def write_edf(path, signals, *, bits=16, records=2):
    """By the specification: `signals` are whole numbers, which a gain of 0.5 and an offset of 10 scale."""
    count, limit = len(signals), 2 ** (bits - 1) // 1000 * 1000
    main = [("X", 80), ("X", 80), ("02.03.25", 8), ("08.00.00", 8), (256 * (count + 1), 8), ("", 44)]
    main += [(records, 8), (1, 8), (count, 4)]
    fields = [
        (list(signals), 16),
        ("", 80),
        ("µV", 8),
        (10 - limit // 2, 8),
        (10 + limit // 2, 8),
        (-limit, 8),
        (limit, 8),
    ]
    fields += [("", 80), ([len(item) // 2 for item in signals.values()], 8), ("", 32)]
    main += [(item, width) for value, width in fields for item in np.broadcast_to(value, count)]
    header = "".join(f"{value!s:{width}}" for value, width in main).encode("latin-1")
    words = np.concatenate([item.reshape(2, -1) for item in signals.values()], axis=1).astype("<i4")
    body = words.reshape(-1, 1).view(np.uint8)[:, : bits // 8].tobytes()
    path.write_bytes((b"0       " if bits == 16 else b"\xffBIOSEMI") + header + body)
    return path


def write_mat73(path, variables):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_tdms(path):
    timing = {"wf_increment": 1 / 2048, "wf_start_offset": 0.0, "unit_string": "g"}
    with TdmsWriter(path) as writer:
        for half in (slice(300), slice(300, None)):
            channels = [ChannelObject("Shaker", name, x[half], timing) for name, x in (("X", X), ("Y", Y))]
            writer.write_segment([*channels, ChannelObject("Room", "Temperature", Y[half][:9])])
    return path


def test_a_workbook_gives_its_largest_sheet_and_names_the_others(open_table, tmp_path):
    data = [[], [None, "Run 3"], [None, "Time", "Load", "Note"], [None, "s", "kN"]]
    data += [[None, t, x if n != 7 else None] for n, (t, x) in enumerate(zip(TIME, X, strict=True))]
    path = write_xlsx(tmp_path / "a.xlsx", {"Notes": [["x"], [1.5], [2.5]], "Empty": [], "Data": data})
    table = open_table(path)
    assert np.array_equal(np.delete(read_samples(table)[:, 0], 7), np.delete(X, 7))
    assert (table.sample_rate_hz, table.describe_signals()) == (250, "'Load (kN)'")
    assert "also has 'Notes'" in table.notes[0] and "row 12" in table.notes[1]
    assert read_samples(open_table(path, dataset="notes")).tolist() == [[1.5], [2.5]]
    with pytest.raises(FileError, match=r"'Other'.*'Notes', 'Data'") as caught:
        open_table(path, dataset="Other")
    assert caught.value.field == "dataset"


@pytest.mark.parametrize(
    ("rows", "rate_hz"),
    [
        ([[(45_000.75 + n / 1440,), x] for n, x in enumerate(X)], 1 / 60),
        ([[f"{t:.3f};{x}".replace(".", ",")] for t, x in zip(TIME, X, strict=True)], 250),
        ([[str(t), str(x)] for t, x in zip(TIME, X, strict=True)], 250),
    ],
    ids=["dates through midnight", "text pasted into one column", "numbers stored as text"],
)
def test_a_sheet_is_read_for_any_cell_type(open_table, tmp_path, rows, rate_hz):
    table = open_table(write_xlsx(tmp_path / "a.xlsx", {"Sheet1": rows}))
    assert np.array_equal(read_samples(table)[:, 0], X)
    assert (table.sample_rate_hz, table.notes) == (pytest.approx(rate_hz), [])


def test_a_sheet_too_large_for_memory_is_rejected_before_it_is_loaded(open_table, tmp_path):
    with expect_error(ErrorCode.LIMIT, "1 GB"):
        open_table(write_xlsx(tmp_path / "a.xlsx", {"Sheet1": [[1]]}, corner="XFD1048576"))


@pytest.mark.parametrize(
    "variables",
    [
        {"x": X, "y": Y, "Fs": 250},
        {"data": VALUES, "sampleRate": np.uint8(250)},
        {"data": VALUES.T, "dt": 0.004, "labels": ["ab", "cd"]},
        {"data": VALUES, "isi": 4, "isi_units": "ms"},
        {"t": TIME, "X097_DE_time": X, "X097_FE_time": Y},
        {"rec": {"signals": {"values": VALUES}, "time": TIME}},
        {"Ch1": {"values": VALUES, "interval": 0.004}, "Ch2": {"values": X[:99], "interval": 0.1}},
    ],
    ids=lambda variables: " ".join(variables),
)
@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_gives_its_signals_and_rate(open_table, tmp_path, variables, compressed):
    savemat(path := tmp_path / "a.mat", variables, do_compression=compressed)
    table = open_table(path)
    assert (table.sample_rate_hz, read_samples(table).tolist()) == (250, VALUES.tolist())


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("4.mat", lambda path, variables: savemat(path, variables, format="4")),
        ("73.mat", write_mat73),
        ("a.npz", lambda path, variables: np.savez_compressed(path, **variables)),
    ],
)
def test_every_container_of_variables_is_read_the_same(open_table, tmp_path, name, write):
    write(path := tmp_path / name, {"data": VALUES, "short": X[:50], "fs": 250.0})
    table = open_table(path)
    assert (table.sample_rate_hz, read_samples(table).tolist()) == (250, VALUES.tolist())
    assert open_table(path, dataset="short").frames == open_table(path, columns=("short",)).frames == 50


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"z": X + 1j}, [ErrorCode.UNSUPPORTED, "'z'", "complex"]),
        ({"v": np.ones((3, 3, 3))}, [ErrorCode.UNSUPPORTED, "'v'", "3"]),
        ({"k": 1}, [ErrorCode.NO_DATA]),
    ],
)
def test_a_mat_file_without_a_signal_is_rejected(open_table, tmp_path, variables, expected):
    savemat(tmp_path / "a.mat", variables)
    with expect_error(*expected):
        open_table(tmp_path / "a.mat")


@pytest.mark.parametrize(("suffix", "bits"), [("edf", 16), ("bdf", 24), ("rec", 16)])
def test_edf_is_read_in_physical_units_a_rate_at_a_time(open_table, tmp_path, suffix, bits):
    words = np.rint(VALUES * 2 ** (bits - 4))
    signals = {"Cz": words[:, 0], "Pulse": words[:20, 0], "Fz": words[:, 1]}
    table = open_table(path := write_edf(tmp_path / f"a.{suffix}", signals, bits=bits))
    np.testing.assert_allclose(read_samples(table), 10 + words / 2, atol=1e-6)
    assert (table.sample_rate_hz, table.describe_signals()) == (300, "'Cz (µV)', 'Fz (µV)'")
    assert table.datasets == ["Cz", "Pulse"]
    assert open_table(path, columns=("pulse",)).sample_rate_hz == 10


def test_an_edf_file_that_was_never_closed_or_is_truncated_is_read(open_table, tmp_path):
    path = write_edf(tmp_path / "a.edf", {"Cz": np.rint(X * 999)}, records=-1)
    assert open_table(path).frames == 600
    path.write_bytes(write_edf(path, {"Cz": np.rint(X * 999)}).read_bytes()[:-9])
    table = open_table(path)
    assert table.frames == 300 and table.notes and table.metadata[-1].kind == "incomplete_record"


def test_tdms_gives_a_group_with_its_rate_and_is_written_with_times(open_table, tmp_path):
    table = open_table(path := write_tdms(tmp_path / "a.tdms"))
    assert (table.sample_rate_hz, read_samples(table).tolist()) == (2048, VALUES.tolist())
    with open_signal_writer(tmp_path / "a.csv", like=table, sample_rate_hz=2048, frames=600) as writer:
        writer.write(VALUES)
    assert (tmp_path / "a.csv").read_text().startswith("Time (s),X (g),Y (g)\n0,")
    assert open_table(tmp_path / "a.csv").sample_rate_hz == 2048
    assert open_table(path, dataset="Room").sample_rate_hz is None


def write_tdms_channels(path, **properties):
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("g", name, X, item) for name, item in properties.items()])
    return path


@pytest.mark.parametrize(
    ("unit", "step", "rate_hz", "start_s"),
    [("ms", 0.5, 2000, -0.002), ("ms", 1.0, 1000, -0.002), ("µs", 20.0, 5e4, -2e-6), ("Hz", 0.5, None, 0)],
)
def test_a_tdms_step_and_offset_are_in_the_stated_unit(open_table, tmp_path, unit, step, rate_hz, start_s):
    timing = {"wf_increment": step, "wf_start_offset": -2.0, "wf_xunit_string": unit}
    table = open_table(write_tdms_channels(tmp_path / "a.tdms", p=timing))
    assert (table.sample_rate_hz, table.start_s) == (rate_hz, pytest.approx(start_s))


def test_tdms_channels_that_start_at_different_times_are_separate_datasets(open_table, tmp_path):
    offsets = {"a": 0.0, "b": 1e-5, "c": 2.0}
    timings = {name: {"wf_increment": 0.001, "wf_start_offset": offset} for name, offset in offsets.items()}
    path = write_tdms_channels(tmp_path / "a.tdms", **timings)
    assert (open_table(path).channels, open_table(path).datasets) == (2, ["g/a", "g/c"])
    assert open_table(path, dataset="c").start_s == 2


def test_a_tdms_channel_with_an_unsupported_scale_loses_its_unit(open_table, tmp_path, capfd):
    scale = {"unit_string": "bar", "NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    kinds = {"p": "Reciprocal", "q": "Linear"}
    scales = {name: scale | {"NI_Scale[0]_Scale_Type": kind} for name, kind in kinds.items()}
    table = open_table(write_tdms_channels(tmp_path / "a.tdms", **scales))
    assert [column.name for column in table.columns] == ["p (raw counts)", "q (bar)"]
    np.testing.assert_allclose(read_samples(table).T, [X, 2 * X + 1])
    assert "Reciprocal" in table.notes[0] and not capfd.readouterr().err


def test_a_tdms_channel_of_timestamps_gives_the_rate(open_table, tmp_path):
    stamps = np.datetime64("2025-03-02T08:00") + np.arange(600) * np.timedelta64(20_000, "us")
    with TdmsWriter(path := tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("Log", "When", stamps), ChannelObject("Log", "X", X)])
    table = open_table(path)
    assert (table.sample_rate_hz, read_samples(table)[:, 0].tolist()) == (50, X.tolist())


def test_a_damaged_file_gives_finite_samples_or_a_clear_error(open_table, tmp_path):
    write_xlsx(tmp_path / "a.xlsx", {"Sheet1": VALUES[:30].tolist()})
    write_edf(tmp_path / "a.edf", {"Cz": np.rint(X * 999)})
    write_tdms(tmp_path / "a.tdms")
    savemat(tmp_path / "a.mat", {"x": X, "fs": 1}, do_compression=True)
    np.savez(tmp_path / "a.npz", x=X)
    generator, outcomes = random.Random(0), set()
    for number, path in enumerate(8 * sorted(tmp_path.iterdir())):
        content = bytearray(path.read_bytes())
        content[generator.randrange(500)] = generator.randrange(256)
        damaged = path.with_stem(str(number))
        damaged.write_bytes(content[: generator.choice((None, generator.randrange(len(content))))])
        try:
            outcomes.add(bool(np.isfinite(read_samples(open_table(damaged))).all()))
        except FileError as error:
            outcomes.add(len(error.cause) < 300 and "rejected")
    assert outcomes == {True, "rejected"}


def test_no_damage_to_a_mat_files_tags_crashes_the_process(open_table, tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": X[:4], "s": {"a": Y[:4], "b": "hi"}, "fs": 1})
    original, generator, error_count = path.read_bytes(), random.Random(0), 0
    for _ in range(200):
        content = bytearray(original)
        content[generator.randrange(128, len(original), 4) + generator.randrange(2)] = generator.choice(
            (0, 8, 14, 200)
        )
        path.write_bytes(content)
        try:
            assert open_table(path).frames
        except FileError:
            error_count += 1
    assert 50 < error_count < 200


def test_no_table_library_is_loaded_for_audio():
    libraries = {"pyarrow", "h5py", "edfio", "nptdms", "python_calamine"}
    script = f"import sys, dspcore.file_filter; sys.exit(len({libraries} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
