"""A crossover as one design: each way is a channel, and its gain, delay and bands are ordinary members."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from dspcore.curves.crossover import classify_band, make_crossover
from dspcore.design.channels import CHANNEL_NAMES, CHANNEL_TITLES, parse_channel
from dspcore.design.design import Design, Member
from dspcore.design.driver import Driver
from dspcore.design.mask import Band
from dspcore.design.parametric import round_significant
from dspcore.design.recipe import Recipe
from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.special.delay import Delay
from dspcore.special.equalizers import Gain, Highpass, Lowpass, TunedAllpass
from dspcore.units import format_frequency
from dspcore.validation import validate_frequency, validate_type

_TITLES = {2: ("Low", "High"), 3: ("Low", "Mid", "High"), 4: ("Low", "Low mid", "High mid", "High")}
_NO_GAIN, _NO_DELAY = Gain(gain_db=0.0), Delay(time_seconds=0.0)


@dataclass(frozen=True, kw_only=True)
class Way:
    """One `channel` of a crossover, with a `title` such as "Low", and its `driver` or None.

    `gain_db` and `inverted` are those of its last `Gain`, and `delay` is its last `Delay`. Only members that
    apply to this channel alone count.
    """

    channel: str
    title: str
    gain_db: float
    inverted: bool
    delay: Delay
    driver: Driver | None

    @property
    def name(self) -> str:
        return f"{self.title} ({self.channel})"

    def describe(self) -> str:
        parts = [f"{self.name}: gain {self.gain_db:+z.4g} dB", self.delay.name.replace("Delay", "delay")]
        parts += ["inverted"] * self.inverted
        parts += [f"driver {self.driver.name}".strip()] if self.driver else []
        return ", ".join(parts)


def split_into_ways(design: Design, member: int | None = None) -> Design:
    """Return a two-way design: the lowpass on channel "L", and the highpass on "R", inverted if it must be.

    The chain's other members apply to both ways, and its spec stays with the half that was given. `member`
    and the errors are those of `make_crossover`.
    """
    pair = make_crossover(design, member)
    own, other = ("L", "R") if pair.band is Band.LOWPASS else ("R", "L")
    mirrored = dict(pair.mirrored)
    half = design.with_chain(
        tuple(replace(entry, recipe=mirrored.get(i, entry.recipe)) for i, entry in enumerate(design.chain))
    )
    chain, identity = [], Filter(design.sample_rate_hz, ())
    for first, second in zip(design.chain, half.chain, strict=True):
        separate = [replace(first, channels=(own,)), replace(second, channels=(other,))]
        # A member that adapts to those before it, such as a delay equalizer, is needed once for each way.
        is_shared = first == second and first.recipe.adapt_to_preceding(identity) == first.recipe
        chain += [first] if is_shared else separate[:: 1 if own == "L" else -1]
    split = replace(design, chain=tuple(chain), fitted=None, results=(*design.results, *half.results))
    split = split.with_spec(design.spec, own).with_spec(None)
    return adjust_way(split, "R", inverted=pair.needs_inversion)


def list_ways(design: Design) -> tuple[Way, ...]:
    """Return the channels that members name, from the lowest band to the highest.

    Raises:
        SpecError: If the design has no channels, or has a resampler.
    """
    validate_type(design, Design, "design")
    if not design.has_channels:
        raise SpecError("The design has one channel. Split it into ways first.", "design")
    if design.common.filter.is_multirate:
        raise SpecError("A crossover requires one sample rate. Remove the resampler.", "design")
    named = {name for member in design.chain for name in member.channels}
    channels = [name for name in CHANNEL_NAMES if name in (named if len(named) > 1 else {*named, "L", "R"})]
    centroids = _compute_centroids_octaves(design, channels)
    titles = [CHANNEL_TITLES[name] for name in channels]
    # Channels that cover the same band, such as those of a stereo equalizer, keep their own titles.
    if np.ptp(list(centroids.values())) > 1:
        channels.sort(key=centroids.__getitem__)
        titles = list(_TITLES.get(len(channels)) or (f"Way {i + 1}" for i in range(len(channels))))
    drivers = {driver.channel: driver for driver in design.drivers}
    return tuple(
        Way(
            channel=channel,
            title=title,
            gain_db=(gain := _find_setting(design, channel, _NO_GAIN)[1]).gain_db,
            inverted=gain.inverted,
            delay=_find_setting(design, channel, _NO_DELAY)[1],
            driver=drivers.get(channel),
        )
        for channel, title in zip(channels, titles, strict=True)
    )


def find_way(design: Design, way: str) -> Way:
    """Return the way with this title, such as "high", or channel. Raises `SpecError` if there is none."""
    validate_type(way, str, "way")
    ways, key = list_ways(design), way.strip().lower().replace("-", " ")
    for entry in ways:
        if key in (entry.title.lower(), entry.channel.lower(), str(CHANNEL_NAMES.index(entry.channel) + 1)):
            return entry
    raise SpecError(f"The ways are {', '.join(entry.name for entry in ways)}, got {way[:40]!r}.", "way")


def adjust_way(
    design: Design,
    channel: str,
    *,
    gain_db: float | None = None,
    delay: Delay | None = None,
    inverted: bool | None = None,
) -> Design:
    """Set the values of the `Way` on `channel`. None keeps a value.

    This adds, edits or removes its `Gain` and `Delay` members, and raises their `SpecError`.
    """
    validate_type(design, Design, "design")
    channel = parse_channel(channel)
    if gain_db is not None or inverted is not None:
        old = _find_setting(design, channel, _NO_GAIN)[1]
        gain = Gain(
            gain_db=old.gain_db if gain_db is None else gain_db,
            inverted=old.inverted if inverted is None else inverted,
        )
        design = _replace_setting(design, channel, gain, is_neutral=gain == _NO_GAIN)
    if delay is not None:
        validate_type(delay, Delay, "delay")
        is_neutral = not (delay.samples or delay.time_seconds or delay.distance_meters)
        design = _replace_setting(design, channel, delay, is_neutral=is_neutral)
    return design


def add_to_way(design: Design, channel: str, recipe: Recipe) -> Design:
    """Append `recipe`, such as a `Peak`, to the way on `channel`. No spec of the chain applies to it."""
    validate_type(design, Design, "design")
    return design.with_chain((*design.chain, _make_member(design, recipe, (channel,))))


def add_way(design: Design, frequency_hz: float | None = None) -> Design:
    """Divide the highest way with a fourth-order Linkwitz-Riley pair.

    The new way takes the lower part, on the first unused channel, so that the tweeter keeps its channel. The
    ways below get the pair's allpass, so that a flat sum stays flat.

    Args:
        design: Has ways already.
        frequency_hz: Above every other crossover frequency. The default is up to three octaves above.

    Raises:
        SpecError: If the frequency is out of range, or all eight channels are in use.
    """
    *lower, top = ways = list_ways(design)
    channel = next((name for name in CHANNEL_NAMES if name not in {way.channel for way in ways}), None)
    if channel is None:
        raise SpecError(f"A crossover has at most {len(CHANNEL_NAMES)} ways.", "design")
    highest_hz = max(list_crossover_frequencies(design), default=0.0)
    if frequency_hz is None:
        base_hz = highest_hz or design.sample_rate_hz / 25
        frequency_hz = round_significant(min(8 * base_hz, math.sqrt(base_hz * design.sample_rate_hz / 2)), 2)
    _validate_between(design, frequency_hz, highest_hz, design.sample_rate_hz / 2)
    lowpass = OrderRecipe(family="linkwitz-riley", band=Band.LOWPASS, order=4, cutoff_hz=(frequency_hz,))
    # The new way shares the highpass filters, so that an edit of one changes both ways.
    chain = [
        replace(member, channels=(*member.channels, channel))
        if top.channel in member.channels and classify_band(filter) is Band.HIGHPASS
        else member
        for member, filter in zip(design.chain, design.member_filters, strict=True)
    ]
    chain += [
        _make_member(design, lowpass, (channel,)),
        _make_member(design, replace(lowpass, band=Band.HIGHPASS), (top.channel,)),
        _make_member(design, TunedAllpass(frequency_hz=frequency_hz), tuple(way.channel for way in lower)),
    ]
    design = design.with_chain(tuple(chain)).without_driver(channel)
    return adjust_way(design, channel, gain_db=top.gain_db, delay=top.delay, inverted=top.inverted)


def list_crossover_frequencies(design: Design) -> tuple[float, ...]:
    """Return, in increasing order, each cutoff in Hz that the ways' lowpass and highpass filters share."""
    validate_type(design, Design, "design")
    bands: defaultdict[float, set[Band | None]] = defaultdict(set)
    for member, filter in zip(design.chain, design.member_filters, strict=True):
        if member.channels and not member.bypassed and (cutoff_hz := member.recipe.shared_cutoff_hz):
            bands[cutoff_hz].add(classify_band(filter))
    return tuple(
        cutoff_hz for cutoff_hz in sorted(bands) if bands[cutoff_hz] >= {Band.LOWPASS, Band.HIGHPASS}
    )


