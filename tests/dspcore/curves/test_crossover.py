import numpy as np
import pytest
from scipy import signal

from dspcore.curves import make_crossover
from dspcore.design.design import Design
from dspcore.errors import SpecError
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.realization import judge
from dspcore.special.equalizers import Highpass, Lowpass, Peak

RATE = 48000
FREQUENCIES_HZ = np.geomspace(10, 23900, 300)


def compute_response(design):
    return signal.sosfreqz(design.filter.sos, FREQUENCIES_HZ, fs=RATE)[1]


def make_design(family, order, band="lowpass", **levels):
    return Design.of(
        OrderRecipe(family=family, band=band, order=order, cutoff_hz=(1800,), **levels), sample_rate_hz=RATE
    )


@pytest.mark.parametrize("band", ["lowpass", "highpass"])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_linkwitz_riley_is_butterworth_squared_and_sums_flat(order, band):
    design = make_design("linkwitz-riley", order, band)
    half = signal.sosfreqz(
        signal.butter(order // 2, 1800, band, fs=RATE, output="sos"), FREQUENCIES_HZ, fs=RATE
    )[1]
    assert compute_response(design) == pytest.approx(half**2, rel=1e-7)
    pair = make_crossover(design)
    assert pair.needs_inversion == (order in (2, 6))
    assert np.abs(compute_response(design) + compute_response(pair.other_half())) == pytest.approx(
        1, abs=1e-9
    )
    assert make_crossover(pair.other_half()).other_half() == design


def test_linkwitz_riley_has_no_odd_order():
    with pytest.raises(SpecError) as raised:
        make_design("linkwitz-riley", 3)
    assert raised.value.field == "order"


def test_the_description_states_the_polarity_and_the_flatness():
    second, fourth = (make_crossover(make_design("linkwitz-riley", order)).describe() for order in (2, 4))
    assert "must be inverted" in second and "must be inverted" not in fourth
    assert "is flat" in second and "is flat" in fourth


def test_butterworth_halves_sum_to_their_closed_form_gains():
    third, second = (make_crossover(make_design("butterworth", order)) for order in (3, 2))
    assert np.ptp(third.compute_sum_range_db(inverted=False)) < 0.01 and not third.needs_inversion
    assert second.needs_inversion
    assert second.compute_sum_range_db(inverted=True)[1] == pytest.approx(3.01, abs=0.01)


def test_two_equal_sections_are_one_crossover_and_the_rest_is_shared():
    section = Lowpass(frequency_hz=500)
    rest = [Highpass(frequency_hz=20), Peak(frequency_hz=90, gain_db=3)]
    pair = make_crossover(Design.of(*rest, section, section, sample_rate_hz=RATE))
    assert pair.compute_sum_range_db(inverted=False) == pytest.approx((0, 0), abs=1e-6)
    assert [member.recipe for member in pair.other_half().chain] == [*rest, *[Highpass(frequency_hz=500)] * 2]


@pytest.mark.parametrize(
    "design",
    [
        make_design("elliptic", 5, ripple_db=0.5, attenuation_db=50),
        make_design("chebyshev2", 4, "highpass", attenuation_db=40),
        Design.of(MaskRecipe.make_example(RATE), sample_rate_hz=RATE),
        Design.of(Filter.from_sos(signal.cheby1(3, 1, 900, fs=RATE, output="sos"), sample_rate_hz=RATE)),
    ],
)
def test_any_lowpass_or_highpass_has_its_mirror_image(design):
    pair = make_crossover(design)
    warped = np.tan(np.pi * pair.frequency_hz / RATE) ** 2 / np.tan(np.pi * FREQUENCIES_HZ / RATE)
    mirrored = design.filter.response(np.arctan(warped) * RATE / np.pi)
    assert np.abs(compute_response(pair.other_half())) == pytest.approx(np.abs(mirrored), abs=1e-4)
    assert judge(pair.other_half(), simulate=False).meets_spec


def test_imported_linkwitz_riley_coefficients_cross_at_half_gain():
    pair = make_crossover(Design.of(make_design("linkwitz-riley", 4).filter))
    assert pair.frequency_hz == pytest.approx(1800)
    assert np.ptp(pair.compute_sum_range_db(inverted=False)) < 0.01


def test_a_linear_phase_fir_and_its_complement_sum_to_a_delay():
    taps = signal.firwin(101, 3000, fs=RATE)
    other = make_crossover(Design.of(Filter(RATE, (Fir(tuple(taps)),)))).other_half()
    assert taps + other.filter.ba[0] == pytest.approx(np.eye(101)[50], abs=2e-3)
    assert other.filter.gain_db(np.linspace(0, 2000)).max() < -50
    with pytest.raises(SpecError, match="100") as raised:
        make_crossover(Design.of(Filter(RATE, (Fir(tuple(signal.firwin(100, 3000, fs=RATE))),))))
    assert raised.value.field == "member"


def test_a_peak_filter_has_no_other_half():
    with pytest.raises(SpecError) as raised:
        make_crossover(Design.of(Peak(frequency_hz=100, gain_db=6), sample_rate_hz=RATE))
    assert raised.value.field == "member"
