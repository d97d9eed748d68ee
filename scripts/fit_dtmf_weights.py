"""Fit the weights of the DTMF receiver's talk-off score, and evaluate them against the shipped ones.

It downloads its speech and music from Debian with `apt-get download`, which needs no root, and unpacks them
in the --data directory. It only prints Markdown tables: dspcore/dtmf/weights.py holds the weights.
The method is in docs/dtmf-receiver.md.
"""

import argparse
import subprocess
import tempfile
import zlib
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from scipy import optimize, signal, special

from benchmarks.dtmf import as_words, print_heading, print_row
from benchmarks.dtmf_cases import FIELD, STANDARD, make_speech_conditions
from benchmarks.dtmf_faults import RATE
from dspcore.dtmf import decode_dtmf, receiver
from dspcore.dtmf.candidates import CandidateSearch
from dspcore.dtmf.frames import HISTORY_FRAMES, MAX_BLOCK_LENGTH, FrameBuffer
from dspcore.dtmf.keys import DEFAULT_THRESHOLD_DBM0, get_key
from dspcore.dtmf.talk_off import score_changes, score_interference, score_tones
from dspcore.dtmf.weights import WEIGHTS

TRAINING_PACKAGES = (
    "asterisk-core-sounds-en-wav",
    "asterisk-core-sounds-fr-wav",
    "asterisk-moh-opsound-wav",
    "klettres-data",
    "ktuberling-data",
)
HELD_OUT_PACKAGES = ("fillets-ng-data-cs", "fillets-ng-data-nl")
# Resampling shifts a recording's pitch, which simulates other voices and notes.
LENGTHS_IN_20THS = (20, 18, 24, 28)
TRAINING_SEED, TEST_SEED = 1, 2026

FITTED = WEIGHTS._fields[: WEIGHTS._fields.index("harmonics") + 1]
THRESHOLDS = ("clean_score", "quorum_score", "marginal_score")
# The score is linear in the weights, so with unit vectors for weights it gives the features.
UNIT_WEIGHTS = WEIGHTS._replace(**dict(zip(FITTED, np.eye(len(FITTED)), strict=True)))
# Pairs that score more are far from the thresholds, and would only slow the fit.
COLLECTING_WEIGHTS = WEIGHTS._replace(marginal_score=40.0, near_miss_tone_score=-1.0)
RIDGE, ITERATION_COUNT, MARGIN_POINTS = 0.1, 4, 1.5


def load_recordings(package, data, minutes):
    """Return a package's sounds at 8 kHz, concatenated: all of them, or the first `minutes`."""
    cache_path = data / f"{package}-{minutes or 'all'}.npy"
    if not cache_path.exists():
        words, remaining_count = [], minutes * 60 * RATE if minutes else np.inf
        with tempfile.TemporaryDirectory(dir=data) as directory:
            subprocess.run(["apt-get", "-qq", "download", package], cwd=directory, check=True)
            subprocess.run(["dpkg", "-x", next(Path(directory).glob("*.deb")), directory], check=True)
            for path in sorted(Path(directory).rglob("*")):
                if remaining_count > 0 and path.suffix in (".wav", ".ogg", ".opus") and not path.is_symlink():
                    sound, rate = soundfile.read(path, dtype="float32", always_2d=True)
                    words.append(as_words(signal.resample_poly(sound.mean(axis=1), RATE, rate)))
                    remaining_count -= len(words[-1])
        np.save(cache_path, np.concatenate(words))
    return np.load(cache_path)


def generate_pitch_shifts(words):
    return (as_words(signal.resample_poly(words / np.float32(32768), up, 20)) for up in LENGTHS_IN_20THS)


def generate_numbers(conditions, seed, count):
    for name, make in conditions.items():
        for n in range(count):
            samples, digits = make(np.random.default_rng([seed, zlib.crc32(name.encode()), n]))
            yield as_words(samples), digits


def get_candidate_key(candidate):
    return get_key(candidate.row.tone, candidate.column.tone)


def find_bursts(words):
    """The candidates within the receiver's limits, in a list for each run of a pair of tones."""
    buffer, position = FrameBuffer(RATE), HISTORY_FRAMES
    search = CandidateSearch(RATE, COLLECTING_WEIGHTS, DEFAULT_THRESHOLD_DBM0)
    bursts, latest = [], defaultdict(list)
    for start in range(0, len(words), MAX_BLOCK_LENGTH):
        buffer.append(words[start : start + MAX_BLOCK_LENGTH] / 32768)
        stop = buffer.frames.offset + len(buffer.frames.levels) - 1
        while candidate := search.find_next(buffer.frames, position, stop):
            position, burst = candidate.frame + 1, latest[get_candidate_key(candidate)]
            if not burst or candidate.start > burst[-1].end:
                bursts.append(burst := [])
                latest[get_candidate_key(candidate)] = burst
            burst.append(candidate)
        position = stop
    return bursts


