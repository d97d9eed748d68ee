"""The menu bar."""

import html
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, QSettings
from PySide6.QtGui import QAction, QActionGroup, QKeyEvent, QKeySequence, QUndoGroup, QUndoStack
from PySide6.QtWidgets import QApplication, QDialog, QMainWindow, QMenu, QMessageBox, QTextBrowser, QWidget

from dspcore import __version__
from workbench.context import Context, FileCommand
from workbench.model.document import Document
from workbench.model.settings import read_setting
from workbench.widgets.labels import add_action, format_shortcut
from workbench.widgets.layout import make_column
from workbench.widgets.theme import apply_theme
from workbench.window.examples import EXAMPLES, format_title, list_entries
from workbench.window.files import Files
from workbench.window.pages import TITLES, Pages

THEME_KEY = "window/theme"


class _ShortcutPriority(QObject):
    """On X11 a text field takes Ctrl+E and Ctrl+K as Emacs keys. This leaves them to the shortcuts."""

    def watch_focus(self, previous: QWidget | None, current: QWidget | None) -> None:
        if current is not None and current.inherits("QLineEdit"):
            current.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        return (
            isinstance(event, QKeyEvent)
            and event.type() == QEvent.Type.ShortcutOverride
            and QKeySequence(event.keyCombination()).toString() in ("Ctrl+E", "Ctrl+K")
        )


