"""The main window: the transport, the pages and the verdict bar."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication, QPaintEvent
from PySide6.QtWidgets import QMainWindow, QWidget

from workbench.audio.warm_up import compile_in_background
from workbench.context import Context
from workbench.model.recovery import RecoveredDesign, Recovery
from workbench.model.settings import read_setting
from workbench.platform.entry import NAME
from workbench.widgets.banner import Banner
from workbench.widgets.layout import GAP, make_column, make_row
from workbench.widgets.theme import apply_theme
from workbench.widgets.transport import SoundNotice, Transport
from workbench.window.examples import ExampleNotice
from workbench.window.files import Files
from workbench.window.menus import THEME_KEY, Menus
from workbench.window.pages import Pages
from workbench.window.verdict_bar import VerdictBar

_BACKGROUND_DELAY_MS = 300
"""Delays loading the JIT compiler until after the first plot."""
_DEFAULT_SIZE = QSize(1440, 880)
_FRAME_ALLOWANCE = QSize(16, 48)
"""For the borders and title bar, whose size is not known until the window is shown."""


class MainWindow(QMainWindow):
    def __init__(self, context: Context, file: Path | None = None) -> None:
        """`file` is opened once the window is on the screen."""
        self.context, self._initial_file = context, file
        self._apply_saved_theme()
        super().__init__()
        self._has_painted = False
        self.pages, self.transport = Pages(context), Transport(context)
        self.notice, self.recovery_notice, self.sound_notice = Banner(), Banner(), SoundNotice(context.engine)
        self.verdict_bar = VerdictBar(context.document)
        self.files = Files(self, context, self.pages, self.transport.play_file)
        self.example_notice = ExampleNotice(self.files.open_example)
        self.menus = Menus(self, context, self.pages, self.files, self.transport.menu_actions)
        self.recovery = Recovery(context.document, self)

        top = make_row(self.pages.tabs, None, self.transport)
        notices = self.notice, self.recovery_notice, self.sound_notice, self.example_notice
        layout = make_column(top, self.pages, *notices, self.verdict_bar)
        layout.setContentsMargins(GAP, 0, GAP, GAP)
        layout.setStretchFactor(self.pages, 1)
        content = QWidget()
        content.setLayout(layout)
        self.setCentralWidget(content)
        self.setAcceptDrops(True)
        if not self.restoreGeometry(read_setting(context.settings, "window/geometry", QByteArray())):
            self._set_initial_size()

        context.document.file_changed.connect(self._show_title)
        self.pages.commands_changed.connect(self._on_commands_changed)
        self.files.example_opened.connect(self.example_notice.show_example)
        self.files.measurement_corrected.connect(self._offer_next_steps)
        context.document.replaced.connect(self.example_notice.hide)
        self.recovery.failed.connect(self.notice.warn)
        self.transport.failed.connect(self.notice.fail)
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._apply_saved_theme)
        self._show_title()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self._has_painted:
            self._has_painted = True
            # Deferred, so that the window appears before the first page is imported.
            QTimer.singleShot(0, self, self._finish_startup)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        event.acceptProposedAction()
        # Deferred, because a modal dialog during the drop would block the source application.
        QTimer.singleShot(0, self, lambda: self.files.drop(paths))

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.files.confirm_quit():
            event.ignore()
            return
        self.context.document.edits.stop_designing()
        for page in self.pages.built.values():
            page.shut_down()
        self.context.settings.setValue("window/geometry", self.saveGeometry())
        self.context.engine.close()
        self.recovery.discard()
        event.accept()

    def _set_initial_size(self) -> None:
        """Maximize on a small screen, so that the window manager keeps the whole window visible."""
        size = _DEFAULT_SIZE.boundedTo(self.screen().availableSize() - _FRAME_ALLOWANCE)
        self.resize(size)
        if size != _DEFAULT_SIZE:
            self.setWindowState(Qt.WindowState.WindowMaximized)

    def _finish_startup(self) -> None:
        self.pages.show_page(self.pages.current_title).setFocus()
        self._check_settings()
        self._offer_recovery()
        QTimer.singleShot(_BACKGROUND_DELAY_MS, self, self._start_background_work)
        if self._initial_file is not None:
            QTimer.singleShot(0, self, partial(self.files.open_path, self._initial_file))

    def _start_background_work(self) -> None:
        self.context.document.evaluation.start_simulating()
        compile_in_background()

    def _check_settings(self) -> None:
        settings = self.context.settings
        if settings.status() == QSettings.Status.FormatError:
            self.notice.warn(
                f"The settings file {settings.fileName()} is damaged. Unreadable values were reset."
            )
        elif not settings.isWritable():
            self.notice.warn(
                f"The settings file {settings.fileName()} is not writable, so settings will not be saved."
            )

    def _offer_recovery(self) -> None:
        if (recovered := self.recovery.find_recovered()) is not None:
            self.recovery_notice.inform(
                f"DSP Workbench did not close normally. It kept your unsaved edits to “{recovered.name}”.",
                ("Restore", lambda: self._restore_recovered(recovered)),
                ("Discard", lambda: self._discard_recovered(recovered)),
            )

    def _restore_recovered(self, recovered: RecoveredDesign) -> None:
        if self.files.open_design(recovered.design, name=recovered.name, path=recovered.path, unsaved=True):
            self.recovery.save_now()
            self._discard_recovered(recovered)
        else:
            self.recovery_notice.show()

    def _discard_recovered(self, recovered: RecoveredDesign) -> None:
        recovered.remove()
        self._offer_recovery()

    def _offer_next_steps(self) -> None:
        self.notice.inform(
            "The correction is in the design. Measure through it to confirm the prediction, or export it.",
            (
                "Measure again",
                lambda: self.pages.show_page("Measure").show_views(["Play through the design"]),
            ),
            ("Export…", self.files.export),
        )

    def _on_commands_changed(self) -> None:
        page = self.pages.current
        self.transport.follow_page(page, page.get_play_command())
        self.verdict_bar.setVisible(page.uses_design)

    def _apply_saved_theme(self) -> None:
        apply_theme(read_setting(self.context.settings, THEME_KEY, "system"))

    def _show_title(self) -> None:
        document = self.context.document
        # Qt reads a doubled placeholder as a literal one.
        self.setWindowTitle(f"{document.name.replace('[*]', '[*][*]')}[*] – {NAME}")
        self.setWindowModified(document.is_modified)
