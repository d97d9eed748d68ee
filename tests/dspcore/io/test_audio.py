import struct

import numpy as np
import pytest
import soundfile

from dspcore.errors import DspError, FileError
from dspcore.io.audio.format import AudioFormat, RawFormat
from dspcore.io.audio.reader import AudioReader
from dspcore.io.audio.writer import open_audio_writer
from dspcore.io.signal_file import open_signal

RATE = 48_000
TONE = 0.5 * np.sin(2 * np.pi * 440 / RATE * np.arange(RATE))


def write_audio(path, samples, *, sample_rate_hz):
    """Returns how many samples were clipped."""
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    format = AudioFormat(sample_rate_hz=sample_rate_hz, channels=channels, encoding="PCM_16")
    with open_audio_writer(path, format, frames=len(samples)) as writer:
        writer.write(samples)
    return writer.clipped


def read(path, block=None, **options):
    with AudioReader(path, **options) as reader:
        return np.concatenate([np.empty((0, reader.channels)), *reader.read_blocks(block)]), reader


@pytest.mark.parametrize(
    ("suffix", "encoding"),
    [
        *(("wav", name) for name in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")),
        *(("flac", "PCM_24"), ("aiff", "PCM_S8"), ("au", "ALAW"), ("caf", "PCM_16"), ("w64", "PCM_24")),
    ],
)
def test_a_lossless_file_is_copied_bit_for_bit(tmp_path, rng, suffix, encoding):
    first, second = tmp_path / f"prise n°1 录音.{suffix}", tmp_path / f"copy.{suffix}"
    soundfile.write(first, rng.uniform(-1, 1, (3001, 3)), RATE, encoding)
    samples, reader = read(first, 1000)
    assert np.array_equal(samples, soundfile.read(first)[0])
    with open_audio_writer(second, reader.format) as writer:
        writer.write(samples)
    assert np.array_equal(soundfile.read(second)[0], samples)
    assert (soundfile.info(second).subtype, writer.clipped, reader.notes) == (encoding, 0, [])


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus"])
def test_a_lossy_file_has_no_discontinuities_between_blocks(tmp_path, suffix):
    write_audio(path := tmp_path / f"tone.{suffix}", TONE, sample_rate_hz=RATE)
    samples = read(path, 777)[0][:, 0]
    assert samples.shape == TONE.shape
    assert np.abs(samples - TONE)[3000:-3000].max() < 0.03


def test_joined_mp3_files_are_read_to_the_end(tmp_path):
    write_audio(path := tmp_path / "tone.mp3", TONE, sample_rate_hz=RATE)
    path.write_bytes(3 * path.read_bytes())
    samples, reader = read(path)
    assert 3 * RATE <= len(samples) == reader.frames < 3.3 * RATE


@pytest.mark.parametrize("suffix", ["wav", "flac", "gsm"])
def test_seeking_gives_the_same_samples(tmp_path, suffix):
    write_audio(path := tmp_path / f"tone.{suffix}", TONE, sample_rate_hz=8000)
    original = read(path)[0]
    with AudioReader(path) as reader:
        for frame in (30_000, 5, 47_990):
            reader.seek(frame)
            assert np.array_equal(reader.read(100), original[frame : frame + 100])


@pytest.mark.parametrize(("suffix", "chunk", "order"), [("wav", b"data", "<I"), ("aiff", b"SSND", ">I")])
@pytest.mark.parametrize(("length", "word"), [(0, "longer"), (1000, "longer"), (0xFFFFFFFF, "shorter")])
def test_a_wrong_length_in_the_header_loses_no_samples(tmp_path, suffix, chunk, order, length, word):
    soundfile.write(path := tmp_path / f"cut.{suffix}", TONE, RATE, "PCM_16")
    original, content = soundfile.read(path)[0], bytearray(path.read_bytes())
    struct.pack_into(order, content, content.index(chunk) + 4, length)
    path.write_bytes(content)
    samples, reader = read(path)
    assert np.array_equal(samples[:, 0], original)
    assert word in reader.notes[0]


def test_a_tag_after_the_samples_is_not_parsed_as_sound(tmp_path):
    soundfile.write(path := tmp_path / "tagged.wav", TONE, RATE, "PCM_16")
    path.write_bytes(path.read_bytes() + b"TAG" + b"x" * 125)
    samples, reader = read(path)
    assert (len(samples), reader.notes) == (RATE, [])


def test_nan_is_silenced_and_reported(tmp_path):
    soundfile.write(
        path := tmp_path / "nan.wav", np.where(np.arange(RATE) == 24_000, np.nan, TONE), RATE, "FLOAT"
    )
    samples, reader = read(path)
    assert samples[24_000] == 0
    assert "1 NaN" in reader.notes[0] and "0.5 s" in reader.notes[0]


def test_headerless_samples_need_their_format(tmp_path):
    (path := tmp_path / "dump.raw").write_bytes(np.array([-1, 2, 300, -400], ">i2").tobytes())
    with pytest.raises(FileError) as caught:
        read(path)
    assert caught.value.field == "raw"
    samples, _ = read(path, raw=RawFormat(sample_rate_hz=100, encoding="s16be", channels=2))
    assert (samples * 2**15).tolist() == [[-1, 2], [300, -400]]


def test_integers_round_to_nearest_and_saturate(tmp_path):
    steps = np.array([0.4, 0.6, -0.6, 32767.4, 32768, -32768, -40000])
    assert write_audio(path := tmp_path / "loud.wav", steps / 2**15, sample_rate_hz=RATE) == 2
    assert soundfile.read(path, dtype="int16")[0].tolist() == [0, 1, -1, 32767, 32767, -32768, -32768]


def test_a_file_that_would_pass_4_gb_becomes_rf64_or_is_rejected(tmp_path):
    format = AudioFormat(sample_rate_hz=RATE, channels=2)
    with open_audio_writer(tmp_path / "long.wav", format, frames=2**30) as writer:
        writer.write(np.zeros((4, 2)))
    assert soundfile.info(tmp_path / "long.wav").format == "RF64"
    with (
        pytest.raises(FileError, match="4 GB"),
        open_audio_writer(tmp_path / "long.aiff", format, frames=2**30),
    ):
        pass


@pytest.mark.parametrize(("name", "rate_hz"), [("a.wav", 0.5), ("a.mp3", 96_000), ("a.ulaw", RATE)])
def test_a_rate_that_the_format_cannot_hold_is_rejected_and_nothing_is_lost(tmp_path, name, rate_hz):
    (path := tmp_path / name).write_bytes(b"earlier")
    with pytest.raises(FileError, match="Hz"):
        write_audio(path, TONE, sample_rate_hz=rate_hz)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "mp3"])
