import pickle
import re
import zlib

import numpy as np
import pytest
from scipy import signal

from benchmarks import dtmf_cases as cases
from dspcore.dtmf import DtmfReceiver, decode_dtmf
from dspcore.errors import SpecError
from tests.dspcore.dtmf.tones import KEYS, get_frequencies_hz, make_number, make_pair, make_silence


def decode_samples(samples, rate=8000, **options):
    return decode_dtmf(samples, sample_rate_hz=rate, **options)


def list_misreadings(name, make, count):
    numbers = (make(np.random.default_rng([zlib.crc32(name.encode()), n])) for n in range(count))
    return [
        (digits, detected)
        for samples, digits in numbers
        if (detected := decode_samples(samples).digits) != digits
    ]


def make_babble(rng, seconds):
    """Vowels of wandering pitch, whose first two formants lie among the rows and the columns."""
    vowels = []
    for _ in range(4 * seconds):
        time = np.arange(1600) / 8000
        pitch = rng.uniform(90, 320) * (1 + rng.uniform(-0.3, 0.3) * time + 0.004 * np.sin(35 * time))
        phase = 2 * np.pi * np.cumsum(pitch) / 8000
        voice = sum(np.sin(k * phase) / k for k in range(1, int(3600 / pitch[0])))
        for formant_hz in rng.uniform([600, 1150, 2300], [950, 1700, 2900]):
            voice = signal.lfilter(
                [1], [1, -2 * 0.96 * np.cos(2 * np.pi * formant_hz / 8000), 0.96**2], voice
            )
        vowels += [0.1 * voice / voice.std() * signal.windows.tukey(1600, 0.3), make_silence(50)]
    return np.concatenate(vowels)


@pytest.mark.parametrize("name", cases.STANDARD)
def test_it_meets_q24(name):
    assert list_misreadings(name, cases.STANDARD[name], 20) == []


@pytest.mark.parametrize("name", cases.FIELD)
def test_it_reads_numbers_from_the_field(name):
    assert len(list_misreadings(name, cases.FIELD[name], 12)) <= 1


def test_it_reads_most_numbers_with_many_faults_at_once(rng):
    conditions = cases.make_speech_conditions(make_babble(rng, 30))
    assert sum(len(list_misreadings(name, make, 20)) for name, make in conditions.items()) <= 8


def test_voices_notes_noise_and_call_progress_tones_make_no_digit(rng):
    time = np.arange(4000) / 8000
    notes = [
        sum(np.sin(2 * np.pi * k * frequency_hz * time) / k for k in range(1, int(3900 / frequency_hz)))
        * np.exp(-3 * time)
        / 5
        for frequency_hz in 110 * 2 ** (np.arange(48) / 12)
    ]
    progress = [
        (350, 440),
        (440, 480),
        (480, 620),
        (425,),
        (1100,),
        (2100,),
        (980, 1650),
        (1375, 2002),
        (950, 1400, 1800),
    ]
    signals = [
        np.r_[0.2 * np.sin(2 * np.pi * np.outer(time, tones)).sum(axis=1), make_silence(100)]
        for tones in progress
    ]
    for sound in (
        make_babble(rng, 120),
        np.concatenate(notes),
        np.concatenate(signals),
        rng.normal(0, 0.1, 10**6),
    ):
        assert decode_samples(sound).digits == ""


@pytest.mark.parametrize("rate", [8000, 11025, 15999, 22050, 44100, 48000, 192000])
def test_events_carry_true_measurements_at_any_rate(rate):
    decoding = decode_samples(
        make_number(KEYS, 70, 50, rate=rate, levels=(-20, -14), errors=(1.2, -0.8)), rate
    )
    assert decoding.digits == KEYS
    for index, event in enumerate(decoding.events):
        assert (event.start_s, event.duration_s) == pytest.approx((0.1 + 0.12 * index, 0.07), abs=0.002)
        assert [event.row_hz, event.column_hz] == pytest.approx(
            get_frequencies_hz(event.key) * [1.012, 0.992], abs=0.2
        )
        assert (event.row_dbm0, event.column_dbm0, event.twist_db) == pytest.approx((-20, -14, 6), abs=0.1)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"on_ms": 21}, r"too short: 2[012] ms"),
        ({"errors": (3.6, 0)}, r"row tone 3\.6 % high"),
        ({"errors": (0, -3.5)}, r"column tone 3\.5 % low"),
        ({"levels": (-58, -60)}, "too weak: -58 dBm0"),
        ({"levels": (-10, -35)}, "twist: column tone 25 dB weaker"),
    ],
)
def test_a_near_miss_says_why(options, reason):
    events = decode_samples(make_number("159D", **({"on_ms": 80} | options))).events
    assert [event.key for event in events] == list("159D")
    assert all(re.fullmatch(reason, event.rejection) for event in events)


