"""Shared by the panel's views: debounced background computation, and the placeholder for an error."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QWidget

from dspcore import Design
from dspcore.progress import Progress
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole, get_color

_DEBOUNCE_MS = 150


def compute_on_change[Result](
    view: QWidget,
    document: Document,
    work: Callable[[Design, Progress], Result],
    show: Callable[[Result], object],
) -> Worker:
    """While `view` is visible, debounce design changes, run `work` on a worker, and `show` its result."""
    worker, debounce_timer = Worker(view), QTimer(view, singleShot=True, interval=_DEBOUNCE_MS)
    debounce_timer.timeout.connect(lambda: worker.start(partial(work, document.channel_design), show))
    document.changed.connect(worker.cancel)
    Refresher(view, debounce_timer.start, document.changed)
    return worker


def paint_error_placeholder(widget: QWidget, document: Document) -> None:
    with QPainter(widget) as painter:
        painter.setPen(get_color(ColorRole.MUTED))
        flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
        painter.drawText(
            widget.rect().adjusted(24, 0, -24, 0), flags, document.evaluation.verdict.explanation
        )
