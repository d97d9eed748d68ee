"""Plays through a loopback device while the real window is under load, and counts the audio faults.

A low tone runs through the design while edges are dragged, Fit is run, each structure and recipe is tried,
channels and a resampler are added, FIR filters of up to 262,143 taps are edited, and optimizations are
stopped and undone. Chords on the Strings page come in between, and the window is closed in the middle of an
optimization.

Every rendered sample is matched in the recording: bit for bit or, where one stream replaces
another, as the sum of the two with their fades. Anything else is a dropout. It is attributed to the machine
if a monitor measured a stall of at least half the buffer at that time. A click is a burst above 6 kHz while
the tone plays. Needs PulseAudio. Exits with 1 on a click, an exception, or a dropout that no stall explains.
Under xvfb-run the window is drawn on a real display.
"""

import argparse
import contextlib
import os
import random
import signal
import sys
import tempfile
import threading
import traceback
from functools import partial
from pathlib import Path

import numpy as np

os.environ.setdefault("QT_QPA_PLATFORM", "xcb" if os.environ.get("DISPLAY") else "offscreen")

from PySide6.QtWidgets import QApplication

from benchmarks.soak_session import Session
from benchmarks.timing import run_event_loop
from tests.loopback import RATE, Loopback, measure_stalls
from workbench.audio.child import start_module

LIMITER_THRESHOLD = 0.98
"""Above this the limiter alters the signal, so the chords are played at a low velocity."""
MIN_STALL_S = 0.01
TIMING_ERROR_S = 0.06
"""The uncertainty of a frame's render time, which is interpolated between the window's ticks."""


