import threading
import time

import pytest
from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QApplication

from dspcore.errors import SpecError
from workbench.model.worker import Worker, stop_all_work


@pytest.fixture
def worker(themed):
    owner = QObject()
    yield Worker(owner)


def run_until_cancelled(progress):
    while True:
        progress(0.5)


def test_only_the_newest_job_is_delivered_and_on_this_thread(worker, wait_until):
    results = []
    worker.start(run_until_cancelled, results.append)
    worker.start(lambda _: "skipped", results.append)
    worker.start(lambda _: "newest", lambda result: results.append((result, threading.current_thread())))
    wait_until(lambda: not worker.is_busy)
    assert results == [("newest", threading.main_thread())]


def test_cancel_stops_the_work_and_calls_nothing(worker, qtbot):
    with qtbot.waitSignal(worker.progressed):
        worker.start(run_until_cancelled, pytest.fail, pytest.fail)
    worker.cancel()
    assert not worker.is_busy


def test_an_owner_may_be_deleted_just_as_its_job_ends(themed):
    for attempt in range(1000):
        owner = QObject()
        Worker(owner).start(lambda progress: progress(0.5), pytest.fail)
        for _ in range(attempt % 3):
            time.sleep(0)
        owner.deleteLater()
        QApplication.sendPostedEvents(owner, QEvent.Type.DeferredDelete)
        QApplication.processEvents()
    assert stop_all_work(120)
    QApplication.processEvents()


def test_a_dsp_error_goes_to_on_error_and_other_exceptions_are_raised(worker, qtbot, wait_until):
    def raise_spec_error(_):
        raise SpecError("no")

    errors = []
    worker.start(raise_spec_error, pytest.fail, errors.append)
    wait_until(lambda: len(errors) == 1)
    with qtbot.captureExceptions() as raised:
        worker.start(lambda _: 1 / 0, pytest.fail, errors.append)
        wait_until(lambda: not worker.is_busy)
    assert [kind for kind, _, _ in raised] == [ZeroDivisionError]
