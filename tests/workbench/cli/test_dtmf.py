import json

import numpy as np
import pytest
import soundfile

from tests.dspcore.dtmf.tones import make_number


def test_encode_and_decode_round_trip(command, tmp_path):
    path = tmp_path / "a.wav"
    flags = (
        "--fs",
        "16k",
        "--on-ms",
        50,
        "--off-ms",
        "70ms",
        "--pause-ms",
        500,
        "--level",
        -12,
        "--twist",
        "-3dB",
    )
    assert command("dtmf", "encode", "+1 (555)", "0-a,#", *flags, "-o", path).code == 0
    info = soundfile.info(path)
    assert (info.samplerate, info.subtype, info.duration) == (16000, "PCM_16", pytest.approx(7 * 0.12 + 0.5))
    assert command("dtmf", "decode", path) == (0, "15550A#\n", "")
    record = json.loads(command("dtmf", "decode", "--json", path).out)
    assert (record["file"], record["digits"], record["near_misses"]) == (str(path), "15550A#", [])
    last = record["events"][-1]
    assert (last["key"], last["row_hz"], last["column_dbm0"], last["twist_db"]) == ("#", 941, -15, -3)
    assert last["start_s"] == pytest.approx(6 * 0.12 + 0.5, abs=0.003)


def test_rejected_events_are_reported_with_their_reason(command, tmp_path):
    soundfile.write(tmp_path / "a.wav", make_number("5", errors=(3.6, 0)), 8000)
    assert "row tone 3.6 % high" in command("dtmf", "decode", tmp_path / "a.wav").err
    assert command("dtmf", "decode", "--events", tmp_path / "a.wav").out.endswith(
        "rejected, row tone 3.6 % high\n"
    )


def test_a_bad_file_does_not_stop_the_others(command, tmp_path):
    good, bad = tmp_path / "good.wav", tmp_path / "bad.wav"
    soundfile.write(good, make_number("42"), 8000)
    bad.write_text("not sound")
    code, out, err = command("dtmf", "decode", "--json", good, bad, tmp_path / "absent.wav", good)
    records = [json.loads(line) for line in out.splitlines()]
    assert [(record["digits"], "error" in record) for record in records] == [
        ("42", False),
        ("", True),
        ("", True),
        ("42", False),
    ]
    assert code == 2 and "bad.wav" in err and "absent.wav" in err.splitlines()[-1]
    assert command("dtmf", "decode", bad, good).out == f"{good}: 42\n"


def test_headerless_samples_need_their_flags(command, tmp_path):
    path = tmp_path / "a.pcm"
    path.write_bytes(np.repeat(make_number("42", rate=16000), 2).astype("<f4").tobytes())
    assert "--raw" in command("dtmf", "decode", path).err
    assert (
        command("dtmf", "decode", "--raw", "f32le", "--raw-rate", "16k", "--raw-channels", 2, path).out
        == "42\n"
    )


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["1x"], "'x'"),
        (["1", "--on-ms", "0"], "--on-ms"),
        (["1", "--off-ms", "soon"], "--off-ms"),
        (["1", "--fs", "100"], "--fs"),
        (["1", "--level", "0"], "--level"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(command, tmp_path, arguments, expected):
    code, _, err = command("dtmf", "encode", *arguments, "-o", tmp_path / "a.wav")
    assert code == 2 and expected in err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_keys_60_ms_apart_are_decoded(command, tmp_path):
    command("dtmf", "encode", "1100##", "--on-ms", 30, "--off-ms", 30, "-o", tmp_path / "a.wav")
    assert command("dtmf", "decode", tmp_path / "a.wav").out == "1100##\n"
