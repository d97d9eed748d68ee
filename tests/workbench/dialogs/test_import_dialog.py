import re

import numpy as np
import pytest
import soundfile
from PySide6.QtWidgets import QApplication, QDialog

from dspcore.special import Gain, Peak
from tests.dspcore.formats.importers.samples import SAMPLES, SOS, format_table
from tests.workbench.gestures import choose, click, press, type_into
from workbench.dialogs.import_dialog import ImportDialog


@pytest.fixture
def open_dialog(show):
    return lambda content, source="": show(ImportDialog(content, source, 8000), 1040, 600)


def test_pasted_sections_are_summarized_and_use_the_typed_rate(open_dialog, wait_until):
    dialog = open_dialog("")
    QApplication.clipboard().setText(format_table(SOS))
    press(dialog.text, "Ctrl+V")
    wait_until(dialog.import_button.isEnabled)
    assert "3 sections" in dialog.summary.text() and dialog.warnings.isVisible()
    type_into(dialog.rate, "44.1k", enter=False)
    wait_until(lambda: dialog.design and dialog.design.sample_rate_hz == 44_100)
    assert not dialog.warnings.isVisible()
    click(dialog.import_button)
    assert dialog.result() == QDialog.DialogCode.Accepted
    np.testing.assert_allclose([section.row for section in dialog.design.filter.sections], SOS)


def test_an_ambiguous_sign_must_be_chosen(open_dialog, wait_until):
    dialog = open_dialog("0.2, 0.4, 0.2, 0.3, 0.1")
    sign = dialog.choices["sign"]
    wait_until(sign.isVisible)
    assert not dialog.import_button.isEnabled() and dialog.form.error_label.isVisible()
    choose(sign, sign.itemText(2))
    wait_until(dialog.import_button.isEnabled)
    assert dialog.design.filter.sections[0].a1 == -0.3
    assert "as chosen" in dialog.summary.text()


def test_a_parse_error_is_shown_and_can_be_corrected_in_the_editor(open_dialog, qtbot, wait_until):
    dialog = open_dialog("b = [1 1];\na = [1 oops];")
    wait_until(dialog.error_label.text)
    assert dialog.error_label.isVisible() and re.search(r"\b2\b.*'oops'", dialog.error_label.text())
    dialog.text.selectAll()
    qtbot.keyClicks(dialog.text, "fs = 1000; b = [1 1]; a = [1 0.5];")
    wait_until(dialog.import_button.isEnabled)
    assert (dialog.rate.text(), dialog.error_label.isVisible()) == ("1 kHz", False)


def test_a_binary_file_is_read_but_not_shown(open_dialog, wait_until):
    dialog = open_dialog(SAMPLES["npy"].content, "sos.npy")
    wait_until(dialog.import_button.isEnabled)
    assert dialog.text.isReadOnly() and not dialog.text.toPlainText()
    assert dialog.design.chain[0].recipe.name == "sos.npy"


def get_alternative_curves(dialog):
    return {button.text(): button.curve.y for button in dialog.alternatives if button.isVisible()}


def test_alternatives_are_plotted_until_one_is_selected(open_dialog, wait_until):
    dialog = open_dialog("0.2, 0.4, 0.2, 0.3, 0.1")
    wait_until(lambda: len(get_alternative_curves(dialog)) == 2)
    # At 0 Hz the gain is 0.8 / (1 + 0.4) with the standard sign, and 0.8 / (1 - 0.4) with the other.
    levels = {
        name.partition(":")[0]: 10 ** (gain_db[0] / 20)
        for name, gain_db in get_alternative_curves(dialog).items()
    }
    assert levels == pytest.approx({"Standard": 0.8 / 1.4, "Negated": 0.8 / 0.6}, rel=1e-3)
    click(dialog.alternatives[1])
    wait_until(dialog.import_button.isEnabled)
    assert dialog.design.filter.sections[0].a1 == -0.3 and not get_alternative_curves(dialog)
    assert [len(curve.x) > 0 for curve in dialog.curves] == [True, False, False, False]


def test_the_scale_of_words_is_chosen_from_a_list(open_dialog, wait_until):
    dialog = open_dialog("radix=10;\ncoefdata=2048, 8192, 12288, 8192, 2048;")
    scale = dialog.choices["post_shift"]
    wait_until(scale.isVisible)
    choose(scale, "15 fraction bits, peak +0.0 dB")
    wait_until(dialog.import_button.isEnabled)
    assert dialog.design.filter.stages[0].taps == (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)


def test_bands_are_editable_even_from_an_included_file_and_edited_text(
    open_dialog, wait_until, qtbot, tmp_path
):
    (tmp_path / "room.txt").write_text("Filter: ON PK Fc 100 Hz Gain -6 dB Q 2")
    (tmp_path / "config.txt").write_text("\nInclude: room.txt")
    dialog = open_dialog(tmp_path / "config.txt", "config.txt")
    qtbot.keyClicks(dialog.text, "Preamp: -3 dB")
    wait_until(lambda: dialog.design and len(dialog.design.chain) == 2)
    assert [member.recipe for member in dialog.design.chain] == [
        Gain(gain_db=-3),
        Peak(frequency_hz=100, gain_db=-6, q=2),
    ]


def test_an_impulse_response_is_imported_at_its_own_rate(open_dialog, wait_until, tmp_path):
    soundfile.write(tmp_path / "room.wav", [0.5, 0.25, -0.125, 0.0625], 44_100, "FLOAT")
    dialog = open_dialog(tmp_path / "room.wav", "room.wav")
    wait_until(dialog.import_button.isEnabled)
    assert (dialog.rate.text(), dialog.design.filter.stages[0].taps) == (
        "44.1 kHz",
        (0.5, 0.25, -0.125, 0.0625),
    )


def test_a_typed_encoding_overrides_the_detected_one(open_dialog, wait_until):
    dialog = open_dialog("% Фильтр\nb = [1 1]; a = [1 0.5];".encode("cp1251"), "filter.m")
    type_into(dialog.encoding, "cp99999", enter=False)
    wait_until(lambda: "cp99999" in dialog.form.error_label.text())
    assert dialog.design is None
    for encoding, comment in (("latin-1", "Ôèëüòð"), ("cp1251", "Фильтр")):
        type_into(dialog.encoding, encoding, enter=False)
        wait_until(dialog.import_button.isEnabled)
        assert comment in dialog.text.toPlainText() and dialog.design.filter.sections[0].a1 == 0.5
