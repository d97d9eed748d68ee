import numpy as np
import pytest
from PySide6.QtWidgets import QApplication

from dspcore.design.design import Design
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.recipes.registry import RECIPES
from dspcore.special.analog import AnalogRecipe
from dspcore.special.cleanup import HumRemover
from dspcore.special.combs import Comb
from dspcore.special.resonators import Resonator
from tests.workbench.gestures import choose, click, process_events, type_into
from workbench.pages.design.plots.analog import AnalogView
from workbench.pages.design.plots.equations import EquationsView
from workbench.pages.design.plots.oscillator_sound import OscillatorSound
from workbench.pages.design.plots.oscillators import OscillatorView


def open_recipes(context, *recipes):
    context.document.open(Design.of(*recipes, sample_rate_hz=8000))
    process_events()


def test_equations_follow_the_numbers_and_are_copied_in_full(context, show, wait_until):
    view = show(EquationsView(context), 660, 260)
    open_recipes(context, Comb(delay_samples=10, radius=0.99), HumRemover(harmonics=12))
    wait_until(lambda: "y(n) = u₁₂(n) + 0.90438208 y(n−10)" in view.text.toPlainText())
    click(view.copy)
    assert repr(0.99**10) in QApplication.clipboard().text()


def test_the_analog_view_shows_the_prewarped_circle_and_the_warping(context, show):
    view = show(AnalogView(context), 330, 260)
    open_recipes(context, OrderRecipe(family="butterworth", band="lowpass", order=5, cutoff_hz=2000))
    choose(view.choice, "Roots")
    assert np.hypot(view.s_plane.poles.x, view.s_plane.poles.y) == pytest.approx([8 / np.pi] * 5)
    assert (view.s_plane.x_axis.title, view.note.text()) == ("Re s/2π (kHz)", "5 zeros at infinity")
    choose(view.choice, "Warping")
    assert view.warping.format_readout(8000 / np.pi, 2000) == "Analog 2.546 kHz → digital 2 kHz"


def test_the_analog_view_shows_and_copies_h_of_s(context, show):
    view = show(AnalogView(context), 330, 260)
    open_recipes(context, OrderRecipe(family="butterworth", band="lowpass", order=2, cutoff_hz=2000))
    # The cutoff is prewarped to 2 fs tan(pi / 4) = 16000 rad/s.
    assert " ".join(view.formula.toPlainText().split()) == "H(s) = 2.56×10⁸ s² + 22627.4 s + 2.56×10⁸"
    open_recipes(context, AnalogRecipe(numerator=(-2, 0), denominator=(1, -3, 5e6)))
    click(view.copy)
    assert QApplication.clipboard().text() == "H = (-2*s) / (s^2 - 3*s + 5000000)"
    open_recipes(context, Comb(delay_samples=10, radius=0.9))
    assert "no analog filter" in view.formula.toPlainText() and not view.copy.isVisible()


def test_the_analog_view_shows_the_error_of_the_bilinear_transform(context, show):
    view = show(AnalogView(context), 330, 260)
    open_recipes(
        context, AnalogRecipe(numerator=(1,), denominator=(1, 1), scale_hz=1000, match_magnitude=False)
    )
    choose(view.choice, "Error")
    frequencies_hz = view.error.error.x
    warped = 8000 / np.pi * np.tan(np.pi * frequencies_hz / 8000)
    expected = 10 * np.log10((1 + (frequencies_hz / 1000) ** 2) / (1 + (warped / 1000) ** 2))
    assert view.error.isVisible() and view.error.error.y == pytest.approx(expected, abs=1e-6)


def test_every_kind_can_be_shown(context, show):
    views = [show(AnalogView(context), 330, 260) for _ in range(4)] + [show(EquationsView(context))]
    for view, title in zip(views, ("Roots", "Warping", "Error"), strict=False):
        choose(view.choice, title)
    for kind in RECIPES.values():
        open_recipes(context, kind.make_example(8000))
        assert all(not view.grab().isNull() for view in views)
        assert "y(n) = " in views[-1].text.toPlainText()


def test_oscillators_follow_a_resonator_and_the_chosen_arithmetic(context, show, wait_until):
    open_recipes(context, Resonator(frequency_hz=61))
    view = show(OscillatorView(context), 660, 260)
    choose(view.length, "100,000")
    choose(view.arithmetic, "16-bit")
    wait_until(lambda: len(view.phase.curves[0].x) and view.phase.curves[0].x[-1] < 13)
    direct, recalibrated, circle = (curve.y[-1] for curve in view.phase.curves)
    assert view.frequency.text() == "61 Hz" and direct > 10 * max(recalibrated, circle)
    omega = 2 * np.pi * 61 / 8000
    coefficient = round(2**15 * np.cos(omega)) / 2**14
    assert view.recurrence.text().endswith(f"{coefficient:.12g}")
    choose(view.oscillator, "Direct, recalibrated")
    # The mistuning adds up to this phase error in the 1,000 samples between recalibrations.
    radians = 1000 * abs(np.arccos(coefficient / 2) - omega)
    assert np.abs(view.waveform.output.y - view.waveform.exact.y).max() == pytest.approx(
        0.5 * radians, rel=0.1
    )
    choose(view.oscillator, "Magic circle")
    assert "ε = 2 sin(ω/2) = 0.0479" in view.recurrence.text()
    type_into(view.frequency, "5k")
    assert view.status.property("role") == "bad" and "5 kHz" in view.status.text() and view.phase.is_dimmed


def test_listening_follows_the_controls_and_ends_with_the_tab(context, show, wait_until):
    open_recipes(context, Resonator(frequency_hz=440))
    view, engine = show(OscillatorView(context), 660, 260), context.engine
    click(view.listen)
    assert view.listen.isChecked() and (engine.source.frequency_hz, engine.filtered) == (440, False)
    choose(view.arithmetic, "8-bit")
    wait_until(lambda: engine.source.arithmetic == "q7")
    view.hide()
    assert engine.source is None and not view.listen.isChecked()


@pytest.mark.parametrize(
    ("frequency_hz", "rate_hz", "playback_hz"), [(1000, 8000, 1000), (5, 250, 440), (100e3, 2e6, 440)]
)
@pytest.mark.parametrize("is_magic_circle", [False, True])
def test_an_oscillator_plays_at_its_frequency_or_at_an_audible_one(
    frequency_hz, rate_hz, playback_hz, is_magic_circle
):
    voice = OscillatorSound(
        is_magic_circle=is_magic_circle,
        frequency_hz=frequency_hz,
        sample_rate_hz=rate_hz,
        arithmetic="f64",
        recalibrate_samples=None,
    ).open(48_000)
    expected = 0.1 * 2**0.5 * np.sin(2 * np.pi * playback_hz * np.arange(500) / voice.sample_rate_hz)
    np.testing.assert_allclose(voice.read(500), expected, atol=1e-9)
