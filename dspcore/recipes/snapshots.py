"""Making and naming the snapshots that a design is compared with."""

from dataclasses import replace
from itertools import count

from dspcore.datapath.target import Structure
from dspcore.design.design import MAX_SNAPSHOT_NAME_LENGTH, Design, Snapshot
from dspcore.errors import SpecError
from dspcore.iir.families import MASK_FAMILIES
from dspcore.iir.mask_recipe import MaskRecipe
from dspcore.iir.order_recipe import OrderRecipe
from dspcore.recipes.conversions import get_levels_db, make_default_order_recipe
from dspcore.recipes.switching import FirRecipe, with_family

CURRENT_NAME = "Current design"


def _get_prototype_order(design: Design, index: int) -> int | None:
    """Return the order of the member at `index`, or None if it is not a classical IIR filter."""
    band = design.chain[index].recipe.prototype_band
    return design.member_filters[index].order // band.edge_count if band else None


def suggest_name(design: Design) -> str:
    """Such as "Elliptic lowpass, order 6, Q15"."""
    names = [member.recipe.name for member in design.chain if not member.bypassed]
    words = [f"Chain of {len(names)}" if len(names) > 2 else " + ".join(names) or "Bypassed"]
    if len(design.chain) == 1 and (order := _get_prototype_order(design, 0)):
        words.append(f"order {order}")
    if design.target.structure is not Structure.CASCADE:
        words.append(design.target.structure)
    if not design.target.is_exact:
        words.append(design.target.describe().removeprefix(f"{design.target.structure.label}, "))
    return ", ".join(words)


def add_snapshot(snapshots: tuple[Snapshot, ...], name: str, design: Design) -> tuple[Snapshot, ...]:
    """Append `design`. `name` is made valid, and gets a number if it is in use."""
    names = {snapshot.name for snapshot in snapshots}
    printable = "".join(character if character.isprintable() else " " for character in name)
    stem = printable[: MAX_SNAPSHOT_NAME_LENGTH - 8].strip() or "Snapshot"
    candidates = (f"{stem} ({number})" if number > 1 else stem for number in count(1))
    return (*snapshots, Snapshot(next(name for name in candidates if name not in names), design))


def list_compared(design: Design, name: str = CURRENT_NAME) -> list[Snapshot]:
    """Return the snapshots, after `design` itself under `name` unless a visible one equals it.

    A design with channels gives one entry for each.
    """
    entries = list(design.snapshots)
    if not any(snapshot.is_visible and snapshot.design == design for snapshot in entries):
        entries.insert(0, add_snapshot(design.snapshots, name, design)[-1])
    return [part for entry in entries for part in split_channels(entry)]


def split_channels(snapshot: Snapshot) -> list[Snapshot]:
    """Return a snapshot for each channel, such as "Before (L)", or else `snapshot` alone."""
    design, stem = snapshot.design, snapshot.name[: MAX_SNAPSHOT_NAME_LENGTH - 6]
    return [
        replace(snapshot, name=f"{stem} ({name})", design=design.for_channel(name))
        for name in design.channel_names
    ] or [snapshot]


def derive_family_recipe(design: Design, index: int) -> OrderRecipe:
    """Return the member at `index` by order and cutoff, with both levels. A mask gives its passband edge.

    Raises `SpecError` if the member has no band edges.
    """
    recipe, order = design.chain[index].recipe, _get_prototype_order(design, index)
    if isinstance(recipe, FirRecipe):
        recipe = with_family(recipe, "elliptic", design.member_filters[index].sample_rate_hz)
    if isinstance(recipe, MaskRecipe):
        recipe = make_default_order_recipe(recipe.mask, recipe.family)
    if not isinstance(recipe, OrderRecipe):
        raise SpecError(f"Select a lowpass, highpass, bandpass or bandstop from a family, not {recipe.name}.")
    ripple_db, attenuation_db = get_levels_db(recipe)
    return replace(recipe, order=order or recipe.order, ripple_db=ripple_db, attenuation_db=attenuation_db)


def add_family_snapshots(design: Design, index: int, recipe: OrderRecipe) -> Design:
    """Make `recipe` the member at `index`, and add a snapshot of the chain with it in each classical family.

    Raises `SpecError` if one cannot be designed.
    """
    snapshots = design.snapshots
    for name, family in MASK_FAMILIES.items():
        variant = design.with_recipe(index, replace(recipe, family=name))
        if all(snapshot.design != variant for snapshot in snapshots):
            snapshots = add_snapshot(snapshots, f"{family.title}, N={recipe.order}", variant)
    return design.with_recipe(index, recipe).with_snapshots(snapshots)
