import gc
import threading
import weakref

import pytest
from PySide6.QtWidgets import QWidget

from dspcore.design.design import Design, Member
from dspcore.progress import get_current_progress
from dspcore.special.equalizers import Gain
from workbench.model.document import Document
from workbench.model.edits import DRAG
from workbench.widgets.prompts import finish_editing


def make_gain_design(gain_db):
    return Design.of(Gain(gain_db=gain_db), sample_rate_hz=48_000)


@pytest.fixture
def document(themed):
    return Document(make_gain_design(0))


def drag_through(document, *gains_db):
    for gain_db in gains_db:
        document.edits.apply_change("Drag", lambda _, gain_db=gain_db: make_gain_design(gain_db), merge=DRAG)


def test_each_drag_is_one_step(document):
    drag_through(document, 1, 2, 3)
    document.edits.end_gesture()
    drag_through(document, 4, 5)
    designs = []
    for move in (document.undo_stack.undo, document.undo_stack.redo):
        for _ in range(2):
            move()
            designs.append(document.design)
    assert designs == [make_gain_design(3), make_gain_design(0), make_gain_design(3), make_gain_design(5)]


def test_a_drag_back_to_its_start_adds_no_undo_step(document):
    drag_through(document, 1, 2, 0)
    assert (document.design, document.undo_stack.count(), document.is_modified) == (
        make_gain_design(0),
        0,
        False,
    )


def test_an_edit_after_a_save_is_not_merged(document, tmp_path):
    drag_through(document, 1)
    document.save(tmp_path / "a.dspw")
    drag_through(document, 2)
    assert document.is_modified
    document.undo_stack.undo()
    assert (document.design, document.is_modified) == (make_gain_design(1), False)


def test_intermediate_designs_of_a_drag_are_garbage_collected(document):
    references = []
    for gain_db in range(1, 40):
        drag_through(document, gain_db)
        references.append(weakref.ref(document.design))
    gc.collect()
    assert [design() for design in references if design()] == [make_gain_design(39)]


def make_slow_append(gain_db, may_finish):
    def append_member(design):
        while not may_finish.wait(0.005):
            get_current_progress()(0.5)
        return design.with_chain((*design.chain, Member(Gain(gain_db=gain_db))))

    return append_member


def test_a_slow_append_survives_a_later_append(document, wait_until):
    may_finish = threading.Event()
    for gain_db in (1, 2):
        document.edits.apply_change("Add", make_slow_append(gain_db, may_finish))
    may_finish.set()
    wait_until(lambda: not document.edits.is_designing)
    assert sorted(member.recipe.gain_db for member in document.design.chain) == [0, 1, 2]


def test_an_unexpected_exception_is_raised_and_ends_the_edit(document):
    with pytest.raises(ZeroDivisionError):
        document.edits.apply_change("Edit", lambda _: 1 / 0)
    assert (document.edits.is_designing, document.is_modified, document.design) == (
        False,
        False,
        make_gain_design(0),
    )


def test_an_edit_made_by_a_slot_is_undone_first(document):
    def edit_again():
        document.changed.disconnect(edit_again)
        document.edits.apply_change("Second", lambda _: make_gain_design(2))

    document.changed.connect(edit_again)
    document.edits.apply_change("First", lambda _: make_gain_design(1))
    designs = [document.design]
    for step in (document.undo, document.undo, document.redo, document.redo):
        step()
        designs.append(document.design)
    assert designs == [
        make_gain_design(2),
        make_gain_design(1),
        make_gain_design(0),
        make_gain_design(1),
        make_gain_design(2),
    ]


def test_an_invalid_typed_sample_rate_does_not_abort_saving_a_slow_edit(document, show):
    may_finish = threading.Event()
    document.edits.set_sample_rate(lambda: -1)
    document.edits.apply_change("Add", make_slow_append(1, may_finish))
    parent = show(QWidget())
    may_finish.set()
    assert finish_editing(parent, document)
    assert (len(document.design.chain), document.edits.error.field) == (2, "sample_rate_hz")
