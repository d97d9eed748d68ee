"""The DTMF page."""

from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QHideEvent, QKeyEvent, QShowEvent, QUndoStack
from PySide6.QtWidgets import QPushButton, QSizePolicy, QWidget

from dspcore import DspError
from dspcore.arrays import Floats
from dspcore.dtmf import KeyEvent
from dspcore.dtmf.events import format_csv, join_digits
from dspcore.dtmf.keys import KEYS
from dspcore.dtmf.readings import BankReading
from dspcore.filesystem import write_file
from dspcore.units import format_count
from workbench.context import Context, FileCommand, PlayCommand
from workbench.pages.page import Page
from workbench.pages.phone.controller import PhoneController, ReceiverInput
from workbench.pages.phone.decision import DecisionPanel
from workbench.pages.phone.dial_panel import DialPanel
from workbench.pages.phone.display import Display
from workbench.pages.phone.event_table import EventTable
from workbench.pages.phone.file_panel import FilePanel
from workbench.pages.phone.key_spectrogram import KeySpectrogram
from workbench.pages.phone.keypad import Keypad
from workbench.pages.phone.line_form import LineForm
from workbench.pages.phone.meters import Meters
from workbench.pages.phone.monitor import Monitor
from workbench.pages.phone.recording import Recording
from workbench.widgets.banner import Banner
from workbench.widgets.held_keys import HeldKeys
from workbench.widgets.labels import Label, make_button
from workbench.widgets.layout import GAP, Panel, make_column, make_row, make_splitter
from workbench.widgets.prompts import choose_file_to_save
from workbench.widgets.refresher import Refresher

_INPUTS = {
    ReceiverInput.KEYPAD: ("What the keypad and Dial send down the line", "Press a key, or dial a number."),
    ReceiverInput.MICROPHONE: (
        "The input device. It never reaches the speakers.",
        "Listening to the microphone.",
    ),
    ReceiverInput.FILE: ("A sound file", ""),
}


