"""The wheel holds everything, and runs away from the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
USES_ITS_RESOURCES = """
import sys, workbench
from workbench.assets import MANUAL, RESOURCES
from workbench.cli.main import main
assert RESOURCES.parent == MANUAL.parent == RESOURCES.cwd() / "workbench", workbench.__file__
assert (MANUAL / "design-page.md").is_file()
sys.exit(main(["export", str(next(RESOURCES.rglob("ECG band.dspw"))), "--format", "csv", "-o", "ecg.csv"]))
"""


def test_the_wheel(tmp_path):
    pytest.importorskip("hatchling")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    site = tmp_path / "site"
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {"dspcore", "workbench"}
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", USES_ITS_RESOURCES], cwd=site, env=environment, check=True)
    assert (site / "ecg.csv").stat().st_size > 0
