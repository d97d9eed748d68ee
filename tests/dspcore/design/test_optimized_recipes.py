"""A costly recipe reports progress, can be cancelled, and has its result saved. A chain can have a spec."""

from dataclasses import dataclass

import pytest

import dspcore
from dspcore import Biquad, CancelledError, Design, Mask, Target
from dspcore.design.recipe import OptimizedRecipe
from dspcore.formats.design_schema import RECORD_KEYS
from dspcore.recipes.registry import RECIPES
from dspcore.special import Gain, Lowpass


@dataclass(frozen=True, kw_only=True)
class Searched(OptimizedRecipe):
    kind, title = "searched", "Searched"
    gain = 0.5

    size: int = 1

    def _optimize(self, sample_rate_hz, progress):
        progress(0.5)
        return (Biquad(self.gain * self.size),)

    @classmethod
    def make_example(cls, sample_rate_hz):
        return cls()

    def describe(self):
        return self.title


def test_progress_is_reported_and_can_cancel():
    fractions = []

    def cancel(_):
        raise CancelledError

    with dspcore.reporting_to(cancel), pytest.raises(CancelledError):
        Design.of(Searched(), sample_rate_hz=8000)
    with dspcore.reporting_to(fractions.append):
        Design.of(Searched(), sample_rate_hz=8000).with_target(Target(arithmetic="q15"))
    assert fractions == [0.5]


def test_a_later_optimizer_never_changes_a_saved_filter(tmp_path, monkeypatch):
    monkeypatch.setitem(RECIPES, "searched", Searched)
    monkeypatch.setitem(RECORD_KEYS, Searched, "size")
    dspcore.save_design(Design.of(Searched(), Gain(gain_db=0), sample_rate_hz=8000), tmp_path / "saved.dspw")
    monkeypatch.setattr(Searched, "gain", 0.25)
    opened = dspcore.load_design(tmp_path / "saved.dspw")
    kept = opened, opened.with_target(Target(arithmetic="f32")), opened.with_recipe(1, Gain(gain_db=3))
    assert [design.filter.sections[0].b0 for design in kept] == [0.5] * 3
    redone = opened.with_sample_rate(4000), opened.with_recipe(0, Searched(size=4))
    assert [design.filter.sections[0].b0 for design in redone] == [0.25, 1]


def test_a_spec_on_the_whole_chain_is_judged_fitted_and_saved(tmp_path):
    mask = Mask(band="lowpass", pass_hz=150, stop_hz=1500, ripple_db=1, attenuation_db=50)
    half = Lowpass(frequency_hz=300, q=0.7)
    design = Design.of(half, half, sample_rate_hz=48000, target=Target(coefficient_bits=14)).with_spec(mask)
    single = Design.of(half, sample_rate_hz=48000).with_spec(mask)
    assert not dspcore.judge(single).meets_spec
    assert dspcore.check_mask(single.filter, mask).attenuation_db < 50
    assert not dspcore.judge(design).meets_spec
    fitted = dspcore.fit(design)
    assert dspcore.check_mask(dspcore.realize(fitted).filter, mask).is_met
    dspcore.save_design(fitted, tmp_path / "saved.dspw")
    assert dspcore.load_design(tmp_path / "saved.dspw") == fitted
