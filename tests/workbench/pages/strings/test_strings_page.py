from dataclasses import replace
from functools import partial

import mido
import numpy as np
import pytest
import soundfile
from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication

from dspcore import read_midi
from dspcore.strings import PRESETS, Note, Score, Synthesizer, Tone
from tests.loopback import retry_on_stall
from tests.partials import compute_cents, compute_pitch_hz, measure_partial
from tests.workbench.gestures import LEFT, click, find_button, get_error_message
from tests.workbench.pages.figures import export_figure
from workbench.pages.strings.page import StringsPage
from workbench.pages.strings.voice import Pedal, Press, Release, Strings


@pytest.fixture
def page(context, show):
    return show(StringsPage(context))


@pytest.fixture
def sent(context, monkeypatch):
    """The notes and pedals that the engine is sent. It starts no process."""
    events = []
    monkeypatch.setattr(context.engine, "_ensure_process", lambda: None)
    monkeypatch.setattr(
        context.engine, "send", lambda e: isinstance(e, Press | Release | Pedal) and events.append(e)
    )
    return events


@pytest.fixture
def muted_page(sent, page):
    page.controller.ensure_running()
    sent.clear()
    return page


def get_key_point(page, key, depth=0.9):
    rect = page.piano.get_key_rect(key)
    return QPoint(round(rect.center().x()), round(depth * rect.height()))


def send_key_event(page, kind, key, *, timestamp, repeat=False, scan_code=38):
    event = QKeyEvent(kind, key, Qt.KeyboardModifier.NoModifier, scan_code, 0, 0, "", repeat)
    event.setTimestamp(timestamp)
    QApplication.sendEvent(page.piano, event)


def choose(qtbot, choice, title):
    while (step := choice.findText(title) - choice.currentIndex()) != 0:
        qtbot.keyClick(choice, Qt.Key.Key_Down if step > 0 else Qt.Key.Key_Up)


def test_the_pole_zero_view_follows_the_key_and_the_model(muted_page, qtbot, wait_until):
    page, tabs = muted_page, muted_page.loop_plots.tabBar()
    click(tabs, tabs.tabRect(page.loop_plots.indexOf(page.roots)).center())
    choose(qtbot, page.form.model, "Plucked, with lowpass")
    click(page.piano, get_key_point(page, 69))
    # 48000 / 440 = 109.09, so L = 109, and the lowpass adds a pole and a zero at -1.
    wait_until(lambda: page.roots.loop == page.controller.loop)
    poles = page.roots.poles.x + 1j * page.roots.poles.y
    assert len(poles) == 110 and page.roots.zeros.x.tolist() == [-1]
    partials = np.array(sorted(poles[poles.imag > 1e-9], key=np.angle))
    assert np.angle(partials[0]) == pytest.approx(2 * np.pi / 109.5, rel=1e-5)
    assert (np.diff(np.abs(partials)) < 0).all()


