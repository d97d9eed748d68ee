"""Cursors, typed limits, units and maximizing, driven by mouse and keyboard."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QLabel

from tests.workbench.gestures import LEFT, choose, click, drag, press, process_events, type_into
from workbench.plots.axis import FREQUENCY, LOG_FREQUENCY, Axis, FrequencyUnit
from workbench.plots.plot import Plot
from workbench.widgets.layout import Panel, make_splitter
from workbench.widgets.theme import ColorRole


def make_plot():
    """Two straight lines on a log axis: -20 and -10 dB per decade from 10 Hz."""
    plot = Plot(LOG_FREQUENCY, Axis("Gain", "dB"))
    plot.add_curve("Steep").set_data([10, 1e4], [0, -60])
    plot.add_curve("Gentle", ColorRole.SECOND).set_data([10, 1e4], [0, -30])
    plot.link.set_sample_rate(20_000)
    plot.set_default_range((10, 1e4), (-70, 0))
    return plot


@pytest.fixture
def plot(show):
    return show(make_plot(), 900, 320)


def read_table(plot):
    process_events()
    table = plot.cursor_table
    rows = [
        [item.text() if (item := table.item(r, c)) else "" for c in range(4)] for r in range(table.rowCount())
    ]
    return {row[0]: row[1:] for row in rows}


def open_axes(plot):
    click(plot.tools.axes)
    return QApplication.activePopupWidget()


def test_typed_cursors_read_every_curve_and_their_difference(plot):
    click(plot.tools.cursors)
    type_into(plot.cursor_table.fields[0], "100")
    type_into(plot.cursor_table.fields[1], "0.1 pi")
    assert plot.link.cursors == [100, 1000]
    assert read_table(plot) == {
        "Frequency": ["", "", "900 Hz"],
        "Steep": ["−20 dB", "−40 dB", "−20 dB"],
        "Gentle": ["−10 dB", "−20 dB", "−10 dB"],
    }
    type_into(plot.cursor_table.fields[1], "1 parsec")
    assert (plot.link.cursors, plot.cursor_table.fields[1].property("role")) == ([100, 1000], "invalid")
    click(plot.tools.cursors)
    assert plot.link.cursors == [None, None] and not plot.cursor_table.isVisible()


def test_a_click_pins_a_cursor_only_while_cursors_are_on_and_its_line_can_be_dragged(plot):
    click(plot.viewport(), plot.frame.to_point(100, -50).toPoint())
    assert not plot.link.has_cursors
    click(plot.tools.cursors)
    click(plot.viewport(), plot.frame.to_point(100, -50).toPoint())
    shift = Qt.KeyboardModifier.ShiftModifier
    QTest.mouseClick(plot.viewport(), LEFT, shift, plot.frame.to_point(2000, -50).toPoint())
    process_events()
    assert plot.link.cursors == pytest.approx([100, 2000], rel=0.03)
    drag(plot, plot.frame.to_point(plot.link.cursors[0], -50), plot.frame.to_point(30, -50))
    assert plot.link.cursors == pytest.approx([30, 2000], rel=0.03)
    assert plot.frame.x_range == pytest.approx((10, 1e4))


@pytest.mark.parametrize("width", [330, 900])
def test_no_control_or_note_covers_the_data_or_the_axes(show, width):
    plot = show(make_plot(), width, 320)
    plot.set_note("A note that is long enough to wrap in the narrower of the two plots.")
    plot.link.set_cursor(0, 100)
    plot.link.set_cursor(1, 1000)
    process_events()
    axes = [plot.plot_item.getAxis(side).geometry() for side in ("left", "bottom")]
    controls = [plot.tools.geometry().toRectF(), plot.cursor_table.geometry().toRectF()]
    for bounds in (*controls, plot.legend.geometry(), plot.note_item.sceneBoundingRect()):
        assert plot.rect().toRectF().contains(bounds)
        assert not any(bounds.intersects(area) for area in (plot.frame.area, *axes))


def test_typed_limits_apply_and_invalid_ones_are_explained(plot):
    popup = open_axes(plot)
    (left, right), (bottom, _) = popup.limits
    type_into(right, "0.25 fs")
    type_into(bottom, "-3 dB")
    assert (*plot.frame.x_range, *plot.frame.y_range) == pytest.approx((10, 5000, -3, 0))
    for text in ("0", "6k", "low"):
        type_into(left, text)
        assert popup.form.error_label.isVisible() and plot.frame.x_range == pytest.approx((10, 5000))
    popup.close()
    plot.set_default_range((1, 2), (1, 2))
    assert plot.frame.y_range == pytest.approx((-3, 0))


def test_units_change_the_display_but_not_the_values_in_view(plot):
    plot.zoom_to((100, 1000))
    plot.link.set_cursor(0, 100)
    popup = open_axes(plot)
    choose(popup.form.controls["frequency_unit"][0], "ω / π")
    choose(popup.form.controls["gain_unit"][0], "Linear")
    assert plot.frame.x_range == pytest.approx((100, 1000))
    assert [field.text() for field in popup.limits[0]] == ["0.01π", "0.1π"]
    assert (*plot.view.ranges[0], *plot.view.ranges[1]) == pytest.approx((-2, -1, 0, 1))
    assert (read_table(plot)["Steep"][0], plot.cursor_table.fields[0].text()) == ("0.1", "0.01π")
    # A bare number is in the display unit.
    type_into(popup.limits[0][1], "0.5")
    assert plot.frame.x_range[1] == pytest.approx(5000)
    popup.close()
    labels = [plot.plot_item.getAxis(side).label.toPlainText() for side in ("bottom", "left")]
    assert labels == ["Frequency (× π rad/sample)", "Gain (linear)"]


@pytest.mark.parametrize("unit", FrequencyUnit)
def test_a_formatted_value_parses_back(unit, themed):
    for axis in (FREQUENCY.with_frequency_unit(unit, 44_100), Axis("Time", "s"), Axis("Phase", "°")):
        for value in np.geomspace(1e-7, 1e7, 29):
            assert axis.parse(axis.format(value, 9)) == pytest.approx(value, rel=1e-8)


def test_maximize_hides_the_other_panes_until_escape(show):
    plot, neighbour, already_hidden, below = make_plot(), make_plot(), QLabel(), QLabel()
    row = make_splitter(Qt.Orientation.Horizontal, (Panel(plot), 1), (neighbour, 2), (already_hidden, 1))
    already_hidden.hide()
    window = show(make_splitter(Qt.Orientation.Vertical, (row, 1), (below, 1)), 900, 600)
    size = plot.size()
    click(plot.tools.maximize)
    assert plot.width() > window.width() - 20 and plot.height() > window.height() - 20
    press(plot, "Escape")
    assert (plot.size(), neighbour.isVisible(), already_hidden.isVisible()) == (size, True, False)


def test_maximize_hides_an_adjacent_panel_without_a_splitter(show):
    plot, neighbour, controls = make_plot(), make_plot(), Panel(QLabel())
    window = show(Panel(controls, Panel(plot), Panel(neighbour)))
    click(plot.tools.maximize)
    assert (neighbour.isVisibleTo(window), controls.isVisible()) == (False, True)


def test_the_legend_wraps_so_that_every_name_is_listed(show):
    plot = Plot(FREQUENCY, Axis("Gain", "dB"))
    names = [f"<b>Snapshot</b> {index}" for index in range(8)]
    for name in names:
        plot.add_curve(name).set_data([0, 1], [0, 1])
    show(plot, 600, 320)
    assert [label.item.toPlainText().replace("\xa0", " ").strip() for _, label in plot.legend.items] == names
    assert plot.legend.geometry().right() <= plot.width()
    assert plot.legend.geometry().bottom() <= plot.frame.area.top()
