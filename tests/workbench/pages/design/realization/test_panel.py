"""The realization panel, through real clicks and keys."""

import threading
from xml.etree import ElementTree

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QLineEdit, QTabBar
from scipy.signal import sosfreqz

from dspcore import OrderRecipe, realization
from dspcore.datapath.target import Structure, Target
from dspcore.design.design import Design
from dspcore.design.imported import Imported
from dspcore.design.mask import Mask
from dspcore.filters import Fir
from dspcore.formats.exporters import render
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.special.combs import Comb
from dspcore.special.equalizers import Lowpass
from dspcore.special.resonators import Goertzel
from tests.workbench.gestures import (
    LEFT,
    TIMEOUT_MS,
    choose,
    click,
    find_button,
    press,
    process_events,
    type_into,
)
from workbench.dialogs.export_dialog import ExportDialog
from workbench.pages.design.realization.code_view import CodeView
from workbench.pages.design.realization.diagram import DiagramView
from workbench.pages.design.realization.noise_plot import NoisePlot
from workbench.pages.design.realization.panel import RealizationPanel
from workbench.pages.design.realization.structure_table import StructureTable
from workbench.plots.export import FigureDialog


def make_lowpass(pass_hz, stop_hz, **target):
    mask = Mask(band="lowpass", pass_hz=pass_hz, stop_hz=stop_hz, ripple_db=0.5, attenuation_db=50)
    return Design.of(MaskRecipe(family="elliptic", mask=mask), sample_rate_hz=48000, target=Target(**target))


@pytest.fixture
def document(context):
    return context.document


@pytest.fixture
def panel(context, show):
    return show(RealizationPanel(context), 975, 170)


def get_cells(panel, row_index):
    model = panel.table.model()
    return [model.index(row_index, column_index).data() for column_index in range(model.columnCount())]


def click_row(panel, row_index):
    click(panel.table.viewport(), panel.table.visualRect(panel.table.model().index(row_index, 1)).center())


def open_tab(panel, title, kind):
    bar = panel.views.findChild(QTabBar)
    click(bar, bar.tabRect([bar.tabText(index) for index in range(bar.count())].index(title)).center())
    return panel.findChild(kind)


def test_sample_bits_and_tap_scaling_change_the_target(panel, document):
    form = panel.form
    document.edits.apply_change(
        "Import", lambda _: Design.of(Imported(stages=(Fir([0.1]),)), sample_rate_hz=8000)
    )
    process_events()
    assert not form.data_bits.isVisible() and not form.scale_taps.isVisible()
    choose(form.arithmetic, "Q15")
    choose(form.data_bits, "18-bit samples")
    click(form.scale_taps)
    assert document.design.target == Target(
        arithmetic="q31", coefficient_bits=16, data_bits=18, scale_taps=False
    )
    choose(form.arithmetic, "float32")
    assert document.design.target == Target(arithmetic="f32", scale_taps=False)


def test_each_choice_changes_the_target_and_is_one_undo_step(panel, document):
    form, start = panel.form, document.design
    for box, title in (
        (form.arithmetic, "Q31"),
        (form.scaling, "L2"),
        (form.order, "Falling Q"),
        (form.structure, "Direct form, one polynomial"),
    ):
        choose(box, title)
    assert document.design.target == Target(
        structure="direct", arithmetic="q31", scaling="l2", section_order="falling-q"
    )
    assert not form.order.isEnabled()
    for _ in range(4):
        document.undo_stack.undo()
    process_events()
    assert document.design == start
    assert (form.structure.currentText(), form.arithmetic.currentText()) == ("SOS, direct form I", "float64")


