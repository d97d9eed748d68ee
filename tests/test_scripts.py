"""The scripts that set up a checkout, and the versions that they install."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "checkout" / "scripts")
    (tmp_path / "checkout" / ".python-version").write_text("3.14\n")
    return tmp_path / "checkout"


def test_every_dependency_is_pinned_within_its_range_and_no_registry_is_named():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    constraints = (ROOT / "constraints.txt").read_text("utf-8")
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", constraints, re.M))
    for requirement in map(Requirement, project["dependencies"] + project["optional-dependencies"]["test"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
    assert "://" not in constraints


@pytest.mark.skipif(os.name != "posix", reason="needs bash")
@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ({"python3": (3, 15), "python3.14": (3, 14)}, "python3.14"),
        ({"python3": (3, 15)}, "python3"),
        ({"python3": (3, 11), "python3.15": (3, 15)}, "python3.15"),
        ({"python3": (3, 13)}, ""),
    ],
)
def test_the_projects_python_is_preferred_to_a_later_one(checkout, tmp_path, commands, expected):
    (directory := tmp_path / "bin").mkdir()
    for tool in ("dirname", "grep", "sort"):
        (directory / tool).symlink_to(shutil.which(tool))
    for name, version in commands.items():
        code = f"import sys; sys.version_info = {version}; sys.executable = '{name}'; exec(sys.argv[1])"
        (directory / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" -S -c "{code}" "$2"\n')
        (directory / name).chmod(0o755)
    command = [shutil.which("bash"), "-c", "source scripts/setup.sh; find_python"]
    result = subprocess.run(command, cwd=checkout, env={"PATH": directory}, capture_output=True, text=True)
    assert (result.stdout.strip(), result.returncode) == (expected, int(not expected))


def test_an_environment_of_another_version_or_path_is_not_reused(checkout, monkeypatch):
    def is_usable(root, running_version):
        function = runpy.run_path(root / "scripts" / "install_project.py")["is_venv_usable"]
        function.__globals__["RUNNING_VERSION"] = running_version
        return function()

    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    monkeypatch.delenv("PYTHON", raising=False)
    assert not is_usable(checkout, version)
    venv.create(checkout / ".venv")
    (checkout / "pip.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(checkout))
    (checkout / ".python-version").write_text("3.99\n")
    assert is_usable(checkout, version)
    assert not is_usable(checkout, "3.99")
    shutil.copytree(checkout, moved := checkout.with_name("moved"), symlinks=True)
    assert not is_usable(moved, version)
