"""New, open, save, drag and drop, and crash recovery."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QComboBox, QTabBar

from dspcore.formats.design_file import load_design, save_design
from dspcore.realization import judge
from tests.workbench.gestures import (
    click,
    find_button,
    find_submenu,
    get_error_message,
    press,
    process_events,
    type_into,
)
from workbench.model.document import make_default_design
from workbench.model.settings import get_settings_directory, open_settings
from workbench.window.examples import EXAMPLES, format_title, list_entries, read_note


@pytest.fixture
def edited(window):
    type_into(window.pages.get_page("Design").recipes.prototype.mask_rows.attenuation, "72")
    return window.context.document


def find_menu_action(window, *titles):
    owner = window.menuBar()
    for title in titles:
        action = next(a for a in owner.actions() if a.text().replace("&", "").startswith(title))
        if owner := find_submenu(owner, action):
            owner.aboutToShow.emit()
    return action


def drop(window, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    event_arguments = (
        Qt.DropAction.CopyAction,
        data,
        Qt.MouseButton.LeftButton,
        Qt.KeyboardModifier.NoModifier,
    )
    QApplication.sendEvent(window, QDragEnterEvent(window.rect().center(), *event_arguments))
    QApplication.sendEvent(window, QDropEvent(QPointF(window.rect().center()), *event_arguments))
    process_events()


def test_save_new_and_open_recent(window, edited, modal, tmp_path):
    # Windows allows no < or > in a file's name.
    design, name = edited.design, "R&D b" if sys.platform == "win32" else "R&D <b>"
    assert window.isWindowModified()
    modal.expect(tmp_path / name)
    press(window, "Ctrl+S")
    assert load_design(tmp_path / f"{name}.dspw") == design
    assert not window.isWindowModified()
    press(window, "Ctrl+N")
    assert edited.design == make_default_design()
    find_menu_action(window, "File", "Open recent", name.replace("&", "")).trigger()
    assert (edited.design, edited.name) == (design, name)


def test_unsaved_edits_are_not_discarded_without_a_prompt(window, edited, modal, tmp_path):
    design = edited.design
    modal.expect("Cancel", "Cancel", "Save", "Cancel")
    press(window, "Ctrl+N")
    window.close()
    window.close()
    assert (edited.design, window.isVisible()) == (design, True)
    modal.expect("Save", tmp_path / "kept.dspw")
    window.close()
    assert (load_design(tmp_path / "kept.dspw"), window.isVisible()) == (design, False)


def test_a_value_still_being_typed_is_saved(window, modal, tmp_path):
    type_into(window.pages.get_page("Design").recipes.prototype.mask_rows.attenuation, "66", enter=False)
    window.context.document.path = tmp_path / "typed.dspw"
    press(window, "Ctrl+S")
    assert load_design(tmp_path / "typed.dspw").chain[0].recipe.mask.attenuation_db == 66


def test_a_failed_save_shows_the_error_and_offers_another_path(window, edited, modal, tmp_path):
    edited.path = tmp_path / "unplugged" / "design.dspw"
    expected = get_error_message(save_design, edited.design, edited.path)
    modal.expect("Save as…", tmp_path / "elsewhere.dspw")
    press(window, "Ctrl+S")
    assert modal.texts[0].startswith(expected)
    assert load_design(tmp_path / "elsewhere.dspw") == edited.design


def test_a_damaged_file_is_explained_and_changes_nothing(window, edited, modal, tmp_path):
    design = edited.design
    (tmp_path / "cut.dspw").write_text('{"format": "dsp-')
    modal.expect(tmp_path / "cut.dspw", "OK")
    press(window, "Ctrl+O")
    assert modal.texts[-1] == get_error_message(load_design, tmp_path / "cut.dspw")
    assert edited.design == design


def test_examples_open_as_untitled_copies(window):
    paths = sorted(EXAMPLES.rglob("*.dspw"))
    assert len(paths) > 10
    for path in paths:
        titles = [format_title(Path(part)).replace("&", "") for part in path.relative_to(EXAMPLES).parts]
        find_menu_action(window, "File", "Open example", *titles).trigger()
        process_events()
        document = window.context.document
        assert (document.design, document.path) == (load_design(path), None), path
        assert judge(document.design, simulate=False).meets_spec != any(
            word in path.stem.lower() for word in ("unstable", "miss", "spoil")
        )
        note, page = read_note(path), window.pages.get_page("Design")
        visible_titles = {tabs.tabText(tabs.currentIndex()) for tabs in window.findChildren(QTabBar)}
        visible_titles |= {
            choice.currentText() for choice in page.findChildren(QComboBox) if choice.isVisible()
        }
        visible_titles |= {"Passband"} if page.passband.isChecked() else set()
        if "Signal" in visible_titles:
            visible_titles.add(window.pages.current.session.clip.name)
        assert set(note.views) <= {*visible_titles, "Log", "Linear"}
        assert ("Diagram" in visible_titles) == ("Diagram" in note.views), (
            "a tab is left from the last example"
        )
        assert window.example_notice.isVisible() and window.example_notice.label.text() == note.text != ""
        assert page.log.isChecked() == ("Linear" not in note.views)
        assert window.example_notice.y() > window.pages.geometry().bottom()
        assert (window.width(), window.height()) == (1280, 720)


def test_example_navigation_prompts_before_discarding_an_edit(window, modal):
    first, second, *_ = list_entries(list_entries(EXAMPLES)[-1])
    document, notice = window.context.document, window.example_notice
    window.files.open_example(first)
    assert not find_button(notice, "Previous").isEnabled()
    click(find_button(notice, "Next"))
    assert document.name == format_title(second)
    document.edits.set_sample_rate(lambda: 44_100)
    modal.expect("Cancel", "Don't save")
    click(find_button(notice, "Previous"))
    assert document.name == format_title(second) and notice.isVisible()
    click(find_button(notice, "Previous"))
    assert document.name == format_title(first)
    for number in "234":
        press(window, f"Ctrl+{number}")
        assert notice.isVisible() and (window.width(), window.height()) == (1280, 720)
    press(window, "Ctrl+N")
    assert not notice.isVisible()


def test_examples_are_in_the_order_of_their_numbers(tmp_path):
    names = ["02 Zeta", "10 Alpha", "1.2 Poles.dspw", "1.10 Zeros.dspw", "Echo.dspw"]
    for name in (*names, "Echo.txt"):
        (tmp_path / name).touch() if "." in name else (tmp_path / name).mkdir()
    titles = [format_title(path) for path in list_entries(tmp_path)]
    assert titles == ["Zeta", "Alpha", "1.2 Poles", "1.10 Zeros", "Echo"]


def test_new_after_an_import_is_not_marked_as_modified(window, modal):
    window.files.open_design(make_default_design(), name="Pasted", unsaved=True)
    modal.expect("Don't save")
    press(window, "Ctrl+N")
    assert (window.context.document.name, window.isWindowModified()) == ("Untitled", False)


def test_dropped_files_are_dispatched_by_kind(window, tmp_path):
    other = make_default_design().with_sample_rate(8000)
    save_design(other, tmp_path / "other.dspw")
    drop(window, tmp_path / "other.dspw")
    assert window.context.document.design == other

    soundfile.write(tmp_path / "voice.wav", np.zeros(8000), 8000)
    drop(window, tmp_path / "voice.wav")
    assert (window.pages.current_title, window.context.engine.source.path) == (
        "Design",
        tmp_path / "voice.wav",
    )

    (tmp_path / "log.csv").write_text("time,volts\n" + "".join(f"{n / 8000},{n % 7}\n" for n in range(500)))
    drop(window, tmp_path / "log.csv")
    assert window.pages.current_title == "Signal"


def test_a_dropped_response_is_offered_for_matching(window, modal, tmp_path):
    rows = "".join(f"{20 * 2**octave},{octave % 3}\n" for octave in range(10))
    (tmp_path / "room.csv").write_text(f"Frequency (Hz),Level (dB)\n{rows}")
    modal.expect("Cancel")
    drop(window, tmp_path / "room.csv")
    assert modal.texts == ["Match a curve"]
    assert open_settings().value("files/folder") == str(tmp_path), "its export would go elsewhere"


def test_a_dropped_directory_opens_the_batch_dialog(window, modal, tmp_path):
    (directory := tmp_path / "recordings").mkdir()
    modal.expect("OK")
    drop(window, directory)
    soundfile.write(directory / "one.wav", np.zeros(100), 48_000)
    modal.expect("Close")
    drop(window, directory)
    assert modal.texts[0].startswith(f"{directory}: ") and modal.texts[1] == "Batch"


KILLED_WITH_EDITS = """
import os, pathlib, sys
from PySide6.QtCore import QCoreApplication, QTimer
from workbench.model.document import Document
from workbench.model.recovery import Recovery
application, document = QCoreApplication(), Document()
recovery = Recovery(document, application)
document.save(pathlib.Path(sys.argv[1]))
document.edits.set_sample_rate(lambda: 22_050)

def die_while_saving():
    if list(pathlib.Path(os.environ["DSP_WORKBENCH_HOME"]).glob("recovery/*/design.dspw")):
        os.fsync = lambda _: os._exit(9)
        document.save(document.path)

timer = QTimer(interval=20, timeout=die_while_saving)
timer.start()
application.exec()
"""


def test_a_kill_during_a_save_leaves_the_file_intact_and_recovers_the_edits(themed, tmp_path, request):
    path = tmp_path / "work.dspw"
    assert subprocess.run([sys.executable, "-c", KILLED_WITH_EDITS, path], timeout=120).returncode == 9
    assert load_design(path) == make_default_design()
    window = request.getfixturevalue("window")
    assert "“work”" in window.recovery_notice.label.text()
    click(find_button(window.recovery_notice, "Restore"))
    document = window.context.document
    assert (document.design.sample_rate_hz, document.path, document.is_modified) == (22_050, path, True)
    press(window, "Ctrl+S")
    window.close()
    assert not list(get_settings_directory().glob("recovery/*"))


def test_a_running_windows_edits_are_not_offered_to_another(window, edited):
    window.recovery.save_now()
    assert type(window.recovery)(edited, window).find_recovered() is None
