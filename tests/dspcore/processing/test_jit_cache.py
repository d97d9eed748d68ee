import builtins
import errno
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

import dspcore
from dspcore.processing.jit import cache

SOURCE = """
from dspcore.processing.jit.decorators import kernel
@kernel()
def scale(x):
    return 2 * x
"""


@pytest.fixture
def cache_root(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_ROOT", tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def load_kernel(tmp_path, cache_root):
    """Each call defines the kernel again, as a new process would."""
    path = tmp_path / "package" / "scaling.py"
    path.parent.mkdir()
    path.write_text(SOURCE)

    def load():
        cache._get_package_directory.cache_clear()
        cache._remove_obsolete_versions.cache_clear()
        return runpy.run_path(str(path), run_name="__main__")["scale"]

    return load


def count_cache_hits(kernel):
    assert kernel(21) == 42
    return kernel.dispatcher.stats.cache_hits.total()


def clear_middle_bytes(content):
    """As after a power failure. It can still be unpickled, and its machine code would crash."""
    start = content.find(b"\x7fELF") + 64
    return content[:start] + bytes(64) + content[start + 64 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "checksum"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[: len(data) // 2], lambda _: b"\xffgarbage", clear_middle_bytes],
)
def test_a_damaged_cache_is_rebuilt(load_kernel, cache_root, pattern, damage):
    assert [count_cache_hits(load_kernel()) for _ in range(2)] == [0, 1]
    (path,) = cache_root.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [count_cache_hits(load_kernel()) for _ in range(2)] == [0, 1]


@pytest.mark.parametrize(
    ("mode", "name", "code"),
    [("wb", ".nbi", errno.ENOSPC), ("wb", ".nbc", errno.ENOSPC), ("rb", ".nbi", errno.EIO)],
)
def test_a_full_or_failing_disk_is_bypassed(load_kernel, monkeypatch, mode, name, code):
    real_open = open

    def open_or_fail(path, requested_mode="r", *arguments, **options):
        if requested_mode == mode and name in str(path):
            raise OSError(code, os.strerror(code))
        return real_open(path, requested_mode, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", open_or_fail)
        kernel = load_kernel()
        assert (kernel(21), kernel(0.25), kernel(4)) == (42, 0.5, 8)
    assert [count_cache_hits(load_kernel()) for _ in range(2)] == [0, 1]


@pytest.mark.parametrize("denied_prefix", ["scaling.", "package_"], ids=["ours", "numba's"])
def test_tempfile_is_never_given_a_directory_that_denies_access(load_kernel, monkeypatch, denied_prefix):
    """On Windows it would retry for ever."""
    count_cache_hits(load_kernel())
    real_touch = Path.touch

    def create_or_deny(path, **options):
        if path.parent.name.startswith(denied_prefix):
            raise PermissionError(errno.EACCES, "Access is denied")
        real_touch(path, **options)

    monkeypatch.setattr(Path, "touch", create_or_deny)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("tempfile was called"))
    assert count_cache_hits(load_kernel()) == 0


def test_a_file_in_place_of_the_cache_directory_is_bypassed(load_kernel, cache_root):
    cache_root.write_text("not a directory")
    assert count_cache_hits(load_kernel()) == 0


def test_only_obsolete_versions_are_removed(load_kernel, cache_root, tmp_path):
    count_cache_hits(load_kernel())
    (old_version,) = cache_root.iterdir()
    idle, recent = cache_root / "package-idle-0", cache_root / "package-recent-0"
    idle.mkdir()
    recent.mkdir()
    os.utime(idle, (1e9, 1e9))
    (tmp_path / "package" / "other.py").write_text("")
    assert count_cache_hits(load_kernel()) == 0
    assert [path.exists() for path in (old_version, idle, recent)] == [False, False, True]


def test_the_host_programs_functions_keep_their_own_cache(load_kernel, cache_root):
    settings = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    kernel = load_kernel()
    count_cache_hits(kernel)
    assert settings == (numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES)
    assert not Path(numba.njit(cache=True)(kernel.__wrapped__).stats.cache_path).is_relative_to(cache_root)


def test_an_edit_to_an_imported_constant_takes_effect_under_numba_cache_dir(tmp_path):
    (tmp_path / "scaling.py").write_text("from factor import FACTOR\n" + SOURCE.replace("2 *", "FACTOR *"))
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(dspcore.__file__).parent.parent)]),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }
    for factor in (2, 3):
        (tmp_path / "factor.py").write_text(f"FACTOR = {factor}\n")
        command = [sys.executable, "-B", "-c", "from scaling import scale; print(scale(1))"]
        assert int(subprocess.check_output(command, env=environment)) == factor
        assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1
