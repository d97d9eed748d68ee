"""Arbitrary actions raise nothing, and undoing them all restores the start.

They cover every page, kind of recipe, structure and dialog, also with channels and a resampler. The seed,
and not the machine's speed, decides which edits are still in progress at the next action.
WALK_SEEDS="1 2 3" in the environment takes other walks.
"""

import os
import random
import threading
from functools import partial
from itertools import cycle, pairwise

import pytest
from PySide6.QtCore import QPoint, QPointF, Qt, QTimer
from PySide6.QtGui import QContextMenuEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QApplication,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QLineEdit,
    QMenu,
    QMessageBox,
    QTabBar,
    QWidget,
)
from shiboken6 import isValid

from dspcore.datapath.target import Arithmetic, Structure, Target
from dspcore.design.design import Design
from dspcore.design.mask import Mask
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.recipes.registry import RECIPES
from tests.random_designs import extend_design
from tests.workbench.gestures import click, drag, find_submenu, press, process_events, scroll_wheel, type_into
from workbench.editors.registry import GROUPS, make_editor
from workbench.model import designer, worker
from workbench.pages.design.editors.column import RecipeColumn
from workbench.pages.design.realization.fit_buttons import FitButtons
from workbench.plots.plot import Plot
from workbench.window.pages import TITLES

STEPS_PER_PAGE, STEPS_PER_KIND, STEPS_PER_DIALOG = 35, 15, 10
STEPS_PER_EXTENDED_KIND = 9
"""Fewer, because each step redraws and verifies a longer chain."""
EXTENSIONS = [
    {"has_resampler": False, "has_channels": True},
    {"has_resampler": True, "has_channels": False},
    {"has_resampler": True, "has_channels": True},
]
DIALOG_KEYS = ["Ctrl+E", "Ctrl+V", "Ctrl+Shift+M"]
VALID_TEXTS = ["1", "2", "3", "7", "12", "40", "60", "0.5", "0.99", "-6", "300", "128", "44100", "1 2 1"]
TEXTS_WITH_UNITS = ["1k", "2,5k", "8 kHz", "0.2 fs", "10 ms"]
EDGE_CASE_TEXTS = ["0", "-1", "1e-9", "1e12", "1e300", "nan", "", " ", "<b>x", "1,500", "555-0100"]
TEXTS = [*VALID_TEXTS, *TEXTS_WITH_UNITS, *EDGE_CASE_TEXTS]
PASTED = ["1 2 1 1 -1.2 0.5\n1 0 -1 1 -0.4 0.3", "b = [0.2 0.6 0.2]", "0.1, 0.2, 0.1, 1.1, -0.4"]
KEYS = ["Up", "Down", "Left", "Right", "Home", "End", "Del", "Space", "Return", "Esc", "Tab", *"+-AS5"]


class EditGate:
    """While it is closed, every edit stays in progress. While it is open, the GUI thread waits for each."""

    def __init__(self, monkeypatch):
        self.monkeypatch, self.opened = monkeypatch, threading.Event()
        apply_change = designer._apply_change

        def apply_when_open(change, design, progress):
            while not self.opened.is_set():
                progress(0)
                self.opened.wait(0.002)
            return apply_change(change, design, progress)

        monkeypatch.setattr(designer, "_apply_change", apply_when_open)
        self.set_open(True)

    def set_open(self, is_open):
        self.monkeypatch.setattr(designer, "_BLOCKING_SECONDS", 600 if is_open else 0)
        self.opened.set() if is_open else self.opened.clear()

    def wait_for_workers(self):
        while self.opened.is_set() and (threads := list(worker._running_jobs.copy().values())):
            threads[0].join(0.01)
            process_events()
        process_events()


