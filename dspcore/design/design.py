"""A whole design, as it is edited and saved: a sample rate, a chain of recipes and a target."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple, Self

from dspcore.datapath.target import Target
from dspcore.design.channels import (
    CHANNEL_NAMES,
    CHANNEL_TITLES,
    ChannelSpec,
    format_channels,
    parse_channel,
    parse_channels,
)
from dspcore.design.driver import Driver
from dspcore.design.fitted import Fitted
from dspcore.design.imported import Imported
from dspcore.design.recipe import Recipe
from dspcore.design.spec import Spec
from dspcore.errors import SpecError
from dspcore.filters import Fir, RateStage
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency
from dspcore.validation import validate_sample_rate, validate_type

MAX_CHAIN_LENGTH = 64
MAX_SNAPSHOT_NAME_LENGTH = 80
_DEFAULT_TARGET = Target()


@dataclass(frozen=True)
class Member:
    """One filter of a chain.

    Args:
        recipe: The request for the filter. Anything but a `Recipe` raises `SpecError`.
        bypassed: Whether it is left out of the signal path.
        exempt_from_spec: Whether the design's `spec` is checked without this member.
        channels: The channels that it filters, such as "L" or ("L", "R"). Empty means all.
    """

    recipe: Recipe
    bypassed: bool = False
    exempt_from_spec: bool = False
    channels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        validate_type(
            self.recipe, Recipe, "recipe", "Design.of also takes a Filter, such as Filter.from_sos gives."
        )
        object.__setattr__(self, "channels", parse_channels(self.channels))

    def describe(self) -> str:
        return f"{format_channels(self.channels)}: " * bool(self.channels) + self.recipe.describe()

    def applies_to(self, channel: str | None) -> bool:
        """None stands for a channel that no member names."""
        return not self.channels or channel in self.channels


class Result(NamedTuple):
    """The filter that a recipe gave, at that filter's rate."""

    recipe: Recipe
    filter: Filter


@dataclass(frozen=True)
class Snapshot:
    """A named design that another is compared with.

    Args:
        name: 1 to 80 printable characters. Anything else raises `SpecError`.
        design: Its own snapshots are dropped.
        is_visible: Whether plots draw it.
    """

    name: str
    design: Design
    is_visible: bool = True

    def __post_init__(self) -> None:
        validate_type(self.name, str, "name")
        validate_type(self.design, Design, "design")
        if not (self.name.strip() and self.name.isprintable() and len(self.name) <= MAX_SNAPSHOT_NAME_LENGTH):
            raise SpecError(
                f"A snapshot's name has 1 to {MAX_SNAPSHOT_NAME_LENGTH} printable characters, "
                f"got {self.name[:100]!r}.",
                "name",
            )
        object.__setattr__(self, "design", self.design.with_snapshots(()))


