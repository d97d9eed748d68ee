"""The sample rate, output file and summary of the commands that create a design."""

import argparse
from functools import partial
from pathlib import Path

from dspcore import Design, Member, Recipe, SpecError, judge, load_design, save_design
from dspcore.design.channels import parse_channels
from dspcore.units import format_frequency
from dspcore.validation import validate_sample_rate
from workbench.cli.overwrite import add_overwrite_argument, compare_with_design, validate_output
from workbench.cli.parser import add_channel_argument, hertz


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `Destination` reads."""
    parser.add_argument(
        "--fs", dest="sample_rate_hz", metavar="HZ", type=hertz, help="sample rate; optional with --append"
    )
    parser.add_argument(
        "-o", "--output", metavar="X.dspw", type=Path, required=True, help="design file to write"
    )
    parser.add_argument("--append", action="store_true", help="append the filter to the chain in X.dspw")
    add_channel_argument(parser, "filter only this channel")
    add_overwrite_argument(parser)


class Destination:
    """A new design or, with --append, the design in the output file."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._path: Path = arguments.output
        self._overwrite: bool = arguments.overwrite or arguments.append
        self.channel: str | None = arguments.channel
        self.existing = load_design(arguments.output) if arguments.append else None
        rate_hz: float | None = arguments.sample_rate_hz
        if self.existing is not None:
            output_rate_hz = self.existing.common.filter.output_rate_hz
            if rate_hz not in (None, output_rate_hz):
                expected = format_frequency(output_rate_hz, 12)
                message = (
                    f"The design to append to ends at {expected}, got {rate_hz:.12g} Hz. Omit this flag."
                )
                raise SpecError(message, "sample_rate_hz")
            rate_hz = output_rate_hz
        if rate_hz is None:
            raise SpecError("Missing. Specify the sample rate, such as 48k.", "sample_rate_hz")
        validate_sample_rate(rate_hz)
        self.sample_rate_hz = rate_hz

    def build_design(self, *recipes: Recipe) -> Design:
        members = tuple(Member(recipe, channels=parse_channels(self.channel or ())) for recipe in recipes)
        if self.existing is None:
            return Design(sample_rate_hz=self.sample_rate_hz, chain=members)
        return self.existing.with_chain((*self.existing.chain, *members))

    def write(self, design: Design) -> None:
        """Save `design`, and print its description and verdict."""
        validate_output(self._path, partial(compare_with_design, design), overwrite=self._overwrite)
        verdict = judge(design, simulate=False)
        save_design(design, self._path)
        summary = ("\n  " if verdict.channels else ", ").join([verdict.headline, *verdict.facts])
        print(*design.describe(), summary, *verdict.warnings, sep="\n")
