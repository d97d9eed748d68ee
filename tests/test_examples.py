"""Each example of the course shows what its note says."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from dspcore import judge, load_design, realize

EXAMPLES = Path(__file__).parents[1] / "resources" / "examples"
(COURSE,) = EXAMPLES.glob("*course*")
SECTIONS = ["1.1", "1.2", "1.3.1", "1.3.2", "1.3.3", "1.3.4", "1.3.5", "1.4.1", "1.4.2"]


def load_example(number):
    (path,) = COURSE.glob(f"{number} *.dspw")
    return load_design(path)


def read_note(number):
    (path,) = COURSE.glob(f"{number} *.txt")
    return " ".join(path.read_text("utf-8").split())


def compute_impulse_response(number, count):
    return signal.sosfilt(load_example(number).filter.sos, signal.unit_impulse(count))


def find_peaks_hz(filter, low_hz, high_hz, sign=1):
    frequencies_hz = np.arange(low_hz, high_hz, 0.25)
    return frequencies_hz[signal.find_peaks(sign * filter.gain_db(frequencies_hz), prominence=3)[0]]


def test_every_section_has_an_example_and_every_example_a_note():
    designs = sorted(COURSE.glob("*.dspw"))
    assert sorted({path.name.split()[0].rstrip("abcdefgh") for path in designs}) == SECTIONS
    assert all(len(path.with_suffix(".txt").read_text("utf-8")) > 60 for path in designs)
    assert all(path.with_suffix(".dspw").exists() for path in EXAMPLES.rglob("*.txt"))


def test_the_first_order_lowpass():
    gains = np.abs(load_example("1.1a").filter.response([0, 4000, 24_000]))
    assert gains == pytest.approx([1, 0.5**0.5, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("number", "order", "ripples"),
    [("1.1b", 15, (0, 0)), ("1.1c", 8, (1, 0)), ("1.1d", 8, (0, 1)), ("1.1e", 5, (1, 1))],
)
def test_the_families_meet_one_mask_at_the_orders_given(number, order, ripples):
    design = load_example(number)
    assert design.chain[0].recipe.spec == load_example("1.1b").chain[0].recipe.spec
    assert design.filter.order == order and f" {order}" in read_note(number)
    bands = np.linspace(0, 4000, 500), np.linspace(6000, 23_000, 500)
    assert tuple(np.diff(design.filter.gain_db(band)).max() > 1e-6 for band in bands) == ripples


def test_the_fir_filter_meets_that_mask_with_symmetric_taps():
    design = load_example("1.1f")
    taps, _ = design.filter.ba
    assert design.chain[0].recipe.spec == load_example("1.1e").chain[0].recipe.spec
    assert np.array_equal(taps, taps[::-1]) and f"{len(taps)} taps" in read_note("1.1f")
    assert judge(design, simulate=False).meets_spec


def test_the_bilinear_transform_of_a_butterworth_filter():
    expected = signal.freqz(*signal.butter(3, 8000, fs=48_000), [100, 8000, 20_000], fs=48_000)[1]
    assert load_example("1.1g").filter.response([100, 8000, 20_000]) == pytest.approx(expected)


def test_the_highpass_mirrors_the_lowpass():
    (lowpass, highpass), frequencies_hz = load_example("1.1h").member_filters, np.linspace(0, 20_000, 50)
    assert highpass.gain_db(24_000 - frequencies_hz) == pytest.approx(lowpass.gain_db(frequencies_hz))


def test_one_filter_fails_in_direct_form_and_works_in_sections():
    direct, cascade, parallel = designs = [load_example(f"1.2{letter}") for letter in "abc"]
    assert direct.filter == cascade.filter == parallel.filter
    assert [str(design.target.structure) for design in designs] == ["direct", "cascade", "parallel"]
    assert [judge(design, simulate=False).meets_spec for design in designs] == [False, True, True]
    assert np.abs(realize(direct).filter.poles).max() > 1


def test_the_zero_phase_example_has_a_delay_to_cancel():
    pulse = signal.windows.gaussian(1001, 8)
    sos = load_example("1.3.1").filter.sos
    assert signal.sosfilt(sos, pulse).argmax() > 510 and signal.sosfiltfilt(sos, pulse).argmax() == 500


def test_the_resonator_gives_an_undamped_sine():
    omega = 2 * np.pi * 110 / 8000
    expected = np.sin(omega * np.arange(1, 8001)) / np.sin(omega)
    np.testing.assert_allclose(compute_impulse_response("1.3.2", 8000), expected, atol=1e-8)


def test_the_goertzel_filter_gives_bin_20(rng):
    block = rng.standard_normal(205)
    *_, before, last = signal.sosfilt(load_example("1.3.3").filter.sos, np.append(block, 0))
    assert last - np.exp(-2j * np.pi * 20 / 205) * before == pytest.approx(np.fft.fft(block)[20])


def test_the_combs_act_where_their_notes_say():
    assert find_peaks_hz(load_example("1.3.4a").filter, 100, 3900) == pytest.approx([800, 1600, 2400, 3200])
    assert find_peaks_hz(load_example("1.3.4b").filter, 100, 1200) == pytest.approx([220, 660, 1100], abs=0.3)
    assert find_peaks_hz(load_example("1.3.4c").filter, 100, 3900, -1) == pytest.approx(
        [800, 1600, 2400, 3200]
    )
    kept, removed = load_example("1.3.4d").filter.gain_db([1000, 8000 / 11])
    assert kept > 0 and removed < -100


def test_the_allpasses_change_only_the_phase():
    first, fourth = load_example("1.3.5a").filter, load_example("1.3.5b").filter
    assert first.phase_delay_samples([10, 23_999]) == pytest.approx([0.5, 1], abs=1e-3)
    assert np.abs(np.concatenate([filter.gain_db([0, 700, 3000]) for filter in (first, fourth)])).max() < 1e-9
    assert np.sort(np.abs(fourth.zeros)) == pytest.approx(np.sort(1 / np.abs(fourth.poles)))


def test_the_delay_equalizer_flattens_the_passband():
    design, frequencies_hz = load_example("1.3.5c"), np.linspace(0, 4800, 1000)
    before, after = (
        np.ptp(f.group_delay_samples(frequencies_hz)) for f in (design.member_filters[0], design.filter)
    )
    assert before == pytest.approx(14.6, abs=0.05) and after < 1.2


def test_two_resonators_sound_the_key_5():
    spectrum = np.abs(np.fft.rfft(compute_impulse_response("1.4.1", 8000)))
    assert np.flatnonzero(spectrum > spectrum.max() / 100).tolist() == [770, 1336]


def test_the_allpass_tunes_the_string_and_high_harmonics_decay_fastest():
    for number, pitch_hz in (("1.4.2a", 8000 / 17.5), ("1.4.2b", 440)):
        poles = load_example(number).filter.poles
        partials = np.array(sorted(poles[poles.imag > 0], key=np.angle))
        assert np.angle(partials[0]) * 8000 / (2 * np.pi) == pytest.approx(pitch_hz, abs=0.1)
        assert np.all(np.diff(np.abs(partials)) < 0)
