"""The menu of sound devices and buffer sizes."""

from collections.abc import Sequence

from PySide6.QtGui import QActionGroup
from PySide6.QtWidgets import QMenu, QWidget

from workbench.audio.devices import BUFFERS_S, list_devices
from workbench.audio.engine import AudioEngine
from workbench.model.worker import Worker

_BUFFER_NAMES = ("Short", "Medium", "Long, for a busy computer")


class DeviceMenu(QMenu):
    """Rescans the devices each time it opens."""

    def __init__(self, engine: AudioEngine, parent: QWidget) -> None:
        super().__init__("&Devices", parent)
        self._engine = engine
        self._devices: tuple[list[str], list[str]] | None = None
        self._lister = Worker(self)
        self.aboutToShow.connect(self._scan_devices)

    def _scan_devices(self) -> None:
        self._populate()
        if not self._lister.is_busy:
            self._lister.start(lambda _: list_devices(), self._on_devices_listed)

    def _on_devices_listed(self, devices: tuple[list[str], list[str]]) -> None:
        if devices != self._devices:
            self._devices = devices
            self._populate()

    def _populate(self) -> None:
        self.clear()
        for group in self.findChildren(QActionGroup):
            group.deleteLater()
        outputs, inputs = self._devices or (None, None)
        self._add_devices("Output", "output_device", outputs)
        self._add_devices("Microphone", "input_device", inputs)
        buffers = zip(BUFFERS_S, _BUFFER_NAMES, strict=True)
        self._add_choices(
            "Buffer while playing keys", "buffer_s", [(s, f"{name}\t{1000 * s:g} ms") for s, name in buffers]
        )

    def _add_devices(self, title: str, control: str, names: list[str] | None) -> None:
        # List the selected device even if it is unplugged or in use.
        selected_name = getattr(self._engine.controls, control)
        listed = [name for name in dict.fromkeys([*(names or []), selected_name]) if name]
        default = "System default" + (
            " (looking for others…)" if names is None else "" if names else " (none found)"
        )
        self._add_choices(
            title, control, [("", default), *((name, name.replace("&", "&&")) for name in listed)]
        )

    def _add_choices(self, title: str, control: str, choices: Sequence[tuple[object, str]]) -> None:
        # Not addSection, whose title most styles leave out.
        self.addSeparator()
        self.addAction(title).setEnabled(False)
        group = QActionGroup(self)
        for value, text in choices:
            action = group.addAction(self.addAction(text))
            action.setCheckable(True)
            action.setChecked(value == getattr(self._engine.controls, control))
            action.triggered.connect(
                lambda _=False, value=value: self._engine.set_controls(**{control: value})
            )
