"""FIR filters from a mask, against SciPy and against linear programming."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from dspcore.design.mask import Band, Mask
from dspcore.errors import CancelledError, SpecError
from dspcore.fir import FirMaskRecipe
from dspcore.fir.bands import ToleranceBand
from dspcore.fir.lengths import TooLongError, find_min_length
from dspcore.fir.remez import Exchange
from dspcore.progress import reporting_to
from dspcore.recipes.comparison import compare_fir_methods

LOWPASS = Mask(band="lowpass", pass_hz=0.1, stop_hz=0.15, ripple_db=0.5, attenuation_db=60)
UNEVEN = Mask(band="bandpass", pass_hz=(0.15, 0.22), stop_hz=(0.12, 0.34), ripple_db=0.5, attenuation_db=60)


def design_taps(mask, **options):
    return FirMaskRecipe(mask=mask, **options).design(1).stages[0].coefficients


def make_random_mask(rng, band, lengths, attenuations):
    while True:
        ripple_db, attenuation_db = 10 ** rng.uniform(-2, 0.3), rng.uniform(*attenuations)
        depth_db = attenuation_db / 2 - 10 * math.log10(ripple_db / 17.4) - 13
        width = depth_db / 14.6 / rng.uniform(*lengths)
        first, second = rng.permutation([width, width * rng.uniform(1, 4)])
        steps = [width] if band.edge_count == 1 else [first, 10 ** rng.uniform(-2.5, -0.7), second]
        edges = np.cumsum([10 ** rng.uniform(-2.5, -0.4), *steps])
        if edges[-1] < 0.495:
            sides = (edges[::3], edges[1:3])[:: 1 if band.passes_dc else -1]
            return Mask(
                band=band,
                pass_hz=sides[0],
                stop_hz=sides[1],
                ripple_db=ripple_db,
                attenuation_db=attenuation_db,
            )


def measure_max_excess_db(mask, taps):
    """Return the maximum violation of the mask and of a 0 dB ceiling, by SciPy on a dense grid."""
    grid, response = signal.freqz(taps, worN=1 << (128 * len(taps)).bit_length(), fs=1)
    edges = np.array([*mask.pass_hz, *mask.stop_hz, 0.5])
    normalized_frequencies = np.r_[grid, edges]
    gain = 20 * np.log10(np.abs(np.r_[response, signal.freqz(taps, worN=edges, fs=1)[1]]) + 1e-300)
    excesses = [gain.max()]
    for low, high in mask.passbands_hz(1):
        excesses.append(
            -mask.ripple_db - gain[(normalized_frequencies >= low) & (normalized_frequencies <= high)].min()
        )
    for low, high in mask.stopbands_hz(1):
        excesses.append(
            mask.attenuation_db
            + gain[(normalized_frequencies >= low) & (normalized_frequencies <= high)].max()
        )
    return max(excesses)


def solve_min_error_lp(mask, length):
    """Return a lower bound on the normalized error of any symmetric filter, by an LP on a grid."""
    min_gain, stopping = 10 ** (-mask.ripple_db / 20), 10 ** (-mask.attenuation_db / 20)
    middle, passing, rows, limits = (1 + min_gain) / 2, (1 - min_gain) / 2, [], []
    spans = [((0, 0.5), -middle, middle, passing)]
    spans += [(span, middle, middle, passing) for span in mask.passbands_hz(1)]
    spans += [(span, 0, 0, stopping) for span in mask.stopbands_hz(1)]
    for (low, high), floor, ceiling, tolerance in spans:
        grid = np.linspace(low, high, 30 + int(24 * length * (high - low)))
        basis = np.cos(2 * np.pi * np.outer(grid, np.arange((length + 1) // 2) + (1 - length % 2) / 2))
        for sign, limit in ((1, ceiling), (-1, -floor)):
            rows.append(np.c_[sign * basis / tolerance, -np.ones(len(grid))])
            limits.append(np.full(len(grid), limit / tolerance))
    costs = np.r_[np.zeros((length + 1) // 2), 1]
    return optimize.linprog(costs, np.vstack(rows), np.concatenate(limits), bounds=(None, None)).fun


@pytest.mark.parametrize("phase", ["linear", "minimum"])
@pytest.mark.parametrize("method", ["equiripple", "kaiser", "least-squares"])
def test_random_masks_are_met_with_no_gain_above_0_db(method, phase):
    rng = np.random.default_rng(1)
    for band in [*Band] * 2:
        mask = make_random_mask(rng, band, (10, 200), (20, 120))
        taps = design_taps(mask, method=method, phase=phase)
        assert measure_max_excess_db(mask, taps) < 0.001, mask
        assert np.array_equal(taps, taps[::-1]) == (phase == "linear")


@pytest.mark.parametrize("band", Band)
def test_no_shorter_linear_phase_filter_exists(band):
    rng = np.random.default_rng(2)
    for _ in range(2):
        mask = make_random_mask(rng, band, (20, 50), (30, 70))
        length = len(design_taps(mask))
        for shorter in (length - 1, length - 2):
            assert solve_min_error_lp(mask, shorter) > 0.99, mask


@pytest.mark.parametrize(("lengths", "attenuations"), [((1500, 2000), (60, 140)), ((60, 300), (170, 200))])
def test_long_and_high_attenuation_designs_converge(lengths, attenuations):
    rng = np.random.default_rng(3)
    for band in (Band.LOWPASS, Band.BANDPASS):
        mask = make_random_mask(rng, band, lengths, attenuations)
        assert measure_max_excess_db(mask, design_taps(mask)) < 0.001


@pytest.mark.parametrize("length", [24, 31])
@pytest.mark.parametrize("antisymmetric", [False, True])
def test_the_exchange_agrees_with_scipy_for_all_four_types(length, antisymmetric):
    bands = [
        ToleranceBand(0.03, 0.1, 0, 0.1),
        ToleranceBand(0.16, 0.3, 1, 1),
        ToleranceBand(0.36, 0.47, 0, 0.5),
    ]
    exchange = Exchange(bands, length, lambda: None, antisymmetric=antisymmetric)
    exchange.run()
    edges, kind = [edge for band in bands for edge in band[:2]], "hilbert" if antisymmetric else "bandpass"
    expected = signal.remez(length, edges, [0, 1, 0], weight=[10, 1, 2], type=kind, fs=1, grid_density=256)
    assert exchange.has_converged
    np.testing.assert_allclose(exchange.taps, expected, atol=3e-5)


def test_bounding_a_wide_transition_takes_fewer_taps_than_narrowing_it():
    narrowed = design_taps(UNEVEN, transitions="narrowed")
    assert len(design_taps(UNEVEN)) < len(narrowed)
    gain = np.abs(signal.freqz(narrowed, worN=np.linspace(0.3, 0.34, 200), fs=1)[1])
    assert gain.max() <= 1e-3


def test_minimum_phase_is_shorter_and_has_no_zero_outside_the_circle():
    taps = design_taps(LOWPASS, phase="minimum")
    assert len(taps) < 0.9 * len(design_taps(LOWPASS))
    assert np.abs(np.roots(taps)).max() < 1


def test_kaiser_is_no_longer_than_scipys_estimate():
    assert len(design_taps(LOWPASS, method="kaiser")) <= signal.kaiserord(60, 0.1)[0]


def test_fixed_length_least_squares_equals_firls():
    passing = (1 - 10 ** (-0.5 / 20)) / 2
    expected = signal.firls(41, [0, 0.1, 0.15, 0.5], [1, 1, 0, 0], weight=[passing**-2, 1e6], fs=1)
    taps = design_taps(LOWPASS, method="least-squares", length=41)
    np.testing.assert_allclose(taps / taps.sum(), expected / expected.sum(), atol=1e-10)


@pytest.mark.parametrize("method", ["equiripple", "kaiser", "least-squares"])
@pytest.mark.parametrize("length", [1, 2, 9, 700])
def test_any_fixed_length_gives_a_bounded_filter_and_a_long_one_meets_the_mask(method, length):
    taps = design_taps(UNEVEN, method=method, length=length)
    assert len(taps) == length
    assert np.abs(np.fft.rfft(taps, 1 << 16)).max() <= 1 + 1e-6
    assert (measure_max_excess_db(UNEVEN, taps) < 0.001) == (length == 700)


def test_a_mask_over_the_limit_is_rejected_with_its_length_before_any_design():
    def fail(fraction):
        pytest.fail("A design was started.")

    with reporting_to(fail), pytest.raises(TooLongError, match=r"8,191.*Kaiser") as raised:
        design_taps(replace(LOWPASS, stop_hz=0.1001))
    assert 20_000 <= raised.value.length < 30_000


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"length": 0}, "length"),
        ({"length": 8192}, "length"),
        ({"method": "remez"}, "method"),
        ({"phase": "zero"}, "phase"),
        ({"mask": None}, "mask"),
        ({"mask": replace(LOWPASS, attenuation_db=300)}, "attenuation_db"),
        ({"mask": replace(LOWPASS, band="highpass", pass_hz=0.2), "length": 40}, "length"),
    ],
)
def test_errors_name_the_field(options, field):
    with pytest.raises(SpecError) as raised:
        FirMaskRecipe(**{"mask": LOWPASS} | options)
    assert raised.value.field == field


def test_a_design_reports_increasing_progress_and_can_be_cancelled():
    fractions = []

    def stop_late(fraction):
        fractions.append(fraction)
        if len(fractions) == 40:
            raise CancelledError

    with reporting_to(stop_late), pytest.raises(CancelledError):
        design_taps(replace(LOWPASS, stop_hz=0.103))
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] <= fractions[-1] < 1


@pytest.mark.parametrize("estimate", [1, 40, 700, 1200])
@pytest.mark.parametrize(("odd", "even"), [(101, 102), (101, 60), (1, 300), (999, 2000)])
def test_the_length_search_finds_the_minimum_of_both_parities(estimate, odd, even):
    def compute_error(length):
        return 1.02 ** ((odd if length % 2 else even) - length - 0.5)

    assert find_min_length(compute_error, estimate, 0.02, limit=1000) == min(odd, even)
    assert find_min_length(compute_error, estimate, 0.02, limit=1000, odd_only=True) == odd
    with pytest.raises(TooLongError):
        find_min_length(lambda length: 2.0, estimate, 0.02, limit=1000)


def test_compared_methods_give_their_cost_and_delay():
    linear, minimum, kaiser = compare_fir_methods(LOWPASS, sample_rate_hz=1)
    assert minimum.order < linear.order < kaiser.order
    assert (linear.delay_samples, linear.delay_spread_samples) == (linear.order / 2, 0)
    assert linear.multiplies_per_sample == math.ceil((linear.order + 1) / 2)
    delays = signal.group_delay((minimum.filter.stages[0].taps, 1), np.linspace(0, 0.1, 500), fs=1)[1]
    assert minimum.delay_samples == pytest.approx(delays.max(), rel=1e-4)
    too_long = compare_fir_methods(replace(LOWPASS, stop_hz=0.1001), sample_rate_hz=1)[0]
    assert (too_long.filter, too_long.delay_samples) == (None, None)
    assert too_long.order > 20_000


@pytest.mark.parametrize(
    ("band", "pass_hz", "stop_hz"),
    [
        ("lowpass", 0.1, np.nextafter(0.1, 1)),
        ("lowpass", 1e-300, 2e-300),
        ("bandstop", (0.1, 0.3), (0.2, np.nextafter(0.2, 1))),
    ],
)
def test_edges_that_float64_cannot_separate_are_rejected(band, pass_hz, stop_hz):
    mask = Mask(band=band, pass_hz=pass_hz, stop_hz=stop_hz, ripple_db=1, attenuation_db=60)
    with pytest.raises(SpecError) as error:
        FirMaskRecipe(mask=mask, length=31).design(1)
    assert error.value.field == "stop_hz"
