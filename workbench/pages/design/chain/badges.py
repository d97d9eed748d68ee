"""Each band's number and colour, which the table and the plot share."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPen, QPixmap

from dspcore import Design
from dspcore.design.channels import CHANNEL_NAMES
from workbench.editors.registry import make_editors
from workbench.widgets.theme import ColorRole, get_color, get_theme

BADGE_RADIUS = 8.5

_PIXMAP_SIZE = 18
_COLORS_BY_THEME = (
    ("#c2410c", "#fb923c"),
    ("#0f766e", "#2dd4bf"),
    ("#7e22ce", "#c084fc"),
    ("#4d7c0f", "#a3e635"),
    ("#be185d", "#f472b6"),
    ("#0e7490", "#67e8f9"),
    ("#a16207", "#facc15"),
    ("#4f46e5", "#a5b4fc"),
)
"""No entry is blue, the colour of the chain's curve."""


def get_band_numbers(design: Design) -> dict[int, int]:
    """Map each band's chain index to its number in its channels. A preamp is not counted."""
    numbers, counts = {}, dict.fromkeys(CHANNEL_NAMES, 0)
    for index, editor in enumerate(make_editors(design)):
        if editor.band:
            channels = design.chain[index].channels or CHANNEL_NAMES
            numbers[index] = 1 + max(counts[name] for name in channels)
            counts |= dict.fromkeys(channels, numbers[index])
    return numbers


def get_band_color(number: int, opacity: float = 1.0) -> QColor:
    color = QColor(_COLORS_BY_THEME[(number - 1) % len(_COLORS_BY_THEME)][get_theme().is_dark])
    color.setAlphaF(opacity)
    return color


def make_badge_icon(number: int, pixel_ratio: float, *, bypassed: bool) -> QIcon:
    pixmap = QPixmap(round(_PIXMAP_SIZE * pixel_ratio), round(_PIXMAP_SIZE * pixel_ratio))
    pixmap.setDevicePixelRatio(pixel_ratio)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        paint_badge(painter, QPointF(_PIXMAP_SIZE, _PIXMAP_SIZE) / 2, number, filled=False, bypassed=bypassed)
    return QIcon(pixmap)


def paint_badge(painter: QPainter, centre: QPointF, number: int, *, filled: bool, bypassed: bool) -> None:
    color = get_color(ColorRole.MUTED, 0.8) if bypassed else get_band_color(number)
    painter.save()
    painter.setPen(QPen(color, 1.5, Qt.PenStyle.DotLine if bypassed else Qt.PenStyle.SolidLine))
    painter.setBrush(color if filled else get_color(ColorRole.PANEL, 0.9))
    painter.drawEllipse(centre, BADGE_RADIUS - 0.75, BADGE_RADIUS - 0.75)
    font = painter.font()
    font.setPixelSize(10 if number < 10 else 9)
    font.setBold(True)
    painter.setFont(font)
    painter.setPen(get_color(ColorRole.PANEL) if filled else color)
    box = QRectF(centre.x() - 10, centre.y() - 10, 20, 20)
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, str(number))
    painter.restore()
