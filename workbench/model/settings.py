"""Persistent settings. An invalid stored value is read as its default."""

import os
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QStandardPaths


def get_settings_directory() -> Path:
    """The directory of settings and recovery copies. DSP_WORKBENCH_HOME overrides it."""
    config_directory = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericConfigLocation)
    return Path(os.environ.get("DSP_WORKBENCH_HOME") or Path(config_directory) / "dsp-workbench")


def open_settings() -> QSettings:
    return QSettings(str(get_settings_directory() / "settings.ini"), QSettings.Format.IniFormat)


def read_setting[Value: (bool, int, float, str, QByteArray)](
    settings: QSettings, key: str, default: Value
) -> Value:
    """The value stored under `key`, as the type of `default`."""
    stored = settings.value(key)
    if isinstance(default, bool):
        return {"true": True, "false": False}.get(str(stored).lower(), default)
    if isinstance(default, int | float):
        try:
            number = type(default)(str(stored))
        except ValueError:
            return default
        return number if abs(number) < 1e15 else default
    return stored if isinstance(stored, type(default)) else default
