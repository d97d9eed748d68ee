from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Arithmetic, Structure
from dspcore.design.design import Member
from dspcore.design.findings import Violation
from dspcore.design.fitted import Fitted, FittedSections
from dspcore.design.imported import Imported
from dspcore.filters import Biquad, Fir, Stability
from dspcore.filters.filter import Filter
from dspcore.realization import judge, realize
from dspcore.realization.quantization.tolerance import Tolerance, find_stopbands
from dspcore.realization.structures.stage import StructureWarning
from dspcore.realization.verdict.findings import Code
from dspcore.realization.verdict.verdict import Outcome
from dspcore.special.combs import Comb, InverseComb
from dspcore.special.equalizers import Lowpass, Notch, Peak, TunedAllpass
from dspcore.special.resonators import Resonator


def get_codes(findings):
    return [finding.code for finding in findings]


def test_a_mask_gives_its_figures(make_design, make_mask_recipe):
    design = make_design(make_mask_recipe("elliptic", "bandpass", (2000, 3000), (1500, 4000)))
    order, _ = signal.ellipord([2000, 3000], [1500, 4000], 1, 60, fs=48000)
    gains_db = 20 * np.log10(
        np.abs(signal.sosfreqz(design.filter.sos, np.linspace(2000, 3000, 9999), fs=48000)[1])
    )
    verdict = judge(design)
    assert (verdict.meets_spec, verdict.outcome, verdict.warnings) == (True, Outcome.MEETS_SPEC, ())
    assert verdict.size == (order, 2 * order, {"section": order})
    assert verdict.spec_checks[0][1].ripple_db == pytest.approx(np.ptp(gains_db), abs=1e-3)
    assert verdict.headline == "Meets spec"
    assert verdict.facts[:3] == (f"order {order}", f"{2 * order} poles", f"{order} sections")
    assert verdict.facts[3] == f"ripple {np.ptp(gains_db):.3g} dB"


def test_the_verdict_agrees_with_a_dense_independent_check(make_design, make_mask_recipe):
    recipe, outcomes = make_mask_recipe("chebyshev1", "lowpass", 2000, 2700, 0.5, 50), set()
    for bits in range(10, 22):
        design = make_design(recipe, coefficient_bits=bits)
        sos = [section.row for section in realize(design).sections]
        passing, stopping = (
            20 * np.log10(np.abs(signal.sosfreqz(sos, np.linspace(*span, 20_000), fs=48000)[1]))
            for span in ((0, 2000), (2700, 23_000))
        )
        meets = max(passing.max(), -0.5 - passing.min(), stopping.max() + 50) <= 0.01
        assert judge(design, simulate=False).meets_spec == meets
        outcomes.add(meets)
    assert outcomes == {True, False}


def test_a_miss_reports_its_excess_and_a_remedy(make_design, make_mask_recipe):
    verdict = judge(make_design(make_mask_recipe("elliptic", "lowpass", 200, 260), arithmetic="q15"))
    assert not verdict.meets_spec
    assert (
        verdict.fault_findings[0].code in Violation and verdict.fault_findings[0].values["excess_db"] > 0.01
    )
    assert verdict.remedy and verdict.advice_findings[0].code is Code.USE_TARGET
    assert verdict.faults[0] in verdict.explanation


@pytest.mark.parametrize(("arithmetic", "meets"), [("f64", True), ("q31", True), ("q15", False)])
def test_with_no_mask_the_float64_response_is_the_spec(make_design, arithmetic, meets):
    assert judge(make_design(Notch(frequency_hz=200, q=10), arithmetic=arithmetic)).meets_spec == meets


def test_a_direct_form_shows_what_rounding_does(make_design, make_order_recipe):
    verdict = judge(make_design(make_order_recipe("elliptic", 8, 1000), structure="direct", arithmetic="f32"))
    assert (verdict.meets_spec, verdict.stability) == (False, Stability.UNSTABLE)
    assert verdict.outcome is Outcome.UNSTABLE_AFTER_ROUNDING
    assert get_codes(verdict.warning_findings) == [StructureWarning.POLE_RADIUS_SENSITIVITY]
    assert verdict.remedy.target.structure is Structure.CASCADE
    assert not judge(make_design(make_order_recipe("elliptic", 4, 5000), structure="direct")).warnings


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("arithmetic", Arithmetic)
def test_the_stability_boundary_by_design_is_no_miss(make_design, structure, arithmetic):
    recipes = Resonator(frequency_hz=5000), Lowpass(frequency_hz=9000, q=0.7)
    verdict = judge(
        make_design(*recipes[: 1 + (structure != "direct")], structure=structure, arithmetic=arithmetic)
    )
    assert (verdict.meets_spec, verdict.stability) == (True, Stability.MARGINAL)
    assert verdict.outcome is Outcome.MARGINAL_BY_DESIGN


