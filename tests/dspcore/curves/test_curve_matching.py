from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from dspcore.curves import CurveSpec, ResponseCurve, match_bands, match_fir
from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.errors import CancelledError, SpecError
from dspcore.formats.design_file import load_design, save_design
from dspcore.realization import judge
from dspcore.special.equalizers import Gain, HighShelf, LowShelf, Peak

RATE = 48000
FREQUENCIES_HZ = np.geomspace(20, 20000, 200)


def compute_scipy_gain_db(design, frequencies_hz=FREQUENCIES_HZ):
    return 20 * np.log10(
        np.abs(signal.sosfreqz(design.filter.sos, frequencies_hz, fs=design.sample_rate_hz)[1])
    )


def make_gaussian_peak(centre_hz, octaves, height_db):
    return height_db * np.exp(-0.5 * (np.log2(FREQUENCIES_HZ / centre_hz) / octaves) ** 2)


def make_curve(gains_db):
    return ResponseCurve.from_points(FREQUENCIES_HZ, gains_db)


def get_bands(design):
    return [member.recipe for member in design.chain if not isinstance(member.recipe, Gain)]


SPEAKER = (
    85
    + make_gaussian_peak(60, 0.3, 9)
    + make_gaussian_peak(150, 0.2, -14)
    + make_gaussian_peak(900, 0.5, 3)
    + make_gaussian_peak(5000, 0.4, -4)
)


@pytest.fixture(scope="module")
def corrected():
    spec = CurveSpec(curve=make_curve(SPEAKER), correct=True, smoothing_octaves=0, max_boost_db=4)
    return match_bands(spec, sample_rate_hz=RATE, bands=4)


def test_bands_and_their_level_are_recovered_from_their_response():
    bands = [
        LowShelf(frequency_hz=100, gain_db=5, q=0.7),
        Peak(frequency_hz=700, gain_db=-6, q=2),
        Peak(frequency_hz=3000, gain_db=4, q=4),
        HighShelf(frequency_hz=9000, gain_db=-3, q=0.6),
    ]
    expected = compute_scipy_gain_db(Design.of(Gain(gain_db=-7), *bands, sample_rate_hz=RATE))
    design = match_bands(CurveSpec(curve=make_curve(expected)), sample_rate_hz=RATE, bands=4)
    assert np.abs(compute_scipy_gain_db(design) - expected).max() < 0.03
    assert [band.frequency_hz for band in get_bands(design)] == pytest.approx(
        [100, 700, 3000, 9000], rel=0.01
    )


def test_a_correction_flattens_the_peaks_limits_the_boost_and_cannot_clip(corrected):
    everywhere = compute_scipy_gain_db(corrected, np.geomspace(1, 23999, 5000))
    assert -0.02 < everywhere.max() <= 0.001
    assert everywhere.max() - corrected.chain[0].recipe.gain_db <= 4.01
    corrected_db = (SPEAKER + compute_scipy_gain_db(corrected))[np.abs(np.log2(FREQUENCIES_HZ / 150)) > 0.5]
    assert np.std(corrected_db) < 0.35


def test_the_same_curve_gives_the_same_bands(corrected):
    assert match_bands(corrected.spec, sample_rate_hz=RATE, bands=4) == corrected


def test_the_curve_is_saved_and_judges_the_quantized_filter(corrected, tmp_path):
    save_design(corrected, tmp_path / "speaker.dspw")
    design = load_design(tmp_path / "speaker.dspw")
    assert design == corrected
    verdict = judge(design, simulate=False)
    assert verdict.meets_spec and not verdict.warnings
    coarse = judge(design.with_target(Target(arithmetic="q15", coefficient_bits=14)), simulate=False)
    assert not coarse.meets_spec
    louder = design.with_recipe(0, Gain(gain_db=-20))
    assert judge(louder, simulate=False).meets_spec
    with_notch = design.with_recipe(3, Peak(frequency_hz=1234, gain_db=-20, q=300))
    assert not judge(with_notch, simulate=False).meets_spec
    assert with_notch.spec.check(with_notch.filter).largest_at_hz == pytest.approx(1234, abs=1)


def test_only_a_correction_is_smoothed_and_boost_limited_by_default():
    followed, corrected = (CurveSpec(curve=make_curve(SPEAKER), correct=correct) for correct in (False, True))
    assert (followed.smoothing_octaves, followed.max_boost_db) == (0, None)
    assert (corrected.smoothing_octaves, corrected.max_boost_db) == (1 / 6, 6)
    assert replace(corrected, max_boost_db=None).max_boost_db is None


def test_frequencies_outside_the_range_are_unchanged():
    spec = CurveSpec(curve=make_curve(SPEAKER + 5 * (FREQUENCIES_HZ < 250)), correct=True, range_hz=(20, 100))
    design = match_bands(spec, sample_rate_hz=RATE, bands=3)
    gains = compute_scipy_gain_db(design)
    assert all(20 <= band.frequency_hz <= 100 for band in get_bands(design))
    assert np.ptp(gains[FREQUENCIES_HZ > 400]) < 0.3
    # The bass comes down to the level of the midrange, and is not merely made flat.
    corrected_db = SPEAKER + 5 * (FREQUENCIES_HZ < 250) + gains - gains[-1]
    assert np.abs(corrected_db[FREQUENCIES_HZ < 100] - 85.5).max() < 1.5