def move_crossover(design: Design, index: int, frequency_hz: float) -> Design:
    """Retune the lowpass, the highpass and any allpass at `list_crossover_frequencies(design)[index]`.

    Raises:
        SpecError: If there is no such `index`, or `frequency_hz` is not between the adjacent frequencies.
    """
    frequencies_hz = list_crossover_frequencies(design)
    if index not in range(len(frequencies_hz)):
        raise SpecError(f"`index` must be below {len(frequencies_hz)}, got {index}.", "index")
    low_hz, old_hz, high_hz = (0.0, *frequencies_hz, design.sample_rate_hz / 2)[index : index + 3]
    _validate_between(design, frequency_hz, low_hz, high_hz)

    def retune_member(member: Member) -> Member:
        recipe = member.recipe
        if isinstance(recipe, Lowpass | Highpass | TunedAllpass) and recipe.frequency_hz == old_hz:
            recipe = replace(recipe, frequency_hz=frequency_hz)
        elif isinstance(recipe, OrderRecipe) and recipe.cutoff_hz == (old_hz,):
            recipe = replace(recipe, cutoff_hz=(frequency_hz,))
        return replace(member, recipe=recipe) if member.channels else member

    return design.with_chain(tuple(map(retune_member, design.chain)))


def _validate_between(design: Design, frequency_hz: float, low_hz: float, high_hz: float) -> None:
    validate_frequency(frequency_hz, design.sample_rate_hz, "frequency_hz", "crossover frequency")
    if not low_hz < frequency_hz < high_hz:
        low, high, value = map(format_frequency, (low_hz, high_hz, frequency_hz))
        raise SpecError(
            f"The crossover frequency must be between {low} and {high}, got {value}.", "frequency_hz"
        )