def test_a_detuned_resonator_misses(make_design):
    assert not judge(make_design(Resonator(frequency_hz=300), coefficient_bits=14)).meets_spec


def test_a_pole_that_rounding_puts_on_the_circle_misses(make_design):
    verdict = judge(make_design(Resonator(frequency_hz=5000, radius=0.999999), arithmetic="q15"))
    assert not verdict.meets_spec
    assert get_codes(verdict.fault_findings) == [Code.POLE_ON_CIRCLE]


def test_an_unstable_design_misses(make_design):
    verdict = judge(make_design(Imported(stages=(Biquad(1, 0, 0, -1.25), Biquad(1, 1)))))
    assert (verdict.meets_spec, verdict.outcome) == (False, Outcome.UNSTABLE)
    assert verdict.fault_findings[0].values["radius"] == pytest.approx(1.25)


def test_a_design_that_misses_its_own_mask_gets_no_target_advice(make_design, make_mask_recipe):
    mask = make_mask_recipe("elliptic", "lowpass", 1000, 1500).mask
    verdict = judge(make_design(Imported(stages=(Biquad(0.5, 0.5),), mask=mask), arithmetic="q15"))
    assert not verdict.meets_spec
    assert get_codes(verdict.advice_findings) == [Code.CHANGE_DESIGN]


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("order", ["designed", "falling-q"])
def test_each_member_of_a_chain_is_held_to_its_own_mask(make_design, make_mask_recipe, structure, order):
    chain = (
        make_mask_recipe("elliptic", "highpass", 4000, 2000, 1, 40),
        Peak(frequency_hz=6000, gain_db=9, q=2),
        make_mask_recipe("chebyshev2", "lowpass", 9000, 16000, 0.5, 40),
    )
    verdict = judge(
        make_design(*chain, structure=structure, section_order=order, arithmetic="q31"), simulate=False
    )
    assert verdict.meets_spec
    assert len(verdict.spec_checks) == 2
    bits = {"direct": 14, "state-variable": 8}.get(structure, 9)
    assert not judge(make_design(*chain, structure=structure, coefficient_bits=bits)).meets_spec


def test_a_violation_names_its_member_and_its_excess(make_design, make_mask_recipe):
    mask = make_mask_recipe("elliptic", "lowpass", 1000, 12_000).mask
    chain = Imported(stages=(Biquad(0.5, 0.5),), mask=mask, source="average"), Notch(frequency_hz=50)
    (fault,) = judge(make_design(*chain), simulate=False).fault_findings
    # The gain is cos(pi f / fs), which is -3.01 dB at the stopband's edge.
    expected = {"member": "average", "excess_db": pytest.approx(56.99, abs=0.01), "frequency_hz": 12_000}
    assert fault == (Violation.STOPBAND_TOO_HIGH, expected)
    assert str(fault) == "average: stopband 57 dB too high at 12 kHz"


def test_a_bypassed_chain_passes(make_design, make_mask_recipe):
    design = make_design(make_mask_recipe("elliptic", "lowpass", 200, 260), arithmetic="q15")
    verdict = judge(design.with_chain((Member(design.chain[0].recipe, bypassed=True),)))
    assert (verdict.meets_spec, verdict.outcome, verdict.warnings) == (True, Outcome.ALL_BYPASSED, ())


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("arithmetic", Arithmetic)
def test_a_long_comb_runs_on_every_target(make_design, structure, arithmetic):
    design = make_design(Comb(delay_samples=4800, feedback=0.5), structure=structure, arithmetic=arithmetic)
    verdict = judge(design)
    assert verdict.meets_spec
    assert verdict.peak_gain_db == pytest.approx(6.02, abs=0.01)
    assert (Code.OUTPUT_CLIPS in get_codes(verdict.warning_findings)) == arithmetic.is_fixed
    echoes = realize(design).processor().process(0.25 * np.eye(1, 9601)[0])
    assert (np.flatnonzero(echoes).tolist(), echoes[::4800].tolist()) == (
        [0, 4800, 9600],
        [0.25, 0.125, 0.0625],
    )


