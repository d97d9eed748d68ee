"""Ten matched bands against AutoEq's, on seeded rough curves.

Usage: python -m benchmarks.curve_match --autoeq PYTHON [--count N] [--seed N]

PYTHON is an interpreter that has autoeq 4.1.2, which needs an environment of its own: it pins old releases of
NumPy and SciPy. It runs its default, eight peaks and two shelves. Both sides get the same curves and limits.
"""

import argparse
import json
import subprocess
import time

import numpy as np

from dspcore.curves import CurveSpec, ResponseCurve, match_bands

RATE_HZ = 48000
FREQUENCIES_HZ = 20 * 1.02 ** np.arange(349)
IS_TREBLE = FREQUENCIES_HZ >= 10_000

AUTOEQ = """
import copy, json, sys, time
import numpy as np
from autoeq.constants import PEQ_CONFIGS
from autoeq.peq import PEQ

hertz, curves = json.load(sys.stdin)
results = []
for curve in curves:
    start, config = time.process_time(), copy.deepcopy(PEQ_CONFIGS["8_PEAKING_WITH_SHELVES"])
    peq = PEQ.from_dict(config, np.array(hertz), 48000, target=np.array(curve))
    peq.optimize()
    results.append([[band.fr.tolist() for band in peq.filters], time.process_time() - start])
json.dump(results, sys.stdout)
"""


def make_rough_curve(generator: np.random.Generator) -> np.ndarray:
    """Like a headphone's correction: broad tilts, and peaks that become narrower and denser up to 10 kHz."""
    octaves, gains_db = np.log2(FREQUENCIES_HZ / 20), np.zeros(len(FREQUENCIES_HZ))
    for _ in range(4):
        gains_db += generator.normal(0, 2.5) * np.tanh(
            (octaves - generator.uniform(0, 10)) / generator.uniform(0.5, 2)
        )
    for centre in 9 * generator.uniform(0, 1, 24) ** 0.45:
        width = np.exp(generator.uniform(np.log(0.08), np.log(0.5))) * (1 + (9 - centre) / 5)
        gains_db += generator.normal(0, 1.8) * np.exp(-0.5 * ((octaves - centre) / width) ** 2)
    ripple = (
        np.convolve(generator.normal(0, 1, len(FREQUENCIES_HZ)), np.hanning(11), "same")
        * 0.15
        * (octaves / 9) ** 2
    )
    gains_db += ripple * ~IS_TREBLE
    return gains_db - np.median(gains_db)


def compute_metrics(bands_db: np.ndarray, target_db: np.ndarray, seconds: float) -> list[float]:
    """Return the metrics. The standard deviation discounts any overall gain offset."""
    total_db = bands_db.sum(axis=0)
    errors = total_db - target_db
    # AutoEq's own measure counts only the mean error above 10 kHz.
    autoeq_errors = np.where(IS_TREBLE, errors[IS_TREBLE].mean(), errors)
    cancelled_db = (np.abs(bands_db).sum(axis=0) - np.abs(total_db)) / 2
    return [np.std(autoeq_errors), np.std(errors), cancelled_db.max(), seconds]


def match_curve(target_db: np.ndarray) -> tuple[np.ndarray, float]:
    start, spec = time.process_time(), CurveSpec(curve=ResponseCurve.from_points(FREQUENCIES_HZ, target_db))
    design = match_bands(spec, sample_rate_hz=RATE_HZ, bands=10, max_gain_db=20, q_range=(0.1825, 6))
    seconds = time.process_time() - start
    return np.array([band.gain_db(FREQUENCIES_HZ) for band in design.member_filters[-10:]]), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--autoeq", metavar="PYTHON", required=True)
    parser.add_argument("--count", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    generator = np.random.default_rng(arguments.seed)
    curves = [make_rough_curve(generator) for _ in range(arguments.count)]
    request = json.dumps([FREQUENCIES_HZ.tolist(), [curve.tolist() for curve in curves]])
    process = subprocess.run(
        [arguments.autoeq, "-W", "ignore", "-c", AUTOEQ],
        input=request,
        text=True,
        stdout=subprocess.PIPE,
        check=True,
    )
    tables = []
    for results in (map(match_curve, curves), json.loads(process.stdout)):
        pairs = zip(results, curves, strict=True)
        tables.append(
            np.array([compute_metrics(np.array(bands), curve, seconds) for (bands, seconds), curve in pairs])
        )
    names = [
        "RMS error by AutoEq's measure, dB",
        "RMS error to 20 kHz, dB",
        "Max cancellation, dB",
        "Processor time, s",
    ]
    print(f"{'Mean of ' + str(len(curves)):36}{'DSP Workbench':>16}{'AutoEq':>16}{'Ratio':>8}")
    for name, ours, theirs in zip(names, tables[0].T, tables[1].T, strict=True):
        cells = "".join(f"{values.mean():16.2f}" for values in (ours, theirs))
        print(f"{name:36}{cells}{ours.mean() / theirs.mean():8.2f}")


if __name__ == "__main__":
    main()
