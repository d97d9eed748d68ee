"""Install the project into .venv, for scripts/run, scripts/run.cmd and scripts/test.

It does nothing until the dependencies change, the checkout moves, or another Python is to be used.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).absolute().parent.parent
VENV = ROOT / ".venv"
VENV_PYTHON = VENV / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
RUNNING_VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"


def print_status(message):
    print(f"dsp-workbench: {message}", file=sys.stderr)


def is_venv_usable():
    """Whether .venv runs, was created at this path, and has this Python's version or the project's."""
    versions = {RUNNING_VERSION}
    if not os.environ.get("PYTHON"):
        versions.add((ROOT / ".python-version").read_text().strip())
    probe = "import pip, sys; print('%d.%d' % sys.version_info[:2])"
    try:
        version = subprocess.run([VENV_PYTHON, "-c", probe], capture_output=True, text=True).stdout.strip()
        return version in versions and str(VENV) in (VENV / "pyvenv.cfg").read_text("utf-8")
    except OSError:
        return False


def install_project(with_tests):
    if not is_venv_usable():
        print_status(f"creating {VENV} with Python {RUNNING_VERSION}")
        subprocess.run([sys.executable, "-m", "venv", "--clear", VENV], check=True)
    stamp = VENV / ("installed-test" if with_tests else "installed-run")
    requirements = (ROOT / "pyproject.toml").read_bytes() + (ROOT / "constraints.txt").read_bytes()
    if stamp.exists() and stamp.read_bytes() == requirements:
        return
    print_status(f"installing the Python packages into {VENV}, which takes a minute or two")
    # cmsisdsp, which only the tests use, has to be compiled on some systems.
    arguments = (
        ["--prefer-binary", "--constraint", "constraints.txt", "--editable", ".[test]"]
        if with_tests
        else ["--only-binary", ":all:", "--editable", "."]
    )
    pip = [VENV_PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, *arguments], cwd=ROOT, check=True)
    # pip does this for every package but an editable one.
    subprocess.run([VENV_PYTHON, "-m", "compileall", "-q", "dspcore", "workbench"], cwd=ROOT)
    for path in {stamp, VENV / "installed-run"}:
        path.write_bytes(requirements)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--test", action="store_true", help="add the test tools, at their pinned versions")
    try:
        install_project(parser.parse_args().test)
    except subprocess.CalledProcessError:
        print_status(
            "setting up failed. The cause is above, and docs/install.md lists the supported systems."
        )
        sys.exit(1)
