"""Layout builders and panels with uniform spacing."""

from collections.abc import Callable, Mapping, Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QLayout,
    QScrollArea,
    QSplitter,
    QStackedWidget,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

GAP = 6

LayoutItem = QWidget | QLayout | None
"""None is a stretch."""


def make_row(*items: LayoutItem, margin: int = 0, spacing: int = GAP) -> QBoxLayout:
    return _populate_layout(QHBoxLayout(), items, margin, spacing)


def make_column(*items: LayoutItem, margin: int = 0, spacing: int = GAP) -> QBoxLayout:
    return _populate_layout(QVBoxLayout(), items, margin, spacing)


def _populate_layout(
    layout: QBoxLayout, items: tuple[LayoutItem, ...], margin: int, spacing: int
) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for item in items:
        if item is None:
            layout.addStretch()
        elif isinstance(item, QWidget):
            layout.addWidget(item)
        else:
            layout.addLayout(item)
    return layout


class Panel(QFrame):
    """A bordered frame around a column of `items`."""

    def __init__(self, *items: LayoutItem, margin: int = GAP, spacing: int = GAP) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.setLayout(make_column(*items, margin=margin, spacing=spacing))


def make_splitter(orientation: Qt.Orientation, *items: tuple[QWidget, int]) -> QSplitter:
    """Each of `items` is a (widget, relative size) pair."""
    splitter_widget = QSplitter(orientation, childrenCollapsible=False, handleWidth=GAP)
    for index, (widget, _) in enumerate(items):
        splitter_widget.addWidget(widget)
        splitter_widget.setStretchFactor(index, 1)
    splitter_widget.setSizes([1000 * weight for _, weight in items])
    return splitter_widget


def make_scroll_area(layout: QLayout) -> QScrollArea:
    """Wrap `layout` in an area that scrolls vertically only."""
    content = QWidget()
    content.setLayout(layout)
    area = QScrollArea(widgetResizable=True)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setWidget(content)
    return area


class TabbedPanel(Panel):
    def __init__(self, factories: Mapping[str, Callable[[], QWidget]], tools: Sequence[QWidget] = ()) -> None:
        """`tools` are shown beside the tabs in `header`, and are enabled for the first view only."""
        self._factories, self._tools = dict(factories), tools
        self.titles = list(factories)
        self._views: dict[str, QWidget] = {}
        self._stack = QStackedWidget()
        self.tabs = QTabBar(expanding=False, usesScrollButtons=False)
        self.tabs.setAccessibleName(", ".join(factories))
        for title in factories:
            self.tabs.addTab(title)
        header = make_row(self.tabs, None, *tools, spacing=3)
        super().__init__(header, self._stack, margin=2, spacing=0)
        self.header = header
        self.tabs.currentChanged.connect(self._show_current)

    def show_view(self, title: str) -> QWidget:
        """Select the tab named `title`, and return its view."""
        if title not in self._views:
            self._views[title] = self._factories[title]()
            self._stack.addWidget(self._views[title])
        index = self.titles.index(title)
        self.tabs.setCurrentIndex(index)
        self._stack.setCurrentWidget(self._views[title])
        for tool in self._tools:
            tool.setEnabled(index == 0)
        return self._views[title]

    def showEvent(self, event: QShowEvent) -> None:
        self._show_current()

    def _show_current(self) -> None:
        self.show_view(self.tabs.tabText(self.tabs.currentIndex()))
