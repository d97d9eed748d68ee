"""A change of sample rate, from the filter through the design to the realization and the verdict."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore import (
    Design,
    Filter,
    Member,
    SpecError,
    Target,
    fit,
    judge,
    load_design,
    make_processor,
    realize,
    save_design,
)
from dspcore.analysis.step_metrics import measure_step
from dspcore.design.design import Result
from dspcore.design.imported import Imported
from dspcore.design.mask import Mask
from dspcore.filters import Cic, PolyphaseFir
from dspcore.multirate import Resampler
from dspcore.special import Notch, Peak
from tests.resamplers import CHAINS, make_design, make_polyphase, run_reference

NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, 3001)


def process_in_blocks(processor, samples):
    cuts = np.sort(np.random.default_rng(1).integers(0, len(samples), 40))
    return np.concatenate(
        [processor.process(block) for block in np.split(samples, [1, 2, 2, *cuts[cuts > 2]])]
    )


@pytest.mark.parametrize("name", CHAINS)
def test_output_equals_the_definition_for_any_blocks(name):
    filter = Filter(48_000, CHAINS[name])
    expected = run_reference(filter.stages, NOISE)
    output = filter.apply(np.c_[NOISE, -NOISE], axis=0)
    np.testing.assert_allclose(output, np.c_[expected, -expected], atol=1e-14)
    np.testing.assert_array_equal(process_in_blocks(make_processor(filter), NOISE), output[:, 0])


def test_signal_longer_than_a_kernel_call():
    stage, samples = make_polyphase(441, 147, 160), np.random.default_rng(2).normal(size=40_000)
    expected = signal.upfirdn(stage.taps, samples, 147, 160)[:36_750]
    np.testing.assert_allclose(Filter(48_000, (stage,)).apply(samples), expected, atol=1e-13)


@pytest.mark.parametrize("name", CHAINS)
def test_response_and_delay_are_those_of_a_tone(name):
    filter, frequency_hz = Filter(48_000, CHAINS[name]), 300.0
    output = filter.apply(np.cos(2 * np.pi * frequency_hz * np.arange(9600) / 48_000))
    times = np.arange(len(output)) / filter.output_rate_hz
    measured = 2 * np.mean((output * np.exp(-2j * np.pi * frequency_hz * times))[len(output) // 2 :])
    assert measured == pytest.approx(filter.response(frequency_hz)[0], abs=1e-6)
    slope = np.diff(filter.phase_radians([299.9, 300.1]))[0] / (2 * np.pi * 0.2 / 48_000)
    assert filter.group_delay_samples(frequency_hz)[0] == pytest.approx(-slope, rel=1e-5)


def test_equivalent_filter_follows_the_noble_identities():
    first, second = make_polyphase(9, 1, 2), make_polyphase(12, 3, 2)
    filter = Filter(48_000, (first, second))
    taps = np.convolve(np.kron(first.taps, [1, 0, 0]), np.kron(second.taps, [1, 0]))[:47] / 3
    frequencies_hz = np.linspace(0, 72_000, 500)
    expected = signal.freqz(taps, worN=frequencies_hz, fs=144_000)[1]
    assert (filter.output_rate_hz, filter.equivalent.sample_rate_hz, filter.order) == (36_000, 144_000, 46)
    np.testing.assert_allclose(filter.response(frequencies_hz), expected, atol=1e-11)
    phasors = np.abs(expected) * np.exp(1j * filter.phase_radians(frequencies_hz))
    np.testing.assert_allclose(phasors, expected, atol=1e-9)


@pytest.mark.parametrize("attribute", ["sos", "ba", "zpk"])
def test_single_rate_forms_are_refused(attribute):
    with pytest.raises(SpecError):
        getattr(Filter(48_000, CHAINS["decimator"]), attribute)


def test_zero_phase_is_refused():
    with pytest.raises(SpecError) as error:
        Filter(48_000, CHAINS["decimator"]).apply(NOISE, zero_phase=True)
    assert error.value.field == "zero_phase"


@pytest.mark.parametrize("arithmetic", ["f64", "q31"])
def test_steady_start_keeps_the_output_phase(arithmetic):
    realization = realize(make_design("rational", arithmetic))
    output = realization.processor(start="steady").process(0.25 + NOISE * (np.arange(len(NOISE)) > 0))
    expected = realization.processor().process(0.25 + NOISE * (np.arange(len(NOISE)) > 0))
    np.testing.assert_allclose(output[:5].mean(), 0.25, atol=0.01)
    np.testing.assert_allclose(output[50:], expected[50:], atol=1e-3)


@pytest.mark.parametrize("arithmetic", ["f32", "q31", "q15"])
@pytest.mark.parametrize("name", CHAINS)
def test_simulation_is_within_round_off_of_float64(name, arithmetic):
    realization = realize(make_design(name, arithmetic))
    samples = np.rint(NOISE * 2**15) / 2**15
    processor = realization.processor()
    error = process_in_blocks(processor, samples) - run_reference(realization.filter.stages, samples)
    assert np.abs(error).max() < {"f32": 3e-7, "q31": 16 * 2.0**-31, "q15": 5 * 2.0**-15}[arithmetic]
    assert processor.overflows == 0


@pytest.mark.parametrize("fields", [{"down": 256}, {"up": 16, "delay": 2}, {"up": 8}])
def test_cic_registers_hold_full_scale(fields):
    stage = Cic(section_count=4, **fields)
    samples = np.repeat([-1, 1 - 2.0**-31, -1, 1 - 2.0**-31], [1500, 1500, 1, 1])
    samples = np.r_[samples, np.tile(samples[-2:], 50)]
    output = (
        realize(Design.of(Filter(1, (stage,)), target=Target(arithmetic="q31"))).processor().process(samples)
    )
    np.testing.assert_allclose(output, run_reference([stage], samples), atol=2.0**-31)


def test_cic_register_widths_are_hogenauers():
    # The decimator and the interpolator that the paper works through.
    assert Cic(section_count=4, down=25).list_register_bits(16) == [35] * 8
    assert Cic(section_count=4, delay=2, up=128).list_register_bits(8) == [9, 10, 11, 12, 12, 19, 26, 33]


@pytest.mark.parametrize("bits", [8, 11, 16])
@pytest.mark.parametrize(("length", "up", "down"), [(31, 1, 5), (40, 1, 3), (45, 4, 1), (202, 7, 10)])
def test_quantization_keeps_the_dc_gain_and_the_symmetry(length, up, down, bits):
    stage = make_polyphase(length, up, down)
    design = Design.of(Filter(1, (stage,)), target=Target(arithmetic="q15", coefficient_bits=bits))
    taps = realize(design).filter.stages[0].coefficients
    assert taps.sum() == up
    assert np.array_equal(taps, taps[::-1])
    assert np.abs(taps - stage.taps).max() <= 2.0 ** (2 - bits)


def test_quantized_phases_each_keep_a_sum_of_one():
    taps = make_polyphase(45, 5, 1).coefficients.reshape(-1, 5)
    stage = PolyphaseFir(taps=(taps / taps.sum(axis=0)).ravel(), up=5)
    design = Design.of(Filter(1, (stage,)), target=Target(arithmetic="q15", coefficient_bits=10))
    assert set(realize(design).processor().process(np.full(100, 0.5))[100:]) == {0.5}


def test_later_members_are_designed_and_saved_at_the_output_rate(tmp_path):
    design = Design.of(Filter(48_000, CHAINS["decimator"]), Notch(frequency_hz=1000, q=5))
    assert [filter.sample_rate_hz for filter in design.member_filters] == [48_000, 9600]
    tone = design.filter.apply(np.sin(2 * np.pi * 1000 * np.arange(48_000) / 48_000))
    assert np.abs(tone[-100:]).max() < 1e-9
    save_design(design, tmp_path / "chain.dspw")
    assert load_design(tmp_path / "chain.dspw") == design
    bypassed = design.with_chain((replace(design.chain[0], bypassed=True), design.chain[1]))
    assert bypassed.filter == Notch(frequency_hz=1000, q=5).design(48_000)


def test_member_with_sections_and_a_rate_change_is_refused():
    with pytest.raises(SpecError):
        Design.of(Imported(stages=CHAINS["mixed"]), sample_rate_hz=48_000)


@pytest.mark.parametrize("structure", ["cascade", "parallel", "state-variable"])
def test_sections_stay_on_their_side_of_a_rate_change(structure):
    design = make_design("mixed", "q31", structure=structure)
    output = realize(design).processor().process(NOISE)
    np.testing.assert_allclose(output, run_reference(design.filter.stages, NOISE), atol=1e-7)
    verdict = judge(design)
    assert verdict.meets_spec
    assert verdict.round_off.snr_db > 150


def test_chain_spec_spans_the_rate_change():
    design = Design.of(Filter(48_000, CHAINS["decimator"]), Notch(frequency_hz=100, q=5))
    mask = Mask(band="lowpass", pass_hz=1000, stop_hz=8000, ripple_db=1, attenuation_db=40)
    assert not judge(design.with_spec(mask)).meets_spec
    exempt = design.with_spec(mask).with_chain(
        (design.chain[0], replace(design.chain[1], exempt_from_spec=True))
    )
    assert judge(exempt).meets_spec


def test_gain_moves_to_a_later_stage_so_that_a_full_scale_tone_fits():
    realization = realize(make_design("compensated", "q31"))
    processor, tone = realization.processor(), 0.99 * np.sin(0.8 * np.arange(400)) * np.linspace(0, 1, 400)
    np.testing.assert_allclose(processor.process(tone), run_reference(CHAINS["compensated"], tone), atol=1e-8)
    assert processor.overflows == 0


def test_a_change_of_rate_has_no_step_metrics():
    """Its step response depends on when the step comes."""
    assert measure_step(Filter(1000, (Cic(section_count=1, delay=8, down=10),))) is None


def test_fit_meets_a_spec_that_rounding_misses_with_an_exact_dc_gain(tmp_path):
    stages = (make_polyphase(15, 1, 2), make_polyphase(61, 1, 2))
    fields = {"output_rate_hz": 12_000, "pass_hz": 2000, "stop_hz": 6400, "ripple_db": 1}
    measured = Resampler(**fields).spec.check(Filter(48_000, stages))
    recipe = Resampler(**fields, attenuation_db=int(measured.attenuation_db) - 1)
    chain = Member(recipe), Member(Peak(frequency_hz=2000, q=1, gain_db=-3))
    target = Target(arithmetic="q31", coefficient_bits=9)
    design = Design(
        sample_rate_hz=48_000, chain=chain, target=target, results=[Result(recipe, Filter(48_000, stages))]
    )
    assert not judge(design.segments[0], simulate=False).meets_spec
    fitted = fit(design)
    quantized = realize(fitted).segments[0].filter.stages
    taps = np.convolve(quantized[0].taps, np.kron(quantized[1].taps, [1, 0]))
    gains = np.abs(signal.freqz(taps, worN=np.linspace(6400, 24_000, 4000), fs=48_000)[1])
    assert 20 * np.log10(gains.max()) <= 0.01 - recipe.attenuation_db
    assert taps.sum() == 1
    save_design(fitted, tmp_path / "fitted.dspw")
    assert realize(load_design(tmp_path / "fitted.dspw")).filter == realize(fitted).filter


def test_cost_is_per_input_sample():
    # 7 nonzero taps at half the rate, and then 6 that are neither 0 nor 1 for each of those samples.
    assert realize(make_design("halfbands")).cost.multiplies == 3.5 + 3


@pytest.mark.parametrize("name", CHAINS)
def test_worst_case_gain_bounds_the_output(name):
    realization = realize(make_design(name))
    peak = np.abs(realization.filter.apply(np.sign(NOISE))).max()
    assert 20 * np.log10(peak) <= realization.compute_worst_case_gain_db(4096) + 1e-9
