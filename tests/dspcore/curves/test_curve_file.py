import random

import numpy as np
import pytest

from dspcore.curves.curve_file import is_curve_file, parse_curves, read_curve, read_curve_file
from dspcore.errors import FileError
from dspcore.io.errors import ErrorCode
from tests.dspcore.io.errors import expect_error

HERTZ, GAINS = (20.5, 100.0, 1000.0, 12500.0), (-3.25, 0.0, 4.5, -10.0)

SAME_CURVE = {
    "rew": "* Measurement data measured by REW\n* Dated: 10 Aug 2024\n*\n* Freq(Hz) SPL(dB) Phase(degrees)\n"
    "20.500 -3.250 14.1\n100.000 0.000 -170\n1000.000 4.500 3\n12500.000 -10.000 0\n",
    "rew with commas": "* Freq(Hz), SPL(dB), Phase(degrees)\n"
    "20.5, -3.25, 1\n100, 0, 2\n1000, 4.5, 3\n12500, -10, 4\n",
    "rew with both commas": "20,5, -3,25, 1,0\n100,0, 0,0, 2,0\n1000,0, 4,5, 3,0\n12500,0, -10,0, 4,0\n",
    "comma and tab": "20.500,\t-3.250\n100.000,\t0.000\n1000.000,\t4.500\n12500.000,\t-10.000\n",
    "aligned by tabs": "20.5\t\t-3.25\t\t9\n100\t\t0\t\t9\n1000\t\t4.5\t\t9\n12500\t-10\t\t9\n",
    "quoted with spaces": '"Freq (Hz)" "SPL (dB)" "Phase (deg)"\n"20.5" "-3.25" "9"\n"100" "0" "9"\n'
    '"1000" "4.5" "9"\n"12500" "-10" "9"\n',
    "accounting minus": "Hz,dB\n20.5,(3.25)\n100,0\n1000,4.5\n12500,10-\n",
    "frd": "20.5\t-3.25\t90\n100\t0\t45\n1000\t4.5\t0\n12500\t-10\t-45",
    "aligned": '"Sens =-.9dB, No: 70"\n   20.5   -3.25\n  100.0    0.00\n 1000.0 +4.5\n1.25E4  -10\n',
    "arta": "Freq (Hz)   Magn (dB)   Phase (deg)\n20.5 -3.25 1\n100 0 1\n1000 4.5 1\n12500 -10 1\n",
    "autoeq": "frequency,raw,smoothed,error\n20.5,-3.25,1,\n100,0,1,\n1000,4.5,1,\n12500,-10,1,\n",
    "graphic eq": "Preamp: -6 dB\nGraphicEQ: 20.5 -3.25; 100 0; 1000 4.5; 12500 -10\n",
    "graphic eq with commas": "GraphicEQ: 20,5 -3,25; 100 0; 1000 4,5; 12500 -10;",
    "decimal commas": "20,5 -3,25\n100 0\n1000 4,5\n12500 -10\n",
    "semicolons": "Frequenz;Pegel\n20,5;-3,25\n100;0\n1.000;4,5\n12.500;-10\n",
    "quoted": '"Hz","dB"\n"20,5","-3,25"\n"100","0"\n"1000","4,5"\n"12500","-10"\n',
    "thousands": "Hz\tdB\n20.5\t-3.25\n100\t0\n1,000\t4.5\n12,500\t-10\n",
    "headings with another separator": "Freq (kHz),Gain (dB)\n0.0205 -3.25\n0.1 0\n1 4.5\n12.5 -10\n",
    "no heading above the phase": "Freq (Hz), Gain (dB)\n20.5 -3.25 9\n100 0 8\n1000 4.5 7\n12500 -10 6\n",
    "unsorted with repeats": "1000 4\n20.5 -3.25\n12500 -10\n1000 5\n100 0\n",
    "comments": "# mine\n20.5 -3.25 # bass\n\n; halfway\n100 0\n// treble\n1000 4.5\n12500 -10\nEnd\n",
    "units": "20.5 Hz −3.25 dB\n100 Hz 0 dB\n1 kHz +4.5 dB\n12.5k -10dB\n",
    "kilohertz": "Frequency [kHz],Gain [dB]\n0.0205,-3.25\n0.1,0\n1,4.5\n12.5,-10\n",
    "a line of units": "X,Y\nkHz,dBSPL\n0.0205,-3.25\n0.1,0\n1,4.5\n12.5,-10\n",
    "phase first": "Frequency,Phase,Magnitude\n20.5,9,-3.25\n100,9,0\n1000,9,4.5\n12500,9,-10\n",
    "an index": ",freq,gain\n0,20.5,-3.25\n1,100,0\n2,1000,4.5\n3,12500,-10\n",
    "a dated title": "2024-05-01 left speaker\n20.5,-3.25\n100,0\n1000,4.5\n12500,-10\n",
    "gaps": "f,dB\n10,nan\n20.5,-3.25\n50,\n100,0\n1000,4.5\n12500,-10\n24000,-inf\n",
    "ltspice": "Freq.\tV(out)\n2.05e1\t(-3.25dB,10°)\n1e2\t(0dB,2°)\n1e3\t(4.5dB,3°)\n1.25e4\t(-10dB,4°)\n",
}

