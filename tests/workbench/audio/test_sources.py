import time

import numpy as np
import pytest
import soundfile

from dspcore.errors import DspError
from tests.workbench.audio.listening import RATE, Samples, make_sine, measure_click_level
from workbench.audio.source import as_stereo
from workbench.audio.sources import AudioFile, MicrophoneVoice
from workbench.audio.taps import Tap


def read_source(source, frames):
    """Reads no faster than the voice fetches."""
    voice, blocks = source.open(RATE), []
    try:
        while sum(map(len, blocks)) < frames:
            while voice._fetched - voice._played < 1000 and not (voice._finished or voice._error):
                time.sleep(0.005)
            blocks.append(voice.read(1000))
            if len(blocks[-1]) < 1000:
                break
    finally:
        voice.close()
    return np.concatenate(blocks), voice


@pytest.fixture
def recording(tmp_path, rng):
    samples = rng.uniform(-1, 1, (40_000, 2))
    soundfile.write(tmp_path / "noise.wav", samples, 16_000, "DOUBLE")
    return tmp_path / "noise.wav", samples


def test_a_file_range_is_played_exactly_between_its_fades(recording):
    path, samples = recording
    played, voice = read_source(AudioFile(path, start_s=0.5, stop_s=2), 99_000)
    assert (len(played), voice.sample_rate_hz, voice.position_s) == (24_000, 16_000, 2)
    np.testing.assert_array_equal(played[64:-64], samples[8064:31_936])
    assert np.abs(played[[0, -1]]).max() < 1e-3


def test_a_file_loops(recording):
    played, voice = read_source(AudioFile(recording[0], loop=True), 90_000)
    np.testing.assert_array_equal(played[40_000:], played[:50_000])
    assert voice.position_s == 10_000 / 16_000


@pytest.mark.parametrize("frames", [1, 100, 500, 8192, 8576, 9000, 16_384])
def test_a_loop_of_any_length_has_no_click_at_its_boundary(frames):
    played, _ = read_source(Samples(np.full(frames, 0.5), RATE, loop=True), 35_000)
    assert len(played) == 35_000
    assert measure_click_level(played) < 1e-3


def test_many_channels_are_mixed_down_and_gaps_are_silent():
    samples = np.tile([0.1, 0.2, 0.3, 0.4], (2000, 1))
    samples[1000] = [np.nan, np.inf, 0, 0]
    played, _ = read_source(Samples(samples, RATE), 2000)
    np.testing.assert_allclose(played[999:1001], [[0.2, 0.3], [0, 0]])
    assert samples[0, 0] == 0.1


def test_unplayable_sources_are_rejected_with_the_cause(recording, tmp_path):
    for source, cause in [
        (AudioFile(tmp_path / "gone.wav"), "gone.wav: cannot be read"),
        (AudioFile(recording[0], start_s=9, loop=True), "nothing to play"),
        (Samples(np.zeros(0), RATE, loop=True), "nothing to play"),
        (Samples(np.zeros(9), 1e9), "sample rate"),
    ]:
        with pytest.raises(DspError, match=cause):
            source.open(RATE)


@pytest.mark.parametrize("input_frames", [250, 256, 290])
def test_a_microphone_on_another_clock_never_clicks(memory, input_frames):
    ring, voice, blocks = memory.rings[Tap.MICROPHONE], MicrophoneVoice(), []
    voice.connect(ring)
    tone = as_stereo(make_sine(300, 13))
    for step in range(2000):
        if step % 4 == 0:
            ring.write(tone[step * input_frames : (step + 4) * input_frames])
        blocks.append(voice.read(256))
    played = np.concatenate(blocks)
    assert measure_click_level(played) < 1e-4
    assert played.std() > 0.9 * tone.std()
