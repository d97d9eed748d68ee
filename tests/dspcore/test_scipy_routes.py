"""From SciPy's arrays into the library, and back."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

import dspcore
from dspcore import Design, Filter, SpecError, Target

HZ = np.linspace(0, 4000, 101)
ELLIPTIC = {"N": 5, "rp": 1, "rs": 50, "Wn": 1000, "fs": 8000}


def make_filter(output):
    coefficients = signal.ellip(**ELLIPTIC, output=output)
    if output == "sos":
        return Filter.from_sos(coefficients, sample_rate_hz=8000)
    return getattr(Filter, f"from_{output}")(*coefficients, sample_rate_hz=8000)


@pytest.mark.parametrize("output", ["sos", "ba", "zpk"])
def test_each_representation_round_trips(output):
    filter, expected = make_filter(output), signal.freqz(*signal.ellip(**ELLIPTIC), HZ, fs=8000)[1]
    for response in (
        filter.response(HZ),
        signal.freqz_sos(filter.sos, HZ, fs=8000)[1],
        signal.freqz(*filter.ba, HZ, fs=8000)[1],
        signal.freqz_zpk(*filter.zpk, HZ, fs=8000)[1],
    ):
        np.testing.assert_allclose(response, expected, atol=1e-11)
    assert len(filter.ba[0]) == len(filter.ba[1]) == 6


def test_excess_poles_are_delays_and_fir_taps_are_preserved():
    zpk = [0.2], [0.5, 0.1 + 0.6j, 0.1 - 0.6j], 3.0
    filter = Filter.from_zpk(*zpk, sample_rate_hz=8000)
    for roots in (zpk, filter.zpk):
        np.testing.assert_allclose(filter.response(HZ), signal.freqz_zpk(*roots, HZ, fs=8000)[1])
    taps = Filter.from_ba([2, 4, 6, 8], 2, sample_rate_hz=1)
    assert (taps.stages, taps.ba[0].tolist(), taps.ba[1].tolist()) == (
        (dspcore.Fir((1, 2, 3, 4)),),
        [1, 2, 3, 4],
        [1],
    )


def test_an_sos_array_reaches_q15_fit_and_an_export(tmp_path):
    filter = Filter.from_sos(signal.butter(6, 3000, fs=48000, output="sos"), sample_rate_hz=48000)
    design = dspcore.fit(Design.of(filter, sample_rate_hz=48000, target=Target(arithmetic="q15")))
    dspcore.export_design(design, "json", tmp_path / "out.json")
    sos = np.array(json.loads((tmp_path / "out.json").read_text())["sos"])
    assert not (sos * 2**15 % 1).any()
    np.testing.assert_allclose(
        np.abs(signal.freqz_sos(sos, HZ, fs=48000)[1]), np.abs(filter.response(HZ)), atol=0.015
    )


@pytest.mark.parametrize(
    ("shape", "axis"), [((500,), -1), ((2, 500), -1), ((500, 40), 0), ((3, 90, 7), 1), ((0, 5), -1)]
)
def test_apply_runs_along_an_axis_as_sosfilt_does(rng, shape, axis):
    samples = rng.normal(size=shape)
    expected = signal.sosfilt(make_filter("sos").sos, samples, axis=axis) if samples.size else samples
    np.testing.assert_allclose(make_filter("sos").apply(samples, axis=axis), expected, atol=1e-12)


def test_apply_with_zero_phase_equals_sosfiltfilt_away_from_the_ends(rng):
    samples = rng.normal(size=(2, 4000))
    difference = make_filter("sos").apply(samples, zero_phase=True) - signal.sosfiltfilt(
        make_filter("sos").sos, samples
    )
    assert np.abs(difference[:, 1500:-1500]).max() < 1e-10


def test_a_steady_start_equals_sosfilt_from_its_steady_state(rng):
    samples, sos = 5 + rng.normal(size=300), make_filter("sos").sos
    expected, _ = signal.sosfilt(sos, samples, zi=signal.sosfilt_zi(sos) * samples[0])
    np.testing.assert_allclose(make_filter("sos").apply(samples, start="steady"), expected, atol=1e-11)


def test_a_wide_block_emits_a_warning():
    with pytest.warns(UserWarning, match="2 frames of 400 channels"):
        dspcore.make_processor(make_filter("sos")).process(np.ones((2, 400)))


SOS = signal.butter(2, 0.2, output="sos")


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: Design.of(SOS, sample_rate_hz=8000), "recipe"),
        (lambda: Design.of(make_filter("sos"), sample_rate_hz=44100), "sample_rate_hz"),
        (lambda: Design.of(make_filter("sos"), target="q15"), "target"),
        (lambda: dspcore.judge(make_filter("sos")), "design"),
        (lambda: dspcore.fit(SOS), "design"),
        (lambda: dspcore.realize(None), "design"),
        (lambda: dspcore.save_design(make_filter("sos"), "x.dspw"), "design"),
        (lambda: dspcore.export_design(make_filter("sos"), "c", "x.h"), "design"),
        (lambda: dspcore.make_processor(SOS), "filter"),
        (lambda: dspcore.check_mask(make_filter("sos"), (1, 2)), "mask"),
        (
            lambda: dspcore.Mask(band="lowpass", pass_hz="1k", stop_hz=2, ripple_db=1, attenuation_db=9),
            "pass_hz",
        ),
        (
            lambda: dspcore.Mask(band="lowpass", pass_hz=1, stop_hz=2, ripple_db=None, attenuation_db=9),
            "ripple_db",
        ),
        (lambda: Filter(8000, SOS), "stages"),
        (lambda: Filter("8k", ()), "sample_rate_hz"),
        (lambda: Filter.from_sos(signal.butter(2, 0.2), sample_rate_hz=1), "sos"),
        (lambda: Filter.from_ba([1], [0, 1], sample_rate_hz=1), "a"),
        (lambda: Filter.from_zpk([], [0.5j], 1, sample_rate_hz=1), "p"),
        (lambda: Filter.from_zpk([1, 1], [0.5], 1, sample_rate_hz=1), "z"),
        (lambda: make_filter("sos").apply(np.ones(3, complex)), "samples"),
        (lambda: make_filter("sos").apply(np.ones(3), axis=1), "axis"),
        (lambda: make_filter("sos").response("1k"), "frequencies_hz"),
    ],
)
def test_a_wrong_argument_is_named(call, field):
    with pytest.raises(SpecError) as raised:
        call()
    assert raised.value.field == field


@pytest.mark.parametrize("shape", [(4800, 2), (4800, 1), (3, 400, 2)])
def test_apply_requires_the_axis_unless_the_last_is_the_longest(rng, shape):
    filter, samples = make_filter("sos"), rng.normal(size=shape)
    with pytest.raises(dspcore.SpecError) as raised:
        filter.apply(samples)
    assert raised.value.field == "axis"
    for axis in (0, -1):
        expected = signal.sosfilt(filter.sos, samples, axis=axis)
        np.testing.assert_allclose(filter.apply(samples, axis=axis), expected, atol=1e-12)


def test_a_transposed_recording_and_masked_values_are_rejected():
    with pytest.raises(dspcore.SpecError) as raised:
        dspcore.make_processor(make_filter("sos")).process(np.ones((2, 48_000)))
    assert raised.value.field == "block"
    with pytest.raises(dspcore.SpecError) as raised:
        make_filter("sos").apply(np.ma.masked_equal([1.0, -9999, 2], -9999))
    assert raised.value.field == "samples"


@pytest.mark.parametrize("stage", [dspcore.Biquad(0.5, 0.2, 0.1, -0.9, 0.4), dspcore.Fir((0.5, 0.3, 0.2))])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_apply_reads_any_memory_layout_and_keeps_no_state(rng, stage, axis):
    filter, samples = dspcore.Filter(1, (stage,)), rng.normal(size=(6, 1030, 10))
    samples.flags.writeable = False
    for view in (samples, samples.T, samples[::-2, :, 1::3], np.broadcast_to(samples[:1], samples.shape)):
        expected = signal.lfilter(*filter.ba, view, axis)
        np.testing.assert_allclose(filter.apply(view, axis=axis), expected, atol=1e-12)


def test_apply_is_thread_safe(rng):
    filter, signals = make_filter("sos"), rng.normal(size=(16, 100_000))
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(filter.apply, signals)), filter.apply(signals))
