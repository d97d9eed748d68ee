"""Running the coefficient and structure searches off the GUI thread, each as one undoable edit."""

from collections.abc import Callable
from dataclasses import replace

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QPushButton

from dspcore import Design, realization
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.widgets.labels import make_button


class FitButtons(QObject):
    """`fit` is checked while the design is fitted. The button that started a search also stops it."""

    failed = Signal(str)
    unchanged = Signal()

    def __init__(self, document: Document, parent: QObject) -> None:
        super().__init__(parent)
        self._document, self.worker = document, Worker(self)
        self.fit = make_button(
            "Optimize coefficients",
            "Search for the quantized coefficients that meet the spec with minimum noise (Ctrl+F). Press it "
            "again for plain rounding.",
            self._toggle_fit,
            checkable=True,
        )
        self.fit.setShortcut("Ctrl+F")
        self.shortest: QPushButton = make_button(
            "Minimize word length",
            "Optimize the coefficients at the minimum word length that meets the spec",
            lambda: self._toggle_search(
                self.shortest, realization.shortest_word_length, "Minimize word length"
            ),
        )
        self.best: QPushButton = make_button(
            "Choose structure",
            "Choose and optimize the cheapest structure that meets the spec with its noise near the "
            "quantization floor (Ctrl+Shift+F)",
            lambda: self._toggle_search(self.best, realization.best_structure, "Choose structure"),
        )
        self.best.setShortcut("Ctrl+Shift+F")
        self._titles = {button: button.text() for button in (self.fit, self.best, self.shortest)}
        for button in self._titles:
            # The layout must not change while the title is "Stop".
            button.setMinimumWidth(button.sizeHint().width())
        self._running: QPushButton | None = None
        self.worker.busy_changed.connect(self._refresh)
        # The result would be stale.
        document.changed.connect(self.worker.cancel)
        document.settled.connect(self._refresh)
        self._refresh()

    @property
    def is_busy(self) -> bool:
        return self.worker.is_busy

    def _toggle_fit(self) -> None:
        if self._document.design.fitted and not self.is_busy:
            self._document.edits.apply_change(
                "Remove optimization", lambda design: replace(design, fitted=None)
            )
        else:
            self._toggle_search(self.fit, realization.fit, "Optimize coefficients")

    def _toggle_search(self, button: QPushButton, search: Callable[..., Design], title: str) -> None:
        if self.is_busy:
            self.worker.cancel()
            return
        design, self._running = self._document.design, button

        def apply_result(result: Design) -> None:
            if result == design:
                self.unchanged.emit()
            self._document.edits.apply_change(title, lambda _: result)

        self.worker.start(
            lambda progress: search(design, progress=progress),
            apply_result,
            lambda error: self.failed.emit(str(error)),
        )

    def _refresh(self) -> None:
        design = self._document.design
        running = self._running if self.is_busy else None
        self.fit.setChecked(design.fitted is not None)
        for button, idle_title in self._titles.items():
            if (title := "Stop" if running is button else idle_title) != button.text():
                # A new text clears the shortcut.
                shortcut = button.shortcut()
                button.setText(title)
                button.setShortcut(shortcut)
            button.setEnabled(running in (None, button))
