"""Runs pyfda 0.9.5 in its own environment, redesigns an order-8 elliptic lowpass, and prints timings."""

import json
import os
import statistics
import sys
import time
import traceback
from pathlib import Path

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from pyfda import filterbroker, pyfdax
from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication, QLineEdit

LAUNCHED, IS_WARM_UP = float(sys.argv[1]), "--warm-up" in sys.argv
paint_times = []
paint_canvas = FigureCanvasQTAgg.paintEvent


def record_paint(canvas, event):
    """Only the magnitude plot is in view, so every paint is one of it."""
    paint_canvas(canvas, event)
    paint_times.append(time.time())
    if IS_WARM_UP:
        print("\n{}", file=sys.__stdout__, flush=True)
        os._exit(0)
    if len(paint_times) == 1:
        QTimer.singleShot(2000, report_metrics)


def replace_text(field, text):
    field.setFocus()
    QTest.qWait(50)
    field.selectAll()
    QTest.keyClicks(field, f"{text}\r")
    QTest.qWait(400)


def measure_redesign_ms(inputs, cutoff):
    replace_text(next(field for field in inputs.findChildren(QLineEdit, "F_C") if field.isVisible()), cutoff)
    before, start_s = str(filterbroker.fil[0]["sos"]), time.time()
    QTest.mouseClick(inputs.butDesignFilt, Qt.LeftButton)
    QTest.qWait(500)
    sections = filterbroker.fil[0]["sos"]
    assert len(sections) == 4 and str(sections) != before and paint_times[-1] > start_s, (
        "no new order-8 design"
    )
    return 1000 * (paint_times[-1] - start_s)


def report_metrics():
    try:
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        (inputs,) = (widget for widget in QApplication.allWidgets() if type(widget).__name__ == "Input_Specs")
        replace_text(inputs.sel_fil.ledOrderN, 8)
        times = [measure_redesign_ms(inputs, cutoff / 100) for cutoff in range(11, 22)]
        metrics = {
            "start to first plot, s": paint_times[0] - LAUNCHED,
            "resident memory, MB": pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
            "edit to repaint, order 8, ms": statistics.median(times[1:]),
        }
        print(f"\n{json.dumps(metrics)}", file=sys.__stdout__, flush=True)
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


FigureCanvasQTAgg.paintEvent = record_paint
sys.argv = sys.argv[:1]
pyfdax.main()
