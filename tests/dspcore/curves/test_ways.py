from dataclasses import replace

import numpy as np
import pytest

from dspcore import (
    Design,
    Driver,
    FileError,
    Mask,
    Member,
    OrderRecipe,
    SpecError,
    judge,
    load_design,
    save_design,
)
from dspcore.curves import (
    add_to_way,
    add_way,
    adjust_way,
    find_way,
    list_crossover_frequencies,
    list_ways,
    move_crossover,
    read_driver,
    split_into_ways,
    sum_ways,
)
from dspcore.special import Delay, DelayEqualizer, Gain, Peak

RATE_HZ = 48_000
FREQUENCIES_HZ = np.geomspace(20, 20_000, 480)
MIDPOINTS_HZ = np.sqrt(FREQUENCIES_HZ[1:] * FREQUENCIES_HZ[:-1])


def make_half(order=4, band="lowpass", cutoff_hz=2000):
    recipe = OrderRecipe(family="linkwitz-riley", band=band, order=order, cutoff_hz=(cutoff_hz,))
    return Design.of(recipe, sample_rate_hz=RATE_HZ)


def compute_lowpass_magnitude(frequencies_hz):
    """Of the fourth-order half at 2 kHz. The highpass has 1 minus this, at the same phase."""
    return 1 / (1 + (np.tan(np.pi * frequencies_hz / RATE_HZ) / np.tan(np.pi * 2000 / RATE_HZ)) ** 4)


def compute_driver_response(frequencies_hz, delay_s=0.0):
    """A sealed box at 80 Hz, with a first-order roll-off at 2 kHz."""
    s = 1j * frequencies_hz / 80
    box = s**2 / (s**2 + s / 0.9 + 1) / (1 + 1j * frequencies_hz / 2000)
    return 2e4 * box * np.exp(-2j * np.pi * frequencies_hz * delay_s)


def make_driver(channel, response, frequencies_hz=FREQUENCIES_HZ):
    return Driver.from_points(channel, frequencies_hz, 20 * np.log10(abs(response)), np.angle(response, True))


@pytest.mark.parametrize("band", ["lowpass", "highpass"])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_linkwitz_riley_ways_sum_flat_and_cancel_when_reversed(order, band):
    design = split_into_ways(make_half(order, band))
    expected = [("Low", "L", False), ("High", "R", order % 4 == 2)]
    assert [(way.title, way.channel, way.inverted) for way in list_ways(design)] == expected
    total = sum_ways(design)
    assert total.compute_gain_db() == pytest.approx(0, abs=1e-9)
    assert total.crossings_hz == pytest.approx([2000], rel=1e-4)
    assert sum_ways(design, [2000]).compute_gain_db("R") < -200


@pytest.mark.parametrize(
    "delay", [Delay(samples=12), Delay(time_seconds=0.77e-3), Delay(distance_meters=0.2)]
)
def test_gain_delay_and_polarity_give_the_closed_form_comb(delay):
    design = adjust_way(split_into_ways(make_half()), "R", gain_db=-3, delay=delay, inverted=True)
    low, delay_s = (
        compute_lowpass_magnitude(FREQUENCIES_HZ),
        delay.time_seconds or (delay.samples or 0) / RATE_HZ or 0.2 / 343,
    )
    expected = low - 10 ** (-3 / 20) * (1 - low) * np.exp(-2j * np.pi * FREQUENCIES_HZ * delay_s)
    assert abs(sum_ways(design, FREQUENCIES_HZ).compute_response()) == pytest.approx(abs(expected), abs=1e-5)


def test_settings_are_edited_in_place_and_removed_when_neutral():
    design = split_into_ways(make_half())
    edited = adjust_way(adjust_way(design, "R", gain_db=-1, delay=Delay(samples=3)), "R", gain_db=-2)
    assert [member.recipe for member in edited.chain[2:]] == [Gain(gain_db=-2), Delay(samples=3)]
    assert adjust_way(edited, "R", gain_db=0, delay=Delay(samples=0)) == design
    with_two_gains = add_to_way(edited, "R", Gain(gain_db=5))
    assert find_way(adjust_way(with_two_gains, "R", gain_db=0), "high").gain_db == 0


@pytest.mark.parametrize("order", [2, 4])
def test_added_and_moved_crossovers_keep_the_sum_flat(order):
    design = add_way(split_into_ways(make_half(order, cutoff_hz=100)), 600)
    assert [way.name for way in list_ways(design)] == ["Low (L)", "Mid (C)", "High (R)"]
    design = move_crossover(add_way(design), 1, 900)
    assert list_crossover_frequencies(design) == (100, 900, 3800)
    assert sum_ways(design).compute_gain_db() == pytest.approx(0, abs=1e-7)
    with pytest.raises(SpecError):
        move_crossover(design, 1, 3800)
    with pytest.raises(SpecError):
        add_way(design, 500)


def test_other_members_are_shared_unless_they_adapt_to_the_half():
    half = make_half()
    equalizer = DelayEqualizer(order=2, band_hz=(1500, 2500))
    chain = (Member(Peak(frequency_hz=100, gain_db=3)), *half.chain, Member(equalizer))
    design = split_into_ways(half.with_chain(chain))
    assert [member.channels for member in design.chain] == [(), ("L",), ("R",), ("L",), ("R",)]