def test_a_drag_of_the_word_length_is_one_undo_step(panel, document):
    choose(panel.form.arithmetic, "Q15")
    slider, steps = panel.form.bits, document.undo_stack.count()
    y = slider.height() // 2
    QTest.mousePress(slider, LEFT, pos=QPoint(slider.width() - 7, y))
    for x in range(slider.width() - 7, -20, -10):
        QTest.mouseMove(slider, QPoint(x, y))
        process_events()
    QTest.mouseRelease(slider, LEFT, pos=QPoint(0, y))
    assert (document.design.target.coefficient_bits, panel.form.bits_label.text()) == (8, "8 bits")
    assert document.undo_stack.count() == steps + 1
    assert not document.evaluation.verdict.meets_spec
    choose(panel.form.arithmetic, "float32")
    assert (document.design.target.coefficient_bits, panel.form.bits_label.text()) == (None, "float")


def test_the_table_shows_values_words_and_facts(panel, document):
    recipe = Lowpass(frequency_hz=100, q=1)
    document.open(Design.of(recipe, sample_rate_hz=10_000, target=Target(arithmetic="q15")))
    process_events()
    # The cookbook lowpass times 2^14, rounded; the radius is the root of a2.
    assert get_cells(panel, 0)[4:7] == ["-1.935303", "0.939148", "0.96910"]
    assert panel.table.shifts.text() == ""
    choose(panel.table.notation, "Integer")
    assert get_cells(panel, 0)[1:6] == ["16", "31", "16", "31708", "-15387"]
    choose(panel.table.notation, "Hexadecimal")
    assert get_cells(panel, 0)[1:6] == ["0x0010", "0x001F", "0x0010", "0x7BDC", "0xC3E5"]
    assert panel.table.shifts.text() == "post-shift 1"
    assert panel.cost.text() == "5 multiplies · 4 adds · 18 bytes"


def test_a_delay_line_is_listed_with_its_words(panel, document):
    comb = Comb(delay_samples=4800, feedback=0.5)
    document.open(Design.of(comb, sample_rate_hz=48000, target=Target(arithmetic="q15")))
    process_events()
    choose(panel.table.notation, "Integer")
    assert panel.table.model().rowCount() == 1
    assert (
        get_cells(panel, 0)[1] == "4,800 samples,  gain 16384,  feedforward 0,  feedback 8192,  post-shift 1"
    )


def test_a_click_selects_a_section_and_a_second_deselects_it(panel, document):
    unselected = panel.table.viewport().grab().toImage()
    click_row(panel, 1)
    assert document.selected_section == 1
    assert panel.table.viewport().grab().toImage() != unselected
    press(panel.table, "Down")
    assert document.selected_section == 2
    click_row(panel, 2)
    assert document.selected_section is None
    assert panel.table.viewport().grab().toImage() == unselected


def test_the_table_is_copied_at_full_precision(panel, document):
    panel.table.setFocus()
    press(panel.table, "Ctrl+C")
    rows = [line.split("\t")[1:6] for line in QApplication.clipboard().text().splitlines()]
    assert [list(map(float, row)) for row in rows] == [
        [section.b0, section.b1, section.b2, section.a1, section.a2]
        for section in document.evaluation.realization.sections
    ]


