"""Planned resamplers, measured through an equivalent filter that is built here with NumPy and SciPy."""

from functools import reduce

import numpy as np
import pytest
from scipy import signal

from dspcore import CancelledError, Design, Filter, SpecError, load_design, reporting_to, save_design
from dspcore.analysis.aliasing import compute_aliasing, split_equivalent
from dspcore.design.findings import Violation
from dspcore.filters import AllpassHalfband, Cic, PolyphaseFir
from dspcore.multirate import Resampler, recipe


def make_recipe(output_rate_hz, pass_hz, stop_hz, ripple_db, attenuation_db, **options):
    edges = {"pass_hz": pass_hz, "stop_hz": stop_hz}
    levels = {"ripple_db": ripple_db, "attenuation_db": attenuation_db}
    return Resampler(output_rate_hz=output_rate_hz, **edges, **levels, **options)


def get_stage_taps(stage):
    """The impulse response between the upsampler and the downsampler, with a sum of 1."""
    if isinstance(stage, Cic):
        return reduce(np.convolve, [np.ones(stage.length) / stage.length] * stage.section_count)
    if isinstance(stage, AllpassHalfband):
        branches = [signal.unit_impulse(2048, delay) for delay in (0, 1)]
        for index, coefficients in enumerate(stage.branches):
            for a in coefficients:
                branches[index] = signal.lfilter([a, 0, 1], [1, 0, a], branches[index])
        return sum(branches) / 2
    return np.array(stage.taps) / stage.ratio.numerator


def compute_equivalent_taps(filter):
    """By the noble identities, at the input rate times every interpolation factor."""
    taps, down = np.ones(1), 1
    for stage in filter.stages:
        earlier, own = signal.upfirdn([1], taps, stage.ratio.numerator), get_stage_taps(stage)
        taps = signal.fftconvolve(earlier, signal.upfirdn([1], own, down))
        down *= stage.ratio.denominator
    return taps


# The limits on the cost are those of docs/multirate.md or, for the others, one Kaiser-window stage.
CASES = {
    "by 48": (1_474_560, make_recipe(30_720, 10_000, 20_720, 0.005, 90), 4.3),
    "by 8, any phase": (16_000, make_recipe(2000, 880, 960, 0.02, 60, nonlinear_phase=True), 9.9),
    "PDM": (2_304_000, make_recipe(48_000, 6000, 10_000, 0.1, 89, cic=True), 1.0),
    "a halfband": (2000, make_recipe(1000, 400, 600, 0.1, 80), 25.6),
    "interpolator": (8000, make_recipe(48_000, 3400, 4600, 0.05, 80), 201),
    "rational": (44_100, make_recipe(48_000, 17_640, 22_050, 0.1, 80), 54),
}


@pytest.mark.parametrize("name", CASES)
def test_every_plan_meets_the_spec(name):
    rate_hz, resampler, max_cost = CASES[name]
    plans = resampler.list_plans(rate_hz)
    costs = [plan.multiplies_per_input for plan in plans]
    assert costs[0] <= max_cost and costs[0] <= 1.01 * min(costs)
    for plan in plans:
        assert plan.filter.output_rate_hz == resampler.output_rate_hz
        taps = compute_equivalent_taps(plan.filter)
        size = 1 << min((32 * len(taps)).bit_length(), 20)
        frequencies_hz = np.fft.rfftfreq(size, 1 / (rate_hz * plan.filter.ratio.numerator))
        gains_db = 20 * np.log10(np.abs(np.fft.rfft(taps, size)) + 1e-30)
        assert taps.sum() == pytest.approx(1, abs=1e-12)
        assert np.ptp(gains_db[frequencies_hz <= resampler.pass_hz]) <= resampler.ripple_db * 1.0001
        assert gains_db.max() <= resampler.ripple_db * 1.0001
        assert gains_db[frequencies_hz >= resampler.stop_hz].max() <= 1e-3 - resampler.attenuation_db
        if not resampler.nonlinear_phase:
            np.testing.assert_allclose(taps, taps[::-1], atol=1e-14)
            delay_seconds = (len(taps) - 1) / 2 / (rate_hz * plan.filter.ratio.numerator)
            assert plan.delay_seconds == pytest.approx(delay_seconds)


@pytest.mark.parametrize("name", ["interpolator", "rational"])
def test_a_constant_has_no_images(name):
    rate_hz, resampler, _ = CASES[name]
    for plan in resampler.list_plans(rate_hz):
        np.testing.assert_allclose(plan.filter.apply(np.ones(600))[-200:], 1, atol=1e-9)