def test_a_target_is_reached_whatever_its_level():
    target = ResponseCurve.from_points([20, 200, 2000, 20000], [76, 70, 70, 64])
    spec = CurveSpec(curve=make_curve(85 + make_gaussian_peak(900, 0.5, 3)), correct=True, target=target)
    design = match_bands(spec, sample_rate_hz=RATE, bands=3)
    assert (
        np.std(
            make_gaussian_peak(900, 0.5, 3) + compute_scipy_gain_db(design) - target.gain_db(FREQUENCIES_HZ)
        )
        < 0.2
    )


@pytest.mark.parametrize(("seed", "rate"), [(0, 100.0), (1, 44100), (2, 2e6)])
def test_limits_hold_on_any_curve(seed, rate):
    rng = np.random.default_rng(seed)
    rough = ResponseCurve.from_points(rate * np.geomspace(1e-3, 0.7, 30), rng.normal(0, 8, 30))
    spec = CurveSpec(curve=rough, max_boost_db=2)
    design = match_bands(spec, sample_rate_hz=rate, bands=3, max_gain_db=5, q_range=(0.5, 2), shelves=False)
    bands = get_bands(design)
    assert len(bands) == 3
    assert all(type(band) is Peak and abs(band.gain_db) <= 5 and 0.5 <= band.q <= 2 for band in bands)
    assert compute_scipy_gain_db(design, np.linspace(0, rate / 2, 20000)).max() <= 2.01


def test_an_infeasible_match_fails_its_spec():
    design = match_bands(
        CurveSpec(curve=make_curve(-80.0 * (FREQUENCIES_HZ > 1000))), sample_rate_hz=RATE, bands=1
    )
    assert not judge(design, simulate=False).meets_spec
    check = design.spec.check(design.filter)
    assert not check.is_met and check.rms_error_db > design.spec.rms_tolerance_db == 3


def test_a_flat_curve_needs_no_gain():
    design = match_bands(CurveSpec(curve=make_curve(0 * FREQUENCIES_HZ)), sample_rate_hz=RATE, bands=2)
    assert [member.recipe.gain_db for member in design.chain] == [0, 0]


def test_an_fir_follows_the_curve_with_minimum_phase():
    expected = make_gaussian_peak(300, 0.6, 6) + make_gaussian_peak(4000, 0.2, -9)
    design = match_fir(CurveSpec(curve=make_curve(expected)), sample_rate_hz=RATE, taps=2048)
    taps = np.array(design.filter.stages[-1].taps)
    assert (
        np.abs(20 * np.log10(np.abs(signal.freqz(taps, 1, FREQUENCIES_HZ, fs=RATE)[1])) - expected).max()
        < 0.1
    )
    # With no zero outside the circle, the phase makes no net turn from 0 Hz to Nyquist.
    assert abs(np.unwrap(np.angle(np.fft.rfft(taps, 2**16)))[-1]) < 1e-6
    assert judge(design, simulate=False).meets_spec


def test_smoothing_has_the_specified_width():
    # A Gaussian of variance w^2 / 12 scales a sine of period p by exp(-(2 pi w / p)^2 / 24).
    frequencies_hz = np.geomspace(20, 20480, 2000)
    ripple = ResponseCurve.from_points(frequencies_hz, np.sin(2 * np.pi * np.log2(frequencies_hz)))
    middle = ripple.smoothed(1 / 3).gain_db(np.geomspace(100, 5000, 500))
    assert np.abs(middle).max() == pytest.approx(np.exp(-((2 * np.pi / 3) ** 2) / 24), abs=0.01)


def test_a_drawn_line_replaces_what_it_crosses():
    drawn = ResponseCurve.from_points([10, 100, 1000, 10000], [1, 2, 3, 4]).with_segment((2000, 9), (50, 7))
    assert (drawn.frequencies_hz, drawn.gains_db) == ((10, 50, 2000, 10000), (1, 7, 9, 4))


def test_a_match_can_be_cancelled():
    def stop(fraction):
        if fraction > 0.05:
            raise CancelledError

    with pytest.raises(CancelledError):
        match_bands(CurveSpec(curve=make_curve(SPEAKER)), sample_rate_hz=RATE, progress=stop)


def test_bad_requests_name_their_field(corrected):
    spec = corrected.spec
    for field, attempt in [
        ("range_hz", lambda: replace(spec, range_hz=(30000, 40000))),
        ("range_hz", lambda: replace(spec, range_hz=(300, 40))),
        ("target", lambda: replace(spec, correct=False, target=spec.curve)),
        ("curve", lambda: CurveSpec(curve="speaker.txt")),
        ("gains_db", lambda: ResponseCurve.from_points([1, 2], [1j, 2])),
        ("sample_rate_hz", lambda: match_bands(spec, sample_rate_hz=30)),
        ("bands", lambda: match_bands(spec, sample_rate_hz=RATE, bands=41)),
        ("q_range", lambda: match_bands(spec, sample_rate_hz=RATE, q_range=(3, 1))),
        ("taps", lambda: match_fir(spec, sample_rate_hz=RATE, taps=10**6)),
    ]:
        with pytest.raises(SpecError) as raised:
            attempt()
        assert raised.value.field == field
