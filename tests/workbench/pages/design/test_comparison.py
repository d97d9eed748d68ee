"""Snapshots, through real clicks and keys in the main window."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QApplication, QLineEdit
from scipy import signal

from dspcore import Design, OrderRecipe, Target, load_design, save_design
from dspcore.design.design import Snapshot
from tests.workbench.gestures import click, find_button, press, process_events, type_into
from workbench.dialogs.export_dialog import ExportDialog
from workbench.pages.design.comparison.families_dialog import FamiliesDialog
from workbench.plots.axis import FrequencyUnit

TRACED_VIEWS = {"Magnitude", "Poles and zeros", "Phase", "Group delay", "Phase delay", "Impulse", "Step"}


@pytest.fixture
def page(window):
    page = window.pages.get_page("Design")
    tabs = page.lower_panel.tabs
    click(tabs, tabs.tabRect(1).center())
    return page


@pytest.fixture
def document(window):
    return window.context.document


def make_butterworth(rate_hz, cutoff_hz=1000):
    recipe = OrderRecipe(family="butterworth", band="lowpass", order=4, cutoff_hz=cutoff_hz)
    return Design.of(recipe, sample_rate_hz=rate_hz)


def get_curves(plot):
    return {curve.name: curve for curve in plot.legend_curves}


def list_names(document):
    return [snapshot.name for snapshot in document.design.snapshots]


def click_name(table, row_index):
    click(table.viewport(), table.visualItemRect(table.item(row_index, 0)).center() + QPoint(20, 0))


def test_the_four_families_at_order_4_are_in_every_plot_and_the_table(page, document, modal, wait_until):
    modal.timer.stop()
    click(page.comparison.families_button)
    dialog = page.window().findChild(FamiliesDialog)
    type_into(dialog.order, "4", enter=False)
    type_into(dialog.cutoff.fields[0], "1.2 pi")
    assert dialog.form.error_label.isVisible() and not document.design.snapshots
    type_into(dialog.cutoff.fields[0], "0.2 pi")
    names = [f"{family}, N=4" for family in ("Butterworth", "Chebyshev I", "Chebyshev II", "Elliptic")]
    assert list_names(document) == names
    for panel in page.panels.values():
        for title in sorted(TRACED_VIEWS.intersection(panel.titles)):
            plot = panel.show_view(title)
            wait_until(lambda plot=plot: sorted(get_curves(plot)) == names)
            curves = get_curves(plot).values()
            assert len({getattr(curve, "shape", curve.stroke) for curve in curves}) == 4
    curve = get_curves(page.magnitude)["Chebyshev I, N=4"]
    _, response = signal.sosfreqz(signal.cheby1(4, 1, 4800, fs=48000, output="sos"), curve.x, fs=48000)
    assert 10 ** (curve.y / 20) == pytest.approx(abs(response), abs=1e-9)
    table = page.comparison.table
    wait_until(lambda: table.item(4, 1).text() == "4")
    assert [table.item(4, column).text() for column in (2, 3)] == ["1 dB", "60.0 dB"]
    document.undo()
    assert (list_names(document), document.design.filter.order) == ([], 6)


def test_a_snapshot_is_taken_renamed_hidden_restored_and_deleted(page, document, window):
    original, table = document.design, page.comparison.table
    page.recipes.prototype.mask_rows.ripple.setFocus()
    press(window, "Ctrl+K")
    type_into(page.recipes.prototype.mask_rows.attenuation, "30")
    click(page.snapshot)
    assert list_names(document) == ["Elliptic lowpass, order 6", "Elliptic lowpass, order 4"]

    for name in ("<b>Steep", "Elliptic lowpass, order 4", " "):
        click_name(table, 1)
        press(table, "F2")
        type_into(table.focusWidget() or table.findChild(QLineEdit), name)
        assert list_names(document)[0] == table.item(1, 0).text() == "<b>Steep"
    assert page.comparison.banner.isVisible()
    assert "<b>Steep" in get_curves(page.magnitude)
    table.setFocus()
    press(table, "Space")
    assert "<b>Steep" not in get_curves(page.magnitude)

    click(page.comparison.restore_button)
    assert document.design == original and len(document.design.snapshots) == 2
    table.setFocus()
    press(table, "Del")
    assert list_names(document) == ["Elliptic lowpass, order 4"] and len(document.design.chain) == 1
    press(window, "Ctrl+Z")
    assert list_names(document)[0] == "<b>Steep"


def test_snapshots_are_unsaved_work_and_survive_a_replaced_chain(page, document, window, modal, tmp_path):
    click(page.comparison.take_button)
    assert document.is_modified
    document.edits.apply_change("Replace", lambda _: make_butterworth(8000))
    snapshots = document.design.snapshots
    assert len(snapshots) == 1
    modal.expect("Save", path := tmp_path / "compared.dspw")
    press(window, "Ctrl+N")
    assert (load_design(path).snapshots, document.design.snapshots) == (snapshots, ())
    window.files.open_path(path)
    process_events()
    assert snapshots[0].name in get_curves(page.magnitude)


def test_a_file_at_another_rate_is_drawn_at_its_own_rate(page, document, modal, tmp_path, wait_until):
    save_design(make_butterworth(96_000, 12_000), path := tmp_path / "fast.dspw")
    modal.expect(path)
    click(page.comparison.open_button)
    sos = signal.butter(4, 12_000, fs=96_000, output="sos")
    curve = get_curves(page.magnitude)["fast"]
    assert (curve.read_value(12_000), curve.x[-1]) == pytest.approx((-3.01, 48_000), abs=0.02)

    page.state.frequency_link.set_frequency_unit(list(FrequencyUnit)[1])
    page.state.set_delay_in_seconds(True)
    delay, step = page.panels["phase"].show_view("Group delay"), page.panels["time"].show_view("Step")
    wait_until(lambda: "fast" in get_curves(step))
    # An eighth of its own rate is drawn at an eighth of the design's.
    assert get_curves(page.magnitude)["fast"].read_value(6000) == pytest.approx(-3.01, abs=0.02)
    delay_samples = signal.group_delay(signal.sos2tf(sos), [1e-3])[1][0]
    assert get_curves(delay)["fast"].y[0] == pytest.approx(delay_samples / 96_000, rel=1e-3)
    curve = get_curves(step)["fast"]
    assert curve.read_value(5 / 96_000) == pytest.approx(signal.sosfilt(sos, np.ones(6))[-1], abs=0.05)


def test_the_step_plot_shows_the_slowest_snapshot_settle(page, document, wait_until):
    slow = Snapshot("Slow", make_butterworth(48_000, 20))
    document.open(make_butterworth(48_000, 5000).with_snapshots([slow]))
    step = page.panels["time"].show_view("Step")
    wait_until(lambda: "Slow" in get_curves(step))
    assert get_curves(step)["Slow"].read_value(0.98 * step.frame.x_range[1]) == pytest.approx(1, abs=0.01)


def test_a_quantized_snapshot_keeps_its_own_phase(page, document):
    highpass = OrderRecipe(family="butterworth", band="highpass", order=12, cutoff_hz=8000)
    quantized = Design.of(highpass, sample_rate_hz=48_000, target=Target(arithmetic="q31"))
    document.open(make_butterworth(48_000).with_snapshots([Snapshot("Q31", quantized)]))
    process_events()
    curve = get_curves(page.panels["phase"].show_view("Phase"))["Q31"]
    expected = np.degrees(quantized.filter.phase_radians([15_000])[0])
    assert curve.read_value(15_000) == pytest.approx(expected, abs=1)


def test_the_report_button_opens_the_report_with_the_snapshots(page, modal, window, wait_until):
    modal.timer.stop()
    click(page.comparison.take_button)
    click(find_button(page, "Report…"))
    dialog = window.findChild(ExportDialog)
    wait_until(dialog.copy_button.isEnabled)
    click(dialog.copy_button)
    assert "<td>Elliptic lowpass, order 6</td>" in QApplication.clipboard().text()
    dialog.reject()
