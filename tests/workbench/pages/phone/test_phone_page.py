import csv

import numpy as np
import pytest
import soundfile
from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from scipy import signal

from dspcore.design.design import Design
from dspcore.dtmf import decode_dtmf_file
from dspcore.dtmf.keys import TONES_HZ
from dspcore.dtmf.readings import Criterion
from dspcore.special.equalizers import Peak
from tests.dspcore.dtmf.tones import KEYS, make_number, make_silence
from tests.loopback import retry_on_stall
from tests.workbench.gestures import LEFT, click, find_button, get_error_message, type_into
from tests.workbench.pages.figures import export_figure
from workbench.pages.phone.controller import ReceiverInput
from workbench.pages.phone.page import PhonePage


@pytest.fixture
def page(context, show, wait_until):
    page = show(PhonePage(context))
    wait_until(lambda: page.monitor.is_ready)
    return page


def get_digits(page):
    return page.display.number.text()


def set_slider(slider, value):
    while slider.value() != value:
        QTest.keyClick(slider, Qt.Key.Key_Right if slider.value() < value else Qt.Key.Key_Left)


def test_keys_sound_while_held_and_the_meters_measure_them(page, wait_until):
    QTest.mousePress(page.keypad.keys["6"], LEFT)
    wait_until(lambda: page.table.events and page.table.events[0].duration_s > 0.5)
    meters = page.meters
    assert get_digits(page) == "6" and meters.reading.pair == (1, 6)
    assert meters.reading.levels_dbm0[[1, 6]] == pytest.approx(-10, abs=0.2)
    # With the same key down, the live levels follow the sound.
    set_slider(page.form.twist, -9)
    wait_until(lambda: abs(meters.live.y[::3][6] + 19) < 0.2)
    QTest.mouseRelease(page.keypad.keys["6"], LEFT)
    wait_until(lambda: not len(meters.live.y))
    assert meters.reading.levels_dbm0[1] == pytest.approx(-10, abs=0.2)

    QTest.keyPress(QApplication.focusWidget(), "#")
    wait_until(lambda: get_digits(page) == "6#")
    assert page.controller.held_key == "#"
    QTest.keyRelease(QApplication.focusWidget(), "#")
    wait_until(lambda: page.controller.held_key is None)
    for key in (Qt.Key.Key_Right, Qt.Key.Key_Down, Qt.Key.Key_Space, "d"):
        QTest.keyClick(QApplication.focusWidget(), key)
    wait_until(lambda: get_digits(page) == "6#CD")
    click(page.display.copy)
    assert QApplication.clipboard().text() == "6#CD"
    QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Delete)
    wait_until(lambda: get_digits(page) == "")


def click_event(page, row):
    click(page.table.viewport(), page.table.visualRect(page.table.model().index(row, 1)).center())


def compute_leakage_dbm0(tones, rate_hz, block_samples):
    """The mean power of a Hann-windowed DFT at each keypad frequency, for (frequency, dBm0) pairs."""
    window, times_s = signal.get_window("hann", block_samples + 1)[1:], np.arange(block_samples) / rate_hz
    offsets_hz = np.subtract.outer(TONES_HZ, [hz for hz, _ in tones])
    gains = np.abs(np.exp(2j * np.pi * offsets_hz[..., None] * times_s) @ window) / window.sum()
    return 10 * np.log10(gains**2 @ [10 ** (level / 10) for _, level in tones])


