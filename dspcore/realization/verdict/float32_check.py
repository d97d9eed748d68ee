"""Checks exported sections as a program that computes in float32 runs them."""

from dataclasses import replace

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.datapath.target import Arithmetic, Scaling, Target
from dspcore.design.design import Design
from dspcore.design.findings import Finding, make_finding
from dspcore.filters import Stability
from dspcore.filters.filter import Filter
from dspcore.realization.structures import realize
from dspcore.realization.verdict.findings import Code
from dspcore.realization.verdict.judge import compute_simulated_verdict
from dspcore.realization.verdict.static_check import locate_worst_pole
from dspcore.realization.verdict.verdict import Outcome, Verdict

_MAX_GAIN_ERROR = 0.1
"""About 1 dB in a passband, or a notch of 20 dB. The consumer's exact arithmetic is not known, so a smaller
error is only a warning."""


def check_in_float32(verdict: Verdict, design: Design, consumer: str) -> Verdict:
    """Adds what float32 does to the realized sections of `design`, which meets its spec on its own target."""
    exported = realize(design).filter
    trial = Design.of(exported, target=Target(arithmetic=Arithmetic.F32, scaling=Scaling.NONE))
    rounded = realize(trial).filter
    if rounded.stability > exported.stability:
        fault: Finding | None = locate_worst_pole(rounded)
    elif exported.stability is Stability.STABLE:
        fault = _find_gain_error(exported, rounded)
    else:
        return verdict
    if fault:
        return replace(
            verdict,
            outcome=Outcome.FAILS_IN_FLOAT32,
            stability=rounded.stability,
            fault_findings=(fault,),
            advice_findings=(make_finding(Code.AVOID_FLOAT32, consumer=consumer),),
        )
    errors = compute_simulated_verdict(trial).fault_findings[:1]
    warnings = (make_finding(Code.FLOAT32_ERROR, consumer=consumer, fault=error) for error in errors)
    return replace(verdict, warning_findings=(*verdict.warning_findings, *warnings))


def _find_gain_error(exported: Filter, rounded: Filter) -> Finding | None:
    grid_hz = np.union1d(make_frequency_grid(exported, count=64), make_frequency_grid(rounded, count=2))
    expected_db, gains_db = exported.gain_db(grid_hz), rounded.gain_db(grid_hz)
    expected, gains = 10 ** (expected_db / 20), 10 ** (gains_db / 20)
    errors = np.abs(gains - expected) / np.maximum(expected, np.clip(expected.max(), 1e-150, 1))
    worst = errors.argmax()
    if errors[worst] <= _MAX_GAIN_ERROR:
        return None
    return make_finding(
        Code.GAIN_ERROR, frequency_hz=grid_hz[worst], gain_db=gains_db[worst], expected_db=expected_db[worst]
    )