def test_the_loop_diagram_exports_as_a_figure(muted_page, tmp_path, monkeypatch):
    svg, image = export_figure(find_button(muted_page, "Export…"), tmp_path, monkeypatch)
    assert f"L = {muted_page.controller.loop.delay_samples}" in svg and "Allpass" in svg
    colors = [image.pixelColor(x, image.height() // 3) for x in range(image.width())]
    assert colors[-1].lightness() == 255 and any(color.blue() > color.red() + 100 for color in colors)


def test_the_mouse_glides_over_keys_and_is_louder_at_the_front(muted_page, sent, qtbot):
    piano = muted_page.piano
    qtbot.mousePress(piano, LEFT, pos=get_key_point(muted_page, 60, 0.95))
    for key, depth in ((60, 0.8), (61, 0.1), (62, 0.8)):
        qtbot.mouseMove(piano, get_key_point(muted_page, key, depth))
    qtbot.mouseRelease(piano, LEFT, pos=QPoint(-5, -5))
    assert [(type(e), e.key) for e in sent] == [
        (kind, key) for key in (60, 61, 62) for kind in (Press, Release)
    ]
    assert sent[0].velocity > sent[4].velocity > 0.7 > 0.4 > sent[2].velocity


def test_the_keyboard_scrolls_to_both_ends(muted_page, sent, qtbot):
    overview = muted_page.keyboard.overview
    for x, key in ((1, 21), (overview.width() - 1, 108)):
        qtbot.mouseClick(overview, LEFT, pos=QPoint(x, 5))
        qtbot.mouseClick(muted_page.piano, LEFT, pos=get_key_point(muted_page, key))
        assert sent[-1] == Release(key)


def test_a_chord_survives_an_octave_shift_and_ends_on_its_own_keys(muted_page, sent, qtbot, wait_until):
    for letter in "adg":
        qtbot.keyPress(muted_page.piano, letter)
    for letter in "xck":
        qtbot.keyClick(muted_page.piano, letter)
    for letter in "adg":
        qtbot.keyRelease(muted_page.piano, letter)
    wait_until(lambda: not muted_page.controller.held_keys)
    assert sent[:4] == [Press(48, 0.8), Press(52, 0.8), Press(55, 0.8), Press(72, 0.7)]
    assert set(sent[4:]) == {Release(48), Release(52), Release(55), Release(72)}


@pytest.mark.parametrize("flagged", [True, False])
def test_auto_repeat_does_not_pluck_again_but_a_quick_second_press_does(muted_page, sent, qtbot, flagged):
    down, up, key = QEvent.Type.KeyPress, QEvent.Type.KeyRelease, Qt.Key.Key_A
    send_key_event(muted_page, down, key, timestamp=100)
    for timestamp in (600, 640, 680):
        send_key_event(muted_page, up, key, timestamp=timestamp, repeat=flagged)
        send_key_event(muted_page, down, key, timestamp=timestamp, repeat=flagged)
    qtbot.wait(60)
    assert sent == [Press(48, 0.8)]
    send_key_event(muted_page, up, key, timestamp=700)
    send_key_event(muted_page, down, key, timestamp=720)
    assert sent[1:] == [Release(48), Press(48, 0.8)]


def test_a_key_whose_code_shift_changes_is_released(muted_page, sent, wait_until):
    send_key_event(muted_page, QEvent.Type.KeyPress, Qt.Key.Key_Semicolon, timestamp=1)
    send_key_event(muted_page, QEvent.Type.KeyRelease, Qt.Key.Key_Colon, timestamp=50)
    wait_until(lambda: sent == [Press(64, 0.8), Release(64)])


@pytest.mark.parametrize(
    "leave", [lambda page: page.form.fields["drive"].setFocus(), lambda page: page.hide()]
)
def test_focus_loss_releases_every_key(muted_page, sent, qtbot, leave):
    for key in (Qt.Key.Key_Space, Qt.Key.Key_A, Qt.Key.Key_Right, Qt.Key.Key_Return):
        qtbot.keyPress(muted_page.piano, key)
    qtbot.mousePress(muted_page.piano, LEFT, pos=get_key_point(muted_page, 60))
    assert muted_page.controller.held_keys == {48, 49, 60} and muted_page.keyboard.sustain.isChecked()
    leave(muted_page)
    assert set(sent[4:]) == {Release(48), Release(49), Release(60), Pedal(False)}
    qtbot.mouseRelease(muted_page.piano, LEFT)


def test_the_pedal_is_released_while_a_closed_dialog_is_being_deleted(muted_page, sent, modal, qtbot):
    modal.expect("Cancel")
    muted_page.recorder.save.clicked.emit()
    # With no window manager the dialog keeps the focus, and gives it up in the midst of its deletion.
    qtbot.keyPress(muted_page.piano, Qt.Key.Key_Space)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    assert sent == [Pedal(True), Pedal(False)]


def test_the_keys_still_play_after_a_click_on_the_sound_controls(sent, window, qtbot, wait_until):
    window.pages.show_page("Plucked string")
    for control in (window.transport.volume, window.transport.bypass):
        click(control)
        qtbot.keyClick(QApplication.focusWidget(), "a")
        wait_until(lambda: sent[-2:] == [Press(48, 0.8), Release(48)])
        sent.clear()


def test_stale_notes_queued_before_startup_are_dropped():
    voice = Strings(PRESETS["steel"], Score.of([])).open(48_000)
    for event in (
        Press(40, 1),
        Press(50, 1),
        Release(50),
        Press(55, 1),
        Release(55),
        Press(60, 1),
        Release(60),
    ):
        voice.handle(event)
    held_and_last = Synthesizer(sample_rate_hz=48_000)
    held_and_last.pluck(40, 1)
    held_and_last.pluck(60, 1)
    held_and_last.release(60)
    np.testing.assert_array_equal(voice.read(4800), held_and_last.generate(4800))


def test_typing_and_shortcuts_play_nothing(muted_page, sent, qtbot):
    qtbot.keyClick(muted_page.piano, "s", Qt.KeyboardModifier.ControlModifier)
    field = muted_page.form.fields["decay_s"]
    field.setFocus()
    field.selectAll()
    qtbot.keyClicks(field, "900 s")
    qtbot.keyClick(field, Qt.Key.Key_Return)
    assert muted_page.form.error_label.text() == get_error_message(Tone, decay_s=900.0)
    assert field.property("role") == "invalid" and muted_page.controller.tone.decay_s == 4
    field.selectAll()
    qtbot.keyClicks(field, "900 ms")
    qtbot.keyClick(field, Qt.Key.Key_Return)
    assert muted_page.controller.tone.decay_s == 0.9 and muted_page.piano.hasFocus() and not sent


def test_the_form_sets_and_persists_the_tone(muted_page, context, qtbot, wait_until):
    form = muted_page.form
    choose(qtbot, form.model, "Bare comb")
    choose(qtbot, form.preset, "Harp")
    qtbot.keyClick(form.sliders["drive"], Qt.Key.Key_PageUp)
    assert muted_page.controller.tone == replace(PRESETS["harp"], model="comb", drive=0.1)
    assert form.preset.currentIndex() == -1 and form.fields["drive"].text() == "0.1"
    wait_until(lambda: [block.values for block in muted_page.diagram.blocks[:3]] == ["", "", "L = 218"])
    muted_page.shut_down()
    assert StringsPage(context).controller.tone == muted_page.controller.tone
    context.settings.setValue("strings/decay_s", "-3")
    assert StringsPage(context).controller.tone == PRESETS["steel"]


def test_undo_acts_on_the_tone_and_not_the_design(sent, window, context, qtbot):
    context.document.edits.apply_change("Edit", lambda design: replace(design, sample_rate_hz=44_100))
    window.pages.show_page("Plucked string")
    page = window.pages.built["Plucked string"]
    slider, tones = page.form.sliders["brightness"], [page.controller.tone]
    for position in (0.2, 0.9):
        handle = QPoint(round(7 + slider.value() / 100 * (slider.width() - 14)), slider.height() // 2)
        qtbot.mousePress(slider, LEFT, pos=handle)
        for fraction in (0.5, position):
            qtbot.mouseMove(slider, QPoint(round(fraction * slider.width()), handle.y()))
        qtbot.mouseRelease(slider, LEFT, pos=QPoint(round(position * slider.width()), handle.y()))
        tones.append(page.controller.tone)
    choose(qtbot, page.form.instrument, "Tube")
    assert len(set(tones)) == 3 and "instrument" in page.get_undo_stack().undoText()
    for tone in (*reversed(tones), tones[0]):
        qtbot.keyClick(page.piano, "z", Qt.KeyboardModifier.ControlModifier)
        assert page.controller.tone == tone and slider.get_scaled_value() == tone.brightness
    assert context.document.design.sample_rate_hz == 44_100 and page.isVisible()


def test_a_tune_is_paused_resumed_and_sought_and_the_tuner_follows_it(page, qtbot, wait_until):
    piece, controller = page.piece, page.controller
    piece.score = Score.of([Note(57, 0, 100), Note(72, 100, 200), Note(64, 200, 300)])
    page.get_play_command().toggle()
    wait_until(lambda: page.tuner.note_name == "A3" and controller.position_s > 0.5)
    assert page.tuner.pitch_hz == pytest.approx(220, abs=0.05) and page.get_play_command().is_playing
    qtbot.mouseClick(piece.play, LEFT)
    paused_s = controller.position_s
    wait_until(lambda: controller.silent_s > 0.1)
    assert controller.position_s == paused_s and not controller.score_keys and piece.play.text() == "Play"
    qtbot.mouseClick(piece.play, LEFT)
    wait_until(lambda: controller.score_keys == {57} and controller.silent_s == 0)
    assert controller.position_s >= paused_s

    qtbot.mouseClick(piece.seek_bar, LEFT, pos=piece.seek_bar.rect().center())
    wait_until(lambda: page.tuner.note_name == "C5" and page.tuner.cents is not None)
    assert page.tuner.pitch_hz == pytest.approx(
        compute_pitch_hz(72), abs=0.1
    ) and piece.clock.text().startswith("2:")
    page.context.engine.stop()
    assert 140 < controller.position_s < 200
    qtbot.keyClick(piece.seek_bar, Qt.Key.Key_Home)
    assert piece.clock.text() == "0:00 / 5:00" and not piece.stop.isEnabled()


def test_a_damaged_file_is_reported_and_the_score_is_kept(muted_page, wait_until, tmp_path):
    (tmp_path / "bad.mid").write_bytes(b"MThd\0\0")
    score = muted_page.piece.score
    muted_page.open_file(tmp_path / "bad.mid")
    wait_until(muted_page.banner.isVisible)
    assert muted_page.banner.label.text() == get_error_message(read_midi, tmp_path / "bad.mid")
    assert muted_page.piece.score is score


def test_the_tuner_measures_each_model_and_the_recording_is_saved(page, modal, qtbot, wait_until, tmp_path):
    qtbot.mouseClick(page.recorder.record, LEFT)
    wait_until(lambda: not page.context.engine.starting)
    qtbot.keyClicks(page.piano, "xx")
    # A5 has a period of 54.545 samples, which the comb rounds to 55.
    for title, expected_cents in (("Exact pole", 0), ("Bare comb", compute_cents(48_000 / 55, 880))):
        choose(qtbot, page.form.model, title)
        qtbot.keyPress(page.piano, "h")
        wait_until(lambda: page.waterfall.levels and abs(page.scope.curve.y).max(initial=0) > 0.01)
        wait_until(lambda: page.waterfall.levels.db.max() > -40)
        wait_until(lambda w=expected_cents: page.tuner.cents == pytest.approx(w, abs=0.005))
        qtbot.keyRelease(page.piano, "h")
        wait_until(lambda: page.controller.silent_s > 0)
    qtbot.mouseClick(page.recorder.record, LEFT)
    modal.expect("Cancel")
    qtbot.mouseClick(page.recorder.record, LEFT)
    assert "recording" in page.get_unsaved_work().name and "recording" in page.get_save_command().title
    modal.expect(tmp_path / "take.wav")
    assert page.get_save_command().run() and page.get_unsaved_work() is None
    sound, rate = soundfile.read(tmp_path / "take.wav")
    assert abs(compute_cents(measure_partial(sound[np.flatnonzero(sound)[0] :], rate, 880)[0], 880)) < 0.01


def test_a_midi_file_lights_its_keys_and_renders_through_the_filter(page, qtbot, wait_until, tmp_path):
    track = mido.MidiTrack([mido.Message("note_on", note=64), mido.Message("note_off", note=64, time=20_000)])
    mido.MidiFile(tracks=[track]).save(tmp_path / "e.mid")
    page.open_file(tmp_path / "e.mid")
    wait_until(lambda: page.piece.title.text() == "e.mid")
    at = get_key_point(page, 64, 0.7)
    unlit = page.piano.grab().toImage().pixel(at)
    qtbot.mouseClick(page.piece.play, LEFT)
    wait_until(lambda: page.controller.score_keys == {64})
    assert page.piano.grab().toImage().pixel(at) != unlit
    qtbot.mouseClick(page.piece.play, LEFT)
    assert page.piano.grab().toImage().pixel(at) == unlit
    page.controller.play(Score.of([Note(64, 0, 0.1)]), 0)
    assert page.piece.play.text() == "Pause"
    wait_until(lambda: page.piece.play.text() == "Play")

    harmonics, levels = compute_pitch_hz(64) * np.arange(1, 5), []
    for name in ("dry.wav", "wet.wav"):
        page.piece.render_to(tmp_path / name)
        wait_until(lambda n=name: n in page.banner.label.text())
        sound, rate = soundfile.read(tmp_path / name)
        levels.append([measure_partial(sound, rate, f, harmonics[0], start_s=0.1)[1] for f in harmonics])
        qtbot.keyClick(page.form.filtered, Qt.Key.Key_Space)
    gains_db = 20 * np.log10(np.divide(levels[1], levels[0]))
    assert gains_db == pytest.approx(page.context.document.design.filter.gain_db(harmonics), abs=0.3)


@pytest.mark.loopback
@retry_on_stall
def test_keys_played_on_the_page_are_in_tune_at_the_sound_device(loopback, context, show, qtbot, wait_until):
    engine = context.engine
    engine.close()
    page = show(StringsPage(context))
    page.controller.ensure_running()
    wait_until(lambda: not engine.starting and bool(engine.latency_s))
    assert engine.latency_s < 0.025
    assert f"Latency {1000 * engine.latency_s:.0f} ms" in page.keyboard.status.text()

    def measure_cents_while_held(key, press, release):
        """The median of several stretches, since a busy machine may drop a buffer in one."""
        with loopback.record() as recording:
            wait_until(lambda: not recording.samples[-4800:].any())
            start = recording.frames
            press()
            wait_until(lambda: recording.samples[start:].any())
            start += int(np.flatnonzero(recording.samples[start:, 0])[0])
            wait_until(lambda: recording.frames > start + 60_000)
            release()
            sound = recording.samples[start:, 0]
        wait_until(lambda: page.controller.silent_s > 0.1)
        pitches = [
            measure_partial(sound, 48_000, compute_pitch_hz(key), start_s=s)[0]
            for s in np.arange(0, 0.7, 0.03)
        ]
        return compute_cents(np.median(pitches), compute_pitch_hz(key))

    piano = page.piano
    for shifts, letter, key in (("", "h", 57), ("z", "p", 51), ("xxxxx", "k", 108)):
        qtbot.keyClicks(piano, shifts)
        press, release = (
            partial(key_action, piano, letter) for key_action in (qtbot.keyPress, qtbot.keyRelease)
        )
        assert abs(measure_cents_while_held(key, press, release)) < 0.01
    press = partial(qtbot.mousePress, piano, LEFT, pos=get_key_point(page, 90))
    assert abs(measure_cents_while_held(90, press, partial(qtbot.mouseRelease, piano, LEFT))) < 0.01
