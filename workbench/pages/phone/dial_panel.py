"""The dial field, with Dial and Save."""

import contextlib

from PySide6.QtWidgets import QLineEdit, QSizePolicy, QWidget

from dspcore import DspError
from dspcore.dtmf import write_dtmf
from dspcore.dtmf.keys import PAUSE, parse_dial_string
from dspcore.units import format_count
from workbench.model.worker import Worker
from workbench.pages.phone.controller import PhoneController
from workbench.widgets.banner import Banner
from workbench.widgets.labels import Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.prompts import choose_file_to_save

_FILE_RATE_HZ = 8000
_MAX_PREVIEW_LENGTH = 90


class DialPanel(QWidget):
    def __init__(self, controller: PhoneController, banner: Banner) -> None:
        super().__init__()
        self._controller, self._banner = controller, banner
        self._saver = Worker(self)
        self.field = set_accessible_text(
            QLineEdit(placeholderText="+1 (555) 010-9999,,42#", maxLength=2000),
            "Number to dial",
            "0 to 9, *, # and A to D, or words as in 1-800-FLOWERS. A comma waits 2 s. "
            "Spaces, dashes, brackets and + are skipped.",
        )
        self.dial = make_button("Dial", "Play the number through the line (Enter)")
        self.save = make_button("Save as WAV…", "Write the number's tones at 8 kHz, without noise or filter")
        self.error_label = Label(role="bad", wrap=True)
        self.error_label.hide()
        self.symbols = Label(role="muted", wrap=True)
        self.symbols.hide()
        set_role(self.dial, "primary")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.setLayout(
            make_column(
                make_row(Label("Number", "muted"), self.field),
                make_row(self.dial, self.save),
                self.symbols,
                self.error_label,
            )
        )

        self.field.returnPressed.connect(self._dial)
        self.field.textChanged.connect(self._show_symbols)
        self.dial.clicked.connect(self.toggle_dialling)
        self.save.clicked.connect(self.save_as)
        controller.changed.connect(lambda: self.dial.setText("Stop" if controller.is_dialling else "Dial"))

    def toggle_dialling(self) -> None:
        if self._controller.is_dialling:
            self._controller.hang_up()
        else:
            self._dial()

    def _show_symbols(self, text: str) -> None:
        """Preview the parsed keys if `text` contains letters or overflows the field."""
        self._show_error(None)
        self.symbols.hide()
        is_cut_off = self.field.fontMetrics().horizontalAdvance(text) > self.field.width() - 16
        if is_cut_off or any(map(str.isalpha, text)):
            with contextlib.suppress(DspError):
                symbols = parse_dial_string(text)
                preview = (
                    symbols if len(symbols) <= _MAX_PREVIEW_LENGTH else f"…{symbols[-_MAX_PREVIEW_LENGTH:]}"
                )
                count = format_count(len(symbols.replace(PAUSE, "")), "key")
                # Zero-width spaces let the line break anywhere.
                self.symbols.setText(f"{count}: " + "\u200b".join(preview))
                self.symbols.show()

    def _parse_number(self) -> str | None:
        try:
            return parse_dial_string(self.field.text())
        except DspError as error:
            self._show_error(error)
            self.field.setFocus()
            return None

    def _dial(self) -> None:
        if digits := self._parse_number():
            self._controller.dial(digits)

    def save_as(self) -> None:
        if (digits := self._parse_number()) and (
            path := choose_file_to_save(self, "Save as WAV", "WAV (*.wav)", "number.wav")
        ):
            dialler = self._controller.line.dialler
            self._saver.start(
                lambda progress: write_dtmf(path, digits, sample_rate_hz=_FILE_RATE_HZ, dialler=dialler),
                lambda seconds: self._banner.inform(f"Saved {path.name}, {seconds:.3g} s long."),
                lambda error: self._banner.fail(str(error)),
            )

    def _show_error(self, error: DspError | None) -> None:
        set_role(self.field, "invalid" if error else "")
        self.error_label.setText(str(error or ""))
        self.error_label.setVisible(error is not None)
