"""A slow design runs on a worker, and Stop, undo, open, save and quit are safe in the middle of it."""

import threading
from dataclasses import dataclass, replace

import pytest

from dspcore.datapath.target import Target
from dspcore.design.design import Design, Member
from dspcore.design.recipe import OptimizedRecipe
from dspcore.errors import SpecError
from dspcore.special.equalizers import Gain
from dspcore.special.resonators import Resonator
from tests.workbench.gestures import click, press, process_events, type_into
from workbench.model.document import make_default_design
from workbench.model.edits import DRAG
from workbench.model.worker import stop_all_work
from workbench.pages.design.editors.parameter_form import ParameterForm

may_finish = threading.Event()


@dataclass(frozen=True, kw_only=True)
class Slow(OptimizedRecipe):
    """Reports progress until `may_finish` is set."""

    kind, title, summary = "slow", "Slow", "Takes its time."
    gain_db: float

    @classmethod
    def make_example(cls, sample_rate_hz):
        return cls(gain_db=0)

    def describe(self):
        return "Slow"

    def _optimize(self, sample_rate_hz, progress):
        progress(0)
        while not may_finish.wait(0.005):
            progress(0.5)
        if self.gain_db > 100:
            raise SpecError("It did not converge.")
        return Gain(gain_db=self.gain_db).design(sample_rate_hz).stages


@pytest.fixture
def document(context):
    may_finish.clear()
    yield context.document
    context.document.edits.stop_designing()


def submit_slow_recipe(document, gain_db, merge=None):
    assert document.edits.set_recipe("Optimize", lambda: Slow(gain_db=gain_db), merge=merge)


@pytest.fixture
def finish(document, wait_until):
    def finish():
        may_finish.set()
        wait_until(lambda: not document.edits.is_designing)
        process_events()

    return finish


def test_the_previous_design_is_shown_with_progress_until_the_result(window, document, wait_until, finish):
    bar = window.verdict_bar
    submit_slow_recipe(document, 3)
    wait_until(lambda: bar.progress.isVisible() and bar.progress.value() == 50)
    assert (document.design, document.edits.latest_recipe) == (make_default_design(), Slow(gain_db=3))
    finish()
    assert (document.recipe, document.undo_stack.count()) == (Slow(gain_db=3), 1)
    assert not bar.stop_button.isVisible() and "Designing" not in bar.headline.text()


@pytest.mark.parametrize("trigger", ["Stop", "Ctrl+Z", "Ctrl+N"])
def test_a_pending_edit_can_be_cancelled(window, document, modal, wait_until, trigger):
    document.edits.set_sample_rate(lambda: 16_000)
    expected = make_default_design() if trigger == "Ctrl+N" else document.design
    submit_slow_recipe(document, 3)
    if trigger == "Stop":
        wait_until(window.verdict_bar.stop_button.isVisible)
        click(window.verdict_bar.stop_button)
    else:
        modal.expect(*["Don't save"] * (trigger == "Ctrl+N"))
        press(window, trigger)
    wait_until(lambda: not any(thread.name == "worker" for thread in threading.enumerate()))
    process_events()
    assert (document.design, document.edits.is_designing, document.edits.typed_recipe) == (
        expected,
        False,
        None,
    )


def test_a_drag_designs_its_first_and_last_steps_and_is_one_undo_step(document, finish):
    document.edits.designer._drag_timeout.setInterval(600_000)
    gains_db = []
    document.changed.connect(lambda: gains_db.append(document.recipe.gain_db))
    for gain_db in range(1, 20):
        submit_slow_recipe(document, gain_db, DRAG)
    document.edits.end_gesture()
    finish()
    assert (gains_db, document.undo_stack.count()) == ([1, 19], 1)


def test_a_drag_does_not_wait_long_for_an_outdated_design(document, wait_until, finish):
    submit_slow_recipe(document, 1, DRAG)
    submit_slow_recipe(document, 2, DRAG)
    wait_until(lambda: len(document.edits.designer.pending) == 1)
    gains_db = []
    document.changed.connect(lambda: gains_db.append(document.recipe.gain_db))
    finish()
    assert gains_db == [2]


def test_fast_edits_preempt_a_slow_edit_and_none_is_lost(document, finish):
    submit_slow_recipe(document, 3)
    document.edits.apply_change("Q31", lambda design: design.with_target(Target(arithmetic="q31")))
    document.edits.apply_change(
        "Add", lambda design: design.with_chain((*design.chain, Member(Gain(gain_db=-6)))), select=1
    )
    assert len(document.design.chain) == 2
    document.edits.set_recipe("Change gain", lambda: Gain(gain_db=-9))
    finish()
    assert [member.recipe for member in document.design.chain] == [Slow(gain_db=3), Gain(gain_db=-9)]
    assert (document.design.target.arithmetic, document.selected_member) == ("q31", 1)


def test_removing_a_member_cancels_its_pending_edit(document):
    document.open(Design.of(Gain(gain_db=1), Gain(gain_db=2), sample_rate_hz=48_000))
    submit_slow_recipe(document, 3)
    document.edits.apply_change("Remove", lambda design: design.with_chain(design.chain[1:]))
    assert (document.edits.is_designing, document.edits.latest_recipe) == (False, Gain(gain_db=2))


def test_a_form_ignores_a_pending_recipe_of_another_kind(document, show):
    resonator = Resonator.make_example(48_000)
    document.open(Design.of(resonator, sample_rate_hz=48_000))
    form = show(ParameterForm(document, Resonator))
    submit_slow_recipe(document, 3)
    form.refresh()
    assert form.fields["frequency_hz"].value() == resonator.frequency_hz
    type_into(form.fields["frequency_hz"], "1234")
    assert (document.recipe, document.edits.is_designing) == (replace(resonator, frequency_hz=1234), False)


def test_a_chain_of_slow_members_is_designed_in_turn(document, finish):
    chain = Member(Slow(gain_db=1)), Member(Slow(gain_db=2))
    document.edits.apply_change("Add", lambda design: replace(design, chain=chain))
    finish()
    assert document.design.chain == chain


def test_an_asynchronous_error_is_shown(window, document, finish):
    submit_slow_recipe(document, 200)
    finish()
    assert (document.design, window.verdict_bar.summary.text()) == (
        make_default_design(),
        "It did not converge.",
    )


def test_saving_waits_for_a_pending_edit(window, document, modal, tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(document, "save", lambda path: saved.append(document.recipe))
    document.path = tmp_path / "slow.dspw"
    submit_slow_recipe(document, 3)
    modal.expect("Stop")
    press(window, "Ctrl+S")
    assert not (saved or document.edits.is_designing)
    submit_slow_recipe(document, 4)
    may_finish.set()
    press(window, "Ctrl+S")
    assert saved == [Slow(gain_db=4)]


def test_quitting_prompts_and_cancels_a_pending_edit(window, document, modal):
    submit_slow_recipe(document, 3)
    modal.expect("Don't save")
    assert window.close() and not document.edits.is_designing and stop_all_work(60)
