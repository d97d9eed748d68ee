import mido
import numpy as np
import pytest
import soundfile

from dspcore.pitch import KEYS, note_name
from tests.partials import compute_cents, measure_partial
from workbench.assets import RESOURCES

DEMO = RESOURCES / "tunes" / "evening-lilt.mid"


@pytest.fixture
def output_path(tmp_path):
    return tmp_path / "out.wav"


def test_a_chord_is_rendered_in_24_bits_with_the_specified_flags(command, output_path):
    flags = ("--preset", "nylon", "--decay", "1500ms", "--concert-pitch", 432, "--fs", "44.1k")
    assert command("pluck", "A3", "e4", *flags, "--seconds", 1, "-o", output_path).code == 0
    samples, rate = soundfile.read(output_path)
    assert (rate, samples.shape, soundfile.info(output_path).subtype) == (44_100, (44_100,), "PCM_24")
    assert samples[0] != 0 and samples[-1] == 0
    for expected_hz in (216, 216 * 2 ** (7 / 12)):
        pitch, _, decay = measure_partial(samples, rate, expected_hz, 100)
        assert abs(compute_cents(pitch, expected_hz)) < 0.01 and decay == pytest.approx(1.5, rel=0.02)


def test_the_same_seed_gives_the_same_file(command, output_path):
    def render_note(seed):
        command("pluck", "C3", "--seconds", 0.1, "--seed", seed, "-o", output_path)
        return output_path.read_bytes()

    assert render_note(1) == render_note(1) != render_note(2)


def test_all_keys_at_once_are_attenuated_not_clipped(command, output_path):
    result = command("pluck", *map(note_name, KEYS), "--velocity", 1, "--seconds", 0.5, "-o", output_path)
    assert "88 notes" in result.out and "attenuated" in result.out
    assert np.count_nonzero(abs(soundfile.read(output_path)[0]) > 0.891) == 1


def test_a_midi_file_is_rendered_to_its_end(command, output_path):
    assert command("pluck", DEMO, "-o", output_path)[::2] == (0, "")
    samples, rate = soundfile.read(output_path)
    assert 0 < len(samples) / rate - mido.MidiFile(DEMO).length < 1
    assert abs(samples).max() > 0.3 and abs(samples[-rate // 50 :]).max() < 1e-4


def test_notes_of_a_file_that_are_too_high_for_the_rate_are_reported(command, output_path, tmp_path):
    track = mido.MidiTrack(mido.Message("note_on", note=key) for key in (60, 108))
    mido.MidiFile(tracks=[track]).save(tmp_path / "no suffix")
    result = command("pluck", tmp_path / "no suffix", "--fs", 8000, "-o", output_path)
    assert result.code == 0 and "1 note too high" in result.err


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["H4"], "'H4'"),
        (["C9"], "A0 to C8"),
        (["A4", "--decay", "0"], "--decay"),
        (["A4", "--seconds", "-1"], "--seconds"),
        (["A4", "--seconds", "1e9"], "--seconds"),
        (["A4", "--fs", "100"], "--fs"),
        (["A4", "--fs", "44100.5"], "44.1005 kHz"),
        (["C8", "--fs", "8000"], "--fs"),
        (["A4", "--velocity", "100"], "--velocity"),
        (["A4", "--seed", "-1"], "--seed"),
        (["A4", DEMO], "either notes or one MIDI file"),
        (["missing.mid"], "error: missing.mid: "),
    ],
)
def test_bad_input_names_its_cause_and_leaves_the_output_unchanged(command, output_path, arguments, expected):
    output_path.write_bytes(b"old")
    result = command("pluck", *arguments, "--overwrite", "-o", output_path)
    assert result.code == 2 and expected in result.err.splitlines()[-1]
    assert output_path.read_bytes() == b"old"
