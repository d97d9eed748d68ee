"""The frame rate of the DTMF page's meters while a noisy number is dialled."""

import os
import tempfile

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QApplication

from benchmarks.timing import run_event_loop
from workbench.audio.engine import AudioEngine
from workbench.context import Context
from workbench.model.document import Document
from workbench.model.settings import open_settings
from workbench.pages.phone.page import PhonePage
from workbench.widgets.theme import apply_theme

DURATION_S = 8


class PaintCounter(QObject):
    def __init__(self, widget):
        super().__init__(widget)
        self.count = 0
        widget.installEventFilter(self)

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            self.count += 1
        return False


def measure_frame_rate():
    document, settings = Document(), open_settings()
    engine = AudioEngine(document, settings)
    page = PhonePage(Context(document, engine, settings))
    page.resize(1268, 630)
    page.show()
    page.form.noise.setValue(20)
    page.controller.dial("1234567890" * 100)
    while not page.display.number.text():
        run_event_loop(0.1)
    paints = PaintCounter(page.meters.viewport())
    run_event_loop(DURATION_S)
    print(f"Meters: {paints.count / DURATION_S:.0f} frames per second (target 30)")
    engine.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        os.environ |= {"DSP_WORKBENCH_HOME": home, "DSP_WORKBENCH_NO_SOUND": "1"}
        application = QApplication([])
        apply_theme("light")
        measure_frame_rate()
