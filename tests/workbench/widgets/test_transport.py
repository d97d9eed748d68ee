import numpy as np
import pytest
import soundfile
from PySide6.QtCore import Qt

from dspcore.design.design import Design
from dspcore.special.equalizers import Gain
from dspcore.special.pole_zero import PoleZero
from dspcore.special.root import Root
from tests.workbench.audio.listening import make_sine
from tests.workbench.gestures import LEFT, TIMEOUT_MS, type_into
from workbench.audio import engine as engine_module
from workbench.audio.messages import Play, SetAudible
from workbench.audio.sources import AudioFile, PinkNoise, Sine, WhiteNoise
from workbench.widgets import transport_devices, transport_source
from workbench.widgets.transport import SoundNotice, Transport


@pytest.fixture
def transport(context, show):
    return show(Transport(context), 620, 30)


@pytest.fixture
def sent(monkeypatch):
    """The commands that the sound process would get, without starting it."""
    commands = []

    class ServerConnection:
        def __init__(self, *_):
            self.send, self.close = lambda _, command: commands.append(command), list

    monkeypatch.setattr(engine_module, "ServerConnection", ServerConnection)
    return commands


def set_design(context, gain_db=0, rate=48_000):
    context.document.edits.apply_change(
        "Edit", lambda _: Design.of(Gain(gain_db=gain_db), sample_rate_hz=rate)
    )


def test_a_dropped_file_plays_and_moves_the_meter(context, transport, qtbot, wait_until, tmp_path):
    soundfile.write(tmp_path / "tone.wav", np.outer(make_sine(500, 1, level=1), [0.5, 0.05]), 48_000)
    set_design(context)
    transport.play_file(tmp_path / "tone.wav")
    assert transport.play_button.symbol == "wait"
    assert transport.picker.file.text() == "tone.wav"
    wait_until(lambda: transport.meter.levels_db == pytest.approx([-6, -26], abs=0.1))
    wait_until(lambda: transport.devices.text() == "No sound")
    set_design(context, 12)
    wait_until(lambda: transport.meter.is_limiting)
    with qtbot.waitSignal(transport.failed, timeout=TIMEOUT_MS) as failure:
        transport.play_file(tmp_path / "gone.wav")
    assert "gone.wav" in failure.args[0]
    assert transport.play_button.symbol == "play"


def test_play_follows_the_picker_and_stops_any_sound(context, sent, transport, qtbot):
    engine = context.engine
    assert transport.sizeHint().width() <= 620
    qtbot.mouseClick(transport.play_button, LEFT)
    assert (engine.source, engine.filtered) == (PinkNoise(), True)
    qtbot.keyClick(transport.picker.kind, Qt.Key.Key_Down)
    assert engine.source == WhiteNoise()
    engine.play(Sine(50), owner="a page")
    qtbot.keyClick(transport.picker.kind, Qt.Key.Key_Down)
    assert engine.owner == "a page"
    qtbot.keyClick(transport, Qt.Key.Key_P, Qt.KeyboardModifier.ControlModifier)
    assert engine.source is None


def test_the_notice_of_a_muted_filter_waits_for_the_drag_to_end(context, sent, transport, qtbot, wait_until):
    notice = SoundNotice(context.engine)
    qtbot.addWidget(notice)
    qtbot.mouseClick(transport.play_button, LEFT)
    qtbot.mousePress(transport.meter, LEFT)
    unstable = PoleZero(poles=(Root(radius=1.01, cycles=0.1, paired=True),))
    context.document.edits.apply_change("Drag", lambda _: Design.of(unstable, sample_rate_hz=48_000))
    assert sent[-1].muted and notice.isHidden()
    qtbot.mouseRelease(transport.meter, LEFT)
    wait_until(notice.isVisible)
    assert notice.label.text() == context.engine.message
    context.document.undo_stack.undo()
    assert notice.isHidden()


def test_bypass_and_volume_by_mouse_and_keys(context, transport, qtbot):
    qtbot.mouseClick(transport.bypass, LEFT)
    assert context.engine.controls.bypassed and transport.bypass_action.isChecked()
    qtbot.keyClick(transport, Qt.Key.Key_B, Qt.KeyboardModifier.ControlModifier)
    assert not (context.engine.controls.bypassed or transport.bypass.isChecked())
    qtbot.keyClick(transport.volume, Qt.Key.Key_Left)
    qtbot.keyClick(transport, Qt.Key.Key_Down, Qt.KeyboardModifier.ControlModifier)
    assert context.engine.volume_db == -14


def test_the_tone_is_typed_checked_and_kept_below_nyquist(context, sent, transport, qtbot):
    transport.picker.choose("tone")
    qtbot.mouseClick(transport.play_button, LEFT)
    type_into(transport.picker.tone, "4k7")
    assert context.engine.source == Sine(4700)
    with qtbot.waitSignal(transport.failed) as failure:
        type_into(transport.picker.tone, "30k")
    assert "24 kHz" in failure.args[0] and transport.picker.tone.property("role") == "invalid"
    assert context.engine.source == Sine(4700)
    set_design(context, rate=250)
    assert context.engine.source == Sine(60)
    assert transport.picker.tone.text() == "60 Hz"


def test_the_microphone_is_audible_only_with_monitoring(sent, transport, qtbot):
    transport.picker.choose("microphone")
    qtbot.mouseClick(transport.play_button, LEFT)
    assert isinstance(sent[-1], Play) and not sent[-1].audible
    qtbot.keyClick(transport.picker.monitor, Qt.Key.Key_Space)
    assert sent[-1] == SetAudible(True)


def test_the_file_source_prompts_for_a_path_and_persists_it(context, transport, show, monkeypatch, tmp_path):
    answers = [None, tmp_path / "a&b.wav"]
    monkeypatch.setattr(transport_source, "choose_audio_file", lambda *_: answers.pop(0))
    transport.picker.choose("file")
    assert transport.picker.kind.value() == "pink"
    transport.picker.choose("file")
    assert show(Transport(context)).picker.get_source() == AudioFile(tmp_path / "a&b.wav", loop=True)
    assert context.engine.source is None


def test_a_device_is_chosen_from_the_menu(context, transport, qtbot, wait_until, monkeypatch):
    monkeypatch.setattr(transport_devices, "list_devices", lambda: (["Bits & Bobs"], ["Lapel"]))
    menu = transport.device_menu
    menu.popup(transport.pos())
    wait_until(lambda: any(action.text() == "Lapel" for action in menu.actions()))
    action = next(action for action in menu.actions() if action.text() == "Bits && Bobs")
    menu.setActiveAction(action)
    qtbot.keyClick(menu, Qt.Key.Key_Return)
    assert (context.engine.controls.output_device, context.engine.controls.input_device) == (
        "Bits & Bobs",
        "",
    )
