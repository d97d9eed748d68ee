import pytest

from dspcore.errors import SpecError
from dspcore.units import format_frequency, parse_decibels, parse_delay, parse_duration, parse_frequency


@pytest.mark.parametrize(
    ("text", "frequency_hz"),
    [
        ("1k", 1000),
        ("1.1 kHz", 1100),
        ("1,5k", 1500),
        ("4k7", 4700),
        ("2e3", 2000),
        ("0.2 fs", 9600),
        ("0,125", 0.125),
        (" 48 000 HZ ", 48_000),
        ("1,234,567", 1_234_567),
        ("1.234,5", 1234.5),
        ("2.4 GHz", 2.4e9),
        ("10 MHz", 1e7),
        ("10 mHz", 0.01),
        (".5", 0.5),
    ],
)
def test_frequencies_as_typed(text, frequency_hz):
    for mark in (".", ",", None):
        assert parse_frequency(text, 48_000, decimal_mark=mark) == frequency_hz


def test_a_possible_thousands_separator_follows_the_locale_or_is_rejected():
    assert [parse_frequency("1,500", decimal_mark=mark) for mark in ".,"] == [1500, 1.5]
    assert [parse_frequency("1.500", decimal_mark=mark) for mark in (".", ",", None)] == [1.5, 1500, 1.5]
    with pytest.raises(SpecError, match="ambiguous"):
        parse_frequency("1,500", decimal_mark=None)


@pytest.mark.parametrize(
    "text", ["", "k", "nan", "inf", "1..2", "1,2,3", "1e999", "3 dB", "0.2 fs", "100 20", "9" * 999]
)
def test_an_invalid_frequency_is_rejected(text):
    with pytest.raises(SpecError):
        parse_frequency(text)


def test_other_units():
    assert parse_decibels("−3,5 dB") == -3.5
    assert parse_duration("250 ms") == 0.25
    assert [parse_delay(text, 44_100) for text in ("441", "10 ms", "100 Hz")] == [441, 441, 441]


def test_formatted_frequencies_round_trip(rng):
    for frequency_hz in 10 ** rng.uniform(-6, 12, 300):
        assert parse_frequency(format_frequency(frequency_hz, 9)) == pytest.approx(frequency_hz, rel=1e-8)
    assert format_frequency(999_999.9) == "1 MHz"


def test_any_text_gives_a_number_or_a_spec_error(rng):
    read = 0
    for _ in range(3000):
        try:
            read += (
                abs(parse_frequency("".join(rng.choice(list("0123.,eEkM+- f"), rng.integers(1, 8))), 1)) >= 0
            )
        except SpecError:
            continue
    assert read > 100


@pytest.mark.parametrize(
    ("text", "expected_hz"),
    [
        ("0.2 pi", 4800),
        ("0,2π", 4800),
        ("0.2*PI", 4800),
        ("0.2 × π rad/sample", 4800),
        ("pi", 24_000),
        ("π/4", 6000),
        ("3 pi / 8", 9000),
        ("1 rad/sample", 7639.437268410976),
    ],
)
def test_a_frequency_in_radians_per_sample_needs_the_rate(text, expected_hz):
    assert parse_frequency(text, 48_000) == pytest.approx(expected_hz, rel=1e-15)
    with pytest.raises(SpecError):
        parse_frequency(text)


@pytest.mark.parametrize("text", ["pi/0", "pi pi", "1k pi", "api", "0.2 pi Hz"])
def test_a_malformed_multiple_of_pi_is_rejected(text):
    with pytest.raises(SpecError):
        parse_frequency(text, 48_000)
