"""The receiver's tests on one event, each with its measured value and its limit."""

from PySide6.QtWidgets import QGridLayout, QSizePolicy

from dspcore.dtmf.readings import BankReading, Criterion, check_limits
from workbench.widgets.fields import localize_number
from workbench.widgets.labels import Label, set_role
from workbench.widgets.layout import GAP, Panel

# Each criterion's title, the scale of its displayed values, and their format.
_COLUMNS = {
    Criterion.LEVEL: ("Stronger tone", 1, "{:z.1f} dBm0 (min {:.0f})"),
    Criterion.TWIST: ("Twist", 1, "{:+z.1f} dB (max ±{:.0f})"),
    Criterion.FREQUENCY: ("Frequency error", 1, "{:+z.1f} % (max ±{:.1f})"),
    Criterion.DURATION: ("Duration", 1000, "{:.0f} ms (min {:.0f})"),
}


class DecisionPanel(Panel):
    def __init__(self) -> None:
        grid = QGridLayout()
        super().__init__(grid)
        grid.setVerticalSpacing(0)
        grid.setHorizontalSpacing(2 * GAP)
        self.outcome, self.talk_off = Label(), Label()
        self.checks = {criterion: Label() for criterion in _COLUMNS}
        columns = [
            (Label("Decision", "heading"), self.outcome, 5),
            *((Label(_COLUMNS[name][0], "muted"), label, 6) for name, label in self.checks.items()),
            (Label("SNR and talk-off", "muted"), self.talk_off, 4),
        ]
        for index, (title, label, stretch) in enumerate(columns):
            for row, widget in enumerate((title, label)):
                # A new text then cannot move the columns.
                widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
                grid.addWidget(widget, row, index)
            grid.setColumnStretch(index, stretch)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.show_reading(None)

    def show_reading(self, reading: BankReading | None) -> None:
        if reading is None or (event := reading.event) is None:
            for label in (self.outcome, *self.checks.values(), self.talk_off):
                _show_result(label, None, "–")
            return
        _show_result(
            self.outcome, event.accepted, f"Key {event.key} {'accepted' if event.accepted else 'rejected'}"
        )
        checks = check_limits(event, reading.threshold_dbm0)
        for criterion, check in checks.items():
            _, scale, template = _COLUMNS[criterion]
            text = localize_number(template.format(scale * check.value, scale * check.limit))
            _show_result(self.checks[criterion], check.is_met, text.replace("-", "−"))
        if event.accepted or all(check.is_met for check in checks.values()):
            _show_result(self.talk_off, event.accepted, "Passed" if event.accepted else "Failed")
        else:
            _show_result(self.talk_off, None, "–")


def _show_result(label: Label, is_met: bool | None, text: str) -> None:
    symbol, role = {True: ("✓ ", "good"), False: ("✗ ", "warning"), None: ("", "muted")}[is_met]
    label.setText(symbol + text)
    set_role(label, role)
