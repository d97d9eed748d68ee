import json

import pytest

from dspcore import Design, OrderRecipe, load_design, save_design
from dspcore.design.design import Snapshot


def test_designs_and_their_snapshots_are_listed(command, tmp_path):
    recipe = OrderRecipe(family="chebyshev1", band="lowpass", order=4, cutoff_hz=1000, ripple_db=2)
    design = Design.of(recipe, sample_rate_hz=8000)
    save_design(
        design.with_snapshots([Snapshot("Fast", design.with_sample_rate(48000))]), path := tmp_path / "a.dspw"
    )
    records = json.loads(command("compare", path, "--json").out)
    assert [(record["name"], record["order"]) for record in records] == [("a", 4), ("Fast", 4)]
    assert [record["ripple_db"] for record in records] == pytest.approx([2, 2])
    assert len(command("compare", path, path).out.splitlines()) == 5
    assert command("compare", tmp_path / "missing.dspw").code == 2


def test_a_command_does_not_drop_snapshots(command, tmp_path):
    arguments = ("design", "butterworth", "lowpass", "--fs", "8k", "--order", "2", "--cutoff", "1k", "-o")
    path = tmp_path / "a.dspw"
    assert command(*arguments, path).code == 0
    snapshots = (Snapshot("Earlier", load_design(path)),)
    save_design(load_design(path).with_snapshots(snapshots), path)
    assert (command(*arguments, path).code, command(*arguments, path, "--append").code) == (2, 0)
    assert load_design(path).snapshots == snapshots
