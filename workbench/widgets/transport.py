"""The playback controls shared by all pages."""

from pathlib import Path

from PySide6.QtCore import QObject, QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QAction, QActionGroup, QGuiApplication, QPainter, QPaintEvent
from PySide6.QtWidgets import QMenu, QPushButton, QSizePolicy, QSlider, QToolButton, QWidget

from dspcore.units import format_count
from workbench.audio.engine import AudioEngine
from workbench.audio.messages import MIN_VOLUME_DB
from workbench.audio.sources import Microphone
from workbench.context import Context, PlayCommand
from workbench.widgets.banner import Banner
from workbench.widgets.labels import (
    ElidedLabel,
    add_action,
    disable_click_focus,
    escape_tooltip,
    format_shortcut,
    make_button,
    set_accessible_text,
)
from workbench.widgets.layout import make_row
from workbench.widgets.theme import ColorRole, get_color
from workbench.widgets.transport_devices import DeviceMenu
from workbench.widgets.transport_meter import LevelMeter
from workbench.widgets.transport_source import KINDS, SourcePicker

_VOLUME_STEP_DB = 3
_NOTICE_POLL_MS = 50


class PlayButton(QPushButton):
    """Paints its symbol, since a font may lack the glyph or render it as an emoji."""

    def __init__(self) -> None:
        super().__init__(" ")
        self.setFixedWidth(34)
        self.symbol = "play"

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(self.width() / 2, self.height() / 2)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(get_color(ColorRole.ACCENT if self.isEnabled() else ColorRole.BORDER))
            if self.symbol == "play":
                painter.drawPolygon([QPointF(-4, -6), QPointF(6, 0), QPointF(-4, 6)])
            elif self.symbol == "stop":
                painter.drawRoundedRect(QRectF(-5, -5, 10, 10), 1.5, 1.5)
            else:
                for x in (-6, 0, 6):
                    painter.drawEllipse(QPointF(x, 0), 2, 2)


