import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import signal

from dspcore.datapath.target import Arithmetic, Structure, Target
from dspcore.design.design import Member
from dspcore.design.fitted import Fitted, FittedSections
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Biquad, Stability
from dspcore.realization import realize
from dspcore.special.equalizers import Lowpass, Peak

HZ = np.r_[np.linspace(0, 24000, 6001), np.geomspace(1, 24000, 6000)]


def compute_section_responses(sections, hz=HZ):
    return np.array([signal.freqz(s.row[:3], s.row[3:], hz, fs=48000)[1] for s in sections])


def compute_parallel_response(realization, hz=HZ):
    fir = signal.freqz(realization.b, 1, hz, fs=48000)[1]
    return (
        fir + compute_section_responses(realization.sections, hz).sum(axis=0)
    ) * 2**realization.output_shift


def test_a_lowpass_rounds_to_the_known_q15_words(make_design):
    realization = realize(make_design(Lowpass(frequency_hz=100, q=1), rate=10_000, arithmetic="q15"))
    assert realization.integers(realization.section_table()).tolist() == [[16, 31, 16, 31708, -15387]]
    assert realization.post_shift == 1


@pytest.mark.parametrize("scaling", ["peak", "l2", "none"])
def test_no_float32_numerator_underflows(make_design, make_order_recipe, scaling):
    sections = realize(
        make_design(make_order_recipe("butterworth", 16, 20), arithmetic="f32", scaling=scaling)
    ).sections
    assert min(section.b0 for section in sections) > 1e-8
    assert all(np.float32(value) == value for section in sections for value in section.row)


@pytest.mark.parametrize("order", ["designed", "rising-q", "falling-q"])
@pytest.mark.parametrize("family", ["butterworth", "chebyshev1", "chebyshev2", "elliptic"])
def test_peak_scaling_brings_every_section_to_full_scale(make_design, make_order_recipe, family, order):
    design = make_design(make_order_recipe(family, 5, (2000, 5000), "bandpass"), section_order=order)
    realization = realize(design)
    running = compute_section_responses(realization.sections, np.linspace(0, 24000, 48001)).cumprod(axis=0)
    np.testing.assert_allclose(np.abs(running).max(axis=1), 1, atol=1e-3)
    np.testing.assert_allclose(realization.filter.response(HZ), design.filter.response(HZ), atol=1e-12)
    qs = [facts.q for facts in realization.list_section_facts()]
    assert order == "designed" or qs == sorted(qs, reverse=order == "falling-q")


def test_l2_scaling_gives_every_inner_impulse_response_unit_energy(make_design, make_order_recipe):
    sos = realize(make_design(make_order_recipe("elliptic", 8, 3000), scaling="l2")).filter.sos
    energies = [(signal.sosfilt(sos[:count], np.eye(1, 50_000)) ** 2).sum() for count in (1, 2, 3)]
    np.testing.assert_allclose(energies, 1, rtol=5e-3)


def test_scaling_leaves_boosts_that_the_output_has_too(make_design):
    design = make_design(*(Peak(frequency_hz=hz, gain_db=db, q=4) for hz, db in ((100, 6), (5000, 12))))
    assert realize(design).sections == design.filter.sections


def test_scaling_does_not_move_zeros_near_dc(make_design, make_order_recipe):
    design = make_design(make_order_recipe("chebyshev2", 8, 0.005))
    assert np.array_equal(realize(design).filter.zeros, design.filter.zeros)


@pytest.mark.parametrize("bits", [8, 13, 24, 32])
def test_a_word_length_rounds_to_the_nearest_word(make_design, make_order_recipe, bits):
    recipe = make_order_recipe("elliptic", 4, 6000)
    exact, realization = realize(make_design(recipe)), realize(make_design(recipe, coefficient_bits=bits))
    words = realization.integers(realization.section_table())
    assert np.abs(words - exact.section_table() * 2.0 ** (bits - 1 - realization.post_shift)).max() <= 0.5
    assert 2 ** (bits - 2) <= np.abs(words).max() < 2 ** (bits - 1)
    in_q31 = realize(make_design(recipe, coefficient_bits=bits, arithmetic="q31"))
    assert np.array_equal(in_q31.integers(in_q31.section_table()), words << 32 - bits)


@pytest.mark.parametrize(("b0", "shift"), [(0.99, 0), (-1, 0), (1, 1), (0.99999, 1), (-2, 1), (2, 2)])
def test_the_post_shift_is_the_least_that_holds_every_word(make_design, make_order_recipe, b0, shift):
    design = replace(
        make_design(make_order_recipe("bessel", 1, 99), arithmetic="q15"),
        fitted=Fitted((FittedSections(sections=(Biquad(b0),)),)),
    )
    assert realize(design).post_shift == shift


def test_the_parallel_form_of_a_low_butterworth_is_stable_and_equals_the_cascade(
    make_design, make_order_recipe
):
    design = make_design(make_order_recipe("butterworth", 8, 100), structure="parallel")
    realization = realize(design)
    assert all(section.stability is Stability.STABLE for section in realization.sections)
    assert (
        np.abs(
            compute_parallel_response(realization) - signal.sosfreqz(design.filter.sos, HZ, fs=48000)[1]
        ).max()
        < 1e-9
    )


