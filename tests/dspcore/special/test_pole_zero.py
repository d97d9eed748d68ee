import numpy as np
import pytest
from scipy import signal

from dspcore.design.imported import Imported
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Stability
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.recipes.registry import RECIPES
from dspcore.special.combs import Comb
from dspcore.special.pole_zero import PoleZero, RootId
from dspcore.special.root import Root

RATE = 48_000
SWEEP = np.geomspace(0.37, 23_900, 200)
POLE, ZERO = RootId(True, 0), RootId(False, 0)


def test_a_change_of_rate_is_refused():
    with pytest.raises(SpecError):
        PoleZero.from_recipe(RECIPES["resampler"].make_example(RATE), RATE)


@pytest.mark.parametrize(
    "recipe",
    [
        *(kind.make_example(RATE) for name, kind in RECIPES.items() if name != "resampler"),
        OrderRecipe(family="butterworth", band="lowpass", order=100, cutoff_hz=10),
        OrderRecipe(family="chebyshev1", band="bandpass", order=7, cutoff_hz=(300, 3400), ripple_db=1),
        Comb(delay_samples=37.3, radius=1, inverted=True),
        Imported(stages=(Biquad(0, 0, -2, 0.5), Biquad(0, 1, 3))),
    ],
    ids=lambda recipe: recipe.name,
)
def test_any_design_becomes_editable_unchanged(recipe):
    converted = PoleZero.from_recipe(recipe, RATE)
    before, after = recipe.design(RATE), converted.design(RATE)
    assert after.gain_db(SWEEP) == pytest.approx(before.gain_db(SWEEP), abs=1e-5)
    assert np.exp(1j * (after.phase_radians(SWEEP) - before.phase_radians(SWEEP))) == pytest.approx(
        1, abs=1e-5
    )
    assert (after.stability, converted.spec) == (before.stability, recipe.drawn_mask)


def test_a_long_delay_is_rejected():
    with pytest.raises(SpecError, match="480,000"):
        PoleZero.from_recipe(Comb(delay_samples=480_000, feedback=0.5), RATE)


def test_roots_mean_what_scipys_zpk_does():
    recipe = PoleZero(
        zeros=(Root.at(-0.2 + 1.1j, paired=True), Root.at(0.7, paired=False)),
        poles=(Root.at(0.5 - 0.6j, paired=True), Root.at(-0.4, paired=False)),
        gain_db=20,
        inverted=True,
    )
    expected = signal.freqz_zpk(
        [-0.2 + 1.1j, -0.2 - 1.1j, 0.7], [0.5 + 0.6j, 0.5 - 0.6j, -0.4], -10, SWEEP, fs=RATE
    )[1]
    assert recipe.design(RATE).response(SWEEP) == pytest.approx(expected)


def test_reflecting_inside_makes_it_stable_and_keeps_the_magnitude():
    recipe = PoleZero.from_recipe(MaskRecipe.make_example(RATE), RATE)
    recipe = recipe.with_root(POLE, Root(radius=1.2, cycles=0.1, paired=True)).with_root(ZERO, Root(radius=3))
    assert recipe.design(RATE).stability is Stability.UNSTABLE
    assert "4.8 kHz is outside" in recipe.list_facts(RATE)[0]
    reflected = recipe.reflected_inside()
    assert reflected.design(RATE).stability is Stability.STABLE
    assert max(root.radius for root in reflected.roots.values()) <= 1
    assert reflected.design(RATE).gain_db(SWEEP) == pytest.approx(recipe.design(RATE).gain_db(SWEEP))


def test_a_snapped_pole_is_exactly_on_the_boundary(rng):
    for normalized_frequency in (0, 0.5, *rng.uniform(0.001, 0.499, 50)):
        pole = Root(radius=0.5, cycles=normalized_frequency, paired=normalized_frequency not in (0, 0.5))
        recipe = PoleZero(poles=(pole, Root.at(rng.uniform(-1, 1), paired=False))).snap_to_circle(POLE)
        assert recipe.design(RATE).stability is Stability.MARGINAL


def test_adding_deleting_and_normalizing():
    recipe = PoleZero()
    recipe = recipe.with_root(recipe.get_next_id(is_pole=True), Root(radius=0.9))
    assert recipe.normalized(RATE).gain_db == pytest.approx(-20)
    assert recipe.with_root(POLE, None).design(RATE).gain_db(SWEEP) == pytest.approx(0)
    with pytest.raises(SpecError) as raised:
        recipe.snap_to_circle(POLE).normalized(RATE)
    assert raised.value.field == "gain_db"
