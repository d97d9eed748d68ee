"""A design with channels in the window."""

from contextlib import closing

import numpy as np
import pytest
import yaml
from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QApplication, QScrollArea

from dspcore import Design, Member, Target
from dspcore.design.design import Snapshot
from dspcore.special import Delay, Gain, Peak
from workbench.audio.playback_plan import plan_playback
from workbench.audio.server.live_filter import LiveFilter
from workbench.audio.taps import SharedMemory, Tap
from workbench.dialogs.export_dialog import ExportDialog
from workbench.pages.design.matching.dialog import MatchDialog

LEFT, RIGHT = Peak(frequency_hz=200, gain_db=6), Peak(frequency_hz=3000, gain_db=-6)
STEREO = Design(
    sample_rate_hz=48_000,
    chain=[
        Member(Gain(gain_db=-6)),
        Member(LEFT, channels="L"),
        Member(RIGHT, channels="R"),
        Member(Delay(samples=3), channels="R"),
    ],
)


def choose(qtbot, choice, title):
    qtbot.keyClicks(choice, title[0])
    assert choice.currentText() == title


def test_views_follow_the_channel_of_the_selection(window, context, qtbot):
    document, page = context.document, window.pages.current
    design = STEREO.with_target(Target(arithmetic="q31"))
    document.open(design.with_snapshots([Snapshot("Before", STEREO)]))
    table = page.recipes.chain.table
    QApplication.processEvents()
    qtbot.mouseClick(
        table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualItemRect(table.item(2, 1)).center()
    )
    assert document.channel == "R"
    assert page.state.chain_traces[0].filter == STEREO.for_channel("R").filter
    assert STEREO.for_channel("L").filter in [trace.filter for trace in page.state.comparisons]
    for panel in (*page.panels.values(), page.realization.views):
        for title in panel.titles:
            panel.show_view(title)
            QApplication.processEvents()
    page.show_views(["Compare"])
    choose(qtbot, page.channel, "Left")
    assert (document.channel, document.recipe) == ("L", LEFT)
    assert [item.member for item in page.magnitude.get_handles()] == [1]
    menu = page.recipes.chain.channels.menu()
    menu.aboutToShow.emit()
    menu.actions()[0].trigger()
    assert document.design.chain[1] == Member(LEFT)


@pytest.mark.parametrize("channels", [(), "LFE,RL"])
def test_the_left_column_fits_its_panel(window, context, wait_until, channels):
    context.document.open(STEREO.with_chain((Member(LEFT, channels=channels), *STEREO.chain)))
    column = window.pages.current.recipes
    wait_until(lambda: column.chain.table.rowCount() == 5)
    QApplication.processEvents()
    area = column.findChild(QScrollArea)
    assert area.widget().minimumSizeHint().width() <= area.viewport().width()


def test_a_mono_signal_gets_the_shown_channel(window, context):
    context.document.open(STEREO)
    session = window.pages.show_page("Signal").session
    for name in "RL":
        context.document.select_channel(name)
        QApplication.processEvents()
        assert session.lacks_channels and session.design == STEREO.for_channel(name)


def test_two_measurements_are_corrected_and_exported(context, show, qtbot, wait_until, tmp_path):
    frequencies_hz = np.geomspace(20, 20_000, 100)
    for title, centre_hz in (("Left", 200), ("Right", 2000)):
        gains_db = 85 + 6 * np.exp(-2 * np.log2(frequencies_hz / centre_hz) ** 2)
        np.savetxt(tmp_path / "curve.txt", np.column_stack([frequencies_hz, gains_db]))
        dialog = show(MatchDialog(context, starts_new_chain=title == "Left"))
        dialog.form.bands.set_value(1)
        dialog.open_curve(tmp_path / "curve.txt")
        if title == "Left":
            choose(qtbot, dialog.form.channel, title)
        wait_until(dialog.use.isEnabled)
        dialog.use.click()
        wait_until(lambda: not context.document.edits.is_designing)
    verdict = context.document.evaluation.verdict
    assert verdict.meets_spec and [len(part.spec_checks) for _, part in verdict.channels] == [1, 1]
    dialog = show(ExportDialog(context))
    dialog.formats.select_format("camilladsp")
    wait_until(dialog.save_button.isEnabled)
    assert [step["channels"] for step in yaml.safe_load(dialog.preview.toPlainText())["pipeline"]] == [
        [0],
        [1],
    ]
    dialog.formats.select_format("minidsp")
    wait_until(lambda: not dialog.is_busy)
    assert not dialog.save_button.isEnabled()
    choose(qtbot, dialog.channel, "Right")
    wait_until(dialog.save_button.isEnabled)


def test_the_audio_menu_matches_the_level(window, context):
    (action,) = [action for action in window.findChildren(QAction) if "Level in Bypass" in action.text()]
    action.trigger()
    assert context.engine.matches_level


def play(plan, block, *, bypassed):
    with closing(SharedMemory()) as memory:
        return LiveFilter(plan, memory.rings[Tap.BEFORE], memory.rings[Tap.AFTER], bypassed).process(block)


def test_each_channel_is_played_through_its_own_filters(rng):
    block = rng.uniform(-0.1, 0.1, (500, 2))
    output = play(plan_playback(STEREO), block, bypassed=False)
    for index, name in enumerate("LR"):
        assert output[:, index] == pytest.approx(STEREO.for_channel(name).filter.apply(block[:, index]))


@pytest.mark.parametrize(("matches_level", "expected_db"), [(False, 0), (True, -9)])
def test_bypass_can_have_the_level_of_the_filter(rng, matches_level, expected_db):
    block = rng.uniform(-0.1, 0.1, (500, 2))
    plan = plan_playback(Design.of(Gain(gain_db=-9), sample_rate_hz=48_000), matches_level=matches_level)
    assert play(plan, block, bypassed=True) == pytest.approx(block * 10 ** (expected_db / 20))
