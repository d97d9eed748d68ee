"""Menu entries, read back by each system's own tools where they are present."""

import configparser
import json
import plistlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from PySide6.QtCore import QFileInfo
from PySide6.QtGui import QFileOpenEvent, QImage, QImageReader

from dspcore.errors import FileError
from workbench import launcher
from workbench.app import FileOpenFilter
from workbench.assets import RESOURCES
from workbench.platform import linux, macos
from workbench.platform.entry import MIME_TYPE, get_launch_command

posix = pytest.mark.skipif(sys.platform == "win32", reason="runs a shell script")
SPECIAL_CHARACTERS = 'Jo\'s "100%" $HOME `id` \\ é'


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE", "APPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.delenv("XDG_DATA_HOME", raising=False)
    return tmp_path / "home"


@pytest.fixture
def recorder(tmp_path):
    """A command whose path has special characters, and the file where it records its arguments."""
    python, record = tmp_path / SPECIAL_CHARACTERS / "python", tmp_path / "arguments.json"
    python.parent.mkdir()
    python.symlink_to(Path(sys.executable).resolve())
    code = f"import json, os, sys; os.chdir({str(tmp_path)!r})\n"
    code += "with open('part', 'w') as f: json.dump(sys.argv[1:], f)\nos.rename('part', 'arguments.json')"
    return [str(python), "-c", code], record


@pytest.mark.skipif(sys.platform != "linux", reason="the other systems' entries have tests of their own")
def test_the_command_adds_and_removes_the_entry(command, home):
    for _ in range(2):
        assert command("menu", "add").code == 0
    entry = configparser.ConfigParser(interpolation=None)
    entry.read(home / ".local/share/applications/dsp-workbench.desktop")
    assert entry["Desktop Entry"]["Exec"].endswith(" -m workbench.launcher %f")
    assert any(home.rglob(entry["Desktop Entry"]["Icon"] + ".svg"))
    assert "was removed" in command("menu", "remove").out
    assert not any(home.rglob("*dsp-workbench*"))
    assert "was not in the menu" in command("menu", "remove").out


def test_a_home_that_cannot_be_written_is_named(command, home):
    home.write_text("a file where the directory should be")
    outcome = command("menu", "add")
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert str(home) in outcome.err


@pytest.mark.skipif(not shutil.which("desktop-file-validate"), reason="desktop-file-utils is not installed")
def test_the_desktop_file_is_valid():
    entry = linux.add([f"/{SPECIAL_CHARACTERS}/python", "-m", "workbench.launcher"])
    assert subprocess.check_output(["desktop-file-validate", entry]) == b""


@pytest.mark.skipif(
    not all(map(shutil.which, ["gio", "update-mime-database", "update-desktop-database"])),
    reason="GLib's and freedesktop.org's tools are not installed",
)
def test_a_linux_desktop_opens_a_design_with_the_entry(recorder, tmp_path):
    launch, record = recorder
    linux.add(launch)
    design = tmp_path / "my $filter.dspw"
    design.write_text("{}")
    assert MIME_TYPE in subprocess.check_output(["gio", "info", design], text=True)
    subprocess.run(["gio", "open", design], check=True)
    deadline = time.monotonic() + 60
    while not record.exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert json.loads(record.read_text()) == [str(design)]


@posix
def test_the_mac_bundle_runs_the_command_and_declares_the_type(recorder):
    launch, record = recorder
    contents = macos.add(launch) / "Contents"
    information = plistlib.loads((contents / "Info.plist").read_bytes())
    subprocess.run([contents / "MacOS" / information["CFBundleExecutable"], "a b.dspw"], check=True)
    assert json.loads(record.read_text()) == ["a b.dspw"]
    assert (contents / "Resources" / information["CFBundleIconFile"]).is_file()
    (declared,), (opened,) = information["UTExportedTypeDeclarations"], information["CFBundleDocumentTypes"]
    assert declared["UTTypeTagSpecification"]["public.filename-extension"] == ["dspw"]
    assert opened["LSItemContentTypes"] == [declared["UTTypeIdentifier"]]
    assert (macos.remove(), contents.parent.exists(), macos.remove()) == (True, False, False)


def test_another_mac_application_of_the_same_name_is_not_modified(home):
    other = home / "Applications" / "DSP Workbench.app"
    other.mkdir(parents=True)
    with pytest.raises(FileError) as raised:
        macos.add(get_launch_command())
    assert raised.value.path == other
    assert not macos.remove()
    assert other.exists()


@pytest.mark.skipif(sys.platform != "win32", reason="needs the Windows shell and registry")
def test_the_windows_shortcut_and_file_type(command, home, monkeypatch):
    import winreg

    from workbench.platform import windows

    # A key of the test's own, so that a real entry is not disturbed.
    root, user = r"Software\dsp-workbench-test", winreg.HKEY_CURRENT_USER
    monkeypatch.setattr(windows, "_PROGRAM_KEY", rf"{root}\DSPWorkbench.Design")
    monkeypatch.setattr(windows, "_EXTENSION_KEY", rf"{root}\.dspw")
    assert command("menu", "add").code == 0
    (shortcut,) = home.rglob("Start Menu/Programs/*.lnk")
    assert Path(QFileInfo(str(shortcut)).symLinkTarget()).samefile(get_launch_command()[0])
    assert "-m workbench.launcher".encode("utf-16-le") in shortcut.read_bytes()
    program = rf"{root}\{winreg.QueryValue(user, windows._EXTENSION_KEY)}"
    assert winreg.QueryValue(user, rf"{program}\shell\open\command").endswith('workbench.launcher "%1"')
    assert Path(winreg.QueryValue(user, rf"{program}\DefaultIcon").split('"')[1]).is_file()
    assert "was removed" in command("menu", "remove").out
    assert not [path for path in home.rglob("*") if path.is_file()]
    with winreg.OpenKey(user, root) as key:
        assert winreg.QueryInfoKey(key)[0] == 0
    winreg.DeleteKey(user, root)


@pytest.mark.parametrize(("kind", "sizes"), [("ico", {16, 32, 48, 256}), ("icns", {32, 256, 512})])
def test_qt_reads_the_icon_files(qapp, kind, sizes):
    reader, widths = QImageReader(str(RESOURCES / "icons" / f"app.{kind}")), set()
    expected = QImage(str(RESOURCES / "icons" / "app-48.png")).pixel(24, 4)
    for index in range(reader.imageCount()):
        reader.jumpToImage(index)
        image = reader.read()
        widths.add(image.width())
        assert image.pixel(image.width() // 2, image.height() // 10) == expected
    assert widths == sizes


def test_a_file_from_finder_is_opened(qapp, wait_until):
    opened = []
    watcher = FileOpenFilter(opened.append, qapp)
    qapp.installEventFilter(watcher)
    qapp.sendEvent(qapp, QFileOpenEvent("/designs/a b.dspw"))
    qapp.removeEventFilter(watcher)
    wait_until(lambda: opened == [Path("/designs/a b.dspw")])


def test_the_launcher_works_without_streams_and_shows_a_failed_start(themed, monkeypatch):
    def fail(file):
        sys.stderr.write("written to nowhere")
        raise ImportError(f"no Qt to open {file.name}")

    messages = []
    monkeypatch.setattr("workbench.app.run", fail)
    monkeypatch.setattr(launcher, "show_error", messages.append)
    for name, value in {"stdout": None, "stderr": None, "argv": ["dsp-workbench-gui", "filter"]}.items():
        monkeypatch.setattr(sys, name, value)
    assert launcher.main() == 1
    assert "ImportError: no Qt to open filter" in messages[0]
