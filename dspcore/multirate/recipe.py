"""The recipe of a decimator, an interpolator or a rational resampler."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

from dspcore.design.parametric import SpecialRecipe
from dspcore.design.recipe import OptimizedRecipe
from dspcore.errors import SpecError
from dspcore.filters import Stage
from dspcore.filters.filter import Filter
from dspcore.multirate.plan import MAX_PLAN_COUNT, Plan
from dspcore.multirate.problem import make_problem
from dspcore.multirate.spec import ResamplerSpec
from dspcore.progress import Progress, get_current_progress
from dspcore.units import format_frequency, format_quantity
from dspcore.validation import (
    MAX_SAMPLE_RATE_HZ,
    MIN_SAMPLE_RATE_HZ,
    validate_integer,
    validate_positive,
    validate_range,
    validate_sample_rate,
)


@dataclass(frozen=True, kw_only=True)
class Resampler(SpecialRecipe, OptimizedRecipe):
    """Changes the sample rate with the chain of stages that needs the fewest multiplies.

    Args:
        output_rate_hz: Its ratio to the input rate must be one of integers up to 16,384.
        pass_hz: The passband edge. The default is 0.4 of the lower rate, if `stop_hz` has its default.
        stop_hz: The stopband edge, up to the lower rate minus `pass_hz`. The default is half the lower
            rate, so that nothing aliases.
        ripple_db: The peak-to-peak passband ripple, from 0.0001 to 3.
        attenuation_db: Of every alias and image in the stopband, from 20 to 160.
        nonlinear_phase: Whether to allow IIR halfbands and minimum-phase FIR stages.
        cic: Whether to allow CIC stages, which add in wide integer registers instead of multiplying.
        plan: Which of `list_plans` to use, from 1.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "resampler"
    title = "Resampler"

    output_rate_hz: float
    pass_hz: float | None = None
    stop_hz: float | None = None
    ripple_db: float = 0.1
    attenuation_db: float = 80.0
    nonlinear_phase: bool = False
    cic: bool = False
    plan: int = 1

    def __post_init__(self) -> None:
        rates = MIN_SAMPLE_RATE_HZ, MAX_SAMPLE_RATE_HZ
        validate_range(self.output_rate_hz, *rates, "output_rate_hz", "output rate", "Hz")
        for field, label in (("pass_hz", "passband edge"), ("stop_hz", "stopband edge")):
            if getattr(self, field) is not None:
                validate_positive(getattr(self, field), field, label)
        validate_range(self.ripple_db, 1e-4, 3, "ripple_db", "ripple", "dB")
        validate_range(self.attenuation_db, 20, 160, "attenuation_db", "attenuation", "dB")
        validate_integer(self.plan, 1, MAX_PLAN_COUNT, "plan", "plan number")

    @property
    def spec(self) -> ResamplerSpec:
        return ResamplerSpec(
            output_rate_hz=self.output_rate_hz,
            pass_hz=self.pass_hz,
            stop_hz=self.stop_hz,
            ripple_db=self.ripple_db,
            attenuation_db=self.attenuation_db,
        )

    def list_plans(self, sample_rate_hz: float) -> tuple[Plan, ...]:
        """Return up to six chains that meet the spec at the input rate `sample_rate_hz`, the cheapest first.

        Raises:
            SpecError: If the ratio or the spec is past the limits.
        """
        validate_sample_rate(sample_rate_hz)
        return _search_plans(replace(self, plan=1), sample_rate_hz)

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Stage, ...]:
        plans = self.list_plans(sample_rate_hz)
        if self.plan > len(plans):
            raise SpecError(
                f"This spec has plans 1 to {len(plans)}, got {self.plan}. Choose one of them.", "plan"
            )
        return plans[self.plan - 1].filter.stages

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(output_rate_hz=sample_rate_hz / 3)

    @property
    def name(self) -> str:
        return f"{self.title} to {format_frequency(self.output_rate_hz)}"

    def describe(self) -> str:
        options = ["any phase"] * self.nonlinear_phase + ["CIC allowed"] * self.cic
        return ", ".join(
            [self.name, self.spec.describe(), *options, *[f"plan {self.plan}"] * (self.plan > 1)]
        )

    def adapt_to_new_rate(self) -> Self:
        """Another input rate has other plans, so the cheapest is used again."""
        return replace(self, plan=1)

    def with_margin(self, sample_rate_hz: float, *, extra_order: int, passband_fraction: float) -> Filter:
        """Each step of `extra_order` adds 3 dB of attenuation and takes 15 % off the ripple."""
        attenuation_db = self.attenuation_db + 3 * extra_order
        ripple_db = self.ripple_db * 0.85**extra_order
        return replace(self, attenuation_db=attenuation_db, ripple_db=ripple_db, plan=1).design(
            sample_rate_hz
        )

    def derive_fields(self, sample_rate_hz: float) -> dict[str, Any]:
        return dict(zip(("pass_hz", "stop_hz"), self.spec.get_edges_hz(sample_rate_hz), strict=True))

    def list_result_facts(self, filter: Filter) -> list[str]:
        plan = Plan(filter)
        return [
            f"Stages: {plan.describe()}.",
            f"{plan.multiplies_per_input:.3g} multiplies per input sample, {plan.memory_words:,} words of "
            f"memory, and a delay of {format_quantity(plan.delay_seconds, 's', 3)}.",
        ]


@lru_cache(maxsize=8)
def _search_plans(recipe: Resampler, sample_rate_hz: float) -> tuple[Plan, ...]:
    """Memoized, because picking a runner-up and listing them repeat the search."""
    from dspcore.multirate.search import search_plans

    problem = make_problem(
        recipe.spec, sample_rate_hz, linear_phase=not recipe.nonlinear_phase, cic=recipe.cic
    )
    return search_plans(problem, recipe.spec, sample_rate_hz, get_current_progress())
