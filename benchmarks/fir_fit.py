"""The search for integer taps, on two cases whose optimum is known.

They are Kodek's, with 35 taps of 8 bits, unit gain and equal weights.
"""

import time

import numpy as np

from dspcore.fir.bands import ToleranceBand
from dspcore.fir.remez import Exchange
from dspcore.realization.quantization.tap_rounding import GainLimits, TapSearch

CASES = {
    "lowpass": ([(0, 0.4, 1), (0.5, 1, 0)], 0.0300),
    "bandstop": ([(0, 0.24, 1), (0.4, 0.68, 0), (0.84, 1, 1)], 0.01787),
}
"""Each band's edges as fractions of Nyquist and its gain, and the optimal peak error."""
LENGTH, STEP, TOLERANCE, ROUND_COUNT = 35, 2.0**-7, 0.02, 12


def measure_peak_error(taps, bands):
    grids = [(np.linspace(band.low, band.high, 4000), band.level) for band in bands]
    responses = [
        (np.exp(-2j * np.pi * np.outer(grid, range(len(taps)))) @ taps, level) for grid, level in grids
    ]
    return max(np.abs(np.abs(response) - level).max() for response, level in responses)


def search_taps(bands):
    def compute_limits(normalized_frequencies):
        lower, upper = np.zeros(len(normalized_frequencies)), np.full(len(normalized_frequencies), 1.1)
        for band in bands:
            inside = (normalized_frequencies >= band.low) & (normalized_frequencies <= band.high)
            lower[inside], upper[inside] = max(band.level - TOLERANCE, 0), band.level + TOLERANCE
        return GainLimits(lower, upper)

    exchange = Exchange(bands, LENGTH, lambda: None)
    exchange.run()
    edges = np.array([band[:2] for band in bands]).ravel()
    rounds = list(
        TapSearch(exchange.taps, STEP, compute_limits, edges, lambda: None).generate_rounds(ROUND_COUNT)
    )
    return rounds[0].taps, min(rounds, key=lambda result: result.error).taps


def main():
    for name, (edges, optimum) in CASES.items():
        bands = [ToleranceBand(low / 2, high / 2, level, TOLERANCE) for low, high, level in edges]
        start = time.process_time()
        rounded, searched = search_taps(bands)
        seconds, error = time.process_time() - start, measure_peak_error(searched, bands)
        print(
            f"{name}: rounded {measure_peak_error(rounded, bands):.5f}, "
            f"searched {error:.5f} in {seconds:.1f} s, optimum {optimum:.5f} ({error / optimum - 1:+.1%})"
        )


if __name__ == "__main__":
    main()
