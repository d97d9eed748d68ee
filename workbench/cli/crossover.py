"""`crossover`: derives the complement of a lowpass or highpass, adjusts the ways, and reports their sum."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import combinations
from pathlib import Path

from dspcore import Band, Design, FileError, SpecError, realize, save_design
from dspcore.curves import (
    add_way,
    adjust_way,
    find_way,
    list_crossover_frequencies,
    list_ways,
    make_crossover,
    move_crossover,
    read_driver,
    split_into_ways,
    sum_ways,
)
from dspcore.curves.curve_file import MagnitudeUnit
from dspcore.filesystem import replace_atomically, write_file
from dspcore.formats.design_file import is_design_file
from dspcore.formats.exporters import FORMATS
from dspcore.units import format_count, parse_decibels
from dspcore.validation import validate_name
from workbench.cli.console import print_note
from workbench.cli.export import add_export_arguments, prepare_from_flags
from workbench.cli.overwrite import (
    compare_with_design,
    compare_with_export,
    validate_not_input,
    validate_output,
)
from workbench.cli.parser import add_channel_argument, collect_options, hertz, reject_options
from workbench.cli.source import load_source
from workbench.cli.target_options import apply_target, apply_target_flags, require_spec
from workbench.editors.parameters import parse_way_delay

_WAY_FIELDS = ("output", "sum", "add_way", "frequency", "gain", "delay", "polarity", "driver", "ways")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With no file to write, it only reports the summed response."
    for band in (Band.LOWPASS, Band.HIGHPASS):
        parser.add_argument(f"--{band}", metavar="OUT", type=Path, help=f"write the {band} half")
    parser.add_argument(
        "--format",
        metavar="FORMAT",
        type=str.lower,
        choices=FORMATS,
        help="any format of `export` (default: a .dspw design)",
    )
    parser.add_argument(
        "--member",
        metavar="N",
        type=int,
        help="the filter's position in the chain, from 1 (default: the last lowpass or highpass)",
    )
    add_channel_argument(parser, "the channel of SOURCE to split")
    _add_way_arguments(parser)
    add_export_arguments(parser)


def _add_way_arguments(parser: argparse.ArgumentParser) -> None:
    add_argument = parser.add_argument_group(
        "ways",
        "Each way is a channel of one design. WAY is low, mid, high or a channel. To add a band to a way, "
        "use `special --append --channel`.",
    ).add_argument
    add_argument("-o", "--output", metavar="OUT", type=Path, help="write all ways; it may be SOURCE itself")
    add_argument("--sum", metavar="OUT.frd", type=Path, help="write the sum as rows of Hz, dB and degrees")
    add_argument("--add-way", metavar="F", type=hertz, action="append", help="divide the highest way at F")
    add_argument(
        "--frequency", metavar="F", type=hertz, nargs="+", help="move the crossovers, from the lowest"
    )
    for flag, metavar, help_text in (
        ("gain", "DB", "set a way's gain"),
        ("delay", "DELAY", "set its delay, such as 0.25ms, 12samples or 86mm"),
        ("polarity", "normal|inverted", "set its polarity"),
        ("driver", "FILE", "include its driver's measured response, or remove it with none"),
    ):
        add_argument(f"--{flag}", metavar=("WAY", metavar), nargs=2, action="append", help=help_text)
    add_argument("--unit", choices=list(MagnitudeUnit), help="of a driver's file that does not state one")
    add_argument("--column", metavar="NAME", help="of a driver's file that holds several curves")
    add_argument("--ways", metavar="WAY", nargs="+", help="sum only these (default: all)")


def run(arguments: argparse.Namespace) -> None:
    design = load_source(arguments, arguments.channel)
    if arguments.member is not None and not 1 <= arguments.member <= len(design.chain):
        raise SpecError(
            f"The position must be from 1 to {len(design.chain)}, got {arguments.member}.", "member"
        )
    member = None if arguments.member is None else arguments.member - 1
    if design.has_channels:
        reject_options(
            arguments, ["member"], "The design has ways already. Omit this flag, or add --channel."
        )
        _run_ways(design, arguments)
    elif collect_options(arguments, *_WAY_FIELDS):
        _run_ways(split_into_ways(design, member), arguments)
    else:
        crossover = make_crossover(design, member)
        halves = {str(band): crossover.get_half(band) for band in (crossover.band, crossover.other_band)}
        lines = [f"Other half: {recipe.describe()}" for _, recipe in crossover.mirrored]
        _write_outputs(halves, arguments, [*lines, crossover.describe()])


def _run_ways(design: Design, arguments: argparse.Namespace) -> None:
    design = _apply_way_flags(design, arguments)
    ways = list_ways(design)
    if len(ways) > 2:
        advice = "Use -o, and `export --channel` for one way."
        reject_options(arguments, ["lowpass", "highpass"], f"The design has {len(ways)} ways. {advice}")
    total = sum_ways(
        apply_target_flags(design, arguments), ways=arguments.ways, get_filter=lambda way: realize(way).filter
    )
    designs = {
        "lowpass": design.for_channel(ways[0].channel),
        "highpass": design.for_channel(ways[-1].channel),
        "output": design,
    }
    lines = [*(way.describe() for way in ways), total.describe(), *total.list_notes()]
    _write_outputs(designs, arguments, lines, total.format_frd())
    if arguments.output and arguments.format:
        channels = ", ".join(way.channel for way in ways)
        print_note(f"The export routes no signal. Feed the same one to the channels {channels}.")


def _apply_way_flags(design: Design, arguments: argparse.Namespace) -> Design:
    with _attribute_errors("add_way"):
        for frequency_hz in sorted(arguments.add_way or ()):
            design = add_way(design, frequency_hz)
    with _attribute_errors("frequency"):
        old_hz = list_crossover_frequencies(design)
        new_hz = arguments.frequency or old_hz
        if len(new_hz) != len(old_hz):
            raise SpecError(f"Expected {format_count(len(old_hz), 'value')}, got {len(new_hz)}.")
        # In this order, no crossover passes an adjacent one that is yet to move.
        indices = range(len(old_hz))
        for index in [*(i for i in indices if new_hz[i] < old_hz[i]), *reversed(indices)]:
            design = move_crossover(design, index, new_hz[index])
    for field in ("gain", "delay", "polarity", "driver"):
        with _attribute_errors(field):
            for way, text in getattr(arguments, field) or ():
                design = _apply_way_flag(design, find_way(design, way).channel, field, text, arguments)
    return design


def _apply_way_flag(
    design: Design, channel: str, field: str, text: str, arguments: argparse.Namespace
) -> Design:
    match field:
        case "gain":
            return adjust_way(design, channel, gain_db=parse_decibels(text, decimal_mark=None))
        case "delay":
            return adjust_way(design, channel, delay=parse_way_delay(text, decimal_mark=None))
        case "polarity":
            validate_name(text, ("normal", "inverted"), "polarity")
            return adjust_way(design, channel, inverted=text == "inverted")
    if text == "none":
        return design.without_driver(channel)
    options = collect_options(arguments, "column", "unit", "encoding")
    return design.with_driver(read_driver(text, channel, **options))


@contextmanager
def _attribute_errors(field: str) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise SpecError(str(error), field) from error


def _write_outputs(
    designs: dict[str, Design], arguments: argparse.Namespace, report: list[str], sum_text: str = ""
) -> None:
    """Write each of `designs` whose flag was given, and the sum. Then print `report`."""
    paths = collect_options(arguments, *designs, "sum")
    source = Path(arguments.source)
    # The ways keep everything that a design file holds, unless --channel selects a part of it.
    is_in_place = (
        arguments.output is not None
        and not (arguments.format or arguments.channel)
        and arguments.output.resolve() == source.resolve()
        and is_design_file(source)
    )
    _validate_distinct_paths([*paths.values()] if is_in_place else [source, *paths.values()])
    notes = []
    # No temporary file is renamed until all are written.
    with ExitStack() as stack:
        for field, path in paths.items():
            validate_not_input(path, *(file for _, file in arguments.driver or ()))
            overwrite = arguments.overwrite or (is_in_place and field == "output")
            if field != "sum" and arguments.format is None:
                design = apply_target(designs[field], arguments)
                require_spec(design, arguments.force)
                validate_output(
                    path, partial(compare_with_design, design, can_append=False), overwrite=overwrite
                )
                save_design(design, stack.enter_context(replace_atomically(path)))
                continue
            content: str | bytes = sum_text
            if field != "sum":
                prepared = prepare_from_flags(designs[field], arguments)
                content = prepared.render(path.stem)
                notes += prepared.notes
            validate_output(path, partial(compare_with_export, content), overwrite=overwrite)
            write_file(stack.enter_context(replace_atomically(path)), content)
    print(*report, sep="\n")
    for field, path in paths.items():
        print(f"Wrote the {'ways' if field == 'output' else field} to {path}.")
    for note in dict.fromkeys(notes):
        print_note(note)


def _validate_distinct_paths(paths: list[Path]) -> None:
    for first, second in combinations(paths, 2):
        if first.resolve() == second.resolve() or (
            first.exists() and second.exists() and first.samefile(second)
        ):
            raise FileError(
                second, "is specified twice, so one filter would be overwritten. Choose another name."
            )
