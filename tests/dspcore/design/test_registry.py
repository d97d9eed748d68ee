"""What must hold for every kind of recipe."""

import json
from pathlib import Path

import numpy as np
import pytest

from dspcore.design.design import Design
from dspcore.formats.design_file import load_design, save_design
from dspcore.formats.design_schema import encode_value
from dspcore.realization import judge
from dspcore.recipes.registry import RECIPES

VERSION_1 = Path(__file__).parent / "version_1"
VERSION_2 = Path(__file__).parent / "version_2"
VERSION_3 = Path(__file__).parent / "version_3"


@pytest.mark.parametrize("kind", sorted(path.stem for path in VERSION_1.glob("*.dspw")))
def test_version_1_files_open_with_the_same_response(kind):
    """The files and `responses.json` must never be written again.

    The responses are SciPy's `sosfreqz` and `freqz` of the coefficients that each file holds.
    """
    expected = json.loads((VERSION_1 / "responses.json").read_text())
    design = load_design(VERSION_1 / f"{kind}.dspw")
    assert design.chain[0].recipe.kind == kind
    expected_response = [complex(*pair) for pair in expected["responses"][kind]]
    assert design.filter.response(expected["frequencies_hz"]) == pytest.approx(expected_response, rel=1e-6)


@pytest.mark.parametrize(
    "path", sorted([*VERSION_2.glob("*.dspw"), *VERSION_3.glob("*.dspw")]), ids=lambda path: path.stem
)
def test_later_files_open_with_their_stored_coefficients(path):
    """The files must never be written again."""
    stored, design = json.loads(path.read_text(encoding="utf-8")), load_design(path)
    for member, filter in zip(stored["chain"], design.member_filters, strict=True):
        stored_sos = np.array(member["coefficients"]["sos"]).reshape(-1, 6)
        assert np.array([section.row for section in filter.sections]).reshape(-1, 6) == pytest.approx(
            stored_sos, rel=1e-9
        )
        if "result" in member:
            # Version 2 has no `kind`.
            stored_stages = [
                {key: stage[key] for key in stage.keys() - {"kind"}} for stage in member["result"]
            ]
            assert json.loads(json.dumps([encode_value(s, type(s)) for s in filter.stages])) == stored_stages
    assert (design.spec is None) == (stored.get("spec") is None)
    assert judge(design, simulate=False).meets_spec


def test_every_kind_has_a_permanent_file():
    files = [*VERSION_1.glob("*.dspw"), *VERSION_2.glob("*.dspw"), *VERSION_3.glob("*.dspw")]
    saved = {member["kind"] for path in files for member in json.loads(path.read_bytes())["chain"]}
    assert saved == set(RECIPES)


@pytest.mark.parametrize("kind", RECIPES)
def test_the_example_designs_at_any_rate_and_round_trips_through_a_file(kind, tmp_path):
    for rate in (1e-3, 1, 100, 101, 250, 8000, 44_100, 2e6, 1e8, 1e12):
        design = Design.of(RECIPES[kind].make_example(rate), sample_rate_hz=rate)
        assert judge(design, simulate=False).meets_spec
    save_design(design, tmp_path / "x.dspw")
    assert load_design(tmp_path / "x.dspw") == design
