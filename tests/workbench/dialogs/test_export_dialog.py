"""The export dialog, through real clicks and keys."""

import json

import numpy as np
import pytest
from PySide6.QtWidgets import QApplication

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.formats.exporters import FORMATS, prepare_export, render
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Highpass, Peak
from tests.resamplers import make_design
from tests.workbench.gestures import choose, click, press, type_into
from workbench.dialogs.export_dialog import ExportDialog


@pytest.fixture
def open_dialog(context, show, wait_until):
    def open_dialog(format_name=None, **target):
        context.document.edits.apply_change("Target", lambda design: design.with_target(Target(**target)))
        dialog = show(ExportDialog(context), 1040, 620)
        if format_name:
            select_format(dialog, format_name)
        wait_until(lambda: not dialog.is_busy)
        return dialog

    return open_dialog


def select_format(dialog, format_name):
    formats, item = dialog.formats.list, dialog.formats.items[format_name]
    formats.scrollToItem(item)
    click(formats.viewport(), formats.visualItemRect(item).center())


def test_a_decimator_offers_pdm_input(open_dialog, context, wait_until):
    context.document.open(make_design("CIC decimator"))
    dialog = open_dialog("c", arithmetic="q31")
    assert not dialog.tunable.isVisible()
    choose(dialog.input_format, "PDM in, MSB first")
    wait_until(lambda: "const uint8_t *in" in dialog.preview.toPlainText())


def test_every_format_is_previewed_and_text_can_be_copied(open_dialog, context, wait_until):
    dialog = open_dialog()
    for name in (name for name in FORMATS if name not in ("verilog", "coe", "parametric")):
        select_format(dialog, name)
        wait_until(dialog.save_button.isEnabled)
        design = context.document.design
        exported = design.with_target(Target(arithmetic="f32")) if name == "c" else design
        content = prepare_export(exported, name).render()
        # The elliptic filter's edge is too steep for the points of GraphicEQ.
        assert dialog.verdict.property("role") == ("warning" if name == "graphiceq" else "good")
        assert dialog.copy_button.isEnabled() == isinstance(content, str)
        if name in ("mat", "npz", "wav", "report"):
            assert "Sample rate: 48000 Hz" in dialog.preview.toPlainText()
        else:
            click(dialog.copy_button)
            assert dialog.preview.toPlainText() == QApplication.clipboard().text() == content


def test_the_name_and_the_self_test_are_in_the_saved_header(
    open_dialog, context, modal, wait_until, tmp_path
):
    dialog = open_dialog("c", structure="error-feedback", arithmetic="q31")
    type_into(dialog.name, "50 Hz-trap", enter=False)
    click(dialog.self_test)
    wait_until(dialog.save_button.isEnabled)
    modal.expect(tmp_path / "trap.h")
    click(dialog.save_button)
    assert (tmp_path / "trap.h").read_text() == render(
        context.document.design, "c", name="iir_50_Hz_trap", self_test=True
    )
    assert "trap.h" in dialog.status.text()


def test_symbols_are_named_after_the_saved_file(open_dialog, modal, tmp_path):
    dialog = open_dialog("c")
    for stem in ("left", "right"):
        modal.expect(tmp_path / f"{stem}.h")
        click(dialog.save_button)
        assert f"{stem}_step(" in (tmp_path / f"{stem}.h").read_text()


def test_code_defaults_to_float32_in_a_low_noise_structure(open_dialog, context, wait_until):
    context.document.open(Design.of(Highpass(frequency_hz=100, q=0.7), sample_rate_hz=48000))
    dialog = open_dialog("c")
    assert "Target: SOS, state-variable, float32" in dialog.preview.toPlainText()
    press(dialog.structure, "Down")
    wait_until(lambda: "Target: SOS, direct form I, float32" in dialog.preview.toPlainText())
    press(dialog.arithmetic, "Up")
    wait_until(lambda: "Target: SOS, direct form I, float64" in dialog.preview.toPlainText())
    assert context.document.design.target == Target()


def test_the_file_is_the_chosen_format_regardless_of_its_suffix(open_dialog, context, modal, tmp_path):
    dialog = open_dialog("json")
    modal.expect(tmp_path / "filter.csv")
    click(dialog.save_button)
    np.testing.assert_array_equal(
        json.loads((tmp_path / "filter.csv").read_text())["sos"],
        context.document.evaluation.realization.filter.sos,
    )


