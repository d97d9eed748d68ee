from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from dspcore import (
    Design,
    Filter,
    MaskRecipe,
    MultibandMask,
    SpecError,
    Target,
    check_mask,
    fit,
    judge,
    load_design,
    realize,
    save_design,
)
from dspcore.design.findings import Violation
from dspcore.fir import FirMaskRecipe
from dspcore.recipes.conversions import estimate_mask, scale_recipe_frequencies

FIVE_BANDS = MultibandMask(
    bands=[
        ("stop", 0, 2000, 60),
        ("pass", 3000, 6000, 0.5),
        ("stop", 7000, 10_000, 70),
        ("pass", 11_000, 15_000, 0.2),
        ("stop", 16_000, 24_000, 50),
    ]
)


def make_random_mask(seed, min_transition=0.015):
    """At a rate of 1 Hz, with unequal transitions. Neighbours of one kind may touch."""
    rng = np.random.default_rng(seed)
    kinds = np.cumsum([rng.integers(2), 1, *(rng.random(rng.integers(1, 5)) < 0.7)]) % 2
    gaps = np.where(
        np.diff(kinds), rng.uniform(1, 3, len(kinds) - 1), rng.choice([0, 0.2, 2], len(kinds) - 1)
    )
    gaps = np.append(gaps * min(min_transition, 0.35 / gaps.sum()), 0)
    widths = rng.dirichlet(np.full(len(kinds), 3)) * (0.5 - gaps.sum())
    edges = np.append(0, np.cumsum(np.column_stack([widths, gaps]))[:-1]).round(6).reshape(-1, 2)
    return MultibandMask(
        bands=[
            ("pass", *span, 10 ** rng.uniform(-1.5, 0.2)) if kind else ("stop", *span, rng.uniform(30, 100))
            for kind, span in zip(kinds, edges, strict=True)
        ]
    )


def compute_amplitude_bounds(mask, frequencies):
    lower, upper = -np.ones(len(frequencies)), np.ones(len(frequencies))
    for band in mask.bands:
        inside = (band.low_hz <= frequencies) & (frequencies <= band.high_hz)
        gain = 10 ** (-band.limit_db / 20)
        lower[inside] = np.maximum(lower[inside], gain if band.is_passband else -gain)
        upper[inside] = np.minimum(upper[inside], 1 if band.is_passband else gain)
    return lower, upper


def assert_meets_mask(mask, taps, rate_hz=1):
    frequencies, response = signal.freqz(taps, worN=2**15, fs=rate_hz)
    lower, upper = compute_amplitude_bounds(mask, frequencies)
    tolerance = 10 ** (0.01 / 20)
    assert (abs(response) <= upper * tolerance).all()
    assert (abs(response) >= lower / tolerance).all()


@pytest.mark.parametrize(
    ("method", "phase", "count"),
    [
        ("equiripple", "linear", 30),
        ("equiripple", "minimum", 6),
        ("kaiser", "linear", 6),
        ("least-squares", "linear", 6),
    ],
)
def test_random_masks_are_met_without_overshoot(method, phase, count):
    for mask in map(make_random_mask, range(count)):
        filter = FirMaskRecipe(mask=mask, method=method, phase=phase).design(1)
        assert_meets_mask(mask, filter.ba[0])
        assert check_mask(filter, mask).is_met


