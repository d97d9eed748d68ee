"""What the Design page's plots show and read: cursors, units, the mask, the phase and the step response."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF
from scipy import signal

from dspcore import Design, Mask, Target
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.equalizers import Peak
from tests.workbench.gestures import choose, click, drag, process_events, type_into
from workbench.assets import RESOURCES

LOWPASS = Mask(band="lowpass", pass_hz=1000, stop_hz=1500, ripple_db=1, attenuation_db=60)
BANDSTOP = Mask(
    band="bandstop", pass_hz=(3000, 14_000), stop_hz=(5000, 12_000), ripple_db=1, attenuation_db=70
)


@pytest.fixture
def page(window):
    return window.pages.get_page("Design")


def open_chain(page, *recipes, **target):
    page.context.document.open(Design.of(*recipes, sample_rate_hz=48_000, target=Target(**target)))
    process_events()


def get_curves(plot):
    return {curve.name: curve for curve in plot.visible_curves}


def test_cursors_are_shared_and_read_the_exact_response(page):
    open_chain(page, OrderRecipe(family="butterworth", band="lowpass", order=4, cutoff_hz=(4800,)))
    phase, sections = page.panels["phase"].show_view("Phase"), signal.butter(4, 0.2, output="sos")
    click(page.magnitude.tools.cursors)
    type_into(phase.cursor_table.fields[0], "0.2 pi")
    type_into(page.magnitude.cursor_table.fields[1], "0")
    assert [page.magnitude.cursor_table.item(1, column).text() for column in (1, 3)] == [
        "−3.01 dB",
        "3.01 dB",
    ]
    assert phase.cursor_table.item(1, 1).text() == "−180°"
    ((_, gain_db),) = page.magnitude.read_curves(12_345)
    assert gain_db == pytest.approx(20 * np.log10(abs(signal.freqz_sos(sections, [12_345], fs=48_000)[1][0])))
    assert page.magnitude.read_curves(24_000) and not page.magnitude.read_curves(24_001)


def test_a_handle_drags_in_normalized_frequency_and_linear_magnitude(page):
    open_chain(page, MaskRecipe(family="elliptic", mask=LOWPASS))
    plot, phase = page.magnitude, page.panels["phase"].show_view("Phase")
    choose(page.frequency_unit, "ω / π")
    click(page.log)
    click(page.decibels)
    assert (*phase.view.ranges[0], *plot.view.ranges[1]) == pytest.approx((0, 1, 0, 1.1), abs=0.05)
    drag(plot, plot.get_handle_points()[1], plot.frame.to_point(12_000, 20 * np.log10(0.25)))
    mask = page.context.document.recipe.mask
    assert (mask.stop_hz[0], 10 ** (-mask.attenuation_db / 20)) == pytest.approx((12_000, 0.25), rel=0.06)


def test_the_mask_shades_only_where_the_curve_must_not_be(page):
    def is_shaded(frequency_hz, gain_db):
        image, point = plot.viewport().grab().toImage(), plot.frame.to_point(frequency_hz, gain_db)
        # The lightest nearby pixel is the background, between grid lines.
        pixels = (image.pixelColor((point + QPointF(dx, dy)).toPoint()) for dx in range(3) for dy in (-1, 0))
        return max(pixel.lightness() for pixel in pixels) < 255

    plot, recipe = page.magnitude, MaskRecipe(family="elliptic", mask=LOWPASS)
    open_chain(page, recipe)
    assert all(is_shaded(*point) for point in [(120, -25), (120, 5), (2400, -45)])
    assert not any(is_shaded(*point) for point in [(120, -2.2), (1100, -75), (12_000, -75)])
    # The chain's curve rises above 0 dB and meets the spec, since the mask limits the lowpass alone.
    open_chain(page, recipe, Peak(frequency_hz=120, gain_db=12))
    page.context.document.select_member(0)
    process_events()
    assert not is_shaded(120, 5) and plot.mask_overlay.targets


@pytest.mark.parametrize(
    ("recipe", "target"),
    [
        (FirMaskRecipe(mask=BANDSTOP), {"arithmetic": "q15", "coefficient_bits": 10}),
        (MaskRecipe(family="butterworth", mask=BANDSTOP), {"arithmetic": "f32", "structure": "parallel"}),
    ],
)
def test_the_quantized_phase_lies_on_the_reference_in_every_passband(page, wait_until, recipe, target):
    plot = page.panels["phase"].show_view("Phase")
    open_chain(page, recipe, **target)
    wait_until(lambda: "Quantized" in get_curves(plot))
    reference, quantized = get_curves(plot)["Reference"], get_curves(plot)["Quantized"]
    frequencies_hz = np.r_[np.linspace(200, 3000, 20), np.linspace(14_000, 23_000, 20)]
    drawn = [np.interp(frequencies_hz, curve.x, curve.y) for curve in (reference, quantized)]
    assert drawn[1] == pytest.approx(drawn[0], abs=5)


def test_the_phase_of_a_bypassed_member_is_within_the_axis(window, page):
    from dspcore import load_design

    plot = page.panels["phase"].show_view("Phase")
    window.context.document.open(load_design(next(RESOURCES.glob("examples/*/1.1h*.dspw"))))
    process_events()
    bottom, top = plot.frame.y_range
    assert len(plot.visible_curves) == 2
    assert all(bottom <= curve.y.min() and curve.y.max() <= top for curve in plot.visible_curves)


@pytest.mark.parametrize(
    "recipe",
    [
        FirMaskRecipe(mask=BANDSTOP),
        OrderRecipe(family="bessel", band="bandpass", order=4, cutoff_hz=(900, 1100)),
        OrderRecipe(family="chebyshev2", band="highpass", order=2, cutoff_hz=(20_000,), attenuation_db=60),
    ],
)
def test_the_step_response_fills_the_axis_and_ends_at_the_dc_gain(page, wait_until, recipe):
    open_chain(page, recipe)
    plot = page.panels["time"].show_view("Step")
    wait_until(lambda: plot.visible_curves)
    (curve,), end = plot.visible_curves, plot.frame.x_range[1]
    dc_gain = page.context.document.design.filter.response(0)[0].real
    assert curve.x[-1] >= 0.98 * end
    assert curve.y[curve.x > 0.85 * end] == pytest.approx(dc_gain, abs=0.003 * np.ptp(np.r_[0, curve.y]))
