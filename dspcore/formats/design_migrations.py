"""Upgrades the JSON of a design file, one version at a time.

A migration names keys and values literally, so that no later change to the code alters what it does.
"""

from collections.abc import Callable
from typing import Any

type Content = dict[str, Any]


def _migrate_version_1(content: Content) -> None:
    """Version 2 added the chain's spec, saved results and FIR filters, and changed no key."""
    content.setdefault("spec", None)


def _migrate_version_2(content: Content) -> None:
    """Version 3 has one list of stages, names the kind of each stage and spec, and has other defaults."""
    for member in content["chain"]:
        recipe = member["recipe"]
        _add_stage_kinds(member.get("result", ()))
        if member["kind"] == "imported":
            keys = "sections", "delay_lines", "other_stages"
            recipe["stages"] = [stage for key in keys for stage in recipe.pop(key, ())]
            _add_stage_kinds(recipe["stages"])
        if member["kind"] == "analog":
            recipe.setdefault("match_magnitude", False)
    if fitted := content.get("fitted"):
        _add_stage_kinds(later_stages := fitted.pop("other_stages", []))
        sections = [fitted | {"kind": "sections"}] if fitted.get("sections") else []
        content["fitted"] = {"stages": sections + later_stages}
    # Only an untouched target names no structure. Any other keeps its cascade, and so its output.
    untouched = {"structure": "cascade", "arithmetic": "f64", "coefficient_bits": None}
    target = content["target"] = untouched | content.get("target", {})
    target["auto_structure"] = all(target[key] == value for key, value in untouched.items())
    # Version 2 never scaled taps. Only a design that quantizes some depends on that.
    is_float = target["arithmetic"] in ("f64", "f32") and target["coefficient_bits"] is None
    listings = [member.get("coefficients") for member in content["chain"]]
    has_no_taps = all(isinstance(listing, dict) and not listing.get("fir_filters") for listing in listings)
    target["scale_taps"] = is_float or has_no_taps
    if spec := content.get("spec"):
        spec["kind"] = "curve" if "curve" in spec else "mask"


def _add_stage_kinds(stages: list[Content]) -> None:
    for stage in stages:
        stage["kind"] = "fir" if "taps" in stage else "delay-line" if "delay_samples" in stage else "biquad"


_MIGRATIONS: tuple[Callable[[Content], None], ...] = (_migrate_version_1, _migrate_version_2)

VERSION = len(_MIGRATIONS) + 1


def migrate_content(content: Content) -> None:
    """Upgrade `content` in place from its own version to `VERSION`."""
    for migration in _MIGRATIONS[content["version"] - 1 :]:
        migration(content)
    content["version"] = VERSION