def test_the_spec_stays_with_its_half_and_excludes_the_way_settings():
    mask = Mask(band="lowpass", pass_hz=(500,), stop_hz=(8000,), ripple_db=1, attenuation_db=40)
    design = adjust_way(split_into_ways(make_half().with_spec(mask)), "L", gain_db=-6)
    assert [part.spec for part in design.channel_designs] == [mask, None]
    assert judge(design, simulate=False).meets_spec


@pytest.mark.parametrize("delay_s", [0, 0.003, 0.04, -0.002])
@pytest.mark.parametrize(
    "frequencies_hz", [FREQUENCIES_HZ, np.arange(1, 54_000) * 0.375], ids=["log", "linear"]
)
def test_a_wrapped_phase_is_interpolated_with_its_delay(delay_s, frequencies_hz):
    driver = make_driver("L", compute_driver_response(frequencies_hz, delay_s), frequencies_hz)
    expected = compute_driver_response(MIDPOINTS_HZ, delay_s)
    assert driver.compute_response(MIDPOINTS_HZ) == pytest.approx(expected, rel=1e-3)


def test_minimum_phase_matches_the_analog_response():
    expected = compute_driver_response(FREQUENCIES_HZ)
    driver = replace(make_driver("L", expected), phases_degrees=None)
    errors_degrees = abs(np.angle(driver.compute_response(FREQUENCIES_HZ) / expected, True))
    # The slope below 20 Hz is extrapolated, which matters most in the first octave.
    assert errors_degrees.max() < 2 and errors_degrees[FREQUENCIES_HZ > 40].max() < 1


def test_a_delay_aligns_offset_drivers_which_are_saved(tmp_path):
    design = split_into_ways(make_half())
    for channel, delay_s in (("L", 0.00325), ("R", 0.003)):
        design = design.with_driver(make_driver(channel, compute_driver_response(FREQUENCIES_HZ, delay_s)))
    assert sum_ways(design, [2000]).compute_gain_db() < 20
    save_design(adjust_way(design, "R", delay=Delay(time_seconds=0.00025)), tmp_path / "ways.dspw")
    total = sum_ways(load_design(tmp_path / "ways.dspw"))
    expected = abs(compute_driver_response(total.frequencies_hz))
    assert abs(total.compute_response()) == pytest.approx(expected, rel=1e-3) and not total.list_notes()


def test_a_driver_without_phase_gets_the_time_of_flight_of_the_others():
    response = compute_driver_response(FREQUENCIES_HZ, 0.003)
    design = split_into_ways(make_half()).with_driver(make_driver("L", response))
    design = design.with_driver(replace(make_driver("R", response), phases_degrees=None))
    total = sum_ways(design, FREQUENCIES_HZ)
    assert total.reference_delay_s == pytest.approx(0.003, abs=1e-6) and len(total.list_notes()) == 1
    assert abs(total.compute_response()) == pytest.approx(abs(response), rel=1e-3)


def test_a_way_without_a_driver_gets_the_level_of_the_others():
    design = split_into_ways(make_half()).with_driver(Driver.from_points("L", [20, 20_000], [88, 88], [0, 0]))
    total = sum_ways(design)
    assert total.compute_gain_db() == pytest.approx(88) and len(total.list_notes()) == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("100 80 90\n200 86 -45\n", (90, -45)),
        ("* Freq(Hz), SPL(dB), Phase(degrees)\n100,5, 80,1, 90,0\n200,5, 86,1, -45,0\n", (90, -45)),
        ("Hz,dB,Phase (rad)\n100,80,1.5707963268\n200,86,-0.7853981634\n", (90, -45)),
        ("Hz,dB,Coherence,Phase\n100,80,0.9,90\n200,86,0.8,-45\n", (90, -45)),
        ("frequency real imag\n100 0 1\n200 1 -1\n", (90, -45)),
        ("Freq.\tV(out)\n100\t(-3dB,90°)\n200\t(-6dB,-45°)\n", (90, -45)),
        ("100 80 90\n150 81 nan\n200 86 -45\n", (90, -45)),
        ("Hz,Phase,dB\n100,90,80\n200,-45,86\n", (90, -45)),
        ("Phase,dB,Hz\n90,80,100\n-45,86,200\n", (90, -45)),
        ("20 70 150\n100 85 40\n500 86 -10\n1000 86 -30\n5000 80 -120\n", (150, 40, -10, -30, -120)),
        ("100 80 -100\n200 86 -700\n", (-100, -700)),
        ("100 80\n200 86\n", None),
        ("100 80 0\n200 86 0\n", None),
        ("Hz,dB,Phase delay (ms)\n100,80,2\n200,86,1\n", None),
    ],
)
def test_the_phase_column_is_read(tmp_path, text, expected):
    (tmp_path / "driver.txt").write_text(text, encoding="utf-8")
    assert read_driver(tmp_path / "driver.txt", "L").phases_degrees == pytest.approx(expected)


def test_invalid_input_is_refused(tmp_path):
    (tmp_path / "driver.frd").write_text("100 80 90\n200 86 4x5\n300 86 10\n")
    with pytest.raises(FileError):
        read_driver(tmp_path / "driver.frd", "L")
    for columns in (([1], [0]), ([1, 2], [0]), ([1, 2], [0, np.nan]), ([1, 2], [0, 0], [1j, 0])):
        with pytest.raises(SpecError):
            Driver.from_points("L", *columns)
    with pytest.raises(SpecError):
        sum_ways(make_half())
    with pytest.raises(SpecError):
        sum_ways(split_into_ways(make_half()).with_driver(Driver.from_points("L", [3e4, 4e4], [0, 0])))
