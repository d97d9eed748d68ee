import io
import random

import numpy as np
import pytest

from dspcore.errors import DspError
from dspcore.formats.importers.detection import is_coefficient_file
from dspcore.io.errors import ErrorCode
from dspcore.io.signal_file import open_signal_writer
from dspcore.io.tables.options import MAX_COLUMN_COUNT, MAX_LINE_LENGTH
from tests.dspcore.io.errors import expect_error
from tests.dspcore.io.tables.dialects import DIALECTS, VALUES, format_rows


def read_samples(table):
    return table.samples.read(0, table.frames)


def encode_npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def write_copy(table, path):
    with open_signal_writer(path, like=table, sample_rate_hz=1, frames=table.frames) as writer:
        for block in table.read_blocks():
            writer.write(block)
    return path


@pytest.mark.parametrize("name", DIALECTS)
def test_every_dialect_gives_the_same_samples_and_its_rate(read, tmp_path, name):
    dialect = DIALECTS[name]
    content = dialect.text.replace("\n", "\r\n" if len(name) % 2 else "\n").encode(dialect.encoding)
    table = read(content, encoding=dialect.explicit_encoding)
    np.testing.assert_allclose(read_samples(table), dialect.scale * VALUES[:, : dialect.channels], rtol=1e-12)
    assert table.sample_rate_hz == (dialect.rate_hz and pytest.approx(dialect.rate_hz, rel=1e-12))
    assert table.notes == []
    assert not is_coefficient_file(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("excel russian", '"Время, мс",Напряжение'),
        ("keysight", "x-axis (second),1 (Volt),2 (Volt)"),
        ("siglent", "Second,Volt"),
        ("rigol", "X (Sequence),CH1 (Volt),Time (s)"),
        ("r table", ",t,x"),
        ("physionet in seconds", "Elapsed time (seconds),MLII (mV)"),
        ("serial print", "Time (ms),Temp (C),Humidity (%)"),
        ("vicon", "Frame,Sub Frame,Plate - Force: Fx (N),Plate - Force: Fy (N),Time (s)"),
        ("opensim markers", "Frame#,Time,R.ASIS: X1,R.ASIS: Y1"),
        ("labchart", "ECG,Pulse,Time (s)"),
        ("tektronix side by side", "TIME,CH1,TIME,CH2"),
        ("campbell with odd units", "TIMESTAMP (TS),RECORD (RN),WS_Avg (meters/second),VWC (m^3/m^3)"),
        ("opensignals", "nSeq,I1,A1,Time (s)"),
        ("labview", "X_Value,Voltage_0,Voltage_1"),
        ("units that are not known", "Index,Pressure (psi),Flow (gpm)"),
        ("names after a label", "time,Ax"),
        ("no header", "0.000,0.0012"),
    ],
)
def test_the_output_has_at_most_one_row_of_names(read, tmp_path, name, heading):
    table = read(DIALECTS[name].text)
    assert write_copy(table, tmp_path / "out.csv").read_text("utf-8").splitlines()[0] == heading


def test_other_columns_pass_through_as_text_that_no_spreadsheet_evaluates(read, tmp_path):
    table = read('t;=x;note\n0,10;1,5;=1+1\n0,20;2,5;"a;b"\n0,30;-3;\n')
    assert (
        write_copy(table, tmp_path / "out.csv").read_text()
        == "t,'=x,note\n0.10,1.5,'=1+1\n0.20,2.5,a;b\n0.30,-3,\n"
    )


@pytest.mark.parametrize("cell", ["", "NaN", "nan", "#N/A", "#DIV/0!", "-inf", "n/a", "---", "9.9E37", "∞"])
def test_a_missing_value_is_interpolated_and_reported_with_its_row(read, cell):
    table = read(f"Title\nt,x,y\n0,{cell},1\n1,2,2\n2,{cell},3\n3,{cell},4\n4,8,5\n5,9,6\n6,9,7\n")
    assert read_samples(table).T.tolist() == [[2, 2, 4, 6, 8, 9, 9], [1, 2, 3, 4, 5, 6, 7]]
    assert "'x'" in table.notes[0] and "3, 5, 6" in table.notes[0]