@dataclass(frozen=True, init=False)
class Design:
    """An immutable design. It is always valid, because making one designs every member.

    The `with_` methods return an edited copy, without the fitted coefficients that the edit outdates.

    If members apply to different channels, `for_channel` gives each channel as an ordinary design. Whatever
    describes one signal path, such as `filter`, then raises `SpecError` for the whole.

    Args:
        sample_rate_hz: Of the input, from 1e-6 to 1e13. Members after a resampler run at its output rate.
        chain: 1 to 64 `Member`s, in running order.
        target: The structure and arithmetic that are to run it.
        fitted: The coefficients that `fit` found, or None for plain rounding.
        spec: What the whole chain must meet, beside the members' own specs.
        results: Filters that need not be designed again. As an attribute, one for each member, so that an
            edited copy or a saved optimization keeps them.
        snapshots: `Snapshot`s with distinct names, which are saved and reported with the design. Designs that
            differ only in them are equal.
        channel_specs: For some channels, a spec that replaces `spec`. See `with_spec`.
        drivers: For some channels, the `Driver` that it feeds. Only a crossover's sum includes them.

    Raises:
        SpecError: With the invalid field, if a member cannot be designed.
    """

    sample_rate_hz: float
    chain: tuple[Member, ...]
    target: Target
    fitted: Fitted | None
    spec: Spec | None
    channel_specs: tuple[ChannelSpec, ...]
    drivers: tuple[Driver, ...] = field(repr=False)
    results: tuple[Result, ...] = field(repr=False)
    snapshots: tuple[Snapshot, ...] = field(repr=False, compare=False)

    def __init__(
        self,
        *,
        sample_rate_hz: float,
        chain: Iterable[Member],
        target: Target = _DEFAULT_TARGET,
        fitted: Fitted | None = None,
        spec: Spec | None = None,
        results: Iterable[Result] = (),
        snapshots: Iterable[Snapshot] = (),
        channel_specs: Iterable[ChannelSpec] = (),
        drivers: Iterable[Driver] = (),
    ) -> None:
        validate_sample_rate(sample_rate_hz)
        validate_type(chain, Iterable, "chain")
        validate_type(target, Target, "target", 'For example: Target(arithmetic="q15").')
        if spec is not None:
            validate_type(spec, Spec, "spec")
        rate_hz = float(sample_rate_hz)
        chain, results = _design_chain(tuple(chain), rate_hz, results)
        vars(self).update(
            sample_rate_hz=rate_hz, chain=chain, target=target, fitted=fitted, spec=spec, results=results
        )
        vars(self).update(
            snapshots=_validate_snapshots(snapshots),
            channel_specs=_sort_by_channel(channel_specs, ChannelSpec, "channel_specs"),
            drivers=_sort_by_channel(drivers, Driver, "drivers"),
        )
        if fitted is not None:
            validate_type(fitted, Fitted, "fitted", "Only `fit` makes one.")
            if len(fitted.channels) != len(self.channel_names):
                raise SpecError("The fitted stages are not those of this design's channels.", "fitted")
            # Each channel, and each of several segments, validates its own part.
            if self.channel_designs[0] is self and len(self.segments) == 1:
                fitted.validate(self.filter)

    @classmethod
    def of(
        cls, *recipes: Recipe | Filter, sample_rate_hz: float | None = None, target: Target | None = None
    ) -> Self:
        """A chain of recipes, or of filters whose coefficients are given.

        Args:
            recipes: In running order. A `Filter` is held to its own float64 response.
            sample_rate_hz: In Hz. It may be left out if a `Filter` gives it.
            target: The structure and arithmetic. The default is a float64 cascade.

        Raises:
            SpecError: If a recipe cannot be designed, or a filter has another rate.
        """
        rates = [recipe.sample_rate_hz for recipe in recipes if isinstance(recipe, Filter)]
        rates = rates if sample_rate_hz is None else [sample_rate_hz, *rates]
        if len(set(rates)) != 1:
            raise SpecError(
                f"`sample_rate_hz` and every Filter must give one sample rate, got {sorted(set(rates))}.",
                "sample_rate_hz",
            )
        chain = tuple(Member(recipe) for item in recipes for recipe in _as_recipes(item))
        return cls(sample_rate_hz=rates[0], chain=chain, target=target or Target())

    @cached_property
    def member_filters(self) -> tuple[Filter, ...]:
        """One filter for each member, bypassed or not, at the sample rate of that member's input."""
        return tuple(result.filter for result in self.results)

    @cached_property
    def channel_names(self) -> tuple[str, ...]:
        """From "L" and "R" to the last channel that a member or a spec names. Empty if none names one."""
        named = [name for member in self.chain for name in member.channels]
        named += [entry.channel for entry in self.channel_specs]
        return CHANNEL_NAMES[: 1 + max(1, *map(CHANNEL_NAMES.index, named))] if named else ()

    @property
    def has_channels(self) -> bool:
        return bool(self.channel_names)

    @cached_property
    def channel_designs(self) -> tuple[Design, ...]:
        """One design for each of `channel_names`, or this one alone if there are none."""
        fits = self.fitted.channels if self.fitted else (None,) * len(self.channel_names)
        return tuple(map(self._select_channel, self.channel_names, fits, strict=True)) or (self,)

    @cached_property
    def common(self) -> Design:
        """The members that apply to all channels, which include every resampler."""
        return self._select_channel(None, None) if self.has_channels else self

    @cached_property
    def channels_differ(self) -> bool:
        signatures = [(part.active, part.spec, part.fitted) for part in self.channel_designs]
        return any(signature != signatures[0] for signature in signatures[1:])

    def for_channel(self, channel: str | None = None) -> Design:
        """The members, the spec and the fitted coefficients of one channel, as a design without channels.

        Args:
            channel: "L", "R", "C", "LFE", "RL", "RR", "SL" or "SR", or a number from "1". It may be None if
                the channels do not differ.

        Raises:
            SpecError: If `channel` is unknown, or is None and the channels differ.
        """
        if channel is not None:
            index = CHANNEL_NAMES.index(parse_channel(channel))
            return self.channel_designs[index] if index < len(self.channel_names) else self.common
        if self.has_channels and self.channels_differ:
            names = ", ".join(self.channel_names)
            raise SpecError(f"The design's channels have different filters. Choose one: {names}.", "channel")
        return self.channel_designs[0]

    def _select_channel(self, channel: str | None, fitted: Fitted | None) -> Design:
        chain = [replace(member, channels=()) for member in self.chain if member.applies_to(channel)]
        return Design(
            sample_rate_hz=self.sample_rate_hz,
            # A chain is never empty.
            chain=chain or [Member(self.chain[0].recipe, bypassed=True)],
            target=self.target,
            fitted=fitted if fitted != Fitted(()) else None,
            spec=next((entry.spec for entry in self.channel_specs if entry.channel == channel), self.spec),
            results=self.results,
        )

    @cached_property
    def active(self) -> tuple[tuple[Recipe, Filter], ...]:
        """The members that are not bypassed, each with its filter."""
        design = self.for_channel()
        members = zip(design.chain, design.member_filters, strict=True)
        return tuple((member.recipe, filter) for member, filter in members if not member.bypassed)

    @property
    def requests_unity_dc(self) -> bool:
        """Whether an active member asks for a gain of exactly 1 at 0 Hz."""
        return any(recipe.has_unity_dc for recipe, _ in self.active)

    @property
    def spec_members(self) -> frozenset[int]:
        """The indices in `active` of the members whose combined response must meet `spec`."""
        active = (member for member in self.for_channel().chain if not member.bypassed)
        return frozenset(index for index, member in enumerate(active) if not member.exempt_from_spec)

    @cached_property
    def filter(self) -> Filter:
        """The ideal filter: the whole chain in float64, before any quantization."""
        if len(self.active) == 1:
            return self.active[0][1]
        return Filter(
            self.sample_rate_hz, tuple(stage for _, filter in self.active for stage in filter.stages)
        )

    @cached_property
    def segments(self) -> tuple[Design, ...]:
        """The active members as designs in series: each resampler alone, and each run of other members.

        Each is realized, checked and fitted at its own rate, and has `spec` only if it holds all the members
        that must meet it.
        """
        if self.has_channels:
            return self.for_channel().segments
        if not self.filter.is_multirate or len(self.active) == 1:
            return (self,)
        members = [member for member in self.chain if not member.bypassed]
        is_resampler = [filter.is_multirate for _, filter in self.active]
        starts = [i for i in range(1, len(members)) if is_resampler[i] or is_resampler[i - 1]]
        parts = self.fitted.segments if self.fitted else (Fitted(()),) * (len(starts) + 1)
        if len(parts) != len(starts) + 1:
            raise SpecError("The fitted stages are not those of this design.", "fitted")
        return tuple(
            (_UnityDcSegment if self.requests_unity_dc and not is_resampler[start] else Design)(
                sample_rate_hz=self.active[start][1].sample_rate_hz,
                chain=members[start:stop],
                target=self.target,
                fitted=part if part.stages else None,
                spec=self.spec if self.spec_members <= set(range(start, stop)) else None,
                results=starmap(Result, self.active[start:stop]),
            )
            for (start, stop), part in zip(pairwise([0, *starts, len(members)]), parts, strict=True)
        )

    def describe(self) -> list[str]:
        """The request: a line for each member that is not bypassed, any spec of the chain, and the rate."""
        rate = f"Sample rate {format_frequency(self.sample_rate_hz, 12)}"
        if (common := self.common.filter).is_multirate:
            rate += f", output rate {format_frequency(common.output_rate_hz, 12)}"
        lines = [member.describe() for member in self.chain if not member.bypassed]
        lines += [f"Held to: {self.spec.describe()}"] if self.spec else []
        lines += [f"{CHANNEL_TITLES[e.channel]} is held to: {e.spec.describe()}" for e in self.channel_specs]
        return [*lines, rate]

    def describe_target(self) -> str:
        """Such as "Parallel form, Q15, optimized". A chain of FIR filters has no structure."""
        text = self.target.describe() + ", optimized" * bool(self.fitted)
        filters = [part.filter for part in self.channel_designs if part.filter.stages]
        is_only_fir = filters and all(not filter.sections and filter.is_fir for filter in filters)
        return text.replace(self.target.structure.label, "FIR") if is_only_fir else text

    def with_chain(self, chain: tuple[Member, ...]) -> Self:
        """With other members. Raises `SpecError` if one cannot be designed."""
        return self if chain == self.chain else replace(self, chain=chain, fitted=None)

    def with_recipe(self, index: int, recipe: Recipe) -> Self:
        """With another recipe for the member at `index`, from 0.

        Raises `SpecError` if it cannot be designed.
        """
        chain = list(self.chain)
        chain[index] = replace(chain[index], recipe=recipe)
        return self.with_chain(tuple(chain))

    def with_sample_rate(self, sample_rate_hz: float) -> Self:
        """The same recipes at another rate, their frequencies in Hz unchanged. May raise `SpecError`."""
        if sample_rate_hz == self.sample_rate_hz:
            return self
        return replace(self, sample_rate_hz=sample_rate_hz, fitted=None)

    def with_target(self, target: Target) -> Self:
        """For another `Target`."""
        return replace(self, target=target, fitted=self.fitted if target == self.target else None)

    def with_spec(self, spec: Spec | None, channel: str | None = None) -> Self:
        """With a spec, such as a `Mask`, for the whole chain, or for one `channel` in place of that.

        Removing the last spec ends every exemption.
        """
        shared, entries = spec, self.channel_specs
        if channel is not None:
            shared, channel = self.spec, parse_channel(channel)
            entries = tuple(entry for entry in entries if entry.channel != channel)
            entries += (ChannelSpec(channel, spec),) if spec else ()
            entries = _sort_by_channel(entries, ChannelSpec, "channel_specs")
        if (shared, entries) == (self.spec, self.channel_specs):
            return self
        chain = self.chain
        if not (shared or entries):
            chain = tuple(replace(member, exempt_from_spec=False) for member in chain)
        return replace(self, chain=chain, spec=shared, channel_specs=entries, fitted=None)

    def with_channel_designs(self, parts: Sequence[Design]) -> Self:
        """With the target, results and fitted coefficients of `parts`, its edited `channel_designs`."""
        fits = tuple(part.fitted or Fitted(()) for part in parts)
        return replace(
            self,
            target=parts[0].target,
            fitted=Fitted((), channels=fits) if any(part.fitted for part in parts) else None,
            results=(*self.results, *(result for part in parts if part.active for result in part.results)),
        )

    def with_driver(self, driver: Driver) -> Self:
        """With `driver` in place of any other on its channel."""
        validate_type(driver, Driver, "driver")
        return replace(self, drivers=(*self.without_driver(driver.channel).drivers, driver))

    def without_driver(self, channel: str) -> Self:
        """Without the driver of `channel`, if it has one."""
        channel = parse_channel(channel)
        return replace(self, drivers=tuple(driver for driver in self.drivers if driver.channel != channel))

    def with_snapshots(self, snapshots: Iterable[Snapshot]) -> Self:
        """With other snapshots. Raises `SpecError` if two have the same name."""
        snapshots = _validate_snapshots(snapshots)
        return self if snapshots == self.snapshots else replace(self, snapshots=snapshots)


