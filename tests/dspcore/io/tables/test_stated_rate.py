import pytest

from dspcore.io.tables.stated_rate import find_start_time_s, find_unique_rate_hz


@pytest.mark.parametrize(
    ("text", "expected_hz"),
    [
        ("% Fs = 44.1 kHz", 44_100),
        ("fs = 48k", 48_000),
        ("f_s: 8000", 8000),
        ("const float fs = 48000.0f; /* Hz */", 48_000),
        ("#define SAMPLE_RATE 16000 /* Hz */", 16_000),
        ("/* fs = 16000 */", 16_000),
        ('"sample_rate_hz": 96000,', 96_000),
        ("fs=48000, h = [1, 2]", 48_000),
        ("fs = 48000, N=4", 48_000),
        ("Sample rate: 44,1 kHz", 44_100),
        ("Sample rate: 100/s", 100),
        ("Ts = 0.001", 1000),
        ("fs = 8000\nSample rate: 8 kHz", 8000),
        ("fs = 8000\nfs = 16000", None),
        ("fs = 2 * 24000", None),
        ("fs = 48000.0f/2", None),
        ("dt = 1/48000", None),
        ("fs = 48 000", None),
        ("fs = 48.000 Hz", None),
        ("fs = 48,000", None),
        ("FS: 10 V", None),
        ("peak -3 dBFS 100", None),
    ],
)
def test_a_rate_is_parsed_only_if_it_is_unambiguous(text, expected_hz):
    assert find_unique_rate_hz(text) == expected_hz


@pytest.mark.parametrize(
    ("line", "expected_s"),
    [
        ("Start -1.000000e+00", -1),
        ("CH1(V),t0 = -0.3s, tInc = 0.001s", -0.3),
        ("X0\t1,5000E+0\t1,5000E+0", 1.5),
        ("XOrigin,-5 ms", -0.005),
        ("Start 09:06:00", 0),
        ("Start: 20240131", 0),
        ("Start,31.01.2024", 0),
        ("Start 2.5 V", 0),
    ],
)
def test_a_start_time_is_parsed_and_a_date_is_not(line, expected_s):
    assert find_start_time_s([line]) == pytest.approx(expected_s)
