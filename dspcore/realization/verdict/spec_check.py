"""Checking a realized response against its specs, and against its float64 response where it has none."""

from typing import NamedTuple

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.design.design import Design
from dspcore.design.findings import Finding, make_finding
from dspcore.design.spec import SpecCheck
from dspcore.filters import DelayLine, PolyphaseFir, Stability
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.chain import (
    find_members_without_spec,
    is_response_unchanged,
    list_requirements,
    select_designed_members,
)
from dspcore.realization.quantization.tolerance import DEVIATION_DEGREES, Tolerance
from dspcore.realization.structures.realization import Realization
from dspcore.realization.verdict.findings import Code

_POLE_GUARD = 0.05
"""The gain is not compared this near, as a ratio, to a pole on the circle: a cent of detuning passes."""


class SpecResults(NamedTuple):
    checks: tuple[tuple[str, SpecCheck], ...]
    """With the name of the member that each is about, if it is not the whole chain."""
    deviation_db: float | None
    """The largest difference from float64, of the members with no spec, within 20 dB of the reference."""
    faults: tuple[Finding, ...]


def check_specs(design: Design, realization: Realization) -> SpecResults:
    """For a realization that is not unstable."""
    if len(design.segments) > 1:
        return _check_segments(design, realization)
    checks = tuple(
        (name, spec.check(_select_realized_members(design, realization, members)))
        for spec, members, name in list_requirements(design)
    )
    faults = [
        make_finding(code, member=name, **values)
        for name, check in checks
        for code, values in check.list_violations()
    ]
    if is_response_unchanged(design):
        return SpecResults(checks, None, tuple(faults))
    comparisons = []
    if members := find_members_without_spec(design):
        parts = (
            select_designed_members(design, members),
            _select_realized_members(design, realization, members),
        )
        comparisons.append(_compare_responses(*map(Filter.without_delay_lines, parts)))
    comparisons += map(
        _compare_delay_lines, design.filter.get_stages(DelayLine), realization.delay_lines, strict=True
    )
    deviation_db = sum(db for db, _ in comparisons) if comparisons else None
    return SpecResults(
        checks, deviation_db, (*faults, *(fault for _, errors in comparisons for fault in errors))
    )


def _check_segments(design: Design, realization: Realization) -> SpecResults:
    """Each at its own rate. Members whose chain spec spans segments are held to float64 as well."""
    checks, deviations_db, faults = list[tuple[str, SpecCheck]](), [], list[Finding]()
    selected = list[Filter]()
    for segment, realized in zip(design.segments, realization.segments, strict=True):
        results = check_specs(segment, realized)
        lone_name = segment.active[0][0].name if len(segment.active) == 1 and not segment.spec else ""
        checks += [(name or lone_name, check) for name, check in results.checks]
        deviations_db += [] if results.deviation_db is None else [results.deviation_db]
        faults += [
            make_finding(code, **{**values, "member": lone_name})
            if "member" in values and lone_name
            else Finding(code, values)
            for code, values in results.faults
        ]
        if members := segment.spec_members:
            selected.append(_select_realized_members(segment, realized, members))
        elif (ratio := segment.filter.ratio) != 1:
            # An exempt resampler still changes the rate, with a gain of 1 at every frequency.
            stage = PolyphaseFir(taps=(ratio.numerator,), up=ratio.numerator, down=ratio.denominator)
            selected.append(Filter(segment.sample_rate_hz, (stage,)))
    if design.spec and design.spec_members and not any(segment.spec for segment in design.segments):
        check = design.spec.check(
            Filter(design.sample_rate_hz, tuple(s for part in selected for s in part.stages))
        )
        checks.insert(0, ("", check))
        faults[:0] = [make_finding(code, member="", **values) for code, values in check.list_violations()]
    return SpecResults(tuple(checks), sum(deviations_db) if deviations_db else None, tuple(faults))


def _select_realized_members(design: Design, realization: Realization, members: frozenset[int]) -> Filter:
    if is_response_unchanged(design):
        return select_designed_members(design, members)
    if len(members) == len(design.active):
        return realization.filter
    return realization.select_members(members)


def _compare_responses(ideal: Filter, realized: Filter) -> tuple[float, list[Finding]]:
    ideal, realized = ideal.equivalent, realized.equivalent
    grid_hz = np.union1d(make_frequency_grid(ideal, count=64), make_frequency_grid(realized, count=2))
    for section in ideal.sections:
        if section.stability is Stability.MARGINAL:
            poles = section.poles()
            for pole_frequency in np.abs(np.angle(poles[np.abs(poles) > 1 - 1e-9])) / (2 * np.pi):
                centre_hz = pole_frequency * ideal.sample_rate_hz
                guard_hz = max(_POLE_GUARD * centre_hz, 1e-6 * ideal.sample_rate_hz)
                edges_hz = np.clip([centre_hz - guard_hz, centre_hz + guard_hz], 0, ideal.sample_rate_hz / 2)
                grid_hz = np.union1d(grid_hz, edges_hz)
                grid_hz = grid_hz[np.abs(grid_hz - centre_hz) > 0.999 * guard_hz]
    if not len(grid_hz):
        return 0.0, []
    tolerance, gains_db = Tolerance.from_filter(ideal, grid_hz), realized.gain_db(grid_hz)
    deviation_db, worst = tolerance.compute_deviation_db(gains_db), tolerance.find_worst_index(gains_db)
    if worst is not None:
        gains = {"gain_db": gains_db[worst], "expected_db": tolerance.expected_db[worst]}
        return deviation_db, [make_finding(Code.GAIN_ERROR, frequency_hz=float(grid_hz[worst]), **gains)]
    strong_hz = grid_hz[tolerance.is_significant]
    with np.errstate(all="ignore"):
        errors_degrees = np.abs(
            np.nan_to_num(np.angle(realized.response(strong_hz) / ideal.response(strong_hz), deg=True))
        )
    if errors_degrees.max() <= DEVIATION_DEGREES:
        return deviation_db, []
    worst_hz = float(strong_hz[errors_degrees.argmax()])
    return deviation_db, [make_finding(Code.PHASE_ERROR, frequency_hz=worst_hz, degrees=errors_degrees.max())]


def _compare_delay_lines(ideal: DelayLine, realized: DelayLine) -> tuple[float, list[Finding]]:
    """Compare the shape and position of one period of a comb, which has too many periods to sample."""
    near = np.geomspace(1e-9, 0.25, 120)
    turns = np.concatenate([[0, 0.5], near, 0.5 - near])
    if abs(ideal.feedback) >= 1:
        turns = turns[np.abs(turns - 0.5 * (ideal.feedback < 0)) > _POLE_GUARD]
    normalized_frequencies = np.linspace(0, 0.5, 33)
    shift = np.abs(
        realized.compute_turns(normalized_frequencies) - ideal.compute_turns(normalized_frequencies)
    ).max()
    expected_db = np.tile(ideal.compute_periodic_gain_db(turns), 2)
    gains_db = realized.compute_periodic_gain_db(np.concatenate([turns - shift, turns + shift]))
    tolerance = Tolerance.from_gains(expected_db[None])
    deviation_db, worst = tolerance.compute_deviation_db(gains_db), tolerance.find_worst_index(gains_db)
    if worst is None:
        return deviation_db, []
    return deviation_db, [
        make_finding(Code.COMB_GAIN_ERROR, gain_db=gains_db[worst], expected_db=expected_db[worst])
    ]
