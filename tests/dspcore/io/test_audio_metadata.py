"""Chunks and tags survive a copy, and their positions follow its rate. FFmpeg reads them back if present."""

import json
import shutil
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from dspcore.io.audio.reader import AudioReader
from dspcore.io.audio.writer import find_omitted_metadata, open_audio_writer

RATE = 48_000
TONE = 0.5 * np.sin(np.arange(9601) / 10)
TIMECODE = 2**32 + 48_000
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs FFmpeg")


def pack_chunk(name, body, order="<"):
    return struct.pack(f"{order}4sI", name, len(body)) + body + bytes(len(body) % 2)


def make_chunks(rate=RATE, start=0, order="<", loudness=b"\x18\xf7"):
    """The chunks of a field recording at `rate`, for a part that begins at frame `start` of 48 kHz."""

    def scale(frames):
        return frames * rate // RATE

    timecode, cues = scale(TIMECODE + start), [(n, scale(at - start)) for n, at in ((1, 600), (2, 6000))]
    cues = [(identifier, position) for identifier, position in cues if position >= 0]
    loop = struct.pack(f"{order}6I", 0, 0, scale(1200 - start), scale(4800 - start) - 1, 0, 0)
    ixml = (
        f"<BWFXML><SCENE>Café</SCENE><FILE_SAMPLE_RATE>{rate}</FILE_SAMPLE_RATE>"
        f"<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>{timecode >> 32}</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>"
        f"<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>{timecode % 2**32}</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>"
        f"<SYNC_POINT><SYNC_POINT_LOW>{scale(3000 - start)}</SYNC_POINT_LOW></SYNC_POINT></BWFXML>"
    )
    return {
        b"bext": struct.pack("<338sQH64x10s180x", b"Take 3", timecode, 2, 5 * loudness),
        b"cue ": struct.pack(f"{order}I", len(cues))
        + b"".join(struct.pack(f"{order}II4s8xI", n, at, b"data", at) for n, at in cues),
        b"smpl": struct.pack(f"{order}8xII12xI4x", round(20_833 * RATE / rate), 60, 1) + loop,
        b"LIST": b"adtl" + pack_chunk(b"ltxt", struct.pack(f"{order}II4s8x", 2, scale(900), b"rgn "), order),
        b"cart": struct.pack("<684x4sI56x", b"SEC1", scale(9000 - start)),
        b"iXML": ixml.encode(),
    }


def write_with_chunks(path, chunks, order="<", **options):
    soundfile.write(path, TONE, RATE, "PCM_24", **options)
    content = bytearray(path.read_bytes())
    content += bytes(len(content) % 2) + b"".join(pack_chunk(*chunk, order) for chunk in chunks.items())
    if content.startswith(b"RF64"):
        struct.pack_into("<Q", content, 20, len(content) - 8)
    else:
        struct.pack_into(f"{order}I", content, 4, len(content) - 8)
    path.write_bytes(content)
    return path


