"""Dialled numbers under the conditions of ITU-T Q.24 and of the field, synthesized without dspcore.

Each condition takes a random generator and returns (samples at 8 kHz, the digits that must be read).
"""

from functools import partial

import numpy as np

from benchmarks.dtmf_faults import (
    add_click,
    add_contact_bounce,
    add_contact_chatter,
    add_dial_tone,
    add_early_dial_tone,
    add_hum,
    add_key_resonance,
    add_whistle,
    apply_codec,
    apply_fading,
    apply_gain_control,
    apply_noise_suppression,
    apply_taper,
    apply_wow,
    clip_peaks,
    drop_samples,
    make_buzz_effect,
    make_dropout_effect,
    make_echo_effect,
    make_gain_effect,
    make_lc_tone,
    make_noise_effect,
    make_reverb_effect,
    make_sine,
    make_speech_effect,
    make_square,
    ms_to_samples,
    simulate_small_speaker,
)

KEYS = "123A456B789C*0#D"
TONES = np.array([697, 770, 852, 941, 1209, 1336, 1477, 1633])


def dial(
    rng,
    *,
    on=(70, 250),
    off=(70, 250),
    levels=None,
    errors=None,
    shape=None,
    wave=make_sine,
    count=6,
    lead=300,
    repeats=1 / 3,
):
    """Synthesize a number in which the fraction `repeats` of the digits repeat. Times are ms, or a range.

    By default, `levels` (dBm0) have up to 4 dB of twist, and frequency `errors` are within ±0.7 %.
    """
    levels = -14 + rng.uniform(-2, 2, 2) if levels is None else levels
    errors = rng.uniform(-0.7, 0.7, 8) if errors is None else np.repeat(errors, 8 // len(errors))
    digits, parts = "", [np.zeros(ms_to_samples(lead * rng.uniform(1, 1.2)))]
    for _ in range(count):
        digits += (
            digits[-1]
            if digits and rng.random() < repeats
            else rng.choice(list(KEYS.replace(digits[-1:], "")))
        )
        row, column = divmod(KEYS.index(digits[-1]), 4)
        length, pause = (ms_to_samples(rng.uniform(*ms) if np.ndim(ms) else ms) for ms in (on, off))
        pair = zip((row, 4 + column), levels, strict=True)
        burst = sum(wave(rng, TONES[k] * (1 + errors[k] / 100), level, length) for k, level in pair)
        parts += [shape(rng, burst) if shape else burst, np.zeros(pause)]
    return np.concatenate([*parts, np.zeros(ms_to_samples(lead))]), digits


def chain_effects(make, *effects):
    def make_case(rng):
        samples, digits = make(rng)
        for effect in effects:
            samples = effect(rng, samples)
        return samples, digits

    return make_case


def expect_rejection(make):
    return lambda rng: (make(rng)[0], "")


def choose_sign(rng, count=None):
    return rng.choice([-1, 1], count)


dial_automatically = partial(dial, on=50, off=50, levels=(-10, -10), errors=(0, 0))
dial_long_presses = partial(dial, on=(800, 2000), count=2)

STANDARD = {
    "1.5 % off": lambda rng: dial_automatically(rng, errors=1.5 * choose_sign(rng, 2)),
    "3.5 % off is refused": expect_rejection(
        lambda rng: dial_automatically(rng, errors=rng.permutation([3.5, 0]) * choose_sign(rng))
    ),
    "40 ms tone, 93 ms cycle": partial(dial_automatically, on=40, off=53),
    "23 ms tone is refused": expect_rejection(partial(dial_automatically, on=23)),
    "40 ms pause": partial(dial_automatically, on=(53, 200), off=40),
    "10 ms break is bridged": partial(dial_automatically, on=120, shape=make_dropout_effect(10, 40)),
    "Twist of -8 or +4 dB": lambda rng: dial_automatically(rng, levels=(-14, rng.choice([-22, -10]))),
    "-25 dBm0": partial(dial_automatically, levels=(-25, -25)),
    "-55 dBm0 is refused": expect_rejection(partial(dial_automatically, levels=(-55, -55))),
    "Echo 10 dB down, within 20 ms": chain_effects(dial_automatically, make_echo_effect((2, 20), -10)),
    "Limits together": lambda rng: dial_automatically(
        rng, on=40, levels=(-17, -25), errors=1.5 * choose_sign(rng, 2)
    ),
    "One tone is refused": expect_rejection(
        chain_effects(
            lambda rng: dial_automatically(rng, on=200, levels=rng.permutation([-10, -200])),
            make_noise_effect(30),
        )
    ),
}

FIELD = {
    "Twist of 12 dB either way": chain_effects(
        lambda rng: dial(rng, levels=rng.permutation([-8, -20])), make_noise_effect(25)
    ),
    "White noise, 3 dB SNR, 50 ms tones": chain_effects(dial_automatically, make_noise_effect(3)),
    "White noise, 0 dB SNR": chain_effects(dial, make_noise_effect(0)),
    "Rumble as loud as the keys": chain_effects(dial, make_noise_effect(0, tilt=0.95)),
    "Dial tone": chain_effects(dial, add_dial_tone),
    "Hum and DC offset": chain_effects(dial, add_hum),
    "Quiet, -46 dBm0": chain_effects(dial, make_noise_effect(15), make_gain_effect(-32)),
    "Clicks at each onset": chain_effects(partial(dial, shape=add_click), make_noise_effect(30)),
    "Contact bounce": chain_effects(
        partial(dial, on=(90, 300), shape=add_contact_bounce), make_noise_effect(30)
    ),
    "Ringing key mechanism": partial(dial, shape=add_key_resonance),
    "Dirty contacts": partial(dial, on=(110, 300), shape=add_contact_chatter),
    "Old telephone": chain_effects(
        lambda rng: dial(rng, wave=make_lc_tone, errors=rng.uniform(-1.6, 1.6, 8)), make_noise_effect(30)
    ),
    "Square waves": partial(dial, wave=make_square),
    "2 % off": lambda rng: dial(rng, errors=2.0 * choose_sign(rng, 1)),
    "Tape wow": chain_effects(dial, apply_wow),
    "Dial tone under the first digits": chain_effects(dial, add_early_dial_tone),
    "Buzz 6 dB down": chain_effects(dial, make_buzz_effect(6)),
    "A whistle": chain_effects(dial, add_whistle),
    "No gap between different keys": partial(dial, on=(50, 120), off=0, repeats=0),
    "No gap, with twist": lambda rng: dial(rng, on=60, off=0, repeats=0, levels=rng.permutation([-10, -19])),
    "Soft edges": partial(dial, shape=apply_taper),
    "Clipping": chain_effects(dial, clip_peaks),
    "Small loudspeaker": chain_effects(dial, simulate_small_speaker, make_noise_effect(30)),
    "Gain control": chain_effects(dial, make_noise_effect(25), apply_gain_control),
    "Lossy codecs": chain_effects(dial, apply_codec),
    "60 ms cycle, 40 ms tones": partial(dial, on=40, off=20),
    "60 ms cycle, 30 ms tones": partial(dial, on=30, off=30),
    "Tone fills the file": partial(dial, on=(100, 1000), off=0, count=1, lead=0),
    "Long press, 20 ms dropouts": chain_effects(
        partial(dial_long_presses, shape=make_dropout_effect(20, 300)), make_noise_effect(25)
    ),
    "Long press, slipping samples": partial(dial_long_presses, shape=drop_samples),
    "Long press, fading 14 dB": chain_effects(
        partial(dial_long_presses, shape=apply_fading), make_noise_effect(30)
    ),
    "Long press, dying away": chain_effects(
        partial(dial_long_presses, shape=apply_noise_suppression), make_noise_effect(40)
    ),
    "Far echo 20 dB down": chain_effects(partial(dial, off=(300, 500)), make_echo_effect((60, 250), -20)),
    "Room, microphone near": chain_effects(dial, make_reverb_effect(0.4, 10), make_noise_effect(30)),
    "Room, fast dialling": chain_effects(
        partial(dial, on=70, off=60), make_reverb_effect(0.4, 8), make_noise_effect(30)
    ),
    "Room, microphone far": chain_effects(
        partial(dial, on=(120, 300), off=(150, 400)), make_reverb_effect(0.5, 0), make_noise_effect(25)
    ),
    "Loudspeaker, clicks and room": chain_effects(
        partial(dial, on=(100, 250), off=(120, 400), shape=add_click),
        simulate_small_speaker,
        make_reverb_effect(0.4, 6),
        make_noise_effect(20, 0.9),
    ),
}


def make_degraded_line_case(rng):
    """A poor dialler with up to 12 dB of twist, and each of seven impairments with probability 0.3."""
    make = partial(
        dial,
        on=(60, 300),
        off=(70, 400),
        levels=-10 - rng.permutation([0, rng.uniform(0, 12)]),
        errors=rng.uniform(-1, 1, 8) * rng.choice([0.05, 0.7, 1.6]),
        shape=[None, add_contact_chatter, add_click, add_key_resonance][rng.integers(4)],
        wave=[make_sine, make_sine, make_lc_tone, make_square][rng.integers(4)],
    )
    mains_buzz, white_noise = make_buzz_effect(rng.uniform(12, 30)), make_noise_effect(rng.uniform(12, 40))
    faults = [
        add_early_dial_tone,
        make_echo_effect((2, 40), -14),
        clip_peaks,
        mains_buzz,
        white_noise,
        apply_gain_control,
        apply_codec,
    ]
    return chain_effects(make, *(fault for fault in faults if rng.random() < 0.3))(rng)


def make_microphone_case(speech, rng):
    """A telephone near or far in a noisy room, and each of five impairments with probability 0.3."""
    on_ms = rng.uniform(80, 250)
    make = partial(
        dial,
        on=(on_ms, on_ms * rng.choice([1, 1.6])),
        off=(90, 500),
        levels=-12 - rng.permutation([0, rng.uniform(0, 9)]),
        errors=rng.uniform(-1, 1, 8) * rng.choice([0.05, 0.7, 1.3]),
        shape=[None, None, add_click, add_key_resonance][rng.integers(4)],
    )
    required = (
        make_reverb_effect(rng.uniform(0.2, 0.7), rng.uniform(-2, 14)),
        make_noise_effect(rng.uniform(8, 35), rng.choice([0, 0.9, 0.98])),
    )
    speech_interference, mains_buzz = (
        make_speech_effect(speech, rng.uniform(5, 25)),
        make_buzz_effect(rng.uniform(8, 30)),
    )
    faults = [
        simulate_small_speaker,
        required[0],
        speech_interference,
        mains_buzz,
        required[1],
        apply_gain_control,
        apply_codec,
    ]
    return chain_effects(make, *(fault for fault in faults if fault in required or rng.random() < 0.3))(rng)


def make_speech_conditions(speech):
    """Conditions that need a recording of speech, at 8 kHz."""
    return {
        "Voices 15 dB down": chain_effects(dial, make_speech_effect(speech, 15)),
        "Voices 6 dB down": chain_effects(dial, make_speech_effect(speech, 6)),
        "Mixed faults, line": make_degraded_line_case,
        "Mixed faults, microphone": partial(make_microphone_case, speech),
    }