def test_a_long_run_of_missing_values_is_interpolated_linearly(read):
    line = np.arange(200_000.0)
    table = read(encode_npy(np.where((line > 10) & (line < 150_000), np.nan, line)))
    np.testing.assert_allclose(read_samples(table)[:, 0], line)
    assert "and 149,981 more" in table.notes[0]


def test_comments_and_blank_rows_inside_the_data_are_reported(read):
    table = read("x\n1\n2\n3\n4\n5\n\n6\nbattery low\n7\n\n\n")
    assert read_samples(table)[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert "Skipped row 9" in table.notes[0]
    assert "blank row 7" in table.notes[1]


@pytest.mark.parametrize(
    ("text", "code", "values", "field"),
    [
        ("", ErrorCode.EMPTY, [], None),
        ("time,volts\n", ErrorCode.NO_DATA, [], None),
        (
            "t,x\n" + format_rows("{t},{x}") + "0.6,1.2.3\n",
            ErrorCode.NOT_A_NUMBER,
            ["'1.2.3'", "602", "'x'"],
            None,
        ),
        (
            "t,x\n0,about 1.5\n" + format_rows("{m},{x}"),
            ErrorCode.NOT_A_NUMBER,
            ["'about 1.5'", "row 2"],
            None,
        ),
        ("t,x\n0,about 1\n" + format_rows("{m},{x}"), ErrorCode.NOT_A_NUMBER, ["'about 1'", "row 2"], None),
        (format_rows("{x}") + "1.2.3\n4\n", ErrorCode.NOT_A_NUMBER, ["'1.2.3'", "601"], None),
        (format_rows("{t},{x} V") + "0.6,980 mV\n", ErrorCode.NOT_A_NUMBER, ["'980 mV'", "601"], None),
        ("t,x\n" + format_rows("{t},{x}") + "0.6,1,5\n", ErrorCode.CELL_COUNT, ["602"], None),
        ("t,x\n" + format_rows("{t},0x{n:X}G"), ErrorCode.NO_DATA, [], "time_column"),
        ("3,14\n2,72\n1,41\n", ErrorCode.AMBIGUOUS, ["'2,72'"], "decimal_mark"),
        ("t\tx\n0\t1,234\n1\t987\n2\t2,001\n", ErrorCode.AMBIGUOUS, ["'1,234'"], "decimal_mark"),
        (",".join(map(str, range(40))), ErrorCode.CHANNELS_IN_ROWS, [], None),
        (3 * ("1.5," * 200 + "\n"), ErrorCode.CHANNELS_IN_ROWS, ["3"], None),
        ("1.5;" * (MAX_COLUMN_COUNT + 1) + "\n", ErrorCode.LIMIT, ["1024"], None),
        ("1" * (MAX_LINE_LENGTH + 1), ErrorCode.LIMIT, ["131,072"], None),
        (encode_npy(np.array([{}], object)), ErrorCode.UNSUPPORTED, ["objects"], None),
        (encode_npy(np.ones(9, complex)), ErrorCode.UNSUPPORTED, ["complex"], None),
        (encode_npy(np.ones((3, 3, 3))), ErrorCode.UNSUPPORTED, ["(3, 3, 3)"], None),
        (encode_npy(np.ones(900))[:-8], ErrorCode.DAMAGED, [], None),
    ],
    ids=lambda value: str(value)[:24],
)
def test_invalid_or_ambiguous_content_is_rejected_with_its_code(read, text, code, values, field):
    with expect_error(code, *values, field=field):
        read(text)


def test_options_resolve_ambiguous_content(read):
    assert read_samples(read("3,14\n2,72\n1,41\n", decimal_mark="comma")).tolist() == [[3.14], [2.72], [1.41]]
    assert read_samples(read("3,14\n2,72\n1,41\n", decimal_mark="point")).tolist() == [
        [3, 14],
        [2, 72],
        [1, 41],
    ]
    text = "tick,x,y (V)\n" + format_rows("{n},{x},{y}")
    table = read(text, time_column="tick", time_unit="us", columns=("y",))
    assert (table.sample_rate_hz, read_samples(table).tolist()) == (1e6, VALUES[:, 1:].tolist())
    assert read("t,x\n" + format_rows("{t},{x}"), time_column="none").channels == 2
    greek = read("Τάση\n1\n2\n".encode("cp1253"), encoding="cp1253")
    assert greek.signals[0].name == "Τάση"


@pytest.mark.parametrize("array", [VALUES, VALUES.T, np.asfortranarray(VALUES), VALUES[:, 0].astype(">f4")])
def test_an_array_round_trips_with_its_shape(read, tmp_path, array):
    table = read(encode_npy(array))
    assert table.frames == len(VALUES)
    assert np.array_equal(np.load(write_copy(table, tmp_path / "out.npy")), array)


def test_a_table_longer_than_a_chunk_keeps_every_row_and_its_number(read, tmp_path):
    lines = [f"{n},{n % 97}.5" for n in range(120_000)]
    text = "\n".join(["time (ms),x", *lines, ""])
    assert write_copy(read(text), tmp_path / "out.csv").read_text() == text
    assert "row 119002" in read(text.replace(f"\n{lines[119_000]}\n", "\n119000,\n")).notes[0]


def test_only_the_first_section_of_a_vicon_export_is_read(read):
    markers = "\nTrajectories\n100\n,,Heel,\nFrame,Sub Frame,X,Y\n,,mm,mm\n" + format_rows("{m},0,{y},{x}")
    table = read(DIALECTS["vicon"].text + markers)
    assert (table.sample_rate_hz, read_samples(table).tolist()) == (2400, VALUES.tolist())
    assert [(item.kind, item.label) for item in table.metadata][1:] == [
        ("dataset", "the section 'Trajectories'")
    ]


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        (
            'Data,CH 1,CH 2\n"Inverted = ",NO,YES\nGain,1,2\nt,U (V),U (V)',
            ["t", "CH 1: U (V)", "CH 2: U (V)"],
        ),
        (",heel,toe\nt,X,X\ns,mm,mm", ["t (s)", "heel: X (mm)", "toe: X (mm)"]),
        ("Operator,Name,Site\nt,x,y", ["t", "x", "y"]),
    ],
)
def test_repeated_names_get_the_channel_names_above_them(read, heading, expected):
    assert [column.name for column in read(f"{heading}\n" + format_rows("{t},{x},{y}")).columns] == expected