def find_key_bursts(words, digits):
    """The bursts that are the dialled keys themselves. Echoes and bounces are weaker or shorter."""
    bursts = [burst for burst in find_bursts(words) if get_candidate_key(burst[0]) in digits]
    bursts.sort(key=lambda burst: -burst[-1].level * (burst[-1].end - burst[0].start))
    return bursts[: len(digits)]


def compute_features(burst):
    """A row for each of its candidates."""
    return np.array(
        [
            sum(score_tones(UNIT_WEIGHTS, candidate.row, candidate.column, candidate.span))
            + sum(score_interference(UNIT_WEIGHTS, candidate.interference))
            + sum(score_changes(UNIT_WEIGHTS, candidate.changes))
            for candidate in burst
        ]
    )


def fit_logistic_regression(features, is_talk_off):
    """No weight may be negative, since the search drops a pair as soon as part of its score is too high."""
    rows = np.c_[features, -np.ones(len(features))] * np.where(is_talk_off, 1, -1)[:, None]
    # The penalty is on each weight's contribution to the score, so that the features' units do not matter.
    ridge = RIDGE * np.r_[features.var(axis=0), 0]

    def compute_loss(weights):
        margins = rows @ weights
        value = np.logaddexp(0, -margins).sum() + ridge @ weights**2
        return value, 2 * ridge * weights - special.expit(-margins) @ rows

    bounds, options = [(0, None)] * rows.shape[1], {"maxiter": 5000, "ftol": 1e-12}
    return optimize.minimize(
        compute_loss, np.ones(rows.shape[1]), jac=True, bounds=bounds, options=options
    ).x[:-1]


def fit_weights(keys, talk_off):
    """Each argument has the features of one burst after another.

    The receiver scores a burst by its best candidate, so each iteration fits the previous best ones.
    """
    weights = np.array(WEIGHTS[: len(FITTED)])
    is_talk_off = np.arange(len(keys) + len(talk_off)) >= len(keys)
    for _ in range(ITERATION_COUNT):
        best = np.array([burst[np.argmin(burst @ weights)] for burst in (*keys, *talk_off)])
        weights = fit_logistic_regression(best, is_talk_off)
    shift = min((burst @ weights).min() for burst in talk_off) - MARGIN_POINTS - WEIGHTS.clean_score
    thresholds = {name: getattr(WEIGHTS, name) + shift for name in THRESHOLDS}
    return WEIGHTS._replace(**dict(zip(FITTED, weights.tolist(), strict=True)), **thresholds)


def decode_with_weights(weights, words):
    with mock.patch.object(receiver, "WEIGHTS", weights):
        return decode_dtmf(words, sample_rate_hz=RATE).digits


def evaluate_weights(tables, groups, sounds, count):
    print_heading("Evaluation", tuple(tables))
    for title, conditions in groups.items():
        cases = list(generate_numbers(conditions, TEST_SEED, count))
        fractions = [
            np.mean([decode_with_weights(table, x) == digits for x, digits in cases])
            for table in tables.values()
        ]
        print_row(
            f"{title}, % of {len(cases)} numbers exact", *(f"{100 * fraction:.1f}" for fraction in fractions)
        )
    for title, packages in (("training", TRAINING_PACKAGES), ("held-out", HELD_OUT_PACKAGES)):
        hours, false_digits = 0.0, np.zeros(len(tables), int)
        for package in packages:
            for words in generate_pitch_shifts(sounds[package]):
                hours += len(words) / RATE / 3600
                false_digits += [len(decode_with_weights(table, words)) for table in tables.values()]
        print_row(f"False digits in {hours:.1f} hours of {title} sound", *false_digits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path.home() / ".cache" / "dsp-workbench-dtmf")
    parser.add_argument("--count", type=int, default=20, help="numbers for each condition; default 20")
    parser.add_argument("--minutes", type=int, help="use only about this much of each package")
    parser.add_argument("--no-fit", action="store_true", help="only evaluate the weights in the source")
    arguments = parser.parse_args()
    arguments.data.mkdir(parents=True, exist_ok=True)
    sounds = {
        name: load_recordings(name, arguments.data, arguments.minutes)
        for name in TRAINING_PACKAGES + HELD_OUT_PACKAGES
    }
    groups = {"Q.24": STANDARD, "Field": FIELD | make_speech_conditions(sounds[TRAINING_PACKAGES[0]] / 32768)}
    tables = {"Shipped": WEIGHTS}
    if not arguments.no_fit:
        cases = generate_numbers(groups["Q.24"] | groups["Field"], TRAINING_SEED, arguments.count)
        keys = [compute_features(burst) for case in cases for burst in find_key_bursts(*case)]
        talk_off = [
            compute_features(burst)
            for package in TRAINING_PACKAGES
            for words in generate_pitch_shifts(sounds[package])
            for burst in find_bursts(words)
        ]
        tables["Fitted"] = fit_weights(keys, talk_off)
        print_heading(f"From {len(keys)} keys and {len(talk_off)} bursts of talk-off", tuple(tables))
        for name in FITTED + THRESHOLDS:
            print_row(name, *(f"{getattr(table, name):.3g}" for table in tables.values()))
    evaluate_weights(tables, groups, sounds, arguments.count)


if __name__ == "__main__":
    main()