@pytest.mark.parametrize("seed", range(6))
def test_linear_programming_finds_no_shorter_filter(seed):
    mask = make_random_mask(seed, min_transition=0.04)
    length = FirMaskRecipe(mask=mask).design(1).order + 1
    frequencies = np.union1d(np.linspace(0, 0.5, 12 * length), [(b.low_hz, b.high_hz) for b in mask.bands])
    lower, upper = compute_amplitude_bounds(mask, frequencies)
    for shorter in (length - 1, length - 2):
        times = np.arange((shorter + 1) // 2) + 0.5 * (shorter % 2 == 0)
        basis = np.cos(2 * np.pi * np.outer(frequencies, times)) * (2 / (upper - lower))[:, None]
        centres, ones = (upper + lower) / (upper - lower), np.ones((len(frequencies), 1))
        constraints = np.block([[basis, -ones], [-basis, -ones]])
        cost = np.eye(len(times) + 1)[-1]
        assert optimize.linprog(cost, constraints, np.r_[centres, -centres], bounds=(None, None)).fun > 0.99


def test_each_band_is_judged_by_its_own_limit():
    filter = FirMaskRecipe(mask=FIVE_BANDS).design(48_000)
    stricter = FIVE_BANDS.with_band(4, replace(FIVE_BANDS.bands[4], limit_db=55))
    ((code, values),) = check_mask(filter, stricter).list_violations()
    assert code is Violation.STOPBAND_TOO_HIGH
    assert values["frequency_hz"] >= 16_000
    assert values["excess_db"] == pytest.approx(5, abs=0.6)


def test_overshoot_between_the_bands_is_a_fault():
    edges = [0, 0.29, 0.301, 0.36, 0.402, 0.5]
    taps = 0.99 * signal.remez(200, edges, [0, 1, 0], fs=1)
    mask = MultibandMask(bands=[("stop", *edges[:2], 40), ("pass", *edges[2:4], 1), ("stop", *edges[4:], 40)])
    violations = check_mask(Filter.from_ba(taps, 1, sample_rate_hz=1), mask).list_violations()
    assert [code for code, _ in violations] == [Violation.TRANSITION_TOO_HIGH]


def test_optimized_taps_meet_the_mask_and_are_saved(tmp_path):
    design = fit(
        Design.of(FirMaskRecipe(mask=FIVE_BANDS), sample_rate_hz=48_000, target=Target(arithmetic="q15"))
    )
    assert_meets_mask(FIVE_BANDS, realize(design).filter.ba[0], 48_000)
    save_design(design, tmp_path / "bands.dspw")
    assert load_design(tmp_path / "bands.dspw") == design
    assert judge(design).meets_spec


def test_a_mask_is_estimated_for_taps_with_several_bands():
    filter = FirMaskRecipe(mask=FIVE_BANDS).design(48_000)
    mask = estimate_mask(filter)
    assert [band.kind for band in mask.bands] == [band.kind for band in FIVE_BANDS.bands]
    assert_meets_mask(mask, filter.ba[0], 48_000)


def test_scaling_the_rate_gives_the_same_taps():
    recipe = FirMaskRecipe(mask=FIVE_BANDS)
    scaled = scale_recipe_frequencies(recipe, 1 / 7).design(48_000 / 7)
    assert scaled.ba[0] == pytest.approx(recipe.design(48_000).ba[0], abs=1e-5)


@pytest.mark.parametrize(
    "bands",
    [
        [("pass", 0, 1, 1)],
        [("pass", 0, 2, 1), ("stop", 1, 3, 40)],
        [("pass", 0, 2, 1), ("stop", 2, 3, 40)],
        [("pass", 0, 1, 50), ("stop", 2, 3, 40)],
        [("pass", 1, 0, 1), ("stop", 2, 3, 40)],
        [("pass", 0, 1, float("nan")), ("stop", 2, 3, 40)],
        [("keep", 0, 1, 1), ("stop", 2, 3, 40)],
        [("pass", 0, 1), ("stop", 2, 3, 40)],
        [("pass", 0, 1, 1), ("stop", 2, 6, 40)],
        [("pass", 0, 1, 1), ("stop", 2, 3, 300)],
        [("pass", 0, 1, 1), ("stop", 1.00001, 3, 80)],
    ],
)
def test_invalid_bands_are_refused(bands):
    with pytest.raises(SpecError) as error:
        FirMaskRecipe(mask=MultibandMask(bands=bands)).design(10)
    assert error.value.field == "bands"


def test_an_iir_family_refuses_a_multiband_mask():
    with pytest.raises(SpecError) as error:
        MaskRecipe(family="elliptic", mask=FIVE_BANDS)
    assert error.value.field == "mask"