def test_a_column_is_selected_with_or_without_its_marker_name(read):
    for name in ("Fy", "Fy (N)", "Plate - Force: Fy"):
        assert [column.index for column in read(DIALECTS["vicon"].text, columns=(name,)).signals] == [3]


@pytest.mark.parametrize(
    ("name", "expected_s"),
    [
        ("rigol", [-0.3, -0.299]),
        ("rigol with settings in the names", [-0.3, -0.299]),
        ("labview with no times", [0, 0.001]),
        ("openbci with no names", [0, 0.004]),
        ("empatica", [1.6e9, 1.6e9 + 1 / 32]),
    ],
)
def test_a_stated_rate_and_start_become_a_column_of_times(read, tmp_path, name, expected_s):
    table, path = read(DIALECTS[name].text), tmp_path / "out.csv"
    with open_signal_writer(path, like=table, sample_rate_hz=table.sample_rate_hz, frames=600) as writer:
        writer.write(read_samples(table))
    times_s = [float(line.split(",")[-1]) for line in path.read_text().splitlines()[1:3]]
    assert times_s == pytest.approx(expected_s, abs=1e-9, rel=0)
    assert read(path.read_text()).sample_rate_hz == table.sample_rate_hz


def test_text_that_the_columns_do_not_carry_is_listed_as_metadata(read):
    assert read("sep=,\nt,x\ns,V\n" + format_rows("{t},{x}")).metadata == []
    table = read("Serial,4711\n\nt,x\n" + format_rows("{t},{x}") + "battery low\n")
    assert [item.kind for item in table.metadata] == ["preamble", "remarks"]
    assert "'Serial,4711'" in table.metadata[0].label
    assert "'Source,CH1'" in read(DIALECTS["tektronix tds"].text).metadata[0].label