class Transport(QWidget):
    """Plays the page's audio, or else a source through the design. Volume and meter apply to both."""

    failed = Signal(str)
    """The error message of a source that cannot be played."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._engine = engine = context.engine
        self.play_action = add_action(self, "&Play", self._toggle, "Ctrl+P")
        self.bypass_action = add_action(self, "&Bypass the Filter", self._toggle_bypass, "Ctrl+B")
        self.bypass_action.setCheckable(True)
        self.match_action = add_action(self, "&Match the Level in Bypass", self._toggle_level_matching)
        self.match_action.setCheckable(True)
        self.match_action.setChecked(engine.matches_level)
        self.play_button = PlayButton()
        self.picker, self.page_source = SourcePicker(context), ElidedLabel()
        self.page_source.setFixedWidth(self.picker.width())
        self.page_source.hide()
        self._page: QObject | None = None
        self._command: PlayCommand | None = None
        self.bypass = make_button(
            "Bypass",
            f"Hear the source without the filter ({format_shortcut(self.bypass_action)}). "
            "Right-click to match its level.",
            self._toggle_bypass,
            checkable=True,
        )
        self.bypass.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.bypass.addAction(self.match_action)
        self.volume = set_accessible_text(QSlider(Qt.Orientation.Horizontal), "Volume", "Volume, in dB")
        self.volume.setRange(round(MIN_VOLUME_DB), 0)
        self.volume.setPageStep(2 * _VOLUME_STEP_DB)
        self.volume.setFixedWidth(84)
        self.meter = LevelMeter(engine)
        self.device_menu = DeviceMenu(engine, self)
        self.devices = set_accessible_text(
            QToolButton(), "Sound devices", "Choose the output, microphone and buffer"
        )
        self.devices.setMenu(self.device_menu)
        self.devices.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.devices.setFixedSize(
            self.fontMetrics().horizontalAdvance("No sound") + 20, self.bypass.sizeHint().height()
        )
        self.setLayout(
            make_row(
                self.play_button,
                self.picker,
                self.page_source,
                self.bypass,
                self.volume,
                self.meter,
                self.devices,
            )
        )
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        disable_click_focus(self)
        self.menu_actions = self._make_menu_actions()
        self._on_engine_changed()

        self.play_button.clicked.connect(self._toggle)
        self.picker.edited.connect(self._on_source_edited)
        self.picker.rejected.connect(self.failed)
        self.picker.monitor.toggled.connect(self._set_monitoring)
        self.volume.valueChanged.connect(lambda level: engine.set_controls(volume_db=float(level)))
        engine.changed.connect(self._on_engine_changed)
        engine.failed.connect(self._report_failure)

    def follow_page(self, page: QObject, command: PlayCommand | None) -> None:
        self._page, self._command = page, command
        self._on_engine_changed()

    def play_file(self, path: Path) -> None:
        self.picker.choose_file(path)
        self._ensure_playing()

    def _make_menu_actions(self) -> list[QAction]:
        menu, group = QMenu("&Source", self), QActionGroup(self)
        for kind, title in KINDS.items():
            action = group.addAction(menu.addAction(title))
            action.setCheckable(True)
            action.setData(kind)
        group.triggered.connect(lambda action: self.picker.choose(action.data()))
        menu.aboutToShow.connect(lambda: group.actions()[self.picker.kind.currentIndex()].setChecked(True))
        separators = [QAction(self), QAction(self)]
        for separator in separators:
            separator.setSeparator(True)
        return [
            self.play_action,
            self.bypass_action,
            self.match_action,
            menu.menuAction(),
            add_action(self, "Play a &File…", self._open_file),
            separators[0],
            add_action(self, "&Louder", lambda: self._step_volume(_VOLUME_STEP_DB), "Ctrl+Up"),
            add_action(self, "&Quieter", lambda: self._step_volume(-_VOLUME_STEP_DB), "Ctrl+Down"),
            separators[1],
            self.device_menu.menuAction(),
        ]

    def _get_page_command(self) -> PlayCommand | None:
        """Return None while another owner's audio is playing, since the button must stop that first."""
        owner = self._engine.owner
        while isinstance(owner, QObject) and owner is not self._page:
            owner = owner.parent()
        return self._command if owner is self._page or not self._engine.source else None

    def _toggle(self) -> None:
        if command := self._get_page_command():
            command.toggle()
        elif self._engine.source:
            self._engine.stop()
        else:
            self._play()

    def _play(self) -> None:
        source = self.picker.get_source()
        audible = not isinstance(source, Microphone) or self.picker.monitor.isChecked()
        self._engine.play(source, owner=self, filtered=True, audible=audible)

    def _ensure_playing(self) -> None:
        if self._engine.owner is not self:
            self._play()

    def _open_file(self) -> None:
        if self.picker.ask_for_file():
            self._ensure_playing()

    def _on_source_edited(self) -> None:
        if self._engine.owner is self and self._engine.source != self.picker.get_source():
            self._play()

    def _set_monitoring(self, is_audible: bool) -> None:
        if self._engine.owner is self and isinstance(self._engine.source, Microphone):
            self._engine.set_audible(is_audible)

    def _toggle_bypass(self) -> None:
        self._engine.set_controls(bypassed=not self._engine.controls.bypassed)

    def _toggle_level_matching(self) -> None:
        self._engine.set_level_matching(not self._engine.matches_level)

    def _step_volume(self, step_db: int) -> None:
        self.volume.setValue(self.volume.value() + step_db)

    def _report_failure(self, owner: object, message: str) -> None:
        if owner is self:
            self.failed.emit(message)

    def _on_engine_changed(self) -> None:
        engine, command = self._engine, self._get_page_command()
        is_playing = command.is_playing if command else bool(engine.source)
        verb = "Stop" if is_playing else "Play"
        self.play_action.setText("Sto&p" if is_playing else "&Play")
        self.play_button.symbol = "wait" if is_playing and engine.starting else verb.lower()
        shows_picker = self._command is None or engine.owner is self
        self.picker.setVisible(shows_picker)
        self.page_source.setVisible(not shows_picker)
        self.page_source.setText(command.title if command else "Sound from another page")
        for play in (self.play_action, self.play_button):
            play.setEnabled(command is None or command.is_enabled)
        for bypass in (self.bypass_action, self.bypass):
            bypass.setEnabled(command is None or command.can_bypass)
        tooltips = {
            "play": f"Play {command.title if command else 'the source through the filter'}",
            "stop": "Stop",
            "wait": "Preparing the sound. Stop",
        }
        set_accessible_text(
            self.play_button,
            verb,
            f"{tooltips[self.play_button.symbol]} ({format_shortcut(self.play_action)})",
        ).update()
        self.bypass.setChecked(engine.controls.bypassed)
        self.bypass_action.setChecked(engine.controls.bypassed)
        self.volume.setValue(round(engine.volume_db))
        level = f"{engine.volume_db:.0f} dB".replace("-", "−") if engine.volume_db > MIN_VOLUME_DB else "off"
        self.volume.setToolTip(escape_tooltip(f"Volume {level}"))
        self._show_device()

    def _show_device(self) -> None:
        engine = self._engine
        lines = ["Choose the output, microphone and buffer."]
        is_silenced = engine.latency_s is None and engine.source and not engine.starting
        self.devices.setText("No sound" if is_silenced else "Devices")
        if engine.latency_s is not None:
            latency = f"{1000 * engine.latency_s:.0f} ms"
            name = engine.controls.output_device or "Default output"
            lines.insert(0, f"{name}: latency {latency}, {format_count(engine.dropouts, 'dropout')}.")
        self.devices.setToolTip(escape_tooltip("\n".join(lines)))


class SoundNotice(Banner):
    """Shows the engine's message. Updates wait for a drag to end, so that it does not flicker."""

    def __init__(self, engine: AudioEngine) -> None:
        super().__init__()
        self._engine, self._message = engine, ""
        self._poll_timer = QTimer(self, interval=_NOTICE_POLL_MS, singleShot=True)
        self._poll_timer.timeout.connect(self._on_engine_changed)
        engine.changed.connect(self._on_engine_changed)

    def _on_engine_changed(self) -> None:
        if (message := self._engine.message) == self._message:
            return
        if QGuiApplication.mouseButtons() & Qt.MouseButton.LeftButton:
            self._poll_timer.start()
            return
        self._message = message
        if message:
            self.warn(message)
        else:
            self.hide()
