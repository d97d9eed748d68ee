"""Impairments of DTMF tones by diallers, lines, rooms and recorders, synthesized without dspcore.

Each impairment takes a random generator and samples at 8 kHz: a complete recording, or one burst.
"""

import io

import numpy as np
import soundfile
from scipy import signal

RATE = 8000


def ms_to_samples(ms):
    return round(ms * RATE / 1000)


def make_sine(rng, frequency, dbm0, count):
    phase = 2 * np.pi * (frequency * np.arange(count) / RATE + rng.random())
    return 10 ** ((dbm0 - 3.14) / 20) * np.sin(phase)


def make_square(rng, frequency, dbm0, count):
    """A band-limited square wave, as from a microcontroller's pin."""
    odd = range(1, int(0.49 * RATE / frequency) + 1, 2)
    return sum(make_sine(rng, frequency * k, dbm0 - 20 * np.log10(k), count) for k in odd)


def make_lc_tone(rng, frequency, dbm0, count):
    """An old telephone's LC oscillator: a late onset, frequency and amplitude transients, and harmonics."""
    time = np.arange(count) / RATE
    frequency_hz = frequency * (1 + rng.uniform(-0.03, 0.03) * np.exp(-time / 0.015))
    phase = 2 * np.pi * (np.cumsum(frequency_hz) / RATE + rng.random())
    envelope = (time > rng.uniform(0, 0.025)) * (1 + rng.uniform(-1, 1.5) * np.exp(-time / 0.02))
    wave = np.sin(phase) + 0.1 * np.sin(2 * phase) + 0.1 * np.sin(3 * phase)
    return 10 ** ((dbm0 - 3.14) / 20) * envelope * wave


def measure_active_rms(samples):
    """Return the RMS value over the active segments."""
    power = signal.fftconvolve(samples**2, np.ones(240) / 240, "same")
    return np.sqrt(power[power > power.max() / 10].mean())


def make_noise_effect(snr_db, tilt=0.0):
    """`tilt` is the pole of a one-pole lowpass that colours the noise."""

    def add(rng, samples):
        noise_samples = signal.lfilter([1], [1, -tilt], rng.normal(size=len(samples)))
        return samples + noise_samples / noise_samples.std() * measure_active_rms(samples) * 10 ** (
            -snr_db / 20
        )

    return add


def make_reverb_effect(decay_s, direct_db):
    """Reverberation that falls 60 dB in `decay_s`, and holds `direct_db` less energy than the direct path."""

    def add_reverb(rng, samples):
        time = np.arange(int(decay_s * RATE)) / RATE
        tail = rng.normal(size=len(time)) * 10 ** (-3 * time / decay_s)
        response = np.r_[1, np.zeros(24), tail / np.linalg.norm(tail) * 10 ** (-direct_db / 20)]
        return 0.5 * signal.fftconvolve(samples, response)

    return add_reverb


def make_gain_effect(db):
    return lambda rng, samples: samples * 10 ** (db / 20)


def add_hum(rng, samples):
    mains = rng.choice([50, 60])
    return (
        samples
        + sum(make_sine(rng, mains * k, -6 - 28 * np.log10(k), len(samples)) for k in range(1, 30))
        + 0.1
    )


def add_dial_tone(rng, samples):
    tones = [(350, 440), (425,), (400, 450), (440, 480)][rng.integers(4)]
    return samples + sum(make_sine(rng, frequency, -6, len(samples)) for frequency in tones)


def make_echo_effect(delay_ms, level_db):
    def add(rng, samples):
        delay = np.zeros(ms_to_samples(rng.uniform(*delay_ms)))
        return np.r_[samples, delay] + 10 ** (level_db / 20) * np.r_[delay, samples]

    return add


def clip_peaks(rng, samples):
    limit = measure_active_rms(samples) * rng.uniform(0.2, 1.2)
    return np.clip(samples, -limit, limit * rng.uniform(0.6, 1))


def simulate_small_speaker(rng, samples):
    unit = samples / np.abs(samples).max()
    distorted = unit + rng.uniform(0.2, 0.6) * unit**2 - rng.uniform(0, 0.4) * unit**3
    return 0.3 * signal.lfilter(*signal.butter(2, rng.uniform(800, 1400), "high", fs=RATE), distorted)


def apply_gain_control(rng, samples):
    """Automatic gain control: onsets overshoot, tones are compressed, and noise rises in the pauses."""
    pole = np.exp(-1 / ms_to_samples(rng.uniform(20, 150)))
    power = signal.lfilter([1 - pole], [1, -pole], samples**2)
    return np.clip(0.1 * samples / np.sqrt(power + measure_active_rms(samples) ** 2 / 100), -1, 1)


def apply_codec(rng, samples):
    kind, subtype = [("WAV", "GSM610"), ("OGG", "VORBIS"), ("MP3", None), ("WAV", "IMA_ADPCM")][
        rng.integers(4)
    ]
    file, options = io.BytesIO(), {} if kind == "WAV" else {"compression_level": 0.9}
    soundfile.write(file, samples, RATE, subtype, format=kind, **options)
    file.seek(0)
    return soundfile.read(file)[0]


