"""The commands and code in docs/microcontroller.md, run verbatim."""

import re
import subprocess
from pathlib import Path

from tests.dspcore.formats.exporters.designs import require_program

PAGE = (Path(__file__).parents[4] / "docs" / "microcontroller.md").read_text(encoding="utf-8")


def mask_numbers(text):
    """The last digits of a fit may differ between processors."""
    return re.sub(r"-?[\d.]*\d", "#", text.strip())


@require_program("gcc")
def test_the_documented_output_matches(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = re.findall(r"\$ dsp-workbench (.*)\n([^$`]*)", PAGE)
    outcomes = [command(*words.split()) for words, _ in steps]
    assert [outcome.code for outcome in outcomes] == [0, 3, 0]
    assert [mask_numbers(outcome.out + outcome.err).split(", no overflow")[0] for outcome in outcomes] == [
        mask_numbers(printed).split(", no overflow")[0] for _, printed in steps
    ]
    Path("main.c").write_text(re.search(r"```c\n(.*?)```", PAGE, re.DOTALL)[1])
    subprocess.run(re.search(r"\$ (gcc .*) &&", PAGE)[1].split(), check=True)
    printed = subprocess.run("./main", check=True, capture_output=True, text=True).stdout
    mismatch_count, step, first, last = map(int, re.findall(r"-?\d+", printed))
    assert (mismatch_count, last) == (0, 0)
    assert step * 10 ** (-1 / 20) < first <= step