def test_rounding_that_changes_a_combs_peak_gain_misses(make_design):
    # 0.97 in 8 bits is 62/64, so the peaks fall from 1/0.03 to 32.
    verdict = judge(make_design(Comb(delay_samples=4800, feedback=0.97), coefficient_bits=8))
    (fault,) = verdict.fault_findings
    assert fault.code is Code.COMB_GAIN_ERROR
    assert fault.values == pytest.approx({"gain_db": 30.10, "expected_db": 30.46}, abs=0.01)


def test_an_allpass_is_held_to_its_phase(make_design):
    recipe = TunedAllpass(frequency_hz=150, q=4)
    verdict = judge(make_design(recipe, arithmetic="q15"), simulate=False)
    gains_db = realize(make_design(recipe, arithmetic="q15")).filter.gain_db(np.linspace(0, 500, 99))
    assert np.abs(gains_db).max() < 1e-6
    assert not verdict.meets_spec
    assert get_codes(verdict.fault_findings) == [Code.PHASE_ERROR]
    assert judge(make_design(recipe, arithmetic="q31")).meets_spec


def test_a_boost_meets_its_spec_with_a_warning_about_headroom(make_design):
    design = make_design(Peak(frequency_hz=3000, gain_db=12, q=2), arithmetic="q15")
    verdict = judge(design)
    assert verdict.meets_spec
    assert verdict.warning_findings[0].values["max_input_dbfs"] == pytest.approx(-12, abs=0.01)
    assert verdict.round_off.headroom_db == pytest.approx(-12, abs=0.01)
    assert verdict.round_off.overflows > 0
    assert not judge(design.with_target(replace(design.target, arithmetic="f32"))).warnings


@pytest.mark.parametrize("arithmetic", ["q15", "q31"])
def test_measured_noise_and_offset_match_the_theory_of_truncation(make_design, arithmetic):
    """Rounding down adds white noise of step^2 / 12 with a mean of -step / 2, which the poles then filter."""
    design = make_design(Lowpass(frequency_hz=2000, q=0.7), arithmetic=arithmetic)
    denominator, step = realize(design).sections[0].row[3:], 2.0 ** (1 - design.target.arithmetic.bits)
    response = signal.lfilter([1], denominator, np.eye(1, 2000)[0])
    round_off = judge(design).round_off
    assert round_off.snr_db == pytest.approx(
        10 * np.log10(0.5 / (step**2 / 12 * (response**2).sum())), abs=0.6
    )
    assert round_off.dc_offset == pytest.approx(-step / 2 * response.sum(), rel=0.03)
    assert round_off.overflows == 0


def test_a_limit_cycle_is_measured_and_formatted(make_design):
    design = make_design(Resonator(frequency_hz=5000, radius=0.9995, normalized=True), arithmetic="q15")
    verdict = judge(design)
    tail = realize(design).processor().process(np.r_[np.full(3, 0.9), np.zeros(200_000)])[-1000:]
    assert np.ptp(tail) > 0
    assert verdict.round_off.limit_cycle > 0
    assert any(fact.startswith("limit cycle ±") for fact in verdict.facts)


def test_noise_above_the_stopband_is_a_miss(make_design, make_mask_recipe):
    design = make_design(make_mask_recipe("chebyshev2", "lowpass", 3000, 12_000, 1, 90), arithmetic="q15")
    mask = replace(design.chain[0].recipe.mask, pass_hz=2500, stop_hz=13_000, ripple_db=2, attenuation_db=88)
    sections = design.filter.sections
    design = make_design(
        Imported(stages=(sections[0].scale(0.95), *sections[1:]), mask=mask), arithmetic="q15"
    )
    assert judge(design, simulate=False).meets_spec
    verdict = judge(design)
    assert (verdict.meets_spec, verdict.outcome) == (False, Outcome.NOISY)
    assert verdict.fault_findings[0] == (Code.NOISE, {"level_db": -verdict.round_off.snr_db, "limit_db": -88})
    assert judge(design.with_target(verdict.remedy.target)).meets_spec


