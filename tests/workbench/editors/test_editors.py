"""Properties of every editor's parameters and handles."""

import numpy as np
import pytest

from dspcore import Band, MaskRecipe, SpecError
from dspcore.analysis.extremes import HALF_POWER_DB
from dspcore.design.parametric import SpecialRecipe
from dspcore.recipes.registry import RECIPES
from dspcore.recipes.switching import with_band
from dspcore.special import Bandpass, Highpass, HighShelf, Lowpass, LowShelf, Notch, Peak
from workbench.editors.registry import GROUPS, get_editor_type, make_editor

SPECIAL = [kind for kind, recipe in RECIPES.items() if issubclass(recipe, SpecialRecipe)]


def test_every_recipe_type_has_an_editor():
    assert all(get_editor_type(kind).summary for kind in RECIPES)
    listed = {kind for group in GROUPS.values() for kind in group}
    assert listed == set(RECIPES) - {"imported", "curve-fir"}


@pytest.mark.parametrize("kind", [Notch, Bandpass])
def test_the_width_handle_sets_the_half_power_edge(kind):
    recipe = make_editor(kind(frequency_hz=15_000, q=3), 48_000).move_handle(1, 18_000, 0)
    filter = recipe.design(48_000)
    assert filter.gain_db(18_000) == pytest.approx([HALF_POWER_DB], abs=0.01)
    assert filter.gain_db(recipe.compute_edges_hz(48_000)) == pytest.approx(HALF_POWER_DB, abs=1e-4)


@pytest.mark.parametrize("kind", [Peak, LowShelf, HighShelf, Lowpass, Highpass])
def test_the_curve_passes_through_a_dragged_handle(kind):
    filter = make_editor(kind.make_example(48_000), 48_000).move_handle(0, 3000, -4.5).design(48_000)
    assert filter.gain_db(3000) == pytest.approx([-4.5], abs=0.01)


@pytest.mark.parametrize("band", Band)
def test_handles_dragged_anywhere_give_a_valid_mask(band, rng):
    recipe = with_band(MaskRecipe.make_example(48_000), band, 48_000)
    for _ in range(200):
        position = rng.uniform(-5000, 30_000), rng.uniform(-500, 50)
        recipe = make_editor(recipe, 48_000).move_handle(int(rng.integers(2 * band.edge_count)), *position)
        edges_hz = recipe.mask.pass_hz + recipe.mask.stop_hz
        assert 0 < min(edges_hz) < max(edges_hz) < 24_000


@pytest.mark.parametrize("kind", SPECIAL)
def test_handles_may_be_dragged_anywhere(kind, rng):
    recipe = RECIPES[kind].make_example(48_000)
    for _ in range(15 if recipe.keeps_result else 150):
        if handles := make_editor(recipe, 48_000).get_handles():
            frequency_hz = rng.choice([-1, 1, 1, 1]) * 10 ** rng.uniform(-3, 6)
            recipe = make_editor(recipe, 48_000).move_handle(
                int(rng.integers(len(handles))), frequency_hz, rng.normal() * 80
            )
        recipe = make_editor(recipe, 48_000).scale_q(10 ** rng.uniform(-1, 1))
        assert recipe.design(48_000).stability.name != "UNSTABLE"
        assert all(0 < handle.frequency_hz <= 24_000 for handle in make_editor(recipe, 48_000).get_handles())


@pytest.mark.parametrize("kind", SPECIAL)
def test_any_number_gives_a_filter_or_an_error_that_names_a_parameter(kind):
    example = RECIPES[kind].make_example(48_000)
    names = {parameter.name for parameter in make_editor(example, 48_000).parameters}
    numbers = [
        0,
        -1,
        1,
        2,
        5e-324,
        1e-30,
        1e-9,
        1 - 1e-16,
        23_999.999999,
        24_000,
        1e9,
        1e100,
        1e308,
        np.inf,
        np.nan,
    ]
    for parameter in make_editor(example, 48_000).parameters:
        lists = [[(x,), (x, 1), (1, x), (1, x, 0, 1), (x, 1, x)] for x in numbers]
        values = {"SWITCH": [True], "NUMBERS": [values_list for group in lists for values_list in group]}
        values["CHOICE"] = ["", "none of them", *dict(parameter.choices)]
        values["FREQUENCY_RANGE"] = [pair for x in numbers for pair in ((0, x), (x, 24_000))]
        for value in values.get(parameter.unit.name, numbers):
            try:
                recipe = example.with_field(parameter.name, value)
                filter = recipe.design(48_000)
            except SpecError as error:
                assert error.field in names, error
            else:
                assert np.isfinite(filter.gain_db([0, 1234.5, 24_000])).all()
                assert "nan" not in " ".join([recipe.describe(), *recipe.list_facts(48_000)]).split()
                assert all(
                    np.isfinite(handle.frequency_hz) for handle in make_editor(recipe, 48_000).get_handles()
                )


@pytest.mark.parametrize("kind", SPECIAL)
def test_a_wrong_type_is_rejected_by_name(kind):
    example = RECIPES[kind].make_example(48_000)
    for parameter in make_editor(example, 48_000).parameters:
        for value in ("loud", [object()]):
            with pytest.raises(SpecError) as error_info:
                example.with_field(parameter.name, value)
            assert error_info.value.field == parameter.name
