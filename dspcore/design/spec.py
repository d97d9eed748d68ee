"""A specification: anything that a response can be checked against, such as a mask or a curve."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.findings import Finding
from dspcore.filters.filter import Filter


class SpecCheck(Protocol):
    """The result of checking one filter against a spec. Stability is not checked."""

    @property
    def margin_db(self) -> float:
        """The minimum margin to a limit. The spec is met if this is at least -0.01 dB."""

    @property
    def worst_hz(self) -> list[float]:
        """The frequencies at which the margins are smallest."""

    def list_violations(self) -> list[Finding]:
        """Return a finding for each violated limit, the largest first. Empty if the spec is met."""

    def list_facts(self) -> list[str]:
        """Return a short phrase for each measured value."""


class GainBounds(NamedTuple):
    """The minimum and maximum gain at each frequency. A violation is multiplied by `weights`."""

    lower_db: Floats
    upper_db: Floats
    weights: Floats


class Spec(ABC):
    """Subclasses are frozen dataclasses."""

    @abstractmethod
    def describe(self) -> str:
        """Return a one-line summary."""

    @abstractmethod
    def check(self, filter: Filter) -> SpecCheck: ...

    def compute_gain_bounds(self, ideal: Filter, frequencies_hz: Floats) -> GainBounds | None:
        """Return the bounds for Fit, or None to keep the gain near that of `ideal`, the designed filter."""
        return None

    def list_search_frequencies_hz(self, sample_rate_hz: float) -> Floats:
        """Frequencies that Fit must include, such as band edges."""
        return np.empty(0)

    @property
    def noise_limit_db(self) -> float | None:
        """The required round-off noise level below full scale, if the spec implies one."""
        return None
