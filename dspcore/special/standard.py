"""Weighting, equalization and emphasis curves that standards define, at any sample rate."""

import math
from abc import abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Complexes, Floats
from dspcore.design.bilinear import Factor
from dspcore.design.parametric import SpecialRecipe, require_stable, round_significant
from dspcore.design.recipe import OptimizedRecipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.filters.filter import Filter
from dspcore.progress import Progress
from dspcore.special.magnitude_match import (
    MAX_MATCHED_FREQUENCY,
    compute_roots_gain_db,
    describe_match_error,
    match_magnitude_sections,
)
from dspcore.units import format_frequency, format_quantity
from dspcore.validation import validate_name, validate_range

_MAX_AUDIO_HZ = 20_000.0


class _Definition(NamedTuple):
    """Roots are in rad/s, and the gain is 0 dB at `reference_hz`."""

    title: str
    zeros: list[complex]
    poles: list[complex]
    reference_hz: float = 1000.0


def _from_corners_hz(*corners_hz: complex) -> list[complex]:
    return [-math.tau * corner for corner in corners_hz]


def _from_microseconds(*constants: float) -> list[complex]:
    return [-1e6 / constant for constant in constants]


K_WEIGHTING = Filter(
    48_000,
    (
        Biquad(1.53512485958697, -2.69169618940638, 1.19839281085285, -1.69065929318241, 0.73248077421585),
        Biquad(1.0, -2.0, 1.0, -1.99004745483398, 0.99007225036621),
    ),
)
"""ITU-R BS.1770 gives these two sections, and asks for the same response at other rates."""

# IEC 61672-1. Both weightings have a double pole at each of these.
_WEIGHTING_ENDS = _from_corners_hz(20.598997, 20.598997, 12194.217, 12194.217)
# The poles of the passive network in ITU-R BS.468-4.
_ITU_468 = _from_corners_hz(4122.702066134763, 9975.06312393024) + [
    root
    for upper in _from_corners_hz(
        2983.1599378906676 + 9940.842645709537j, 3758.529163010742 + 5790.042336608968j
    )
    for root in (upper, upper.conjugate())
]

CURVES = {
    "a": _Definition("A-weighting", [0] * 4, _WEIGHTING_ENDS + _from_corners_hz(107.65265, 737.86223)),
    "c": _Definition("C-weighting", [0] * 2, _WEIGHTING_ENDS),
    "k": _Definition("K-weighting (BS.1770)", [], []),
    "itu-468": _Definition("ITU-R 468 weighting", [0], _ITU_468),
    "riaa": _Definition("RIAA playback", _from_microseconds(318), _from_microseconds(3180, 75)),
    "riaa-recording": _Definition("RIAA recording", _from_microseconds(3180, 75), _from_microseconds(318)),
    "deemphasis-50": _Definition("De-emphasis 50 µs", [], _from_microseconds(50), 0),
    "deemphasis-75": _Definition("De-emphasis 75 µs", [], _from_microseconds(75), 0),
    "deemphasis-cd": _Definition("De-emphasis 50/15 µs", _from_microseconds(15), _from_microseconds(50), 0),
    "preemphasis-50": _Definition("Pre-emphasis 50 µs", _from_microseconds(50), [], 0),
    "preemphasis-75": _Definition("Pre-emphasis 75 µs", _from_microseconds(75), [], 0),
}


@dataclass(frozen=True, kw_only=True)
class MatchedCurve(SpecialRecipe, OptimizedRecipe):
    """A fixed analog gain, followed by `match_magnitude_sections`."""

    @property
    @abstractmethod
    def _definition(self) -> _Definition: ...

    def _get_band_edge(self, sample_rate_hz: float) -> float:
        return MAX_MATCHED_FREQUENCY

    @cached_property
    def analog_roots(self) -> tuple[Complexes, Complexes]:
        """The zeros and the poles, in rad/s."""
        definition = self._definition
        return np.array(definition.zeros, np.complex128), np.array(definition.poles, np.complex128)

    def analog_gain_db(self, frequencies_hz: ArrayLike) -> Floats:
        """The curve that the filter follows, at frequencies in Hz."""
        grid_hz = np.r_[self._definition.reference_hz, np.ravel(frequencies_hz)]
        gains_db = compute_roots_gain_db(*self.analog_roots, math.tau * grid_hz)
        return np.asarray(gains_db[1:] - gains_db[0])

    @property
    def analog_factors(self) -> list[Factor]:
        """H(s), with s in rad/s. The standard defines K-weighting in z, so for it this is approximate."""
        zeros, poles = self.analog_roots
        gain_db = self.analog_gain_db(1000) - compute_roots_gain_db(zeros, poles, np.array([math.tau * 1000]))
        gain = 10 ** (gain_db[0] / 20)
        numerator, denominator = (np.atleast_1d(np.poly(roots)).real for roots in (zeros, poles))
        return [(tuple((gain * numerator).tolist()), tuple(denominator.tolist()))]

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Biquad, ...]:
        band_edge = self._get_band_edge(sample_rate_hz)
        sections = match_magnitude_sections(
            self.analog_gain_db, self.analog_roots, sample_rate_hz, band_edge, progress
        )
        return tuple(
            require_stable(section, fields(self)[0].name, "Lower the sample rate.") for section in sections
        )

    @property
    def name(self) -> str:
        return self._definition.title

    def describe(self) -> str:
        return self.name

    def list_result_facts(self, filter: Filter) -> list[str]:
        return describe_match_error(
            filter, self.analog_gain_db, self._get_band_edge(filter.sample_rate_hz), "the curve"
        )


