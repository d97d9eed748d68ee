"""The interface of every recipe, so that designs, searches and files are independent of its kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from dspcore.analysis.step_metrics import passes_dc
from dspcore.arrays import Floats
from dspcore.design.mask import Band, ToleranceMask
from dspcore.design.spec import Spec
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Fir, Stability, Stage
from dspcore.filters.filter import Filter
from dspcore.progress import Progress, get_current_progress
from dspcore.validation import validate_sample_rate

MAX_MARKER_COUNT = 64
"""More markers than this in one view would hide the curve."""


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """The parameters of a design. Subclasses are frozen dataclasses whose fields a design file stores."""

    kind: ClassVar[str]
    """The name in design files and on the command line. It never changes."""
    title: ClassVar[str]
    alternatives: ClassVar[tuple[str, ...]] = ()
    """Optional fields of which exactly one must be specified."""

    def design(self, sample_rate_hz: float) -> Filter:
        """Design the filter at `sample_rate_hz`. Raises `SpecError`, naming the field, if infeasible."""
        validate_sample_rate(sample_rate_hz)
        if self.drawn_mask:
            self.drawn_mask.validate_below_nyquist(sample_rate_hz)
        filter = Filter(sample_rate_hz, self._design_stages(sample_rate_hz))
        return _normalize_dc_gain(filter) if self.has_unity_dc else filter

    @abstractmethod
    def _design_stages(self, sample_rate_hz: float) -> tuple[Stage, ...]: ...

    @classmethod
    @abstractmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        """Return a valid recipe of this kind, as the initial value for editing."""

    @abstractmethod
    def describe(self) -> str:
        """Return a one-line summary of all parameters."""

    @property
    def name(self) -> str:
        """A short label that distinguishes this recipe in a chain."""
        return self.title

    @property
    def spec(self) -> Spec | None:
        """The spec for the result, such as a `Mask`. With None, the reference is its float64 response."""
        return self.drawn_mask

    @property
    def drawn_mask(self) -> ToleranceMask | None:
        """The `mask` field, if this kind of recipe has one."""
        return getattr(self, "mask", None)

    @property
    def prototype_band(self) -> Band | None:
        """For a classical IIR filter, the band that its lowpass prototype is transformed to."""
        return None

    @property
    def nominal_edges_hz(self) -> tuple[float, ...]:
        """The passband edges of its mask, or the cutoffs of a prototype that has none."""
        return self.drawn_mask.pass_hz if self.drawn_mask else ()

    @property
    def shared_cutoff_hz(self) -> float | None:
        """The cutoff, if the lowpass and highpass halves of a crossover conventionally share it."""
        return None

    @property
    def has_unity_dc(self) -> bool:
        """The `unity_dc` field of this recipe's mask, or else its own."""
        return bool(getattr(self.drawn_mask or self, "unity_dc", False))

    @property
    def is_marginal_by_design(self) -> bool:
        """Whether a pole on the unit circle, if the filter has one, is intentional."""
        return True

    @property
    def keeps_result(self) -> bool:
        """Whether the design file holds the stages, which are then used instead of designing them again."""
        return False

    def derive_fields(self, sample_rate_hz: float) -> dict[str, Any]:
        """Return the effective values of optional fields, whether specified or derived."""
        return {}

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        """Return short sentences on properties that follow from the parameters."""
        return []

    def list_result_facts(self, filter: Filter) -> list[str]:
        """Return short sentences on the measured properties of `filter`, this recipe's result."""
        return []

    def find_resonances_hz(
        self, sample_rate_hz: float, low_hz: float = 0.0, high_hz: float | None = None
    ) -> Floats:
        """Return the first `MAX_MARKER_COUNT` tuned peak or notch frequencies from `low_hz` to `high_hz`."""
        high_hz = sample_rate_hz / 2 if high_hz is None else high_hz
        tuned_hz = self._compute_tuned_hz(sample_rate_hz, low_hz)
        return tuned_hz[(tuned_hz >= low_hz) & (tuned_hz <= high_hz)][:MAX_MARKER_COUNT]

    def _compute_tuned_hz(self, sample_rate_hz: float, from_hz: float) -> Floats:
        """Return increasing frequencies. A recipe with many may omit those below `from_hz`, and truncate."""
        return np.empty(0)

    def compute_nominal_delay_samples(self, sample_rate_hz: float) -> float | None:
        """For an allpass, return the delay d of its low-frequency asymptote, phase = -d w."""
        return None

    def adapt_to_preceding(self, earlier: Filter) -> Self:
        """Return this recipe adapted to `earlier`, the filter of the preceding members of its chain."""
        return self

    def adapt_to_new_rate(self) -> Self:
        """Return this recipe without the choices that were specific to its previous sample rate."""
        return self

    def with_margin(
        self, sample_rate_hz: float, *, extra_order: int, passband_fraction: float
    ) -> Filter | None:
        """For Fit: redesign with the excess margin split differently. None if the recipe has no margin."""
        return None


@dataclass(frozen=True, kw_only=True)
class OptimizedRecipe(Recipe):
    """A recipe that a search or an optimizer designs. A later optimizer never changes a saved result."""

    @property
    def keeps_result(self) -> bool:
        return True

    def _design_stages(self, sample_rate_hz: float) -> tuple[Stage, ...]:
        return self._optimize(sample_rate_hz, get_current_progress())

    @abstractmethod
    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Stage, ...]:
        """Must call `progress` about every 20 ms, so that cancellation is prompt."""


def scale_stages(stages: tuple[Stage, ...], gain: float) -> tuple[Stage, ...]:
    """Apply `gain` to `stages`, whose sections come first. A section is added only if none can hold it."""
    if isinstance(first := stages[0], Biquad):
        return first.scale(gain), *stages[1:]
    if isinstance(last := stages[-1], Fir):
        return *stages[:-1], last.with_coefficients(gain * last.coefficients)
    return Biquad(gain), *stages


def _normalize_dc_gain(filter: Filter) -> Filter:
    if filter.is_silent or filter.stability is not Stability.STABLE:
        raise SpecError("A gain of 1 at 0 Hz needs a stable filter with an output.", "unity_dc")
    if not passes_dc(filter):
        raise SpecError(
            f"The filter does not pass 0 Hz, where its gain is {max(filter.gain_db(0)[0], -400):.0f} dB, "
            "so it cannot have a gain of 1 there.",
            "unity_dc",
        )
    return Filter(filter.sample_rate_hz, scale_stages(filter.stages, 1 / filter.response(0)[0].real))


def design_cascade(recipes: Iterable[Recipe], sample_rate_hz: float) -> Filter:
    return Filter(
        sample_rate_hz, tuple(stage for recipe in recipes for stage in recipe.design(sample_rate_hz).stages)
    )
