"""Coefficient optimization against plain rounding of SciPy's sections, on random masks of up to 16 poles.

Usage: python -m benchmarks.fit [--count N] [--seed N] [--lowest FRACTION]
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice, product

import numpy as np
from scipy import signal

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.design.fitted import Fitted, FittedSections
from dspcore.design.mask import Band, Mask
from dspcore.filters.filter import Filter
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.progress import ignore_progress
from dspcore.realization import judge
from dspcore.realization.fitting import measure_gain_error, search_fit
from dspcore.realization.verdict.judge import compute_simulated_verdict

RATE_HZ = 48000
SCIPY_NAMES = {"butterworth": "butter", "chebyshev1": "cheby1", "chebyshev2": "cheby2", "elliptic": "ellip"}


def generate_recipes(seed: int, min_edge_fraction: float) -> Iterator[MaskRecipe]:
    """Yield each family and band in turn, with edges from `min_edge_fraction` of Nyquist upwards."""
    generator = np.random.default_rng(seed)
    for band, family in cycle(product(Band, SCIPY_NAMES)):
        while True:
            edge = RATE_HZ / 2 * min_edge_fraction * (0.6 / min_edge_fraction) ** generator.random()
            below, above, width = generator.uniform(1.2, [1.8, 1.8, 2])
            inner, outer = (edge,), (edge * above,)
            if band.edge_count == 2:
                inner, outer = (edge, edge * width), (edge / below, edge * width * above)
            pass_edges, stop_edges = (
                (inner, outer) if band in (Band.LOWPASS, Band.BANDPASS) else (outer, inner)
            )
            if outer[-1] > 0.95 * RATE_HZ / 2:
                continue
            ripple_db, attenuation_db = generator.choice([0.1, 0.5, 1]), generator.choice([40, 50, 60])
            mask = Mask(
                band=band,
                pass_hz=pass_edges,
                stop_hz=stop_edges,
                ripple_db=ripple_db,
                attenuation_db=attenuation_db,
            )
            recipe = MaskRecipe(family=family, mask=mask)
            if recipe.least_order(RATE_HZ) * band.edge_count <= 16:
                yield recipe
                break


def with_scipy_sections(design: Design, recipe: MaskRecipe) -> Design:
    mask = recipe.mask
    edges = np.squeeze(mask.pass_hz), np.squeeze(mask.stop_hz)
    sos = signal.iirdesign(
        *edges,
        mask.ripple_db,
        mask.attenuation_db,
        ftype=SCIPY_NAMES[recipe.family],
        output="sos",
        fs=RATE_HZ,
    )
    sections = Filter.from_sos(sos, sample_rate_hz=RATE_HZ).sections
    return replace(design, fitted=Fitted((FittedSections(sections=sections),)))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--count", type=int, default=96)
    parser.add_argument("--seed", type=int, default=0)

    parser.add_argument("--lowest", type=float, default=0.04)
    options = parser.parse_args()
    target = Target(arithmetic="q15", structure="cascade")
    counts: Counter[str] = Counter()
    seconds = []
    for recipe in islice(generate_recipes(options.seed, options.lowest), options.count):
        design = Design.of(recipe, sample_rate_hz=RATE_HZ, target=target)
        counts["SciPy's sections, rounded"] += judge(
            with_scipy_sections(design, recipe), simulate=False
        ).meets_spec
        counts["ours, scaled and rounded"] += judge(design, simulate=False).meets_spec
        start = time.process_time()
        fitted = search_fit(design, ignore_progress)
        seconds.append(time.process_time() - start)
        if not judge(fitted, simulate=False).meets_spec:
            continue
        verdict = compute_simulated_verdict(fitted)
        counts["ours, optimized"] += 1
        counts["  and within the noise limit"] += verdict.meets_spec
        counts["  and the gain within 0.1 %"] += verdict.meets_spec and not measure_gain_error(fitted)

    print(f"Of {options.count} masks ({target.describe()}), these coefficients meet the mask:")
    for label, count in counts.items():
        print(f"  {label:<30}{count}")
    print(f"Optimization takes {np.median(seconds):.2f} s (median), {max(seconds):.2f} s (max)")


if __name__ == "__main__":
    main()
