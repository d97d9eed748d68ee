import tracemalloc

import numpy as np
import pytest
import soundfile

from dspcore.dtmf import decode_dtmf, decode_dtmf_file
from dspcore.errors import FileError
from dspcore.io.audio.format import RawFormat
from tests.dspcore.dtmf.tones import KEYS, make_number, make_silence


@pytest.mark.parametrize(
    ("name", "encoding", "rate"),
    [
        ("a.wav", "ULAW", 8000),
        ("a.wav", "ALAW", 8000),
        ("a.wav", "GSM610", 8000),
        ("a.wav", "PCM_U8", 11025),
        ("a.wav", "FLOAT", 192000),
        ("a.au", "ULAW", 8000),
        ("a.flac", "PCM_24", 48000),
        ("a.ogg", "VORBIS", 44100),
        ("a.ogg", "OPUS", 48000),
        ("a.mp3", "MPEG_LAYER_III", 44100),
    ],
)
def test_files_of_each_kind_are_read(tmp_path, name, encoding, rate):
    soundfile.write(tmp_path / name, make_number(KEYS + "DD", rate=rate), rate, encoding)
    assert decode_dtmf_file(tmp_path / name).digits == KEYS + "DD"


def test_headerless_samples_and_a_wrong_length(tmp_path):
    words = (make_number("911") * 32768).astype(">i2")
    (tmp_path / "a.raw").write_bytes(words.tobytes())
    assert (
        decode_dtmf_file(tmp_path / "a.raw", raw=RawFormat(sample_rate_hz=8000, encoding="s16be")).digits
        == "911"
    )
    soundfile.write(tmp_path / "a.wav", make_number("911"), 8000)
    content = (tmp_path / "a.wav").read_bytes()
    for length in (0, 1600, 2**32 - 1):
        (tmp_path / "b.wav").write_bytes(content[:40] + length.to_bytes(4, "little") + content[44:])
        assert decode_dtmf_file(tmp_path / "b.wav").digits == "911"


def decode_channels(*channels):
    max_length = max(map(len, channels))
    samples = np.column_stack([np.pad(channel, (0, max_length - len(channel))) for channel in channels])
    return [(event.key, event.channel) for event in decode_dtmf(samples, sample_rate_hz=8000).events]


def test_channels_neither_cancel_nor_double():
    keys = make_number("112")
    assert decode_channels(keys, -keys) == [("1", 0), ("1", 0), ("2", 0)]
    assert decode_channels(0 * keys, keys / 3, np.r_[make_silence(4), keys]) == [("1", 2), ("1", 2), ("2", 2)]


def test_each_side_of_a_call_keeps_its_keys_but_not_the_other_sides_echo():
    caller, reply = make_number("12", 60, 400), np.r_[make_silence(230), make_number("77", 60, 400)]
    assert decode_channels(caller, reply) == [("1", 0), ("7", 1), ("2", 0), ("7", 1)]
    assert decode_channels(caller, np.r_[make_silence(200), caller / 10]) == [("1", 0), ("2", 0)]


def test_a_faint_key_from_another_line_is_rejected_but_a_sweep_of_levels_is_read():
    samples = np.r_[make_number("7", 80, 2000, levels=(-50, -50)), make_number("12", levels=(-6, -6))]
    decoding = decode_dtmf(samples, sample_rate_hz=8000)
    assert (decoding.digits, decoding.events[0].rejection) == (
        "12",
        "crosstalk: 44 dB below the keys around it",
    )
    sweep = np.concatenate([make_number("1", levels=(level, level)) for level in range(-5, -51, -5)])
    assert decode_dtmf(sweep, sample_rate_hz=8000).digits == "1" * 10


def test_memory_does_not_grow_with_the_file(tmp_path, rng):
    minute, peaks = np.r_[make_number("5"), rng.normal(0, 0.01, 480_000)], []
    for minutes in (1, 1, 10):
        soundfile.write(tmp_path / "a.wav", np.tile(minute, minutes), 8000)
        tracemalloc.start()
        assert decode_dtmf_file(tmp_path / "a.wav").digits == "5" * minutes
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_file_whose_rate_is_too_low_for_the_tones_is_rejected(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(100), 2000)
    with pytest.raises(FileError, match=r"a\.wav.*sample rate.*4000"):
        decode_dtmf_file(tmp_path / "a.wav")
