"""Checks by a dry run that every dependency has a wheel for each supported system and Python. Needs uv."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
PYTHONS = ("3.14", "3.15")
SYSTEMS = {
    "Windows, x86-64": "x86_64-pc-windows-msvc",
    "macOS, Apple silicon": "aarch64-apple-darwin",
    "Linux, x86-64": "x86_64-manylinux_2_34",
    "Linux, arm64": "aarch64-manylinux_2_39",
}
MIN_MACOS_VERSION = "14.0"
REPORTED_PACKAGES = ("numba", "numpy", "scipy", "pyside6-essentials")


def resolve_versions(platform, python, *options):
    """Return each package's version. Raises `LookupError` with uv's explanation if there is no solution."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(ROOT / "pyproject.toml"), "--quiet"]
    command += ["--no-header", "--no-annotate", *options]
    command += ["--python-platform", platform, "--python-version", python, "--python", sys.executable]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": MIN_MACOS_VERSION}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    if result.returncode:
        raise LookupError(result.stderr)
    return dict(line.split("==") for line in result.stdout.split())


def check_wheels(platform, python):
    """A plain `pip install` takes the newest release even if it must be compiled, so that must be a wheel."""
    wheels = resolve_versions(platform, python, "--only-binary", ":all:")
    chosen = resolve_versions(platform, python)
    if others := [f"{name} {version}" for name, version in chosen.items() if wheels.get(name) != version]:
        raise LookupError(f"pip would take {', '.join(others)}, and some of those have no wheel.")
    return ", ".join(f"{name} {wheels[name]}" for name in REPORTED_PACKAGES)


def main():
    failed = False
    for system, platform in SYSTEMS.items():
        for python in PYTHONS:
            try:
                versions = check_wheels(platform, python)
            except LookupError as error:
                failed, versions = True, f"FAILED: {error}"
            print(f"{system:22}Python {python}  {versions}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
