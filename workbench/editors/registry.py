"""The editor of each kind of recipe, and the groups in which menus list the kinds."""

from importlib import import_module
from typing import Any

from dspcore import Design, Recipe
from workbench.editors.editor import Editor

GROUPS = {
    "Pass or stop a band": ("mask", "order", "fir-mask", "fir-window", "halfband", "moving-average"),
    "Equalize sound": ("peak", "low-shelf", "high-shelf", "lowpass", "highpass", "bandpass", "gain"),
    "Clean up a signal": ("notch", "hum", "dc-blocker", "smoother", "critically-damped"),
    "Follow a standard or a circuit": ("standard", "emphasis", "analog"),
    "Change the delay or phase": ("delay", "delay-equalizer", "allpass", "tuned-allpass"),
    "Ring, echo or detect a tone": (
        "resonator",
        "goertzel",
        "comb",
        "inverse-comb",
        "separator",
        "plucked-string",
    ),
    "Differentiate, shift or shape pulses": (
        "differentiator",
        "hilbert",
        "raised-cosine",
        "root-raised-cosine",
    ),
    "Build by hand": ("pole-zero",),
    "Change the sample rate": ("resampler",),
}
"""The kinds that need no input file, by purpose."""

_MODULES = "masks", "equalizer", "resonators", "fir", "analog", "resampler"
"""Imported in this order and only as far as needed: importing every recipe would delay start-up by 6 %."""


def get_editor_type(kind: str) -> type[Editor[Any]]:
    for module in _MODULES:
        if kind not in Editor.by_kind:
            import_module(f"workbench.editors.{module}")
    return Editor.by_kind.get(kind, Editor)


def make_editor[R: Recipe](recipe: R, sample_rate_hz: float) -> Editor[R]:
    return get_editor_type(recipe.kind)(recipe, sample_rate_hz)


def make_editors(design: Design) -> list[Editor[Recipe]]:
    return [make_editor(recipe, filter.sample_rate_hz) for recipe, filter in design.results]