def copy_audio(source, output, rate=RATE, start=0):
    """Return the labels of what was omitted."""
    with AudioReader(source) as reader:
        format, metadata = replace(reader.format, sample_rate_hz=rate), reader.metadata
        samples = np.repeat(reader.read(reader.frames)[start:], 2, axis=0)[:: 2 * RATE // rate]
    with open_audio_writer(output, format, metadata=metadata, start=start) as writer:
        writer.write(samples)
    if not (format.is_lossy or format.adapt_to_path(output).is_lossy):
        with AudioReader(output) as reader:
            np.testing.assert_array_equal(reader.read(reader.frames), samples)
    return [item.label for item in find_omitted_metadata(output, format, metadata, start=start)]


def probe_file(path):
    options = ["-v", "warning", "-of", "json", "-show_format", "-show_chapters", "-show_streams"]
    return json.loads(subprocess.run(["ffprobe", *options, path], capture_output=True, check=True).stdout)


def run_ffmpeg(*arguments):
    subprocess.run(["ffmpeg", "-v", "error", *arguments], check=True)


@pytest.mark.parametrize(("rate", "start"), [(RATE, 0), (16_000, 0), (96_000, 0), (24_000, 1000)])
@pytest.mark.parametrize(
    ("order", "options"), [("<", {}), ("<", {"format": "RF64"}), (">", {"endian": "BIG"})]
)
def test_positions_follow_the_rate_and_the_start(tmp_path, rate, start, order, options):
    source = write_with_chunks(tmp_path / "in.wav", make_chunks(order=order), order, **options)
    output = tmp_path / "out.wav"
    assert copy_audio(source, output, rate, start) == []
    with AudioReader(source) as reader:
        np.testing.assert_allclose(reader.read(reader.frames)[:, 0], TONE, atol=2**-22)
    content = output.read_bytes()
    for name, body in make_chunks(rate, start, order, loudness=b"\xff\x7f").items():
        assert pack_chunk(name, body, order) in content, name
    size_format = "<20xQ" if "format" in options else f"{order}4xI"
    assert struct.unpack_from(size_format, content) == (len(content) - 8,)


@needs_ffmpeg
@pytest.mark.parametrize("name", ["out.wav", "out.rf64"])
def test_ffprobe_reads_the_timecode_and_the_cues(tmp_path, name):
    copy_audio(write_with_chunks(tmp_path / "in.wav", make_chunks()), tmp_path / name, 16_000)
    probe = probe_file(tmp_path / name)
    assert int(probe["format"]["tags"]["time_reference"]) == TIMECODE // 3
    assert [float(chapter["start_time"]) for chapter in probe["chapters"]] == [600 / RATE, 6000 / RATE]


def test_what_was_computed_from_the_old_samples_is_dropped(tmp_path):
    ixml = b"<BWFXML><LOUDNESS><LOUDNESS_VALUE>-23</LOUDNESS_VALUE></LOUDNESS></BWFXML>"
    source = write_with_chunks(tmp_path / "in.wav", {b"levl": bytes(120), b"MD5 ": bytes(16), b"iXML": ixml})
    assert copy_audio(source, output := tmp_path / "out.wav") == []
    assert output.read_bytes().endswith(pack_chunk(b"iXML", b"<BWFXML></BWFXML>"))
    assert b"levl" not in output.read_bytes() and b"MD5 " not in output.read_bytes()


def test_an_unknown_or_damaged_chunk_is_carried_only_while_no_position_moves(tmp_path):
    source = write_with_chunks(tmp_path / "in.wav", {b"regn": b"abc", b"cue ": b"\x09\0\0\0ab"})
    assert copy_audio(source, tmp_path / "same.wav") == []
    assert (tmp_path / "same.wav").read_bytes() == source.read_bytes()
    assert copy_audio(source, tmp_path / "slow.wav", 24_000) == ["the chunk 'regn'", "the cue points"]


def test_chunks_are_found_after_samples_that_have_no_pad_byte(tmp_path):
    source = write_with_chunks(tmp_path / "in.wav", {b"iXML": b"<BWFXML/>"})
    source.write_bytes(source.read_bytes().replace(b"\0iXML", b"iXML"))
    assert copy_audio(source, tmp_path / "out.flac") == ["the iXML production notes"]


def test_aiff_markers_follow_the_rate(tmp_path):
    def make_markers(divisor):
        return struct.pack(">HHI6pHI4p", 2, 1, 600 // divisor, b"head", 2, 6000 // divisor, b"end")

    chunks = {b"MARK": make_markers(1), b"INST": bytes(range(20)), b"NAME": b"Oboe"}
    source = write_with_chunks(tmp_path / "in.aiff", chunks, ">")
    assert copy_audio(source, output := tmp_path / "out.aiff", 24_000) == []
    for chunk in (chunks | {b"MARK": make_markers(2)}).items():
        assert pack_chunk(*chunk, ">") in output.read_bytes()
    assert len(copy_audio(source, tmp_path / "out.wav")) == 2
    assert soundfile.SoundFile(tmp_path / "out.wav").title == "Oboe"


@pytest.mark.parametrize("suffix", ["wav", "rf64", "aiff", "flac", "ogg", "mp3", "caf", "au", "w64"])
def test_each_standard_tag_is_either_written_or_named(tmp_path, suffix):
    tags = dict.fromkeys(("title", "copyright", "artist", "comment", "album", "license"), "Text")
    tags |= {"date": "2020", "tracknumber": "3", "genre": "Jazz"}
    with soundfile.SoundFile(source := tmp_path / "in.flac", "w", RATE, 1) as sound:
        for name, text in tags.items():
            setattr(sound, name, text)
        sound.write(TONE)
    omitted = copy_audio(source, output := tmp_path / f"out.{suffix}")
    with soundfile.SoundFile(output) as sound:
        lost = {f"the {name} tag" for name, text in tags.items() if getattr(sound, name) != text}
    assert set(omitted) == lost


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["flac", "mp3"])
def test_all_tags_and_the_picture_are_carried_but_not_the_loudness(tmp_path, suffix):
    tags = {"title": "Été 录音", "album_artist": "Trio", "MOOD": "calm", "REPLAYGAIN_TRACK_GAIN": "-6 dB"}
    source, output = tmp_path / f"in.{suffix}", tmp_path / f"out.{suffix}"
    run_ffmpeg("-f", "lavfi", "-i", "color=s=16x16", "-frames:v", "1", tmp_path / "cover.png")
    options = [word for name, text in tags.items() for word in ("-metadata", f"{name}={text}")]
    inputs = [
        "-f",
        "lavfi",
        "-i",
        "sine=r=48000:d=0.2",
        "-i",
        tmp_path / "cover.png",
        "-map",
        "0",
        "-map",
        "1",
    ]
    run_ffmpeg(*inputs, "-c:v", "copy", "-disposition:v", "attached_pic", *options, source)
    assert copy_audio(source, output, 24_000) == []
    probe = probe_file(output)
    carried = probe["format"]["tags"]
    assert {name: carried.get(name) for name in tags} == tags | {"REPLAYGAIN_TRACK_GAIN": None}
    assert [stream["codec_type"] for stream in probe["streams"]] == ["audio", "video"]
    assert len(copy_audio(source, tmp_path / "out.wav")) == 3


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["ogg", "opus"])
def test_ogg_comments_reach_flac_and_are_named_otherwise(tmp_path, suffix):
    source = tmp_path / f"in.{suffix}"
    run_ffmpeg("-f", "lavfi", "-i", "sine=r=48000:d=0.2", "-metadata", "LOOPSTART=4800", source)
    assert copy_audio(source, tmp_path / f"out.{suffix}") == ["the tag 'LOOPSTART'"]
    with AudioReader(source) as reader:
        format = replace(reader.format, sample_rate_hz=24_000)
        with open_audio_writer(tmp_path / "out.flac", format, metadata=reader.metadata) as writer:
            writer.write(TONE)
    assert probe_file(tmp_path / "out.flac")["format"]["tags"]["LOOPSTART"] == "2400"


@needs_ffmpeg
def test_the_speaker_layout_is_carried(tmp_path):
    run_ffmpeg("-f", "lavfi", "-i", "anullsrc=r=48000:cl=5.1(side)", "-t", "0.01", tmp_path / "in.wav")
    assert copy_audio(tmp_path / "in.wav", tmp_path / "out.wav") == []
    assert probe_file(tmp_path / "out.wav")["streams"][0]["channel_layout"] == "5.1(side)"


def test_damaged_metadata_never_stops_a_copy(tmp_path, rng):
    source = write_with_chunks(tmp_path / "in.wav", make_chunks())
    clean = np.frombuffer(source.read_bytes(), np.uint8)
    first_index = source.read_bytes().index(b"bext") + 8
    for _ in range(60):
        damaged = clean.copy()
        damaged[rng.integers(first_index, len(clean), 30)] = rng.integers(256, size=30)
        source.write_bytes(damaged.tobytes())
        assert len(copy_audio(source, tmp_path / "out.wav", 96_000)) <= 7
