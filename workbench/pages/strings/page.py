"""The Plucked string page."""

from pathlib import Path

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QHideEvent, QKeyEvent, QShowEvent, QUndoStack
from PySide6.QtWidgets import QTabWidget, QWidget

from workbench.context import Context, FileCommand, PlayCommand, UnsavedWork
from workbench.model.settings import read_setting
from workbench.pages.page import Page
from workbench.pages.strings.computer_keys import LAYOUTS, ComputerKeys, get_default_layout
from workbench.pages.strings.controller import InstrumentController
from workbench.pages.strings.keyboard_panel import KeyboardPanel
from workbench.pages.strings.loop_diagram import TITLE, LoopDiagram
from workbench.pages.strings.loop_plots import LoopResponsePlot, LoopRootsPlot, TuningPlot
from workbench.pages.strings.piece_panel import PiecePanel
from workbench.pages.strings.recorder import Recorder
from workbench.pages.strings.sound_plots import Scope, Waterfall
from workbench.pages.strings.tone_form import ToneForm, load_tone, save_tone
from workbench.pages.strings.tuner_view import TunerView
from workbench.widgets.banner import Banner
from workbench.widgets.labels import Label, disable_click_focus, make_button, set_accessible_text
from workbench.widgets.layout import GAP, Panel, make_column, make_row, make_scroll_area, make_splitter

_HORIZONTAL, _VERTICAL = Qt.Orientation.Horizontal, Qt.Orientation.Vertical


class StringsPage(Page):
    """Unhandled key events propagate to the page, so the instrument works wherever the focus is."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.controller = controller = InstrumentController(context.engine, load_tone(context.settings), self)
        layout = read_setting(context.settings, "strings/keyboard", "")
        self.computer = ComputerKeys(controller, layout if layout in LAYOUTS else get_default_layout())
        self.banner = Banner()
        self.form = ToneForm(controller)
        self.piece = PiecePanel(controller, context.document, self.banner)
        self.diagram, self.tuner = LoopDiagram(controller), TunerView(controller)
        self.response, self.tuning = LoopResponsePlot(controller), TuningPlot(controller)
        self.roots = LoopRootsPlot(controller)
        self.scope, self.waterfall = Scope(controller), Waterfall(controller)
        self.recorder = Recorder(controller, self.banner)
        self.keyboard = KeyboardPanel(controller, self.computer, self.recorder)
        self.piano = self.keyboard.piano
        self._build_layout()
        disable_click_focus(self)
        self.setFocusProxy(self.piano)

        for signal in (controller.changed, self.piece.changed, self.recorder.recording_changed):
            signal.connect(self.commands_changed)
        self.form.filtered.toggled.connect(self.commands_changed)
        self.form.entered.connect(self.piano.setFocus)
        context.engine.failed.connect(self._show_failure)

    @property
    def uses_design(self) -> bool:
        return self.form.filtered.isChecked()

    def get_undo_stack(self) -> QUndoStack:
        return self.form.history.stack

    def get_save_command(self) -> FileCommand:
        if self.recorder.frames:
            return FileCommand("Save the recording…", self.recorder.save_as)
        return FileCommand("Render the tune…", self.piece.render_or_cancel, not self.piece.is_rendering)

    def get_play_command(self) -> PlayCommand:
        is_playing = self.controller.score is not None
        return PlayCommand(
            self.piece.name, (self.piece.stop if is_playing else self.piece.play).click, is_playing
        )

    def open_file(self, path: Path) -> None:
        self.piece.open_file(path)

    def list_shortcuts(self) -> list[tuple[str, str]]:
        notes, controls = LAYOUTS[self.computer.layout]
        return [
            (f"{', '.join(notes[:5])} … {notes[-1]}", "Play, in semitones from C; hold several for a chord"),
            (", ".join(controls[:2]), "Octave down, up"),
            (", ".join(controls[2:]), "Softer, harder"),
            ("Space", "Sustain, while held"),
            ("Arrow keys, Enter", "Choose any of the 88 keys, and play it"),
            ("Click or drag on the keys", "Play; louder towards the front"),
            ("Wheel over the keys", "Scroll the keyboard"),
        ]

    def get_unsaved_work(self) -> UnsavedWork | None:
        return self.recorder.get_unsaved_work()

    def shut_down(self) -> None:
        save_tone(self.context.settings, self.controller.tone)
        self.context.settings.setValue("strings/keyboard", self.computer.layout)
        self.context.engine.stop(self.controller)

    def event(self, event: QEvent) -> bool:
        kind = event.type()
        if (
            kind == QEvent.Type.ShortcutOverride
            and isinstance(event, QKeyEvent)
            and self.computer.can_handle(event)
        ):
            event.accept()
            return True
        if kind in (QEvent.Type.Enter, QEvent.Type.WindowActivate):
            self.controller.prepare()
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if self.computer.can_handle(event):
            self.computer.handle_key_press(event)
        else:
            event.ignore()

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        self.computer.held.release(event)

    def showEvent(self, event: QShowEvent) -> None:
        self.controller.set_visible(True)
        self.piano.setFocus()

    def hideEvent(self, event: QHideEvent) -> None:
        self.controller.set_visible(False)

    def _build_layout(self) -> None:
        self.loop_plots = QTabWidget()
        self.loop_plots.addTab(self.response, "Response")
        self.loop_plots.addTab(self.roots, "Poles and zeros")
        self.loop_plots.addTab(self.tuning, "Tuning")
        set_accessible_text(self.loop_plots.tabBar(), "Plots of the loop", "What the loop's numbers predict")
        settings = Panel(
            make_scroll_area(
                make_column(Label("Tone", "heading"), self.form, self.form.filtered, None, margin=2)
            )
        )
        side = QWidget()
        side.setLayout(make_column(settings, Panel(self.piece, margin=GAP + 2)))
        side.setFixedWidth(
            max(self.piece.sizeHint().width() + 4 * GAP, 38 * self.fontMetrics().horizontalAdvance("0"))
        )
        export = make_button(
            "Export…",
            "Save or copy the diagram as a figure",
            self.diagram.export_figure,
            name="Export the diagram",
        )
        title = make_row(Label(TITLE, "heading"), None, export)
        loop = make_splitter(
            _HORIZONTAL, (Panel(title, self.diagram, spacing=2), 2), (Panel(self.tuner, margin=2), 1)
        )
        plots = make_splitter(
            _HORIZONTAL, *((Panel(p, margin=2), 1) for p in (self.loop_plots, self.scope, self.waterfall))
        )
        upper = QWidget()
        upper.setLayout(make_row(side, make_splitter(_VERTICAL, (loop, 5), (plots, 6))))
        self.setLayout(make_column(make_splitter(_VERTICAL, (upper, 8), (self.keyboard, 3)), self.banner))

    def _show_failure(self, owner: object, message: str) -> None:
        if owner is self.controller:
            self.banner.fail(message)
