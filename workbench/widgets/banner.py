"""Non-modal messages, each in a row of its own so that it covers no data."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QPushButton, QSizePolicy, QToolButton

from workbench.widgets.labels import Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import make_row

BannerAction = tuple[str, Callable[[], object]]


class Banner(QFrame):
    """Hidden until it has a message. Each action is a (button text, callback) pair."""

    def __init__(self) -> None:
        super().__init__()
        self.label = Label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.buttons: list[QPushButton] = []
        close = set_accessible_text(QToolButton(), "Dismiss", "Hide this message")
        close.setText("×")
        close.clicked.connect(self.hide)
        self._row = make_row(self.label, close)
        self._row.setContentsMargins(10, 4, 4, 4)
        self._row.setStretch(0, 1)
        self.setLayout(self._row)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()

    def inform(self, text: str, *actions: BannerAction) -> None:
        self._show(text, "banner", actions)

    def warn(self, text: str, *actions: BannerAction) -> None:
        self._show(text, "warning-banner", actions)

    def fail(self, text: str, *actions: BannerAction) -> None:
        self._show(text, "bad-banner", actions)

    def _show(self, text: str, role: str, actions: tuple[BannerAction, ...]) -> None:
        self.label.setText(text)
        set_role(self, role)
        for button in self.buttons:
            button.hide()
            button.deleteLater()
        self.buttons = [make_button(title, title, self.hide) for title, _ in actions]
        for button, (_, action) in zip(self.buttons, actions, strict=True):
            button.clicked.connect(lambda _=False, action=action: action())
            self._row.insertWidget(self._row.count() - 1, button)
        self.show()
        self.updateGeometry()
