import itertools

import mpmath
import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.pitch import KEYS, note_name, parse_note
from dspcore.strings.tone import Instrument, Model, Tone
from dspcore.strings.tuning import get_playable_keys, tune
from dspcore.strings.voices import Voices
from tests.partials import compute_cents, compute_pitch_hz

RATE = 48_000


def compute_impulse_response(loop, frames):
    voices = Voices(1, max_delay_samples=loop.delay_samples, max_pluck_frames=1)
    voices.start_voice(0, loop, np.ones(1))
    return voices.generate(frames)


def close_loop(numerator, denominator, delay, gain):
    """The polynomials of F / (1 - gain z^-delay F), for F = numerator / denominator."""
    return numerator, np.polynomial.polynomial.polysub(
        denominator, np.r_[np.zeros(delay), gain * np.asarray(numerator)]
    )


@pytest.mark.parametrize("instrument", Instrument)
@pytest.mark.parametrize("model", Model)
def test_each_model_runs_its_transfer_function(model, instrument):
    loop = tune(69, Tone(model=model, instrument=instrument, decay_s=2), sample_rate_hz=RATE)
    sign, length = (1, RATE / 440) if instrument == "string" else (-1, RATE / 880)
    radius = 10 ** (-3 / (2 * RATE))
    if model == "comb":
        b, a = close_loop([1], [1], round(length), sign * radius ** round(length))
    elif model == "plucked":
        b, a = close_loop([0.5, 0.5], [1], int(length), sign * radius ** int(length))
    elif model == "tunable":
        whole = int(length) - 1
        delta = length - whole - 0.5
        allpass = (1 - delta) / (1 + delta)
        b, a = close_loop(np.convolve([0.5, 0.5], [allpass, 1]), [1, allpass], whole, sign * radius**whole)
    else:
        c, allpass = -loop.lowpass.a1, loop.allpass
        numerator, denominator = (1 - c) * np.array([allpass, 1]), np.convolve([1, -c], [1, allpass])
        b, a = close_loop(numerator, denominator, loop.delay_samples, loop.gain)
    assert compute_impulse_response(loop, 3000) == pytest.approx(
        signal.lfilter(b, a, signal.unit_impulse(3000)), abs=1e-12
    )
    frequencies, gains = loop.compute_gain_curve()
    assert gains == pytest.approx(20 * np.log10(abs(signal.freqz(b, a, frequencies, fs=RATE)[1])), abs=1e-6)
    assert gains[abs(frequencies - 440) < 100].max() == pytest.approx(
        20 * np.log10(abs(loop.response([loop.pitch_hz])[0])), abs=0.05
    )


@pytest.mark.parametrize("rate", [8_000, 44_100])
def test_voices_side_by_side_each_run_their_own_loop(rate, rng):
    """From the longest delay to the shortest. Every delay line wraps many times."""
    tones = [Tone(model=model, instrument=kind, decay_s=9) for model in Model for kind in ("string", "tube")]
    ends = [(tone, get_playable_keys(tone, sample_rate_hz=rate)) for tone in tones]
    loops = [
        tune(key, tone, sample_rate_hz=rate) for tone, keys in ends for key in (keys[0], keys[-1], keys[30])
    ]
    # A voice ends with its fundamental, and this noise would leave an offset that outlasts it.
    loops = [loop for loop in loops if loop.decay_s > 1]
    max_delay = max(loop.delay_samples for loop in loops)
    voices = Voices(len(loops), max_delay_samples=max_delay, max_pluck_frames=600)
    blocks, expected = [], np.zeros(12_000)
    for slot, loop in enumerate(loops):
        pluck, f, start = rng.standard_normal(600), loop.section, 100 * slot
        voices.start_voice(slot, loop, pluck)
        blocks.append(voices.generate(100))
        b, a = close_loop([f.b0, f.b1, f.b2], [1, f.a1, f.a2], loop.delay_samples, loop.gain)
        expected[start:] += signal.lfilter(b, a, np.pad(pluck, (0, len(expected) - start - len(pluck))))
    blocks.append(voices.generate(len(expected) - 100 * len(loops)))
    np.testing.assert_allclose(np.concatenate(blocks), expected, atol=1e-9)


