"""FIR design on random masks: lengths against SciPy's, and CPU time."""

import time
import warnings

import numpy as np
from scipy import signal

from dspcore.design.mask import Band, Mask
from dspcore.fir import FirMaskRecipe
from dspcore.fir.bands import (
    compute_min_transition,
    compute_tolerances,
    convert_mask_to_bands,
    estimate_length,
    measure_taps,
    narrow_transitions,
)

BANDS = list(Band)


def make_random_mask(rng, band, lengths):
    """At a rate of 1, with one transition up to three times as wide as the other."""
    while True:
        ripple_db, attenuation_db = 10 ** rng.uniform(-1.5, 0), rng.uniform(40, 110)
        width = (attenuation_db / 2 - 10 * np.log10(ripple_db / 17.4) - 13) / 14.6 / rng.uniform(*lengths)
        first, second = rng.permutation([width, width * rng.uniform(1, 3)])
        steps = [width] if band.edge_count == 1 else [first, rng.uniform(0.02, 0.2), second]
        edges = np.cumsum([rng.uniform(0.02, 0.4), *steps])
        if edges[-1] < 0.48:
            pass_edges, stop_edges = (edges[::3], edges[1:3])[:: 1 if band.passes_dc else -1]
            return Mask(
                band=band,
                pass_hz=pass_edges,
                stop_hz=stop_edges,
                ripple_db=ripple_db,
                attenuation_db=attenuation_db,
            )


def design_length(mask, **options):
    return FirMaskRecipe(mask=mask, **options).design(1).order + 1


def find_scipy_remez_length(mask):
    """Return the minimum length that meets the mask, with the wider transition narrowed, or NaN."""
    bands = convert_mask_to_bands(mask, 1)
    equal, estimate = narrow_transitions(bands, compute_min_transition(bands)), estimate_length(bands)
    edges, levels, weights = np.array(equal)[:, :2].ravel(), *np.array(equal)[:, 2:].T
    for length in range(int(0.85 * estimate), int(1.35 * estimate) + 8):
        try:
            with warnings.catch_warnings(action="ignore"):
                taps = signal.remez(length, edges, levels, weight=1 / weights, fs=1)
        except ValueError:
            continue
        if measure_taps(taps, bands, lambda: None).error <= 1:
            return length
    return np.nan


def estimate_scipy_kaiser_length(mask):
    bands = convert_mask_to_bands(mask, 1)
    return signal.kaiserord(
        -20 * np.log10(min(compute_tolerances(bands))), 2 * compute_min_transition(bands)
    )[0]


def report_savings(title, lengths, others):
    saved = 100 * (1 - np.array(lengths) / np.array(others))
    low, middle, high = np.nanpercentile(saved, [0, 50, 100])
    print(
        f"{title}: {middle:.1f} % fewer taps (from {low:.1f} to {high:.1f}), {np.isfinite(saved).sum()} masks"
    )


def main():
    rng = np.random.default_rng(0)
    masks = [make_random_mask(rng, BANDS[index % 4], (25, 250)) for index in range(48)]
    min_lengths = [design_length(mask) for mask in masks]
    two_edge_indices = [index for index, mask in enumerate(masks) if mask.band.edge_count == 2]
    narrow = [design_length(masks[index], transitions="narrowed") for index in two_edge_indices]
    report_savings(
        "Bounded against narrowed transitions", [min_lengths[index] for index in two_edge_indices], narrow
    )
    report_savings(
        "Equiripple against SciPy's remez, searched",
        min_lengths,
        [find_scipy_remez_length(mask) for mask in masks],
    )
    report_savings(
        "Minimum against linear phase", [design_length(mask, phase="minimum") for mask in masks], min_lengths
    )
    kaiser = [design_length(mask, method="kaiser") for mask in masks]
    report_savings(
        "Kaiser against SciPy's kaiserord", kaiser, [estimate_scipy_kaiser_length(mask) for mask in masks]
    )
    report_savings("Equiripple against Kaiser", min_lengths, kaiser)
    report_savings(
        "Equiripple against least squares",
        min_lengths,
        [design_length(mask, method="least-squares") for mask in masks],
    )

    print("Processor time from a mask to the minimum length, median")
    for options, lengths, count in (
        ({}, (170, 200), 24),
        ({}, (1800, 2000), 4),
        ({"phase": "minimum"}, (2200, 2400), 2),
        ({}, (7600, 7800), 1),
    ):
        seconds, tap_counts = [], []
        for index in range(count):
            recipe = FirMaskRecipe(mask=make_random_mask(rng, BANDS[index % 4], lengths), **options)
            start = time.thread_time()
            tap_counts.append(recipe.design(1).order + 1)
            seconds.append(time.thread_time() - start)
        print(f"  {recipe.phase} phase, about {np.median(tap_counts):,.0f} taps: {np.median(seconds):.3f} s")


if __name__ == "__main__":
    main()