class PhonePage(Page):
    """Unhandled key events propagate to the page, so the keypad works wherever the focus is."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.controller = controller = PhoneController(context.engine, self)
        self.monitor = monitor = Monitor(self)
        self.banner = Banner()
        self.dialling = DialPanel(controller, self.banner)
        self.keypad = Keypad(controller)
        self.form = LineForm()
        self.inputs = {
            receiver_input: self._make_input_button(receiver_input) for receiver_input in ReceiverInput
        }
        self.file, self.display = FilePanel(controller, self.banner), Display()
        self.meters, self.spectrogram, self.table = Meters(), KeySpectrogram(), EventTable()
        self.decision = DecisionPanel()
        self._live_readings: list[BankReading] = []
        self._held_keys = HeldKeys(self)
        self._displayed_source: ReceiverInput | Recording | None = None
        self._build_layout()

        controller.samples_received.connect(self._on_samples_received)
        controller.key_sent.connect(monitor.expect_key)
        monitor.measured.connect(self.meters.show_live)
        monitor.undetected.connect(self.display.show_undetected)
        monitor.undetected.connect(self._hold_reading)
        controller.stream_ended.connect(self._on_stream_ended)
        controller.changed.connect(self._on_source_changed)
        self.file.changed.connect(self._on_source_changed)
        self._held_keys.released.connect(controller.release)
        self.form.line_changed.connect(lambda: controller.set_line(self.form.line))
        self.form.threshold.valueChanged.connect(self._set_threshold)
        self.form.filtered.toggled.connect(controller.set_filtered)
        self.display.clear.clicked.connect(self._clear)
        self.display.export.clicked.connect(self._export)
        self.table.selection_changed.connect(self._on_event_selected)
        self.table.row_activated.connect(self._activate_event)
        self.spectrogram.event_clicked.connect(self._activate_event)
        context.engine.failed.connect(self._show_failure)
        self._live_refresher = Refresher(self, self._show_live_events, monitor.changed)
        self.form.filtered.toggled.connect(self.commands_changed)
        for signal in (controller.changed, self.file.changed, self.dialling.field.textChanged):
            signal.connect(self.commands_changed)
        self._on_source_changed()

    @property
    def uses_design(self) -> bool:
        return self.form.filtered.isChecked() and self.controller.input is not ReceiverInput.FILE

    def get_undo_stack(self) -> QUndoStack:
        return self.form.history.stack

    def get_save_command(self) -> FileCommand:
        if self.controller.input is ReceiverInput.KEYPAD and self.dialling.field.text():
            return FileCommand("Save the number as WAV…", self.dialling.save_as)
        return FileCommand("Save the events as CSV…", self._export, bool(self.table.events))

    def get_play_command(self) -> PlayCommand:
        if self.controller.input is ReceiverInput.FILE and self.file.recording:
            return PlayCommand(
                self.file.recording.path.name, self.file.toggle_playing, self.controller.is_playing_file
            )
        return PlayCommand("The number to dial", self.dialling.toggle_dialling, self.controller.is_dialling)

    def open_file(self, path: Path) -> None:
        self.file.open_file(path)

    def list_shortcuts(self) -> list[tuple[str, str]]:
        return [
            ("0 to 9, *, #, A to D", "Sound that key for as long as it is held"),
            ("Arrow keys, Space", "Choose a key of the keypad, and hold it"),
            ("Enter", "Dial the number in the field; in the table, play that key of the file"),
            ("Escape", "Stop dialling or playing"),
            ("Delete", "Clear the keys heard"),
            ("Click on a marked key or an event", "Show its levels, and play it from the file"),
        ]

    def shut_down(self) -> None:
        self.controller.stop()

    def event(self, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Enter, QEvent.Type.WindowActivate) and self.isVisible():
            # An idle device is closed after a timeout. Reopen it before the first key.
            self.controller.set_visible(True)
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = event.text().upper()
        if len(key) == 1 and key in KEYS and not _is_command(event):
            if (key_id := self._held_keys.press(event)) is not None:
                self.controller.press(key_id, key)
        elif event.key() == Qt.Key.Key_Escape:
            self.controller.hang_up()
            if self.controller.is_playing_file:
                self.controller.stop()
        elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self.display.clear.click()
        else:
            event.ignore()

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        self._held_keys.release(event)

    def showEvent(self, event: QShowEvent) -> None:
        self.controller.set_visible(True)
        self.keypad.keys["5"].setFocus()

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():
            self.controller.set_visible(False)

    def _make_input_button(self, receiver_input: ReceiverInput) -> QPushButton:
        button = make_button(
            receiver_input.value,
            _INPUTS[receiver_input][0],
            name=f"Input: {receiver_input.value}",
            checkable=True,
        )
        button.clicked.connect(lambda: self._select_input(receiver_input))
        return button

    def _build_layout(self) -> None:
        side = QWidget()
        keys = Panel(Label("DTMF keypad", "heading"), self.dialling, self.keypad, margin=GAP + 3)
        keys.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        side.setLayout(make_column(keys, Panel(self.form, None, margin=GAP + 3)))
        side.setMinimumWidth(42 * self.fontMetrics().horizontalAdvance("0"))
        side.setMaximumWidth(54 * self.fontMetrics().horizontalAdvance("0"))
        sources = make_row(
            Label("DTMF receiver", "heading"),
            Label("Input", "muted"),
            make_row(*self.inputs.values(), spacing=2),
            None,
            self.file,
        )
        views = make_splitter(
            Qt.Orientation.Horizontal,
            (Panel(self.meters, margin=2), 1),
            (Panel(self.spectrogram, margin=2), 1),
        )
        results = make_splitter(
            Qt.Orientation.Vertical, (views, 2), (Panel(Label("Events", "heading"), self.table, spacing=2), 1)
        )
        main = make_column(Panel(sources, self.display, margin=GAP + 3), self.decision, results, self.banner)
        main.setStretch(2, 1)
        halves = make_row(side, main)
        halves.setStretch(0, 1)
        halves.setStretch(1, 4)
        self.setLayout(halves)

    def _select_input(self, receiver_input: ReceiverInput) -> None:
        if receiver_input is ReceiverInput.FILE and self.file.recording is None:
            self.file.choose_file()
        else:
            self.controller.set_input(receiver_input)
        self._on_source_changed()

    def _on_source_changed(self) -> None:
        receiver_input = self.controller.input
        for button_input, button in self.inputs.items():
            button.setChecked(button_input is receiver_input)
        source = self.file.recording if receiver_input is ReceiverInput.FILE else receiver_input
        if source is self._displayed_source:
            return
        before, self._displayed_source = self._displayed_source, source
        self.form.set_line_enabled(receiver_input is not ReceiverInput.FILE)
        if isinstance(source, Recording):
            self._show_recording(source)
        elif isinstance(before, ReceiverInput):
            # Keep the decoded keys, so that they survive a microphone failure.
            self._live_refresher.request()
        else:
            self._show_events(())
            self._clear()

    def _show_recording(self, recording: Recording) -> None:
        decoding = recording.decoding
        self._show_events(())
        self.spectrogram.show_recording(recording)
        self._show_events(decoding.events)
        self._hold_reading(recording.measure_event(decoding.events[0]) if decoding.events else None)
        self.display.number.verticalScrollBar().setValue(0)
        keys, rejected_count = len(decoding.digits), len(decoding.events) - len(decoding.digits)
        summary = f"{format_count(keys, 'key') if keys else 'No key'} in {recording.duration_s:.1f} s"
        hint = " Click one to hear it." if decoding.events else ""
        self.display.set_status(
            f"{summary}{f', and {rejected_count} rejected' if rejected_count else ''}.{hint}"
        )

    def _show_live_events(self) -> None:
        if not isinstance(self._displayed_source, ReceiverInput):
            return
        events, before = self.monitor.events, self.table.events
        # A selection lasts until the next event starts.
        if not (events and before and events[-1].start_s == before[-1].start_s):
            self.table.clearSelection()
        self._live_readings = self.monitor.readings
        self._show_events(events)
        if (bank := self.monitor.silent_reading) is not None:
            self.meters.show_bank(bank)
        if events:
            rows = self.table.selectionModel().selectedRows()
            self._show_event(rows[0].row() if rows else -1)
        else:
            self._hold_reading(None)
            self.display.set_status(
                _INPUTS[self._displayed_source][1] if self.monitor.is_ready else "Preparing the receiver…"
            )

    def _show_events(self, events: Sequence[KeyEvent]) -> None:
        live = isinstance(self._displayed_source, ReceiverInput)
        self.spectrogram.set_events(events)
        self.table.set_events(events, live=live)
        self.display.set_digits(join_digits(events))
        self.display.export.setEnabled(bool(events))
        self.display.clear.setEnabled(live and bool(events))
        self.commands_changed.emit()

    def _on_samples_received(self, block: Floats) -> None:
        self.monitor.process(block)
        self.spectrogram.append_block(block, self.monitor.now_s)
        position_s = self.context.engine.position_s if self.controller.is_playing_file else None
        self.spectrogram.set_playhead(position_s)
        if position_s is not None and self.file.is_playing_whole_file:
            started_count = bisect_right(self.table.events, position_s, key=lambda event: event.start_s)
            if started_count:
                self.table.selectRow(started_count - 1)

    def _on_stream_ended(self) -> None:
        self.monitor.flush()
        self.meters.show_live(None)
        self.spectrogram.redraw()
        self.spectrogram.set_playhead(None)

    def _set_threshold(self, threshold_dbm0: int) -> None:
        for component in (self.monitor, self.file):
            component.set_threshold(threshold_dbm0)

    def _on_event_selected(self, index: int | None) -> None:
        self.spectrogram.select_event(index)
        if index is not None:
            self._show_event(index)

    def _show_event(self, index: int) -> None:
        event, source = self.table.events[index], self._displayed_source
        self.display.show_event(event)
        self._hold_reading(
            source.measure_event(event) if isinstance(source, Recording) else self._live_readings[index]
        )

    def _hold_reading(self, reading: BankReading | None) -> None:
        self.meters.hold(reading)
        self.decision.show_reading(reading)

    def _activate_event(self, index: int) -> None:
        self.table.selectRow(index)
        self._show_event(index)
        if isinstance(self._displayed_source, Recording):
            self.file.play_event(self.table.events[index])

    def _clear(self) -> None:
        self.monitor.clear()
        self.spectrogram.show_live()

    def _export(self) -> None:
        text = format_csv(self.table.events)
        name = (
            f"{self._displayed_source.path.stem}.csv"
            if isinstance(self._displayed_source, Recording)
            else "keys.csv"
        )
        if path := choose_file_to_save(self, "Export the events", "CSV (*.csv)", name):
            try:
                write_file(path, text)
            except DspError as error:
                self.banner.fail(str(error))
            else:
                self.banner.inform(f"Saved {path.name}.")

    def _show_failure(self, owner: object, message: str) -> None:
        if owner is self.controller:
            self.banner.fail(message)


def _is_command(event: QKeyEvent) -> bool:
    """Windows reports AltGr as Ctrl and Alt together, and a Mac may type # with Alt."""
    modifiers = event.modifiers()
    control, alt = (
        bool(modifiers & modifier)
        for modifier in (Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.AltModifier)
    )
    return control != alt and event.text() != "#"
