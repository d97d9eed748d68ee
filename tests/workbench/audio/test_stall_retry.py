"""A recording test is retried only if the machine was measured to stall."""

import os
import signal
import subprocess
import sys
import time

import pytest

from tests.loopback import retry_on_stall


def test_a_failure_without_a_stall_is_not_retried():
    attempts = []

    @retry_on_stall(buffer_s=600)
    def click():
        attempts.append(1)
        raise AssertionError("a click")

    with pytest.raises(AssertionError, match="a click"):
        click()
    assert attempts == [1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_failure_during_a_stall_is_retried(monkeypatch):
    monitors, attempts, start = [], [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: monitors.append(start(*a, **k)) or monitors[-1])

    @retry_on_stall
    def fail_once():
        attempts.append(1)
        if len(attempts) == 1:
            for signal_number in (signal.SIGSTOP, signal.SIGCONT):
                os.kill(monitors[0].pid, signal_number)
                time.sleep(0.3)
            raise AssertionError("a dropout")

    with pytest.warns(UserWarning, match=r"stall of \d{3,} ms: a dropout"):
        fail_once()
    assert len(attempts) == 2
