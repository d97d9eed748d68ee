"""The finite impulse response stage."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Complexes, Floats
from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation
from dspcore.datapath.cmsis_rules import drop_fraction_bits, get_sample_word
from dspcore.datapath.expressions import Coefficient, Count, Expression, Taps
from dspcore.datapath.flow_graph import FlowGraph, make_direct_form_graph
from dspcore.datapath.target import Target
from dspcore.errors import SpecError
from dspcore.filters.biquad import MAX_COEFFICIENT, Biquad
from dspcore.filters.factoring import factor_polynomials
from dspcore.filters.spectrum_table import SpectrumTable
from dspcore.filters.stage import (
    NO_ROOTS,
    DrawnRoots,
    FeedbackLoop,
    Sampling,
    Stability,
    StandaloneStage,
    Terms,
    to_decibels,
)
from dspcore.validation import as_real_array

MAX_TAP_COUNT = 262_144
_MAX_RETAINED_SPECTRUM_TAP_COUNT = 16_384
"""A longer filter's spectra take many MB, so a shared cache holds them, and the undo history does not."""
_MIN_BUFFERED_DELAY_SAMPLES = 9
"""A shorter delay is cheaper in registers than in a ring buffer."""
_MAX_SOLVED_TAP_COUNT = 2049
"""Root finding is too slow above this."""
_MAX_DRAWN_EIGENVALUE_COUNT = 128
"""This many take about 10 ms, and the time is cubic in the count."""


@dataclass(frozen=True, init=False, eq=False)
class Fir(StandaloneStage):
    """An FIR filter: H(z) = taps[0] + taps[1] z^-1 + ...

    Args:
        taps: The impulse response, 1 to 262,144 real numbers.

    Raises:
        SpecError: If there are too few or too many, or one is not finite.
    """

    noun = "FIR filter"
    code_name = "fir"

    taps: tuple[float, ...]
    """Held as an array, in a fifth of a tuple's memory: undo histories and caches keep many long filters."""

    def __init__(self, taps: ArrayLike) -> None:
        object.__setattr__(self, "taps", taps)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fir) and np.array_equal(self.coefficients, other.coefficients)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type[Self], tuple[Floats]]:
        """The cached spectrum is many times larger than the taps."""
        return type(self), (self.coefficients,)

    @property
    def order(self) -> int:
        """One less than the number of taps."""
        return len(self.coefficients) - 1

    @property
    def stability(self) -> Stability:
        """Always stable."""
        return Stability.STABLE

    @property
    def is_silent(self) -> bool:
        return not self.coefficients.any()

    @cached_property
    def symmetry(self) -> int:
        """1 if the taps are symmetric and -1 if antisymmetric, which both give linear phase. Otherwise 0."""
        taps = self.coefficients
        return next((sign for sign in (1, -1) if np.array_equal(taps, sign * taps[::-1])), 0)

    def response(self, normalized_frequencies: Floats) -> Complexes:
        wrapped = normalized_frequencies - np.rint(normalized_frequencies)
        values = self._spectrum.evaluate(np.abs(wrapped))
        delay = np.exp(-1j * np.pi * self.order * wrapped)
        return np.asarray(np.where(wrapped < 0, values.conj(), values) * delay)

    def gain_db(self, normalized_frequencies: Floats) -> Floats:
        return to_decibels(
            self._spectrum.evaluate(np.abs(normalized_frequencies - np.rint(normalized_frequencies)))
        )

    def phase(self, normalized_frequencies: Floats) -> Floats:
        return (
            self._spectrum.compute_unwrapped_angle(normalized_frequencies.clip(0, 0.5))
            - np.pi * self.order * normalized_frequencies
        )

    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        if self.symmetry:
            return np.full(np.shape(normalized_frequencies), self.order / 2)
        folded = np.abs(normalized_frequencies - np.rint(normalized_frequencies))
        values = self._spectrum.evaluate(folded)
        # At a zero on the unit circle the ratio is round-off noise, so it is evaluated at a small offset.
        near_zero = np.abs(values) < 1e6 * self._spectrum.floor
        folded[near_zero] = np.abs(folded[near_zero] - 0.05 / self._spectrum.bin_count)
        values[near_zero] = self._spectrum.evaluate(folded[near_zero])
        ratio = np.divide(
            self._ramp_spectrum.evaluate(folded), values, out=np.zeros_like(values), where=values != 0
        )
        return np.asarray(self.order / 2 + ratio.real)

    def poles(self) -> Complexes:
        """One at the origin for each delay."""
        return np.zeros(self.order, np.complex128)

    def zeros(self) -> Complexes:
        """The finite zeros. Raises `SpecError` past 2,049 taps, where finding them takes too long."""
        if len(self.coefficients) > _MAX_SOLVED_TAP_COUNT:
            raise SpecError(
                f"Zeros are found for up to {_MAX_SOLVED_TAP_COUNT:,} taps, not {self.order + 1:,}."
            )
        return self._zeros

    def get_polynomials(self) -> tuple[Terms, Terms]:
        return dict(enumerate(self.taps)), {0: 1.0}

    def factorize(self) -> tuple[Biquad, ...]:
        return factor_polynomials(self.taps, (1.0,))

    def get_sampling(self) -> Sampling:
        return Sampling(uniform_step_count=self._spectrum.bin_count)

    def list_loops(self) -> list[FeedbackLoop]:
        return []

    def select_drawn_roots(self) -> DrawnRoots:
        max_tap_count = _MAX_DRAWN_EIGENVALUE_COUNT * (2 if self.symmetry else 1) + 1
        if len(self.coefficients) <= max_tap_count:
            return super().select_drawn_roots()
        note = f"The zeros of {self.order + 1:,} taps take too long to find. Up to {max_tap_count} are drawn."
        return DrawnRoots(NO_ROOTS, NO_ROOTS, self.order, note)

    @property
    def size(self) -> tuple[int, str]:
        return len(self.coefficients), "tap"

    @property
    def coefficients(self) -> Floats:
        return cast(Floats, vars(self)["_array"])

    def with_coefficients(self, coefficients: Floats) -> Self:
        return type(self)(coefficients)

    def make_block(self, target: Target) -> Block:
        """As CMSIS-DSP's `arm_fir_*` compute it."""
        total: Expression = Taps(Count(), Count(0, "taps"), INPUT[0], oldest_first=True)
        if self.order >= _MIN_BUFFERED_DELAY_SAMPLES and not self.coefficients[:-1].any():
            # A plain delay is one product in every backend, whatever its length.
            total = Coefficient(self.order) * INPUT[Count(-1, "taps")]
        return Block(
            name=self.code_name,
            summary="An FIR filter",
            equations=(Equation(OUTPUT, drop_fraction_bits(total, target), get_sample_word(target)),),
            table=self.coefficients[None],
            constants={"taps": len(self.coefficients)},
        )

    def make_flow_graph(self) -> FlowGraph:
        return make_direct_form_graph(self.taps, ())

    @cached_property
    def _hash(self) -> int:
        return hash(self.coefficients.tobytes())

    @property
    def _spectrum(self) -> SpectrumTable:
        return self._get_spectrum(ramped=False)

    @property
    def _ramp_spectrum(self) -> SpectrumTable:
        return self._get_spectrum(ramped=True)

    def _get_spectrum(self, *, ramped: bool) -> SpectrumTable:
        if len(self.coefficients) > _MAX_RETAINED_SPECTRUM_TAP_COUNT:
            return _make_cached_spectrum(self, ramped)
        if ramped not in self._spectra:
            self._spectra[ramped] = _make_spectrum(self, ramped)
        return self._spectra[ramped]

    @cached_property
    def _spectra(self) -> dict[bool, SpectrumTable]:
        return {}

    @cached_property
    def _zeros(self) -> Complexes:
        taps = self.coefficients
        # End taps at round-off level would give zeros near 1e16, and make the others inaccurate.
        used = np.flatnonzero(np.abs(taps) > 1e-15 * np.abs(taps).max())
        if not len(used):
            return NO_ROOTS
        inner = taps[used[0] : used[-1] + 1]
        roots = _find_linear_phase_zeros(inner, self.symmetry) if self.symmetry else np.roots(inner)
        return np.concatenate([roots, np.zeros(self.order - used[-1])]).astype(np.complex128)


