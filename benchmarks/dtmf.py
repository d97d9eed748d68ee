"""The DTMF receiver against spandsp and multimon-ng: numbers read exactly, false digits, and speed.

Needs Debian's libspandsp-dev, multimon-ng, asterisk-core-sounds-en-wav, asterisk-core-sounds-fr-wav,
asterisk-moh-opsound-wav, fillets-ng-data-cs and fillets-ng-data-nl.
Name parts to run only those: conditions, talk-off, speed, first-run. The last needs no package.
"""

import argparse
import ctypes
import ctypes.util
import os
import re
import subprocess
import tempfile
import time
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from benchmarks.dtmf_cases import FIELD, STANDARD, dial, make_speech_conditions
from benchmarks.dtmf_faults import RATE
from benchmarks.filter_file import COMMAND
from benchmarks.timing import measure_best_time_s
from dspcore.dtmf import decode_dtmf, decode_dtmf_file

SOUNDS = Path("/usr/share")
CORPORA = {
    "English prompts": "asterisk/sounds/en_US*/**/*.wav",
    "French prompts": "asterisk/sounds/fr_CA*/**/*.wav",
    "Music": "asterisk/moh/*.wav",
    "Czech acted dialogue": "games/fillets-ng/sound/**/cs/*.ogg",
    "Dutch acted dialogue": "games/fillets-ng/sound/**/nl/*.ogg",
}
MULTIMON_RATE = 22050
# A dial-tone filter, 14 dB of twist either way, and a threshold of -50 dBm0.
SPANDSP_TUNING = 1, 14, 14, -50


def as_words(samples):
    return np.clip(np.rint(samples * 32768), -32768, 32767).astype(np.int16)


def decode_with_workbench(words):
    return decode_dtmf(words, sample_rate_hz=RATE).digits


def decode_with_spandsp(words, tuning=None):
    library = ctypes.CDLL(ctypes.util.find_library("spandsp"))
    library.dtmf_rx_init.restype = ctypes.c_void_p
    state, text, digits = (
        ctypes.c_void_p(library.dtmf_rx_init(None, None, None)),
        ctypes.create_string_buffer(129),
        "",
    )
    if tuning:
        library.dtmf_rx_parms(state, *tuning)
    # spandsp buffers at most 128 digits, and needs silence to end the last one.
    for block in np.split(np.r_[words, np.zeros(RATE // 4, np.int16)], range(5 * RATE, len(words), 5 * RATE)):
        library.dtmf_rx(state, block.ctypes.data_as(ctypes.c_void_p), len(block))
        library.dtmf_rx_get(state, text, 128)
        digits += text.value.decode()
    library.dtmf_rx_free(state)
    return digits


def resample_for_multimon(words):
    return as_words(signal.resample_poly(words / 32768, MULTIMON_RATE, RATE)).tobytes()


def run_multimon(content):
    command = ["multimon-ng", "-q", "-c", "-a", "DTMF", "-t", "raw", "-"]
    text = subprocess.run(command, input=content, capture_output=True, check=True).stdout.decode()
    return "".join(re.findall(r"DTMF: (\S)", text))


RECEIVERS = {
    "DSP Workbench": decode_with_workbench,
    "spandsp": decode_with_spandsp,
    "spandsp, tuned": partial(decode_with_spandsp, tuning=SPANDSP_TUNING),
    "multimon-ng": lambda words: run_multimon(resample_for_multimon(words)),
}


def load_corpus(name):
    sounds = (soundfile.read(path, always_2d=True) for path in sorted(SOUNDS.glob(CORPORA[name])))
    return np.concatenate([as_words(signal.resample_poly(x.mean(axis=1), RATE, rate)) for x, rate in sounds])


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_heading(title, names=tuple(RECEIVERS)):
    print()
    print_row(title, *names)
    print("|---" + "|--:" * len(names) + "|")


def measure_conditions(count):
    field = FIELD | make_speech_conditions(load_corpus("English prompts") / 32768)
    for title, group in (("Q.24, % of numbers exact", STANDARD), ("Field, % of numbers exact", field)):
        print_heading(title)
        percentages = []
        for name, make in group.items():
            cases = [make(np.random.default_rng([2026, zlib.crc32(name.encode()), n])) for n in range(count)]
            percentages.append(
                [
                    100 * np.mean([read(as_words(x)) == digits for x, digits in cases])
                    for read in RECEIVERS.values()
                ]
            )
            print_row(name, *(f"{percentage:.0f}" for percentage in percentages[-1]))
        print_row("**Mean**", *(f"**{percentage:.1f}**" for percentage in np.mean(percentages, axis=0)))


def measure_talk_off():
    print_heading("False digits")
    for name in CORPORA:
        words = load_corpus(name)
        # Resampling shifts the pitch, which simulates other voices and musical keys.
        shifted = np.concatenate(
            [as_words(signal.resample_poly(words / 32768, up, 20)) for up in (18, 24, 28)]
        )
        for title, sound in ((name, words), (f"{name}, at three other pitches", shifted)):
            print_row(
                f"{title}, {len(sound) / RATE / 60:.0f} min",
                *(len(read(sound)) for read in RECEIVERS.values()),
            )


def measure_speed():
    rng = np.random.default_rng(2026)
    sounds = {name: load_corpus(name) for name in ("English prompts", "Music")}
    sounds["Five keys a second"] = as_words(dial(rng, on=100, off=100, count=5000)[0])
    print_heading(
        "Times real time at 8 kHz",
        ("DSP Workbench, from a WAV file", "spandsp", "multimon-ng", "Ours / spandsp"),
    )
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "sound.wav"
        for name, words in sounds.items():
            soundfile.write(path, words, RATE)
            jobs = (
                partial(decode_dtmf_file, path),
                partial(decode_with_spandsp, words),
                partial(run_multimon, resample_for_multimon(words)),
            )
            # Interleaved, so that a change in the machine's load affects all receivers equally.
            speeds = (
                len(words)
                / RATE
                / np.min([[measure_best_time_s(job, 1) for job in jobs] for _ in range(3)], axis=0)
            )
            print_row(name, *(f"{speed:,.0f}" for speed in speeds), f"{speeds[0] / speeds[1]:.2f}")


def measure_first_run():
    """Time the command on a short call: with numba's cache empty, as after installing, and then warm."""
    print_heading("`dtmf decode`, seconds", ("First", "Later", "Ratio"))
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "number.wav"
        samples, digits = dial(np.random.default_rng(2026), count=12)
        command = [COMMAND, "dtmf", "decode", path]
        for rate in (RATE, 48_000):
            soundfile.write(path, signal.resample_poly(samples, rate, RATE), rate)
            environment, seconds = os.environ | {"NUMBA_CACHE_DIR": str(Path(directory) / str(rate))}, []
            for _ in range(4):
                start = time.perf_counter()
                assert subprocess.check_output(command, env=environment, text=True).strip() == digits
                seconds.append(time.perf_counter() - start)
            first, later = seconds[0], np.median(seconds[1:])
            print_row(f"{rate / 1000:g} kHz", f"{first:.2f}", f"{later:.2f}", f"{first / later:.1f}")


if __name__ == "__main__":
    parts = {
        "conditions": measure_conditions,
        "talk-off": measure_talk_off,
        "speed": measure_speed,
        "first-run": measure_first_run,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--count", type=int, default=100, help="numbers for each condition")
    arguments = parser.parse_args()
    parts["conditions"] = partial(measure_conditions, arguments.count)
    for part in arguments.parts:
        parts[part]()