def inject_faults(loopback, engine):
    """Mix in one sample at -50 dB, and then starve the device for a moment. Both must count as faults."""
    run_event_loop(1)
    loopback.play(np.r_[np.zeros(RATE // 10), 10 ** (-50 / 20), np.zeros(RATE // 10)])
    run_event_loop(2)
    os.kill(engine.process_id, signal.SIGSTOP)
    threading.Timer(1.5 * engine.latency_s, os.kill, [engine.process_id, signal.SIGCONT]).start()
    run_event_loop(2)


def report_faults(session, rendered, recording, stalls):
    """Print the faults, and return the number that are attributed to the application."""
    # Imported late, so that SciPy is not included in the window's measured memory.
    from benchmarks import soak_analysis as analysis

    frames, times = np.array(session.clock).T
    recording = analysis.shorten_silences(recording)
    mismatches = analysis.find_mismatches(rendered, recording)
    changes, dropouts, unexplained = [], [], 0
    for mismatch in mismatches:
        # The window may be notified of a new stream late.
        opened = any(mismatch.start - RATE < frame < mismatch.stop + 3 * RATE for frame, _ in session.streams)
        if (
            opened
            and analysis.measure_stream_change_error(rendered, recording, mismatch) < analysis.MIXING_ERROR
        ):
            changes.append(mismatch)
        else:
            dropouts.append(mismatch)
    print(
        f"Changes of stream that were recorded without a fault: {len(changes)} of {len(session.streams) - 1}"
    )
    for mismatch in dropouts:
        first, last = analysis.find_fault_frames(rendered, recording, mismatch)
        in_tone = any(start <= first < stop for start, stop in session.tone_spans)
        buffer_s = [latency_s for frame, latency_s in session.streams if frame <= last + RATE // 8][-1]
        buffer_s = max(latency_s for _, latency_s in session.streams) if in_tone else buffer_s
        begin, end = np.interp([first, last], frames, times)
        begin, end = begin - buffer_s - TIMING_ERROR_S, end + buffer_s + TIMING_ERROR_S
        stall_s = max((s.seconds for s in stalls if begin - s.seconds < s.start_s < end), default=0)
        unexplained += stall_s < buffer_s / 2
        print(
            f"  Dropout at {first / RATE:.2f} s, in the {'tone' if in_tone else 'chords'}, "
            f"with a buffer of {1000 * buffer_s:.0f} ms and a stall of {1000 * stall_s:.0f} ms"
        )
    print(f"Dropouts: {len(dropouts)}, of which {unexplained} are not explained by a stall of the machine")
    # The recording has just been compared with what was rendered, so any other click is in both.
    clicks, peak_level = analysis.find_clicks(rendered, session.tone_spans)
    times_s = [round(frame / RATE, 2) for frame in clicks[:20]]
    print(
        f"Clicks: {len(clicks)}; above 6 kHz at most {20 * np.log10(peak_level):.0f} dBFS", *times_s, sep="  "
    )
    return unexplained + len(clicks)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=10, help="how long to play; 0 for one round")
    parser.add_argument("--first-run", action="store_true", help="start with nothing compiled")
    parser.add_argument("--sabotage", action="store_true", help="inject two faults, to test their detection")
    parser.add_argument("--buffer-ms", type=int, choices=[20, 50, 120], default=20, help="for the chords")
    parser.add_argument("--keep", type=Path, metavar="FILE.npz", help="save both signals, to inspect a fault")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    random.seed(arguments.seed)
    application, errors = QApplication([]), []
    sys.excepthook = lambda _, error, __: (errors.append(error), traceback.print_exception(error))
    with contextlib.ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        loopback = stack.enter_context(contextlib.closing(Loopback()))
        os.environ.update(loopback.environment, DSP_WORKBENCH_HOME=str(directory))
        if arguments.first_run:
            os.environ["NUMBA_CACHE_DIR"] = str(directory / "cache")
        else:
            with start_module("workbench.audio.warm_up") as compiler:
                compiler.wait()
        loopback.start()
        rendered_file, recording_file = (stack.enter_context((directory / name).open("wb")) for name in "ab")
        command = ["parec", "-d", "loop.monitor", "--raw", "--format=float32le", "--channels=2"]
        recorder = loopback.run(*command, f"--rate={RATE}", "--latency-msec=100", stdout=recording_file)
        session = Session(rendered_file, partial(inject_faults, loopback) if arguments.sabotage else None)
        stack.callback(session.engine.close)
        with measure_stalls(MIN_STALL_S) as stalls:
            session.run(60 * arguments.minutes, arguments.buffer_ms / 1000)
        recorder.terminate()
        recorder.wait()
        rendered_file.flush()
        rendered, recording = np.fromfile(directory / "a", "<f4"), np.fromfile(directory / "b", "<f4")[::2]
    application.quit()

    if arguments.keep:
        np.savez(arguments.keep, rendered=rendered, recording=recording, streams=session.streams)
    assert 0 < np.abs(rendered).max() < LIMITER_THRESHOLD
    done = ", ".join(f"{count} {name}" for name, count in session.action_counts.items())
    pauses = ", ".join(f"{name} {seconds:.2f}" for name, seconds in session.stalls_s.most_common())
    print(f"{len(rendered) / RATE:.0f} s of sound: {done}")
    faults = report_faults(session, rendered, recording, stalls)
    print(f"The engine counted {session.dropouts}. Last latency: {1000 * session.key_latency_s:.0f} ms")
    max_stall_ms = 1000 * max((stall.seconds for stall in stalls), default=0)
    print(f"Stalls of the machine itself over 10 ms: {len(stalls)}, the longest {max_stall_ms:.0f} ms")
    print(f"First sound after {session.first_sound_s:.1f} s. The window's longest pauses in s: {pauses}")
    print(f"Quitting in the middle of an optimization took {session.quit_s:.1f} s")
    print("Resident MB after each fifth of the run")
    fifths = [part[-1] for part in np.array_split(np.array(session.memory_mb), 5) if len(part)]
    for index, name in enumerate(("window", "sound process")):
        print(f"  {name:14}" + "".join(f"{fifth[index]:7.1f}" for fifth in fifths))
    return int(bool(faults or errors))


if __name__ == "__main__":
    sys.exit(main())
