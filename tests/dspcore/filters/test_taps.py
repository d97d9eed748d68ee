"""The FIR stage against direct sums."""

import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from scipy import signal

import dspcore
from dspcore import Design, Filter, Fir, Mask, SpecError, Target, check_mask, judge, realize
from dspcore.analysis.envelope import Quantity, compute_envelope
from dspcore.analysis.root_map import build_root_map


def compute_direct_sum(taps, normalized_frequencies, power=0):
    delays = np.arange(len(taps))
    return np.exp(-2j * np.pi * np.outer(normalized_frequencies, delays)) @ (np.array(taps) * delays**power)


@pytest.mark.parametrize("count", [1, 2, 3, 8, 33, 256, 4097, 40_000])
def test_the_response_and_delay_are_the_direct_sums(rng, count):
    stage, normalized_frequencies = Fir(rng.normal(size=count)), np.r_[0, 0.25, 0.5, rng.uniform(0, 0.5, 40)]
    expected = compute_direct_sum(stage.taps, normalized_frequencies)
    np.testing.assert_allclose(
        stage.response(normalized_frequencies), expected, atol=1e-10 * np.abs(expected).max()
    )
    np.testing.assert_allclose(
        np.exp(1j * stage.phase(normalized_frequencies)), expected / np.abs(expected), atol=1e-8
    )
    np.testing.assert_allclose(
        stage.group_delay(normalized_frequencies),
        (compute_direct_sum(stage.taps, normalized_frequencies, 1) / expected).real,
        atol=1e-7 * count,
    )


def test_phase_is_unwrapped_between_far_frequencies_and_steps_up_at_zeros():
    # A moving average of 8 has zeros at the multiples of 1/8.
    normalized_frequencies = np.array([0.05, 0.2, 0.45])
    np.testing.assert_allclose(
        Fir((1.0,) * 8).phase(normalized_frequencies),
        -7 * np.pi * normalized_frequencies + np.pi * np.array([0, 1, 3]),
        atol=1e-9,
    )
    np.testing.assert_allclose(
        Fir((0.0,) * 300 + (1.0,)).phase(normalized_frequencies),
        -600 * np.pi * normalized_frequencies,
        atol=1e-9,
    )


@pytest.mark.parametrize("symmetry", [0, 1, -1])
@pytest.mark.parametrize("count", [2, 5, 12, 41])
def test_zeros_multiply_back_to_the_taps(rng, count, symmetry):
    taps = rng.normal(size=count)
    filter = Filter(1, (Fir(np.r_[0, taps + symmetry * taps[::-1], 0]),))
    normalized_frequencies = rng.uniform(0, 0.5, 9)
    np.testing.assert_allclose(
        signal.freqz_zpk(*filter.zpk, normalized_frequencies, fs=1)[1],
        filter.response(normalized_frequencies),
        atol=1e-8,
    )


def test_a_long_filter_says_why_its_zeros_are_not_drawn():
    assert "5,000 taps take too long" in build_root_map(Filter(1, (Fir(np.ones(5000)),))).note