def test_the_noise_floor_of_the_samples_is_no_miss(make_design, make_mask_recipe):
    # The taps are exact in Q15, so the only noise is one truncation, 98 dB down.
    mask = make_mask_recipe("butterworth", "lowpass", 500, 23_900, 1, 120).mask
    stages = (
        Fir(
            (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16),
        ),
    )
    fir = Imported(stages=stages, mask=mask)
    verdict = judge(make_design(fir, arithmetic="q15"))
    assert verdict.round_off.snr_db == pytest.approx(98.1, abs=0.5)
    assert verdict.outcome is Outcome.MEETS_SPEC
    attenuator = judge(make_design(Imported(stages=(Biquad(2.0**-10),)), arithmetic="q15"))
    assert attenuator.round_off.snr_db == pytest.approx(98.1 - 60.2, abs=0.5)
    assert attenuator.meets_spec


@pytest.mark.parametrize(("tap_count", "beta"), [(63, 6), (201, 8), (101, 13)])
def test_a_stopband_with_no_mask_keeps_its_depth(make_design, tap_count, beta):
    taps, outcomes = signal.firwin(tap_count, 0.3, window=("kaiser", beta)), set()
    gains = np.abs(np.fft.rfft(taps, 1 << 15))
    first_null = next(index for index in signal.argrelmin(gains)[0] if gains[index] < 0.01)
    for bits in range(10, 29, 2):
        design = make_design(Filter.from_ba(taps, [1], sample_rate_hz=48000), coefficient_bits=bits)
        rounded = np.abs(np.fft.rfft(realize(design).filter.ba[0], 1 << 15))
        loss_db = 20 * np.log10(rounded[first_null:].max() / gains[first_null:].max())
        meets_spec = judge(design, simulate=False).meets_spec
        assert loss_db < 3.2 if meets_spec else loss_db > 2
        outcomes.add(meets_spec)
    assert outcomes == {True, False}


def test_fit_gets_the_same_stopband_bound_on_any_grid():
    filter = Filter.from_sos(signal.ellip(6, 1, 80, 0.2, output="sos"), sample_rate_hz=48000)
    (stopband,) = find_stopbands(filter)
    assert stopband.depth_db == pytest.approx(-80, abs=0.1)
    assert Tolerance.from_filter(filter, np.array([20_000.0, 0, 12_000])).upper_db[::2] == pytest.approx(
        -77, abs=0.1
    )


def test_notches_and_monotonic_roll_offs_have_no_stopband(make_design, make_order_recipe):
    recipes = [
        make_order_recipe("butterworth", 8, 3000),
        make_order_recipe("chebyshev1", 5, 3000, "highpass"),
        make_order_recipe("butterworth", 4, (2000, 5000), "bandstop"),
        make_order_recipe("butterworth", 4, (2000, 5000), "bandpass"),
        Notch(frequency_hz=1000, q=2),
    ]
    assert [find_stopbands(make_design(recipe).filter) for recipe in recipes] == [()] * len(recipes)


@pytest.mark.parametrize("arithmetic", ["f32", "q31"])
def test_a_stopband_deeper_than_float32_is_no_miss(make_design, arithmetic):
    taps = signal.firwin(201, 0.3, window=("kaiser", 22))
    assert judge(
        make_design(Filter.from_ba(taps, [1], sample_rate_hz=48000), arithmetic=arithmetic), simulate=False
    ).meets_spec


def test_the_dc_gain_and_its_change_by_a_fit_are_reported(make_design, make_mask_recipe):
    design = make_design(make_mask_recipe("elliptic", "lowpass", 3000, 6000, 1, 40), arithmetic="f32")
    first, *others = design.filter.sections
    expected = abs(signal.sosfreqz(design.filter.sos, [0])[1][0])
    assert judge(design, simulate=False).dc_gain == pytest.approx(expected, rel=1e-4)
    for gain, codes in ((0.9995, []), (0.98, [Code.GAIN_CHANGED])):
        fitted = Fitted(
            (FittedSections(sections=(first.scale(gain), *others), members=(0,) * (1 + len(others))),)
        )
        verdict = judge(replace(design, fitted=fitted), simulate=False)
        assert verdict.dc_gain == pytest.approx(gain * expected, rel=1e-4)
        assert verdict.reference_gain.change == pytest.approx(gain - 1, abs=1e-4)
        assert get_codes(verdict.warning_findings) == codes
    assert verdict.warnings == ("Optimization changed the gain at 0 Hz by -2 % to meet the spec.",)
    assert f"DC gain {verdict.dc_gain:.5g}" in verdict.facts