def test_the_meters_hold_a_key_and_a_click_recalls_an_earlier_one(page, wait_until):
    meters = page.meters
    type_into(page.dialling.field, "1")
    wait_until(lambda: get_digits(page) == "1" and not page.controller.is_dialling)
    set_slider(page.form.twist, -24)
    type_into(page.dialling.field, "#")
    wait_until(lambda: len(page.table.events) == 2 and not page.controller.is_dialling)
    page.controller.stop()
    wait_until(lambda: not len(meters.live.y))
    # Only the tested pair is coloured and has limits: the weaker column is 4 dB under its own.
    assert meters.reading.event.key == "#" and len(meters.pair_bars.boxes) == 2
    assert meters.threshold.x[0] < 941 < meters.threshold.x[1] < 1209 and meters.threshold.y[0] == -53
    assert 1336 < meters.twist_limit.x[0] < 1477 < meters.twist_limit.x[1] < 1633
    assert meters.twist_limit.y[0] - meters.levels.y[6] == pytest.approx(4, abs=0.2)
    failed = [name for name, label in page.decision.checks.items() if label.property("role") == "warning"]
    assert failed == [Criterion.TWIST]

    click_event(page, 0)
    expected = compute_leakage_dbm0([(697, -10), (1209, -10)], 8000, 160)
    assert meters.levels.y[expected > -60] == pytest.approx(expected[expected > -60], abs=1)
    assert {label.property("role") for label in page.decision.checks.values()} == {"good"}
    # 2 cos(2 pi 697 / 8000) = 1.7077
    assert meters.tick_labels[0].split() == ["1.708", "697"] and "N = 160" in meters.note
    click(meters.tools.cursors)
    type_into(meters.cursor_table.fields[0], "1209")
    assert [value for _, value in meters.read_curves(meters.link.cursors[0])] == pytest.approx(
        [-10, -30], abs=0.2
    )


def test_a_files_event_has_the_levels_of_its_own_channel_and_rate(page, wait_until, tmp_path):
    keys = make_number("1D", 100, 100, rate=44_100)
    soundfile.write(tmp_path / "call.wav", np.c_[0 * keys, 0 * keys, keys], 44_100)
    page.open_file(tmp_path / "call.wav")
    wait_until(lambda: get_digits(page) == "1D")
    click_event(page, 1)
    wait_until(lambda: not page.controller.is_playing_file)
    expected = compute_leakage_dbm0([(941, -10), (1633, -10)], 8820, 176)
    assert page.meters.levels.y[expected > -60] == pytest.approx(expected[expected > -60], abs=1)
    assert "N = 176" in page.meters.note and page.meters.tick_labels[0].startswith("1.758")
    click(page.file.play)
    wait_until(lambda: page.table.currentIndex().row() == 1 and not page.controller.is_playing_file)


