"""`export`: writes a filter's coefficients or code for another tool or a target."""

import argparse
import sys
from dataclasses import replace
from functools import partial
from typing import Any

from dspcore import Design, SpecError, Structure
from dspcore.filesystem import write_files
from dspcore.formats.exporters import (
    FORMATS,
    BitOrder,
    Format,
    Multipliers,
    PreparedExport,
    make_identifier,
    prepare_export,
)
from dspcore.formats.exporters.format import LOW_NOISE_STRUCTURES
from workbench.cli.console import print_note, warn
from workbench.cli.overwrite import (
    add_overwrite_argument,
    compare_with_export,
    validate_not_input,
    validate_output,
)
from workbench.cli.parser import add_channel_argument
from workbench.cli.source import add_source_arguments, load_source
from workbench.cli.target_options import (
    add_target_arguments,
    apply_target,
    apply_target_flags,
    format_remedy_flags,
    require_spec,
)

_STANDARD_OUTPUT = "-"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "formats:\n" + "\n".join(
        f"  {name:12}{format.summary}" for name, format in FORMATS.items()
    )
    parser.add_argument(
        "--format", required=True, metavar="FORMAT", type=str.lower, choices=FORMATS, help="listed below"
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="the file to write, regardless of its suffix; - for standard output",
    )
    parser.add_argument(
        "--name", metavar="IDENT", help="the prefix of generated identifiers (default: OUT's stem)"
    )
    parser.add_argument(
        "--self-test", action="store_true", help="add a self-test to C, or a test bench to Verilog"
    )
    parser.add_argument("--split", action="store_true", help="for C: write a header OUT.h and a source OUT.c")
    parser.add_argument(
        "--tunable",
        action="store_true",
        help="for C in floating point: add functions that set the frequency, Q and gain while it runs",
    )
    parser.add_argument(
        "--pdm",
        type=str.lower,
        choices=BitOrder,
        help="for C of a decimator: take bytes of packed 1-bit PDM, with this bit order",
    )
    parser.add_argument(
        "--multipliers",
        type=str.lower,
        choices=Multipliers,
        default=Multipliers.SHARED,
        help="for Verilog: one shared multiplier (the default), or one per coefficient",
    )
    add_channel_argument(parser, "write only this channel, which formats other than apo and camilladsp need")
    add_export_arguments(parser)


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="write even if the spec is missed")
    add_overwrite_argument(parser)
    add_source_arguments(parser)
    add_target_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    source = load_source(arguments, arguments.channel)
    validate_not_input(arguments.output, arguments.source)
    prepared = prepare_from_flags(
        source,
        arguments,
        self_test=arguments.self_test,
        multipliers=arguments.multipliers,
        tunable=arguments.tunable,
        pdm=arguments.pdm,
    )
    format, verdict = prepared.format, prepared.export.verdict
    name = _resolve_name(arguments, format)
    if arguments.output != _STANDARD_OUTPUT:
        files = prepared.render_files(arguments.output, name, split=arguments.split)
        for path, content in files.items():
            validate_not_input(path, arguments.source)
            validate_output(path, partial(compare_with_export, content), overwrite=arguments.overwrite)
        write_files(files)
        paths = " and ".join(map(str, files))
        print(f"Wrote {paths} as {format.title}. {prepared.export.design.describe_target()}.")
        print(f"{verdict.headline}: {', '.join(verdict.facts)}.")
    elif arguments.split:
        raise SpecError("--split writes two files, so it cannot print them. Specify a file.", "output")
    elif isinstance(content := prepared.render(name), str):
        sys.stdout.write(content)
    else:
        raise SpecError(
            f"{format.title} is a binary format, so it cannot be printed. Specify a file.", "output"
        )
    for note in prepared.notes:
        print_note(note)


def prepare_from_flags(design: Design, arguments: argparse.Namespace, **options: Any) -> PreparedExport:
    """Apply --format and the target flags, and print the warnings. `options` are for `prepare_export`."""
    format, design = FORMATS[arguments.format], apply_target_flags(design, arguments)
    design = format.select_channel(design, None)
    try:
        format.validate_design(design)
    except SpecError as error:
        raise SpecError(
            f"{error}{format_remedy_flags(format.suggest_remedy(design), design)}", error.field
        ) from error
    searched = _search_target(format.prepare_design(design), format, arguments)
    prepared = prepare_export(searched, format.name, **options)
    require_spec(prepared.export.design, arguments.force, prepared.export.verdict)
    for warning in prepared.warnings:
        warn(warning)
    # `searched` is already adapted, so the adaptation notes come from `design`.
    return replace(
        prepared, notes=list(dict.fromkeys([*format.describe_adaptation(design), *prepared.notes]))
    )


def _search_target(design: Design, format: Format, arguments: argparse.Namespace) -> Design:
    """Run the search that the flags request. `design` must already be adapted to `format`."""
    flags = vars(arguments) | {"arithmetic": None, "scale_taps": None}
    structures = [
        structure
        for structure in Structure
        if format.supports_target(replace(design.target, structure=structure))
    ]
    if (arguments.fit or arguments.shortest) and format.can_choose_structure(design):
        flags["structure"], structures = "best", list(LOW_NOISE_STRUCTURES)
    return apply_target(design, argparse.Namespace(**flags), structures)


def _resolve_name(arguments: argparse.Namespace, format: Format) -> str | None:
    if not arguments.name:
        return None
    if format.uses_name and (identifier := make_identifier(arguments.name)) != arguments.name:
        warn(f"--name {arguments.name!r} is not a valid identifier, so it becomes {identifier}.")
    return str(arguments.name)
