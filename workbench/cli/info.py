"""`info`: describes a filter, and verifies it against its spec on its target."""

import argparse
import json
import math
from dataclasses import asdict
from typing import Any

from dspcore import (
    Design,
    Filter,
    Realization,
    Recipe,
    SpecError,
    TargetError,
    Verdict,
    check_mask,
    judge,
    realize,
)
from dspcore.analysis.extremes import Cutoffs, find_half_power_points
from dspcore.analysis.step_metrics import measure_step
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.units import format_count, format_frequency, parse_frequency
from workbench.cli.parser import add_channel_argument, parse_with_rate
from workbench.cli.source import add_source_arguments, load_source
from workbench.cli.target_options import add_target_arguments, apply_target

_MAX_LISTED_CUTOFF_COUNT = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 3 if the filter misses its spec."
    add_source_arguments(parser)
    add_channel_argument(parser, "describe only this channel")
    add_target_arguments(parser)
    parser.add_argument(
        "--at",
        dest="frequencies_hz",
        metavar="F",
        nargs="+",
        action="extend",
        default=[],
        help="also report the gain, phase and group delay at these frequencies",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    design = apply_target(load_source(arguments, arguments.channel), arguments)
    frequencies_hz = [_parse_frequency_hz(text, design.common.filter) for text in arguments.frequencies_hz]
    verdict = judge(design)
    reports = {
        name: _build_report(design.for_channel(name), part, frequencies_hz) for name, part in verdict.channels
    }
    if reports:
        records = {name: record for name, (record, _) in reports.items()}
        record = {"meets_spec": verdict.meets_spec, "verdict": verdict.explanation, "channels": records}
        lines = [
            line
            for name, (_, part) in reports.items()
            for line in ("", f"{CHANNEL_TITLES[name]} channel", *part)
        ][1:]
    else:
        record, lines = _build_report(design, verdict, frequencies_hz)
    if arguments.json:
        # Standard JSON has no infinities or NaN, so they become null.
        print(json.dumps(json.loads(json.dumps(record), parse_constant=lambda _: None)))
    else:
        print(*lines, sep="\n")
    if not verdict.meets_spec:
        raise TargetError(f"{design.describe_target()}: {verdict.explanation}")


def _build_report(
    design: Design, verdict: Verdict, frequencies_hz: list[float]
) -> tuple[dict[str, Any], list[str]]:
    """Return the JSON record and the text of one channel."""
    try:
        realization = realize(design)
    except TargetError:
        realization = None
    filter = realization.filter if realization else design.filter
    cutoffs, responses = find_half_power_points(filter), _compute_responses(filter, frequencies_hz)
    step = measure_step(filter)
    measured = {
        "peak_gain_db": cutoffs and cutoffs.peak_db,
        "half_power_reference_db": cutoffs and cutoffs.reference_db,
        "half_power_hz": cutoffs.frequencies_hz if cutoffs else [],
        "step": step and asdict(step),
        "response": responses,
    }
    step_lines = [f"Step response: {step.describe()}"] if step else []
    lines = [*_format_cutoffs(cutoffs), *step_lines, *_format_responses(responses)]
    return _build_record(design, realization, verdict) | measured, _format_report(
        design, realization, verdict, lines
    )


def _parse_frequency_hz(text: str, filter: Filter) -> float:
    frequency_hz = parse_with_rate(parse_frequency, text, filter.sample_rate_hz, "frequencies_hz")
    sample_rate_hz = max(filter.sample_rate_hz, filter.output_rate_hz)
    if not 0 <= frequency_hz <= sample_rate_hz / 2:
        nyquist = format_frequency(sample_rate_hz / 2)
        raise SpecError(
            f"Must be from 0 Hz to the Nyquist frequency, {nyquist}, got {text}.", "frequencies_hz"
        )
    return frequency_hz


def _compute_responses(filter: Filter, frequencies_hz: list[float]) -> list[dict[str, float]]:
    if not frequencies_hz:
        return []
    columns = {
        "frequency_hz": frequencies_hz,
        "gain_db": filter.gain_db(frequencies_hz).tolist(),
        "phase_degrees": [math.degrees(phase) for phase in filter.phase_radians(frequencies_hz).tolist()],
        "group_delay_samples": filter.group_delay_samples(frequencies_hz).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _format_cutoffs(cutoffs: Cutoffs | None) -> list[str]:
    if cutoffs is None:
        return []
    listed = [format_frequency(cutoff_hz) for cutoff_hz in cutoffs.frequencies_hz[:_MAX_LISTED_CUTOFF_COUNT]]
    points = ", ".join(listed) + (", and more" if len(cutoffs.frequencies_hz) > len(listed) else "")
    reference = "the peak" if cutoffs.reference_db else "0 dB"
    return [
        "",
        f"Peak gain: {cutoffs.peak_db:z.2f} dB",
        f"-3 dB points, from {reference}: {points or 'none'}",
    ]


def _format_responses(responses: list[dict[str, float]]) -> list[str]:
    lines = ["", "     Frequency          Gain         Phase       Group delay"] if responses else []
    for frequency_hz, gain_db, degrees, samples in (response.values() for response in responses):
        gain = f"{gain_db:z.3f} dB" if gain_db > -1000 else "-inf dB"
        phase, delay = f"{degrees:z.2f} deg", f"{samples:z.3f} samples"
        lines.append(f"{format_frequency(frequency_hz):>14} {gain:>13} {phase:>13} {delay:>17}")
    return lines


def _format_report(
    design: Design, realization: Realization | None, verdict: Verdict, measured: list[str]
) -> list[str]:
    lines = [*design.describe(), f"Target: {design.describe_target()}"]
    lines += ["", verdict.headline, *(f"  {fact}" for fact in verdict.facts)]
    lines += [f"Warning: {warning}" for warning in verdict.warnings]
    lines += measured
    if realization is None:
        return lines
    cost = realization.cost
    memory = format_count(cost.memory_bytes, "byte")
    lines += [
        "",
        f"For each {'input ' * design.filter.is_multirate}sample: {round(cost.multiplies, 2)} multiplies and "
        f"{round(cost.additions, 2)} additions, in {memory}",
    ]
    sections = realization.list_section_facts()
    if sections:
        lines += ["", "Section  Pole radius  Natural freq.          Q   Peak gain"]
    for number, facts in enumerate(sections, 1):
        frequency = (
            "-" if facts.natural_frequency_hz is None else format_frequency(facts.natural_frequency_hz)
        )
        q = "-" if facts.q is None else f"{facts.q:.4g}"
        peak = f"{facts.peak_gain_db:z.2f} dB"
        lines.append(f"{number:7} {facts.pole_radius:12.9f} {frequency:>14} {q:>10} {peak:>11}")
    return lines


def _build_record(design: Design, realization: Realization | None, verdict: Verdict) -> dict[str, Any]:
    return {
        "fs": design.sample_rate_hz,
        "output_fs": design.filter.output_rate_hz,
        "chain": [_build_member_record(recipe, filter) for recipe, filter in design.active],
        "poles": (realization.filter if realization else design.filter).order,
        "target": asdict(design.target) | {"fitted": design.fitted is not None},
        "meets_spec": verdict.meets_spec,
        "outcome": verdict.outcome.name.lower(),
        "fault_codes": [finding.code.name.lower() for finding in verdict.fault_findings],
        "warning_codes": [finding.code.name.lower() for finding in verdict.warning_findings],
        "dc_gain": verdict.dc_gain,
        "fit_gain_change": verdict.reference_gain and verdict.reference_gain.change,
        "stability": verdict.stability.name.lower(),
        "verdict": verdict.explanation,
        "facts": verdict.facts,
        "warnings": verdict.warnings,
        "round_off": verdict.round_off and asdict(verdict.round_off),
        "cost": realization and realization.cost._asdict(),
        "sections": [facts._asdict() for facts in realization.list_section_facts()] if realization else [],
    }


def _build_member_record(recipe: Recipe, filter: Filter) -> dict[str, Any]:
    """Describe a chain member before quantization."""
    band = recipe.prototype_band
    data = {
        "kind": recipe.kind,
        "description": recipe.describe(),
        "order": filter.order // (band.edge_count if band else 1),
        "poles": filter.order,
    }
    if recipe.drawn_mask is None:
        return data
    compliance = check_mask(filter, recipe.drawn_mask)
    return data | {
        "mask": asdict(recipe.drawn_mask),
        "ripple_db": compliance.ripple_db,
        "attenuation_db": compliance.attenuation_db,
    }
