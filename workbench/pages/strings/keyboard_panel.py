"""The piano with the strip of controls above it."""

from PySide6.QtWidgets import QWidget

from workbench.pages.strings.computer_keys import LAYOUTS, MAX_OCTAVE, MIN_OCTAVE, ComputerKeys
from workbench.pages.strings.controller import InstrumentController
from workbench.pages.strings.piano import Overview, Piano
from workbench.widgets.fields import Choice
from workbench.widgets.labels import ElidedLabel, Label, make_button, set_accessible_text
from workbench.widgets.layout import Panel, make_row


class KeyboardPanel(Panel):
    def __init__(self, controller: InstrumentController, computer: ComputerKeys, recorder: QWidget) -> None:
        self.piano = Piano(controller, computer)
        self.overview = Overview(self.piano, controller)
        self.octave_down = make_button("−", "Move the computer's keys down an octave", name="Octave down")
        self.octave_up = make_button("+", "Move the computer's keys up an octave", name="Octave up")
        self.sustain = make_button(
            "Sustain", "Let notes ring after their keys come up. Or hold Space.", checkable=True
        )
        self.layouts = Choice((name, name) for name in LAYOUTS)
        set_accessible_text(self.layouts, "Computer keyboard", "The layout of your computer's keyboard")
        self.status = ElidedLabel()
        strip = make_row(
            Label("Keyboard", "heading"),
            self.overview,
            Label("Octave", "muted"),
            self.octave_down,
            self.octave_up,
            self.sustain,
            Label("Layout", "muted"),
            self.layouts,
            self.status,
            recorder,
        )
        super().__init__(strip, self.piano)
        self._controller, self._computer = controller, computer

        self.layouts.set_value(computer.layout)
        self.layouts.edited.connect(lambda: computer.set_layout(self.layouts.value()))
        self.octave_down.clicked.connect(lambda: computer.shift_octave(-1))
        self.octave_up.clicked.connect(lambda: computer.shift_octave(1))
        self.sustain.clicked.connect(controller.set_sustained)
        for signal in (controller.changed, controller.engine.changed, computer.changed):
            signal.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        computer, engine = self._computer, self._controller.engine
        self.octave_down.setEnabled(computer.octave > MIN_OCTAVE)
        self.octave_up.setEnabled(computer.octave < MAX_OCTAVE)
        self.sustain.setChecked(self._controller.is_sustained)
        down, up, softer, harder = list(LAYOUTS[computer.layout][1])
        status_items = [
            f"Octave {computer.octave} ({down}, {up})",
            f"Velocity {computer.velocity:.0%} ({softer}, {harder})",
        ]
        if engine.owner is self._controller and engine.starting:
            status_items.append("Preparing…")
        elif engine.latency_s is not None:
            status_items.append(f"Latency {1000 * engine.latency_s:.0f} ms")
        self.status.setText("  ·  ".join(status_items))