INVALID_TEXTS = {
    "": [ErrorCode.EMPTY],
    "Dear diary\nno numbers today\n": [ErrorCode.NO_DATA],
    "0.1\n0.5\n0.2\n": [ErrorCode.NO_DATA],
    "100 1\n100 2\n": [ErrorCode.NO_DATA],
    "-20 1\n100 2\n": [ErrorCode.OUT_OF_RANGE, "line 1", "'-20'"],
    "20 1\n100 5000\n": [ErrorCode.OUT_OF_RANGE, "line 2", "'5000'"],
    "20 1\n100 2\n1000 3x\n": [ErrorCode.NOT_A_NUMBER, "'3x'", "line 3"],
    "20 1\n100 2\n1000 inf\n": [ErrorCode.NOT_A_NUMBER, "'inf'", "line 3"],
    "time (s),value\n0.1,1\n0.2,2\n": [ErrorCode.NOT_A_RESPONSE, "'time (s)'"],
    "* Freq(Hz) Z(Ohms) Phase(degrees)\n20 8 0\n100 6 0\n": [ErrorCode.NO_DATA, "Phase"],
    "frequency,gain\n20,5,-3,25\n100,0,1,5\n": [ErrorCode.CELL_COUNT, "line 2"],
    "Preamp: -3 dB\nFilter 1: ON PK Fc 50 Hz Gain 3 dB Q 1\n": [ErrorCode.NOT_A_RESPONSE],
    "frequency,gain,Q\n50,3,1\n500,-2,2\n": [ErrorCode.NOT_A_RESPONSE],
    "Hz,dB\n20,1\n100,2\nHz,dB\n20,5\n100,6\n": [ErrorCode.MULTIPLE_TABLES, "line 5"],
    "Hz,dB,Hz,dB\n20,1,30,4\n100,2,300,5\n": [ErrorCode.MULTIPLE_TABLES],
    "Hz,Phase (deg)\n20,1\n100,2\n": [ErrorCode.NO_DATA, "Phase"],
    "Hz,Real\n20,1\n100,2\n": [ErrorCode.NO_DATA, "'Real'"],
    "Hz,Re Z (ohm),Im Z (ohm)\n20,1,1\n100,2,1\n": [ErrorCode.NO_DATA, "'Re Z (ohm)'"],
    "Hz,Output (V)\n20,-1\n100,2\n": [ErrorCode.OUT_OF_RANGE, "'-1'"],
    "Normalized frequency,dB\n0.1,-1\n0.2,2\n": [ErrorCode.UNSUPPORTED],
    "w (rad/sample),dB\n0.1,-1\n0.2,2\n": [ErrorCode.UNSUPPORTED],
    "# MHz Z MA R 50\n1 1 0\n2 1 0\n": [ErrorCode.UNSUPPORTED, "Touchstone"],
    "GraphicEQ: 20 1; 100": [ErrorCode.CELL_COUNT, "GraphicEQ"],
    "GraphicEQ: 20 1; 100 2\nGraphicEQ: 20 3; 100 4": [ErrorCode.MULTIPLE_TABLES, "2 GraphicEQ"],
    "500\t1\n1.000\t2\n20\t3\n": [ErrorCode.AMBIGUOUS, "'1.000'"],
    "RIFF\x01\x02\x03\x04\x05\x06WAVE": [ErrorCode.UNSUPPORTED],
}


