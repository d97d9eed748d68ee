"""A filter given by its poles and zeros, and the edits that can be made to them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Self

from dspcore.analysis.extremes import find_peak_gain
from dspcore.design.mask import ToleranceMask, validate_mask
from dspcore.design.parametric import SpecialRecipe
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Fir, Stability, Stage
from dspcore.filters.factoring import MAX_ROOT_COUNT, build_sections
from dspcore.filters.filter import Filter, as_sections
from dspcore.special.root import Root, collect_roots, expand_roots
from dspcore.units import format_count, format_frequency
from dspcore.validation import validate_integer, validate_range, validate_type


class RootId(NamedTuple):
    is_pole: bool
    position: int


@dataclass(frozen=True, kw_only=True)
class PoleZero(SpecialRecipe):
    """H(z) = k z^-delay prod(1 - zero z^-1) / prod(1 - pole z^-1).

    Roots keep their positions in the z-plane if the sample rate changes.

    Args:
        zeros: `Root`s that represent at most 256 zeros.
        poles: Likewise.
        gain_db: k in dB, since for a narrow filter of high order k itself underflows float64.
        inverted: Whether k is negative.
        delay_samples: An integer from 0 to 256.
        mask: A `Mask` for the verdict to check, or None.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "pole-zero"
    title = "Poles and zeros"

    zeros: tuple[Root, ...] = ()
    poles: tuple[Root, ...] = ()
    gain_db: float = 0.0
    inverted: bool = False
    delay_samples: int = 0
    mask: ToleranceMask | None = None

    def __post_init__(self) -> None:
        for field in ("zeros", "poles"):
            validate_type(getattr(self, field), Iterable, field)
            object.__setattr__(self, field, tuple(getattr(self, field)))
            for root in getattr(self, field):
                validate_type(root, Root, field, "Root.at makes one from a complex number.")
            if (count := _count_roots(getattr(self, field))) > MAX_ROOT_COUNT:
                raise SpecError(f"At most {MAX_ROOT_COUNT} {field} can be edited, got {count:,}.", field)
        if self.mask is not None:
            validate_mask(self.mask)
        validate_range(self.gain_db, -1e5, 1e5, "gain_db", "gain", "dB")
        validate_integer(self.delay_samples, 0, MAX_ROOT_COUNT, "delay_samples", "delay")

    @classmethod
    def from_recipe(cls, recipe: Recipe, sample_rate_hz: float) -> Self:
        """Convert the filter of `recipe` at `sample_rate_hz` to poles and zeros, keeping its mask.

        Raises `SpecError` if it has more than 256 of either, or a zero numerator.
        """
        zeros: list[Root] = []
        poles: list[Root] = []
        gain_db, inverted, delay = 0.0, False, 0
        for numerator, stage in _iterate_numerators(recipe.design(sample_rate_hz)):
            if not any(numerator):
                raise SpecError("This filter's numerator is zero, so it has no zeros to edit.")
            shift = next(index for index, value in enumerate(numerator) if value)
            gain_db += 20 * math.log10(abs(numerator[shift]))
            inverted ^= numerator[shift] < 0
            delay += shift
            zeros += collect_roots(stage.zeros().tolist())
            poles += collect_roots(stage.poles().tolist())
        return cls(
            zeros=tuple(zeros),
            poles=tuple(poles),
            gain_db=gain_db,
            inverted=inverted,
            delay_samples=delay,
            mask=recipe.drawn_mask,
        )

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        decades, rest = divmod(self.gain_db / 20, 1)
        gain = Fraction(10) ** int(decades) * Fraction(10**rest) * (-1 if self.inverted else 1)
        zeros = [*expand_roots(self.zeros), *[complex(math.inf)] * self.delay_samples]
        if len(zeros) > MAX_ROOT_COUNT:
            raise SpecError(
                f"The delay and the zeros together may be at most {MAX_ROOT_COUNT}, got {len(zeros)}.",
                "delay_samples",
            )
        try:
            return build_sections(zeros, expand_roots(self.poles), gain)
        except SpecError as error:
            raise SpecError(
                f"The gain, {self.gain_db:g} dB, exceeds the range of float64 sections.", "gain_db"
            ) from error

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(
            zeros=(Root(radius=1.0, cycles=0.25, paired=True),),
            poles=(Root(radius=0.8, cycles=0.0625, paired=True),),
            gain_db=-18.0,
        )

    def describe(self) -> str:
        poles = format_count(_count_roots(self.poles), "pole")
        zeros = format_count(_count_roots(self.zeros), "zero")
        return f"{poles} and {zeros} placed by hand{f', for a {self.mask.describe()}' if self.mask else ''}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        outermost = max(self.poles, key=lambda pole: pole.radius, default=None)
        if outermost is None or outermost.radius < 1:
            return []
        subject = f"The pole at {format_frequency(outermost.cycles * sample_rate_hz, 4)}"
        if outermost.radius > 1:
            return [
                f"{subject} is outside the unit circle (radius {outermost.radius:.6g}), so the output "
                "would grow without bound, and the sound is muted. Drag it back, or reflect it inside."
            ]
        if self.design(sample_rate_hz).stability is Stability.UNSTABLE:
            return ["A double pole is on the unit circle, so the output would grow, and the sound is muted."]
        return [f"{subject} is on the stability boundary: the oscillation is undamped."]

    @property
    def roots(self) -> dict[RootId, Root]:
        """The poles, then the zeros."""
        kinds = ((True, self.poles), (False, self.zeros))
        return {RootId(is_pole, index): root for is_pole, roots in kinds for index, root in enumerate(roots)}

    def with_root(self, root_id: RootId, root: Root | None) -> Self:
        """Replace one root. None deletes it, and the index after the last appends one."""
        roots = list(self.poles if root_id.is_pole else self.zeros)
        roots[root_id.position : root_id.position + 1] = [root] if root else []
        return self.with_field("poles" if root_id.is_pole else "zeros", tuple(roots))

    def get_next_id(self, *, is_pole: bool) -> RootId:
        return RootId(is_pole, len(self.poles if is_pole else self.zeros))

    def snap_to_circle(self, root_id: RootId) -> Self:
        """Move one root radially to the unit circle."""
        return self.with_root(root_id, replace(self.roots[root_id], radius=1.0))

    def reflect_roots(self, *root_ids: RootId) -> Self:
        """Move roots from radius r to 1 / r, and adjust k to preserve the magnitude response."""
        recipe, roots = self, self.roots
        for root_id in root_ids:
            root = roots[root_id]
            if root.radius > 0:
                change_db = 20 * root.count * math.log10(root.radius) * (-1 if root_id.is_pole else 1)
                recipe = recipe.with_root(root_id, replace(root, radius=1 / root.radius))
                recipe = replace(recipe, gain_db=recipe.gain_db + change_db)
        return recipe

    def reflected_inside(self) -> Self:
        """The stable, minimum-phase filter with the same magnitude response."""
        return self.reflect_roots(*(root_id for root_id, root in self.roots.items() if root.radius > 1))

    def normalized(self, sample_rate_hz: float) -> Self:
        """With k set for a peak gain of 0 dB at a rate in Hz.

        Raises `SpecError` if a pole is on the unit circle.
        """
        if any(pole.radius == 1 for pole in self.poles):
            raise SpecError("With a pole on the unit circle the peak is infinite. Move it inside.", "gain_db")
        return replace(self, gain_db=self.gain_db - find_peak_gain(self.design(sample_rate_hz)).value)


def _iterate_numerators(filter: Filter) -> Iterator[tuple[Sequence[float], Stage]]:
    """Each stage with the coefficients of its numerator. Delay lines are factored into sections first."""
    for stage in filter.stages:
        if not isinstance(stage, Fir):
            yield from ((section.row[:3], section) for section in as_sections(Filter(1, (stage,))).sections)
        elif stage.order > MAX_ROOT_COUNT:
            raise SpecError(f"The filter has {stage.order:,} zeros, and the limit is {MAX_ROOT_COUNT}.")
        else:
            yield stage.taps, stage


def _count_roots(roots: tuple[Root, ...]) -> int:
    return sum(root.count for root in roots)
