"""The flags that choose a structure and an arithmetic, shared by every command that takes a design."""

import argparse
from collections.abc import Iterable
from dataclasses import replace

from dspcore import (
    Arithmetic,
    Design,
    Remedy,
    Scaling,
    SectionOrder,
    Structure,
    TargetError,
    Verdict,
    realization,
)
from dspcore.datapath.target import MAX_BITS, MIN_BITS
from workbench.cli.console import warn
from workbench.cli.parser import collect_options

_BEST = "best"
_CHOICE_FLAGS = (
    (
        "--structure",
        "structure",
        [*Structure, _BEST],
        "best selects the cheapest that meets the spec and the noise limit",
    ),
    ("--arithmetic", "arithmetic", Arithmetic, "the number format: floating or fixed point"),
    ("--scaling", "scaling", Scaling, "which norm of the gain up to each section is normalized to 1"),
    ("--section-order", "section_order", SectionOrder, "the order of a cascade's sections"),
)
_LENGTH_FLAGS = {"coefficient_bits": "--bits", "data_bits": "--data-bits"}


def add_target_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("target", "An omitted flag keeps the design's value.")
    for flag, _, choices, help_text in _CHOICE_FLAGS:
        group.add_argument(flag, type=str.lower, choices=choices, help=help_text)
    word_length = group.add_mutually_exclusive_group()
    word_length.add_argument(
        "--bits",
        dest="coefficient_bits",
        type=int,
        metavar="N",
        help=f"quantize the coefficients to N bits, from {MIN_BITS} to {MAX_BITS}",
    )
    word_length.add_argument(
        "--shortest", action="store_true", help="--fit at the minimum word length that meets the spec"
    )
    group.add_argument(
        "--data-bits",
        type=int,
        metavar="N",
        help=f"use fixed-point samples of N bits, from {MIN_BITS} to {MAX_BITS}",
    )
    group.add_argument(
        "--scale-taps",
        action=argparse.BooleanOptionalAction,
        help="add fraction bits to fixed-point taps that miss the spec without them (the default)",
    )
    group.add_argument(
        "--fit", action="store_true", help="search for quantized coefficients that meet the spec"
    )


def apply_target(
    design: Design, arguments: argparse.Namespace, structures: Iterable[Structure] = tuple(Structure)
) -> Design:
    """Apply the target flags and run the requested searches. With --force, a failed search only warns.

    `structures` are the candidates for "best".
    """
    design = apply_target_flags(design, arguments)
    try:
        if arguments.structure == _BEST:
            design = realization.best_structure(
                design, fitted=arguments.fit or arguments.shortest, structures=structures
            )
        elif arguments.fit and not arguments.shortest:
            design = realization.fit(design)
        return realization.shortest_word_length(design) if arguments.shortest else design
    except TargetError as error:
        message = f"{error}{format_remedy_flags(realization.judge(design).remedy, design)}"
        if not getattr(arguments, "force", False):
            raise TargetError(message) from error
        warn(message)
        return design


def apply_target_flags(design: Design, arguments: argparse.Namespace) -> Design:
    """Apply the target flags, without any search. "best" starts from the cascade."""
    changes = collect_options(
        arguments, *(name for _, name, _, _ in _CHOICE_FLAGS), *_LENGTH_FLAGS, "scale_taps"
    )
    if "structure" in changes:
        changes["auto_structure"] = False
    if changes.get("structure") == _BEST:
        changes["structure"] = Structure.CASCADE
    is_named = "arithmetic" in changes
    target = design.target.with_arithmetic(changes.pop("arithmetic", design.target.arithmetic))
    if "data_bits" in changes and (target.arithmetic.is_fixed or not is_named):
        # The arithmetic must hold the coefficients too, which may be longer than the samples.
        bits = changes["data_bits"]
        target = target.with_data_bits(bits).with_data_bits(
            min(max(bits, changes.get("coefficient_bits", 0)), MAX_BITS)
        )
    return design.with_target(replace(target, **changes))


def format_remedy_flags(remedy: Remedy | None, design: Design) -> str:
    """Return a message suffix with the flags that select `remedy.target`."""
    if remedy is None:
        return ""
    old, new = design.target, remedy.target
    flags = [
        f"{flag} {getattr(new, name)}"
        for flag, name, _, _ in _CHOICE_FLAGS
        if getattr(new, name) != getattr(old, name)
    ]
    if new.arithmetic is old.arithmetic:
        flags += [
            f"{flag} {getattr(new, name) or new.max_bits}"
            for name, flag in _LENGTH_FLAGS.items()
            if getattr(new, name) != getattr(old, name)
        ]
    flags += ["--scale-taps"] * (new.scale_taps > old.scale_taps and not flags)
    return f" Use: {' '.join(flags)}"


def require_spec(design: Design, force: bool, verdict: Verdict | None = None) -> None:
    """Print the verdict's warnings. If the spec is missed, raise `TargetError` or, with `force`, warn."""
    verdict = verdict or realization.judge(design)
    warnings, remedy_flags = list(verdict.warnings), format_remedy_flags(verdict.remedy, design)
    if verdict.meets_spec and verdict.remedy:
        warnings[-1] += f" {verdict.advice}{remedy_flags}"
    for warning in warnings:
        warn(warning)
    if not verdict.meets_spec:
        message = f"{design.describe_target()}: {verdict.explanation}{remedy_flags}"
        if not force:
            raise TargetError(message)
        warn(message)