@pytest.mark.parametrize("name", SAME_CURVE)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_each_way_of_saving_gives_the_same_curve(tmp_path, name, encoding, newline):
    path = tmp_path / "curve.txt"
    path.write_bytes(SAME_CURVE[name].replace("\n", newline).encode(encoding))
    curve = read_curve(path)
    assert curve.frequencies_hz == pytest.approx(HERTZ)
    assert curve.gains_db == pytest.approx(GAINS)


@pytest.mark.parametrize("text", INVALID_TEXTS)
def test_invalid_text_is_rejected_with_its_code(text):
    with expect_error(*INVALID_TEXTS[text]):
        parse_curves(text, "curve.txt").get_curve()


FREQUENCIES_HZ = np.geomspace(10, 10_000, 31)
LOWPASS = 1 / (1 + 1j * FREQUENCIES_HZ / 1000)
MAGNITUDE, PHASE_DEGREES = np.abs(LOWPASS), np.angle(LOWPASS, deg=True)
LOWPASS_DB = -10 * np.log10(1 + (FREQUENCIES_HZ / 1000) ** 2)


def format_table(heading, *columns, separator=","):
    return "\n".join([heading, *(separator.join(map(str, row)) for row in np.column_stack(columns).tolist())])


@pytest.mark.parametrize(
    ("heading", "hz_per_unit"),
    [
        ("f_kHz,dB", 1e3),
        ("Frequency (K Hz),dB", 1e3),
        ("Freq (MHZ),dB", 1e6),
        ("Freq (mHz),dB", 1e-3),
        ("w [rad/sec],dB", 0.5 / np.pi),
        ("omega,dB", 0.5 / np.pi),
        ("Freq (krad/s),dB", 500 / np.pi),
        ("Frequency (CPM),dB", 1 / 60),
        ("# Frequency unit: kHz", 1e3),
    ],
)
def test_frequencies_are_converted_to_hertz(heading, hz_per_unit):
    curve = parse_curves(format_table(heading, FREQUENCIES_HZ / hz_per_unit, LOWPASS_DB), "x.csv").get_curve()
    assert curve.frequencies_hz == pytest.approx(FREQUENCIES_HZ)