def test_the_meters_export_as_a_figure(page, wait_until, tmp_path, monkeypatch):
    type_into(page.dialling.field, "5")
    wait_until(lambda: get_digits(page) == "5" and not page.controller.is_dialling)
    svg, image = export_figure(page.meters.tools.export, tmp_path, monkeypatch)
    assert "1.708" in svg and "key 5" in svg and "N = 160" in svg
    # The bar of 770 Hz is green.
    colors = [image.pixelColor(x, image.height() // 2) for x in range(image.width() // 2)]
    assert sum(color.green() > color.red() + 40 for color in colors) > 30


def test_only_the_input_of_the_last_press_releases_the_key(page):
    page.controller.press("first input", "1")
    page.controller.press("second input", "2")
    page.controller.release("first input")
    assert page.controller.held_key == "2"
    page.controller.release("second input")
    assert page.controller.held_key is None


def test_line_impairments_cause_rejections_that_are_displayed(page, context, wait_until):
    def dial_and_get_event():
        page.display.clear.click()
        type_into(page.dialling.field, "5")
        wait_until(lambda: page.table.events and not (page.controller.is_dialling or len(page.meters.live.y)))
        click(page.form.reset)
        event = page.table.events[-1]
        assert event.key == "5" and (event.rejection or "accepted") in page.display.status.text()
        return event

    assert dial_and_get_event().accepted
    set_slider(page.form.error, 36)
    event = dial_and_get_event()
    assert not event.accepted and event.row_hz == pytest.approx(1.036 * 770, abs=1)
    set_slider(page.form.threshold, -20)
    set_slider(page.form.level, -25)
    event = dial_and_get_event()
    assert not event.accepted and event.row_dbm0 == pytest.approx(-25, abs=0.5)
    # The line is still up, and the key follows at once: it must wait for the filter to load.
    notch = Peak(frequency_hz=1336, gain_db=-26, q=3)
    context.document.edits.apply_change("Edit", lambda _: Design.of(notch, sample_rate_hz=8000))
    QTest.keyClick(page.form.filtered, Qt.Key.Key_Space)
    event = dial_and_get_event()
    assert not event.accepted and event.twist_db < -20


def test_an_undetected_key_is_reported_and_a_noisy_key_is_decoded(page, wait_until):
    set_slider(page.form.length, 10)
    type_into(page.dialling.field, "5")
    wait_until(lambda: "No key detected" in page.display.status.text())
    click(page.form.reset)
    set_slider(page.form.noise, 36)
    type_into(page.dialling.field, "5")
    wait_until(lambda: get_digits(page) == "5")
    wait_until(lambda: not page.controller.is_dialling and page.meters.live.y[::3].min() > -40)


@pytest.mark.parametrize(("scan_code", "virtual_key"), [(12, 0), (0, 20), (1, 20), (0, 0)])
def test_a_key_is_released_when_shift_is_released_first(page, wait_until, scan_code, virtual_key):
    """On macOS the scan code is 0 or 1, and the 3 key's virtual code is 20."""
    shift, none = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.NoModifier

    def send(kind, key, modifiers, text, codes=(scan_code, virtual_key)):
        QApplication.sendEvent(QApplication.focusWidget(), QKeyEvent(kind, key, modifiers, *codes, 0, text))

    send(QEvent.Type.KeyPress, Qt.Key.Key_NumberSign, shift, "#")
    send(QEvent.Type.KeyRelease, Qt.Key.Key_Shift, none, "", (0, 0))
    QTest.qWait(60)
    assert page.controller.held_key == "#"
    send(QEvent.Type.KeyRelease, Qt.Key.Key_3, none, "3")
    wait_until(lambda: page.controller.held_key is None)


def test_play_save_and_undo_act_on_the_number_and_the_line(page, modal, wait_until, tmp_path):
    assert not page.get_save_command().is_enabled
    type_into(page.dialling.field, "1-800-FLOWERS", enter=False)
    assert page.dialling.symbols.text().replace("\u200b", "") == "11 keys: 18003569377"
    page.get_play_command().toggle()
    wait_until(lambda: get_digits(page) == "18003569377" and not page.get_play_command().is_playing)
    set_slider(page.form.twist, -3)
    click(page.form.reset)
    page.get_undo_stack().undo()
    modal.expect(tmp_path / "flowers.wav")
    page.get_save_command().run()
    wait_until(lambda: "Saved" in page.banner.label.text())
    decoding = decode_dtmf_file(tmp_path / "flowers.wav")
    assert (decoding.digits, round(decoding.events[0].twist_db)) == ("18003569377", -3)
    page.get_undo_stack().undo()
    assert page.controller.line.dialler.twist_db == 0 and not page.get_undo_stack().canUndo()


@pytest.mark.parametrize("count", [10, 45, 70, 180])
def test_a_long_number_fits_without_scrolling(page, count):
    number = page.display.number
    page.display.set_digits((KEYS * 20)[:count])
    QApplication.processEvents()
    assert number.verticalScrollBar().maximum() == number.horizontalScrollBar().maximum() == 0
    assert number.viewport().rect().contains(number.cursorRect())


def test_keys_keep_their_shape_in_a_large_window(page, wait_until):
    page.resize(1908, 1000)
    key = page.keypad.keys["5"]
    wait_until(lambda: key.width() > 70 and 0.7 < key.height() / key.width() < 1.1)
    assert page.keypad.mapTo(page, QPoint()).y() < 100


def test_a_number_is_checked_stopped_and_saved(page, modal, wait_until, tmp_path):
    type_into(page.dialling.field, "12x")
    assert "'x'" in page.dialling.error_label.text() and page.context.engine.source is None
    type_into(page.dialling.field, "(1),,,,,,,,,,,,,,,,,,,,2")
    wait_until(lambda: get_digits(page) == "1")
    click(find_button(page, "Stop"))
    assert not page.controller.is_dialling and not page.dialling.error_label.isVisible()
    type_into(page.dialling.field, "+44 20-79", enter=False)
    modal.expect(tmp_path / "number")
    click(page.dialling.save)
    wait_until(lambda: "Saved number.wav" in page.banner.label.text())
    assert decode_dtmf_file(tmp_path / "number.wav").digits == "442079"


def test_a_file_is_marked_played_and_exported(page, modal, wait_until, tmp_path):
    keys = np.r_[make_number("12#", 300, 200, rate=44100), make_number("9", 21, 200, rate=44100)]
    soundfile.write(tmp_path / "call.flac", np.c_[keys, -keys], 44100)
    modal.expect(tmp_path / "call.flac")
    click(page.inputs[ReceiverInput.FILE])
    wait_until(lambda: get_digits(page) == "12#" and page.spectrogram.levels)
    assert "3 keys" in page.display.status.text() and "1 rejected" in page.display.status.text()
    levels = page.spectrogram.levels
    column = levels.db[round(0.25 / levels.seconds[1] * len(levels.db))]
    assert column[round(697 / levels.max_hz * (len(column) - 1))] == pytest.approx(-13.14, abs=1)

    click(page.spectrogram.viewport(), page.spectrogram.frame.to_point(0.75, 1000).toPoint())
    assert page.table.currentIndex().row() == 1
    assert page.context.engine.source.start_s == pytest.approx(0.57, abs=0.005)
    wait_until(lambda: page.meters.reading.event.key == "2")
    wait_until(lambda: not page.controller.is_playing_file)

    modal.expect(tmp_path / "events.csv")
    click(page.display.export)
    rows = list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))
    assert [row["key"] for row in rows] == ["1", "2", "#", "9"]
    assert [bool(row["rejection"]) for row in rows] == [False, False, False, True]
    assert float(rows[-1]["duration_s"]) < 0.025

    click(page.keypad.keys["7"])
    wait_until(lambda: get_digits(page) == "7")
    click(page.inputs[ReceiverInput.FILE])
    assert get_digits(page) == "12#"


