import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.filters import Stability
from dspcore.special.combs import Comb, InverseComb, Separator
from dspcore.special.resonators import Goertzel, Resonator

RADIANS = 2 * np.pi
"""At this sample rate, Hz are radians per sample."""


@pytest.mark.parametrize(
    ("delay", "inverted", "in_pi"),
    [
        (6, False, [0, 2 / 6, 4 / 6, 1]),  # 2 pi k / L, up to pi
        (7, False, [0, 2 / 7, 4 / 7, 6 / 7]),  # up to pi (L - 1) / L
        (6, True, [1 / 6, 3 / 6, 5 / 6]),  # 2 pi (k + 1/2) / L, up to pi (L - 1) / L
        (7, True, [1 / 7, 3 / 7, 5 / 7, 1]),  # up to pi
    ],
)
def test_resonances_of_even_and_odd_combs(delay, inverted, in_pi):
    comb = Comb(delay_samples=delay, radius=0.95, inverted=inverted)
    assert comb.find_resonances_hz(RADIANS) / np.pi == pytest.approx(in_pi)
    sweep = np.linspace(0, np.pi, 421)
    peaks = signal.find_peaks(np.r_[-99, comb.design(RADIANS).gain_db(sweep), -99])[0] - 1
    assert sweep[peaks] / np.pi == pytest.approx(in_pi)


def test_the_comb_of_radius_099_and_delay_10():
    filter = Comb(delay_samples=10, radius=0.99).design(RADIANS)
    sweep = np.linspace(0, np.pi, 101)
    assert filter.response(sweep) == pytest.approx(1 / (1 - 0.99**10 * np.exp(-10j * sweep)))
    # 1 / (1 -+ 0.99^10)
    assert np.abs(filter.response([np.pi / 5, np.pi / 10])) == pytest.approx([10.45829, 0.525105], rel=1e-6)
    poles = 0.99 * np.exp(2j * np.pi * np.arange(10) / 10)
    assert np.abs(filter.poles[:, None] - poles).min(axis=0) == pytest.approx(0, abs=1e-14)


def test_a_fractional_delay_tunes_the_fundamental_exactly(rng):
    for delay in (2.5, 2.99, 3.4999, *10 ** rng.uniform(0.5, 5.6, 30)):
        for inverted in (False, True):
            comb = Comb(delay_samples=delay, feedback=0.999, inverted=inverted)
            first_hz = 48_000 / delay / (2 if inverted else 1)
            assert comb.design(48_000).gain_db(first_hz) == pytest.approx([60], abs=1e-6)
            assert comb.design(48_000).gain_db(comb.find_resonances_hz(48_000, 100)) == pytest.approx(
                60, abs=1e-6
            )
        assert InverseComb(delay_samples=delay).design(48_000).gain_db(48_000 / delay) < -200


def test_marks_come_from_the_range_in_view():
    marks = Comb(delay_samples=480_000, feedback=0.5).find_resonances_hz(48_000, 1000.05, 1000.35)
    assert marks == pytest.approx([1000.1, 1000.2, 1000.3])


def test_the_separator_removes_one_period_and_keeps_the_other():
    filter = Separator(delay_samples=12, reject_delay_samples=17, feedback=0.9).design(12 * 17)
    assert filter.gain_db(12 * np.arange(9)).max() < -200
    assert filter.gain_db(17 * np.arange(1, 7)).min() > 10


@pytest.mark.parametrize(
    "recipe", [Resonator(frequency_hz=697), Goertzel(frequency_hz=697), Comb(delay_samples=9.5, radius=1)]
)
def test_radius_one_is_reported_as_marginally_stable(recipe):
    assert recipe.design(8000).stability is Stability.MARGINAL
    assert any("stability boundary" in fact for fact in recipe.list_facts(8000))


def test_the_resonator_rings_as_a_damped_sine():
    n, angle = np.arange(200), 2 * np.pi * 697 / 8000
    ringing = signal.sosfilt(Resonator(frequency_hz=697, radius=0.99).design(8000).sos, n == 0)
    assert ringing == pytest.approx(0.99**n * np.sin(angle * (n + 1)) / np.sin(angle))


@pytest.mark.parametrize(
    "recipe",
    [
        Resonator(frequency_hz=100, radius=0.9, normalized=True),
        Comb(delay_samples=8, radius=0.9, normalized=True),
    ],
)
def test_normalized_peaks_are_at_0_db(recipe):
    assert recipe.design(8000).gain_db(np.linspace(0, 4000, 8001)).max() == pytest.approx(0, abs=1e-4)


def test_goertzel_gives_the_nearest_dft_bin(rng):
    block = rng.normal(size=205)
    y = signal.sosfilt(Goertzel(frequency_hz=697, block_samples=205).design(8000).sos, np.r_[block, 0])
    assert y[-1] - np.exp(-2j * np.pi * 18 / 205) * y[-2] == pytest.approx(np.fft.fft(block)[18])


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: Comb(delay_samples=10), "radius"),
        (lambda: Comb(delay_samples=10, radius=0.9, feedback=0.5), "radius"),
        (lambda: Comb(delay_samples=10, radius=1.01), "radius"),
        (lambda: Comb(delay_samples=10, feedback=1, normalized=True), "normalized"),
        (lambda: Comb(delay_samples=1e9, feedback=0.5), "delay_samples"),
        (lambda: InverseComb(delay_samples=1.5), "delay_samples"),
        (lambda: InverseComb(delay_samples=float("nan")), "delay_samples"),
        (lambda: Separator(delay_samples=9, reject_delay_samples=0, radius=0.9), "reject_delay_samples"),
        (lambda: Resonator(frequency_hz=1e-9), "frequency_hz"),
    ],
)
def test_bad_values_name_their_field(make, field):
    with pytest.raises(SpecError) as raised:
        make().design(8000)
    assert raised.value.field == field