class Walker:
    def __init__(self, window, seed, gate):
        self.window, self.random, self.gate = window, random.Random(seed), gate
        self.dialog, self.steps_in_dialog, self.is_in_dialog_step = None, 0, False
        self.dismisser = QTimer(window, interval=1)
        self.dismisser.timeout.connect(self.handle_popups)
        self.dismisser.start()

    def handle_popups(self):
        """Picks any entry of a menu, walks a little in our own dialogs, and cancels them."""
        popup = QApplication.activePopupWidget()
        if isinstance(popup, QMenu) and (entries := list(self.iterate_actions(popup))):
            popup.close()
            QTimer.singleShot(0, (entry := self.random.choice(entries)), entry.trigger)
        elif popup is not None:
            popup.close()
        elif isinstance(dialog := QApplication.activeModalWidget(), QDialog):
            if self.is_in_dialog_step:
                if dialog is not self.dialog:
                    dialog.reject()
                return
            self.steps_in_dialog = self.steps_in_dialog + 1 if dialog is self.dialog else 0
            self.dialog = dialog
            if isinstance(dialog, QFileDialog | QMessageBox) or self.steps_in_dialog >= STEPS_PER_DIALOG:
                dialog.reject()
            else:
                # Not from this timer's own call, during which it could not dismiss a further dialog.
                self.is_in_dialog_step = True
                QTimer.singleShot(0, self.step_in_dialog)

    def step_in_dialog(self):
        try:
            # Buttons that accept are left alone, since an import would start a new history.
            controls = self.find_controls(self.dialog) if isValid(self.dialog) else []
            controls = [control for control in controls if not isinstance(control.parent(), QDialogButtonBox)]
            if controls:
                self.use(self.random.choice(controls), enter=False)
        finally:
            self.is_in_dialog_step = False

    def open_dialog(self, keys):
        self.gate.set_open(True)
        self.gate.wait_for_workers()
        QApplication.clipboard().setText(self.random.choice(PASTED))
        self.window.pages.show_page("Design")
        self.window.pages.tabs.setFocus()
        press(self.window, keys)

    def open_recipe(self, kind, structure):
        arithmetic = self.random.choice(list(Arithmetic))
        self.gate.set_open(True)
        self.gate.wait_for_workers()
        self.window.pages.show_page("Design")

        def change(_):
            target = Target(structure=structure, arithmetic=arithmetic)
            return Design.of(kind.make_example(48_000), sample_rate_hz=48_000, target=target)

        document = self.window.context.document
        # A typed sample rate that the last design rejected would be applied to the new one.
        document.edits.reset()
        # A structure that refuses this arithmetic gives way to the default target.
        assert document.edits.apply_change("Start", change) or document.edits.apply_change(
            "Start", lambda _: Design.of(kind.make_example(48_000), sample_rate_hz=48_000)
        )
        self.gate.wait_for_workers()

    def extend_design(self, extension):
        self.gate.set_open(True)
        self.gate.wait_for_workers()
        assert self.window.context.document.edits.apply_change("Extend", partial(extend_design, **extension))
        self.gate.wait_for_workers()

    def iterate_actions(self, menu):
        for action in menu.actions():
            if inner := find_submenu(self.window, action):
                yield from self.iterate_actions(inner)
            elif action.isEnabled() and action.isVisible() and not action.isSeparator():
                yield action

    def step(self):
        self.gate.set_open(self.random.random() < (0.85 if self.gate.opened.is_set() else 0.3))
        self.gate.wait_for_workers()
        draw = self.random.random()
        if self.window.context.document.edits.is_designing and draw > 0.75:
            self.interrupt()
        elif draw < 0.02:
            self.window.pages.tabs.setFocus()
            press(self.window, f"Ctrl+{self.random.choice([1, 1, 1, 1, 2, 3, 4, 5])}")
        elif draw < 0.07:
            self.window.pages.tabs.setFocus()
            press(self.window, self.random.choice(["Ctrl+Z", "Ctrl+Z", "Ctrl+Y"]))
        else:
            self.use(self.random.choice(self.find_controls(self.window.centralWidget())))
        self.handle_popups()
        process_events()
        # A search over structures or word lengths can take minutes on a long chain, so it is stopped.
        if (buttons := self.window.findChild(FitButtons)).is_busy and not buttons.fit.isEnabled():
            buttons.worker.cancel()
        # A dialog that was shown with open() does not hold up the click that opened it.
        while QApplication.activeModalWidget() is not None:
            self.handle_popups()
            process_events()

    def interrupt(self):
        """The question that closing asks is cancelled."""
        self.window.pages.tabs.setFocus()
        self.random.choice(
            [
                self.window.verdict_bar.stop_button.click,
                lambda: press(self.window, "Ctrl+Z"),
                self.window.close,
            ]
        )()

    def find_controls(self, parent):
        return [
            widget
            for widget in parent.findChildren(QWidget)
            if widget.isVisible()
            and widget.isEnabled()
            and widget is not self.window.pages.tabs
            and (widget.focusPolicy() != Qt.FocusPolicy.NoFocus or isinstance(widget, QAbstractButton))
        ]

    def pick_point(self, widget):
        return QPoint(
            self.random.randrange(max(widget.width(), 1)), self.random.randrange(max(widget.height(), 1))
        )

    def use(self, widget, *, enter=True):
        pick = self.random.choice
        if isinstance(widget, QLineEdit):
            type_into(widget, pick(TEXTS), enter=enter)
            if not isValid(widget):
                # It was a table's cell editor, which Enter closes.
                return
            QTest.keySequence(widget, pick(["Esc", "Esc", "Up", "Down", "Tab"][0 if enter else 2 :]))
        elif isinstance(widget, QComboBox | QAbstractSlider):
            for _ in range(self.random.randint(1, 3)):
                QTest.keySequence(widget, pick(["Up", "Down", "Down", "Home", "End"]))
        elif isinstance(widget, QAbstractButton):
            click(widget, QPoint(8, widget.height() // 2))
        elif isinstance(widget, QTabBar):
            click(widget, widget.tabRect(self.random.randrange(widget.count())).center())
        elif isinstance(widget, Plot):
            self.use_plot(widget)
        else:
            surface = widget.viewport() if isinstance(widget, QAbstractItemView) else widget
            click(surface, self.pick_point(surface))
            QTest.keySequence(widget, pick([key for key in KEYS if enter or key not in ("Return", "Esc")]))

    def use_plot(self, plot):
        point, draw = self.pick_point(plot), self.random.random()
        if draw < 0.5:
            handles = getattr(plot, "get_handle_points", list)()
            drag(plot, self.random.choice([*handles, point]), self.pick_point(plot), steps=2)
        elif draw < 0.65:
            scroll_wheel(plot, QPointF(point), self.random.randint(-8, 8))
        elif draw < 0.75:
            QTest.mouseDClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=point)
        elif draw < 0.9:
            event = QContextMenuEvent(QContextMenuEvent.Reason.Mouse, point, plot.mapToGlobal(point))
            QApplication.sendEvent(plot.viewport(), event)
        else:
            QTest.keySequence(plot, self.random.choice(KEYS))


@pytest.mark.parametrize("seed", os.environ.get("WALK_SEEDS", "1 2").split())
def test_a_random_walk(window, modal, seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    document = window.context.document
    start, walker = document.design, Walker(window, seed, EditGate(monkeypatch))
    modal.timer.stop()
    if int(seed) % 2 == 0:
        walker.extend_design(EXTENSIONS[-1])
    for title in TITLES[::-1]:
        # Timers can still vary a walk, so each part has its own seed.
        walker.random.seed(f"{seed} {title}")
        window.pages.show_page(title)
        for _ in range(STEPS_PER_PAGE):
            walker.step()
    # Two seeds in a row share out the kinds, and so cover them all.
    kinds = [RECIPES[kind] for group in GROUPS.values() for kind in group][int(seed) % 2 :: 2]
    extensions = cycle([*EXTENSIONS, *[None] * 5])
    random.Random(seed).shuffle(kinds)
    for kind, structure, extension in zip(kinds, cycle(Structure), extensions):
        walker.random.seed(f"{seed} {kind.kind}")
        walker.open_recipe(kind, structure)
        if extension:
            walker.extend_design(extension)
        for _ in range(STEPS_PER_EXTENDED_KIND if extension else STEPS_PER_KIND):
            walker.step()
    if int(seed) % 2 == 0:
        walker.open_recipe(kinds[0], Structure.CASCADE)
        walker.extend_design(EXTENSIONS[-1])
    for keys in DIALOG_KEYS:
        walker.random.seed(f"{seed} {keys}")
        walker.open_dialog(keys)
    walker.dismisser.stop()
    modal.timer.start()

    document.edits.stop_designing()
    assert document.undo_stack.count() > 10
    while document.undo_stack.canUndo():
        document.undo_stack.undo()
    assert document.design == start

    walker.gate.set_open(False)
    long_mask = Mask(band="lowpass", pass_hz=1000, stop_hz=1030 + int(seed), ripple_db=0.5, attenuation_db=70)
    document.edits.set_recipe("Optimize", lambda: FirMaskRecipe(mask=long_mask))
    assert document.edits.is_designing
    modal.expect(
        "Don't save", *("Don't save" for page in window.pages.built.values() if page.get_unsaved_work())
    )
    assert window.close()


def test_input_that_arrives_before_the_forms_refresh(window, modal, monkeypatch):
    """Queued input reaches the forms of one kind of recipe after the document has changed to another."""
    document, walker = window.context.document, Walker(window, 0, EditGate(monkeypatch))
    modal.timer.stop()
    examples = {}
    for kind in (RECIPES[name] for group in GROUPS.values() for name in group):
        recipe = kind.make_example(48_000)
        examples.setdefault(make_editor(recipe, 48_000).panels, recipe)
    designs = [Design.of(recipe, sample_rate_hz=48_000) for recipe in examples.values()]
    column = window.findChild(RecipeColumn)
    for shown, current in [*pairwise(designs), *pairwise(designs[::-1])]:
        document.open(shown)
        process_events()
        for control in walker.find_controls(column):
            document.open(shown)
            process_events()
            if isValid(control) and not column.chain.isAncestorOf(control):
                document.open(current)
                walker.use(control)
                assert document.undo_stack.count() or document.design == current
    walker.dismisser.stop()
    modal.timer.start()
    document.open(designs[0])
