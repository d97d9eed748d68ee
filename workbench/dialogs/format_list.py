"""The list of export formats, grouped by purpose, with a search filter."""

from PySide6.QtCore import QCoreApplication, QEvent, QObject, QSize, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QWidget

from dspcore import Design, DspError
from dspcore.formats.exporters import FORMATS, Format, Group
from workbench.widgets.labels import escape_tooltip, set_accessible_text
from workbench.widgets.layout import make_column
from workbench.widgets.search import rank_search_match
from workbench.widgets.theme import ColorRole, get_color

_SEARCH_ALIASES = {
    "c": "C++, Arduino, ESP32, Teensy, AVR, Pico, firmware, embedded, 16-bit, fixed point, biquad",
    "cmsis": "Arm, Cortex-M, STM32",
    "verilog": "FPGA, HDL, RTL, ASIC, SystemVerilog",
    "coe": "FPGA, Vivado, AMD",
    "parametric": "Equalizer APO, APO, Peace, bands",
    "graphiceq": "Equalizer APO, Wavelet, JamesDSP, AutoEq, Android",
    "wav": "IR, convolution, audio file",
    "python": "SciPy",
    "csv": "Excel",
}
"""Search terms that are absent from a format's title."""
_ROW_PADDING = 5


class FormatList(QWidget):
    """A format that does not support the design is dimmed, but selecting it shows the reason."""

    format_changed = Signal()

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.format: Format = FORMATS["c"]
        self.search = set_accessible_text(
            QLineEdit(placeholderText="Search formats", clearButtonEnabled=True),
            "Search formats",
            "Type a tool, a language or a file suffix. Up and Down select.",
        )
        self.list = set_accessible_text(QListWidget(), "Format", "")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.items: dict[str, QListWidgetItem] = {}
        self._headings: dict[Group, QListWidgetItem] = {}
        for group in Group:
            heading = self._headings[group] = QListWidgetItem(group.value, self.list)
            font = heading.font()
            font.setBold(True)
            heading.setFont(font)
            heading.setFlags(Qt.ItemFlag.NoItemFlags)
            heading.setForeground(get_color(ColorRole.TEXT))
            self.items |= {
                name: QListWidgetItem(f"    {format.title}", self.list)
                for name, format in FORMATS.items()
                if format.group is group
            }
        width = self.list.sizeHintForColumn(0)
        for item in (*self._headings.values(), *self.items.values()):
            item.setSizeHint(QSize(width, self.fontMetrics().height() + _ROW_PADDING))
        self.setFixedWidth(width + 24)
        self.setLayout(make_column(self.search, self.list))
        self.has_match = True
        self._unsupported_names: set[str] = set()
        self.show_design(design)
        self.list.currentItemChanged.connect(self._on_current_item_changed)
        self.search.textChanged.connect(self._filter_items)
        self.search.installEventFilter(self)

    def select_format(self, name: str) -> None:
        self.list.setCurrentItem(self.items[name])

    def show_design(self, design: Design, channel: str | None = None) -> None:
        self._unsupported_names.clear()
        for name, item in self.items.items():
            try:
                FORMATS[name].validate_design(design.for_channel(channel) if channel else design)
                error_message = ""
            except DspError as error:
                error_message = str(error)
                self._unsupported_names.add(name)
            item.setData(
                Qt.ItemDataRole.ForegroundRole,
                get_color(ColorRole.MUTED, 0.7) if error_message else None,
            )
            item.setData(Qt.ItemDataRole.AccessibleDescriptionRole, error_message)
            item.setToolTip(escape_tooltip(error_message or FORMATS[name].summary))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        is_arrow = isinstance(event, QKeyEvent) and event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down)
        return (
            is_arrow and event.type() == QEvent.Type.KeyPress and QCoreApplication.sendEvent(self.list, event)
        )

    def _filter_items(self, text: str) -> None:
        ranks = {name: rank for name in self.items if (rank := _rank_format(FORMATS[name], text)) is not None}
        for name, item in self.items.items():
            item.setHidden(name not in ranks)
        for group, heading in self._headings.items():
            heading.setHidden(all(FORMATS[name].group is not group for name in ranks))
        had_match, self.has_match = self.has_match, bool(ranks)
        if ranks and text.strip():
            self.select_format(min(ranks, key=lambda name: (ranks[name], name in self._unsupported_names)))
        if had_match != self.has_match:
            self.format_changed.emit()

    def _on_current_item_changed(self, current: QListWidgetItem | None) -> None:
        for name, item in self.items.items():
            if item is current:
                self.format = FORMATS[name]
                self.format_changed.emit()


def _rank_format(format: Format, query: str) -> int | None:
    aliases = _SEARCH_ALIASES.get(format.name, "")
    names = [format.title, format.name, format.suffix, *filter(None, aliases.split(", "))]
    ranks = [rank_search_match(query, name) for name in names]
    ranks.append(rank_search_match(query, format.title, aliases, format.summary, format.group.value))
    return min((rank for rank in ranks if rank is not None), default=None)
