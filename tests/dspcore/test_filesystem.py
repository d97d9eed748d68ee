import math
import os
import subprocess
import sys
import time
from functools import partial
from types import SimpleNamespace

import pytest

from dspcore import filesystem
from dspcore.errors import FileError
from dspcore.filesystem import replace_atomically, validate_writable, write_file

windows = pytest.mark.skipif(sys.platform != "win32", reason="other systems can replace an open file")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and signals")


def test_validating_a_directory_leaves_it_empty(tmp_path):
    validate_writable(tmp_path)
    assert not list(tmp_path.iterdir())
    with pytest.raises(FileNotFoundError):
        validate_writable(tmp_path / "missing")


@windows
def test_a_file_that_another_program_has_open_is_kept_and_named(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with path.open(), pytest.raises(FileError, match="open in another program"):
        write_file(path, "new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@windows
def test_a_file_that_is_open_briefly_is_replaced(tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with path.open() as scanner:
        monkeypatch.setattr("dspcore.filesystem.time.sleep", lambda _: scanner.close())
        write_file(path, "new")
    assert path.read_text() == "new"


def test_a_name_that_windows_does_not_allow_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(filesystem, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(FileError, match=r"allows no : or \? in a name"):
        write_file(tmp_path / "take 12:30?.wav", "")
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize(
    ("source_mode", "existing_mode", "expected_mode"),
    [(0o444, None, 0o644), (0o600, None, 0o600), (0o644, 0o640, 0o640)],
)
def test_a_file_is_private_until_it_is_complete(tmp_path, request, source_mode, existing_mode, expected_mode):
    request.addfinalizer(partial(os.umask, os.umask(0o022)))
    source, path = tmp_path / "in.csv", tmp_path / "out.csv"
    source.touch(source_mode)
    if existing_mode:
        path.touch(existing_mode)
    with replace_atomically(path, source=source) as scratch:
        assert scratch.stat().st_mode & 0o777 == 0o600
    assert path.stat().st_mode & 0o777 == expected_mode


@posix
def test_the_next_write_removes_the_partial_file_of_a_killed_run_but_not_of_a_live_one(tmp_path, monkeypatch):
    monkeypatch.setattr(filesystem, "_SCAN_TIME_FRACTION", math.inf)
    script = (
        "import os, sys\nfrom dspcore.filesystem import replace_atomically\n"
        "with replace_atomically(sys.argv[1]): os.kill(os.getpid(), 9)"
    )
    with replace_atomically(tmp_path / "live.csv") as live:
        subprocess.run([sys.executable, "-c", script, tmp_path / "killed.csv"], check=False)
        assert len(list(tmp_path.iterdir())) == 2
        write_file(tmp_path / "next.csv", "")
        assert set(tmp_path.iterdir()) == {live, tmp_path / "next.csv"}


def test_a_partial_file_of_another_computer_is_removed_after_a_day(tmp_path):
    recent, old, foreign = paths = [
        tmp_path / name for name in (".a.0badf00d-1-00000000.part", ".b.0badf00d-1-00000000.part", ".c.part")
    ]
    for path in paths:
        path.touch()
    for path in (old, foreign):
        os.utime(path, (0, time.time() - 25 * 3600))
    write_file(tmp_path / "next.csv", "")
    assert set(tmp_path.iterdir()) == {recent, foreign, tmp_path / "next.csv"}
