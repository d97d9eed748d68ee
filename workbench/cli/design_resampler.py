"""`design resampler`: the cheapest chain of stages that changes the sample rate within a spec."""

import argparse

from dspcore import reporting_to
from dspcore.multirate import Plan, Resampler
from dspcore.units import format_quantity, parse_frequency
from workbench.cli.console import show_progress
from workbench.cli.design_output import Destination, add_output_arguments
from workbench.cli.parser import collect_options, decibels, parse_with_rate

_FREQUENCY_FLAGS = {
    "output_rate_hz": ("--output-rate", "the sample rate of the output"),
    "pass_hz": ("--pass", "the passband edge (default: 0.4 of the lower rate)"),
    "stop_hz": (
        "--stop",
        "the stopband edge (default: half the lower rate, so that nothing aliases). The lower rate minus "
        "--pass costs less, and lets aliases into the transition band only",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Frequencies may be written 1500, 1.5k, 1.5kHz or 0.03fs, where fs is the input rate."
    add_output_arguments(parser)
    for field, (flag, text) in _FREQUENCY_FLAGS.items():
        parser.add_argument(flag, dest=field, metavar="F", required=field == "output_rate_hz", help=text)
    for name, text in (("ripple", "peak to peak, in the passband"), ("attenuation", "of aliases and images")):
        text += f" (default: {getattr(Resampler, f'{name}_db'):g})"
        parser.add_argument(f"--{name}", dest=f"{name}_db", metavar="DB", type=decibels, help=text)
    parser.add_argument(
        "--phase",
        choices=("linear", "any"),
        help="any allows IIR halfbands and minimum-phase FIR stages, which cost less (default: linear)",
    )
    parser.add_argument("--cic", action="store_true", help="allow CIC stages, multiplier-free in fixed point")
    parser.add_argument(
        "--plan", metavar="N", type=int, help="use this row of the printed table (default: 1)"
    )


def run(arguments: argparse.Namespace) -> None:
    destination = Destination(arguments)
    rate_hz, options = (
        destination.sample_rate_hz,
        collect_options(arguments, "ripple_db", "attenuation_db", "plan"),
    )
    for field, text in collect_options(arguments, *_FREQUENCY_FLAGS).items():
        options[field] = parse_with_rate(parse_frequency, text, rate_hz, field)
    recipe = Resampler(nonlinear_phase=arguments.phase == "any", cic=arguments.cic, **options)
    with show_progress("Planning") as progress, reporting_to(progress):
        plans = recipe.list_plans(rate_hz)
    destination.write(destination.build_design(recipe))
    print("\n  Plan  Multiplies  Memory     Delay  Stages (taps or sections)")
    for number, plan in enumerate(plans, 1):
        print(f"{'*' if number == recipe.plan else ' '} {number:4}  {_format_plan(plan)}")
    print("Multiplies are per input sample, and memory is in words. --plan N saves another plan.")


def _format_plan(plan: Plan) -> str:
    delay = format_quantity(plan.delay_seconds, "s", 3)
    return f"{plan.multiplies_per_input:10.2f}  {plan.memory_words:6,}  {delay:>8}  {plan.describe()}"
