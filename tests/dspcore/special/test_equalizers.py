import numpy as np
import pytest
from scipy import signal

from dspcore.errors import SpecError
from dspcore.special.cleanup import DcBlocker, HumRemover
from dspcore.special.equalizers import (
    Bandpass,
    Highpass,
    HighShelf,
    Lowpass,
    LowShelf,
    Notch,
    Peak,
    TunedAllpass,
)

HALF_POWER_DB = -3.0103


def compute_cookbook_row(kind, angle, q, gain_db):
    """The digital formulas of the Audio EQ Cookbook, which do not pass through an analog section."""
    c, alpha, g = np.cos(angle), np.sin(angle) / (2 * q), 10 ** (gain_db / 40)
    if kind in (LowShelf, HighShelf):
        s, r = (1 if kind is LowShelf else -1), 2 * np.sqrt(g) * alpha
        numerator_term, denominator_term = g + 1 - s * (g - 1) * c, g + 1 + s * (g - 1) * c
        b = [g * (numerator_term + r), 2 * s * g * (g - 1 - s * (g + 1) * c), g * (numerator_term - r)]
        return [*b, denominator_term + r, -2 * s * (g - 1 + s * (g + 1) * c), denominator_term - r]
    if kind is Peak:
        return [1 + alpha * g, -2 * c, 1 - alpha * g, 1 + alpha / g, -2 * c, 1 - alpha / g]
    b = {
        Lowpass: [(1 - c) / 2, 1 - c, (1 - c) / 2],
        Highpass: [(1 + c) / 2, -1 - c, (1 + c) / 2],
        Bandpass: [alpha, 0, -alpha],
        Notch: [1, -2 * c, 1],
        TunedAllpass: [1 - alpha, -2 * c, 1 + alpha],
    }[kind]
    return [*b, 1 + alpha, -2 * c, 1 - alpha]


@pytest.mark.parametrize(
    "kind", [Peak, LowShelf, HighShelf, Lowpass, Highpass, Bandpass, Notch, TunedAllpass]
)
def test_sections_match_the_cookbook(kind, rng):
    for _ in range(30):
        frequency, q, gain_db = 10 ** rng.uniform(1, 4.37), 10 ** rng.uniform(-1, 2), rng.uniform(-30, 30)
        level = {"gain_db": gain_db} if kind in (Peak, LowShelf, HighShelf) else {}
        row = np.array(compute_cookbook_row(kind, 2 * np.pi * frequency / 48_000, q, gain_db))
        designed = kind(frequency_hz=frequency, q=q, **level).design(48_000)
        assert designed.sos[0] == pytest.approx(row / row[3], rel=1e-9, abs=1e-12)


def test_the_dc_blocker_is_a_first_order_butterworth():
    assert DcBlocker(frequency_hz=7).design(500).sos == pytest.approx(
        signal.butter(1, 7, "high", fs=500, output="sos")
    )


def test_hum_notches_are_scipys_at_one_width():
    sos = HumRemover(frequency_hz=60, harmonics=5, width_hz=3, odd_only=True).design(8000).sos
    assert sos == pytest.approx(np.array([np.r_[signal.iirnotch(f, f / 3, 8000)] for f in (60, 180, 300)]))


def test_hum_harmonics_stop_at_nyquist_and_include_it():
    recipe = HumRemover(harmonics=20)
    filter = recipe.design(500)
    assert recipe.find_resonances_hz(500).tolist() == [50, 100, 150, 200, 250]
    assert filter.gain_db([50, 100, 150, 200, 250]).max() < -200
    assert filter.gain_db([0, 25, 225]) == pytest.approx(0, abs=0.05)
    assert "250 Hz" in recipe.list_facts(500)[-1]


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: Notch(frequency_hz=4000), "frequency_hz"),
        (lambda: Lowpass(frequency_hz=1e-9), "frequency_hz"),
        (lambda: Notch(frequency_hz=50, q=0), "q"),
        (lambda: Peak(frequency_hz=50, gain_db=float("nan")), "gain_db"),
        (lambda: HumRemover(width_hz=50), "width_hz"),
        (lambda: HumRemover(harmonics=0), "harmonics"),
    ],
)
def test_bad_values_name_their_field(make, field):
    with pytest.raises(SpecError) as raised:
        make().design(8000)
    assert raised.value.field == field
