"""The peak level of each channel in each version, over the whole signal."""

import math

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from workbench.pages.signal.clip import Version
from workbench.pages.signal.session import Session
from workbench.widgets.fields import localize_number
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.layout import Panel
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole, get_color

_MAX_NAME_CHARACTERS = 9


class PeakTable(Panel):
    """Audio is in dBFS, and a table in its own units. Selecting a row selects the session's channel."""

    def __init__(self, session: Session) -> None:
        self.title = Label(role="heading")
        self.table = table = QTableWidget()
        super().__init__(self.title, table, spacing=2)
        self._session = session
        set_accessible_text(
            table, "Peak levels", "The largest magnitude of any sample. Click a channel to analyse it."
        )
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setTabKeyNavigation(False)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignRight)
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        name_width = self.fontMetrics().horizontalAdvance("0" * _MAX_NAME_CHARACTERS)
        table.verticalHeader().setMaximumWidth(name_width)
        table.verticalHeader().setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setMinimumWidth(name_width + 3 * (self.fontMetrics().horizontalAdvance(Version.ZERO_PHASE) + 14))
        table.currentCellChanged.connect(self._select_channel)
        table.cellClicked.connect(self._select_channel)
        table.verticalHeader().sectionClicked.connect(self._select_channel)
        Refresher(self, self._refresh, session.buffers_changed, session.clip_changed)

    def _select_channel(self, channel: int) -> None:
        if self.table.hasFocus() and channel >= 0:
            self._session.set_channel(channel)

    def _refresh(self) -> None:
        session, table = self._session, self.table
        names, is_audio = session.clip.channel_names, session.clip.table is None
        self.title.setText("Peak level (dBFS)" if is_audio else "Peak magnitude")
        table.setRowCount(len(names))
        table.setVerticalHeaderLabels(names)
        table.setColumnCount(len(session.visible_versions))
        table.setHorizontalHeaderLabels([version.value for version in session.visible_versions])
        for column, version in enumerate(session.visible_versions):
            buffer = session.get_complete_buffer(version) if session.is_current(version) else None
            for channel in range(len(names)):
                item = QTableWidgetItem("–")
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                if buffer is not None:
                    peak = max(map(abs, buffer.peaks.get_range(channel)))
                    item.setText(_format_peak(peak, is_audio=is_audio))
                    if is_audio and peak > 1:
                        item.setForeground(get_color(ColorRole.BAD))
                        item.setToolTip("Above full scale: it would clip in an integer format")
                if channel == session.channel and len(names) > 1:
                    item.setBackground(get_color(ColorRole.ACCENT, 0.12))
                table.setItem(channel, column, item)


def _format_peak(peak: float, *, is_audio: bool) -> str:
    if not is_audio:
        return localize_number(f"{peak:.4g}")
    text = f"{20 * math.log10(peak):{'+' if peak > 1 else 'z'}.1f}" if peak else "-∞"
    return localize_number(text).replace("-", "−")
