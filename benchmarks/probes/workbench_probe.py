"""Runs the application as its command does, drags a handle with real mouse events, and prints timings."""

import json
import os
import statistics
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QEventLoop, QPoint, Qt, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.timing import run_event_loop
from workbench.cli.main import main
from workbench.window.main_window import MainWindow

LAUNCHED = float(sys.argv[1])
IDLE_SECONDS = 3
KEPT_CACHES = (
    "dspcore.processing.jit",
    "dspcore.datapath",
    "dspcore.fir.kaiser",
    "dspcore.filters.spectrum_table",
)
metrics, overrides = {}, []


def on_first_paint(kind, method, callback):
    original = getattr(kind, method)

    def paint_and_notify(self, *arguments):
        original(self, *arguments)
        if getattr(kind, method) is paint_and_notify:
            setattr(kind, method, original)
            callback(self)

    setattr(kind, method, paint_and_notify)
    # PySide caches a pointer to an override that it has called, without holding a reference to it.
    overrides.append(paint_and_notify)


def on_window_painted(window):
    metrics["start to window, s"] = time.time() - LAUNCHED
    from workbench.pages.design.plots.magnitude import MagnitudePlot

    on_first_paint(
        MagnitudePlot, "paintEvent", lambda _: QTimer.singleShot(0, lambda: on_plot_painted(window))
    )


def on_plot_painted(window):
    metrics["start to first plot, s"] = time.time() - LAUNCHED
    try:
        measure_window(window)
        print(json.dumps(metrics), flush=True)
    finally:
        window.context.document.undo_stack.setClean()
        window.close()


def wait_until_idle():
    run_event_loop(0.7)
    while any(thread.name == "worker" for thread in threading.enumerate()):
        run_event_loop(0.2)


def list_child_processes():
    return [
        pid for task in Path("/proc/self/task").iterdir() for pid in (task / "children").read_text().split()
    ]


def measure_window(window):
    from dspcore.datapath.target import Target
    from dspcore.design.design import Design
    from dspcore.design.mask import Mask
    from dspcore.fir.mask_recipe import FirMaskRecipe
    from dspcore.iir.mask_recipe import MaskRecipe
    from dspcore.iir.order_recipe import OrderRecipe
    from dspcore.special.combs import Comb

    run_event_loop(1)
    while list_child_processes():
        run_event_loop(0.5)
    wait_until_idle()
    if "--warm-up" in sys.argv:
        return
    run_event_loop(1)
    before = time.process_time()
    run_event_loop(IDLE_SECONDS)
    metrics["idle, % of a core"] = 100 * (time.process_time() - before) / IDLE_SECONDS
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    metrics["resident memory, MB"] = pages * os.sysconf("SC_PAGE_SIZE") / 2**20

    mask = Mask(band="lowpass", pass_hz=4000, stop_hz=5400, ripple_db=0.5, attenuation_db=82)
    order_8 = MaskRecipe(family="elliptic", mask=mask)
    for name, recipe, target in [
        ("order 8", order_8, Target()),
        ("order 8 in Q15", order_8, Target(arithmetic="q15")),
        (
            "128 poles",
            OrderRecipe(
                family="chebyshev2", band="bandpass", order=64, cutoff_hz=(1000, 4000), attenuation_db=80
            ),
            Target(),
        ),
        ("200 taps", FirMaskRecipe(mask=replace(mask, stop_hz=4640, attenuation_db=70)), Target()),
        ("a 10 s comb", Comb(delay_samples=480_000, feedback=0.5), Target()),
    ]:
        window.context.document.open(Design.of(recipe, sample_rate_hz=48_000, target=target))
        wait_until_idle()
        before = time.process_time()
        steps = measure_drag(window)
        metrics[f"edit to repaint, {name}, ms"] = statistics.median(steps)
        metrics[f"edit to repaint, {name}, 95th centile, ms"] = statistics.quantiles(steps, n=20)[-1]
        metrics[f"processor time a step, {name}, ms"] = 1000 * (time.process_time() - before) / len(steps)


def list_design_caches():
    """Return the caches to clear, since the drag revisits positions and must not get cache hits."""
    return [
        value
        for name, module in list(sys.modules.items())
        if name.startswith("dspcore.") and not name.startswith(KEPT_CACHES)
        for value in vars(module).values()
        if hasattr(type(value), "cache_clear")
    ]


def measure_drag(window):
    """Each step runs from the mouse event until the window has nothing left to paint.

    The text refresh, at 5 Hz, may run between steps. The CPU time includes it.
    """
    from PySide6.QtTest import QTest

    document, plot = window.context.document, window.pages.get_page("Design").magnitude
    start, steps, caches = plot.get_handle_points()[0].toPoint(), [], list_design_caches()
    QTest.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=start)
    for step in range(100):
        for cache in caches:
            cache.cache_clear()
        before, start_s = document.design, time.perf_counter()
        QTest.mouseMove(plot.viewport(), start - QPoint(3 + 2 * (step % 3), 0))
        while document.edits.is_designing:
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
        # The curves, the items, the scene's dirty regions and the paint each take one pass of the event loop.
        for _ in range(5):
            QApplication.processEvents()
        steps.append(1000 * (time.perf_counter() - start_s))
        assert document.design != before, "the drag changed nothing"
        run_event_loop(0.016)
    QTest.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton, pos=start)
    return steps


on_first_paint(MainWindow, "paintEvent", on_window_painted)
sys.exit(main([]))