def test_a_bad_order_of_sections_is_caught_even_in_float64(make_design, make_order_recipe):
    good, bad = (
        make_design(make_order_recipe("chebyshev1", 100, 3000), section_order=order)
        for order in ("designed", "rising-q")
    )
    noise = np.random.default_rng(1).uniform(-1, 1, 20_000)
    expected, actual = (signal.sosfilt(realize(design).filter.sos, noise) for design in (good, bad))
    assert np.std(actual - expected) > 0.1 * np.std(expected)
    assert judge(good).meets_spec and not judge(good).warnings
    assert judge(bad, simulate=False).meets_spec
    verdict = judge(bad)
    assert (verdict.meets_spec, verdict.outcome) == (False, Outcome.NOISY)
    assert verdict.remedy.target.section_order == "designed"


def test_gain_inside_the_filter_counts_against_its_snr(make_design):
    sections = Biquad(1000, 0, 0, -0.5), Biquad(0.5e-3)
    scaled, unscaled = (
        judge(make_design(Imported(stages=sections), arithmetic="q31", scaling=s)) for s in ("peak", "none")
    )
    # The input must be attenuated by the 66 dB of the first section, and the output falls with it.
    assert unscaled.round_off.headroom_db == pytest.approx(-66.02, abs=0.01)
    assert scaled.round_off.snr_db - unscaled.round_off.snr_db == pytest.approx(66, abs=4)


@pytest.mark.parametrize("arithmetic", ["q15", "q31"])
def test_the_worst_input_just_overflows_at_the_worst_case_level(make_design, make_order_recipe, arithmetic):
    design = make_design(make_order_recipe("elliptic", 6, 6000), arithmetic=arithmetic)
    realization, round_off = realize(design), judge(design).round_off
    responses = [signal.sosfilt(realization.filter.sos[:count], np.eye(1, 3000)[0]) for count in (1, 2, 3)]
    worst = np.sign(max(responses, key=lambda response: np.abs(response).sum())[::-1])
    for above_db, overflows in ((-0.05, False), (0.05, True)):
        processor = realization.processor()
        processor.process(worst * 10 ** ((round_off.worst_case_headroom_db + above_db) / 20))
        assert bool(processor.overflows) == overflows
    assert not round_off.stays_in_overflow


def test_a_filter_that_does_not_recover_from_overload_misses(make_design, make_order_recipe):
    design = make_design(make_order_recipe("elliptic", 5, 3000), structure="direct", arithmetic="q31")
    tail = realize(design).processor().process(np.r_[np.full(2000, -1.0), np.zeros(50_000)])[-1000:]
    assert np.abs(tail).max() > 0.5
    verdict = judge(design)
    assert (verdict.meets_spec, verdict.outcome) == (False, Outcome.STAYS_IN_OVERFLOW)
    assert verdict.remedy.target.structure is Structure.CASCADE


def test_a_notch_passes_only_if_it_is_still_deep_at_its_frequency(make_design):
    outcomes = set()
    for bits in range(12, 25):
        design = make_design(Notch(frequency_hz=1000, q=10), coefficient_bits=bits)
        depth = np.abs(signal.sosfreqz(realize(design).filter.sos, [1000], fs=48000)[1][0])
        meets = judge(design, simulate=False).meets_spec
        assert depth <= 0.01 if meets else depth > 0.001
        outcomes.add((meets, depth > 0.001))
    assert outcomes == {(False, True), (True, True), (True, False)}


def test_the_test_tone_is_at_a_peak_of_a_comb(make_design):
    round_off = judge(make_design(InverseComb(delay_samples=960), arithmetic="q15")).round_off
    assert round_off.headroom_db == pytest.approx(-6.02, abs=0.01)
    assert round_off.overflows > 0


def test_disjoint_passbands_are_no_round_off_fault(make_design, make_order_recipe):
    assert judge(
        make_design(
            make_order_recipe("butterworth", 30, 100),
            make_order_recipe("butterworth", 30, 10_000, "highpass"),
        )
    ).meets_spec
