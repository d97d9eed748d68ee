"""Keys made from closed forms, not by the product."""

import numpy as np

from benchmarks.dtmf_cases import KEYS, TONES


def get_frequencies_hz(key):
    row, column = divmod(KEYS.index(key), 4)
    return TONES[[row, 4 + column]]


def make_pair(key, ms=60, *, levels=(-10, -10), errors=(0, 0), rate=8000):
    time = np.arange(round(ms * rate / 1000))[:, None] / rate
    frequencies_hz = get_frequencies_hz(key) * (1 + np.array(errors) / 100)
    return np.sin(2 * np.pi * frequencies_hz * time + [1, 2]) @ 10 ** ((np.array(levels) - 3.14) / 20)


def make_silence(ms, rate=8000):
    return np.zeros(round(ms * rate / 1000))


def make_number(digits, on_ms=60, off_ms=60, *, rate=8000, **options):
    keys = (
        part
        for key in digits
        for part in (make_pair(key, on_ms, rate=rate, **options), make_silence(off_ms, rate))
    )
    return np.concatenate([make_silence(100, rate), *keys])