@pytest.mark.parametrize("count", [257, 4097, 100_001])
def test_a_narrow_stopband_peak_is_found_by_the_mask_check_and_the_envelope(rng, count):
    leak = rng.uniform(0.2, 0.45)
    taps = signal.firwin(count, 0.1, window=("kaiser", 9), fs=1) + 0.2 / count * np.cos(
        2 * np.pi * leak * np.arange(count)
    )
    filter = Filter(1, (Fir(taps),))
    compliance = check_mask(
        filter, Mask(band="lowpass", pass_hz=0.08, stop_hz=0.12, ripple_db=1, attenuation_db=55)
    )
    near = leak + np.linspace(-1, 1, 41) / count / 10
    assert compliance.attenuation_db == pytest.approx(
        -20 * np.log10(np.abs(compute_direct_sum(taps, near)).max()), abs=0.002
    )
    drawn = compute_envelope(filter, Quantity.GAIN_DB)
    assert len(drawn.upper) < 5000
    assert drawn.upper[drawn.frequencies_hz > 0.15].max() == pytest.approx(-20, abs=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_the_highest_of_many_nearly_equal_lobes_is_found(seed):
    rng = np.random.default_rng(seed)
    count, edge = int(rng.integers(60, 256)), rng.uniform(0.05, 0.3)
    stop = edge + 6.5 / count
    taps = np.rint(signal.remez(count, [0, edge, stop, 0.5], [1, 0], weight=[1, 100], fs=1) * 2**26) / 2**26
    compliance = check_mask(
        Filter(1, (Fir(taps),)),
        Mask(band="lowpass", pass_hz=edge, stop_hz=stop, ripple_db=1, attenuation_db=55),
    )
    gains = np.abs(
        np.r_[np.fft.rfft(taps, 1 << 19)[int(stop * 2**19) + 1 :], compute_direct_sum(taps, [stop])]
    )
    assert compliance.attenuation_db == pytest.approx(-20 * np.log10(gains.max()), abs=0.003)


@pytest.mark.parametrize("count", [1, 31, 129, 5000])
@pytest.mark.parametrize("arithmetic", ["f64", "f32", "q31", "q15"])
def test_every_arithmetic_convolves_wherever_blocks_are_cut(rng, count, arithmetic):
    filter = Filter(1, (Fir(rng.normal(size=count) / count),))
    realization = realize(Design.of(filter, target=Target(arithmetic=arithmetic)))
    samples, processor = rng.integers(-9000, 9000, (12_000, 2)) / 32768, realization.processor()
    output = np.concatenate(
        [processor.process(block) for block in np.split(samples, [1, 33, 100, 4500, 4501])]
    )
    expected = signal.oaconvolve(samples, realization.filter.ba[0][:, None], axes=0)[: len(samples)]
    np.testing.assert_allclose(
        output,
        expected,
        atol={"f64": 1e-14, "f32": 1e-7, "q31": 2**-31 * 1.01, "q15": 2**-15 * 1.01}[arithmetic],
    )


@pytest.mark.parametrize(
    "taps", [(), [[1, 2], [3, 4]], (1, np.nan), "abc", (1j,), np.zeros(262_145)], ids=range(6)
)
def test_invalid_taps_are_rejected(taps):
    with pytest.raises(SpecError) as raised:
        Fir(taps)
    assert raised.value.field == "taps"


def test_taps_without_a_spec_are_held_to_their_float64_response():
    filter = Filter(1, (Fir(signal.firwin(101, 0.2, fs=1)),))
    verdicts = [
        judge(Design.of(filter, target=Target(coefficient_bits=bits)), simulate=False) for bits in (8, 16)
    ]
    assert [verdict.meets_spec for verdict in verdicts] == [False, True]
    assert "101 taps" in verdicts[1].facts


def test_fitted_taps_and_a_fit_of_sections_are_saved_together(tmp_path):
    chain = dspcore.MaskRecipe.make_example(48000), Filter(48000, (Fir(signal.firwin(21, 0.4)),))
    fitted = dspcore.fit(Design.of(*chain, target=Target(arithmetic="q31", coefficient_bits=14)))
    dspcore.save_design(fitted, tmp_path / "both.dspw")
    assert dspcore.load_design(tmp_path / "both.dspw") == fitted


@pytest.mark.parametrize("count", [16_384, 20_001])
def test_one_frequency_of_a_long_filter_is_its_sum(count, rng):
    taps = rng.normal(size=count)
    filter = Filter(1.0, (Fir(taps),))
    for normalized_frequencies in (0, 0.123456, 0.5):
        expected = taps @ np.exp(-2j * np.pi * normalized_frequencies * np.arange(count))
        assert filter.response(normalized_frequencies)[0] == pytest.approx(expected, rel=1e-8)
        assert filter.response([normalized_frequencies, 0.1])[0] == pytest.approx(expected, rel=1e-8)


def test_taps_are_an_immutable_value_for_any_input_type():
    source = np.array([0.5, -0.0, 2.0])
    fir = Fir(source)
    source[0] = 9
    assert fir.taps == (0.5, 0.0, 2.0) and repr(fir) == "Fir(taps=(0.5, 0.0, 2.0))"
    assert {fir, Fir([0.5, 0, 2]), replace(fir), pickle.loads(pickle.dumps(fir))} == {fir}
    assert fir != Fir([0.5, 0, 2, 0]) and fir != fir.taps
    with pytest.raises(FrozenInstanceError):
        fir.taps = (1.0,)