@lru_cache(maxsize=2)
def _get_taps(fir: Fir) -> tuple[float, ...]:
    return tuple(fir.coefficients.tolist())


def _set_taps(fir: Fir, values: ArrayLike) -> None:
    taps = as_real_array(values, "taps") + 0.0
    if taps.ndim != 1 or not 1 <= len(taps) <= MAX_TAP_COUNT:
        description = f"{len(taps):,}" if taps.ndim == 1 else f"an array shaped {taps.shape}"
        raise SpecError(f"An FIR filter has a row of 1 to {MAX_TAP_COUNT:,} taps, not {description}.", "taps")
    if not np.abs(taps).max() <= MAX_COEFFICIENT:
        raise SpecError(f"Every tap must be finite and within ±1e100, got {np.abs(taps).max():g}.", "taps")
    taps.flags.writeable = False
    vars(fir)["_array"] = taps


# In the class's body, the dataclass would take the property for the field's default.
Fir.taps = property(_get_taps, _set_taps)  # type: ignore[assignment]


def _find_linear_phase_zeros(taps: Floats, symmetry: int) -> Complexes:
    """The amplitude is a Chebyshev series in (z + 1/z) / 2 of half the degree, after deflating z = ±1."""
    forced = [1.0] * (symmetry < 0) + [-1.0] * ((len(taps) % 2 == 0) == (symmetry > 0))
    for root in forced:
        signs = root ** np.arange(len(taps) - 1)
        taps = signs * np.cumsum(signs * taps[:-1])
    series = taps[len(taps) // 2 :: -1].copy()
    series[1:] *= 2
    cosines = np.polynomial.chebyshev.chebroots(series).astype(np.complex128)
    outer = cosines + np.sqrt(cosines - 1) * np.sqrt(cosines + 1)
    return np.concatenate([forced, outer, 1 / outer])


def _make_spectrum(fir: Fir, ramped: bool) -> SpectrumTable:
    """Of the taps, or of the taps times their distance from the middle, which gives the group delay."""
    if ramped:
        return SpectrumTable(fir.coefficients * (np.arange(len(fir.coefficients)) - fir.order / 2))
    return SpectrumTable(fir.coefficients)


_make_cached_spectrum = lru_cache(maxsize=6)(_make_spectrum)
