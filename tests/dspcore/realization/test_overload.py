"""Recovery from overload: once the linear response fits again, the output returns to it."""

import numpy as np
import pytest
from scipy import signal

from dspcore.design.imported import Imported
from dspcore.filters import Biquad
from dspcore.realization import judge, realize
from dspcore.realization.verdict.findings import Code
from dspcore.realization.verdict.simulation import compute_headroom_bits, measure_round_off
from dspcore.special.equalizers import Highpass

RECOVERING_TARGETS = [
    *((name, "q31") for name in ("cascade", "cascade-32x64", "parallel")),
    *(
        (name, arithmetic)
        for name in ("transposed", "error-feedback", "state-variable")
        for arithmetic in ("q31", "q15")
    ),
]


def draw_recipe(make_order_recipe, seed):
    rng, band = np.random.default_rng(seed), ["lowpass", "highpass", "bandpass", "bandstop"][seed % 4]
    family, cutoff = str(rng.choice(["butterworth", "chebyshev1", "elliptic"])), rng.uniform(0.03, 0.38)
    if band in ("lowpass", "highpass"):
        return make_order_recipe(family, int(rng.integers(3, 8)), cutoff, band), cutoff
    return make_order_recipe(family, int(rng.integers(2, 4)), (cutoff, 1.25 * cutoff), band), cutoff


@pytest.mark.parametrize(("structure", "arithmetic"), RECOVERING_TARGETS)
@pytest.mark.parametrize("seed", range(12))
def test_tones_steps_and_silence_are_followed_again_after_overload(
    make_design, make_order_recipe, seed, structure, arithmetic
):
    recipe, cutoff = draw_recipe(make_order_recipe, seed)
    realization = realize(make_design(recipe, rate=1, structure=structure, arithmetic=arithmetic))
    phases = 2 * np.pi * cutoff * np.arange(6000)[:, None]
    waves = np.cos(phases * [0, 0.9, 0.97, 1, 1.03, 1.1])
    steady = np.hstack([level * waves for level in (0, 0.5, -0.7, 0.9, -0.98)])
    square_wave = np.sign(np.cos(phases[:300] * np.resize([1, 0.3, 1.1, 0.1], steady.shape[1])))
    samples, processor = np.vstack([square_wave, steady]), realization.processor()
    error = processor.process(samples) - signal.sosfilt(realization.filter.sos, samples, axis=0)
    assert processor.overflows > 0
    assert np.abs(error[-500:]).max() < (1e-3 if arithmetic == "q31" else 0.01)


@pytest.mark.parametrize("structure", ["cascade", "cascade-32x64", "transposed", "error-feedback"])
@pytest.mark.parametrize("level", [0.6, 0.8, 0.999])
def test_a_highpass_keeps_the_polarity_of_a_clipped_square_wave(make_design, structure, level):
    realization = realize(
        make_design(Highpass(frequency_hz=20, q=0.7), structure=structure, arithmetic="q31")
    )
    samples = level * np.resize(np.repeat([1, -1], 120), 24_000)
    assert (realization.processor().process(samples) * samples).min() > 0


@pytest.mark.parametrize(("structure", "stays_in_overflow"), [("cascade", False), ("direct", True)])
def test_the_overload_test_finds_a_direct_form_that_does_not_recover(
    make_design, make_order_recipe, structure, stays_in_overflow
):
    realization = realize(
        make_design(make_order_recipe("elliptic", 5, 3000), structure=structure, arithmetic="q31")
    )
    assert measure_round_off(realization).stays_in_overflow == stays_in_overflow


@pytest.mark.parametrize(("structure", "is_sustained"), [("cascade", True), ("error-feedback", False)])
def test_an_overflow_that_a_tone_sustains_is_a_miss(make_design, make_order_recipe, structure, is_sustained):
    recipe = make_order_recipe("elliptic", 7, 0.098, "highpass")
    design = make_design(recipe, rate=1, structure=structure, arithmetic="q15")
    realization, times = realize(design), np.arange(8000)[:, None]
    tones = 0.85 * np.cos(2 * np.pi * np.linspace(0.1, 0.2, 21) * times)

    def measure_error(samples):
        expected = signal.sosfilt(realization.filter.sos, samples, axis=0)
        return np.abs(realization.processor().process(samples) - expected)[-500:].max()

    assert measure_error(tones * np.minimum(times / 4000, 1)) < 0.01
    assert (measure_error(np.where(times < 300, np.sign(tones), tones)) > 0.1) == is_sustained
    codes = [fault.code for fault in judge(design).fault_findings]
    assert (Code.OVERFLOW_OSCILLATION in codes) == is_sustained


def test_each_bit_of_headroom_costs_6_db(make_design, make_order_recipe):
    realization = realize(make_design(make_order_recipe("elliptic", 6, 2000), arithmetic="q31"))
    plain, shifted = measure_round_off(realization), measure_round_off(realization, 3)
    assert plain.snr_db - shifted.snr_db == pytest.approx(3 * 6.02, abs=0.5)


def test_a_filter_that_rings_too_long_to_simulate_still_gets_enough_headroom(make_design):
    # A resonator's L1 norm tends to 4 / pi times its peak gain, which is 1.9 here.
    margin = 2.0**-20
    resonator = Biquad(1.9 * margin * np.sqrt(3) / 2, 0, 0, 1, 1 - margin)
    realization = realize(make_design(Imported(stages=(resonator,)), arithmetic="q31"))
    assert 1.9 * 4 / np.pi < 2 ** compute_headroom_bits(realization) <= 16