def test_the_cost_counts_neither_zeros_nor_ones():
    (stage,) = (plan := make_recipe(2000, 400, 600, 0.1, 80).list_plans(1000)[0]).filter.stages
    assert stage.taps[len(stage.taps) // 2] == 1
    assert plan.multiplies_per_input == (len(stage.taps) + 1) / 2


def test_a_runner_up_is_saved_and_opens_without_a_search(tmp_path, monkeypatch):
    rate_hz, resampler, _ = CASES["by 48"]
    design = Design.of(resampler.with_field("plan", 3), sample_rate_hz=rate_hz)
    assert design.filter == resampler.list_plans(rate_hz)[2].filter
    save_design(design, tmp_path / "x.dspw")
    monkeypatch.delattr(recipe, "_search_plans")
    assert load_design(tmp_path / "x.dspw").filter == design.filter


def test_a_new_input_rate_selects_the_cheapest_plan_again():
    resampler = Resampler(output_rate_hz=8000, pass_hz=2000, attenuation_db=40)
    plan_count = len(resampler.list_plans(96_000))
    assert len(resampler.list_plans(16_000)) < plan_count
    design = Design.of(resampler.with_field("plan", plan_count), sample_rate_hz=96_000)
    assert design.with_sample_rate(16_000) == Design.of(resampler, sample_rate_hz=16_000)


def test_a_search_reports_progress_and_can_be_cancelled():
    fractions = []

    def report(fraction):
        fractions.append(fraction)
        if fraction > 0.1:
            raise CancelledError

    with pytest.raises(CancelledError), reporting_to(report):
        Resampler(output_rate_hz=1000).design(36_000)
    assert len(fractions) > 10 and fractions == sorted(fractions)


@pytest.mark.parametrize(
    ("values", "field"),
    [
        ({"output_rate_hz": 48_000}, "output_rate_hz"),
        ({"output_rate_hz": 44_101}, "output_rate_hz"),
        ({"output_rate_hz": 1}, "output_rate_hz"),
        ({"output_rate_hz": 4}, "pass_hz"),
        ({"pass_hz": 8000}, "pass_hz"),
        ({"pass_hz": 7999}, "pass_hz"),
        ({"pass_hz": 7000, "stop_hz": 9001}, "stop_hz"),
        ({"pass_hz": 7000, "stop_hz": 6000}, "stop_hz"),
        ({"stop_hz": 16_000}, "stop_hz"),
        ({"attenuation_db": 200}, "attenuation_db"),
    ],
)
def test_a_spec_past_the_limits_is_rejected_before_any_stage_is_designed(values, field):
    fractions = [0]
    with pytest.raises(SpecError) as error_info, reporting_to(fractions.append):
        Resampler(**{"output_rate_hz": 16_000} | values).design(48_000)
    assert (error_info.value.field, max(fractions)) == (field, 0)


def test_the_check_finds_an_alias_that_no_single_stage_shows():
    """The second stage's passband repeats at 2 kHz, where the first has no stopband."""
    first = PolyphaseFir(taps=(0.5, 0.5), down=2)
    second = PolyphaseFir(taps=tuple(signal.firwin(101, 0.45, window=("kaiser", 9))), down=2)
    compliance = make_recipe(1000, 300, 550, 1, 60).spec.check(Filter(4000, (first, second)))
    (violation,) = compliance.list_violations()
    assert violation.code is Violation.STOPBAND_TOO_HIGH
    assert 1550 < violation.values["frequency_hz"] < 1650


def test_the_worst_alias_is_that_of_real_tones():
    first = PolyphaseFir(taps=tuple(signal.firwin(12, 0.2)), down=3)
    filter = Filter(6000, (first, PolyphaseFir(taps=tuple(signal.firwin(16, 0.4)), down=2)))
    frequencies_hz, signal_db, alias_db = compute_aliasing(filter)
    gains_db = []
    for frequency_hz in (250, 750, 1250, 1750, 2250, 2750):
        output = filter.apply(np.sin(2 * np.pi * frequency_hz * np.arange(3000) / 6000))[100:]
        gains_db.append(10 * np.log10(2 * np.mean(output**2)))
    (index,) = np.flatnonzero(frequencies_hz == 250)
    assert [signal_db[index], alias_db[index]] == pytest.approx([gains_db[0], max(gains_db[1:])])
    assert sum(factor.gain_db(1750) for factor in split_equivalent(filter)) == pytest.approx(gains_db[3])
