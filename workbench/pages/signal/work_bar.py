"""A progress bar and a Cancel button for the page's workers."""

from collections.abc import Callable

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QProgressBar, QWidget

from workbench.model.worker import Worker
from workbench.widgets.labels import Label, make_button, set_accessible_text
from workbench.widgets.layout import make_row

_SHOW_DELAY_MS = 250  # Shorter jobs show no progress bar.
_STEPS = 1000


class WorkProgressBar(QWidget):
    """Retains its size while hidden, so that the layout is stable."""

    def __init__(self) -> None:
        super().__init__()
        self.label = Label(role="muted")
        self.bar = set_accessible_text(
            QProgressBar(maximum=_STEPS, textVisible=False), "Progress", "How much is done"
        )
        self.bar.setFixedHeight(6)
        self.cancel_button = make_button("Cancel", "Stop this work. Nothing is lost.")
        self.cancel_button.clicked.connect(self._cancel)
        self.setLayout(make_row(self.label, self.bar, self.cancel_button))
        self._jobs: dict[Worker, tuple[str, Callable[[], None]]] = {}
        self._debounce_timer = QTimer(self, singleShot=True, interval=_SHOW_DELAY_MS)
        self._debounce_timer.timeout.connect(self._show_first_busy)
        policy = self.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.setSizePolicy(policy)
        self.hide()

    def watch(self, worker: Worker, verb: str, cancel: Callable[[], None]) -> None:
        """Of several that are busy, the one that was watched first is shown."""
        self._jobs[worker] = verb, cancel
        worker.busy_changed.connect(self._on_busy_changed)
        worker.progressed.connect(self._show_progress)

    def _find_busy_worker(self) -> Worker | None:
        return next((worker for worker in self._jobs if worker.is_busy), None)

    def _on_busy_changed(self) -> None:
        self._debounce_timer.start(0 if self.isVisible() else _SHOW_DELAY_MS)

    def _show_first_busy(self) -> None:
        if (worker := self._find_busy_worker()) is not None:
            self.label.setText(self._jobs[worker][0])
        else:
            self.bar.reset()
        self.setVisible(worker is not None)

    def _show_progress(self, fraction: float) -> None:
        if self.sender() is self._find_busy_worker():
            self.bar.setValue(round(fraction * _STEPS))

    def _cancel(self) -> None:
        if (worker := self._find_busy_worker()) is not None:
            self._jobs[worker][1]()
