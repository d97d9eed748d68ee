import numpy as np
import pytest
from PySide6.QtCore import QObject

from tests.dspcore.dtmf.tones import make_number, make_pair, make_silence
from workbench.pages.phone.monitor import Monitor

RATE = 48_000


@pytest.fixture
def monitor(themed, wait_until):
    owner = QObject()
    monitor = Monitor(owner)
    wait_until(lambda: monitor.is_ready)
    yield monitor


@pytest.mark.parametrize("blocks", [1, 3, 100])
@pytest.mark.parametrize(("on_ms", "is_explained"), [(60, True), (8, False)])
def test_only_a_key_that_left_no_event_goes_undetected(monitor, blocks, on_ms, is_explained):
    undetected = []
    monitor.undetected.connect(undetected.append)
    monitor.expect_key()
    for block in np.array_split(make_number("5", on_ms, 1500, rate=RATE), blocks):
        monitor.process(block)
    assert (len(monitor.events), len(undetected)) == (is_explained, not is_explained)


def test_a_held_key_keeps_emitting_changed_after_a_clear(monitor):
    monitor.process(make_silence(3000, RATE))
    monitor.process(make_number("1", rate=RATE))
    monitor.clear()
    durations = []
    monitor.changed.connect(lambda: durations.append(monitor.events[-1].duration_s))
    for block in np.array_split(make_pair("5", 1000, rate=RATE), 50):
        monitor.process(block)
    assert durations[-1] > 0.85