def make_speech_effect(speech, below_db):
    def add(rng, samples):
        start = rng.integers(len(speech) - len(samples))
        excerpt = speech[start : start + len(samples)]
        return samples + excerpt * measure_active_rms(samples) / measure_active_rms(excerpt) * 10 ** (
            -below_db / 20
        )

    return add


def add_click(rng, burst):
    time = np.arange(len(burst))
    bandpass_noise = signal.lfilter(
        *signal.butter(1, np.sort(rng.uniform(200, 3500, 2)), "band", fs=RATE), rng.normal(size=len(burst))
    )
    transient = bandpass_noise / bandpass_noise.std() * np.exp(-time / ms_to_samples(rng.uniform(2, 10)))
    return np.clip(burst + transient * burst.std() * rng.uniform(2, 6), -1, 1)


def add_contact_bounce(rng, burst):
    """The contact closes briefly a few times before it holds, and the oscillator restarts each time."""
    parts = []
    for max_length_ms in (45, 15)[: rng.integers(1, 3)]:
        parts += [
            burst[: ms_to_samples(rng.uniform(5, max_length_ms))],
            np.zeros(ms_to_samples(rng.uniform(3, 25))),
        ]
    return np.concatenate([*parts, burst])


def make_dropout_effect(length_ms, every_ms):
    def cut(rng, burst):
        for start in range(
            ms_to_samples(every_ms), len(burst) - ms_to_samples(every_ms), ms_to_samples(every_ms)
        ):
            start += rng.integers(ms_to_samples(every_ms) // 2)
            burst[start : start + ms_to_samples(length_ms)] = 0
        return burst

    return cut


def apply_fading(rng, burst):
    modulation = np.sin(2 * np.pi * (rng.uniform(1, 4) * np.arange(len(burst)) / RATE + rng.random()))
    return burst * 10 ** (7 * (modulation - 1) / 20)


def apply_noise_suppression(rng, burst):
    """A noise suppressor attenuates a stationary tone."""
    return burst * np.maximum(np.exp(-np.arange(len(burst)) / ms_to_samples(rng.uniform(60, 200))), 0.05)


def apply_taper(rng, burst):
    return burst * signal.windows.tukey(len(burst), rng.uniform(0.3, 0.8))


def add_key_resonance(rng, burst):
    """A key's mechanism has eight damped resonances."""
    time = np.arange(len(burst))
    modes = (
        make_sine(rng, rng.uniform(100, 3000), 3.14, len(burst))
        * np.exp(-time / ms_to_samples(rng.uniform(4, 20)))
        for _ in range(8)
    )
    return np.clip(burst + sum(modes) * burst.std() * rng.uniform(1, 3), -1, 1)


def add_contact_chatter(rng, burst):
    """A dirty contact, as it closes and as it opens."""
    for start in (0, len(burst) - ms_to_samples(40)):
        position = start
        while position < start + ms_to_samples(32):
            position += ms_to_samples(rng.uniform(2, 12))
            length = ms_to_samples(rng.uniform(1, 7))
            burst[position : position + length] = 0
            position += length
    return burst


def drop_samples(rng, burst):
    """A jitter buffer drops a few samples ten times a second."""
    for start in range(ms_to_samples(50), len(burst) - ms_to_samples(100), ms_to_samples(100)):
        burst = np.delete(burst, slice(start, start + rng.integers(1, 8)))
    return burst


def make_buzz_effect(below_db):
    """Mains harmonics up to 3.5 kHz."""

    def add(rng, samples):
        mains = rng.choice([50, 60, 100, 120])
        numbers = range(1, 3500 // mains)
        harmonics = sum(
            make_sine(rng, mains * k, 4 * rng.normal() - 10 * np.log10(k), len(samples)) for k in numbers
        )
        return samples + harmonics / harmonics.std() * measure_active_rms(samples) * 10 ** (-below_db / 20)

    return add


def add_early_dial_tone(rng, samples):
    """Distorted, and cut off during the first digits."""
    tone = add_dial_tone(rng, np.zeros(len(samples)))
    tone /= np.abs(tone).max()
    tone += rng.uniform(0, 0.15) * tone**2 - rng.uniform(0, 0.15) * tone**3
    tone *= measure_active_rms(samples) / tone.std() * 10 ** (rng.uniform(-3, 8) / 20)
    tone[ms_to_samples(rng.uniform(380, 900)) :] = 0
    return samples + tone


def add_whistle(rng, samples):
    level = measure_active_rms(samples) * 10 ** (-rng.uniform(0, 12) / 20)
    return samples + level * make_sine(
        rng, rng.choice([550, 1000, 1100, 1750, 2100, 2600]), 3.14, len(samples)
    )


def apply_wow(rng, samples):
    """Tape speed modulation of ±0.4 %."""
    indices, angular_frequency = np.arange(len(samples)), 2 * np.pi * rng.uniform(2, 12) / RATE
    upsampled = signal.resample_poly(samples, 8, 1)
    return np.interp(
        8 * (indices + 0.004 / angular_frequency * np.sin(angular_frequency * indices)),
        np.arange(len(upsampled)),
        upsampled,
    )