@pytest.mark.parametrize(
    "text", ["20,5 100,25\n21,5 101,5\n22,5 100,5\n", "20.500,\t100.25\n21.500,\t101.5\n22.500,\t100.5\n"]
)
def test_a_separator_is_not_parsed_as_part_of_a_number(read, text):
    assert read_samples(read(text, time_column="none")).tolist() == [
        [20.5, 100.25],
        [21.5, 101.5],
        [22.5, 100.5],
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_line_numbers_do_not_depend_on_the_encoding_or_newline(read, encoding, newline):
    text = "t,x\n" + format_rows("{t},{x}") + "0.6,1.2.3\n"
    with expect_error(ErrorCode.NOT_A_NUMBER, "602"):
        read(text.replace("\n", newline).encode(encoding))


def test_every_header_line_is_named_in_full(read):
    header = [f"Remark {letter} {'calibrated ' * 20}end" for letter in "ABCDEFGHIJKL"]
    (item,) = read("\n".join([*header, "t,x", format_rows("{t},{x}")])).metadata
    assert all(repr(line) in item.label for line in header)


@pytest.mark.parametrize("chunk_length", [2**12, 2**20])
def test_channels_in_rows_are_rejected_at_any_size(read, rng, monkeypatch, chunk_length):
    monkeypatch.setattr("dspcore.io.tables.text_reader.CHUNK_CHARACTERS", chunk_length)
    channels = rng.normal(size=(20, 60)).cumsum(axis=1)

    def format_csv(matrix):
        return "".join(",".join(map(repr, row)) + "\n" for row in matrix.tolist())

    with expect_error(ErrorCode.CHANNELS_IN_ROWS, "20"):
        read(format_csv(channels))
    assert np.array_equal(read_samples(read(format_csv(channels.T))), channels.T)
    # More channels than samples, and more channels than a chunk has rows.
    for frame_count in (30, 200):
        wide = rng.normal(size=(frame_count, 60)) + 100 * np.arange(60)
        assert np.array_equal(read_samples(read(format_csv(wide))), wide)


def test_a_first_sample_of_zero_beside_an_empty_column_is_not_a_heading(read):
    assert read_samples(read("X_Value\tStrain\n\t0\n" + format_rows("\t{x}")))[0, 0] == 0


def test_totals_under_the_data_are_not_samples(read, tmp_path):
    text = "t,x\n" + format_rows("{t},{x}")
    table = read(text + "\n,12.5\n,0.02\n")
    assert table.notes == ["Skipped rows 603, 604, for lack of a time."]
    assert np.array_equal(
        np.loadtxt(write_copy(table, tmp_path / "out.csv"), delimiter=",", skiprows=1)[:, 1], VALUES[:, 0]
    )


def test_headers_that_labview_repeats_are_not_samples(read):
    header = "Samples\t600\nDelta_X\t0.001\n***End_of_Header***\nX_Value\tStrain\tComment\n"
    table = read(3 * (header + format_rows("\t{x}")))
    assert read_samples(table)[:, 0].tolist() == 3 * VALUES[:, 0].tolist()


def test_a_selection_is_written_with_its_own_rows_of_the_copied_columns(read, tmp_path):
    lines = [f"{n},{n * n % 97}.5" for n in range(120_000)]
    table, path = read("\n".join(["time (ms),x", *lines])), tmp_path / "part.csv"
    with open_signal_writer(path, like=table, sample_rate_hz=1000, frames=20_000, start=90_000) as writer:
        writer.write(table.samples.read(90_000, 110_000))
    assert path.read_text().splitlines()[1:] == lines[90_000:110_000]


def test_a_damaged_table_gives_finite_samples_or_a_clear_error(read):
    generator, outcomes = random.Random(0), set()
    pieces = [*",;\t\n\"' .-:e#\x00", "nan", "1e999", "9" * 40, "25:61", "31/02/2024", " ms", "x=", "(", ""]
    for dialect in 2 * list(DIALECTS.values()):
        lines = dialect.text.splitlines(keepends=True)
        text = "".join(lines[: len(lines) - len(VALUES) + generator.choice((1, 2, 12))])
        for _ in range(generator.choice((1, 2, 6))):
            index = generator.randrange(len(text) + 1)
            text = text[:index] + generator.choice(pieces) + text[index + generator.choice((0, 1, 5)) :]
        try:
            outcomes.add(bool(np.isfinite(read_samples(read(text))).all()))
        except DspError as error:
            outcomes.add(len(error.cause) < 400 and "rejected")
    assert outcomes == {True, "rejected"}