def test_the_plucked_string_sounds_at_the_rate_over_l_and_a_half():
    for key in (21, 45, 69, 81):
        loop = tune(key, Tone(model="plucked"), sample_rate_hz=RATE)
        assert compute_cents(loop.pitch_hz, RATE / (loop.delay_samples + 0.5)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("key", [21, 60, 99, 108])
def test_the_pole_is_where_it_was_requested(key):
    loop = tune(key, Tone(decay_s=0.7, brightness=0.2, concert_pitch_hz=415), sample_rate_hz=44_100)
    c, a = -loop.lowpass.a1, loop.allpass
    expected = mpmath.mpc(-mpmath.log(1000) / 0.7, 2 * mpmath.pi * compute_pitch_hz(key, 415)) / 44_100

    def evaluate_characteristic(s):
        q = mpmath.exp(-s)
        return (1 - c * q) * (1 + a * q) - loop.gain * (1 - c) * (a + q) * q**loop.delay_samples

    with mpmath.workdps(40):
        pole = mpmath.findroot(evaluate_characteristic, (expected, expected * 1.0001))
    assert (float(pole.real / expected.real), float(pole.imag / expected.imag)) == pytest.approx(
        (1, 1), abs=1e-9
    )


@pytest.mark.parametrize("rate", [8000, 11_025, 44_100, 384_000])
def test_the_loop_is_stable_at_every_extreme(rate):
    """By the small-gain theorem: no part of the loop amplifies, and the gain is below 1."""
    corners = itertools.product(Model, Instrument, (0.05, 60), (0, 1), (380, 500))
    for model, instrument, decay, brightness, concert in corners:
        tone = Tone(
            model=model, instrument=instrument, decay_s=decay, brightness=brightness, concert_pitch_hz=concert
        )
        keys = get_playable_keys(tone, sample_rate_hz=rate)
        for key in (*keys[:-8:7], *keys[-8:]):
            loop = tune(key, tone, sample_rate_hz=rate)
            assert abs(loop.gain) < 1 and abs(loop.allpass or 0) < 0.6 and loop.delay_samples >= 1
            assert loop.decay_s > 0
            if model == "exact":
                assert 0 < -loop.lowpass.a1 < 1 and loop.lowpass.b0 == 1 + loop.lowpass.a1
                assert abs(loop.error_cents) < 1e-6 and loop.decay_s == pytest.approx(decay)


def test_every_overtone_of_a_short_loop_dies_sooner_than_the_fundamental(rng):
    for _ in range(60):
        tone = Tone(
            decay_s=10 ** rng.uniform(-1.3, 1.7),
            brightness=rng.choice([0, 0.5, 1]),
            instrument=rng.choice(Instrument),
        )
        loop = tune(int(rng.integers(84, 109)), tone, sample_rate_hz=44_100)
        f = loop.section
        poles = np.roots(close_loop([f.b0, f.b1], [1, f.a1, f.a2], loop.delay_samples, loop.gain)[1])
        harmonic = np.angle(poles) * 44_100 / (2 * np.pi * loop.target_hz)
        assert abs(poles).max() < 1
        assert abs(poles[harmonic > 1.5]).max() < abs(poles[abs(harmonic - 1).argmin()])


def test_a_key_too_high_for_the_rate_is_rejected_with_the_rate_it_needs():
    with pytest.raises(SpecError, match=r"C8.*12\.559 kHz") as caught:
        tune(108, Tone(), sample_rate_hz=8000)
    assert caught.value.field == "sample_rate_hz"
    assert get_playable_keys(Tone(instrument="tube", concert_pitch_hz=500), sample_rate_hz=22_050) == KEYS


@pytest.mark.parametrize("setting", [{"decay_s": 0}, {"brightness": np.nan}, {"drive": 2}, {"model": "x"}])
def test_a_bad_setting_names_its_field(setting):
    with pytest.raises(SpecError) as caught:
        Tone(**setting)
    assert caught.value.field in setting


def test_note_names():
    assert [parse_note(name) for name in ("A4", "c#3", "Bb2", "bb2", "B♭2", " C4 ", "Cb4")] == [
        69,
        49,
        46,
        46,
        46,
        60,
        59,
    ]
    assert [parse_note(note_name(key)) for key in KEYS] == list(KEYS)
    for name in ("H4", "A", "G#0", "C#8", "", "440"):
        with pytest.raises(SpecError):
            parse_note(name)
