"""Which members of a design can be retuned while they run, and how their sections depend on the parameters.

A stable section is the bilinear transform of (high s^2 + band s + low) / (s^2 + k s + 1), with s scaled by g.
These five numbers are its tuning. Any g > 0 and k > 0 is stable, and a state-variable filter stays stable
however they vary in time (A. Wishnick, "Time-varying filters for musical applications", DAFx 2014).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.target import Scaling, Structure, Target
from dspcore.design.bilinear import invert_bilinear
from dspcore.design.design import Design
from dspcore.design.mask import Band
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.filters.filter import Filter
from dspcore.special.equalizers import TunedSection


class Parameter(NamedTuple):
    """Each number of a tuning is a constant times integer powers of the parameters' factors."""

    field: str
    """Of a `TunedSection`."""
    limits: tuple[float, float]
    compute_factor: Callable[[float], float]
    probes: tuple[float, float]
    """Two values, from whose designs the powers are found."""


FREQUENCY = Parameter("frequency_hz", (1e-5, 0.499), lambda value: math.tan(math.pi * value), (0.25, 0.3))
"""In cycles per sample."""
Q = Parameter("q", (0.05, 1000), lambda q: 1 / q, (1, 2))
GAIN = Parameter("gain_db", (-40, 40), lambda gain_db: 10 ** (gain_db / 80), (0, 6))
DEPTH = Parameter("depth_db", (0, 120), lambda depth_db: 10 ** (-depth_db / 20), (6, 12))
PARAMETERS = FREQUENCY, Q, GAIN, DEPTH


class TunableMember(NamedTuple):
    name: str
    first_row: int
    """The index of its first section in the realization."""
    values: dict[Parameter, float]
    """The designed value of each parameter that it has."""
    tunings: Floats
    """As designed: g, k, high, band and low for each section."""
    powers: dict[Parameter, list[int]]
    """For each number of a tuning."""

    @property
    def constants(self) -> Floats:
        """The tunings if every factor were 1."""
        factors = (
            p.compute_factor(value) ** np.array(self.powers[p], float) for p, value in self.values.items()
        )
        return np.asarray(self.tunings / math.prod(factors))


def is_tunable_target(target: Target) -> bool:
    return not target.arithmetic.is_fixed and target == _make_tunable_target(target)


def make_tunable_design(design: Design) -> Design:
    """Return the design on the structure that is retuned. Raises `SpecError` if it cannot be retuned."""
    if design.target.arithmetic.is_fixed:
        raise SpecError(
            f"A tunable filter needs floating point, and the arithmetic is {design.target.arithmetic.label}: "
            "fixed-point shifts and headroom are proven for one tuning only. "
            "Choose float32, or export a fixed-point filter for each tuning.",
            "tunable",
        )
    if design.filter.is_multirate:
        raise SpecError(
            "A chain that changes the sample rate is not tunable. Export its filters alone.", "tunable"
        )
    if not list_tunable_members(design):
        raise SpecError(
            "No filter of this design is tunable. Those are equalizer bands, such as a notch, "
            "and IIR lowpass and highpass filters.",
            "tunable",
        )
    return replace(design, target=_make_tunable_target(design.target), fitted=None)


def _make_tunable_target(target: Target) -> Target:
    """Unscaled and as ordered, so that each member's sections are its own."""
    return Target(structure=Structure.STATE_VARIABLE, arithmetic=target.arithmetic, scaling=Scaling.NONE)


def list_tunable_members(design: Design) -> list[TunableMember]:
    members, row = [], 0
    for recipe, filter in design.active:
        if isinstance(recipe, TunedSection):
            members.append(_analyze_band(recipe, filter, row))
        elif recipe.prototype_band in (Band.LOWPASS, Band.HIGHPASS):
            # Scaling every section's g is the lowpass-to-lowpass transformation, which keeps the shape.
            values = {FREQUENCY: recipe.nominal_edges_hz[0] / filter.sample_rate_hz}
            tunings = np.array([compute_tuning(section) for section in filter.sections])
            members.append(TunableMember(recipe.name, row, values, tunings, {FREQUENCY: [1, 0, 0, 0, 0]}))
        row += len(filter.sections)
    return members


def compute_tuning(section: Biquad) -> Floats:
    """Return g, k, high, band and low of a stable section."""
    (n2, n1, n0), (d2, d1, d0) = invert_bilinear(section)
    middle = math.sqrt(d0 * d2)
    return np.array([math.sqrt(d0 / d2), d1 / middle, n2 / d2, n1 / middle, n0 / d0])


def _analyze_band(band: TunedSection, filter: Filter, row: int) -> TunableMember:
    """Find the powers from designs of the band itself, so that its formulas are not written again."""
    values = {p: value for p in PARAMETERS if (value := getattr(band, p.field, None)) is not None}
    values[FREQUENCY] /= filter.sample_rate_hz

    def probe(varied: Parameter | None) -> Floats:
        fields = {parameter.field: parameter.probes[parameter is varied] for parameter in values}
        return compute_tuning(replace(band, **fields).design(1.0).sections[0]).round(13)

    tuning, powers = (reference := probe(None)), {}
    for parameter, value in values.items():
        first, second = map(parameter.compute_factor, parameter.probes)
        ratios = np.divide(probe(parameter), reference, out=np.ones(len(reference)), where=reference != 0)
        powers[parameter] = np.rint(np.log(ratios) / math.log(second / first)).astype(int).tolist()
        tuning = tuning * (parameter.compute_factor(value) / first) ** np.array(powers[parameter], float)
    return TunableMember(band.name, row, values, tuning[None], powers)