def test_the_threshold_can_be_moved():
    quiet = make_number("42", levels=(-62, -62))
    assert (decode_samples(quiet).digits, decode_samples(quiet, threshold_dbm0=-65).digits) == ("", "42")


def test_moving_the_threshold_does_not_change_why_a_past_key_was_rejected():
    receiver = DtmfReceiver(sample_rate_hz=8000, threshold_dbm0=-20)
    receiver.process(make_number("5", levels=(-25, -25)))
    receiver.threshold_dbm0 = -50
    assert [event.rejection for event in receiver.flush()] == ["too weak: -25 dBm0"]


def test_a_live_key_is_reported_within_80_ms_even_at_the_limits():
    limits = {"levels": (-17, -25), "errors": (1.5, -1.5)}
    for on_ms, off_ms, options in ((500, 100, {}), (40, 53, limits), (200, 40, limits), (50, 50, {})):
        receiver, samples, detected, final_count = (
            DtmfReceiver(sample_rate_hz=8000),
            make_number("11D**", on_ms, off_ms, **options),
            0,
            0,
        )
        for stop in range(8, len(samples), 8):
            final_count += len(receiver.process(samples[stop - 8 : stop]))
            if final_count + sum(event.accepted for event in receiver.pending) > detected:
                assert stop / 8 - (100 + detected * (on_ms + off_ms)) <= 80
                detected += 1
        assert detected == 5


def test_events_do_not_depend_on_block_boundaries(rng):
    speech = make_babble(rng, 20)
    makers = [
        cases.make_degraded_line_case,
        *cases.make_speech_conditions(speech).values(),
        cases.STANDARD["3.5 % off is refused"],
    ]
    samples = np.concatenate([make(rng)[0] for make in 5 * makers])
    receiver = DtmfReceiver(sample_rate_hz=8000)
    whole = receiver.process(samples) + receiver.flush()
    blocks = np.split(samples, np.sort(rng.integers(0, len(samples), len(samples) // 150)))
    assert [event for block in blocks for event in receiver.process(block)] + receiver.flush() == whole
    assert sum(event.accepted for event in whole) > 100


def test_a_receiver_can_be_pickled_in_the_middle_of_a_key():
    samples, receiver = make_number("1159"), DtmfReceiver(sample_rate_hz=8000)
    events = receiver.process(samples[:2000])
    restored = pickle.loads(pickle.dumps(receiver))
    assert (*events, *restored.process(samples[2000:]), *restored.flush()) == decode_samples(samples).events


@pytest.mark.parametrize("rate", [8000, 44100])
def test_16_bit_samples_read_exactly_as_their_floats_do(rate):
    words = (make_number("1159", rate=rate) * 32768).astype(np.int16)
    expected = decode_samples(words / 32768, rate)
    assert expected.digits == "1159"
    for same in (words, words.astype(">i2"), np.c_[words, words]):
        assert decode_samples(same, rate) == expected


def test_a_marginal_key_needs_a_clean_one_before_or_after_it():
    whistle = 0.16 * np.sin(2 * np.pi * 1700 * np.arange(480) / 8000)
    marginal, clean, gap = make_pair("5", errors=(1.4, -1.4)) + whistle, make_pair("9"), make_silence(300)
    (alone,) = decode_samples(np.r_[gap, marginal, gap]).events
    assert alone.rejection.startswith("a third sound")
    assert decode_samples(np.r_[gap, marginal, gap, clean, gap, marginal]).digits == "595"
    assert decode_samples(np.r_[gap, marginal, make_silence(6000), clean]).digits == "9"
    assert decode_samples(np.r_[gap, marginal, gap, clean / 10]).digits == "9"


def test_a_steady_cadence_separates_repeated_keys_that_a_break_would_not():
    assert decode_samples(make_number("1223", 200, 22)).digits == "1223"
    broken = np.r_[make_pair("2", 90), make_silence(22), make_pair("2", 90)]
    assert decode_samples(np.r_[make_number("1", 220, 200), broken]).digits == "12"


def test_a_very_long_press_is_one_digit_even_with_no_start_or_end():
    (event,) = decode_samples(make_pair("#", 60_000)).events
    assert (event.key, event.start_s, event.duration_s) == (
        "#",
        pytest.approx(0, abs=0.003),
        pytest.approx(60, abs=0.003),
    )
    assert decode_samples(make_pair("#", 35)).digits == "#"


def test_empty_broken_and_integer_samples():
    samples = make_number("12")
    assert decode_samples([]).events == ()
    assert decode_samples(np.r_[np.nan, np.inf, samples, 1e300]).digits == "12"
    for whole in ((samples * 32768).astype(np.int16), (samples * 128 + 128.5).astype(np.uint8)):
        assert [event.row_dbm0 for event in decode_samples(whole).events] == pytest.approx(
            [-10, -10], abs=0.1
        )
    with pytest.raises(SpecError, match="shaped"):
        decode_samples(np.zeros((2, 8000)))
