import numpy as np
import pytest
import soundfile

from dspcore.dtmf import Dialler, DtmfGenerator, encode_dtmf, write_dtmf
from dspcore.dtmf.keys import parse_dial_string
from dspcore.errors import SpecError
from tests.dspcore.dtmf.tones import KEYS, get_frequencies_hz


@pytest.mark.parametrize("rate", [8000, 44100, 192000])
def test_each_key_is_two_sines_of_the_requested_levels(rate):
    dialler = Dialler(level_dbm0=-6, twist_db=-4, frequency_error_percent=1, on_s=0.05, off_s=0.02)
    for key in KEYS:
        samples = encode_dtmf(key, sample_rate_hz=rate, dialler=dialler)
        time = np.arange(round(0.05 * rate)) / rate
        expected = np.sin(2 * np.pi * np.outer(time, 1.01 * get_frequencies_hz(key))) @ 10 ** (
            np.array([-9.14, -13.14]) / 20
        )
        inside = (time > 0.0041) & (time < 0.0459)
        np.testing.assert_allclose(samples[: len(time)][inside], expected[inside], atol=1e-10)
        assert len(samples) == len(time) + round(0.02 * rate) and not samples[len(time) :].any()


def measure_splatter_db(samples, rate):
    """The strongest component above 2.7 kHz, against the tones."""
    spectrum = np.abs(np.fft.rfft(samples))
    return 20 * np.log10(spectrum[np.fft.rfftfreq(len(samples), 1 / rate) > 2700].max() / spectrum.max())


def test_no_edge_clicks_not_even_a_hang_up_or_a_change_of_pitch():
    generator = DtmfGenerator(sample_rate_hz=48000)
    generator.press("D")
    parts = [generator.generate(3001)]
    generator.dialler = Dialler(frequency_error_percent=-1)
    parts.append(generator.generate(2000))
    generator.dial("11")
    parts.append(generator.generate(4000))
    generator.hang_up()
    parts.append(generator.generate(20000))
    assert parts[-1][:100].any() and not parts[-1][200:].any()
    assert measure_splatter_db(np.concatenate(parts), 48000) < -70


def test_a_key_lasts_as_long_as_it_is_held_and_a_tap_makes_a_valid_digit():
    generator = DtmfGenerator(sample_rate_hz=8000)
    generator.press("5")
    held = generator.generate(4000)
    generator.release()
    generator.press("5")
    generator.release()
    sounding = np.flatnonzero(np.r_[held, generator.generate(4000)])
    (pause,) = np.flatnonzero(np.diff(sounding) > 2)
    assert [sounding[pause], sounding[pause + 1], sounding[-1]] == pytest.approx([4032, 4392, 4792], abs=1)


def test_the_output_does_not_depend_on_block_sizes(rng):
    whole = encode_dtmf("1,#", sample_rate_hz=8000, dialler=Dialler(pause_s=0.3))
    generator = DtmfGenerator(sample_rate_hz=8000, dialler=Dialler(pause_s=0.3))
    generator.dial("1,#")
    assert len(whole) == generator.remaining_samples == 8000 * 0.7
    pieces = np.concatenate([generator.generate(count) for count in rng.integers(0, 300, 100)])
    np.testing.assert_array_equal(pieces[: len(whole)], whole)


@pytest.mark.parametrize(
    ("typed", "symbols"),
    [
        ("+1 (555) 010-9999,,42#", "15550109999,,42#"),
        ("[abcd] *.0/1", "ABCD*01"),
        ("\u202a555‑01\u00a099\u202c\n", "5550199"),
        ("１２＃ ٣", "12#3"),
        # ITU-T E.161.
        ("1-800-FLOWERS", "18003569377"),
        ("1 800 u-haul-it,,9#", "18008428548,,9#"),
        ("1-800-CAB-RIDE", "18002227433"),
        ("0abcdefghijklmnopqrstuvwxyz", "022233344455566677778889999"),
        ("1-800-BAD-CAB", "1800BADCAB"),
    ],
)
def test_numbers_are_taken_as_people_write_them(typed, symbols):
    assert parse_dial_string(typed) == symbols


@pytest.mark.parametrize(
    ("make", "field", "pattern"),
    [
        (lambda: encode_dtmf("12x", sample_rate_hz=8000), "digits", "'x', character 3"),
        (lambda: encode_dtmf("555-0100 ext. 42", sample_rate_hz=8000), "digits", "'ext', .* use commas"),
        (lambda: encode_dtmf("1-800-FLOWERS x42", sample_rate_hz=8000), "digits", "'x', .* use commas"),
        (lambda: encode_dtmf("5550100pp42", sample_rate_hz=8000), "digits", "'pp', .* use commas"),
        (lambda: encode_dtmf("555-O1OO", sample_rate_hz=8000), "digits", "'O', character 5"),
        (lambda: encode_dtmf("Tel 555 0100", sample_rate_hz=8000), "digits", "'T', character 1"),
        (lambda: encode_dtmf(5550100, sample_rate_hz=8000), "digits", "str, not int"),
        (lambda: encode_dtmf("1", sample_rate_hz=8000, dialler=-10), "dialler", "Dialler, not int"),
        (lambda: Dialler(on_s="0.1"), "on_s", "real number, not str"),
        (lambda: DtmfGenerator(sample_rate_hz=8000).generate(0.5), "count", "got 0.5"),
        (lambda: encode_dtmf(" , ", sample_rate_hz=8000), "digits", "no key"),
        (lambda: encode_dtmf("1" + "," * 2000, sample_rate_hz=8000), "digits", "over an hour"),
        (lambda: encode_dtmf("1", sample_rate_hz=3000), "sample_rate_hz", "4000"),
        (lambda: Dialler(level_dbm0=-1), "level_dbm0", "Use -2.9 dBm0 or less"),
        (lambda: Dialler(on_s=float("nan")), "on_s", "from 1"),
        (lambda: DtmfGenerator(sample_rate_hz=8000).press("12"), "key", "no key"),
    ],
)
def test_bad_input_names_its_field(make, field, pattern):
    with pytest.raises(SpecError, match=pattern) as caught:
        make()
    assert caught.value.field == field


def test_a_file_holds_the_same_samples(tmp_path):
    seconds = write_dtmf(tmp_path / "a.wav", "0123456789", sample_rate_hz=48000)
    samples, rate = soundfile.read(tmp_path / "a.wav")
    assert (seconds, rate) == (2, 48000)
    np.testing.assert_allclose(samples, encode_dtmf("0123456789", sample_rate_hz=48000), atol=2**-16)
