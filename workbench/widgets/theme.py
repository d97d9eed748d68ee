"""The light and dark themes. Paint code queries the theme each time, so a change needs only a repaint."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QGuiApplication, QIcon, QPainter, QPalette, QPixmap
from PySide6.QtWidgets import QApplication

from workbench.assets import RESOURCES


class ColorRole(StrEnum):
    """A semantic colour, whose value depends on the theme."""

    WINDOW = "window"
    PANEL = "panel"
    FIELD = "field"
    BUTTON = "button"
    BORDER = "border"
    GRID = "grid"
    TEXT = "text"
    MUTED = "muted"
    ACCENT = "accent"
    """The main curve and the selection."""
    ON_ACCENT = "on_accent"
    SECOND = "second"
    THIRD = "third"
    FOURTH = "fourth"
    HIGHLIGHT = "highlight"
    GOOD = "good"
    WARNING = "warning"
    BAD = "bad"


_LIGHT_AND_DARK = {
    ColorRole.WINDOW: ("#eceff3", "#14171c"),
    ColorRole.PANEL: ("#ffffff", "#1c2027"),
    ColorRole.FIELD: ("#ffffff", "#12151a"),
    ColorRole.BUTTON: ("#f4f6f9", "#2a303a"),
    ColorRole.BORDER: ("#cdd3dc", "#363d49"),
    ColorRole.GRID: ("#e6e9ee", "#2a303a"),
    ColorRole.TEXT: ("#1b222c", "#e2e6ec"),
    ColorRole.MUTED: ("#5d6877", "#949eae"),
    ColorRole.ACCENT: ("#1668d4", "#58a9ff"),
    ColorRole.ON_ACCENT: ("#ffffff", "#0b1420"),
    ColorRole.SECOND: ("#d05c00", "#ffa24d"),
    ColorRole.THIRD: ("#008572", "#3fd0b4"),
    ColorRole.FOURTH: ("#8646d0", "#c297ff"),
    ColorRole.HIGHLIGHT: ("#c81e8c", "#ff7ac8"),
    ColorRole.GOOD: ("#17793a", "#52d27e"),
    ColorRole.WARNING: ("#946000", "#f0c04a"),
    ColorRole.BAD: ("#c62828", "#ff7470"),
}


@dataclass(frozen=True)
class Theme:
    """Hashable, so that it can be part of the key of a cached pixmap."""

    is_dark: bool


_current = Theme(is_dark=False)


def get_theme() -> Theme:
    return _current


@contextmanager
def use_light_colors() -> Iterator[None]:
    """Make `get_color` return the light theme's colours, to render a figure. No widget is restyled."""
    global _current
    previous, _current = _current, Theme(is_dark=False)
    try:
        yield
    finally:
        _current = previous


def get_color(color_role: ColorRole, opacity: float = 1.0) -> QColor:
    color = QColor(_LIGHT_AND_DARK[color_role][_current.is_dark])
    color.setAlphaF(opacity)
    return color


def apply_theme(choice: str) -> None:
    """`choice` is "light", "dark" or "system". Every widget then gets a StyleChange event and repaints."""
    global _current
    system_is_dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    selected_theme = Theme(is_dark={"light": False, "dark": True}.get(choice, system_is_dark))
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    if not application.styleSheet():
        application.setStyle("Fusion")
    elif selected_theme == _current:
        return
    _current = selected_theme
    application.setPalette(_build_palette())
    application.setStyleSheet(_build_style_sheet())


def _build_palette() -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(get_color(ColorRole.BUTTON), get_color(ColorRole.WINDOW))
    text_roles = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)
    for color_role, roles in {
        ColorRole.TEXT: text_roles,
        ColorRole.FIELD: (role.Base,),
        ColorRole.PANEL: (role.AlternateBase, role.ToolTipBase),
        ColorRole.ACCENT: (role.Highlight, role.Link, role.LinkVisited, role.Accent),
        ColorRole.ON_ACCENT: (role.HighlightedText,),
        ColorRole.MUTED: (role.PlaceholderText,),
        ColorRole.BORDER: (role.Mid,),
    }.items():
        for palette_role in roles:
            palette.setColor(palette_role, get_color(color_role))
    for palette_role in text_roles:
        palette.setColor(QPalette.ColorGroup.Disabled, palette_role, get_color(ColorRole.MUTED, 0.6))
    return palette


def _blend_with_panel(color_role: ColorRole) -> QColor:
    """Return the colour at 16 % opacity over the panel colour, as an opaque colour."""
    panel, color = get_color(ColorRole.PANEL), get_color(color_role)
    channels = (QColor.red, QColor.green, QColor.blue)
    red, green, blue = (round(0.84 * channel(panel) + 0.16 * channel(color)) for channel in channels)
    return QColor(red, green, blue)


def _build_style_sheet() -> str:
    sheet = (
        (RESOURCES / "theme.qss")
        .read_text(encoding="utf-8")
        .replace("@icons", (RESOURCES / "icons").as_posix())
    )
    for color_role in ColorRole:
        sheet = sheet.replace(f"@{color_role}-tint", _blend_with_panel(color_role).name())
        sheet = sheet.replace(
            f"@{color_role}-faint", get_color(color_role, 0.16).name(QColor.NameFormat.HexArgb)
        )
        sheet = sheet.replace(f"@{color_role}", get_color(color_role).name())
    return sheet


_DISABLED_OPACITY = 0.3
_ICON_PIXELS = 64


def load_icon(name: str) -> QIcon:
    """Add a translucent disabled state. Qt's default is lightened, which stands out on a dark theme."""
    pixmap = QIcon(str(RESOURCES / "icons" / f"{name}.svg")).pixmap(_ICON_PIXELS)
    disabled_pixmap = QPixmap(pixmap.size())
    disabled_pixmap.setDevicePixelRatio(pixmap.devicePixelRatio())
    disabled_pixmap.fill("transparent")
    with QPainter(disabled_pixmap) as painter:
        painter.setOpacity(_DISABLED_OPACITY)
        painter.drawPixmap(0, 0, pixmap)
    result = QIcon(pixmap)
    result.addPixmap(disabled_pixmap, QIcon.Mode.Disabled)
    return result