class _UnityDcSegment(Design):
    """A segment of a chain in which a member of any segment requests unity DC gain."""

    @property
    def requests_unity_dc(self) -> bool:
        return True


def _validate_snapshots(snapshots: Iterable[Snapshot]) -> tuple[Snapshot, ...]:
    validate_type(snapshots, Iterable, "snapshots")
    by_name: dict[str, Snapshot] = {}
    for snapshot in snapshots:
        validate_type(snapshot, Snapshot, "snapshots")
        if snapshot.name in by_name:
            raise SpecError(f"Another snapshot is named {snapshot.name!r}.", "snapshots")
        by_name[snapshot.name] = snapshot
    return tuple(by_name.values())


def _sort_by_channel[Entry: (ChannelSpec, Driver)](
    entries: Iterable[Entry], entry_type: type[Entry], field: str
) -> tuple[Entry, ...]:
    validate_type(entries, Iterable, field)
    by_channel: dict[str, Entry] = {}
    for entry in entries:
        validate_type(entry, entry_type, field)
        if by_channel.setdefault(entry.channel, entry) is not entry:
            raise SpecError(f"`{field}` has two entries for the channel {entry.channel}.", field)
    return tuple(by_channel[name] for name in CHANNEL_NAMES if name in by_channel)


def _design_chain(
    chain: tuple[Member, ...], sample_rate_hz: float, cached_results: Iterable[Result]
) -> tuple[tuple[Member, ...], tuple[Result, ...]]:
    """The members, each with its recipe adapted to those before it, and their results."""
    if not 1 <= len(chain) <= MAX_CHAIN_LENGTH:
        raise SpecError(f"A chain holds 1 to {MAX_CHAIN_LENGTH} filters, not {len(chain)}.", "chain")
    filters = {(recipe, filter.sample_rate_hz): filter for recipe, filter in cached_results}
    members, results, designed_recipes = [], [], {recipe for recipe, _ in filters}
    for member in chain:
        validate_type(member, Member, "chain", "Design.of takes recipes as they are.")
    named = dict.fromkeys(name for member in chain for name in member.channels)
    # The key None is for the channels that no member names.
    preceding = dict.fromkeys([None, *named], Filter(sample_rate_hz, ()))
    for member in chain:
        channels: Sequence[str | None] = member.channels or [*preceding]
        recipe, *others = (member.recipe.adapt_to_preceding(preceding[name]) for name in channels)
        if any(other != recipe for other in others):
            raise SpecError(
                f"{recipe.title} depends on the filters before it, which differ between its channels. "
                "Add one for each channel.",
                "channel",
            )
        rate_hz = preceding[None].output_rate_hz
        if recipe in designed_recipes and (recipe, rate_hz) not in filters:
            recipe = recipe.adapt_to_new_rate()
        filter = filters[recipe, rate_hz] = filters.get((recipe, rate_hz)) or recipe.design(rate_hz)
        if filter.is_multirate and not all(isinstance(stage, Fir | RateStage) for stage in filter.stages):
            raise SpecError(
                "A member that changes the sample rate holds no other stages but FIR filters.", "chain"
            )
        if filter.is_multirate and member.channels:
            raise SpecError("A resampler applies to all channels.", "channel")
        members.append(member if recipe is member.recipe else replace(member, recipe=recipe))
        results.append(Result(recipe, filter))
        if not member.bypassed and len(members) < len(chain):
            for name in channels:
                preceding[name] = Filter(sample_rate_hz, preceding[name].stages + filter.stages)
    return tuple(members), tuple(results)


def _as_recipes(item: Recipe | Filter) -> list[Recipe]:
    if not isinstance(item, Filter):
        return [item]
    return [Imported(stages=segment.stages, made_for_hz=segment.sample_rate_hz) for segment in item.segments]
