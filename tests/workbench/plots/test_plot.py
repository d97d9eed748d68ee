import numpy as np
import pytest
from PySide6.QtCore import QEvent, QPointF
from PySide6.QtGui import QContextMenuEvent, QImage
from PySide6.QtWidgets import QApplication, QMenu

from tests.workbench.gestures import click, drag, press, process_events, scroll_wheel
from workbench.plots.axis import FREQUENCY, LOG_FREQUENCY, Axis
from workbench.plots.curve import Stroke
from workbench.plots.plot import Drag, Plot
from workbench.widgets.theme import ColorRole


@pytest.fixture
def plot(show):
    plot = Plot(LOG_FREQUENCY, Axis("Gain", "dB"))
    plot.add_curve("=1+1").set_data([10, 1000, 1e5], [-20, -20, -20])
    plot.set_default_range((10, 1e5), (-40, 0))
    return show(plot, 600, 300)


def test_the_wheel_zooms_about_the_pointer_and_a_scale_zooms_its_axis_alone(plot):
    point = plot.frame.to_point(100, -10)
    scroll_wheel(plot, point, 3)
    assert plot.frame.to_values(point) == pytest.approx((100, -10), rel=1e-2)
    assert np.ptp(plot.frame.y_range) == pytest.approx(40 * 0.8**3)
    press(plot, "Home")
    scroll_wheel(plot, QPointF(5, point.y()), 1)
    assert (*plot.frame.x_range, np.ptp(plot.frame.y_range)) == pytest.approx((10, 1e5, 32))


def test_a_panned_plot_ignores_a_new_default_range(plot):
    drag(plot, plot.frame.to_point(1000, -20), plot.frame.to_point(100, -20), steps=1)
    assert plot.frame.x_range == pytest.approx((100, 1e6), rel=0.05)
    plot.set_default_range((1, 10))
    assert plot.frame.x_range[1] > 1e5
    press(plot, "Home")
    assert plot.frame.x_range == pytest.approx((1, 10))


@pytest.mark.parametrize("notches", [-50, 50])
def test_extreme_zoom_keeps_finite_ranges(plot, notches):
    for _ in range(40):
        scroll_wheel(plot, plot.frame.area.center(), notches)
        plot.viewport().repaint()
    assert np.isfinite(plot.frame.x_view).all()
    assert np.ptp(plot.frame.y_view) > 0


def measure_colored_fraction(plot, gain_db):
    """Return the fraction of pixels along the line at `gain_db` that a curve has coloured."""
    process_events()
    image, frame = plot.grab().toImage(), plot.frame
    y = round(frame.to_point(100, gain_db).y())
    columns = range(round(frame.area.left()) + 2, round(frame.area.right()) - 2)
    return np.mean([max(image.pixelColor(x, y + dy).hsvSaturation() for dy in (-1, 0)) > 60 for x in columns])


def test_a_click_in_the_legend_hides_a_curve_and_the_one_left_is_not_dashed(plot):
    plot.add_curve("Other", ColorRole.SECOND, Stroke.DASHED).set_data([10, 1e5], [-33, -33])
    assert (measure_colored_fraction(plot, -20), measure_colored_fraction(plot, -33)) == pytest.approx(
        (1, 0.65), abs=0.15
    )
    points = (QPointF(x, 8) for x in range(plot.width()))
    entry = next(point for point in points if plot.find_legend_entry(point) is plot.curves[0]).toPoint()
    click(plot.viewport(), entry)
    assert (measure_colored_fraction(plot, -20), measure_colored_fraction(plot, -33)) == (0, 1)
    QApplication.sendEvent(plot, QContextMenuEvent(QContextMenuEvent.Reason.Keyboard, entry, entry))
    menu = QApplication.activePopupWidget()
    entries = menu.findChild(QMenu).actions()
    assert [(action.text(), action.isChecked()) for action in entries] == [("=1+1", False), ("Other", True)]
    entries[0].trigger()
    menu.close()
    assert measure_colored_fraction(plot, -20) == 1


def test_axes_are_held_from_a_drag_until_the_pointer_leaves(plot):
    plot.find_drag = lambda point: Drag(
        lambda x, y: plot.set_default_range(y=(-90, 0)), lambda: plot.set_default_range(y=(-80, 0))
    )
    drag(plot, plot.frame.to_point(100, -10), plot.frame.to_point(100, -30))
    assert plot.frame.y_range == (-40, 0)
    QApplication.sendEvent(plot, QEvent(QEvent.Type.Leave))
    assert plot.frame.y_range == (-80, 0)


def test_a_locked_aspect_keeps_one_scale_and_limits_stop_a_pan(plot):
    plot.view.limit_x(1, 5, 0.5)
    plot.zoom_by(0.01)
    plot.pan_by(100, 0)
    assert plot.frame.x_view == pytest.approx((4.5, 5))
    square = Plot(Axis("x"), Axis("y"))
    square.view.lock_aspect()
    square.set_default_range((-1, 1), (-1, 1))
    square.zoom_by(0.5, axes=(True, False))
    corner = square.frame.to_point(0.1, -0.1) - square.frame.to_point(0, 0)
    assert corner.x() == pytest.approx(corner.y())


@pytest.mark.parametrize(
    ("axis", "limits", "expected"),
    [
        (LOG_FREQUENCY, (10, 20_000), ["10", "100", "1k", "10k"]),
        (LOG_FREQUENCY, (999.95, 1000.25), ["1k", "1.0001k", "1.0002k"]),
        (FREQUENCY, (0, 24_000), ["0", "10k", "20k"]),
        (Axis("Phase", "°"), (-400, 10), ["−360", "−180", "0"]),
    ],
)
def test_tick_labels(show, axis, limits, expected):
    plot = show(Plot(axis, Axis("y")))
    plot.set_default_range(limits)
    item = plot.plot_item.getAxis("bottom")
    # Wide enough for about four labels.
    plot.resize(plot.width() - round(item.width()) + plot.fontMetrics().horizontalAdvance("0" * 30), 300)
    process_events()
    (low, high), _ = plot.view.ranges
    step, values = item.tickValues(low, high, item.width())[0]
    labels = item.tickStrings([value for value in values if low <= value <= high], 1, step)
    assert set(expected) <= set(labels) and len(labels) <= 5


@pytest.mark.parametrize("pointer", [None, QPointF(300, 150)])
def test_the_screen_follows_new_data_in_the_legend_and_the_readout_too(plot, pointer):
    plot.pointer, second = pointer, plot.add_curve("Second", ColorRole.SECOND)
    for levels in ([-5, -30], [-10, -12], []):
        second.set_data([10, 1e5][: len(levels)], levels)
        process_events()
        process_events()
        on_screen = plot.screen().grabWindow(plot.winId()).toImage()
        assert on_screen.convertToFormat(QImage.Format.Format_RGB32) == plot.grab().toImage()