def test_a_long_file_gains_detail_with_the_zoom_and_follows_the_threshold(page, wait_until, tmp_path):
    soundfile.write(
        tmp_path / "long.wav", np.r_[make_silence(200_000), make_number("8", levels=(-58, -58))], 8000
    )
    page.open_file(tmp_path / "long.wav")
    wait_until(lambda: page.spectrogram.title.endswith("long.wav") and page.spectrogram.levels)
    assert get_digits(page) == "" and page.spectrogram.levels.db.max() == pytest.approx(-61.14, abs=1.5)
    page.spectrogram.zoom_to((199.5, 200.2))
    wait_until(lambda: page.spectrogram.levels.seconds[0] > 199)
    set_slider(page.form.threshold, -62)
    wait_until(lambda: get_digits(page) == "8")


def test_a_read_error_is_shown_and_headerless_samples_can_be_decoded(page, wait_until, tmp_path):
    (tmp_path / "a.raw").write_bytes((make_number("42") * 32768).astype("<i2").tobytes())
    page.open_file(tmp_path / "a.raw")
    wait_until(page.banner.isVisible)
    assert page.banner.label.text() == get_error_message(decode_dtmf_file, tmp_path / "a.raw")
    click(find_button(page, "8 kHz, 16-bit"))
    wait_until(lambda: get_digits(page) == "42")
    (tmp_path / "empty.wav").touch()
    page.open_file(tmp_path / "empty.wav")
    wait_until(page.banner.isVisible)
    assert page.banner.label.text() == get_error_message(decode_dtmf_file, tmp_path / "empty.wav")
    assert get_digits(page) == "42"


def test_a_missing_microphone_is_reported_and_the_keypad_is_selected(page, wait_until):
    click(page.inputs[ReceiverInput.MICROPHONE])
    wait_until(lambda: page.banner.isVisible() and page.inputs[ReceiverInput.KEYPAD].isChecked())
    assert page.banner.label.text()


@pytest.mark.loopback
@retry_on_stall
def test_a_number_dialled_through_the_device_is_read_back_from_its_input(loopback, page, context, wait_until):
    context.engine.set_controls(volume_db=-12)
    click(page.inputs[ReceiverInput.MICROPHONE])
    wait_until(lambda: page.monitor.now_s > 0.5 and context.engine.latency_s)
    click(page.display.clear)
    type_into(page.dialling.field, KEYS)
    wait_until(lambda: not page.controller.is_dialling and get_digits(page).endswith("D"))
    assert get_digits(page) == KEYS
    # The volume control lies only on the way through the device.
    assert np.median([event.row_dbm0 for event in page.table.events]) == pytest.approx(-22, abs=0.5)
    page.hide()
    assert context.engine.source is None