def test_a_damaged_file_gives_samples_or_a_clear_error(tmp_path, rng, suffix):
    write_audio(path := tmp_path / f"tone.{suffix}", TONE[:6000], sample_rate_hz=RATE)
    original, outcomes = path.read_bytes(), set()
    for _ in range(80):
        content = bytearray(original[: rng.choice([len(original), len(original) // 2, 30])])
        for index in rng.integers(min(len(content), 60), size=2):
            content[index] = rng.choice([0, 1, 127, 255])
        path.write_bytes(content)
        try:
            outcomes.add(bool(np.isfinite(read(path)[0]).all()))
        except DspError as error:
            outcomes.add(str(error).startswith(str(path)) and "rejected")
    assert outcomes == {True, "rejected"}


@pytest.mark.parametrize("has_length", [True, False])
@pytest.mark.parametrize("lost_bytes", [1, 50, 2000])
def test_an_mp3_file_that_is_truncated_is_read_with_a_warning(tmp_path, has_length, lost_bytes):
    write_audio(path := tmp_path / "tone.mp3", TONE, sample_rate_hz=RATE)
    if not has_length:
        path.write_bytes(path.read_bytes().replace(b"Xing", bytes(4), 1))
    original = read(path)[0]
    path.write_bytes(path.read_bytes()[:-lost_bytes])
    samples, reader = read(path)
    assert len(original) / 2 < len(samples) <= len(original) and "cut off" in reader.notes[0]
    np.testing.assert_allclose(samples, original[: len(samples)], atol=1e-6)


def test_a_big_endian_extensible_wav_is_written_back_big_endian(tmp_path):
    words = np.arange(-100, 100, dtype=">i2") * 7
    pcm_guid = bytes.fromhex("0000000100000010800000aa00389b71")
    layout = struct.pack(">HHIIHHHHI", 0xFFFE, 1, 8000, 16_000, 2, 16, 22, 16, 4) + pcm_guid
    body = b"WAVEfmt " + struct.pack(">I", 40) + layout + b"data" + struct.pack(">I", 400)
    body += words.astype(">i2").tobytes()
    (path := tmp_path / "in.wav").write_bytes(b"RIFX" + struct.pack(">I", len(body)) + body)
    samples, reader = read(path)
    with open_audio_writer(copy := tmp_path / "out.wav", reader.format) as writer:
        writer.write(samples)
    assert copy.read_bytes().startswith(b"RIFX")
    assert np.array_equal(soundfile.read(copy, dtype="int16")[0], words)


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [
        ("a.flac", b"fLaC\x80\0\0\x22" + bytes(10) + b"\x0b\xb8\x00\xb0", "12-bit FLAC.*ffmpeg"),
        ("a.wv", b"wvpk\1\2", "WavPack.*ffmpeg"),
        ("a.raw", "Title: * amp.asc".encode("utf-16-le"), "LTspice.*Export"),
        ("a.h5", b"\x89HDF\r\n", "HDF5.*CSV"),
        ("a.csv.gz", b"\x1f\x8b\x08", "gzip.*Unpack"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_how_to_convert_it(tmp_path, name, start, cause):
    (tmp_path / name).write_bytes(start + bytes(100))
    with pytest.raises(FileError, match=cause):
        open_signal(tmp_path / name)
