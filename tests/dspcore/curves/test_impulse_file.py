import numpy as np
import pytest
import soundfile
from scipy import signal

from dspcore import FileError
from dspcore.curves import read_curve
from dspcore.curves.curve_file import read_curve_file
from dspcore.measurement import Sweep

RATE = 48_000
NOISE = np.random.default_rng(0).standard_normal(2 * RATE) / 8


@pytest.fixture
def write_audio(tmp_path):
    def write(samples):
        soundfile.write(tmp_path / "ir.wav", samples, RATE, "FLOAT")
        return tmp_path / "ir.wav"

    return write


def test_each_channel_has_scipys_gain(write_audio):
    filters = [signal.butter(2, 300, kind, fs=RATE) for kind in ("low", "high")]
    impulse = signal.unit_impulse(RATE, 5000)
    file = read_curve_file(write_audio(np.column_stack([signal.lfilter(*ba, impulse) for ba in filters])))
    frequencies_hz = np.geomspace(20, 20_000, 50)
    for column, ba in zip("12", filters, strict=True):
        expected_db = 20 * np.log10(np.abs(signal.freqz(*ba, frequencies_hz, fs=RATE)[1]))
        assert file.get_curve(column).gain_db(frequencies_hz) == pytest.approx(expected_db, abs=0.05)
        assert file.is_measurement(file.get_curve(column))


def test_a_reverberant_room_in_two_equal_channels_is_one_curve(write_audio):
    room = NOISE * 10 ** (-3 * np.arange(len(NOISE)) / RATE / 2)
    assert read_curve(write_audio(np.c_[room, room])).range_hz[1] > 20_000


@pytest.mark.parametrize("samples", [NOISE, 0 * NOISE, NOISE[:0], Sweep(duration_s=0.2).generate()])
def test_other_audio_is_refused(write_audio, samples):
    with pytest.raises(FileError):
        read_curve(write_audio(samples))