def test_the_diagram_selects_by_mouse_and_keys(panel, document):
    diagram = open_tab(panel, "Diagram", DiagramView)
    second = diagram.canvas.cells[1]
    click(diagram.canvas, QPoint((second.left + second.right) // 2, diagram.canvas.height() // 2))
    assert document.selected_section == 1
    QTest.keyClick(diagram, Qt.Key.Key_Left)
    assert document.selected_section == 0
    open_tab(panel, "Table", DiagramView)
    assert [index.row() for index in panel.table.selectionModel().selectedRows()] == [0]


def test_the_code_follows_the_target_and_opens_at_the_coefficients(panel, document, wait_until):
    view = open_tab(panel, "Code", CodeView)
    choose(panel.form.arithmetic, "Q15")
    choose(view.language, "CMSIS-DSP")
    wait_until(lambda: "q15_t" in view.text.toPlainText())
    assert view.text.toPlainText() == render(document.design, "cmsis")
    assert view.text.verticalScrollBar().value() > 20
    choose(panel.form.structure, "Direct form, one polynomial")
    wait_until(lambda: "only a cascade" in view.text.toPlainText())


def test_a_structure_that_cannot_realize_the_filter_leaves_no_stale_table(panel, document):
    twice = Design.of(*[Lowpass(frequency_hz=900, q=2)] * 2, sample_rate_hz=48000)
    document.open(twice)
    choose(panel.form.structure, "Parallel form")
    assert (panel.table.model().rowCount(), panel.cost.text()) == (0, "")
    assert "repeated pole" in document.evaluation.verdict.explanation
    choose(panel.form.structure, "SOS, direct form I")
    assert panel.table.model().rowCount() == 2


def test_fit_resolves_a_spec_violation_and_can_be_undone_or_switched_off(panel, document, wait_until):
    document.open(plain := make_lowpass(500, 700, structure="error-feedback", arithmetic="q15"))
    assert not document.evaluation.verdict.meets_spec
    press(panel, "Ctrl+F")
    wait_until(lambda: document.design.fitted is not None)
    assert document.evaluation.verdict.meets_spec
    assert (panel.fitting.fit.text(), panel.fitting.fit.isChecked()) == ("Optimize coefficients", True)
    process_events()
    buttons = panel.fitting.fit, panel.fitting.best, panel.fitting.shortest, panel.export
    assert all(button.width() >= button.sizeHint().width() for button in buttons)
    fitted = document.design
    click(panel.fitting.fit)
    assert document.design == plain
    document.undo_stack.undo()
    assert document.design == fitted
    document.undo_stack.undo()
    assert document.design == plain


def test_shortest_moves_the_slider(panel, document, wait_until):
    document.open(make_lowpass(6000, 12000, arithmetic="q15"))
    click(panel.fitting.shortest)
    wait_until(lambda: panel.form.bits.value() < 12)
    assert document.evaluation.verdict.meets_spec


def test_a_failed_fit_shows_a_remedy_until_the_next_edit(panel, document, qtbot):
    comb = Comb(delay_samples=480, feedback=0.97)
    document.open(Design.of(comb, sample_rate_hz=48000, target=Target(coefficient_bits=8)))
    with qtbot.waitSignal(panel.fitting.failed, timeout=TIMEOUT_MS) as failure:
        click(panel.fitting.fit)
    assert "with the full word length" in failure.args[0]
    process_events()
    assert panel.banner.isVisible()
    assert not panel.fitting.fit.isChecked()
    choose(panel.form.arithmetic, "Q31")
    assert not panel.banner.isVisible()


@pytest.mark.parametrize("stop", ["button", "edit"])
def test_a_search_runs_in_the_background_and_can_be_stopped(panel, document, wait_until, monkeypatch, stop):
    ended = threading.Event()

    def search_until_cancelled(design, *, progress):
        try:
            while not ended.wait(0.005):
                progress(0.5)
        finally:
            ended.set()

    monkeypatch.setattr(realization, "fit", search_until_cancelled)
    click(panel.fitting.fit)
    wait_until(lambda: panel.cost.text() == "Searching… 50%")
    assert (panel.fitting.fit.text(), panel.fitting.shortest.isEnabled()) == ("Stop", False)
    click(panel.fitting.fit) if stop == "button" else choose(panel.form.arithmetic, "Q31")
    assert ended.wait(TIMEOUT_MS / 1000)
    process_events()
    assert (panel.fitting.fit.text(), document.design.fitted) == ("Optimize coefficients", None)
    assert panel.cost.text().endswith(" bytes")


def test_export_opens_the_dialog(panel):
    click(panel.export)
    dialog = panel.findChild(ExportDialog)
    assert dialog.isVisible()
    click(dialog.close_button)
    assert QApplication.activeModalWidget() is None


def test_best_finds_a_structure_for_a_low_cutoff_in_one_undo_step(panel, document, wait_until):
    document.open(plain := make_lowpass(40, 60, arithmetic="q15"))
    press(panel, "Ctrl+Shift+F")
    wait_until(lambda: panel.form.structure.currentText() == "SOS, state-variable")
    assert document.evaluation.verdict.meets_spec
    choose(panel.table.notation, "Integer")
    assert panel.table.model().headerData(1, Qt.Orientation.Horizontal, Qt.ItemDataRole.DisplayRole) == "c1"
    word, shift = map(int, get_cells(panel, 0)[1].split(" »"))
    assert word / 2**shift == document.evaluation.realization.section_stage.rows[0][0]
    document.undo_stack.undo()
    assert document.design == plain


def test_the_structures_are_compared_and_a_click_selects_one(panel, document, wait_until):
    document.open(make_lowpass(40, 60, arithmetic="q15"))
    table = open_tab(panel, "Structures", StructureTable)
    wait_until(table.rowCount)
    rows = {table.item(row_index, 0).text(): row_index for row_index in range(table.rowCount())}
    assert table.item(rows["SOS, direct form I"], 1).text().startswith("✕")
    assert float(table.item(rows["SOS, state-variable"], 2).text().split()[0]) < -95
    table.scrollToItem(item := table.item(rows["SOS, state-variable"], 0))
    click(table.viewport(), table.visualItemRect(item).center())
    assert document.design.target.structure == "state-variable"


def test_the_noise_of_a_low_noise_structure_is_at_the_quantization_floor(panel, document, wait_until):
    document.open(make_lowpass(400, 600, arithmetic="q15", structure="state-variable"))
    plot = open_tab(panel, "Noise", NoisePlot)
    wait_until(lambda: len(plot.noise.x) > 2)
    assert plot.noise.y[-20:].mean() == pytest.approx(plot.floor.y[0], abs=1)


@pytest.mark.parametrize("structure", Structure)
def test_taps_are_listed_and_every_structure_is_drawn(panel, document, structure):
    taps = Imported(stages=(Fir((0.5, -0.25, 0.125, 0, 0, 0.75)),))
    target = Target(structure=structure, arithmetic="q15")
    document.open(Design.of(taps, sample_rate_hz=48000, target=target))
    process_events()
    choose(panel.table.notation, "Integer")
    assert [get_cells(panel, row_index) for row_index in (1, 5)] == [["1", "-8192"], ["5", "24576"]]
    document.open(Design.of(Lowpass(frequency_hz=5000, q=1), taps, sample_rate_hz=48000, target=target))
    process_events()
    assert get_cells(panel, panel.table.model().rowCount() - 1)[:2] == ["k=5", "24576"]
    assert get_cells(panel, panel.table.model().rowCount() - 3)[:3] == ["FIR", "b[k]", "b[k+1]"]
    canvas = open_tab(panel, "Diagram", DiagramView).canvas
    assert not canvas.grab().isNull()
    assert [gain for *_, gain in canvas.cells[-1].graph.gains] == [0.5, -0.25, 0.125, 0.75]


@pytest.mark.parametrize("structure", ["cascade", "transposed", "parallel", "state-variable"])
def test_the_diagram_has_the_names_and_signs_of_the_table(panel, document, structure):
    document.open(make_lowpass(4000, 6000, structure=structure))
    process_events()
    model = panel.table.model()
    headings = [model.headerData(index, Qt.Orientation.Horizontal, 0) for index in range(model.columnCount())]
    rows = [dict(zip(headings, get_cells(panel, index), strict=True)) for index in range(model.rowCount())]
    cells = [
        cell for cell in open_tab(panel, "Diagram", DiagramView).canvas.cells if cell.section is not None
    ]
    assert cells
    for cell in cells:
        graph = cell.graph
        for gain in graph.gains:
            assert gain.value == pytest.approx(float(rows[cell.section][gain.name]), rel=1e-3)
            if gain.name.startswith("a"):
                assert gain.stop in graph.minus_signs
        assert all(list(graph.find_inputs(point)) for point in graph.adders)
        assert all(len(list(graph.find_inputs(point))) == 1 for point, _ in graph.boxes)


@pytest.mark.parametrize(("family", "order"), [("linkwitz-riley", 4), ("butterworth", 5)])
@pytest.mark.parametrize("cutoff_hz", [1000, 20_000])
def test_each_section_has_the_cutoff_as_its_natural_frequency(panel, document, family, order, cutoff_hz):
    recipe = OrderRecipe(family=family, band="lowpass", order=order, cutoff_hz=cutoff_hz)
    document.open(Design.of(recipe, sample_rate_hz=48000))
    process_events()
    frequencies = {get_cells(panel, index)[7] for index in range(panel.table.model().rowCount())}
    assert frequencies == {f"{cutoff_hz // 1000} kHz"}


def edit_cell(panel, row_index, column_index, text):
    """Return whether a double click opened an editor."""
    table = panel.table
    table.scrollTo(index := table.model().index(row_index, column_index))
    QTest.mouseDClick(table.viewport(), LEFT, pos=table.visualRect(index).center())
    editors = [editor for editor in table.findChildren(QLineEdit) if editor.isVisible()]
    for editor in editors:
        type_into(editor, text)
    return bool(editors)


def test_an_imported_coefficient_is_edited_and_no_other_changes(panel, document):
    assert not edit_cell(panel, 0, 1, "0.5")
    sections = make_lowpass(4000, 6000).filter.stages
    original = Design.of(Imported(stages=(*sections, Fir((0.5, 0.25))), gain_db=-6), sample_rate_hz=48000)
    document.open(original)
    process_events()
    expected = [section.row for section in document.evaluation.realization.sections]
    assert edit_cell(panel, 1, 1, "0.125") and edit_cell(panel, 0, 4, "-1.25")
    assert edit_cell(panel, len(sections) + 1, 2, "0.75")
    expected = np.array(expected)
    expected[1, 0], expected[0, 4] = 0.125, -1.25
    filter = document.evaluation.realization.filter
    assert np.array_equal([section.row for section in filter.sections], expected)
    assert filter.stages[-1].taps == (0.5, 0.75)
    assert edit_cell(panel, 0, 1, "one") and panel.banner.isVisible()
    for _ in range(3):
        document.undo()
    assert document.design == original


def test_an_edit_in_a_chain_gives_the_response_of_the_edited_table(panel, document):
    imported = Imported(stages=make_lowpass(4000, 6000).filter.stages, made_for_hz=44100)
    document.open(Design.of(Lowpass(frequency_hz=9000, q=4), imported, sample_rate_hz=48000))
    process_events()
    sos = np.array([section.row for section in document.evaluation.realization.sections])
    assert not edit_cell(panel, 0, 1, "0.5")
    assert edit_cell(panel, 2, 2, "0.5")
    sos[2, 1] = 0.5
    frequencies_hz, expected = sosfreqz(sos, 16, fs=48000)
    assert document.design.filter.response(frequencies_hz) == pytest.approx(expected)


def test_a_coefficient_of_one_is_no_multiply(panel, document):
    document.open(Design.of(Goertzel(frequency_hz=770), sample_rate_hz=8000))
    process_events()
    assert panel.cost.text().startswith("1 multiply · 2 adds")


def test_a_long_diagram_is_exported_on_several_rows(panel, document, modal, tmp_path):
    recipe = OrderRecipe(family="butterworth", band="lowpass", order=14, cutoff_hz=4000)
    document.open(Design.of(recipe, sample_rate_hz=48000))
    panel.views.show_view("Diagram")
    process_events()
    modal.timer.stop()
    click(find_button(panel, "Export figure…"))
    dialog = panel.findChild(FigureDialog)
    modal.expect(path := tmp_path / "diagram.svg")
    QTimer.singleShot(0, modal.timer.start)
    find_button(dialog, "Save SVG…").click()
    modal.timer.stop()
    texts = [element.text for element in ElementTree.parse(path).iterfind(".//{*}text")]
    assert (texts.count("a1"), texts.count("v2[n]"), texts.count("y[n]")) == (7, 2, 1)