def test_a_spec_violation_requires_confirmation(open_dialog, modal, tmp_path):
    dialog = open_dialog("cmsis", arithmetic="q15", coefficient_bits=10)
    assert dialog.verdict.property("role") == "bad"
    QApplication.clipboard().setText("before")
    modal.expect("Cancel", "Cancel")
    click(dialog.copy_button)
    click(dialog.save_button)
    assert QApplication.clipboard().text() == "before"
    assert dialog.verdict.text().removeprefix("✕ ") in modal.texts[0]
    modal.expect("Save anyway", tmp_path / "bad.h")
    click(dialog.save_button)
    assert "Verdict: MISSES SPEC" in (tmp_path / "bad.h").read_text()


def test_a_biquad_format_reports_an_unsupported_delay_line(open_dialog, context, wait_until):
    context.document.open(Design.of(Comb(delay_samples=24000, feedback=0.5), sample_rate_hz=48000))
    dialog = open_dialog("sox")
    assert "24,000" in dialog.verdict.text()
    assert not (
        dialog.save_button.isEnabled() or dialog.copy_button.isEnabled() or dialog.preview.toPlainText()
    )
    select_format(dialog, "c")
    wait_until(dialog.save_button.isEnabled)
    assert " 24000\n" in dialog.preview.toPlainText()


def test_the_format_is_persisted(open_dialog):
    first = open_dialog("apo")
    click(first.close_button)
    assert open_dialog().format.name == "apo"


def test_search_selects_a_format_and_arrow_keys_move_among_the_matches(open_dialog):
    dialog = open_dialog()
    formats = dialog.formats
    for text, name in (
        ("Arduino", "c"),
        ("c++", "c"),
        ("stm32", "cmsis"),
        ("IR", "wav"),
        ("excel", "csv"),
        ("veri", "verilog"),
        ("convolver", "wav"),
        (".yml", "camilladsp"),
        ("apo", "apo"),
    ):
        type_into(formats.search, text, enter=False)
        assert formats.format.name == name
    assert formats.items["json"].isHidden()
    press(formats.search, "Up")
    assert formats.format.name == "parametric"


def test_a_search_for_equalizer_apo_prefers_bands_if_the_design_has_them(open_dialog, context):
    context.document.open(Design.of(Peak(frequency_hz=1000, gain_db=3, q=1), sample_rate_hz=48000))
    dialog = open_dialog()
    type_into(dialog.formats.search, "equaliser apo", enter=False)
    assert dialog.format.name == "parametric"


def test_the_preview_follows_a_background_change_of_the_document(open_dialog, context, wait_until):
    dialog = open_dialog("c")
    context.document.edits.apply_change(
        "Best", lambda design: design.with_target(Target(structure="transposed"))
    )
    wait_until(lambda: "Target: SOS, transposed" in dialog.preview.toPlainText())


def test_a_search_without_matches_disables_save(open_dialog, wait_until):
    dialog = open_dialog("c")
    type_into(dialog.formats.search, "cobol", enter=False)
    assert (dialog.preview.toPlainText(), dialog.save_button.isEnabled()) == ("", False)
    type_into(dialog.formats.search, "json", enter=False)
    wait_until(dialog.save_button.isEnabled)


def test_verilog_offers_fixed_point_and_a_choice_of_multipliers(open_dialog, context, wait_until):
    dialog = open_dialog("verilog")
    assert "float32" in dialog.verdict.text() and not dialog.save_button.isEnabled()
    click(dialog.remedy_button)
    wait_until(dialog.save_button.isEnabled)
    assert context.document.design.target.arithmetic == "q15"
    assert "Multipliers: 1," in dialog.preview.toPlainText()
    click(dialog.parallel_multipliers)
    wait_until(lambda: "Clocks a sample: 1," in dialog.preview.toPlainText())


def test_tunable_adds_setters_and_fixes_the_structure(open_dialog, wait_until):
    dialog = open_dialog("c")
    click(dialog.tunable)
    wait_until(lambda: "_set_frequency(" in dialog.preview.toPlainText())
    assert dialog.save_button.isEnabled() and not dialog.structure.isEnabled()


def test_a_split_export_saves_two_files_and_asks_before_it_replaces_the_second(
    open_dialog, modal, wait_until, tmp_path
):
    dialog = open_dialog("c")
    click(dialog.split)
    wait_until(dialog.save_button.isEnabled)
    assert not dialog.copy_button.isEnabled()
    (tmp_path / "main.c").write_text("int main;")
    modal.expect(tmp_path / "main.h", "Cancel")
    click(dialog.save_button)
    assert (tmp_path / "main.c").read_text() == "int main;"
    assert not (tmp_path / "main.h").exists()
    modal.expect(tmp_path / "trap.h")
    click(dialog.save_button)
    assert '#include "trap.h"' in (tmp_path / "trap.c").read_text()
    assert "trap_step(trap_state *state, float input);" in (tmp_path / "trap.h").read_text()
