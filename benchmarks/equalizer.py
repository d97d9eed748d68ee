"""Times each step of a drag in an equalizer, from the mouse event until the whole window is repainted.

python -m benchmarks.equalizer
"""

import os
import statistics
import tempfile
import time

import numpy as np
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from dspcore.datapath.target import Target
from dspcore.design.design import Design
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.special.equalizers import Peak
from workbench.audio.engine import AudioEngine
from workbench.context import Context
from workbench.model.document import Document
from workbench.model.settings import open_settings
from workbench.model.worker import stop_all_work
from workbench.widgets.theme import apply_theme
from workbench.window.main_window import MainWindow

STEP_COUNT = 60


def make_equalizer(count, arithmetic="f64", taps=0):
    random = np.random.default_rng(1)
    bands = [
        Peak(frequency_hz=float(frequency_hz), gain_db=random.uniform(-8, 8), q=random.uniform(0.7, 5))
        for frequency_hz in np.geomspace(30, 16_000, count)
    ]
    impulse_response = (
        [Filter(48_000, (Fir(tuple(random.standard_normal(taps) * np.geomspace(0.01, 1e-6, taps))),))]
        if taps
        else []
    )
    return Design.of(*impulse_response, *bands, sample_rate_hz=48_000, target=Target(arithmetic=arithmetic))


def measure_drag(window):
    """Return each step's time in ms. Some steps include the text refresh, which runs at 5 Hz."""
    document, plot = window.context.document, window.pages.get_page("Design").magnitude
    start, steps = plot.get_handle_points()[0].toPoint(), []
    QTest.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=start)
    for step in range(STEP_COUNT):
        before, start_s = document.design, time.perf_counter()
        QTest.mouseMove(plot.viewport(), start + QPoint(-4 - 2 * step, step % 6))
        QApplication.processEvents()
        QApplication.processEvents()
        steps.append(1000 * (time.perf_counter() - start_s))
        assert document.design != before, "the drag changed nothing"
        time.sleep(max(1 / 60 - steps[-1] / 1000, 0))
    QTest.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton, pos=start)
    return steps


def main():
    application = QApplication([])
    apply_theme("light")
    document, settings = Document(), open_settings()
    window = MainWindow(Context(document, AudioEngine(document, settings), settings))
    window.show()
    QTest.qWait(1000)
    print(f"{'ms per step':44}  median  95th centile")
    for size, name, design in (
        ((1366, 768), "20 bands", make_equalizer(20)),
        ((1920, 1080), "20 bands", make_equalizer(20)),
        ((1920, 1080), "20 bands in Q31", make_equalizer(20, "q31")),
        ((1920, 1080), "5 bands after 262,144 taps", make_equalizer(5, taps=262_144)),
    ):
        window.resize(*size)
        document.open(design)
        document.select_member(len(design.chain) // 2)
        QTest.qWait(2000)
        steps = measure_drag(window)
        print(
            f"{f'{name}, {window.width()}x{window.height()}':44}  {statistics.median(steps):6.1f}"
            f"  {statistics.quantiles(steps, n=20)[-1]:12.1f}"
        )
    document.undo_stack.setClean()
    window.close()
    stop_all_work(60)
    application.quit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["DSP_WORKBENCH_HOME"]:
        main()