@pytest.mark.parametrize(
    ("headings", "columns", "offset_db"),
    [
        ("mag(V(out)) []", [MAGNITUDE], 0),
        ("Phase (deg),Gain (V/V)", [PHASE_DEGREES, MAGNITUDE], 0),
        ("Magnitude (linear),Magnitude (dB)", [MAGNITUDE / 2, LOWPASS_DB], 0),
        ("Gain （V/V）\n-,-", [MAGNITUDE], 0),
        ("Acceleration (m/s²)", [MAGNITUDE], 0),
        ("Output [mV]", [1000 * MAGNITUDE], 0),
        ("Amplitude (Vrms)", [MAGNITUDE], 0),
        ("Gain (mV/V)", [1000 * MAGNITUDE], 0),
        ("Transmission (%)", [100 * MAGNITUDE], 0),
        ("Pressure (Pa)", [MAGNITUDE], 93.9794),
        ("Power (W)", [MAGNITUDE**2], 0),
        ("|H|^2", [MAGNITUDE**2], 0),
        ("Re(H),Im(H)", [LOWPASS.real, LOWPASS.imag], 0),
        ("real,imag", [-LOWPASS.real, LOWPASS.imag], 0),
    ],
)
def test_magnitudes_are_converted_to_decibels(headings, columns, offset_db):
    curve = parse_curves(format_table(f"Freq (Hz),{headings}", FREQUENCIES_HZ, *columns), "x.csv").get_curve()
    assert curve.gains_db == pytest.approx(LOWPASS_DB + offset_db, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "hz_per_unit", "pair"),
    [
        ("# MHZ S DB R 50", 1e6, [LOWPASS_DB, PHASE_DEGREES]),
        ("# hz s ri r 50.0 ! comment", 1, [LOWPASS.real, LOWPASS.imag]),
        ("#", 1e9, [MAGNITUDE, PHASE_DEGREES]),
    ],
)
def test_touchstone_follows_its_option_line_and_defaults_to_s21(options, hz_per_unit, pair):
    other = [np.full(31, 0.1), np.zeros(31)]
    text = format_table(
        f"! analyzer\n{options}", FREQUENCIES_HZ / hz_per_unit, *other, *pair, *other, *other, separator=" "
    )
    file = parse_curves(text, "filter.s2p")
    assert list(file.columns) == ["S11", "S21", "S12", "S22"]
    assert file.get_curve().frequencies_hz == pytest.approx(FREQUENCIES_HZ)
    assert file.get_curve().gains_db == pytest.approx(LOWPASS_DB)


@pytest.mark.parametrize(
    "columns",
    [
        [MAGNITUDE],
        [10 * MAGNITUDE],
        [100 * MAGNITUDE],
        [6 + 20 * MAGNITUDE, PHASE_DEGREES],
        [LOWPASS.real, LOWPASS.imag],
    ],
    ids=["unity", "amplified", "percent", "ohms", "complex"],
)
def test_values_that_may_not_be_decibels_need_a_unit(columns):
    with pytest.raises(FileError) as caught:
        parse_curves(format_table("", FREQUENCIES_HZ, *columns), "x.txt")
    assert caught.value.field == "unit"


def test_a_given_unit_applies_only_where_the_file_states_none():
    text = format_table("frequency,magnitude", FREQUENCIES_HZ, MAGNITUDE)
    assert parse_curves(text, "x.csv", "linear").get_curve().gains_db == pytest.approx(LOWPASS_DB)
    assert parse_curves(text, "x.csv", "db").get_curve().gains_db == pytest.approx(MAGNITUDE)
    stated = text.replace("magnitude", "dB")
    assert parse_curves(stated, "x.csv", "linear").get_curve().gains_db == pytest.approx(MAGNITUDE)


def test_an_impedance_file_is_rejected_for_any_unit():
    with expect_error(ErrorCode.NOT_A_RESPONSE):
        parse_curves("20 6 0\n100 30 0\n", "woofer.ZMA", "db")


@pytest.mark.parametrize(
    ("heading", "offset_db", "expected"),
    [
        ("SPL(dB)", 85, True),
        ("SPL(dB)", 0, False),
        ("dBFS", -40, True),
        ("raw", 0, True),
        ("Gain (dB)", 60, False),
    ],
)
def test_absolute_levels_and_autoeq_raw_columns_are_measurements(heading, offset_db, expected):
    file = parse_curves(format_table(f"Hz,{heading}", FREQUENCIES_HZ, LOWPASS_DB + offset_db), "x.csv")
    assert file.is_measurement(file.get_curve()) is expected