def _make_member(design: Design, recipe: Recipe, channels: tuple[str, ...]) -> Member:
    return Member(recipe, exempt_from_spec=bool(design.spec or design.channel_specs), channels=channels)


def _find_setting[Setting: Recipe](
    design: Design, channel: str, default: Setting
) -> tuple[int | None, Setting]:
    """Return the index and recipe of the last active member of `default`'s type that only `channel` has."""
    for index, member in reversed(list(enumerate(design.chain))):
        if member.channels == (channel,) and not member.bypassed and isinstance(member.recipe, type(default)):
            return index, member.recipe
    return None, default


def _replace_setting(design: Design, channel: str, recipe: Recipe, *, is_neutral: bool) -> Design:
    index = _find_setting(design, channel, recipe)[0]
    if index is None:
        return design if is_neutral else add_to_way(design, channel, recipe)
    chain = design.chain[:index] + design.chain[index + 1 :]
    # A neutral member stays if the way would vanish without it, or if an earlier member would replace it.
    if is_neutral and any(channel in member.channels for member in chain):
        shorter = design.with_chain(chain)
        if _find_setting(shorter, channel, recipe)[0] is None:
            return shorter
    return design.with_recipe(index, recipe)


def _compute_centroids_octaves(design: Design, channels: list[str]) -> dict[str, float]:
    """Return the power-weighted mean of log2(f / fs) through each channel's lowpass and highpass members.

    Bypassed members count, so that the ways keep their order.
    """
    octaves = np.linspace(-15, -1.01, 57)
    gains_db = {channel: np.zeros_like(octaves) for channel in channels}
    for member, filter in zip(design.chain, design.member_filters, strict=True):
        for channel in member.channels if member.channels and classify_band(filter) else ():
            gains_db[channel] += np.maximum(filter.gain_db(design.sample_rate_hz * 2**octaves), -300)
    return {
        channel: float(np.average(octaves, weights=10 ** ((gains - gains.max()) / 10)))
        for channel, gains in gains_db.items()
    }
