"""The soak test's simulated user, which operates the real window while sound plays."""

import faulthandler
import os
import random
import subprocess
import time
from collections import Counter
from functools import partial
from itertools import cycle, islice

from PySide6.QtCore import QPointF, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMessageBox

from benchmarks.timing import run_event_loop
from dspcore.datapath.target import Arithmetic, Structure, Target
from dspcore.design.design import Member
from dspcore.design.mask import Mask
from dspcore.fir.mask_recipe import FirMaskRecipe
from dspcore.fir.window_recipe import FirWindowRecipe
from dspcore.multirate import Resampler
from dspcore.recipes.registry import RECIPES
from dspcore.special import Delay, Peak
from dspcore.special.resonators import Goertzel, Resonator
from tests.loopback import RATE
from tests.workbench import gestures
from workbench.app import make_window
from workbench.audio.taps import Tap
from workbench.editors.registry import GROUPS
from workbench.model.document import make_default_design
from workbench.model.worker import stop_all_work
from workbench.pages.design.chain.edits import ChainEdits
from workbench.window.pages import TITLES

TONE = "220.373"
"""No two of its periods have the same samples, so every dropout is detectable."""
CHORDS = ["ADG", "SFH", "DGJ", "FHK"]
FIR_LENGTHS = [(65_537, "f64"), (4_001, "q31"), (262_143, "f64"), (30_001, "q31"), (8_001, "f32")]
TICK_MS = 20
QUIT_TIMEOUT_S = 60
"""Long, because on a first run a worker may be compiling, which cannot be cancelled."""


