"""The GitHub Actions workflow, against the schema that check-jsonschema ships."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
WORKFLOW = ROOT / ".github" / "workflows" / "tests.yml"


def test_the_workflow_follows_its_schema_and_a_misspelt_one_does_not(tmp_path):
    pytest.importorskip("check_jsonschema")
    misspelt = tmp_path / "misspelt.yml"
    misspelt.write_text(WORKFLOW.read_text().replace("runs-on:", "run-on:"))
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows"]
    report = subprocess.run([*command, WORKFLOW, misspelt], capture_output=True, text=True).stdout
    assert misspelt.name in report
    assert WORKFLOW.name not in report, report


def test_the_scripts_that_it_runs_exist():
    scripts = set(re.findall(r"scripts[/\\]([\w.]+)", WORKFLOW.read_text()))
    assert {"run", "run.cmd", "test"} <= scripts <= {path.name for path in (ROOT / "scripts").iterdir()}