class Menus:
    def __init__(
        self, window: QMainWindow, context: Context, pages: Pages, files: Files, audio: Sequence[QAction]
    ) -> None:
        self._window, self._pages, self._files = window, pages, files
        self._document = context.document
        self._menus = [
            window.menuBar().addMenu(title) for title in ("&File", "&Edit", "&View", "&Audio", "&Help")
        ]
        file, edit, view, audio_menu, help_menu = self._menus
        self._populate_file_menu(file)
        self._populate_edit_menu(edit)
        self._populate_view_menu(view, context.settings)
        audio_menu.addActions(audio)
        add_action(help_menu, "Help for this &page", self._open_manual, "F1")
        add_action(help_menu, "&Shortcuts", self._show_shortcuts, "Ctrl+/")
        add_action(help_menu, "&About DSP Workbench", lambda: show_about(window))
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(_ShortcutPriority(window).watch_focus)
        pages.commands_changed.connect(self._on_commands_changed)

    def _populate_file_menu(self, menu: QMenu) -> None:
        files = self._files
        add_action(menu, "&New", files.create_design, "Ctrl+N")
        self._open = add_action(menu, "&Open…", lambda: self._get_open_command().run(), "Ctrl+O")
        recent = menu.addMenu("Open &recent")
        menu.aboutToShow.connect(lambda: self._populate_recent_menu(recent))
        self._add_examples(menu, "Open e&xample", EXAMPLES)
        menu.addSeparator()
        self._save = add_action(menu, "&Save design", lambda: self._get_save_command().run(), "Ctrl+S")
        self._save_design = add_action(menu, "Save &design", files.save)
        add_action(menu, "Save design &as…", files.save_as, "Ctrl+Shift+S")
        menu.addSeparator()
        add_action(menu, "&Import coefficients…", files.import_file)
        add_action(menu, "&Match a curve…", files.match_curve, "Ctrl+Shift+M")
        add_action(menu, "&Export…", files.export, "Ctrl+E")
        menu.addSeparator()
        add_action(menu, "&Quit", self._window.close, "Ctrl+Q")

    def _add_examples(self, parent: QMenu, title: str, directory: Path) -> None:
        menu = parent.addMenu(title)

        def fill() -> None:
            for path in list_entries(directory) if menu.isEmpty() else []:
                text = format_title(path).replace("&", "&&")
                if path.is_dir():
                    self._add_examples(menu, text, path)
                else:
                    add_action(menu, text, partial(self._files.open_example, path))

        menu.aboutToShow.connect(fill)

    def _populate_recent_menu(self, menu: QMenu) -> None:
        menu.clear()
        for path in self._files.recent:
            text = f"{path.name}   ({path.parent})".replace("&", "&&")
            add_action(menu, text, partial(self._files.open_path, path))
        menu.setEnabled(not menu.isEmpty())

    def _populate_edit_menu(self, menu: QMenu) -> None:
        self._undo = add_action(menu, "&Undo", partial(self._step_history, is_undo=True), "Ctrl+Z")
        self._redo = add_action(menu, "&Redo", partial(self._step_history, is_undo=False))
        self._redo.setShortcuts([QKeySequence("Ctrl+Shift+Z"), QKeySequence("Ctrl+Y")])
        self._undo_stacks = QUndoGroup(menu)
        self._undo_stacks.indexChanged.connect(lambda: self._update_undo_actions())
        self._document.edits.designing_changed.connect(lambda: self._update_undo_actions())
        menu.addSeparator()
        add_action(menu, "&Paste coefficients…", self._files.paste, "Ctrl+V")

    def _populate_view_menu(self, menu: QMenu, settings: QSettings) -> None:
        for number, title in enumerate(TITLES, 1):
            add_action(menu, f"{title} page", partial(self._pages.show_page, title), f"Ctrl+{number}")
        menu.addSeparator()

        def choose_theme(choice: str) -> None:
            settings.setValue(THEME_KEY, choice)
            apply_theme(choice)

        themes = QActionGroup(menu)
        for choice in ("system", "light", "dark"):
            action = themes.addAction(
                add_action(menu, f"&{choice.title()} theme", partial(choose_theme, choice))
            )
            action.setCheckable(True)
            action.setChecked(choice == read_setting(settings, THEME_KEY, "system"))

    def _get_open_command(self) -> FileCommand:
        return self._pages.current.get_open_command() or FileCommand("&Open…", self._files.open)

    def _get_save_command(self) -> FileCommand:
        return self._pages.current.get_save_command() or FileCommand(
            "&Save design", self._show_and_save_design
        )

    def _on_commands_changed(self) -> None:
        page = self._pages.current
        for action, command in (
            (self._open, self._get_open_command()),
            (self._save, self._get_save_command()),
        ):
            action.setText(command.title)
            action.setEnabled(command.is_enabled)
        self._save_design.setVisible(page.get_save_command() is not None)
        self._undo_stacks.addStack(page.get_undo_stack())
        self._undo_stacks.setActiveStack(page.get_undo_stack())

    def _show_design(self) -> None:
        if not self._pages.current.shows_design:
            self._pages.show_page("Design")

    def _show_and_save_design(self) -> None:
        self._show_design()
        self._files.save()

    def _update_undo_actions(self) -> None:
        stacks, document = self._undo_stacks, self._document
        pending = document.edits.designer.pending if stacks.activeStack() is document.undo_stack else None
        self._undo.setText(f"&Undo {pending[0].text if pending else stacks.undoText()}".strip())
        self._undo.setEnabled(bool(pending) or stacks.canUndo())
        self._redo.setText(f"&Redo {stacks.redoText()}".strip())
        self._redo.setEnabled(stacks.canRedo())

    def _step_history(self, *, is_undo: bool) -> None:
        history: Document | QUndoStack = self._pages.current.get_undo_stack()
        if history is self._document.undo_stack:
            history = self._document
            self._show_design()
        (history.undo if is_undo else history.redo)()

    def _open_manual(self) -> None:
        from workbench.window.help import Manual

        manual = self._window.findChild(Manual) or Manual(self._window)
        manual.open_topic(self._pages.current_topic)

    def _show_shortcuts(self) -> None:
        from workbench.plots.plot import PLOT_SHORTCUTS

        global_shortcuts = [
            (format_shortcut(action), action.text().replace("&", ""))
            for menu in self._menus
            for action in menu.actions()
            if not action.shortcut().isEmpty()
        ]
        groups = {"Everywhere": [*global_shortcuts, ("Ctrl+I", "Verdict details")], "Plots": PLOT_SHORTCUTS}
        show_shortcuts(
            self._window, groups | {f"{t} page": self._pages.get_page(t).list_shortcuts() for t in TITLES}
        )


def show_shortcuts(parent: QWidget, groups: Mapping[str, list[tuple[str, str]]]) -> None:
    rows = []
    for title, shortcuts in groups.items():
        rows.append(f"<tr><td colspan='2'><h3>{html.escape(title)}</h3></td></tr>" if shortcuts else "")
        rows += [
            f"<tr><td><b>{html.escape(keys)}</b></td><td>{html.escape(description)}</td></tr>"
            for keys, description in shortcuts
        ]
    browser = QTextBrowser()
    browser.setAccessibleName("Shortcuts")
    browser.setHtml(f"<table cellpadding='4'>{''.join(rows)}</table>")
    dialog = QDialog(parent)
    dialog.setWindowTitle("Shortcuts")
    dialog.setLayout(make_column(browser, margin=8))
    dialog.resize(640, 620)
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()


def show_about(parent: QWidget) -> None:
    QMessageBox.about(
        parent,
        "About DSP Workbench",
        f"<h3>DSP Workbench {__version__}</h3><p>Design IIR and FIR filters, hear them, quantize them "
        "and export their coefficients.</p><p>Built on Qt (PySide6), NumPy, SciPy, Numba, PortAudio "
        "and libsndfile.</p>",
    )
