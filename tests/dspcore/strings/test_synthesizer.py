from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore import strings
from dspcore.errors import SpecError
from dspcore.io.score import Note, Score
from dspcore.pitch import KEYS
from dspcore.strings.amplifier import Amplifier
from dspcore.strings.player import Player
from dspcore.strings.synthesizer import Synthesizer
from dspcore.strings.tone import PRESETS, Instrument, Model, Tone
from dspcore.strings.tuner import Tuner
from dspcore.strings.tuning import get_playable_keys, tune
from tests.partials import compute_cents, compute_pitch_hz, measure_partial

RATE = 48_000


def render_notes(notes, tone=PRESETS["steel"], seconds=1.3, rate=RATE, **options):
    player = Player(Score.of(notes), Synthesizer(tone, sample_rate_hz=rate, **options))
    return player.generate(round(seconds * rate))


def render_held_key(key, tone=PRESETS["steel"], velocity=0.8, **options):
    return render_notes([Note(key, 0, 99, velocity)], tone, **options)


def measure_treble(samples):
    """The peak above 12 kHz, where a click shows and a mellow string has nothing."""
    return abs(signal.sosfilt(signal.butter(8, 12_000, "high", fs=RATE, output="sos"), samples)[200:]).max()


@pytest.mark.parametrize("rate", [44_100, 48_000])
def test_all_88_keys_are_in_tune_and_ring_as_long_as_requested(rate):
    for key in KEYS:
        sound = render_held_key(key, rate=rate)
        pitch, _, decay = measure_partial(sound, rate, compute_pitch_hz(key))
        assert abs(compute_cents(pitch, compute_pitch_hz(key))) < 0.001 and decay == pytest.approx(
            4, rel=0.001
        )


def test_tuning_and_decay_hold_for_any_setting(rng):
    for _ in range(120):
        rate = rng.choice([8000, 11_025, 16_000, 22_050, 32_000, 96_000, 192_000])
        tone = Tone(
            instrument=rng.choice(Instrument),
            decay_s=10 ** rng.uniform(-0.1, 1.77),
            brightness=rng.uniform(),
            pluck_position=rng.uniform(0.02, 0.5),
            concert_pitch_hz=rng.uniform(380, 500),
        )
        key = int(rng.choice(get_playable_keys(tone, sample_rate_hz=rate)))
        expected_hz = compute_pitch_hz(key, tone.concert_pitch_hz)
        sound = render_held_key(key, tone, rng.uniform(0.1, 1), rate=rate, seconds=0.05 + 32 / expected_hz)
        pitch, _, decay = measure_partial(sound, rate, expected_hz)
        assert abs(compute_cents(pitch, expected_hz)) < 0.01 and decay == pytest.approx(
            tone.decay_s, rel=0.02
        ), (
            key,
            rate,
            tone,
        )