def test_an_explicit_encoding_decodes_the_headings(tmp_path):
    (path := tmp_path / "curve.csv").write_bytes(
        "Частота;Левый (dB);Правый (dB)\n20;1;3\n100;2;4\n".encode("cp1251")
    )
    assert read_curve(path, column="Правый (dB)", encoding="cp1251").gains_db == (3, 4)


@pytest.mark.parametrize("last", ["2.000", "2k"])
def test_the_order_of_the_frequencies_identifies_a_thousands_separator(last):
    curve = parse_curves(f"500\t-1.5\n1.000\t2\n{last}\t3\n", "x.txt").get_curve()
    assert curve.frequencies_hz == (500, 1000, 2000)


def test_several_curves_need_a_column():
    file = parse_curves("Hz,Left (dB),Right (dB)\n20,1,3\n100,2,4\n", "pair.csv")
    with pytest.raises(FileError, match=r"'Left \(dB\)', 'Right \(dB\)'") as caught:
        file.get_curve()
    assert caught.value.field == "column"
    assert file.get_curve("right (db)").gains_db == (3, 4)
    assert parse_curves("20 1 2 3\n100 4 5 6\n", "bare.txt").get_curve("3").gains_db == (2, 5)


def test_an_autoeq_result_has_a_measurement_a_target_and_a_correction():
    file = parse_curves("frequency,raw,equalization,target\n20,1,3,5\n100,2,4,6\n", "phones.csv")
    assert file.get_curve(correct=True).gains_db == (1, 2)
    assert file.get_curve(correct=False).gains_db == (3, 4)
    assert file.get_target(file.get_curve()).gains_db == (5, 6)
    assert file.get_target(file.get_curve("equalization")) is None


def test_a_long_linear_sweep_keeps_its_shape(tmp_path):
    hertz = np.arange(10_000) * 2.4
    shape = 80 + 6 * np.sin(np.log2(hertz + 1))
    np.savetxt(tmp_path / "sweep.txt", np.column_stack([hertz, shape, shape]), fmt="%.4f")
    curve = read_curve(tmp_path / "sweep.txt")
    assert curve.range_hz == (2.4, 23997.6)
    assert np.abs(curve.gain_db(hertz[1:]) - shape[1:]).max() < 0.01


def test_too_many_rows_are_rejected(tmp_path):
    (tmp_path / "long.txt").write_text("1 1\n" * 700_000)
    with expect_error(ErrorCode.LIMIT, "300,000"):
        read_curve_file(tmp_path / "long.txt")


def test_curve_detection_needs_a_suffix_or_headings(tmp_path):
    def is_detected(text, name="file.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return is_curve_file(tmp_path / name)

    assert all(is_detected(SAME_CURVE[name]) for name in ("rew", "arta", "autoeq", "graphic eq", "kilohertz"))
    assert is_detected(SAME_CURVE["frd"], "woofer.frd")
    assert not is_detected(SAME_CURVE["frd"])
    assert not is_detected("time,level (dB)\n0,1\n1,2\n")
    assert not is_detected("frequency,gain,Q\n50,3,1\n500,-2,2\n")


def test_damaged_files_are_read_or_rejected_and_nothing_else():
    rng, samples, read = random.Random(16), [*SAME_CURVE.values(), *INVALID_TEXTS], 0
    pieces = [*",;.\t\n \"'-+e#*()|0159", "\x00", "1e999", "kHz", "dB", "nan", "GraphicEQ:", "٣", "²", "\r"]
    for _ in range(1200):
        text = rng.choice(samples)
        for _ in range(rng.randint(1, 6)):
            index = rng.randint(0, len(text))
            text = (
                text[:index]
                + rng.choice(pieces) * rng.choice([0, 1, 1, 1, 40])
                + text[index + rng.randint(0, 3) :]
            )
        try:
            curve = parse_curves(text, "fuzz.txt").get_curve()
        except FileError:
            continue
        read += 1
        assert np.isfinite(curve.gain_db([1, 1000])).all()
    assert read > 150
