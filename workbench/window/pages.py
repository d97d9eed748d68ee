"""The window's tabs. Each page is imported and constructed on first use."""

from importlib import import_module

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QStackedWidget, QTabBar

from workbench.context import Context
from workbench.pages.page import Page

_PACKAGES = {
    "Design": "design",
    "Signal": "signal",
    "DTMF": "phone",
    "Plucked string": "strings",
    "Measure": "measure",
}
TITLES = tuple(_PACKAGES)


class Pages(QStackedWidget):
    commands_changed = Signal()
    """The current page or its commands changed."""
    match_requested = Signal(object)

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self.built: dict[str, Page] = {}
        self.tabs = QTabBar(expanding=False, usesScrollButtons=False)
        self.tabs.setObjectName("pages")
        self.tabs.setAccessibleName("Pages")
        for title in TITLES:
            self.tabs.addTab(title)
        self.tabs.currentChanged.connect(lambda index: self.show_page(TITLES[index]))

    @property
    def current_title(self) -> str:
        return TITLES[self.tabs.currentIndex()]

    @property
    def current_topic(self) -> str:
        """The name of the current page's file in the manual."""
        package = _PACKAGES[self.current_title]
        return "measurement.md" if package == "measure" else f"{package}-page.md"

    @property
    def current(self) -> Page:
        return self.get_page(self.current_title)

    def get_page(self, title: str) -> Page:
        if title not in self.built:
            package = _PACKAGES[title]
            module = import_module(f"workbench.pages.{package}.page")
            self.built[title] = getattr(module, f"{package.capitalize()}Page")(self._context)
            self.built[title].commands_changed.connect(self.commands_changed)
            self.built[title].match_requested.connect(self.match_requested)
            self.addWidget(self.built[title])
        return self.built[title]

    def show_page(self, title: str) -> Page:
        page = self.get_page(title)
        self.tabs.setCurrentIndex(TITLES.index(title))
        self.setCurrentWidget(page)
        self.commands_changed.emit()
        return page
