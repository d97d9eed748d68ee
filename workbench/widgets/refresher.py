"""Coalesced refreshes of visible widgets."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, SignalInstance
from PySide6.QtWidgets import QApplication, QWidget

_REFRESH = QEvent.Type(QEvent.registerEventType())


class Refresher(QObject):
    """Calls `refresh` after `signals`: before `widget` next paints, and never while it is hidden."""

    def __init__(self, widget: QWidget, refresh: Callable[[], object], *signals: SignalInstance) -> None:
        super().__init__(widget)
        self._widget, self._refresh = widget, refresh
        self._is_stale = False
        widget.installEventFilter(self)
        for signal in signals:
            signal.connect(self.request)
        self.request()

    def request(self) -> None:
        if not self._is_stale:
            self._is_stale = True
            # Higher priority than the window's paint request, so that all views update in one frame.
            QApplication.postEvent(self, QEvent(_REFRESH), 1)

    def customEvent(self, event: QEvent) -> None:
        if self._widget.isVisible():
            self._refresh_if_stale()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            self._refresh_if_stale()
        return False

    def _refresh_if_stale(self) -> None:
        if self._is_stale:
            self._is_stale = False
            self._refresh()