@pytest.mark.parametrize("name", PRESETS)
def test_presets_are_in_tune_audible_and_free_of_offset(name):
    for key in (28, 57, 88, 108):
        sound = render_held_key(key, PRESETS[name])
        pitch, level, decay = measure_partial(sound, RATE, compute_pitch_hz(key))
        assert level > 0.01 and abs(sound).max() < 1
        assert abs(np.average(sound[RATE // 4 :], weights=np.hanning(len(sound) - RATE // 4))) < 1e-4
        # The amplifier squeezes the decay, and turns the fading overtones into a slight drift of phase.
        assert abs(compute_cents(pitch, compute_pitch_hz(key))) < (0.5 if PRESETS[name].drive else 0.01)
        assert PRESETS[name].drive or decay == pytest.approx(PRESETS[name].decay_s, rel=0.02)


def measure_levels(sound, harmonics):
    return np.array([measure_partial(sound, RATE, 110 * k, 110)[1] for k in harmonics])


@pytest.mark.parametrize("drive", [0, 0.6])
def test_a_tube_has_odd_harmonics_only(drive):
    sound = render_held_key(45, replace(PRESETS["tube"], drive=drive, decay_s=5))
    assert measure_levels(sound, (2, 4, 6)).max() < 1e-3 * measure_levels(sound, (1, 3)).min()


def test_plucking_at_a_quarter_silences_every_fourth_harmonic():
    sound = render_held_key(45, Tone(pluck_position=0.25))
    assert measure_levels(sound, (4, 8)).max() < 0.01 * measure_levels(sound, (3, 5, 7)).min()


def test_velocity_and_brightness_bring_out_the_overtones():
    soft, hard = (measure_levels(render_held_key(45, velocity=velocity), (1, 19)) for velocity in (0.3, 1))
    assert hard[0] > 5 * soft[0] and hard[1] / hard[0] > 1.2 * soft[1] / soft[0]
    dull, bright = (
        measure_partial(render_held_key(45, Tone(brightness=b)), RATE, 1100, 110)[2] for b in (0.2, 0.9)
    )
    assert 2 * dull < bright < 4


def test_the_damper_takes_60_db_in_the_release_time_and_the_pedal_holds_it_off():
    free, damped = render_held_key(69), render_notes([Note(69, 0, 0.5)])
    at = slice(round(0.749 * RATE), round(0.751 * RATE))
    assert 20 * np.log10(abs(damped[at]).max() / abs(free[at]).max()) == pytest.approx(-60, abs=0.5)
    synthesizer = Synthesizer(sample_rate_hz=RATE)
    synthesizer.sustain(True)
    synthesizer.pluck(69)
    synthesizer.release(69)
    assert np.array_equal(synthesizer.generate(RATE), free[:RATE])
    synthesizer.pluck(72)
    synthesizer.sustain(False)
    synthesizer.generate(RATE)
    assert synthesizer.ringing_keys == [72]


@pytest.mark.parametrize("second_key", [45, 50], ids=["plucked again", "stolen"])
def test_a_voice_is_replaced_without_a_click(second_key):
    sound = render_notes([Note(45, 0, 9, 1), Note(second_key, 0.5, 9, 0)], PRESETS["bass"], voices=1)
    assert measure_treble(sound[RATE // 4 :]) < 1e-6
    assert abs(sound[RATE // 2 - 500 :]).max() > 0.05 and abs(sound[round(0.53 * RATE) :]).max() < 1e-3


def test_the_65th_key_takes_the_quietest_voice():
    synthesizer = Synthesizer(sample_rate_hz=RATE)
    for key in range(30, 94):
        synthesizer.pluck(key, 0.1 if key == 50 else 0.8)
    synthesizer.generate(100)
    synthesizer.pluck(100)
    assert synthesizer.ringing_keys == [*range(30, 50), *range(51, 94), 100]


def test_random_notes_and_settings_stay_bounded_and_end_in_exact_silence(rng):
    synthesizer = Synthesizer(sample_rate_hz=22_050)
    for _ in range(60):
        synthesizer.tone = Tone(
            model=rng.choice(Model),
            instrument=rng.choice(Instrument),
            decay_s=rng.choice([0.05, 1]),
            brightness=rng.choice([0, 1]),
            pluck_position=rng.choice([0.02, 0.5]),
            concert_pitch_hz=rng.choice([380, 500]),
        )
        for key in (21, *rng.choice(KEYS, 40)):
            synthesizer.pluck(int(key), rng.choice([0.0, 1.0]))
        assert abs(synthesizer.generate(int(rng.integers(1, 200)))).max() < 60
        assert len(synthesizer.ringing_keys) <= 64
    tail = abs(synthesizer.generate(3 * 22_050))
    assert not tail[-1000:].any() and tail[tail > 0].min() > 1e-100


@pytest.mark.parametrize("name", ["steel", "overdriven"])
def test_the_sound_depends_on_the_seed_and_not_on_the_blocks(name, rng):
    notes = [
        Note(int(key), start, start + 0.1)
        for key, start in zip(rng.choice(KEYS, 30), rng.uniform(0, 0.4, 30), strict=True)
    ]
    player = Player(Score.of(notes), Synthesizer(PRESETS[name], sample_rate_hz=RATE, seed=3, voices=4))
    whole = player.generate(RATE)
    player.reset()
    cuts = np.diff([0, *np.sort(rng.integers(0, RATE, 300)), RATE])
    assert np.array_equal(np.concatenate([player.generate(int(count)) for count in cuts]), whole)
    assert not np.allclose(render_notes(notes, PRESETS[name], seconds=1, seed=4, voices=4), whole)


def test_notes_start_on_their_frame_and_overlapping_ones_share_a_string():
    sound = render_notes([Note(60, 0.25, 1.2), Note(60, 0.3, 0.35)])
    assert np.flatnonzero(sound)[0] == RATE // 4
    assert measure_partial(sound, RATE, compute_pitch_hz(60), start_s=0.6)[2] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("pitch_hz", [331, 1319, 4187])
def test_full_drive_distorts_without_aliasing(pitch_hz):
    sine = 0.3 * np.sin(2 * np.pi * pitch_hz * np.arange(2 * 44_100) / 44_100)
    spectrum = abs(np.fft.rfft(Amplifier(sample_rate_hz=44_100, drive=1).process(sine)[44_100:]))
    harmonics = np.arange(len(spectrum)) % pitch_hz == 0
    assert spectrum[3 * pitch_hz] > (0.3 if pitch_hz < 2000 else 1e-4) * spectrum[pitch_hz]
    assert 20 * np.log10(np.linalg.norm(spectrum[~harmonics]) / spectrum[pitch_hz]) < -70


def test_the_drive_comes_and_goes_without_a_click():
    amplifier = Amplifier(sample_rate_hz=RATE, drive=0)
    blocks = np.split(0.2 * np.sin(np.arange(RATE) * 0.01), 4)
    out = []
    for block, amplifier.drive in zip(blocks, (0, 0.3, 0, 0), strict=True):
        out.append(amplifier.process(block))
    assert measure_treble(np.concatenate(out)) < 2e-4 and np.array_equal(out[3], blocks[3])


@pytest.mark.parametrize("model", Model)
def test_the_tuner_reads_the_pitch_that_the_loop_has(model):
    for key in (21, 40, 69, 96, 108):
        tone = Tone(model=model)
        loop = tune(key, tone, sample_rate_hz=RATE)
        # It is told a pitch that is 30 cents out, and hears an earlier pluck before this one.
        tuner = Tuner(near_hz=1.017 * loop.pitch_hz, sample_rate_hz=RATE, decay_s=loop.decay_s)
        for block in np.array_split(
            render_notes([Note(key, 0, 9), Note(key, 0.03, 9)], tone, seconds=1.5), 40
        ):
            tuner.push(block)
        assert abs(compute_cents(tuner.pitch_hz, loop.pitch_hz)) < 0.005


def test_the_tuner_gives_no_reading_for_silence_or_another_note():
    for sound in (np.zeros(3 * RATE), render_held_key(72, seconds=3)):
        tuner = Tuner(near_hz=440, sample_rate_hz=RATE)
        tuner.push(sound)
        assert tuner.is_finished and tuner.pitch_hz is None


def test_the_tuner_waits_for_a_note_that_comes_late(rng):
    sound = render_held_key(81, seconds=1.5)
    for delay in rng.integers(0, RATE, 30):
        tuner = Tuner(near_hz=880, sample_rate_hz=RATE)
        tuner.push(np.r_[np.zeros(delay), sound])
        assert abs(compute_cents(tuner.pitch_hz, 880)) < 0.005


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: Synthesizer("steel", sample_rate_hz=48_000), "tone"),
        (lambda: Synthesizer(sample_rate_hz="48k"), "sample_rate_hz"),
        (lambda: Synthesizer(sample_rate_hz=48_000).pluck("A4"), "key"),
        (lambda: Synthesizer(sample_rate_hz=48_000).generate(0.5), "count"),
        (lambda: Player([Note(60, 0, 1)], Synthesizer(sample_rate_hz=48_000)), "score"),
        (lambda: Score.of([60, 64]), "notes"),
        (lambda: Score.of([Note("A4", 0, 1)]), "notes"),
        (lambda: strings.tune(60, {"decay_s": 1}, sample_rate_hz=48_000), "tone"),
        (lambda: strings.Tuner(near_hz="A4", sample_rate_hz=48_000), "near_hz"),
        (lambda: strings.Tuner(near_hz=440, sample_rate_hz=48_000).push(np.zeros((9, 2))), "block"),
        (lambda: strings.parse_note(69), "text"),
        (lambda: strings.note_name("A4"), "key"),
        (lambda: strings.key_pitch_hz("A4"), "key"),
    ],
)
def test_a_wrong_type_names_its_argument(call, field):
    with pytest.raises(SpecError) as caught:
        call()
    assert caught.value.field == field


def test_the_rest_of_a_score_strikes_held_keys_again():
    score = Score.of([Note(40, 0, 1, sustain_s=5), Note(50, 1, 4, 0.5), Note(60, 2, 2), Note(70, 3, 5)])
    rest = score.trim_start(2)
    assert (rest.keys.tolist(), rest.starts_s.tolist(), rest.ends_s.tolist()) == (
        [50, 60, 70],
        [0, 0, 1],
        [2, 0, 3],
    )
    assert score.find_started_keys(1, 3).tolist() == [50, 60]
