"""Opens a file on the Signal page, waits for both filtered versions, and times scrolling at several zooms."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PySide6.QtWidgets import QApplication

from workbench.audio.engine import AudioEngine
from workbench.context import Context
from workbench.model.document import Document
from workbench.model.gui_thread import GarbageCollector
from workbench.model.settings import open_settings
from workbench.model.worker import stop_all_work
from workbench.pages.signal.clip import Version
from workbench.pages.signal.page import SignalPage
from workbench.widgets.theme import apply_theme


def wait_until(condition: Callable[[], object]) -> float:
    start = time.perf_counter()
    while not condition():
        QApplication.processEvents()
        time.sleep(0.005)
    return time.perf_counter() - start


def measure_scrolling_ms(page: SignalPage) -> list[float]:
    steps_ms, length_s = [], page.session.to_seconds(page.session.clip.frames)
    for width_s in (length_s / 2, length_s / 30, 5, 0.02):
        page.views.waveform.zoom_to((0, width_s))
        for _ in range(40):
            start = time.perf_counter()
            bar = page.views.scroll_bar
            bar.setValue(bar.value() + bar.maximum() // 40)
            QApplication.processEvents()
            steps_ms.append(1000 * (time.perf_counter() - start))
            time.sleep(0.016)
    return steps_ms


def main() -> None:
    application = QApplication([])
    apply_theme("light")
    document, settings = Document(), open_settings()
    page = SignalPage(Context(document, AudioEngine(document, settings), settings))
    GarbageCollector(page)
    page.resize(1268, 640)
    page.show()
    page.open_file(Path(sys.argv[1]))
    session = page.session
    open_s = wait_until(lambda: not page.loader.is_busy)
    filter_s = wait_until(lambda: session.error_messages or all(map(session.get_complete_buffer, Version)))
    if session.error_messages or session.clip.example:
        sys.exit(f"{page.banner.label.text()} {session.error_messages}")
    median, p95 = np.percentile(measure_scrolling_ms(page), [50, 95])
    print(f"open {open_s:.1f} s, filtered {filter_s:.1f} s, scroll {median:.0f} ms (95 %: {p95:.0f} ms)")
    page.shut_down()
    stop_all_work(10)
    application.quit()


if __name__ == "__main__":
    main()
