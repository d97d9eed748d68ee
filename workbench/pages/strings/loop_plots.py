"""Plots of the loop's frequency response, of its poles and zeros, and of each key's pitch error."""

import cmath
import math
from functools import partial

import numpy as np

from dspcore.arrays import Complexes
from dspcore.pitch import KEYS
from dspcore.strings import Loop, Tone, note_name, tune
from dspcore.strings.tuning import NEPERS_IN_60_DB
from dspcore.units import format_frequency, format_quantity
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.model.worker import Worker
from workbench.pages.strings.controller import InstrumentController
from workbench.pages.strings.tuner_view import format_cents
from workbench.plots.axis import LOG_FREQUENCY, Axis
from workbench.plots.curve import Markers, Shape, Stroke
from workbench.plots.plot import Plot
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole

_CIRCLE_POINT_COUNT, _ROOT_EXTENT = 2049, 1.12


class LoopResponsePlot(Plot):
    def __init__(self, controller: InstrumentController) -> None:
        super().__init__(LOG_FREQUENCY, Axis("Gain", "dB"), "Frequency response")
        self.link.set_sample_rate(ENGINE_RATE_HZ)
        self._controller = controller
        self.curve = self.add_curve("Loop", stroke=Stroke.THIN)
        self.set_default_range((20, ENGINE_RATE_HZ / 2), (-20, 80))
        Refresher(self, self._refresh, controller.loop_changed)

    def _refresh(self) -> None:
        self.curve.set_data(*self._controller.loop.compute_gain_curve())
        self.set_default_range(y=(-20, max(80, self.curve.y.max() + 3)))


class LoopRootsPlot(Plot):
    """The poles and zeros of the last key's loop. The lowest keys have over 1,700, so a worker finds them."""

    def __init__(self, controller: InstrumentController) -> None:
        super().__init__(Axis("Real part"), Axis("Imaginary part"))
        self._controller, self._worker = controller, Worker(self)
        self.loop: Loop | None = None
        """The loop whose roots are shown."""
        self.view.lock_aspect()
        circle = np.exp(2j * np.pi * np.linspace(0, 1, _CIRCLE_POINT_COUNT))
        self.add_curve("", ColorRole.MUTED, Stroke.THIN).set_data(circle.real, circle.imag)
        self.poles = Markers(self, "Poles", Shape.CROSS, ColorRole.ACCENT)
        self.zeros = Markers(self, "Zeros", Shape.RING, ColorRole.SECOND)
        self.setAccessibleName("Poles and zeros of the loop")
        self.set_default_range((-_ROOT_EXTENT, _ROOT_EXTENT), (-_ROOT_EXTENT, _ROOT_EXTENT))
        self._refresher = Refresher(self, self._refresh, controller.loop_changed)

    def format_readout(self, x: float, y: float) -> str:
        """Describe the nearest pole."""
        if not len(self.poles.x):
            return ""
        poles = self.poles.x + 1j * self.poles.y
        pole = complex(poles[np.abs(poles - complex(x, y)).argmin()])
        frequency = format_frequency(abs(cmath.phase(pole)) * ENGINE_RATE_HZ / math.tau, 5)
        decay = format_quantity(-NEPERS_IN_60_DB / math.log(abs(pole)) / ENGINE_RATE_HZ, "s", 3)
        return f"{frequency}   r = {abs(pole):.6f}   T60 = {decay}"

    def _refresh(self) -> None:
        # Do not restart a running computation, or no result would arrive during a tune.
        if not self._worker.is_busy and (loop := self._controller.loop) != self.loop:
            name = note_name(self._controller.last_key)
            self._worker.start(lambda _: loop.compute_roots(), partial(self._show_roots, loop, name))

    def _show_roots(self, loop: Loop, name: str, roots: tuple[Complexes, Complexes]) -> None:
        self.loop, (poles, zeros) = loop, roots
        self.title = f"{name}: {len(poles):,} poles"
        self.poles.set_data(poles.real, poles.imag)
        self.zeros.set_data(zeros.real, zeros.imag)
        distant = [self.x_axis.format(zero.real, 3) for zero in zeros if abs(zero) > _ROOT_EXTENT]
        self.set_note(f"The allpass has a zero at {distant[0]}." if distant else "")
        self._refresher.request()


class TuningPlot(Plot):
    def __init__(self, controller: InstrumentController) -> None:
        super().__init__(LOG_FREQUENCY, Axis("Pitch error", "cents"), "Tuning of all keys")
        self._controller = controller
        self._tone: Tone | None = None
        self.curve = self.add_curve("Pitch error")
        self.last_key = Markers(self, "", Shape.DOT, ColorRole.SECOND)
        Refresher(self, self._refresh, controller.loop_changed)

    def format_readout(self, x: float, y: float) -> str:
        index = int(np.abs(np.log(self.curve.x / x)).argmin())
        return f"{note_name(KEYS[index])}   {format_cents(self.curve.y[index])}"

    def _refresh(self) -> None:
        if self._tone != self._controller.tone:
            self._tone = self._controller.tone
            loops = [tune(key, self._tone, sample_rate_hz=ENGINE_RATE_HZ) for key in KEYS]
            self.curve.set_data([loop.target_hz for loop in loops], [loop.error_cents for loop in loops])
            y_limit = 1.15 * max(np.abs(self.curve.y).max(), 1)
            self.set_default_range((22, 5200), (-y_limit, y_limit))
        index = KEYS.index(self._controller.last_key)
        self.last_key.set_data(self.curve.x[index : index + 1], self.curve.y[index : index + 1])