@pytest.mark.parametrize(
    "sections",
    [
        [Biquad(1, 2, 3, -0.5), Biquad(1, -1, 0.5), Biquad(2, 0, 1, 0.3, 0.6)],
        [Biquad(1, 0, 0, -1.2, 0.36), Biquad(1, 0.5, 0, 0.2, 0.5)],
        [Biquad(0, 1, 0, -0.1, -0.2), Biquad(0, 0, 1, 0.7)],
        [Biquad(1, 0, 0, -1, 1), Biquad(1, 0, 0, -1)],
        [Biquad(3, 1, 2)],
    ],
    ids=["long FIR part", "double pole", "delays and real poles", "on the circle", "no poles"],
)
@pytest.mark.parametrize("structure", ["parallel", "direct"])
@pytest.mark.parametrize(("arithmetic", "error"), [("f64", 1e-9), ("f32", 1e-5)])
def test_any_sections_keep_their_response(
    make_design, make_order_recipe, sections, structure, arithmetic, error
):
    design = make_design(make_order_recipe("bessel", 1, 99), structure=structure, arithmetic=arithmetic)
    realization = realize(replace(design, fitted=Fitted((FittedSections(sections=sections),))))
    impulse, hz = np.eye(1, 60)[0], np.linspace(500, 23500, 12)
    expected = signal.sosfilt([section.row for section in sections], impulse)
    np.testing.assert_allclose(realization.processor().process(impulse), expected, atol=10 * error)
    expected = compute_section_responses(sections, hz).prod(axis=0)
    np.testing.assert_allclose(realization.filter.response(hz), expected, rtol=10 * error, atol=10 * error)


@pytest.mark.parametrize("arithmetic", ["f32", "q31", "q15"])
@pytest.mark.parametrize(
    "recipe",
    [
        ("butterworth", 8, 900),
        ("elliptic", 7, 5000, "highpass"),
        ("chebyshev1", 20, (4000, 9000), "bandpass"),
    ],
)
def test_a_rounded_parallel_form_reports_the_sum_of_its_branches(
    make_design, make_order_recipe, recipe, arithmetic
):
    realization = realize(
        make_design(make_order_recipe(*recipe), structure="parallel", arithmetic=arithmetic)
    )
    assert np.abs(realization.filter.response(HZ) - compute_parallel_response(realization)).max() < 1e-9
    if arithmetic != "f32":
        assert np.abs(compute_section_responses(realization.sections)).max() < 1.05


def test_repeated_poles_and_excessive_cancellation_are_rejected(make_design, make_order_recipe):
    half = make_order_recipe("butterworth", 2, 2000)
    with pytest.raises(TargetError, match="1 and 2"):
        realize(make_design(half, half, structure="parallel"))
    with pytest.raises(TargetError, match="cancel each other"):
        realize(make_design(make_order_recipe("butterworth", 60, 2000), structure="parallel"))


@pytest.mark.parametrize(("cutoff_hz", "arithmetic"), [(150, "f64"), (3000, "f32"), (3000, "q31")])
def test_a_direct_form_reports_the_response_of_its_rounded_polynomials(
    make_design, make_order_recipe, cutoff_hz, arithmetic
):
    design = make_design(
        make_order_recipe("chebyshev1", 8, cutoff_hz), structure="direct", arithmetic=arithmetic
    )
    realization, hz = realize(design), cutoff_hz * np.linspace(0, 2, 21)
    with mpmath.workdps(60):
        delays = [mpmath.expjpi(-2 * mpmath.mpf(f) / 48000) for f in hz]
        b, a = (
            [mpmath.fsum(c * w**k for k, c in enumerate(p)) for w in delays]
            for p in (realization.b, realization.a)
        )
        expected = [complex(numerator / denominator) for numerator, denominator in zip(b, a, strict=True)]
    np.testing.assert_allclose(realization.filter.response(hz), expected, rtol=1e-8)
    assert np.abs(expected - design.filter.response(hz)).max() > 1e-5


@pytest.mark.parametrize("structure", Structure)
@pytest.mark.parametrize("arithmetic", Arithmetic)
def test_a_bypassed_chain_copies_its_input(make_design, make_order_recipe, structure, arithmetic):
    design = make_design(make_order_recipe("bessel", 2, 99), structure=structure, arithmetic=arithmetic)
    realization = realize(design.with_chain((Member(design.chain[0].recipe, bypassed=True),)))
    samples = np.arange(-32768, 32768, 257) / 32768
    assert np.array_equal(pickle.loads(pickle.dumps(realization)).processor().process(samples), samples)


def test_costs(make_design, make_order_recipe):
    """Counted by hand for two biquads and a first-order section."""
    costs = {
        s: realize(make_design(make_order_recipe("elliptic", 5, 5000), structure=s, arithmetic="f32")).cost
        for s in Structure
    }
    assert costs[Structure.CASCADE] == (13, 10, 15, 12, 108)
    assert costs[Structure.PARALLEL][:2] == (11, 10)
    assert costs[Structure.DIRECT] == (11, 10, 11, 10, 84)


def test_section_facts_give_back_the_q_of_a_cookbook_section(make_design):
    (facts,) = realize(make_design(Lowpass(frequency_hz=1000, q=8))).list_section_facts()
    assert facts.q == pytest.approx(8)
    assert facts.pole_frequency_hz == pytest.approx(1000, rel=0.003)
    assert facts.peak_gain_db == pytest.approx(20 * np.log10(8 / np.sqrt(1 - 1 / 256)), abs=0.005)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"coefficient_bits": 7}, "coefficient_bits"),
        ({"coefficient_bits": 17, "arithmetic": "q15"}, "coefficient_bits"),
        ({"scaling": "loud"}, "scaling"),
    ],
)
def test_a_bad_target_names_its_field(fields, field):
    with pytest.raises(SpecError) as raised:
        Target(**fields)
    assert raised.value.field == field
