import struct

import mido
import numpy as np
import pytest

from dspcore.errors import FileError
from dspcore.io.errors import ErrorCode
from dspcore.io.midi import MAX_MIDI_BYTES, read_midi
from tests.dspcore.io.errors import expect_error

END = "00 ff2f00"
ONE_NOTE = "00 903c7f 60 803c00"


def build_midi_file(*tracks, format=1, division=96):
    """Tracks are in hex. At the default tempo, 0x60 ticks are half a second."""
    chunks = (b"MTrk" + struct.pack(">I", len(data)) + data for data in map(bytes.fromhex, tracks))
    return b"MThd" + struct.pack(">IHHH", 6, format, len(tracks), division) + b"".join(chunks)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "tune.mid").write_bytes(content)
        return read_midi(tmp_path / "tune.mid")

    return read


def list_notes(piece):
    """Key, start, key up and damper down."""
    score = piece.score
    table = np.column_stack([score.keys, score.starts_s, score.ends_s, score.ends_s + score.sustains_s])
    return sorted(map(tuple, table.round(6).tolist()))


def test_times_follow_tempo_changes_as_mido_plays_them(rng, tmp_path):
    file = mido.MidiFile(ticks_per_beat=384)
    file.add_track().extend(
        mido.MetaMessage("set_tempo", tempo=int(rng.integers(1e5, 2e6)), time=int(rng.integers(900)))
        for _ in range(40)
    )
    for channel in range(4):
        track = file.add_track()
        for key in rng.integers(21, 109, 60).tolist():
            track.append(mido.Message("note_on", channel=channel, note=key, time=int(rng.integers(300))))
            track.append(mido.Message("note_off", channel=channel, note=key, time=int(rng.integers(300))))
    file.save(tmp_path / "tune.mid")
    timed = list(zip(np.cumsum([message.time for message in file]), file, strict=True))
    score = read_midi(tmp_path / "tune.mid").score
    assert score.starts_s == pytest.approx([time for time, m in timed if m.type == "note_on"])
    assert np.sort(score.ends_s) == pytest.approx([time for time, m in timed if m.type == "note_off"])


def test_each_channel_has_its_own_pedal(read):
    piece = read(build_midi_file("00 b0407f 00 903c7f 00 913e7f 60 803c00 00 813e00 60 b04000"))
    assert list_notes(piece) == [(60, 0, 0.5, 1), (62, 0, 0.5, 0.5)]
    assert piece.score.find_held_keys(0.25) == {60, 62} and not piece.score.find_held_keys(0.75)


def test_what_is_not_played_as_written_is_reported(read):
    piece = read(build_midi_file("00 99247f 00 90007f 00 907f7f 00 e00050 60 b07b00"))
    assert list_notes(piece) == [(24, 0, 0.5, 0.5), (103, 0, 0.5, 0.5)]
    assert piece.warnings == (
        "Left out 1 drum note on channel 10.",
        "Moved 2 notes by octaves onto the 88 keys.",
        "Pitch bends are not played.",
    )


def test_volume_and_expression_scale_the_velocity(read):
    assert read(build_midi_file("00 b00732 00 b00b40 " + ONE_NOTE)).score.velocities == pytest.approx(
        [0.5 * 64 / 127]
    )


def test_a_note_that_never_ends_gets_a_minimum_duration(read):
    assert list_notes(read(build_midi_file("60 903c7f" + END))) == [(60, 0.5, 2.5, 2.5)]


def test_the_tracks_of_format_2_follow_each_other(read):
    assert list_notes(read(build_midi_file(ONE_NOTE, ONE_NOTE, format=2))) == [
        (60, 0, 0.5, 0.5),
        (60, 0.5, 1, 1),
    ]


PLAIN = build_midi_file(ONE_NOTE + END)
SAME_NOTE = {
    "running status and velocity 0": build_midi_file("00 903c7f 60 3c00"),
    "running status across a meta event": build_midi_file("00 903c7f 30 ff0101e9 30 3c00"),
    "an unknown meta event with a delay": build_midi_file("00 903c7f 30 ff6001aa 30 803c00"),
    "an impossible key signature": build_midi_file("00 ff590214ff" + ONE_NOTE),
    "system exclusive and a program": build_midi_file("00 f0037e09f7 00 c018" + ONE_NOTE),
    "a stray note off": build_midi_file("00 803e00" + ONE_NOTE),
    "padding": build_midi_file(ONE_NOTE + END) + b"\x1a" * 99,
    "a foreign chunk at the end": PLAIN + b"XFIH\0\0\0\2ab",
    "a RIFF wrapper": b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + PLAIN,
    "SMPTE time, which ignores tempo": build_midi_file("00 ff51030f4240" + ONE_NOTE, division=0xE808),
}


@pytest.mark.parametrize("name", SAME_NOTE)
def test_files_with_nonstandard_structure_are_read(read, name):
    assert list_notes(read(SAME_NOTE[name])) == [(60, 0, 0.5, 0.5)]


INVALID_FILES = {
    "empty": (b"", ErrorCode.EMPTY),
    "another format": (b"RIFF....WAVE", ErrorCode.UNSUPPORTED, "MIDI"),
    "truncated header": (PLAIN[:10], ErrorCode.TRUNCATED),
    "truncated track": (PLAIN[:-3], ErrorCode.TRUNCATED),
    "unterminated number": (build_midi_file(ONE_NOTE, "ff" * 100_000), ErrorCode.DAMAGED, "variable-length"),
    "no status byte": (build_midi_file("00 3c7f"), ErrorCode.DAMAGED),
    "undeclared track": (PLAIN + PLAIN[14:], ErrorCode.DAMAGED, "tracks"),
    "zero division": (build_midi_file(ONE_NOTE, division=0), ErrorCode.DAMAGED, "header"),
    "zero tempo": (build_midi_file("00 ff5103000000" + ONE_NOTE), ErrorCode.DAMAGED, "tempo"),
    "no notes": (build_midi_file(END), ErrorCode.NO_DATA),
    "only drums": (build_midi_file("00 99247f"), ErrorCode.UNSUPPORTED, "drums"),
    "too long": (build_midi_file("00 903c7f ffffff7f 803c00"), ErrorCode.LIMIT, "4 hours"),
}


@pytest.mark.parametrize("name", INVALID_FILES)
def test_an_invalid_file_is_rejected(read, name):
    content, *expected = INVALID_FILES[name]
    with expect_error(*expected):
        read(content)


def test_a_file_over_the_size_limit_is_rejected(read):
    with pytest.raises(FileError, match=r"tune\.mid: .*4 Mi?B"):
        read(PLAIN + bytes(MAX_MIDI_BYTES))


def test_random_damage_is_read_or_rejected_but_never_crashes(read, rng):
    clean = np.frombuffer(
        build_midi_file("00 ff510307a120" + END, "00 b0407f" + 6 * ONE_NOTE + END), np.uint8
    )
    outcomes = set()
    for _ in range(600):
        damaged = clean.copy()
        damaged[rng.integers(len(clean), size=2)] = rng.integers(256, size=2)
        try:
            outcomes.add(len(read(damaged.tobytes()).score) > 0)
        except FileError:
            outcomes.add("rejected")
    assert outcomes == {True, "rejected"}