@dataclass(frozen=True, kw_only=True)
class StandardCurve(MatchedCurve):
    """Follows a standard's gain within 0.01 dB, up to 20 kHz or 0.45 of the rate, with minimum phase.

    `curve` is "a", "c", "k", "itu-468", "riaa", "riaa-recording", "deemphasis-50", "deemphasis-75",
    "deemphasis-cd", "preemphasis-50" or "preemphasis-75". Any other raises `SpecError`.
    """

    kind = "standard"
    title = "Standard curve"

    curve: str

    def __post_init__(self) -> None:
        validate_name(self.curve, CURVES, "curve")

    @property
    def _definition(self) -> _Definition:
        if self.curve != "k":
            return CURVES[self.curve]
        rate = K_WEIGHTING.sample_rate_hz
        zeros, poles = ((rate * np.log(roots)).tolist() for roots in (K_WEIGHTING.zeros, K_WEIGHTING.poles))
        return CURVES["k"]._replace(zeros=zeros, poles=poles)

    def _get_band_edge(self, sample_rate_hz: float) -> float:
        return min(_MAX_AUDIO_HZ / sample_rate_hz, MAX_MATCHED_FREQUENCY)

    def analog_gain_db(self, frequencies_hz: ArrayLike) -> Floats:
        """The curve that the filter follows, at frequencies in Hz."""
        if self.curve == "k":
            return K_WEIGHTING.gain_db(np.minimum(frequencies_hz, K_WEIGHTING.sample_rate_hz / 2))
        return super().analog_gain_db(frequencies_hz)

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Biquad, ...]:
        if self.curve == "k" and sample_rate_hz == K_WEIGHTING.sample_rate_hz:
            return K_WEIGHTING.sections
        return super()._optimize(sample_rate_hz, progress)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(curve="a" if sample_rate_hz <= 1e7 else "deemphasis-50")


@dataclass(frozen=True, kw_only=True)
class Emphasis(MatchedCurve):
    """De-emphasis, H(s) = (1 + s T2) / (1 + s T1), or with `pre_emphasis` its inverse.

    T1 is `time_constant_seconds`. T2 is `shelf_seconds`, which is shorter, or None for no shelf.
    The gain is followed within 0.01 dB up to 0.45 of the rate. Raises `SpecError` for a value out of range.
    """

    kind = "emphasis"
    title = "Emphasis"

    time_constant_seconds: float
    shelf_seconds: float | None = None
    pre_emphasis: bool = False

    def __post_init__(self) -> None:
        validate_range(self.time_constant_seconds, 1e-15, 1e9, "time_constant_seconds", "time constant", "s")
        if self.shelf_seconds is not None:
            validate_range(self.shelf_seconds, 1e-15, 1e9, "shelf_seconds", "second time constant", "s")
            if self.shelf_seconds >= self.time_constant_seconds:
                raise SpecError(
                    f"The second time constant, {self.shelf_seconds:g} s, must be shorter than the first, "
                    f"{self.time_constant_seconds:g} s.",
                    "shelf_seconds",
                )

    @property
    def _constants(self) -> list[float]:
        return [self.time_constant_seconds, *([self.shelf_seconds] if self.shelf_seconds else [])]

    @property
    def _definition(self) -> _Definition:
        roots = [complex(-1 / constant) for constant in self._constants]
        times = " and ".join(format_quantity(constant, "s") for constant in self._constants)
        if self.pre_emphasis:
            return _Definition(f"Pre-emphasis {times}", roots[:1], roots[1:], 0)
        return _Definition(f"De-emphasis {times}", roots[1:], roots[:1], 0)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(time_constant_seconds=round_significant(3.6 / sample_rate_hz, 2))

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        corners = " and ".join(format_frequency(1 / (math.tau * constant), 4) for constant in self._constants)
        return [f"The slope turns at {corners}."]