class Session:
    """The engine's output is written to a file, so that it is not included in the window's memory."""

    def __init__(self, rendered, sabotage=None):
        self.window = make_window()
        self.engine, self.document = self.window.context.engine, self.window.context.document
        self._edits = ChainEdits(self.document)
        # These two never decay, so the limiter would alter their output.
        kinds = [RECIPES[kind] for group in GROUPS.values() for kind in group]
        kinds = [kind for kind in kinds if kind not in (Resonator, Goertzel)]
        self._kinds = cycle(random.sample(kinds, len(kinds)))
        self._structures, self._lengths = cycle(Structure), cycle(FIR_LENGTHS)
        self.dropouts = self.quit_s = self._long_fir = None
        self.action_counts, self.tone_spans, self.memory_mb = Counter(), [], []
        self.clock = []
        """Pairs of a rendered frame and the time at which it was the latest."""
        self.streams = []
        """Pairs of a rendered frame and the latency of a stream that opened about then."""
        self._rendered, self._reader = rendered, self.engine.make_reader(Tap.OUTPUT)
        self.key_latency_s = self.first_sound_s = None
        self._sabotage, self._ticked_at, self._current_action, self.stalls_s = (
            sabotage,
            None,
            "start",
            Counter(),
        )
        self.engine.changed.connect(self._record_stream)
        self._timer = QTimer(interval=TICK_MS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def run(self, seconds, buffer_s):
        self.window.show()
        # Shortcuts need an active window. Without a window manager, activation is explicit and asynchronous.
        self.window.activateWindow()
        assert QTest.qWaitForWindowActive(self.window)
        run_event_loop(0.5)
        self.engine.set_controls(volume_db=0, buffer_s=buffer_s)
        self.window.transport.picker.choose("tone")
        gestures.type_into(self.window.transport.picker.tone, TONE)
        start_s = time.monotonic()
        self._run_action(self._start_tone)
        self.first_sound_s = time.monotonic() - start_s
        end = time.monotonic() + seconds
        while not self.memory_mb or time.monotonic() < end:
            start = self._save_rendered()
            for action in (self._drag, self._switch_pages, self._fit, self._drag):
                self._run_action(action)
            for action in (
                self._change_structures,
                self._add_recipes,
                self._play_channels_and_resampler,
                self._play_long_fir,
                self._stop_and_undo_designs,
            ):
                self._reset_design()
                self._run_action(action)
            if sabotage := self._sabotage:
                self._sabotage = None
                sabotage(self.engine)
            self.tone_spans.append((start + RATE // 2, self._save_rendered()))
            self._run_action(self._play_chords)
            self._run_action(self._start_tone)
            self._reset_design()
            self.memory_mb.append([get_resident_mb(pid) for pid in (os.getpid(), self.engine.process_id)])
        self.dropouts = self.engine.dropouts
        self._run_action(self._quit_while_designing)
        run_event_loop(1)
        self._save_rendered()
        assert not self._reader.lost_frames, "the window stalled for longer than the tap holds"

    def _run_action(self, action):
        self._current_action = action.__name__.strip("_").replace("_", " ")
        action()
        self._tick()

    def _tick(self):
        now = time.monotonic()
        self.stalls_s[self._current_action] = max(
            self.stalls_s[self._current_action], now - (self._ticked_at or now)
        )
        self._ticked_at = now
        self._save_rendered()

    def _save_rendered(self):
        self._reader.read()[:, 0].astype("<f4").tofile(self._rendered)
        self.clock.append((self._rendered.tell() // 4, time.monotonic()))
        return self.clock[-1][0]

    def _record_stream(self):
        latency_s = self.engine.latency_s
        if latency_s and not (self.streams and self.streams[-1][1] == latency_s):
            self.streams.append((self._save_rendered(), latency_s))

    def _start_tone(self):
        # Play applies to the visible page.
        self.window.pages.show_page("Design")
        while self.engine.owner is not self.window.transport:
            gestures.click(self.window.transport.play_button)
        while self.engine.starting:
            run_event_loop(0.05)

    def _drag(self):
        plot = self.window.pages.show_page("Design").magnitude
        gestures.process_events()
        start = random.choice(plot.get_handle_points())
        gestures.drag(plot, start, start + QPointF(random.uniform(-20, 20), 0), steps=60)
        self.action_counts["drag steps"] += 60

    def _switch_pages(self):
        tabs = self.window.pages.tabs
        for index in random.sample(range(len(TITLES)), len(TITLES)):
            gestures.click(tabs, tabs.tabRect(index).center())
            run_event_loop(0.1)
            self.action_counts["page switches"] += 1

    def _fit(self):
        panel = self.window.pages.show_page("Design").realization
        gestures.choose(panel.form.arithmetic, random.choice(["Q15", "Q31"]))
        gestures.click(panel.fitting.fit)
        while panel.fitting.is_busy:
            run_event_loop(0.05)
        self.action_counts["fits"] += 1

    def _change_structures(self):
        for structure in islice(self._structures, 3):
            # The direct form of this design needs float64, and the others have low noise in Q31.
            arithmetic = Arithmetic.F64 if structure is Structure.DIRECT else Arithmetic.Q31
            self._set_target(Target(structure=structure, arithmetic=arithmetic))
            run_event_loop(0.3)
            self.action_counts["structures"] += 1

    def _add_recipes(self):
        for kind in islice(self._kinds, 5):
            self._edits.add(kind.make_example(RATE))
            self._wait_for_design()
            assert self.document.edits.error is None, self.document.edits.error
            run_event_loop(0.3)
            self._edits.remove()
            self.action_counts["recipes"] += 1

    def _play_channels_and_resampler(self):
        """Each edit is played, drawn beside a snapshot, and finally undone."""
        self.window.pages.show_page("Design").comparison.take_snapshot()
        members = [
            Member(Peak(frequency_hz=random.uniform(200, 400), gain_db=-6), channels="L"),
            Member(Delay(samples=random.uniform(20, 500)), channels="R"),
            Member(Resampler(output_rate_hz=RATE / 2, pass_hz=6000, attenuation_db=120)),
        ]
        for member in members:
            self.document.edits.apply_change("Add", lambda now, m=member: now.with_chain((*now.chain, m)))
            self._wait_for_design()
            assert self.document.edits.error is None, self.document.edits.error
            run_event_loop(0.4)
        for channel in "RL":
            self.document.select_channel(channel)
            run_event_loop(0.2)
        for _ in members:
            self.document.undo_stack.undo()
            run_event_loop(0.2)
        self.action_counts["multirate stereo chains"] += 1

    def _play_long_fir(self):
        """Every other round of chords is also played through it."""
        length, arithmetic = next(self._lengths)
        self._set_target(Target(arithmetic=arithmetic))
        for _ in range(3):
            cutoff_hz = (random.uniform(400, 900),)
            fir = FirWindowRecipe(window="hann", band="lowpass", length=length, cutoff_hz=cutoff_hz)
            self.document.edits.apply_change("FIR", lambda design, fir=fir: design.with_recipe(0, fir))
            self._wait_for_design()
            run_event_loop(0.5)
            self.action_counts["long FIR edits"] += 1
        self._long_fir = self.document.design

    def _stop_and_undo_designs(self):
        stop = partial(gestures.click, self.window.verdict_bar.stop_button)
        for cancel in (stop, partial(gestures.press, self.window, "Ctrl+Z")):
            before = self.document.design
            self._start_slow_design()
            cancel()
            assert not self.document.edits.is_designing, f"{cancel} did not stop the optimization"
            assert self.document.design is before, f"{cancel} changed the design"
            self.action_counts["optimizations stopped"] += 1

    def _quit_while_designing(self):
        def discard():
            dialog = QApplication.activeModalWidget()
            for button in dialog.buttons() if dialog else ():
                if dialog.buttonRole(button) == QMessageBox.ButtonRole.DestructiveRole:
                    button.click()

        self._start_slow_design()
        dialog_timer, start = QTimer(interval=10), time.monotonic()
        dialog_timer.timeout.connect(discard)
        dialog_timer.start()
        assert self.window.close(), "the window did not close"
        if not stop_all_work(QUIT_TIMEOUT_S):
            faulthandler.dump_traceback()
            raise AssertionError("a worker outlived the window")
        self.quit_s = time.monotonic() - start

    def _start_slow_design(self):
        """The stop edge is random, to avoid cache hits."""
        edges = {"pass_hz": 1000, "stop_hz": random.uniform(1024, 1026)}
        slow = FirMaskRecipe(mask=Mask(band="lowpass", ripple_db=0.1, attenuation_db=90, **edges))
        self.window.pages.show_page("Design")
        self.document.edits.apply_change("Slow", lambda design: design.with_recipe(0, slow))
        run_event_loop(random.uniform(0.1, 0.5))
        assert self.document.edits.is_designing, "the optimization ended before it could be stopped"

    def _wait_for_design(self):
        while self.document.edits.is_designing:
            run_event_loop(0.05)

    def _set_target(self, target):
        self.document.edits.apply_change("Target", lambda design: design.with_target(target))

    def _reset_design(self):
        """Bound the drift of the dragged edges, and free the undo history."""
        self.document.open(make_default_design())

    def _play_chords(self):
        page = self.window.pages.show_page("Plucked string")
        page.controller.set_filtered(self.action_counts["chords"] // len(CHORDS) % 2 == 0)
        self.document.edits.apply_change("FIR", lambda _: self._long_fir)
        piano, page.computer.velocity = page.piano, 0.6
        for chord in random.sample(CHORDS, len(CHORDS)):
            for send_key, seconds in ((QTest.keyPress, 0.4), (QTest.keyRelease, 0.1)):
                for letter in chord:
                    send_key(piano, Qt.Key(ord(letter)))
                run_event_loop(seconds)
            self.action_counts["chords"] += 1
        self.key_latency_s = self.engine.latency_s


def get_resident_mb(pid):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024
