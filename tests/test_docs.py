"""The manual's links lead somewhere, and its examples run."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile

from workbench.window.help import format_anchor

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def find_code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            assert anchor in map(format_anchor, re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M))


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/library.md", "docs/comparing-designs.md", "docs/iir-or-fir.md", "docs/channels.md"],
)
def test_python_examples_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "".join(find_code_blocks(page, "python"))
    exec(code, {})
    promised = re.findall(r"^ *print\(.*\)  # (.*)", code, re.M)
    assert promised and capsys.readouterr().out.splitlines() == promised


@pytest.mark.parametrize(
    "page",
    [
        f"docs/{name}.md"
        for name in ("commands", "comparing-designs", "special-filters", "fir-filters", "verilog")
    ],
)
def test_command_examples(page, command, tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    soundfile.write("take.wav", rng.uniform(-0.1, 0.1, (4800, 2)), 48_000)
    np.savetxt("ecg.csv", np.c_[np.arange(2000) / 500, rng.normal(size=2000)], "%.4f", ",", header="time,mV")
    hz = np.geomspace(20, 20_000, 200)
    np.savetxt("room.txt", np.c_[hz, 75 + 6 * np.exp(-(np.log2(hz / 60) ** 2))], "%.3f")
    lines = "".join(find_code_blocks(page, "sh")).replace("\\\n", "").splitlines()
    assert lines
    for line in lines:
        program, *words = shlex.split(line)
        outcome = command(*words)
        assert (program, outcome.code) == ("dsp-workbench", 0), (line, outcome.err)


def test_the_structure_that_the_architecture_page_adds_runs_and_exports(rng):
    from dspcore import Design, MaskRecipe, Realization, Target
    from dspcore.codegen.c.equations import BlockWriter
    from dspcore.realization.quantization.chain import collect_sections

    module = {"__name__": "builtins"}
    exec(*find_code_blocks("docs/architecture.md", "python"), module)
    design = Design.of(MaskRecipe.make_example(48000), sample_rate_hz=48000)
    stage = module["REALIZATION"].from_chain(collect_sections((design.filter,)), Target(), 48000)
    realization = Realization(stage.target, (stage,))
    samples = rng.normal(size=500)
    np.testing.assert_allclose(
        realization.processor().process(samples), design.filter.apply(samples), atol=1e-10
    )
    assert realization.cost.state_words == 2 * len(realization.sections)
    assert "s->w[1] = s->w[0];" in BlockWriter(*realization.blocks, design.target).write_exact()
