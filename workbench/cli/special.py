"""`special`: any recipe that is set by a few parameters, alone or added to a chain."""

import argparse
import dataclasses
import re
from typing import Any

from dspcore import SpecError
from dspcore.curves import CurveFir
from dspcore.design.parametric import SpecialRecipe
from dspcore.multirate import Resampler
from dspcore.recipes.registry import RECIPES
from dspcore.special import DelayEqualizer, PoleZero
from workbench.cli.design_output import Destination, add_output_arguments
from workbench.editors.parameters import Parameter, Unit, parse_parameter
from workbench.editors.registry import get_editor_type

# Poles and zeros are placed in the window, and the other two have commands of their own.
KINDS = {
    kind: get_editor_type(kind)
    for kind, recipe in RECIPES.items()
    if issubclass(recipe, SpecialRecipe) and recipe not in (PoleZero, CurveFir, Resampler)
}

_METAVARS: dict[Unit, str | tuple[str, str]] = {
    Unit.HERTZ: "F",
    Unit.DECIBELS: "DB",
    Unit.DELAY: "DELAY",
    Unit.COUNT: "N",
    Unit.CHOICE: "NAME",
    Unit.SECONDS: "TIME",
    Unit.METERS: "DISTANCE",
    Unit.FREQUENCY_RANGE: ("LOW", "HIGH"),
}
_FLAGS = {"length": "--taps", "whole_samples": "--whole-samples"}
_NEGATED_FLAGS = {
    "match_magnitude": (
        "--bilinear",
        "Use the bilinear transform, which warps frequencies. --prewarp implies it.",
    )
}
"""For a switch that the recipe turns on by default: the flag that turns it off, and its help."""
_WORD_COUNTS: dict[Unit, str | int] = {Unit.NUMBERS: "+", Unit.FREQUENCY_RANGE: 2}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each KIND has its own --help."
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)
    for kind, editor in KINDS.items():
        options = kinds.add_parser(kind, help=editor.summary, description=editor.summary)
        for parameter in editor.parameters:
            _add_parameter(options, parameter)
        add_output_arguments(options)


def _add_parameter(parser: argparse.ArgumentParser, parameter: Parameter) -> None:
    name, default = (
        re.sub("_(hz|db|samples|seconds|meters|symbols)$", "", parameter.name),
        parameter.field.default,
    )
    flag = _FLAGS.get(parameter.name, f"--{name.replace('_', '-')}")
    names = f"One of {', '.join(dict(parameter.choices))}. " if parameter.unit is Unit.CHOICE else ""
    explanation = names + parameter.help.replace("%", "%%")
    if parameter.name in _NEGATED_FLAGS:
        negated, negated_help = _NEGATED_FLAGS[parameter.name]
        group = parser.add_mutually_exclusive_group()
        group.add_argument(negated, dest=parameter.name, action="store_const", const=False, help=negated_help)
        explanation += " This is the default."
        group.add_argument(flag, dest=parameter.name, action="store_const", const=True, help=explanation)
        return
    if parameter.unit is Unit.SWITCH:
        parser.add_argument(flag, dest=parameter.name, action="store_true", help=explanation)
        return
    parser.add_argument(
        flag,
        dest=parameter.name,
        metavar=_METAVARS.get(parameter.unit, "X"),
        nargs=_WORD_COUNTS.get(parameter.unit),
        required=default is dataclasses.MISSING,
        help=f"{explanation} Default: {default:.4g}." if isinstance(default, int | float) else explanation,
    )


def run(arguments: argparse.Namespace) -> None:
    destination = Destination(arguments)
    rate = destination.sample_rate_hz
    kind, editor = RECIPES[arguments.kind], KINDS[arguments.kind]
    texts = [(parameter, getattr(arguments, parameter.name)) for parameter in editor.parameters]
    recipe = kind(**{p.name: _parse_argument(p, text, rate) for p, text in texts if text is not None})
    if destination.existing is None and kind is DelayEqualizer:
        raise SpecError(
            "A delay equalizer needs filters before it. Append it to an existing design.", "append"
        )
    design = destination.build_design(recipe)
    destination.write(design)
    added = design.chain[-1].recipe
    for fact in (*added.list_facts(rate), *added.list_result_facts(design.member_filters[-1])):
        print(fact)


def _parse_argument(parameter: Parameter, argument: Any, sample_rate_hz: float) -> Any:
    if parameter.unit is Unit.SWITCH:
        return argument
    text = (
        argument
        if isinstance(argument, str)
        else (" " if parameter.unit is Unit.NUMBERS else " to ").join(argument)
    )
    try:
        return parse_parameter(parameter.unit, text, sample_rate_hz, decimal_mark=None)
    except SpecError as error:
        raise SpecError(str(error), parameter.name) from error
